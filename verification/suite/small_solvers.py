"""Small sound solvers of several types, and faults to inject into them.

They test `certify_solver`. None shares code with pcbsde.
"""

from copy import copy
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
from numpy.polynomial import chebyshev, hermite_e

EXAMPLES = Path(__file__).parents[2] / "examples" / "solvers"
crank_nicolson = run_path(EXAMPLES / "finite_differences.py")["crank_nicolson"]


def decline(problem, *terms):
    if any(problem.coefficients[term] for term in terms):
        raise NotImplementedError(f"it needs {' = '.join(terms)} = 0")


def tree(problem, steps):
    """A binomial tree of order 1, for constant b and σ."""
    decline(problem, "drift_x", "drift_t", "diffusion_x", "diffusion_t")
    b, sigma, h = (
        problem.drift(0, problem.x0),
        problem.diffusion(0, problem.x0),
        problem.horizon / steps,
    )

    def nodes(i):
        return problem.x0 + b * i * h + sigma * np.sqrt(h) * np.arange(-i, i + 1, 2)

    y = problem.terminal(nodes(steps))
    for i in reversed(range(steps)):
        mean, z = (y[1:] + y[:-1]) / 2, np.diff(y) / (2 * np.sqrt(h))
        y = mean + h * problem.driver(i * h, nodes(i), mean, z)
    return y[0], z[0]


def finite_differences(problem, steps, iterations=2):
    """The Crank–Nicolson method, of order 2 in time and space."""
    functions = problem.drift, problem.diffusion, problem.driver, problem.terminal
    return crank_nicolson(*functions, problem.x0, problem.horizon, steps, iterations)


def theta_scheme(problem, steps, theta=0.5, iterations=3, points=129, euler=None):
    """The θ-scheme with Gauss–Hermite quadrature and trigonometric interpolation.

    With θ = 1/2 it has order 2, and X takes Platen's step of weak order 2. Otherwise it has order
    1, and X takes Euler's step. It uses that the problems have the period 8π.
    """
    h, b, sigma = problem.horizon / steps, problem.drift, problem.diffusion
    x = problem.x0 + 8 * np.pi * np.arange(points) / points
    k = np.arange(points // 2 + 1) / 4
    nodes, weights = hermite_e.hermegauss(6)
    dw, weights = np.sqrt(h) * nodes[:, None], weights / weights.sum()

    def forward(t):
        drift, noise = b(t, x), sigma(t, x)
        rough = x + h * drift + noise * dw
        if theta != 0.5 if euler is None else euler:
            return rough
        up, down = (sigma(t + h, x + h * drift + sign * noise * np.sqrt(h)) for sign in (1, -1))
        milstein = (up - down) * (dw**2 - h) / (4 * np.sqrt(h))
        return x + h * (drift + b(t + h, rough)) / 2 + (up + down + 2 * noise) * dw / 4 + milstein

    def expectation(t):
        """Return the matrix that takes Fourier coefficients to conditional expectations."""
        waves = np.exp(0.25j * (forward(t) - x[0]))[..., None].repeat(len(k), axis=-1)
        waves[..., 0] = 0.5
        waves[..., 1] *= 2
        means = np.tensordot(weights, waves.cumprod(axis=-1), 1)
        means[:, 1:] *= 2
        means[:, 0] *= 2
        return means / points

    def z_of(t, y):
        return sigma(t, x) * np.fft.irfft(1j * k * np.fft.rfft(y), points)

    is_autonomous = not (problem.coefficients["drift_t"] or problem.coefficients["diffusion_t"])
    y, matrix = problem.terminal(x), None
    for i in reversed(range(steps)):
        t = i * h
        matrix = matrix if is_autonomous and matrix is not None else expectation(t)
        later = y + (1 - theta) * h * problem.driver(t + h, x, y, z_of(t + h, y))
        y = known = (matrix @ np.fft.rfft(later)).real
        for _ in range(iterations):
            y = known + theta * h * problem.driver(t, x, y, z_of(t, y))
    return y[0], z_of(0, y)[0]


def collocation(problem, steps):
    """The Radau IIA method of order 3 on Chebyshev points, for a linear driver. It has no Z."""
    decline(problem, "f_sin_y", "f_zz", "f_yz")
    count, c, h = 48, problem.coefficients, problem.horizon / steps
    s = np.cos(np.pi * np.arange(count + 1) / count)
    x, identity = problem.x0 + 6 * s, np.eye(count + 1)
    first = chebyshev.chebval(s, chebyshev.chebder(identity)).T / 6
    first = first @ np.linalg.inv(chebyshev.chebvander(s, count))
    second, inside = first @ first, np.abs(s)[:, None] < 1

    def operator(t):
        b, sigma = problem.drift(t, x)[:, None], problem.diffusion(t, x)[:, None]
        return (
            inside * ((b + c["f_z"] * sigma) * first + sigma**2 / 2 * second) + c["f_y"] * identity
        )

    a, u = np.array([[5, -1], [9, 3]]) / 12, problem.terminal(x)
    for i in reversed(range(steps)):
        times = (i + 2 / 3) * h, i * h
        operators = [operator(t) for t in times]
        system = np.block(
            [[weight * each for weight, each in zip(row, operators, strict=True)] for row in a]
        )
        sources = np.array([problem.driver(t, x, 0, 0) for t in times])
        u = np.linalg.solve(np.eye(len(system)) - h * system, (u + h * a @ sources).ravel())[
            -len(x) :
        ]
    return u[count // 2]


def regression(problem, steps, seed, paths=2000):
    """Least-squares Monte Carlo of order 1, with Euler paths and a basis of degree 5."""
    h = problem.horizon / steps
    dw = np.sqrt(h) * np.random.default_rng(seed).standard_normal((steps, paths))
    x = [np.full(paths, problem.x0)]
    for i in range(steps):
        x.append(x[i] + h * problem.drift(i * h, x[i]) + problem.diffusion(i * h, x[i]) * dw[i])
    y = problem.terminal(x[-1])
    for i in reversed(range(steps)):
        scaled = np.tanh((x[i] - x[i].mean()) / (3 * x[i].std())) if i else np.zeros(paths)
        basis = np.polynomial.legendre.legvander(scaled, 5 if i else 0).T
        projection = np.linalg.inv(basis @ basis.T) @ basis
        mean = projection @ y @ basis
        z = projection @ ((y - mean) * dw[i]) / h @ basis
        y = mean + h * problem.driver(i * h, x[i], mean, z)
    return y[0], z[0]


def quadrature(problem, steps):
    """Gauss–Hermite quadrature in d dimensions, for constant b and σ and a driver linear in z."""
    decline(
        problem, *set(problem.coefficients) - {"drift", "diffusion", "f_y", "f_z", "k", "phase"}
    )
    d, horizon, origin = len(problem.x0), problem.horizon, problem.x0[None]
    sigma = problem.diffusion(0, origin)[0]
    f_y = problem.driver(0, origin, np.ones(1), np.zeros((1, d)))[0]
    f_z = problem.driver(0, origin.repeat(d, axis=0), np.zeros(d), np.eye(d))
    nodes, weights = hermite_e.hermegauss(12)
    w = np.stack(np.meshgrid(*[nodes] * d), axis=-1).reshape(-1, d) * np.sqrt(horizon)
    weights = np.prod(np.meshgrid(*[weights / weights.sum()] * d), axis=0).ravel()
    x = origin + horizon * problem.drift(0, origin) + (w + horizon * f_z) @ sigma.T
    # The discount factor is that of Euler's method, so the order is 1.
    weights *= (1 + f_y * horizon / steps) ** steps
    return weights @ problem.terminal(x), weights @ problem.terminal_gradient(x) @ sigma


# Each sound solver with its order, and the arguments that `certify_solver` needs.
SOUND = {
    "binomial tree": (tree, 1, {}),
    "finite differences": (finite_differences, 2, {}),
    "θ-scheme, θ = 1": (partial(theta_scheme, theta=1), 1, {}),
    "θ-scheme, θ = 1/2": (theta_scheme, 2, {}),
    "collocation": (collocation, 3, {"floor": 2e-6}),
    "quadrature in 3 dimensions": (quadrature, 1, {"dimension": 3}),
}


def misreading(solver, **changes):
    """Return a solver that misreads parts of the problem. Each change gets the problem and N."""

    def faulty(problem, steps, *seed):
        wrong = copy(problem)
        vars(wrong).update({name: change(problem, steps) for name, change in changes.items()})
        return solver(wrong, steps, *seed)

    return faulty


def misreporting(solver, change):
    """Return a solver whose Y0 and Z0 pass through `change`, which also gets the problem."""
    return lambda problem, *rest: change(problem, *solver(problem, *rest))


def wrong_driver(solver, arguments):
    """Return a solver that calls the driver with `arguments(problem, h, t, x, y, z)`."""

    def driver(problem, steps):
        return lambda *right: problem.driver(*arguments(problem, problem.horizon / steps, *right))

    return misreading(solver, driver=driver)


def wrong_sign_of_z(solver):
    return wrong_driver(solver, lambda p, h, t, x, y, z: (t, x, y, -z))


def frozen_diffusion(solver):
    return misreading(solver, diffusion=lambda p, _: lambda t, x: p.diffusion(t, p.x0 + 0 * x))


def unit_horizon(solver):
    return misreading(solver, horizon=lambda *_: 1.0)


def z_without_sigma(solver):
    return misreporting(solver, lambda p, y, z: (y, z / p.diffusion(0, p.x0)))


def leapfrog(problem, steps):
    """A two-step formula for f = f_y·y that has order 3, and a root at −5."""
    decline(problem, *set(problem.coefficients) - {"diffusion", "f_y", "k", "phase"})
    c, h = problem.coefficients, problem.horizon / steps
    rate = h * (c["f_y"] - (c["k"] * c["diffusion"]) ** 2 / 2)
    before, now = 1, np.exp(rate)
    for _ in range(steps - 1):
        before, now = now, (4 * rate - 4) * now + (5 + 2 * rate) * before
    return now * problem.terminal(problem.x0)


# Each fault with the claimed order, the feature that must be named, and a part of the reason.
_FD = finite_differences
FAULTY = {
    "The driver gets −Z": (wrong_sign_of_z(tree), 1, "f_z", "f_z has the wrong sign"),
    "The driver gets Z without σ": (
        wrong_driver(tree, lambda p, h, t, x, y, z: (t, x, y, z / p.diffusion(t, x))),
        *(1, "f_z", "receives Z divided by σ"),
    ),
    "The driver gets no Z": (
        wrong_driver(tree, lambda p, h, t, x, y, z: (t, x, y, 0 * z)),
        *(1, "f_z", "f_z has no effect"),
    ),
    "Z0 lacks σ": (z_without_sigma(tree), 1, "base", "Z0 is the right value divided by σ"),
    "The driver has the wrong sign": (
        misreading(tree, driver=lambda p, _: lambda *arguments: -p.driver(*arguments)),
        *(1, "f_y", "f_y has the wrong sign"),
    ),
    "The driver is half a step late": (
        wrong_driver(_FD, lambda p, h, t, x, y, z: (t + h / 2, x, y, z)),
        *(2, "f_t", "The order falls from 2 to 1 when the driver depends on t"),
    ),
    "The driver stays at t = 0": (
        wrong_driver(tree, lambda p, h, t, x, y, z: (0, x, y, z)),
        *(1, "f_t", "f_t is evaluated at t = 0"),
    ),
    "The driver gets T − t": (
        wrong_driver(tree, lambda p, h, t, x, y, z: (p.horizon - t, x, y, z)),
        *(1, "all", "evaluated at T − t"),
    ),
    "The driver stays at x0": (
        wrong_driver(tree, lambda p, h, t, x, y, z: (t, p.x0, y, z)),
        *(1, "f_x", "f_x is evaluated at x0"),
    ),
    "The driver is one grid point off": (
        wrong_driver(_FD, lambda p, h, t, x, y, z: (t, x + h / p.horizon, y, z)),
        *(2, "f_x", "from 2 to 1 when the driver depends on x"),
    ),
    "One Picard iteration is too few": (partial(_FD, iterations=1), 2, "f_y", "Picard"),
    "σ is frozen at x0": (frozen_diffusion(_FD), 2, "diffusion_x", "is evaluated at x0"),
    "σ is half a step early": (
        misreading(_FD, diffusion=lambda p, n: lambda t, x: p.diffusion(t - p.horizon / n / 2, x)),
        *(2, "diffusion_t", "from 2 to 1 when σ depends on t"),
    ),
    "σ is taken for the variance": (
        misreading(tree, diffusion=lambda p, _: lambda t, x: np.sqrt(p.diffusion(t, x))),
        *(1, "base", "σ in place of σ²"),
    ),
    "The drift is left out": (
        misreading(tree, drift=lambda *_: lambda t, x: 0 * x),
        *(1, "drift", "drift has no effect"),
    ),
    "X takes Euler's step in a scheme of order 2": (
        partial(theta_scheme, euler=True, points=161),
        *(2, "drift_x", "from 2 to 1 when the drift depends on x"),
    ),
    "T is taken as 1": (unit_horizon(tree), 1, "base", "those for T = 1"),
    "The last step is left out": (
        misreading(_FD, horizon=lambda p, n: p.horizon * (1 - 1 / n)),
        *(2, "base", "The order is 1, and not 2"),
    ),
    "Y0 has a bias of 0.1%": (
        misreporting(tree, lambda _, y, z: (1.001 * y, z)),
        *(1, "base", "Y0 is 0.1% too large"),
    ),
    "A two-step formula is unstable": (leapfrog, 3, "base", "diverges"),
}


def remembered(solver):
    """Return a deterministic solver that makes each of its runs only once."""
    results = {}

    def solve(problem, steps):
        if (key := (repr(problem), steps)) not in results:
            results[key] = solver(problem, steps)
        return results[key]

    return solve


def noisy(solver, deviation, stream=0):
    """Return `solver` with normal noise added to Y0 and Z0. Each `stream` has its own noise."""

    def solve(problem, steps, seed):
        noise = deviation * np.random.default_rng([stream, seed]).standard_normal(2)
        return np.add(solver(problem, steps), noise)

    return solve
