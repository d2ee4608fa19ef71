"""The likely cause of a wrong limit, found by solving the problem with common mistakes in it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import cos, sqrt
from typing import Any

import numpy as np

from pcbsde.numerics import Array
from pcbsde_verify.fits.limit import Limit, norm
from pcbsde_verify.solvers.problems import (
    DIFFUSION,
    HORIZON,
    LIFTING_ANGLE,
    TERMS,
    X0,
    Lifting,
)
from pcbsde_verify.solvers.reference import Pde, reference, solve_pde

# A mistake explains a limit if it leaves this fraction of the error, beyond the uncertainty.
_UNEXPLAINED = 0.01
# A limit that is less accurate than this fraction of its error would fit several mistakes.
_LARGEST_UNCERTAINTY = 0.4


def _with_arguments(pde: Pde, changed: Callable[[float, Any], tuple[float, Any]]) -> Pde:
    """Return the problem in which b, σ and f are evaluated at another t and x."""
    return replace(
        pde,
        drift=lambda t, x: pde.drift(*changed(t, x)),
        diffusion=lambda t, x: pde.diffusion(*changed(t, x)),
        driver=lambda t, x, y, z: pde.driver(*changed(t, x), y, z),
    )


def _mistakes_in_the_base_problem(dimension: int | None) -> Iterator[tuple[str, Pde]]:
    yield "The values are those for T = 1.", replace(Pde.of(), horizon=1.0)
    yield "The values are those for x0 = 0.", replace(Pde.of(), x0=0.0)
    yield "The values are those for σ = 0, so the diffusion has no effect.", Pde.of(diffusion=1e-3)
    yield "The values are those for σ = 1.", Pde.of(diffusion=1)
    yield "The values are those for σ² in place of σ.", Pde.of(diffusion=DIFFUSION**2)
    yield "The values are those for σ in place of σ².", Pde.of(diffusion=sqrt(DIFFUSION))
    yield "The values are those for twice the variance.", Pde.of(diffusion=sqrt(2) * DIFFUSION)
    yield "The values are those for half the variance.", Pde.of(diffusion=DIFFUSION / sqrt(2))
    if (dimension or 1) > 1:
        transposed = Pde.of(diffusion=cos(LIFTING_ANGLE) * DIFFUSION)
        yield "The values are those for the transpose of σ.", transposed


def _mistakes_in_a_term(name: str) -> Iterator[tuple[str, Pde]]:
    right = Pde.of(**{name: TERMS[name]})
    for factor, effect in (
        (0, "has no effect"),
        (-1, "has the wrong sign"),
        (2, "counts twice"),
        (1 / 2, "has half of its effect"),
        (1 / HORIZON, "is divided by T, as if the step were 1/N"),
    ):
        yield f"The term {name} {effect}.", Pde.of(**{name: factor * TERMS[name]})
    if name in ("f_z", "f_zz", "f_yz"):
        for factor, word in ((1 / DIFFUSION, "divided"), (DIFFUSION, "multiplied")):
            yield (
                f"The driver receives Z {word} by σ.",
                replace(right, driver=lambda t, x, y, z, c=factor: right.driver(t, x, y, c * z)),  # type: ignore[misc]
            )
    if name.endswith("_x"):
        yield (
            f"The term {name} is evaluated at x0, and not at X.",
            _with_arguments(right, lambda t, x: (t, np.full_like(x, X0))),
        )
    if name.endswith("_t"):
        yield f"The term {name} is evaluated at t = 0.", _with_arguments(right, lambda _, x: (0, x))
        yield (
            f"The term {name} is evaluated at t = T.",
            _with_arguments(right, lambda _, x: (HORIZON, x)),
        )


def _mistaken_y(terms: tuple[str, ...], dimension: int | None) -> Iterator[tuple[str, Array]]:
    if len(terms) > 1:
        right = Pde.of(**{name: TERMS[name] for name in terms})
        backwards = _with_arguments(right, lambda t, x: (HORIZON - t, x))
        mistakes = [("The coefficients are evaluated at T − t, and not at t.", backwards)]
    elif terms:
        mistakes = list(_mistakes_in_a_term(terms[0]))
    else:
        mistakes = list(_mistakes_in_the_base_problem(dimension))
    for sentence, pde in mistakes:
        yield sentence, solve_pde(pde, is_rough=True)["Y"]


def _mistaken_z(terms: tuple[str, ...], dimension: int | None) -> Iterator[tuple[str, Array]]:
    right = reference(terms, dimension)["Z"]
    sigma = Pde.of(**{name: TERMS[name] for name in terms}).diffusion(0, X0)
    yield "Z0 is zero.", 0 * right
    yield "Z0 has the wrong sign.", -right
    if (dimension or 1) == 1:
        yield "Z0 is the right value divided by σ.", right / sigma
        yield "Z0 is the right value multiplied by σ.", right * sigma
        return
    lifting, scalar = Lifting.to(len(right[0])), reference(terms, None)["Z"]
    yield "Z0 is the gradient ∇u, without the factor σᵀ.", scalar / sigma * lifting.w
    yield "Z0 is σ∇u, and not σᵀ∇u.", scalar * (lifting.matrix @ lifting.w)
    yield "The components of Z0 are in reverse order.", right[:, ::-1]


def _scaled_or_shifted(quantity: str, right: Array, error: Array) -> Iterator[tuple[str, Array]]:
    excess, shift = float(np.sum(error * right) / np.sum(right * right)), float(error.mean())
    percent = f"{abs(100 * excess):.2g}% too {'large' if excess > 0 else 'small'}"
    how = percent if abs(excess) < 0.1 else f"the right value times {1 + excess:.3g}"
    yield f"{quantity}0 is {how}.", (1 + excess) * right
    yield (
        f"{quantity}0 is the right value {'plus' if shift > 0 else 'minus'} {abs(shift):.2g}.",
        right + shift,
    )


def diagnose(quantity: str, limit: Limit, terms: tuple[str, ...], dimension: int | None) -> str:
    """Return a sentence on the mistake that reproduces a wrong limit, or "" if none does."""
    if not limit.uncertainty < _LARGEST_UNCERTAINTY * limit.size:
        return ""
    right = reference(terms, dimension)[quantity]
    tolerance = limit.uncertainty + _UNEXPLAINED * limit.size
    known = (_mistaken_y if quantity == "Y" else _mistaken_z)(terms, dimension)
    for mistakes in (known, _scaled_or_shifted(quantity, right, limit.error)):
        misfits = {sentence: norm(right + limit.error - values) for sentence, values in mistakes}
        best = min(misfits, key=misfits.__getitem__)
        if misfits[best] <= tolerance:
            return best
    return ""
