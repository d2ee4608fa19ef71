"""General numerical tools: the array type, finite differences, Newton's method and a cache."""

from pcbsde.numerics.arrays import Array, is_moderate
from pcbsde.numerics.caches import lru_updated
from pcbsde.numerics.differences import central_weights, derivative
from pcbsde.numerics.newton import NoRoot, find_roots

__all__ = [
    "Array",
    "NoRoot",
    "central_weights",
    "derivative",
    "find_roots",
    "is_moderate",
    "lru_updated",
]
