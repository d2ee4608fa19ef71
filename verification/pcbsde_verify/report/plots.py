"""The plots of all reports. Series differ in marker and line, so none relies on colour."""

from typing import Any

import numpy as np
from markupsafe import Markup

from pcbsde_verify.printable import printable
from pcbsde_verify.report.canvas import drawing, magnitudes

Data = dict[str, Any]

_COLOURS = ("#0b5fa5", "#c2510a", "#13795b", "#7a3e9d", "#b42318", "#0e7490", "#8a5a00", "#374151")
_LINES = ("-", "--", "-.", ":")
STYLES: list[Data] = [
    {"color": _COLOURS[k % 8], "marker": marker, "linestyle": _LINES[k % 4]}
    for k, marker in enumerate("os^DvP*X<>ph")
]


def roots(of_y: list[Data], of_z: list[Data]) -> Markup:
    with drawing(
        "The roots of the characteristic polynomials against the unit circle", "roots"
    ) as plot:
        axes, angle, found = plot.axes, np.linspace(0, 2 * np.pi, 121), of_y + of_z
        axes.fill(np.cos(angle), np.sin(angle), facecolor="#f1f5f9", edgecolor="#475569")
        hollow = {"markerfacecolor": "none", "markeredgewidth": 1.5, "markersize": 11}
        for label, chosen, style in (
            ("root", of_y, {"marker": "o", "color": "#0b5fa5", "markersize": 7}),
            ("root of the Z rule", of_z, {"marker": "s", "color": "#13795b", **hollow}),
            (
                "offending root",
                [r for r in found if r["offends"]],
                {"marker": "X", "color": "#b42318", "markersize": 10},
            ),
        ):
            if chosen:
                where = [r["real"] for r in chosen], [r["imaginary"] for r in chosen]
                axes.plot(*where, linestyle="", label=label, **style)  # type: ignore[arg-type]
        for root in (root for root in found if root["multiplicity"] > 1):
            where = (root["real"], root["imaginary"])
            axes.annotate(
                f"×{root['multiplicity']}", where, xytext=(6, 6), textcoords="offset points"
            )
        height = 1.2 * max(1, *(max(abs(r["real"]) / 1.55, abs(r["imaginary"])) for r in found))
        axes.set(xlim=(-1.6 * height, 1.6 * height), ylim=(-height, height), aspect="equal")
        axes.set(xlabel="real part", ylabel="imaginary part")
    return plot.svg


def amplification(rows: list[Data]) -> Markup:
    steps = [row["steps"] for row in rows]
    labels = {
        "start": "starting value",
        "every_step": "every step",
        "oscillation": "late oscillation",
    }
    with drawing(
        "Amplification of perturbations against the number of steps", "amplification", log=True
    ) as plot:
        for (key, label), style in zip(labels.items(), STYLES, strict=False):
            plot.line(steps, [row[key] for row in rows], label=label, **style)
        if overflowed := [row["steps"] for row in rows if row["start"] is None]:
            plot.axes.axvline(overflowed[0], color="#b42318", linestyle=":", label="overflow")
        plot.log_axes(steps, "steps N", "amplification")
    return plot.svg


def convergence(
    fits: list[Data], description: str, x_label: str = "steps N", name: str = "convergence"
) -> Markup:
    with drawing(description, name, log=True) as plot:
        for fit, style in zip(fits, STYLES, strict=False):
            name = fit.get("quantity", "error")
            for is_fitted in (True, False):
                points = [p for p in fit["points"] if (p["use"] == "fitted") == is_fitted]
                rate = "" if fit["rate"] is None else f", rate {fit['rate']:.2f}"
                plot.line(
                    [p["steps"] for p in points],
                    [p["error"] for p in points],
                    **style
                    | {
                        "linestyle": "",
                        "markerfacecolor": style["color"] if is_fitted else "white",
                    },
                    label=f"{name}{rate}" if is_fitted else None,
                )
            if fit["band"]:
                n, middle, low, high = zip(*fit["band"], strict=True)
                plot.line(n, middle, **style | {"marker": ""})
                band = n, magnitudes(low), magnitudes(high)
                plot.axes.fill_between(*band, color=style["color"], alpha=0.2, linewidth=0)
        plot.log_axes([p["steps"] for fit in fits for p in fit["points"]], x_label, "error")
    return plot.svg


def curves(named: list[Data], steps: list[int], y_label: str) -> Markup:
    """Plot curves in pairs of one colour. The second of a pair is dashed, with open markers."""
    with drawing(f"{y_label} against the number of steps", "curves", log=True) as plot:
        for k, curve in enumerate(named):
            second = (
                {"linestyle": "--", "markerfacecolor": "white"} if k % 2 else {"linestyle": "-"}
            )
            plot.line(steps, curve["data"], label=curve["name"], **STYLES[k // 2] | second)
        plot.log_axes(steps, "steps N", y_label)
    return plot.svg


def estimator(cases: list[Data]) -> list[Markup]:
    inverse_h = [round(1 / row["h"]) for case in cases for row in case["rows"]]
    with drawing(
        "The estimate and the true local error against the step", "local-error", log=True
    ) as sizes:
        for case, style in zip(cases, STYLES, strict=False):
            n = [1 / row["h"] for row in case["rows"]]
            sizes.line(n, [row["true"] for row in case["rows"]], **style | {"marker": ""})
            estimates = [row["estimate"] for row in case["rows"]]
            sizes.line(n, estimates, **style | {"linestyle": ""}, label=case["label"])
        sizes.log_axes(inverse_h, "step h", "true error (line), estimate (markers)", prefix="1/")
    with drawing(
        "The estimate divided by the true local error, against the step", "local-error-ratio"
    ) as ratios:
        ratios.axes.axhline(1, color="#111827", linewidth=0.9)
        for case, style in zip(cases, STYLES, strict=False):
            points = [(row["h"], row["ratio"]) for row in case["rows"] if row["ratio"] is not None]
            ratios.axes.plot(
                [h for h, _ in points], [r for _, r in points], label=case["label"], **style
            )
        bottom, top = ratios.axes.get_ylim()
        ratios.axes.set(xlabel="step h", ylabel="estimate / true error", xlim=(0, None))
        ratios.axes.set_ylim(max(min(bottom, 0), -2), min(max(top, 1.2), 3))
    return [sizes.svg, ratios.svg]


def _label(name: str, length: int = 26) -> str:
    """Shorten a name for the legend, and keep Matplotlib from hiding one that starts with "_"."""
    name = printable(name)
    return ("\u200b" * name.startswith("_") + name)[:length] + "…" * (len(name) > length)


def errors_by_scheme(series: list[Data], quantity: str) -> Markup:
    """Plot each scheme's errors of Y0 or Z0. Those that cannot be trusted have open markers."""
    chosen = [each for each in series if each["quantity"] == quantity]
    description = f"Errors of {quantity}0 against the number of steps"
    with drawing(description, quantity.lower(), log=True) as plot:
        for each, style in zip(chosen, STYLES, strict=False):
            rate = "" if each["rate"] is None else f" ({each['rate']:.2f})"
            pairs = list(zip(each["errors"], each["trusted"], strict=True))
            trusted, doubtful = ([e if t == kind else None for e, t in pairs] for kind in (1, 0))
            plot.line(each["steps"], trusted, label=_label(each["scheme"], 19) + rate, **style)
            plot.line(each["steps"], doubtful, **style | {"linestyle": "", "mfc": "white"})
        steps = [n for each in chosen for n in each["steps"]]
        plot.log_axes(steps, "steps N", f"error of {quantity}₀")
    return plot.svg


def regions(schemes: list[Data]) -> Markup:
    """Plot stability regions from each scheme's `name`, `stability_region` and `y_limit`."""
    with drawing("The stability region in h·f_y and |f_z|·√h", "stability-region") as plot:
        edges = [
            [(p["q"], 9 if p["c"] is None else p["c"]) for p in s["stability_region"]]
            for s in schemes
        ]
        for scheme, edge, style in zip(schemes, edges, STYLES, strict=False):
            if edge:
                q, c = zip((0, 0), *edge, strict=True)
                is_closed = scheme["y_limit"] is not None and -q[-1] > 0.99 * scheme["y_limit"]
                q, c = (q + q[-1:], (*c, 0)) if is_closed else (q, c)
                label = _label(scheme["name"]) if len(schemes) > 1 else None
                plot.axes.plot(q, c, markevery=[1], label=label, **style)
                plot.axes.fill_between(
                    q, c, color=style["color"], alpha=0.2 / len(schemes), linewidth=0
                )
        points = [point for edge in edges for point in edge] or [(0, 1)]
        left = min(q for q, _ in points) or -1
        top = min(max(c for _, c in points), 2.5) or 1
        plot.axes.set(
            xlim=(left if left < -2.9 else 1.08 * left, -0.03 * left), ylim=(0, 1.08 * top)
        )
        plot.axes.set(xlabel="h·f_y", ylabel="|f_z|·√h")
    return plot.svg


def work(curves: list[Data], cost: str, error: str, problem: str = "") -> Markup:
    """Plot error against cost from each curve's `name` and `runs`.

    A run that diverges is drawn as an open marker in a band at the top.
    """
    x_label = {"evaluations": "driver evaluations", "seconds": "seconds"}[cost]
    with drawing(
        f"Errors of {error.upper()} against {x_label}", f"{problem}-{error}-{cost}", log=True
    ) as plot:
        sound = [run[error] for curve in curves for run in curve["runs"] if not run["diverges"]]
        ceiling = 10 ** np.ceil(np.log10(max([*sound, 1e-16])) + 1)
        for k, (curve, style) in enumerate(zip(curves, STYLES, strict=False)):
            runs, failed = curve["runs"], [run for run in curve["runs"] if run["diverges"]]
            errors = [None if run["diverges"] else run[error] for run in runs]
            plot.line([run[cost] for run in runs], errors, label=_label(curve["name"]), **style)
            hollow = style | {"linestyle": "", "markerfacecolor": "white"}
            plot.line([run[cost] for run in failed], [ceiling * 2**k] * len(failed), **hollow)
        if any(run["diverges"] for curve in curves for run in curve["runs"]):
            band = ceiling / 2, ceiling * 2 ** len(curves)
            plot.axes.axhspan(*band, color="#fdf1f0", zorder=0)
            where = plot.axes.get_yaxis_transform()
            plot.axes.text(
                0.99, band[1], "diverges", ha="right", va="bottom", color="#b42318", transform=where
            )
        costs = [run[cost] for curve in curves for run in curve["runs"]]
        plot.log_axes(costs, x_label, f"error of {error.upper()}")
    return plot.svg
