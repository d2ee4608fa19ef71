"""Rates and verdicts for errors that someone else's solver produced."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Literal

import numpy as np

from pcbsde import InputError
from pcbsde.errors import finite_numbers, quoted
from pcbsde_verify.fits.floor import find_floor, possible_floor, typical_errors
from pcbsde_verify.fits.regression import (
    FEWEST_FOR_BOUNDS,
    FEWEST_FOR_CORRECTION,
    Rate,
    fit_rate,
    local_slopes,
)
from pcbsde_verify.fits.series import Row, Use
from pcbsde_verify.fits.tail import Finest, finest_slopes, first_asymptotic
from pcbsde_verify.fits.verdict import MARGIN, Evidence, Fit, judge_rows
from pcbsde_verify.tables.columns import Column

# Over less, a rate is all rounding: the errors change in their last printed digit, or not at all.
_NARROWEST_SPAN = 1.1


@dataclass(frozen=True, kw_only=True)
class TableSeries(Fit):
    name: str
    fit: Literal["corrected", "plain"]
    finest: Finest = field(default_factory=Finest)
    decided_by: Evidence | None = None


def check_settings(order: float | None, floor: float | None) -> None:
    if order is not None and (finite_numbers("order", order).ndim or not float(order) > 0.25):
        raise InputError(f"order must be a number above 0.25, not {quoted(order)}.")
    if floor is not None and (finite_numbers("floor", floor).ndim or float(floor) < 0):
        raise InputError(f"floor must be a number, 0 or above, not {quoted(floor)}.")


def _remarks_on_rows(
    errors: Sequence[float], uses: Sequence[Use], distinct: int, floor: float, is_narrow: bool
) -> Iterator[str]:
    """Explain which rows were left out. `distinct` is the number of fitted values of N."""
    if coarse := uses.count("coarse"):
        yield f"{coarse} of {len(uses)} rows are too coarse to follow the rest, and are not fitted."
    if dropped := uses.count("at floor"):
        yield (
            f"{dropped} of {len(uses)} rows are 0 or at the error floor, "
            f"{floor:.1e}, and are left out."
        )
    if distinct < FEWEST_FOR_BOUNDS:
        yield f"Only {distinct} usable values of N: bounds need {FEWEST_FOR_BOUNDS}."
    elif is_narrow:
        yield "The values of N lie within 10% of each other, too close to show a rate."
    elif distinct < FEWEST_FOR_CORRECTION:
        yield (
            f"Short table: with {distinct} values of N this is the plain fit; "
            f"the 1/N correction needs {FEWEST_FOR_CORRECTION}."
        )
    if any(error < 0 for error in errors):
        yield "Signed errors are taken by their size."


def _above(floor: float, column: Column, order: float | None) -> TableSeries:
    rows = sorted(zip(column.steps, map(abs, column.errors), strict=True), key=lambda row: row[0])
    typical = typical_errors([n for n, _ in rows], [e for _, e in rows])
    # By N, not by row: dropping the small replicates alone would bend the line.
    usable = [(n, e) for n, e in rows if 0 < e < np.inf]
    clear = [(n, e) for n, e in usable if typical[n] > floor]
    start = first_asymptotic(*_apart(clear))
    fitted = [(n, e) for n, e in clear if n >= start]
    distinct = len({n for n, _ in fitted})
    fit = fit_rate(*_apart(fitted), corrected=True)
    is_corrected = fit.rate is not None
    if not is_corrected:
        fit = fit_rate(*_apart(fitted), corrected=False)
    finest = finest_slopes(*_apart(clear), start)
    is_narrow = distinct > 1 and fitted[-1][0] < _NARROWEST_SPAN * fitted[0][0]
    if is_narrow:
        fit, is_corrected = Rate(), False

    remarks = []
    status, decided_by = (None, None) if order is None else judge_rows(fit, finest, order)
    if broken := [n for n, e in rows if not isfinite(e)]:
        status, decided_by = status and "fail", None
        remarks.append(f"The error is not finite at N = {broken[0]:g}, which never passes.")
    elif not is_narrow and distinct > 2 and typical[fitted[-1][0]] > typical[fitted[0][0]]:
        status, decided_by = status and "fail", None
        remarks.append("The error at the most steps is above that at the fewest.")
    if decided_by == "finest slopes" or (status == "inconclusive" and finest.lower is not None):
        remarks.append(
            f"The last slopes point to a rate from {finest.lower:.2f} to {finest.upper:.2f}"
            + (", which decides." if decided_by else ".")
        )
    if (
        status == "pass"
        and decided_by == "fit"
        and order
        and fit.upper
        and fit.upper < 0.99 * order
    ):
        remarks.append(f"The rate is below {order:g}, but within the margin of {MARGIN:g}.")

    slopes = dict(
        zip(list(typical)[1:], local_slopes(list(typical), list(typical.values())), strict=True)
    )
    uses: dict[tuple[float, float], Use] = {
        row: "fitted" if row[0] >= start else "coarse" for row in clear
    }
    points = tuple(
        Row(
            n, e, slopes.pop(n, None), uses.get((n, e), "at floor" if isfinite(e) else "not finite")
        )
        for n, e in rows
    )
    remarks += _remarks_on_rows(column.errors, [p.use for p in points], distinct, floor, is_narrow)
    if len(typical) < len(rows):
        remarks.append("Repeated N are taken as Monte Carlo replicates.")
    return TableSeries(
        fit.rate,
        fit.lower,
        fit.upper,
        name=column.name,
        plain=fit_rate(*_apart(usable), corrected=False).bounds,
        fit="corrected" if is_corrected else "plain",
        finest=finest,
        decided_by=decided_by,
        expected=order,
        status=status,
        remark=" ".join(remarks),
        band=fit.band,
        points=points,
    )


def _apart(rows: list[tuple[float, float]]) -> tuple[list[float], list[float]]:
    return [n for n, _ in rows], [e for _, e in rows]


def analyse(column: Column, order: float | None, floor: float | None = None) -> TableSeries:
    """Fit one series, and judge it if an `order` is given."""
    if floor is not None:
        return _above(floor, column, order)
    sizes = column.steps, [abs(error) for error in column.errors]
    found = _above(find_floor(*sizes), column, order)
    if found.status in (None, "pass"):
        return found
    higher = possible_floor(*sizes)
    if higher is None or (clear := _above(higher, column, order).status) == "fail":
        return found
    remark = "The errors level off. " + (
        f"If round-off, a tolerance or the reference explains that, give --floor {higher:.3g}."
        if clear == "pass"
        else "Too few rows lie well above that level to decide: add some at smaller N."
    )
    return replace(found, status="inconclusive", decided_by=None, remark=remark)


def advice(series: TableSeries) -> str:
    """Return advice on what to try for a series that did not pass."""
    points = series.points
    slopes = [p.slope for p in points if p.slope is not None and p.use in ("fitted", "coarse")]
    slopes = [slope for slope in slopes if isfinite(slope)]
    if any(point.use == "not finite" for point in points):
        return (
            "Find where the solver overflows or returns NaN; "
            "if only coarse steps do, start from a larger N."
        )
    if len(slopes) < FEWEST_FOR_CORRECTION - 1 and any(p.use == "at floor" for p in points):
        return "Use smaller N or a harder problem, so that more errors lie above the floor."
    if len(slopes) > 1 and slopes[-1] < min(max(slopes) / 2, 0.5):
        return (
            "The errors stop falling. Look for instability or another source of error "
            "(space, sampling, a tolerance, the reference); "
            "if its size is known, give it as the floor."
        )
    if series.status == "fail":
        return (
            "Check the starting values, the times at which the right-hand side is evaluated, "
            "and the problem's smoothness. "
            "If the local slopes are still rising, use larger N."
        )
    return (
        "Add more values of N, larger ones or replicates, "
        "and measure a norm, which cannot cross zero."
    )
