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

from dataclasses import dataclass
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


@dataclass(frozen=True)
class ResidualSummary:
    """What the residuals of one batch show.

    `y_correction` and `z_correction` are added to Y0 and Z0, and `noise` is the standard error of
    the former. `unfitted_variance` and `unresolved_variance` are the parts of ∫E|Z − Z̃|² dt that
    come from the basis and from the step size. They are noisy, and the first may be negative.
    `effective_paths` is the effective sample size under the weights that f_z gives to the paths.
    """

    y_correction: float
    z_correction: Array
    noise: float
    unfitted_variance: float
    unresolved_variance: float
    effective_paths: float
    transitions: tuple[Transition, ...]


class WeightedResiduals:
    """The sums over the residuals of one batch. They are built backward in time, level by level.

    Transitions are recorded at the levels whose indices are in `recorded`.
    """

    def __init__(
        self, engine: MartingaleRegression, scheme: Scheme, recorded: frozenset[int]
    ) -> None:
        self._engine, self._recorded, tableau = engine, recorded, scheme.tableau
        # A level holds this part of h·f outside the fit. The next regression meets the rest.
        self._own_weight = float(
            tableau.stages[-1].gamma0 + tableau.matrices["gamma"][-1, tableau.steps :].sum()
        )
        self._later: tuple[Level, Array | float] | None = None
        # On each path, the correction is Σ Γ_{j+1}·r_j/Γ_i over the steps j from the level i on.
        # The plain sum leaves f_z out of Γ, and the likelihood ratio is that part of Γ alone.
        self._correction = self._plain_sum = self._covariances = np.zeros(len(engine.w[0.0]))
        self._likelihood_ratio = np.ones_like(self._correction)
        self._z_correction = np.zeros(engine.equation.dimension)
        # For each step, these are the variances of its residual and of its whole change of Y.
        self._variances: list[tuple[float, float]] = []
        self._transitions: list[Transition] = []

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
        f, by_y, by_z = _growth(inside, level, engine.points(t), increment, h)
        if level.index in self._recorded:
            step, corrected = times_noise(now.sigma, increment), later.y + self._plain_sum
            self._transitions.append(Transition(level, engine.points(t), step, corrected))
        if not level.index:
            self._z_correction = (residual + self._correction) @ increment / (h * len(increment))
        self._covariances = 2 * residual * self._correction + by_y * by_z * self._covariances
        self._correction = by_y * by_z * (residual + self._correction)
        self._plain_sum = by_y * (residual + self._plain_sum)
        self._likelihood_ratio = by_z * self._likelihood_ratio
        self._variances.append((float(residual.var()), float((response - level.y).var())))
        # After a breakpoint the scheme restarts with a step that reads no later f.
        self._later = level, 0.0 if t in engine.mesh.breakpoints else f

    def summary(self) -> ResidualSummary:
        """Return the summary, once the level at t = 0 has been added."""
        own, whole = np.transpose(self._variances)
        # The step next to the horizon also drops whatever the basis lacks of Φ itself. At a kink
        # or a jump, that part falls with the step size.
        of_terminal = max(float(own[0] - 2 * own[1:2].sum()), 0.0)
        is_smooth, ratio = self._engine.terminal_is_smooth, np.abs(self._likelihood_ratio)
        own[0] -= is_smooth * of_terminal
        # The noise of a step is a fraction O(h) of its change of Y. What the scheme misses of Z
        # within the step is one order smaller again.
        unresolved = float((own**2 / (np.maximum(own, whole) + 1e-300)).sum())
        return ResidualSummary(
            float(self._correction.mean()),
            self._z_correction,
            float(self._correction.std() / np.sqrt(len(ratio))),
            float(self._covariances.mean()) + is_smooth * of_terminal,
            unresolved if is_smooth else max(unresolved, of_terminal),
            float(ratio.sum() ** 2 / (ratio @ ratio)),
            tuple(self._transitions),
        )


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
) -> tuple[Array, Array, Array]:
    """Return f at a level, and the factors by which f_y and f_z make Γ grow in the next step."""
    t, y, z = level.t, level.y, level.z
    assert z is not None, "only the terminal level can lack Z"
    f = equation.raw_driver(t, x, y, z)

    def change(other_y: Array, other_z: Array) -> Array:
        difference = equation.raw_driver(t, x, other_y, other_z) - f
        return np.where(np.isfinite(difference), difference, 0)

    by_y = by_z = np.ones_like(y)
    size = _DIFFERENCE * float(np.abs(y).mean() or 1)
    if equation.may_use("driver", "y"):
        by_y = np.exp(np.minimum(h * change(y + size, z) / size, _LARGEST_EXPONENT))
    if equation.may_use("driver", "z"):
        # The sign keeps the factor's mean at 1 also at a kink, where a difference is one-sided.
        sizes = np.copysign(size / equation.horizon, increment[:, 0])
        by_z = 1 + change(y, z + sizes[:, None] * increment) / sizes
    return np.where(np.isfinite(f), f, 0), by_y, by_z
