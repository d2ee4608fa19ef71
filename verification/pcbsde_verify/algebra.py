"""What the coefficients alone say about a scheme, as plain data."""

import hashlib
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from pcbsde import Formula, Scheme
from pcbsde.scheme import z_weights


def strict(value: Any) -> Any:
    """`value` as strict JSON data: NaN and infinity become None."""
    if isinstance(value, dict):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    return value


def coefficient_hash(scheme: Scheme) -> str:
    """SHA-256 of the exact coefficients and the Z rule, whatever the name, claim or spelling."""
    text = replace(scheme, name="scheme", claimed_order=None).to_toml()
    return hashlib.sha256(text.encode()).hexdigest()


def _formula(formula: Formula | None) -> dict[str, Any] | None:
    if formula is None:
        return None
    return {
        "alpha": [str(a) for a in formula.alpha],
        "gamma0": str(formula.gamma0),
        "gamma": [str(g) for g in formula.gamma],
        "order": formula.order,
        "error_constant": str(formula.error_constant),
    }


def step_restriction(scheme: Scheme) -> str:
    limit = scheme.z_limit
    if limit is None:
        return "No step is safe, because the scheme is not zero-stable."
    if not scheme.order:
        return "No step is small enough, because the scheme has order 0."
    if not isfinite(limit):
        return "A driver in z puts no restriction on the step."
    if not limit:
        return (
            "Its Z limit is 0: with a driver in z, a root on the circle makes some mode grow at "
            "every N, though by a factor that stays bounded as N grows."
        )
    return (
        f"With a driver in z the order holds under the Z limit {limit:.3g}, that is for "
        f"N ≥ T (|f_z| / {limit:.3g})², or {np.ceil(limit**-2 - 1e-4):,.0f} step"
        f"{'s' * (limit**-2 > 1.0001)} at T = |f_z| = 1."
    )


def describe(scheme: Scheme) -> dict[str, Any]:
    return {
        "name": scheme.name,
        "kind": scheme.kind,
        "steps": scheme.steps,
        "order": scheme.order,
        "order_without_z": scheme.order_without_z,
        "claimed_order": scheme.claimed_order,
        "zero_stable": scheme.zero_stable,
        "z_limit": strict(scheme.z_limit),
        "step_restriction": step_restriction(scheme),
        "predictor": _formula(scheme.predictor),
        "corrector": _formula(scheme.corrector),
        "z_weights": [str(weight) for weight in z_weights(scheme.z_steps)],
        "notes": list(scheme.notes),
    }
