"""The loops that refine the steps, the points and the domain until the error is small enough."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from pcbsde.adaptive.defaults import EXPECTATION_FRACTION
from pcbsde.adaptive.estimates import (
    ErrorEstimate,
    from_a_finer_run,
    from_coarser_runs,
    from_one_coarser_run,
    least_estimate,
    round_off,
    space_errors,
)
from pcbsde.adaptive.recovery import Recovery
from pcbsde.adaptive.runner import GridRunner
from pcbsde.adaptive.runs import Overflow, Run
from pcbsde.adaptive.state import Discretisation
from pcbsde.adaptive.termination import (
    ABOVE_ROUND_OFF,
    Outcome,
    can_double,
    reachable,
    termination_reason,
)
from pcbsde.adaptive.timing import PILOT_SEARCHES, TOO_MANY_DISCONTINUITIES
from pcbsde.diagnostics import (
    breakpoints_along_solution,
    discontinuities_in_run,
    find_timing,
    run_meets_a_kink,
    samples_in_time,
)
from pcbsde.errors import SolveError
from pcbsde.scheme import growth_is_harmful
from pcbsde.time_mesh import MIN_STEP_FRACTION

# With given steps, the grid's error is pushed below this fraction of the scheme's.
_SPACE_FRACTION_OF_TIME = 1 / 30
# Runs that differ by this fraction of the solution are too wrong to say anything about the grid.
_FAR_APART = 1 / 10
# If stable runs with this many steps are still far apart, the grid is too coarse.
_AMPLE_STEPS = 128
# Two grids are good enough if they differ by less than this fraction of what halving h changes.
_SMALL_BESIDE_TIME = 1 / 4
# A refinement has worked if it cut the difference between two grids to this fraction.
_WORKED = 1 / 3
# A boundary error above this fraction of the goal is worth a wider domain.
_HARMFUL_BOUNDARY = 1 / 3
# No points are added for an error below this fraction of the goal or of the boundary's error.
_NEGLIGIBLE_RESOLUTION = 1 / 10


def _steps_help_more(resolution: float, before: float, added_points: bool, change: float) -> bool:
    """Return whether more steps should come next, and not more points.

    With a kink in the driver, the error in time also makes two grids differ. So their difference,
    `resolution`, does not say what to refine. The last refinement reduced it from `before`. If that
    worked, the same is done again, and otherwise the other.
    """
    if resolution < _SMALL_BESIDE_TIME * change:
        return True
    worked = resolution < _WORKED * before
    return not worked if added_points else worked


class Refinement:
    """Refines a discretisation. `state` is replaced by a finer or wider one as the loops go on."""

    def __init__(self, runner: GridRunner, state: Discretisation) -> None:
        self.runner, self.state = runner, state
        self.warnings: tuple[str, ...] = ()
        self._recovery = Recovery(runner)
        self._searched_resolutions: set[int] = set()
        self._samples_in_time = samples_in_time(runner.equation, None, is_one_run=False)
        self._searches_left = PILOT_SEARCHES
        # The domain that was last compared with a wider one, and the error that this showed.
        self._boundary = state.domain, np.inf

    @property
    def first_steps(self) -> int:
        """The least N for which a run of N/4 steps passes its start in every subinterval."""
        steps = 4 * max(4, self.runner.scheme.steps + 1)
        steps *= round(1 / MIN_STEP_FRACTION) if self.state.mesh.breakpoints else 1
        return max(steps, 4 * ceil(self.state.findings.steps_for_cycles / 4))

    def _examine_driver(self, run: Run) -> None:
        """Search for kinks and jumps of the driver along the solution, once for each resolution."""
        if self.state.points in self._searched_resolutions:
            return
        self._searched_resolutions.add(self.state.points)
        known, jumps = self.state.findings, tuple(discontinuities_in_run(run.engine, run.samples))
        has_kink = known.driver_has_kink or bool(jumps) or run_meets_a_kink(run.engine, run.samples)
        findings = replace(known, driver_has_kink=has_kink, state_discontinuities=jumps)
        self.state = replace(self.state, findings=findings)

    def _examine_time(self, steps: int) -> None:
        """Search for discontinuities in time at least as finely as a run with these steps."""
        if steps > self._samples_in_time:
            self._samples_in_time = steps
            timing = find_timing(self.runner.equation, steps)
            self.state = self.state.with_breakpoints(timing.breakpoints)
            self.warnings = () if timing.is_complete else (TOO_MANY_DISCONTINUITIES,)

    def _finds_breakpoints(self, run: Run) -> bool:
        """Search in time along the solution of `run`. Return whether the mesh was changed."""
        if not self._searches_left:
            return False
        equation, mesh = self.runner.equation, self.state.mesh
        samples = samples_in_time(equation, mesh.equal_steps, is_one_run=False)
        found = breakpoints_along_solution(equation, mesh, run.pilot, samples)
        self.state = self.state.with_breakpoints(found)
        has_changed = self.state.mesh != mesh
        self._searches_left = self._searches_left - 1 if has_changed else 0
        return has_changed

    def _space_errors(self, steps: int, goal: float) -> tuple[float, float]:
        domain, measured = self._boundary
        measured = measured if domain is self.state.domain else np.inf
        resolution, boundary, measured = space_errors(
            self.runner, self.state, steps, goal, measured
        )
        self._boundary = self.state.domain, measured
        return resolution, boundary

    def _refine_space(self, resolution: float, boundary: float, goal: float) -> bool:
        """Widen the domain or add points to meet `goal`. Return whether either was done."""
        state = self.state
        # On a coarse grid, the boundary's error comes from wide stencils that reach it.
        if boundary > max(_HARMFUL_BOUNDARY * goal, resolution) and state.can_widen:
            self.state = state.wider(self.runner.equation, self.runner.wider_domain(state))
            return True
        points_help = resolution > _NEGLIGIBLE_RESOLUTION * max(goal, boundary)
        if resolution + boundary > goal and points_help and not state.is_finest:
            self.state = state.finer()
            return True
        return False

    def at_steps(self, steps: int) -> Iterator[Outcome]:
        """Yield runs with these steps, until the grid's error is small beside the scheme's."""
        runner = self.runner
        while True:
            run = None
            try:
                run = runner.run(self.state, steps)
                if self._finds_breakpoints(run):
                    continue
                # Given steps are run in full, however long that takes. The budget is for the rest.
                runner.clock.may_stop = True
                yield Outcome(run, self.state, ErrorEstimate(np.inf))
                self._examine_driver(run)
                time = from_a_finer_run(runner, self.state, steps)
                wanted = max(_SPACE_FRACTION_OF_TIME * time, ABOVE_ROUND_OFF * self.state.tolerance)
                goal = reachable(wanted, self.state, run)
                resolution, boundary = self._space_errors(steps, goal)
            except Overflow as error:
                if better := self._recovery.better_grid(self.state, error):
                    self.state = better
                    continue
                if run is None:
                    raise self._recovery.explained(self.state, error) from None
                yield Outcome(run, self.state, ErrorEstimate(np.inf))
                return
            time += round_off(self.state, run)
            yield Outcome(run, self.state, ErrorEstimate(time, resolution, boundary))
            if not self._refine_space(resolution, boundary, goal):
                return

    def _settle_space(
        self, steps: int, tol: float, last: Outcome | None
    ) -> Generator[Outcome, None, Outcome | None]:
        """Refine the grid as far as these steps warrant. Return None if the steps are too few.

        On the way it yields what is known so far, in case the budget runs out.
        """
        runner, before, added_points = self.runner, last.error.resolution if last else 0.0, False
        while True:
            run = runner.run(self.state, steps)
            change = run.distance(runner.run(self.state, steps // 2))
            size = max(
                self.state.findings.terminal_size, np.abs(run.near_x0).max(), tol / _FAR_APART
            )
            # If the first steps cannot meet the tolerance, the grid is examined with the next.
            is_early = (
                steps == self.first_steps and least_estimate(runner, self.state, change) > tol
            )
            if (is_early or change > _FAR_APART * size) and can_double(self.state, 4 * steps):
                return None
            if self._finds_breakpoints(run):
                return None
            self._examine_driver(run)
            goal = reachable(tol, self.state, run)
            # All runs compute their expectations equally inexactly, so no comparison shows that.
            inexact = min(self.state.tolerance, EXPECTATION_FRACTION * tol)
            rounding = round_off(self.state, run) + inexact
            resolution, boundary = self._space_errors(steps // 2, goal)
            time = from_one_coarser_run(change) + rounding
            yield Outcome(run, self.state, ErrorEstimate(time, resolution, boundary))
            steps_first = (
                _steps_help_more(resolution, before, added_points, change)
                and resolution > boundary
                and can_double(self.state, steps)
            )
            # Half of the goal is left for the error in time.
            if steps_first or not self._refine_space(resolution, boundary, goal / 2):
                time = from_coarser_runs(runner, self.state, steps) + rounding
                return Outcome(run, self.state, ErrorEstimate(time, resolution, boundary))
            # After a wider domain there is nothing to compare with. Infinity lets points be next.
            before, added_points = resolution if resolution > boundary else np.inf, True

    def to_tolerance(self, tol: float) -> Iterator[Outcome]:
        """Yield ever better outcomes, until the estimate is below `tol` or refinement must stop."""
        steps, last, scheme = self.first_steps, None, self.runner.scheme
        while True:
            self._examine_time(steps)
            try:
                outcome = yield from self._settle_space(steps, tol, last)
            except Overflow as error:
                may_double = can_double(self.state, steps)
                self.state, steps = self._recovery.next_attempt(
                    self.state, error, steps, may_double
                )
                continue
            except SolveError as error:
                if last is None:
                    raise
                yield replace(last, termination_reason=str(error))
                return
            if outcome is not None:
                is_unstable = growth_is_harmful(scheme, outcome.run.derivatives, steps)
                if outcome.error.total <= tol and not (
                    is_unstable and can_double(self.state, steps)
                ):
                    yield outcome
                    return
                reason = termination_reason(self.runner, outcome, last, tol)
                yield replace(outcome, termination_reason=reason)
                if reason:
                    return
                last = outcome
            elif (
                steps >= _AMPLE_STEPS
                and not self.state.is_finest
                and not growth_is_harmful(scheme, self.runner.recent[-1].derivatives, steps // 2)
            ):
                self.state = self.state.finer()
            steps = max(2 * steps, self.first_steps)
