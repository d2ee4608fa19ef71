"""The user's grid settings, and the ever finer and wider grids that refinement passes through."""

from dataclasses import dataclass
from functools import cached_property
from math import log, sqrt

import numpy as np

from pcbsde import limits
from pcbsde.arrays import Array
from pcbsde.engines.axis import FEWEST_POINTS
from pcbsde.engines.domain import Domain, choose_domain, given_domain
from pcbsde.engines.grid import GridEngine
from pcbsde.engines.rough import find_roughness
from pcbsde.equation import Equation
from pcbsde.errors import InputError, quoted, whole_number
from pcbsde.problem import finite_numbers
from pcbsde.runs import Run, run_on_grid
from pcbsde.scheme import Scheme

# By dimension: the points on each axis that refinement passes through.
RESOLUTIONS = {
    1: (33, 49, 73, 109, 163, 244, 366, 549, 823),
    2: (25, 33, 43, 56, 73, 95, 124),
}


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


def require_grid_dimension(equation: Equation) -> None:
    if equation.dimension not in RESOLUTIONS:
        raise InputError(
            f"{equation.problem.name} has {equation.dimension} dimensions, and the grid engine "
            "handles one or two. Use the Monte Carlo engine: pcbsde solve --engine lsmc, or "
            "engine='lsmc' in Python."
        )


class Grids:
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
        near_x0 = equation.terminal(np.vstack([self.probes, self.domain.core]))
        self.size = float(np.abs(near_x0).max())
        finest = (1e-13 if d == 1 else 1e-11) * min(self.size or 1, 1)
        self.tolerance = max(1e-3 * min(tol or 0, 1e-4 * (self.size or 1)), finest)
        kink, _ = find_roughness(equation.terminal, self.domain.axes((99,) * d))
        self.is_rough = kink is not None
        self._edge = np.inf
        self._engines: dict[tuple[int, bool], GridEngine] = {}
        self._runs: dict[tuple[int, bool, int], Run] = {}

    @property
    def points(self) -> int:
        return self.resolutions[self.rung]

    @property
    def is_finest(self) -> bool:
        return self.points == self.resolutions[-1]

    @property
    def can_widen(self) -> bool:
        return self.grid.domain is None and self.deviations < 20

    @cached_property
    def jump_in_time(self) -> float:
        return self.equation.driver_jump_in_time()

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

    def run(self, scheme: Scheme, steps: int, points: int = 0, widened: bool = False) -> Run:
        points = points or self.points
        if (key := (points, widened, steps)) not in self._runs:
            engine = self.engine(points, widened)
            self._runs[key] = run_on_grid(engine, scheme, steps, self.start, self.probes, False)
        return self._runs[key]

    def space_errors(self, scheme: Scheme, steps: int, goal: float) -> tuple[float, float]:
        """What another resolution changes, and what a wider domain on the same points changes."""
        run = self.run(scheme, steps)
        other = self.resolutions[self.rung - 1] if self.rung else round(1.4 * self.points)
        resolution = run.distance(self.run(scheme, steps, other))
        # A driver in z moves the edge's influence, and few steps do not yet show how far.
        if self._edge > goal / 30 or run.slope_in_z**2 * self.equation.horizon > 0.25:
            self._edge = 2 * run.distance(self.run(scheme, steps, widened=True))
        # The comparison grid is finer only if the user fixed the points; it is not exact either.
        return resolution * (1 if self.rung else 2), self._edge

    def refine(self, resolution: float, edge: float, goal: float) -> bool:
        """Refine what misses `goal`, and say whether anything could be."""
        # On a coarse grid the wide stencils let the edge leak in, and more points are the cure.
        if edge > goal / 3 and edge > resolution and self.can_widen:
            self.domain, self.deviations = self._wider, self.deviations + 1.5
            del self._wider
            self._engines, self._runs = {}, {}
            return True
        if resolution + edge > goal and resolution > max(goal, edge) / 10 and not self.is_finest:
            self._engines = {key: e for key, e in self._engines.items() if key[0] >= self.points}
            self._runs = {key: run for key, run in self._runs.items() if key[0] >= self.points}
            self.rung += 1
            return True
        return False
