"""Expectations for X in Euler steps, without sampling error, to show what those steps cost."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from pcbsde.grids import RADIUS, Generator
from pcbsde.numerics import Array

_NODES, _WEIGHTS = hermegauss(10)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class EulerPropagator:
    """Expectations over one Euler step of X in one dimension, by Gauss-Hermite quadrature."""

    def __init__(self, generator: Generator) -> None:
        self._axis, self._equation = generator.axes[0], generator.equation

    def step_back(self, state: Array, rows_with_w: int, t: float, length: float, h: float) -> Array:
        x = self._axis.x
        drift, sigma = self._equation.coefficients(max(t - length, 0), x[:, None])
        moved = x[:, None] + length * drift + np.sqrt(length) * sigma * _NODES
        # Interpolation with one-sided stencils, step after step, would be unstable.
        indices, cardinal = self._axis.interpolation(
            np.clip(moved, x[RADIUS], x[-1 - RADIUS]).ravel()
        )
        values = (state[..., indices.astype(int)] * cardinal).sum(axis=-1).reshape(*state.shape, -1)
        carried: Array = values @ _WEIGHTS
        carried[-rows_with_w:] += values[:rows_with_w] @ (_WEIGHTS * _NODES) * np.sqrt(length) / h
        return carried
