"""`solve` on the grid: it refines, and returns a Solution with its estimate and warnings."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pcbsde.adaptive.clock import Clock, OutOfTime
from pcbsde.adaptive.defaults import SMALLEST_ANSWER, default_scheme, default_tolerance
from pcbsde.adaptive.estimates import ErrorEstimate
from pcbsde.adaptive.recovery import Recovery
from pcbsde.adaptive.refine import Refinement
from pcbsde.adaptive.runner import GridRunner
from pcbsde.adaptive.runs import Overflow, Run
from pcbsde.adaptive.state import Discretisation, first_discretisation
from pcbsde.adaptive.termination import Outcome
from pcbsde.adaptive.timing import TimeStructure, restart_notes
from pcbsde.diagnostics import a_priori_size, seems_to_depend_on_z
from pcbsde.errors import Diverged, InputError, MissedTolerance, SolveError
from pcbsde.grids import Grid, GridFields
from pcbsde.problem import Equation
from pcbsde.scheme import Scheme, scheme_warnings, why_it_cannot_converge
from pcbsde.solution import Solution

# From this tolerance down, a fifth order repays its longer start and narrower Z limit.
_FIFTH_ORDER_FROM = 1e-7
# No digit is reliable above this relative error.
_MEANINGLESS = 0.2
# A relative error below this needs no warning.
_NEGLIGIBLE = 1e-8
# An unconfirmed value that exceeds the a priori bound by this factor comes from a diverged run.
_BLOWN_UP = 1e3


def better_of(best: Outcome | None, new: Outcome) -> Outcome:
    """Return the outcome with the smaller estimate, unless the new run contradicts the old."""
    if best is None or not best.error.total < new.error.total:
        return new
    return new if abs(new.run.y0 - best.run.y0) > 2 * best.error.total else best


class _GridSolve:
    """One call of `solve`. It keeps the best outcome in case of a timeout or an interrupt."""

    def __init__(
        self,
        equation: Equation,
        time: TimeStructure,
        scheme: Scheme | None,
        start: str,
        settings: Grid,
    ) -> None:
        self._equation, self._time, self._given_scheme = equation, time, scheme
        self._start, self._settings = start, settings
        self._clock = Clock(float(settings.budget), settings.progress)
        self._goal: float | None = None
        self._best: Outcome | None = None
        self._refinement: Refinement | None = None

    def prepare(self, goal: float | None, steps: int | None = None) -> Refinement:
        """Begin a refinement toward the tolerance `goal`, or else at these steps."""
        equation, order = self._equation, 5 if goal and goal <= _FIFTH_ORDER_FROM else 4
        scheme = self._given_scheme or default_scheme(equation, order, steps)
        # An earlier refinement may have found further breakpoints.
        mesh = self._refinement.state.mesh if self._refinement else self._time.mesh
        time = replace(self._time, mesh=replace(mesh, equal_steps=steps))
        state = first_discretisation(equation, time, self._settings, goal)
        # With given steps, Z must be the scheme's own. A tolerance asks only that it be accurate.
        computes_z = not goal or seems_to_depend_on_z(equation, state.findings.comparison_points)
        runner = GridRunner(equation, scheme, self._start, self._clock, computes_z=computes_z)
        self._goal, self._refinement = goal, Refinement(runner, state)
        self._clock.may_stop |= steps is None
        return self._refinement

    def follow(self, outcomes: Iterable[Outcome]) -> Outcome:
        """Return the last of the outcomes."""
        for outcome in outcomes:
            self._best = better_of(self._best, outcome)
        return outcome

    def _default_tolerance(self, state: Discretisation, run: Run | None) -> float:
        found, near_x0 = state.findings, run.near_x0 if run else None
        return default_tolerance(
            self._equation.dimension, found.is_smooth, found.terminal_size, near_x0
        )

    def _tolerance_from_a_pilot_run(self, refinement: Refinement) -> float:
        try:
            pilot = refinement.runner.run(refinement.state, refinement.first_steps // 2)
        except SolveError:
            pilot = None
        largest = 1e-5 * max(refinement.state.findings.terminal_size, 1)
        return min(self._default_tolerance(refinement.state, pilot), largest)

    def to_tolerance(self, tol: float | None) -> Outcome:
        """Refine to `tol`, or to the default tolerance."""
        refinement = self.prepare(tol or 1e-5)
        if reason := why_it_cannot_converge(refinement.runner.scheme):
            raise SolveError(f"No tolerance can be met. {reason}")
        goal = tol or self._tolerance_from_a_pilot_run(refinement)
        while True:
            if goal != self._goal:
                refinement = self.prepare(goal)
            outcome = self.follow(refinement.to_tolerance(goal))
            if tol:
                return outcome
            # The pilot run may be far off, so the default is computed again from the answer.
            goal = self._default_tolerance(refinement.state, outcome.run)
            if (is_met := outcome.error.total <= goal) or outcome.termination_reason:
                self._goal = goal
                return replace(outcome, termination_reason="") if is_met else outcome

    def stopped(self, why: str) -> Outcome | None:
        """Return the best outcome so far, if any run has finished."""
        best, refinement = self._best, self._refinement
        if best is None and refinement and refinement.runner.recent:
            best = Outcome(refinement.runner.recent[-1], refinement.state, ErrorEstimate(np.inf))
        return best and replace(best, termination_reason=why)

    def refuse_if_diverged(self, outcome: Outcome) -> None:
        """Raise `Diverged` for a run that has blown up without reaching an overflow."""
        assert self._refinement, "prepare comes first"
        run, error = outcome.run, outcome.error.total
        size = float(np.abs(run.near_x0).max())
        causes = scheme_warnings(self._refinement.runner.scheme, run.derivatives, run.steps)
        # An unstable scheme may be the object of study, so its measured growth is only warned of.
        if error <= _MEANINGLESS * size or (causes and np.isfinite(error)):
            return
        bound = a_priori_size(self._equation, run.engine.x, run.result.times)
        if size > _BLOWN_UP * bound > 0:
            remedy = " ".join(causes) or "Use more steps, or a tolerance."
            raise Diverged(
                f"With N = {run.steps}, the run diverged: it gave |Y| = {size:.3g} near x0, where "
                f"the terminal value and the driver suggest at most {bound:.3g}. {remedy}"
            )

    def single_run(
        self, state: Discretisation, steps: int, keep_levels: bool, points: int = 0
    ) -> Run:
        """Make one run, whatever the budget."""
        assert self._refinement, "prepare comes first"
        self._clock.budget, runner = np.inf, self._refinement.runner
        try:
            return runner.fresh_run(state, steps, points, keep_levels=keep_levels)
        except Overflow as error:
            raise Recovery(runner).explained(state, error) from None

    def solution(self, run: Run, outcome: Outcome | None = None) -> Solution:
        """Return the run as a Solution, with the estimate of `outcome` if there is one."""
        assert self._refinement, "prepare comes first"
        scheme, result, engine = self._refinement.runner.scheme, run.result, run.engine
        mesh = engine.generator.mesh
        times, indices = mesh.reported_levels(result.times)
        steps = len(times) - 1
        levels = {i: result.levels[k] for i, k in enumerate(indices) if k in result.levels}
        plain = Solution(
            y0=run.y0,
            z0=result.z0,
            steps=steps,
            horizon=self._equation.horizon,
            scheme=scheme,
            # The error of a step is the sum over its substeps.
            local_errors=np.add.reduceat(result.local_errors, indices),
            evaluations=self._equation.evaluations,
            settings={
                "engine": "grid",
                "domain": engine.domain.box.T.tolist(),
                "points": engine.axes[0].points,
            },
            warnings=(
                *self._refinement.warnings,
                *scheme_warnings(scheme, run.derivatives, run.steps),
            ),
            notes=restart_notes(mesh),
            _times=times,
            _fields=GridFields(engine, levels, steps),
        )
        if outcome is None:
            return plain
        return replace(
            plain,
            error_estimate=outcome.error.total,
            time_error=outcome.error.time,
            space_error=outcome.error.space,
            settings={**plain.settings, "tol": self._goal},
            warnings=(*plain.warnings, *_accuracy_warnings(outcome, self._goal)),
        )


def solve_on_grid(
    equation: Equation,
    time: TimeStructure,
    scheme: Scheme | None,
    steps: int | None,
    tol: float | None,
    start: str,
    grid: Grid,
    keep_levels: bool,
) -> Solution:
    """Solve with `steps` steps, to the tolerance `tol`, or to a default tolerance."""
    if not grid.check and steps is None:
        raise InputError("Grid(check=False) cannot refine to a tolerance. Give steps.")
    work = _GridSolve(equation, time, scheme, start, grid)
    if steps and not grid.check:
        return work.solution(work.single_run(work.prepare(None, steps).state, steps, keep_levels))
    try:
        outcome = (
            work.follow(work.prepare(None, steps).at_steps(steps))
            if steps
            else work.to_tolerance(tol)
        )
    except OutOfTime:
        why = f"refinement has used its budget of {grid.budget:g} s."
        remedy = f"Give a larger budget{'' if steps else ' or tolerance'}."
        if (stopped := work.stopped(why)) is None:
            raise SolveError(f"No run has given a value, and {why} {remedy}") from None
        outcome = replace(stopped, termination_reason=f"{why} {stopped.main_cause} {remedy}")
    except KeyboardInterrupt as interrupt:
        if stopped := work.stopped("refinement was interrupted."):
            # The interrupt is passed on, so that Ctrl-C still stops a loop of solves.
            interrupt.args = (work.solution(stopped.run, stopped),)
        raise
    work.refuse_if_diverged(outcome)
    run = outcome.run
    if keep_levels:
        run = work.single_run(outcome.state, run.steps, keep_levels, run.engine.axes[0].points)
    solution = work.solution(run, outcome)
    if outcome.termination_reason and tol:
        message = f"{solution.warnings[-1]} The best value is Y0 = {solution.y0:.15g}."
        raise MissedTolerance(message, solution)
    return solution


def _accuracy_warnings(outcome: Outcome, goal: float | None) -> list[str]:
    error, size = outcome.error, outcome.state.findings.terminal_size
    if outcome.termination_reason:
        missed = "confirmed" if goal and error.total <= goal else "met"
        opening = f"The tolerance {goal:.1e} was not {missed}: the" if goal else "The"
        return [f"{opening} estimated error is {error.total:.1e}, and {outcome.termination_reason}"]
    if goal:
        return []
    answer = max(np.abs(outcome.run.near_x0).max(), SMALLEST_ANSWER * size, 1e-9)
    if not error.total <= _MEANINGLESS * answer:
        return [
            f"The estimated error, {error.total:.1e}, is of the size of the solution, "
            "so the result means little. Use more steps, or a tolerance."
        ]
    if error.space > max(error.time, _NEGLIGIBLE * (size or 1)):
        remedy = "a wider domain" if error.boundary > error.resolution else "more points"
        return [
            f"The grid's error, {error.space:.1e}, is above the scheme's, "
            f"so more steps will not help. Give {remedy}."
        ]
    return []
