"""Terminal values with kinks or jumps, put on the grid without losing its order.

Sampling such a function costs O(Δx²) or O(Δx). Averaging it against the interpolation's cardinal
functions does not: a sum over the grid then integrates it against any smooth density to order 16.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import Legendre

from pcbsde.grids.axis import RADIUS, Axis, lagrange
from pcbsde.numerics import Array
from pcbsde.problem import Equation

_MOST_PANELS = 400_000
# The keys are dimensions. In a plane each node costs a whole line, and less accuracy is asked.
_NODES_IN_A_PANEL = {1: 11, 2: 7}
# The tolerance follows the values near x0, which beside a spike can be 1e-200 of its height.
_FINEST_IN_A_PLANE = 1e-12


@cache
def _lobatto(count: int) -> tuple[Array, Array]:
    """Return the Gauss-Lobatto rule. It has nodes at both ends, so no kink can hide there."""
    legendre = Legendre.basis(count - 1)
    nodes = np.concatenate([[-1], legendre.deriv().roots().real, [1]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * legendre(nodes) ** 2)


def _average(
    function: Callable[[Any, Array], Array],
    lines: int,
    axis: Axis,
    rule: tuple[Array, Array],
    accuracy: tuple[float, float],
    first_panels: int = 0,
) -> Array:
    """Integrate `function(line, x)` against the cardinal functions, by adaptive quadrature.

    The function has k columns, and the result has the shape (lines, points, k). `accuracy` is an
    absolute error and a fraction of the largest panel. It is enough to meet either.
    """
    (nodes, weights), (tolerance, fraction), points = rule, accuracy, axis.points

    def moments(line: Any, cell: Any, begin: Array, width: float) -> Array:
        # Many grid lines use the same quadrature intervals, and many intervals have the same place
        # in their cell. So the nodes and the cardinal functions are computed once for each.
        starts, panel = np.unique(cell + begin, return_inverse=True)
        x = axis.at(starts[:, None] + width * nodes)[panel]
        values = function(np.repeat(line, len(nodes)), x.ravel()).reshape(*x.shape, -1)
        places, place = np.unique(begin, return_inverse=True)
        cardinal = lagrange((places[:, None] + width * nodes).ravel() + RADIUS - 1)
        weighted = cardinal.reshape(len(places), len(nodes), -1) * (width * weights[:, None])
        if len(places) == 1 and values.shape[2] == 1:
            return np.asarray(values[..., 0] @ weighted[0])[..., None]
        return np.asarray(weighted[place].transpose(0, 2, 1) @ values)

    # Where it is cheap, start from small panels, so that a narrow spike is not stepped over.
    halvings = max(first_panels // (lines * points), 1).bit_length() - 1
    line, cell, piece = np.indices((lines, points - 1, 2**halvings)).reshape(3, -1)
    width = 0.5**halvings
    begin = piece * width
    whole = moments(line, cell, begin, width)
    total = np.zeros((lines, points + 2 * RADIUS, whole.shape[2]))
    while len(cell):
        width /= 2
        left, right = moments(line, cell, begin, width), moments(line, cell, begin + width, width)
        error = np.abs(left + right - whole).max(axis=(1, 2))
        sizes = np.abs(whole).max(axis=(1, 2))
        tolerance = max(tolerance, fraction * sizes.max())
        done = error <= tolerance + 1e-14 * sizes
        done |= width < 2.0**-45 or np.count_nonzero(~done) > _MOST_PANELS
        first = (line[done] * total.shape[1] + cell[done] + 1) * total.shape[2]
        targets = first[:, None] + np.arange(whole[0].size)
        np.add.at(total.reshape(-1), targets.ravel(), (left + right)[done].ravel())
        line, cell = np.tile(line[~done], 2), np.tile(cell[~done], 2)
        begin = np.concatenate([begin[~done], begin[~done] + width])
        whole = np.concatenate([left[~done], right[~done]])
    averages, ends = total[:, RADIUS:-RADIUS], np.r_[:RADIUS, points - RADIUS : points]
    samples = function(np.repeat(np.arange(lines), len(ends)), np.tile(axis.x[ends], lines))
    averages[:, ends] = samples.reshape(lines, len(ends), -1)
    return averages


def averaged_terminal(
    equation: Equation, axes: Sequence[Axis], tolerance: float, tick: Callable[[], None]
) -> Array:
    """Return Φ averaged along each axis.

    Near the ends of an axis the cardinal functions leave the grid, so Φ is sampled there. Near a
    natural boundary, such as no variance, the other axis must still be averaged.
    """
    rule = _lobatto(_NODES_IN_A_PANEL[len(axes)])
    accuracy = tolerance, _FINEST_IN_A_PLANE * (len(axes) == 2)

    def along_first(others: list[Array]) -> Array:
        def terminal(line: Any, x: Array) -> Array:
            tick()
            return equation.terminal(np.array([x, *(other[line] for other in others)]).T)[:, None]

        lines = len(others[0]) if others else 1
        return _average(terminal, lines, axes[0], rule, accuracy, 0 if others else 1024)[..., 0]

    def across(_: Any, x: Array) -> Array:
        batches = np.array_split(x, len(x) // 200 + 1)
        return np.concatenate([along_first([batch]) for batch in batches])

    if len(axes) == 1:
        return along_first([]).ravel()
    # Well above the errors of the inner integrals, or it would refine their noise.
    return np.ravel(_average(across, 1, axes[1], rule, (30 * accuracy[0], 30 * accuracy[1]))[0].T)
