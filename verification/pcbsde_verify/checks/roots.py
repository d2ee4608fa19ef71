"""Check 2: Dahlquist's root condition.

The condition is decided in exact arithmetic. The numerical roots serve to explain the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from inspect import signature
from itertools import combinations
from math import sqrt
from typing import Any

import numpy as np

from pcbsde import Scheme
from pcbsde.scheme import Polynomial, factors_by_multiplicity, root_condition
from pcbsde_verify.checks import Check

_ENOUGH_DIGITS = 40
# Rounding by δ moves a simple root by up to this many δ, and splits a double one by as many √δ.
_SENSITIVITY = 30


@dataclass(frozen=True)
class Root:
    """A root of a characteristic polynomial.

    `excess` is |root| − 1. It is computed before rounding, and is 0 on the unit circle.
    """

    value: complex
    multiplicity: int
    excess: float

    @property
    def offends(self) -> bool:
        return self.excess > 0 or (self.excess == 0 and self.multiplicity > 1)

    def __str__(self) -> str:
        real, imaginary = self.value.real + 0.0, self.value.imag
        real = real if abs(real) > 1e-13 * abs(imaginary) else 0
        return f"{real:.6g}{imaginary:+.6g}i" if imaginary else f"{real:.6g}"

    @property
    def position(self) -> str:
        if not self.excess:
            return "on the unit circle"
        side = "outside" if self.excess > 0 else "inside"
        return f"{side} the unit circle" + (
            f" by {abs(self.excess):.2g}" * (abs(self.excess) < 1e-3)
        )


@dataclass(frozen=True)
class ListedRoot:
    """A root as the certificate lists it. It `offends` only if the exact test fails too."""

    text: str
    real: float
    imaginary: float
    multiplicity: int
    position: str
    offends: bool


@dataclass(frozen=True, kw_only=True)
class RootCheck(Check):
    roots: Sequence[ListedRoot]
    z_roots: Sequence[ListedRoot]


def _precise_roots(monic: Polynomial, approximate: Any, digits: int) -> list[tuple[complex, float]]:
    """Return each root and its excess in high precision, or [] if the iteration fails."""
    import mpmath

    with mpmath.workdps(digits + 20):
        coefficients = [mpmath.mpf(c.numerator) / c.denominator for c in monic]
        # The iteration needs guesses that differ from each other, and leave the real line.
        guesses = [
            mpmath.mpc(root) + 1e-9 * (0.4 + 0.9j) ** k for k, root in enumerate(approximate)
        ]
        # From 1.4 on, mpmath wants the lowest power first, and warns otherwise.
        order = {"asc": True} if "asc" in signature(mpmath.polyroots).parameters else {}
        coefficients = coefficients[::-1] if order else coefficients
        try:
            roots = mpmath.polyroots(
                coefficients, 4 * digits, extraprec=4 * digits, roots_init=guesses, **order
            )
        except mpmath.libmp.NoConvergence:
            return []
        tiny = mpmath.mpf(10) ** -digits
        return [
            (complex(mpmath.chop(r, tiny)), float(mpmath.chop(abs(r) - 1, tiny))) for r in roots
        ]


def _simple_roots(factor: Polynomial) -> list[tuple[complex, float]]:
    """Return each root and its excess, precisely enough to tell its side of the unit circle."""
    monic = [c / factor[0] for c in factor]
    if len(monic) == 2:
        return [(complex(-monic[1]), float(abs(monic[1]) - 1))]
    approximate = np.roots([float(c) for c in monic])
    found = [(complex(root), float(abs(root) - 1)) for root in approximate]
    if min(abs(excess) for _, excess in found) > 1e-2:
        return found
    # Forty digits separate most roots from the unit circle. Otherwise the precision is raised to
    # match the size of the coefficients' denominators.
    most = 30 + max(c.denominator.bit_length() for c in monic) * 2 // 3
    found = _precise_roots(monic, approximate, _ENOUGH_DIGITS) or found
    if most > _ENOUGH_DIGITS and min(abs(excess) for _, excess in found) < 1e-15:
        return _precise_roots(monic, [root for root, _ in found], most) or found
    return found


@lru_cache(maxsize=16)
def _roots(polynomial: tuple[Fraction, ...]) -> list[Root]:
    """Return the roots of a polynomial, in descending order of modulus."""
    roots = []
    for multiplicity, factor in factors_by_multiplicity(list(polynomial)).items():
        if not sum(factor):
            # Every consistent formula has the root 1. Dividing it out spares most of them mpmath.
            roots.append(Root(1, multiplicity, 0.0))
            factor = [sum(factor[1 : k + 1], factor[0]) for k in range(len(factor) - 1)]
        if len(factor) > 1:
            roots += [Root(value, multiplicity, excess) for value, excess in _simple_roots(factor)]
    return sorted(roots, key=lambda root: (-root.excess, -root.value.real, -root.value.imag))


def roots_of(scheme: Scheme) -> list[Root]:
    return _roots(tuple(scheme.characteristic_polynomial))


def z_roots_of(scheme: Scheme) -> list[Root]:
    return _roots(tuple(scheme.z_polynomial))


def _offending(polynomial: Polynomial) -> list[Root]:
    roots = _roots(tuple(polynomial))
    return [] if root_condition(polynomial) else [r for r in roots if r.offends] or roots[:1]


def _listed(roots: list[Root], offending: list[Root]) -> list[ListedRoot]:
    texts = set(map(str, offending))
    return [
        ListedRoot(
            str(r),
            r.value.real,
            r.value.imag,
            r.multiplicity,
            r.position,
            str(r) in texts and (r in offending or not r.excess),
        )
        for r in roots
    ]


def _fault(whose: str, root: Root) -> str:
    modulus = f" (modulus {abs(root.value):.4g})" * bool(root.value.imag and root.excess > 1e-3)
    repeats = f" with multiplicity {root.multiplicity}" * (root.multiplicity > 1)
    return f"the {whose} {root}{modulus} lies {root.position}{repeats}"


def _split_double_root(scheme: Scheme) -> Root | None:
    """Return a double root on the unit circle that rounded decimals may have split, if any."""
    reach = _SENSITIVITY * sqrt(scheme.rounding)
    of_y, of_z = (
        [root for root in roots for _ in range(root.multiplicity) if abs(root.excess) < reach]
        for roots in (roots_of(scheme), z_roots_of(scheme))
    )
    # Y and Z may both have the root 1, and the exact test has decided on any other that they share.
    shared = [(y, z) for y in of_y for z in of_z if y != z and abs(y.value - 1) > reach]
    pairs = *combinations(of_y, 2), *combinations(of_z, 2), *shared
    middles = ((a.value + b.value) / 2 for a, b in pairs if abs(a.value - b.value) < 2 * reach)
    return next((Root(middle, 2, 0.0) for middle in middles), None)


def check_root_condition(scheme: Scheme) -> RootCheck:
    """Check the root condition for the formula and the Z rule, and name offending roots."""
    of_y = _offending(scheme.characteristic_polynomial)
    of_z = _offending(scheme.z_polynomial)
    shared = [] if of_y or of_z else _roots(tuple(scheme.resonance))
    check = partial(
        RootCheck,
        roots=_listed(roots_of(scheme), of_y + shared),
        z_roots=_listed(z_roots_of(scheme), of_z + shared),
    )
    if scheme.zero_stable and (root := _split_double_root(scheme)):
        return check(
            "inconclusive",
            f"The root {root} is a double root on the unit circle, to within the rounding of the "
            "decimals, and only that rounding makes the scheme zero-stable. "
            "If two distinct roots are meant, give the coefficients as fractions.",
        )
    if scheme.zero_stable:
        whose = (
            "roots of the formula and of the Z rule" if len(scheme.z_polynomial) > 1 else "roots"
        )
        summary = f"All {whose} lie in the closed unit disc, and those on the circle are simple."
        return check("pass", summary)
    faults = [_fault("root", root) for root in of_y[:3]]
    faults += [_fault("Z rule's root", root) for root in of_z[:3]]
    faults += [
        f"the formula and the Z rule share the root {root} on the unit circle, "
        "where an error in Y makes one in Z grow at every step"
        for root in shared[:1]
    ]
    summary = f"The root condition fails: {', and '.join(faults)}."
    if (of_y or of_z) and all(0 < r.excess < _SENSITIVITY * scheme.rounding for r in of_y + of_z):
        summary += " That is within the rounding of the decimals: give them as fractions."
    return check("fail", summary)
