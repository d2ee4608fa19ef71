"""Axis labels are plain text, and stay readable for any range of data."""

import re
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from pcbsde_verify.report.canvas import drawing


def log_plot(x, y, label=None):
    with drawing("test", log=True) as plot:
        plot.line(x, y, marker="o", label=label)
        plot.log_axes(x, "steps N", "error")
    return plot


def visible_labels(axis):
    low, high = map(float, axis.get_view_interval())
    with np.errstate(over="ignore"):  # The locator also proposes a tick beyond each limit.
        ticks = axis.get_major_ticks()
    return [
        tick.label1
        for tick in ticks
        if low * (1 - 1e-12) <= tick.get_loc() <= min(high * (1 + 1e-12), 1.7e308)
    ]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([16], [1e-3]),
        ([3, 4], [3e-3, 4e-3]),
        ([100, 101], [2, 2]),
        ([10**6, 10**6 + 3], [2, 3]),
        ([21, 49], [1, 10]),
        ([21, 95], [None, 0]),
        ([11, 99], [1e-16, 1]),
        ([8, 512], [1, 1.5e308]),
        ([10**4, 6 * 10**5], [1e-320, 1e300]),
        ([0.00011, 0.0071], [-1, 1e-7]),
        ([11, 900], [1e-300, 1e-299]),
        ([1, 10**12], [1, float("inf")]),
    ],
)
def test_a_log_axis_shows_its_data_and_two_separate_labels(x, y):
    plot = log_plot(x, y)
    renderer = FigureCanvasAgg(plot.figure).get_renderer()
    for axis, values in ((plot.axes.xaxis, x), (plot.axes.yaxis, y)):
        low, high = axis.get_view_interval()
        assert all(low <= abs(value) <= high for value in values if value and value < float("inf"))
        labels = visible_labels(axis)
        texts = [label.get_text() for label in labels]
        assert len(set(texts)) == len(texts) >= 2
        assert all(f">{text}</text>" in plot.svg for text in texts)
        boxes = [label.get_window_extent(renderer) for label in (*labels, axis.label)]
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_a_name_is_plain_text_and_no_style_is_inline():
    svg = log_plot([1, 2], [1, 2], label=r"$\nonsense_1$ <b>").svg
    assert r">$\nonsense_1$ &lt;b&gt;</text>" in svg
    assert not re.search("<style| style=|<tspan", svg)
