"""Choosing the grid and the steps, and estimating the global error, by comparing runs."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import log, sqrt

import numpy as np

from pcbsde import limits
from pcbsde.advice import growth_is_harmful
from pcbsde.arrays import Array
from pcbsde.engines.axis import FEWEST_POINTS
from pcbsde.engines.domain import Domain, choose_domain, given_domain
from pcbsde.engines.grid import GridEngine
from pcbsde.engines.rough import find_roughness
from pcbsde.equation import Diverged, Equation
from pcbsde.errors import InputError, SolveError, quoted, whole_number
from pcbsde.problem import finite_numbers
from pcbsde.runs import Run, run_on_grid
from pcbsde.scheme import Scheme

# By dimension: the points on each axis that refinement passes through.
RESOLUTIONS = {
    1: (33, 49, 73, 109, 163, 244, 366, 549, 823),
    2: (25, 33, 43, 56, 73, 95, 124),
}
_MOST_STEPS, _MOST_STEPS_TIMES_POINTS = 32_768, 4_000_000
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Grid:
    """The deterministic engine. What is left at None is chosen from the problem.

    `domain` is (low, high), or one such pair for each dimension; `points` is the number on each
    axis. `check=False` makes a single run, with no refinement and no error estimate.
    """

    domain: tuple[float, float] | tuple[tuple[float, float], ...] | None = None
    points: int | None = None
    check: bool = True

    def box(self, x0: Array) -> Array | None:
        if self.domain is None:
            return None
        sides = finite_numbers("domain", self.domain)
        if sides.shape in ((2,), (1, 2), (len(x0), 2)):
            box = np.broadcast_to(sides, (len(x0), 2)).T
            if ((box[0] <= x0) & (x0 <= box[1]) & (box[0] < box[1])).all():
                return box
        raise InputError(
            f"domain must be (low, high) around x0 for each dimension, not {quoted(self.domain)}."
        )


@dataclass(frozen=True)
class Outcome:
    run: Run
    time: float
    resolution: float
    edge: float
    obstacle: str = ""

    @property
    def space(self) -> float:
        return self.resolution + self.edge


def require_grid_dimension(equation: Equation) -> None:
    if equation.dimension not in RESOLUTIONS:
        raise InputError(
            f"{equation.problem.name} has {equation.dimension} dimensions, and the grid engine "
            "handles one or two. Use the Monte Carlo engine: pcbsde solve --engine lsmc, or "
            "engine='lsmc' in Python."
        )


class Refinement:
    """A domain and a resolution that only ever grow, and the runs made on them."""

    def __init__(self, equation: Equation, grid: Grid, start: str, tol: float | None) -> None:
        require_grid_dimension(equation)
        self.equation, self.grid, self.start = equation, grid, start
        d = equation.dimension
        self.resolutions = RESOLUTIONS[d] if tol else RESOLUTIONS[d][:-2]
        self.rung = 1 if tol else 2
        if grid.points is not None:
            points = whole_number("points", grid.points, FEWEST_POINTS, limits.GRID_POINTS[d])
            self.resolutions, self.rung = (points,), 0
        box = grid.box(equation.x0)
        self.deviations = sqrt(2 * log(1 / min(max(tol or 1e-12, 1e-14), 1e-5))) + 1
        self.domain = (
            choose_domain(equation, self.deviations) if box is None else given_domain(equation, box)
        )
        offsets = np.array([0, 0.07, 0.15])[:, None, None] * (self.domain.core - equation.x0)
        self.probes = equation.x0 + offsets.reshape(-1, d)[1:]
        self.size = float(
            np.abs(equation.terminal(np.vstack([self.probes, self.domain.core]))).max()
        )
        self.tolerance = max(
            1e-3 * (tol or 0), (1e-13 if d == 1 else 1e-11) * min(self.size or 1, 1)
        )
        self.is_rough = (
            find_roughness(equation.terminal, self.domain.axes((99,) * d))[0] is not None
        )
        self._edge = np.inf
        self._engines: dict[tuple[int, bool], GridEngine] = {}
        self._runs: dict[tuple[int, bool, int], Run] = {}

    @property
    def points(self) -> int:
        return self.resolutions[self.rung]

    @property
    def _can_widen(self) -> bool:
        return self.grid.domain is None and self.deviations < 20

    @cached_property
    def _wider(self) -> Domain:
        return choose_domain(self.equation, self.deviations + 1.5)

    def engine(self, points: int, widened: bool = False) -> GridEngine:
        if (points, widened) not in self._engines:
            domain, counts = self.domain, (points,) * self.equation.dimension
            if self.is_rough or (self.grid.points is None and points > 200):
                domain = domain.focused()
            if widened:
                domain, counts = domain.extended_toward(self._wider.box, counts)
            engine = GridEngine(self.equation, domain, counts, self.tolerance)
            self._engines[points, widened] = engine
        return self._engines[points, widened]

    def run(self, scheme: Scheme, steps: int, points: int, widened: bool = False) -> Run:
        if (key := (points, widened, steps)) not in self._runs:
            engine = self.engine(points, widened)
            self._runs[key] = run_on_grid(engine, scheme, steps, self.start, self.probes, False)
        return self._runs[key]

    def _space_errors(self, scheme: Scheme, steps: int, goal: float) -> tuple[float, float]:
        """What another resolution changes, and what a wider domain on the same points changes."""
        run = self.run(scheme, steps, self.points)
        other = self.resolutions[self.rung - 1] if self.rung else round(1.4 * self.points)
        resolution = run.distance(self.run(scheme, steps, other))
        # A driver in z moves the edge's influence, and few steps do not yet show how far.
        if self._edge > goal / 30 or run.slope_in_z**2 * self.equation.horizon > 0.25:
            self._edge = 2 * run.distance(self.run(scheme, steps, self.points, widened=True))
        # The comparison grid is finer only if the user fixed the points; it is not exact either.
        return resolution * (1 if self.rung else 2), self._edge

    def _refine_space(self, resolution: float, edge: float, goal: float) -> bool:
        """Refine what misses `goal`, and say whether anything could be."""
        # On a coarse grid the wide stencils let the edge leak in, and more points are the cure.
        if edge > goal / 3 and edge > resolution and self._can_widen:
            self.domain, self.deviations = self._wider, self.deviations + 1.5
            del self._wider
            self._engines, self._runs = {}, {}
            return True
        if (
            resolution + edge > goal
            and resolution > goal / 10
            and self.points != self.resolutions[-1]
        ):
            self._engines = {key: e for key, e in self._engines.items() if key[0] >= self.points}
            self._runs = {key: run for key, run in self._runs.items() if key[0] >= self.points}
            self.rung += 1
            return True
        return False

    def _best_ratio(self, scheme: Scheme) -> float:
        """The most by which halving the step can be trusted to divide the error."""
        order = min(scheme.order, 2) if self.is_rough else scheme.order
        return 2.0 ** max(order, 1)

    def _floor(self, run: Run) -> float:
        return _ROUND_OFF * max(float(np.abs(run.near_x0).max()), self.size / 10)

    def at_steps(self, scheme: Scheme, steps: int) -> Outcome:
        """The run with these steps, on a grid whose error is small beside the scheme's."""
        while True:
            run = self.run(scheme, steps, self.points)
            ratio = self._best_ratio(scheme)
            try:
                time = (
                    run.distance(self.run(scheme, 2 * steps, self.points))
                    * 1.2
                    * ratio
                    / (ratio - 1)
                )
            except Diverged:
                return Outcome(run, np.inf, 0, 0)
            goal = max(time / 30, 10 * self._floor(run), 10 * self.tolerance)
            resolution, edge = self._space_errors(scheme, steps, goal)
            if not self._refine_space(resolution, edge, goal):
                return Outcome(run, time + self._floor(run), resolution, edge)

    def _time_error(self, scheme: Scheme, steps: int) -> float:
        fine, middle, coarse = (self.run(scheme, steps // k, self.points) for k in (1, 2, 4))
        best, before = self._best_ratio(scheme), middle.distance(coarse)
        # A difference smaller than the order allows is luck, so it is not believed.
        last = max(fine.distance(middle), before / best, 1e-300)
        return 2 * last / (max(before / last, 1.3) - 1) + self._floor(fine)

    def _can_double(self, steps: int) -> bool:
        most = _MOST_STEPS_TIMES_POINTS / self.points**self.equation.dimension
        return 2 * steps <= min(most, _MOST_STEPS)

    def _settle_space(
        self, scheme: Scheme, steps: int, tol: float, last: Outcome | None
    ) -> Outcome | None:
        """Refine the grid as far as these steps warrant. None if the runs are too far apart.

        Through a driver's kink, the error in time makes the grids differ too. So whichever of more
        points and more steps last cut that difference to a third goes on, and else the other.
        """
        before, was_refined = last.resolution if last else 0.0, False
        while True:
            run, half = (self.run(scheme, steps // k, self.points) for k in (1, 2))
            size = max(self.size, np.abs(run.near_x0).max(), 10 * tol)
            if run.distance(half) > size / 10 and self._can_double(4 * steps):
                return None
            goal = max(tol, 10 * self._floor(run))
            resolution, edge = self._space_errors(scheme, steps // 2, goal)
            steps_first = (
                self._can_double(steps)
                and resolution > edge
                and (
                    resolution < run.distance(half) / 4 or (resolution < before / 3) != was_refined
                )
            )
            if steps_first or not self._refine_space(resolution, edge, goal / 2):
                return Outcome(run, self._time_error(scheme, steps), resolution, edge)
            before, was_refined = resolution if resolution > edge else np.inf, True

    def to_tolerance(self, scheme: Scheme, tol: float) -> Outcome:
        """Refine until the estimate is below `tol`, or say what stands in the way."""
        horizon, last, survived = self.equation.horizon, None, [0.0, 0.0]
        for steps in (4 * max(4, scheme.steps + 1) * 2**k for k in count()):
            try:
                outcome = self._settle_space(scheme, steps, tol, last)
            except Diverged as error:
                # A stiff driver's overflow moves with the step, and a true blow-up stays put.
                survived.append(horizon - error.t)
                if not self._can_double(steps) or max(survived[-3:]) < 1.1 * min(survived[-3:]):
                    raise
                continue
            except SolveError as error:
                if last is None:
                    raise
                return replace(last, obstacle=str(error))
            if outcome is None:
                continue
            is_risky = growth_is_harmful(scheme, outcome.run.slope_in_z, horizon, steps)
            if outcome.time + outcome.space <= tol and not (is_risky and self._can_double(steps)):
                return outcome
            if obstacle := self._obstacle(outcome, last, tol):
                return replace(outcome, obstacle=obstacle)
            last = outcome
        raise AssertionError("the steps cannot double for ever")

    def _obstacle(self, outcome: Outcome, last: Outcome | None, tol: float) -> str:
        goal, can_double = (
            max(tol, 10 * self._floor(outcome.run)),
            self._can_double(outcome.run.steps),
        )
        if tol < outcome.time + outcome.space <= goal:
            return "the tolerance is at the level of round-off. Ask for a larger one."
        at_limit = self.points == self.resolutions[-1] or not (
            self._can_widen or outcome.edge < goal
        )
        is_flat = last is not None and 1.3 * outcome.space > max(last.space, 5 * outcome.time)
        has_stalled = at_limit and is_flat
        if outcome.space > goal and (
            has_stalled or (not can_double and outcome.space > outcome.time)
        ):
            if outcome.edge > outcome.resolution:
                return "the domain's edge reaches x0. Give a wider domain."
            return (
                f"{self.points} points on an axis do not resolve the solution, which may be rough "
                "or have fine detail. Give more points or a narrower domain, or a larger tolerance."
            )
        if not can_double:
            return (
                f"refinement stops at {outcome.run.steps} steps on this grid. Use a scheme of "
                f"higher order or a larger tolerance, or give the steps."
            )
        return ""
