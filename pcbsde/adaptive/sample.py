"""A Monte Carlo sample: independent batches with one setting, their mean, and its errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pcbsde.adaptive.bias import (
    COARSER,
    Bias,
    PairedRun,
    estimate_bias,
    paired_batches,
    paired_runs,
    y0_on_same_paths,
)
from pcbsde.adaptive.pilot import Pilot
from pcbsde.adaptive.timing import PILOT_LEVELS, PILOT_POINTS
from pcbsde.diagnostics import State, residual_bias
from pcbsde.jobs import one_blas_thread, run_jobs
from pcbsde.montecarlo import (
    Batch,
    BatchResult,
    ClosedForm,
    MonteCarlo,
    ResidualSummary,
    half_width,
)
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.stepping import Level
from pcbsde.time_mesh import times_of


@dataclass(frozen=True)
class Answer:
    """A worker's result: a batch, the changes of its Y0 by cause, and its driver calls.

    A batch with paired runs also has `states`, which are x, y and z on a few of its paths.
    """

    result: BatchResult
    changes: Mapping[str, float]
    evaluations: int
    states: Sequence[State]


def _run_batch(batch: Batch, task: tuple[np.random.SeedSequence, Sequence[PairedRun]]) -> Answer:
    """Run the batch with a seed, and then its paired runs on the same Brownian paths."""
    seed, pairs = task
    equation, rng = Equation(batch.problem), np.random.default_rng(seed)
    states: list[State] = []
    stride = sum(batch.mesh.step_counts(batch.steps)) // PILOT_LEVELS + 1

    def record(level: Level, x: Array) -> None:
        if level.z is not None and level.index % stride == 0:
            some = slice(PILOT_POINTS)
            states.append((x[some].copy(), level.y[some].copy(), level.z[some].copy()))

    with one_blas_thread(), np.errstate(all="ignore"):
        w = batch.brownian_paths(rng)
        result = batch.solve(equation, w, record if pairs else None)
        variants = {pair.cause: pair.variant for pair in pairs}
        if coarser := next((pair.coarser for pair in pairs if pair.coarser), None):
            variants[COARSER] = coarser
        changes = {
            key: y0_on_same_paths(variant, equation, w, rng) - result.y0
            for key, variant in variants.items()
        }
    return Answer(result, changes, equation.evaluations, states)


@dataclass(frozen=True)
class Sample:
    """The batches that were run with the setting `batch`.

    `exact_x` is X in closed form, even if the batch takes Euler steps. `pilot` is the run that
    chose a basis of features. `on_calls` is told how often the workers called the driver.
    """

    equation: Equation
    settings: MonteCarlo
    exact_x: ClosedForm | None
    batch: Batch
    pilot: Pilot | None
    on_calls: Callable[[int], None]
    answers: tuple[Answer, ...] = ()

    @cached_property
    def pairs(self) -> list[PairedRun]:
        """The variants that some of the batches run as well."""
        return paired_runs(self.batch, self.equation) if self.settings.check else []

    def extended(self, batches: int) -> "Sample":
        """Return the sample with this many more batches."""
        settings, done = self.settings, len(self.answers)
        # A batch's seed depends on its number alone, so any workers give the same result.
        seeds = np.random.SeedSequence(settings.seed).spawn(done + batches)[done:]
        paired, report = paired_batches(self.batch, batches), settings.progress
        answers = run_jobs(
            partial(_run_batch, self.batch),
            [(seed, self.pairs if k < paired else []) for k, seed in enumerate(seeds)],
            jobs=settings.jobs,
            executor=settings.executor,
            progress=(lambda new, _: report(done + new, done + batches)) if report else None,
        )
        self.on_calls(sum(answer.evaluations for answer in answers))
        return replace(self, answers=(*self.answers, *answers))

    @cached_property
    def y(self) -> Array:
        """Y0 of each batch."""
        return np.array([answer.result.y0 for answer in self.answers])

    @cached_property
    def z(self) -> Array:
        """Z0 of each batch."""
        return np.array([answer.result.z0 for answer in self.answers])

    @cached_property
    def residuals(self) -> list[ResidualSummary]:
        """What the residuals of each batch show. It is empty for the polynomial basis."""
        return [answer.result.residuals for answer in self.answers if answer.result.residuals]

    @cached_property
    def margin(self) -> float:
        """The half-width of the 95% interval for the mean of Y0."""
        return half_width(self.y)

    @cached_property
    def times(self) -> Array:
        """The times of all levels."""
        return times_of(self.batch.mesh.split(self.equation, self.batch.steps))

    @cached_property
    def bias(self) -> Bias:
        """The estimated bias. It needs the paired runs."""
        y0, z0, equation = float(self.y.mean()), self.z.mean(axis=0), self.equation
        residual = residual_bias(
            self.batch, equation, self.exact_x, self.times, len(self.y), y0, z0
        )
        if self.pilot:
            unfitted = np.array([each.unfitted_variance for each in self.residuals])
            unresolved = float(np.mean([each.unresolved_variance for each in self.residuals]))
            # One standard error is added, since the noise of that variance could hide it.
            residual = residual._replace(
                basis=self.pilot.error_from(equation, unfitted.mean() + half_width(unfitted) / 2),
                time_step=residual.time_step + self.pilot.error_from(equation, unresolved) / 2,
            )
        changes = [answer.changes for answer in self.answers if answer.changes]
        return estimate_bias(self.pairs, changes, self.margin, residual)
