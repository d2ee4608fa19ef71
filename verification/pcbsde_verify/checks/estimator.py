"""Check 5: Proposition 3.2's estimate against the true error of one step from exact history."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcbsde import InputError, Scheme, SolveError
from pcbsde.arrays import Array
from pcbsde.engines.grid import Interpolation
from pcbsde.limits import SCHEME_STEPS
from pcbsde.stepping import Level, march, time_of
from pcbsde_verify.checks import Check
from pcbsde_verify.regression import Status, least_squares, worst
from pcbsde_verify.testbed import Testbed, built_in_testbed

TOLERANCE = 0.05
_STEPS = [round(8 * 2 ** (k / 3)) for k in range(22)]
_FLOOR = 1e-11
_FITTED, _FEWEST = 8, 6


@np.errstate(all="ignore")
def _one_step(scheme: Scheme, bed: Testbed, steps: int) -> Array:
    """The true error u − Y and its estimate, at the norm's points, after the step to t = 0."""
    equation, engine = bed.equation, bed.engine
    times = {index: time_of(equation, index, steps) for index in range(scheme.steps, 0, -1)}
    history = [Level(index, t, *equation.exact(t, engine.x)) for index, t in times.items()]
    try:
        level = next(march(equation, scheme, engine, steps, history))
    except (SolveError, InputError):
        return np.full((2, len(bed.x)), np.nan)
    estimate = np.nan * level.y if level.estimate is None else level.estimate
    errors = np.column_stack([equation.exact(0.0, engine.x)[0] - level.y, estimate])
    return Interpolation(engine.axes, bed.x)(errors).T


def _limit(h: Array, values: Array) -> Array:
    """The value at h = 0 of a cubic in h, and its 95% bounds."""
    result = least_squares(values, np.vander(h / h.max(), 4, increasing=True))
    return np.array([result.params[0], *result.conf_int(alpha=0.05)[0]])


def compare_estimate(scheme: Scheme, problem: str) -> dict[str, Any]:
    """The signed pairs as h shrinks, and the limit of their ratio."""
    bed, steps, fields = built_in_testbed(problem), [], []
    floor = _FLOOR * float(sum(map(abs, scheme.corrector.alpha)))
    for n in (n for n in _STEPS if n > scheme.steps):
        field = _one_step(scheme, bed, n)
        if np.sqrt(bed.weights @ field[0] ** 2) <= floor:
            break
        steps.append(n)
        fields.append(field)
    case: dict[str, Any] = {"problem": problem, "z_steps": scheme.z_steps, "rows": []}
    case |= {"limit": None, "lower": None, "upper": None}
    if not fields:
        return case
    # Both are projected on the finest true error, which gives them a sign that cannot cancel.
    direction = fields[-1][0] / np.sqrt(bed.weights @ fields[-1][0] ** 2)
    true, estimate = (np.array(fields) @ (bed.weights * direction)).T
    h = 1 / np.array(steps)
    rows = zip(
        h.tolist(), true.tolist(), estimate.tolist(), (estimate / true).tolist(), strict=True
    )
    case["rows"] = [dict(zip(("h", "true", "estimate", "ratio"), row, strict=True)) for row in rows]
    if len(steps) >= _FEWEST and np.isfinite(estimate[-_FITTED:]).all():
        # Each is a power series in h, while their ratio may have a pole close by.
        power = 1 + (
            min(scheme.corrector.order, scheme.z_steps) if bed.slopes[1] else scheme.corrector.order
        )
        above, below = (_limit(h[-_FITTED:], (v / h**power)[-_FITTED:]) for v in (estimate, true))
        if below[1] * below[2] > 0:
            corners = np.outer(above[1:], 1 / below[1:])
            case |= {"limit": above[0] / below[0], "lower": corners.min(), "upper": corners.max()}
    return case


def _judge(case: dict[str, Any]) -> Status:
    if any(not np.isfinite(row["ratio"]) for row in case["rows"][-1:]):
        return "fail"
    if case["limit"] is None:
        return "inconclusive"
    if case["lower"] >= 1 - TOLERANCE and case["upper"] <= 1 + TOLERANCE:
        return "pass"
    return (
        "fail" if case["upper"] < 1 - TOLERANCE or case["lower"] > 1 + TOLERANCE else "inconclusive"
    )


def _why_not_applicable(scheme: Scheme) -> str:
    if not scheme.predictor:
        return f"an {scheme.kind} scheme has no predictor to compare with"
    orders = scheme.predictor.order, scheme.corrector.order
    if orders[0] != orders[1]:
        return "the orders are unequal: the predictor has order {}, the corrector {}".format(
            *orders
        )
    return "the formulas have order 0" if not orders[0] else "the error constants C and C̃ are equal"


def _limit_text(case: dict[str, Any]) -> str:
    return "no clear limit" if case["limit"] is None else f"{round(case['limit'], 2) + 0.0:.2f}"


def check_error_estimator(scheme: Scheme) -> Check:
    if scheme.estimator_factor is None:
        return Check(
            "not_applicable",
            f"Proposition 3.2 does not apply: {_why_not_applicable(scheme)}.",
            {"cases": []},
        )
    needed = min(scheme.corrector.order + 1, SCHEME_STEPS)
    falls_short = scheme.z_steps < needed and bool(scheme.corrector.gamma0)
    plans = [
        ("driver free of z", scheme, "cubic-wave", True),
        ("driver in z", scheme, "coupled-wave", not falls_short),
    ]
    if falls_short:
        plans.append(
            (
                f"driver in z, {needed} Z steps",
                replace(scheme, z_steps=needed),
                "coupled-wave",
                True,
            )
        )
    cases: list[dict[str, Any]] = []
    for label, variant, problem, is_promised in plans:
        case = compare_estimate(variant, problem)
        cases.append(
            case | {"label": label, "status": _judge(case) if is_promised else "not_applicable"}
        )

    status = worst([case["status"] for case in cases])
    details = {"factor": str(scheme.estimator_factor), "cases": cases}
    if status != "pass":
        culprit = next(case for case in cases if case["status"] == status)
        summary = (
            f"With a {culprit['label']}, estimate / true error must "
            f"tend to 1 within {TOLERANCE}, and "
            f"{'it does not' if status == 'fail' else 'the runs cannot tell'}: "
            f"they give {_limit_text(culprit)}."
        )
        return Check(status, summary, details)
    limits = [_limit_text(case) for case in cases]
    summary = (
        f"Estimate / true error tends to {limits[0]} with a driver free of "
        f"z, and to {limits[1]} with a driver in z"
    )
    if falls_short:
        more = "One more Z step" if needed == scheme.z_steps + 1 else "A longer Z rule"
        summary += (
            f", where Z's error is not negligible. {more} ([z] steps "
            f"= {needed}) mends that: {limits[2]}"
        )
    return Check(status, summary + ".", details)
