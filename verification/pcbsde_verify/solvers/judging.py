"""The status of Y0 or Z0 on one feature, from its errors and the claimed order."""

from dataclasses import dataclass, replace
from math import log
from typing import Literal

import numpy as np

from pcbsde_verify.fits.floor import CLEAR, HIGHEST_PLATEAU, HIGHEST_POSSIBLE_PLATEAU
from pcbsde_verify.fits.regression import FEWEST_FOR_BOUNDS, Band, Bounds, fit_rate, local_slopes
from pcbsde_verify.fits.series import Row, Series
from pcbsde_verify.fits.tail import finest_slopes
from pcbsde_verify.fits.verdict import MARGIN, Status, judge
from pcbsde_verify.solvers.accuracy import Accuracy
from pcbsde_verify.tables import judge_errors

# Without a claim, the errors must still fall. This order passes from a rate of 1/4 on.
_ANY_ORDER = 0.5
# The solutions are of size 1, so an error of this size is a blow-up.
_BLOWN_UP = 10
# Irregular errors are fitted at this many values of N, which span a factor of about 20. Their
# slopes go up and down by more than the second value.
_IRREGULAR_WINDOW, _ZIGZAG = 10, 0.05

Kind = Literal[
    "divergence",
    "wrong limit",
    "lower order",
    "plateau",
    "irregular",
    "biased",
    "unresolved",
    "unsettled",
    "order shown",
    "converges",
    "at floor",
]
_STATUS: dict[Kind, Status] = {
    "divergence": "fail",
    "wrong limit": "fail",
    "lower order": "fail",
    "order shown": "pass",
    "converges": "pass",
    "at floor": "pass",
}


@dataclass(frozen=True)
class _Order(Bounds):
    """A measured rate and its verdict. Without a `status`, too few errors show a rate.

    `is_bent` says that the errors are about to level off, so that the rate means nothing.
    """

    status: Status | None = None
    points: tuple[Row, ...] = ()
    band: Band = ()
    is_bent: bool = False


@dataclass(frozen=True, kw_only=True)
class Finding(Bounds):
    """The status of one quantity, with its rate, its limit and its errors."""

    quantity: str
    status: Status
    kind: Kind
    limit_error: float
    limit_uncertainty: float
    resolution: float
    needed_resolution: float
    floor: float
    seeds: int
    deviations: tuple[float, ...]
    points: tuple[Row, ...]
    band: Band


def _order_from_few(accuracy: Accuracy, order: float) -> _Order:
    """Judge errors that reach their floor or the noise before three values of N show a rate."""
    series = accuracy.series
    points = tuple(replace(p, use="coarse") if p.use == "fitted" else p for p in series.rows)
    if len(pair := series.above_floor) < 2:
        return _Order(points=points)
    # One slope is no evidence of an order, but a slope far below it must not pass unnoticed.
    slope = local_slopes([p.steps for p in pair], [p.error for p in pair])[0]
    is_low = slope + _noise_in_slope(accuracy, 0, 1) < order - 2 * MARGIN
    return _Order(status="inconclusive" if is_low else None, points=points)


def _noise_in_slope(accuracy: Accuracy, first: int, last: int) -> float:
    """Bound the effect on a slope, if each mean error is off by one run's standard deviation."""
    errors = accuracy.errors
    relative = sum(errors.deviations[k] / errors.sizes[k] for k in (first, last))
    return float(relative) / log(errors.steps[last] / errors.steps[first])


def _random_order(accuracy: Accuracy, order: float) -> _Order:
    """Judge the slopes of the mean errors that stand clear of the noise."""
    errors, count = accuracy.errors, len(accuracy.series.above_floor)
    while (
        count > FEWEST_FOR_BOUNDS and errors.sizes[count - 1] < CLEAR * errors.deviations[count - 1]
    ):
        count -= 1
    finest = finest_slopes(errors.steps[:count], errors.sizes[:count], 0)
    points = tuple(
        replace(
            row,
            use="fitted" if row.steps in finest.steps else "coarse" if k < count else "at floor",
        )
        for k, row in enumerate(accuracy.series.rows)
    )
    if finest.rate is None or finest.lower is None or finest.upper is None:
        return _Order(status="inconclusive", points=points)
    noise = _noise_in_slope(accuracy, errors.steps.index(int(finest.steps[-2])), count - 1)
    bounds = Bounds(finest.rate, finest.lower - noise, finest.upper + noise)
    status: Status | None = judge(bounds, order)
    # Noise leaves the bounds wide on some features. That counts against the claim only if the
    # rate itself is nearer to the order below.
    if status == "inconclusive" and finest.rate + noise >= order - 2 * MARGIN:
        status = None
    return _Order(bounds.rate, bounds.lower, bounds.upper, status, points)


def _is_irregular(series: Series) -> bool:
    """Return whether the last slopes zigzag, as they do if a grid's size is rounded."""
    last = series.above_floor[-_IRREGULAR_WINDOW:]
    changes = np.diff(local_slopes([p.steps for p in last], [p.error for p in last]))
    large = changes[np.abs(changes) > _ZIGZAG]
    return bool(np.sum(large[1:] * large[:-1] < 0) >= 3)


def _irregular_order(series: Series, order: float) -> _Order:
    """Judge irregular errors by a plain fit over a wide range of N, which averages them."""
    last = series.above_floor[-_IRREGULAR_WINDOW:]
    fit = fit_rate([p.steps for p in last], [p.error for p in last], corrected=False)
    status = judge(fit, order)
    # The finest errors must not contradict the fit over the wide range.
    if status != "inconclusive" and judge(series.plain_fit, order) not in (status, "inconclusive"):
        status = "inconclusive"
    points = (
        replace(row, use="fitted") if point in last else row
        for point, row in zip(series.points, series.rows, strict=True)
    )
    return _Order(fit.rate, fit.lower, fit.upper, status, tuple(points), fit.band)


def _order(accuracy: Accuracy, order: float, are_steps_given: bool) -> _Order:
    errors = accuracy.errors
    if accuracy.series.reached_floor and len(accuracy.series.above_floor) < FEWEST_FOR_BOUNDS:
        found = _order_from_few(accuracy, order)
        # An error that has left the floor again is no longer explained by it.
        has_left_floor = not (accuracy.is_random or accuracy.ends_at_floor)
        return replace(found, status="inconclusive") if has_left_floor else found
    if accuracy.is_random:
        return _random_order(accuracy, order)
    if accuracy.series.above_floor[_IRREGULAR_WINDOW:] and _is_irregular(accuracy.series):
        return _irregular_order(accuracy.series, order)
    sizes = dict(zip(map(float, errors.steps), errors.sizes, strict=True))
    fit = judge_errors(sizes, order, accuracy.floor, is_refined=not are_steps_given)
    rate: Bounds = fit.finest if fit.decided_by == "finest slopes" else fit
    found = _Order(rate.rate, rate.lower, rate.upper, fit.status, fit.points, fit.band)
    # The slopes mislead near a zero of the error, and while a term of lower order is still small.
    power = Bounds() if accuracy.bias or accuracy.ends_at_floor else errors.leading_power
    if power.rate is not None and rate.rate is not None:
        is_misled = fit.status == "inconclusive" or abs(power.rate - rate.rate) > MARGIN
        if is_misled:
            return _Order(power.rate, power.lower, power.upper, judge(power, order), fit.points)
    is_past_zero = errors.has_changed_sign and not accuracy.series.is_settled
    if fit.status == "fail" and is_past_zero and not accuracy.ends_at_floor:
        return replace(found, status="inconclusive")
    if fit.status != "inconclusive" or not accuracy.ends_at_floor:
        return found
    # The floor has cut the series short. That counts against the claim only if the last slope is
    # nearer to the order below.
    is_near = accuracy.series.slopes[-1] >= order - 2 * MARGIN
    return replace(found, status=None) if is_near else found


def _order_above_plateau(accuracy: Accuracy, order: float, are_steps_given: bool) -> _Order:
    """Judge the order. If a plateau may bend the last errors, judge the earlier ones instead."""
    found, last = _order(accuracy, order, are_steps_given), accuracy.errors.sizes[-1]
    # Small errors that have not settled on a rate may be meeting an irregular or growing error in
    # space, which extrapolation cannot find.
    is_small = last < CLEAR * HIGHEST_POSSIBLE_PLATEAU and not accuracy.series.is_settled
    is_open = found.status == "fail" and not (accuracy.is_random or accuracy.ends_at_floor)
    plateau = accuracy.bias or (last if is_small and is_open else 0.0)
    if found.status == "pass" or CLEAR * plateau <= max(accuracy.floor, min(accuracy.errors.sizes)):
        return found
    earlier = _order(replace(accuracy, given_floor=CLEAR * plateau), order, are_steps_given)
    if earlier.status == "fail" or plateau <= max(accuracy.floor, HIGHEST_PLATEAU):
        return earlier
    return replace(found, is_bent=True)


def _kind(accuracy: Accuracy, found: _Order, is_claimed: bool) -> Kind:
    errors, limit = accuracy.errors, accuracy.limit_status
    if not accuracy.is_random and errors.sizes[-1] > max(_BLOWN_UP, 2 * errors.sizes[0]):
        return "divergence"
    if limit == "wrong":
        return "wrong limit"
    if not (accuracy.is_random or accuracy.ends_at_floor) and errors.has_levelled_off:
        if errors.sizes[-1] <= HIGHEST_POSSIBLE_PLATEAU:
            return "plateau"
        if errors.is_growing and errors.sizes[-1] > errors.sizes[0]:
            return "divergence"
        return "wrong limit" if min(errors.sizes[-3:]) > accuracy.needed else "irregular"
    if found.is_bent and (is_claimed or not accuracy.is_random):
        return "plateau" if accuracy.bias <= HIGHEST_POSSIBLE_PLATEAU else "wrong limit"
    if is_claimed and found.status == "fail":
        return "lower order"
    if limit == "biased" or limit == "unresolved":
        return limit
    if found.status == "pass":
        return "order shown" if is_claimed else "converges"
    if accuracy.is_random and not (is_claimed and found.status):
        return "converges"
    return (
        "unsettled" if found.status and (is_claimed or not accuracy.ends_at_floor) else "at floor"
    )


def judge_quantity(
    name: str, accuracy: Accuracy, order: float | None, are_steps_given: bool
) -> Finding:
    """Judge the limit and the order of Y0 or Z0 on one feature."""
    found = _order_above_plateau(accuracy, order or _ANY_ORDER, are_steps_given)
    kind, errors = _kind(accuracy, found, order is not None), accuracy.errors
    return Finding(
        found.rate,
        found.lower,
        found.upper,
        quantity=name,
        status=_STATUS.get(kind, "inconclusive"),
        kind=kind,
        limit_error=errors.limit.size,
        limit_uncertainty=errors.limit.uncertainty,
        resolution=accuracy.resolution,
        needed_resolution=accuracy.needed,
        floor=accuracy.floor,
        seeds=errors.seeds,
        deviations=tuple(errors.deviations.tolist()),
        points=found.points,
        band=found.band,
    )
