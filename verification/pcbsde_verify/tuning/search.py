"""Differential evolution over a family of Z rules, with the result rounded to short fractions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from pcbsde import InputError, Scheme, ZRule
from pcbsde.errors import quoted, whole_number
from pcbsde.jobs import Progress
from pcbsde.numerics import Array
from pcbsde.scheme import why_it_cannot_converge, z_weights
from pcbsde_verify.tuning.family import Family

MOST_LOSS = 3.0
# Roots closer to the unit circle would damp the errors of the starting values too slowly.
_ROOT_RADIUS, _ROUNDED_RADIUS = 0.8, 0.9
_HIGHEST_ORDER = 10
_WEIGHT_OF_DECAY = 0.3
# The work is counted and not timed, so that a seed gives the same rule on any machine.
_WORK, _MOST_GENERATIONS, _POPULATION = 36_000, 300, 60
_DENOMINATORS = (10, 20, 50, 100, 1000, 10_000, 100_000)
# Shorter fractions may cost this much of the limit, and a smaller gain is not worth a new rule.
_NEGLIGIBLE = 1.02


@dataclass(frozen=True)
class Tuned:
    before: Scheme
    after: Scheme

    @property
    def summary(self) -> str:
        old, new = self.before, self.after
        if new.rule == old.rule:
            return f"No wider Z limit than {old.z_limit:.3g} was found, so the Z rule stays."
        gain = f"The Z limit goes from {old.z_limit:.3g} to {new.z_limit:.3g}"
        if old.z_limit and new.z_limit:
            gain += (
                f", so a driver in z allows {(new.z_limit / old.z_limit) ** 2:.3g} times the step"
            )
        if decay := _mild_decay(old):
            limits = (f"{scheme.growth.z_limit(decay):.3g}" for scheme in (old, new))
            gain += f". At h·f_y = {decay:.2g} it goes from {' to '.join(limits)}"
        was, now = _error_constant(old), _error_constant(new)
        whose = (
            "" if _reference_rule(old) == old.rule else f" (the paper's rule of order {old.order})"
        )
        return (
            f"{gain}. The Z rule's error constant goes from {was:.3g}{whose} to {now:.3g}, "
            f"a factor of {now / was:.3g}. The order stays {new.order}."
        )


def _mild_decay(scheme: Scheme) -> float:
    """Return a negative h·f_y that ordinary problems reach, well within the Y limit."""
    return -min(0.1, scheme.growth.y_limit / 5)


def _reference_rule(scheme: Scheme) -> ZRule:
    """Return the scheme's Z rule if it has an error constant at its order, else the paper's."""
    rule = scheme.rule
    has_one = rule.order(scheme.forward) == scheme.order and not rule.accumulates
    return rule if has_one else ZRule(z_weights(scheme.order))


def _error_constant(scheme: Scheme) -> float:
    return float(_reference_rule(scheme).error_constant(scheme.forward) or 0)


def _free_weights(family: Family, genes: Array) -> Array:
    """Convert the optimiser's variables to the free weights of Z rules.

    The first variables are Schur-Cohn reflection coefficients, so all roots lie inside the circle.
    """
    polynomial = np.ones((1, genes.shape[1]))
    for reflection in genes[: family.length]:
        longer = np.pad(polynomial, ((0, 1), (0, 0)))
        polynomial = longer + reflection * longer[::-1]
    z = -polynomial[1:] * _ROOT_RADIUS ** np.arange(1, family.length + 1)[:, None]
    return np.vstack([z, genes[family.length :]])


def _rounded(family: Family, free: Array, cost: Any, denominator: int) -> list[Fraction]:
    """Round the weights to multiples of 1/`denominator`, and improve them by local search."""
    point = np.round(free * denominator)
    moves = np.hstack([np.zeros((family.size, 1)), np.eye(family.size), -np.eye(family.size)])
    for _ in range(20):
        near = (point[:, None] + moves) / denominator
        radii = [np.abs(np.roots(np.append(1, -z))).max() for z in near[: family.length].T]
        best = int((cost(near) + 100 * np.maximum(np.array(radii) - _ROUNDED_RADIUS, 0)).argmin())
        point = point + moves[:, best]
        if not best:
            break
    return [Fraction(int(numerator), denominator) for numerator in point]


def _candidates(
    scheme: Scheme, most_loss: float, seed: int, progress: Progress | None
) -> Iterator[Scheme]:
    """Yield the scheme with the best rule found, rounded to ever larger denominators."""
    from scipy.optimize import differential_evolution

    family = Family(scheme, min(max(scheme.formula_steps, scheme.order), scheme.order + 2))
    reference_constant = _error_constant(scheme)

    def cost(free: Array) -> Array:
        """Return the log of the steps that stability needs, plus a penalty for lost accuracy."""
        loss = np.log(family.error_constants(free) / reference_constant + 1e-300)
        limits = family.z_limits(free, 0)
        excess = np.maximum(loss - np.log(most_loss), 0)
        steps = np.maximum(loss, 0) / scheme.order - 2 * np.log(limits)
        if decay := _mild_decay(scheme):
            # Without this term, the search finds Z limits that vanish for a slightly negative f_y.
            narrowing = np.log(family.z_limits(free, decay)) - np.log(limits)
            steps -= 2 * _WEIGHT_OF_DECAY * np.minimum(narrowing, 0)
        return np.asarray(steps + 10 * excess + (excess > 0))

    generations = min(_WORK // (family.length + scheme.formula_steps) ** 2, _MOST_GENERATIONS)
    done = iter(range(1, generations + 1))

    def report(*_: object, **__: object) -> None:
        if progress:
            progress(next(done), generations)

    found = differential_evolution(
        lambda genes: cost(_free_weights(family, genes)),
        [(-1, 1)] * family.size,
        maxiter=generations,
        popsize=max(_POPULATION // family.size, 5),
        strategy="randtobest1bin",
        recombination=0.95,
        tol=0,
        seed=seed,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=report,
    )
    free = _free_weights(family, found.x[:, None])[:, 0]
    for denominator in _DENOMINATORS:
        yield replace(scheme, z_rule=family.rule(_rounded(family, free, cost, denominator)))


def tune(
    scheme: Scheme, most_loss: float = MOST_LOSS, seed: int = 0, progress: Progress | None = None
) -> Tuned:
    """Search for a Z rule of the same order with a wider Z limit.

    The rule's error constant may grow by at most the factor `most_loss`.
    """
    if scheme.stages or scheme.mode != "PECE":
        form = "has stages or the gradient weight" if scheme.stages else f"is in mode {scheme.mode}"
        raise InputError(
            f"tune cannot tune {scheme.name}, which {form}. It searches the Z rule of multistep "
            "formulas in mode PECE. To try other weights, give them as [parameters] and run "
            "`pcbsde inspect` with --set."
        )
    if reason := why_it_cannot_converge(scheme):
        raise InputError(f"There is nothing to tune. {reason}")
    if scheme.order > _HIGHEST_ORDER:
        raise InputError(
            f"{scheme.name} has order {scheme.order}, "
            f"and no run could confirm a rule above {_HIGHEST_ORDER}. Tune a lower order."
        )
    if not 0 < most_loss < np.inf:
        raise InputError(
            f"the bound on the loss must be a positive factor, not {quoted(most_loss)}."
        )
    whole_number("seed", seed, 0, 2**32 - 1)
    allowed = most_loss * _error_constant(scheme)
    sound = [
        each
        for each in _candidates(scheme, most_loss, seed, progress)
        if each.zero_stable and each.order == scheme.order and _error_constant(each) <= allowed
    ]
    widest = max((each.z_limit or 0 for each in sound), default=0)
    is_gain = widest > _NEGLIGIBLE * (scheme.z_limit or 0)
    best = (
        next(each for each in sound if _NEGLIGIBLE * (each.z_limit or 0) >= widest)
        if is_gain
        else scheme
    )
    name = f"{scheme.name[:190]}-tuned" if is_gain else scheme.name
    return Tuned(scheme, replace(best, name=name, claimed_order=scheme.order))
