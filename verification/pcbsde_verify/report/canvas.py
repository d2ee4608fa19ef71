"""Draw one Matplotlib plot as SVG that can be placed inside an HTML page.

Minor ticks and mathtext are switched off, because they are slow to draw. Without mathtext, a
user's name that contains dollar signs also stays plain text.
"""

import io
import re
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from matplotlib import rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    Locator,
    LogLocator,
    MaxNLocator,
    NullLocator,
    StrMethodFormatter,
)
from numpy.typing import NDArray

_WIDTH, _HEIGHT = 4.7, 3.4  # in inches
_SETTINGS: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pcbsde",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e7eb",
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 2,
    "ytick.major.pad": 1,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.3,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "text.parse_math": False,
    "text.usetex": False,
}
# These override the user's matplotlibrc, so that a report looks the same everywhere.
_DEFAULTS: Any = {key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"}
_MOST_MARKERS = 300
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _as_attributes(tag: re.Match[str]) -> str:
    """Rewrite style="fill: red" as fill="red", which a Content-Security-Policy cannot block."""
    style = re.sub(r"font: (\S+) ", r"font-size: \1; font-family: ", tag[2])
    pairs = (declaration.partition(":") for declaration in style.split(";"))
    return tag[1] + " ".join(
        f'{name.strip()}="{value.strip()}"' for name, _, value in pairs if value
    )


def _power_of_ten(value: float, _position: int) -> str:
    # LogLocator also proposes ticks beyond the limits, which may overflow or underflow.
    return "10" + f"{np.log10(value):z.0f}".translate(_SUPERSCRIPTS) if value else ""


def _log_locator(decades: float) -> Locator:
    """Choose a locator that puts at least two ticks on an axis of this many decades."""
    if decades > 2:
        return LogLocator(numticks=6)
    # Every interval wider than a factor of 5 contains two of 1, 2, 5, 10, 20, ...
    if decades > 0.7:
        return LogLocator(subs=(1, 2, 5) if decades > 1.1 else (1, 2, 3, 5), numticks=6)
    return MaxNLocator(4, steps=[1, 2, 5, 10], integer=True)


def _padded(low: float, high: float) -> NDArray[np.float64]:
    """Return the base-10 logarithms of two limits, with a margin for the markers."""
    logs = np.log10([low, high])
    margin = 0.05 * (logs[1] - logs[0]) or 0.1
    return np.array([logs[0] - margin, logs[1] + margin])


def _limits(logs: NDArray[np.float64]) -> tuple[float, float]:
    """Invert the logarithms. Matplotlib's own margins overflow for a run that blows up."""
    low, high = np.clip(10.0**logs, np.finfo(float).smallest_subnormal, np.finfo(float).max)
    return low, high


class Plot:
    """One set of axes, either linear or log-log. `svg` is set when `drawing` ends."""

    def __init__(self, description: str, log: bool) -> None:
        self.description = description
        self.figure = Figure(figsize=(_WIDTH, _HEIGHT))
        self.axes: Axes = self.figure.add_axes((0.14, 0.14, 0.82, 0.72))
        self.svg = Markup()
        if log:
            self.axes.set(xscale="log", yscale="log", xmargin=0, ymargin=0)
        for axis in (self.axes.xaxis, self.axes.yaxis):
            axis.set_minor_locator(NullLocator())
            if not log:
                axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
                axis.set_major_formatter(StrMethodFormatter("{x:.3g}"))
        # Fixed positions save Matplotlib from measuring every tick label.
        self.axes.xaxis.set_label_coords(0.55, 0.055, self.figure.transFigure)
        self.axes.yaxis.set_label_coords(-0.125, 0.5)

    def line(self, x: Sequence[float], y: Sequence[Any], **style: Any) -> None:
        """Draw |y| against x on log-log axes. A zero or missing y leaves a gap."""
        every = len(x) // _MOST_MARKERS + 1
        self.axes.plot(x, magnitudes(y), markevery=every, **style)

    def log_axes(self, x: Sequence[float], x_label: str, y_label: str, prefix: str = "") -> None:
        """Set the limits, ticks and labels of log-log axes, after the data have been drawn.

        The x axis covers all of `x`, so a run that overflowed keeps its place without a point.
        Each of its tick labels starts with `prefix`. The y axis covers whole decades.
        """
        axes, shown = self.axes, [value for value in x if value > 0] or [1, 10]
        across = _padded(min(shown), max(shown))
        bottom, top = _padded(*axes.dataLim.intervaly) if axes.dataLim.y1 > 0 else (0, 1)
        upward = np.array([np.floor(bottom), np.ceil(top)])
        axes.set(xlabel=x_label, ylabel=y_label, xlim=_limits(across), ylim=_limits(upward))
        decades = across[1] - across[0]
        # The ticks of a very short axis differ only in their later digits.
        digits = 6 if decades > 1e-4 else 10
        axes.xaxis.set_major_locator(_log_locator(decades))
        axes.xaxis.set_major_formatter(StrMethodFormatter(f"{prefix}{{x:.{digits}g}}"))
        axes.yaxis.set_major_locator(LogLocator(numticks=8))
        axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))

    def _render(self) -> None:
        if self.axes.get_legend_handles_labels()[0]:
            self.axes.legend(
                loc="lower left", bbox_to_anchor=(-0.14, 1.025), ncols=2, borderaxespad=0
            )
            rows = (len(self.axes.get_legend_handles_labels()[0]) + 1) // 2
            # The axes leave room for two rows of the legend, and shrink if it has more.
            self.axes.set_position((0.14, 0.14, 0.82, 0.72 - 0.055 * max(rows - 2, 0)))
        text = io.StringIO()
        FigureCanvasSVG(self.figure).print_svg(
            text, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )  # type: ignore[no-untyped-call]
        view, body = re.split(r'viewBox="([^"]*)"[^>]*>', text.getvalue(), maxsplit=1)[1:]
        # Plots share a page, so their ids must differ. A style sheet would apply to the whole page.
        body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"<style.*?</style>", "", body, flags=re.S))
        prefix = f"p{zlib.crc32((self.description + body).encode(errors='replace')):x}"
        body = re.sub(r'(<\w+ id="|href="#|"url\(#)', rf"\1{prefix}", body)
        label = escape(self.description)
        body = re.sub(r'(<\w+ [^<>]*?)style="([^"]*)"', _as_attributes, body)
        looks = 'width="470" height="340" stroke-linejoin="round"'
        self.svg = Markup(f'<svg viewBox="{view}" {looks} role="img" aria-label="{label}">{body}')


@contextmanager
def drawing(description: str, *, log: bool = False) -> Iterator[Plot]:
    """Yield an empty plot, and render it on exit. Screen readers announce `description`."""
    with rc_context(_DEFAULTS | _SETTINGS), warnings.catch_warnings(), np.errstate(over="ignore"):
        # The browser draws the text, so a glyph that Matplotlib's font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph")
        plot = Plot(description, log)
        yield plot
        plot._render()


def magnitudes(values: Sequence[Any]) -> NDArray[np.float64]:
    """Return absolute values, with NaN for each zero or None, which a log axis cannot show."""
    return np.array([abs(value) if value else np.nan for value in values], dtype=float)
