"""The expectations v and w of a step's sources, as the rows of one matrix.

The matrix is called the state, and has a column for each grid point. It has one block of rows for
each field. A block has a row for each lag, and then one for each stage. The blocks come in this
order:

1. v for Y, for f, and for each component of Z;
2. for each component of W, w for Y and then w for f.

Rows that the scheme never reads are left out. For example, take a two-step scheme with the paper's
Z rule in one dimension, which reads f at both lags. Its rows are

    v[Y_{i+1}], v[Y_{i+2}], v[f_{i+1}], v[f_{i+2}], w[Y_{i+1}], w[Y_{i+2}].
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pcbsde.grids.generator import Generator
from pcbsde.grids.propagators import Propagator
from pcbsde.numerics import Array
from pcbsde.problem import ONE_SIDED_OFFSET
from pcbsde.scheme import Group, Weights


@dataclass(frozen=True)
class _Rows:
    """The rows of one source in the state. A field that is left out has the row −1."""

    y: int
    f: int
    z: list[int]
    w: list[int]


def _by_field(group: Group, weights: Weights, d: int, computes_z: bool) -> Array:
    """Return the weights of a group's sums, indexed by sum, block and source.

    The sums are those of Y, and then the d components of each stage's Z. With the gradient weight,
    one more sum for each stage follows, to which σᵀ∇ is still to be applied.
    """
    is_gradient, (of_y, sources) = weights.tableau.weight == "gradient", group.alpha.shape
    z_from_y, z_from_f, z_from_z = group.z_rule * computes_z
    stages, before_weight = len(group.stages), np.stack([z_from_y, weights.h * z_from_f], axis=1)
    sums = np.zeros((of_y + stages * (d + is_gradient), 2 + 3 * d, sources))
    sums[:of_y, 0], sums[:of_y, 1] = group.alpha, group.h_gamma
    for k in range(d):
        component = sums[of_y + k : of_y + stages * d : d]
        component[:, 2 + k] = z_from_z
        component[:, 2 + d + 2 * k : 4 + d + 2 * k] = 0 if is_gradient else before_weight
    if is_gradient:
        sums[-stages:, :2] = before_weight
    return sums


@lru_cache(maxsize=512)
def _layout(weights: Weights, d: int, computes_z: bool) -> tuple[list[Array], list[_Rows], int]:
    """Return each group's weights of the state's rows, each source's rows, and the rows with w."""
    groups = [_by_field(group, weights, d, computes_z) for group in weights.groups]
    is_read, depth = np.asarray(np.vstack(groups).any(axis=0)), weights.tableau.steps
    # A level passes through every smaller lag on its way to the one at which it is read.
    is_read[:, depth - 1 :: -1] = np.logical_or.accumulate(is_read[:, depth - 1 :: -1], axis=1)
    is_read[0, 0] = True
    # The equation for w needs the v of the same field and source. The rows of w must match the
    # first rows of v, so if the w of f is kept, then so is the w of Y.
    w = is_read[2 + d :].reshape(d, 2, -1)
    fields = 2 if w[:, 1].any() else int(w[:, 0].any())
    is_read[:fields] |= w[0, :fields]
    w[:, :fields] = is_read[:fields]
    rows = np.where(is_read, is_read.cumsum().reshape(is_read.shape) - 1, -1).T
    sources = [
        _Rows(y, f, others[:d], [row for row in others[d:] if row >= 0])
        for y, f, *others in rows.tolist()
    ]
    return [sums[:, is_read] for sums in groups], sources, int(is_read[:fields].sum())


class GridHistory:
    """The `History` of a run on a grid."""

    def __init__(
        self, generator: Generator, propagator: Propagator, weights: Weights, computes_z: bool
    ) -> None:
        self._generator, self._propagator, self._weights = generator, propagator, weights
        self._d = len(generator.axes)
        self._sums, self._rows, self._rows_with_w = _layout(weights, self._d, computes_z)
        self._has_gradient = computes_z and weights.tableau.weight == "gradient"
        self._state: Array = np.zeros((self._sums[0].shape[1], len(generator.x)))
        self._t: float | None = None

    def _step_back_to(self, t: float, span: float) -> None:
        """Solve the equations for v and w back over `span` steps, unless the state is at t."""
        if self._t is not None and self._t != t:
            h = self._weights.h
            self._state = self._propagator.step_back(
                self._state, self._rows_with_w, self._t, span * h, h
            )
        self._t = t

    def push(self, t: float, y: Array, f: Array | None, z: Array | None, source: int = 0) -> None:
        self._step_back_to(t, 1)
        state, rows = self._state, self._rows[source]
        if not source:
            # Every lag grows by one. Each block's last row moves into the next block's first row.
            # That row and the rows of the stages are overwritten before they are read.
            state[1:] = state[:-1]
        for row in rows.w:
            state[row] = 0
        if rows.y >= 0:
            state[rows.y] = y
        if f is not None and rows.f >= 0:
            state[rows.f] = f
        if z is not None and rows.z[0] >= 0:
            for k, row in enumerate(rows.z):
                state[row] = z[:, k]

    def expect(self, t: float, group: int) -> tuple[Array, Array]:
        weights = self._weights.groups[group]
        self._step_back_to(t, weights.span)
        sums, of_y, stages = (
            self._sums[group] @ self._state,
            len(weights.alpha),
            len(weights.stages),
        )
        z = sums[of_y : of_y + stages * self._d].reshape(stages, self._d, -1).transpose(0, 2, 1)
        if self._has_gradient:
            # The step lies after a breakpoint, so it needs the limit of σ from that side.
            mesh = self._generator.mesh
            inside = t + ONE_SIDED_OFFSET * mesh.horizon * (t in mesh.breakpoints)
            z += [self._generator.z_of(inside, row) for row in sums[-stages:]]
        return sums[:of_y], z

    def project(self, t: float, y: Array, is_level: bool) -> Array:
        return y  # The grid represents any values at its points.
