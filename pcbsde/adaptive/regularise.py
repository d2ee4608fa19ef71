"""The driver on a grid: averaged across its jumps in x, and tapered toward the boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from pcbsde.grids import RADIUS, Axis, GridEngine
from pcbsde.numerics import Array
from pcbsde.problem import DriverFunction

# This rule is exact for a cardinal function, of degree 15, times a driver of degree 4.
_NODES, _WEIGHTS = leggauss(10)


class _Averaging:
    """Near the jumps, each point gets the driver's integral against its cardinal function.

    As for a terminal value with a kink, a sum over the grid then integrates it to full order.
    """

    def __init__(self, axis: Axis, jumps: Sequence[float]) -> None:
        from scipy.sparse import csr_array

        at, every = axis.index_of(np.array(jumps)), np.arange(axis.points)
        distance = np.abs(every[:, None] - at).min(axis=1)
        # Nearer the ends the cardinal functions leave the grid, and the samples stay.
        self.rows = np.flatnonzero(
            (distance < RADIUS) & (every >= 2 * RADIUS) & (every < axis.points - 2 * RADIUS)
        )
        ends = np.union1d(every, at[(at > 0) & (at < axis.points - 1)])
        begin, length = ends[:-1], np.diff(ends)
        is_near = distance[begin.astype(int)] <= 2 * RADIUS + 1
        index = (begin[is_near, None] + length[is_near, None] * (_NODES + 1) / 2).ravel()
        self.x = axis.at(index)[:, None]
        columns, cardinal = axis.interpolation(self.x[:, 0])
        where = np.repeat(np.arange(len(index)), 2 * RADIUS), columns.ravel().astype(int)
        self.to_nodes: Any = csr_array((cardinal.ravel(), where), shape=(len(index), axis.points))
        weights = (length[is_near, None] * _WEIGHTS / 2).reshape(-1, 1)
        self.to_rows: Any = self.to_nodes.multiply(weights).T.tocsr()[self.rows]


def _taper(engine: GridEngine, interior: Array) -> Array:
    """Return 1 on the interior, falling smoothly to 0 a little before the boundary."""
    weight = np.ones(len(engine.x))
    for axis, inner, x in zip(engine.axes, interior.T, engine.x.T, strict=True):
        index, (low, high) = axis.index_of(x), axis.index_of(inner)
        for beyond, room in ((low - index, low), (index - high, axis.points - 1 - high)):
            # A natural boundary leaves no room, and needs no taper.
            s = np.clip(beyond / (0.9 * room), 0, 1) if room > 1 else 0
            weight *= 1 - s**4 * (35 - 84 * s + 70 * s**2 - 20 * s**3)
    return weight


class RegularisedDriver:
    """The driver on a grid, averaged across `jumps` in x and tapered outside `interior`.

    The values at the artificial boundary are wrong by design. A driver that is superlinear
    can amplify that error and carry it to x0. Where the driver is tapered, the error only diffuses.
    """

    def __init__(self, engine: GridEngine, jumps: Sequence[float], interior: Array | None) -> None:
        self._weight = None if interior is None else _taper(engine, interior)
        self._averaging = _Averaging(engine.axes[0], jumps) if jumps else None

    def __call__(self, driver: DriverFunction, t: float, x: Array, y: Array, z: Array) -> Array:
        weight, averaging = self._weight, self._averaging
        if weight is not None:
            z = weight[:, None] * z
        f = driver(t, x, y, z)
        if averaging:
            at_nodes = driver(t, averaging.x, averaging.to_nodes @ y, averaging.to_nodes @ z)
            f = f.copy()
            f[averaging.rows] = averaging.to_rows @ at_nodes
        return f if weight is None else np.where(weight > 0, weight * f, 0)
