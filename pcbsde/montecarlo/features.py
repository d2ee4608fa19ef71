"""A basis of polynomials in a few features, which are scalar functions of X such as Σx or Φ(x).

Each feature is standardised on the paths, to a variable ξ with mean 0 and variance 1. Its functions
are ξ, ξ², and then the Chebyshev polynomials of tanh(0.8·ξ). Those are bounded, so that no high
power fits a single stray path. A basis function is one such function, or the product of two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pcbsde.numerics import Array
from pcbsde.problem import Equation

# A factor is the index of a feature and the index of one of its functions.
Factor = tuple[int, int]
Term = tuple[Factor, ...]
# This many of a feature's functions are the powers of ξ.
POWERS = 2
# This spreads normal values almost evenly over (−1, 1), so that the ends have enough paths.
_SQUEEZE = 0.8
# A feature that varies by less than this fraction of its size shows only round-off.
_CONSTANT = 1e-11


@dataclass(frozen=True, eq=False)
class Feature:
    """A scalar function of t and x.

    `value` takes the equation, t and points of shape (n, d), and returns shape (n,).
    `value_and_gradient` also returns the gradient, with shape (n, d). Without it, the gradient is
    taken by differences. A linear feature has only a `direction`, and is its product with x.
    """

    name: str
    value: Callable[[Equation, float, Array], Array] | None = None
    value_and_gradient: Callable[[float, Array], tuple[Array, Array]] | None = None
    direction: Array | None = None

    def __call__(self, equation: Equation, t: float, x: Array) -> Array:
        """Return the values, which may be NaN."""
        if self.direction is not None:
            return x @ self.direction
        return self.value(equation, t, x) if self.value else self.differentiate(equation, t, x)[0]

    @property
    def needs_differences(self) -> bool:
        """Whether the gradient costs one evaluation for each dimension."""
        return self.direction is None and self.value_and_gradient is None

    def differentiate(self, equation: Equation, t: float, x: Array) -> tuple[Array, Array]:
        """Return the values and the gradients, which may be NaN."""
        if self.value_and_gradient:
            return self.value_and_gradient(t, x)
        value, gradient, moved = self(equation, t, x), np.empty_like(x), x.copy("K")
        steps = 1e-7 * np.abs(x).mean(axis=0)
        for axis, step in enumerate(np.where(steps > 0, steps, 1e-9)):
            moved[:, axis] += step
            gradient[:, axis] = (self(equation, t, moved) - value) / step
            moved[:, axis] = x[:, axis]
        return value, gradient


def standardised(values: Array, changes: Array) -> tuple[Array, Array]:
    """Return ξ and its derivative with respect to the feature, for each row of `values`.

    `changes` are the features' changes in one step. They give a scale at t = 0, where all paths
    coincide. A feature that does not vary at all gets ξ = 0.
    """
    centred = values - values.mean(axis=-1, keepdims=True)
    scale = np.sqrt((centred**2 + changes**2).mean(axis=-1, keepdims=True))
    varies = scale > _CONSTANT * np.abs(values[..., :1])
    slope = 1 / np.where(varies, scale, np.inf)
    return centred * slope, slope


def functions_of(xi: Array, values: Array, slopes: Array) -> None:
    """Fill the rows of `values` with a feature's functions, and of `slopes` with their slopes."""
    values[0], slopes[0] = xi, 1
    if len(values) > 1:
        values[1], slopes[1] = xi * xi - 1, 2 * xi
    if len(values) > POWERS:
        u = np.tanh(_SQUEEZE * xi)
        twice, chain = 2 * u, _SQUEEZE * (1 - u * u)
        # T_k′ = k·U_{k−1}, and both kinds obey the same recurrence.
        first: tuple[Any, Any] = (1.0, u)
        second: tuple[Any, Any] = (0.0, chain)
        for k in range(1, len(values) - POWERS + 1):
            values[POWERS + k - 1] = first[1]
            np.multiply(second[1], k, out=slopes[POWERS + k - 1])
            first = first[1], twice * first[1] - first[0]
            second = second[1], twice * second[1] - second[0]


@dataclass(frozen=True, eq=False)
class FeatureBasis:
    """The constant, the first `counts[k]` functions of each feature k, and some `products`."""

    features: tuple[Feature, ...] = ()
    counts: tuple[int, ...] = ()
    products: tuple[Term, ...] = ()

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return 1 + sum(self.counts) + len(self.products)

    @property
    def degree(self) -> int:
        """The highest degree of a polynomial in one feature."""
        return max((max(count - POWERS, min(count, POWERS)) for count in self.counts), default=0)

    @cached_property
    def linear(self) -> tuple[list[int], Array]:
        """The indices of the linear features, and their directions as rows."""
        indices = [k for k, each in enumerate(self.features) if each.direction is not None]
        return indices, np.array([self.features[k].direction for k in indices])


class Design:
    """A `FeatureBasis` on the paths at one time, with all that its gradient needs.

    `step` is σ·ΔW for the step that follows, with shape (n, d). A feature takes its mean on the
    paths where it is not finite.
    """

    def __init__(
        self, basis: FeatureBasis, equation: Equation, t: float, x: Array, step: Array
    ) -> None:
        self._basis, self._shape = basis, x.shape
        features = np.empty((len(basis.features), len(x)))
        self._gradients: dict[int, Array] = {}
        for k, feature in enumerate(basis.features):
            if feature.direction is None:
                features[k], self._gradients[k] = _finite(*feature.differentiate(equation, t, x))
        linear, directions = basis.linear
        if linear:
            features[linear] = directions @ x.T
        self._step, self._changes = step, self._along(step)
        xi, self._scales = standardised(features, self._changes)

        # The rows are the constant, then each feature's functions, then the products.
        starts = np.cumsum([1, *basis.counts]).tolist()
        self._rows = [slice(*starts[k : k + 2]) for k in range(len(xi))]
        self._factors = [[(k, starts[k] + j) for k, j in term] for term in basis.products]
        self.values, self._slopes = np.empty((basis.size, len(x))), np.empty((starts[-1], len(x)))
        self.values[0] = 1
        for each, rows in zip(xi, self._rows, strict=True):
            functions_of(each, self.values[rows], self._slopes[rows])
        for row, ((_, first), (_, second)) in enumerate(self._factors, starts[-1]):
            np.multiply(self.values[first], self.values[second], out=self.values[row])

    def _along(self, step: Array) -> Array:
        changes = np.empty((len(self._basis.features), len(step)))
        linear, directions = self._basis.linear
        if linear:
            changes[linear] = directions @ step.T
        for k, gradient in self._gradients.items():
            np.einsum("nd,nd->n", gradient, step, out=changes[k])
        return changes

    def linearised(self, step: Array) -> Array:
        """Return φ + ∇φ·step for each basis function φ, with the shape (size, n)."""
        changes = (self._changes if step is self._step else self._along(step)) * self._scales
        moves = np.zeros_like(self.values)
        for change, rows in zip(changes, self._rows, strict=True):
            np.multiply(self._slopes[rows], change, out=moves[rows])
        for row, ((_, first), (_, second)) in enumerate(self._factors, len(self._slopes)):
            moves[row] = moves[first] * self.values[second] + self.values[first] * moves[second]
        moves += self.values
        return moves

    def gradient(self, coefficients: Array) -> Array:
        """Return the gradient in x of the function with these coefficients, as (n, d)."""
        slopes = np.array([coefficients[rows] @ self._slopes[rows] for rows in self._rows])
        of_products = coefficients[len(self._slopes) :]
        for weight, ((k, first), (j, second)) in zip(of_products, self._factors, strict=True):
            slopes[k] += weight * self._slopes[first] * self.values[second]
            slopes[j] += weight * self.values[first] * self._slopes[second]
        slopes = slopes.reshape(-1, self._shape[0]) * self._scales
        linear, directions = self._basis.linear
        total = directions.T @ slopes[linear] if linear else np.zeros(self._shape[::-1])
        for k, gradient in self._gradients.items():
            total += slopes[k] * gradient.T
        return total.T


def _finite(value: Array, gradient: Array) -> tuple[Array, Array]:
    is_finite = np.isfinite(value + gradient.sum(axis=1))
    if is_finite.all():
        return value, gradient
    mean = value[is_finite].mean() if is_finite.any() else 0.0
    return np.where(is_finite, value, mean), np.where(is_finite[:, None], gradient, 0)
