"""Check 4: the rates at which the errors of Y and Z fall."""

from collections.abc import Sequence
from typing import Any

from pcbsde import Scheme
from pcbsde.equation import place
from pcbsde.examples import BUILT_IN_PROBLEMS, DESCRIPTIONS
from pcbsde_verify.checks import Check
from pcbsde_verify.ladders import Climb, climb, first_rung_inside_z_limit
from pcbsde_verify.regression import MARGIN, Status, worst
from pcbsde_verify.testbed import EVIDENCE, Testbed, built_in_testbed

FEWEST_PROBLEMS = 3
_VARIABLE_COEFFICIENTS = {"reverting-wave", "logistic"}

Record = dict[str, Any]


def _fits(found: Climb, bed: Testbed, order_of_y: int, order_of_z: int) -> list[Record]:
    name = bed.problem.name
    shared = {
        "problem": name,
        "description": DESCRIPTIONS[name] if BUILT_IN_PROBLEMS.get(name) is bed.problem else "",
        "reference": "known solution"
        if bed.problem.solution
        else "differences between refinements",
        "y_scale": found.y_scale,
        "z_scale": found.z_scale,
        "grid_points": bed.engine.axes[0].points,
    }
    fits = [
        {**shared, "quantity": "Y", **found.y.record(order_of_y)},
        {**shared, "quantity": "Z", **found.z.record(order_of_z)},
    ]
    for fit in fits:
        # A term of lower order that is about to cancel the error first makes it fall faster.
        if fit["status"] == "pass" and fit["upper"] - fit["lower"] > 2 * MARGIN:
            fit.update(status="inconclusive", remark="the rate is too unsteady to show an order")
    return fits


def climb_built_in(scheme: Scheme) -> dict[str, Climb]:
    """The measurements, which do not depend on the claim."""
    return {name: climb(scheme, built_in_testbed(name)) for name in EVIDENCE}


def _built_in_fits(scheme: Scheme, bed: Testbed, found: Climb) -> list[Record]:
    order = max(scheme.claim, 1)
    # Free of z, Y escapes the Z rule's cap. A claim other than the derived order stands for both.
    escapes = not bed.slopes[1] and scheme.claim == scheme.order > 0
    return _fits(found, bed, scheme.order_without_z if escapes else order, order)


def _describe(fit: Record) -> str:
    subject = f"{fit['quantity']} on {fit['problem']}"
    if fit["lower"] is None or fit["remark"].startswith("the errors grow"):
        return f"for {subject}, {fit['remark']}"
    bounds = f"{fit['rate']:.2f} (95% bounds {fit['lower']:.2f} to {fit['upper']:.2f})"
    remark = f", and {fit['remark']}" if fit["remark"] else ""
    return f"{subject} shows the rate {bounds} where {fit['expected']} is expected{remark}"


def _own_problem(scheme: Scheme, bed: Testbed) -> tuple[list[Record], Status, str]:
    """The fits on a user's problem, their status, and a caveat."""
    name, order = bed.problem.name, max(scheme.claim, 1)
    first = first_rung_inside_z_limit(scheme, bed)
    if first is None and not bed.problem.solution:
        return (
            [],
            "inconclusive",
            (
                f"On {name}, |f_z| reaches {bed.slopes[1]:.3g}, so the "
                f"N that the ladder can afford lie "
                "outside the Z limit. State its solution, or use a scheme with a larger limit."
            ),
        )
    fits = _fits(climb(scheme, bed, first), bed, order, order)
    status = worst([fit["status"] for fit in fits])
    if all(fit["status"] == "not_applicable" for fit in fits):
        rough = "" if bed.kink is None else " that the problem's rough terminal value leaves"
        return (
            fits,
            "not_applicable",
            f"{name} gives no evidence of order: its errors reach the floor{rough}.",
        )
    if status == "pass" or not scheme.zero_stable or scheme.order < order:
        return fits, status, ""

    # A scheme that is known to have the order tells a fault of this one from a hard problem.
    control = Scheme.load(f"bdf-{min(order, 6)}")
    if control.corrector == scheme.corrector:
        control = Scheme.load(f"adams-{control.order}")
    found = climb(control, bed, first and max(first, first_rung_inside_z_limit(control, bed) or 0))
    controls = _fits(found, bed, control.order, control.order)
    if found.y.broke_down:
        return (
            fits,
            "inconclusive",
            f"{name} makes the control scheme {control.name} diverge as well.",
        )
    if all(fit["status"] == "pass" for fit in controls):
        return fits, status, ""
    for fit, other in zip(fits, controls, strict=True):
        fit["control"] = {"scheme": control.name, "rate": other["plain"]["rate"]}
        if fit["status"] in ("fail", "inconclusive"):
            fit.update(status="not_applicable", remark="held back by the problem, not the scheme")
    cause = "a driver, coefficient or solution that is rough or stiff"
    if bed.kink is not None:
        cause = (
            f"the rough terminal value, with a kink or jump at "
            f"{place(bed.equation.horizon, bed.kink)}"
        )
    return (
        fits,
        "not_applicable",
        (
            f"On {name} the order does not show, for {control.name} no more than for this scheme: "
            f"that is the problem's roughness and not a fault of the scheme, most likely {cause}."
        ),
    )


def _outruns_double_precision(scheme: Scheme) -> bool:
    """Whether a scheme that is sound on paper multiplies round-off by millions at every step."""
    gain = sum(map(abs, scheme.corrector.gamma)) * 2**scheme.z_steps
    return scheme.zero_stable and scheme.order >= scheme.claim > 0 and gain > 10**6


def check_convergence(
    scheme: Scheme, own_problems: Sequence[Testbed] = (), climbs: dict[str, Climb] | None = None
) -> Check:
    by_problem = {
        name: _built_in_fits(scheme, built_in_testbed(name), found)
        for name, found in (climbs or climb_built_in(scheme)).items()
    }
    fits = [fit for pair in by_problem.values() for fit in pair]
    shown = {name for name, pair in by_problem.items() if all(f["status"] == "pass" for f in pair)}
    is_enough = len(shown) >= FEWEST_PROBLEMS and shown & _VARIABLE_COEFFICIENTS
    statuses: list[Status] = [fit["status"] for fit in fits] + [
        "pass" if is_enough else "inconclusive"
    ]
    caveats = []
    for bed in own_problems:
        own_fits, own_status, caveat = _own_problem(scheme, bed)
        fits += own_fits
        statuses.append(own_status)
        caveats += [caveat] if caveat else []

    status = worst(statuses)
    if status == "fail" and _outruns_double_precision(scheme):
        status = "inconclusive"
        summary = "The weights are so large that round-off swamps the runs, so they show no order."
    elif status == "pass":
        passed = [fit for fit in fits if fit["status"] == "pass"]
        above = sum(bool(fit["remark"]) for fit in passed)
        summary = (
            f"Y and Z converge at order {scheme.claim} or better on "
            f"{len({fit['problem'] for fit in passed})} problems; the lowest 95% bound is "
            f"{min(fit['lower'] for fit in passed):.2f}."
        ) + bool(above) * f" {above} of the rates are above the claim."
    elif culprit := next((fit for fit in fits if fit["status"] == status), None):
        opening = "The order is not reached" if status == "fail" else "The order is not established"
        summary = f"{opening}: {_describe(culprit)}."
    elif is_enough:
        summary, caveats = " ".join(caveats), []
    else:
        summary = (
            f"The order shows on only {len(shown)} problems before the errors reach the floor; it "
            f"must show on {FEWEST_PROBLEMS}, one of them with variable coefficients."
        )
    return Check(status, summary, {"fits": fits}, caveat=" ".join(caveats))
