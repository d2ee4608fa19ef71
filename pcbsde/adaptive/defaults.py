"""The default scheme, tolerances and basis."""

from math import log, sqrt

import numpy as np

from pcbsde.diagnostics import derivatives_at_terminal_value
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.montecarlo import MonteCarlo, basis_size
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import Scheme, growth_is_harmful

# Refinement to a tolerance starts near this many steps. A scheme that is outside its stability
# region there would take more steps than accuracy needs.
_FIRST_USEFUL_STEPS = 24
# The keys are dimensions. Below this relative accuracy, an expectation shows only round-off.
_FINEST_EXPECTATION = {1: 1e-13, 2: 1e-11}
_LARGEST_DEFAULT_BASIS = 120
# The default tolerance follows an answer down to this fraction of the terminal value, or of 1.
SMALLEST_ANSWER = 1e-2
# Each expectation is computed to this fraction of the tolerance for Y0.
EXPECTATION_FRACTION = 1e-3


def default_scheme(equation: Equation, order: int, steps: int | None) -> Scheme:
    """Return the Adams pair of this order, or a more stable scheme if the driver needs one."""
    derivatives, n = derivatives_at_terminal_value(equation), steps or _FIRST_USEFUL_STEPS
    pair, wide = BUILT_IN_SCHEMES[f"adams-{order}"](), BUILT_IN_SCHEMES["adams-5-wide"]()
    choices = [pair, wide] if order > 2 and n >= wide.steps else [pair]
    if derivatives.stiffness / n > pair.growth.y_limit / 2:
        choices.append(BUILT_IN_SCHEMES[f"bdf-{order}"]())
    return next(
        (each for each in choices if not growth_is_harmful(each, derivatives, n)), choices[-1]
    )


def default_tolerance(
    dimension: int, is_smooth: bool, terminal_size: float, near_x0: Array | None
) -> float:
    """Return a fraction of the answer's leading digit. `near_x0` is Y around x0, if known."""
    relative = (1e-6 if is_smooth else 1e-5) * 10.0 ** (dimension - 1)
    size = min(terminal_size or 1, 1)
    if near_x0 is not None:
        # An answer near 0 is measured by its neighbours.
        size = max(abs(near_x0[0]), np.abs(near_x0).max() / 10, SMALLEST_ANSWER * size)
    return float(relative * 10.0 ** np.floor(np.log10(size)))


def default_deviations(tol: float | None) -> float:
    """Return so many standard deviations that X exceeds them with a probability below `tol`."""
    probability = min(max(tol or 1e-12, 1e-14), 1e-5)
    return sqrt(2 * log(1 / probability)) + 1


def expectation_tolerance(tol: float | None, size: float, dimension: int) -> float:
    """Return the accuracy of one expectation. It is far below `tol`, since every step adds it."""
    finest = _FINEST_EXPECTATION[dimension] * min(size or 1, 1)
    return max(EXPECTATION_FRACTION * min(tol or 0, 1e-4 * (size or 1)), finest)


def default_degree(dimension: int, settings: MonteCarlo) -> int:
    """Return the highest degree whose basis is small and has 20 paths for each function."""
    largest = min(_LARGEST_DEFAULT_BASIS, settings.paths // 20)
    degrees = range(8 if settings.regression == "later" else 2, 1, -1)
    return next((k for k in degrees if basis_size(dimension, k) <= largest), 1)
