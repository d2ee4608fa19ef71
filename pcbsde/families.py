"""Schemes derived from the order conditions (2-36), and the built-in families."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache, partial

from pcbsde.errors import InputError
from pcbsde.rational import solve_linear
from pcbsde.scheme import Coefficient, Formula, Scheme, condition_weights, z_weights


def _weights_of_f(partial_formula: Formula, lags: range) -> list[Fraction]:
    """The γ at `lags` that make C_1, ..., C_len(lags) vanish."""
    orders = range(1, len(lags) + 1)
    matrix = [[condition_weights(k, lag)[1] for lag in lags] for k in orders]
    weights = solve_linear(matrix, [-partial_formula.condition(k) for k in orders])
    assert weights is not None, "a Vandermonde system is regular"
    return weights


def derive_formula(alpha: Iterable[Coefficient], gamma0: Coefficient | None = 0) -> Formula:
    """The formula of highest order with these α and γ_0; None leaves γ_0 to the conditions too."""
    given = Formula(alpha, gamma0=gamma0 if gamma0 is not None else 0)
    if given.condition(0):
        raise InputError(
            f"alpha sums to {sum(given.alpha)}, and C_0 = 0 needs the sum 1. "
            "List α_1, α_2, ... of Y_i = Σ α_j Y_{i+j} + ..., as fractions such as 1/3."
        )
    if gamma0 is None:
        first, *gamma = _weights_of_f(given, range(given.steps + 1))
        return Formula(given.alpha, gamma, first)
    return Formula(given.alpha, _weights_of_f(given, range(1, given.steps + 1)), gamma0)


def derive(
    alpha: Iterable[Coefficient], gamma0: Coefficient | None = None, *, name: str = "derived"
) -> Scheme:
    """The m-step pair of order m with these α in both formulas; γ_0 = 0 gives an explicit scheme.

    >>> [str(gamma) for gamma in derive(["1/3"] * 3, "5/6").corrector.gamma]
    ['-1/3', '11/6', '-1/3']
    """
    corrector = derive_formula(alpha, gamma0)
    predictor = derive_formula(corrector.alpha) if corrector.gamma0 else None
    return Scheme(corrector=corrector, predictor=predictor, name=name)


def _adams_bashforth(order: int, name: str) -> Scheme:
    return Scheme(
        corrector=Formula([1], _weights_of_f(Formula([1]), range(1, order + 1))), name=name
    )


def _adams(order: int, name: str) -> Scheme:
    gamma0, *gamma = _weights_of_f(Formula([1]), range(order))
    predictor = _adams_bashforth(order, name).corrector
    return Scheme(predictor=predictor, corrector=Formula([1], gamma, gamma0), name=name)


def _bdf(order: int, name: str) -> Scheme:
    # BDF is the one-sided derivative of (2-27), solved for the new level.
    weights = z_weights(order)
    total = sum(weights, Fraction(0))
    return Scheme(corrector=Formula([w / total for w in weights], gamma0=1 / total), name=name)


def _han_ji(steps: int, name: str) -> Scheme:
    # The paper prints 1 and 3 steps; γ_0 = 1/2 for 2 and 4 steps is this project's choice.
    return derive([Fraction(1, steps)] * steps, "5/6" if steps == 3 else "1/2", name=name)


BUILT_IN_SCHEMES: dict[str, Callable[[], Scheme]] = {
    f"{family}-{size}": cache(partial(build, size, f"{family}-{size}"))
    for family, build, largest in (
        ("adams", _adams, 6),
        ("adams-bashforth", _adams_bashforth, 6),
        ("bdf", _bdf, 6),
        ("han-ji", _han_ji, 4),
    )
    for size in range(1, largest + 1)
}
