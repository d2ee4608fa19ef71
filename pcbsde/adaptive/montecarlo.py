"""`solve` by Monte Carlo: independent batches, their mean, and its confidence interval."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from math import ceil
from time import monotonic

import numpy as np

from pcbsde.adaptive.candidates import users_features
from pcbsde.adaptive.defaults import (
    affordable_paths,
    default_degree,
    default_paths,
    default_scheme,
)
from pcbsde.adaptive.pilot import run_pilot
from pcbsde.adaptive.sample import Sample
from pcbsde.adaptive.sample_refinement import advice, refinements, why_missed
from pcbsde.adaptive.timing import PILOT_SEARCHES, TimeStructure, restart_notes
from pcbsde.diagnostics import (
    breakpoints_along_solution,
    closed_form,
    is_flat_only_nearby,
    is_smooth_on_paths,
    samples_in_time,
    spike_at_a_level,
)
from pcbsde.errors import InputError, MissedTolerance
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.montecarlo import Batch, ClosedForm, Feature, FeatureBasis, MonteCarlo
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import DriverDerivatives, Scheme, scheme_warnings
from pcbsde.solution import Solution
from pcbsde.starting import check_steps

_DEFAULT_STEPS = 20
# Refinement to a tolerance starts with this many batches, this fraction of the default paths,
# and half the default steps.
_FIRST_BATCHES, _FIRST_PATHS = 8, 1 / 4
_STEPS_IN_A_CYCLE = 4
_FEWEST_EFFECTIVE_PATHS = 50
# Batches that agree to this fraction differ by round-off alone.
_NO_SCATTER = 1e-12
# A bias below this fraction of Y is no reason to warn. For polynomials it stands for round-off.
# The control variate can make the sampling error so small that any bias would exceed it.
_ROUND_OFF, _HARMLESS_BIAS = 1e-10, 3e-3


def _batch(
    equation: Equation,
    time: TimeStructure,
    exact_x: ClosedForm | None,
    scheme: Scheme,
    steps: int | None,
    start: str,
    settings: MonteCarlo,
    required: tuple[Feature, ...],
) -> Batch:
    """Fill in the defaults, and refuse settings that do not suit the scheme or the problem."""
    is_polynomial = settings._is_polynomial
    if scheme.tableau.stages[0].lag:
        raise InputError(
            f"the Monte Carlo engine cannot run {scheme.name}: it has stages between the time "
            "levels, where no paths are simulated. Use the grid engine in one or two dimensions, "
            "or a multistep scheme such as adams-2."
        )
    if scheme.weight == "gradient" and is_polynomial:
        raise InputError(
            f"the polynomial basis cannot run {scheme.name}: its gradient weight needs "
            "derivatives, and that regression gives only E[Y·ΔW]. Use basis 'auto'."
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
    is_the_papers = is_polynomial and settings.regression == "now"
    takes_euler_steps = is_the_papers and (not exact_x or exact_x.is_geometric)
    steps = steps or max(_DEFAULT_STEPS, scheme.steps)
    check_steps(scheme, steps)
    batch = Batch(
        equation.problem,
        scheme,
        replace(time.mesh, equal_steps=steps),
        steps,
        paths=default_paths(equation.dimension, settings),
        degree=default_degree(equation.dimension, settings)
        if settings.degree is None
        else settings.degree,
        start=start,
        exact_x=None if takes_euler_steps else exact_x,
        regression=str(settings.regression),
        centre_z=bool(settings.centre_z),
        z_response=str(settings.z_response),
        y_bound=settings.y_bound,
        z_bound=settings.z_bound,
        terminal_is_smooth=(start == "exact" or not is_polynomial) and is_smooth_on_paths(equation),
        features=None if is_polynomial else FeatureBasis(required, (1,) * len(required)),
    )
    batch.check_size()
    return batch


def _first_for_a_tolerance(batch: Batch, time: TimeStructure, settings: MonteCarlo) -> Batch:
    """Return a smaller batch, but with steps that resolve any oscillation even when halved."""
    steps = batch.steps
    if batch.features and not settings._is_given("paths"):
        batch, steps = replace(batch, paths=int(_FIRST_PATHS * batch.paths)), steps // 2
    resolving = ceil(2 * _STEPS_IN_A_CYCLE * time.cycles) if time.cycles >= 2 else 0
    batch = batch.with_steps(max(steps, batch.scheme.steps, resolving))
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
    if batch.y_bound or batch.z_bound:
        yield "Y or Z is truncated, so the result is right only if the solution obeys that bound."
    if batch.z_response == "2-34":
        yield "(2-34) is a Z rule of one step, so Z has order 1."


def _bias_warning(sample: Sample) -> str | None:
    """Return a warning if the bias is significantly above the sampling error, and not harmless."""
    bias, margin = sample.bias, sample.margin
    # Y0 may be 0 by symmetry, and its round-off is then still that of its neighbours.
    size = float(np.abs(sample.y).max() + np.abs(sample.z).max() * np.sqrt(sample.equation.horizon))
    harmless = _HARMLESS_BIAS * sample.pilot.scale if sample.pilot else _ROUND_OFF * size
    if sum(bias.significant.values()) <= max(margin, harmless):
        return None
    return (
        f"The estimated bias, {bias.total:.1e}, is above the sampling error, {margin:.1e}, "
        f"so the interval may well miss the true value. {advice(sample)}"
    )


def _accuracy_warning(sample: Sample, tol: float | None) -> str | None:
    # A front can arrive from so far that the estimate of the bias, which is linear, misses it.
    has_no_scatter = sample.margin <= _NO_SCATTER * abs(sample.y.mean())
    if has_no_scatter and is_flat_only_nearby(sample.equation):
        return (
            "The terminal value is the same on all paths but differs further out, so the "
            "interval means nothing. Use many more paths, or the grid engine."
        )
    if not sample.settings.check:
        return None
    if sample.pilot and sample.margin + sample.bias.total > _HARMLESS_BIAS * sample.pilot.scale:
        effective = float(np.median([each.effective_paths for each in sample.residuals]))
        if not effective >= min(_FEWEST_EFFECTIVE_PATHS, sample.batch.paths / 20):
            return (
                "The driver depends so strongly on z that Y0 is decided where few paths go: "
                f"the effective sample size is {effective:.0f} of {sample.batch.paths} paths. "
                "So the estimated errors may be too small. If the driver has a term c·z, remove "
                "it and add σ·c to the drift, which gives the same Y0. Otherwise use many "
                "more paths." + " Or use the grid engine." * (sample.equation.dimension <= 2)
            )
    return None if tol else _bias_warning(sample)


def _reported_settings(sample: Sample, tol: float | None) -> dict[str, object]:
    batch, basis = sample.batch, sample.batch.features
    own = "auto" if sample.settings.basis == "auto" else "given"
    return {
        "engine": "lsmc",
        "regression": batch.regression,
        "paths": batch.paths,
        "batches": len(sample.answers),
        "degree": basis.degree if basis else batch.degree,
        "seed": sample.settings.seed,
        "basis": own if basis else "polynomial",
        "basis_size": batch.basis_size,
        "features": [feature.name for feature in basis.features] if basis else [],
        "z_method": "gradient" if basis else "scheme",
        "tol": tol,
    }


def _solution(sample: Sample, time: TimeStructure, tol: float | None, evaluations: int) -> Solution:
    """Return the sample's mean with its errors. `evaluations` are the workers' driver calls."""
    batch, equation, times = sample.batch, sample.equation, sample.times
    results = [answer.result for answer in sample.answers]
    mean, margin = float(sample.y.mean()), sample.margin
    typical = DriverDerivatives(
        *np.median([astuple(r.derivatives) for r in results], axis=0).tolist()
    )
    warnings = (
        *scheme_warnings(batch.scheme, typical, batch.steps),
        *_warnings_in_time(equation, time, times),
        *filter(None, [_accuracy_warning(sample, tol)]),
    )
    bias = sample.bias.total if sample.settings.check else None
    reported, indices = batch.mesh.reported_levels(times)
    # The error of a step is the sum over its substeps.
    local_errors = np.add.reduceat(np.mean([r.local_errors for r in results], axis=0), indices)
    return Solution(
        y0=mean,
        z0=sample.z.mean(axis=0),
        steps=batch.steps,
        _times=reported,
        bias_estimate=bias,
        horizon=equation.horizon,
        scheme=batch.scheme,
        error_estimate=margin,
        y0_interval=(mean - margin, mean + margin),
        batch_y0=sample.y,
        batch_z0=sample.z,
        local_errors=local_errors,
        evaluations=equation.evaluations + evaluations,
        settings=_reported_settings(sample, tol),
        warnings=warnings,
        notes=tuple(_notes(batch)),
    )


def solve_by_monte_carlo(
    equation: Equation,
    time: TimeStructure,
    scheme: Scheme | None,
    steps: int | None,
    tol: float | None,
    start: str,
    settings: MonteCarlo,
) -> Solution:
    """Run the batches, and return their mean with its sampling error and its estimated bias."""
    began, evaluations = monotonic(), 0
    pair = None if settings._is_polynomial else BUILT_IN_SCHEMES["heun"]()
    scheme = scheme or default_scheme(equation, 2, steps or _DEFAULT_STEPS, pair)
    exact_x = closed_form(equation, time.mesh)
    required = () if isinstance(settings.basis, str) else users_features(settings.basis, equation)
    is_default = tol and not settings._is_given("batches")
    batches = _FIRST_BATCHES if is_default else int(settings.batches)

    def run(batch: Batch, *, is_first: bool = False) -> Sample:
        pilot = None
        if batch.features:
            pilot = run_pilot(
                batch, equation, required, settings.seed, tol, chooses_steps=is_first and not steps
            )
            batch = pilot.batch
            if is_first and not settings._is_given("paths"):
                batch = replace(batch, paths=affordable_paths(batch))
        return Sample(equation, settings, exact_x, batch, pilot, count_calls).extended(batches)

    def count_calls(calls: int) -> None:
        nonlocal evaluations
        evaluations += calls

    samples = samples_in_time(equation, steps, is_one_run=False)
    for _ in range(PILOT_SEARCHES + 1):
        batch = _batch(equation, time, exact_x, scheme, steps, start, settings, required)
        sample = run(_first_for_a_tolerance(batch, time, settings) if tol else batch, is_first=True)
        states = sample.answers[0].states
        if not (found := breakpoints_along_solution(equation, time.mesh, states, samples)):
            break
        time = replace(time, mesh=time.mesh.with_breakpoints(found))
    if not tol:
        return _solution(sample, time, None, evaluations)

    best = sample
    try:
        for sample in refinements(best, tol, began, run):
            best = min(sample, best, key=lambda each: each.margin + each.bias.total)
    except KeyboardInterrupt as interrupt:
        interrupt.args = (_solution(best, time, tol, evaluations),)
        raise
    solution = _solution(best, time, tol, evaluations)
    if best.margin + best.bias.total <= tol:
        return solution
    reason = why_missed(best, tol)
    solution = replace(solution, warnings=(*solution.warnings, reason))
    raise MissedTolerance(f"{reason} The best value is Y0 = {solution.y0:.15g}.", solution)
