"""The problem as the user states it, and as the engines call it."""

from pcbsde.problem.equation import (
    ONE_SIDED_OFFSET,
    DriverFunction,
    Equation,
    as_matrix,
    place,
    times_noise,
)
from pcbsde.problem.problem import Field, Problem

__all__ = [
    "ONE_SIDED_OFFSET",
    "DriverFunction",
    "Equation",
    "Field",
    "Problem",
    "as_matrix",
    "place",
    "times_noise",
]
