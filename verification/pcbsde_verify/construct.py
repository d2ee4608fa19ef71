"""Schemes built from chosen roots, so that their stability is known by construction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from pcbsde import ZRule
from pcbsde.scheme import Forward, derive_z_rule


@dataclass(frozen=True)
class Factor:
    """A real root, or with `cosine` the conjugate pair modulus·e^(±iθ) that has cos θ = cosine."""

    modulus: Fraction
    cosine: Fraction = Fraction(1)

    @property
    def degree(self) -> int:
        return 1 if abs(self.cosine) == 1 else 2

    @property
    def polynomial(self) -> list[Fraction]:
        if self.degree == 1:
            return [Fraction(1), -self.modulus * self.cosine]
        return [Fraction(1), -2 * self.modulus * self.cosine, self.modulus**2]


PRINCIPAL = Factor(Fraction(1))


def _weights_with_roots(roots: Iterable[Factor]) -> list[Fraction]:
    product = [Fraction(1)]
    for factor in roots:
        longer = [Fraction(0)] * (len(product) + factor.degree)
        for i, a in enumerate(product):
            for j, b in enumerate(factor.polynomial):
                longer[i + j] += a * b
        product = longer
    return [-c for c in product[1:]]


def alpha_with_roots(others: Iterable[Factor]) -> list[Fraction]:
    """Return the α whose characteristic polynomial has the root 1 and the roots `others`."""
    return _weights_with_roots([PRINCIPAL, *others])


def z_rule_with_roots(
    roots: Sequence[Factor],
    order: int,
    forward: Forward = "any",
    y: Sequence[Fraction] = (),
    f: Sequence[Fraction] = (),
) -> ZRule:
    """Return a Z rule with these roots and at least this order.

    `y` and `f` are free weights, which follow those that the order conditions determine.
    """
    return derive_z_rule(_weights_with_roots(roots), order + (PRINCIPAL in roots), y, f, forward)


def meets_root_condition(roots: Sequence[Factor]) -> bool:
    """Decide the root condition directly from the chosen roots."""
    on_circle = [root for root in roots if root.modulus == 1]
    return all(root.modulus <= 1 for root in roots) and len(set(on_circle)) == len(on_circle)
