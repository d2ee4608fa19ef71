"""Connect to a Dask cluster, and detect the loss of its scheduler or its workers."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from pcbsde.errors import InputError, SolveError, quoted

# In seconds: to get an answer, for a first worker to join, and for a dead one to be restarted.
_ANSWER, _FIRST_WORKER, RESTART = 10, 60, 10
SCHEDULER_LOST = "The Dask scheduler no longer answers. Restart the cluster, or use --jobs."


@contextmanager
def dask_cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the pcbsde checkout, run pip install ".[dask]".'
        ) from None
    _silence_dask()
    try:
        client = Client(address, timeout=_ANSWER, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {quoted(address)} ({error}). Start one, or use --jobs."
        ) from None
    try:
        _wait_for_a_worker(client)
        yield client.get_executor(pure=False)
    finally:
        # Whatever failed in Dask's own thread as the scheduler went is raised again here, where it
        # would replace the result or the real error.
        with suppress(Exception):
            client.close(timeout=2)
        client.status = "closed"  # or its finalizer tries once more


def _silence_dask() -> None:
    """Stop Dask from logging a traceback for each lost connection, which our error explains."""
    # Dask gives some inner loggers a level of their own, so their parents' would not do.
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio", "concurrent"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def _wait_for_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER)
    except TimeoutError:
        raise SolveError(
            "The Dask cluster has no workers. Start some with `dask worker`."
        ) from None
    except Exception:
        raise SolveError(SCHEDULER_LOST) from None


class ClusterWatch:
    """Raise SolveError for a lost Dask cluster, for which Dask itself would wait for ever.

    The check does nothing for any other executor.
    """

    def __init__(self, executor: Executor) -> None:
        is_dask = type(executor).__module__.startswith("distributed.")
        self._client: Any = getattr(executor, "_client", None) if is_dask else None
        # A cluster that has had no worker yet may be waiting in a queue, for as long as it likes.
        self._last_seen = float("inf")

    def check(self) -> None:
        if self._client is None:
            return
        if self._client.status != "running":
            raise SolveError(SCHEDULER_LOST)
        try:
            workers = self._client.nthreads(callback_timeout=3 * _ANSWER)
        except Exception:  # a client that is closing fails in many ways
            raise SolveError(SCHEDULER_LOST) from None
        if workers:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > RESTART:
            raise SolveError(
                "The Dask cluster has lost all its workers, most often for lack of memory. "
                "Start some with `dask worker`, or use --jobs."
            )
