"""Polynomial bases, and least squares that factors its design matrix once."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from pcbsde.numerics import Array


def basis_size(dimension: int, degree: int) -> int:
    """Return the number of polynomials of total degree up to `degree`."""
    return comb(dimension + degree, degree)


class Hermite:
    """Products of orthonormal Hermite polynomials, of total degree up to `degree`.

    Each function is indexed by a sorted tuple of axes: (0, 0, 2) means He_2(ξ_0)·He_1(ξ_2).
    """

    def __init__(self, dimension: int, degree: int) -> None:
        names = [
            name
            for total in range(degree + 1)
            for name in combinations_with_replacement(range(dimension), total)
        ]
        number = {name: k for k, name in enumerate(names)}
        self.dimension, self.size = dimension, len(names)
        self.degrees = np.array([len(name) for name in names])
        # He_n = ξ·He_{n−1} − (n − 1)·He_{n−2} in the last variable, scaled to unit variance.
        self._recurrence = [
            (name[-1], name.count(name[-1]), number[name[:-1]], number[name[:-2]])
            for name in names[1:]
        ]
        # Each entry is (axis, index of the derivative, index of the function, degree on that axis).
        lowerings = [
            (
                axis,
                number[name[: name.index(axis)] + name[name.index(axis) + 1 :]],
                k,
                name.count(axis),
            )
            for k, name in enumerate(names)
            for axis in set(name)
        ]
        self._lowerings = np.array(lowerings, dtype=int).reshape(-1, 4).T

    def __call__(self, xi: Array) -> Array:
        """Return the values with shape (size, n), at the points ξ of shape (n, d)."""
        values, columns = np.empty((self.size, len(xi))), np.ascontiguousarray(xi.T)
        values[0] = 1
        for row, (axis, power, once, twice) in zip(values[1:], self._recurrence, strict=True):
            np.multiply(columns[axis], values[once], out=row)
            if power > 1:
                row -= np.sqrt(power - 1) * values[twice]
                row /= np.sqrt(power)
        return values

    def gradient(self, coefficients: Array) -> Array:
        """Return the coefficients of each partial derivative in ξ, as (d, size)."""
        axis, target, source, power = self._lowerings
        gradient = np.zeros((self.dimension, self.size))
        gradient[axis, target] = np.sqrt(power) * coefficients[source]
        return gradient


class LeastSquares:
    """Least-squares fits to the rows of `design`, which has the shape (size, n).

    The normal equations are solved by an eigendecomposition, which drops dependent rows. If they
    are ill-conditioned, one step of iterative refinement follows.
    """

    def __init__(self, design: Array) -> None:
        self.design = design
        gram = design @ design.T
        scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
        eigenvalues, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
        kept = eigenvalues > 1e-13 * eigenvalues[-1]
        scaled = scale[:, None] * vectors[:, kept]
        self._factor = scaled / np.sqrt(eigenvalues[kept])
        # The normal equations lose as many digits as their condition number has.
        self._needs_refining = eigenvalues[kept][0] < 1e-4 * eigenvalues[-1]

    def _solve(self, responses: Array) -> Array:
        return np.asarray(responses @ self.design.T @ self._factor @ self._factor.T)

    def coefficients(self, responses: Array) -> Array:
        """Return the coefficients with shape (k, size), for responses of shape (k, n)."""
        first = self._solve(responses)
        return (
            first + self._solve(responses - first @ self.design) if self._needs_refining else first
        )

    def fitted(self, responses: Array) -> Array:
        """Return the fitted values, with the shape of the responses."""
        return self.coefficients(responses) @ self.design

    def influence(self) -> Array:
        """Return the derivatives of the coefficients by each response, with shape (size, n)."""
        return np.asarray(self._factor @ self._factor.T @ self.design)
