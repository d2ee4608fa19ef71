"""Draw one Matplotlib plot, as SVG inside an HTML page or as a file for a journal.

On a page, minor ticks and mathtext are switched off, because they are slow to draw. Without
mathtext, a user's name that contains dollar signs also stays plain text.
"""

import io
import re
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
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
# A figure for a journal fills one column of 86 mm. Its font is like Times, and is embedded.
_COLUMN = 86 / 25.4
_FOR_JOURNALS: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "legend.fontsize": 8,
    "lines.markersize": 3.5,
    "lines.linewidth": 1,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "pdf.fonttype": 42,
    "svg.fonttype": "path",
    "savefig.dpi": 600,
    "text.parse_math": True,
}
_AS_MATHEMATICS = {
    "h·f_y": r"$h\,f_y$",
    "|f_z|·√h": r"$|f_z|\,\sqrt{h}$",
    "steps N": "steps $N$",
    "step h": "step $h$",
    "1/h": "$1/h$",
    **{f"error of {v}{s}": f"error of ${v}{i}$" for v in "YZ" for s, i in (("", ""), ("₀", "_0"))},
}
# Files without a date are the same whenever their data are.
_NO_DATE: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
# While this holds formats and a list, plots are added to that list as files.
_EXPORT: ContextVar[tuple[Sequence[str], list[tuple[str, str, bytes]]] | None] = ContextVar(
    "export", default=None
)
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
    if value and _EXPORT.get():
        return f"$10^{{{np.log10(value):z.0f}}}$"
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

    def _save(self, suffix: str) -> bytes:
        """Return the plot as a file that is one column wide."""
        axes, (handles, labels) = self.axes, self.axes.get_legend_handles_labels()
        if handles and not axes.get_legend():
            legend = axes.legend(
                handles,
                [""] * len(labels),
                loc="lower center",
                bbox_to_anchor=(0.43, 1),
                ncols=2,
                columnspacing=0.8,
                handletextpad=0.4,
                borderaxespad=0.2,
            )
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set(text=label.lstrip("\u200b"), parse_math=False)
        # The axes and their margins have fixed sizes in inches, and the legend adds to the height.
        height = 2.35 + 0.18 * ((len(labels) + 1) // 2)
        self.figure.set_size_inches(_COLUMN, height)
        axes.set_position((0.165, 0.4 / height, 0.805, 1.85 / height))
        axes.xaxis.set_label_coords(0.5, -0.12)
        axes.yaxis.set_label_coords(-0.145, 0.5)
        for axis in axes.xaxis, axes.yaxis:
            axis.label.set_text(_AS_MATHEMATICS.get(axis.label.get_text(), axis.label.get_text()))
        file = io.BytesIO()
        self.figure.savefig(file, format=suffix, metadata=_NO_DATE[suffix])
        return file.getvalue()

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
def drawing(description: str, name: str = "plot", *, log: bool = False) -> Iterator[Plot]:
    """Yield an empty plot, and render it on exit.

    Screen readers announce `description`. An exported file has `name` in its name.
    """
    export = _EXPORT.get()
    settings = _DEFAULTS | _SETTINGS | (_FOR_JOURNALS if export else {})
    with rc_context(settings), warnings.catch_warnings(), np.errstate(over="ignore"):
        # The browser draws the text, so a glyph that Matplotlib's font lacks does no harm. In a
        # file it becomes a box.
        warnings.filterwarnings("ignore", "Glyph")
        plot = Plot(description, log)
        yield plot
        if export:
            export[1].extend((name, suffix, plot._save(suffix)) for suffix in export[0])
        else:
            plot._render()


@contextmanager
def exporting(suffixes: Sequence[str]) -> Iterator[list[tuple[str, str, bytes]]]:
    """Yield a list that receives the name, suffix and content of each plot that is drawn."""
    files: list[tuple[str, str, bytes]] = []
    token = _EXPORT.set((suffixes, files))
    try:
        yield files
    finally:
        _EXPORT.reset(token)


def magnitudes(values: Sequence[Any]) -> NDArray[np.float64]:
    """Return absolute values, with NaN for each zero or None, which a log axis cannot show."""
    return np.array([abs(value) if value else np.nan for value in values], dtype=float)
