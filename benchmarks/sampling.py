"""The Monte Carlo engine against the loop that one would write first."""

from functools import partial

import numpy as np
from measure import Row, duration, seconds, speed

from pcbsde import MonteCarlo, Problem, Scheme, solve
from pcbsde.scheme import z_weights

PROBLEM, SCHEME = Problem.load("reaction-diffusion-2d"), Scheme.load("han-ji-4")
STEPS, PATHS, BATCHES = 20, 12018, 21


def plain_batch(seed):
    """The paper's algorithm with `lstsq` for each of its four responses."""
    h, m = 1 / STEPS, SCHEME.steps
    increments = np.random.default_rng(seed).standard_normal((STEPS, PATHS, 2)) * np.sqrt(h)
    w = np.concatenate([np.zeros((1, PATHS, 2)), increments.cumsum(axis=0)])
    y, f = {}, {}
    for i in range(STEPS, STEPS - m, -1):
        y[i] = PROBLEM.solution(i * h, w[i])
        f[i] = PROBLEM.driver(i * h, w[i], y[i], PROBLEM.solution_z(i * h, w[i]))

    def fitted(design, response):
        return design @ np.linalg.lstsq(design, response, rcond=None)[0]

    def later(formula, i):
        pairs = enumerate(zip(formula.alpha, formula.gamma, strict=True), 1)
        return sum(float(a) * y[i + j] + h * float(g) * f[i + j] for j, (a, g) in pairs)

    for i in range(STEPS - m, -1, -1):
        a, b = w[i].T
        design = np.column_stack([np.ones(PATHS), a, b, a * a, a * b, b * b])
        lags = enumerate(z_weights(m), 1)
        response = sum(float(weight) / h * y[i + j] * (w[i + j] - w[i]).T for j, weight in lags)
        z = np.column_stack([fitted(design, component) for component in response])
        new = PROBLEM.driver(i * h, w[i], fitted(design, later(SCHEME.predictor, i)), z)
        y[i] = fitted(design, later(SCHEME.corrector, i) + h * float(SCHEME.corrector.gamma0) * new)
        f[i] = PROBLEM.driver(i * h, w[i], y[i], z)
    return y[0][0]


def engine(paths=PATHS, batches=BATCHES):
    return solve(
        PROBLEM,
        SCHEME,
        STEPS,
        start="exact",
        engine=MonteCarlo(paths=paths, batches=batches, degree=2, check=False),
    ).y0


def against_plain_loop():
    def plain():
        return np.mean([plain_batch(seed) for seed in range(BATCHES)])

    assert abs(plain() - engine()) < 0.02, "the two must solve the same problem"
    ours, theirs = seconds(engine, plain, repeats=5)
    work = f"Monte Carlo, degree 2, M = {PATHS}, N = {STEPS}, {BATCHES} batches"
    yield Row(
        work,
        duration(ours),
        f"{duration(theirs)}: NumPy loop with `lstsq`",
        speed(ours, theirs),
        "2× faster",
        theirs >= 2 * ours,
    )


def bias_estimate():
    runs = (
        partial(solve, "logistic", steps=20, engine=MonteCarlo(check=each))
        for each in (True, False)
    )
    checked, plain = seconds(*runs, repeats=5)
    yield Row(
        "Monte Carlo with its bias estimate",
        duration(checked),
        f"{duration(plain)}: `check=False`",
        f"{checked / plain:.2f}× the time",
        "at most 1.5×",
        checked <= 1.5 * plain,
    )


def scaling():
    few, many = seconds(partial(engine, PATHS, 5), partial(engine, 10 * PATHS, 5), repeats=3)
    yield Row(
        "Monte Carlo with polynomials, 10× the paths",
        duration(many),
        f"{duration(few)}: M = {PATHS}",
        f"{many / few:.1f}× the time",
        "at most 12×",
        many <= 12 * few,
    )
