"""Importance sampling of the tails of X, which the paths of a run do not reach."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pcbsde.montecarlo import ClosedForm
from pcbsde.numerics import Array
from pcbsde.problem import Equation, times_noise
from pcbsde.time_mesh import TimeMesh

_PAIRS, _WIDER_ON_A_LINE = 2048, 4.0
# The paths with a larger variance reach radii whose probability is about exp(−_RARITY).
_RARITY = 10


def _lines(dimension: int) -> Array:
    """Return the axes, and the diagonal as often as half of them."""
    diagonals = np.full((dimension // 2, dimension), dimension**-0.5)
    return np.vstack([np.eye(dimension), diagonals])


def _antithetic(values: Array) -> Array:
    return np.stack([values, -values], axis=1).reshape(-1, values.shape[1])


class TailSample:
    """An importance sample of paths, used to estimate the bias caused by rare events.

    The normalised endpoints W_T/√T are drawn from a defensive mixture. About `paths` of them
    are standard normal. Of the other 4,096, a quarter are shifted by ±`shift`, a quarter have
    a larger variance in every direction, and half are scaled by 4 along one axis or the
    diagonal. Paths come in antithetic pairs, and a Brownian bridge supplies earlier times.

    The sum of ``exp(log_weights) * g(endpoints)`` estimates E[g(W_T/√T)].
    """

    def __init__(self, equation: Equation, mesh: TimeMesh, paths: int, shift: Array) -> None:
        from scipy.special import logsumexp

        d, quarter, lines = equation.dimension, _PAIRS // 4, _lines(equation.dimension)
        self._equation, self._rng, pairs = equation, np.random.default_rng(0), (paths + 1) // 2
        self._mesh = mesh
        endpoints = self._rng.standard_normal((pairs + _PAIRS, d))
        shifted, wide, narrow = np.split(endpoints[pairs:], [quarter, 2 * quarter])
        # A chi-squared variable over d exceeds this with a probability below exp(−_RARITY).
        variance = 1 + 2 * np.sqrt(_RARITY / d) + 2 * _RARITY / d
        chosen = np.arange(len(narrow)) % len(lines)
        shifted += shift
        wide *= np.sqrt(variance)
        narrow += (_WIDER_ON_A_LINE - 1) * (narrow * lines[chosen]).sum(1)[:, None] * lines[chosen]
        # The logarithm of each kind's density over that of W, times its number of pairs.
        on_lines = (1 - _WIDER_ON_A_LINE**-2) * (endpoints @ lines.T) ** 2 / 2
        kinds = [
            np.full(len(endpoints), np.log(pairs)),
            np.log(quarter / 2)
            + np.logaddexp(endpoints @ shift, -endpoints @ shift)
            - shift @ shift / 2,
            np.log(quarter)
            + ((1 - 1 / variance) * (endpoints**2).sum(1) - d * np.log(variance)) / 2,
            logsumexp(on_lines, 1, np.bincount(chosen, minlength=len(lines)) / _WIDER_ON_A_LINE),
        ]
        self.ordinary, self.endpoints = slice(2 * pairs), _antithetic(endpoints)
        self.log_weights: Array = np.repeat(-np.logaddexp.reduce(kinds) - np.log(2), 2)

    def walk(
        self, steps: Array, wanted: list[float], exact_x: ClosedForm | None = None
    ) -> Iterator[tuple[float, Array, Array]]:
        """Yield t, W and X at the `wanted` times. X is NaN once its Euler `steps` are unstable."""
        equation = self._equation
        end, w = self.endpoints * np.sqrt(equation.horizon), np.zeros_like(self.endpoints)
        x: Array = equation.x0 + w
        for before, t in pairwise(np.union1d([0.0] if exact_x else steps, wanted).tolist()):
            fraction = (t - before) / (equation.horizon - before)
            noise = _antithetic(self._rng.standard_normal(w[::2].shape))
            step = fraction * (end - w) + np.sqrt((t - before) * (1 - fraction)) * noise
            w = np.asarray(w + step)
            x = exact_x(t, w) if exact_x else self._moved(x, before, t, step)
            if t in wanted:
                yield t, w, x

    def without_gaps(self, x: Array) -> Array:
        """Replace NaN by x0, since the problem's functions need not accept NaN."""
        return np.where(np.isfinite(x), x, self._equation.x0)

    def _moved(self, x: Array, before: float, t: float, noise: Array) -> Array:
        inside = self._mesh.restrict(self._equation.non_raising(), before, t)

        def move(start: Array) -> Array:
            drift, sigma = inside.raw_coefficients(before, self.without_gaps(start))
            return np.asarray((t - before) * drift + times_noise(sigma, noise))

        # Far out, Euler steps explode where b or σ grow faster than x, though X itself does not.
        first = move(x)
        size = np.abs(first) + np.nanmean(np.abs(first[self.ordinary]), axis=0)
        is_sane = (np.abs(move(x + first) - first) <= size).all(axis=1, keepdims=True)
        return np.where(is_sane, x + first, np.nan)
