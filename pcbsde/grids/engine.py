"""Conditional expectations on a grid, in one or two dimensions.

Let g be a value at a later time s, such as Y or f there, and let L be the generator of X. Then

    v(t, x) = E[g | X_t = x]                    solves  v_t + Lv = 0,             v(s) = g,
    w(t, x) = E[g·(W_s − W_t) | X_t = x] / h    solves  w_t + Lw + σᵀ∇v / h = 0,  w(s) = 0.

The engine keeps v and w on the grid for each level that the scheme reads. At each step it solves
both equations back over the time h, to a tolerance. The three sums of a step are then weighted sums
of v and w.

The paper uses Euler steps for X, and regression. This engine takes expectations under the exact
diffusion instead, so the scheme keeps its order until the spatial error or the tolerance dominates.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pcbsde.grids.averaging import averaged_terminal
from pcbsde.grids.axis import Axis
from pcbsde.grids.domain import Domain, grid_points
from pcbsde.grids.generator import Generator
from pcbsde.grids.propagators import choose_propagator
from pcbsde.numerics import Array
from pcbsde.problem import Equation, as_matrix
from pcbsde.stepping import Level, Weights
from pcbsde.time_mesh import TimeMesh


class Interpolation:
    """Lagrange interpolation from a grid to fixed points x of shape (n, d)."""

    def __init__(self, axes: Sequence[Axis], x: Array) -> None:
        self._indices, self._weights = np.zeros((len(x), 1), dtype=int), np.ones((len(x), 1))
        for axis, values in zip(axes, x.T, strict=True):
            indices, weights = axis.interpolation(values)
            flat = self._indices[:, :, None] * axis.points + indices[:, None, :].astype(int)
            self._indices = flat.reshape(len(x), -1)
            self._weights = (self._weights[:, :, None] * weights[:, None, :]).reshape(len(x), -1)

    def __call__(self, values: Array) -> Array:
        result: Array = np.einsum("nk,nk...->n...", self._weights, values[self._indices])
        return result


class GridEngine:
    """The `Engine` that computes conditional expectations on a grid.

    Parameters
    ----------
    equation, domain, points
        The problem, the domain, and the number of grid points on each axis.
    tolerance
        The accuracy to which each step solves the equations for v and w in time. It does not
        control the spatial error. A series takes it as absolute, and loosens it toward the
        boundary. The matrices take it as relative, and limit it to [1e-14, 1e-9].
    mesh
        Its breakpoints are the times at which b or σ may jump. A run may use another mesh.
    is_autonomous
        Whether b and σ are known not to depend on t, which makes a step much cheaper.
    terminal_is_smooth
        Whether Φ has no kink and no jump.
    average_terminal
        Whether Φ varies too fast to be sampled on the grid, and must be averaged.
    computes_z
        If False, w is not computed and the levels have Z = 0. That saves two thirds of the work
        for a driver that does not depend on z.
    is_shared
        Whether many schemes will use the engine, so that a longer preparation pays.
    tick
        It is called during long work, and may raise to end it.
    """

    def __init__(
        self,
        equation: Equation,
        domain: Domain,
        points: tuple[int, ...],
        tolerance: float,
        *,
        mesh: TimeMesh | None = None,
        is_autonomous: bool = False,
        terminal_is_smooth: bool = True,
        average_terminal: bool = False,
        computes_z: bool = True,
        is_shared: bool = False,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.equation, self.domain, self.tolerance = equation, domain, tolerance
        self.terminal_is_smooth, self._average_terminal = terminal_is_smooth, average_terminal
        self.computes_z, self._tick = computes_z, tick
        self.axes = domain.axes(points)
        self.x = grid_points(self.axes)
        mesh = mesh or TimeMesh(equation.horizon)
        self.generator = Generator(equation, mesh, self.axes, is_autonomous=is_autonomous)
        # An error near the boundary hardly ever reaches x0, so the tolerance is looser there.
        pointwise = tolerance ** (1 - self._remoteness() / 4)
        self.propagator = choose_propagator(self.generator, pointwise, is_shared)

    def _remoteness(self) -> Array:
        """Return 0 in the domain of dependence, rising to 1 at the boundary."""
        fractions = []
        for axis, side, x in zip(self.axes, self.domain.dependence.T, self.x.T, strict=True):
            knots = [-1, *axis.index_of(side), axis.points]
            fractions.append(np.interp(axis.index_of(x), knots, [1, 0, 0, 1]) ** 2)
        return np.asarray(np.max(fractions, axis=0))

    def points(self, t: float) -> Array:
        return self.x

    @cached_property
    def _terminal(self) -> tuple[Array, Array | None]:
        if self._average_terminal:
            y = averaged_terminal(self.equation, self.axes, 10 * self.tolerance, self._tick)
            return y, None
        y = self.equation.terminal(self.x)
        return y, self.generator.z_of(self.equation.horizon, y)

    def terminal(self) -> tuple[Array, Array | None]:
        return self._terminal

    def z_at(self, level: Level, x: Array) -> Array:
        """Return the level's Z at the points x.

        Z would interpolate badly where σ is not smooth, as √x is not near 0. So ∇Y and the small
        difference Z − σᵀ∇Y are interpolated, and σ is evaluated at x.
        """
        assert level.z is not None, "only the terminal level can lack Z"
        at_points = Interpolation(self.axes, x)
        sigma = as_matrix(self.equation.coefficients(level.t, x)[1])
        z: Array = np.einsum("nik,ni->nk", sigma, at_points(self.generator.gradient(level.y)))
        if self.computes_z:
            z += at_points(level.z - self.generator.z_of(level.t, level.y))
        return z

    def history(self, weights: Weights) -> "GridHistory":
        return GridHistory(self, weights)


class GridHistory:
    """The expectations v and w of the later levels, as the rows of one matrix.

    The matrix is called the state, and has a column for each grid point. It has one block of rows
    for each field, with one row for each lag. The blocks come in this order:

    1. v for Y, for f, and for each component of Z;
    2. for each component of W, w for Y and then w for f.

    Blocks and lags that the scheme never reads are left out. For example, take a two-step scheme
    with the paper's Z rule in one dimension, which reads f at both lags. Its rows are

        v[Y_{i+1}], v[Y_{i+2}], v[f_{i+1}], v[f_{i+2}], w[Y_{i+1}], w[Y_{i+2}].

    `_weights` has the shape (2 + d, rows), and its product with the state gives the three sums.
    """

    def __init__(self, engine: GridEngine, weights: Weights) -> None:
        self._propagator, self._h = engine.propagator, weights.h
        self._t: float | None = None
        d, depth = engine.equation.dimension, weights.depth
        z_from_y, z_from_f, z_from_z = weights.z_rule * engine.computes_z

        # A block's weights have a column for each lag. Their rows give Ỹ, the corrector's sum,
        # and the d components of Z.
        def into_z(component: int, by_lag: Array) -> Array:
            return np.outer(np.arange(2 + d) == 2 + component, by_lag)

        of_v = [
            np.vstack([rows, np.zeros((d, depth))]) for rows in (weights.alpha, weights.h_gamma)
        ]
        of_v += [into_z(k, z_from_z) for k in range(d)]
        # Since w contains the factor 1/h, the weights of Y are used as given, and those of f are
        # multiplied by h. If the w of f is kept, then so is the w of Y.
        of_w = [z_from_y, weights.h * z_from_f][: 2 if z_from_f.any() else int(z_from_y.any())]
        # The equation for w needs the v of the same field and lag, whatever weight that v has.
        lags = [depth if k < len(of_w) else _lags_read(each) for k, each in enumerate(of_v)]
        lags[0] = max(lags[0], 1)
        blocks = [each[:, :count] for each, count in zip(of_v, lags, strict=True)]
        self._weights = np.hstack(blocks + [into_z(k, row) for k in range(d) for row in of_w])
        self._rows_with_w = len(of_w) * depth
        # These are the rows of lag 1. A block that is left out has the row −1.
        _, self._f_row, *self._z_rows = np.where(lags, np.cumsum(lags) - lags, -1).tolist()
        self._w_rows = slice(sum(lags), None, depth)
        self._state: Array = np.zeros((self._weights.shape[1], len(engine.x)))

    def _step_back_to(self, t: float) -> None:
        """Solve the equations for v and w back to t, unless the state is already there."""
        if self._t is not None and self._t != t:
            self._state = self._propagator.step_back(
                self._state, self._rows_with_w, self._t, self._h
            )
        self._t = t

    def push(self, t: float, y: Array, f: Array | None, z: Array | None) -> None:
        self._step_back_to(t)
        state = self._state
        # Every lag grows by one. Each block's oldest row moves into the next block's first row,
        # which is then overwritten with the new level.
        state[1:] = state[:-1]
        state[0], state[self._w_rows] = y, 0
        if f is not None and self._f_row >= 0:
            state[self._f_row] = f
        if z is not None and self._z_rows[0] >= 0:
            state[self._z_rows] = z.T

    def expect(self, t: float) -> tuple[Array, Array, Array]:
        self._step_back_to(t)
        sums = self._weights @ self._state
        return sums[0], sums[1], sums[2:].T

    def project(self, t: float, y: Array) -> Array:
        return y  # The grid represents any values at its points.


def _lags_read(weights: Array) -> int:
    return int(np.flatnonzero(weights.any(axis=0)).max(initial=-1)) + 1
