"""What `solve` returns."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcbsde.arrays import Array
from pcbsde.engines.grid import GridEngine, Interpolation
from pcbsde.errors import InputError, SolverWarning, quoted, whole_number
from pcbsde.problem import finite_numbers
from pcbsde.scheme import Scheme
from pcbsde.stepping import Level


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """Y and Z at (0, x0), and how far they can be trusted.

    `error_estimate` is for Y0: from the grid engine it is the sum of `time_error` and
    `space_error`; from Monte Carlo it is the half-width of `y0_interval`, sampling error alone.
    `local_errors[i]` is Proposition 3.2's estimate of the error made in the step to level i, at x0
    (Monte Carlo: averaged over paths). It is NaN for starting values and where it does not apply.
    """

    y0: float
    z0: Array
    steps: int
    horizon: float
    scheme: Scheme = field(repr=False)
    error_estimate: float | None = None
    time_error: float | None = None
    space_error: float | None = None
    y0_interval: tuple[float, float] | None = None
    batch_y0: Array | None = field(default=None, repr=False)
    batch_z0: Array | None = field(default=None, repr=False)
    local_errors: Array = field(repr=False)
    evaluations: int
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _engine: GridEngine | None = field(default=None, repr=False)
    _levels: Mapping[int, Level] = field(default_factory=dict, repr=False)

    @property
    def times(self) -> Array:
        return np.linspace(0, self.horizon, self.steps + 1)

    def y(self, x: Any, level: int = 0) -> Any:
        """Y at `times[level]` and the points x, which have the shapes that the driver gets."""
        return self._evaluate(x, level, of_z=False)

    def z(self, x: Any, level: int = 0) -> Any:
        """Z at `times[level]` and the points x."""
        return self._evaluate(x, level, of_z=True)

    def _evaluate(self, x: Any, index: int, *, of_z: bool) -> Any:
        engine = self._engine
        if engine is None:
            raise InputError("Monte Carlo gives Y and Z at x0 only. Use the grid engine.")
        level = self._levels.get(whole_number("level", index, 0, self.steps))
        if level is None:
            raise InputError(f"level {index} was not kept. Solve with keep_levels=True.")
        equation, given = engine.equation, finite_numbers("x", x)
        if not given.size or (not equation.is_scalar and given.shape[-1:] != equation.x0.shape):
            raise InputError(
                f"x must hold points with {equation.dimension} components: {quoted(x)}."
            )
        points = given.reshape(-1, equation.dimension)
        box, core = engine.domain.box, engine.domain.core
        remedy = "Solve with a wider domain, as in engine=Grid(domain=(low, high))."
        if ((points < box[0]) | (points > box[1])).any():
            raise InputError(f"x lies outside the grid's domain {box.T.tolist()}. {remedy}")
        if ((points < core[0]) | (points > core[1])).any():
            message = f"x lies outside {core.T.tolist()}, so the domain's edge may spoil the value."
            warnings.warn(f"{message} {remedy}", SolverWarning, stacklevel=3)
        shape = given.shape if equation.is_scalar else given.shape[:-1]
        if not of_z:
            at_horizon = index == self.steps
            y = (
                equation.terminal(points)
                if at_horizon
                else Interpolation(engine.axes, points)(level.y)
            )
            return y.reshape(shape)[()]
        if level.z is None:
            raise InputError(
                "Z has no value at the horizon, as terminal is not smooth. Use an earlier level."
            )
        return Interpolation(engine.axes, points)(level.z).reshape(given.shape)[()]
