"""Independent bounds on Y0 of `bergman-100d`: `python benchmarks/bergman_reference.py`.

The driver is the larger of two linear ones. So Y0 is the best price over all rates ρ_t in {r, R},
where ρ is both the drift of the assets and the discount rate. Let u be the price for ρ = R, which
is a one-dimensional integral. By Itô's formula, a strategy ρ gains

    E ∫ exp(−∫ρ)·(R − ρ)·(u − Σ x_i ∂_i u) dt

over u(0, x0). The greedy strategy gives a lower bound. The best choice at each time on each path,
made with hindsight among all that a strategy could have done to the assets, gives an upper bound.
"""

import numpy as np
from scipy.integrate import quad
from scipy.special import log_ndtr

LOW, HIGH, SIGMA, HORIZON, ASSETS = 0.04, 0.06, 0.2, 0.5, 100
PATHS, STEPS = 20_000, 40


def exceeds(strike, t, log_x):
    """Return the probability that the largest asset ends above the strike, under the rate R."""
    left = HORIZON - t
    level = (np.log(strike) - log_x - (HIGH - SIGMA**2 / 2) * left) / (SIGMA * np.sqrt(left))
    return -np.expm1(log_ndtr(level).sum(axis=-1))


def cash(t, log_x):
    """Return u − Σ x_i ∂_i u."""
    digitals = 300 * exceeds(150, t, log_x) - 120 * exceeds(120, t, log_x)
    return np.exp(-HIGH * (HORIZON - t)) * digitals


if __name__ == "__main__":
    start = np.full(ASSETS, np.log(100))
    calls = [quad(exceeds, strike, 400, args=(0, start))[0] for strike in (120, 150)]
    price = np.exp(-HIGH * HORIZON) * (calls[0] - 2 * calls[1])
    rng, log_x, before = np.random.default_rng(0), np.tile(start, (PATHS, 1)), 0.0
    saved, lower, upper = np.zeros((3, PATHS))
    # The midpoint rule is taken in √(T − t), in which the integrand is smooth.
    edges = HORIZON * (1 - np.linspace(1, 0, 2 * STEPS + 1) ** 2)
    for t, length in zip(edges[1::2], np.diff(edges[::2]), strict=True):
        log_x += (HIGH - SIGMA**2 / 2) * (t - before)
        log_x += SIGMA * np.sqrt(t - before) * rng.standard_normal(log_x.shape)
        gain = (HIGH - LOW) * length * np.maximum(cash(t, log_x - saved[:, None]), 0)
        lower += np.exp(saved - HIGH * t) * gain
        best = np.max([cash(t, log_x - share * (HIGH - LOW) * t) for share in (0, 0.5, 1)], axis=0)
        upper += np.exp(-LOW * t) * (HIGH - LOW) * length * np.maximum(best, 0)
        saved, before = saved + (HIGH - LOW) * length * (gain > 0), t
    print(f"The price at the rate R is {price:.4f}.")
    for name, gains in ("lower", lower), ("upper", upper):
        print(
            f"The {name} bound is {price + gains.mean():.4f} ± {2 * gains.std() / PATHS**0.5:.4f}."
        )
