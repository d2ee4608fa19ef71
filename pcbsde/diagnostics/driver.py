"""How the driver depends on y and z along a solution: kinks, as in |z|, and jumps.

A step cannot tell when the solution crossed a jump in y, or that it passed a narrow peak. So the
error is erratic and of first order, and runs with N and 2N steps often agree on it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from pcbsde.diagnostics.scan import find_features, segment, smoothness_along
from pcbsde.grids import GridEngine, Interpolation
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.stepping import Level

_SAMPLES, _MOST_AMPLIFICATION = 2048, 10
# Each segment is extended by this fraction at both ends, since Y may come to rest at a jump.
_EXTENSION = 0.1
# In the extension, a jump of so many times the driver's size is a pole that Y never reaches.
_POLE = 100
# Kinks are sought between so many points on each diagonal of the domain of dependence.
_POINTS_ON_A_DIAGONAL = 4


@dataclass(frozen=True)
class StateDiscontinuity:
    """A jump or narrow peak of the driver in y or z. A step h across it can cost h·`size`.

    It is `width` wide in y. There Y drifts at `speed`, and |Z| is `noise`.
    """

    size: float
    width: float
    speed: float
    noise: float

    def error(self, h: float) -> float:
        """Return the error of a step h. It is less if the noise smooths the crossing."""
        drift = h * self.speed
        smoothed = min(drift / (np.sqrt(h) * self.noise + 1e-300), 1)
        resolved = min(drift / (self.width + 1e-300), 1)
        return float(h * self.size * smoothed**2 * resolved**4)


def depends_on_z_at(equation: Equation, t: float, x: Array, y: Array, z: Array) -> bool:
    """Return whether the driver changes at any of these points when z is set to 0."""
    return not np.array_equal(equation.raw_driver(t, x, y, z), equation.raw_driver(t, x, y, 0 * z))


def seems_to_depend_on_z(equation: Equation, x: Array) -> bool:
    """Return whether the driver depends on z. A callable is sampled only in two dimensions."""
    if equation.dimension == 1 or hasattr(equation.problem.driver, "formulas"):
        return equation.may_use("driver", "z")
    y, ones = equation.terminal(x), np.ones_like(x)
    return any(depends_on_z_at(equation, equation.horizon / 2, x, y, z * ones) for z in (-1.7, 0.3))


def _driver_at(equation: Equation, t: float, x: Array, states: Array) -> Array:
    """Return the driver at one point x. Each row of `states` is a y followed by its z."""
    return equation.raw_driver(t, np.tile(x, (len(states), 1)), states[:, 0], states[:, 1:])


def _driver_on_segment(
    equation: Equation, t: float, x: Array, begin: Array, end: Array, s: Array
) -> Array:
    return _driver_at(equation, t, x, segment(begin, end, s))


def _states(level: Level, at_points: Interpolation) -> Array:
    return at_points(np.column_stack([level.y, level.z]))  # type: ignore[list-item]


def discontinuities_crossed(
    equation: Equation, x: Array, trajectory: Sequence[tuple[float, Array]]
) -> Iterator[StateDiscontinuity]:
    """Scan the driver at the point x, along a `trajectory` of times with their states (y, z)."""
    may_jump = equation.may_use("driver", "y") or equation.may_use("driver", "z")
    for (later, first), (t, second) in pairwise(trajectory) if may_jump else ():
        begin, end = first - _EXTENSION * (second - first), second + _EXTENSION * (second - first)
        driver = partial(_driver_on_segment, equation, (t + later) / 2, x, begin, end)
        noise = float(min(np.linalg.norm(first[1:]), np.linalg.norm(second[1:])))
        speed = abs(second[0] - first[0]) / (later - t)
        for found in find_features(driver, _SAMPLES):
            # A peak is found together with its tails, so it is narrower than that.
            width = (found.end - found.begin) * abs(end[0] - begin[0]) / 4
            is_beyond = abs(found.begin + found.end - 1) > 1 / (1 + 2 * _EXTENSION)
            if is_beyond and found.size > _POLE * np.abs(driver(np.linspace(0.1, 0.9, 9))).max():
                continue
            around = np.linspace(found.begin - 1e-9, found.end + 1e-9, 9)
            # A delay where Y moves slowly costs more if Y moves faster in the end.
            slowest, (now, last) = np.abs(driver(around)).min(), trajectory[-1]
            final = abs(_driver_at(equation, now, x, np.array([last, last]))[0])
            gain = np.clip(np.nan_to_num(final / (slowest + 1e-300)), 1, _MOST_AMPLIFICATION)
            yield StateDiscontinuity(float(gain * found.size), width, max(speed, found.size), noise)


def discontinuities_in_run(engine: GridEngine, levels: Sequence[Level]) -> list[StateDiscontinuity]:
    """Return the discontinuities that a run crosses at x0 and at two points near it.

    Each point counts for a third of the size.
    """
    equation, region = engine.equation, engine.domain.region
    points = equation.x0 + np.vstack([0 * equation.x0, region - equation.x0]) / 4
    at_points = Interpolation(engine.axes, points)
    states = [(each.t, _states(each, at_points)) for each in levels]
    if states and states[0][0] < equation.horizon:
        states.insert(0, (equation.horizon, np.c_[equation.terminal(points), states[0][1][:, 1:]]))
    return [
        replace(each, size=each.size / len(points))
        for k, x in enumerate(points)
        for each in discontinuities_crossed(equation, x, [(t, values[k]) for t, values in states])
    ]


def run_meets_a_kink(engine: GridEngine, levels: Sequence[Level]) -> bool:
    """Return whether the driver has a kink between the (y, z) of neighbouring points of a run."""
    equation, (low, high) = engine.equation, engine.domain.dependence
    formulas = getattr(equation.problem.driver, "formulas", None)
    if formulas is not None and not any(each.has_kink_in("yz") for each in formulas):
        return False
    rising = np.linspace(low, high, _POINTS_ON_A_DIAGONAL)
    diagonals = [rising, np.column_stack([rising[:, 0], rising[::-1, -1]])][: equation.dimension]
    for x in diagonals:
        at_points = Interpolation(engine.axes, x)
        for level in levels:
            states = _states(level, at_points)
            for middle, ends in zip((x[1:] + x[:-1]) / 2, pairwise(states), strict=True):
                driver = partial(_driver_at, equation, level.t, middle)
                if smoothness_along(driver, partial(segment, *ends)).kink is not None:
                    return True
    return False
