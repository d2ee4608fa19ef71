"""The rules that compare a measured rate with an expected order."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

from pcbsde_verify.fits.regression import FEWEST_FOR_CORRECTION, Band, Bounds, Rate
from pcbsde_verify.fits.series import Row, Series
from pcbsde_verify.fits.tail import Finest

Status = Literal["pass", "fail", "inconclusive", "not_applicable"]
Evidence = Literal["fit", "finest slopes"]

# A bound may lie this far below the order. That allows for misfit, and still excludes the next
# lower order.
MARGIN = 0.25
# An unsettled rate fails only if its slopes lie nearer to the order below, and are hardly rising.
_NEARER_THE_ORDER_BELOW, _HARDLY_RISING = 0.5, 0.1


def judge(rate: Bounds, order: float) -> Status:
    """Judge a rate by its confidence bounds.

    It is not enough that the interval contains the order, because a wide interval contains any
    order.
    """
    if rate.lower is not None and rate.lower >= order - MARGIN:
        return "pass"
    if rate.upper is not None and rate.upper < order - MARGIN:
        return "fail"
    return "inconclusive"


def judge_rows(fit: Bounds, finest: Finest, order: float) -> tuple[Status, Evidence | None]:
    """Judge a table by its fit and its finest slopes, and say which of them decided.

    Either one decides, unless the other contradicts it.
    """
    by_fit, by_slopes = judge(fit, order), judge(finest, order)
    if {by_fit, by_slopes} == {"pass", "fail"}:
        return "inconclusive", None
    if by_fit == "pass":
        holds_up = finest.rate is not None and finest.rate + finest.doubt >= order - MARGIN
        return ("pass", "fit") if holds_up else ("inconclusive", None)
    # If the slopes have risen to the order, the fit was dominated by pre-asymptotic rows.
    if by_fit == "fail" and not (finest.rate or 0) - finest.doubt >= order - MARGIN:
        return "fail", "fit"
    return by_slopes, None if by_slopes == "inconclusive" else "finest slopes"


def judge_noisy(plain: Rate, corrected: Rate, order: float) -> tuple[Status, Rate]:
    """The verdict on replicated errors, and the fit that gave it.

    Noise widens the bounds of the corrected fit far more than those of the plain fit. So the plain
    fit decides, unless the corrected fit shows that the slope is still changing.
    """
    by_plain, by_corrected = judge(plain, order), judge(corrected, order)
    is_near = plain.lower is not None and plain.lower >= order - _NEARER_THE_ORDER_BELOW
    if by_corrected == "fail" or (by_corrected == "pass" and is_near):
        return ("inconclusive" if by_plain == "pass" != by_corrected else by_corrected), corrected
    if by_plain == "fail" and (is_near or by_corrected == "pass"):
        return "inconclusive", plain
    return by_plain, plain


def worst(statuses: Iterable[Status | None]) -> Status:
    """Combine statuses into the worst one. If nothing was judged, the result is inconclusive."""
    found = set(statuses)
    if "fail" in found:
        return "fail"
    return "pass" if "pass" in found and "inconclusive" not in found else "inconclusive"


def _errors_grow(series: Series) -> bool:
    last = [point.error for point in series.window[-3:]]
    return len(last) == 3 and last == sorted(last) and last[-1] > series.points[0].error


def _levels_off_short(series: Series, order: float) -> bool:
    last = series.slopes[-3:]
    return max(last) < order - _NEARER_THE_ORDER_BELOW and last[-1] <= last[0] + _HARDLY_RISING


def judge_series(series: Series, order: float) -> tuple[Status, str]:
    """Return the status of a series of errors, and a remark that explains it."""
    if series.broke_down:
        return "fail", f"the run at N = {series.points[-1].steps} gave no finite error"
    if _errors_grow(series):
        return "fail", "the errors grow with N"
    if len(series.window) < FEWEST_FOR_CORRECTION:
        if not series.reached_floor:
            return "inconclusive", f"fewer than {FEWEST_FOR_CORRECTION} usable points"
        reach = "are at" if not series.window else "too soon reach"
        return "not_applicable", f"no evidence of order: the errors {reach} the error floor"
    status = judge(series.fit, order)
    if status == "fail" and not (series.is_settled or _levels_off_short(series, order)):
        status = "inconclusive"
    if status == "inconclusive":
        if series.is_settled:
            return status, "the rate lies too close to the threshold"
        limit = "the error floor" if series.reached_floor else "the last N"
        return status, f"the rate has not settled by {limit}"
    is_above = series.fit.lower is not None and series.fit.lower > order + MARGIN
    return status, "the rate is above the claim" if is_above else ""


@dataclass(frozen=True, kw_only=True)
class Fit(Bounds):
    """A rate, its verdict and its evidence. Without an `expected` order there is no `status`."""

    expected: float | None
    status: Status | None
    remark: str
    plain: Bounds
    band: Band
    points: tuple[Row, ...]

    @classmethod
    def of(cls, series: Series, order: float, **own_fields: Any) -> Self:
        status, remark = judge_series(series, order)
        return cls(
            series.fit.rate,
            series.fit.lower,
            series.fit.upper,
            expected=order,
            status=status,
            remark=remark,
            plain=series.plain_fit.bounds,
            band=series.fit.band,
            points=series.rows,
            **own_fields,
        )
