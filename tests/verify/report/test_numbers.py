"""The numbers in a page's tables and plots are those of its JSON."""

import re
from functools import cache
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from helpers import SCHEMES, certified_once

from pcbsde_verify.report import canvas, pages

SOURCES = ["adams-2", SCHEMES / "paper-unstable-two-step.toml"]


def text_of(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", "", html)).replace("−", "-").split())


def tables(html, *headings):
    """The body of each table whose last row of headings begins with these, as rows of text."""
    found = []
    for head, body in re.findall(r"<thead>(.*?)</thead>\s*<tbody>(.*?)</tbody>", html, re.S):
        head, body = (
            [
                list(map(text_of, re.findall(r"<t[dh].*?</t[dh]>", row, re.S)))
                for row in re.findall(r"<tr>(.*?)</tr>", part, re.S)
            ]
            for part in (head, body)
        )
        if tuple(head[-1][: len(headings)]) == headings:
            found.append(body)
    return found


def numbers_in(cell):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", cell)]


def shown(*values, rel=0.0, abs=0.0):
    """What a cell must hold, to within its last printed digit. A missing value is not printed."""
    return pytest.approx([value for value in values if value is not None], rel=rel, abs=abs)


def plotted(make):
    """The page that `make` returns, and the axes of its plots by their description."""
    found, render = {}, canvas.Plot._render

    def keep(plot):
        render(plot)
        found[plot.description] = plot.axes

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(canvas.Plot, "_render", keep)
        return make(), found


@cache
def page_of(source):
    data = certified_once(source).data
    return data, *plotted(lambda: pages.certificate_page(data))


def axes_of(plots, words):
    (axes,) = (axes for description, axes in plots.items() if words in description)
    return axes


def line_of(axes, label):
    (line,) = (line for line in axes.lines if line.get_label().startswith(label))
    return line.get_xydata()


def magnitudes(points):
    return pytest.approx(
        np.abs(np.array(points, dtype=float)).reshape(-1, 2), rel=1e-12, abs=0, nan_ok=True
    )


@pytest.mark.parametrize("source", SOURCES)
def test_the_verdict_and_the_statuses(source):
    data, html, _ = page_of(source)
    banner = text_of(re.search(r'<p class="banner.*?</p>', html, re.S)[0])
    assert banner[2:] == f"{data['verdict'].title()}. {text_of(data['reason'])}"
    (rows,) = tables(html, "Check", "Status", "Finding")
    assert [[status[2:], summary] for _, status, summary in rows] == [
        [check["status"].replace("_", " "), text_of(check["summary"])]
        for check in data["checks"].values()
    ]


@pytest.mark.parametrize("source", SOURCES)
def test_the_order_conditions_and_the_roots(source):
    data, html, plots = page_of(source)
    (rows,) = tables(html, "Part", "Conditions", "Error constant", "Allows order")
    caps = data["checks"]["order_conditions"]["caps"]
    assert {row[0].lower(): int(row[3].split()[0]) for row in rows} == {
        k.lower(): v for k, v in caps.items()
    }
    constants = {row[0]: row[2] for row in rows}
    assert [constants["Predictor"], constants["Corrector"]] == [
        data[role]["error_constant"] for role in ("predictor", "corrector")
    ]
    roots = data["checks"]["root_condition"]["roots"]
    (rows,) = tables(html, "Root", "Multiplicity")
    assert [(float(row[0]), int(row[1]), "offends" in row[2]) for row in rows] == [
        (root["real"], root["multiplicity"], root["offends"]) for root in roots
    ]
    drawn = line_of(axes_of(plots, "roots"), "root")
    assert drawn.tolist() == [[root["real"], root["imaginary"]] for root in roots]


@pytest.mark.parametrize("source", SOURCES)
def test_the_amplification(source):
    data, html, plots = page_of(source)
    responses = data["checks"]["empirical_stability"]["amplification"]
    labels = {
        "start": "starting value",
        "every_step": "every step",
        "oscillation": "late oscillation",
    }
    (rows,) = tables(html, "N", *map(str.capitalize, labels.values()))
    for row, response in zip(rows, responses, strict=True):
        assert numbers_in(" ".join(row)) == shown(
            *(response[k] for k in ("steps", *labels)), rel=6e-3
        )
    for key, label in labels.items():
        drawn = line_of(axes_of(plots, "Amplification"), label)
        assert drawn == magnitudes([(each["steps"], each[key]) for each in responses])


def assert_points_are_shown(fit, rows, place):
    cells = {float(row[0]): row[place : place + 2] for row in rows if row[place]}
    assert list(cells) == [point["steps"] for point in fit["points"]]
    for (error, slope), point in zip(cells.values(), fit["points"], strict=True):
        assert numbers_in(error) == shown(point["error"], rel=6e-3)
        assert numbers_in(slope) == shown(point["slope"], abs=6e-3)
        assert error.endswith((" c", " f")) == (point["use"] in ("coarse", "at floor"))


def assert_points_are_drawn(fit, axes, label):
    fitted = [
        (point["steps"], point["error"]) for point in fit["points"] if point["use"] == "fitted"
    ]
    assert line_of(
        axes, label + ("" if fit["rate"] is None else f", rate {fit['rate']:.2f}")
    ) == magnitudes(fitted)
    line = magnitudes([row[:2] for row in fit["band"]])
    assert not fit["band"] or any(each.get_xydata() == line for each in axes.lines)


@pytest.mark.parametrize("source", SOURCES)
def test_the_rates_and_the_errors_of_y_and_z(source):
    data, html, plots = page_of(source)
    fits = data["checks"]["convergence"]["fits"]
    (rows,) = tables(html, "Problem", "Of", "Expected", "Rate", "95% bounds", "Plain slope")
    for row, fit in zip(rows, fits, strict=True):
        rates = (each[key] for each in (fit, fit["plain"]) for key in ("rate", "lower", "upper"))
        assert (row[:2], row[7][2:].startswith(fit["status"])) == (
            [fit["problem"], fit["quantity"]],
            True,
        )
        assert numbers_in(" ".join(row[2:7])) == shown(fit["expected"], *rates, abs=6e-3)
    errors = tables(html, "N", "Error of Y", "Local slope", "Error of Z", "Local slope")
    by_problem = dict(
        zip(re.findall(r'<section class="whole">\s*<h3>(.*?)</h3>', html), errors, strict=True)
    )
    assert len(by_problem) == 4
    for fit in fits:
        assert_points_are_shown(fit, by_problem[fit["problem"]], {"Y": 1, "Z": 3}[fit["quantity"]])
        assert_points_are_drawn(fit, axes_of(plots, f"on {fit['problem']}"), fit["quantity"])


def test_the_error_estimate():
    data, html, plots = page_of("adams-2")
    cases = data["checks"]["error_estimator"]["cases"]
    (limits,), (rows,) = (
        tables(html, "Case", "Problem"),
        tables(html, "h", "True", "Estimate", "Ratio"),
    )
    sizes, ratios = axes_of(plots, "and the true local error"), axes_of(plots, "divided by")
    for k, (row, case) in enumerate(zip(limits, cases, strict=True)):
        assert numbers_in(" ".join(row[2:5])) == shown(
            *(case[key] for key in ("z_steps", "limit", "lower", "upper")), abs=6e-4
        )
        for cells, step in zip(rows, case["rows"], strict=False):
            found = numbers_in(" ".join([cells[0][2:], *cells[1 + 3 * k : 4 + 3 * k]]))
            assert found == shown(
                1 / step["h"], step["true"], step["estimate"], step["ratio"], rel=6e-3
            )
        assert ratios.lines[1 + k].get_xydata().tolist() == [
            [s["h"], s["ratio"]] for s in case["rows"]
        ]
        for line, key in zip(sizes.lines[2 * k :], ("true", "estimate"), strict=False):
            assert line.get_xydata() == magnitudes([(1 / s["h"], s[key]) for s in case["rows"]])


def test_the_stability_region():
    data, html, plots = page_of("adams-2")
    axes, edge = (
        axes_of(plots, "stability region"),
        [[p["q"], p["c"]] for p in data["stability_region"]],
    )
    assert axes.lines[0].get_xydata().tolist() == [[0, 0], *edge, [edge[-1][0], 0]]
    shaded = axes.collections[0].get_paths()[0].vertices.tolist()
    assert {tuple(p) for p in shaded if p[1]} == {tuple(p) for p in edge if p[1]}
    # These values were computed separately, from the recurrence for one Fourier mode.
    q, c = np.array(edge[::-1]).T
    assert np.interp([0, -0.1, -0.5], q, c) == pytest.approx([0.950, 1.082, 1.626], abs=0.01)
    assert q[0] == pytest.approx(-2, abs=1e-3)
    # The labels on the axis stand where the edge says they do.
    svg = re.search(r'aria-label="The stability region.*?</svg>', html, re.S)[0]
    heights = {
        float(label): float(y)
        for y, label in re.findall(r'text-anchor="end"[^>]* y="([\d.]+)"[^>]*>([\d.]+)<', svg)
    }
    start = re.search(
        r'<path d="M [\d.]+ ([\d.]+)\s+L [\d.]+ ([\d.]+)[^>]*fill="none"[^>]*stroke="#0b5fa5"',
        svg,
    )
    assert (float(start[1]) - float(start[2])) / (heights[0] - heights[1]) == pytest.approx(
        0.95, abs=0.005
    )


def test_the_tick_labels_of_log_axes_give_the_plotted_values():
    data, html, _ = page_of("adams-2")
    svg = re.search(r'aria-label="Amplification.*?</svg>', html, re.S)[0]
    digits = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
    # Each tick is a grid line followed by its label.
    ticks = re.findall(
        r'<path d="M (\S+) (\S+)\s+L (\S+) [^>]*"#e4e7eb".*?<text[^>]*>(.*?)<', svg, re.S
    )
    across = [(float(x), np.log10(float(label))) for x, _, end, label in ticks if x == end]
    upward = [
        (float(y), int(label[2:].translate(digits))) for x, y, end, label in ticks if x != end
    ]
    path = re.search(r'<path d="([^"]*)"[^>]*fill="none"[^>]*stroke="#0b5fa5"', svg)[1]
    points = np.reshape(numbers_in(path), (-1, 2))
    rows = data["checks"]["empirical_stability"]["amplification"]
    for scale, places, key in zip((across, upward), points.T, ("steps", "start"), strict=True):
        assert len(scale) >= 2
        read = 10 ** np.polyval(np.polyfit(*zip(*scale, strict=True), 1), places)
        assert read == pytest.approx([row[key] for row in rows], rel=1e-5)


def test_the_index(tmp_path):
    certificate = certified_once("adams-2")
    certificate.write(tmp_path)
    ((row,),) = tables(
        (tmp_path / "index.html").read_text(encoding="utf-8"),
        "Scheme",
        "Verdict",
        "Order",
        "Y limit",
        "Z limit",
    )
    assert row[:10] == ["adams-2", "✓ certified", "2", "2", "0.95", *"✓✓✓✓✓"]


def test_the_page_of_a_table(pcbsde_cli):
    Path("t.csv").write_text(
        "N,u,v\n4,9,3\n8,0.11,0.5\n16,0.026,0.26\n32,0.0064,0.13\n64,0.0016,0.066"
    )
    result, plots = plotted(lambda: pcbsde_cli("rate", "t.csv", "--order", 2, "--json"))
    html, series = Path("reports/rate-t.html").read_text(encoding="utf-8"), result.json["series"]
    (rows,) = tables(html, "Series", "Rate", "95% bounds", "Fit", "Finest slopes", "Plain slope")
    for row, fit, errors in zip(rows, series, tables(html, "N", "Error"), strict=True):
        rates = [
            each[key]
            for each in (fit, fit["finest"], fit["plain"])
            for key in ("rate", "lower", "upper")
        ]
        assert numbers_in(" ".join(row[1:7])) == shown(*rates[:3], *rates[4:], abs=6e-3)
        assert (row[0], row[7][2:]) == (fit["name"], fit["status"])
        assert_points_are_shown(fit, errors, 1)
    assert_points_are_drawn(series[-1], axes_of(plots, "Errors"), "error")
