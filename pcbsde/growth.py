"""Growth that a linear driver causes at a finite step, predicted from the coefficients.

For X = W and f = f_z·z, the mode e^(ikx) obeys a recurrence in κ = k√h and c = f_z√h. Lag j carries
the factor e^(−jκ²/2), so the spectral radius is e^(−κ²/2)·R(cκ), where R(s) is the radius of the
recurrence without that damping. No mode grows while log R(s) ≤ s²/(2c²) for all s, which gives
the Z limit c* = min over s of s / √(2 log R(s)).
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcbsde.arrays import Array
from pcbsde.scheme import Scheme, z_weights

_ROUND_OFF = 1e-11


def _lags(coefficients: Sequence[Fraction], length: int) -> Array:
    return np.pad(np.array(coefficients, dtype=float), (0, length - len(coefficients)))


def _log_radius(recurrences: NDArray[Any]) -> Array:
    """log of the spectral radius of Y_i = Σ_j row_j Y_{i+j}, for each row."""
    count, length = recurrences.shape
    companions = np.tile(np.eye(length, k=-1, dtype=recurrences.dtype), (count, 1, 1))
    companions[:, 0] = recurrences
    radius: Array = np.abs(np.linalg.eigvals(companions)).max(axis=1)
    return np.log(np.maximum(radius, 1e-300))


def _undamped(scheme: Scheme, s: Array) -> Array:
    corrector = scheme.corrector
    z_rule = [float(j * weight) for j, weight in enumerate(z_weights(scheme.z_steps), 1)]
    gamma = _lags((corrector.gamma0, *corrector.gamma), corrector.steps + 1)
    through_z = np.convolve(gamma, z_rule)
    return _log_radius(_lags(corrector.alpha, len(through_z)) + 1j * np.outer(s, through_z))


@lru_cache(maxsize=32)
def _scan(scheme: Scheme) -> tuple[Array, Array]:
    s = np.geomspace(1e-9, 1e4, 261)
    return s, _undamped(scheme, s)


def z_limit(scheme: Scheme) -> float:
    """c* of a zero-stable scheme."""
    s, log_radius = _scan(scheme)
    # Rounding the coefficients can move a root just outside the circle; that is not growth.
    offset = max(float(_undamped(scheme, np.zeros(1))[0]), 0.0)

    def bounds(s: Array, log_radius: Array) -> Array:
        growing = log_radius > _ROUND_OFF + 100 * offset
        return np.where(growing, s / np.sqrt(2 * np.where(growing, log_radius, 1)), np.inf)

    coarse = bounds(s, log_radius)
    best = int(coarse.argmin())
    if np.isinf(coarse[best]):
        return float("inf")
    if best + 20 < len(s) and np.isinf(coarse[:best]).all():
        in_proportion = abs(coarse[best + 20] / coarse[best] - np.sqrt(10)) < 0.1
        if in_proportion:
            # A root on the circle leaves it like s, so the bound falls like √s, to 0.
            return 0.0
    fine = np.geomspace(s[best] / 1.13, s[best] * 1.13, 41)
    return float(min(coarse[best], bounds(fine, _undamped(scheme, fine)).min()))


def log_growth_in_z(scheme: Scheme, c: float) -> float:
    """log of the factor by which the worst mode grows in one step, at c = |f_z|·√h."""
    if c == 0:
        return 0.0
    s, log_radius = _scan(scheme)
    return max(float(np.max(log_radius - (s / c) ** 2 / 2)), 0.0)


def log_growth_in_y(scheme: Scheme, q: Array) -> Array:
    """log of the factor by which the constant mode grows in one step, at each q = h·f_y."""

    def explicit_part(role: str) -> Array:
        formula = scheme.formulas[role]
        return _lags(formula.alpha, scheme.steps) + np.outer(q, _lags(formula.gamma, scheme.steps))

    new = float(scheme.corrector.gamma0) * q[:, None]
    if scheme.predictor:
        return _log_radius(explicit_part("corrector") + new * explicit_part("predictor"))
    # The implicit iteration contracts only while |h γ_0 f_y| < 1; keep well inside that.
    contracts = np.abs(new) < 0.5
    radius = _log_radius(explicit_part("corrector") / np.where(contracts, 1 - new, 1))
    return np.where(contracts[:, 0], radius, np.inf)
