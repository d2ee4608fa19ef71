"""Calls of the user's functions, which may write into arrays, or raise outside a table."""

from typing import Any

import numpy as np

from pcbsde.errors import InputError, out_of_scope
from pcbsde.numerics import Array
from pcbsde.problem.problem import Problem

# After each failure, the points beyond this fraction of the largest distance from x0 are given up.
_SHRINK = 0.7


class Functions:
    """Calls a problem's functions by name, and counts the calls of the driver."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._x0 = problem, np.asarray(problem.x0, dtype=float)
        # Formulas and the built-in problems need no copies, never raise, and have the right shape.
        homes = {name: getattr(each, "__module__", None) for name, each in vars(problem).items()}
        self.own = {name for name, home in homes.items() if str(home).startswith("pcbsde.")}
        self.driver_calls = 0
        self._have_worked: set[str] = set()
        self._failures: dict[str, Exception] = {}

    def unchecked(self, name: str, t: float, x: Array, *more: Array) -> Any:
        """Call a function with points of shape (n, d), and let any error pass."""
        self.driver_calls += name == "driver"
        function, times = getattr(self._problem, name), () if name == "terminal" else (t,)
        arrays = [x, *more]
        if not self._x0.ndim:
            arrays = [each[:, 0] if each.ndim == 2 else each for each in arrays]
        if name in self.own:
            return function(*times, *arrays)
        # A function may change its arguments, as `x -= strike` does, or reuse its result.
        value = function(*times, *[each.copy("K") for each in arrays])
        return value.copy("K") if isinstance(value, np.ndarray) and value.flags.writeable else value

    def call(self, name: str, t: float, x: Array, *more: Array) -> Any:
        """Call a function. An error in it becomes an `InputError` that names a likely cause."""
        try:
            value = self.unchecked(name, t, x, *more)
        except (TypeError, ValueError, IndexError) as error:
            if name in self._have_worked or self._works_at_x0(name, t, x, *more):
                self._have_worked.add(name)
                raise InputError(
                    f"{name} raised {error!r} for x from {x.min():.3g} to {x.max():.3g}. "
                    "Define it wherever the solution can go, for instance by np.clip on what "
                    "it looks up."
                ) from error
            if name in ("drift", "diffusion") and "required positional argument" in str(error):
                raise InputError(
                    f"{name} raised {error!r}. It is called as {name}(t, x), "
                    f"so it cannot depend on y or z. {out_of_scope('coupled')}"
                ) from error
            raise InputError(
                f"{name} raised {error!r} for x of shape {x.shape[: 1 + self._x0.ndim]}. "
                "It gets all points at once, so write it with NumPy's functions, "
                "such as np.maximum and np.cos."
            ) from error
        if len(x) > 1 and name not in self.own:
            self._have_worked.add(name)
        return value

    def _works_at_x0(self, name: str, t: float, x: Array, *more: Array) -> bool:
        try:
            self.unchecked(name, t, np.tile(self._x0, (len(x), 1)), *more)
        except Exception:
            return False
        return len(x) > 1

    def where_defined(self, name: str, t: float, x: Array, *more: Array) -> Any:
        """Call a function, with NaN at the points that are so far from x0 that it raises.

        A function that looks up a table raises outside it, and the diagnostics sample further out
        than any run goes.
        """
        self._failures.pop(name, None)
        try:
            return self.call(name, t, x, *more)
        except Exception as error:
            self._failures[name] = error
        distance = np.nan_to_num(np.abs(x - self._x0).max(axis=1), nan=np.inf)
        kept = np.ones(len(x), dtype=bool)
        while (furthest := distance[kept].max(initial=0)) > 0:
            kept &= distance < _SHRINK * furthest
            try:
                value = np.array(
                    self.call(name, t, np.where(kept[:, None], x, self._x0), *more), dtype=float
                )
            except Exception:
                continue
            if value.shape[:1] == kept.shape:
                value[~kept] = np.nan
            return value
        return np.full(len(x), np.nan)

    def raise_if_failed(self, name: str) -> None:
        """Raise the error behind the NaN that `where_defined` returned, if there was one."""
        if name in self._failures:
            raise self._failures[name]
