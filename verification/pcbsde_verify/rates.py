"""Rates and verdicts for errors that someone else's solver produced."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np

from pcbsde import InputError
from pcbsde.errors import quoted
from pcbsde.problem import finite_numbers
from pcbsde_verify.algebra import strict
from pcbsde_verify.regression import (
    FEWEST_FOR_BOUNDS,
    FEWEST_FOR_CORRECTION,
    Status,
    fit_rate,
    judge,
    local_slopes,
)
from pcbsde_verify.tables import Column

DOUBLE_PRECISION_FLOOR = 1e-14
# Errors that level off above this are the solver's doing, unless the user says otherwise.
_HIGHEST_PLATEAU = 1e-9


def check_settings(order: float | None, floor: float | None) -> None:
    if order is not None and (finite_numbers("order", order).ndim or not float(order) > 0.25):
        raise InputError(f"order must be a number above 0.25, not {quoted(order)}.")
    if floor is not None and (finite_numbers("floor", floor).ndim or float(floor) < 0):
        raise InputError(f"floor must be a number, 0 or above, not {quoted(floor)}.")


def _typical(steps: Sequence[float], errors: Sequence[float]) -> dict[float, float]:
    """For each N in order, the geometric mean of its errors; 0 or NaN if none has a logarithm."""
    groups: dict[float, list[float]] = {}
    for n, error in sorted(zip(steps, errors, strict=True), key=lambda pair: pair[0]):
        groups.setdefault(n, []).append(error)
    logs = {n: np.log([e for e in group if 0 < e < np.inf]) for n, group in groups.items()}
    return {n: float(np.exp(logs[n].mean())) if logs[n].size else groups[n][0] for n in groups}


def find_floor(steps: Sequence[float], errors: Sequence[float]) -> float:
    """Twenty times the level at which small errors stop falling, whatever their rate was."""
    typical = {n: e for n, e in _typical(steps, errors).items() if 0 < e < np.inf}
    n, e = list(typical), list(typical.values())

    def slope(first: int, last: int) -> float:
        return local_slopes([n[first], n[last]], [e[first], e[last]])[0]

    for k in range(1, len(n) - 1):
        if max(e[k:]) > _HIGHEST_PLATEAU * max(e[0], 1) or e[k] > e[0] / 100:
            continue
        # An error that passes through zero looks flat for one step, and then falls again.
        stays_flat = slope(k + 1, -1) < slope(0, k) / 4 if k + 2 < len(n) else e[-1] < 1e-12
        if slope(k, -1) < slope(0, k) / 4 and stays_flat:
            return max(20 * float(np.median(e[k + 1 :])), DOUBLE_PRECISION_FLOOR)
    is_round_off = bool(e) and max(e) < 1e-12 and max(e) < 100 * e[-1]
    return max(e) if is_round_off else DOUBLE_PRECISION_FLOOR


def analyse(column: Column, order: float | None, floor: float | None = None) -> dict[str, Any]:
    """The fits of one column, in the shape of a certificate's fits, as strict JSON data."""
    rows = sorted(zip(column.steps, map(abs, column.errors), strict=True), key=lambda row: row[0])
    steps, errors = [n for n, _ in rows], [e for _, e in rows]
    floor = find_floor(steps, errors) if floor is None else floor
    typical = _typical(steps, errors)
    # By N, not by row: dropping the small replicates alone would bend the line.
    usable = [(n, e) for n, e in rows if 0 < e < np.inf]
    fitted = [(n, e) for n, e in usable if typical[n] > floor]
    distinct = len({n for n, _ in fitted})
    is_corrected = distinct >= FEWEST_FOR_CORRECTION
    fit = fit_rate([n for n, _ in fitted], [e for _, e in fitted], corrected=is_corrected)

    remarks = []
    status: Status | None = None if order is None else judge(fit, order)
    if broken := [n for n, e in rows if not isfinite(e)]:
        status = status and "fail"
        remarks.append(f"The error is not finite at N = {broken[0]:g}, which never passes.")
    elif distinct > 2 and typical[fitted[-1][0]] > typical[fitted[0][0]]:
        status = status and "fail"
        remarks.append("The error at the most steps is above that at the fewest.")
    if dropped := len(rows) - len(fitted) - len(broken):
        remarks.append(
            f"{dropped} of {len(rows)} rows are 0 or at the error "
            f"floor, {floor:.1e}, and are left out."
        )
    if distinct < FEWEST_FOR_BOUNDS:
        remarks.append(f"Only {distinct} usable values of N: bounds need {FEWEST_FOR_BOUNDS}.")
    elif not is_corrected:
        remarks.append(
            f"Short table: with {distinct} values of N this is the plain fit; the 1/N "
            f"correction needs {FEWEST_FOR_CORRECTION}."
        )
    if len(typical) < len(rows):
        remarks.append("Repeated N are taken as Monte Carlo replicates.")
    if any(error < 0 for error in column.errors):
        remarks.append("Signed errors are taken by their size.")

    slopes = dict(
        zip(list(typical)[1:], local_slopes(list(typical), list(typical.values())), strict=True)
    )
    kept = set(fitted)
    points = [
        {
            "steps": n,
            "error": e,
            "slope": slopes.pop(n, None),
            "use": "fitted" if (n, e) in kept else "at floor" if isfinite(e) else "not finite",
        }
        for n, e in rows
    ]
    record: dict[str, Any] = strict(
        {
            "name": column.name,
            **fit.bounds,
            "plain": fit_rate(
                [n for n, _ in usable], [e for _, e in usable], corrected=False
            ).bounds,
            "fit": "corrected" if is_corrected else "plain",
            "expected": order,
            "status": status,
            "remark": " ".join(remarks),
            "band": fit.band,
            "points": points,
        }
    )
    return record


def bounds_text(fit: dict[str, Any]) -> str:
    if fit["rate"] is None:
        return "none"
    bounds = "" if fit["lower"] is None else f" [{fit['lower']:.3f}, {fit['upper']:.3f}]"
    return f"{fit['rate']:.3f}{bounds}"


def advice(series: dict[str, Any]) -> str:
    """What to try about a series that did not pass."""
    points = series["points"]
    slopes = [p["slope"] for p in points if p["slope"] is not None and p["use"] == "fitted"]
    if any(point["use"] == "not finite" for point in points):
        return (
            "Find where the solver overflows or returns NaN; if only "
            "coarse steps do, start from a larger N."
        )
    if len(slopes) < FEWEST_FOR_CORRECTION - 1 and any(p["use"] == "at floor" for p in points):
        return "Use smaller N or a harder problem, so that more errors lie above the floor."
    if len(slopes) > 1 and slopes[-1] < min(max(slopes) / 2, 0.5):
        return (
            "The errors stop falling. Look for instability or another source of error (space, "
            "sampling, a tolerance, the reference); if its size is known, give it as the floor."
        )
    if series["status"] == "fail":
        return (
            "Check the starting values, the times at which the right-hand side is evaluated, and "
            "the problem's smoothness. If the local slopes are still rising, use larger N."
        )
    return (
        "Add more values of N, larger ones or replicates, and measure "
        "a norm, which cannot cross zero."
    )
