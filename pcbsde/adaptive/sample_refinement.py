"""What lowers each part of a Monte Carlo error: as advice, and as refinement to a tolerance."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from pcbsde import limits
from pcbsde.adaptive.bias import BASIS, NOISE, RARE, TIME
from pcbsde.adaptive.defaults import default_paths
from pcbsde.adaptive.pilot import MOST_PILOT_PATHS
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
    own = "a basis of your own with the functions of x on which the solution depends"
    paths = max(batch.paths, default_paths(batch.problem.dimension, sample.settings))
    if paths >= 2 * MOST_PILOT_PATHS:
        return own
    return f"more paths in a batch, such as {_FINER * paths}, for a larger basis, or {own}"


def advice(sample: Sample) -> str:
    """Return the sentences that name the main causes of the bias, and a remedy for each."""
    batch, causes = sample.batch, sample.bias.main_causes
    remedies = {
        TIME: f"more steps, such as {_FINER * batch.steps}",
        NOISE: f"more paths in a batch, such as {_FINER * batch.paths}",
        RARE: "many more paths",
        BASIS: _for_the_basis(sample),
    }
    if BASIS in causes and remedies[BASIS].startswith("more paths"):
        remedies[NOISE] = remedies[BASIS]
    return (
        f"It comes mostly from {' and '.join(causes)}: "
        f"use {'. Also use '.join(dict.fromkeys(remedies[cause] for cause in causes))}."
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


def _wanted_growth(sample: Sample, tol: float) -> float:
    """Return the factor of paths in all that would meet `tol`, if no cause of bias is large."""
    # The noise of the bias estimate falls with the batches too.
    certain = min(sum(sample.bias.significant.values()), 0.7 * tol)
    return 1.2 * ((sample.margin + sample.bias.total - certain) / (tol - certain)) ** 2


def _largest_cause(sample: Sample, tol: float) -> str | None:
    """Return the cause of bias that stands most in the way, or None if sampling error does."""
    significant = sample.bias.significant
    cause = max(significant, key=significant.__getitem__)
    return cause if significant[cause] > max(_LARGE_PART * tol, sample.margin / 2) else None


def _fits_in_memory(batch: Batch) -> bool:
    try:
        batch.check_size()
    except InputError:
        return False
    return True


def refinements(
    sample: Sample, tol: float, began: float, rerun: Callable[[Batch], Sample]
) -> Iterator[Sample]:
    """Yield better and better samples, until one meets `tol` or the next would pass the budget.

    `began` is the time at which the first sample was started. `rerun` runs a new setting. The
    samples depend on the clock only once the budget is too short for the one that is wanted.
    """
    started, error_of_basis = began, float("inf")
    while True:
        yield sample
        if sample.margin + sample.bias.total <= tol:
            return
        # This is the time that is left, in units of the time that this sample took.
        now = time.monotonic()
        affordable = (began + sample.settings.budget - now) / (now - started)
        cause, growth = _largest_cause(sample, tol), _wanted_growth(sample, tol)
        if cause == BASIS:
            if sample.bias.sizes[BASIS] > _PROGRESS * error_of_basis:
                return
            error_of_basis = sample.bias.sizes[BASIS]
        # Larger batches get a better basis, so they come before a great many small ones.
        usual_paths = default_paths(sample.equation.dimension, sample.settings)
        is_small = sample.batch.paths < usual_paths and growth > _FINER
        finer = _finer(sample, cause or NOISE, tol) if cause or is_small else None
        if finer and finer[1] <= affordable and _fits_in_memory(finer[0]):
            started, sample = now, rerun(finer[0])
            continue
        batches = len(sample.answers)
        more = batches * min(min(max(growth, 1.5), _MORE_BATCHES) - 1, affordable)
        more = min(round(more), limits.BATCHES - batches)
        if cause or more < max(batches // 10, 2):
            return
        sample = sample.extended(more)


def why_missed(sample: Sample, tol: float) -> str:
    """Return the warning for the last sample of a refinement that missed its tolerance."""
    margin, bias = sample.margin, sample.bias
    opening = (
        f"The tolerance {tol:.1e} was not met within the budget and the memory of a batch: "
        f"the sampling error is {margin:.1e}, and the estimated bias is {bias.total:.1e}."
    )
    if _largest_cause(sample, tol) == BASIS:
        return f"{opening} Most of that is the error of the basis: use {_for_the_basis(sample)}."
    return f"{opening} Use a larger budget, more jobs, or a larger tolerance."
