"""A decoupled forward-backward SDE, as the user states it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError, finite_numbers, quoted, whole_number
from pcbsde.numerics import Array

Field = Callable[[float, Any], Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """dX = drift dt + diffusion dW, −dY = driver dt − Z dW, Y = terminal(X) at t = horizon.

    The callables are `drift(t, x)`, `diffusion(t, x)`, `driver(t, x, y, z)`, `terminal(x)` and,
    if known, `solution(t, x)` and `solution_z(t, x)`. They get a float t and n points at once:
    y has shape (n,), and x and z have shape (n,) if `x0` is a number and (n, d) if it is a list.
    `drift` and `diffusion` may also be constants. The diffusion is a scalar (n,), a diagonal
    (n, d) or a matrix (n, d, d).
    """

    horizon: float
    x0: float | Sequence[float] | Array
    driver: Callable[[float, Any, Any, Any], Any]
    terminal: Callable[[Any], Any] | None = None
    drift: Field | float | Sequence[float] | Array = 0.0
    diffusion: Field | float | Sequence[float] | Sequence[Sequence[float]] | Array = 1.0
    solution: Field | None = None
    solution_z: Field | None = None
    name: str = "problem"
    breakpoints: Sequence[float] | Array = ()
    # What reading the formulas found doubtful. `solve` passes it on with its own warnings.
    _warnings: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        horizon = finite_numbers("horizon", self.horizon)
        if horizon.ndim or horizon <= 0:
            raise InputError(f"horizon must be one positive number, not {quoted(self.horizon)}.")
        if finite_numbers("x0", self.x0).ndim > 1:
            raise InputError("x0 must be a number or a flat list of numbers.")
        whole_number("the length of x0", self.dimension, 1, limits.DIMENSION)
        if self.terminal is None and self.solution is None:
            raise InputError(
                "terminal is missing. Give terminal, or a solution to stand in for it."
            )
        for name in ("driver", "terminal", "solution", "solution_z"):
            value = getattr(self, name)
            if not callable(value) and (value is not None or name == "driver"):
                raise InputError(
                    f"{name} must be a function, not {quoted(value)}. "
                    "For formulas, use Problem.from_formulas."
                )
        for name in ("drift", "diffusion"):
            if not callable(getattr(self, name)):
                finite_numbers(name, getattr(self, name))
        self._check_breakpoints()

    def _check_breakpoints(self) -> None:
        times = finite_numbers("breakpoints", self.breakpoints)
        if times.ndim > 1 or times.size > limits.GIVEN_BREAKPOINTS:
            raise InputError(
                f"breakpoints must be a flat list of at most {limits.GIVEN_BREAKPOINTS:,} times."
            )
        # A last time that is the horizon up to round-off is no mistake.
        outside = times[(times < 0) | (times > float(self.horizon) * (1 + 1e-12))]
        if outside.size:
            raise InputError(
                f"breakpoints has {outside[0]:g}, which is not a time between 0 and the horizon "
                f"{float(self.horizon):g}. Give times in the unit of the horizon."
            )
        object.__setattr__(self, "breakpoints", tuple(np.unique(times).tolist()))

    @property
    def dimension(self) -> int:
        return int(np.size(self.x0))

    @staticmethod
    def load(source: "str | PathLike[str] | Problem") -> "Problem":
        """A built-in problem by name, or the problem in a file."""
        from pcbsde.files import load_problem

        return source if isinstance(source, Problem) else load_problem(source)

    @staticmethod
    def from_formulas(**keys: object) -> "Problem":
        """A problem from the keys of a problem file."""
        from pcbsde.files import build_problem

        return build_problem(keys)
