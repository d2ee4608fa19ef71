"""A solver in any language, which reads one line of numbers and prints Y0 and Z0."""

import re
import shlex
from collections.abc import Sequence

from pcbsde import InputError
from pcbsde.errors import quoted
from pcbsde_verify.solvers.children import Children, Tail
from pcbsde_verify.solvers.problems import COEFFICIENTS
from pcbsde_verify.solvers.runs import (
    DETAIL_LENGTH,
    Failure,
    Outcome,
    Result,
    Run,
    checked,
    declined,
    timed_out,
)

DECLINED = 77
_IN_BRACKETS = re.compile(r"^[(\[](.*)[)\]]$")
# Fortran writes D in an exponent, and drops the letter if the exponent has three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")


def input_line(run: Run) -> str:
    """Return the 19 numbers that describe a run. The seed is 0 unless the solver is random."""
    problem = run.problem
    numbers = (problem.horizon, problem.x0, *(problem.coefficients[name] for name in COEFFICIENTS))
    return " ".join(map(str, (run.steps, run.seed or 0, *numbers)))


def _number(word: str) -> float:
    # C can print nan(ind), and Fortran prints stars for a number that is too large.
    if re.fullmatch(r"[+-]?nan\(\w*\)|\*+", word, re.IGNORECASE):
        return float("nan")
    return float(_FORTRAN_EXPONENT.sub("e", word))


def read_output(output: str, detail: str) -> Outcome:
    """Read Y0, or Y0 and Z0, from the last line that is not blank."""
    if not (lines := output.replace("\ufeff", "").strip().splitlines()):
        return Failure("crash", "prints nothing on standard output", detail)
    # A comma needs a space after it, since 0,5 could be one number with a decimal comma.
    words = re.split(
        r",?\s+|(?<=\d),(?=[+-]?\d*\.)", _IN_BRACKETS.sub(r"\1", lines[-1].strip()).strip()
    )
    try:
        y0, *z0 = map(_number, words)
        if len(z0) <= 1:
            return checked(Result(y0, tuple(z0) or None), detail)
    except ValueError:
        pass
    message = f"prints {quoted(lines[-1])} as its last line, which must hold Y0, or Y0 and Z0"
    return Failure("crash", message, detail)


class Executable:
    """A command that is started once for each run."""

    def __init__(self, command: Sequence[str], timeout: float, children: Children) -> None:
        self.command, self._timeout, self._children = tuple(command), timeout, children

    def __call__(self, run: Run) -> Outcome:
        try:
            child = self._children.start(self.command)
        except OSError as error:
            raise InputError(
                f"cannot start {quoted(self.command[0])} ({error.strerror}). It runs without a "
                "shell. Write a program in this folder as ./NAME, and a script with its "
                "interpreter, as in -- python3 solver.py."
            ) from None
        output = Tail(child.stdout)
        try:
            with child.within(self._timeout):
                child.send(f"{input_line(run)}\n".encode())
                child.stdin.close()
                status = child.process.wait()
        finally:
            self._children.end(child)
        detail = child.stderr.text()[-DETAIL_LENGTH:]
        if child.timed_out:
            return timed_out(self._timeout, detail)
        if status == DECLINED:
            return declined("".join(detail.strip().splitlines()[-1:]))
        if status:
            return Failure("crash", child.how_it_ended(), detail)
        return read_output(output.text(), detail)

    def reproduction(self, run: Run) -> str:
        return f"echo {input_line(run)} | {shlex.join(self.command)}"
