"""Diagnostics, which sample the user's functions and return frozen findings.

Comparing runs cannot reveal a feature that none of them sees. So the problem is searched for such
features first. Nothing here solves the equation or changes it.
"""

from pcbsde.diagnostics.coefficients import closed_form, has_constant_coefficients, is_autonomous
from pcbsde.diagnostics.driver import (
    StateDiscontinuity,
    depends_on_z_at,
    discontinuities_in_run,
    run_meets_a_kink,
    seems_to_depend_on_z,
)
from pcbsde.diagnostics.extent import (
    driver_influence,
    last_reachable,
    likely_values,
    truncation_bounds,
)
from pcbsde.diagnostics.in_space import (
    SpatialFeature,
    SpatialFeatures,
    find_spatial_features,
    location_error,
)
from pcbsde.diagnostics.in_time import (
    State,
    Timing,
    breakpoints_along_solution,
    find_timing,
    samples_in_time,
    spike_at_a_level,
)
from pcbsde.diagnostics.residual import check_solution, rate_by_differences
from pcbsde.diagnostics.residual_bias import ResidualBias, residual_bias, second_order_error
from pcbsde.diagnostics.sampling import (
    a_priori_size,
    derivatives_at_terminal_value,
    is_defined,
    on_axis,
)
from pcbsde.diagnostics.scan import Smoothness
from pcbsde.diagnostics.terminal import (
    is_flat_only_nearby,
    is_smooth_on_paths,
    subgrid_error,
    terminal_smoothness,
)
from pcbsde.diagnostics.transients import transient_breakpoints

__all__ = [
    "ResidualBias",
    "Smoothness",
    "SpatialFeature",
    "SpatialFeatures",
    "State",
    "StateDiscontinuity",
    "Timing",
    "a_priori_size",
    "breakpoints_along_solution",
    "check_solution",
    "closed_form",
    "depends_on_z_at",
    "derivatives_at_terminal_value",
    "discontinuities_in_run",
    "driver_influence",
    "find_spatial_features",
    "find_timing",
    "has_constant_coefficients",
    "is_autonomous",
    "is_defined",
    "is_flat_only_nearby",
    "is_smooth_on_paths",
    "last_reachable",
    "likely_values",
    "location_error",
    "on_axis",
    "rate_by_differences",
    "residual_bias",
    "run_meets_a_kink",
    "samples_in_time",
    "second_order_error",
    "seems_to_depend_on_z",
    "spike_at_a_level",
    "subgrid_error",
    "terminal_smoothness",
    "transient_breakpoints",
    "truncation_bounds",
]
