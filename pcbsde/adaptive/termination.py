"""The result of one round of refinement, and the reasons to stop short of a tolerance."""

from dataclasses import dataclass

import numpy as np

from pcbsde.adaptive.estimates import MIN_ERROR_REDUCTION, ErrorEstimate, location_errors, round_off
from pcbsde.adaptive.runner import GridRunner
from pcbsde.adaptive.runs import Run
from pcbsde.adaptive.state import Discretisation

# Refinement stops where one run alone would take most of the default budget.
_MOST_STEPS, _MOST_STEPS_TIMES_POINTS = 32_768, 10_000_000
# No goal is set within this factor of round-off, where differences between runs are noise.
ABOVE_ROUND_OFF = 10
# More steps are no use once the grid's error is this many times the scheme's.
_SPACE_DOMINATES = 5


@dataclass(frozen=True)
class Outcome:
    """A run, the discretisation on which it was made, and its estimated error.

    `termination_reason` says why refinement stopped there, if the goal was not reached.
    """

    run: Run
    state: Discretisation
    error: ErrorEstimate
    termination_reason: str = ""

    @property
    def main_cause(self) -> str:
        """A sentence on the largest part of the error."""
        error = self.error
        if not np.isfinite(error.total):
            return "The runs do not yet agree well enough for an estimate."
        if error.time > error.space:
            return "Most of the error is from the time step."
        if error.boundary > error.resolution:
            return "Most of the error is from the domain's boundary."
        points = self.run.engine.axes[0].points
        return (
            f"Most of the error is in space: {points} points "
            "do not resolve a front or an oscillation."
        )


def reachable(goal: float, state: Discretisation, run: Run) -> float:
    """Return the goal, or the least error that round-off allows if that is larger."""
    return max(goal, ABOVE_ROUND_OFF * round_off(state, run))


def can_double(state: Discretisation, steps: int) -> bool:
    """Return whether a run with twice these steps is affordable on this grid."""
    most = _MOST_STEPS_TIMES_POINTS / state.points ** len(state.domain.geometry.transformations)
    return bool(2 * steps <= min(most, _MOST_STEPS))


def _space_has_stalled(outcome: Outcome, last: Outcome | None, goal: float) -> bool:
    """Return whether the grid's error is what remains, and no refinement will lower it."""
    state, error = outcome.state, outcome.error
    if not can_double(state, outcome.run.steps):
        return error.space > error.time
    is_at_limit = state.is_finest or (error.boundary >= goal and not state.can_widen)
    if last is None or not is_at_limit:
        return False
    return MIN_ERROR_REDUCTION * error.space > max(last.error.space, _SPACE_DOMINATES * error.time)


def _why_space_has_stalled(runner: GridRunner, outcome: Outcome) -> str:
    if outcome.error.boundary > outcome.error.resolution:
        return "the error at the domain's boundary reaches x0. Give a wider domain."
    errors = location_errors(runner, outcome.state, outcome.run)
    if not sum(errors.values()) > outcome.error.resolution / 2:
        return (
            f"{outcome.state.points} points on an axis do not resolve the solution, "
            "which may have kinks or vary rapidly. "
            "Give more points or a narrower domain, or a larger tolerance."
        )
    worst = max(errors, key=errors.__getitem__)
    x = "x" if runner.equation.dimension == 1 else f"x{worst.axis + 1}"
    if worst.begin < worst.end:
        return (
            f"the {worst.name} has a pulse near {x} = {(worst.begin + worst.end) / 2:.4g} "
            "that is too narrow for the grid. Widen it, or ask for a larger tolerance."
        )
    return (
        f"the {worst.name} jumps near {x} = {worst.begin:.6g}, "
        "which the grid can place only to within a cell. "
        "Smooth the jump, ask for a larger tolerance, or use the Monte Carlo engine."
    )


def termination_reason(
    runner: GridRunner, outcome: Outcome, last: Outcome | None, tol: float
) -> str:
    """Return why refinement should stop short of the tolerance, or "" if it should go on."""
    goal = reachable(tol, outcome.state, outcome.run)
    if tol < outcome.error.total <= goal:
        return "the tolerance is at the level of round-off. Ask for a larger one."
    if outcome.error.space > goal and _space_has_stalled(outcome, last, goal):
        return _why_space_has_stalled(runner, outcome)
    if not can_double(outcome.state, outcome.run.steps):
        return (
            f"refinement stops at {outcome.run.steps} steps on this grid. "
            "Use a scheme of higher order or a larger tolerance, or give the steps."
        )
    return ""
