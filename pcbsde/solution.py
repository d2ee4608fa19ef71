"""What `solve` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pcbsde.errors import InputError, whole_number
from pcbsde.numerics import Array
from pcbsde.scheme import Scheme


class Fields(Protocol):
    """Y or Z as a function of x, from an engine that knows them away from x0."""

    def __call__(self, x: Any, index: int, *, of_z: bool) -> Any: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The result of `solve`: Y and Z at t = 0 and x0, with estimates of their accuracy.

    An attribute that belongs to the other engine is None.

    Attributes
    ----------
    y0 : float
        The value of Y.
    z0 : ndarray of shape (d,)
        The value of Z.
    steps : int
        The number of time steps, without substeps.
    times : ndarray of shape (steps + 1,)
        The times of the levels.
    horizon : float
        The terminal time T.
    scheme : Scheme
        The scheme that was used.
    error_estimate : float or None
        The estimated absolute error of `y0`, which is not a bound. On a grid it is the sum of
        `time_error` and `space_error`. By Monte Carlo it is the sampling error alone, which is the
        half-width of `y0_interval`. It is None for ``Grid(check=False)``.
    time_error, space_error : float or None
        On a grid, the parts of the estimate that come from the time step and from the grid.
    bias_estimate : float or None
        By Monte Carlo, the estimated size of all errors other than the sampling error.
    y0_interval : pair of float, or None
        By Monte Carlo, the 95% confidence interval for the mean of the batches.
    batch_y0, batch_z0 : ndarray or None
        By Monte Carlo, the values of each batch.
    local_errors : ndarray of shape (steps + 1,)
        Milne's estimate of the error of the step to each level, by Proposition 3.2. It is taken at
        x0, or averaged over the paths. It is NaN for starting values and where it does not apply.
    evaluations : int
        The number of calls of the driver, in all runs and diagnostics. A call has many points.
    settings : mapping
        The engine, with the domain, points or sample sizes that were used.
    warnings : tuple of str
        The reasons why the result may be unreliable.
    notes : tuple of str
        Remarks that do not put the result in doubt.

    Examples
    --------
    >>> from pcbsde import solve
    >>> solution = solve("logistic", steps=4)
    >>> round(solution.y0, 3), solution.times.tolist()
    (0.731, [0.0, 0.25, 0.5, 0.75, 1.0])
    """

    y0: float
    z0: Array
    steps: int
    horizon: float
    scheme: Scheme = field(repr=False)
    error_estimate: float | None = None
    time_error: float | None = None
    space_error: float | None = None
    bias_estimate: float | None = None
    y0_interval: tuple[float, float] | None = None
    batch_y0: Array | None = field(default=None, repr=False)
    batch_z0: Array | None = field(default=None, repr=False)
    local_errors: Array = field(repr=False)
    evaluations: int
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _times: Array | None = field(default=None, repr=False)
    _fields: Fields | None = field(default=None, repr=False)

    @property
    def times(self) -> Array:
        """The times of the levels. They are uneven only under a tolerance, with breakpoints."""
        return np.linspace(0, self.horizon, self.steps + 1) if self._times is None else self._times

    def y(self, x: Any, level: int = 0) -> Any:
        """Evaluate Y as a function of x at one time level. It requires the grid engine.

        Parameters
        ----------
        x : float or array_like
            The points. If `x0` is a list, their last axis has the length d.
        level : int, default 0
            The index into `times`. Any level but 0 requires ``solve(keep_levels=True)``.

        Returns
        -------
        float or ndarray
            One value for each point.

        Examples
        --------
        >>> from pcbsde import Problem, solve
        >>> heat = Problem.from_formulas(horizon=1, x0=0, diffusion=1, terminal="x^2")
        >>> solution = solve(heat, steps=4, keep_levels=True)
        >>> solution.y([0.5, 1.0], level=2).round(4).tolist()
        [0.75, 1.5]
        """
        return self._evaluate(x, level, of_z=False)

    def z(self, x: Any, level: int = 0) -> Any:
        """Evaluate Z as a function of x at one time level. It requires the grid engine.

        Parameters
        ----------
        x : float or array_like
            The points. If `x0` is a list, their last axis has the length d.
        level : int, default 0
            The index into `times`. Any level but 0 requires ``solve(keep_levels=True)``.

        Returns
        -------
        float or ndarray
            The values, with the shape of `x`.

        Examples
        --------
        >>> from pcbsde import Problem, solve
        >>> heat = Problem.from_formulas(horizon=1, x0=0, diffusion=1, terminal="x^2")
        >>> solution = solve(heat, steps=4, keep_levels=True)
        >>> solution.z([0.5, 1.0], level=2).round(4).tolist()
        [1.0, 2.0]
        """
        return self._evaluate(x, level, of_z=True)

    def _evaluate(self, x: Any, index: int, *, of_z: bool) -> Any:
        if self._fields is None:
            raise InputError("Monte Carlo gives Y and Z at x0 only. Use the grid engine.")
        return self._fields(x, whole_number("level", index, 0, self.steps), of_z=of_z)
