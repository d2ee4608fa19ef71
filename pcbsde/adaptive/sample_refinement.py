"""What lowers each part of a Monte Carlo error: as advice, and as refinement to a tolerance."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil

from pcbsde import limits
from pcbsde.adaptive.bias import BASIS, NOISE, RARE, TIME
from pcbsde.adaptive.sample import Sample
from pcbsde.errors import InputError
from pcbsde.montecarlo import Batch, basis_size

# A cause of bias is acted on if it takes more than this fraction of the tolerance.
_LARGE_PART = 0.25
# One refinement multiplies the batches by at most this, and the steps or the paths by this.
_MORE_BATCHES, _FINER = 8, 4
# A larger basis is given up if it does not lower its error to this fraction.
_PROGRESS = 0.8
_MOST_POLYNOMIALS = 2_000


def _can_raise_degree(batch: Batch) -> bool:
    # In the paper's method a higher degree adds noise to Z, and often overflows.
    size = basis_size(batch.problem.dimension, batch.degree + 2)
    fits = size < min(batch.paths / 10, _MOST_POLYNOMIALS) and batch.degree + 2 <= limits.DEGREE
    return fits and batch.regression == "later"


def _for_the_basis(sample: Sample) -> str:
    batch = sample.batch
    if _can_raise_degree(batch):
        return f"degree {batch.degree + 2}, or basis 'auto' if a kink makes that worse"
    if not batch.features:
        return "basis 'auto' in place of the polynomials and their options"
    if sample.settings.basis != "auto":
        return "basis 'auto', or more functions in your basis"
    return "a basis of your own, with the functions of x on which the solution depends"


def advice(sample: Sample) -> str:
    """Return the sentences that name the main causes of the bias, and a remedy for each."""
    batch, causes = sample.batch, sample.bias.main_causes
    remedies = {
        TIME: f"more steps, such as {_FINER * batch.steps}",
        NOISE: f"more paths in a batch, such as {_FINER * batch.paths}",
        RARE: "many more paths",
        BASIS: _for_the_basis(sample),
    }
    return (
        f"It comes mostly from {' and '.join(causes)}: "
        f"use {', and '.join(remedies[cause] for cause in causes)}."
        + " Or use the grid engine."
        * (batch.problem.dimension <= 2)
    )


def _finer(sample: Sample, cause: str, tol: float) -> tuple[Batch, float] | None:
    """Return the batch that lowers this cause of bias, and the factor of its cost."""
    batch = sample.batch
    if cause == TIME:
        factor = 2 if sample.bias.sizes[TIME] < (2 * tol if batch.exact_x else tol) else _FINER
        return batch.with_steps(factor * batch.steps), factor
    if cause != BASIS or batch.features:
        # The pilot run grows with the paths, and then selects more functions.
        return replace(batch, paths=_FINER * batch.paths), _FINER * (1 + (cause == BASIS))
    if _can_raise_degree(batch):
        larger = replace(batch, degree=batch.degree + 2)
        return larger, (larger.basis_size / batch.basis_size) ** 2
    return None


def refinements(
    sample: Sample, tol: float, began: float, rerun: Callable[[Batch], Sample]
) -> Iterator[Sample]:
    """Yield better and better samples, until one meets `tol` or the next would pass the budget.

    `began` is the time at which the first sample was started. `rerun` runs a new setting. The
    clock decides only when to stop, so the samples do not depend on the workers.
    """
    started, seconds, error_of_basis = began, 0.0, float("inf")
    while True:
        yield sample
        bias, batches, now = sample.bias, len(sample.answers), time.monotonic()
        if sample.margin + bias.total <= tol:
            return
        seconds, started = seconds + now - started, now
        # This is the time that is left, in units of the time that this sample took.
        affordable = (began + sample.settings.budget - now) / seconds
        cause = max(bias.significant, key=bias.significant.__getitem__)
        if bias.significant[cause] <= max(_LARGE_PART * tol, sample.margin / 2):
            # The noise of the bias estimate falls with the batches too.
            certain = min(sum(bias.significant.values()), 0.7 * tol)
            wanted = 1.2 * ((sample.margin + bias.total - certain) / (tol - certain)) ** 2
            more = ceil(batches * (min(max(wanted, 1.5), _MORE_BATCHES) - 1))
            more = int(min(more, batches * affordable, limits.BATCHES - batches))
            if more < max(batches // 10, 2):
                return
            sample = sample.extended(more)
            continue
        if cause == BASIS:
            if bias.sizes[BASIS] > _PROGRESS * error_of_basis:
                return
            error_of_basis = bias.sizes[BASIS]
        finer = _finer(sample, cause, tol)
        if finer is None or finer[1] > affordable:
            return
        try:
            finer[0].check_size()
        except InputError:
            return
        sample, seconds = rerun(finer[0]), 0.0


def why_missed(sample: Sample, tol: float) -> str:
    """Return the warning for the last sample of a refinement that missed its tolerance."""
    margin, bias = sample.margin, sample.bias
    opening = (
        f"The tolerance {tol:.1e} was not met within the budget and the memory of a batch: "
        f"the sampling error is {margin:.1e}, and the estimated bias is {bias.total:.1e}."
    )
    cause = max(bias.significant, key=bias.significant.__getitem__)
    if cause == BASIS and bias.significant[BASIS] > max(margin, _LARGE_PART * tol):
        return f"{opening} Most of that is the error of the basis: use {_for_the_basis(sample)}."
    reached = 2 * (margin + bias.total)
    return f"{opening} Use a larger budget or more jobs, or a tolerance of {reached:.0e}."
