"""A forward-backward SDE with random Taylor coefficients, solved in power series in h and x.

A function of (t, x) at the time t = τ·h is a series in h and x. One power of h counts as two of x,
and terms above a total `degree` are dropped. A series is a vector of its coefficients, and a
linear operator is a matrix. The arithmetic is exact modulo a prime, or else in floating point.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Series = NDArray[Any]
# Below 2²⁷, a sum of 512 products of residues fits into 64 bits.
PRIMES = (134_217_689, 134_217_649, 134_217_617)


@dataclass(frozen=True)
class Ring:
    """Truncated series, with coefficients modulo `prime`, or in floating point if that is None."""

    degree: int
    prime: int | None

    @cached_property
    def powers(self) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """The powers of h and of x of each coefficient."""
        pairs = [
            (i, j) for i in range(self.degree // 2 + 1) for j in range(self.degree - 2 * i + 1)
        ]
        of_h, of_x = np.array(pairs).T
        return of_h, of_x

    @cached_property
    def _quotients(self) -> NDArray[np.int_]:
        """For each pair of terms, the index of their quotient, or −1 if there is none."""
        index = np.full((2 * self.degree + 2,) * 2, -1)
        index[self.powers] = np.arange(len(self.powers[0]))
        return np.asarray(index[tuple(np.subtract.outer(each, each) for each in self.powers)])

    def reduced(self, values: Series) -> Series:
        return values % self.prime if self.prime else values

    def number(self, value: Fraction | int) -> Any:
        if self.prime:
            return value.numerator * pow(value.denominator, -1, self.prime) % self.prime
        return np.longdouble(float(value))

    def array(self, values: Any) -> Series:
        return np.asarray(values).astype(np.int64 if self.prime else np.longdouble)

    def random(self, rng: np.random.Generator, *, is_constant: bool = False) -> Series:
        """Return a function of t and x with random Taylor coefficients, as its series at t = h."""
        count = len(self.powers[0])
        if self.prime:
            values = self.array(rng.integers(1, self.prime, count))
        else:
            # Derivatives of size 1 keep the rounding errors small.
            sizes = [float(factorial(i) * factorial(j)) for i, j in zip(*self.powers, strict=True)]
            values = self.array(rng.uniform(0.5, 1, count) * rng.choice([-1, 1], count) / sizes)
        return values * (np.arange(count) == 0) if is_constant else values

    def dot(self, *factors: Series) -> Series:
        """Multiply matrices, and perhaps a last vector, from right to left."""
        *others, product = factors
        for factor in reversed(others):
            product = self.reduced(factor @ product)
        return product

    def multiplier(self, series: Series) -> Series:
        """Return the matrix that multiplies by `series`."""
        return np.asarray(np.append(series, 0)[self._quotients])

    def shift(self, of_h: int, of_x: int, factors: Any = 1) -> Series:
        """Return the matrix that adds to the powers of each term, and scales it by its factor."""
        (i, j), column = self.powers, np.newaxis
        return self.array(((i[:, column] == i + of_h) & (j[:, column] == j + of_x)) * factors)

    def at(self, tau: Fraction, value: Series) -> Series:
        """Move a series or an operator from the time h to τ·h. Each power of h brings one of τ."""
        scales = self.array([self.number(tau**k) for k in range(self.degree // 2 + 1)])
        of_h = self.powers[0]
        gained = of_h if value.ndim == 1 else np.maximum(np.subtract.outer(of_h, of_h), 0)
        return self.reduced(value * scales[gained])

    def parts(self, operator: Series) -> list[Series]:
        """Split an operator into the parts that raise the power of h by 0, 1, 2, ..."""
        gained = np.subtract.outer(self.powers[0], self.powers[0])
        return [operator * (gained == k) for k in range(self.degree // 2 + 1)]

    def integral(self, operator: Series) -> Series:
        """Return the integral of an operator over τ from 0 to 1."""
        terms = (
            self.number(Fraction(1, k + 1)) * each for k, each in enumerate(self.parts(operator))
        )
        return self.reduced(np.asarray(sum(terms)))


class RandomProblem:
    """A problem whose b, σ, u and f have random Taylor coefficients about t = x = 0.

    The driver is f = −(u_t + Lu) + Σ c_mn(t, x)·(y − u)^m·(z − σu_x)^n over m + n ≥ 1. So u is the
    solution, and any smooth driver with that solution has this form.
    """

    def __init__(self, ring: Ring, *, is_constant: bool) -> None:
        self.ring, rng = ring, np.random.default_rng(1)
        drift, sigma = (ring.multiplier(ring.random(rng, is_constant=is_constant)) for _ in "bσ")
        d_dx, d_dt = ring.shift(0, -1, ring.powers[1]), ring.shift(-1, 0, ring.powers[0])
        self.times_h, self.gradient = ring.shift(1, 0), ring.dot(sigma, d_dx)
        half_variance = ring.reduced(ring.number(Fraction(1, 2)) * ring.dot(sigma, sigma))
        generator = ring.reduced(ring.dot(drift, d_dx) + ring.dot(half_variance, d_dx, d_dx))
        u = ring.random(rng)
        self._solution = u, ring.dot(self.gradient, u), -ring.dot(d_dt + generator, u)
        most = ring.degree // 2
        self._driver = {
            (m, n): ring.random(rng) for m in range(most + 1) for n in range(most + 1 - m) if m + n
        }
        # v(τ) = U(τ)·v(0) solves v_t + Lv = 0. Picard iteration gains one power of h each time.
        identity = self.forward = self.backward = ring.shift(0, 0)
        for _ in range(most):
            self.forward, self.backward = (
                ring.reduced(identity + sign * ring.dot(self.times_h, ring.integral(product)))
                for sign, product in (
                    (-1, ring.dot(generator, self.forward)),
                    (1, ring.dot(self.backward, generator)),
                )
            )
        self._noise = ring.integral(ring.dot(self.backward, self.gradient, self.forward))

    def exact(self, tau: Fraction) -> tuple[Series, Series, Series]:
        """Return Y, Z and f of the solution at the time τ·h."""
        y, z, f = (self.ring.at(tau, each) for each in self._solution)
        return y, z, f

    def noise(self, tau: Fraction) -> Series:
        """Return G(τ), with which E_s[v·ΔW]/h = U(s)·(G(τ) − G(s))·U(τ)⁻¹·v for v at τ.

        That is Duhamel's formula for w_t + Lw + σᵀ∇v/h = 0.
        """
        return self.ring.reduced(self.ring.number(tau) * self.ring.at(tau, self._noise))

    def driver(self, tau: Fraction, y: Series, z: Series | None) -> Series:
        """Return f at the time τ·h. Without `z`, the driver is free of z."""
        ring, (exact_y, exact_z, total) = self.ring, self.exact(tau)
        of_y = ring.multiplier(ring.reduced(y - exact_y))
        of_z = 0 * of_y if z is None else ring.multiplier(ring.reduced(z - exact_z))
        # Horner's rule, first in y and then in z. Each coefficient is a function of t and x.
        scale, in_z = ring.at(tau, ring.array(np.ones(len(y)))), 0 * total
        for n in reversed(range(ring.degree // 2 + 1)):
            in_y = 0 * total
            for m in reversed(range(ring.degree // 2 + 1 - n)):
                in_y = ring.reduced(of_y @ in_y + scale * self._driver.get((m, n), 0))
            in_z = ring.reduced(of_z @ in_z + in_y)
        return ring.reduced(total + in_z)
