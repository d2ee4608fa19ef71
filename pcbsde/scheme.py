"""A scheme is its coefficients, in exact rationals, and a name."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import count
from math import comb, factorial
from numbers import Rational
from os import PathLike
from typing import Literal

from pcbsde import limits
from pcbsde.errors import InputError, quoted, whole_number
from pcbsde.rational import root_condition

Coefficient = Fraction | int | float | str


def rational(name: str, value: object) -> Fraction:
    """One coefficient, read as a scheme file would read it."""
    from pcbsde.files.coefficients import read_coefficient

    if isinstance(value, Rational) and not isinstance(value, bool):
        return Fraction(int(value.numerator), int(value.denominator))
    return read_coefficient(name, value).meant


def rationals(name: str, values: Iterable[Coefficient]) -> tuple[Fraction, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of coefficients, not {quoted(values)}.")
    return tuple(rational(name, value) for value in values)


def condition_weights(k: int, lag: int) -> tuple[Fraction, Fraction]:
    """The factors of α_lag and γ_lag in C_k of (2-36)."""
    of_gamma = Fraction(lag ** (k - 1), factorial(k - 1)) if k else Fraction(0)
    return -Fraction(lag**k, factorial(k)), of_gamma


@dataclass(frozen=True, init=False)
class Formula:
    """Y_i = E_i[Σ α_j Y_{i+j} + h Σ γ_j f_{i+j}] + h γ_0 f_i, with the lists starting at lag 1.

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
        return max(self.conditions_met - 1, 0)

    @property
    def error_constant(self) -> Fraction:
        return self.condition(self.conditions_met)


def z_weights(steps: int) -> tuple[Fraction, ...]:
    """hλ_1, ..., hλ_steps, the solution of (2-27).

    >>> [str(weight) for weight in z_weights(3)]
    ['3', '-3/2', '1/3']
    """
    return tuple(Fraction((-1) ** (j + 1) * comb(steps, j), j) for j in range(1, steps + 1))


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The pair (2-32). Without a predictor it is explicit (γ_0 = 0) or implicit.

    `z_steps` is the length m_z of the Z rule; 0 stands for the formulas' number of steps.
    `notes` records how a file's coefficients were read.
    """

    corrector: Formula
    predictor: Formula | None = None
    z_steps: int = 0
    claimed_order: int | None = None
    name: str = "scheme"
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.corrector, Formula) or not isinstance(
            self.predictor, Formula | None
        ):
            raise InputError("corrector and predictor must be pcbsde.Formula objects.")
        if self.predictor and self.predictor.gamma0:
            raise InputError("predictor.gamma0 must be 0: a predictor is explicit. Remove it.")
        whole_number("z_steps", self.z_steps, 0, limits.SCHEME_STEPS)
        if self.claimed_order is not None:
            whole_number("claimed_order", self.claimed_order, 0, 4 * limits.SCHEME_STEPS)
        if not self.z_steps:
            object.__setattr__(self, "z_steps", self.steps)

    @staticmethod
    def load(source: "str | PathLike[str] | Scheme") -> "Scheme":
        """A built-in scheme by name, or the scheme in a file."""
        from pcbsde.files.scheme_file import load_scheme

        return source if isinstance(source, Scheme) else load_scheme(source)

    def to_toml(self) -> str:
        from pcbsde.files.scheme_file import scheme_text

        return scheme_text(self)

    @property
    def formulas(self) -> dict[str, Formula]:
        pair = {"predictor": self.predictor, "corrector": self.corrector}
        return {role: formula for role, formula in pair.items() if formula}

    @property
    def kind(self) -> Literal["explicit", "implicit", "predictor-corrector"]:
        if not self.corrector.gamma0:
            return "explicit"
        return "predictor-corrector" if self.predictor else "implicit"

    @property
    def steps(self) -> int:
        """How many later levels one step reads."""
        return max(self.z_steps, *(formula.steps for formula in self.formulas.values()))

    @property
    def order_caps(self) -> dict[str, int]:
        """The order that each part allows: p, p̃ + 1 and m_z."""
        caps = {"corrector": self.corrector.order}
        if self.predictor and self.corrector.gamma0:
            caps["predictor"] = self.predictor.conditions_met
        return caps | {"Z rule": self.z_steps}

    @property
    def order(self) -> int:
        """The order of Y and Z for a driver that depends on z, if the scheme is zero-stable."""
        return min(self.order_caps.values())

    @property
    def order_without_z(self) -> int:
        """The order of Y for a driver free of z."""
        return min(cap for part, cap in self.order_caps.items() if part != "Z rule")

    @property
    def claim(self) -> int:
        return self.order if self.claimed_order is None else self.claimed_order

    @property
    def characteristic_polynomial(self) -> list[Fraction]:
        """P(ζ) of (4-1), highest power first."""
        return [Fraction(1), *(-a for a in self.corrector.alpha)]

    @cached_property
    def zero_stable(self) -> bool:
        return root_condition(self.characteristic_polynomial)

    @cached_property
    def z_limit(self) -> float | None:
        """The largest |f_z|·√h at which no Fourier mode grows; None if not zero-stable."""
        from pcbsde.growth import z_limit

        return z_limit(self) if self.zero_stable else None

    @cached_property
    def estimator_factor(self) -> Fraction | None:
        """C / (C − C̃) of Proposition 3.2, or None where it does not apply."""
        predictor, corrector = self.predictor, self.corrector
        if not predictor or not predictor.order == corrector.order > 0:
            return None
        gap = corrector.error_constant - predictor.error_constant
        return corrector.error_constant / gap if gap else None
