"""Limit the number of threads that NumPy's linear algebra uses."""

from functools import cache
from typing import Any


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Return a context in which BLAS uses one thread.

    More threads would compete with the other workers, and would change the rounding errors.
    """
    return _thread_pools().limit(limits=1)
