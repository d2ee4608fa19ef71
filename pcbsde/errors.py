"""The errors and the warning that pcbsde raises on purpose, and what their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """A scheme, problem, table or argument cannot be used. The message names the remedy.

    Examples
    --------
    >>> from pcbsde import solve
    >>> solve("logistic", steps=8, tol=1e-3)
    Traceback (most recent call last):
    pcbsde.errors.InputError: steps and tol exclude each other. Give one of them.
    """


class SolveError(RuntimeError):
    """The input was usable, but the computation diverged or missed its tolerance.

    Examples
    --------
    >>> from pcbsde import Problem, solve
    >>> explosive = Problem.from_formulas(horizon=1, x0=0, diffusion=1, driver="y^2", terminal=9)
    >>> solve(explosive, steps=64)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    pcbsde.errors.Diverged: With N = 64, the solution overflowed ...
    """


class Diverged(SolveError):
    """The numbers left the range in which they mean anything, at time `t`."""

    def __init__(self, message: str, t: float = 0.0) -> None:
        super().__init__(message)
        self.t = t


class MissedTolerance(SolveError):
    """`best` is the best Solution that refinement reached."""

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best

    def __reduce__(self) -> tuple[type[SolveError], tuple[str]]:
        # A Solution holds the user's functions, which may not pickle on the way out of a worker.
        return MissedTolerance, (str(self),)


class SolverWarning(UserWarning):
    """The solver returned a result that may be unreliable. It is also in `Solution.warnings`.

    Examples
    --------
    >>> import warnings
    >>> from pcbsde import solve
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     unstable = solve("stiff-wave", "adams-2", steps=16)
    >>> caught[0].category is SolverWarning
    True
    """


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or all of them."""
    known = list(choices)
    nearest = get_close_matches(word.lower()[:100], known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {', '.join(known)}."


def out_of_scope(kind: str) -> str:
    """Return the sentence that rules out a class of problems, such as "coupled"."""
    return (
        f"A {kind} problem is outside the scope of pcbsde, "
        "which solves decoupled equations for a scalar Y."
    )


def quoted(value: object) -> str:
    """The user's value as it may stand in a message: escaped and short."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "a value too large to print"
    return text if len(text) <= 80 else text[:77] + "..."


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """`value` as an int within bounds, or an error that names the argument."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{name} must be a whole number, not {quoted(value)}.")
    number: int = value.__index__()
    if not least <= number <= most:
        raise InputError(f"{name} must be between {least} and {most:,}, not {quoted(number)}.")
    return number


def check_budget(budget: object) -> None:
    """Refuse a budget that is not a positive number of seconds. It may be infinite."""
    if not isinstance(budget, Real) or not float(budget) > 0:
        raise InputError(f"budget must be a positive number of seconds, not {quoted(budget)}.")


def finite_numbers(name: str, value: object) -> NDArray[np.float64]:
    """`value` as an array of floats, or an error that names the argument."""
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must be finite numbers, not {quoted(value)}.")
    return numbers
