"""The backward step, which is equation (2-32) of the paper, for every scheme and every engine.

With E_i the expectation given X at t_i, and ΔW_j = W_{i+j} − W_i, one step computes

    Z_i = Σ_j E_i[(a_j Y_{i+j} / h + b_j f_{i+j}) ΔW_j + c_j Z_{i+j}]      the Z rule
    Ỹ_i = Σ_j E_i[α̃_j Y_{i+j} + h γ̃_j f_{i+j}]                            the predictor
    Y_i = Σ_j E_i[α_j Y_{i+j} + h γ_j f_{i+j}] + h γ_0 f(t_i, X, Ỹ_i, Z_i)  the corrector

The lag j runs from 1 to m, which is `scheme.steps`, and f_{i+j} is the driver at the corrected Y.
The weights a, b and c are `ZRule.y`, `ZRule.f` and `ZRule.z`. The paper has a_j = hλ_{m,j} and
b_j = c_j = 0. An engine computes the three sums, and `march` does the rest.

Equations are cited by their labels in the paper's LaTeX source, which are not the printed numbers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from math import frexp
from typing import Protocol

import numpy as np

from pcbsde.errors import Diverged
from pcbsde.numerics import Array, NoRoot, find_roots, is_moderate
from pcbsde.problem import Equation, place
from pcbsde.scheme import Formula, Scheme
from pcbsde.time_mesh import time_of


@dataclass(frozen=True)
class Level:
    """Y and Z at one time, at the engine's n points. `y` has shape (n,), and `z` shape (n, d).

    A level is the solution at the time t_i, and `index` is i. `z` may be None at the horizon or at
    a breakpoint. `estimate` has shape (n,), and approximates the local error, exact minus computed,
    by Proposition 3.2, which is Milne's device. It is None for starting values and for schemes to
    which the proposition does not apply.
    """

    index: int
    t: float
    y: Array
    z: Array | None
    estimate: Array | None = None


@dataclass(frozen=True)
class Weights:
    """A scheme's coefficients as floats, for one step size. Column j − 1 belongs to lag j."""

    h: float
    alpha: Array  # two rows: α̃ and α
    h_gamma: Array  # two rows: hγ̃ and hγ
    z_rule: Array  # three rows: a, b and c, without any factor h
    h_gamma0: float  # hγ_0

    @property
    def depth(self) -> int:
        """The number of later levels that one step reads."""
        return len(self.z_rule[0])

    @cached_property
    def reads_f_times_dw(self) -> bool:
        """Whether Z needs E[f·ΔW]."""
        return bool(self.z_rule[1].any())

    @cached_property
    def reads_f(self) -> bool:
        """Whether the step needs the driver at later levels."""
        return self.reads_f_times_dw or bool(self.h_gamma.any())

    @cached_property
    def reads_z(self) -> bool:
        """Whether the Z rule needs Z at later levels."""
        return bool(self.z_rule[2].any())


class History(Protocol):
    """The most recent levels of one backward run, in the form that an engine needs.

    Each step calls `push`, `expect` and `project` once each, in that order.
    """

    def push(self, t: float, y: Array, f: Array | None, z: Array | None) -> None:
        """Add the level at t. A field that the scheme does not read is None."""

    def expect(self, t: float) -> tuple[Array, Array, Array]:
        """Return the three sums at t, one step before the newest level.

        They are Ỹ and the corrector without its γ_0 term, each of shape (n,), and Z as (n, d).
        """

    def project(self, t: float, y: Array) -> Array:
        """Return the final Y at t, after any regression and truncation that the engine applies."""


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


def _floats_with_exact_sum(alpha: Sequence[Fraction]) -> list[float]:
    """Round the weights so that their sum stays exact, since its error would grow at every step."""
    unit = Fraction(2) ** (frexp(max(1.0, *(abs(float(a)) for a in alpha)))[1] - 52)
    rounded = [round(a / unit) * unit for a in alpha]
    rounded[0] += sum(alpha) - sum(rounded)
    return [float(a) for a in rounded]


@lru_cache(maxsize=64)
def _unit_weights(scheme: Scheme) -> tuple[Array, Array, Array]:
    # Without a predictor, the first row gives the implicit iteration its first guess.
    formulas = (scheme.predictor or Formula([1]), scheme.corrector)
    alpha, gamma, z_rule = (np.zeros((rows, scheme.steps)) for rows in (2, 2, 3))
    for row, formula in enumerate(formulas):
        alpha[row, : len(formula.alpha)] = _floats_with_exact_sum(formula.alpha)
        gamma[row, : len(formula.gamma)] = formula.gamma
    rule = scheme.rule
    for row, values in enumerate((rule.y, rule.f, rule.z and _floats_with_exact_sum(rule.z))):
        z_rule[row, : len(values)] = values
    return alpha, gamma, z_rule


def weights_at(scheme: Scheme, h: float) -> Weights:
    """Return the scheme's coefficients for the step size h."""
    alpha, gamma, z_rule = _unit_weights(scheme)
    return Weights(h, alpha, h * gamma, z_rule, h * float(scheme.corrector.gamma0))


def needs_later_z(scheme: Scheme) -> bool:
    """Return whether a step needs Z at later levels, for the Z rule or to evaluate the driver."""
    weights = weights_at(scheme, 1.0)
    return weights.reads_f or weights.reads_z


def correct(
    equation: Equation, weights: Weights, t: float, x: Array, known: Array, guess: Array, z: Array
) -> Array:
    """Apply the corrector once. `known` is its sum over later levels, and `guess` is Ỹ."""
    return known + weights.h_gamma0 * equation.driver(t, x, guess, z)


def solve_implicit(
    equation: Equation, weights: Weights, t: float, x: Array, known: Array, y: Array, z: Array
) -> Array:
    """Solve the corrector for Y at each point, as in (2-21), starting from the guess `y`."""

    def residual(y: Array) -> Array:
        return y - known - weights.h_gamma0 * equation.raw_driver(t, x, y, z)

    miss: Array = y - correct(equation, weights, t, x, known, y, z)
    try:
        return find_roots(residual, y, miss, float(np.abs(known).max()))
    except NoRoot as error:
        raise Diverged(
            f"the implicit step has no solution near the last one at {place(t, x[error.point])}: "
            "a driver that grows with y needs h·γ_0·f_y < 1.",
            t,
        ) from None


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
    weights = weights_at(scheme, (equation.end - equation.begin) / steps)
    history = engine.history(weights)
    factor = None if scheme.estimator_factor is None else float(scheme.estimator_factor)
    # An explicit scheme has γ_0 = 0, so the sum over later levels is already Y.
    corrector = {"predictor-corrector": correct, "implicit": solve_implicit}.get(scheme.kind)

    def remember(level: Level) -> None:
        f = None
        if weights.reads_f:
            assert level.z is not None, "starting values supply Z wherever f is read"
            f = equation.driver(level.t, engine.points(level.t), level.y, level.z)
        history.push(level.t, level.y, f, level.z if weights.reads_z else None)

    *later_levels, level = start[-scheme.steps :]
    for known_level in later_levels:
        remember(known_level)
    for index in range(level.index - 1, -1, -1):
        remember(level)
        t = time_of(equation, index, steps)
        x = engine.points(t)
        predicted, known, z = history.expect(t)
        y = corrector(equation, weights, t, x, known, predicted, z) if corrector else known
        y = history.project(t, y)
        if perturbation:
            y, z = y + perturbation[0], z + perturbation[1]
        if not is_moderate(y) or (weights.reads_z and not is_moderate(z)):
            raise Diverged(f"the solution overflowed at t = {t:.6g}.", t)
        level = Level(index, t, y, z, None if factor is None else factor * (predicted - y))
        yield level
