"""The worker process of `adapter.py`, which imports a Python solver and runs it on request."""

import json
import os
import signal
import sys
import threading
from dataclasses import asdict
from functools import reduce
from importlib import import_module, util
from pathlib import Path
from queue import SimpleQueue
from types import ModuleType
from typing import IO, Any

from pcbsde import InputError
from pcbsde.errors import quoted, suggestion
from pcbsde_verify.solvers.runs import FunctionSolver, Run, check_signature, describe_exception


def _import(place: str) -> ModuleType:
    """Import a module, or a file with its own folder on the path, as Python does for a script."""
    sys.path.insert(0, str(Path.cwd()))
    if not place.endswith(".py"):
        return import_module(place)
    path = Path(place).resolve()
    sys.path.insert(0, str(path.parent))
    name = "pcbsde_adapter" if path.stem in sys.modules or "." in path.stem else path.stem
    spec = util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _load(place: str, function: str, is_random: bool) -> FunctionSolver:
    try:
        module = _import(place)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"importing {quoted(place)} raises {describe_exception(error)[0].rstrip('.')}. "
            "It is imported by the Python that runs pcbsde, so install its packages there. "
            "Put any code that runs on import under if __name__ == '__main__'."
        ) from None
    try:
        solve = reduce(getattr, function.split("."), module)
    except AttributeError:
        names = [name for name, each in vars(module).items() if callable(each) and name[0] != "_"]
        advice = suggestion(function, names[:20]) if names else "Define it there."
        raise InputError(f"{quoted(place)} has no function {quoted(function)}. {advice}") from None
    return FunctionSolver(check_signature(solve, is_random))


def _receive(requests: IO[str], runs: SimpleQueue[str]) -> None:
    """Pass on the requests. Their end means that the command has ended, even by SIGKILL."""
    for line in requests:
        runs.put(line)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def main(place: str, function: str, is_random: bool) -> None:
    """Import the solver, and answer each request with the outcome of its run."""
    # The solver gets other descriptors, so that it can neither read requests nor write answers.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        # A process that the solver forks must not keep the pipe open after this one has died.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, answers.fileno()))
    runs: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_receive, args=(requests, runs), daemon=True).start()

    def answer(data: dict[str, Any]) -> None:
        print(json.dumps(data), file=answers, flush=True)

    sys.argv = [place]
    try:
        solver = _load(place, function, is_random)
    except InputError as error:
        return answer({"error": str(error)})
    answer({"error": None})
    while True:
        answer(asdict(solver(Run(**json.loads(runs.get())))))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], is_random=len(sys.argv) > 3)
