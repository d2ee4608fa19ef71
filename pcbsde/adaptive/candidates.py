"""The features from which a Monte Carlo basis is selected: the user's, or generic candidates.

No candidate depends on a stated solution, except as the terminal value.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pcbsde.errors import InputError
from pcbsde.files import (
    FormulaField,
    Tree,
    formula_text,
    formula_tree,
    parse_basis_function,
    scalar_parts,
    value_and_gradient,
)
from pcbsde.montecarlo import Feature, Transition
from pcbsde.numerics import Array
from pcbsde.problem import Equation, as_matrix

_PARTS_OF_A_FORMULA = 40
_NAME_LENGTH = 60
# Gradients are sampled at this many points, and give at most this many directions.
_POINTS, _DIRECTIONS = 256, 4
# The widths of the smooth extremes, as fractions of the distance that X has yet to move.
_WIDTHS = 0.3, 0.6


def _formula_value(formula: FormulaField, equation: Equation, t: float, x: Array) -> Array:
    return np.full(len(x), formula(t, x[:, 0] if equation.dimension == 1 else x), dtype=float)


def _terminal(equation: Equation, t: float, x: Array) -> Array:
    return equation.raw_terminal(x)


def _driver(y: float, z: float, equation: Equation, t: float, x: Array) -> Array:
    return equation.raw_driver(t, x, np.full(len(x), y), np.full_like(x, z))


def _users_function(own: Equation, equation: Equation, t: float, x: Array) -> Array:
    return own.raw_terminal(x)


def _squared_distance(centre: Array, t: float, x: Array) -> tuple[Array, Array]:
    difference = x - centre
    return np.einsum("nd,nd->n", difference, difference), 2 * difference


def _smooth_extreme(width: float, horizon: float, t: float, x: Array) -> tuple[Array, Array]:
    """Return w·log Σ exp(x/w), which tends to the largest or the smallest component as t → T."""
    width *= np.sqrt(1.01 - t / horizon)
    scaled = x / width
    largest = scaled.max(axis=1)
    scaled -= largest[:, None]
    terms = np.exp(scaled, out=scaled)
    total = terms.sum(axis=1)
    terms /= total[:, None]
    return width * (largest + np.log(total)), terms


def _of_formula(tree: Tree, equation: Equation) -> Feature:
    """Return a formula as a feature. One whose gradient is constant becomes a linear feature."""
    d, text = equation.dimension, formula_text(tree)
    name = text if len(text) <= _NAME_LENGTH else text[: _NAME_LENGTH - 3] + "..."
    formula = FormulaField([tree], d)
    feature = Feature(name, partial(_formula_value, formula))
    if d == 1 or not formula.uses("x"):
        return feature
    if _is_affine(tree):
        return Feature(name, direction=value_and_gradient(formula, 0.0, equation.x0[None])[1][0])
    return replace(feature, value_and_gradient=partial(value_and_gradient, formula))


def _is_affine(tree: Tree) -> bool:
    match tree:
        case ("+" | "negative" | "sum of", *operands):
            return all(map(_is_affine, operands))
        case ("*", float(), other) | ("*" | "/", other, float()):
            return _is_affine(other)
    return not isinstance(tree, tuple)


def users_features(
    basis: Sequence[str | Callable[[Any], Any]], equation: Equation
) -> tuple[Feature, ...]:
    """Return the user's formulas and functions as features, after trying each near x0."""
    features = []
    for number, each in enumerate(basis, 1):
        if isinstance(each, str):
            features.append(_of_formula(parse_basis_function(each, equation.problem), equation))
            continue
        # A basis function is called and checked as a terminal function is.
        own, name = Equation(replace(equation.problem, terminal=each)), f"basis function {number}"
        near = equation.x0 * (1 + 1e-3 * np.arange(equation.dimension + 2)[:, None])
        try:
            own.terminal(near + 1e-3 * np.arange(len(near))[:, None])
        except InputError as error:
            if "not finite" not in str(error):
                raise InputError(str(error).replace("terminal", name, 1)) from error.__cause__
        features.append(Feature(name, partial(_users_function, own)))
    return tuple(features)


def _parts_of_the_problem(equation: Equation) -> list[Feature]:
    """Return Φ, and then the parts of the formulas for Φ and f that depend on x."""
    problem, d = equation.problem, equation.dimension
    stated = problem.solution and partial(problem.solution, equation.horizon)
    terminal = formula_tree(problem.terminal or stated)
    found = [
        Feature("terminal", _terminal) if terminal is None else _of_formula(terminal, equation)
    ]
    for tree in terminal, formula_tree(problem.driver):
        parts = islice(dict.fromkeys(scalar_parts(tree or 0.0, d)), _PARTS_OF_A_FORMULA)
        found += [_of_formula(each, equation) for each in parts]
    return found


def _generic_features(equation: Equation, x: Array) -> Iterator[Feature]:
    d = equation.dimension
    yield Feature("sum(x)" if d > 1 else "x", direction=np.ones(d))
    if (x > 0).all():
        yield _of_formula(("sum of", ("log", "x")), equation)
    if d == 1:
        return
    yield Feature("sum(x^2)", value_and_gradient=partial(_squared_distance, np.zeros(d)))
    yield Feature("sum((x - x0)^2)", value_and_gradient=partial(_squared_distance, equation.x0))
    spread = float(np.sqrt(x.var(axis=0).mean())) or 1.0
    for name, sign in ("max", 1), ("min", -1):
        for width in _WIDTHS:
            smooth = partial(_smooth_extreme, sign * width * spread, equation.horizon)
            yield Feature(f"smooth {name}(x) of width {width}", value_and_gradient=smooth)


def _sampled_directions(
    equation: Equation, functions: Sequence[Feature], last: Transition
) -> Iterator[Feature]:
    """Yield the directions in which the functions change most, and the axes of their curvature.

    The former span the active subspace. Both are taken in coordinates in which σ(0, x0) is the
    identity, where X moves alike in all directions.
    """
    d = equation.dimension
    sigma = as_matrix(equation.raw_coefficients(0.0, equation.x0[None])[1])[0]
    inverse, x = np.linalg.pinv(sigma), np.asfortranarray(last.x[:_POINTS])
    for function in functions:
        if function.direction is not None:
            continue
        gradients = function.differentiate(equation, last.level.t, x)[1] @ sigma
        gradients[~np.isfinite(gradients).all(axis=1)] = 0
        _, sizes, axes = np.linalg.svd(gradients, full_matrices=False)
        rank = int((sizes > 1e-5 * sizes[0]).sum())
        for k, axis in enumerate(axes[: min(rank, _DIRECTIONS)], 1):
            yield Feature(f"active direction {k} of {function.name}", direction=axis @ inverse)
        if not rank and function is functions[0]:
            # A jump has no gradient, but a linear regression still sees its direction.
            centred = last.x - last.x.mean(axis=0)
            slope = np.linalg.lstsq(centred.T @ centred, last.response @ centred, rcond=1e-12)[0]
            yield Feature(f"direction of the linear fit to {function.name}", direction=slope)
        if rank > 1 and 2 * d < len(x):
            # The regression of the gradient on x is the mean Hessian.
            hessian = np.linalg.lstsq((x - x.mean(axis=0)) @ inverse.T, gradients, rcond=1e-9)[0]
            for k, axis in enumerate(np.linalg.eigh(hessian + hessian.T)[1].T, 1):
                yield Feature(f"principal axis {k} of {function.name}", direction=axis @ inverse)


def automatic_features(equation: Equation, last: Transition) -> list[Feature]:
    """Return the candidates for this problem, the cheaper and plainer ones first.

    `last` is the last step of a pilot run.
    """
    parts = _parts_of_the_problem(equation)
    found = [*_generic_features(equation, last.x), *parts]
    if equation.dimension > 1:
        axes = enumerate(np.eye(equation.dimension), 1)
        found += [Feature(f"x{k}", direction=axis) for k, axis in axes]
        # The driver is too costly to be a feature. A z other than 0 lets a term b(x)·z show.
        driver = partial(_driver, float(last.response.mean()), 0.23 / equation.dimension)
        functions = [replace(parts[0], name="terminal")]
        functions += [Feature("driver", driver)] * equation.may_use("driver", "x")
        found += _sampled_directions(equation, functions, last)
    return found
