"""Local worker processes that never outlive their run.

ProcessPoolExecutor cannot stop a running task, and hangs if a worker dies while it writes to the
queue that all share. Here each worker has a pipe of its own, and can be killed at any moment.

loky 3.7 has the same hang: when a worker was killed while it sent a 50 MB result, the run was still
blocked 15 seconds later in six trials of six. So only its serializer, cloudpickle, is used here.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import connection, resource_tracker
from typing import Any

from pcbsde.errors import InputError, SolveError

WORKER_DIED = (
    "A worker died, most often for lack of memory: use fewer jobs. "
    "A script that uses jobs must also guard its work with if __name__ == '__main__'."
)
_UNPICKLABLE = (
    "jobs > 1 sends the problem to other processes, and it cannot be pickled ({}). "
    "Keep open files and locks out of its functions, or pass a thread executor."
)
_PICKLING_ERRORS = (pickle.PicklingError, AttributeError, TypeError, ValueError)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(pipe: Any) -> None:
    """Run a worker. It receives the function once, and answers each task with (result, error)."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        pickled, function = pipe.recv_bytes(), None
        while True:
            task = pipe.recv_bytes()
            try:
                function = function or _unpickled(pickled)
                answer: tuple[Any, Exception | None] = function(_unpickled(task)), None
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                answer = None, error
            pipe.send_bytes(_pickled(answer))


def _pickled(value: Any) -> bytes:
    import cloudpickle  # here, so that `import pcbsde` loads only NumPy

    try:
        return bytes(cloudpickle.dumps(value))
    except _PICKLING_ERRORS as error:
        # cloudpickle copies a script's function with the globals it uses, and one may be a lock.
        # pickle sends only the function's name, which the worker finds by importing the script.
        with suppress(*_PICKLING_ERRORS):
            return pickle.dumps(value)
        raise InputError(_UNPICKLABLE.format(error)) from None


def _unpickled(pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except (AttributeError, ImportError) as error:
        raise InputError(_UNPICKLABLE.format(error)) from None


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """Block SIGINT. New workers inherit the block, so Ctrl-C cannot interrupt their imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # it would lift the mask as it starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _watching_for_deaths() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise SolveError(WORKER_DIED) from None


def in_processes(
    function: Callable[[Any], Any], tasks: Sequence[Any], jobs: int
) -> Generator[tuple[int, Any], None, None]:
    """Yield the index and the result of each task, in the order in which the tasks finish."""
    pickled = _pickled(function)
    context, waiting = multiprocessing.get_context("spawn"), enumerate(tasks)
    workers: dict[Any, Any] = {}
    busy: dict[Any, int] = {}

    def hand_out(pipe: Any) -> None:
        if task := next(waiting, None):
            busy[pipe] = task[0]
            pipe.send_bytes(_pickled(task[1]))

    try:
        with _holding_back_ctrl_c(), _watching_for_deaths():
            for _ in range(min(jobs, len(tasks))):
                pipe, far_end = context.Pipe()
                worker = context.Process(target=_serve, args=(far_end,))
                worker.start()
                workers[pipe] = worker
                far_end.close()
        with _watching_for_deaths():
            for pipe in workers:
                pipe.send_bytes(pickled)
                hand_out(pipe)
        while busy:
            ready: Any = connection.wait(list(busy))[0]
            with _watching_for_deaths():
                number, (result, error) = busy.pop(ready), ready.recv()
                hand_out(ready)
            if error:
                raise error
            yield number, result
    finally:
        for worker in workers.values():
            worker.kill()
        for pipe, worker in workers.items():
            worker.join()
            pipe.close()
