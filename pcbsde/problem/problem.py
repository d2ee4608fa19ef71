"""A decoupled forward-backward SDE, as the user states it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Self

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError, finite_numbers, quoted, whole_number
from pcbsde.numerics import Array

Field = Callable[[float, Any], Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A decoupled forward-backward SDE.

    The equations are dX = b dt + σ dW with X = x0 at t = 0, and −dY = f dt − Z dW with Y = Φ(X)
    at t = T. Each callable gets a float t and n points at once. The array y has shape (n,). The
    arrays x and z have shape (n,) if `x0` is a number, and (n, d) if it is a list.

    Parameters
    ----------
    horizon : float
        The terminal time T.
    x0 : float or sequence of float
        The starting point of X. Its length is the dimension d of X and of W.
    driver : callable
        The function ``f(t, x, y, z)``, which returns shape (n,).
    terminal : callable, optional
        The function ``Φ(x)``. It may be omitted if `solution` is given.
    drift : callable, float or sequence of float, default 0
        The function ``b(t, x)``, or a constant.
    diffusion : callable, float, sequence or matrix, default 1
        The function ``σ(t, x)``, or a constant. The function returns a scalar (n,), a diagonal
        (n, d) or a matrix (n, d, d).
    solution : callable, optional
        The function ``u(t, x)`` with Y_t = u(t, X_t), if it is known.
    solution_z : callable, optional
        The function σᵀ∇u of ``(t, x)``. By default it is found from `solution` by differences.
    name : str, default "problem"
        The name that messages and reports use.
    breakpoints : sequence of float, optional
        Times at which b, σ or f jumps or has a kink. The scheme restarts at each. The solver also
        searches for such times, but it can miss a short window between its samples.

    Raises
    ------
    InputError
        If a parameter is invalid.

    Examples
    --------
    >>> from pcbsde import solve
    >>> decay = Problem(horizon=1, x0=0, driver=lambda t, x, y, z: -y, terminal=np.cos)
    >>> round(solve(decay).y0, 5)  # exp(−3/2)
    0.22313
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
    # The constants of the formulas, by name. Formulas for a Monte Carlo basis may use them too.
    _parameters: tuple[tuple[str, float], ...] = field(default=(), repr=False)
    # The keys of a problem file that state this problem. `dataclasses.replace` does not copy them,
    # so a changed problem is never stated by the formulas of the original.
    _keys: Mapping[str, Any] | None = field(default=None, init=False, repr=False)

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

    def _stated_by(self, keys: Mapping[str, Any]) -> Self:
        object.__setattr__(self, "_keys", keys)
        return self

    @property
    def dimension(self) -> int:
        """The dimension d of X and of W."""
        return int(np.size(self.x0))

    @staticmethod
    def load(source: "str | PathLike[str] | Problem") -> "Problem":
        """Return a built-in problem, or read a problem file.

        Parameters
        ----------
        source : str, path-like or Problem
            The name of a built-in problem, or the path of a file. A problem is returned as it is.

        Returns
        -------
        Problem
            The problem.

        Examples
        --------
        >>> Problem.load("logistic").dimension
        1
        """
        from pcbsde.files import load_problem

        return source if isinstance(source, Problem) else load_problem(source)

    @staticmethod
    def from_formulas(**keys: object) -> "Problem":
        """Build a problem from formulas in text, as a problem file does.

        Parameters
        ----------
        **keys
            The keys of a problem file. `horizon`, `x0` and `diffusion` are required, and so is
            `terminal` or `solution`. The others are `drift`, `driver`, `dimension`, `name`,
            `manufacture`, `breakpoints`, and `parameters`, which is a dict of constants.

        Returns
        -------
        Problem
            The problem. Its formulas are parsed, and never executed as Python.

        Examples
        --------
        >>> call = Problem.from_formulas(
        ...     horizon=1, x0=100, diffusion="0.2*x", terminal="max(x - K, 0)", parameters={"K": 95}
        ... )
        >>> call.terminal(np.array([90.0, 100.0])).tolist()
        [0.0, 5.0]
        """
        from pcbsde.files import build_problem

        return build_problem(keys)
