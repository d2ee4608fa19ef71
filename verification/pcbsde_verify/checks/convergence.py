"""Check 4: the observed orders of convergence of Y and Z."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from pcbsde import Scheme
from pcbsde_verify.checks import Check
from pcbsde_verify.checks.problem_fits import ProblemFit, fits_of, judge_own_problem
from pcbsde_verify.checks.restrictions import study_with_scaled_driver
from pcbsde_verify.fits.series import Series
from pcbsde_verify.fits.verdict import MARGIN, Status, judge, worst
from pcbsde_verify.measure.built_in import EVIDENCE, built_in_testbed, speed_factors
from pcbsde_verify.measure.convergence_study import ConvergenceStudy
from pcbsde_verify.measure.testbed import Testbed

FEWEST_PROBLEMS = 3
# Above this order, the errors reach round-off within too few refinement levels for a fit.
HIGHEST_VISIBLE_ORDER = 10
_VARIABLE_COEFFICIENTS = {"reverting-wave", "logistic"}


@dataclass(frozen=True, kw_only=True)
class ConvergenceCheck(Check):
    fits: Sequence[ProblemFit]

    def shows(self, order: int) -> bool:
        """Return whether the fits that passed would also pass for `order`."""
        return worst(judge(fit, order) for fit in self.fits if fit.status == "pass") == "pass"


def study_problem(scheme: Scheme, name: str) -> ConvergenceStudy:
    """Run a convergence study on a built-in problem.

    If the errors reach the error floor before a rate shows, the study is repeated on a faster wave.
    """
    for speed_factor in speed_factors(name):
        found = replace(
            study_with_scaled_driver(scheme, built_in_testbed(name, speed_factor)),
            speed_factor=speed_factor,
        )
        if not (found.y.is_cut_short or found.z.is_cut_short):
            break
    return found


def study_built_in_problems(scheme: Scheme) -> dict[str, ConvergenceStudy]:
    """Run the convergence studies of a certificate. They do not depend on the claimed order."""
    return {name: study_problem(scheme, name) for name in EVIDENCE[scheme.forward]}


def _hints_at_a_lower_order(fit: ProblemFit, series: Series) -> bool:
    """Return whether the local slopes were near the order and then rose steeply.

    That happens when a term of lower order and opposite sign begins to cancel the error.
    """
    slopes = [row.slope for row in series.rows if row.slope and row.use != "at floor"]
    last, above = slopes[-3:], (fit.expected or 0) + 2 * MARGIN
    return bool(slopes) and last == sorted(last) and median(slopes) < above < last[-1]


def _unless_cut_short(fit: ProblemFit, series: Series) -> ProblemFit:
    """Mark a fit as no evidence if its rate was still changing at the error floor.

    Where two terms of the error have opposite signs, the slope first overshoots and then dips. A
    fit over that range, extrapolated by its 1/N term, can give any rate.
    """
    is_open = fit.status == "inconclusive" or (fit.status == "fail" and not series.is_long)
    is_unseen = series.reached_floor and not series.is_settled
    if is_open and is_unseen and not _hints_at_a_lower_order(fit, series):
        remark = (
            "no evidence of order: the errors reach the error floor while the slope is still moving"
        )
        return replace(fit, status="not_applicable", remark=remark)
    return fit


def _built_in_fits(scheme: Scheme, testbed: Testbed, found: ConvergenceStudy) -> list[ProblemFit]:
    order = max(scheme.claim, 1)
    # If the driver is free of z, the Z rule does not limit the order of Y. A claim that differs
    # from the derived order applies to both Y and Z.
    escapes = not testbed.derivative_bounds[1] and scheme.claim == scheme.order > 0
    fits = fits_of(found, testbed, scheme.order_without_z if escapes else order, order)
    return list(map(_unless_cut_short, fits, (found.y, found.z)))


def _describe(fit: ProblemFit) -> str:
    subject = f"{fit.quantity} on {fit.problem}"
    if fit.lower is None or fit.remark.startswith("the errors grow"):
        return f"for {subject}, {fit.remark}"
    bounds = f"{fit.rate:.2f} (95% bounds {fit.lower:.2f} to {fit.upper:.2f})"
    remark = f", and {fit.remark}" if fit.remark else ""
    return f"{subject} shows the rate {bounds} where {fit.expected} is expected{remark}"


def _success(scheme: Scheme, fits: list[ProblemFit]) -> str:
    passed = [fit for fit in fits if fit.status == "pass"]
    unjudged = {fit.problem for fit in fits if fit.status != "pass"}
    above = sum(bool(fit.remark) for fit in passed)
    return (
        f"Y and Z converge at order {scheme.claim} or better "
        f"on {len({fit.problem for fit in passed} - unjudged)} problems; "
        f"the lowest 95% bound is {min(fit.lower or 0 for fit in passed):.2f}."
    ) + bool(above) * f" {above} of the rates are above the claim."


def _amplifies_round_off(scheme: Scheme) -> bool:
    """Return whether a theoretically convergent scheme multiplies round-off by over 10⁶."""
    weights, lags = scheme.tableau.matrices, scheme.tableau.steps if scheme.corrector else None
    gain = abs(weights["gamma"][-1, :lags]).sum() * abs(weights["z_alpha"]).sum(axis=1).max()
    return scheme.zero_stable and scheme.order >= scheme.claim > 0 and bool(gain > 10**6)


def check_convergence(
    scheme: Scheme,
    own_problems: Sequence[Testbed] = (),
    studies: dict[str, ConvergenceStudy] | None = None,
) -> ConvergenceCheck:
    """Compare the observed orders with the claim, on the built-in and the user's problems.

    `studies` are earlier measurements on the built-in problems, which are then not repeated.
    """
    if scheme.claim > HIGHEST_VISIBLE_ORDER:
        summary = (
            f"Order {scheme.claim} is beyond what double precision can show, "
            f"which ends at {HIGHEST_VISIBLE_ORDER}, so it was not measured."
        )
        return ConvergenceCheck("inconclusive", summary, fits=[])
    by_problem = {
        name: _built_in_fits(scheme, built_in_testbed(name), found)
        for name, found in (studies or study_built_in_problems(scheme)).items()
    }
    fits = [fit for pair in by_problem.values() for fit in pair]
    shown = {name for name, pair in by_problem.items() if all(f.status == "pass" for f in pair)}
    is_for_any = scheme.forward == "any"
    is_enough = len(shown) >= FEWEST_PROBLEMS and (shown & _VARIABLE_COEFFICIENTS or not is_for_any)
    breadth: Status = "pass" if is_enough else "inconclusive"
    findings = [judge_own_problem(scheme, testbed) for testbed in own_problems]
    status = worst([breadth, *(fit.status for fit in fits), *(own.status for own in findings)])
    fits += [fit for finding in findings for fit in finding.fits]
    caveat = " ".join(finding.caveat for finding in findings if finding.caveat)

    if status == "fail" and _amplifies_round_off(scheme):
        status = "inconclusive"
        summary = "The weights are so large that round-off swamps the runs, so they show no order."
    elif status == "pass":
        summary = _success(scheme, fits)
    elif offending_fit := next((fit for fit in fits if fit.status == status), None):
        opening = "The order is not reached" if status == "fail" else "The order is not established"
        summary = f"{opening}: {_describe(offending_fit)}."
    elif is_enough:
        summary, caveat = caveat, ""
    else:
        variety = ", one of them with variable coefficients" * is_for_any
        summary = (
            f"The order shows on only {len(shown)} problems "
            f"before the errors reach the error floor; it must show on {FEWEST_PROBLEMS}{variety}."
        )
    return ConvergenceCheck(status, summary, caveat, fits=fits)
