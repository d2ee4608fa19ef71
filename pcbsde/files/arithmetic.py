"""Exact arithmetic in the coefficients of a scheme file, such as "(1 - theta)/theta"."""

import ast
import operator
import re
from collections.abc import Collection, Mapping
from fractions import Fraction
from math import isqrt

from pcbsde import limits
from pcbsde.errors import InputError, quoted, suggestion
from pcbsde.scheme import Rounded, Typed, plain, read_coefficient

_NAME = re.compile(r"[^\W\d]\w{0,29}")
_OPERAND = re.compile(r"[^\W\d]\w*|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_HIGHEST_POWER = 64
# A square root is computed to the first number of decimals, and a result keeps the second number.
_ROOT_DIGITS, _KEPT_DIGITS = 60, 30


class _NotArithmetic(Exception):
    """The text is no expression of numbers, names, + − * / ^ and sqrt."""


def check_overrides(overrides: Collection[str], defined: Collection[str]) -> None:
    """Refuse a value for a parameter that is not defined."""
    for name in overrides:
        if name not in defined:
            advice = "Only a file with a [parameters] table has any."
            raise InputError(
                f"there is no parameter {quoted(name)} to set. "
                f"{suggestion(str(name), defined) if defined else advice}"
            )


class Arithmetic:
    """Reads the coefficients of one file, with that file's parameters.

    `overrides` replace the values of the parameters. Those that the file lacks are ignored.
    """

    def __init__(
        self, parameters: object, overrides: Mapping[str, object], reserved: Collection[str]
    ) -> None:
        if not isinstance(parameters, dict):
            raise InputError("parameters must be a table. Start it with the line [parameters].")
        self.values: dict[str, Typed] = {}
        self._used: set[str] = set()
        # The relative rounding error of the least precise operand of the current expression.
        self._rounding = Fraction(0)
        for typed, value in parameters.items():
            name = typed.strip()
            if name.lower() in reserved:
                raise InputError(f"{name} stands under [parameters]. Move it above that line.")
            if not _NAME.fullmatch(name) or name == "sqrt":
                raise InputError(
                    f"parameters: {quoted(name)} is not a valid name. "
                    "Use up to 30 letters and digits, beginning with a letter."
                )
            key = f"the value set for {name}" if name in overrides else f"parameters.{name}"
            self.values[name] = self.read(key, overrides.get(name, value))

    @property
    def unused(self) -> list[str]:
        """The parameters that nothing has read."""
        return [name for name in self.values if name not in self._used]

    def read(self, key: str, value: object) -> Typed:
        """Read a number, or an expression in numbers and parameters."""
        value = str(value) if isinstance(value, Fraction) else value
        try:
            return read_coefficient(key, value)
        except InputError as error:
            if not isinstance(value, str) or len(value) > limits.COEFFICIENT_DIGITS:
                raise
            self._rounding = Fraction(0)
            try:
                result = self._evaluate(key, value)
            except _NotArithmetic:
                advice = " In an expression, write every product with *." * bool(self.values)
                raise InputError(f"{error}{advice}") from None
            except ZeroDivisionError:
                if not self.values:
                    raise error from None
                values = ", ".join(f"{name} = {v.text}" for name, v in self.values.items())
                raise InputError(
                    f"{key}: {quoted(value)} divides by 0 with {values}. Choose other values."
                ) from None
        if abs(result) > limits.COEFFICIENT_SIZE:
            raise InputError(f"{key}: {quoted(value)} is above the limit of 1e12. Check it.")
        if not self._rounding or result.denominator < 10**9:
            return Typed(str(result), result)
        # The result is a long decimal, which may move within its rounding to meet a condition.
        last_digit = Fraction(1, 10**_KEPT_DIGITS)
        unit = max(self._rounding * max(abs(result), Fraction(1)), last_digit)
        kept = round(result / last_digit) * last_digit
        return Typed(f"{float(kept):.16g}", kept, unit, len(str(int(1 / unit))))

    def _evaluate(self, key: str, text: str) -> Fraction:
        operands: list[str] = []

        def placeholder(found: re.Match[str]) -> str:
            # Python's parser would round a decimal, and would refuse a name such as lambda.
            operands.append(found[0])
            return " sqrt " if found[0] == "sqrt" else f" _{len(operands) - 1} "

        def value_of(node: ast.expr) -> Fraction:
            match node:
                case ast.Name(name) if name != "sqrt":
                    return self._operand(key, text, operands[int(name[1:])])
                case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, inner):
                    return value_of(inner) * (-1 if isinstance(sign, ast.USub) else 1)
                case ast.Call(ast.Name("sqrt"), [inner], []):
                    result = self._power(key, value_of(inner), Fraction(1, 2))
                case ast.BinOp(left, ast.Pow(), right):
                    result = self._power(key, value_of(left), value_of(right))
                case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                    result = _OPERATORS[type(sign)](value_of(left), value_of(right))
                case _:
                    raise _NotArithmetic
            if max(abs(result.numerator), result.denominator) > 10**limits.COEFFICIENT_DIGITS:
                raise InputError(f"{key}: more than {limits.COEFFICIENT_DIGITS} digits. Round it.")
            return result

        code = _OPERAND.sub(placeholder, plain(text)).replace("^", "**")
        if not re.fullmatch(r"[-+*/()\s\w]*", code):
            raise _NotArithmetic
        try:
            return value_of(ast.parse(" ".join(code.split()), mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError):
            raise _NotArithmetic from None

    def _operand(self, key: str, text: str, operand: str) -> Fraction:
        if operand in self.values:
            self._used.add(operand)
            typed = self.values[operand]
        elif operand[0] in "0123456789.":
            typed = read_coefficient(key, operand)
        else:
            advice = suggestion(operand, self.values) if self.values else ""
            raise InputError(
                f"{key}: {quoted(text)} is not a coefficient, since {quoted(operand)} has no "
                f"value. Write a number, or define the name under [parameters]. {advice}".strip()
            )
        if isinstance(typed.weight, Rounded):
            self._rounding = max(self._rounding, typed.unit)
        return typed.meant

    def _power(self, key: str, base: Fraction, exponent: Fraction) -> Fraction:
        if exponent.denominator == 1 and abs(exponent) <= _HIGHEST_POWER:
            return base**exponent.numerator
        if exponent != Fraction(1, 2) or base < 0:
            raise InputError(
                f"{key}: a power needs a whole exponent of at most {_HIGHEST_POWER}, "
                "and a square root needs a number that is not negative. Correct it."
            )
        square = base.numerator * base.denominator * 10 ** (2 * _ROOT_DIGITS)
        if isqrt(square) ** 2 != square:
            self._rounding = max(self._rounding, Fraction(1, 10**_KEPT_DIGITS))
            return Fraction(isqrt(square) // base.denominator, 10**_ROOT_DIGITS)
        return Fraction(isqrt(square), base.denominator * 10**_ROOT_DIGITS)
