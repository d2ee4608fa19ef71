"""One step back in one dimension, as a product with matrices from scaling and squaring.

A step is stored as a pair of n×n matrices (A, B) that act on row vectors: v becomes v + vA, and w
becomes w + wA + vB. For constant coefficients, A is the transpose of exp(hL) − I. Where b or σ
depend on t the pair is smooth in t, so it is kept at Chebyshev nodes and interpolated.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from pcbsde.grids.generator import Generator
from pcbsde.grids.panels import Panel
from pcbsde.numerics import Array, lru_updated

_CACHED_BYTES = 300e6
# Products of the coefficients have a higher degree in t than the coefficients themselves.
_MORE_NODES = 3
# The coefficients of a panel change by their own size within no less than this fraction of it.
_FASTEST_CHANGE = 1 / 64
# In modes faster than this fraction of the spectral radius, the spatial error dominates.
_RESOLVED = 1 / 8
# Intermediate matrices are cached only for steps longer than this many Runge-Kutta steps.
_KEPT_FROM = 32
# This many steps are interpolated in one matrix product, at about the cost of two single steps.
_STEPS_AT_ONCE = 8
# Rows of a banded matrix that are multiplied together.
_BLOCK = 64
# Smaller entries are dropped. That keeps a band, and their products would be very slow subnormals.
_NEGLIGIBLE = 1e-45


def _used_columns(matrices: Array) -> slice:
    used = np.flatnonzero(matrices.any(axis=(0, 1, 2)))
    return slice(used.min(initial=matrices.shape[-1]), used.max(initial=0) + 1)


def _banded_product(first: Array, second: Array) -> Array:
    """Multiply by blocks and skip those that are 0, since a short step has a narrow band."""
    if first.shape[-1] < 3 * _BLOCK:
        return np.asarray(first @ second)
    product = np.zeros(first.shape)
    for rows in (slice(k, k + _BLOCK) for k in range(0, first.shape[-1], _BLOCK)):
        inner = _used_columns(first[:, :, rows])
        outer = _used_columns(second[:, :, inner])
        product[:, :, rows, outer] = first[:, :, rows, inner] @ second[:, :, inner, outer]
    return product


def _product(first: Array, second: Array) -> Array:
    """Multiply pairs (A, B) that stand for the block matrix [[A, B], [0, A]]."""
    product = _banded_product(first, second[:, :1])
    product[:, 1:] += _banded_product(first[:, :1], second[:, 1:])
    return product


class StepMatrices:
    """The matrices of one step, for a `panel` that spans the whole horizon.

    A very short step is taken by the classical Runge-Kutta method, and then doubled repeatedly.
    Pairs are indexed by node in time, matrix, point and point.
    """

    def __init__(self, generator: Generator, panel: Panel, tolerance: float) -> None:
        self._panel, self._derivatives = panel, generator.matrices(0).transpose(0, 2, 1)
        count = 1 if panel.is_constant else len(panel.monomials) + _MORE_NODES
        self._nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        self._to_series = np.linalg.inv(chebvander(self._nodes, count - 1))
        self._tolerance = min(max(tolerance, 1e-14), 1e-9)
        # A Runge-Kutta step has the relative error (step × rate)⁴/120.
        rate = max(_RESOLVED * panel.spectral_radius, 1 / (_FASTEST_CHANGE * panel.end))
        self._first_step = (120 * self._tolerance) ** 0.25 / rate
        self._by_step: dict[float, Array | None] = {}
        self._blocks: dict[tuple[float, float, float, int], Array] = {}

    def pair(self, t: float, length: float, h: float) -> Array | None:
        """Return the pair from t to t − length, or None if interpolation in t fails.

        The same part of the following steps, each of size h, is prepared with it.
        """
        if (pairs := self._at_nodes(length, keep=True)) is None or len(pairs) == 1:
            return None if pairs is None else pairs[0]
        index = round(t / h)
        # This is the time's offset from a multiple of h, in steps and without its rounding error.
        offset = round(t / h - index, 11) * (abs(t - index * h) > 1e-9 * h)
        block, within = divmod(index, _STEPS_AT_ONCE)
        if (steps := self._blocks.get(key := (length, h, offset, block))) is None:
            times = h * (_STEPS_AT_ONCE * block + np.arange(_STEPS_AT_ONCE) + offset)
            steps = self._interpolate(pairs, length, times)
            # The starter's runs take turns, as a step's stages do, so the latest few blocks stay.
            self._blocks = lru_updated(self._blocks, key, steps, _STEPS_AT_ONCE)
        return np.asarray(steps[within])

    def _interpolate(self, pairs: Array, h: float, times: Array) -> Array:
        """Interpolate the pairs in t. The nodes span [h, T], where a step of h can begin."""
        if len(pairs) == 1:
            return pairs
        position = np.clip(2 * (times - h) / (self._panel.end - h + 1e-300) - 1, -1, 1)
        weights = np.cos(np.outer(np.arccos(position), np.arange(len(pairs)))) @ self._to_series
        return np.asarray(weights @ pairs.reshape(len(pairs), -1)).reshape(-1, *pairs.shape[1:])

    def _at_nodes(self, h: float, *, keep: bool = False) -> Array | None:
        if h in self._by_step:
            return self._by_step[h]
        times = h + (self._panel.end - h) * (self._nodes + 1) / 2
        pairs = self._runge_kutta(times, h) if h <= self._first_step else self._doubled(times, h)
        if pairs is not None:
            pairs[np.abs(pairs) < _NEGLIGIBLE] = 0
            # Constants must stay constant, or the same rounding error would add up at every step.
            np.einsum("tnn->tn", pairs[:, 0])[:] -= pairs[:, 0].sum(axis=1)
        if keep or h > _KEPT_FROM * self._first_step:
            if pairs is not None and pairs.nbytes * len(self._by_step) > _CACHED_BYTES:
                del self._by_step[next(iter(self._by_step))]
            self._by_step[h] = pairs
        return pairs

    def _doubled(self, times: Array, h: float) -> Array | None:
        """Return the pairs for a step h from two steps h/2, or None if interpolation fails."""
        if (half := self._at_nodes(h / 2)) is None:
            return None
        first, second = (self._interpolate(half, h / 2, each) for each in (times, times - h / 2))
        pairs = _product(first, second)
        pairs += first
        pairs += second
        # B contains the factor 1/h from the definition of w, so it is halved as the step doubles.
        pairs[:, 1] /= 2
        if len(pairs) > 1:
            last_terms = self._to_series[-2:] @ pairs[:, 0].reshape(len(pairs), -1)
            if not np.abs(last_terms).max() <= 100 * self._tolerance:
                return None
        return pairs

    def _runge_kutta(self, times: Array, h: float) -> Array:
        def generator_and_gradient(times: Array) -> Array:
            rows = self._panel.at(times)[:, :, None]
            generator = np.einsum("trmn,rmn->tmn", rows[:, :-1], self._derivatives)
            return np.stack([generator, rows[:, -1] * self._derivatives[0]], axis=1)

        begin, middle, end = (
            generator_and_gradient(times - fraction * h) for fraction in (0, 0.5, 1)
        )
        slope, total = begin, begin.copy()
        for operator, length, weight in ((middle, h / 2, 2), (middle, h / 2, 2), (end, h, 1)):
            slope = operator + _product(length * slope, operator)
            total += weight * slope
        # The factor 1/h in the definition of w cancels the step size in B.
        return np.asarray(total * np.array([h / 6, 1 / 6])[:, None, None])
