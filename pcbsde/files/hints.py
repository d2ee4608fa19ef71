"""Hints at typing errors in a formula or Z rule whose order is too low.

Each hint is another reading of the same numbers that gives a higher order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import takewhile
from math import lcm

from pcbsde.files.rounding import LARGEST_MOVE, Values, is_within_slack, least_moves, moved
from pcbsde.files.typed_parts import TypedFormula, TypedPart
from pcbsde.scheme import Typed

# A decimal of fewer digits, such as 0.375, is more likely exact than rounded.
_ROUNDED_FROM = 5
# Slack that lets one entry take any value.
_FREE = Fraction(10**30)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_MOST_TO_SHUFFLE = 30
# With a larger common denominator, fractions can be found for any rounded decimals.
_LARGEST_LIKELY = 1440
_ZERO = Typed("0", Fraction(0))


@dataclass(frozen=True)
class _Reading:
    advice: str
    order: int


def _slack(typed: TypedPart) -> Values:
    return [max(e.unit, LARGEST_MOVE) * (e.digits >= _ROUNDED_FROM) for e in typed.entries]


def _within_rounding(typed: TypedPart, slack: Values) -> tuple[int, Values]:
    """Return the order that moves within `slack` can give, and the values that give it."""
    values = [entry.meant for entry in typed.entries]
    found = list(takewhile(is_within_slack, least_moves(typed, values, slack)))
    return typed.order_with(len(found)), moved(values, slack, found[-1]) if found else values


def _rearranged(typed: TypedPart, advice: str, **lists: list[Typed]) -> _Reading:
    other = replace(typed, lists=typed.lists | lists)
    return _Reading(advice, _within_rounding(other, _slack(other))[0])


def _over(divisor: Fraction, entries: list[Typed]) -> list[Typed]:
    return [replace(e, value=e.meant / divisor, unit=e.unit / abs(divisor)) for e in entries]


def _rounded_from(typed: TypedPart) -> Iterator[Values]:
    """Yield fractions that the short decimals could stand for, the simplest first."""

    def fits(entry: Typed, fraction: Fraction) -> bool:
        return abs(fraction - entry.value) < entry.unit

    def simplest(entry: Typed) -> Fraction:
        near = (entry.value.limit_denominator(int(1.3**k)) for k in range(50))
        return next((fraction for fraction in near if fits(entry, fraction)), entry.value)

    def is_rounded(entry: Typed) -> bool:
        return entry.digits >= 2 and not entry.is_long

    yield [simplest(e) if is_rounded(e) else e.meant for e in typed.entries]
    # A formula's coefficients share a denominator, which can be too large for each to reveal.
    for denominator in (*range(2, 1441), *range(1680, 120961, 240)):
        values = []
        for entry in typed.entries:
            value = Fraction(round(entry.value * denominator), denominator)
            if is_rounded(entry) and not fits(entry, value):
                break
            values.append(value if is_rounded(entry) else entry.meant)
        else:
            yield values


def _as_fractions(typed: TypedPart) -> Iterator[_Reading]:
    if any(entry.digits >= 2 and not entry.is_long for entry in typed.entries):
        candidates = list(dict.fromkeys(map(tuple, _rounded_from(typed))))[:100]
        meant = max(candidates, key=typed.met)
        is_long_shot = lcm(*(value.denominator for value in meant)) > _LARGEST_LIKELY
        if is_long_shot and _rounded(typed).order >= typed.order_with(typed.met(meant)):
            return
        pairs = [
            f"{e.text} is {v}" for e, v in zip(typed.entries, meant, strict=True) if e.meant != v
        ]
        yield _Reading(
            f"Short decimals are taken as typed. In the {typed.role}, "
            f"probably {', '.join(pairs)}; write the fractions",
            typed.order_with(typed.met(meant)),
        )


def _rounded(typed: TypedPart) -> _Reading:
    if all(entry.is_long or entry.digits < _ROUNDED_FROM for entry in typed.entries):
        advice = f"the {typed.role}'s last digits are off. State the order that you claim"
        return _rearranged(typed, advice)
    return _rearranged(
        typed,
        f"the {typed.role}'s residual is within the rounding of the digits given. "
        "Give fractions, or at least 12 decimals",
    )


def _misplaced(typed: TypedPart, prefix: str) -> Iterator[_Reading]:
    """Try reversed, shifted and negated lists, and swapped neighbours."""
    lists = {key: entries[::-1] for key, entries in typed.lists.items() if len(entries) > 1}
    advice = "reversed: list the weights from lag 1, the newest level, to the oldest"
    for key, entries in lists.items():
        yield _rearranged(typed, f"{prefix}.{key} seems to be {advice}", **{key: entries})
    yield _rearranged(typed, f"the lists of the {typed.role} seem to be {advice}", **lists)
    for key, entries in typed.lists.items() if len(typed.entries) < _MOST_TO_SHUFFLE else ():
        name, readings = f"{prefix}.{key}", {}
        if key != "gamma0" and entries:
            readings[f"{name} seems to start too late: put a 0 in front, for lag 1"] = [
                _ZERO,
                *entries,
            ]
        if key not in ("alpha", "gamma0"):
            readings[f"{name} seems to have the opposite sign"] = _over(Fraction(-1), entries)
        if key == "y":
            readings[f"{name} seems to include lag 0: leave out its first entry"] = entries[1:]
        for j in range(1, len(entries)):
            swapped = [*entries[: j - 1], entries[j], entries[j - 1], *entries[j + 1 :]]
            readings[f"entries {j} and {j + 1} of {name} seem to be swapped"] = swapped
        yield from (_rearranged(typed, text, **{key: each}) for text, each in readings.items())


def _without_a_zero(typed: TypedPart, prefix: str) -> Iterator[_Reading]:
    """Try a missing 0. A printed formula omits the levels that it skips, but a list cannot."""
    keys = [key for key, entries in typed.lists.items() if key != "gamma0" and entries]
    for chosen in dict.fromkeys([*((key,) for key in keys), tuple(keys)]) if keys else ():
        names = " and ".join(f"{prefix}.{key}" for key in chosen)
        for j in range(1, min(len(typed.lists[key]) for key in chosen)):
            lists = {key: [*typed.lists[key][:j], _ZERO, *typed.lists[key][j:]] for key in chosen}
            advice = f"a level seems to be skipped: put a 0 after entry {j} of {names}"
            yield _rearranged(typed, advice, **lists)


def _other_conventions(typed: TypedFormula) -> Iterator[_Reading]:
    """Try the notations of ODE textbooks."""
    role, (alpha, gamma0, gamma) = typed.role, typed.lists.values()

    def with_gammas(advice: str, gammas: list[Typed], **more: list[Typed]) -> _Reading:
        return _rearranged(typed, advice, gamma0=gammas[:1] or [_ZERO], gamma=gammas[1:], **more)

    advice = f"{role}.gamma seems to include γ_0: start it at lag 1, and put γ_0 in gamma0"
    yield with_gammas(advice, gamma)
    advice = f"{role}.gamma0 and gamma seem to be reversed: start with γ_0, at the new level"
    yield from (with_gammas(advice, gammas[::-1]) for gammas in (gamma0 + gamma, gamma))
    advice = (
        f"{role}.alpha seems to follow the ODE textbooks' sign convention, with all Y on the left: "
        "list α_1, α_2, ... of Y_i = Σ α_j Y_{i+j} + ..., without the new level"
    )
    one = Typed("1", Fraction(1))
    # Textbooks list the oldest level first, and often leave out the new level's weight of 1.
    for left, note in (
        ([one, *alpha], ""),
        (alpha, ""),
        (alpha[::-1], ""),
        ([one, *alpha[::-1]], ". Reverse alpha and change its signs"),
    ):
        first, *rest = left
        for right in (
            (gamma0 + gamma, gamma, gamma[::-1], gamma0 + gamma[::-1])
            if rest and first.meant
            else ()
        ):
            also = ", and reverse gamma" * (right not in (gamma0 + gamma, gamma))
            yield with_gammas(
                advice + note + also, _over(first.meant, right), alpha=_over(-first.meant, rest)
            )


def _without_denominator(typed: TypedFormula) -> Iterator[_Reading]:
    """Try a missing common denominator. C_0 = 0 gives that of α, and C_1 = 0 that of γ."""
    alpha, gamma0, gamma = typed.lists.values()
    if not (of_alpha := Fraction(round(sum(a.meant for a in alpha)))):
        return
    lists = {"alpha": _over(of_alpha, alpha)} if of_alpha != 1 else {}
    steps = [f"alpha by {of_alpha}"] if lists else []
    span = sum(j * a.meant / of_alpha for j, a in enumerate(alpha, 1))
    for new in ([], gamma0) if span else ():
        left = span - (0 if new else gamma0[0].meant)
        divisor = Fraction(round(sum(g.meant for g in new + gamma) / left) if left else 0)
        if divisor > 0:
            keys = "gamma0 and gamma" if new and new[0].meant else "gamma"
            advice = " and ".join(steps + [f"{keys} by {divisor}"] * (divisor != 1))
            yield _rearranged(
                typed,
                f"the {typed.role} seems to lack a common denominator: divide {advice}",
                **lists,
                gamma0=_over(divisor, new) or gamma0,
                gamma=_over(divisor, gamma),
            )


def _undivided_rule(typed: TypedPart) -> Iterator[_Reading]:
    """Try a weight on the new Z, as printed rules often have. The first condition gives it."""
    y, _, z = typed.lists.values()
    if divisor := sum(j * e.meant for j, e in enumerate(y, 1)) + sum(e.meant for e in z):
        advice = f"the new Z seems to have a weight: divide all lists of z by {float(divisor):.12g}"
        lists = {key: _over(Fraction(divisor), entries) for key, entries in typed.lists.items()}
        yield _rearranged(typed, advice, **lists)


def _one_mistyped(typed: TypedPart, prefix: str) -> Iterator[_Reading]:
    """Try a single wrong entry. It is named only if correcting it helps more than any other."""
    slack, readings = _slack(typed), []
    places = [(key, j) for key, entries in typed.lists.items() for j in range(len(entries))]
    for k, ((key, j), entry) in enumerate(zip(places, typed.entries, strict=True)):
        # Its typed value must not count, as it would where it makes Σz = 1.
        unknown = [
            replace(e, value=e.value + 1) if i == j else e for i, e in enumerate(typed.lists[key])
        ]
        order, values = _within_rounding(
            replace(typed, lists=typed.lists | {key: unknown}), [*slack[:k], _FREE, *slack[k + 1 :]]
        )
        # The right value may itself make Σz = 1, which costs an order.
        if key == "z":
            found = Typed("", values[k] if any(slack) else values[k].limit_denominator(10**30))
            mended = [found if i == j else e for i, e in enumerate(typed.lists[key])]
            order = min(order, _rearranged(typed, "", z=mended).order)
        value = f"{float(values[k]):.{min(max(entry.digits, 6), 15)}g}"
        if not any(slack):
            value = str(values[k].limit_denominator(10**30))
        place = f"{prefix}.{key}"
        if key != "gamma0":
            place = f"the {_ORDINALS[j]} entry of {place}" if j < 9 else f"entry {j + 1} of {place}"
        readings.append(
            _Reading(f"{place}, {entry.text}, seems mistyped: it would be {value}", order)
        )
    best, *others = sorted(readings, key=lambda reading: -reading.order)
    if not others or best.order > others[0].order:
        yield best


def hints(typed: TypedPart, values: Values, needed: int) -> list[str]:
    """Return a hint for the reading of highest order, if that reaches the order `needed`."""
    prefix = typed.role if isinstance(typed, TypedFormula) else "z"
    readings = [*_as_fractions(typed), _rounded(typed), *_misplaced(typed, prefix)]
    if isinstance(typed, TypedFormula):
        readings += [*_other_conventions(typed), *_without_denominator(typed)]
    else:
        readings += _undivided_rule(typed)
    readings += _one_mistyped(typed, prefix)
    if len(typed.entries) < _MOST_TO_SHUFFLE:
        readings += _without_a_zero(typed, prefix)
    best, order = max(readings, key=lambda r: r.order), typed.order_with(typed.met(values))
    if best.order <= order or best.order < needed:
        return []
    return [f"Hint: {best.advice}. That gives order {best.order} in place of {order}."]
