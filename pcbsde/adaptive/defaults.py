"""The default scheme, tolerances and basis."""

from math import log, sqrt

import numpy as np

from pcbsde.diagnostics import derivatives_at_terminal_value
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.montecarlo import Batch, MonteCarlo, basis_size
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import Scheme, growth_is_harmful

# Refinement to a tolerance starts near this many steps. A scheme that is outside its stability
# region there would take more steps than accuracy needs.
_FIRST_USEFUL_STEPS = 24
# The keys are dimensions. Below this relative accuracy, an expectation shows only round-off.
_FINEST_EXPECTATION = {1: 1e-13, 2: 1e-11}
_LARGEST_DEFAULT_BASIS = 120
# A basis of features has at most this many functions, and this many paths for each.
_MOST_FUNCTIONS, _PATHS_FOR_A_FUNCTION = 400, 20
# These bound the numbers in a batch: of a design matrix, of one level of X, and of all its levels.
_DESIGN_ENTRIES, _LEVEL_ENTRIES, _PATH_ENTRIES = 30_000_000, 200_000, 20_000_000
_FEWEST_DEFAULT_PATHS, _STEPS_WITH_ALL_PATHS, _MOST_DEFAULT_STEPS = 2_000, 40, 160
# The default tolerance follows an answer down to this fraction of the terminal value, or of 1.
SMALLEST_ANSWER = 1e-2
# Each expectation is computed to this fraction of the tolerance for Y0.
EXPECTATION_FRACTION = 1e-3


def default_scheme(
    equation: Equation, order: int, steps: int | None, pair: Scheme | None = None
) -> Scheme:
    """Return the pair, by default Adams's, or a more stable scheme if the driver needs one."""
    derivatives, n = derivatives_at_terminal_value(equation), steps or _FIRST_USEFUL_STEPS
    pair, wide = pair or BUILT_IN_SCHEMES[f"adams-{order}"](), BUILT_IN_SCHEMES["adams-5-wide"]()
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


def default_paths(dimension: int, settings: MonteCarlo) -> int:
    """Return the paths of a batch. A basis of features stays small, so it needs fewer."""
    if settings._is_given("paths") or settings._is_polynomial:
        return int(settings.paths)
    return min(max(_LEVEL_ENTRIES // dimension, _FEWEST_DEFAULT_PATHS), int(settings.paths))


def affordable_paths(batch: Batch) -> int:
    """Return fewer paths than the batch has, if its basis or its steps make a path costly.

    The noise of a path falls with the step size, so many steps cost no accuracy here.
    """
    paths, d = batch.paths * _STEPS_WITH_ALL_PATHS // batch.steps, batch.problem.dimension
    if batch.features and any(feature.needs_differences for feature in batch.features.features):
        paths = min(paths, 2 * _LEVEL_ENTRIES // d**2)
    fewest = max(_FEWEST_DEFAULT_PATHS // 2, _PATHS_FOR_A_FUNCTION * batch.basis_size)
    return min(max(paths, fewest), batch.paths)


def most_functions(paths: int) -> int:
    """Return the largest size of a selected basis."""
    return max(min(paths // _PATHS_FOR_A_FUNCTION, _DESIGN_ENTRIES // paths, _MOST_FUNCTIONS), 2)


def most_default_steps(batch: Batch) -> int:
    """Return the most steps that a pilot run may choose for a batch."""
    return min(_PATH_ENTRIES // (batch.paths * batch.problem.dimension), _MOST_DEFAULT_STEPS)
