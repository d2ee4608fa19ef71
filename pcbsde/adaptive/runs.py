"""One run on one grid, with the data for error estimates and for diagnosing an overflow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbsde.adaptive.timing import PILOT_LEVELS, PILOT_POINTS
from pcbsde.diagnostics import State, depends_on_z_at
from pcbsde.errors import Diverged
from pcbsde.grids import GridEngine, GridRun
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import DriverDerivatives
from pcbsde.stepping import Level

# The estimate is for Y0. Z0 counts just enough that it ends within 100 times the tolerance.
_Z_DISCOUNT = 50
# A run that overflows is examined at the level where it first grew by this factor.
_GROWN = 8
# That level is smooth if its sawtooth mode is below this fraction of it.
_SMOOTH = 0.003


def _is_inside(box: Array, x: Array) -> Any:
    return ((box[0] <= x) & (x <= box[1])).all(axis=1)


@dataclass(frozen=True)
class Run:
    """A run with nominally `steps` steps. `near_x0` is Y at t = 0 at the comparison points.

    `derivatives` are the driver's in the region of interest, taken at the levels in `samples`.
    `pilot` holds x, y and z at a few points of more levels.
    """

    engine: GridEngine
    steps: int
    result: GridRun
    near_x0: Array
    derivatives: DriverDerivatives
    samples: Sequence[Level]
    pilot: Sequence[State]

    @property
    def y0(self) -> float:
        """Y at x0 and t = 0."""
        return float(self.near_x0[0])

    def distance(self, other: "Run") -> float:
        """Compare two runs at several points, since the error at x0 alone can pass through zero."""
        in_z = np.abs(self.result.z0 - other.result.z0).max() / _Z_DISCOUNT
        return float(max(np.abs(self.near_x0 - other.near_x0).max(), in_z))


class Overflow(Diverged):
    """A run that diverged, with the facts that tell why.

    Its growth began at `x`. It `is_smooth` unless that growth was an oscillation of the grid, and
    it `is_central` if it lay in the domain of dependence. The driver's derivatives are those of
    the first level, in the region of interest and on the whole grid.
    """

    def __init__(self, error: Diverged, monitor: "Monitor") -> None:
        super().__init__(f"With N = {monitor.steps}, {error}", error.t)
        engine, grown, self.steps = monitor.engine, monitor.grown, monitor.steps
        # Later derivatives were taken on values that may already have been growing.
        self.derivatives_in_region = monitor.derivatives(levels=1)
        self.derivatives_on_grid = monitor.derivatives(levels=1, in_region=False)
        self.x: Array = engine.x[np.abs(grown).argmax()]
        field = grown.reshape([axis.points for axis in engine.axes])
        sawtooth = max(np.abs(np.diff(field, 4, axis=k)).max() / 16 for k in range(field.ndim))
        self.is_smooth = bool(sawtooth <= _SMOOTH * np.abs(grown).max())
        central = grown[_is_inside(engine.domain.dependence, engine.x)]
        self.is_central = bool(np.abs(central).max(initial=0) > np.abs(grown).max() / 2)


class NeedsZ(Exception):
    """The driver depends on z after all, on an engine that does not compute it."""


class Monitor:
    """It is called with each level of a run at these `times`, and samples a few of them."""

    def __init__(
        self,
        equation: Equation,
        engine: GridEngine,
        steps: int,
        times: Array,
        tick: Callable[[], None],
    ) -> None:
        self.engine, self.steps = engine, steps
        self.samples: list[Level] = []
        self.pilot: list[State] = []
        inside = np.flatnonzero(_is_inside(engine.domain.region, engine.x))
        spread = inside[len(inside) // (2 * PILOT_POINTS) :: len(inside) // PILOT_POINTS + 1]
        nearest = np.abs(engine.x - equation.x0).sum(axis=1).argmin()
        self._pilot_points = np.append(spread, nearest)
        self.grown = engine.terminal()[0]
        self._equation, self._times, self._tick = equation, times, tick
        self._bound = _GROWN * (np.abs(self.grown).max() or 1)
        self._may_need_z = not engine.computes_z and equation.may_use("driver", "z")
        self._derivatives: list[tuple[Array, Array]] = []

    def __call__(self, level: Level) -> None:
        self._tick()
        engine, times = self.engine, self._times
        if np.abs(self.grown).max() < self._bound:
            self.grown = level.y
        if level.z is None:
            return
        z = level.z
        if self._may_need_z:
            z = engine.generator.z_of(level.t, level.y)
            if depends_on_z_at(engine.equation, level.t, engine.x, level.y, z):
                raise NeedsZ
        if level.index % (len(times) // PILOT_LEVELS + 1) == 0:
            chosen = self._pilot_points
            self.pilot.append((engine.x[chosen], level.y[chosen], z[chosen]))
        if not self.samples or level.index % (len(times) // 3 + 1) == 0:
            self.samples.append(level)
            in_y, in_z = self._equation.derivative_sizes(level.t, engine.x, level.y, level.z)
            # Stability is judged for the step T/N, so they are scaled by the true step here.
            h = times[max(level.index, 1)] - times[max(level.index, 1) - 1]
            ratio = (
                h * self.steps / self._equation.horizon if engine.generator.mesh.breakpoints else 1
            )
            self._derivatives.append((ratio * in_y, np.sqrt(ratio) * in_z))

    def derivatives(
        self, levels: int | None = None, *, in_region: bool = True
    ) -> DriverDerivatives:
        """Return the range of the driver's derivatives on the first `levels` samples."""
        chosen = _is_inside(self.engine.domain.region, self.engine.x) if in_region else slice(None)
        found = [(in_y[chosen], in_z[chosen]) for in_y, in_z in self._derivatives[:levels]]
        return DriverDerivatives.over(self._equation.horizon, found)
