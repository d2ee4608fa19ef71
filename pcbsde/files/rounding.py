"""Exact coefficients from typed decimals, with a note on each change.

A long decimal may move within its rounding error, which is called its slack here, to meet the order
conditions exactly.
"""

from collections.abc import Callable, Iterator, Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from itertools import islice, takewhile
from math import lcm
from operator import mul
from typing import Any

from pcbsde import limits
from pcbsde.files.typed_parts import Condition, TypedPart
from pcbsde.scheme import Typed, solve_linear

Values = list[Fraction]

# Published tables of 15 digits often come from an optimiser that stopped some digits earlier.
LARGEST_MOVE = Fraction(1, 10**12)
_DOUBLE_PRECISION = Fraction(1, 2**50)
# The conditions of 24 steps lose some 60 digits to cancellation, and half are kept to spare.
_WORKING_DIGITS = 200
# The exactly least move has some 50 digits for each condition. The hashes of certified schemes
# depend on it, so it stays for every order that runs can show.
_EXACTLY_LEAST_UP_TO = 14


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


def is_within_slack(moves: Values) -> bool:
    """Return whether the moves, in units of the slack, have a mean square of at most 1."""
    return bool(_dot(moves, moves) <= len(moves))


def _none_above_slack(moves: Values) -> bool:
    return max(map(abs, moves)) <= 1


def least_moves(typed: TypedPart, values: Values, slack: Values) -> Iterator[Values]:
    """Yield the minimum-norm moves that meet the first 1, 2, 3, ... conditions, while any do.

    They are in units of `slack`, for the values whose slack is not 0. The method is Gram-Schmidt
    orthogonalisation in long decimals, since exact fractions would take minutes.
    """
    context = Context(prec=_WORKING_DIGITS + 4 * max((e.digits for e in typed.entries), default=0))
    tiny = Decimal(f"1e-{context.prec}")
    basis: list[tuple[list[Decimal], Decimal]] = []
    moves = [Decimal(0) for s in slack if s]
    for factors, target in typed.conditions():
        with localcontext(context):
            exact = [c * s for c, s in zip(factors, slack, strict=True) if s]
            exact.append(target - _dot(factors, values))
            *row, wanted = (Decimal(c.numerator) / c.denominator for c in exact)
            missing, size = wanted - _dot(row, moves), _dot(row, row)
            for earlier, its_square in basis:
                along = _dot(row, earlier) / its_square
                row = [r - along * e for r, e in zip(row, earlier, strict=True)]
            if (square := _dot(row, row)) > tiny * size:
                basis.append((row, square))
                moves = [m + missing * r / square for m, r in zip(moves, row, strict=True)]
            elif missing**2 > tiny * size:
                return
        yield [Fraction(move) for move in moves]


def moved(values: Values, slack: Values, moves: Values) -> Values:
    """Return the values after the moves that `least_moves` gave."""
    rest = iter(moves)
    return [value + next(rest) * s if s else value for value, s in zip(values, slack, strict=True)]


def _exactly_least(conditions: list[Condition], values: Values, slack: Values) -> Values | None:
    """Return the minimum-norm solution in exact fractions, unless its digits are too many."""
    rows = [list(map(mul, row, slack)) for row, _ in conditions]
    gram = [[_dot(a, b) for b in rows] for a in rows]
    multipliers = solve_linear(gram, [target - _dot(row, values) for row, target in conditions])
    if multipliers is None:
        return None
    moves = [_dot(multipliers, column) for column in zip(*rows, strict=True)]
    exact = [value + move * s for value, move, s in zip(values, moves, slack, strict=True)]
    return exact if lcm(*(c.denominator for c in exact)) < 10**limits.COEFFICIENT_DIGITS else None


def _short_and_exact(conditions: list[Condition], near: Values, slack: Values) -> Values | None:
    """Round `near` to decimals, and solve the conditions exactly for the last few of them."""
    movable = [k for k, s in enumerate(slack) if s][::-1]
    rows = [[row[k] for k in movable] for row, _ in conditions]
    places = len(str(int(1 / min(slack[k] for k in movable))))
    for unit in (Fraction(1, 10 ** (places + more)) for more in (4, 16, 64)):
        values = [round(v / unit) * unit if s else v for v, s in zip(near, slack, strict=True)]
        changes = solve_linear(rows, [target - _dot(row, values) for row, target in conditions])
        if changes and all(
            abs(c) < slack[k] / 10**4 for k, c in zip(movable, changes, strict=True)
        ):
            for k, change in zip(movable, changes, strict=True):
                values[k] += change
            return values
    return None


def _adjusted(
    typed: TypedPart, values: Values, precision: Values, is_small: Callable[[Values], bool]
) -> Values:
    """Return the values that meet the most conditions by small moves."""
    best = values
    # A decimal that matched a simple fraction stays put, unless the match was chance.
    unmatched = [p * (v.denominator > 10**7) for p, v in zip(precision, values, strict=True)]
    for slack in filter(any, (unmatched, precision)):
        found = list(takewhile(is_small, least_moves(typed, values, slack)))
        if len(found) <= typed.met(best):
            continue
        conditions, exact = list(islice(typed.conditions(), len(found))), None
        if is_small is is_within_slack and len(found) <= _EXACTLY_LEAST_UP_TO:
            exact = _exactly_least(conditions, values, slack)
        best = exact or _short_and_exact(conditions, moved(values, slack, found[-1]), slack) or best
    return best


def rounding_of(entries: Sequence[Typed], values: Sequence[Fraction]) -> float:
    """Return how far `values` may lie from the numbers that the long decimals stand for."""
    # A trailing 0 is typed, but is no value.
    pairs = zip(entries, values, strict=False)
    rounded = [(e, v) for e, v in pairs if e.is_long and v.denominator > 10**7]
    return float(max((max(e.unit, abs(v - e.value)) for e, v in rounded), default=0))


def exact_values(typed: TypedPart, claim: int | None, needed: int) -> tuple[Values, list[str]]:
    """Return the values to certify, and notes. Values that meet the claim are not adjusted.

    Long decimals first move within their last digit, and further only to reach the order `needed`.
    """

    def order(values: Values) -> int:
        return typed.order_with(typed.met(values))

    entries = typed.entries
    values = best = [entry.meant for entry in entries]
    read = [f"{e.text} as {e.meant}" for e in entries if e.value != e.meant]
    notes = [f"In the {typed.role}, read {', '.join(dict.fromkeys(read))}."] if read else []
    if claim is None or order(values) < claim or not typed.met(values):
        last_digits = [
            max(e.unit, abs(e.meant) * _DOUBLE_PRECISION * (e.digits < 20)) * e.is_long
            for e in entries
        ]
        best = _adjusted(typed, values, last_digits, is_within_slack)
        if order(best) < needed:
            wider = [
                max(d, LARGEST_MOVE) * (e.is_long or 0 < e.unit <= LARGEST_MOVE)
                for d, e in zip(last_digits, entries, strict=True)
            ]
            further = _adjusted(typed, values, wider, _none_above_slack)
            best = further if order(further) >= needed else best
    if change := max(abs(new - old) for new, old in zip(best, values, strict=True)):
        notes.append(
            f"The {typed.role}'s decimals were adjusted by at most {float(change):.1e}, "
            f"to meet the conditions of order {order(best)} exactly. "
            "The verdict holds for the adjusted coefficients."
        )
    return best, notes
