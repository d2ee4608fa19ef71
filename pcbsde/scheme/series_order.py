"""The order of any scheme with stages, from the power series of its local error.

One step is taken from exact later levels, on a problem with random Taylor coefficients. Let the
errors of Y and Z begin at the powers h^a and h^b. The errors of Y add up over the steps, so the
order is min(a − 1, b). If the recurrence of Z has the root 1, its errors add up too, and the order
is min(a − 1, b − 1).

The arithmetic is modulo a prime near 10⁸. An error term that is not zero is therefore overlooked
with a probability near 10⁻⁸. Rounded weights meet the order conditions only approximately, so they
are also tested in floating point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError
from pcbsde.scheme.power_series import PRIMES, RandomProblem, Ring, Series
from pcbsde.scheme.tableau import Tableau
from pcbsde.scheme.z_rule import Forward

# The series are first cut off where they can show this order, since most schemes have a low one.
_FIRST_TRIED = 5
# In floating point, an error term counts as zero if relative changes of this size in the weights
# could cause it. Its sensitivity is measured with changes of the second size.
TOLERANCE, _PERTURBATION = 1e-10, 1e-7


@dataclass(frozen=True)
class LocalError:
    """The powers of h at which the errors of Y and Z begin after one step, and the orders.

    A power is None if the series show no error. The order is then at least the one given.
    `is_exact` is False if the lower powers vanish only to within the rounding of the weights.
    """

    y_power: int | None
    z_power: int | None
    y_order: int
    z_order: int
    is_exact: bool

    @property
    def order(self) -> int:
        return min(self.y_order, self.z_order)


@cache
def _problem(degree: int, prime: int | None, forward: Forward) -> RandomProblem:
    return RandomProblem(Ring(degree, prime), is_constant=forward == "constant")


def _step(
    tableau: Tableau,
    problem: RandomProblem,
    start: int,
    stored_f: dict[int, Series],
    number: Callable[[Fraction], Any],
    has_z: bool,
) -> tuple[Series, Series, Series]:
    """Return the errors of Y and Z after the step to the time start·h, and the f that is kept."""
    ring, dot = problem.ring, problem.ring.dot
    times = [start + lag for lag in tableau.lags]
    # Each source's Y, Z and h·f are carried to t = 0, where all of them can be added.
    carried: list[Series] = []

    def carry(tau: Fraction, y: Series, z: Series, f: Series) -> None:
        values = np.column_stack([y, z, dot(problem.times_h, f)])
        carried.append(dot(ring.at(tau, problem.backward), values))

    for tau in times[: tableau.steps]:
        y, z, f = problem.exact(tau)
        carry(tau, y, z, stored_f.get(int(tau), f))
    for k, stage in enumerate(tableau.stages):
        tau, sums = start + stage.lag, np.zeros((3, len(y)), y.dtype)
        for column, values in enumerate(carried):
            alpha, gamma, z_alpha, z_gamma, z_past = (
                number(matrix[k, column]) for matrix in tableau.matrices.values()
            )
            of_y, of_z, of_f = values.T
            before_weight = ring.reduced(z_alpha * of_y + z_gamma * of_f)
            if tableau.weight == "increment" and (z_alpha or z_gamma):
                noise = problem.noise(times[column]) - problem.noise(tau)
                before_weight = ring.number(1 / (times[column] - tau)) * dot(noise, before_weight)
            terms = np.array([alpha * of_y + gamma * of_f, before_weight, z_past * of_z])
            sums = ring.reduced(sums + terms)
        known, weighted, z = dot(ring.at(tau, problem.forward), sums.T).T
        if tableau.weight == "gradient":
            weighted = dot(ring.at(tau, problem.gradient), weighted)
        y, z, gamma0 = known, ring.reduced(z + weighted), number(stage.gamma0)
        # Each pass of an implicit stage gains one power of h.
        for _ in range(ring.degree // 2 + 1 if gamma0 else 1):
            f = problem.driver(tau, y, z if has_z else None)
            y = ring.reduced(known + gamma0 * dot(problem.times_h, f))
        carry(tau, y, z, f)
        if k == tableau.kept:
            kept_f = f
    exact_y, exact_z, _ = problem.exact(Fraction(start))
    return ring.reduced(y - exact_y), ring.reduced(z - exact_z), kept_f


def _error_terms(
    tableau: Tableau, problem: RandomProblem, number: Callable[[Fraction], Any], has_z: bool
) -> Series:
    """Return the coefficients of h⁰, h¹, ... at x = 0, in a row for Y and a row for Z."""
    stored_f: dict[int, Series] = {}
    # A stored f that is not the driver at its level has an error of its own. So the earlier steps
    # that store it are taken first.
    for start in range(tableau.steps if tableau.keeps_another_f else 0, -1, -1):
        y, z, stored_f[start] = _step(tableau, problem, start, stored_f, number, has_z)
    return np.asarray(np.array([y, z])[:, problem.ring.powers[1] == 0])


def _prime_for(tableau: Tableau) -> int:
    """Return a prime that divides no denominator and no time span."""
    numbers = [*np.ravel(list(tableau.matrices.values())), *(s.gamma0 for s in tableau.stages)]
    spans = [first - second for first in tableau.lags for second in tableau.lags if first > second]
    divisors = {each.denominator for each in (*numbers, *spans)} | {s.numerator for s in spans}
    for prime in PRIMES:
        if all(divisor % prime for divisor in divisors):
            return prime
    raise InputError("the weights have denominators that cannot be analysed. Use simpler ones.")


def _rounded_terms(tableau: Tableau, problem: RandomProblem, has_z: bool) -> Series:
    """Return whether each error term is larger than rounding the weights can explain."""
    terms, number = _error_terms(tableau, problem, problem.ring.number, has_z), problem.ring.number
    rng = np.random.default_rng(0)

    def perturbed(weight: Fraction) -> Any:
        return number(weight) * (1 + _PERTURBATION * rng.standard_normal())

    changes = [np.abs(_error_terms(tableau, problem, perturbed, has_z) - terms) for _ in range(2)]
    return np.asarray(np.abs(terms) > TOLERANCE / _PERTURBATION * np.maximum(*changes))


def _up_to(tableau: Tableau, forward: Forward, has_z: bool, highest: int) -> LocalError:
    """Return the local error, from series that can show any order below `highest`."""
    degree, prime = 2 * highest + 1, _prime_for(tableau)
    problem = _problem(degree, prime, forward)
    exact = _error_terms(tableau, problem, problem.ring.number, has_z) != 0
    is_error = exact
    if tableau.has_rounded_weights:
        is_error = exact & _rounded_terms(tableau, _problem(degree, None, forward), has_z)
    a, b = (next((int(k) for k in np.flatnonzero(row)), None) for row in is_error)
    y_order = highest if a is None else max(a - 1, 0)
    z_order = highest if b is None else max(b - (sum(tableau.recurrence.z) == 1), 0)
    is_exact = not (exact[0, :a].any() or exact[1, :b].any())
    return LocalError(a, b, y_order, z_order, is_exact)


@lru_cache(maxsize=256)
def local_error(tableau: Tableau, forward: Forward, *, has_z: bool = True) -> LocalError:
    """Return the local error for "any" or "constant" b and σ, and a driver with or without z."""
    found = _up_to(tableau, forward, has_z, _FIRST_TRIED)
    if found.y_power is None and (
        found.z_power is None or found.z_order == _FIRST_TRIED or not has_z
    ):
        return _up_to(tableau, forward, has_z, limits.STAGE_ORDER)
    return found
