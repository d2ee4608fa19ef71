"""Points at which the user's functions are sampled, and derivatives of the driver there."""

from itertools import pairwise
from typing import Any

import numpy as np

from pcbsde.numerics import Array
from pcbsde.problem import Equation, times_noise
from pcbsde.scheme import DriverDerivatives


def is_defined(equation: Equation, t: float, x: Array) -> Any:
    """Return for each point whether b and σ are finite there."""
    drift, sigma = equation.raw_coefficients(t, x)
    return np.isfinite(drift.sum(axis=1) + sigma.reshape(len(x), -1).sum(axis=1))


def on_axis(equation: Equation, axis: int, values: Array) -> Array:
    """Return the points that equal x0, except that the component `axis` takes these values."""
    x = np.tile(equation.x0, (len(values), 1))
    x[:, axis] = values
    return x


def sample_paths(equation: Equation, paths: int, steps: int) -> list[tuple[float, Array]]:
    """Return points that X can visit at `steps` + 1 times, from Euler steps with a fixed seed.

    The noise is 1.5 times the true one, so that a few paths cover the tails.
    """
    horizon, x0 = equation.horizon, equation.x0
    rng, h = np.random.default_rng(0), horizon / steps
    x = np.tile(x0, (paths, 1))
    samples = [(0.0, x)]
    drift, sigma = (np.abs(value).max() for value in equation.coefficients(0.0, x))
    far = 20 * (1 + np.abs(x0) + drift * horizon + sigma * np.sqrt(horizon))
    for i in range(1, steps + 1):
        drift, sigma = equation.coefficients(samples[-1][0], x)
        # A stiff drift would overshoot in so long a step, so the step is shortened there.
        change = equation.raw_coefficients(samples[-1][0], x + h * drift)[0] - drift
        stiffness = np.nan_to_num(np.abs(change).max(1) / (np.abs(drift).max(1) + 1e-300))
        step = (h / np.maximum(stiffness, 1))[:, None]
        noise = 1.5 * np.sqrt(step) * rng.standard_normal(x.shape)
        moved, t = x + step * drift + times_noise(sigma, noise), horizon * (i / steps)
        # Euler steps explode where σ grows faster than x, although X itself need not.
        is_sane = is_defined(equation, t, moved) & (np.abs(moved - x0) < far).all(axis=1)
        x = np.where(is_sane[:, None], moved, x)
        samples.append((t, x))
    return samples


def sample_at_horizon(equation: Equation, paths: int) -> Array:
    """Return points that X can reach at the horizon."""
    return sample_paths(equation, paths, steps=8)[-1][1]


def state_near_terminal_value(
    equation: Equation, x: Array, dy: Any, dz: Any
) -> tuple[Array, Array]:
    """Return y = Φ(x) + dy and z = dz, or smaller offsets if the driver is not defined there."""
    y, dz = np.nan_to_num(equation.raw_terminal(x), posinf=0, neginf=0), np.zeros_like(x) + dz
    for factor in (1, -1, 1e-3, -1e-3):
        state = y + factor * dy, factor * dz
        if np.isfinite(equation.raw_driver(0.47 * equation.horizon, x, *state)).all():
            return state
    return y, 0 * dz


def derivatives_at_terminal_value(equation: Equation) -> DriverDerivatives:
    """Return the range of f_y and f_z at y = Φ(x) and z = 0, which is known before any run."""
    found = []
    for t, points in sample_paths(equation, paths=16, steps=3):
        x = (points + equation.x0) / 2
        y = equation.raw_terminal(x)
        x, y = x[np.isfinite(y)], y[np.isfinite(y)]
        if len(x):
            found.append(
                equation.derivative_sizes(min(t, 0.99 * equation.horizon), x, y, np.zeros_like(x))
            )
    return DriverDerivatives.over(equation.horizon, found)


def a_priori_size(equation: Equation, x: Array, times: Array) -> float:
    """Return Grönwall's bound on |Y| at the points x, with the driver linearised at y = Φ(x)."""
    y, z = equation.terminal(x), np.zeros_like(x)
    size = float(np.abs(y).max())
    for later, earlier in pairwise(times[::-1].tolist()):
        t, h = (later + earlier) / 2, later - earlier
        source = np.nan_to_num(np.abs(equation.raw_driver(t, x, y, z))).max()
        growth = max(equation.derivative_in_y(t, x, y, z).max(), 0)
        size = float((size + h * source) * np.exp(h * growth))
    return size


def second_difference(
    equation: Equation, t: float, x: Array, y: Array, z: Array, dy: Any, dz: Any
) -> Array:
    """Return the driver's mean at (y, z) ± (dy, dz) less its value at (y, z), or 0 if undefined."""
    low, middle, high = (equation.raw_driver(t, x, y + k * dy, z + k * dz) for k in (-1, 0, 1))
    return np.asarray(np.nan_to_num((low + high) / 2 - middle, posinf=0, neginf=0))
