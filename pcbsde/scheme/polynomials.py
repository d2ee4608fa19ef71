"""Exact facts about the roots of polynomials, whose highest power comes first.

Euclid's algorithm and the Schur-Cohn recursion take minutes on fractions of hundreds of digits, as
these swell at every step. What stands in for them here is as exact, and takes milliseconds.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import count, dropwhile
from math import gcd, lcm
from typing import Any

Polynomial = list[Fraction]

# Up to this size, in bits for all coefficients together, plain fractions are quick.
_SHORT = 2_000


def derivative(polynomial: Polynomial) -> Polynomial:
    """Return the derivative."""
    degree = len(polynomial) - 1
    return [c * (degree - k) for k, c in enumerate(polynomial[:-1])]


def divide(dividend: Polynomial, divisor: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Return the quotient and the remainder."""
    quotient, rest = [], list(dividend)
    while len(rest) >= len(divisor):
        quotient.append(rest[0] / divisor[0])
        for k, c in enumerate(divisor):
            rest[k] -= quotient[-1] * c
        rest.pop(0)
    return quotient, rest


def _whole(polynomial: Polynomial) -> list[int]:
    denominator = lcm(*(c.denominator for c in polynomial))
    return [int(c * denominator) for c in polynomial]


def common_factor(first: Polynomial, second: Polynomial) -> Polynomial:
    """The monic gcd, read from the digits of the gcd of the two values at a large power of 2.

    A candidate of that origin which divides both is their gcd (Char, Geddes and Gonnet's GCDHEU).
    """
    both = _whole(first), _whole(second)
    bits = max(abs(c).bit_length() for each in both for c in each) + 2
    for width in count(bits, bits):
        value = gcd(*(sum(c << width * k for k, c in enumerate(each[::-1])) for each in both))
        digits, half = [], 1 << width - 1
        while value:
            value, digit = divmod(value + half, 2 * half)
            digits.append(digit - half)
        factor = [Fraction(digit, digits[-1]) for digit in digits[::-1]]
        if not any(divide(first, factor)[1] + divide(second, factor)[1]):
            break
    return factor


def factors_by_multiplicity(polynomial: Polynomial) -> dict[int, Polynomial]:
    """For each multiplicity, the polynomial that has the roots of that multiplicity, once each."""
    factors = {}
    repeated = common_factor(polynomial, derivative(polynomial))
    distinct = divide(polynomial, repeated)[0]
    for multiplicity in range(1, len(polynomial)):
        remaining = common_factor(distinct, repeated)
        factor = divide(distinct, remaining)[0]
        if len(factor) > 1:
            factors[multiplicity] = factor
        distinct, repeated = remaining, divide(repeated, remaining)[0]
    return factors


def mirrored_part(polynomial: Polynomial) -> Polynomial:
    """Return the self-reciprocal factor, which has all the roots on the unit circle."""
    mirror = polynomial[::-1]
    return common_factor(polynomial, mirror[next(k for k, c in enumerate(mirror) if c) :])


def _schur_cohn(polynomial: Sequence[Any]) -> bool | None:
    """Whether all roots lie in the open disc. None if intervals are too wide to tell."""
    while len(polynomial) > 1:
        reflection = polynomial[-1] / polynomial[0]
        try:
            is_inside: bool | None = abs(reflection) < 1
        except ValueError:  # where mpmath 1.3 gives None, later releases raise
            return None
        if not is_inside:
            return is_inside
        pairs = zip(polynomial[:-1], polynomial[:0:-1], strict=True)
        reduced = [own - reflection * mirror for own, mirror in pairs]
        polynomial = [c / reduced[0] for c in reduced]
    return True


def _is_inside(polynomial: Polynomial) -> bool:
    whole = _whole(polynomial)
    size = sum(abs(c).bit_length() for c in whole)
    if size > _SHORT:
        from mpmath.ctx_iv import MPIntervalContext

        intervals = MPIntervalContext()
        for intervals.prec in (500, 500 + 4 * size // len(whole)):
            if (answer := _schur_cohn([intervals.mpf(c) for c in whole])) is not None:
                return answer
    return bool(_schur_cohn(polynomial))


def root_condition(polynomial: Polynomial) -> bool:
    """Whether all roots lie in the closed unit disc, and those on the circle are simple.

    By Miller's theorem the mirrored part meets this if its derivative's roots lie in the open disc.

    >>> root_condition([Fraction(c) for c in (1, 0, -1)])
    True
    >>> root_condition([Fraction(c) for c in (1, -2, 1)])
    False
    """
    mirrored = mirrored_part(polynomial)
    parts = [divide(polynomial, mirrored)[0], derivative(mirrored) or mirrored]
    return all(len(mirrored_part(part)) == 1 and _is_inside(part) for part in parts)


def without_roots_of(polynomial: Polynomial, other: Polynomial) -> Polynomial:
    """Return the factor of a square-free polynomial whose roots `other` does not have."""
    other = list(dropwhile(lambda c: not c, other))
    return divide(polynomial, common_factor(polynomial, other))[0] if other else [Fraction(1)]
