"""How a scheme gets Z, and to what order.

As functions of the lag s, φ = E[Y ΔW], ζ = E[Z] and ψ = E[f ΔW] obey φ′ = ζ − ψ with
φ(0) = ψ(0) = 0. A rule's defect is O(h^q) if it is exact for all ζ and ψ of degree below q. Where b
and σ are constant, φ = sζ ties ψ to ζ, and fewer conditions remain.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import count, takewhile
from math import comb, factorial
from operator import mul
from typing import Literal

from pcbsde import limits
from pcbsde.errors import InputError, whole_number
from pcbsde.scheme.coefficients import Coefficient, rationals

Forward = Literal["any", "constant"]


@dataclass(frozen=True)
class ZCondition:
    """Σ_j (of_y·y_j·j^(k+1) + of_f·f_j·j^k + of_z·z_j·j^k) is 1 for k = 0, and otherwise 0."""

    k: int
    of_y: Fraction
    of_f: int
    of_z: int
    text: str

    def row(self, lengths: tuple[int, int, int]) -> list[Fraction]:
        """The factors of y, f and z, laid end to end."""
        y, f, z = (range(1, length + 1) for length in lengths)
        row = [self.of_y * j ** (self.k + 1) for j in y]
        return row + [
            Fraction(c * j**self.k) for c, lags in ((self.of_f, f), (self.of_z, z)) for j in lags
        ]


def z_conditions(forward: Forward) -> Iterator[ZCondition]:
    """All conditions, by rising k."""
    yield ZCondition(0, Fraction(1), 0, 1, "Σ z_j + Σ y_j·j = 1")
    for k in count(1):
        power = "j" if k == 1 else f"j^{k}"
        of_y = f"Σ y_j·j^{k + 1}"
        if forward == "constant":
            yield ZCondition(
                k, Fraction(1), -k, 1, f"Σ z_j·{power} + {of_y} − {k}·Σ f_j·{power} = 0"
            )
        else:
            yield ZCondition(k, Fraction(1, k + 1), 0, 1, f"Σ z_j·{power} + {of_y}/{k + 1} = 0")
            yield ZCondition(k, Fraction(-1, k + 1), 1, 0, f"Σ f_j·{power} − {of_y}/{k + 1} = 0")


@dataclass(frozen=True, init=False)
class ZRule:
    """A linear multistep rule for Z.

    The rule is Z_i = Σ_j E_i[(a_j Y_{i+j}/h + b_j f_{i+j})·(W_{i+j} − W_i) + c_j Z_{i+j}]. Each
    list starts at the lag j = 1, and its coefficients are written as for `Formula`.

    Parameters
    ----------
    y : sequence of coefficients, optional
        The weights a_j of Y.
    f : sequence of coefficients, optional
        The weights b_j of the driver.
    z : sequence of coefficients, optional
        The weights c_j of Z.

    Examples
    --------
    >>> ZRule(y=[2], f=[1], z=[-1]).order()
    2
    """

    y: tuple[Fraction, ...]
    f: tuple[Fraction, ...]
    z: tuple[Fraction, ...]

    def __init__(
        self,
        y: Iterable[Coefficient] = (),
        f: Iterable[Coefficient] = (),
        z: Iterable[Coefficient] = (),
    ) -> None:
        for name, given in (("y", y), ("f", f), ("z", z)):
            weights = list(rationals(f"z.{name}", given))
            while weights and not weights[-1]:
                weights.pop()
            object.__setattr__(self, name, tuple(weights))
        if not self.steps:
            raise InputError('the Z rule has no weight but 0. The simplest rule is y = ["1"].')
        whole_number("the Z rule's number of steps", self.steps, 1, limits.SCHEME_STEPS)

    @property
    def steps(self) -> int:
        """The number of later levels that the rule reads."""
        return max(self.lengths)

    @property
    def lengths(self) -> tuple[int, int, int]:
        """The lengths of the lists y, f and z."""
        return len(self.y), len(self.f), len(self.z)

    @property
    def characteristic_polynomial(self) -> list[Fraction]:
        """The polynomial of the recurrence in Z, with the highest power first."""
        return [Fraction(1), *(-z for z in self.z)]

    @property
    def accumulates(self) -> bool:
        """Whether that polynomial has the root 1, so that the defects of all N steps add up."""
        return sum(self.z) == 1

    def first_failure(self, forward: Forward = "any") -> tuple[ZCondition, Fraction]:
        """The first condition that does not hold, and its residual."""
        return _first_failure(self, forward)

    def order(self, forward: Forward = "any") -> int:
        """Return the order of Z for "any" b and σ, or for "constant" ones."""
        return max(self.first_failure(forward)[0].k - self.accumulates, 0)

    def error_constant(self, forward: Forward = "any") -> Fraction | None:
        """The largest factor of h^q in Z's error: 1/(m + 1) for the paper's rule of m steps.

        None with a root at 1, where the error is no multiple of one derivative.
        """
        k = self.first_failure(forward)[0].k
        if self.accumulates:
            return None
        at_k = (c for c in takewhile(lambda c: c.k <= k, z_conditions(forward)) if c.k == k)
        largest = max(abs(self.residual(condition)) for condition in at_k)
        return largest / factorial(k + (forward == "constant")) / abs(sum(self.z, Fraction(-1)))

    def residual(self, condition: ZCondition) -> Fraction:
        """Return the amount by which the rule misses a condition."""
        products = map(mul, condition.row(self.lengths), self.y + self.f + self.z)
        return sum(products, -Fraction(condition.k == 0))


@lru_cache(maxsize=256)
def _first_failure(rule: ZRule, forward: Forward) -> tuple[ZCondition, Fraction]:
    residuals = ((condition, rule.residual(condition)) for condition in z_conditions(forward))
    return next(pair for pair in residuals if pair[1])


def z_weights(steps: int) -> tuple[Fraction, ...]:
    """hλ_1, ..., hλ_steps, the solution of (2-27): the y of the paper's rule.

    >>> [str(weight) for weight in z_weights(3)]
    ['3', '-3/2', '1/3']
    """
    return tuple(Fraction((-1) ** (j + 1) * comb(steps, j), j) for j in range(1, steps + 1))
