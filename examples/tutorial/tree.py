"""A binomial tree for constant b and σ. It has one bug."""

import numpy as np


def solve(problem, steps):
    if any(problem.coefficients[k] for k in ("drift_x", "drift_t", "diffusion_x", "diffusion_t")):
        raise NotImplementedError("the tree needs constant b and σ")
    b, sigma = problem.drift(0, problem.x0), problem.diffusion(0, problem.x0)
    h = problem.horizon / steps

    def nodes(i):
        return problem.x0 + b * i * h + sigma * np.sqrt(h) * np.arange(-i, i + 1, 2)

    y = problem.terminal(nodes(steps))
    for i in reversed(range(steps)):
        mean, z = (y[1:] + y[:-1]) / 2, np.diff(y) / (2 * np.sqrt(h))
        y = mean + h * problem.driver(i * h, nodes(i), mean, z / sigma)
    return y[0], z[0]
