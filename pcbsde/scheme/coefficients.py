"""One coefficient as people type it, and the fraction that it stands for."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import count
from math import isqrt
from numbers import Rational, Real

from pcbsde import limits
from pcbsde.errors import InputError, quoted
from pcbsde.scheme.typography import plain

Coefficient = Fraction | int | float | str

LONG_DIGITS = 12
# A sum of long decimals is off by less than this.
ROUNDING = Fraction(1, 10**11)
# A whole number as programs write it in a ratio: 23, 23., 23.0, 23.d0 or 23.0_dp.
_WHOLE = r"([-+]?[0-9]+)(?:\.0*)?(?:[dDeE][-+]?0+)?(?:_\w{1,8})?"
_FRACTION = re.compile(rf"([-+]?) ?\(?{_WHOLE} ?//? ?{_WHOLE}\)?")
_DECIMAL = re.compile(r"([-+]?) ?(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eEdD]([-+]?[0-9]{1,4}))?")
_LATEX_FRACTION = re.compile(r"\\[dt]?frac\{(.*?)\}\{(.*?)\}")


@dataclass(frozen=True)
class DecimalText:
    """A TOML float as it was typed, since its number of digits carries meaning."""

    text: str

    def __repr__(self) -> str:
        return self.text


class Rounded(Fraction):
    """A stage's weight that was given as a long decimal, and so is only near the number meant."""

    def __str__(self) -> str:
        # It stays a long decimal in a scheme file, so that it is read as rounded again.
        places = next(k for k in count(17) if 10**k % self.denominator == 0)
        whole, decimals = divmod(int(abs(self) * 10**places), 10**places)
        return f"{'-' * (self < 0)}{whole}.{decimals:0{places}}"


@dataclass(frozen=True)
class Typed:
    """`unit` is the place value of a decimal's last digit, and 0 for integers and fractions."""

    text: str
    value: Fraction
    unit: Fraction = Fraction(0)
    digits: int = 0

    @property
    def is_long(self) -> bool:
        return self.digits >= LONG_DIGITS

    @property
    def meant(self) -> Fraction:
        """The simple fraction that a long decimal rounds from, or else the value as typed."""
        if not self.is_long:
            return self.value
        # Few enough fractions have so small a denominator that a match is rarely chance.
        largest = min(isqrt(int(1 / (100 * self.unit))), 10**7)
        simple = self.value.limit_denominator(max(largest, 1))
        rounds_to_it = any(
            abs(form - self.value) <= self.unit / 2 for form in (simple, Fraction(float(simple)))
        )
        return simple if rounds_to_it else self.value

    @property
    def weight(self) -> Fraction:
        """The value meant, which is marked as `Rounded` if it stays a long decimal."""
        return (
            Rounded(self.meant) if self.is_long and self.meant.denominator > 10**7 else self.meant
        )


def _spelled_out(text: str) -> str:
    """Fractions such as ½ and \\frac{1}{2} as 1/2."""
    text = _LATEX_FRACTION.sub(r"\1/\2", text.strip().strip("$"))
    if re.fullmatch(r"[-+]?[¼-¾⅐-⅞]", plain(text)):
        text = unicodedata.normalize("NFKC", text)
    return " ".join(plain(text).split())


def _parse(text: str) -> Typed | None:
    if found := _FRACTION.fullmatch(text):
        if not int(found[3]):
            return None
        return Typed(text, Fraction(int(found[2]), int(found[3])) * (-1 if found[1] == "-" else 1))
    # Fortran's 1.0_dp names a kind after the number.
    if not (found := _DECIMAL.fullmatch(re.sub(r"_[a-z]\w{0,7}$", "", text))):
        return None
    sign, whole, decimals, exponent = found[1], found[2], found[3] or "", int(found[4] or 0)
    value = Fraction(Decimal(f"{sign}{whole or 0}.{decimals}e{exponent}"))
    if not decimals:
        return Typed(text, value)
    digits = len(whole.lstrip("0")) + len(decimals)
    return Typed(text, value, Fraction(10) ** (exponent - len(decimals)), digits)


def read_coefficient(key: str, value: object) -> Typed:
    """An integer, a fraction or a decimal, as text or as a number."""
    if isinstance(value, DecimalText):
        text = value.text.replace("_", "")
    elif isinstance(value, str):
        text = value
    elif isinstance(value, int):
        text = quoted(value) if value.bit_length() > 200 else str(value)
    else:
        text = repr(float(value)) if isinstance(value, Real) else ""
    if len(text) > 2 * limits.COEFFICIENT_DIGITS + 20:
        raise InputError(f"{key}: more than {limits.COEFFICIENT_DIGITS} digits. Round it.")
    typed = _parse(_spelled_out(text))
    if typed is None:
        comma = " Use a decimal point, and one entry for each number." if "," in text else ""
        raise InputError(
            f"{key}: {quoted(value)} is not a coefficient. Write an integer, a decimal, "
            f'or a fraction such as "5/12" whose denominator is not 0.{comma}'
        )
    if abs(typed.value) > limits.COEFFICIENT_SIZE:
        raise InputError(f"{key}: {quoted(value)} is above the limit of 1e12. Check its exponent.")
    if typed.value.denominator > 10**limits.COEFFICIENT_DIGITS:
        raise InputError(f"{key}: more than {limits.COEFFICIENT_DIGITS} digits. Round it.")
    return typed


def rational(name: str, value: object) -> Fraction:
    """One coefficient, read as a scheme file would read it."""
    if isinstance(value, Rational) and not isinstance(value, bool):
        return Fraction(int(value.numerator), int(value.denominator))
    return read_coefficient(name, value).meant


def stage_weight(name: str, value: object) -> Fraction:
    """Read one weight of a stage. A long decimal that matches no simple fraction is `Rounded`."""
    if isinstance(value, Rational):
        return value if isinstance(value, Rounded) else rational(name, value)
    return read_coefficient(name, value).weight


def rationals(
    name: str, values: Iterable[Coefficient], read: Callable[[str, object], Fraction] = rational
) -> tuple[Fraction, ...]:
    """Read a list of coefficients as a scheme file would."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of coefficients, not {quoted(values)}.")
    return tuple(read(name, value) for value in values)
