"""Warnings about a scheme that does not suit its problem or its step."""

from math import ceil, log, sqrt

from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.growth import log_growth_in_z
from pcbsde.scheme import Scheme

_HARMFUL_GROWTH = 30.0


def why_it_cannot_converge(scheme: Scheme) -> str | None:
    remedy = "Use a scheme such as adams-4; `pcbsde inspect` shows the fault."
    if not scheme.zero_stable:
        return (
            f"The scheme {scheme.name} is unstable: it fails the root condition, so its errors "
            f"grow without bound as the steps shrink. {remedy}"
        )
    if not scheme.order:
        return f"The scheme {scheme.name} has order 0, so it does not converge. {remedy}"
    return None


def growth_is_harmful(scheme: Scheme, slope_in_z: float, horizon: float, steps: int) -> bool:
    c = slope_in_z * sqrt(horizon / steps)
    return scheme.zero_stable and steps * log_growth_in_z(scheme, c) > log(_HARMFUL_GROWTH)


def growth_warning(scheme: Scheme, slope_in_z: float, horizon: float, steps: int) -> str | None:
    if not growth_is_harmful(scheme, slope_in_z, horizon, steps):
        return None
    c = slope_in_z * sqrt(horizon / steps)
    remedies = []
    if limit := scheme.z_limit:
        remedies.append(f"N ≥ {ceil(min(horizon * slope_in_z**2 / limit**2, 1e18))} steps")
    others = (BUILT_IN_SCHEMES[f"bdf-{order}"]() for order in range(min(scheme.order, 6), 0, -1))
    if safe := next((other for other in others if c <= (other.z_limit or 0)), None):
        remedies.append(f"the scheme {safe.name}")
    remedy = " or ".join(remedies) or f"adams-2 with N ≥ {ceil(min(2 * steps * c**2, 1e18))} steps"
    return (
        f"With |f_z| up to {slope_in_z:.3g} and N = {steps}, |f_z|·√h "
        f"= {c:.3g} is above the Z limit "
        f"{limit:.3g} of {scheme.name}, and errors are predicted to grow by a factor of up to "
        f"1e{steps * log_growth_in_z(scheme, c) / log(10):.0f}. It is safe to use {remedy}."
    )


def cautions(scheme: Scheme, slope_in_z: float, horizon: float, steps: int) -> list[str]:
    found = (why_it_cannot_converge(scheme), growth_warning(scheme, slope_in_z, horizon, steps))
    return [text for text in found if text]
