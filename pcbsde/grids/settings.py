"""What the user may say about the grid."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError, finite_numbers, quoted
from pcbsde.numerics import Array
from pcbsde.problem import Equation


@dataclass(frozen=True)
class Grid:
    """The deterministic engine. What is left at None is chosen from the problem.

    `domain` is (low, high), or one such pair for each dimension; `points` is the number on each
    axis. `check=False` makes a single run, with no refinement and no error estimate. After `budget`
    seconds, refinement gives the best that it has; `progress(seconds, budget)` is called meanwhile.
    """

    domain: tuple[float, float] | tuple[tuple[float, float], ...] | None = None
    points: int | None = None
    check: bool = True
    budget: float = 60.0
    progress: Callable[[float, float], object] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.budget, Real) or not float(self.budget) > 0:
            raise InputError(
                f"budget must be a positive number of seconds, not {quoted(self.budget)}."
            )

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
    if equation.dimension not in limits.GRID_POINTS:
        raise InputError(
            f"{equation.problem.name} has {equation.dimension} dimensions, "
            "and the grid engine handles one or two. Use the Monte Carlo engine: "
            "pcbsde solve --engine lsmc, or engine='lsmc' in Python."
        )
