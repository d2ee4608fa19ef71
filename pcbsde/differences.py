"""Finite differences: central weights, derivatives of a callable, and the search for kinks."""

from collections.abc import Callable
from functools import cache
from math import comb

import numpy as np

from pcbsde.arrays import Array


@cache
def central_weights(radius: int, order: int) -> Array:
    """Weights at −radius..radius for the first or second derivative, at unit spacing."""
    k = np.arange(1, radius + 1)
    ratios = np.array([comb(2 * radius, radius - j) / comb(2 * radius, radius) for j in k])
    first = -((-1.0) ** k) * ratios / k
    if order == 1:
        return np.concatenate([-first[::-1], [0.0], first])
    second = 2 * first / k
    return np.concatenate([second[::-1], [-2 * second.sum()], second])


def derivative(function: Callable[[float], Array], step: float, order: int) -> tuple[Array, Array]:
    """The derivative at 0 and its error, each element at whichever of eight steps suits it."""
    values = cache(function)
    weights = central_weights(4, order)
    steps = step / 2.0 ** np.arange(8)
    estimates = np.array(
        [sum(w * values(k * s) for k, w in enumerate(weights, -4)) / s**order for s in steps]
    )
    round_off = 1e-15 * np.outer(steps[1:] ** -order, np.abs(values(0.0)))
    errors = np.nan_to_num(np.abs(np.diff(estimates, axis=0)) + round_off, nan=np.inf)
    best, elements = errors.argmin(axis=0), np.arange(errors.shape[1])
    return estimates[best + 1, elements], errors[best, elements]


def _sixth_difference(function: Callable[[Array], Array], s: Array) -> tuple[float, float, float]:
    values = function(s)
    differences = np.nan_to_num(np.abs(np.diff(values, 6)))
    k = int(differences.argmax())
    return float(s[k + 3]), float(differences[k]), float(np.nan_to_num(np.abs(values)).max())


def roughness(function: Callable[[Array], Array]) -> tuple[float | None, bool]:
    """Where on [0, 1] a function jumps or bends, if it does; and whether it has fine detail.

    Magnified 16 times, a smooth function's sixth difference falls by 16⁶ and a kink's by 16.
    """
    where, size, scale = _sixth_difference(function, np.linspace(0, 1, 1025))
    has_fine_detail, reaches = size > 1e-4 * scale, (2.0**-8, 2.0**-12)
    if scale < 1e-12 or not size:
        # A narrow spike on a flat function, such as a butterfly, can lie between those samples.
        where, size, scale = _sixth_difference(function, np.linspace(0, 1, 32769))
        has_fine_detail, reaches = size > 1e-4 * scale, (2.0**-13, 2.0**-17)
    for reach in reaches:
        if size <= 1e-13 * scale:
            return None, has_fine_detail
        before = size
        s = np.linspace(max(where - reach, 0), min(where + reach, 1), 129)
        where, size, _ = _sixth_difference(function, s)
    is_singular = size > max(before / 16**3.5, 1e-13 * scale)
    return where if is_singular else None, has_fine_detail
