"""One axis of the grid: its points, 16th-order differences and interpolation."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb, factorial

import numpy as np

from pcbsde.numerics import Array, central_weights

RADIUS = 8
FEWEST_POINTS = 2 * RADIUS + 1
_STENCIL = np.arange(2 * RADIUS)
_BARYCENTRIC = np.array(
    [(-1.0) ** (k + 1) / (factorial(k) * factorial(2 * RADIUS - 1 - k)) for k in _STENCIL]
)
# One-sided stencils in twelfths for the first two points of an axis, by order of derivative.
# X has no noise on the boundary, so no second derivative is needed there.
_CLOSURES = {
    1: ((-25, 48, -36, 16, -3), (-3, -10, 18, -6, 1)),
    2: ((0, 0, 0, 0, 0), (11, -20, 6, 4, -1)),
}


def lagrange(s: Array) -> Array:
    """Return the Lagrange basis on the nodes 0..15 at each s, with shape (len(s), 16)."""
    offsets = s[:, None] - _STENCIL
    offsets[offsets == 0] = 1e-200
    values: Array = offsets.prod(axis=1, keepdims=True) / offsets * _BARYCENTRIC
    return values


@lru_cache(maxsize=8)
def _unit_differences(points: int, order: int) -> Array:
    """The central stencils shrink toward the ends, because wide one-sided ones are unstable."""
    matrix = np.zeros((points, points))
    for row in range(1, points - 1):
        radius = min(RADIUS, row, points - 1 - row)
        matrix[row, row - radius : row + radius + 1] = central_weights(radius, order)
    matrix[:2, :5] = np.array(_CLOSURES[order]) / 12
    matrix[:-3:-1, :-6:-1] = (-1) ** order * matrix[:2, :5]
    return matrix


@dataclass(frozen=True)
class Transformation:
    """A coordinate transformation from an evenly spaced ξ to x.

    Each pair (centre, width) stands for the map centre + width·sinh(·), which clusters points near
    its centre. The maps are applied in turn. Without any, x = ξ.
    """

    sinh_maps: tuple[tuple[float, float], ...] = ()

    def to_x(self, xi: Array) -> Array:
        for centre, width in self.sinh_maps:
            xi = centre + width * np.sinh(xi)
        return xi

    def to_xi(self, x: Array) -> Array:
        for centre, width in reversed(self.sinh_maps):
            x = np.arcsinh((x - centre) / width)
        return x


@dataclass(frozen=True)
class Axis:
    """An axis of `points` points from `lower` to `upper`, evenly spaced in the coordinate ξ."""

    lower: float
    upper: float
    points: int
    transformation: Transformation = Transformation()

    @cached_property
    def _origin_and_spacing(self) -> tuple[float, float]:
        first, last = self.transformation.to_xi(np.array([self.lower, self.upper]))
        return first, (last - first) / (self.points - 1)

    def beyond(self, index: Array) -> Array:
        """Return x at a fractional index, which may lie past the ends."""
        origin, spacing = self._origin_and_spacing
        return self.transformation.to_x(origin + spacing * index)

    def at(self, index: Array) -> Array:
        """Return x at a fractional index, never rounded to outside the axis."""
        return np.clip(self.beyond(index), self.lower, self.upper)

    def index_of(self, x: Array) -> Array:
        """Return the fractional index of x."""
        origin, spacing = self._origin_and_spacing
        return (self.transformation.to_xi(x) - origin) / spacing

    @cached_property
    def x(self) -> Array:
        x = self.at(np.arange(self.points, dtype=float))
        x[[0, -1]] = self.lower, self.upper
        return x

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The finite difference matrices for d/dx and d²/dx²."""
        spacing = self._origin_and_spacing[1]
        first = _unit_differences(self.points, 1) / spacing
        second = _unit_differences(self.points, 2) / spacing**2
        position = self.transformation.to_xi(self.x)[:, None]
        for centre, width in self.transformation.sinh_maps:
            slope, bend = width * np.cosh(position), np.tanh(position)
            first, second = first / slope, (second - bend * first) / slope**2
            position = centre + width * np.sinh(position)
        return first, second

    @cached_property
    def damping(self) -> Array:
        """The matrix of artificial dissipation. It is −1 on the sawtooth mode, and of order 16."""
        matrix = np.zeros((self.points, self.points))
        for row in range(3, self.points - 3):
            r = min(RADIUS, row, self.points - 1 - row)
            stencil = [-((-1) ** (k + r)) * comb(2 * r, k) / 4**r for k in range(2 * r + 1)]
            matrix[row, row - r : row + r + 1] = stencil
        return matrix

    def interpolation(self, x: Array) -> tuple[Array, Array]:
        """Return for each x the indices of 16 neighbours and their weights."""
        index = self.index_of(x)
        first = np.clip(np.floor(index) - RADIUS + 1, 0, self.points - 2 * RADIUS)
        return first[:, None] + _STENCIL, lagrange(index - first)
