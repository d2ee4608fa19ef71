"""The user's settings for the Monte Carlo engine."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Literal

from pcbsde import limits
from pcbsde.errors import InputError, finite_numbers, quoted, whole_number


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """The settings of the least-squares Monte Carlo engine, which handles any dimension.

    Parameters
    ----------
    paths : int, default 10,000
        The number of paths in each batch.
    batches : int, default 21
        The number of independent runs. Their mean is the result, and their scatter its interval.
    degree : int, optional
        The total degree of the polynomial basis. By default it depends on the dimension.
    regression : {"now", "later"}, default "now"
        "now" is the algorithm of the paper's Section 4. "later" fits each level at its own time and
        takes exact expectations of the basis. It needs X to be a function of t and W_t.
    seed : int, default 0
        The seed. The result does not depend on the number of workers.
    centre_z : bool, default True
        Whether to subtract the fit of each later Y before multiplying it by ΔW. That control
        variate lowers the variance of Z. The paper does not use it.
    z_response : {"2-32", "2-34"}, default "2-32"
        The paper's equation for the quantity that is regressed to obtain Z. (2-34) has order 1.
    y_bound, z_bound : float, optional
        The truncation levels C_y and C_z of the paper. By default nothing is truncated.
    jobs : int, default 1
        The number of local processes that run the batches.
    executor : concurrent.futures.Executor, optional
        An executor that runs the batches, such as that of a Dask client. It excludes `jobs`.
    progress : callable, optional
        It is called as ``progress(done, batches)`` after each batch.
    check : bool, default True
        Whether to estimate the bias, and to search for discontinuities along the solution.

    Examples
    --------
    >>> from pcbsde import solve
    >>> solution = solve("logistic", steps=10, engine=MonteCarlo(paths=1000, batches=5))
    >>> abs(solution.y0 - 0.7310586) < 0.01, len(solution.batch_y0)
    (True, 5)
    """

    paths: int = 10_000
    batches: int = 21
    degree: int | None = None
    regression: Literal["now", "later"] = "now"
    seed: int = 0
    centre_z: bool = True
    z_response: Literal["2-32", "2-34"] = "2-32"
    y_bound: float | None = None
    z_bound: float | None = None
    jobs: int = 1
    executor: Executor | None = None
    progress: Callable[[int, int], object] | None = None
    check: bool = True

    def __post_init__(self) -> None:
        whole_number("paths", self.paths, 2, limits.PATHS)
        whole_number("batches", self.batches, 2, limits.BATCHES)
        whole_number("degree", self.degree or 0, 0, limits.DEGREE)
        whole_number("seed", self.seed, 0, 2**128)
        whole_number("jobs", self.jobs, 1, limits.JOBS)
        if self.regression not in ("now", "later"):
            raise InputError(f"regression must be 'now' or 'later', not {quoted(self.regression)}.")
        if self.z_response not in ("2-32", "2-34"):
            raise InputError(f"z_response must be '2-32' or '2-34', not {quoted(self.z_response)}.")
        if self.regression == "later" and (not self.centre_z or self.z_response != "2-32"):
            raise InputError("centre_z and z_response belong to regression 'now'. Leave them out.")
        if self.executor and self.jobs > 1:
            raise InputError("jobs and executor exclude each other. Give one of them.")
        for name, bound in (("y_bound", self.y_bound), ("z_bound", self.z_bound)):
            if bound is not None and not (finite_numbers(name, bound) > 0).all():
                raise InputError(f"{name} must be positive, not {quoted(bound)}.")
