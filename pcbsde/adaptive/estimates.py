"""Estimates of a run's error: in time, from the resolution, and from the artificial boundary.

Each compares runs, as Richardson extrapolation does. Each also has a lower limit from the
diagnostics, for errors that are common to all runs.
"""

from dataclasses import dataclass
from math import ceil, exp, sqrt

import numpy as np

from pcbsde.adaptive.runner import GridRunner
from pcbsde.adaptive.runs import Overflow, Run
from pcbsde.adaptive.state import Discretisation
from pcbsde.diagnostics import SpatialFeature, location_error
from pcbsde.errors import InputError
from pcbsde.grids import REGION_DEVIATIONS

_ROUND_OFF = 1e-13
# With a kink in Φ or in the driver, no order in time above the first of these is relied on. With a
# kink in the driver, the second is the highest order in space.
_ORDER_IN_TIME_AT_A_KINK, _ORDER_IN_SPACE_AT_A_KINK = 2, 3
# Richardson's estimate is exact only as h → 0. A promised tolerance gets the larger safety factor.
_SAFETY_AT_GIVEN_STEPS, _SAFETY_FOR_A_TOLERANCE = 1.2, 2
# The difference from a better grid understates the error by that grid's own error.
_SAFETY_IN_SPACE = 2
# Richardson's estimate divides by r − 1, where r = error(h) / error(h/2). If r cannot be measured
# or the runs do not converge monotonically, assume that r is at least this large (order 0.38).
MIN_ERROR_REDUCTION = 1.3
# With monotone convergence r may be this small, as it is for a driver that is singular at T.
_MIN_MONOTONE_REDUCTION = 1.05
# Points that the user fixed have no coarser grid, so they are compared with one this much finer.
_FINER_THAN_FIXED = 1.4
# A boundary error below this fraction of the goal is not measured again.
_NEGLIGIBLE_BOUNDARY = 1 / 30
# A driver in z moves information by |f_z|·√T standard deviations. This much can reach the boundary.
_NOTABLE_TRANSPORT = 0.5


@dataclass(frozen=True)
class ErrorEstimate:
    """The errors of Y0 from the time step, the grid's resolution and the artificial boundary."""

    time: float
    resolution: float = 0.0
    boundary: float = 0.0

    @property
    def space(self) -> float:
        """The error of the grid."""
        return self.resolution + self.boundary

    @property
    def total(self) -> float:
        """The sum of all three errors."""
        return self.time + self.space


def round_off(state: Discretisation, run: Run) -> float:
    """Return the round-off of the solution near x0, or of Φ if the solution is far smaller."""
    return _ROUND_OFF * max(float(np.abs(run.near_x0).max()), state.findings.terminal_size / 10)


def _subgrid_errors(runner: GridRunner, state: Discretisation, run: Run) -> tuple[float, float]:
    """Return the errors from variation of Φ that is finer than the last step, and than a cell."""
    equation = runner.equation
    may_be_nonlinear = any(equation.may_use("driver", name) for name in "yz")
    if not (state.domain.smoothness.has_subgrid_variation and may_be_nonlinear):
        return 0.0, 0.0
    sides = zip(run.engine.axes, state.domain.geometry.region.T, strict=True)
    cells = min(np.ptp(axis.index_of(side)) for axis, side in sides) / (2 * REGION_DEVIATIONS)
    step = float(run.result.times[-1] - run.result.times[-2])
    to_cross_a_cell = equation.horizon / float(cells) ** 2
    in_space = runner.subgrid_error(to_cross_a_cell) if to_cross_a_cell > step else 0.0
    return runner.subgrid_error(step), in_space


def _common_time_error(runner: GridRunner, state: Discretisation, run: Run) -> float:
    """Return the error in time that comparing runs cannot reveal."""
    longest = float(np.diff(run.result.times).max())
    from_jumps = sum(each.error(longest) for each in state.findings.state_discontinuities)
    return _subgrid_errors(runner, state, run)[0] + from_jumps


def _max_error_reduction(runner: GridRunner, state: Discretisation) -> float:
    """Return the largest factor by which halving the step is trusted to divide the error."""
    order, findings = runner.scheme.order, state.findings
    if not findings.is_smooth or findings.driver_has_kink:
        order = min(order, _ORDER_IN_TIME_AT_A_KINK)
    return 2.0 ** max(order, 1)


def _is_accidental_cancellation(
    runner: GridRunner, state: Discretisation, run: Run, change: float
) -> bool:
    """Return whether the `change` from N to 2N is far smaller than that from N/2 to N allows.

    Where two terms of the error have opposite signs, the error can be the same at N and at 2N.
    """
    if run.steps // 2 < runner.scheme.steps:
        return False
    try:
        before = run.distance(runner.run(state, run.steps // 2))
    except (Overflow, InputError):  # Too few steps can also stray to where f is not defined.
        return False
    return before > max(
        2 * 2.0 ** max(runner.scheme.order, 1) * change, 100 * round_off(state, run)
    )


def from_a_finer_run(runner: GridRunner, state: Discretisation, steps: int) -> float:
    """Estimate the error in time as r/(r − 1)·|Y_N − Y_2N|, with r from the scheme's order."""
    reduction, depth = _max_error_reduction(runner, state), runner.scheme.steps
    run = runner.run(state, steps)
    change = run.distance(runner.run(state, 2 * steps))
    finer = {ceil(state.findings.steps_for_cycles)}
    # Where starting values fill much of a subinterval, the error need not fall from N to 2N.
    counts = state.mesh.step_counts(steps)
    if len(counts) > 1 and min(counts) < 2 * depth:
        finer.add(steps * max(4, ceil(4 * depth / min(counts))))
    elif _is_accidental_cancellation(runner, state, run, change):
        finer.add(4 * steps)
    change = max([change, *(run.distance(runner.run(state, n)) for n in finer if n > 2 * steps)])
    richardson = _SAFETY_AT_GIVEN_STEPS * reduction / (reduction - 1) * change
    return max(richardson, _common_time_error(runner, state, run))


def _error_of_finer(change: float, reduction: float) -> float:
    """Return Richardson's estimate for the finer of two runs that differ by `change`."""
    return _SAFETY_FOR_A_TOLERANCE * change / (reduction - 1)


def least_estimate(runner: GridRunner, state: Discretisation, change: float) -> float:
    """Return the least that `from_coarser_runs` can give, after this `change` from N/2 to N."""
    return _error_of_finer(change, _max_error_reduction(runner, state))


def from_one_coarser_run(change: float) -> float:
    """Estimate the error in time without a third run, by assuming the slowest convergence."""
    return _error_of_finer(change, MIN_ERROR_REDUCTION)


def from_coarser_runs(runner: GridRunner, state: Discretisation, steps: int) -> float:
    """Return Richardson's estimate |Y_N − Y_N/2| / (r − 1), with r from N/4, N/2 and N."""
    fine, middle, coarse = (runner.run(state, steps // k) for k in (1, 2, 4))
    before = middle.distance(coarse)
    # A smaller difference than the order allows is an accidental cancellation.
    last = max(fine.distance(middle), before / _max_error_reduction(runner, state), 1e-300)
    is_monotone = (fine.y0 - middle.y0) * (middle.y0 - coarse.y0) > 0 and before > last
    reduction = max(before / last, _MIN_MONOTONE_REDUCTION if is_monotone else MIN_ERROR_REDUCTION)
    return max(_error_of_finer(last, reduction), _common_time_error(runner, state, fine))


def location_errors(
    runner: GridRunner, state: Discretisation, run: Run
) -> dict[SpatialFeature, float]:
    """Return the error from each jump or peak in x that the grid locates only to within a cell."""
    equation, is_averaged = runner.equation, bool(runner.quadrature_breakpoints(state))
    spread = float(max(np.ptp(run.near_x0), np.abs(run.result.z0).max() * sqrt(equation.horizon)))
    return {
        each: location_error(
            each, equation, state.domain.geometry, run.engine.axes[each.axis], spread
        )
        for each in state.findings.spatial_features.found
        if not (each.name == "driver" and each.is_stationary and is_averaged)
    }


def _least_error_at_a_kink(runner: GridRunner, state: Discretisation, coarser: Run) -> float:
    """Extrapolate the difference of two coarser grids at a low order.

    The error from a kink depends on its place in a cell, so two grids can agree by coincidence.
    """
    points = coarser.engine.axes[0].points
    ratio = state.points / points
    try:
        before = coarser.distance(runner.run(state, coarser.steps, round(points / ratio)))
    except Overflow:
        return 0.0
    return float(before / ratio**_ORDER_IN_SPACE_AT_A_KINK)


def _outside_error(runner: GridRunner, state: Discretisation) -> float:
    """Return the error from a terminal value that is constant on the domain, but not outside it."""
    deviations, variation = state.domain.deviations, state.domain.outside_variation
    if state.settings.domain is not None and variation:
        box, wanted = state.domain.geometry.box, runner.wider_domain(state).geometry.box
        deviations *= bool((box[0] <= wanted[0]).all() and (wanted[1] <= box[1]).all())
    return variation * exp(-(deviations**2) / 2)


def space_errors(
    runner: GridRunner, state: Discretisation, steps: int, goal: float, measured: float
) -> tuple[float, float, float]:
    """Estimate the grid's errors, by comparing with another resolution and with a wider domain.

    `measured` is the last effect of widening this domain, or infinity. The result is the error of
    the resolution, that of the boundary, and the new value of `measured`.
    """
    run = runner.run(state, steps)
    if state.level:
        coarser = runner.run(state, steps, state.resolutions[state.level - 1])
        resolution = run.distance(coarser)
        if resolution < goal and state.findings.driver_has_kink:
            resolution = max(resolution, _least_error_at_a_kink(runner, state, coarser))
    else:
        finer = runner.run(state, steps, round(_FINER_THAN_FIXED * state.points))
        resolution = _SAFETY_IN_SPACE * run.distance(finer)
    # A small boundary error stays small, unless a driver in z carries it further at each N.
    transport = run.derivatives.in_z * sqrt(runner.equation.horizon)
    may_matter = measured > _NEGLIGIBLE_BOUNDARY * goal or transport > _NOTABLE_TRANSPORT
    # While the resolution misses the goal by more than the boundary did, it alone decides.
    if may_matter and not resolution > max(goal, measured):
        measured = _SAFETY_IN_SPACE * run.distance(runner.run(state, steps, widened=True))
    resolution = max(resolution, _subgrid_errors(runner, state, run)[1])
    resolution += sum(location_errors(runner, state, run).values())
    return resolution, measured + _outside_error(runner, state), measured
