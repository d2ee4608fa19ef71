"""The backward step, for every scheme and every engine.

A step computes its stages in order, and the last stage is the new level. Stage s lies at the time
t_s = t_i + lag_s·h. Its sources k are the later levels and the earlier stages. With E the
expectation given X at t_s, and H the weight ΔW/δ over the time δ from the stage to its source,

    Z_s = Σ_k E[(z_alpha_k Y_k + h z_gamma_k f_k) H + z_past_k Z_k]
    Y_s = Σ_k E[alpha_k Y_k + h gamma_k f_k] + h gamma0 f_s
    f_s = f(t_s, X, Y_s, Z_s)

With the gradient weight, σᵀ∇E[v] takes the place of E[v H]. An engine computes the sums of
expectations, and `march` does the rest.

The paper's pair (2-32) has two stages at lag 0. The predictor computes Z and Ỹ. The corrector takes
over that Z, and reads the predictor's f with the weight γ_0.

Equations are cited by their labels in the paper's LaTeX source, which are not the printed numbers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pcbsde.errors import Diverged
from pcbsde.numerics import Array, NoRoot, find_roots, is_moderate
from pcbsde.problem import Equation, place
from pcbsde.scheme import Scheme, Weights, weights_at
from pcbsde.time_mesh import time_of


@dataclass(frozen=True)
class Level:
    """Y and Z at one time, at the engine's n points. `y` has shape (n,), and `z` shape (n, d).

    A level is the solution at the time t_i, and `index` is i. `z` may be None at the horizon or at
    a breakpoint. `estimate` has shape (n,), and approximates the local error, exact minus computed,
    by Proposition 3.2, which is Milne's device. It is None for starting values and for schemes to
    which the proposition does not apply. `f` is given only if later steps must read another f than
    the driver at `y` and `z`, as in the mode PEC.
    """

    index: int
    t: float
    y: Array
    z: Array | None
    estimate: Array | None = None
    f: Array | None = None


class History(Protocol):
    """The most recent levels and stages of one backward run, in the form that an engine needs."""

    def push(self, t: float, y: Array, f: Array | None, z: Array | None, source: int = 0) -> None:
        """Add the level at t, or the stage with that index among the sources.

        A field that the scheme does not read may be None.
        """

    def expect(self, t: float, group: int) -> tuple[Array, Array | Sequence[Array]]:
        """Return the sums of expectations for the group of stages with this index, at its time t.

        The sums for Y have the shape (rows of `Group.alpha`, n), and those for Z (stages, n, d).
        """

    def project(self, t: float, y: Array, is_level: bool) -> Array:
        """Return the Y of a stage or a level, after any regression and truncation by the engine."""


class Engine(Protocol):
    """Supplies the points, the terminal values and the conditional expectations for the step."""

    @property
    def terminal_is_smooth(self) -> bool:
        """Whether the terminal value is known to have no kink and no jump."""

    def points(self, t: float) -> Array:
        """Return the n values of X, with shape (n, d), at which the level at t is known."""

    def terminal(self) -> tuple[Array, Array | None]:
        """Return Y at the horizon, and Z if the engine can rely on the terminal gradient."""

    def history(self, weights: Weights) -> History:
        """Return an empty history for one run."""


def solve_implicit(
    equation: Equation, h_gamma0: float, t: float, x: Array, known: Array, y: Array, z: Array
) -> Array:
    """Solve Y = known + hγ_0·f(t, x, Y, Z) at each point, as in (2-21), from the guess `y`."""

    def residual(y: Array) -> Array:
        return y - known - h_gamma0 * equation.raw_driver(t, x, y, z)

    miss: Array = y - (known + h_gamma0 * equation.driver(t, x, y, z))
    try:
        return find_roots(residual, y, miss, float(np.abs(known).max()))
    except NoRoot as error:
        raise Diverged(
            f"the implicit step has no solution near the last one at {place(t, x[error.point])}: "
            "a driver that grows with y needs h·γ_0·f_y < 1.",
            t,
        ) from None


def compute_stages(
    equation: Equation, weights: Weights, engine: Engine, history: History, new: float, old: float
) -> tuple[dict[int, Array], dict[int, Array], dict[int, Array]]:
    """Take the step from the time `old` back to `new`, and return each stage's Y, Z and f.

    The keys are the stages' indices among the sources. An f that nothing reads is left out.
    """
    ys: dict[int, Array] = {}
    zs: dict[int, Array] = {}
    fs: dict[int, Array] = {}
    last = weights.groups[-1].stages[-1]
    for number, group in enumerate(weights.groups):
        t = (1 - group.lag) * new + group.lag * old
        x = engine.points(t)
        y_sums, z_sums = history.expect(t, number)
        for row, stage in enumerate(group.stages):
            y = y_sums[row]
            # These sources lie at the stage's own time, so they need no expectation.
            for source, weight in stage.alpha:
                y = y + weight * ys[source]
            for source, weight in stage.h_gamma:
                y = y + weight * fs[source]
            z = z_sums[row] if stage.same_z is None else zs[stage.same_z]
            for source, weight in stage.z_past:
                z = z + weight * zs[source]
            if stage.h_gamma0:
                y = solve_implicit(equation, stage.h_gamma0, t, x, y, y_sums[-1], z)
            y = ys[stage.source] = history.project(t, y, stage is last)
            zs[stage.source] = z
            if stage.is_f_needed:
                fs[stage.source] = equation.driver(t, x, y, z)
            if group.lag:
                history.push(t, y, fs.get(stage.source), z, stage.source)
    return ys, zs, fs


def march(
    equation: Equation,
    scheme: Scheme,
    engine: Engine,
    steps: int,
    start: Sequence[Level],
    perturbation: tuple[float, float] | None = None,
) -> Iterator[Level]:
    """Yield the levels that follow the starting values, back to the beginning of the interval.

    The equation's interval has `steps` equal steps, which is the paper's N. `start` holds the
    starting values in order of decreasing time, and the run continues from its last entry.
    `perturbation` is the (ε^Y, ε^Z) of (4-4), which is added at every step.
    """
    tableau = scheme.tableau
    weights = weights_at(tableau, (equation.end - equation.begin) / steps)
    history = engine.history(weights)
    factor = None if scheme.estimator_factor is None else float(scheme.estimator_factor)
    first, kept, last = (tableau.steps + k for k in (0, tableau.kept, len(tableau.stages) - 1))

    def remember(level: Level) -> None:
        f = level.f
        if f is None and tableau.reads_later_f:
            assert level.z is not None, "starting values supply Z wherever f is read"
            f = equation.driver(level.t, engine.points(level.t), level.y, level.z)
        history.push(level.t, level.y, f, level.z if tableau.reads_later_z else None)

    *later_levels, level = start[-scheme.steps :]
    for known_level in later_levels:
        remember(known_level)
    for index in range(level.index - 1, -1, -1):
        remember(level)
        t = time_of(equation, index, steps)
        ys, zs, fs = compute_stages(equation, weights, engine, history, t, level.t)
        y, z = ys[last], zs[last]
        if perturbation:
            y, z = y + perturbation[0], z + perturbation[1]
        if not is_moderate(y) or (tableau.reads_later_z and not is_moderate(z)):
            raise Diverged(f"the solution overflowed at t = {t:.6g}.", t)
        estimate = None if factor is None else factor * (ys[first] - y)
        level = Level(index, t, y, z, estimate, fs.get(kept))
        yield level
