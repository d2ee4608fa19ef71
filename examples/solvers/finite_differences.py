"""A solver that knows nothing of pcbsde: the Crank–Nicolson method for the PDE of a BSDE."""

import numpy as np
from scipy.linalg import solve_banded


def crank_nicolson(b, sigma, f, phi, x0, horizon, steps, iterations=2):
    """Return u and σ·u_x at (0, x0), where u_t + b·u_x + σ²·u_xx/2 + f(t, x, u, σ·u_x) = 0."""
    # The grid is refined with the time step, so that the error in space has order 2 as well.
    x, dx = np.linspace(x0 - 8, x0 + 8, 16 * steps + 1, retstep=True)
    h, u = horizon / steps, phi(x)

    def driver(t, u):
        return f(t, x, u, sigma(t, x) * np.gradient(u, dx))

    for k in reversed(range(steps)):
        t = (k + 0.5) * h
        diffusion, advection = sigma(t, x) ** 2 / (2 * dx**2), b(t, x) / (2 * dx)
        rows = h / 2 * np.array([diffusion + advection, -2 * diffusion, diffusion - advection])
        rows[:, [0, -1]] = 0  # X is stopped at the ends of the grid.
        bands = np.array([-np.roll(rows[0], 1), 1 - rows[1], -np.roll(rows[2], -1)])
        # The value at the middle of the step is found by Picard iteration.
        middle = u
        for _ in range(iterations):
            middle = solve_banded((1, 1), bands, u + h / 2 * driver(t, middle), check_finite=False)
        u = 2 * middle - u
    centre = len(x) // 2
    return u[centre], sigma(0, x0) * np.gradient(u, dx)[centre]
