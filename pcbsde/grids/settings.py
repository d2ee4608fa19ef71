"""The user's settings for the grid engine."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError, check_budget, finite_numbers, quoted
from pcbsde.numerics import Array
from pcbsde.problem import Equation


@dataclass(frozen=True)
class Grid:
    """The settings of the grid engine, which is deterministic and handles one or two dimensions.

    Parameters
    ----------
    domain : pair of float, or one pair for each dimension, optional
        The lower and upper ends of the grid. By default they are chosen from the problem.
    points : int, optional
        The number of points on each axis. By default it is refined until it is enough.
    check : bool, default True
        Whether to refine and to estimate the error. False makes one run, and needs `steps`.
    budget : float, default 60
        The seconds after which refinement returns its best result, with a warning. A run with
        given `steps` is always completed.
    progress : callable, optional
        It is called as ``progress(seconds, budget)`` while the solver works.

    Examples
    --------
    >>> from pcbsde import solve
    >>> solution = solve("logistic", steps=16, engine=Grid(points=65, check=False))
    >>> solution.settings["points"], solution.error_estimate
    (65, None)
    """

    domain: tuple[float, float] | tuple[tuple[float, float], ...] | None = None
    points: int | None = None
    check: bool = True
    budget: float = 60.0
    progress: Callable[[float, float], object] | None = None

    def __post_init__(self) -> None:
        check_budget(self.budget)

    def box(self, x0: Array) -> Array | None:
        """Return the given domain as its lower and upper corners, or None if none is given."""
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
    """Refuse a problem with more dimensions than the grid engine handles."""
    if equation.dimension not in limits.GRID_POINTS:
        raise InputError(
            f"{equation.problem.name} has {equation.dimension} dimensions, "
            "and the grid engine handles one or two. Use the Monte Carlo engine: "
            "--engine lsmc, or engine='lsmc' in Python."
        )
