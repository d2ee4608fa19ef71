"""Extrapolation of a solver's signed errors to h = 0, without knowledge of its order."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt

import numpy as np

from pcbsde.numerics import Array
from pcbsde_verify.fits.regression import Bounds

# This is the probability that sampling error alone exceeds its bound, in one comparison. A
# certificate makes up to 28 comparisons, and may repeat each with more seeds.
_FALSE_ALARM = 1e-4
# The linear extrapolation allows for any order in this range.
_LOWEST_ORDER, _HIGHEST_ORDER = 0.5, 8.0
# The linear extrapolation uses the runs whose N is within this factor of the largest.
_LINEAR_SPAN = 4
# The series in h has at most this many terms, and is fitted to three more points than that.
_MOST_TERMS = 3
# The uncertainty of the series' limit is this multiple of its distance from shorter series' limits.
_SAFETY = 4
# Fits agree on the leading power of h if they differ by at most this much.
_SAME_POWER = 0.05
# The leading term must make up this fraction of the last error.
_LEADING_SHARE = 0.1
# Errors have levelled off if they fall by less than this factor over four values of N. With the
# usual sequence of N, that is an order below 1/4.
_LEVEL = 0.75


def norm(values: Array) -> float:
    """Return the root mean square over the rows of the Euclidean norm of each row."""
    return float(np.hypot.reduce(np.abs(values).ravel())) / sqrt(len(values))


@dataclass(frozen=True)
class Limit:
    """The signed error at h = 0, with bounds on what extrapolation and sampling leave unknown."""

    error: Array
    remainder: float
    sampling: float = 0.0

    @property
    def size(self) -> float:
        return norm(self.error)

    @property
    def uncertainty(self) -> float:
        return self.remainder + self.sampling

    @property
    def lower(self) -> float:
        """A lower bound on the size of the error at h = 0."""
        return max(self.size - self.uncertainty, 0.0)

    @property
    def upper(self) -> float:
        """An upper bound on the size of the error at h = 0."""
        return self.size + self.uncertainty


@dataclass(frozen=True)
class SignedErrors:
    """The errors of one quantity, in ascending order of N.

    `samples` has the shape (values of N, seeds, problems, components). A deterministic solver has
    one seed.
    """

    steps: tuple[int, ...]
    samples: Array

    @property
    def seeds(self) -> int:
        return int(self.samples.shape[1])

    @cached_property
    def means(self) -> Array:
        return np.asarray(self.samples.mean(axis=1))

    @cached_property
    def sizes(self) -> list[float]:
        """The norm of the mean error at each N."""
        return [norm(mean) for mean in self.means]

    @cached_property
    def deviations(self) -> Array:
        """The standard deviation of one run at each N, in the same norm."""
        if self.seeds == 1:
            return np.zeros(len(self.steps))
        return np.array([norm(each) for each in self.samples.std(axis=1, ddof=1)])

    @property
    def has_levelled_off(self) -> bool:
        """Whether the errors have stopped falling. That includes errors that grow."""
        sizes = self.sizes
        is_level = len(sizes) >= 3 and min(sizes[-2:]) > _LEVEL * max(sizes[-4:-2])
        # After passing through zero an error grows for a while, although its limit is 0.
        return is_level and self.limit.upper > sizes[-1] / 2

    @property
    def has_changed_sign(self) -> bool:
        """Whether the last error points away from the first."""
        return bool(np.sum(self.means[0] * self.means[-1]) < 0)

    @cached_property
    def leading_power(self) -> Bounds:
        """The power p in errors of the form hᵖ·(c_0 + c_1·h + …), if three such fits agree on it.

        A fit of the signed errors also works where they pass through zero.
        """
        if len(self.steps) < _MOST_TERMS + 3:
            return Bounds()
        powers, terms = zip(*_fit_three_series(self, has_limit=False), strict=True)
        # Errors of order p also fit the power p − 1, with a first coefficient near 0.
        if norm(terms[0][1]) < _LEADING_SHARE * self.sizes[-1]:
            return Bounds()
        spread = max(powers) - min(powers)
        # Terms such as h + h^1.5 can be fitted well with a power that is too low, but no whole one.
        if max(spread, abs(powers[0] - round(powers[0]))) > _SAME_POWER:
            return Bounds()
        return Bounds(powers[0], min(powers) - spread, max(powers) + spread)

    @property
    def is_growing(self) -> bool:
        """Whether the last errors increase steadily, and at least double."""
        last = self.sizes[-4:]
        return len(last) >= 3 and last == sorted(last) and last[-1] > 2 * last[0]

    @property
    def grows_fast(self) -> bool:
        """Whether the last errors grow faster than N². Errors that add up over the steps do not."""
        ratio = self.steps[-1] / self.steps[-3]
        return self.sizes[-1] > max(self.sizes[-3:-1]) * ratio**2

    @cached_property
    def without_last(self) -> "SignedErrors":
        return SignedErrors(self.steps[:-1], self.samples[:-1])

    def sampling_bound(self, weights: Array) -> float:
        """Bound the sampling error of a weighted sum of the last mean errors."""
        from scipy.special import fdtri

        if self.seeds == 1:
            return 0.0
        variances = (weights * self.deviations[-len(weights) :]) ** 2 / self.seeds
        if not variances.any():
            return 0.0
        # The variances of the three problems can differ, so they count as two. Satterthwaite's
        # formula gives the degrees of freedom of the sum over N.
        shares = variances / variances.sum()
        freedom = 2 * (self.seeds - 1) / (shares @ shares)
        return sqrt(fdtri(2, freedom, 1 - _FALSE_ALARM) * variances.sum())

    @cached_property
    def limit(self) -> Limit:
        """The extrapolation to h = 0 that has the smallest uncertainty."""
        if len(self.steps) < 3:
            return Limit(self.means[-1], inf)
        limits = [_linear_limit(self)]
        if self.seeds == 1 and len(self.steps) > 3:
            limits.append(_series_limit(self))
        return min(limits, key=lambda limit: limit.uncertainty)


def _linear_limit(errors: SignedErrors) -> Limit:
    """Fit L + c·h, which amplifies noise little. Fits of L + c·hᵖ bound the remainder."""
    count = max(sum(_LINEAR_SPAN * n >= errors.steps[-1] for n in errors.steps), 3)
    h, means = errors.steps[-count] / np.array(errors.steps[-count:]), errors.means[-count:]

    def weights(power: float) -> Array:
        return np.linalg.pinv(np.column_stack([np.ones(count), h**power]))

    limit, slope = np.tensordot(weights(1), means, 1)
    others = (np.tensordot(weights(p)[0], means, 1) for p in (_LOWEST_ORDER, _HIGHEST_ORDER))
    remainder = max(norm(other - limit) for other in others)
    if errors.seeds == 1:
        # Without replicates, only the residuals can show that the errors are irregular.
        residuals = means - limit - np.multiply.outer(h, slope)
        remainder += _SAFETY * max(map(norm, residuals))
    return Limit(limit, remainder, errors.sampling_bound(weights(1)[0]))


def _fit_series(steps: Array, means: Array, terms: int, has_limit: bool) -> tuple[float, Array]:
    """Fit L + hᵖ·(c_0 + c_1·h + …) with a power p that all problems share.

    Return p, and the value of each term at the last N, beginning with L.
    Without `has_limit`, L is 0.
    """
    h, flat = steps[0] / steps, means.reshape(len(steps), -1)
    powers = np.arange(_LOWEST_ORDER / 2, _HIGHEST_ORDER + 0.01, 0.125)
    # The fit is linear for a given p, so p is found by a search on ever finer grids.
    for _ in range(5):
        design = np.full((len(powers), len(h), terms + 1), float(has_limit))
        design[:, :, 1:] = h[:, None] ** (powers[:, None, None] + np.arange(terms))
        coefficients = np.linalg.pinv(design) @ flat
        best = np.abs(design @ coefficients - flat).max(axis=(1, 2)).argmin()
        power = float(powers[best])
        powers = np.linspace(powers[max(best - 1, 0)], powers[min(best + 1, len(powers) - 1)], 9)
    terms_at_last = coefficients[best] * design[best, -1][:, None]
    return power, terms_at_last.reshape(-1, *means.shape[1:])


def _fit_three_series(errors: SignedErrors, *, has_limit: bool) -> list[tuple[float, Array]]:
    """Fit a series to the last errors, and then a shorter one without their first or last."""
    terms = min(len(errors.steps) - 3, _MOST_TERMS)
    steps, means = np.array(errors.steps[-terms - 3 :]), errors.means[-terms - 3 :]
    fewer = max(terms - 1, 1)
    return [
        _fit_series(steps[part], means[part], count, has_limit)
        for part, count in ((slice(None), terms), (slice(1, None), fewer), (slice(-1), fewer))
    ]


def _series_limit(errors: SignedErrors) -> Limit:
    """Fit a series in h, which is far more accurate than a line if the errors are smooth in N."""
    limit, *others = (terms[0] for _, terms in _fit_three_series(errors, has_limit=True))
    return Limit(limit, _SAFETY * max(norm(other - limit) for other in others))
