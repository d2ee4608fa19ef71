"""Regression with the martingale as a control variate, and with Z from the gradient of the fit.

A later value g is fitted by Σ c_k·(φ_k + ∇φ_k·σΔW), where the basis functions φ_k are taken at the
earlier time. The second terms have the conditional mean 0, so Σ c_k·φ_k approximates E[g]. They
remove most of the noise, and they make the paths inform the gradient as well as the value.

This method is not in the paper.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcbsde.montecarlo.basis import LeastSquares
from pcbsde.montecarlo.features import Design, FeatureBasis
from pcbsde.montecarlo.paths import Paths
from pcbsde.montecarlo.regressions import clip
from pcbsde.numerics import Array
from pcbsde.problem import Equation, times_noise
from pcbsde.scheme import Weights
from pcbsde.time_mesh import TimeMesh


@dataclass
class _AtOneTime:
    """The basis and σ at one time, and for each later time the factored design."""

    t: float
    design: Design
    sigma: Array
    fits: dict[float, LeastSquares]


@dataclass
class MartingaleRegression:
    """The engine. Its fields are those of `Regression`, with a basis of features."""

    equation: Equation
    mesh: TimeMesh
    w: Paths
    points: Callable[[float], Array]
    basis: FeatureBasis
    y_bound: float | None
    z_bound: float | None
    terminal_is_smooth: bool
    _latest: _AtOneTime | None = None

    def terminal(self) -> tuple[Array, Array | None]:
        return self.equation.terminal(self.points(self.equation.horizon)), None

    def history(self, weights: Weights) -> "GradientHistory":
        return GradientHistory(self, weights)

    def at(self, t: float, later: float) -> _AtOneTime:
        """Return the basis at t, with the factored design for values at the later time."""
        now = self._latest
        if now is None or now.t != t:
            x = self.points(t)
            sigma = self.mesh.restrict(self.equation, t, later).raw_coefficients(t, x)[1]
            step = times_noise(sigma, self.w[later] - self.w[t])
            design = Design(self.basis, self.equation, t, x, step)
            fits = {later: LeastSquares(design.linearised(step))}
            now = self._latest = _AtOneTime(t, design, sigma, fits)
        elif later not in now.fits:
            step = times_noise(now.sigma, self.w[later] - self.w[t])
            now.fits[later] = LeastSquares(now.design.linearised(step))
        return now


class GradientHistory:
    """The later levels as values on the paths, the newest first.

    Z is σᵀ times the gradient of a fit. The scheme's Z rule supplies only the weights of that fit.
    Each E[g·ΔW]/δ in it becomes σᵀ∇E[g], and each E[Z] becomes σᵀ∇E[Y]. So Z has the order that the
    rule has for constant b and σ.
    """

    def __init__(self, engine: MartingaleRegression, weights: Weights) -> None:
        self._engine, self._weights = engine, weights
        self._levels: deque[tuple[float, Array]] = deque(maxlen=weights.tableau.steps)

    def push(self, t: float, y: Array, f: Array | None, z: Array | None, source: int = 0) -> None:
        self._levels.appendleft((t, np.array([y, np.zeros_like(y) if f is None else f])))

    def project(self, t: float, y: Array, is_level: bool) -> Array:
        return clip(y, self._engine.y_bound)

    def expect(self, t: float, group: int) -> tuple[Array, list[Array]]:
        engine, weights, h = self._engine, self._weights.groups[group], self._weights.h
        of_y = np.zeros((len(weights.alpha), engine.basis.size))
        of_z = np.zeros((len(weights.stages), engine.basis.size))
        for lag, (later, responses) in enumerate(self._levels):
            now = engine.at(t, later)
            y, f = now.fits[later].coefficients(responses)
            of_y += np.outer(weights.alpha[:, lag], y) + np.outer(weights.h_gamma[:, lag], f)
            # The weights of the increment were divided by the number of steps that it spans.
            span = lag + 1 if self._weights.tableau.weight == "increment" else 1
            z_from_y, z_from_f, z_from_z = weights.z_rule[:, :, lag]
            of_z += np.outer(span * z_from_y + z_from_z, y) + np.outer(span * h * z_from_f, f)
        transposed = now.sigma if now.sigma.ndim == 2 else now.sigma.swapaxes(1, 2)
        z_sums = [
            clip(times_noise(transposed, now.design.gradient(each)), engine.z_bound)
            if stage.has_expected_z
            else np.broadcast_to(0.0, engine.w[t].shape)
            for stage, each in zip(weights.stages, of_z, strict=True)
        ]
        return of_y @ now.design.values, z_sums
