"""The generator L = b·∇ + ½ tr(σσᵀ∇²) of X, and σᵀ∇, on a grid.

Both are sums of coefficient × derivative. The derivatives are ∂, ∂² in one dimension and
∂1, ∂2, ∂11, ∂22, ∂12 in two, followed by each axis's damping if the grid needs it.
"""

from bisect import bisect
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pcbsde.grids.axis import Axis
from pcbsde.grids.domain import grid_points
from pcbsde.numerics import Array
from pcbsde.problem import Equation, as_matrix
from pcbsde.time_mesh import GAUSS_FRACTIONS, TimeMesh

_SPARSE_FROM = 200


class Generator:
    """The finite difference form of L and of σᵀ∇. `terms` is the number of derivatives in L."""

    def __init__(
        self, equation: Equation, mesh: TimeMesh, axes: Sequence[Axis], *, is_autonomous: bool
    ) -> None:
        self.equation, self.mesh, self.axes, self.x = equation, mesh, axes, grid_points(axes)
        self.shape = tuple(axis.points for axis in axes)
        self.is_autonomous = is_autonomous
        self._on_boundary = (self.x == self.x[0]).T, (self.x == self.x[-1]).T
        self._is_inside = ~np.logical_or(*self._on_boundary)[:, None]
        self._rates: dict[int, Array] = {}
        times = [0.0, equation.horizon, *mesh.sample_times(8)[0].tolist()]
        self._is_damped = bool(self._damping_rates(times).any())
        self.terms = (2 if len(axes) == 1 else 5) + len(axes) * self._is_damped

    def _damping_rates(self, times: Sequence[float]) -> Array:
        """Return the strength of artificial dissipation that these times need, by axis and point.

        Where drift outweighs diffusion, central stencils carry the boundary's error far upstream.
        """
        spacings = np.meshgrid(*(np.gradient(axis.x) for axis in self.axes), indexing="ij")
        spacing = np.stack(spacings, axis=-1).reshape(self.x.shape)
        rates = np.zeros_like(spacing)
        for t in times[:1] if self.is_autonomous else times:
            drift, sigma = self.equation.coefficients(t, self.x)
            variance = (as_matrix(sigma) ** 2).sum(axis=2)
            rates = np.maximum(rates, np.abs(drift) / spacing - variance / spacing**2)
        return rates.T

    def _damping_at(self, t: float) -> Array:
        """Each subinterval has its own damping, so a short pulse of drift affects no other."""
        if (k := bisect(self.mesh.breakpoints, t)) not in self._rates:
            begin, end = self.mesh.subintervals[k]
            inner = [begin + fraction * (end - begin) for fraction in GAUSS_FRACTIONS]
            outer = [each for each in (begin, end) if each in (0, self.mesh.horizon)]
            self._rates[k] = self._damping_rates(outer + inner)
        return self._rates[k]

    def coefficients(self, times: Sequence[float]) -> Array:
        """Return the coefficients of L and then the entries of σ, at times in one subinterval.

        The result has the shape (len(times), terms + d², n). At a boundary point, the normal
        component of the noise is set to 0. The normal drift is set to 0 at all of `times` if it
        points outward at any of them, which keeps it smooth in t. So no boundary values are
        needed, and a natural boundary such as x = 0 for σ = √x is treated exactly.
        """
        found = [self.equation.coefficients(t, self.x) for t in times]
        drift = np.array([drift.T for drift, _ in found])
        sigma = np.array([as_matrix(sigma).transpose(1, 2, 0) for _, sigma in found])
        lower, upper = self._on_boundary
        drift *= ~((lower & (drift < 0).any(axis=0)) | (upper & (drift > 0).any(axis=0)))
        sigma *= self._is_inside
        rows = [drift, (sigma**2).sum(axis=2) / 2]
        if len(self.axes) == 2:
            rows.append((sigma[:, 0] * sigma[:, 1]).sum(axis=1, keepdims=True))
        if self._is_damped:
            damping = self._damping_at(times[len(times) // 2])
            rows.append(np.broadcast_to(damping, (len(times), *damping.shape)))
        return np.concatenate([*rows, sigma.reshape(len(times), -1, len(self.x))], axis=1)

    def matrices(self, axis: int) -> Array:
        """Return the difference matrices of one axis, in the order of the coefficients."""
        damping = [self.axes[axis].damping] if self._is_damped else []
        return np.array([*self.axes[axis].derivatives, *damping])

    @cached_property
    def _along_last(self) -> Any:
        """The last axis's matrices, to multiply rows from the right."""
        matrices = self.matrices(-1)
        if len(self.axes) > 1 or self.shape[0] < _SPARSE_FROM:
            return np.ascontiguousarray(matrices.transpose(0, 2, 1))
        from scipy.sparse import csr_array

        return csr_array(matrices.reshape(-1, self.shape[0]))

    def derivatives(self, rows: Array, out: Array) -> None:
        """Write all derivatives of the rows into `out`, indexed by derivative, row and point."""
        if len(self.axes) == 2:
            first, second = self.axes[0].derivatives
            square, into = rows.reshape(-1, *self.shape), out.reshape(self.terms, -1, *self.shape)
            np.matmul(first, square, out=into[0])
            np.matmul(square, self._along_last[0], out=into[1])
            np.matmul(second, square, out=into[2])
            np.matmul(square, self._along_last[1], out=into[3])
            np.matmul(first, into[1], out=into[4])
            if self._is_damped:
                np.matmul(self.axes[0].damping, square, out=into[5])
                np.matmul(square, self._along_last[2], out=into[6])
        elif self.shape[0] < _SPARSE_FROM:
            np.matmul(rows, self._along_last, out=out)
        else:
            out[:] = (
                (self._along_last @ rows.T).reshape(self.terms, -1, len(rows)).transpose(0, 2, 1)
            )

    def gradient(self, y: Array) -> Array:
        """Return ∇y, with shape (n, d)."""
        derivatives = np.empty((self.terms, 1, len(y)))
        self.derivatives(y[None], derivatives)
        return derivatives[: len(self.axes), 0].T

    def z_of(self, t: float, y: Array) -> Array:
        """Return σᵀ∇y, with shape (n, d)."""
        sigma = self._constant_sigma if self.is_autonomous else self._sigma(t)
        z: Array = np.einsum("ikn,ni->nk", sigma, self.gradient(y))
        return z

    def _sigma(self, t: float) -> Array:
        """Return σ as `coefficients` does, with shape (d, d, n)."""
        sigma = as_matrix(self.equation.coefficients(t, self.x)[1]).transpose(1, 2, 0)
        return np.asarray(sigma * self._is_inside)

    @cached_property
    def _constant_sigma(self) -> Array:
        return self._sigma(self.equation.horizon)

    def spectral_radius(self, coefficients: Array) -> float:
        """Estimate the spectral radius of L from its absolute row sums, as Gershgorin's bound does.

        The mixed derivative is left out, so the true radius can be larger with correlated noise.
        That only lengthens the series in time, which are summed until their terms are small.
        """
        d = len(self.axes)
        sizes = np.abs(coefficients[:, : 2 * d]).reshape(-1, 2, d, *self.shape)
        total = np.zeros((len(sizes), *self.shape))
        for k, axis in enumerate(self.axes):
            for order, matrix in enumerate(axis.derivatives):
                sums = np.abs(matrix).sum(axis=1)
                total += sizes[:, order, k] * (sums if k == d - 1 else sums[:, None])
        damping = coefficients[:, self.terms - d * self._is_damped : self.terms].sum(axis=1)
        return float((total + damping.reshape(total.shape)).max())
