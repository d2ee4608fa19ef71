"""The state of a refinement: the present discretisation, and what is known about the problem."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pcbsde import limits
from pcbsde.adaptive.defaults import default_deviations, expectation_tolerance
from pcbsde.adaptive.domain import ChosenDomain, choose_domain, given_domain
from pcbsde.adaptive.timing import TimeStructure
from pcbsde.diagnostics import SpatialFeatures, StateDiscontinuity, find_spatial_features
from pcbsde.errors import whole_number
from pcbsde.grids import FEWEST_POINTS, Domain, Grid
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh

# For each dimension, the points on an axis. Each grid has 1.5 to 1.7 times the points of the last.
RESOLUTIONS = {
    1: (33, 49, 73, 109, 163, 244, 366, 549, 823),
    2: (25, 33, 43, 56, 73, 95, 124),
}
# A domain is widened by this many standard deviations of X at a time, up to the second number.
WIDENING, _WIDEST = 1.5, 20
# If the driver jumps in x close to x0, X reaches the jump soon after t = 0, so small steps are
# needed there. When solving to a tolerance, the time mesh is graded with breakpoints at these
# fractions of T. This is done for any jump or narrow peak of the driver in the domain.
_BREAKPOINTS_NEAR_TIME_ZERO = (1 / 16, 1 / 256)
# Breakpoints that are closer than this fraction of T are the same one, found twice.
_SAME_BREAKPOINT = 1e-9
# Runs are compared at x0, and at these fractions of the way to the region of interest's corners.
_COMPARISON_FRACTIONS = (0.07, 0.15)
# With so many steps in each cycle of an oscillation, a run with a quarter of them still has two.
_STEPS_IN_A_CYCLE, _MOST_STEPS_FOR_CYCLES = 8, 16_384


@dataclass(frozen=True)
class Findings:
    """What the diagnostics have found, for the error estimates.

    Attributes
    ----------
    comparison_points
        The points at which runs are compared. The first is x0.
    terminal_size
        The largest |Φ| at those points and at the corners of the domain of dependence.
    is_smooth
        Whether Φ has no kink and the driver has no jump or kink in x.
    steps_for_cycles
        The steps that are needed to resolve the problem's oscillations in time.
    spatial_features
        The jumps and narrow peaks of b, σ and the driver in x.
    driver_has_kink, state_discontinuities
        Whether a run has met a kink or a jump of the driver in y or z, and those jumps.
    """

    comparison_points: Array
    terminal_size: float
    is_smooth: bool
    steps_for_cycles: float
    spatial_features: SpatialFeatures
    driver_has_kink: bool = False
    state_discontinuities: tuple[StateDiscontinuity, ...] = ()


@dataclass(frozen=True)
class Discretisation:
    """A time mesh, a domain and a resolution. Each method returns a refined copy.

    `resolutions[level]` is the number of points on each axis, and `tolerance` is the accuracy of
    each expectation. `settings` are the user's, who may have fixed the domain or the points.
    """

    settings: Grid
    mesh: TimeMesh
    domain: ChosenDomain
    resolutions: tuple[int, ...]
    level: int
    tolerance: float
    findings: Findings

    @property
    def points(self) -> int:
        """The number of points on each axis."""
        return self.resolutions[self.level]

    @property
    def is_finest(self) -> bool:
        """Whether no finer resolution is available."""
        return self.points == self.resolutions[-1]

    @property
    def can_widen(self) -> bool:
        """Whether the domain is ours to choose, and a wider one could still matter."""
        return self.settings.domain is None and self.domain.deviations < _WIDEST

    def finer(self) -> Self:
        """Return the next resolution."""
        return replace(self, level=self.level + 1)

    def wider(self, equation: Equation, domain: ChosenDomain, *, add_buffer: bool = False) -> Self:
        """Return the discretisation on the wider `domain`.

        With a buffer zone, the driver is tapered to zero on the part that is added.
        """
        has_buffer = add_buffer or self.domain.interior is not None
        domain = replace(domain, interior=self.domain.geometry.box if has_buffer else None)
        features = find_spatial_features(equation, self.mesh, domain.geometry)
        return replace(
            self, domain=domain, findings=replace(self.findings, spatial_features=features)
        )

    def with_breakpoints(self, times: list[float] | tuple[float, ...]) -> Self:
        """Return the discretisation with further breakpoints in time."""
        return replace(
            self, mesh=self.mesh.with_breakpoints(times, _SAME_BREAKPOINT * self.mesh.horizon)
        )


def _comparison_points(x0: Array, domain: Domain, jumps: tuple[float, ...]) -> Array:
    """They are spaced in the transformed coordinates, or a heavy tail would put them far out."""
    fractions, columns = np.array(_COMPARISON_FRACTIONS)[:, None], []
    for mapping, at, side in zip(domain.transformations, x0, domain.region.T, strict=True):
        centre = mapping.to_xi(np.array(at))
        columns.append(mapping.to_x(centre + fractions * (mapping.to_xi(side) - centre)).ravel())
    offsets = np.column_stack(columns) - x0
    if jumps:
        # All errors are larger next to a jump of the driver, which would say little about x0.
        nearest = np.abs(np.array(jumps) - x0).min()
        offsets *= np.clip(nearest / (4 * np.abs(offsets).max()), 0.1, 1)
    return np.vstack([x0, x0 + offsets])


def first_discretisation(
    equation: Equation, time: TimeStructure, settings: Grid, tol: float | None
) -> Discretisation:
    """Choose the domain and the first resolution, for a tolerance or else for given steps."""
    d, mesh = equation.dimension, time.mesh
    # With given steps, one grid usually serves. So start finer, and never use the two finest.
    resolutions, level = (RESOLUTIONS[d], 1) if tol else (RESOLUTIONS[d][:-2], 2)
    if settings.points is not None:
        points = whole_number("points", settings.points, FEWEST_POINTS, limits.GRID_POINTS[d])
        resolutions, level = (points,), 0
    box, deviations = settings.box(equation.x0), default_deviations(tol)
    domain = (
        choose_domain(equation, mesh, deviations)
        if box is None
        else given_domain(equation, box, deviations)
    )
    features = find_spatial_features(equation, mesh, domain.geometry)
    near_x0 = _comparison_points(equation.x0, domain.geometry, features.quadrature_breakpoints)
    size = float(np.abs(equation.terminal(np.vstack([near_x0, domain.geometry.dependence]))).max())
    # Without a driver no steps are needed, since the expectations follow b and σ exactly.
    has_driver = any(equation.may_use("driver", name) for name in "txyz")
    findings = Findings(
        comparison_points=near_x0,
        terminal_size=size,
        is_smooth=domain.smoothness.kink is None and not features.quadrature_breakpoints,
        steps_for_cycles=min(_STEPS_IN_A_CYCLE * time.cycles * has_driver, _MOST_STEPS_FOR_CYCLES),
        spatial_features=features,
    )
    first = Discretisation(
        settings, mesh, domain, resolutions, level, expectation_tolerance(tol, size, d), findings
    )
    if tol and any(each.name == "driver" for each in features.found):
        return first.with_breakpoints(
            [each * equation.horizon for each in _BREAKPOINTS_NEAR_TIME_ZERO]
        )
    return first
