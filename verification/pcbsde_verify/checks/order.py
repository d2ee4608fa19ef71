"""Check 1: the order conditions (2-36), in exact arithmetic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pcbsde import Scheme
from pcbsde.limits import SCHEME_STEPS, STAGES
from pcbsde.scheme import LocalError, local_error
from pcbsde_verify.checks import Check
from pcbsde_verify.checks.stage_order import ROUNDED, verdict_on_stages
from pcbsde_verify.fits.verdict import Status
from pcbsde_verify.json_data import IF_PRESENT


@dataclass(frozen=True)
class ZFailure:
    """The Z rule's first condition that does not hold."""

    k: int
    text: str
    residual: str


@dataclass(frozen=True, kw_only=True)
class OrderCheck(Check):
    """The outcome of check 1.

    `caps` holds the order that each part of the scheme allows. `conditions` holds each formula's
    C_k, up to the first that is not zero. A scheme with stages has `local_error` in their place.
    """

    caps: Mapping[str, int]
    capped_by: Sequence[str]
    conditions: Mapping[str, Sequence[str]]
    z_condition: ZFailure | None = None
    local_error: LocalError | None = field(default=None, metadata=IF_PRESENT)


def short(value: Fraction, digits: int = 6) -> str:
    """Format a fraction, as a decimal if the fraction is too long to read."""
    return str(value) if len(str(value)) <= 24 else f"{float(value):.{digits}g}"


def _z_shortfall(scheme: Scheme) -> str:
    rule, cap = scheme.rule, scheme.order_caps["Z rule"]
    if not scheme.z_rule:
        return (
            f"with {cap} step{'s' * (cap > 1)}, condition j = {cap + 1} of (2-27) fails "
            f"with residual {Fraction((-1) ** (cap + 1), cap + 1)} "
            f"(to lengthen it, add [z] steps = {scheme.claim})"
        )
    condition, residual = rule.first_failure(scheme.forward)
    cost = ", and its root at 1 costs one order" * rule.accumulates
    return f"its condition {condition.text} fails with residual {short(residual)}{cost}"


def _shortfall(scheme: Scheme, part: str) -> str:
    cap = scheme.order_caps[part]
    if part == "Z rule":
        return f"the Z rule caps the order at {cap}: {_z_shortfall(scheme)}"
    formula = scheme.formulas[part]
    return (
        f"the {part} caps the order at {cap}: its condition C_{formula.conditions_met} = 0 fails "
        f"with residual {short(formula.error_constant)}"
    )


def _higher_order_advice(scheme: Scheme) -> str:
    """Return a sentence on how another `forward` or a longer Z rule would raise the order."""
    constant, formulas = scheme.order_for("constant"), scheme.order_without_z
    if constant > scheme.order:
        lower = f", and set order = {constant}" * (scheme.claim > constant)
        return (
            f"Order {constant} holds for constant b and σ only. "
            f'To claim just that, add forward = "constant"{lower}.'
        )
    if (
        scheme.corrector
        and not scheme.z_rule
        and scheme.claim <= scheme.order < formulas <= SCHEME_STEPS
    ):
        return (
            f"The Z rule caps the order: {formulas} Z steps would give order {formulas} "
            f"(add [z] steps = {formulas})."
        )
    return ""


def holds_exactly(scheme: Scheme) -> bool:
    """Return whether the order rests on exact arithmetic, and not on a tolerance for decimals."""
    return not scheme.stages or local_error(scheme.tableau, scheme.forward).is_exact


def _other_forms(scheme: Scheme) -> str:
    """Return a sentence on the further corrections or the weight that would give the claim."""
    missing = scheme.claim - scheme.order_caps.get("predictor", scheme.claim)
    if 0 < missing < STAGES - scheme.mode.count("C"):
        mode = "P" + "EC" * missing + scheme.mode[1:]
        if replace(scheme, mode=mode).order >= scheme.claim:
            return (
                f"So Y falls short, with a local error that begins at h^{scheme.order + 1}. "
                f'Each further correction gains one order, and mode = "{mode}" restores the claim.'
            )
    is_open = scheme.order_for("constant") >= scheme.claim > 0
    if is_open and replace(scheme, weight="gradient").order >= scheme.claim:
        return 'With weight = "gradient", the claim holds for any b and σ.'
    return ""


def _verdict(scheme: Scheme) -> tuple[Status, str]:
    order, claim = scheme.order, scheme.claim
    if scheme.stages and (unconfirmed := verdict_on_stages(scheme)):
        return unconfirmed
    if order < max(claim, 1):
        short_parts = [part for part, cap in scheme.order_caps.items() if cap < max(claim, 1)]
        causes = "; ".join(_shortfall(scheme, part) for part in short_parts)
        opening = f"Order {claim} is claimed" if claim else "Convergence needs order 1"
        sentences = f"{opening}, but {causes}.", _higher_order_advice(scheme), _other_forms(scheme)
        return "fail", " ".join(filter(None, sentences))
    if not claim:
        return "fail", f"Order 0 is claimed, which promises nothing; claim order {order}."
    remark = f", above the claimed {claim}" if order > claim else ""
    remark += ", for constant b and σ" * (scheme.forward == "constant")
    how = "exactly" if holds_exactly(scheme) else "within the rounding of the decimals"
    return "pass", f"The order conditions hold {how} to order {order}{remark}."


def check_order_conditions(scheme: Scheme) -> OrderCheck:
    """Compare the order that the coefficients give with the claimed order."""
    capping = [part for part, cap in scheme.order_caps.items() if cap == scheme.order]
    status, summary = _verdict(scheme)
    caveats = _higher_order_advice(scheme), "" if holds_exactly(scheme) else ROUNDED
    caveat = " ".join(filter(None, caveats)) if status == "pass" else ""
    conditions = {
        role: [short(formula.condition(k)) for k in range(formula.conditions_met + 1)]
        for role, formula in scheme.formulas.items()
    }
    check = OrderCheck(
        status, summary, caveat, caps=scheme.order_caps, capped_by=capping, conditions=conditions
    )
    if scheme.stages:
        return replace(check, local_error=local_error(scheme.tableau, scheme.forward))
    failing, residual = scheme.rule.first_failure(scheme.forward)
    return replace(check, z_condition=ZFailure(failing.k, failing.text, short(residual)))
