"""The choice of the truncated domain and of its coordinate transformations."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pcbsde.diagnostics import (
    Smoothness,
    driver_influence,
    is_defined,
    last_reachable,
    likely_values,
    on_axis,
    terminal_smoothness,
    truncation_bounds,
)
from pcbsde.grids import REGION_DEVIATIONS, Domain, Transformation
from pcbsde.numerics import Array
from pcbsde.problem import Equation, as_matrix
from pcbsde.time_mesh import TimeMesh

# A solution that needs more points than this on an axis gets them mostly near x0.
CONCENTRATE_ABOVE = 200
# A kink within this fraction of the domain from its end gets denser points. They cluster within a
# width of at least the second fraction.
_NEXT_TO_THE_END, _FINEST_AT_THE_END = 0.1, 1e-4


@dataclass(frozen=True, eq=False)
class ChosenDomain:
    """A domain that covers so many `deviations` of X, with what is known about Φ on it.

    `outside_variation` is the change of Φ outside a domain on which it is constant. If `interior`
    is set, the rest of the domain is a buffer zone, in which the driver is tapered to zero.
    """

    geometry: Domain
    deviations: float
    smoothness: Smoothness
    outside_variation: float
    interior: Array | None = None

    def concentrated(self) -> Self:
        """Return the domain with points twice as dense in the middle, where errors weigh most."""
        return replace(self, geometry=self.geometry.concentrated())

    def extended_toward(self, wider: Self, points: tuple[int, ...]) -> tuple[Self, tuple[int, ...]]:
        """Return a domain with the same points and more, and its numbers of points.

        It extends to `wider`, or to twice the width if that is less.
        """
        sides, counts = [], []
        for axis, wanted in zip(self.geometry.axes(points), wider.geometry.box.T, strict=True):
            low, high = axis.index_of(wanted)
            last, most = axis.points - 1, axis.points // 2
            ends = np.array(
                [np.clip(np.ceil(low), -most, 0), np.clip(np.floor(high), last, last + most)]
            )
            sides.append(np.where(ends == (0, last), (axis.lower, axis.upper), axis.beyond(ends)))
            counts.append(int(ends[1] - ends[0]) + 1)
        # A buffer zone moves to the part that was added.
        interior = None if self.interior is None else self.geometry.box
        geometry = replace(self.geometry, box=np.array(sides).T)
        return replace(
            self, geometry=geometry, smoothness=wider.smoothness, interior=interior
        ), tuple(counts)


def _on_the_boundary(equation: Equation, axis: int, end: float) -> float:
    """Return the round number that `end` misses by round-off. X may be absorbed exactly there."""
    digits = 11 - int(np.floor(np.log10(abs(end - equation.x0[axis]) + 1e-300)))
    boundary = round(end, digits - 6) + 0.0
    if boundary == end or boundary != round(end, digits):
        return end
    x = on_axis(equation, axis, np.full(3, boundary))
    y, t = equation.raw_terminal(x), equation.horizon / 2
    is_usable = is_defined(equation, t, x) & np.isfinite(y + equation.raw_driver(t, x, y, 0 * x))
    return boundary if is_usable.all() else end


def _toward_a_kink_at_the_end(domain: Domain, kink: Array | None) -> Domain:
    """Next to a natural boundary, even spacing would leave a kink among the one-sided points."""
    low, high = domain.box[:, 0]
    if kink is None or len(kink) > 1 or domain.transformations[0].sinh_maps:
        return domain
    end = low if kink[0] - low < high - kink[0] else high
    distance, span = abs(kink[0] - end), high - low
    is_reached = np.abs(domain.region[:, 0] - end).min() < distance + span / 50
    if distance > _NEXT_TO_THE_END * span or not is_reached:
        return domain
    width = float(max(distance / 4, _FINEST_AT_THE_END * span))
    return replace(domain, transformations=(Transformation(((float(end), width),)),))


def _transformation(equation: Equation, axis: int, box: Array, region: Array) -> Transformation:
    """Make the spacing proportional to σ if σ² is close to a parabola, as in geometric motion."""
    x0, scale = equation.x0[axis], region[1] - region[0]
    values = np.concatenate([[x0], *(np.linspace(low, high, 17) for low, high in (box, region))])
    sigma = equation.raw_coefficients(equation.horizon / 2, on_axis(equation, axis, values))[1]
    variance = (as_matrix(sigma)[:, axis] ** 2).sum(axis=1)
    if not np.isfinite(variance).all() or variance.max() <= 4 * variance.min():
        return Transformation()
    variance = variance + 1e-12 * (variance[0] or np.median(variance)) + 1e-300
    design = np.vander((values - x0) / scale, 3) / variance[:, None]
    norms = np.abs(design).max(axis=0)
    a, b, c = fit = np.linalg.lstsq(design / norms, np.ones(len(values)), rcond=None)[0] / norms
    # A vertex far away means a straight line, and a map around it would only lose digits.
    if a * 100 * (box[1] - box[0]) <= abs(b) * scale or np.abs(design @ fit - 1).max() > 0.5:
        return Transformation()
    centre = x0 - scale * b / (2 * a)
    width = scale * np.sqrt(max(c / a - (b / (2 * a)) ** 2, 0))
    # Where X can cross the centre, the spacing must not vanish there.
    to_an_end = np.abs(box - centre).min()
    can_cross = box[0] <= centre <= box[1] and to_an_end > 1e-4 * abs(x0 - centre)
    least = scale / 20 if can_cross else max(to_an_end / 100, 1e-6 * abs(x0 - centre))
    return Transformation(((float(centre), float(max(width, least))),))


def _with_margin(
    equation: Equation,
    mesh: TimeMesh,
    axis: int,
    box: Array,
    region: Array,
    transformation: Transformation,
    fraction: float,
) -> list[float]:
    """Keep the region off the ends under a strong drift, but stop at a natural boundary."""
    lower, upper, low, high = transformation.to_xi(np.append(box, region))
    margin = fraction * (upper - lower)
    wanted = np.array([min(lower, low - margin), max(upper, high + margin)])
    ends = []
    for end, wider in zip(box, transformation.to_x(wanted), strict=True):
        wider = last_reachable(equation, mesh, axis, equation.x0[axis], wider)
        # Short of a pole of the terminal value, such as log x at 0, a margin does more harm.
        added = on_axis(equation, axis, np.linspace(end, wider + (wider - end) / 1e3, 9))
        is_safe = np.isfinite(equation.raw_terminal(added)).all()
        ends.append(float(wider if is_safe else end))
    return ends


def choose_domain(equation: Equation, mesh: TimeMesh, deviations: float) -> ChosenDomain:
    """Return the domain from outside which about exp(−deviations²/2) of Φ reaches x0."""
    equation.coefficients(0.0, equation.x0[None])
    both = np.array([deviations, REGION_DEVIATIONS])
    box, region = truncation_bounds(equation, mesh, both)
    influence, dependence = driver_influence(equation, mesh, box, region), region.copy()
    if influence.drifts or influence.growth:
        further = np.sqrt(both**2 + 2 * influence.growth)
        boxes = np.array(
            [truncation_bounds(equation, mesh, further, each) for each in (None, *influence.drifts)]
        )
        box, dependence = np.stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)], axis=1)
    transformations = []
    for axis, x0 in enumerate(equation.x0):
        if region[1, axis] - region[0, axis] <= 1e-9 * abs(x0):
            # This component stands still, and any small interval serves.
            region[:, axis] = dependence[:, axis] = x0 + 1e-3 * max(abs(x0), 1) * np.array([-1, 1])
            box[:, axis] = x0 + 4 * (region[:, axis] - x0)
        box[:, axis] = [last_reachable(equation, mesh, axis, x0, end) for end in box[:, axis]]
        for inner in (region, dependence):
            inner[:, axis] = np.clip(inner[:, axis], *box[:, axis])
        transformations.append(_transformation(equation, axis, box[:, axis], region[:, axis]))
        sides = box[:, axis], dependence[:, axis]
        fraction = deviations / 30 / (1 + len(influence.drifts))
        ends = _with_margin(equation, mesh, axis, *sides, transformations[-1], fraction)
        box[:, axis] = [_on_the_boundary(equation, axis, end) for end in ends]
    domain = Domain(box, region, tuple(transformations), dependence)
    smoothness = terminal_smoothness(equation, domain)
    domain = _toward_a_kink_at_the_end(domain, smoothness.kink)
    return ChosenDomain(domain, deviations, smoothness, influence.outside_variation)


def given_domain(equation: Equation, box: Array, deviations: float) -> ChosenDomain:
    """Return the user's box as a domain. Its region of interest reaches halfway to the boundary."""
    region = (box + equation.x0) / 2
    transformations = (
        _transformation(equation, k, box[:, k], region[:, k]) for k in range(len(box.T))
    )
    domain = Domain(box, region, tuple(transformations), region)
    outside_variation = likely_values(equation, box, region)[1]
    return ChosenDomain(
        domain, deviations, terminal_smoothness(equation, domain), outside_variation
    )
