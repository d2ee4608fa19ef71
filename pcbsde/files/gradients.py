"""The parts of a formula that depend on x, and their gradients by reverse-mode differentiation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pcbsde.files.evaluation import FormulaField, variables_of
from pcbsde.files.expression import OPERATIONS, REDUCTIONS, Tree, is_vector
from pcbsde.files.ito import DERIVATIVES, ManufacturedDriver
from pcbsde.numerics import Array

_INFIX = ("+", "*", "/", "**", "<", "<=", "and", "or")


def _slope(name: str, k: int, operands: list[Any], value: Any) -> Any:
    """Return the derivative of an operation with respect to its operand k."""
    own = operands[k]
    if name in DERIVATIVES:
        return DERIVATIVES[name](own, value)[0]
    match name:
        case "+" | "sum of":
            return 1.0
        case "*":
            return operands[1 - k]
        case "/":
            return -value / own if k else 1 / operands[1]
        case "**" if k:
            return value * np.log(operands[0])
        case "**":
            return operands[1] * OPERATIONS["**"](own, operands[1] - 1)
        case "prod of":
            return value / own
        case "max" | "min":
            # At a tie the first operand is taken.
            return (operands[0] == value) != bool(k)
        case "max of" | "min of":
            is_extreme = own == value
            return is_extreme / is_extreme.sum(axis=1, keepdims=True)
        case "where" if k:
            return (operands[0] != 0) == (k == 1)
    return 0.0


def value_and_gradient(formula: FormulaField, t: float, x: Array) -> tuple[Array, Array]:
    """Return the value and the gradient of a scalar formula, in two or more dimensions."""
    memory, calls, places = formula.trace(t, x)
    result = places[0]
    gradient, weights = np.zeros_like(x), {result: np.ones((len(x), 1))}
    for target, name, _, operands in reversed(calls):
        if target not in weights:
            continue
        weight, values = weights.pop(target), [memory[k] for k in operands]
        if name == "x":
            gradient += weight
        elif name[0] == "x":
            gradient[:, int(name[1:]) - 1] += weight[:, 0]
        else:
            for k, operand in enumerate(operands):
                # A value without an axis of points does not depend on x.
                if np.ndim(values[k]):
                    part = weight * _slope(name, k, values, memory[target])
                    if not weight.all():
                        # The branch that is not taken may be undefined.
                        part = np.where(weight == 0, 0, part)
                    if values[k].shape[1] == 1 and np.shape(memory[target])[1] > 1:
                        part = np.broadcast_to(part, x.shape).sum(axis=1, keepdims=True)
                    weights[operand] = weights[operand] + part if operand in weights else part
    return memory[result][:, 0], gradient


def _at_time(tree: Tree, t: float) -> Tree:
    if isinstance(tree, tuple):
        return (tree[0], *(_at_time(operand, t) for operand in tree[1:]))
    return t if tree == "t" else tree


def formula_tree(function: object) -> Tree | None:
    """Return the tree of a problem's terminal function, solution or driver, if it has one.

    Of a manufactured driver only the part that the user wrote is returned. The rest comes from the
    stated solution, which must not help to compute that same solution.
    """
    if isinstance(function, partial):
        tree = formula_tree(function.func)
        return None if tree is None else _at_time(tree, *function.args)
    if isinstance(function, ManufacturedDriver):
        function = function.driver
    return function.tree if isinstance(function, FormulaField) else None


def scalar_parts(tree: Tree, dimension: int, parent: str = "") -> Iterator[Tree]:
    """Yield the scalar parts of a formula that depend on x but not on y or z, the outermost first.

    A part of a longer sum is left out, unless it is a whole term.
    """
    if isinstance(tree, tuple):
        letters = {name[0] for name in variables_of(tree)}
        is_scalar = dimension == 1 or not is_vector(tree)
        if is_scalar and letters - {"t"} == {"x"} and not parent == tree[0] == "+":
            yield tree
        for operand in tree[1:]:
            yield from scalar_parts(operand, dimension, tree[0])


def formula_text(tree: Tree, is_operand: bool = False) -> str:
    """Return a formula that the parser reads as this tree, with numbers to six digits."""
    if not isinstance(tree, tuple):
        text = tree if isinstance(tree, str) else f"{tree:g}"
        return f"({text})" if is_operand and text[0] == "-" else text
    name, *operands = tree
    if name == "negative":
        text = f"-{formula_text(operands[0], True)}"
    elif name in _INFIX:
        symbol = {"*": "*", "/": "/", "**": "^"}.get(name, f" {name} ")
        parts = (formula_text(each, name != "+" or _is_logical(each)) for each in operands)
        text = symbol.join(parts).replace("+ -", "- ")
    else:
        function = name.removesuffix(" of") if name in REDUCTIONS else name
        return f"{function}({', '.join(map(formula_text, operands))})"
    return f"({text})" if is_operand else text


def _is_logical(tree: Tree) -> bool:
    return isinstance(tree, tuple) and tree[0] in ("<", "<=", "and", "or")
