"""One linear multistep formula for Y, and its order conditions (2-36)."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count
from math import factorial

from pcbsde import limits
from pcbsde.errors import InputError, whole_number
from pcbsde.scheme.coefficients import Coefficient, rational, rationals


def condition_weights(k: int, lag: int) -> tuple[Fraction, Fraction]:
    """The factors of α_lag and γ_lag in C_k of (2-36)."""
    of_gamma = Fraction(lag ** (k - 1), factorial(k - 1)) if k else Fraction(0)
    return -Fraction(lag**k, factorial(k)), of_gamma


@dataclass(frozen=True, init=False)
class Formula:
    """A linear multistep formula, Y_i = E_i[Σ α_j Y_{i+j} + h Σ γ_j f_{i+j}] + h γ_0 f_i.

    Each coefficient is an int, a `fractions.Fraction`, a float, or text such as "1/3".

    Parameters
    ----------
    alpha : sequence of coefficients
        The weights α_1, α_2, ... of Y at the later levels.
    gamma : sequence of coefficients, optional
        The weights γ_1, γ_2, ... of the driver at the later levels.
    gamma0 : coefficient, default 0
        The weight γ_0 of the driver at the new level. The formula is explicit if it is 0.

    Attributes
    ----------
    order : int
        The order that the conditions (2-36) give.
    error_constant : fractions.Fraction
        The first C_k of those conditions that is not zero.

    Examples
    --------
    >>> trapezoid = Formula(alpha=[1], gamma=["1/2"], gamma0="1/2")
    >>> trapezoid.order, str(trapezoid.error_constant)
    (2, '1/12')
    """

    alpha: tuple[Fraction, ...]
    gamma: tuple[Fraction, ...]
    gamma0: Fraction

    def __init__(
        self,
        alpha: Iterable[Coefficient],
        gamma: Iterable[Coefficient] = (),
        gamma0: Coefficient = 0,
    ) -> None:
        object.__setattr__(self, "alpha", rationals("alpha", alpha))
        object.__setattr__(self, "gamma", rationals("gamma", gamma))
        object.__setattr__(self, "gamma0", rational("gamma0", gamma0))
        if not self.alpha:
            raise InputError('alpha is empty. Give at least one coefficient, as in alpha = ["1"].')
        whole_number("the number of steps", self.steps, 1, limits.SCHEME_STEPS)

    @property
    def steps(self) -> int:
        """The number of later levels that the formula reads."""
        return max(len(self.alpha), len(self.gamma))

    def condition(self, k: int) -> Fraction:
        """C_k of (2-36)."""
        of_y = sum(a * condition_weights(k, j)[0] for j, a in enumerate(self.alpha, 1))
        of_f = sum(g * condition_weights(k, j)[1] for j, g in enumerate((self.gamma0, *self.gamma)))
        return Fraction(k == 0) + of_y + of_f

    @cached_property
    def conditions_met(self) -> int:
        """The k of the first C_k that is not zero."""
        return next(k for k in count() if self.condition(k))

    @property
    def order(self) -> int:
        """The largest p with C_0 = ... = C_p = 0, or 0 if there is none."""
        return max(self.conditions_met - 1, 0)

    @property
    def error_constant(self) -> Fraction:
        """The first C_k that is not zero."""
        return self.condition(self.conditions_met)
