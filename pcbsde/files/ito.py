"""Z = σᵀ∇u and u_t + Lu for a stated solution u, by forward-mode automatic differentiation.

Each node of the formula has a value, a drift (∂_t + L) and a noise σᵀ∇, which Itô's formula
propagates. A vector in x stays one array. So the work grows only in proportion to the dimension,
where symbolic derivatives would explode.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError
from pcbsde.files.evaluation import FormulaField
from pcbsde.files.expression import OPERATIONS, REDUCTIONS, UNARY, Tree

_GAUSS = 2 / np.sqrt(np.pi)
# The first and second derivative, from the argument a and the value v.
DERIVATIVES: dict[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "negative": lambda a, v: (-1, None),
    "abs": lambda a, v: (np.where(a > 0, 1, -1), None),
    "exp": lambda a, v: (v, v),
    "expm1": lambda a, v: (v + 1, v + 1),
    "log": lambda a, v: (1 / a, -1 / a**2),
    "log1p": lambda a, v: (1 / (1 + a), -1 / (1 + a) ** 2),
    "log10": lambda a, v: (1 / (a * np.log(10)), -1 / (a**2 * np.log(10))),
    "sqrt": lambda a, v: (0.5 / v, -0.25 / (a * v)),
    "sin": lambda a, v: (np.cos(a), -v),
    "cos": lambda a, v: (-np.sin(a), -v),
    "tan": lambda a, v: (1 + v**2, 2 * v * (1 + v**2)),
    "sinh": lambda a, v: (np.cosh(a), v),
    "cosh": lambda a, v: (np.sinh(a), v),
    "tanh": lambda a, v: (1 - v**2, -2 * v * (1 - v**2)),
    "asin": lambda a, v: ((1 - a**2) ** -0.5, a * (1 - a**2) ** -1.5),
    "acos": lambda a, v: (-((1 - a**2) ** -0.5), -a * (1 - a**2) ** -1.5),
    "atan": lambda a, v: (1 / (1 + a**2), -2 * a / (1 + a**2) ** 2),
    "asinh": lambda a, v: ((a**2 + 1) ** -0.5, -a * (a**2 + 1) ** -1.5),
    "acosh": lambda a, v: ((a**2 - 1) ** -0.5, -a * (a**2 - 1) ** -1.5),
    "atanh": lambda a, v: (1 / (1 - a**2), 2 * a / (1 - a**2) ** 2),
    "erf": lambda a, v: (s := _GAUSS * np.exp(-(a**2)), -2 * a * s),
    "erfc": lambda a, v: (s := -_GAUSS * np.exp(-(a**2)), -2 * a * s),
    "normcdf": lambda a, v: (s := np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi), -a * s),
}


@dataclass(frozen=True, eq=False)
class _Source:
    """A noise σᵀ∇ of shape (n, d). None stands for σ's own rows, one for each component of x."""

    noise: Any


@dataclass(frozen=True)
class _Jet:
    """The value, drift and noise of one node.

    Its arrays are columns (n, 1) or vectors (n, d). The noise is a weighted sum of sources.
    """

    value: Any
    drift: Any = None
    noise: dict[_Source, Any] = field(default_factory=dict)


def _combine(value: Any, *terms: tuple[Any, _Jet], correction: Any = None) -> _Jet:
    """Apply the chain rule, given the derivative in each operand and Itô's correction."""
    drifts = [slope * jet.drift for slope, jet in terms if jet.drift is not None]
    drifts += [] if correction is None else [correction]
    noise: dict[_Source, Any] = {}
    for slope, jet in terms:
        for source, weight in jet.noise.items():
            noise[source] = noise[source] + slope * weight if source in noise else slope * weight
    return _Jet(value, reduce(np.add, drifts) if drifts else None, noise)


def _each(change: Callable[[Any], Any], jet: _Jet) -> _Jet:
    drift = None if jet.drift is None else change(jet.drift)
    return _Jet(change(jet.value), drift, {s: change(weight) for s, weight in jet.noise.items()})


def _add(a: _Jet, b: _Jet) -> _Jet:
    return _combine(a.value + b.value, (1, a), (1, b))


def _select(condition: Any, a: _Jet, b: _Jet) -> _Jet:
    """Choose `a` or `b` at each point. A product with 0 would keep a NaN of the other branch."""
    return _add(
        _each(lambda v: np.where(condition, v, 0), a), _each(lambda v: np.where(condition, 0, v), b)
    )


class _Walk:
    """One evaluation of a formula, at points x of shape (n, d).

    σ is a diagonal (n, d) or a matrix (n, d, d).
    """

    def __init__(self, t: float, x: Any, drift: Any, sigma: Any) -> None:
        self.shape, self.sigma = x.shape, sigma
        # In one dimension x is a scalar like any other.
        self.rows = _Source(sigma if x.shape[1] == 1 else None)
        self.known: dict[Tree, _Jet] = {
            "t": _Jet(np.float64(t), 1.0),
            "x": _Jet(x, drift, {self.rows: 1.0}),
        }

    def noise(self, jet: _Jet) -> Any:
        """σᵀ∇ of a scalar, or of the sum of a vector's components if its weights were summed."""
        total = np.zeros(self.shape)
        for source, weight in jet.noise.items():
            if source.noise is not None:
                total += weight * source.noise
            elif self.sigma.ndim == 2:
                total += weight * self.sigma
            else:
                total += (np.broadcast_to(weight, self.shape)[:, None] @ self.sigma)[:, 0]
        return total

    def _scalar(self, jet: _Jet) -> _Jet:
        """Merge the noise of a scalar into one source, which keeps later products few."""
        if not jet.noise:
            return jet
        noise = self.noise(jet)
        # A NaN must sit in the weight, where `_select` can drop it.
        is_finite = np.isfinite(noise).all(axis=1, keepdims=True)
        source, weight = _Source(np.where(is_finite, noise, 0)), np.where(is_finite, 1, np.nan)
        return _Jet(jet.value, jet.drift, {source: weight})

    def _tidy(self, jet: _Jet) -> _Jet:
        is_scalar = np.shape(jet.value) != self.shape
        return self._scalar(jet) if is_scalar and len(jet.noise) > 1 else jet

    def _bracket(self, a: _Jet, b: _Jet) -> Any:
        """Return the quadratic covariation of two nodes, or None if one has no noise."""
        if not (a.noise and b.noise):
            return None
        if len(a.noise) == len(b.noise) == 1:  # as all scalars have
            ((first, u),), ((second, v),) = a.noise.items(), b.noise.items()
            if first.noise is not None and second.noise is not None:
                return u * v * np.einsum("nk,nk->n", first.noise, second.noise)[:, None]
        (own_a, u, first), (own_b, v, second) = self._stacked(a), self._stacked(b)
        is_diagonal = self.sigma.ndim == 2
        variance = (
            self.sigma**2 if is_diagonal else np.einsum("nik,nik->ni", self.sigma, self.sigma)
        )

        def with_rows(weights: Any, noises: Any) -> Any:
            along = (
                noises * self.sigma[:, None] if is_diagonal else noises @ self.sigma.swapaxes(1, 2)
            )
            return np.einsum("nmi,nmi->ni", weights, along)

        shared = np.einsum("nmi,nmi->ni", u, first @ second.swapaxes(1, 2) @ v)
        mixed = own_a * with_rows(v, second) + own_b * with_rows(u, first)
        return own_a * own_b * variance + mixed + shared

    def _stacked(self, jet: _Jet) -> tuple[Any, Any, Any]:
        """Return the weight of σ's rows, and the other weights and noises as (n, sources, d)."""
        others = [(s, weight) for s, weight in jet.noise.items() if s is not self.rows]
        weights, noises = np.empty((2, self.shape[0], len(others), self.shape[1]))
        for k, (source, weight) in enumerate(others):
            weights[:, k], noises[:, k] = weight, source.noise
        return jet.noise.get(self.rows, 0.0), weights, noises

    def _function(self, a: _Jet, value: Any, first: Any, second: Any) -> _Jet:
        bends = second is not None and a.noise
        correction = second / 2 * self._bracket(a, a) if bends else None
        return _combine(value, (first, a), correction=correction)

    def _unary(self, name: str, a: _Jet) -> _Jet:
        value = OPERATIONS[name](a.value)
        if name not in DERIVATIVES:
            return _Jet(value)
        return self._function(a, value, *DERIVATIVES[name](a.value, value))

    def _product(self, a: _Jet, b: _Jet) -> _Jet:
        value = a.value * b.value
        return _combine(value, (b.value, a), (a.value, b), correction=self._bracket(a, b))

    def _power(self, a: _Jet, b: _Jet) -> _Jet:
        if b.drift is not None:
            return self._unary("exp", self._tidy(self._product(b, self._unary("log", a))))
        power, p = OPERATIONS["**"], b.value
        # With p = 0 or 1 a derivative is 0, also at a = 0, where the general form reads 0·∞.
        first = p * power(a.value, np.where(p == 0, 0, p - 1)[()])
        second = p * (p - 1) * power(a.value, np.where(p * (p - 1) == 0, 0, p - 2)[()])
        return self._function(a, power(a.value, p), first, second)

    def _sum(self, vector: _Jet) -> _Jet:
        total = _each(lambda v: np.broadcast_to(v, self.shape).sum(axis=1, keepdims=True), vector)
        if self.rows in vector.noise:
            total.noise[self.rows] = vector.noise[self.rows]
        return self._scalar(total)

    def _picked(self, vector: _Jet, k: Any) -> _Jet:
        """Return the component k of the vector, where k may differ from point to point."""
        return self._sum(_select(k[:, None] == np.arange(self.shape[1]), vector, _Jet(0.0)))

    def _product_of(self, vector: _Jet) -> _Jet:
        """Differentiate a product through logarithms, apart from the two factors nearest to 0.

        If a third factor is 0, the first and second derivatives all vanish.
        """
        ranks = np.argsort(np.abs(vector.value), axis=1)[:, :2]
        is_rest = (ranks[:, :, None] != np.arange(self.shape[1])).all(axis=1)
        rest = _select(is_rest & (vector.value != 0), vector, _Jet(1.0))
        logs = self._sum(self._function(rest, 0.0, *DERIVATIVES["log"](rest.value, None)))
        value = np.where(is_rest, vector.value, 1).prod(axis=1, keepdims=True)
        nearest = self._product(*(self._picked(vector, k) for k in ranks.T))
        return self._product(self._scalar(nearest), self._function(logs, value, value, value))

    def _reduce(self, name: str, vector: _Jet) -> _Jet:
        if name == "sum of":
            return self._sum(vector)
        if name == "prod of":
            return self._product_of(vector)
        return self._picked(vector, (np.argmax if name == "max of" else np.argmin)(vector.value, 1))

    def _apply(self, name: str, a: _Jet, *more: _Jet) -> _Jet:
        match name, more:
            case _, () if name in REDUCTIONS:
                return a if self.shape[1] == 1 else self._reduce(name, a)
            case _, () if name in UNARY or name == "negative":
                return self._unary(name, a)
            case "+", (b,):
                return _add(a, b)
            case "*", (b,):
                return self._product(a, b)
            case "/", (b,):
                inverse = 1 / b.value
                return self._product(a, self._function(b, inverse, -(inverse**2), 2 * inverse**3))
            case "**", (b,):
                return self._power(a, b)
            case "max" | "min", (b,):
                return _select((a.value > b.value) == (name == "max"), a, b)
            case "where", (b, c):
                return _select(a.value, b, c)
        return _Jet(OPERATIONS[name](a.value, *(b.value for b in more)))

    def __call__(self, tree: Tree) -> _Jet:
        if isinstance(tree, float):
            return _Jet(np.float64(tree))
        if tree not in self.known:
            if isinstance(tree, tuple):
                self.known[tree] = self._tidy(self._apply(tree[0], *map(self, tree[1:])))
            else:
                x, k = self.known["x"], np.full(1, int(tree[1:]) - 1)
                self.known[tree] = x if self.shape[1] == 1 else self._picked(x, k)
        return self.known[tree]


def _size_and_depth(tree: Tree) -> tuple[int, int]:
    if not isinstance(tree, tuple):
        return 1, 1
    sizes, depths = zip(*map(_size_and_depth, tree[1:]), strict=True)
    return 1 + sum(sizes), 1 + max(depths)


def _terms_in_vectors(tree: Tree) -> int:
    if not isinstance(tree, tuple):
        return 0
    if tree[0] in REDUCTIONS:
        return _size_and_depth(tree)[0]
    return sum(map(_terms_in_vectors, tree[1:]))


@dataclass(frozen=True, eq=False)
class StatedSolution:
    """A solution formula with its derivatives. In one dimension, x has the shape (n,)."""

    tree: Tree
    drift: FormulaField
    diffusion: FormulaField
    dimension: int

    def __post_init__(self) -> None:
        size, depth = _size_and_depth(self.tree)
        if size > limits.SOLUTION_TERMS or depth > limits.SOLUTION_DEPTH:
            raise InputError(
                f"it has {size} terms nested {depth} deep, and the limits for a solution "
                f"are {limits.SOLUTION_TERMS} and {limits.SOLUTION_DEPTH}. "
                "Simplify it, or leave it out."
            )
        if (terms := _terms_in_vectors(self.tree)) * self.dimension > limits.SOLUTION_VECTOR_TERMS:
            raise InputError(
                f"it has {terms} terms inside sum, prod, max and min, for each of "
                f"{self.dimension} components, and the limit is {limits.SOLUTION_VECTOR_TERMS:,} "
                "in all. Simplify it, or leave it out."
            )

    def all_parts(self, t: float, x: Any) -> tuple[Any, Any, Any]:
        """Return u, σᵀ∇u and u_t + Lu."""
        drift, sigma, shape = self.drift(t, x), self.diffusion(t, x), np.shape(x)
        if len(shape) < 2:
            x = np.reshape(x, (-1, 1))
            drift, sigma = (np.reshape(value, (-1, 1)) for value in (drift, sigma))
        walk, zero = _Walk(t, x, drift, sigma), np.zeros((len(x), 1))
        u = walk(self.tree)
        rate = zero if u.drift is None else zero + u.drift
        return (
            (zero + u.value).reshape(shape[:1]),
            walk.noise(u).reshape(shape),
            rate.reshape(shape[:1]),
        )

    def z(self, t: float, x: Any) -> Any:
        """Return σᵀ∇u."""
        return self.all_parts(t, x)[1]

    def rate(self, t: float, x: Any) -> Any:
        """Return u_t + Lu."""
        return self.all_parts(t, x)[2]


@dataclass(frozen=True, eq=False)
class ManufacturedDriver:
    """The driver, plus the source term that makes the stated solution exact."""

    driver: FormulaField
    solution: StatedSolution
    # A step asks several times at one t and x, so the latest source is kept.
    _latest: list[tuple[float, Any, Any]] = field(default_factory=list)

    @property
    def formulas(self) -> list[FormulaField]:
        """The formulas on which the driver depends, for the search in time."""
        return [self.driver, FormulaField([self.solution.tree], self.solution.dimension)]

    def __call__(self, t: float, x: Any, y: Any, z: Any) -> Any:
        found = [source for at, on, source in self._latest[:] if at == t and np.array_equal(on, x)]
        if not found:
            u, its_z, rate = self.solution.all_parts(t, x)
            found = [-(rate + self.driver(t, x, u, its_z))]
            self._latest[:] = [(t, np.copy(x), found[0])]
        return self.driver(t, x, y, z) + found[0]
