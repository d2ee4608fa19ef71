"""The status of one feature, with the sentences that explain it and the run that shows it."""

from dataclasses import dataclass
from math import ceil, floor, log10, sqrt

import numpy as np

from pcbsde_verify.fits.floor import CLEAR
from pcbsde_verify.fits.verdict import Status, worst
from pcbsde_verify.solvers.accuracy import SMALLEST_BIAS
from pcbsde_verify.solvers.diagnosis import diagnose
from pcbsde_verify.solvers.judging import Finding, judge_quantity
from pcbsde_verify.solvers.problems import BASE, PHASES, TERMS, formulas
from pcbsde_verify.solvers.reference import reference
from pcbsde_verify.solvers.runs import Failure, Result, Run, Solver
from pcbsde_verify.solvers.study import MOST_SEEDS, Study

# A growing error below this is not called divergence.
_SMALL_GROWTH = 1e-4
# The kinds of outcome, from the most serious to the best.
KINDS = (
    *("crash", "timeout", "divergence", "wrong limit", "lower order"),
    *("slow", "irregular", "plateau", "biased", "unresolved", "unsettled", "not run"),
    *("order shown", "converges", "at floor", "declined"),
)
# For each feature: the condition that it tests, and what to check if the order falls there.
_Y_IN_THE_DRIVER = "the value of Y at which the driver is evaluated, and any Picard iteration"
_Z_IN_THE_DRIVER = "the order of Z, and the time level from which the driver takes it"
_FORWARD_STEP = "the weak order of the forward step, and the x at which {} is evaluated"
CONDITIONS = {
    "base": ("on the base problem, where b = f = 0", "the conditional expectations"),
    "drift": ("when there is a constant drift", "how the drift enters the forward step"),
    "drift_x": ("when the drift depends on x", _FORWARD_STEP.format("the drift")),
    "drift_t": ("when the drift depends on t", "the time at which the drift is evaluated"),
    "diffusion_x": ("when σ depends on x", _FORWARD_STEP.format("σ")),
    "diffusion_t": ("when σ depends on t", "the time at which σ is evaluated"),
    "f_y": ("when the driver depends on y", _Y_IN_THE_DRIVER),
    "f_z": ("when the driver depends on z", _Z_IN_THE_DRIVER),
    "f_sin_y": ("when the driver is nonlinear in y", _Y_IN_THE_DRIVER),
    "f_zz": ("when the driver is quadratic in z", _Z_IN_THE_DRIVER),
    "f_yz": (
        "when the driver has the product y·z",
        "that Y and Z in the driver belong to one time",
    ),
    "f_t": ("when the driver depends on t", "the time at which the driver is evaluated"),
    "f_x": ("when the driver depends on x", "the x at which the driver is evaluated"),
    "all": ("when the terms are combined", "the time and the point at which each is evaluated"),
}
_FIXED_SEED = (
    "If the solver has a fixed seed, let it take the seed as an argument and give --random."
)
# A larger error is unlikely to be a solver's error in space, so no error floor is suggested.
_LARGEST_SPATIAL_ERROR = 1e-2
# The noise enters a resolution through the estimate, its bound and the remainder.
_NOISE_IN_RESOLUTION = 2.5


@dataclass(frozen=True)
class Example:
    """One run that shows a failure, with the right values and the way to repeat it."""

    steps: int
    phase: float
    seed: int | None
    y0: float | None
    z0: tuple[float, ...] | None
    right_y0: float
    right_z0: tuple[float, ...]
    reproduce: str
    detail: str


@dataclass(frozen=True)
class Feature:
    """The outcome on one feature. `advice` says what to check or to try.

    `possible_floor` is an error floor that could explain why the feature does not pass.
    """

    status: Status
    kind: str
    summary: str
    advice: str
    possible_floor: float | None
    equations: dict[str, str]
    reference: dict[str, object]
    quantities: tuple[Finding, ...]
    example: Example | None

    @property
    def decisive(self) -> Finding:
        """The finding on Y0 or Z0 that gave the feature its status."""
        return _most_serious(self.quantities)


def _most_serious(findings: tuple[Finding, ...]) -> Finding:
    """Return the worse finding. Of two alike it is that on Y0, unless Z0 is far more wrong."""

    def rank(found: Finding) -> tuple[int, float]:
        weight = 100 if found.quantity == "Y" else 1
        return KINDS.index(found.kind), -weight * found.points[-1].error

    return min(findings, key=rank)


def rounded_up(value: float) -> float:
    """Round a positive number up to one digit."""
    unit = 10.0 ** floor(log10(value))
    return float(f"{ceil(value / unit) * unit:.1g}")


def order_in_words(rate: float) -> str:
    """Return a rate as the nearest multiple of 1/2, if it is near one."""
    nearest = round(2 * rate) / 2
    return f"{nearest:zg}" if abs(rate - nearest) < 0.15 else f"about {rate:.1f}"


def _possible_floor(study: Study, findings: tuple[Finding, ...]) -> float | None:
    """Return the error floor that could explain why a feature does not pass, if it is small."""
    levels = []
    for found in (each for each in findings if each.status != "pass"):
        limit = study.quantities[found.quantity].errors.limit
        if found.kind in ("wrong limit", "plateau") and limit.lower > limit.uncertainty:
            levels.append(limit.upper)
        elif found.kind in ("plateau", "irregular", "divergence"):
            levels.append(max(point.error for point in found.points[-3:]))
    if not levels or max(levels) > _LARGEST_SPATIAL_ERROR:
        return None
    # A wide margin above a high plateau would leave no error from which to fit a rate.
    return rounded_up(min(CLEAR * max(levels), max(2 * max(levels), SMALLEST_BIAS)))


def noise_reduction(finding: Finding) -> float:
    """Return the factor by which the noise must fall for the needed resolution."""
    at_best = finding.limit_uncertainty * sqrt(finding.seeds / MOST_SEEDS)
    return rounded_up(max(_NOISE_IN_RESOLUTION * at_best / finding.needed_resolution, 2))


def _explain_failure(
    name: str, study: Study, found: Finding, order: float | None, is_base_wrong: bool
) -> tuple[str, str]:
    (when, what), value, last = CONDITIONS[name], f"{found.quantity}0", found.points[-1]
    if found.kind == "divergence" and last.error < _SMALL_GROWTH:
        return (
            f"The error of {value} grows with N {when}, but only to {last.error:.2g} at "
            f"N = {last.steps}.",
            "An error in space that adds up over the steps does that, and so does a mild "
            "instability.",
        )
    if found.kind == "divergence":
        return (
            f"{value} diverges {when}. Its error is {last.error:.2g} at N = {last.steps}.",
            "Check the stability of the scheme, and whether an error in space adds up over the "
            "steps. If the solver needs other values of N, give them with --steps.",
        )
    if found.kind == "wrong limit":
        limit = study.quantities[found.quantity].errors.limit
        # The fault of the base problem is in this one too, so no single mistake would explain it.
        is_inherited = is_base_wrong and found.quantity == "Y"
        dimension = study.settings.dimension
        cause = "" if is_inherited else diagnose(found.quantity, limit, study.terms, dimension)
        size = found.limit_error if limit.lower else last.error
        return (
            f"{value} converges to a wrong limit {when}. {cause} Its error stays near {size:.2g}.",
            "" if cause else f"Check {what}.",
        )
    assert order is not None
    subject = "The order" if found.quantity == "Y" else "The order of Z0"
    measured = order_in_words(found.rate if found.rate is not None else last.slope or 0)
    only_z = "Check how Z0 is computed at t = 0. To test Y0 alone, return only Y0."
    return (
        f"{subject} falls from {order:g} to {measured} {when}.",
        f"Check {what}." if found.quantity == "Y" else only_z,
    )


def _explain_doubt(name: str, study: Study, found: Finding) -> tuple[str, str]:
    when, value, last = CONDITIONS[name][0], f"{found.quantity}0", found.points[-1]
    larger_steps = "Give larger values of N with --steps, or more of them."
    if found.kind == "plateau":
        summary = f"The error of {value} levels off near {last.error:.1g} {when}."
        return summary, ""
    if found.kind == "irregular":
        return (
            f"The error of {value} is irregular {when}, and stays near {last.error:.1g}.",
            _FIXED_SEED,
        )
    if found.kind == "biased":
        return (
            f"The limit of {value} is off by {found.limit_error:.2g} {when}. That is more than the "
            f"standard deviation of one run, {found.deviations[-1]:.2g}, but not far more.",
            "If that is the bias of a finite sample or basis, enlarge them, or give "
            f"--floor {rounded_up(found.resolution):g}.",
        )
    if found.kind == "unsettled":
        rate = "" if found.rate is None else f" The last estimate is {found.rate:.2f}."
        noise = " Less noise would help too." * study.settings.random
        return f"The rate of {value} has not settled {when}.{rate}", larger_steps + noise
    limit = study.quantities[found.quantity].errors.limit
    if len(found.points) < 3:
        return f"Fewer than three values of N gave a result {when}.", "Give others with --steps."
    known = (
        f"Its limit is known within {found.resolution:.2g}, and a test needs "
        f"{found.needed_resolution:.2g}."
    )
    if found.resolution < found.needed_resolution:
        return (
            f"The limit of {value} seems off by {found.limit_error:.2g} {when}, but the errors "
            "are too irregular to be sure.",
            f"{larger_steps} {_FIXED_SEED}",
        )
    if limit.sampling < limit.uncertainty / 3:
        return f"{value} is still far from its limit {when}. {known}", larger_steps
    fault = "a dropped term" if found.quantity == "Y" else "a missing factor"
    return f"{value} is too noisy to reveal {fault} {when}. {known}", noise_advice(found)


def noise_advice(found: Finding) -> str:
    """Say how much less noise is needed."""
    factor = noise_reduction(found)
    return (
        f"Make the noise {factor:g} times smaller, which takes about {factor**2:,.0f} times as "
        "many paths." + " To test Y0 alone, return only Y0." * (found.quantity == "Z")
    )


def _explain_pass(study: Study, findings: tuple[Finding, ...]) -> str:
    def in_words(found: Finding) -> str:
        value = f"{found.quantity}0"
        if study.settings.random and found.kind != "order shown":
            return f"{value} has the right limit within {found.resolution:.2g}."
        if found.kind == "at floor" or found.rate is None:
            is_exact = all(point.use == "at floor" for point in found.points)
            how = "is at" if is_exact else "soon reaches"
            return f"The error of {value} {how} the error floor, {found.floor:.1g}."
        return f"{value} converges at the rate {found.rate:.2f}."

    return " ".join(map(in_words, findings))


def _explain_stop(
    name: str, study: Study, run: Run, failure: Failure
) -> tuple[Status, str, str, str]:
    when = CONDITIONS[name][0]
    if failure.kind == "declined":
        return "not_applicable", "declined", f"The solver {failure.message}.", ""
    verb = {"crash": "crashes", "timeout": "hangs", "divergence": "diverges"}[failure.kind]
    what = f"At N = {run.steps} it {failure.message.rstrip('.')}."
    if failure.kind == "timeout" and study.results:
        advice = "Raise --timeout, or give smaller values of N with --steps."
        return "inconclusive", "slow", f"The solver is too slow {when}. {what}", advice
    advice = {
        "timeout": "If it is only slow, raise --timeout.",
        "divergence": "If it has no Z, return only Y0." * ("Z0" in failure.message),
        "crash": "If it cannot take this N, give others with --steps."
        if study.results
        else "To decline a problem, raise NotImplementedError or exit with status 77.",
    }[failure.kind]
    return "fail", failure.kind, f"The solver {verb} {when}. {what}", advice


def _example(solver: Solver, run: Run, outcome: Result | Failure) -> Example:
    right, row = reference(run.terms, run.dimension), PHASES.index(run.phase)
    y0, z0 = (outcome.y0, outcome.z0) if isinstance(outcome, Result) else (None, None)
    return Example(
        run.steps,
        run.phase,
        run.seed,
        y0,
        z0,
        float(right["Y"][row, 0]),
        tuple(right["Z"][row].tolist()),
        solver.reproduction(run),
        outcome.detail if isinstance(outcome, Failure) else "",
    )


def _worst_run(solver: Solver, study: Study, quantity: str) -> Example:
    """Return the run at the largest N, on the phase that has the largest error."""
    errors = study.quantities[quantity].errors
    steps, row = errors.steps[-1], int(np.abs(errors.means[-1]).max(axis=1).argmax())
    run = study.settings.run(study.terms, steps, PHASES[row])
    return _example(solver, run, study.results[steps][0][row])


def judge_feature(
    name: str, study: Study, solver: Solver, order: float | None, is_base_wrong: bool = False
) -> Feature:
    """Judge one feature from its runs."""
    # A solver that declined a larger N has chosen its own steps.
    are_steps_given = bool(study.settings.steps or study.stop)
    findings = tuple(
        judge_quantity(quantity, accuracy, order, are_steps_given)
        for quantity, accuracy in study.quantities.items()
    )
    status: Status = "inconclusive"
    kind, summary, advice, example = "not run", "It was not tested.", "", None
    if study.stop and not (study.stop[1].kind == "declined" and findings):
        status, kind, summary, advice = _explain_stop(name, study, *study.stop)
        example = None if kind == "declined" else _example(solver, *study.stop)
    elif findings:
        status, found = worst(each.status for each in findings), _most_serious(findings)
        kind, summary = found.kind, _explain_pass(study, findings)
        if status == "fail":
            summary, advice = _explain_failure(name, study, found, order, is_base_wrong)
        elif status == "inconclusive":
            summary, advice = _explain_doubt(name, study, found)
        if status != "pass":
            example = _worst_run(solver, study, found.quantity)
        if study.stop:
            summary += f" The solver declines N = {study.stop[0].steps}."
    right = reference(study.terms, study.settings.dimension)
    return Feature(
        status,
        kind,
        " ".join(summary.split()),
        advice,
        _possible_floor(study, findings),
        formulas({term: TERMS[term] for term in study.terms}),
        {"phases": PHASES, "y0": right["Y"][:, 0], "z0": right["Z"]},
        findings,
        example,
    )


def judge_features(
    studies: dict[str, Study], solver: Solver, order: float | None
) -> dict[str, Feature]:
    """Judge all features."""
    base = judge_feature(BASE, studies[BASE], solver, order)
    is_base_wrong = any(each.kind == "wrong limit" for each in base.quantities[:1])
    return {
        name: base if name == BASE else judge_feature(name, study, solver, order, is_base_wrong)
        for name, study in studies.items()
    }
