"""Schemes derived from the order conditions (2-36), and the built-in families."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

from pcbsde.scheme import (
    Coefficient,
    Formula,
    Scheme,
    ZRule,
    bdf_formula,
    derive_formula,
    derive_z_rule,
    weights_of_f,
)


def derive(
    alpha: Iterable[Coefficient], gamma0: Coefficient | None = None, *, name: str = "derived"
) -> Scheme:
    """Derive the weights γ of a predictor-corrector pair from its weights α.

    Parameters
    ----------
    alpha : sequence of coefficients
        The m weights α_1, ..., α_m, which both formulas use. Their sum must be 1.
    gamma0 : coefficient, optional
        The corrector's weight γ_0, for a corrector of order m. 0 gives an explicit scheme. By
        default γ_0 is derived too, which gives the corrector the order m + 1.
    name : str, default "derived"
        The name of the scheme.

    Returns
    -------
    Scheme
        The scheme, with the paper's Z rule of m steps.

    Examples
    --------
    >>> [str(gamma) for gamma in derive(["1/3"] * 3, "5/6").corrector.gamma]
    ['-1/3', '11/6', '-1/3']
    """
    corrector = derive_formula(alpha, gamma0)
    predictor = derive_formula(corrector.alpha) if corrector.gamma0 else None
    return Scheme(corrector=corrector, predictor=predictor, name=name)


def _adams_bashforth(order: int, name: str) -> Scheme:
    return Scheme(
        corrector=Formula([1], weights_of_f(Formula([1]), range(1, order + 1))), name=name
    )


def _adams(order: int, name: str) -> Scheme:
    gamma0, *gamma = weights_of_f(Formula([1]), range(order))
    predictor = _adams_bashforth(order, name).formulas["corrector"]
    return Scheme(predictor=predictor, corrector=Formula([1], gamma, gamma0), name=name)


def _bdf(order: int, name: str) -> Scheme:
    return Scheme(corrector=bdf_formula(order), name=name)


def _han_ji(steps: int, name: str) -> Scheme:
    # The paper prints 1 and 3 steps; γ_0 = 1/2 for 2 and 4 steps is this project's choice.
    return derive([Fraction(1, steps)] * steps, "5/6" if steps == 3 else "1/2", name=name)


@cache
def _crank_nicolson() -> Scheme:
    trapezoid = Formula([1], ["1/2"], "1/2")
    return Scheme(corrector=trapezoid, z_rule=ZRule(y=[2], f=[1], z=[-1]), name="crank-nicolson")


@cache
def _heun() -> Scheme:
    """Heun's method. Z is the gradient of its predictor, so a step needs only one fit."""
    return Scheme(
        predictor=Formula([1], [1]),
        corrector=Formula([1], ["1/2"], "1/2"),
        z_rule=ZRule(y=[1], f=[1]),
        weight="gradient",
        name="heun",
    )


def _wide(order: int, z: str, last_f: str) -> Scheme:
    """The Adams pair with a Z rule that `pcbsde tune` found, given by its free weights."""
    rule = derive_z_rule(z.split(), order, f=[last_f])
    return replace(_adams(order, f"adams-{order}-wide"), z_rule=rule)


def _runge_kutta(order: int, *rows: str) -> Scheme:
    *a, b = (row.split() for row in rows)
    return Scheme.runge_kutta(a, b, weight="gradient", name=f"runge-kutta-{order}")


_SINGLES: dict[str, Callable[[], Scheme]] = {
    "crank-nicolson": _crank_nicolson,
    "heun": _heun,
    "adams-5-wide": cache(partial(_wide, 5, "1/5 4/5 -1/2 -1/2 1/5", "-1/10")),
    "adams-6-wide": cache(partial(_wide, 6, "11/10 1/10 -1 1/5 2/5 -3/10", "1/10")),
    # These are the midpoint method, Heun's method of order 3, and a method with five stages.
    "runge-kutta-2": cache(partial(_runge_kutta, 2, "1/2", "0 1")),
    "runge-kutta-3": cache(partial(_runge_kutta, 3, "1/3", "0 2/3", "1/4 0 3/4")),
    "runge-kutta-4": cache(
        partial(_runge_kutta, 4, "1/8", "0 1/4", "0 0 1/2", "1/4 -1/4 1/4 1/2", "0 0 2/3 -1/3 2/3")
    ),
}
BUILT_IN_SCHEMES: dict[str, Callable[[], Scheme]] = {
    f"{family}-{size}": cache(partial(build, size, f"{family}-{size}"))
    for family, build, largest in (
        ("adams", _adams, 6),
        ("adams-bashforth", _adams_bashforth, 6),
        ("bdf", _bdf, 6),
        ("han-ji", _han_ji, 4),
    )
    for size in range(1, largest + 1)
} | _SINGLES
