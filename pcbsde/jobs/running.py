"""Apply one function to many tasks, in this process, in worker processes or on an executor."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from pcbsde.errors import SolveError
from pcbsde.jobs.cluster import ClusterWatch
from pcbsde.jobs.processes import WORKER_DIED, in_processes
from pcbsde.jobs.threads import one_blas_thread

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]


def _on_executor(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Executor
) -> Generator[tuple[int, Result], None, None]:
    watch, numbers = ClusterWatch(executor), {}
    finished: SimpleQueue[Future[Result]] = SimpleQueue()

    def next_finished() -> Future[Result]:
        while True:
            with suppress(Empty):
                return finished.get(timeout=1)
            watch.check()

    try:
        watch.check()
        for number, task in enumerate(tasks):
            future = executor.submit(function, task)
            numbers[future] = number
            future.add_done_callback(finished.put)
        for _ in tasks:
            future = next_finished()
            yield numbers[future], future.result()
    except Exception as error:
        is_dasks = type(error).__module__.startswith("distributed.")
        if not is_dasks and not isinstance(error, BrokenExecutor | CancelledError):
            raise
        watch.check()
        raise SolveError(WORKER_DIED) from None
    finally:
        for future in numbers:
            future.cancel()


def run_jobs(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    each: Callable[[Result], object] | None = None,
) -> list[Result]:
    """Return `function(task)` for each task, in the order of the tasks.

    `each` receives the results in the same order, while later tasks are still running.
    A worker that dies raises SolveError. No process started here outlives the call.
    """
    source: Generator[tuple[int, Any], None, None]
    if executor:
        source = _on_executor(function, tasks, executor)
    elif jobs > 1 and len(tasks) > 1:
        source = in_processes(function, tasks, jobs)
    else:
        source = ((number, function(task)) for number, task in enumerate(tasks))
    results: list[Result] = []
    early: dict[int, Result] = {}
    # The limit is for the whole process, so threads must not restore it one by one.
    with one_blas_thread(), closing(source):
        for done, (number, result) in enumerate(source, 1):
            early[number] = result
            while len(results) in early:
                results.append(early.pop(len(results)))
                if each:
                    each(results[-1])
            if progress:
                progress(done, len(tasks))
    return results
