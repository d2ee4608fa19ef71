"""Z = σᵀ∇u and u_t + Lu of a stated solution, by SymPy.

Trees are turned into SymPy objects node by node and back, so no text reaches SymPy's parser and
no generated code is run.
"""

import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import sympy

from pcbsde.errors import InputError
from pcbsde.files.expression import REDUCTIONS, UNARY, Tree, balanced, component, constant

# SymPy's time grows with the cube of a formula's size or depth.
_MOST_NODES, _DEEPEST = 500, 20


class Select(sympy.Function):  # type: ignore[misc]
    """Select(s, a, b) is a where s > 0 and b elsewhere: Piecewise without its costly logic."""

    def _eval_derivative(self, symbol: Any) -> Any:
        test, above, below = self.args
        return Select(test, above.diff(symbol), below.diff(symbol))


_BUILD: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in UNARY if hasattr(sympy, name)},
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
    "expm1": lambda a: sympy.exp(a) - 1,
    "log1p": lambda a: sympy.log(1 + a),
    "log10": lambda a: sympy.log(a) / sympy.log(10),
    "normcdf": lambda a: sympy.erfc(-a / sympy.sqrt(2)) / 2,
    "abs": lambda a: Select(a, a, -a),
    "sign": lambda a: Select(a, 1, -1),
    "heaviside": lambda a: Select(a, 1, 0),
    "<": lambda a, b: Select(b - a, 1, 0),
    "<=": lambda a, b: Select(a - b, 0, 1),
    "max": lambda a, b: Select(a - b, a, b),
    "min": lambda a, b: Select(a - b, b, a),
    "where": lambda test, a, b: Select(test**2, a, b),
}


def _size_and_depth(tree: Tree) -> tuple[int, int]:
    if not isinstance(tree, tuple):
        return 1, 1
    sizes, depths = zip(*map(_size_and_depth, tree[1:]), strict=True)
    return 1 + sum(sizes), 1 + max(depths)


def _to_sympy(tree: Tree, dimension: int) -> Any:
    @cache
    def convert(tree: Tree) -> Any:
        if isinstance(tree, str):
            return sympy.Symbol(tree)
        if not isinstance(tree, tuple):
            is_small_integer = tree == round(tree) and abs(tree) <= 16
            return sympy.Integer(round(tree)) if is_small_integer else sympy.Float(tree)
        if tree[0] in REDUCTIONS:
            parts = (convert(component(tree[1], k)) for k in range(1, dimension + 1))
            return reduce(_BUILD[REDUCTIONS[tree[0]]], parts)
        built = _BUILD[tree[0]](*map(convert, tree[1:]))
        # Terms can cancel to a number, and a power of exact numbers can take for ever.
        return convert(_number(built)) if built.is_number and not built.has(Select) else built

    return convert(component(tree, 1))


def _number(expression: Any) -> float:
    try:
        return constant(float(expression))
    except (TypeError, OverflowError):
        raise InputError("part of it reduces to an infinite or complex number. Check it.") from None


def _tree_maker() -> Callable[[Any], Tree]:
    @cache
    def convert(expression: Any) -> Tree:
        if expression.is_Symbol:
            return str(expression.name)
        if expression.is_number and not expression.has(Select):
            return _number(expression)
        operands = [convert(argument) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            return balanced("+" if expression.is_Add else "*", operands)
        if isinstance(expression, Select):
            return ("where", ("<", 0.0, operands[0]), *operands[1:])
        name = "**" if expression.is_Pow else type(expression).__name__.lower()
        if name != "**" and name not in UNARY:
            raise InputError(f"it simplifies to the function {name}. Write it another way.")
        return (name, *operands)

    return convert


def derivatives(
    solution: Tree, drift: list[Tree], sigma: list[list[Tree]]
) -> tuple[list[Tree], Tree]:
    """The components of σᵀ∇u, and u_t + Lu."""
    size, depth = _size_and_depth(solution)
    if size > _MOST_NODES or depth > _DEEPEST:
        raise InputError(
            f"it has {size} terms nested {depth} deep, and the limits for a solution are "
            f"{_MOST_NODES} and {_DEEPEST}. Simplify it, or leave it out."
        )

    def inner(left: list[Tree], right: list[Tree]) -> Tree:
        terms: list[Tree] = [("*", a, b) for a, b in zip(left, right, strict=True) if a and b]
        return balanced("+", terms) if terms else 0.0

    d, as_tree = len(drift), _tree_maker()
    u, x = _to_sympy(solution, d), [sympy.Symbol(f"x{k + 1}") for k in range(d)]
    first = [u.diff(symbol) for symbol in x]
    gradient = [as_tree(derivative) for derivative in first]
    terms = [as_tree(u.diff(sympy.Symbol("t"))), inner(drift, gradient)]
    noises = [{k for k, entry in enumerate(row) if entry} for row in sigma]
    for i in range(d):
        for j in (j for j in range(i + 1) if noises[i] & noises[j]):
            weight = ("*", 0.5 if i == j else 1.0, inner(sigma[i], sigma[j]))
            terms.append(("*", weight, as_tree(first[i].diff(x[j]))))
    return [inner([row[k] for row in sigma], gradient) for k in range(d)], balanced("+", terms)
