"""The user's settings for the Monte Carlo engine."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

from pcbsde import limits
from pcbsde.errors import InputError, check_budget, finite_numbers, quoted, whole_number

_OF_THE_POLYNOMIAL_BASIS = "degree", "regression", "centre_z", "z_response"


# A default has one of these types, so that it can be told from the same value given by the user.
class _DefaultNumber(int):
    pass


class _DefaultText(str):
    pass


class _DefaultFlag(_DefaultNumber):
    def __repr__(self) -> str:
        return repr(bool(self))


def _default(value: int | str) -> Any:
    if isinstance(value, bool):
        return _DefaultFlag(value)
    return _DefaultText(value) if isinstance(value, str) else _DefaultNumber(value)


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """The settings of the least-squares Monte Carlo engine, which handles any dimension.

    Parameters
    ----------
    basis : {"auto", "polynomial"}, or sequence of str or callable, default "auto"
        "auto" selects a small basis for the problem on a pilot run, takes Z from the gradient of
        the fit, and subtracts the martingale as a control variate. A sequence does the same with
        your own functions, to which it may add polynomials in them. Each is a formula in x and t,
        or a callable that takes x as `terminal` does. "polynomial" is the paper's basis, with the
        scheme's own Z rule. Giving `degree`, `regression`, `centre_z` or `z_response` selects it.
    paths : int, default 10,000
        The number of paths in each batch. Unless the basis is polynomial, the default is lower in
        many dimensions.
    batches : int, default 21
        The number of independent runs. Their mean is the result, and their scatter its interval.
        Refinement to a tolerance starts with 8 by default.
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
    budget : float, default 60
        The seconds within which refinement to a tolerance must end. The first run is always
        completed.

    Examples
    --------
    >>> from pcbsde import solve
    >>> solution = solve("logistic", steps=10, engine=MonteCarlo(paths=1000, batches=5))
    >>> abs(solution.y0 - 0.7310586) < 0.01, len(solution.batch_y0)
    (True, 5)
    """

    basis: str | Sequence[str | Callable[[Any], Any]] = _default("auto")
    paths: int = _default(10_000)
    batches: int = _default(21)
    degree: int | None = None
    regression: Literal["now", "later"] = _default("now")
    seed: int = 0
    centre_z: bool = _default(True)
    z_response: Literal["2-32", "2-34"] = _default("2-32")
    y_bound: float | None = None
    z_bound: float | None = None
    jobs: int = 1
    executor: Executor | None = None
    progress: Callable[[int, int], object] | None = None
    check: bool = True
    budget: float = 60.0

    def _is_given(self, name: str) -> bool:
        return not isinstance(getattr(self, name), _DefaultNumber | _DefaultText | None)

    @property
    def _is_polynomial(self) -> bool:
        return self.basis == "polynomial" or any(map(self._is_given, _OF_THE_POLYNOMIAL_BASIS))

    def _check_basis(self) -> None:
        basis = self.basis
        is_list = isinstance(basis, list | tuple) and 0 < len(basis) <= limits.BASIS_FUNCTIONS
        if is_list and all(isinstance(each, str) or callable(each) for each in basis):
            object.__setattr__(self, "basis", tuple(basis))
        elif not isinstance(basis, str) or basis not in ("auto", "polynomial"):
            raise InputError(
                f"basis must be 'auto', 'polynomial', or a list of 1 to {limits.BASIS_FUNCTIONS} "
                f"formulas or functions of x such as ['sum(x^2)'], not {quoted(basis)}."
            )
        if self._is_given("basis") and basis != "polynomial" and self._is_polynomial:
            other = next(filter(self._is_given, _OF_THE_POLYNOMIAL_BASIS))
            raise InputError(f"{other} belongs to basis 'polynomial'. Leave out {other} or basis.")

    def __post_init__(self) -> None:
        self._check_basis()
        check_budget(self.budget)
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
