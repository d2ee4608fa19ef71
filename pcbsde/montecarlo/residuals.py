"""The effect on Y0 of what the regressions leave unfitted, by the dual-weighted residual method.

Step i drops a residual r_i, which is orthogonal to the basis. In the equation linearised along the
computed solution, that changes Y0 by E[Γ_{i+1}·r_i]. The weight Γ is the solution of the adjoint
equation dΓ = Γ·(f_y dt + f_z·dW) with Γ_0 = 1. Adding these changes is one step of Newton's method.
It removes the error of the basis to first order, and entirely if the driver is linear in y and z.

The error that remains is proportional to ∫E|Z − Z̃|² dt, where Z̃ is the computed Z. By Itô's
isometry, that integral is the variance of Σ r_i. A residual also holds the noise of its own step,
which an exact Z would leave too. That noise is uncorrelated between the steps, so only the
covariances of different steps are counted.
"""

from typing import NamedTuple

import numpy as np

from pcbsde.montecarlo.basis import LeastSquares
from pcbsde.montecarlo.martingale import MartingaleRegression
from pcbsde.numerics import Array
from pcbsde.problem import Equation, times_noise
from pcbsde.scheme import Scheme
from pcbsde.stepping import Level

# The relative size of the differences that give f_y and f_z.
_DIFFERENCE = 1e-6
# The linearised equation is not trusted to grow faster than this in one step.
_LARGEST_EXPONENT = 1.0
# A path whose leverage is near 1 is fitted exactly, and tells nothing about a fit without it.
_LEAST_FREEDOM = 0.1


class Transition(NamedTuple):
    """A level with X at its time, and the step after it.

    `step` is σ·ΔW, and `response` is Y after the step with all later residuals added.
    """

    level: Level
    x: Array
    step: Array
    response: Array


class WeightedResiduals:
    """The sums over the residuals of one batch. They are built backward in time, level by level.

    On each path, `correction` is Σ Γ_{j+1}·r_j/Γ_i over the steps j from the current level i on.
    Transitions are recorded at the levels whose indices are in `recorded`.
    """

    def __init__(
        self, engine: MartingaleRegression, scheme: Scheme, recorded: frozenset[int]
    ) -> None:
        self._engine, self._recorded = engine, recorded
        tableau = scheme.tableau
        # A level holds this part of h·f outside the fit. The next regression meets the rest.
        self._own_weight = float(
            tableau.stages[-1].gamma0 + tableau.matrices["gamma"][-1, tableau.steps :].sum()
        )
        self._later: tuple[Level, Array | float] | None = None
        self._covariances = self.correction = np.zeros(len(engine.w[0.0]))
        self._variances: list[float] = []
        self.z_correction = np.zeros(engine.equation.dimension)
        self.transitions: list[Transition] = []

    def add(self, level: Level) -> None:
        """Add the step from this level to the one that was added before."""
        if self._later is None:
            self._later = level, 0.0
            return
        engine, t, (later, later_f) = self._engine, level.t, self._later
        h, increment, now = later.t - t, engine.w[later.t] - engine.w[t], engine.at(t, later.t)
        response = later.y + h * (1 - self._own_weight) * later_f
        residual = _residual(now.fits[later.t], now.design.values, response)
        inside = engine.mesh.restrict(engine.equation, t, later.t)
        f, growth = _growth(inside, level, engine.points(t), increment, h)
        if level.index in self._recorded:
            step = times_noise(now.sigma, increment)
            corrected = later.y + self.correction
            self.transitions.append(Transition(level, engine.points(t), step, corrected))
        if not level.index:
            self.z_correction = (residual + self.correction) @ increment / (h * len(increment))
        self._covariances = 2 * residual * self.correction + growth * self._covariances
        self.correction = growth * (residual + self.correction)
        self._variances.append(float(residual.var()))
        # After a breakpoint the scheme restarts with a step that reads no later f.
        self._later = level, 0.0 if t in engine.mesh.breakpoints else f

    @property
    def unfitted_variance(self) -> float:
        """An estimate of ∫E|Z − Z̃|² dt. It is noisy, and may be negative."""
        # The step next to the horizon also drops whatever the basis lacks of Φ itself.
        last, before = [*self._variances, 0.0][:2]
        return float(self._covariances.mean()) + max(last - 2 * before, 0.0)


def _residual(fit: LeastSquares, values: Array, response: Array) -> Array:
    """Return the residual of a regression whose basis functions have these `values`.

    The control variate of a path has the mean 0 only if its coefficients do not depend on that
    path. So the residual also restores what the leave-one-out coefficients would change in it.
    """
    influence = fit.influence()
    leverage, on_value = (np.einsum("kn,kn->n", each, influence) for each in (fit.design, values))
    on_control = (leverage - on_value) / np.maximum(1 - leverage, _LEAST_FREEDOM)
    return np.asarray((response - fit.fitted(response)) * (1 + on_control))


def _growth(
    equation: Equation, level: Level, x: Array, increment: Array, h: float
) -> tuple[Array, Array]:
    """Return f at a level, and the factor by which Γ grows in the step after it."""
    t, y, z = level.t, level.y, level.z
    assert z is not None, "only the terminal level can lack Z"
    f = equation.raw_driver(t, x, y, z)

    def change(other_y: Array, other_z: Array) -> Array:
        difference = equation.raw_driver(t, x, other_y, other_z) - f
        return np.where(np.isfinite(difference), difference, 0)

    growth = np.ones_like(y)
    size = _DIFFERENCE * float(np.abs(y).mean() or 1)
    if equation.may_use("driver", "y"):
        growth *= np.exp(np.minimum(h * change(y + size, z) / size, _LARGEST_EXPONENT))
    if equation.may_use("driver", "z"):
        size /= equation.horizon
        growth *= 1 + change(y, z + size * increment) / size
    return np.where(np.isfinite(f), f, 0), growth
