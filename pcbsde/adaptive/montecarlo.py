"""`solve` by Monte Carlo: independent batches, their mean, and its confidence interval."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from pcbsde.adaptive.bias import (
    PairedRun,
    bias_and_warning,
    paired_batches,
    paired_runs,
    y0_on_same_paths,
)
from pcbsde.adaptive.defaults import default_degree, default_scheme
from pcbsde.adaptive.timing import (
    PILOT_LEVELS,
    PILOT_POINTS,
    PILOT_SEARCHES,
    TimeStructure,
    restart_notes,
)
from pcbsde.diagnostics import (
    State,
    breakpoints_along_solution,
    closed_form,
    is_flat_only_nearby,
    is_smooth_on_paths,
    residual_bias,
    samples_in_time,
    spike_at_a_level,
)
from pcbsde.errors import InputError
from pcbsde.jobs import one_blas_thread, run_jobs
from pcbsde.montecarlo import Batch, BatchResult, ClosedForm, MonteCarlo, half_width
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import DriverDerivatives, Scheme, scheme_warnings
from pcbsde.solution import Solution
from pcbsde.starting import check_steps
from pcbsde.stepping import Level
from pcbsde.time_mesh import times_of

_DEFAULT_STEPS = 20
_STEPS_IN_A_CYCLE = 4
# Batches that agree to this fraction differ by round-off alone.
_NO_SCATTER = 1e-12


@dataclass(frozen=True)
class _Answer:
    """A worker's result: a batch, the changes of its Y0 by cause, and its driver calls.

    A batch with paired runs is also a pilot solution, with x, y and z on a few of its paths.
    """

    result: BatchResult
    changes: Mapping[str, float]
    evaluations: int
    pilot: Sequence[State]


def _run_batch(batch: Batch, task: tuple[np.random.SeedSequence, Sequence[PairedRun]]) -> _Answer:
    """Run the batch with a seed, and then its paired runs on the same Brownian paths."""
    seed, pairs = task
    equation, rng = Equation(batch.problem), np.random.default_rng(seed)
    pilot: list[State] = []
    stride = sum(batch.mesh.step_counts(batch.steps)) // PILOT_LEVELS + 1

    def record(level: Level, x: Array) -> None:
        if level.z is not None and level.index % stride == 0:
            some = slice(PILOT_POINTS)
            pilot.append((x[some].copy(), level.y[some].copy(), level.z[some].copy()))

    with one_blas_thread(), np.errstate(all="ignore"):
        w = batch.brownian_paths(rng)
        result = batch.solve(equation, w, record if pairs else None)
        changes = {
            p.cause: y0_on_same_paths(p.variant, equation, w, rng) - result.y0 for p in pairs
        }
    return _Answer(result, changes, equation.evaluations, pilot)


def _run_batches(batch: Batch, pairs: Sequence[PairedRun], settings: MonteCarlo) -> list[_Answer]:
    # A batch's seed depends on its number alone, so any workers give the same result.
    seeds = np.random.SeedSequence(settings.seed).spawn(settings.batches)
    tasks = [
        (seed, pairs if k < paired_batches(len(seeds)) else []) for k, seed in enumerate(seeds)
    ]
    return run_jobs(
        partial(_run_batch, batch),
        tasks,
        jobs=settings.jobs,
        executor=settings.executor,
        progress=settings.progress,
    )


def _batch(
    equation: Equation,
    time: TimeStructure,
    exact_x: ClosedForm | None,
    scheme: Scheme,
    steps: int | None,
    start: str,
    settings: MonteCarlo,
) -> Batch:
    """Fill in the defaults, and refuse settings that do not suit the scheme or the problem."""
    if scheme.weight == "gradient" or scheme.tableau.stages[0].lag:
        cause = (
            "it has stages between the time levels, where no paths are simulated"
            if scheme.tableau.stages[0].lag
            else "its gradient weight needs derivatives, and regression gives only E[Y·ΔW]"
        )
        raise InputError(
            f"the Monte Carlo engine cannot run {scheme.name}: {cause}. Use the grid engine in "
            "one or two dimensions, or a multistep scheme such as adams-2."
        )
    if settings.z_response == "2-34":
        if scheme.z_rule or scheme.stages:
            raise InputError(
                f"z_response '2-34' would replace the Z rule of {scheme.name}. Leave it out."
            )
        scheme = replace(scheme, z_steps=1)
    if settings.regression == "later" and exact_x is None:
        raise InputError(
            "regression 'later' needs exact expectations of its basis, "
            "so X must be a function of t and W_t: "
            "drift and diffusion constant, or both proportional to x. "
            f"Those of {equation.problem.name} are neither. "
            "Use regression 'now', or the grid engine."
        )
    # The paper's algorithm takes Euler steps. With constant coefficients they are the closed form.
    takes_euler_steps = settings.regression == "now" and (not exact_x or exact_x.is_geometric)
    steps = steps or max(_DEFAULT_STEPS, scheme.steps)
    check_steps(scheme, steps)
    batch = Batch(
        equation.problem,
        scheme,
        replace(time.mesh, equal_steps=steps),
        steps,
        paths=settings.paths,
        degree=default_degree(equation.dimension, settings)
        if settings.degree is None
        else settings.degree,
        start=start,
        exact_x=None if takes_euler_steps else exact_x,
        regression=settings.regression,
        centre_z=settings.centre_z,
        z_response=settings.z_response,
        y_bound=settings.y_bound,
        z_bound=settings.z_bound,
        terminal_is_smooth=start == "exact" and is_smooth_on_paths(equation),
    )
    batch.check_size()
    return batch


def _warnings_in_time(equation: Equation, time: TimeStructure, times: Array) -> Iterator[str]:
    if (spike := spike_at_a_level(equation, time.mesh, times)) is not None:
        yield (
            f"Drift or diffusion has a spike at t = {spike:.6g}, which the Euler paths take for a "
            "whole step. Spread it over a few steps, or use the grid engine."
        )
    steps = len(times) - 1
    if time.cycles >= 2 and steps < (needed := _STEPS_IN_A_CYCLE * time.cycles):
        yield (
            f"The problem oscillates about {time.cycles:.0f} times over the horizon, which "
            f"{steps} steps and the estimate of the bias can both miss. "
            f"Use {needed:.0f} steps or more."
        )


def _notes(batch: Batch) -> Iterator[str]:
    yield "The interval covers sampling error only, not the bias of the basis or of the time step."
    if batch.exact_x is None:
        yield "Drift or diffusion varies, so the Euler paths of X cap the order at 1."
    yield from restart_notes(batch.mesh)
    if batch.z_response == "2-34":
        yield "(2-34) is a Z rule of one step, so Z has order 1."


def solve_by_monte_carlo(
    equation: Equation,
    time: TimeStructure,
    scheme: Scheme | None,
    steps: int | None,
    start: str,
    settings: MonteCarlo,
) -> Solution:
    """Run the batches, and return their mean with its sampling error and its estimated bias."""
    scheme = scheme or default_scheme(equation, 2, steps or _DEFAULT_STEPS)
    exact_x = closed_form(equation, time.mesh)
    evaluations, samples = 0, samples_in_time(equation, steps, is_one_run=False)
    for _ in range(PILOT_SEARCHES + 1):
        batch = _batch(equation, time, exact_x, scheme, steps, start, settings)
        pairs = paired_runs(batch, equation) if settings.check else []
        answers = _run_batches(batch, pairs, settings)
        evaluations += sum(answer.evaluations for answer in answers)
        if not (
            found := breakpoints_along_solution(equation, time.mesh, answers[0].pilot, samples)
        ):
            break
        time = replace(time, mesh=time.mesh.with_breakpoints(found))

    results = [answer.result for answer in answers]
    y, z = np.array([r.y0 for r in results]), np.array([r.z0 for r in results])
    mean, margin = float(y.mean()), half_width(y)
    times = times_of(batch.mesh.split(equation, batch.steps))
    typical = DriverDerivatives(
        *np.median([astuple(r.derivatives) for r in results], axis=0).tolist()
    )
    warnings = [
        *scheme_warnings(batch.scheme, typical, batch.steps),
        *_warnings_in_time(equation, time, times),
    ]
    bias = warning = None
    if pairs:
        residual = residual_bias(
            batch, equation, exact_x, times, len(results), mean, z.mean(axis=0)
        )
        # Y0 may be 0 by symmetry, and its round-off is then still that of its neighbours.
        size = float(np.abs(y).max() + np.abs(z).max() * np.sqrt(equation.horizon))
        changes = [answer.changes for answer in answers if answer.changes]
        bias, warning = bias_and_warning(pairs, changes, margin, residual, size)
    # A front can arrive from so far that the estimate of the bias, which is linear, misses it.
    if margin <= _NO_SCATTER * abs(mean) and is_flat_only_nearby(equation):
        warning = (
            "The terminal value is the same on all paths but differs further out, so the "
            "interval means nothing. Use many more paths, or the grid engine."
        )
    reported, indices = batch.mesh.reported_levels(times)
    # The error of a step is the sum over its substeps.
    local_errors = np.add.reduceat(np.mean([r.local_errors for r in results], axis=0), indices)
    return Solution(
        y0=mean,
        z0=z.mean(axis=0),
        steps=batch.steps,
        _times=reported,
        bias_estimate=bias,
        horizon=equation.horizon,
        scheme=batch.scheme,
        error_estimate=margin,
        y0_interval=(mean - margin, mean + margin),
        batch_y0=y,
        batch_z0=z,
        local_errors=local_errors,
        evaluations=equation.evaluations + evaluations,
        settings={
            "engine": "lsmc",
            "regression": batch.regression,
            "paths": batch.paths,
            "batches": settings.batches,
            "degree": batch.degree,
            "seed": settings.seed,
        },
        warnings=(*warnings, warning) if warning else tuple(warnings),
        notes=tuple(_notes(batch)),
    )
