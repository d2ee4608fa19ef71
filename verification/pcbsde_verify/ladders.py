"""Climbing a ladder of N on one problem, inside the scheme's step restrictions."""

from dataclasses import dataclass
from functools import cache
from math import sqrt

import numpy as np

from pcbsde import Scheme
from pcbsde.arrays import Array
from pcbsde.growth import log_growth_in_y, log_growth_in_z
from pcbsde_verify.series import WINDOW, Point, Series, ladder
from pcbsde_verify.testbed import Testbed, Track

FIRST_STEPS = 12
MOST_STEPS = {1: 1024, 2: 192}
# An error counts while it is this many times the difference that another grid makes.
FLOOR_FACTOR = 40
_ROUND_OFF = 1e-14
_SCALES = 2.0 ** -np.arange(21)


@dataclass(frozen=True)
class Climb:
    y: Series
    z: Series
    y_scale: float
    z_scale: float


def _scale_in_z(scheme: Scheme, bed: Testbed, steps: int) -> float:
    c = bed.slopes[1] * sqrt(bed.equation.horizon / steps)
    if scheme.z_limit != 0:
        # An unstable scheme has no limit; a weak z term leaves its own growth to be seen.
        return min(1.0, 0.9 * (scheme.z_limit or 0.1) / c) if c else 1.0
    # With a root on the circle some mode grows at any c. Keep its growth over the run below e.
    return float(next((s for s in _SCALES if steps * log_growth_in_z(scheme, s * c) <= 1), 0))


def _scale_in_y(scheme: Scheme, bed: Testbed, rungs: Array) -> float:
    """The largest scale at which no spurious root outgrows the equation's own solutions by e."""
    if not scheme.zero_stable or not scheme.order:
        return 1.0
    for scale in _SCALES:
        reach, both = scale * bed.slopes[0] * bed.equation.horizon, np.append(rungs, -rungs)
        if (np.abs(both) * log_growth_in_y(scheme, reach / both)).max() <= reach + 1:
            break
    return float(scale)


def first_rung_inside_z_limit(scheme: Scheme, bed: Testbed) -> int | None:
    """Where the problem can be run as it stands, with room left for a fit."""
    rungs = _rungs(scheme, bed, FIRST_STEPS)
    return next((n for n in rungs[: 1 - WINDOW] if _scale_in_z(scheme, bed, n) == 1), None)


def _rungs(scheme: Scheme, bed: Testbed, first: int) -> list[int]:
    most = MOST_STEPS[bed.problem.dimension]
    return list(ladder(max(first, 2 * scheme.steps), most if bed.problem.solution else most // 2))


def climb(scheme: Scheme, bed: Testbed, first: int | None = None) -> Climb:
    """Climb until both rates have settled or reached the floor, or the budget ends.

    With `first`, the ladder starts there on the problem as it stands. Without, the driver is
    softened until the first rung lies inside the scheme's limits.
    """
    rungs = _rungs(scheme, bed, first or FIRST_STEPS)
    scales = (1.0, 1.0)
    if first is None:
        scales = _scale_in_y(scheme, bed, np.array(rungs)), _scale_in_z(scheme, bed, rungs[0])
    equation = bed.softened(*scales)

    @cache
    def run(steps: int, twin: bool = False) -> Track:
        return bed.track(equation, scheme, steps, twin=twin)

    def errors_at(steps: int) -> Array:
        track = run(steps)
        return bed.distance(track, bed.exact(track) if bed.problem.solution else run(2 * steps))

    series, noise, runaways = [Series(), Series()], np.full(2, np.inf), 0
    for steps in rungs:
        track, errors = run(steps), errors_at(steps)
        size = np.nan_to_num(bed.distance(track, None)).max()
        # The floor rises only slowly with N, so it is measured again only when it comes near.
        if track and not (errors > 300 * FLOOR_FACTOR * noise).all():
            noise = np.maximum(bed.distance(track, run(steps, twin=True)), _ROUND_OFF * size)
        floors = np.minimum(FLOOR_FACTOR * noise, bed.highest_floor * (size or 1))
        for k, (error, floor) in enumerate(zip(errors.tolist(), floors.tolist(), strict=True)):
            least = min((point.error for point in series[k].points), default=np.inf)
            # Round-off that a scheme has blown up is the scheme's doing, and no floor.
            has_grown = error > max(10 * least, 1e-7 * size) or floor > size > 0
            if not series[k].reached_floor:
                series[k] = series[k].plus(Point(steps, error, 0.0 if has_grown else floor))
        runaways = 0 if errors.max() < 1e3 else runaways + 1
        if all(each.is_finished for each in series) or (first is None and runaways == 3):
            break
    for k in range(2):
        for steps in series[k].rungs_between:
            series[k] = series[k].plus(Point(steps, float(errors_at(steps)[k])))
    return Climb(series[0], series[1], *scales)
