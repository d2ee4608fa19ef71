"""A scheme is its coefficients, in exact rationals, and a name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from math import isfinite
from os import PathLike
from typing import Any, Literal

from pcbsde import limits
from pcbsde.errors import InputError, quoted, whole_number
from pcbsde.scheme.coefficients import Coefficient
from pcbsde.scheme.formula import Formula
from pcbsde.scheme.growth import Growth
from pcbsde.scheme.polynomials import (
    Polynomial,
    common_factor,
    mirrored_part,
    root_condition,
    without_roots_of,
)
from pcbsde.scheme.series_order import local_error
from pcbsde.scheme.stage import Stage
from pcbsde.scheme.tableau import Tableau, Weight, check_stages
from pcbsde.scheme.translation import Rows, multistep_stages, pair_of, read_mode, runge_kutta_stages
from pcbsde.scheme.z_rule import Forward, ZRule, z_weights


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A time-stepping scheme for Y and Z.

    Give either the formulas of a linear multistep scheme, such as the pair (2-32) of the paper, or
    a list of `stages`. `Scheme.runge_kutta` builds the stages of a Runge-Kutta method.

    Parameters
    ----------
    corrector : Formula, optional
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
    mode : str, default "PECE"
        How a pair predicts (P), evaluates the driver (E) and corrects (C), as in "PEC" or "PECECE".
        Every correction uses the same Z. A mode that ends in C stores the last f that it evaluated.
    stages : sequence of Stage, optional
        The stages of one step, in place of the formulas. The last stage is the new level.
    weight : {"increment", "gradient"}, default "increment"
        The weight H by which Z is obtained. An increment is ΔW divided by its time span. With
        "gradient", E[v·H] stands for σᵀ∇E[v], and formulas are replaced by their stages.
    keep_f : str, optional
        The name of the stage whose f is stored with the new level. By default it is the last.
    parameters : tuple of (str, str), optional
        The name and value of each parameter of the file that the scheme was read from.
    notes : tuple of str, optional
        Remarks on how the coefficients were read from a file.
    rounding : float, default 0
        The amount by which long decimals in that file may differ from the intended fractions.

    Attributes
    ----------
    order : int
        The order of Y and Z, from the order conditions or the power series of the local error.
    steps : int
        The number of later levels that one step reads.
    zero_stable : bool
        Whether the formula and the Z rule satisfy the root condition.
    y_limit, z_limit : float or None
        The largest stable values of −h·f_y and of ``|f_z|·√h``. Both are None for a scheme that is
        not zero-stable, and `y_limit` is also None if there is no limit.

    Examples
    --------
    >>> trapezoid = Formula([1], gamma=["1/2"], gamma0="1/2")
    >>> heun = Scheme(predictor=Formula([1], gamma=[1]), corrector=trapezoid, z_steps=2)
    >>> heun.order, heun.zero_stable
    (2, True)
    """

    corrector: Formula | None = None
    predictor: Formula | None = None
    z_steps: int = 0
    claimed_order: int | None = None
    name: str = "scheme"
    z_rule: ZRule | None = None
    forward: Forward = "any"
    mode: str = "PECE"
    stages: Sequence[Stage] = ()
    weight: Weight = "increment"
    keep_f: str | None = None
    parameters: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    rounding: float = field(default=0.0, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.claimed_order is not None:
            whole_number("claimed_order", self.claimed_order, 0, 4 * limits.SCHEME_STEPS)
        if self.forward not in ("any", "constant"):
            raise InputError(f'forward must be "any" or "constant", not {quoted(self.forward)}.')
        if self.weight not in ("increment", "gradient"):
            raise InputError(
                f'weight must be "increment" or "gradient", not {quoted(self.weight)}.'
            )
        self._set(mode=read_mode(self.mode))
        if not self.stages:
            self._check_formulas()
            self._set(stages=(), **self._z_settings())
        if self.corrector and not self.stages and self.weight == "gradient":
            # The closed order conditions hold for the increment only.
            stages, keep_f = multistep_stages(self.predictor, self.corrector, self.rule, self.mode)
            self._set(corrector=None, predictor=None, z_steps=0, z_rule=None, mode="PECE")
            self._set(stages=stages, keep_f=keep_f)
        if self.stages:
            self._check_stages()

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _check_formulas(self) -> None:
        if not isinstance(self.corrector, Formula) or not isinstance(
            self.predictor, Formula | None
        ):
            raise InputError(
                "corrector and predictor must be pcbsde.Formula objects. Give them, or stages."
            )
        if self.predictor and self.predictor.gamma0:
            raise InputError("predictor.gamma0 must be 0: a predictor is explicit. Remove it.")
        whole_number("z_steps", self.z_steps, 0, limits.SCHEME_STEPS)
        if not isinstance(self.z_rule, ZRule | None):
            raise InputError("z_rule must be a pcbsde.ZRule.")
        if self.mode != "PECE" and not (self.predictor and self.corrector.gamma0):
            raise InputError(
                "mode needs a predictor, and a corrector whose gamma0 is not 0. Remove it."
            )
        if self.keep_f is not None:
            raise InputError('keep_f names a stage. For a pair, use a mode such as "PEC".')

    def _check_stages(self) -> None:
        stages = tuple(self.stages) if isinstance(self.stages, Iterable) else (None,)
        if not all(isinstance(stage, Stage) for stage in stages):
            raise InputError("stages must be a list of pcbsde.Stage objects.")
        self._set(stages=stages)
        if self.corrector or self.predictor or self.z_rule or self.z_steps or self.mode != "PECE":
            raise InputError(
                "stages already say how each step is computed, so they exclude formulas, "
                "a Z rule and a mode. Give one form of the scheme."
            )
        check_stages(self.stages, self.keep_f)
        if self.keep_f == self.stages[-1].name:
            self._set(keep_f=None)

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
    def runge_kutta(
        a: Rows,
        b: Iterable[Coefficient],
        z_a: Rows | None = None,
        z_b: Iterable[Coefficient] | None = None,
        **options: Any,
    ) -> "Scheme":
        """Build an explicit Runge-Kutta scheme from its Butcher tableau.

        Parameters
        ----------
        a : sequence of sequences of coefficients
            The rows of the stages 2, 3, ... The first stage is the later level. A stage lies as
            many steps before it as its row's sum.
        b : sequence of coefficients
            The weights of the stages in the new Y.
        z_a, z_b : optional
            The weights of the same stages in Z. They default to `a` and `b`. A source at a stage's
            own time is left out of its Z, because no noise lies between them.
        **options
            Further arguments of `Scheme`, such as `weight`, `claimed_order` and `name`.

        Returns
        -------
        Scheme
            The scheme, with its `stages`.

        Examples
        --------
        The midpoint method has order 2 only with the gradient weight.

        >>> weights = "gradient", "increment"
        >>> [Scheme.runge_kutta([["1/2"]], [0, 1], weight=each).order for each in weights]
        [2, 1]
        """
        return Scheme(stages=runge_kutta_stages(a, b, z_a, z_b), **options)

    @staticmethod
    def load(
        source: "str | PathLike[str] | Scheme", parameters: Mapping[str, Coefficient] | None = None
    ) -> "Scheme":
        """Return a built-in scheme, or read a scheme file.

        Parameters
        ----------
        source : str, path-like or Scheme
            The name of a built-in scheme, or the path of a file. A scheme is returned as it is.
        parameters : dict, optional
            Values that replace those under ``[parameters]`` in the file.

        Returns
        -------
        Scheme
            The scheme.

        Examples
        --------
        >>> Scheme.load("bdf-2").kind
        'implicit'
        """
        from pcbsde.files import check_overrides, load_scheme

        scheme = source if isinstance(source, Scheme) else load_scheme(source, parameters)
        check_overrides(parameters or {}, () if scheme is source else dict(scheme.parameters))
        return scheme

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
    def kind(self) -> Literal["explicit", "implicit", "predictor-corrector", "multistage"]:
        """How a step obtains Y."""
        if not self.corrector:
            return "multistage"
        if not self.corrector.gamma0:
            return "explicit"
        return "predictor-corrector" if self.predictor else "implicit"

    @cached_property
    def rule(self) -> ZRule:
        """The Z rule of a scheme with formulas, whether it is the paper's or a general one."""
        assert self.corrector, "stages compute their own Z"
        return self.z_rule or ZRule(z_weights(self.z_steps))

    @cached_property
    def tableau(self) -> Tableau:
        """The scheme as stages, which is the form that is run and whose stability is analysed."""
        if not self.corrector:
            return Tableau.of(self.stages, self.weight, self.keep_f)
        stages, keep_f = multistep_stages(self.predictor, self.corrector, self.rule, self.mode)
        return Tableau.of(stages, self.weight, keep_f, max(self.z_steps, self.formula_steps))

    @property
    def formula_steps(self) -> int:
        """The number of later levels that the formulas for Y read."""
        return max(formula.steps for formula in self.formulas.values())

    @property
    def steps(self) -> int:
        """How many later levels one step reads."""
        return self.tableau.steps

    def _caps_in_y(self, forward: Forward) -> dict[str, int]:
        if not self.corrector:
            return {"Y": local_error(self.tableau, forward).y_order}
        caps = {"corrector": self.corrector.order}
        if self.predictor and self.corrector.gamma0:
            # Each correction gains one order on the predictor.
            caps["predictor"] = self.predictor.conditions_met - 1 + self.mode.count("C")
        return caps

    def _caps(self, forward: Forward) -> dict[str, int]:
        if not self.corrector:
            return self._caps_in_y(forward) | {"Z": local_error(self.tableau, forward).z_order}
        return self._caps_in_y(forward) | {"Z rule": self.rule.order(forward)}

    @property
    def order_caps(self) -> dict[str, int]:
        """The order that each part allows. The parts are the formulas and Z rule, or Y and Z."""
        return self._caps(self.forward)

    def order_for(self, forward: Forward) -> int:
        """Return the order for "any" b and σ, or for "constant" ones."""
        return min(self._caps(forward).values())

    @property
    def order(self) -> int:
        """The order of Y and Z for a driver that depends on z, if the scheme is zero-stable."""
        return self.order_for(self.forward)

    @property
    def order_without_z(self) -> int:
        """The order of Y for a driver free of z."""
        if not self.corrector:
            return local_error(self.tableau, self.forward, has_z=False).y_order
        return min(self._caps_in_y(self.forward).values())

    @property
    def claim(self) -> int:
        """The claimed order, or the derived order if none is claimed."""
        return self.order if self.claimed_order is None else self.claimed_order

    @property
    def characteristic_polynomial(self) -> list[Fraction]:
        """P(ζ) of (4-1), highest power first."""
        alpha = self.corrector.alpha if self.corrector else self.tableau.recurrence.alpha
        return [Fraction(1), *(-a for a in alpha)]

    @property
    def z_polynomial(self) -> list[Fraction]:
        """The characteristic polynomial of the recurrence in Z, highest power first."""
        return [Fraction(1), *(-z for z in self.tableau.recurrence.z)]

    @cached_property
    def resonance(self) -> Polynomial:
        """The factor of the roots on the circle that Y and Z share, and at which Y drives Z.

        Such a root is a double root of the two recurrences together. The root 1 is left to the
        order conditions, the first of which says that Y does not drive Z there.
        """
        shared = common_factor(self.characteristic_polynomial, self.z_polynomial)
        others = without_roots_of(mirrored_part(shared), [Fraction(1), Fraction(-1)])
        return without_roots_of(others, list(self.tableau.recurrence.gradient))

    @cached_property
    def zero_stable(self) -> bool:
        """Whether the recurrences for Y and Z together satisfy the root condition."""
        polynomials = self.characteristic_polynomial, self.z_polynomial
        return all(map(root_condition, polynomials)) and len(self.resonance) == 1

    @cached_property
    def growth(self) -> Growth:
        """The von Neumann analysis of the scheme for a linear driver."""
        return Growth(self.tableau)

    @cached_property
    def z_limit(self) -> float | None:
        """The largest ``|f_z|·√h`` at which no Fourier mode grows; None if not zero-stable."""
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
        predictor, corrector = pair_of(self.tableau) or (None, None)
        if not predictor or not corrector or not predictor.order == corrector.order > 0:
            return None
        gap = corrector.error_constant - predictor.error_constant
        return corrector.error_constant / gap if gap else None
