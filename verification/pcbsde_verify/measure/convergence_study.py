"""A convergence study: the errors of Y and Z on one problem as the number of steps N grows.

N follows a refinement sequence until the observed order settles or the errors reach the error
floor, which `fits.floor` defines. Here the floor is estimated from a run on a comparison grid.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pcbsde import Scheme
from pcbsde_verify.fits.series import Point, Series, refinement_sequence
from pcbsde_verify.measure.testbed import UNSCALED, DriverScaling, SampledSolution, Testbed

FIRST_STEPS = 12
MOST_STEPS = {1: 1024, 2: 192}  # by dimension
# The error floor is this many times the difference between the main and the comparison grid.
FLOOR_FACTOR = 40
_ROUND_OFF = 1e-14
# The error floor rises slowly with N, so it is measured again only when an error comes within this
# factor of it.
_NEAR_THE_FLOOR = 300
# Round-off has been amplified if an error is this many times the smallest error so far, and is also
# above this fraction of the solution.
_REGROWTH, _ABOVE_ROUND_OFF = 10, 1e-7
# With a scaled driver, the study stops after this many consecutive errors above this size.
_DIVERGED_RUNS, _DIVERGED_ERROR = 3, 1e3


@dataclass(frozen=True)
class ConvergenceStudy:
    """The errors of Y and Z, with the driver scaling and wave-speed factor that were used."""

    y: Series
    z: Series
    scaling: DriverScaling = UNSCALED
    speed_factor: float = 1


def step_counts_for(scheme: Scheme, testbed: Testbed, first: int = FIRST_STEPS) -> list[int]:
    """Return the refinement sequence for a scheme and a problem, from `first` steps on.

    Errors are measured on t ≤ T/2, so every N is large enough that no starting value lies there.
    """
    most = MOST_STEPS[testbed.problem.dimension]
    # Without a known solution, the error at N needs a second run with 2N steps.
    return list(
        refinement_sequence(
            max(first, 2 * scheme.steps), most if testbed.problem.solution else most // 2
        )
    )


def _round_off(scheme: Scheme) -> float:
    """Estimate the relative round-off error of a run.

    Large weights α that nearly cancel are rounded alike on every grid, so the comparison grid does
    not reveal that error.
    """
    moments = [j * float(alpha) for j, alpha in enumerate(scheme.tableau.recurrence.alpha, 1)]
    cancellation = sum(map(abs, moments)) / abs(sum(moments)) if sum(moments) else 1
    return max(_ROUND_OFF, 1e-15 * min(cancellation, 1e5))


def _is_blown_up(series: Series, error: float, floor: float, size: float) -> bool:
    """Return whether the scheme has amplified round-off.

    Amplified round-off also makes the two grids differ, and must not be taken for an error floor.
    """
    least = min((point.error for point in series.points), default=np.inf)
    return error > max(_REGROWTH * least, _ABOVE_ROUND_OFF * size) or floor > size > 0


def run_study(
    scheme: Scheme, testbed: Testbed, step_counts: list[int], scaling: DriverScaling | None = None
) -> ConvergenceStudy:
    """Increase N until each of Y and Z has a settled rate or has reached the error floor.

    The study also ends when `step_counts` is exhausted. Repeated divergence ends it only if a
    `scaling` is given, because an unscaled problem may be stiff at small N and converge later.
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
