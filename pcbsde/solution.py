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
    """Y and Z at (0, x0), and how far they can be trusted.

    `error_estimate` is for Y0: from the grid engine it is the sum of `time_error` and
    `space_error`; from Monte Carlo it is the half-width of `y0_interval`, sampling error alone,
    and `bias_estimate` is the size of the rest.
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
        """Evenly spaced, but for a problem that switches in time."""
        return np.linspace(0, self.horizon, self.steps + 1) if self._times is None else self._times

    def y(self, x: Any, level: int = 0) -> Any:
        """Y at `times[level]` and the points x, which have the shapes that the driver gets."""
        return self._evaluate(x, level, of_z=False)

    def z(self, x: Any, level: int = 0) -> Any:
        """Z at `times[level]` and the points x."""
        return self._evaluate(x, level, of_z=True)

    def _evaluate(self, x: Any, index: int, *, of_z: bool) -> Any:
        if self._fields is None:
            raise InputError("Monte Carlo gives Y and Z at x0 only. Use the grid engine.")
        return self._fields(x, whole_number("level", index, 0, self.steps), of_z=of_z)
