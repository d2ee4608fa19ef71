"""Conditional expectations on a grid, in one or two dimensions.

Let g be a value at a later time s, such as Y or f there, and let L be the generator of X. Then

    v(t, x) = E[g | X_t = x]                    solves  v_t + Lv = 0,             v(s) = g,
    w(t, x) = E[g·(W_s − W_t) | X_t = x] / h    solves  w_t + Lw + σᵀ∇v / h = 0,  w(s) = 0.

The engine keeps v and w on the grid for each level that the scheme reads. It does the same for
the stages of the current step. It solves both equations back from one stage's time to the next, to
a tolerance. The sums of a stage are then weighted sums of v and w.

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
from pcbsde.grids.history import GridHistory
from pcbsde.grids.propagators import choose_propagator
from pcbsde.numerics import Array
from pcbsde.problem import Equation, as_matrix
from pcbsde.scheme import Weights
from pcbsde.stepping import Level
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

    def history(self, weights: Weights) -> GridHistory:
        return GridHistory(self.generator, self.propagator, weights, self.computes_z)
