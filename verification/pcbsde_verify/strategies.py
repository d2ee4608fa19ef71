"""Hypothesis strategies that build schemes of known properties. They need the `verify` extra."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, get_args

from hypothesis import assume
from hypothesis import strategies as st

from pcbsde import InputError, Scheme, derive
from pcbsde.errors import quoted, suggestion, whole_number
from pcbsde.scheme import Forward, derive_formula
from pcbsde_verify.construct import (
    PRINCIPAL,
    Factor,
    alpha_with_roots,
    meets_root_condition,
    z_rule_with_roots,
)
from pcbsde_verify.construct_stages import method_with_stages

__all__ = [
    "ROOT_CLASSES",
    "RootedScheme",
    "capped_pairs",
    "pairs",
    "rooted_schemes",
    "ruled_schemes",
    "staged_schemes",
]

RootClass = Literal[
    "strongly stable",
    "repeated inside",
    "simple on the circle",
    "barely inside",
    "repeated on the circle",
    "barely outside",
    "outside",
    "reciprocal",
]
# The classes of characteristic roots. "Barely" means at a distance of 1e-30 from the unit circle,
# and "reciprocal" means a root outside the circle together with its reflection inside.
ROOT_CLASSES: tuple[RootClass, ...] = get_args(RootClass)
_BARELY = Fraction(1, 10**30)
# Roots on the circle at these angles are well apart from each other and from 1.
_COSINES = [Fraction(k, 5) for k in range(-5, 5)]


@dataclass(frozen=True)
class RootedScheme:
    """A drawn scheme, with the properties that are known from its construction.

    The properties are not computed from the scheme, so a test can use them as the expected values.

    Attributes
    ----------
    scheme : Scheme
        The scheme.
    root_class : str
        The member of `ROOT_CLASSES` from which its roots were drawn.
    zero_stable : bool
        Whether the chosen roots satisfy the root condition.
    order : int
        The order that the scheme was built to have, and that it claims.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(rooted_schemes())
    ... def test(drawn):
    ...     assert drawn.scheme.zero_stable == drawn.zero_stable
    >>> test()
    """

    scheme: Scheme
    root_class: RootClass
    zero_stable: bool
    order: int


def _hundredths(least: float, most: float) -> st.SearchStrategy[Fraction]:
    return st.integers(round(100 * least), round(100 * most)).map(lambda k: Fraction(k, 100))


def _factors(modulus: st.SearchStrategy[Fraction], room: int) -> st.SearchStrategy[Factor]:
    cosines = [Fraction(1), *(_COSINES if room > 1 else _COSINES[:1])]
    return st.builds(Factor, modulus, st.sampled_from(cosines))


@st.composite
def _marked_roots(draw: st.DrawFn, root_class: RootClass, room: int, inner: float) -> list[Factor]:
    """Draw the roots that are characteristic of a root class."""
    if root_class == "strongly stable":
        return []
    if root_class == "simple on the circle":
        cosines = st.sampled_from(_COSINES if room > 1 else _COSINES[:1])
        chosen = draw(st.lists(cosines, min_size=1, max_size=max(room // 2, 1), unique=True))
        return [Factor(Fraction(1), cosine) for cosine in chosen]
    moduli = {
        "repeated inside": _hundredths(0, inner),
        "repeated on the circle": st.just(Fraction(1)),
        "barely inside": st.just(1 - _BARELY),
        "barely outside": st.just(1 + _BARELY),
    }.get(root_class, _hundredths(1.06, 3))
    if root_class in ("barely inside", "barely outside", "outside"):
        return [draw(_factors(moduli, room))]
    root = draw(_factors(moduli, room // 2))
    return [root, replace(root, modulus=1 / root.modulus) if root_class == "reciprocal" else root]


def _classes(root_class: RootClass | None, inner_radius: float) -> st.SearchStrategy[RootClass]:
    if root_class is not None and root_class not in ROOT_CLASSES:
        raise InputError(
            f"no root class {quoted(root_class)}. {suggestion(root_class, ROOT_CLASSES)}"
        )
    if not 0 <= inner_radius <= 0.99:
        raise InputError(f"inner_radius must be between 0 and 0.99, not {inner_radius}.")
    return st.sampled_from([root_class] if root_class else ROOT_CLASSES)


@st.composite
def rooted_schemes(
    draw: st.DrawFn,
    root_class: RootClass | None = None,
    *,
    min_steps: int = 1,
    max_steps: int = 6,
    inner_radius: float = 0.8,
) -> RootedScheme:
    """Draw schemes of m steps and order m whose characteristic roots are of a chosen class.

    The schemes are predictor-corrector pairs, explicit schemes and implicit schemes.

    Parameters
    ----------
    root_class : str, optional
        A member of `ROOT_CLASSES`. By default, the class is drawn too.
    min_steps : int, default 1
        The smallest number of steps.
    max_steps : int, default 6
        The largest number of steps, at most 12. It must be at least 3, unless the class is
        "strongly stable".
    inner_radius : float, default 0.8
        The largest modulus of the roots other than 1 and those of the class, between 0 and 0.99.

    Returns
    -------
    SearchStrategy of RootedScheme
        Each scheme comes with its known stability and order.

    Raises
    ------
    InputError
        If an argument is invalid. It is raised when an example is drawn.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(rooted_schemes("repeated on the circle"))
    ... def test(drawn):
    ...     assert not drawn.scheme.zero_stable
    >>> test()
    """
    whole_number(
        "max_steps", max_steps, max(min_steps, 1 if root_class == "strongly stable" else 3), 12
    )
    root_class = draw(_classes(root_class, inner_radius))
    roots = draw(_marked_roots(root_class, max_steps - 1, inner_radius))
    steps = draw(st.integers(max(min_steps, 1 + sum(root.degree for root in roots)), max_steps))
    while room := steps - 1 - sum(root.degree for root in roots):
        roots.append(draw(_factors(_hundredths(0, inner_radius), room)))
    kind = draw(st.sampled_from(["pair", "pair", "explicit", "implicit"]))
    gamma0 = 0 if kind == "explicit" else draw(_hundredths(0.1, 1))
    scheme = derive(alpha_with_roots(roots), gamma0, name="drawn")
    scheme = replace(
        scheme, predictor=scheme.predictor if kind == "pair" else None, claimed_order=steps
    )
    return RootedScheme(scheme, root_class, meets_root_condition([PRINCIPAL, *roots]), steps)


@st.composite
def pairs(
    draw: st.DrawFn, *, min_steps: int = 1, max_steps: int = 6, inner_radius: float = 0.8
) -> Scheme:
    """Draw zero-stable predictor-corrector pairs of m steps whose formulas both have order m.

    The predictor's weights α̃ often differ from the corrector's α.

    Parameters
    ----------
    min_steps : int, default 1
        The smallest number of steps.
    max_steps : int, default 6
        The largest number of steps, at most 12.
    inner_radius : float, default 0.8
        The largest modulus of the characteristic roots other than 1, between 0 and 0.99.

    Returns
    -------
    SearchStrategy of Scheme
        Each scheme claims the order m.

    Raises
    ------
    InputError
        If an argument is invalid. It is raised when an example is drawn.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(pairs(max_steps=3))
    ... def test(scheme):
    ...     assert scheme.predictor.order == scheme.corrector.order
    >>> test()
    """

    def alpha(least: int, most: int) -> tuple[Fraction, ...]:
        drawn = rooted_schemes(
            "strongly stable", min_steps=least, max_steps=most, inner_radius=inner_radius
        )
        return draw(drawn).scheme.formulas["corrector"].alpha

    own = alpha(min_steps, max_steps)
    gamma0 = _hundredths(0.1, 1).filter(lambda g: derive_formula(own, g).order == len(own))
    scheme = derive(own, draw(gamma0), name="drawn")
    predictor = derive_formula(alpha(len(own), len(own)) if draw(st.booleans()) else own)
    # Symmetry can give an explicit formula one order more; Adams-Bashforth's never has it.
    if predictor.order != len(own):
        predictor = derive_formula([1] + [0] * (len(own) - 1))
    return replace(scheme, predictor=predictor, claimed_order=len(own))


@st.composite
def capped_pairs(
    draw: st.DrawFn, part: Literal["corrector", "predictor", "Z rule"], *, max_steps: int = 4
) -> Scheme:
    """Draw zero-stable predictor-corrector pairs whose order is limited by one chosen part.

    Parameters
    ----------
    part : {"corrector", "predictor", "Z rule"}
        The part of the scheme that limits its order.
    max_steps : int, default 4
        The largest number of steps of the formulas, at most 12. It must be at least 3 for the
        predictor, and at least 2 for the Z rule.

    Returns
    -------
    SearchStrategy of Scheme
        Each scheme claims the order that `part` allows.

    Raises
    ------
    InputError
        If an argument is invalid. It is raised when an example is drawn.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(capped_pairs("Z rule"))
    ... def test(scheme):
    ...     assert scheme.order < scheme.corrector.order
    >>> test()
    """
    fewest = {"corrector": 1, "predictor": 3, "Z rule": 2}.get(part)
    if fewest is None:
        raise InputError(f"part must be 'corrector', 'predictor' or 'Z rule', not {quoted(part)}.")
    scheme = draw(pairs(min_steps=fewest, max_steps=max_steps, inner_radius=0.6))
    if part == "corrector":
        return replace(scheme, z_steps=scheme.steps + 1)
    order = draw(st.integers(fewest - 1, scheme.steps - 1))
    if part == "Z rule":
        return replace(scheme, z_steps=order, claimed_order=order)
    return replace(scheme, predictor=derive_formula([1] + [0] * (order - 2)), claimed_order=order)


@st.composite
def ruled_schemes(
    draw: st.DrawFn,
    root_class: RootClass | None = None,
    *,
    forward: Forward = "any",
    max_steps: int = 4,
    inner_radius: float = 0.8,
) -> RootedScheme:
    """Draw strongly stable formulas with a general Z rule whose roots are of a chosen class.

    Parameters
    ----------
    root_class : str, optional
        A member of `ROOT_CLASSES`, for the roots of the Z rule. By default, the class is drawn too.
    forward : {"any", "constant"}, default "any"
        Whether the order is claimed for any b and σ, or only for constant ones.
    max_steps : int, default 4
        The largest number of steps of the formulas, at most 12.
    inner_radius : float, default 0.8
        The largest modulus of the roots other than 1 and those of the class, between 0 and 0.99.

    Returns
    -------
    SearchStrategy of RootedScheme
        The Z rule determines the order of each scheme, and the scheme claims that order.

    Raises
    ------
    InputError
        If an argument is invalid. It is raised when an example is drawn.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(ruled_schemes("outside"))
    ... def test(drawn):
    ...     assert not drawn.scheme.zero_stable
    >>> test()
    """
    root_class = draw(_classes(root_class, inner_radius))
    sizes: dict[str, Any] = {"max_steps": max_steps, "inner_radius": inner_radius}
    formulas = draw(rooted_schemes("strongly stable", **sizes))
    roots = draw(_marked_roots(root_class, max(max_steps, 2), inner_radius))
    if root_class == "simple on the circle" and draw(st.booleans()):
        roots = [PRINCIPAL, *roots[1:]]
    if not roots or draw(st.booleans()):
        roots.append(draw(_factors(_hundredths(min(0.01, inner_radius), inner_radius), 2)))
    order, free = draw(st.integers(1, formulas.order)), st.lists(_hundredths(-0.2, 0.2), max_size=1)
    rule = z_rule_with_roots(roots, order, forward, draw(free), draw(free))
    # By chance or symmetry a rule can meet one condition more than it was built for.
    assume(rule.order(forward) == order)
    scheme = replace(formulas.scheme, z_rule=rule, forward=forward, claimed_order=order)
    return RootedScheme(scheme, root_class, meets_root_condition(roots), order)


@st.composite
def staged_schemes(draw: st.DrawFn) -> Scheme:
    """Draw zero-stable schemes with stages between the time levels, of orders 2 to 5.

    They are explicit Runge-Kutta methods, extrapolations of Euler's method, methods with an
    implicit stage, and multistep methods with one stage between the levels. Most have the gradient
    weight. The others have the increment, and claim their order for constant b and σ only.

    Returns
    -------
    SearchStrategy of Scheme
        Each scheme claims its order, which is known from its construction.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(staged_schemes())
    ... def test(scheme):
    ...     assert scheme.order == scheme.claimed_order
    >>> test()
    """
    return replace(method_with_stages(draw(st.randoms(use_true_random=False))), name="drawn")
