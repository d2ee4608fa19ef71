"""Formulas from users' files, parsed against a list of allowed forms and never executed.

A formula becomes a tree: a float, the name of a variable, or (operation, *operands).
"""

import ast
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError, out_of_scope, quoted, suggestion
from pcbsde.scheme import plain

Tree: TypeAlias = float | str | tuple[Any, ...]


def _special(name: str) -> Callable[[Any], Any]:
    def function(value: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(value)

    return function


def _power(base: Any, exponent: Any) -> Any:
    # NumPy has a fast path for squares, and is fifty times slower on cubes.
    return base * base * base if np.ndim(exponent) == 0 and exponent == 3 else base**exponent


def _indicator(comparison: Any) -> Callable[[Any, Any], Any]:
    return lambda left, right: np.where(np.isnan(left + right), np.nan, comparison(left, right))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    # NumPy takes NaN as true, which would turn an undefined condition into a wrong value.
    return np.where(np.isnan(condition), np.nan, np.where(condition, if_true, if_false))


def _connective(deciding: float) -> Callable[[Any, Any], Any]:
    """Return "and" for 0 or "or" for 1. That value of one operand decides, even beside NaN."""
    return lambda left, right: np.where(
        (left == deciding) | (right == deciding), deciding, left * right
    )


_ELEMENTARY = "exp log sqrt sin cos tan sinh cosh tanh abs sign expm1 log1p log10"
UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _ELEMENTARY.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    **{f"a{name}h": getattr(np, f"arc{name}h") for name in ("sin", "cos", "tan")},
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "normcdf": _special("ndtr"),
    "heaviside": lambda value: np.heaviside(value, 0.5),
}
OPERATIONS: dict[str, Callable[..., Any]] = UNARY | {
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    "negative": np.negative,
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    "max": np.maximum,
    "min": np.minimum,
    "where": _where,
    "and": _connective(0.0),
    "or": _connective(1.0),
}
# Over the components of one vector.
REDUCTIONS = {"sum of": "+", "prod of": "*", "max of": "max", "min of": "min"}
FUNCTIONS = [*UNARY, "max", "min", "sum", "prod", "where", "mean", "norm", "dot", "pow", "clip"]
CONSTANTS = {"pi": np.pi, "e": np.e}
_ALIASES = {"ln": "log", "power": "pow", "maximum": "max", "minimum": "min"} | {
    f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")
}
_BINARY = {ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_TYPED_SYMBOLS = str.maketrans(
    {
        "^": "**",
        "·": "*",
        "×": "*",
        "²": "**2",
        "³": "**3",
        "π": "pi",
        "≤": "<=",
        "≥": ">=",
        "⁺": "**+",
    }
)
_EXPECTATIONS = ("E", "EE", "Ex", "Ey", "Ez", "EX", "EY", "EZ", "expect", "expectation", "law")
_MEAN_FIELD = (
    f"an expectation is not allowed. {out_of_scope('mean-field')} "
    "If the expectation is known, write it as a formula in t."
)
_FORMS = "Use numbers, variables, + - * / ^, comparisons, and functions such as exp(x)."


def is_vector(tree: Tree) -> bool:
    """Whether the value has one component for each dimension."""
    if isinstance(tree, tuple):
        return tree[0] not in REDUCTIONS and any(map(is_vector, tree[1:]))
    return tree in ("x", "z")


def _reductions_deep(tree: Tree) -> int:
    if not isinstance(tree, tuple):
        return 0
    return (tree[0] in REDUCTIONS) + max(map(_reductions_deep, tree[1:]))


def constant(value: Any) -> float:
    if not abs(value) < 1e308:
        raise InputError("a constant in it is too large or not a number. Check powers and signs.")
    return float(value)


def _node(operation: str, *operands: Tree) -> Tree:
    """Constants are folded in floating point, where 9**9**9 overflows at once."""
    if all(isinstance(operand, float) for operand in operands):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[operation](*map(np.float64, operands)))  # type: ignore[arg-type]
    if operation == "**" and operands[1] == 2.0 and _is_norm(operands[0]):
        return operands[0][1]  # type: ignore[index]
    return (operation, *operands)


def _is_norm(tree: Tree) -> bool:
    """Its square is smooth at 0, which the chain rule through the root would not find."""
    match tree:
        case ("sqrt", ("sum of", ("*", first, second))):
            return bool(first == second)
    return False


def _truth(tree: Tree) -> Tree:
    is_comparison = isinstance(tree, tuple) and tree[0] in ("<", "<=")
    return tree if is_comparison else _node("<", 0.0, _node("abs", tree))


def _balanced(operation: str, operands: list[Tree]) -> Tree:
    if len(operands) <= 3:
        return reduce(lambda left, right: _node(operation, left, right), operands)
    half = len(operands) // 2
    return _node(
        operation, _balanced(operation, operands[:half]), _balanced(operation, operands[half:])
    )


class _Reader:
    def __init__(
        self, names: Collection[str], constants: Mapping[str, float], dimension: int
    ) -> None:
        self.names, self.dimension = names, float(dimension)
        self.constants = CONSTANTS | {"d": self.dimension} | dict(constants)

    def read(self, node: ast.expr, depth: int = 0) -> Tree:
        if depth > limits.FORMULA_DEPTH:
            raise RecursionError
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return constant(number)
            case ast.Name(id=name):
                return self._name(name.removeprefix("_"))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                operand = self.read(node.operand, depth + 1)
                return _node("negative", operand) if isinstance(sign, ast.USub) else operand
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(op=op) if type(op) in _BINARY:
                left, right = self.read(node.left, depth + 1), self.read(node.right, depth + 1)
                return _node(_BINARY[type(op)], left, right)
            case ast.BoolOp(op=op, values=values):
                truths = [_truth(self.read(value, depth + 1)) for value in values]
                return _balanced("and" if isinstance(op, ast.And) else "or", truths)
            case ast.UnaryOp(op=ast.Not()):
                return _node(
                    "+", 1.0, _node("negative", _truth(self.read(node.operand, depth + 1)))
                )
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                raise InputError("write and, or in place of &, |, as in x > 0 and x < 1.")
            case ast.Compare(ops=ops) if all(
                isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in ops
            ):
                return self._comparison(node, depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name[1:], [self.read(arg, depth + 1) for arg in node.args])
            case ast.Call(func=ast.Attribute()) | ast.Attribute():
                raise InputError(f"attributes such as np.exp are not allowed. {_FORMS}")
            case ast.Subscript(value=ast.Name(id=name)) if name[1:] in _EXPECTATIONS:
                raise InputError(_MEAN_FIELD)
            case ast.Subscript():
                raise InputError("subscripts are not allowed. Write components as x1, x2, ...")
        raise InputError(f"this form is not allowed. {_FORMS}")

    def _sum(self, node: ast.expr, depth: int) -> Tree:
        """A long sum is flat to its author, so it does not count as deep."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self.read(node.right, depth + 1)
            terms.append(_node("negative", term) if isinstance(node.op, ast.Sub) else term)
            node = node.left
        return _balanced("+", [self.read(node, depth + 1), *reversed(terms)])

    def _comparison(self, node: ast.Compare, depth: int) -> Tree:
        if len(node.ops) > 2:
            raise InputError("a comparison has at most three terms, as in 95 < x < 105.")
        terms = [self.read(term, depth + 1) for term in (node.left, *node.comparators)]
        if len(terms) == 3 and isinstance(terms[1], tuple) and depth > 10:
            raise RecursionError  # the middle term is used twice, which nesting would compound
        factors = []
        for op, pair in zip(node.ops, pairwise(terms), strict=True):
            ordered = pair if isinstance(op, ast.Lt | ast.LtE) else pair[::-1]
            factors.append(_node("<" if isinstance(op, ast.Lt | ast.Gt) else "<=", *ordered))
        return _balanced("*", factors)

    def _name(self, name: str) -> Tree:
        if name in self.names:
            return name
        if name in self.constants:
            return self.constants[name]
        # Parameters keep their case, since r and R are different rates; the fixed names need not.
        if name.lower() in self.names or name.lower() in CONSTANTS:
            return self._name(name.lower())
        if name in _EXPECTATIONS:
            raise InputError(f"{_MEAN_FIELD} A constant {name} goes under [parameters].")
        if re.fullmatch(r"[yY][0-9]+", name):
            raise InputError(
                f"the name {quoted(name)} is not known here. {out_of_scope('vector-valued')} "
                "Solve for each component alone, if they do not interact. "
                "Constants go under [parameters]."
            )
        if re.fullmatch(r"[yYzZ][0-9]*", name) and "x" in self.names and "y" not in self.names:
            raise InputError(
                f"the name {quoted(name)} is not known here, since only the driver may use y "
                f"and z. {out_of_scope('coupled')} The components of X are x1, x2, ..."
            )
        known = [*self.constants, *list(self.names)[:12]]
        raise InputError(
            f"the name {quoted(name)} is not known here. {suggestion(name, known)} "
            "Constants go under [parameters]."
        )

    def _call(self, typed: str, operands: list[Tree]) -> Tree:
        name = _ALIASES.get(typed.lower(), typed.lower())
        if typed in _EXPECTATIONS or (name == "mean" and operands == ["y"]):
            raise InputError(_MEAN_FIELD)
        if name not in FUNCTIONS:
            raise InputError(
                f"the function {quoted(typed)} is not allowed. {suggestion(name, FUNCTIONS)}"
            )
        match name, operands:
            case "mean", [vector] if is_vector(vector):
                return _node("/", self._call("sum", [vector]), self.dimension)
            case "norm", [vector] if is_vector(vector):
                return _node("sqrt", self._call("dot", [vector, vector]))
            case "dot", [first, second] if is_vector(first) and is_vector(second):
                return self._call("sum", [_node("*", first, second)])
            case "pow", [base, exponent]:
                return _node("**", base, exponent)
            case "clip", [value, low, high]:
                return _node("min", _node("max", value, low), high)
        if f"{name} of" in REDUCTIONS and len(operands) == 1 and is_vector(operands[0]):
            if _reductions_deep(operands[0]) > 1:
                raise InputError("sum, prod, max and min of vectors nest at most two deep.")
            return (f"{name} of", operands[0])
        if name in ("max", "min") and len(operands) > 1:
            return _balanced(name, operands)
        if (name in UNARY and len(operands) == 1) or (name == "where" and len(operands) == 3):
            return _node(name, *operands)
        usage = {
            "where": "three arguments, as in where(x > 0, x, 0)",
            "dot": "two vectors, as in dot(x, z)",
            "pow": "two arguments, as in pow(x, 2)",
            "clip": "three arguments, as in clip(x, 0, 1)",
            "max": "one vector, or two or more values",
            "min": "one vector, or two or more values",
        }.get(name, "one argument" if name in UNARY else f"one vector, as in {name}(x)")
        raise InputError(f"{name} takes {usage}.")


def _respelled(source: str, dimension: int) -> str | None:
    """Notation from papers and from Python, in the form that is read here."""
    spelled = source
    while found := re.search(r"\*\* ?(?:\{ ?([-+]) ?\}|([-+])(?! ?[\w.(]))", spelled):
        start, depth = found.start(), 0
        # Back to the start of the base: a name, a bracket, or a function with its bracket.
        while start and (
            depth or spelled[start - 1] == ")" or re.match(r"[\w.]", spelled[start - 1])
        ):
            start -= 1
            depth += {")": 1, "(": -1}.get(spelled[start], 0)
        base = spelled[start : found.start()]
        inner = base[1:-1] if base.startswith("(") else base
        part = inner if "+" in found[0] else f"-{base}"
        spelled = f"{spelled[:start]}max({part}, 0){spelled[found.end() :]}"
    spelled = re.sub(r"\|\|([^|]+)\|\|", r"norm(\1)", spelled)
    # Around a vector that nothing else reduces, single bars mean its length too.
    is_reduced = dimension == 1 or re.search(r"(?i)\b(sum|mean|prod)\(", spelled)

    def without_bars(found: re.Match[str]) -> str:
        is_length = not is_reduced and re.search(r"\b[xz]\b", found[1])
        return f"{'norm' if is_length else 'abs'}({found[1]})"

    spelled = re.sub(r"(?<![\w)] )(?<![\w)])\|([^|]+)\|", without_bars, spelled)
    if found := re.fullmatch(r"(.+?) if (.+?) else (.+)", spelled):
        is_whole = all(part.count("(") == part.count(")") for part in found.groups())
        spelled = found.expand(r"where(\2, \1, \3)") if is_whole else "where(condition, a, b)"
    return None if spelled == source else spelled.replace("**", "^")


def parse(
    text: str, names: Collection[str], constants: Mapping[str, float], dimension: int
) -> Tree:
    """The tree of a formula in the variables `names`."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"the formula is above the limit of {limits.FORMULA_LENGTH:,} characters.")
    source = " ".join(plain(text).translate(_TYPED_SYMBOLS).split())
    source = re.sub(r"(?<![\w.])([\d.]+)[dD]([-+]?\d)", r"\1e\2", source)
    if spelled := _respelled(source, dimension):
        raise InputError(f"{quoted(text)} is not read in this notation. Write {spelled[:300]}")

    def prefixed(word: re.Match[str]) -> str:
        """A prefix lets a parameter be called lambda, and makes other keywords mere names."""
        is_logic = word[0].lower() in ("and", "or", "not") and word[0] not in constants
        return word[0].lower() if is_logic else f"_{word[0]}"

    source = re.sub(r"(?<![\w.])[^\W\d]\w*", prefixed, source)
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            body = ast.parse(source, mode="eval").body
        return _Reader(names, constants, dimension).read(body)
    except InputError as error:
        raise InputError(f"in {quoted(text)}, {error}") from None
    except (RecursionError, MemoryError):
        raise InputError(
            f"the formula is nested more than {limits.FORMULA_DEPTH} deep. Simplify it."
        ) from None
    except (SyntaxError, ValueError):
        raise InputError(
            f"{quoted(text)} is not a formula. Check its brackets, "
            f"and write products as 2*x. {_FORMS}"
        ) from None
