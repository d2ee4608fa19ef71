"""Check 1 for a scheme with stages: its order, from the power series of its local error."""

from dataclasses import replace

from pcbsde import Scheme
from pcbsde.limits import STAGE_ORDER
from pcbsde.scheme import LocalError, local_error
from pcbsde_verify.fits.verdict import Status

ROUNDED = (
    "Its weights include long decimals, so the order conditions were tested to within their "
    "rounding, and not exactly."
)


def _shortfall(quantity: str, power: int | None, order: int) -> str:
    """Say at which power of h the error of Y or Z begins, and which order that allows."""
    adds_up = " and adds up over the steps" * (order < (power or 0))
    return (
        f"{quantity} falls short: its local error begins at h^{power}{adds_up}, "
        f"which allows order {order}"
    )


def _what_restores(scheme: Scheme, found: LocalError, needed: int) -> str:
    """Say whether constant coefficients, the other weight or a driver free of z give the order."""
    gains, useless = [], []
    changes = []
    if scheme.forward == "any":
        changes.append(
            ("constant b and σ", 'forward = "constant"', replace(scheme, forward="constant"))
        )
    if scheme.weight == "increment":
        changes.append(
            ("the gradient weight", 'weight = "gradient"', replace(scheme, weight="gradient"))
        )
    for words, setting, changed in changes:
        if changed.order > found.order:
            only = "only " * (changed.order < needed)
            gains.append(f"With {words} ({setting}), the order is {only}{changed.order}.")
        else:
            useless.append(words)
    free = local_error(scheme.tableau, scheme.forward, has_z=False)
    if free.y_order > found.y_order or free.order > found.order:
        gains.append(
            f"With a driver free of z, Y has order {free.y_order} and Z has order {free.order}."
        )
    else:
        useless.append("a driver free of z")
    no_gain = [f"The order is no higher with {' or with '.join(useless)}."] if useless else []
    return " ".join([*gains, *no_gain])


def verdict_on_stages(scheme: Scheme) -> tuple[Status, str] | None:
    """Return the verdict on a claim that the series do not confirm, or None if they do."""
    found, needed = local_error(scheme.tableau, scheme.forward), max(scheme.claim, 1)
    parts = ("Y", found.y_power, found.y_order), ("Z", found.z_power, found.z_order)
    if found.order >= needed:
        return None
    causes = [_shortfall(*part) for part in parts if part[1] is not None and part[2] < needed]
    if not causes:
        return "inconclusive", (
            f"Order {needed} is claimed, and for a scheme with stages only orders up to "
            f"{STAGE_ORDER} can be decided. It has at least that order."
        )
    opening = f"Order {needed} is claimed" if scheme.claim else "Convergence needs order 1"
    return "fail", f"{opening}, but {'. '.join(causes)}. {_what_restores(scheme, found, needed)}"
