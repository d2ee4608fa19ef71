"""Check 5: Proposition 3.2's estimate against the true error of one step from exact history."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pcbsde import Formula, Scheme
from pcbsde.limits import SCHEME_STEPS
from pcbsde.scheme import local_error, pair_of
from pcbsde_verify.checks import Check
from pcbsde_verify.checks.order import short
from pcbsde_verify.fits.regression import limit_at_zero
from pcbsde_verify.fits.verdict import Status, worst
from pcbsde_verify.json_data import IF_PRESENT
from pcbsde_verify.measure.built_in import built_in_testbed, speed_factors
from pcbsde_verify.measure.local_error import LocalError, local_errors

TOLERANCE = 0.05
_CLEAR = TOLERANCE / 2
# From this order on, one step's error can reach round-off before the ratio nears its limit.
_HARD_TO_SEE = 8
# A cubic in h is fitted to this many of the finest rows, and needs at least this many.
_FITTED, _FEWEST = 8, 6


@dataclass(frozen=True)
class Case:
    """The comparison of the estimate with the true local error on one problem.

    `limit` is the limit of estimate / true error as h → 0, with the bounds `lower` and `upper`.
    `pace` is the wave-speed factor.
    """

    problem: str
    pace: float
    z_steps: int
    rows: Sequence[LocalError]
    limit: float | None = None
    lower: float | None = None
    upper: float | None = None
    label: str = ""
    status: Status = "not_applicable"

    @property
    def width(self) -> float:
        return np.inf if self.lower is None or self.upper is None else self.upper - self.lower

    @property
    def limit_text(self) -> str:
        return "no clear limit" if self.limit is None else f"{round(self.limit, 2) + 0.0:.2f}"


@dataclass(frozen=True, kw_only=True)
class EstimatorCheck(Check):
    factor: str | None = field(default=None, metadata=IF_PRESENT)
    cases: Sequence[Case] = ()


def _corrector(scheme: Scheme) -> Formula:
    pair = pair_of(scheme.tableau)
    assert pair, "only a pair has an error estimate"
    return pair[1]


def _first_z_defect(scheme: Scheme) -> int:
    """Return the power of h at which the local error of Z begins, for constant b and σ."""
    if scheme.stages:
        found = local_error(scheme.tableau, "constant")
        return found.z_order if found.z_power is None else found.z_power
    return scheme.rule.first_failure("constant")[0].k


def compare_estimate(scheme: Scheme, problem: str) -> Case:
    """Find the limit of estimate / true error on a wave problem.

    Faster waves are tried until the bounds are narrow. The case with the narrowest is returned.
    """
    cases = []
    for speed_factor in speed_factors(problem):
        cases.append(_at_speed(scheme, problem, speed_factor))
        if cases[-1].width < _CLEAR:
            break
    return min(cases, key=lambda case: case.width)


def _at_speed(scheme: Scheme, problem: str, speed_factor: float) -> Case:
    testbed = built_in_testbed(problem, speed_factor)
    case = Case(
        problem, speed_factor, scheme.z_steps or scheme.steps, local_errors(scheme, testbed)
    )
    finest = [(row.h, row.estimate, row.true) for row in case.rows[-_FITTED:]]
    if len(finest) < _FEWEST or not np.isfinite(finest).all():
        return case
    # The estimate and the error are extrapolated separately. Each is a power series in h, while
    # their ratio may have a pole nearby.
    order, defect = _corrector(scheme).order, _first_z_defect(scheme)
    power = 1 + (min(order, defect) if testbed.derivative_bounds[1] else order)
    h, *both = np.array(finest).T
    estimate, true = (limit_at_zero(h, values / h**power) for values in both)
    if not true[1] * true[2] > 0:
        return case
    corners = np.outer(estimate[1:], 1 / true[1:])
    return replace(case, limit=estimate[0] / true[0], lower=corners.min(), upper=corners.max())


def _judge(case: Case) -> Status:
    if case.rows and not np.isfinite(case.rows[-1].ratio):
        return "fail"
    if case.lower is None or case.upper is None:
        return "inconclusive"
    if case.lower >= 1 - TOLERANCE and case.upper <= 1 + TOLERANCE:
        return "pass"
    return "fail" if case.upper < 1 - TOLERANCE or case.lower > 1 + TOLERANCE else "inconclusive"


def _is_hidden_by_round_off(scheme: Scheme, case: Case) -> bool:
    is_finite = all(np.isfinite(row.ratio) for row in case.rows)
    return _corrector(scheme).order >= _HARD_TO_SEE and case.width >= _CLEAR and is_finite


def _case(label: str, scheme: Scheme, problem: str, *, is_required: bool = True) -> Case:
    case = compare_estimate(scheme, problem)
    status = _judge(case) if is_required else "not_applicable"
    if status == "fail" and _is_hidden_by_round_off(scheme, case):
        status = "inconclusive"
    return replace(case, label=label, status=status)


def _why_not_applicable(scheme: Scheme) -> str:
    if not (pair := pair_of(scheme.tableau)):
        if scheme.stages:
            return (
                "it compares a multistep predictor with its corrector, "
                "and these stages are not such a pair"
            )
        return f"an {scheme.kind} scheme has no predictor to compare with"
    predictor, corrector = (formula.order for formula in pair)
    if predictor != corrector:
        orders = f"the predictor has order {predictor}, the corrector {corrector}"
        return f"the orders are unequal: {orders}"
    return "the error constants C and C̃ are equal" if predictor else "the formulas have order 0"


def _summary(status: Status, cases: list[Case]) -> str:
    if status != "pass":
        offending_case = next(case for case in cases if case.status == status)
        outcome = "it does not" if status == "fail" else "the runs cannot tell"
        return (
            f"With a {offending_case.label}, "
            f"estimate / true error must tend to 1 within {TOLERANCE}, "
            f"and {outcome}: they give {offending_case.limit_text}."
        )
    free, in_z, *with_longer_rule = cases
    limits = (
        f"Estimate / true error tends to {free.limit_text} with a driver free of z, "
        f"and to {in_z.limit_text} with a driver in z"
    )
    if in_z.status == "pass":
        return f"{limits}."
    if not with_longer_rule:
        return (
            f"{limits}, where the proposition does not apply: "
            "the Z rule's order is not above the corrector's."
        )
    needed = with_longer_rule[0].z_steps
    more = "One more Z step" if needed == in_z.z_steps + 1 else "A longer Z rule"
    return (
        f"{limits}, where Z's error is not negligible. "
        f"{more} ([z] steps = {needed}) corrects that: {with_longer_rule[0].limit_text}."
    )


def check_error_estimator(scheme: Scheme) -> EstimatorCheck:
    """Check that estimate / true local error tends to 1 wherever Proposition 3.2 applies."""
    if scheme.estimator_factor is None:
        why = _why_not_applicable(scheme)
        summary = f"The local error estimate of Proposition 3.2 does not apply: {why}."
        return EstimatorCheck("not_applicable", summary)
    needed = min(_corrector(scheme).order + 1, SCHEME_STEPS)
    z_order = scheme.order_caps["Z" if scheme.stages else "Z rule"]
    falls_short = z_order < needed and bool(_corrector(scheme).gamma0)
    cases = [
        _case("driver free of z", scheme, "cubic-wave"),
        _case("driver in z", scheme, "coupled-wave", is_required=not falls_short),
    ]
    if falls_short and not (scheme.z_rule or scheme.stages):
        longer = replace(scheme, z_steps=needed)
        cases.append(_case(f"driver in z, {needed} Z steps", longer, "coupled-wave"))
    status = worst(case.status for case in cases)
    factor = short(scheme.estimator_factor)
    check = EstimatorCheck(status, _summary(status, cases), factor=factor, cases=cases)
    unclear = [case for case in cases if case.status == "inconclusive"]
    if status == "inconclusive" and all(_is_hidden_by_round_off(scheme, case) for case in unclear):
        caveat = "Its error estimate is not confirmed, as double precision cannot show the limit."
        return replace(check, caveat=caveat, binding=False)
    return check
