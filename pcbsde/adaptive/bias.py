"""The bias of a Monte Carlo value, from paired runs with common random numbers.

A few batches are run again on the same Brownian paths, each time with one setting changed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from pcbsde.diagnostics import ResidualBias, derivatives_at_terminal_value
from pcbsde.montecarlo import Batch, Paths, basis_size, bridged
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import growth_is_harmful

# The three paired runs cost about four batches. With one batch in ten, they add less than half.
_BATCHES_FOR_ONE_PAIRING = 10
_ROUND_OFF = 1e-10
# A change of this many sampling errors shows a bias, however much the changes scatter.
_BEYOND_ANY_NOISE = 10
_TIME, _BASIS, _RARE = "the time step", "the basis", "values that too few paths reach"


@dataclass(frozen=True, eq=False)
class PairedRun:
    """The bias from one `cause` is about `factor` times the change of Y0 that `variant` makes."""

    cause: str
    remedy: str
    variant: Batch
    factor: float


def _finite(values: Array) -> Array:
    return np.asarray(np.nan_to_num(values, posinf=0, neginf=0))


def _enrichment(equation: Equation, t: float, x: Array, xi: Array, degree: int) -> list[Array]:
    """Return the basis functions that polynomials of a low degree most often lack.

    They are the terminal function, higher powers along the direction in which it changes, the
    driver as a function of x, and the distance from the centre of the paths.
    """
    terminal = _finite(equation.raw_terminal(x))
    features = [(terminal, 2), (xi @ (terminal @ xi), degree + 3)]
    # In one dimension the higher powers stand in for the driver.
    if equation.dimension > 1 and equation.may_use("driver", "x"):
        # It is taken at one y and z, so that only its dependence on x shows.
        y, z = np.full(len(x), terminal.mean() + 0.37), np.full(x.shape, 0.23)
        features.append((_finite(equation.raw_driver(t, x, y, z)), 2))
    if degree < 2:
        features.append((np.einsum("nd,nd->n", xi, xi), 1))
    rows = []
    for feature, its_degree in features:
        # The feature is bounded, so that no high power fits a single stray path.
        unit = np.tanh((feature - feature.mean()) / (2.5 * feature.std() + 1e-300))
        rows.append(chebvander(unit, its_degree).T[1:])
    return [*rows, terminal - terminal.mean()]


def _in_time(batch: Batch, equation: Equation) -> PairedRun:
    # Euler paths have order 1. A higher order is not relied on beyond 2.
    reduction = 2.0 ** (min(max(batch.scheme.order, 1), 2) if batch.exact_x else 1)
    half, remedy = batch.steps // 2, "more steps"
    can_halve = half > batch.scheme.steps and min(batch.mesh.step_counts(batch.steps)) >= 2
    if can_halve and not growth_is_harmful(
        batch.scheme, derivatives_at_terminal_value(equation), half
    ):
        return PairedRun(_TIME, remedy, replace(batch, steps=half), 1 / (reduction - 1))
    return PairedRun(
        _TIME, remedy, replace(batch, steps=2 * batch.steps), -reduction / (reduction - 1)
    )


def _in_basis(batch: Batch) -> PairedRun:
    d, degree = batch.problem.dimension, batch.degree
    can_rise = basis_size(d, degree + 1) < min(batch.paths / 10, 2000)
    remedy = "a higher degree" if can_rise else "a higher degree with many more paths"
    if batch.regression == "now":
        return PairedRun(_BASIS, remedy, replace(batch, extra_basis=_enrichment), -1)
    remedy += ", or regression 'now' if a kink makes that worse"
    # The degree changes by two, since an even or odd solution gains nothing from one.
    if basis_size(d, degree + 2) <= min(max(1.6 * basis_size(d, degree), 40), batch.paths / 4):
        return PairedRun(_BASIS, remedy, replace(batch, degree=degree + 2), -1)
    # The last two degrees are assumed to have removed at least half of the error that was left.
    return PairedRun(_BASIS, remedy, replace(batch, degree=max(degree - 2, 0)), 1)


def paired_runs(batch: Batch, equation: Equation) -> list[PairedRun]:
    """Return the variants with other steps, with another basis, and with half the paths."""
    found = [_in_time(batch, equation), _in_basis(batch)]
    if batch.paths // 2 > 2 * basis_size(batch.problem.dimension, batch.degree):
        # A regression's noise passes through the driver, for a bias proportional to 1/paths.
        half = replace(batch, paths=batch.paths // 2)
        found.append(PairedRun("the regression's noise", "more paths in a batch", half, 1))
    return found


def paired_batches(batches: int) -> int:
    """Return how many of the batches get the paired runs."""
    return max(batches // _BATCHES_FOR_ONE_PAIRING, 1)


def y0_on_same_paths(
    variant: Batch, equation: Equation, w: Paths, rng: np.random.Generator
) -> float:
    """Return the variant's Y0 on the Brownian paths `w`, or infinity if it fails."""
    its_w, size = bridged(w, variant.simulation_times(), rng), variant.paths
    # A variant with fewer paths runs on each subsample, so that the sampling error cancels.
    subsamples = (
        {t: np.asfortranarray(each[k : k + size]) for t, each in its_w.items()}
        for k in range(0, len(w[0.0]) - size + 1, size)
    )
    try:
        return float(np.mean([variant.solve(equation, each).y0 for each in subsamples]))
    except Exception:  # The user's functions may be defined only at the times of the batch itself.
        return np.inf


def _size_and_significant_part(changes: Array, margin: float) -> tuple[float, float]:
    """The noise of the changes can hide a bias, but what it could explain is no reason to warn."""
    size = float(np.nan_to_num(abs(changes.mean()), nan=np.inf, posinf=np.inf))
    if len(changes) == 1:
        return size, max(size - margin, size / _BEYOND_ANY_NOISE)
    noise = float(np.nan_to_num(changes.std(ddof=1) / np.sqrt(len(changes))))
    return size + noise, max(size - 2 * noise, size / _BEYOND_ANY_NOISE)


@np.errstate(all="ignore")
def bias_and_warning(
    pairs: Sequence[PairedRun],
    changes: Sequence[Mapping[str, float]],
    margin: float,
    residual: ResidualBias,
    size_of_y: float,
) -> tuple[float, str | None]:
    """Return the estimated bias, and a warning if it is significantly above the sampling `margin`.

    `changes` has for each paired batch the change of Y0 by cause. The sizes of the causes are
    added, since the estimates are too inexact to be trusted to cancel.
    """
    found = {_RARE: (residual.rare_events, residual.rare_events)}
    for pair in pairs:
        scaled = pair.factor * np.array([each[pair.cause] for each in changes])
        size, significant = _size_and_significant_part(scaled, margin)
        least = {_BASIS: residual.basis, _TIME: residual.discontinuities}.get(pair.cause, 0.0)
        found[pair.cause] = max(size, least), max(significant, least)
    bias, significant = (float(sum(each)) for each in zip(*found.values(), strict=True))
    if significant <= max(margin, _ROUND_OFF * size_of_y):
        return bias, None
    main = [
        c for c in sorted(found, key=found.__getitem__, reverse=True) if found[c][0] >= bias / 4
    ]
    remedies = {_RARE: "many more paths"} | {pair.cause: pair.remedy for pair in pairs}
    otherwise = " Or use the grid engine." if pairs[0].variant.problem.dimension <= 2 else ""
    return bias, (
        f"The estimated bias, {bias:.1e}, is above the sampling error, {margin:.1e}, "
        "so the interval may well miss the true value. "
        f"It comes mostly from {' and '.join(main)}: "
        f"use {', and '.join(remedies[cause] for cause in main)}.{otherwise}"
    )
