"""Convergence studies that stay within a scheme's step restrictions, where its order can show."""

from math import sqrt

import numpy as np

from pcbsde import Scheme
from pcbsde_verify.fits.series import WINDOW
from pcbsde_verify.measure.convergence_study import ConvergenceStudy, run_study, step_counts_for
from pcbsde_verify.measure.testbed import DriverScaling, Testbed

_SCALES = 2.0 ** -np.arange(21)
# The Z limit is for constant coefficients, so other problems keep a little inside it.
_FRACTION_OF_Z_LIMIT = 0.9
# An unstable scheme has no Z limit. With this value, the growth that is seen comes from the scheme
# and not from the driver.
_Z_LIMIT_IF_UNSTABLE = 0.1
# This is the logarithm of a growth factor over a whole run that is too small to bias a rate.
_HARMLESS = 1


def _scale_in_z(scheme: Scheme, testbed: Testbed, steps: int) -> float:
    """Return the factor on f_z that keeps a run of `steps` steps within the Z limit."""
    c = testbed.derivative_bounds[1] * sqrt(testbed.equation.horizon / steps)
    if scheme.z_limit != 0:
        limit = scheme.z_limit or _Z_LIMIT_IF_UNSTABLE
        return min(1.0, _FRACTION_OF_Z_LIMIT * limit / c) if c else 1.0
    # With a Z limit of 0, some mode grows at any c, so the growth can only be kept small.
    harmless = (s for s in _SCALES if steps * scheme.growth.per_step(0, s * c) <= _HARMLESS)
    return float(next(harmless, 0))


def _scale_in_y(scheme: Scheme, testbed: Testbed, step_counts: list[int]) -> float:
    """Return the largest factor on f_y at which the spurious roots add only negligible growth."""
    if not scheme.zero_stable:
        return 1.0
    either_sign = np.append(step_counts, np.negative(step_counts))
    for scale in _SCALES:
        own_growth = scale * testbed.derivative_bounds[0] * testbed.equation.horizon
        growth = np.abs(either_sign) * scheme.growth.in_y(own_growth / either_sign)
        if growth.max() <= own_growth + _HARMLESS:
            break
    return float(scale)


def study_with_scaled_driver(scheme: Scheme, testbed: Testbed) -> ConvergenceStudy:
    """Run a convergence study with the driver scaled so that every N meets the restrictions."""
    step_counts = step_counts_for(scheme, testbed)
    scaling = DriverScaling(
        _scale_in_y(scheme, testbed, step_counts), _scale_in_z(scheme, testbed, step_counts[0])
    )
    return run_study(scheme, testbed, step_counts, scaling)


def first_step_count_inside_z_limit(scheme: Scheme, testbed: Testbed) -> int | None:
    """Return the first N within the Z limit for the unscaled driver, if a fit can follow it."""
    step_counts = step_counts_for(scheme, testbed)[: 1 - WINDOW]
    return next((n for n in step_counts if _scale_in_z(scheme, testbed, n) == 1), None)


def study_from(scheme: Scheme, testbed: Testbed, first: int | None) -> ConvergenceStudy:
    """Run a study from N = `first` on, or with a scaled driver if `first` is None."""
    if first is None:
        return study_with_scaled_driver(scheme, testbed)
    return run_study(scheme, testbed, step_counts_for(scheme, testbed, first))
