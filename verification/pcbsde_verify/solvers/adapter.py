"""A Python solver that the command line names. It runs in worker processes.

A worker imports the solver once, and then answers one line of JSON with another. So a solver that
hangs, prints or ends its process cannot disturb the command.
"""

import json
import shlex
import sys
from dataclasses import asdict
from io import BufferedReader, RawIOBase
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, cast

from pcbsde import InputError
from pcbsde.errors import quoted
from pcbsde_verify.solvers.children import Child, Children
from pcbsde_verify.solvers.runs import (
    DETAIL_LENGTH,
    Failure,
    Outcome,
    Result,
    Run,
    shortened,
    timed_out,
)

# Importing a solver may take this many seconds longer than a run.
_TIME_TO_IMPORT = 30


def split_target(target: str) -> tuple[str, str] | None:
    """Return the file or module of a Python target and its function, or None for another text."""
    place, _, function = target.rpartition(":")
    is_module = all(part.isidentifier() for part in place.split("."))
    is_function = all(part.isidentifier() for part in function.split("."))
    return (place, function) if is_function and (is_module or place.endswith(".py")) else None


class _Worker:
    def __init__(self, child: Child) -> None:
        self.child, self._answers = child, BufferedReader(cast(RawIOBase, child.stdout))

    def answer(self, seconds: float) -> dict[str, Any] | None:
        """Return the next answer, or None if the worker has ended or was killed as too slow."""
        with self.child.within(seconds):
            line = self._answers.readline()
        return json.loads(line) if line.endswith(b"\n") and not self.child.timed_out else None


class Adapter:
    """A function in a file or a module."""

    def __init__(
        self, place: str, function: str, is_random: bool, timeout: float, children: Children
    ) -> None:
        self.place, self.function = place, function
        self._is_random, self._timeout, self._children = is_random, timeout, children
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        self._idle.put(self._start())

    def _start(self) -> _Worker:
        # -P keeps a user's file such as random.py from replacing a module that the worker needs.
        command = [sys.executable, "-P", "-m", f"{__package__}.worker", self.place, self.function]
        worker = _Worker(self._children.start([*command, *["random"] * self._is_random]))
        answer = worker.answer(self._timeout + _TIME_TO_IMPORT)
        if answer and not answer["error"]:
            return worker
        self._children.end(worker.child)
        if answer:
            raise InputError(answer["error"])
        ending = "takes too long" if worker.child.timed_out else worker.child.how_it_ended()
        last = shortened("".join(worker.child.stderr.text().strip().splitlines()[-1:]))
        raise InputError(
            f"importing {quoted(self.place)} {ending}{f' ({last})' * bool(last)}. "
            "Put any code that runs on import under if __name__ == '__main__'."
        )

    def __call__(self, run: Run) -> Outcome:
        try:
            worker = self._idle.get_nowait()
        except Empty:
            worker = self._start()
        worker.child.send(json.dumps(asdict(run)).encode() + b"\n")
        if answer := worker.answer(self._timeout):
            self._idle.put(worker)
            if "kind" in answer:
                return Failure(**answer)
            return Result(answer["y0"], answer["z0"] and tuple(answer["z0"]))
        self._children.end(worker.child)
        detail = worker.child.stderr.text()[-DETAIL_LENGTH:]
        if worker.child.timed_out:
            return timed_out(self._timeout, detail)
        return Failure("crash", worker.child.how_it_ended(), detail)

    def reproduction(self, run: Run) -> str:
        path, first = Path(self.place), self.function.partition(".")[0]
        lines = ["from pcbsde_verify import SolverProblem"]
        if path.suffix != ".py":
            lines += [f"from {self.place} import {first}"]
        elif path.parent == Path() and path.stem.isidentifier():
            lines += [f"from {path.stem} import {first}"]
        else:
            folder, file = json.dumps(str(path.parent)), json.dumps(self.place)
            lines += ["import runpy, sys", f"sys.path.insert(0, {folder})"]
            lines += [f'{first} = runpy.run_path({file})["{first}"]']
        lines += [f"print({self.function}{run.arguments})"]
        return shlex.join(["python", "-c", "; ".join(lines)])
