"""The errors of Y and Z on one problem, along a ladder of N that grows until they show a rate."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pcbsde import Scheme
from pcbsde_verify.fits.series import Point, Series, refinement_sequence
from pcbsde_verify.measure.testbed import UNSCALED, DriverScaling, SampledSolution, Testbed

FIRST_STEPS = 12
MOST_STEPS = {1: 1024, 2: 192}  # by dimension
# An error counts while it is this many times the difference that another grid makes.
FLOOR_FACTOR = 40
_ROUND_OFF = 1e-14
# The floor rises only slowly with N, so it is measured again only when errors come this near.
_NEAR_THE_FLOOR = 300
# An error has left the floor if it is this many times the least so far, and above any rounding.
_REGROWTH, _ABOVE_ROUND_OFF = 10, 1e-7
# On a softened problem, this many errors in a row above this size will not come down again.
_DIVERGED_RUNS, _DIVERGED_ERROR = 3, 1e3


@dataclass(frozen=True)
class ConvergenceStudy:
    y: Series
    z: Series
    scaling: DriverScaling = UNSCALED
    speed_factor: float = 1


def step_counts_for(scheme: Scheme, testbed: Testbed, first: int = FIRST_STEPS) -> list[int]:
    """From an N at which no starting value lies in t ≤ T/2, where errors are measured."""
    most = MOST_STEPS[testbed.problem.dimension]
    # Without a solution, each rung needs a run with twice its steps.
    return list(
        refinement_sequence(
            max(first, 2 * scheme.steps), most if testbed.problem.solution else most // 2
        )
    )


def _round_off(scheme: Scheme) -> float:
    """Large α that nearly cancel are rounded alike on every grid, so no twin shows their error."""
    moments = [j * float(alpha) for j, alpha in enumerate(scheme.corrector.alpha, 1)]
    cancellation = sum(map(abs, moments)) / abs(sum(moments)) if sum(moments) else 1
    return max(_ROUND_OFF, 1e-15 * min(cancellation, 1e5))


def _is_blown_up(series: Series, error: float, floor: float, size: float) -> bool:
    """Round-off that a scheme has amplified makes grids differ too, and is no floor."""
    least = min((point.error for point in series.points), default=np.inf)
    return error > max(_REGROWTH * least, _ABOVE_ROUND_OFF * size) or floor > size > 0


def run_study(
    scheme: Scheme, testbed: Testbed, step_counts: list[int], scaling: DriverScaling | None = None
) -> ConvergenceStudy:
    """Climb until both rates have settled or reached the floor, or the rungs end.

    A problem that is not softened may be stiff at first, so there runaway errors stop nothing.
    """
    equation = testbed.with_scaled_driver(scaling or UNSCALED)

    @cache
    def run(steps: int, on_comparison_grid: bool = False) -> SampledSolution:
        return testbed.run(equation, scheme, steps, on_comparison_grid=on_comparison_grid)

    def errors_at(steps: int) -> list[float]:
        sampled = run(steps)
        reference = testbed.exact(sampled) if testbed.problem.solution else run(2 * steps)
        return list(testbed.distance(sampled, reference).tolist())

    series, noise, diverged_runs = [Series(), Series()], np.full(2, np.inf), 0
    for steps in step_counts:
        sampled, errors = run(steps), errors_at(steps)
        size = np.nan_to_num(testbed.distance(sampled, None)).max()
        if sampled and not (errors > _NEAR_THE_FLOOR * FLOOR_FACTOR * noise).all():
            noise = np.maximum(
                testbed.distance(sampled, run(steps, on_comparison_grid=True)),
                _round_off(scheme) * size,
            )
        floors = np.minimum(FLOOR_FACTOR * noise, testbed.highest_floor * (size or 1))
        for k, (error, floor) in enumerate(zip(errors, floors.tolist(), strict=True)):
            if not series[k].reached_floor:
                floor = 0.0 if _is_blown_up(series[k], error, floor, size) else floor
                series[k] = series[k].plus(Point(steps, error, floor))
        diverged_runs = 0 if np.max(errors) < _DIVERGED_ERROR else diverged_runs + 1
        if all(each.is_finished for each in series) or (
            scaling and diverged_runs == _DIVERGED_RUNS
        ):
            break
    for k in range(2):
        for steps in series[k].intermediate_step_counts:
            series[k] = series[k].plus(Point(steps, errors_at(steps)[k]))
    return ConvergenceStudy(series[0], series[1], scaling or UNSCALED)
