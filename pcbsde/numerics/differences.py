"""Finite differences: central weights, and derivatives of a callable."""

from collections.abc import Callable
from functools import cache
from math import comb

import numpy as np

from pcbsde.numerics.arrays import Array


@cache
def central_weights(radius: int, order: int) -> Array:
    """Return the central difference weights at −radius..radius for a derivative of order 1 or 2."""
    k = np.arange(1, radius + 1)
    ratios = np.array([comb(2 * radius, radius - j) / comb(2 * radius, radius) for j in k])
    first = -((-1.0) ** k) * ratios / k
    if order == 1:
        return np.concatenate([-first[::-1], [0.0], first])
    second = 2 * first / k
    return np.concatenate([second[::-1], [-2 * second.sum()], second])


def derivative(function: Callable[[float], Array], step: float, order: int) -> tuple[Array, Array]:
    """Return the derivative at 0 and an estimate of its error, by eighth-order differences.

    The step is halved seven times. Each element takes the step at which it changes least.
    """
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
