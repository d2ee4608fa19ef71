"""Estimating the global error by comparing runs, and refining until it is small enough."""

from dataclasses import dataclass, replace

import numpy as np

from pcbsde.advice import growth_is_harmful
from pcbsde.equation import Diverged
from pcbsde.errors import SolveError
from pcbsde.grids import Grids
from pcbsde.runs import Run
from pcbsde.scheme import Scheme

_MOST_STEPS, _MOST_STEPS_TIMES_POINTS = 32_768, 4_000_000
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Outcome:
    """A run, its estimated errors, and what kept it from the tolerance if anything did."""

    run: Run
    time: float
    resolution: float
    edge: float
    obstacle: str = ""

    @property
    def space(self) -> float:
        return self.resolution + self.edge


def _best_ratio(grids: Grids, scheme: Scheme) -> float:
    """The most by which halving the step can be trusted to divide the error."""
    return 2.0 ** max(min(scheme.order, 2) if grids.is_rough else scheme.order, 1)


def _floor(grids: Grids, run: Run) -> float:
    return _ROUND_OFF * max(float(np.abs(run.near_x0).max()), grids.size / 10)


def _unseen(grids: Grids, run: Run) -> float:
    """What runs can agree on and still get wrong: round-off, and where in a step a jump falls."""
    return _floor(grids, run) + grids.jump_in_time * grids.equation.horizon / run.steps


def at_steps(grids: Grids, scheme: Scheme, steps: int) -> Outcome:
    """The run with these steps, on a grid whose error is small beside the scheme's."""
    ratio = _best_ratio(grids, scheme)
    while True:
        run = grids.run(scheme, steps)
        try:
            time = 1.2 * ratio / (ratio - 1) * run.distance(grids.run(scheme, 2 * steps))
        except Diverged:
            return Outcome(run, np.inf, 0, 0)
        goal = max(time / 30, 10 * _floor(grids, run), 10 * grids.tolerance)
        resolution, edge = grids.space_errors(scheme, steps, goal)
        if not grids.refine(resolution, edge, goal):
            return Outcome(run, time + _unseen(grids, run), resolution, edge)


def _time_error(grids: Grids, scheme: Scheme, steps: int) -> float:
    fine, middle, coarse = (grids.run(scheme, steps // k) for k in (1, 2, 4))
    before = middle.distance(coarse)
    # A difference smaller than the order allows is luck, so it is not believed.
    last = max(fine.distance(middle), before / _best_ratio(grids, scheme), 1e-300)
    return 2 * last / (max(before / last, 1.3) - 1) + _unseen(grids, fine)


def _can_double(grids: Grids, steps: int) -> bool:
    most = _MOST_STEPS_TIMES_POINTS / grids.points**grids.equation.dimension
    return bool(2 * steps <= min(most, _MOST_STEPS))


def _settle_space(
    grids: Grids, scheme: Scheme, steps: int, tol: float, last: Outcome | None
) -> Outcome | None:
    """Refine the grid as far as these steps warrant. None if the runs are too far apart.

    Through a driver's kink, the error in time makes the grids differ too. So whichever of more
    points and more steps last cut that difference to a third goes on, and else the other.
    """
    before, was_refined = last.resolution if last else 0.0, False
    while True:
        run = grids.run(scheme, steps)
        change = run.distance(grids.run(scheme, steps // 2))
        size = max(grids.size, np.abs(run.near_x0).max(), 10 * tol)
        if change > size / 10 and _can_double(grids, 4 * steps):
            return None
        goal = max(tol, 10 * _floor(grids, run))
        resolution, edge = grids.space_errors(scheme, steps // 2, goal)
        steps_help_more = resolution < change / 4 or (resolution < before / 3) != was_refined
        steps_first = steps_help_more and resolution > edge and _can_double(grids, steps)
        if steps_first or not grids.refine(resolution, edge, goal / 2):
            return Outcome(run, _time_error(grids, scheme, steps), resolution, edge)
        before, was_refined = resolution if resolution > edge else np.inf, True


def _obstacle(grids: Grids, outcome: Outcome, last: Outcome | None, tol: float) -> str:
    goal = max(tol, 10 * _floor(grids, outcome.run))
    if tol < outcome.time + outcome.space <= goal:
        return "the tolerance is at the level of round-off. Ask for a larger one."
    can_double = _can_double(grids, outcome.run.steps)
    at_limit = grids.is_finest or (outcome.edge >= goal and not grids.can_widen)
    is_flat = last is not None and 1.3 * outcome.space > max(last.space, 5 * outcome.time)
    space_is_stuck = at_limit and is_flat if can_double else outcome.space > outcome.time
    if outcome.space > goal and space_is_stuck:
        if outcome.edge > outcome.resolution:
            return "the domain's edge reaches x0. Give a wider domain."
        return (
            f"{grids.points} points on an axis do not resolve the solution, which may be rough "
            "or have fine detail. Give more points or a narrower domain, or a larger tolerance."
        )
    if not can_double:
        return (
            f"refinement stops at {outcome.run.steps} steps on this grid. Use a scheme of higher "
            "order or a larger tolerance, or give the steps."
        )
    return ""


def to_tolerance(grids: Grids, scheme: Scheme, tol: float) -> Outcome:
    """Refine until the estimate is below `tol`, or say what stands in the way."""
    horizon, last, survived = grids.equation.horizon, None, [0.0, 0.0]
    steps = 512 if grids.jump_in_time else 2 * max(4, scheme.steps + 1)
    while True:
        steps *= 2
        try:
            outcome = _settle_space(grids, scheme, steps, tol, last)
        except Diverged as error:
            # A stiff driver's overflow moves with the step, and a true blow-up stays put.
            survived.append(horizon - error.t)
            if not _can_double(grids, steps) or max(survived[-3:]) < 1.1 * min(survived[-3:]):
                raise
            continue
        except SolveError as error:
            if last is None:
                raise
            return replace(last, obstacle=str(error))
        if outcome is None:
            continue
        is_risky = growth_is_harmful(scheme, outcome.run.slope_in_z, horizon, steps)
        if outcome.time + outcome.space <= tol and not (is_risky and _can_double(grids, steps)):
            return outcome
        if obstacle := _obstacle(grids, outcome, last, tol):
            return replace(outcome, obstacle=obstacle)
        last = outcome
