"""A formula or a Z rule as it was typed: entries, and linear conditions on their values."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import count, islice, takewhile
from operator import mul

from pcbsde.scheme import Formula, Forward, Typed, ZRule, condition_weights, z_conditions

# A row and its target: row·values = target.
Condition = tuple[Sequence[Fraction], Fraction]


@dataclass(frozen=True)
class TypedPart(ABC):
    """A formula or a Z rule. `lists` has the typed entries under each key of the file.

    The methods take the values of all lists joined in that order.
    """

    role: str
    lists: dict[str, list[Typed]]

    @property
    def entries(self) -> list[Typed]:
        """The entries of all lists, joined."""
        return [entry for entries in self.lists.values() for entry in entries]

    def split(self, values: Sequence[Fraction]) -> list[list[Fraction]]:
        """Divide the joined values into the lists again."""
        rest = iter(values)
        return [list(islice(rest, len(entries))) for entries in self.lists.values()]

    def met(self, values: Sequence[Fraction]) -> int:
        """Return how many conditions hold before the first that does not."""
        holding = takewhile(lambda c: sum(map(mul, c[0], values)) == c[1], self.conditions())
        return sum(1 for _ in holding)

    @abstractmethod
    def conditions(self) -> Iterator[Condition]: ...

    @abstractmethod
    def order_with(self, met: int) -> int:
        """Return the order that the first `met` conditions give."""


@lru_cache(maxsize=256)
def _formula_row(k: int, alphas: int, gammas: int) -> tuple[Fraction, ...]:
    of_y = (condition_weights(k, j + 1)[0] for j in range(alphas))
    return (*of_y, *(condition_weights(k, j)[1] for j in range(gammas + 1)))


class TypedFormula(TypedPart):
    """A formula for Y, with the keys alpha, gamma0 and gamma."""

    def conditions(self) -> Iterator[Condition]:
        sizes = len(self.lists["alpha"]), len(self.lists["gamma"])
        return ((_formula_row(k, *sizes), -Fraction(k == 0)) for k in count())

    def order_with(self, met: int) -> int:
        return max(met - 1, 0)

    def formula(self, values: Sequence[Fraction]) -> Formula:
        """Return the formula with these values."""
        alpha, (gamma0,), gamma = self.split(values)
        return Formula(alpha, gamma, gamma0)


@dataclass(frozen=True)
class TypedRule(TypedPart):
    """A Z rule, with the keys y, f and z."""

    forward: Forward

    @property
    def _accumulates(self) -> bool:
        """Whether Σz = 1 is meant. Moving the decimals must then keep it, or make it exact."""
        z = self.lists["z"]
        rounding = sum(max(e.unit, Fraction(1, 10**12)) for e in z if e.is_long)
        return abs(sum((entry.meant for entry in z), Fraction(-1))) <= rounding

    def conditions(self) -> Iterator[Condition]:
        y, f, z = map(len, self.lists.values())
        if self._accumulates:
            yield [Fraction(0)] * (y + f) + [Fraction(1)] * z, Fraction(1)
        yield from ((c.row((y, f, z)), Fraction(c.k == 0)) for c in z_conditions(self.forward))

    def order_with(self, met: int) -> int:
        failing = next(islice(z_conditions(self.forward), max(met - self._accumulates, 0), None))
        return max(failing.k - self._accumulates, 0)

    def rule(self, values: Sequence[Fraction]) -> ZRule:
        """Return the Z rule with these values."""
        return ZRule(*self.split(values))
