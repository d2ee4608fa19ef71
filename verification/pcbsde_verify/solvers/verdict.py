"""The verdict on a solver and its reason, from the pattern of the features' statuses."""

from collections.abc import Sequence

from pcbsde_verify.certificate import Verdict
from pcbsde_verify.solvers.features import (
    KINDS,
    Feature,
    noise_reduction,
    order_in_words,
    rounded_up,
)
from pcbsde_verify.solvers.problems import ALL, BASE
from pcbsde_verify.solvers.survey import Obstacle

Features = dict[str, Feature]

_SEEDS = {
    "undeclared": "The solver is random, but was not declared so. Two runs with the same arguments "
    "gave different results. Let it take a seed, and give --random.",
    "fixed seed": "The solver ignores its seed. Two seeds gave the same result on every problem. "
    "Draw its random numbers from the seed, or leave out --random if it draws none.",
    "unseeded": "The solver ignores its seed. Two runs with the same seed gave different results, "
    "so no run could be repeated. Draw all of its random numbers from the seed.",
}


def listed(names: Sequence[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _named(features: Features, *statuses: str) -> list[str]:
    return [name for name, feature in features.items() if feature.status in statuses]


def observed_order(features: Features) -> float | None:
    """Return the lowest rate of convergence that the errors on any feature show."""
    rates = [
        found.rate
        for feature in features.values()
        for found in feature.quantities
        if found.kind in ("order shown", "converges", "lower order")
        and found.rate is not None
        # Wider bounds come from noise, or from errors that are not yet asymptotic.
        and found.lower is not None
        and found.rate - found.lower < 0.5
    ]
    return min(rates, default=None)


def resolution(features: Features, quantity: str) -> float | None:
    """Return the largest bound on the error of the limit, over the features that pass."""
    bounds = [
        found.resolution
        for name in _named(features, "pass")
        for found in features[name].quantities
        if found.quantity == quantity
    ]
    return max(bounds, default=None)


def first_failure(features: Features) -> str | None:
    """Return the failing feature that says most about the fault, if any fails."""
    failed = _named(features, "fail")
    # A fault in the base problem is in all others too, and one in a single term is in `all`.
    candidates = [BASE] if BASE in failed else [name for name in failed if name != ALL] or failed
    return min(candidates, key=lambda name: KINDS.index(features[name].kind), default=None)


def _floor_advice(features: Features) -> str:
    """Suggest an error floor, if one could explain all failures."""
    floors = [each.possible_floor for each in features.values() if each.possible_floor]
    # Errors that are about to level off look like a lower order.
    is_unexplained = any(
        each.status == "fail" and each.kind != "lower order" and not each.possible_floor
        for each in features.values()
    )
    if is_unexplained or not floors:
        return ""
    return f" If that is the solver's error in space, give --floor {max(floors):g}."


def _rejection(features: Features, first: Feature, order: float | None) -> str:
    failed = _named(features, "fail")
    finding = f"{first.summary} {first.advice}".strip()
    finding += _floor_advice(features) if first.possible_floor else ""
    kinds = {found.kind for feature in features.values() for found in feature.quantities}
    has_one_order = all(features[name].kind == "lower order" for name in failed)
    rate = observed_order(features)
    if has_one_order and "order shown" not in kinds and len(failed) > 2 and rate is not None:
        finding = (
            f"The order is {order_in_words(rate)}, and not {order:g}. No feature shows {order:g}."
        )
    if len(failed) == len(features):
        return f"{finding} Every feature fails."
    return f"{finding} The failing feature{'s are' if failed[1:] else ' is'} {listed(failed)}."


def _doubt(features: Features) -> str:
    open_ = _named(features, "inconclusive")
    kind = min((features[name].kind for name in open_), key=KINDS.index)
    alike = [features[name] for name in open_ if features[name].kind == kind]
    # The advice is that of the feature which needs most, so that it helps the others too.
    if kind == "biased":
        alike.sort(key=lambda each: -each.decisive.resolution)
    elif kind == "unresolved" and all(len(each.decisive.points) > 2 for each in alike):
        alike.sort(key=lambda each: -noise_reduction(each.decisive))
    undecided = "Every feature is undecided."
    if len(open_) < len(features):
        undecided = f"The undecided feature{'s are' if open_[1:] else ' is'} {listed(open_)}."
    finding = f"{alike[0].summary} {alike[0].advice}".strip()
    return f"{finding}{_floor_advice(features)} {undecided}"


def _finding(features: Features, claim: str) -> str:
    """Return the first sentence of a pass, which also says what was not tested."""
    passed, declined = _named(features, "pass"), _named(features, "not_applicable")
    without_z = [name for name in passed if len(features[name].quantities) == 1]
    left_out = []
    if without_z:
        where = "" if without_z == passed else f" on {listed(without_z)}"
        left_out.append(f"Z0{where}, which the solver does not return")
    if declined:
        features_ = f"feature{'s' * (len(declined) > 1)} {listed(declined)}"
        left_out.append(f"the {features_}, which the solver declines")
    subject = (
        "Y0 converges to the right value"
        if without_z == passed
        else "Y0 and Z0 converge to the right values"
    )
    if not left_out:
        return f"{subject}{claim} on all {len(features)} features."
    scope = f" on {len(passed)} of {len(features)} features" * bool(declined)
    return f"{subject}{claim}{scope}, but the certificate does not cover {', or '.join(left_out)}."


def _resolutions(features: Features) -> str:
    parts = [
        f"{rounded_up(max(bound, 1e-15)):g} for {quantity}0"
        for quantity in "YZ"
        if (bound := resolution(features, quantity)) is not None
    ]
    return f"The limits are confirmed within {listed(parts)}."


def _showing_order(features: Features, quantities: str) -> list[str]:
    return [
        name
        for name, feature in features.items()
        if any(f.kind == "order shown" and f.quantity in quantities for f in feature.quantities)
    ]


def _decide_order(features: Features, order: float, is_random: bool) -> tuple[Verdict, str]:
    passed, shown = _named(features, "pass"), _showing_order(features, "Y" if is_random else "YZ")
    if is_random and not (shown and (ALL in shown or ALL not in passed)):
        return "inconclusive", (
            f"Noise hides the order, so order {order:g} is not shown. The limits are right. "
            f"{_resolutions(features)} Leave out the order to certify the limits alone. "
            "To show the order, reduce the noise until the error in time stands clear of it."
        )
    if not shown:
        return "inconclusive", (
            f"No order is shown, because the errors are at the error floor on every feature that "
            f"the solver accepts: {listed(passed)}. Leave out the order to certify the limits "
            "alone. If it is not exact in time, give smaller values of N with --steps, or a lower "
            "--floor."
        )
    sentences = [_finding(features, f" with order {order:g}")]
    if hidden := [name for name in passed if name not in shown]:
        sentences.append(f"On {listed(hidden)} the errors in time are too small to show a rate.")
    has_z = resolution(features, "Z") is not None
    if is_random and has_z and not _showing_order(features, "Z"):
        sentences.append("Noise hides the order of Z0.")
    return "certified", " ".join([*sentences, _resolutions(features)])


def decide(
    features: Features, obstacle: Obstacle | None, order: float | None, is_random: bool
) -> tuple[Verdict, str]:
    """Combine the statuses of the features into a verdict and its reason."""
    if first := first_failure(features):
        return "rejected", _rejection(features, features[first], order)
    if obstacle:
        return "inconclusive", _SEEDS[obstacle]
    if _named(features, "inconclusive"):
        return "inconclusive", _doubt(features)
    if not _named(features, "pass"):
        return "inconclusive", (
            "The solver declines every problem, so nothing was tested. "
            "If it cannot take the first value of N, give others with --steps."
        )
    if order is not None:
        return _decide_order(features, order, is_random)
    rate = observed_order(features)
    observed = "The errors are too small or too noisy to show one."
    if rate is not None:
        observed = f"The observed order is {rate:.2f}."
    return "certified", (
        f"{_finding(features, '')} No order is claimed. {observed} {_resolutions(features)}"
    )
