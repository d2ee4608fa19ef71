"""A step back within one panel of time, by a series in the generator."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from math import cosh, log, sqrt

import numpy as np

from pcbsde.grids.generator import Generator
from pcbsde.grids.panels import Panel
from pcbsde.numerics import Array

# Terms may exceed their sum by the exponential of this. More would lose digits to cancellation.
_MOST_GROWTH = 6.0
# With that growth, the term k is about 6^k/k!, which is far below round-off at this k.
_MOST_TAYLOR_TERMS = 60
# The growth of T_k is measured over the first number of terms. The second number limits the
# product of a substep and the spectral radius.
_TRIAL_TERMS, _MOST_STIFFNESS = 40, 1500.0


class TaylorSeries:
    """The Taylor series method, for coefficients that vary in time.

    Its cost is proportional to the spectral radius. `longest` is the longest substep.
    """

    def __init__(self, generator: Generator, panel: Panel, tolerance: Array) -> None:
        self._generator, self._panel, self._tolerance = generator, panel, tolerance
        self.longest = _MOST_GROWTH / (panel.spectral_radius + 1e-300)
        self.terms = 20 * (panel.end - panel.begin) / self.longest

    def step_back(self, state: Array, rows_with_w: int, t: float, length: float, h: float) -> Array:
        """Return the state at t − length. The scheme's step h enters only through the 1/h in w.

        The Taylor coefficients u_k of the state and L_j of L obey
        (k + 1)·u_{k+1} = Σ_j L_j u_{k−j}.
        """
        generator, (rows, points) = self._generator, state.shape
        series = self._panel.going_back(t, length) * length
        d, degree = len(generator.axes), len(series) - 1
        of_generator = series[:, : generator.terms]
        sigma = series[:, generator.terms :].reshape(-1, d, d, points) / h
        # Newest first, so that a slice lines up with the series.
        derivatives = np.empty((_MOST_TAYLOR_TERMS, generator.terms, rows, points))
        term, total = state, state.copy()
        # Where the coefficients pass through zero, the first terms vanish and later ones do not.
        fewest = int(np.abs(series).max(axis=(1, 2)).argmax()) + 1
        was_small = False
        for k in range(_MOST_TAYLOR_TERMS):
            newest, used = _MOST_TAYLOR_TERMS - 1 - k, min(k, degree) + 1
            generator.derivatives(term, derivatives[newest])
            window = derivatives[newest : newest + used]
            term = np.einsum("jrn,jrcn->cn", of_generator[:used], window)
            if rows_with_w:
                coupling = np.einsum("jikn,jicn->kcn", sigma[:used], window[:, :d, :rows_with_w])
                term[-rows_with_w * d :] += coupling.reshape(-1, points)
            term *= 1 / (k + 1)
            total += term
            is_small = not np.count_nonzero(np.abs(term) > self._tolerance)
            if is_small and was_small and k >= fewest:
                break
            was_small = is_small
        return total


@lru_cache(maxsize=256)
def _chebyshev_weights(stiffness: float) -> tuple[list[float], list[float]]:
    """Return the c_k in exp(stiffness·(x − 1)/2) = Σ c_k T_k(x), and their tail sums."""
    from scipy.special import ive

    weights = 2 * ive(np.arange(40 + round(12 * sqrt(stiffness))), stiffness / 2)
    weights[0] /= 2
    return weights.tolist(), [*np.cumsum(weights[:0:-1])[::-1].tolist(), 0.0]


class ChebyshevSeries:
    """The Chebyshev expansion of the matrix exponential, for coefficients that do not depend on t.

    Its cost is proportional to the square root of the spectral radius ρ. The expansion is
    exp(hL) = Σ c_k T_k(1 + 2L/ρ). Where drift puts eigenvalues of L off the real axis the T_k grow.
    The series still converges, but must take shorter sub-steps.
    """

    def __init__(self, generator: Generator, panel: Panel, tolerance: Array) -> None:
        self._generator, self._tolerance = generator, tolerance
        self._radius = panel.spectral_radius + 1e-9 / (panel.end - panel.begin)
        scaled, d = 4 / self._radius * panel.monomials[0], len(generator.axes)
        self._of_generator = scaled[: generator.terms]
        self._sigma = scaled[generator.terms :].reshape(d, d, -1)
        # Terms that grow by e^g each outgrow the sum by exp(hρ·(cosh g − 1)/2).
        excess = (cosh(self._growth()) - 1) / 2
        stiffness = _MOST_GROWTH / max(excess, _MOST_GROWTH / _MOST_STIFFNESS)
        self.longest = stiffness / self._radius
        self.terms = (10 + 4 * sqrt(stiffness)) * (panel.end - panel.begin) / self.longest

    def _polynomials(self, state: Array, rows_with_w: int, h: float) -> Iterator[Array]:
        """Yield T_1, T_2, ... applied to the state."""
        generator, d = self._generator, len(self._sigma)
        derivatives = np.empty((generator.terms, *state.shape))
        sigma, before, now = self._sigma / h, None, state
        while True:
            generator.derivatives(now, derivatives)
            after: Array = np.einsum("rn,rcn->cn", self._of_generator, derivatives)
            if rows_with_w:
                coupling = np.einsum("ikn,icn->kcn", sigma, derivatives[:d, :rows_with_w])
                after[-rows_with_w * d :] += coupling.reshape(rows_with_w * d, -1)
            if before is None:
                after /= 2
            else:
                after += now
                after -= before
            after += now
            before, now = now, after
            yield now

    def _growth(self) -> float:
        noise = np.random.default_rng(0).standard_normal((1, len(self._generator.x)))
        terms = islice(self._polynomials(noise, 0, 1.0), _TRIAL_TERMS)
        sizes = [float(np.linalg.norm(term)) + 1e-300 for term in terms]
        half = _TRIAL_TERMS // 2
        return max(log(max(sizes[half:]) / max(sizes[:half])) / half, 0)

    def step_back(self, state: Array, rows_with_w: int, t: float, length: float, h: float) -> Array:
        weights, tails = _chebyshev_weights(length * self._radius)
        # The pointwise test waits until the remaining weights times the state are below tolerance.
        size = (np.abs(state) / self._tolerance).max()
        total = weights[0] * state
        terms = zip(weights[1:], tails[1:], self._polynomials(state, rows_with_w, h), strict=False)
        for weight, tail, term in terms:
            if tail * size < 1 and not np.count_nonzero(tail * np.abs(term) > self._tolerance):
                # The rest of the weights go to the last term, so that constants stay constant.
                return total + (weight + tail) * term
            total += weight * term
        return total
