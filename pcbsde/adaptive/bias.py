"""The bias of a Monte Carlo value, from paired runs with common random numbers.

A few batches are run again on the same Brownian paths, each time with one setting changed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from pcbsde.diagnostics import ResidualBias, derivatives_at_terminal_value
from pcbsde.montecarlo import Batch, Paths, basis_size, bridged, half_width
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import growth_is_harmful

# The three paired runs cost about four batches. With one batch in ten, they add less than half.
# A basis of features has two or three paired runs, which are cheaper, so it pairs more batches.
_BATCHES_FOR_ONE_PAIRING, _WITH_FEATURES = 10, 5
# A change of this many sampling errors shows a bias, however much the changes scatter.
_BEYOND_ANY_NOISE = 10
TIME, BASIS, RARE = "the time step", "the basis", "values that too few paths reach"
NOISE = "the regression's noise"
# The key of the change that a pair's coarser run makes.
COARSER = "coarser"


@dataclass(frozen=True, eq=False)
class PairedRun:
    """The bias from one `cause` is about `factor` times the change of Y0 that `variant` makes.

    `coarser` has half the steps of the variant, and shows the order that the factor should assume.
    """

    cause: str
    variant: Batch
    factor: float
    coarser: Batch | None = None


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


def in_time(batch: Batch, equation: Equation) -> PairedRun:
    """Return the variant with half the steps, or with twice as many if half are too few."""
    # Euler paths have order 1. A higher order is not relied on beyond 2.
    reduction = 2.0 ** (min(max(batch.scheme.order, 1), 2) if batch.exact_x else 1)
    if batch.features and not batch.terminal_is_smooth:
        # A kink in Φ leaves Z a square root of T − t, and the trapezoidal rule the order 3/2.
        reduction = min(reduction, 2**1.5)
    half = batch.steps // 2
    can_halve = half > batch.scheme.steps and min(batch.mesh.step_counts(batch.steps)) >= 2
    if can_halve and not growth_is_harmful(
        batch.scheme, derivatives_at_terminal_value(equation), half
    ):
        # A driver with a peak at x0, for one, lowers the order without any kink.
        is_measured = batch.features and reduction > 2 and half // 2 > batch.scheme.steps
        coarser = replace(batch, steps=half // 2) if is_measured else None
        return PairedRun(TIME, replace(batch, steps=half), 1 / (reduction - 1), coarser)
    return PairedRun(TIME, replace(batch, steps=2 * batch.steps), -reduction / (reduction - 1))


def _in_basis(batch: Batch) -> PairedRun:
    d, degree = batch.problem.dimension, batch.degree
    if batch.regression == "now":
        return PairedRun(BASIS, replace(batch, extra_basis=_enrichment), -1)
    # The degree changes by two, since an even or odd solution gains nothing from one.
    if basis_size(d, degree + 2) <= min(max(1.6 * basis_size(d, degree), 40), batch.paths / 4):
        return PairedRun(BASIS, replace(batch, degree=degree + 2), -1)
    # The last two degrees are assumed to have removed at least half of the error that was left.
    return PairedRun(BASIS, replace(batch, degree=max(degree - 2, 0)), 1)


def paired_runs(batch: Batch, equation: Equation) -> list[PairedRun]:
    """Return the variants with other steps, with other polynomials, and with half the paths."""
    found = [in_time(batch, equation)]
    # The error of a basis of features shows in its residuals, without another run.
    if not batch.features:
        found.append(_in_basis(batch))
    if batch.paths // 2 > 2 * batch.basis_size:
        # A regression's noise passes through the driver, for a bias proportional to 1/paths.
        found.append(PairedRun(NOISE, replace(batch, paths=batch.paths // 2), 1))
    return found


def paired_batches(batch: Batch, batches: int) -> int:
    """Return how many of the batches get the paired runs."""
    if batch.features:
        return max(batches // _WITH_FEATURES, 2)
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


def _factor(pair: PairedRun, changes: Sequence[Mapping[str, float]]) -> float:
    """Return the pair's factor, or a larger one if the coarser runs clearly show a lower order."""
    if pair.coarser is None:
        return pair.factor
    first, second = (np.array([each[key] for each in changes]) for key in (pair.cause, COARSER))
    if not abs(first.mean()) > half_width(first) or not np.isfinite(second).all():
        return pair.factor
    reduction = (second - first).mean() / first.mean()
    return max(pair.factor, 1 / (max(float(reduction), 2) - 1))


@dataclass(frozen=True)
class Bias:
    """The estimated size of the bias from each cause, and the part of it that is not noise.

    The sizes are added, since the estimates are too inexact to be trusted to cancel.
    """

    sizes: Mapping[str, float]
    significant: Mapping[str, float]

    @property
    def total(self) -> float:
        """The estimated size of the whole bias."""
        return float(sum(self.sizes.values()))

    @property
    def main_causes(self) -> list[str]:
        """The causes of a quarter of the bias or more, the largest first."""
        ranked = sorted(self.sizes, key=self.sizes.__getitem__, reverse=True)
        return [cause for cause in ranked if self.sizes[cause] >= self.total / 4]


@np.errstate(all="ignore")
def estimate_bias(
    pairs: Sequence[PairedRun],
    changes: Sequence[Mapping[str, float]],
    margin: float,
    residual: ResidualBias,
) -> Bias:
    """Return the bias. `changes` has for each paired batch the change of Y0 by cause."""
    sizes = {RARE: residual.rare_events, BASIS: residual.basis, TIME: residual.time_step}
    significant = sizes.copy()
    for pair in pairs:
        scaled = _factor(pair, changes) * np.array([each[pair.cause] for each in changes])
        for parts, found in zip(
            (sizes, significant), _size_and_significant_part(scaled, margin), strict=True
        ):
            parts[pair.cause] = max(parts.get(pair.cause, 0.0), found)
    return Bias(sizes, significant)
