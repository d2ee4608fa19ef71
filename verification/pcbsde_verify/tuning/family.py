"""The family of all Z rules of one length and order, evaluated in vectorised floating point."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import takewhile
from math import factorial
from typing import Any

import numpy as np

from pcbsde import Scheme, ZRule
from pcbsde.numerics import Array
from pcbsde.scheme import derive_z_rule, z_conditions

# The s = cκ at which modes are tested, and the range and precision in which c* is sought.
_S = np.geomspace(2e-3, 6, 56)
_NARROWEST, _WIDEST, _BISECTIONS = 1e-4, 2.0, 11


def _is_stable(polynomials: Any) -> Any:
    """Apply the Schur-Cohn test to coefficients along the first axis, highest power first."""
    is_stable = np.ones(polynomials.shape[1:], dtype=bool)
    while len(polynomials) > 1:
        reflection = polynomials[-1] / polynomials[0]
        is_stable &= np.abs(reflection) < 1
        polynomials = polynomials[:-1] - reflection * polynomials[:0:-1].conj()
    return is_stable


def _formula_polynomials(scheme: Scheme, q: float) -> tuple[Array, Array]:
    """Return A and B, with which the formulas read A(w)·Y = B(w)·h·f_z·Z at q = h·f_y."""
    corrector, predictor = scheme.formulas["corrector"], scheme.predictor
    steps = scheme.formula_steps if q else corrector.steps

    def by_lag(weights: Sequence[Fraction]) -> Array:
        return np.array([*weights, *[0] * steps][:steps], dtype=float)

    alpha, gamma, gamma0 = by_lag(corrector.alpha), by_lag(corrector.gamma), float(corrector.gamma0)
    new, divisor = gamma0 * q, 1.0
    if predictor:
        alpha, gamma = alpha + new * by_lag(predictor.alpha), gamma + new * by_lag(predictor.gamma)
    else:
        divisor = (1 - new) or 1e-100
    return np.append(1, -(alpha + q * gamma) / divisor), np.append(gamma0, gamma) / divisor


class Family:
    """The Z rules of one length that have a scheme's order.

    A rule is represented by a column of its free weights: all of z, and then the last weights of y
    and of f.
    """

    def __init__(self, scheme: Scheme, length: int) -> None:
        self.scheme, self.length, order = scheme, length, scheme.order
        self._free_y = length - (order if scheme.forward == "any" else 1)
        self.size = length + self._free_y + length - (order - 1)
        corners = np.eye(self.size + 1, self.size, k=-1, dtype=int).tolist()
        # The order conditions are linear, so all weights are affine in the free ones.
        origin, *moved = (self._weights(self.rule(corner)) for corner in corners)
        self._origin, self._change = origin[:, None], (moved - origin).T
        up_to_order = takewhile(lambda each: each.k <= order, z_conditions(scheme.forward))
        rows = [each.row((length,) * 3) for each in up_to_order if each.k == order]
        self._defects = np.array(rows, dtype=float) / factorial(order + (scheme.forward != "any"))

    def rule(self, free: Sequence[Fraction | int]) -> ZRule:
        z, rest, scheme = free[: self.length], free[self.length :], self.scheme
        return derive_z_rule(
            z, scheme.order, rest[: self._free_y], rest[self._free_y :], scheme.forward
        )

    def _weights(self, rule: ZRule) -> Array:
        lists = ([*each, *[0] * (self.length - len(each))] for each in (rule.y, rule.f, rule.z))
        return np.array(list(lists), dtype=float).ravel()

    def error_constants(self, free: Array) -> Array:
        defects = np.abs(self._defects @ (self._origin + self._change @ free)).max(axis=0)
        return np.asarray(defects / np.abs(1 - free[: self.length].sum(axis=0)))

    @np.errstate(all="ignore")
    def z_limits(self, free: Array, q: float) -> Array:
        """c*(q) by bisection, with a test for stability that is far quicker than finding roots.

        With w = 1/ζ, the formulas read A(w)·Y = B(w)·h·f_z·Z, and the whole recurrence is
        A·(1 − z − i·s·F) = i·s·B·(Y + q·F), where Y and F have the coefficients j·y_j and j·f_j.
        """
        lags = np.arange(self.length + 1)[:, None]
        weights = (self._origin + self._change @ free).reshape(3, self.length, -1)
        y, f, z = np.pad(weights, ((0, 0), (1, 0), (0, 0)))
        z[0] = -1

        a, b = _formula_polynomials(self.scheme, q)
        steps = len(a) - 1

        def times(coefficients: Array, other: Array) -> Array:
            product = np.zeros((steps + len(other), other.shape[1]))
            for j, coefficient in enumerate(coefficients):
                product[j : j + len(other)] += coefficient * other
            return product

        coupled = times(a, lags * f) + times(b, lags * (y + q * f))
        polynomials = times(a, -z)[..., None] - 1j * _S * coupled[..., None]
        powers = np.arange(len(polynomials))[:, None, None]
        low, high = (np.full(free.shape[1], end) for end in (_NARROWEST, _WIDEST))
        for _ in range(_BISECTIONS):
            c = np.sqrt(low * high)
            damped = polynomials * np.exp(-powers * np.minimum((_S / c[:, None]) ** 2 / 2, 10))
            is_inside = _is_stable(damped).all(axis=1)
            low, high = np.where(is_inside, c, low), np.where(is_inside, high, c)
        return low
