"""Least-squares Monte Carlo: conditional expectations from one batch of paths.

The engine's points are the simulated values of X, so a level holds one value for each path. There
are two methods. `RegressionNow` is the paper's, and approximates E_i[g] by the least-squares fit of
g to polynomials in X at t_i. `RegressionLater` fits g at its own time, and takes the expectations
of the polynomials exactly.

The paths are known at the levels only, so all stages of a scheme must lie at lag 0.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pcbsde.montecarlo.basis import Hermite, LeastSquares
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import Weights

KEPT_FITS = 3
# Further basis functions as rows, from the equation, t, X, standardised X and the basis's degree.
ExtraBasis = Callable[[Equation, float, Array, Array, int], list[Array]]


@dataclass
class Regression(ABC):
    """What both engines share: the paths, the basis and the truncation levels.

    `w` holds the Brownian paths, and `points(t)` gives X on them. `y_bound` and `z_bound` are the
    paper's C_y and C_z.
    """

    equation: Equation
    w: dict[float, Array]
    points: Callable[[float], Array]
    basis: Hermite
    y_bound: float | None
    z_bound: float | None
    terminal_is_smooth: bool
    _fits: dict[float, LeastSquares] = field(default_factory=dict)

    def terminal(self) -> tuple[Array, Array | None]:
        return self.equation.terminal(self.points(self.equation.horizon)), None

    @abstractmethod
    def standardised(self, t: float) -> Array:
        """Return the basis's argument on each path, with mean 0 and variance 1."""

    def design(self, t: float) -> Array:
        """Return the design matrix, with one row per basis function and one column per path."""
        return self.basis(self.standardised(t))

    def fit(self, t: float) -> LeastSquares:
        """Return the factored design at t. At t = 0 all paths coincide, and the fit is the mean."""
        if t not in self._fits:
            if len(self._fits) == KEPT_FITS:
                del self._fits[next(iter(self._fits))]
            design = self.design(t) if t else np.ones((1, len(self.w[t])))
            self._fits[t] = LeastSquares(design)
        return self._fits[t]


def clip(values: Array, bound: float | None) -> Array:
    """Truncate the values at ±`bound`, if there is one."""
    return values if bound is None else np.clip(values, -bound, bound)


@dataclass
class RegressionNow(Regression):
    """The paper's algorithm: regress sums over later levels on polynomials in X_t."""

    centre_z: bool = True
    z_response: str = "2-32"
    extra_basis: ExtraBasis | None = None

    def design(self, t: float) -> Array:
        xi = self.standardised(t)
        design = self.basis(xi)
        if self.extra_basis is None:
            return design
        degree = int(self.basis.degrees[-1])
        return np.vstack([design, *self.extra_basis(self.equation, t, self.points(t), xi, degree)])

    def standardised(self, t: float) -> Array:
        x = np.array(self.points(t).T, order="C")
        # Taking one path off first leaves a component that does not vary at exactly 0.
        x -= x[:, :1].copy()
        x -= x.mean(axis=1, keepdims=True)
        x /= np.sqrt(np.einsum("dn,dn->d", x, x) / x.shape[1])[:, None] + 1e-300
        return x.T

    def history(self, weights: Weights) -> "PathwiseHistory":
        return PathwiseHistory(self, weights)


class PathwiseHistory:
    """The later levels as values on the paths, the newest first.

    Regression is linear. So each level is fitted at t, and the scheme's weights are applied to the
    coefficients. Z is the fit of one response, which is the Z rule's sum on each path.
    """

    def __init__(self, engine: RegressionNow, weights: Weights) -> None:
        self._engine, self._weights = engine, weights
        self._levels: deque[tuple[float, Array, Array | None, Array | None]] = deque(
            maxlen=weights.tableau.steps
        )
        # With z_response "2-34", the Z rule has one step. It reads the corrector's sum on each path
        # before regression, which is `_response`. `_residual` is what the regression removed.
        self._residual: Array | None = None
        self._response: Array | None = None

    def push(self, t: float, y: Array, f: Array | None, z: Array | None, source: int = 0) -> None:
        self._levels.appendleft((t, y, f, z))

    def project(self, t: float, y: Array, is_level: bool) -> Array:
        if is_level and self._residual is not None:
            self._response = y + self._residual
        return clip(self._engine.fit(t).fitted(y) if is_level else y, self._engine.y_bound)

    def expect(self, t: float, group: int) -> tuple[Array, Array]:
        engine, fit, tableau = self._engine, self._engine.fit(t), self._weights.tableau
        weights, lags = self._weights.groups[group], slice(tableau.steps)
        times, ys, fs, zs = zip(*self._levels, strict=True)
        y = np.array(ys)
        y_coefficients = fit.coefficients(y)
        sums = weights.alpha[:, lags] @ y_coefficients
        if tableau.reads_later_f:
            f_coefficients = np.array([fit.coefficients(f) for f in fs])
            sums += weights.h_gamma[:, lags] @ f_coefficients
        y_sums = sums @ fit.design

        if engine.z_response == "2-34":
            last = len(weights.stages) - 1
            of_f = weights.h_gamma[last, lags] @ np.array(fs) if tableau.reads_later_f else 0
            self._residual = weights.alpha[last, lags] @ y + of_f - y_sums[last]
            # A starting value has no response, and stands for itself.
            if self._response is not None:
                y[0], y_coefficients[0] = self._response, fit.coefficients(self._response)
        if engine.centre_z:
            # This is a control variate: a function of X_t times ΔW has mean 0.
            y -= y_coefficients @ fit.design
        z_sums = np.zeros((len(weights.stages), *engine.w[t].T.shape))
        increment = np.empty_like(z_sums[0])
        for row, response in enumerate(z_sums):
            if not weights.stages[row].has_expected_z:
                continue
            z_from_y, z_from_f, z_from_z = weights.z_rule[:, row, lags]
            # For each lag, the factor of ΔW in the Z rule.
            factors = y * (z_from_y / self._weights.h)[:, None]
            if z_from_f.any():
                f = np.array(fs) - engine.centre_z * f_coefficients @ fit.design
                factors += z_from_f[:, None] * f
            for later, factor in zip(times, factors, strict=True):
                np.subtract(engine.w[later].T, engine.w[t].T, out=increment)
                increment *= factor
                response += increment
            if z_from_z.any():
                response += np.tensordot(z_from_z, zs, axes=1).T
            response[:] = clip(fit.fitted(response), engine.z_bound)
        return y_sums, z_sums.transpose(0, 2, 1)


class RegressionLater(Regression):
    """Fit each level at its own time on Hermite polynomials in W_t/√t, with exact expectations.

    This method is not in the paper. It is valid only if X_t is a function of t and W_t.

    Going back from s to t multiplies the coefficient of degree n by (t/s)^(n/2), and by Stein's
    lemma E[p(W_s)·(W_s − W_t) | W_t] = (s − t)·E[∇p(W_s) | W_t].
    """

    def standardised(self, t: float) -> Array:
        return np.asarray(self.w[t] / np.sqrt(t))

    def history(self, weights: Weights) -> "FittedHistory":
        return FittedHistory(self, weights)


class FittedHistory:
    """The later levels as coefficients of Hermite polynomials, the newest first."""

    def __init__(self, engine: RegressionLater, weights: Weights) -> None:
        self._engine, self._weights = engine, weights
        self._levels: deque[tuple[float, Array]] = deque(maxlen=weights.tableau.steps)

    def push(self, t: float, y: Array, f: Array | None, z: Array | None, source: int = 0) -> None:
        responses = np.array([y, np.zeros_like(y) if f is None else f, *(() if z is None else z.T)])
        self._levels.appendleft((t, self._engine.fit(t).coefficients(responses)))

    def expect(self, t: float, group: int) -> tuple[Array, Array]:
        basis, weights, h = self._engine.basis, self._weights.groups[group], self._weights.h
        rows = [row for row, stage in enumerate(weights.stages) if stage.has_expected_z]
        of_y = np.zeros((len(weights.alpha), basis.size))
        of_z = np.zeros((len(weights.stages), basis.dimension, basis.size))
        for lag, (later, (y, f, *z)) in enumerate(self._levels):
            shrink = np.sqrt(t / later) ** basis.degrees
            of_y += (
                np.outer(weights.alpha[:, lag], y) + np.outer(weights.h_gamma[:, lag], f)
            ) * shrink
            for row in rows:
                z_from_y, z_from_f, z_from_z = weights.z_rule[:, row, lag]
                before_increment = z_from_y * y + h * z_from_f * f
                # Stein's lemma gives (s − t)/h, which is lag + 1 here. The chain rule gives 1/√s.
                of_z[row] += (lag + 1) / np.sqrt(later) * basis.gradient(before_increment) * shrink
                if z:
                    of_z[row] += z_from_z * np.array(z) * shrink
        design = self._engine.fit(t).design
        z_sums = np.zeros((len(of_z), basis.dimension, design.shape[1]))
        # At t = 0 the design holds only the constant, so the other coefficients are dropped.
        for row in rows:
            z_sums[row] = clip(of_z[row, :, : len(design)] @ design, self._engine.z_bound)
        return of_y[:, : len(design)] @ design, z_sums.transpose(0, 2, 1)

    def project(self, t: float, y: Array, is_level: bool) -> Array:
        return clip(y, self._engine.y_bound)
