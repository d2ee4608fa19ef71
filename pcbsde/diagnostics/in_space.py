"""Jumps and narrow peaks of b, σ and the driver in x, which can fall between all grid points."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from pcbsde.diagnostics.sampling import state_near_terminal_value
from pcbsde.diagnostics.scan import Feature, find_features, find_zeros, least_smooth_point
from pcbsde.grids import REGION_DEVIATIONS, Axis, Domain
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh

# The keys are dimensions, and the values are the samples on one line.
_SAMPLES = {1: 8192, 2: 2048}
_QUADRATURE_PANELS_IN_A_PEAK = 12
# The grid itself resolves a peak that is so many cells wide.
_RESOLVED = 12


@dataclass(frozen=True)
class SpatialFeature:
    """A jump or narrow peak of the function `name`, from `begin` to `end` along an axis.

    The function changes by `size` there. The feature `is_stationary` if it was found more than once
    at the same place.
    """

    name: str
    axis: int
    begin: float
    end: float
    size: float
    is_stationary: bool


@dataclass(frozen=True)
class SpatialFeatures:
    """All features. In one dimension, the driver is smooth between the `quadrature_breakpoints`."""

    found: tuple[SpatialFeature, ...] = ()
    quadrature_breakpoints: tuple[float, ...] = ()


def _values(equation: Equation, name: str, t: float, x: Array) -> Array:
    """The driver is taken at one y and z, so that only its own dependence on x shows."""
    if name == "driver":
        y, z = state_near_terminal_value(equation, np.array([equation.x0] * 2), 0.37, 0.23)
        return equation.raw_driver(t, x, np.full(len(x), y[0]), np.full(x.shape, z[0]))
    value = equation.raw_coefficients(t, x)[name == "diffusion"].reshape(len(x), -1)
    return np.asarray(value @ np.sqrt(np.arange(1, value.shape[1] + 1)))


def _line(through: Array, k: int, axis: Axis, s: Array) -> Array:
    x = np.tile(through, (len(s), 1))
    x[:, k] = axis.at(s * (axis.points - 1))
    return x


def _formula_kinks(equation: Equation, formulas: list[Any], k: int, axis: Axis) -> list[float]:
    """Return where the formulas jump or have a kink, as fractions of the axis."""

    def along(function: Any, s: Array) -> Array:
        x = _line(equation.x0, k, axis, s)
        return np.asarray(function(0.0, x[:, 0]) if equation.is_scalar else function(0.0, x)[:, k])

    kinks = (each for formula in formulas for each in formula.switching_functions(f"x{k + 1}"))
    return sorted(find_zeros(partial(along, function) for function in kinks))


def _lines_through(equation: Equation, domain: Domain, k: int, others: Array) -> list[Array]:
    """Return a point on each line to scan. `others` are the jumps along the other axis."""
    if equation.dimension == 1:
        return [equation.x0]
    places = np.concatenate(
        [
            np.linspace(domain.region[0], domain.region[1], 5)[:, 1 - k],
            (others[1:] + others[:-1])[:8] / 2,
        ]
    )
    return [equation.x0, *(np.insert([equation.x0[k]], 1 - k, place) for place in places)]


def _on_one_line(
    on_line: Callable[[Array], Array], samples: int, kinks: Array
) -> dict[tuple[float, float], float]:
    """Return the size of each feature by its (begin, end), which are fractions of the line."""
    # What touches an end is a natural boundary, such as that of √x, or too far out to matter.
    found = [
        f
        for f in find_features(on_line, samples)
        if 2 / samples < f.begin and f.end < 1 - 2 / samples
    ]
    if kinks.size:
        jumps = np.abs(on_line(kinks + 1e-13) - on_line(kinks - 1e-13))
        is_jump = jumps > 1e-5 * np.abs(np.nan_to_num(on_line(np.linspace(0, 1, 99)))).max()
        found += map(Feature, kinks[is_jump], kinks[is_jump], jumps[is_jump])
    return {(round(f.begin, 11), round(f.end, 11)): f.size for f in found}


def _scan(
    equation: Equation, mesh: TimeMesh, domain: Domain, name: str, formulas: list[Any]
) -> tuple[list[SpatialFeature], Array]:
    """Return one function's features, and its formulas' jumps and kinks along the first axis."""
    axes = domain.axes((101,) * equation.dimension)
    fractions = [
        np.array(_formula_kinks(equation, formulas, k, axis)) for k, axis in enumerate(axes)
    ]
    places = [axis.at(100 * each) for axis, each in zip(axes, fractions, strict=True)]
    times, features = mesh.sample_times(8)[0].tolist(), []

    def on_line(t: float, through: Array, k: int, s: Array) -> Array:
        return _values(equation, name, t, _line(through, k, axes[k], s))

    # A spike in a plane lies between all the fixed lines.
    spikes = [
        (least_smooth_point(partial(_values, equation, name, t), axes), t)
        for t in (times if len(axes) == 2 else ())
    ]
    for k, axis in enumerate(axes):
        sizes = defaultdict(list)
        lines = product(_lines_through(equation, domain, k, places[-1 - k]), times)
        for through, t in (*lines, *spikes):
            found = _on_one_line(partial(on_line, t, through, k), _SAMPLES[len(axes)], fractions[k])
            for key, size in found.items():
                sizes[key].append(size)
        for key, seen in sizes.items():
            begin, end = axis.at(100 * np.array(key)).tolist()
            features.append(
                SpatialFeature(name, k, begin, end, max(seen), is_stationary=len(seen) > 1)
            )
    return features, places[0]


def find_spatial_features(equation: Equation, mesh: TimeMesh, domain: Domain) -> SpatialFeatures:
    """Scan b, σ and the driver along lines through the domain, at up to 16 times."""
    found: list[SpatialFeature] = []
    breakpoints: list[float] = []
    for name in ("drift", "diffusion", "driver"):
        function = getattr(equation.problem, name)
        formulas = getattr(function, "formulas", [])
        if callable(function) and (not formulas or any(each.uses("x") for each in formulas)):
            features, kinks = _scan(equation, mesh, domain, name, formulas)
            found += features
            breakpoints += kinks.tolist() if name == "driver" else []
    for each in found:
        if each.name == "driver" and each.is_stationary:
            breakpoints += np.linspace(
                each.begin, each.end, _QUADRATURE_PANELS_IN_A_PEAK + 1
            ).tolist()
    return SpatialFeatures(
        tuple(found), tuple(sorted(set(breakpoints))) if equation.dimension == 1 else ()
    )


def location_error(
    feature: SpatialFeature, equation: Equation, domain: Domain, axis: Axis, spread: float
) -> float:
    """Estimate the error of locating a feature only to within one cell of the grid.

    The function has a wrong value for the time that X spends in that cell, which follows from a
    Gaussian density. `spread` is the variation of Y near x0.
    """
    k = feature.axis
    begin, end = axis.index_of(np.array([feature.begin, feature.end]))
    if end - begin > _RESOLVED:
        return 0.0
    deviation = np.ptp(axis.index_of(domain.region[:, k])) / (2 * REGION_DEVIATIONS)
    low, high = axis.index_of(domain.dependence[:, k])
    outside = max(low - end, begin - high) / deviation
    distance = outside + REGION_DEVIATIONS if outside > 0 else 0
    width = np.ptp(domain.region[:, k]) / (2 * REGION_DEVIATIONS)
    sigma = _values(equation, "diffusion", equation.horizon / 2, equation.x0[None])[0]
    effect = {
        "driver": equation.horizon,
        "drift": equation.horizon * spread / width,
        "diffusion": spread / (abs(sigma) + 1e-300),
    }[feature.name]
    return float(feature.size * effect * np.exp(-(distance**2) / 2) / deviation)
