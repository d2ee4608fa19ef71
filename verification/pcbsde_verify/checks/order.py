"""Check 1: the order conditions (2-36), in exact arithmetic."""

from fractions import Fraction

from pcbsde import Scheme
from pcbsde_verify.checks import Check


def short(value: Fraction) -> str:
    """The fraction, or its decimal value where the fraction is too long to read."""
    return str(value) if len(str(value)) <= 24 else f"{float(value):.6g}"


def _shortfall(scheme: Scheme, part: str) -> str:
    cap = scheme.order_caps[part]
    if part == "Z rule":
        return (
            f"the Z rule caps the order at {cap}: with {cap} step{'s' * (cap > 1)}, condition "
            f"j = {cap + 1} of (2-27) fails with residual {Fraction((-1) ** (cap + 1), cap + 1)} "
            f"(to lengthen it, add [z] steps = {scheme.claim})"
        )
    formula = scheme.formulas[part]
    return (
        f"the {part} caps the order at {cap}: its condition C_{formula.conditions_met} = 0 fails "
        f"with residual {short(formula.error_constant)}"
    )


def check_order_conditions(scheme: Scheme) -> Check:
    order, claim = scheme.order, scheme.claim
    capping = [part for part, cap in scheme.order_caps.items() if cap == order]
    details = {
        "caps": scheme.order_caps,
        "capped_by": capping,
        "conditions": {
            role: [short(formula.condition(k)) for k in range(formula.conditions_met + 1)]
            for role, formula in scheme.formulas.items()
        },
    }
    if order < max(claim, 1):
        causes = "; ".join(_shortfall(scheme, part) for part in capping)
        opening = f"Order {claim} is claimed" if claim else "Convergence needs order 1"
        return Check("fail", f"{opening}, but {causes}.", details)
    if not claim:
        return Check(
            "fail", f"Order 0 is claimed, which promises nothing; claim order {order}.", details
        )
    remark = f", above the claimed {claim}" if order > claim else ""
    return Check("pass", f"The order conditions hold exactly to order {order}{remark}.", details)
