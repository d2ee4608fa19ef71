"""A problem as the engines call it: points have the shape (n, d), and every result is checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pcbsde.errors import Diverged, InputError, out_of_scope
from pcbsde.numerics import Array, derivative, is_moderate
from pcbsde.problem.functions import Functions
from pcbsde.problem.problem import Problem

DriverFunction = Callable[[float, Array, Array, Array], Array]
# A one-sided limit in time is taken at this fraction of the horizon from the breakpoint.
ONE_SIDED_OFFSET = 1e-13


def place(t: float, x: Array) -> str:
    """Format a time and one point for a message."""
    shown = ", ".join(f"{c:.6g}" for c in x[:6]) + (", ..." if len(x) > 6 else "")
    return f"t = {t:.6g}, x = " + (shown if len(x) == 1 else f"({shown})")


def as_matrix(sigma: Array) -> Array:
    """Return σ with the shape (n, d, d), from that shape or from the diagonal (n, d)."""
    return sigma if sigma.ndim == 3 else sigma[:, :, None] * np.eye(sigma.shape[1])


def times_noise(sigma: Array, noise: Array) -> Array:
    """Return σ·ΔW at each point, for σ as a diagonal or as a matrix."""
    if sigma.ndim == 2:
        return sigma * noise
    # A constant matrix is one array seen from every point, and one product with it is far quicker.
    if len(sigma) > 1 and not sigma.strides[0]:
        return np.asarray(sigma[0] @ noise.T).T
    return np.asarray(np.einsum("nij,nj->ni", sigma, noise))


@dataclass(frozen=True, eq=False)
class Equation:
    """A problem on an interval of time, which by default is [0, T].

    The methods `coefficients`, `terminal`, `driver` and `exact` raise an error that names t and x
    if a value is not finite. Their `raw_` forms return NaN instead.

    An equation is immutable. `within`, `with_driver` and `non_raising` return changed copies, which
    share the count of driver evaluations.
    """

    problem: Problem
    _interval: tuple[float, float] | None = None
    _evaluated_between: tuple[float, float] = (-np.inf, np.inf)
    _nan_if_raising: tuple[str, ...] = ("terminal", "driver")
    _modify_driver: Callable[[DriverFunction, float, Array, Array, Array], Array] | None = None
    _functions: Functions = field(default=None, repr=False)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "_functions", self._functions or Functions(self.problem))

    @cached_property
    def horizon(self) -> float:
        """The terminal time T of the whole problem."""
        return float(self.problem.horizon)

    @cached_property
    def begin(self) -> float:
        """The beginning of this equation's interval."""
        return self._interval[0] if self._interval else 0.0

    @cached_property
    def end(self) -> float:
        """The end of this equation's interval."""
        return self._interval[1] if self._interval else self.horizon

    @cached_property
    def x0(self) -> Array:
        """The starting point of X, with shape (d,)."""
        return np.atleast_1d(np.asarray(self.problem.x0, dtype=float))

    @cached_property
    def dimension(self) -> int:
        """The dimension d of X and of W."""
        return len(self.x0)

    @cached_property
    def is_scalar(self) -> bool:
        """Whether the user's functions take x and z with shape (n,), and not (n, d)."""
        return np.ndim(self.problem.x0) == 0

    @property
    def evaluations(self) -> int:
        """The number of calls of the driver so far."""
        return self._functions.driver_calls

    def within(self, begin: float, end: float, *, one_sided: bool) -> Self:
        """Return the equation on [begin, end].

        If `one_sided`, the functions take their limits from inside the interval at its two ends.
        """
        offset = ONE_SIDED_OFFSET * self.horizon
        between = (begin + offset, end - offset) if one_sided else self._evaluated_between
        return replace(self, _interval=(begin, end), _evaluated_between=between)

    def with_driver(
        self, modify: Callable[[DriverFunction, float, Array, Array, Array], Array]
    ) -> Self:
        """Return the equation whose driver is ``modify(f, t, x, y, z)``, where f is the user's."""
        return replace(self, _modify_driver=modify)

    def non_raising(self) -> Self:
        """Return the equation in which b and σ are NaN where they raise, as Φ and f always are."""
        return replace(self, _nan_if_raising=("terminal", "driver", "drift", "diffusion"))

    def unchecked(self, name: str, t: float, x: Array, *more: Array) -> Any:
        """Return what the user's function of that name returns, without any check."""
        return self._functions.unchecked(name, t, x, *more)

    def _evaluate(self, name: str, t: float, x: Array, *more: Array) -> Any:
        functions = self._functions
        call = functions.where_defined if name in self._nan_if_raising else functions.call
        return call(name, t, x, *more)

    def _call(self, name: str, t: float, x: Array, *more: Array) -> Array:
        function = getattr(self.problem, name)
        if not callable(function):
            return np.asarray(function, dtype=float)
        t = min(max(t, self._evaluated_between[0]), self._evaluated_between[1])
        value = self._evaluate(name, t, x, *more)
        array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            raise InputError(
                f"{name} returned {type(value).__name__} of dtype {array.dtype} "
                f"at {place(t, x[0])}. Return real numbers."
            )
        is_one_value = array.shape[:1] != (len(x),) and array.shape in ((), x.shape[1:])
        if is_one_value and name not in self._functions.own:
            ends = ([each[rows] for each in (x, *more)] for rows in (slice(1), slice(-1, None)))
            alone = (np.asarray(self._evaluate(name, t, *arguments)) for arguments in ends)
            if not all(np.array_equal(array, other, equal_nan=True) for other in alone):
                raise InputError(
                    f"{name} returned shape {array.shape} for {len(x)} points, "
                    f"the first at {place(t, x[0])}, but is not constant. "
                    "Return a value for each point: check for a missing axis=1, "
                    "np.max in place of np.maximum, or x[0] for x[:, 0]."
                )
        return array.astype(float, copy=False)

    def _wrong_shape(self, name: str, value: Array, t: float, x: Array, wanted: str) -> InputError:
        return InputError(
            f"{name} returned shape {value.shape} for {len(x)} points, "
            f"the first at {place(t, x[0])}. Return shape {wanted}, or one number."
        )

    def _scalar(self, name: str, t: float, x: Array, *more: Array) -> Array:
        value = self._call(name, t, x, *more)
        if value.shape == (len(x),):
            return value
        if value.ndim:
            error = self._wrong_shape(name, value, t, x, f"({len(x)},)")
            has_components = value.ndim == 2 and len(x) in value.shape and value.size > len(x)
            raise (
                InputError(f"{error} {out_of_scope('vector-valued')}") if has_components else error
            )
        return np.full(len(x), value)

    def _vector(self, name: str, t: float, x: Array, *, or_matrix: bool = False) -> Array:
        value, (n, d) = self._call(name, t, x), x.shape
        # If n = d, shape (n,) could mean either. From a function it is one value for each point.
        per_point = callable(getattr(self.problem, name))
        if per_point and value.shape == (n,) and (d == 1 or or_matrix):
            value = value[:, None]
        if per_point and value.shape == (n, d):
            return value
        if value.shape in ((), (d,)) or (per_point and value.shape == (n, 1)):
            return np.broadcast_to(value, (n, d))
        if or_matrix and value.shape in ((d, d), (n, d, d)):
            return np.broadcast_to(value, (n, d, d))
        wanted = f"({n},)" if self.is_scalar else f"({n}, {d})" + or_matrix * f" or ({n}, {d}, {d})"
        raise self._wrong_shape(name, value, t, x, wanted)

    def finite(self, name: str, t: float, x: Array, value: Array) -> Array:
        """Return `value`, or raise an error that names the nearest point where it is not finite."""
        if is_moderate(value) or np.isfinite(value).all():
            return value
        self._functions.raise_if_failed("driver" if "driver" in name else name)
        where = self._first_bad(x, value)
        raise InputError(
            f"{name} is not finite (NaN or infinite) at {place(t, x[where])}. "
            "Define it wherever X can go, for instance with max(x, 0) under a square root."
        )

    def _first_bad(self, x: Array, value: Array) -> int:
        bad = np.flatnonzero(~np.isfinite(value).reshape(len(x), -1).all(axis=1))
        return int(bad[np.abs(x[bad] - self.x0).sum(axis=1).argmin()])

    def raw_coefficients(self, t: float, x: Array) -> tuple[Array, Array]:
        """Return b as (n, d), and σ as the diagonal (n, d) or as the matrix (n, d, d)."""
        return self._vector("drift", t, x), self._vector("diffusion", t, x, or_matrix=True)

    def coefficients(self, t: float, x: Array) -> tuple[Array, Array]:
        """Return b and σ, with the shapes of `raw_coefficients`."""
        drift, sigma = self.raw_coefficients(t, x)
        return self.finite("drift", t, x, drift), self.finite("diffusion", t, x, sigma)

    def raw_terminal(self, x: Array) -> Array:
        """Return Φ, which may be NaN."""
        return self._scalar("terminal" if self.problem.terminal else "solution", self.horizon, x)

    def terminal(self, x: Array) -> Array:
        """Return Φ, with shape (n,)."""
        value = self.raw_terminal(x)
        if not self.problem.terminal and np.isnan(value).any():
            # A closed form such as Black-Scholes reads 0/0 at T, where its limit is meant.
            limit = self.raw_solution(float(np.nextafter(self.horizon, 0)), x)
            value = np.where(np.isnan(value), limit, value)
        return self.finite("terminal", self.horizon, x, value)

    def _users_driver(self, t: float, x: Array, y: Array, z: Array) -> Array:
        return self._scalar("driver", t, x, y, z)

    def raw_driver(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """Return f, which may be NaN."""
        if self._modify_driver:
            return self._modify_driver(self._users_driver, t, x, y, z)
        return self._users_driver(t, x, y, z)

    def driver(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """Return f with shape (n,), for y of shape (n,) and z of shape (n, d)."""
        value = self.raw_driver(t, x, y, z)
        if is_moderate(value) or np.isfinite(value).all():
            return value
        self._functions.raise_if_failed("driver")
        k = self._first_bad(x, value)
        size = np.abs(z[k]).max()
        where = f"{place(t, x[k])}, with y = {y[k]:.6g} and |z| = {size:.6g}"
        # exp overflows from about 700 on, and ∞ − ∞ makes NaN of far larger values.
        if not abs(y[k]) + size < (1e30 if np.isnan(value[k]) else 700):
            raise Diverged(f"the solution overflowed at {where}.", t)
        is_undershoot = -1e-3 * np.abs(y).max() < y[k] <= 0
        raise InputError(
            f"the driver returned {'NaN' if np.isnan(value[k]) else 'infinity'} at {where}. "
            "Define it for every x, y and z that the solution can reach."
            + " Its error can take y a little below 0: write max(y, 1e-300)."
            * bool(is_undershoot)
        )

    def raw_solution(self, t: float, x: Array) -> Array:
        """Return the stated solution u, which may be NaN."""
        return self._scalar("solution", t, x)

    def solution_z(self, t: float, x: Array) -> Array:
        """Return σᵀ∇u as it is stated, or else by differences of the stated solution."""
        if self.problem.solution_z:
            return self._vector("solution_z", t, x)
        return self.along_noise(t, x, order=1)[0]

    def exact(self, t: float, x: Array) -> tuple[Array, Array]:
        """Return Y and Z from the stated solution."""
        y = self.finite("solution", t, x, self.raw_solution(t, x))
        return y, self.finite("the solution's gradient", t, x, self.solution_z(t, x))

    def along_noise(self, t: float, x: Array, order: int) -> tuple[Array, Array]:
        """Return the solution's derivatives along each column of σ, and their errors."""
        sigma, d = self.raw_coefficients(t, x)[1], self.dimension

        def along(k: int) -> Callable[[float], Array]:
            column = sigma[:, :, k] if sigma.ndim == 3 else sigma * np.eye(1, d, k)
            return lambda s: self.raw_solution(t, x + s * column)

        step = 0.1 * np.sqrt(self.horizon)
        found = [derivative(along(k), step, order) for k in range(d)]
        return np.stack([v for v, _ in found], axis=1), np.stack([e for _, e in found], axis=1)

    def derivative_in_y(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """Return f_y by differences. At a kink it is the smaller one-sided derivative."""
        f, dy = self.raw_driver(t, x, y, z), 1e-6 * (1 + np.abs(y))
        above, below = ((self.raw_driver(t, x, y + step, z) - f) / step for step in (dy, -dy))
        return np.asarray(np.nan_to_num(np.fmin(above, below)))

    def gradients(self, t: float, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        """Return f_y as (n,) and f_z as (n, d), by differences."""
        f, dz = self.raw_driver(t, x, y, z), 1e-6 * (1 + np.abs(z).max(axis=1))
        in_z = [self.raw_driver(t, x, y, z + np.outer(dz, e)) - f for e in np.eye(self.dimension)]
        return self.derivative_in_y(t, x, y, z), np.nan_to_num(np.transpose(in_z / dz))

    def derivative_sizes(self, t: float, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        """Return f_y and |f_z| at each point."""
        in_y, in_z = self.gradients(t, x, y, z)
        return in_y, np.linalg.norm(in_z, axis=1)

    def may_use(self, name: str, variable: str) -> bool:
        """Return whether a function may depend on a variable. Only a formula can rule that out."""
        function = getattr(self.problem, name)
        return bool(function.uses(variable)) if hasattr(function, "uses") else callable(function)
