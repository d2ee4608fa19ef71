"""The pilot run of the Monte Carlo engine, which chooses the basis and the number of steps.

It has its own random numbers, so the batches are independent of what it chooses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcbsde.adaptive.bias import in_time, y0_on_same_paths
from pcbsde.adaptive.candidates import automatic_features
from pcbsde.adaptive.defaults import most_default_steps, most_functions
from pcbsde.adaptive.selection import Pool, select_basis
from pcbsde.diagnostics import second_order_error
from pcbsde.errors import Diverged
from pcbsde.jobs import one_blas_thread
from pcbsde.montecarlo import Batch, BatchResult, Feature, FeatureBasis, Paths, ResidualSummary
from pcbsde.problem import Equation
from pcbsde.scheme import growth_is_harmful

# The pilot run has half the paths of a batch, within these limits, and never more than a batch.
_FEWEST_PILOT_PATHS, MOST_PILOT_PATHS = 2_000, 20_000
# The basis is selected again, on less noisy responses, as long as the noise falls by this factor.
_SELECTIONS, _WORTH_ANOTHER = 3, 0.6
# The prices of basis functions fall by this factor if the error of the basis is above the aim.
_DISCOUNT = 0.1
# The steps and the basis each aim at this fraction of a tolerance, or at this relative error.
_OF_THE_TOLERANCE, _RELATIVE_ERROR = 0.25, 1.5e-3


@dataclass(frozen=True)
class Pilot:
    """The batch with its chosen basis and steps, and the pilot run's result with that basis."""

    batch: Batch
    result: BatchResult

    @property
    def residuals(self) -> ResidualSummary:
        """What the residuals of the pilot run show."""
        assert self.result.residuals, "a pilot run has a basis of features"
        return self.result.residuals

    def error_from(self, equation: Equation, variance: float) -> float:
        """Return the error of Y0 that the driver's curvature makes of this ∫E|δZ|² dt."""
        return second_order_error(equation, self.residuals.transitions, variance)

    @property
    def scale(self) -> float:
        """The size against which errors are judged. It is |Y0|, unless that is near 0."""
        return max(abs(self.result.y0), float(self.residuals.transitions[0].response.std()) / 2)

    def aim(self, tol: float | None) -> float:
        """Return the error that is accepted from the steps, and also from the basis."""
        return _OF_THE_TOLERANCE * tol if tol else _RELATIVE_ERROR * self.scale


def _with_basis(
    batch: Batch,
    equation: Equation,
    w: Paths,
    required: Sequence[Feature],
    most: int,
    tol: float | None,
) -> Pilot:
    """Solve, select a basis for the responses of that run, and repeat both."""
    last = sum(batch.mesh.step_counts(batch.steps)) - 1
    recorded = frozenset({round(last / 3), round(2 * last / 3), last})

    def solved(basis: FeatureBasis) -> Pilot:
        chosen = replace(batch, features=basis)
        return Pilot(chosen, chosen.solve(equation, w, recorded=recorded))

    best = solved(FeatureBasis(tuple(required), (1,) * len(required)))
    features = required or automatic_features(equation, best.residuals.transitions[0])
    pool, discount = Pool(features, len(required), equation, best.residuals.transitions), 1.0
    for selections in range(_SELECTIONS):
        found = solved(select_basis(pool, best.residuals.transitions, most, discount))
        ratio = found.residuals.noise / (best.residuals.noise + 1e-300)
        best = found if not selections or ratio < 1 else best
        error = best.error_from(equation, best.residuals.unfitted_variance)
        if discount == 1 and error > best.aim(tol):
            discount = _DISCOUNT
        elif selections and not ratio < _WORTH_ANOTHER:
            break
    return best


def _enough_steps(
    pilot: Pilot,
    equation: Equation,
    w: Paths,
    rng: np.random.Generator,
    tol: float | None,
    most: int,
) -> int:
    """Return the steps, doubled until they are stable and their error is predicted to be small."""
    batch, result = pilot.batch, pilot.result
    pair = in_time(batch, equation)
    change = abs(y0_on_same_paths(pair.variant, equation, w, rng) - result.y0)
    # What the noise could explain is no reason for more steps.
    error, steps = abs(pair.factor) * (change - 2 * pilot.residuals.noise), batch.steps
    error = max(error, pilot.error_from(equation, pilot.residuals.unresolved_variance) / 2)
    while 2 * steps <= most and (
        not error <= pilot.aim(tol) or growth_is_harmful(batch.scheme, result.derivatives, steps)
    ):
        error, steps = error / (4 if batch.exact_x else 2), 2 * steps
    return steps


def run_pilot(
    batch: Batch,
    equation: Equation,
    required: Sequence[Feature],
    seed: int,
    tol: float | None,
    *,
    chooses_steps: bool,
) -> Pilot:
    """Return the batch with a basis, which has the `required` features or else automatic ones."""
    rng = np.random.default_rng([seed, 1])
    small = replace(
        batch, paths=min(max(batch.paths // 2, _FEWEST_PILOT_PATHS), MOST_PILOT_PATHS, batch.paths)
    )
    most_steps = most_default_steps(batch) if chooses_steps else 0
    with one_blas_thread():
        while True:
            try:
                w = small.brownian_paths(rng)
                pilot = _with_basis(small, equation, w, required, most_functions(batch.paths), tol)
                break
            except Diverged:
                if 2 * small.steps > most_steps:
                    raise
                small = small.with_steps(2 * small.steps)
        steps = (
            _enough_steps(pilot, equation, w, rng, tol, most_steps)
            if chooses_steps
            else batch.steps
        )
    return replace(pilot, batch=replace(pilot.batch.with_steps(steps), paths=batch.paths))
