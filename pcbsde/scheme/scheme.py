"""A scheme is its coefficients, in exact rationals, and a name."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from math import isfinite
from os import PathLike
from typing import Literal

from pcbsde import limits
from pcbsde.errors import InputError, quoted, whole_number
from pcbsde.scheme.formula import Formula
from pcbsde.scheme.growth import Growth
from pcbsde.scheme.polynomials import (
    Polynomial,
    common_factor,
    mirrored_part,
    root_condition,
    without_roots_of,
)
from pcbsde.scheme.z_rule import Forward, ZRule, z_weights


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A linear multistep scheme for Y and Z, which is the pair (2-32) of the paper.

    Parameters
    ----------
    corrector : Formula
        The formula for Y. Without a predictor, the scheme is explicit if γ_0 = 0 and otherwise
        implicit.
    predictor : Formula, optional
        The explicit formula for Ỹ, at which the corrector evaluates the driver.
    z_steps : int, default 0
        The number of steps of the paper's Z rule. 0 stands for the formulas' number of steps, or
        for the claimed order if the formulas have that order and it is larger.
    claimed_order : int, optional
        The order that a certificate tests. The default is the order that the coefficients give.
    name : str, default "scheme"
        The name that messages and reports use.
    z_rule : ZRule, optional
        A general Z rule. It takes precedence over `z_steps`.
    forward : {"any", "constant"}, default "any"
        Whether the order is claimed for any b and σ, or only for constant ones.
    notes : tuple of str, optional
        Remarks on how the coefficients were read from a file.
    rounding : float, default 0
        The amount by which long decimals in that file may differ from the intended fractions.

    Attributes
    ----------
    order : int
        The order of Y and Z, from the exact order conditions.
    steps : int
        The number of later levels that one step reads.
    zero_stable : bool
        Whether the formula and the Z rule satisfy the root condition.
    y_limit, z_limit : float or None
        The largest stable values of −h·f_y and of |f_z|·√h. Both are None for a scheme that is not
        zero-stable, and `y_limit` is also None if there is no limit.

    Examples
    --------
    >>> trapezoid = Formula([1], gamma=["1/2"], gamma0="1/2")
    >>> heun = Scheme(predictor=Formula([1], gamma=[1]), corrector=trapezoid, z_steps=2)
    >>> heun.order, heun.zero_stable
    (2, True)
    """

    corrector: Formula
    predictor: Formula | None = None
    z_steps: int = 0
    claimed_order: int | None = None
    name: str = "scheme"
    z_rule: ZRule | None = None
    forward: Forward = "any"
    notes: tuple[str, ...] = field(default=(), compare=False)
    rounding: float = field(default=0.0, compare=False, repr=False)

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
        if self.forward not in ("any", "constant"):
            raise InputError(f'forward must be "any" or "constant", not {quoted(self.forward)}.')
        if not isinstance(self.z_rule, ZRule | None):
            raise InputError("z_rule must be a pcbsde.ZRule.")
        for name, value in self._z_settings().items():
            object.__setattr__(self, name, value)

    def _z_settings(self) -> dict[str, object]:
        """Return the Z rule in a canonical form, so that equal schemes have the same hash."""
        if rule := self.z_rule:
            is_papers = rule == ZRule(z_weights(rule.steps))
            return {"z_steps": rule.steps, "z_rule": None if is_papers else rule}
        steps, claim = self.z_steps or self.formula_steps, self.claimed_order or 0
        if self.z_steps or not steps < claim <= min(self.order_without_z, limits.SCHEME_STEPS):
            return {"z_steps": steps}
        note = f"No Z rule is given, so it takes the {claim} steps that the claim needs."
        return {"z_steps": claim, "notes": (*self.notes, note)}

    @staticmethod
    def load(source: "str | PathLike[str] | Scheme") -> "Scheme":
        """Return a built-in scheme, or read a scheme file.

        Parameters
        ----------
        source : str, path-like or Scheme
            The name of a built-in scheme, or the path of a file. A scheme is returned as it is.

        Returns
        -------
        Scheme
            The scheme.

        Examples
        --------
        >>> Scheme.load("bdf-2").kind
        'implicit'
        """
        from pcbsde.files import load_scheme

        return source if isinstance(source, Scheme) else load_scheme(source)

    def to_toml(self) -> str:
        """Write the scheme in the format of a scheme file.

        Returns
        -------
        str
            The text of a file from which `load` reads an equal scheme.

        Examples
        --------
        >>> "[corrector]" in Scheme.load("adams-2").to_toml()
        True
        """
        from pcbsde.files import scheme_text

        return scheme_text(self)

    @property
    def formulas(self) -> dict[str, Formula]:
        """The predictor, if there is one, and the corrector, by those names."""
        pair = {"predictor": self.predictor, "corrector": self.corrector}
        return {role: formula for role, formula in pair.items() if formula}

    @property
    def kind(self) -> Literal["explicit", "implicit", "predictor-corrector"]:
        """How a step obtains Y."""
        if not self.corrector.gamma0:
            return "explicit"
        return "predictor-corrector" if self.predictor else "implicit"

    @cached_property
    def rule(self) -> ZRule:
        """The Z rule in use, whether it is the paper's or a general one."""
        return self.z_rule or ZRule(z_weights(self.z_steps))

    @property
    def formula_steps(self) -> int:
        """The number of later levels that the formulas for Y read."""
        return max(formula.steps for formula in self.formulas.values())

    @property
    def steps(self) -> int:
        """How many later levels one step reads."""
        return max(self.z_steps, self.formula_steps)

    @property
    def _formula_caps(self) -> dict[str, int]:
        caps = {"corrector": self.corrector.order}
        if self.predictor and self.corrector.gamma0:
            caps["predictor"] = self.predictor.conditions_met
        return caps

    @property
    def order_caps(self) -> dict[str, int]:
        """The order that each part allows: p, p̃ + 1 and the Z rule's."""
        return self._formula_caps | {"Z rule": self.rule.order(self.forward)}

    def order_for(self, forward: Forward) -> int:
        """Return the order for "any" b and σ, or for "constant" ones."""
        return min(self.order_without_z, self.rule.order(forward))

    @property
    def order(self) -> int:
        """The order of Y and Z for a driver that depends on z, if the scheme is zero-stable."""
        return self.order_for(self.forward)

    @property
    def order_without_z(self) -> int:
        """The order of Y for a driver free of z."""
        return min(self._formula_caps.values())

    @property
    def claim(self) -> int:
        """The claimed order, or the derived order if none is claimed."""
        return self.order if self.claimed_order is None else self.claimed_order

    @property
    def characteristic_polynomial(self) -> list[Fraction]:
        """P(ζ) of (4-1), highest power first."""
        return [Fraction(1), *(-a for a in self.corrector.alpha)]

    @cached_property
    def resonance(self) -> Polynomial:
        """The factor of the roots on the circle that Y and Z share, and at which Y drives Z.

        Such a root is a double root of the two recurrences together. The root 1 is left to the
        order conditions, the first of which says that Y does not drive Z there.
        """
        rule = self.rule
        shared = common_factor(self.characteristic_polynomial, rule.characteristic_polynomial)
        others = without_roots_of(mirrored_part(shared), [Fraction(1), Fraction(-1)])
        return without_roots_of(others, [j * y for j, y in enumerate(rule.y, 1)])

    @cached_property
    def zero_stable(self) -> bool:
        """Whether the recurrences for Y and Z together satisfy the root condition."""
        polynomials = self.characteristic_polynomial, self.rule.characteristic_polynomial
        return all(map(root_condition, polynomials)) and len(self.resonance) == 1

    @cached_property
    def growth(self) -> Growth:
        """The von Neumann analysis of the scheme for a linear driver."""
        return Growth(self.corrector, self.predictor, self.rule)

    @cached_property
    def z_limit(self) -> float | None:
        """The largest |f_z|·√h at which no Fourier mode grows; None if not zero-stable."""
        return self.growth.z_limit() if self.zero_stable else None

    @property
    def y_limit(self) -> float | None:
        """The largest −h·f_y up to which nothing grows; None if there is none, or if unstable."""
        return self.growth.y_limit if self.zero_stable and isfinite(self.growth.y_limit) else None

    @cached_property
    def is_weakly_stable(self) -> bool:
        """Zero-stable, but with a root of the formula other than 1 on the unit circle."""
        if not self.zero_stable:
            return False
        on_circle = mirrored_part(self.characteristic_polynomial)
        return len(without_roots_of(on_circle, [Fraction(1), Fraction(-1)])) > 1

    @cached_property
    def estimator_factor(self) -> Fraction | None:
        """C / (C − C̃) of Proposition 3.2, or None where it does not apply.

        It is exact in the limit for one step from exact later levels. Within a run, that also
        needs Σ j·α̃_j = Σ j·α_j, as Adams pairs have. Otherwise the estimate is off by a constant.
        """
        predictor, corrector = self.predictor, self.corrector
        if not predictor or not predictor.order == corrector.order > 0:
            return None
        gap = corrector.error_constant - predictor.error_constant
        return corrector.error_constant / gap if gap else None
