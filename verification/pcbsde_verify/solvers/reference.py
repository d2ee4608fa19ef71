"""The reference values of the test problems, by a Fourier method for their PDE.

Y_t = u(t, X_t), where u_t + b·u_x + σ²·u_xx/2 + f(t, x, u, σ·u_x) = 0 and u = Φ at t = T. Every
test problem is periodic in x, so a Fourier collocation method solves it to round-off. This method
shares no code with the engines of pcbsde, which can therefore be tested against it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from pcbsde.numerics import Array
from pcbsde_verify.solvers.problems import PHASES, TERMS, WAVENUMBER, Lifting, SolverProblem

# This is a period of both sin x and Φ.
_PERIOD = 8 * np.pi
_POINTS, _TOLERANCE = 256, 1e-13
# The points are doubled while the highest Fourier coefficients of u exceed this level.
_RESOLVED, _MOST_POINTS = 1e-14, 1024
# DOP853 is stable while the step times the largest eigenvalue stays below about 6.
_STABLE_STEP = 4

# The values of Y0 and Z0, by name. Each has a row for each phase and a column for each component.
Values = dict[str, Array]


@dataclass(frozen=True)
class Pde:
    """The data of a test problem in one dimension, apart from Φ."""

    horizon: float
    x0: float
    drift: Callable[[float, Any], Any]
    diffusion: Callable[[float, Any], Any]
    driver: Callable[[float, Any, Any, Any], Any]

    @classmethod
    def of(cls, **coefficients: float) -> Self:
        problem = SolverProblem(dimension=None, **coefficients)
        return cls(problem.horizon, problem.x0, problem.drift, problem.diffusion, problem.driver)


def solve_pde(pde: Pde, points: int = _POINTS, *, is_rough: bool = False) -> Values:
    """Return Y0 and Z0 at each of the phases. A rough solution keeps its first `points`."""
    from scipy.integrate import solve_ivp

    x = pde.x0 + _PERIOD * np.arange(points) / points
    wavenumbers = 2 * np.pi / _PERIOD * np.arange(points // 2 + 1)
    symbols = np.array([1j * wavenumbers, -(wavenumbers**2)])[:, None]

    def derivatives(u: Array) -> Array:
        return np.fft.irfft(symbols * np.fft.rfft(u))

    def time_derivative(t: float, flat: Array) -> Array:
        u, sigma = flat.reshape(len(PHASES), points), pde.diffusion(t, x)
        first, second = derivatives(u)
        generator = pde.drift(t, x) * first + sigma**2 / 2 * second
        return -np.ravel(generator + pde.driver(t, x, u, sigma * first))

    largest_sigma = max(np.abs(pde.diffusion(t, x)).max() for t in (0, pde.horizon))
    solved = solve_ivp(
        time_derivative,
        (pde.horizon, 0),
        np.sin(WAVENUMBER * x + np.array(PHASES)[:, None]).ravel(),
        "DOP853",
        t_eval=[0],
        rtol=_TOLERANCE,
        atol=_TOLERANCE,
        max_step=_STABLE_STEP / ((largest_sigma * wavenumbers[-1]) ** 2 / 2),
    )
    u = solved.y.reshape(len(PHASES), points)
    highest = np.abs(np.fft.rfft(u)[:, -8:]).max() / points
    if highest > _RESOLVED and points < _MOST_POINTS and not is_rough:
        return solve_pde(pde, 2 * points)
    return {"Y": u[:, :1], "Z": (pde.diffusion(0, x) * derivatives(u)[0])[:, :1]}


def lifted(values: Values, dimension: int | None) -> Values:
    """Return the values of the same problem in `dimension` dimensions."""
    return values | {"Z": values["Z"] * Lifting.to(dimension or 1).v}


@cache
def reference(terms: tuple[str, ...], dimension: int | None) -> Values:
    """Return Y0 and Z0 for the base problem with these terms added."""
    if dimension is not None:
        return lifted(reference(terms, None), dimension)
    return solve_pde(Pde.of(**{name: TERMS[name] for name in terms}))
