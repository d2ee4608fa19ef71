"""From how far away the terminal value can reach x0: through X, and through the driver."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pcbsde.diagnostics.sampling import is_defined, on_axis
from pcbsde.numerics import Array
from pcbsde.problem import Equation, as_matrix, times_noise
from pcbsde.time_mesh import TimeMesh

# The noise acts over these last fractions of the horizon. A mean-reverting X forgets early noise.
_DURATIONS = np.array([1, 1 / 4, 1 / 16, 1 / 64, 1 / 256])
# Every domain has room for a Girsanov drift of so many standard deviations, and for growth by the
# exponential of the second number.
_NOTABLE_DRIFT, _NOTABLE_GROWTH = 1.0, 2.0
_LARGEST_DRIFT, _MOST_GROWTH = 60.0, 200.0
# The terminal value is sampled on the box, and on so many doublings of it.
_DOUBLINGS = 7


def truncation_bounds(
    equation: Equation, mesh: TimeMesh, deviations: Array, girsanov_drift: Array | None = None
) -> Array:
    """Return for each number of standard deviations the box that holds the extreme paths of X.

    By large-deviation theory, a path x' = b + σ·u has a probability of about exp(−∫|u|²/2). The
    paths are integrated for controls u of that size. `girsanov_drift` is added to every u.
    """
    from scipy.integrate import solve_ivp

    horizon, x0, d = equation.horizon, equation.x0, equation.dimension
    angles = np.arange(8) * np.pi / 4
    directions = np.array([[-1.0], [1.0]]) if d == 1 else np.c_[np.cos(angles), np.sin(angles)]
    size = deviations[:, None] / np.sqrt(horizon * _DURATIONS)
    noise = size[:, :, None, None] * directions
    far = 1e28 * (1 + np.abs(x0))

    def velocity_of(t: float, flat: Array, active: Array, part: Equation) -> Array:
        x = flat.reshape(-1, d)
        drift, sigma = part.raw_coefficients(float(t), x)
        # The noise that moves X furthest in the wanted direction, whatever σ's sign.
        matrix = as_matrix(sigma)
        best = np.einsum("nij,ni->nj", matrix, active)
        best *= (np.linalg.norm(active, axis=1) / (np.linalg.norm(best, axis=1) + 1e-300))[:, None]
        velocity = drift + times_noise(
            matrix, best if girsanov_drift is None else best + girsanov_drift
        )
        # A path stops where b or σ is not defined, where it explodes, and where it barely
        # moves, since the integrator's error would at last carry it over a natural boundary.
        moves = (np.abs(velocity) * horizon > 1e-9 * np.abs(x0)) & (np.abs(x) < far)
        return np.where(np.isfinite(velocity) & moves, velocity, 0).ravel()

    visited = [np.broadcast_to(x0, noise.shape).reshape(-1, 1)]
    for begin, end in pairwise(
        np.union1d([*(horizon * (1 - _DURATIONS)), horizon], mesh.breakpoints)
    ):
        active = (noise * (horizon * (1 - _DURATIONS) <= begin)[:, None, None]).reshape(-1, d)
        options = {"rtol": 1e-4, "atol": 1e-15, "first_step": (end - begin) / 1.01}
        arguments = active, mesh.restrict(equation, begin, end)
        visited.append(
            solve_ivp(velocity_of, (begin, end), visited[-1][:, -1], args=arguments, **options).y
        )
    paths = np.hstack(visited).reshape(len(deviations), -1, d, sum(v.shape[1] for v in visited))
    return np.stack([paths.min(axis=(1, 3)), paths.max(axis=(1, 3))], axis=1)


@dataclass(frozen=True)
class Influence:
    """How the driver enlarges the domain of dependence.

    By Girsanov's theorem it adds the drift f_z to W, and `drifts` are the extreme values of that.
    It also amplifies values by up to exp(`growth`). If Φ is constant on the box, then
    `outside_variation` is its first change outside.
    """

    drifts: tuple[Array, ...] = ()
    growth: float = 0.0
    outside_variation: float = 0.0


def _across(equation: Equation, box: Array, count: int) -> Array:
    """Return points on each axis through x0, and on the diagonals."""
    sides = np.linspace(box[0], box[1], count).T
    lines = [on_axis(equation, k, side) for k, side in enumerate(sides)]
    if equation.dimension == 2:
        first, second = sides
        lines += [np.column_stack([first, second]), np.column_stack([first, second[::-1]])]
    return np.vstack(lines)


def _terminal_range(equation: Equation, box: Array) -> Array:
    values = equation.raw_terminal(np.vstack([equation.x0, _across(equation, box, 257)]))
    values = values[np.isfinite(values)]
    return np.array([values.min(), values.max()]) if values.size else np.zeros(2)


def likely_values(equation: Equation, box: Array, region: Array) -> tuple[Array, float]:
    """Return the range of y that may arrive at x0, and the `outside_variation` of `Influence`."""
    x0 = equation.x0
    ranges = [_terminal_range(equation, x0 + 2**k * (box - x0)) for k in range(_DOUBLINGS + 1)]
    spreads = np.maximum.accumulate(np.ptp(ranges, axis=1))
    first = int(np.argmax(spreads > 1e9 * spreads[0]))
    outside = float(spreads[first]) if first else 0.0
    # A bounded terminal value can send any of its values, as a front. Others are taken nearby.
    if spreads[-1] <= 1.5 * spreads[-3]:
        return np.array([np.min(ranges), np.max(ranges)]), outside
    return ranges[first] if first else _terminal_range(equation, region), outside


def driver_influence(equation: Equation, mesh: TimeMesh, box: Array, region: Array) -> Influence:
    """Integrate the extreme values of f_y and f_z over time, for likely values of y and z."""
    (low, high), outside = likely_values(equation, box, region)
    root, d = np.sqrt(equation.horizon), equation.dimension
    # A large z lasts only briefly, so a moderate one stands for it. Refinement measures the rest.
    likely_z = (high - low) / (20 * root) * np.array([-1, 0, 1])
    points = _across(equation, region, 5)
    k, y, z = (
        a.ravel() for a in np.meshgrid(range(len(points)), np.linspace(low, high, 5), likely_z)
    )
    drifts, growth = np.zeros((2, d)), 0.0
    for t, length in zip(*mesh.sample_times(16), strict=True):
        in_y, in_z = equation.gradients(float(t), points[k], y, np.outer(z, np.ones(d)))
        growth += length * max(in_y.max(), 0)
        drifts += length / equation.horizon * np.array([in_z.min(axis=0), in_z.max(axis=0)])
    drifts = np.clip(drifts, -_LARGEST_DRIFT / root, _LARGEST_DRIFT / root)
    corners = np.unique(np.stack(np.meshgrid(*drifts.T.round(3)), axis=-1).reshape(-1, d), axis=0)
    notable = tuple(drift for drift in corners if np.linalg.norm(drift) * root > _NOTABLE_DRIFT)
    return Influence(notable, min(growth, _MOST_GROWTH) * (growth > _NOTABLE_GROWTH), outside)


def _last_where(holds: Callable[[Array], Any], inside: float, outside: float) -> float:
    """Return the point nearest `outside` up to which a condition holds."""
    for _ in range(12):
        values = np.linspace(inside, outside, 33)
        if (is_good := holds(values)).all():
            return outside
        first_bad = max(int(is_good.argmin()), 1)
        inside, outside = values[first_bad - 1], values[first_bad]
    return inside


def last_reachable(
    equation: Equation, mesh: TimeMesh, axis: int, inside: float, outside: float
) -> float:
    """Return the point up to which X can move along an axis, from `inside` toward `outside`.

    It stops where b or σ is not defined, and at a natural boundary.
    """
    if not (equation.may_use("drift", "x") or equation.may_use("diffusion", "x")):
        return outside
    outward, times = np.sign(outside - inside), mesh.sample_times(4)[0].tolist()

    def has_coefficients(values: Array) -> Any:
        x = on_axis(equation, axis, values)
        return is_defined(equation, 0.0, x) & is_defined(equation, equation.horizon, x)

    def motion(values: Array) -> tuple[Array, Array]:
        """Return the largest noise along the axis, and the largest drift outward."""
        found = [equation.raw_coefficients(t, on_axis(equation, axis, values)) for t in times]
        noise = [np.abs(as_matrix(sigma)[:, axis]).sum(axis=1) for _, sigma in found]
        return np.max(noise, axis=0), np.max([outward * b[:, axis] for b, _ in found], axis=0)

    outside = _last_where(has_coefficients, inside, outside)
    # Zoom in on the first least noise: sqrt(max(x, 0)) and sqrt(abs(x)) both vanish at 0.
    near, far, usual = inside, outside, motion(equation.x0[axis, None])[0][0]
    for _ in range(14):
        values = np.linspace(near, far, 33)
        noise, drift = motion(values)
        least = int(noise.argmin())
        if least == 32 and far == outside and noise[least]:
            return outside
        near, far = values[max(least - 1, 0)], values[min(least + 1, 32)]
    # A drift such as r·x vanishes with the noise, but points outward a rounding error beyond.
    round_off = 1e-9 * abs(near - equation.x0[axis]) / equation.horizon
    is_boundary = noise[least] < 1e-7 * usual and drift[least] <= round_off
    return float(near) if is_boundary else outside
