"""Warnings about a scheme that does not suit its problem or its step."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log, sqrt
from typing import Any

import numpy as np

from pcbsde.scheme.derivation import bdf_formula
from pcbsde.scheme.scheme import Scheme

# A little outside the stability region errors grow harmlessly, so only this factor is reported.
_HARMFUL_GROWTH = 30.0
_HIGHEST_STABLE_BDF = 6


def why_it_cannot_converge(scheme: Scheme) -> str | None:
    """Return a message if the scheme is unstable or has order 0."""
    remedy = "Use a scheme such as adams-4; `pcbsde inspect` shows the fault."
    if not scheme.zero_stable:
        return (
            f"The scheme {scheme.name} is unstable: it fails the root condition, "
            f"so its errors grow without bound as the steps shrink. {remedy}"
        )
    if not scheme.order:
        return f"The scheme {scheme.name} has order 0, so it does not converge. {remedy}"
    return None


@dataclass(frozen=True)
class DriverDerivatives:
    """The range of f_y, and the largest |f_z|, over a problem's `horizon`."""

    horizon: float
    least_in_y: float = 0.0
    most_in_y: float = 0.0
    in_z: float = 0.0

    @staticmethod
    def over(horizon: float, samples: Sequence[tuple[Any, Any]]) -> "DriverDerivatives":
        """Return the range of the samples, each of which holds arrays of f_y and of |f_z|."""
        in_y, in_z = (np.concatenate([[], *(sample[k] for sample in samples)]) for k in (0, 1))
        if not in_y.size:
            return DriverDerivatives(horizon)
        least, most, steepest = np.clip([in_y.min(), in_y.max(), in_z.max()], -1e50, 1e50).tolist()
        return DriverDerivatives(horizon, least, most, steepest)

    @property
    def stiffness(self) -> float:
        """The fastest decay rate −f_y, times the horizon."""
        return max(-self.least_in_y * self.horizon, 0.0)


def log_growth(scheme: Scheme, derivatives: DriverDerivatives, steps: int) -> float:
    """Return the logarithm of the predicted growth of errors over a run, by von Neumann analysis.

    It is taken at the worse end of f_y's range. A positive f_y counts as 0, since it limits the
    accuracy and not the stability.
    """
    h = derivatives.horizon / steps
    decays = {min(h * in_y, 0.0) for in_y in (derivatives.least_in_y, derivatives.most_in_y)}
    return steps * max(scheme.growth.per_step(q, derivatives.in_z * sqrt(h)) for q in decays)


def growth_is_harmful(scheme: Scheme, derivatives: DriverDerivatives, steps: int) -> bool:
    """Return whether errors are predicted to grow enough to spoil a run with these steps."""
    return scheme.zero_stable and log_growth(scheme, derivatives, steps) > log(_HARMFUL_GROWTH)


def _safe_steps(scheme: Scheme, derivatives: DriverDerivatives, steps: int) -> int | None:
    """Return a number of steps that is stable.

    The stability region is not a rectangle, so it can exceed what the Y and Z limits each need.
    """
    for needed, limit in (
        # At the Y limit itself, errors are not damped at all.
        (1.25 * derivatives.stiffness, scheme.y_limit),
        (derivatives.horizon * derivatives.in_z**2, (scheme.z_limit or 0) ** 2),
    ):
        steps = max(steps, ceil(min(needed / limit, 1e18))) if limit else steps
    candidates = (ceil(steps * 1.2**k) for k in range(20))
    return next((n for n in candidates if log_growth(scheme, derivatives, n) < 1), None)


def _safe_choices(scheme: Scheme, derivatives: DriverDerivatives, steps: int) -> str:
    enough = _safe_steps(scheme, derivatives, steps)
    remedies = [f"N ≥ {enough} steps"] if enough else []
    for order in range(min(max(scheme.order, 1), _HIGHEST_STABLE_BDF), 0, -1):
        if log_growth(bdf := Scheme(corrector=bdf_formula(order)), derivatives, steps) < 1e-3:
            remedies.append(f"the scheme bdf-{order}")
            break
    return " or ".join(remedies) or f"bdf-1 with N ≥ {_safe_steps(bdf, derivatives, steps)} steps"


def _where_it_stands(scheme: Scheme, derivatives: DriverDerivatives, steps: int) -> str:
    q, c = -derivatives.stiffness / steps, derivatives.in_z * sqrt(derivatives.horizon / steps)
    in_y, in_z = f"f_y down to {derivatives.least_in_y:.3g}", f"|f_z| up to {derivatives.in_z:.3g}"
    if scheme.y_limit is not None and -q > scheme.y_limit:
        beyond = f"h·f_y = {q:.3g} is beyond the Y limit {scheme.y_limit:.3g}"
        return f"With {in_y} and N = {steps}, {beyond}"
    if c > (scheme.z_limit or 0):
        beyond = f"|f_z|·√h = {c:.3g} is above the Z limit {scheme.z_limit:.3g}"
        return f"With {in_z} and N = {steps}, {beyond}"
    beyond = f"(h·f_y, |f_z|·√h) = ({q:.3g}, {c:.3g}) is outside the stability region"
    return f"With {in_y}, {in_z} and N = {steps}, {beyond}"


def growth_warning(scheme: Scheme, derivatives: DriverDerivatives, steps: int) -> str | None:
    """Return a warning with a remedy, if these steps are far outside the stability region."""
    if not growth_is_harmful(scheme, derivatives, steps):
        return None
    digits = log_growth(scheme, derivatives, steps) / log(10)
    return (
        f"{_where_it_stands(scheme, derivatives, steps)} of {scheme.name}, "
        f"and errors are predicted to grow by a factor of up to 1e{digits:.0f}. "
        f"It is safe to use {_safe_choices(scheme, derivatives, steps)}."
    )


def scheme_warnings(scheme: Scheme, derivatives: DriverDerivatives, steps: int) -> list[str]:
    """Return the warnings about this scheme, for this driver and these steps."""
    found = (why_it_cannot_converge(scheme), growth_warning(scheme, derivatives, steps))
    return [text for text in found if text]


def outside_its_claim(scheme: Scheme) -> str:
    """Return the warning for a scheme with forward = "constant", where b or σ varies."""
    order = scheme.order_for("any")
    outcome = f"has order {order}" if order else "does not converge, whatever the estimate says"
    return (
        f"The scheme {scheme.name} is claimed for constant b and σ only. "
        f"Here they vary, and it {outcome}. Use a scheme such as adams-4."
    )
