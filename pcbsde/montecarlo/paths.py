"""Simulated paths of W and X."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pcbsde.errors import Diverged
from pcbsde.numerics import Array
from pcbsde.problem import Equation, times_noise
from pcbsde.time_mesh import TimeMesh

# For each time, the values on all paths, with shape (paths, d).
Paths = dict[float, Array]


@dataclass(frozen=True)
class ClosedForm:
    """X as a function of (t, W_t): Brownian motion with drift, or its exponential times x0."""

    x0: Array
    drift: Array
    sigma: Array  # the diagonal, or the matrix
    is_geometric: bool

    def __call__(self, t: float, w: Array) -> Array:
        moved = w * self.sigma if self.sigma.ndim == 1 else (self.sigma @ w.T).T
        if self.is_geometric:
            return np.asarray(self.x0 * np.exp(moved + t * self.drift))
        return np.asarray(np.add(moved, self.x0 + t * self.drift, out=moved))


def brownian_paths(
    times: Sequence[float], shape: tuple[int, int], rng: np.random.Generator
) -> Paths:
    """Draw Brownian paths. Each component is contiguous in memory, which makes sums quicker."""
    paths: Paths = {times[0]: np.zeros(shape, order="F")}
    for before, t in pairwise(times):
        increment = rng.standard_normal(shape[::-1]).T
        increment *= np.sqrt(t - before)
        paths[t] = np.add(increment, paths[before], out=increment)
    return paths


def bridged(w: Paths, times: Sequence[float], rng: np.random.Generator) -> Paths:
    """Return the same Brownian paths at other times, with a Brownian bridge for the new times."""
    known, paths = list(w), {0.0: w[0.0]}
    for before, t in pairwise(times):
        k = bisect_left(known, t)
        after, left = known[k], max(before, known[k - 1])
        if after == t:
            paths[t] = w[t]
            continue
        start, fraction = paths[left] if left == before else w[left], (t - left) / (after - left)
        noise = rng.standard_normal(start.shape[::-1]).T * np.sqrt(fraction * (after - t))
        paths[t] = start + fraction * (w[after] - start) + noise
    return paths


def euler_paths(equation: Equation, mesh: TimeMesh, w: Paths) -> Paths:
    """Simulate X by the Euler-Maruyama method, at the times of the Brownian paths."""
    paths: Paths = {0.0: equation.x0 + w[0.0]}
    for before, t in pairwise(w):
        inside = mesh.restrict(equation, before, t) if before in mesh.breakpoints else equation
        drift, sigma = inside.coefficients(before, paths[before])
        paths[t] = paths[before] + (t - before) * drift + times_noise(sigma, w[t] - w[before])
        if not np.abs(paths[t]).max() < 1e100:
            raise Diverged(f"the Euler paths of X overflowed at t = {t:.6g}.")
    return paths
