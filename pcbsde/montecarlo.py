"""Least-squares Monte Carlo in independent batches, with a Student-t interval."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pcbsde import limits
from pcbsde.advice import cautions
from pcbsde.arrays import Array
from pcbsde.batches import Batch, BatchResult, one_blas_thread
from pcbsde.differences import roughness
from pcbsde.engines.basis import basis_size
from pcbsde.engines.paths import closed_form
from pcbsde.equation import Equation
from pcbsde.errors import InputError, SolveError, quoted, whole_number
from pcbsde.problem import finite_numbers
from pcbsde.scheme import Scheme
from pcbsde.solution import Solution

_DEFAULT_STEPS = 20
_DEFAULT_BASIS_SIZE = 120


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """The Monte Carlo engine: `batches` independent solves on `paths` paths each.

    `regression="now"` is the paper's algorithm, as printed if `centre_z` is False, with Z's
    response from the equation `z_response`. `y_bound` and `z_bound` are its C_y and C_z. Batches
    run in `jobs` processes or on `executor`, and `progress(done, batches)` is called after each.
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


def half_width(values: Array) -> float:
    """Of the 95% Student-t interval for the mean of independent values."""
    from scipy.special import stdtrit

    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))


def _default_degree(dimension: int, settings: MonteCarlo) -> int:
    largest = min(_DEFAULT_BASIS_SIZE, settings.paths // 20)
    degrees = range(8 if settings.regression == "later" else 2, 1, -1)
    return next((k for k in degrees if basis_size(dimension, k) <= largest), 1)


def _terminal_is_smooth(equation: Equation) -> bool:
    x = equation.sample(paths=64, steps=8)[-1][1]
    lower, upper = x.min(axis=0), x.max(axis=0)
    lower = lower + (upper - lower) * np.linspace(0, 0.2, len(lower))
    return roughness(lambda s: equation.raw_terminal(lower + np.outer(s, upper - lower)))[0] is None


def _refuse_if_too_large(batch: Batch) -> None:
    size = basis_size(batch.problem.dimension, batch.degree)
    basis = f"the basis of degree {batch.degree} in dimension {batch.problem.dimension}"
    if size >= batch.paths:
        raise InputError(
            f"{basis} has {size:,} functions, too many for {batch.paths:,} paths. "
            "Lower the degree, or use more paths."
        )
    for_basis, for_paths = batch.bytes_needed()
    if for_basis + for_paths > limits.BATCH_BYTES:
        raise InputError(
            f"one batch would need {for_basis / 2**30:.3g} GiB of memory for {basis} ({size:,} "
            f"functions) and {for_paths / 2**30:.3g} GiB for the paths; the limit is "
            f"{limits.BATCH_BYTES / 2**30:g} GiB. Lower the degree or the steps, or use fewer "
            f"paths in more batches."
        )


def _local_processes(batch: Batch, jobs: int) -> Executor:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    try:
        pickle.dumps(batch)
    except (pickle.PicklingError, AttributeError, TypeError):
        raise InputError(
            "jobs > 1 sends the problem to other processes, and its functions cannot be pickled. "
            "Define them at the top of a module, use formulas, or pass a thread or Dask executor."
        ) from None
    return ProcessPoolExecutor(jobs, mp_context=get_context("spawn"))


def _finished(batch: Batch, settings: MonteCarlo) -> Iterator[tuple[int, BatchResult]]:
    """Each batch's number and result. A batch's seed depends on its number alone."""
    seeds = np.random.SeedSequence(settings.seed).spawn(settings.batches)
    with ExitStack() as stack:
        # The limit is for the whole process, so threads must not restore it one by one.
        stack.enter_context(one_blas_thread())
        executor = settings.executor
        if settings.jobs > 1:
            executor = stack.enter_context(_local_processes(batch, min(settings.jobs, len(seeds))))
        if executor is None:
            yield from enumerate(map(batch, seeds))
            return
        numbers = {executor.submit(batch, seed): k for k, seed in enumerate(seeds)}
        try:
            for future in as_completed(numbers):
                yield numbers[future], future.result()
        except BrokenExecutor:
            raise SolveError(
                "A worker died. Check the memory for each, and that a script which uses jobs "
                "guards its work with if __name__ == '__main__'."
            ) from None
        finally:
            for future in numbers:
                future.cancel()


def solve_by_monte_carlo(
    equation: Equation, scheme: Scheme | None, steps: int | None, start: str, settings: MonteCarlo
) -> Solution:
    scheme, exact_x = scheme or Scheme.load("adams-2"), closed_form(equation)
    if settings.z_response == "2-34":
        scheme = replace(scheme, z_steps=1)
    if settings.regression == "later" and exact_x is None:
        raise InputError(
            "regression 'later' needs exact expectations of its basis, so X must be a function of "
            f"t and W_t: drift and diffusion constant, or both proportional to x. Those of "
            f"{equation.problem.name} are neither. Use regression 'now', or the grid engine."
        )
    takes_euler_steps = settings.regression == "now" and (not exact_x or exact_x.is_geometric)
    batch = Batch(
        equation.problem,
        scheme,
        steps or max(_DEFAULT_STEPS, scheme.steps),
        start,
        settings.paths,
        _default_degree(equation.dimension, settings)
        if settings.degree is None
        else settings.degree,
        # With constant coefficients the closed form is what Euler steps give.
        None if takes_euler_steps else exact_x,
        settings.regression,
        settings.centre_z,
        settings.z_response,
        settings.y_bound,
        settings.z_bound,
        start == "exact" and _terminal_is_smooth(equation),
    )
    _refuse_if_too_large(batch)
    by_number = {}
    for number, result in _finished(batch, settings):
        by_number[number] = result
        if settings.progress:
            settings.progress(len(by_number), settings.batches)
    return _summary(batch, settings, [by_number[k] for k in range(settings.batches)])


def _summary(batch: Batch, settings: MonteCarlo, results: list[BatchResult]) -> Solution:
    y, z = np.array([r.y0 for r in results]), np.array([r.z0 for r in results])
    mean, margin, horizon = float(y.mean()), half_width(y), float(batch.problem.horizon)
    notes = [
        "The interval covers sampling error only, not the bias of the basis or of the time step."
    ]
    if batch.exact_x is None:
        notes.append("Drift or diffusion varies, so the Euler paths of X cap the order at 1.")
    if batch.z_response == "2-34":
        notes.append("(2-34) is a Z rule of one step, so Z has order 1.")
    slope = float(np.median([r.slope_in_z for r in results]))
    doubts = cautions(batch.scheme, slope, horizon, batch.steps)
    return Solution(
        y0=mean,
        z0=z.mean(axis=0),
        steps=batch.steps,
        horizon=horizon,
        scheme=batch.scheme,
        error_estimate=margin,
        y0_interval=(mean - margin, mean + margin),
        batch_y0=y,
        batch_z0=z,
        local_errors=np.mean([r.local_errors for r in results], axis=0),
        evaluations=sum(r.evaluations for r in results),
        settings={
            "engine": "lsmc",
            "regression": batch.regression,
            "paths": batch.paths,
            "batches": settings.batches,
            "degree": batch.degree,
            "seed": settings.seed,
        },
        warnings=tuple(doubts),
        notes=tuple(notes),
    )
