"""Forward selection of a Monte Carlo basis, by leave-one-out cross-validation on a pilot run.

The regressions of a few steps of the pilot run are repeated with more and more basis functions. A
group of functions is added if it lowers the logarithm of the prediction error by more than its
price. The price stands for the time that the functions will cost in every batch.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pcbsde.montecarlo import (
    POWERS,
    Feature,
    FeatureBasis,
    Term,
    Transition,
    functions_of,
    standardised,
)
from pcbsde.numerics import Array
from pcbsde.problem import Equation

# A feature offers this many functions at a time, up to the second number.
_GROUP, _MOST_OF_A_FEATURE = 6, 20
# Products are tried among this many features, and up to this total degree.
_PAIRED_FEATURES, _PRODUCT_DEGREE = 4, 8
# These are the prices of a function, of a linear feature, and of a feature with a gradient in
# closed form. With more paths than the last number, all prices fall in proportion.
_FUNCTION, _LINEAR, _NONLINEAR, _PRICED_PATHS = 0.001, 0.002, 0.02, 5_000
# A feature is left out if its gradient misses this fraction of the variance of its change in a
# step, since Z would miss it too. That happens at a jump.
_ROUGH = 0.25
_DIFFERENCE = 1e-4
# In one sweep, groups are added while they gain at least this fraction of the best gain.
_SWEEP = 0.25


class _Trial(NamedTuple):
    """Some terms, their gain less their price, and their values made orthogonal to the basis."""

    profit: float
    terms: list[Term]
    rows: Array


def _values_and_changes(feature: Feature, equation: Equation, each: Transition) -> Array:
    """Return a feature and its derivative along the step. Both are NaN if it is too rough."""
    t, x = each.level.t, each.x
    value = feature(equation, t, x)
    change = (feature(equation, t, x + _DIFFERENCE * each.step) - value) / _DIFFERENCE
    is_finite = np.isfinite(value + change)
    mean = value[is_finite].mean() if is_finite.any() else 0.0
    return np.array([np.where(is_finite, value, mean), np.where(is_finite, change, 0)])


def _is_rough(feature: Feature, equation: Equation, each: Transition, change: Array) -> bool:
    ahead, behind = (feature(equation, each.level.t, each.x + s * each.step) for s in (1, -1))
    central = (ahead - behind) / 2
    known = np.isfinite(central)
    return not (central - change)[known].var() <= _ROUGH * central[known].var()


class Pool:
    """The candidate features on some steps of a pilot run.

    The first `required` features are in every basis. Of the others, those that are constant, too
    rough or an affine function of an earlier one are dropped. `xi` and `changes` have the shape
    (features, steps, paths), and hold ξ and its derivative along σ·ΔW.
    """

    def __init__(
        self,
        features: Sequence[Feature],
        required: int,
        equation: Equation,
        transitions: Sequence[Transition],
    ) -> None:
        found = np.empty((2, len(features), len(transitions), len(transitions[0].x)))
        linear = [k for k, feature in enumerate(features) if feature.direction is not None]
        directions = np.reshape([features[k].direction for k in linear], (-1, equation.dimension))
        is_usable = np.ones(len(features), dtype=bool)
        for j, each in enumerate(transitions):
            found[0, linear, j], found[1, linear, j] = (
                directions @ each.x.T,
                directions @ each.step.T,
            )
            for k in sorted(set(range(len(features))) - set(linear)):
                found[:, k, j] = _values_and_changes(features[k], equation, each)
                if j == 0:
                    is_usable[k] = not _is_rough(features[k], equation, each, found[1, k, j])
        xi, slopes = standardised(*found)
        changes = found[1] * slopes
        some = np.nan_to_num(xi + changes)[..., :256].reshape(len(features), -1)
        some /= np.linalg.norm(some, axis=1, keepdims=True)
        # A linear feature is cheaper than an equal formula, and that is cheaper than differences.
        rank = np.array([_price(each, equation.dimension) for each in features])
        rank = rank + 1e-9 * np.arange(len(rank))
        has_twin = ((np.abs(some @ some.T) > 1 - 1e-9) & (rank[:, None] > rank)).any(axis=1)
        is_usable &= np.isfinite(some).all(axis=1) & ~has_twin
        is_usable[:required] = True
        self.features = [each for each, kept in zip(features, is_usable, strict=True) if kept]
        self.xi, self.changes = np.nan_to_num(xi[is_usable]), np.nan_to_num(changes[is_usable])
        self.required, self.dimension = required, equation.dimension

    def rows(self, terms: Sequence[Term]) -> Array:
        """Return φ + ∇φ·σΔW for each term, with the shape (steps, terms, paths)."""
        counts: dict[int, int] = {}
        for k, j in sorted({factor for term in terms for factor in term}):
            counts[k] = j + 1
        values, moves = {}, {}
        for k, count in counts.items():
            values[k], moves[k] = np.empty((2, count, *self.xi[k].shape))
            functions_of(self.xi[k], values[k], moves[k])
            moves[k] *= self.changes[k]
        rows = np.empty((self.xi.shape[1], len(terms), self.xi.shape[2]))
        for place, ((k, j), *other) in enumerate(terms):
            row = values[k][j] + moves[k][j]
            for second, i in other:
                row = row * values[second][i] + values[k][j] * moves[second][i]
            rows[:, place] = row
        return rows


def _price(feature: Feature, dimension: int) -> float:
    if feature.direction is not None:
        return _LINEAR
    return _NONLINEAR * (1 + feature.needs_differences * dimension / 10)


def _functions(feature: int) -> list[Term]:
    return [((feature, j),) for j in range(_MOST_OF_A_FEATURE)]


def _products(first: int, second: int) -> Iterator[Term]:
    """Yield the products of two features by rising degree, each after its factors."""
    yield from [((first, 0),), ((second, 0),), ((first, 0), (second, 0))]
    for total in range(2, _PRODUCT_DEGREE + 1):
        for degree in range(1, total):
            yield (first, POWERS + degree - 1), (second, POWERS + total - degree - 1)


class _Selection:
    """The state of one forward selection: an orthonormal basis, the residuals and the leverages."""

    def __init__(self, pool: Pool, responses: Array, most: int, discount: float) -> None:
        self.pool, self.most, paths = pool, most, responses.shape[1]
        self.discount = discount * min(_PRICED_PATHS / paths, 1)
        self.terms: dict[Term, None] = {}
        self.gains: dict[int, float] = {}
        self.orthonormal = np.full((len(responses), 1, paths), paths**-0.5)
        self.residuals = (responses - responses.mean(axis=1, keepdims=True))[:, None]
        self.leverages = self.orthonormal**2
        # An error below this is round-off, or that of the differences.
        self.floor = 1e-10 * float((self.residuals**2).mean()) + 1e-300

    def _log_error(self, residuals: Array, leverages: Array) -> Array:
        left_out = residuals / np.maximum(1 - leverages, 1e-6)
        squares = np.einsum("skn,skn->sk", left_out, left_out) / residuals.shape[2]
        return np.asarray(np.log(squares + self.floor).mean(axis=0))

    def _orthonormalised(self, terms: list[Term]) -> Array:
        """Apply the Gram-Schmidt process. A row that depends on those before it becomes 0."""
        rows, known = self.pool.rows(terms), self.orthonormal
        ridge = 1e-11 * np.einsum("skn,skn->sk", rows, rows) + 1e-300
        rows -= rows @ known.swapaxes(1, 2) @ known
        gram = rows @ rows.swapaxes(1, 2) + ridge[:, :, None] * np.eye(len(terms))
        return np.asarray(np.linalg.inv(np.linalg.cholesky(gram)) @ rows)

    def trial(self, group: Sequence[Term], *, is_required: bool = False) -> _Trial | None:
        """Return the most profitable beginning of the group's terms that are not in the basis."""
        terms = [term for term in group if term not in self.terms]
        if not is_required:
            terms = terms[: max(min(_GROUP, self.most - 1 - len(self.terms)), 0)]
        if not terms:
            return None
        rows = self._orthonormalised(terms)
        parts = (rows @ self.residuals.swapaxes(1, 2)) * rows
        # This product forms the cumulative sums, and is quicker than np.cumsum along that axis.
        summing = np.tri(len(terms))
        errors = self._log_error(
            self.residuals - summing @ parts, self.leverages + summing @ rows**2
        )
        price = _FUNCTION * np.arange(1, len(terms) + 1)
        if (k := terms[0][0][0]) not in self.gains:
            price += _price(self.pool.features[k], self.pool.dimension)
        profits = self._log_error(self.residuals, self.leverages) - errors - self.discount * price
        count = len(terms) if is_required else int(np.nan_to_num(profits, nan=-1).argmax()) + 1
        return _Trial(float(profits[count - 1]), terms[:count], rows[:, :count])

    def add(self, trial: _Trial) -> None:
        rows, k = trial.rows, trial.terms[0][0][0]
        self.residuals = self.residuals - self.residuals @ rows.swapaxes(1, 2) @ rows
        self.leverages = self.leverages + (rows**2).sum(axis=1, keepdims=True)
        self.orthonormal = np.concatenate([self.orthonormal, rows], axis=1)
        self.terms |= dict.fromkeys(trial.terms)
        self.gains[k] = self.gains.get(k, 0) + trial.profit

    def _promising(self) -> list[int]:
        """Return the nonlinear features, and the linear ones that correlate with the residuals."""
        pool, residuals = self.pool, self.residuals[:, 0]
        bounded = np.tanh((pool.xi + pool.changes).astype(np.float32))
        unit = residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300)
        power, explained = bounded.copy(), np.zeros(len(bounded))
        for _ in range(4):
            products = np.einsum("ksn,sn->ks", power, unit.astype(np.float32))
            explained += (products**2 / (power.var(axis=2) + 1e-30)).mean(axis=1) / len(unit[0])
            power *= bounded
        # By chance alone, each power explains about 1/paths of the variance.
        is_seen = explained > 8 / len(unit[0]) + self.discount * (_LINEAR + _FUNCTION)
        return [k for k, each in enumerate(pool.features) if is_seen[k] or each.direction is None]

    def sweep(self) -> bool:
        """Add the groups that pay best, and return whether there was one."""
        leading = sorted(self.gains, key=self.gains.__getitem__, reverse=True)[:_PAIRED_FEATURES]
        groups = [_functions(k) for k in sorted({*leading, *self._promising()})]
        groups += [list(_products(*pair)) for pair in combinations(sorted(leading), 2)]
        profits = [found.profit if (found := self.trial(each)) else 0.0 for each in groups]
        least = _SWEEP * max([0.0, *profits])
        before = len(self.terms)
        for k in np.argsort(profits)[::-1]:
            if profits[k] > least and (found := self.trial(groups[k])) and found.profit > least:
                self.add(found)
        return len(self.terms) > before

    def basis(self) -> FeatureBasis:
        counts: dict[int, int] = {}
        for k, j in (factor for term in self.terms for factor in term):
            counts[k] = max(counts.get(k, 0), j + 1)
        place = {k: new for new, k in enumerate(counts)}
        return FeatureBasis(
            tuple(self.pool.features[k] for k in counts),
            tuple(counts.values()),
            tuple(tuple((place[k], j) for k, j in term) for term in self.terms if len(term) > 1),
        )


def select_basis(
    pool: Pool, transitions: Sequence[Transition], most: int, discount: float
) -> FeatureBasis:
    """Return about `most` functions or fewer that predict these steps best, for their price.

    All prices are multiplied by `discount`.
    """
    selection = _Selection(pool, np.array([each.response for each in transitions]), most, discount)
    for k in range(pool.required):
        if found := selection.trial([((k, 0),)], is_required=True):
            selection.add(found)
    while selection.sweep():
        pass
    return selection.basis()
