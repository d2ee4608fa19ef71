"""Roots of many scalar equations at once, one for each point, as an implicit step needs them."""

from collections.abc import Callable

import numpy as np

from pcbsde.numerics.arrays import Array, is_moderate

Residual = Callable[[Array], Array]

_MOST_ITERATIONS = 200
# Once a residual or a step is below this fraction of the solution, one more step reaches round-off.
_SOLVED = 1e-14
# The derivative is reused while each step cuts the residual to this fraction. The first value is
# for the chord method, and the second for the safeguarded method.
_FIRST_GAIN, _LATER_GAIN = 1e-2, 1e-3


class NoRoot(Exception):
    """The equation with the index `point` has no root near its starting value."""

    def __init__(self, point: int) -> None:
        self.point = point


def _slope(residual: Residual, y: Array, miss: Array, size: float) -> Array:
    increment = -np.copysign(1e-8 * (np.abs(y) + 1e-3 * size) + 1e-100, miss)
    slope = (residual(y + increment) - miss) / increment
    # Where the residual falls with y, the root that it points to is not the solution's.
    return np.where(slope > 0, slope, 1)


def find_roots(residual: Residual, y: Array, miss: Array, scale: float) -> Array:
    """Solve residual(y) = 0 by the chord method, from a guess `y` whose residual is `miss`.

    Accuracy is relative to y and `scale`. If the chord method converges slowly, a safeguarded
    Newton method takes over.
    """
    size, worst = float(np.abs(y).max()) + scale + 1e-300, np.abs(miss).max()
    slope = _slope(residual, y, miss, size) if worst > _SOLVED * size else np.ones_like(y)
    while worst > _SOLVED * size:
        after = residual(moved := y - miss / slope)
        if not (less := np.abs(after).max()) <= max(_FIRST_GAIN * worst, _SOLVED * size):
            return _safeguarded(residual, y, miss, scale)
        y, miss, worst = moved, after, less
    return y - miss / slope


def _safeguarded(residual: Residual, y: Array, miss: Array, scale: float) -> Array:
    """Newton's method with bisection.

    Each point keeps the tightest bracket of its root. A step that leaves the bracket or gains too
    little, as at a kink of the driver, is replaced by bisection.
    """
    low, high = np.full_like(y, -np.inf), np.full_like(y, np.inf)
    slope, before, is_open = np.ones_like(y), np.zeros_like(y), np.ones(len(y), dtype=bool)
    taken = np.zeros_like(y)
    for _ in range(_MOST_ITERATIONS):
        size = float(np.abs(y).max()) + scale + 1e-300
        is_open &= np.abs(miss) > _SOLVED * size
        if not is_open.any():
            return y - miss / slope
        low, high = np.where(miss < 0, y, low), np.where(miss > 0, y, high)
        if is_fresh := bool((np.abs(miss) > _LATER_GAIN * before)[is_open].any()):
            slope = _slope(residual, y, miss, size)
        step = -miss / slope
        is_open &= (high - low > _SOLVED * size) & ~(is_fresh & (np.abs(step) <= _SOLVED * size))
        is_slow = np.abs(miss) > before / 2
        # With no bracket yet, a slope taken across a kink would only creep toward the root.
        is_creeping = is_slow & np.isinf(high - low) & (np.abs(step) < 2 * np.abs(taken))
        step = np.where(is_creeping, np.copysign(2 * taken, step), step)
        bisects = np.isfinite(high - low) & (is_slow | ~((low < y + step) & (y + step < high)))
        step = np.where(is_open, np.where(bisects, (low + high) / 2 - y, step), 0)
        slope = np.where(high - low > _SOLVED * size, slope, np.inf)
        before, miss = np.abs(miss), residual(y + step)
        # Back off from where the driver is not defined.
        while (is_lost := ~np.isfinite(miss) & (np.abs(step) > _SOLVED * size)).any():
            step = np.where(is_lost, step / 4, step)
            miss = residual(y + step)
        y, taken = y + step, step
        if not (np.isfinite(miss).all() and is_moderate(y)):
            break
    raise NoRoot(int(np.argmax(is_open)))
