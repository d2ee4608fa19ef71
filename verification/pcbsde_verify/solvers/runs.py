"""One run of a solver under test, and what it can return."""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from pcbsde.errors import InputError, quoted
from pcbsde_verify.solvers.problems import TERMS, SolverProblem

# A report shows this many characters from the end of a traceback or of standard error.
DETAIL_LENGTH = 2000
_MESSAGE_LENGTH = 200
# The solutions are of size 1, so a larger value has overflowed in all but name. Its square would.
_LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Run:
    """The arguments of one run. `seed` is None for a solver that is not declared random."""

    terms: tuple[str, ...]
    phase: float
    dimension: int | None
    steps: int
    seed: int | None

    @property
    def problem(self) -> SolverProblem:
        coefficients = {name: TERMS[name] for name in self.terms}
        return SolverProblem(dimension=self.dimension, **coefficients, phase=self.phase)

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The arguments of a Python solver."""
        return (self.problem, self.steps, *([] if self.seed is None else [self.seed]))


@dataclass(frozen=True)
class Result:
    """The values that a run returned."""

    y0: float
    z0: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Failure:
    """A run that returned no usable value.

    `message` completes the sentence "The solver …". `detail` is the end of its traceback or of its
    standard error.
    """

    kind: Literal["declined", "crash", "timeout", "divergence"]
    message: str
    detail: str = ""


Outcome = Result | Failure


class Solver(Protocol):
    """A solver under test."""

    def __call__(self, run: Run) -> Outcome:
        """Make one run. An error of the solver is returned, and not raised."""

    def reproduction(self, run: Run) -> str:
        """Return the call or the command that repeats this run alone."""


def shortened(text: str) -> str:
    """Return `text` on one line of limited length."""
    line = " ".join(text[: 2 * _MESSAGE_LENGTH].split())
    return line if len(line) <= _MESSAGE_LENGTH else line[: _MESSAGE_LENGTH - 3] + "..."


def declined(why: str) -> Failure:
    """Return the outcome for a problem that is outside the solver's scope."""
    return Failure("declined", "declines this problem" + f" ({shortened(why)})" * bool(why.strip()))


def timed_out(seconds: float, detail: str) -> Failure:
    """Return the outcome of a run that was killed at its time limit."""
    return Failure("timeout", f"does not finish within the timeout of {seconds:g} s", detail)


def checked(result: Result, detail: str = "") -> Outcome:
    """Return `result` if its values are finite, and a failure if not."""
    for name, values in (("Y0", (result.y0,)), ("Z0", result.z0 or ())):
        for value in values:
            if not abs(value) < _LARGEST_VALUE:
                return Failure("divergence", f"returns {name} = {value:g}", detail)
    return result


def _real_numbers(value: Any, count: int) -> tuple[float, ...]:
    numbers = np.ravel(value.tolist() if hasattr(value, "tolist") else value)
    if numbers.size != count or numbers.dtype.kind not in "fiuO":
        raise ValueError
    return tuple(map(float, numbers.tolist()))


def _read_result(value: Any, dimension: int | None) -> Outcome:
    """Read Y0 or the pair (Y0, Z0). Each may be a number, an array or a tensor."""
    try:
        is_sequence = isinstance(value, tuple | list) or getattr(value, "shape", ()) == (2,)
        y0, z0 = value if is_sequence and len(value) == 2 else (value, None)
        z0 = None if z0 is None else _real_numbers(z0, dimension or 1)
        return checked(Result(_real_numbers(y0, 1)[0], z0))
    except (TypeError, ValueError, OverflowError):
        z0 = f"Z0 of shape ({dimension},)" if dimension else "Z0"
        return Failure(
            "crash",
            f"returns {shortened(quoted(value))}, which is neither Y0 nor a pair of Y0 and {z0}",
        )


def describe_exception(error: BaseException) -> tuple[str, str]:
    """Return one line on an exception in the user's code, and the end of its traceback."""
    inner_frames = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, inner_frames)
    line = type(error).__name__ + (f": {error}" if str(error) else "")
    return shortened(line), "".join(lines)[-DETAIL_LENGTH:]


def check_signature(solve: object, is_random: bool) -> Callable[..., Any]:
    """Return `solve`, unless it cannot be called with the arguments that it would receive."""
    if not callable(solve):
        raise InputError(f"the solver must be a function, not {quoted(solve)}.")
    try:
        signature = inspect.signature(solve)
    except (TypeError, ValueError):
        return solve  # Some compiled functions have no signature.

    def accepts(count: int) -> bool:
        try:
            signature.bind(*range(count))
        except TypeError:
            return False
        return True

    if accepts(3 if is_random else 2):
        return solve
    if accepts(3):
        raise InputError(
            "the solver needs a third argument. If that is its seed, give --random, "
            "or random=True in Python."
        )
    raise InputError(
        f"the solver is called as solve(problem, steps{', seed' * is_random}), "
        f"but its parameters are ({', '.join(signature.parameters)}). Adapt it to that form."
    )


@dataclass(frozen=True)
class FunctionSolver:
    """A Python function, which is called in this process."""

    function: Callable[..., Any]

    def __call__(self, run: Run) -> Outcome:
        arguments = run.arguments
        try:
            value = self.function(*arguments)
        except NotImplementedError as error:
            return declined(str(error))
        except (Exception, SystemExit) as error:
            line, detail = describe_exception(error)
            return Failure("crash", f"raises {line}", detail)
        return _read_result(value, run.dimension)

    @property
    def name(self) -> str:
        """The function's name, or "solve" if it has none."""
        name = str(getattr(self.function, "__name__", ""))
        return name if name.isidentifier() else "solve"

    def reproduction(self, run: Run) -> str:
        return f"{self.name}{run.arguments}"
