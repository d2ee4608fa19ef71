"""Y and Z at the user's points, from the levels that a run kept."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pcbsde.errors import InputError, SolverWarning, finite_numbers, quoted
from pcbsde.grids.engine import GridEngine, Interpolation
from pcbsde.numerics import Array
from pcbsde.stepping import Level

# From the warning up to the caller of Solution.y or Solution.z.
_FRAMES_TO_USER = 5


@dataclass(frozen=True)
class GridFields:
    """Interpolates the kept levels. The level with the index `steps` is the terminal one."""

    engine: GridEngine
    levels: Mapping[int, Level]
    steps: int

    def __call__(self, x: Any, index: int, *, of_z: bool) -> Any:
        level, equation = self.levels.get(index), self.engine.equation
        if level is None:
            raise InputError(f"level {index} was not kept. Solve with keep_levels=True.")
        given = finite_numbers("x", x)
        if not given.size or (not equation.is_scalar and given.shape[-1:] != equation.x0.shape):
            raise InputError(
                f"x must hold points with {equation.dimension} components: {quoted(x)}."
            )
        points = given.reshape(-1, equation.dimension)
        self._check_inside(points)
        if not of_z:
            at_points = Interpolation(self.engine.axes, points)
            y = equation.terminal(points) if index == self.steps else at_points(level.y)
            return y.reshape(given.shape if equation.is_scalar else given.shape[:-1])[()]
        if level.z is None:
            raise InputError(
                "Z has no value at the horizon, as terminal is not smooth. Use an earlier level."
            )
        return self.engine.z_at(level, points).reshape(given.shape)[()]

    def _check_inside(self, points: Array) -> None:
        box, region = self.engine.domain.box, self.engine.domain.region
        remedy = "Solve with a wider domain, as in engine=Grid(domain=(low, high))."
        if ((points < box[0]) | (points > box[1])).any():
            raise InputError(f"x lies outside the grid's domain {box.T.tolist()}. {remedy}")
        if ((points < region[0]) | (points > region[1])).any():
            message = f"x lies outside {region.T.tolist()}, so the boundary may spoil the value."
            warnings.warn(f"{message} {remedy}", SolverWarning, stacklevel=_FRAMES_TO_USER)
