"""The properties of a scheme that follow from its coefficients alone."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np

from pcbsde import Formula, Scheme, Stage
from pcbsde.scheme import KEYS

_FURTHEST_DRAWN = 3.0


def _with_numbered_stages(scheme: Scheme) -> Scheme:
    """Return the scheme with its stages in the order of time, and named by their numbers."""
    tableau = scheme.tableau
    names = [f"s{k + 1}" for k in range(len(tableau.stages))]
    sources = [*range(1, tableau.steps + 1), *names]
    stages = [
        Stage(
            name=names[k],
            lag=stage.lag,
            gamma0=stage.gamma0,
            **{key: dict(zip(sources, tableau.matrices[key][k], strict=True)) for key in KEYS},
        )
        for k, stage in enumerate(tableau.stages)
    ]
    return replace(scheme, stages=stages, keep_f=names[tableau.kept])


def coefficient_hash(scheme: Scheme) -> str:
    """Return the SHA-256 of the exact coefficients, ignoring the name, claim and notation."""
    scheme = replace(scheme, name="scheme", claimed_order=None, forward="any")
    if scheme.stages:
        scheme = _with_numbered_stages(scheme)
    return hashlib.sha256(scheme.to_toml().encode()).hexdigest()


def z_restriction(scheme: Scheme) -> str:
    limit = scheme.z_limit
    if limit is None:
        return "No step is safe, because the scheme is not zero-stable."
    if not scheme.order:
        return "No step is small enough, because the scheme has order 0."
    if not isfinite(limit):
        return "A driver in z puts no restriction on the step."
    if not limit:
        return (
            "Its Z limit is 0: with a driver in z, a root on the circle makes some mode grow "
            "at every N, though by a factor that stays bounded as N grows."
        )
    # Rounding must not turn a limit of 1 into two steps.
    steps = np.ceil(limit**-2 - 1e-4)
    # No run has fewer steps than the scheme itself.
    example = f"means N ≥ {steps:,.0f}" if steps > scheme.steps else "allows any N"
    return (
        f"With a driver in z the order holds under the Z limit {limit:.3g}, "
        f"that is for N ≥ T (|f_z| / {limit:.3g})². At T = |f_z| = 1 that {example}."
    )


def y_restriction(scheme: Scheme) -> str:
    limit = scheme.y_limit
    if limit is None:
        return (
            "Its Y limit is unrestricted: a stiff decaying driver puts no restriction on the step."
        )
    if not limit:
        return (
            "Its Y limit is 0: any decaying driver (f_y < 0) makes its errors grow, "
            "however large N is."
        )
    return f"With a decaying driver it needs N ≥ T |f_y| / {limit:.3g}, its Y limit."


def limit_text(facts: Mapping[str, Any], key: str, style: str = ".3g") -> str:
    """Return a scheme's "y_limit" or "z_limit" for a table, with words for each special case."""
    if not facts["zero_stable"]:
        return "not applicable"
    if key not in facts:
        return "not recorded"
    if facts[key] is None or not isfinite(facts[key]):
        return "unrestricted"
    return format(facts[key], style) if facts[key] else "no stable step"


def step_restriction(scheme: Scheme) -> str:
    if not scheme.zero_stable or not scheme.order:
        return z_restriction(scheme)
    if scheme.is_weakly_stable:
        weak = "It is only weakly stable, with a root other than 1 on the unit circle."
        return f"{weak} {y_restriction(scheme)} {z_restriction(scheme)}"
    return f"{z_restriction(scheme)} {y_restriction(scheme)}"


@dataclass(frozen=True)
class BoundaryPoint:
    """A boundary point of the stability region: no mode grows for |f_z|·√h ≤ c at h·f_y = q."""

    q: float
    c: float


def stability_region(scheme: Scheme) -> list[BoundaryPoint]:
    """Return the region's boundary from q = 0 to the Y limit, or to the end of the plot."""
    if not scheme.zero_stable:
        return []
    reach = min(scheme.growth.y_limit, _FURTHEST_DRAWN)
    # The points cluster at both ends, where the boundary curves most.
    q = (
        -reach * (1 - np.cos(np.linspace(0, np.pi, 33)[1:])) / 2 * (1 - 1e-5)
        if reach
        else np.empty(0)
    )
    boundary = zip(q.tolist(), scheme.growth.boundary(q).tolist(), strict=True)
    return [
        BoundaryPoint(0.0, scheme.z_limit or 0.0),
        *(BoundaryPoint(*point) for point in boundary),
    ]


@dataclass(frozen=True)
class FormulaFacts:
    """A formula's coefficients and order. Fractions are text, which JSON cannot round."""

    alpha: tuple[str, ...]
    gamma0: str
    gamma: tuple[str, ...]
    order: int
    error_constant: str


@dataclass(frozen=True)
class RuleFacts:
    y: tuple[str, ...]
    f: tuple[str, ...]
    z: tuple[str, ...]
    order: int
    order_constant_coefficients: int
    error_constant: float | None


@dataclass(frozen=True)
class StageFacts:
    """A stage as in a scheme file. The keys of each mapping are lags and names of stages."""

    name: str
    lag: str
    gamma0: str
    alpha: Mapping[str, str]
    gamma: Mapping[str, str]
    z_alpha: Mapping[str, str]
    z_gamma: Mapping[str, str]
    z_past: Mapping[str, str]


@dataclass(frozen=True)
class Description:
    """Every scheme has `stages`. One that is given by its stages has no formulas or Z rule."""

    name: str
    kind: str
    steps: int
    order: int
    forward: str
    order_any_coefficients: int
    order_constant_coefficients: int
    order_without_z: int
    claimed_order: int | None
    zero_stable: bool
    weakly_stable: bool
    global_error_constant: float | None
    z_limit: float | None
    y_limit: float | None
    step_restriction: str
    predictor: FormulaFacts | None
    corrector: FormulaFacts | None
    z_weights: tuple[str, ...]
    z_rule: RuleFacts | None
    mode: str | None
    weight: str
    stages: tuple[StageFacts, ...]
    keep_f: str | None
    evaluations_per_step: int
    parameters: Mapping[str, str]
    notes: tuple[str, ...]


def _facts(formula: Formula) -> FormulaFacts:
    return FormulaFacts(
        alpha=tuple(map(str, formula.alpha)),
        gamma0=str(formula.gamma0),
        gamma=tuple(map(str, formula.gamma)),
        order=formula.order,
        error_constant=str(formula.error_constant),
    )


def _rule_facts(scheme: Scheme) -> RuleFacts:
    rule = scheme.rule
    constant = rule.error_constant(scheme.forward)
    y, f, z = (tuple(map(str, weights)) for weights in (rule.y, rule.f, rule.z))
    orders = rule.order("any"), rule.order("constant")
    return RuleFacts(y, f, z, *orders, None if constant is None else float(constant))


def _stage_facts(stage: Stage) -> StageFacts:
    weights = ({str(k): str(w) for k, w in stage.weights(key).items()} for key in KEYS)
    return StageFacts(stage.name, str(stage.lag), str(stage.gamma0), *weights)


def _global_error_constant(corrector: Formula) -> float | None:
    span = sum(j * alpha for j, alpha in enumerate(corrector.alpha, 1))
    return float(corrector.error_constant / span) if span else None


def describe(scheme: Scheme) -> Description:
    """Return all that follows from the scheme's coefficients."""
    corrector, tableau = scheme.corrector, scheme.tableau
    rule = _rule_facts(scheme) if corrector else None
    return Description(
        name=scheme.name,
        kind=scheme.kind,
        steps=scheme.steps,
        order=scheme.order,
        forward=scheme.forward,
        order_any_coefficients=scheme.order_for("any"),
        order_constant_coefficients=scheme.order_for("constant"),
        order_without_z=scheme.order_without_z,
        claimed_order=scheme.claimed_order,
        zero_stable=scheme.zero_stable,
        weakly_stable=scheme.is_weakly_stable,
        global_error_constant=_global_error_constant(corrector) if corrector else None,
        z_limit=scheme.z_limit,
        y_limit=scheme.y_limit,
        step_restriction=step_restriction(scheme),
        predictor=_facts(scheme.predictor) if scheme.predictor else None,
        corrector=_facts(corrector) if corrector else None,
        z_weights=rule.y if rule else (),
        z_rule=rule,
        mode=scheme.mode if scheme.kind == "predictor-corrector" else None,
        weight=scheme.weight,
        stages=tuple(map(_stage_facts, scheme.stages or tableau.stages)),
        keep_f=tableau.stages[tableau.kept].name if tableau.keeps_another_f else None,
        evaluations_per_step=tableau.evaluations,
        parameters=dict(scheme.parameters),
        notes=scheme.notes,
    )
