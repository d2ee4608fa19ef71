"""The grid engine against the method of lines and against convolution by FFT.

Both sides of a comparison get the same search for their cheapest setting, outside the timing.
The error is the largest within 0.5 of x0, so that no setting wins by crossing zero.
"""

import tracemalloc
import warnings
from functools import partial
from itertools import product

import numpy as np
from measure import CASES, Row, duration, seconds, speed
from scipy.integrate import solve_ivp

from pcbsde import Grid, Problem, SolverWarning, solve
from pcbsde.numerics import central_weights

GOAL = 1e-8
HALF_WIDTHS = (3.5, 4, 5, 6)
CALL, CALL_PRICE = CASES / "problems/call.toml", 3.659968453


@np.errstate(all="ignore")
def method_of_lines(problem, order, half_width, points, method, tolerance):
    """Central differences that shrink toward the ends, where X stops."""
    x, spacing = np.linspace(problem.x0 - half_width, problem.x0 + half_width, points, retstep=True)
    matrices = np.zeros((2, points, points))
    for row in range(1, points - 1):
        r = min(order // 2, row, points - 1 - row)
        for k in (1, 2):
            matrices[k - 1, row, row - r : row + r + 1] = central_weights(r, k) / spacing**k

    def slope(t, u):
        drift, sigma = (c(t, x) if callable(c) else c for c in (problem.drift, problem.diffusion))
        first, second = matrices @ u
        return -(drift * first + sigma**2 / 2 * second + problem.driver(t, x, u, sigma * first))

    band = {"lband": order // 2, "uband": order // 2} if method == "LSODA" else {}
    terminal = problem.solution(problem.horizon, x)
    u = solve_ivp(
        slope, (problem.horizon, 0), terminal, method, rtol=tolerance, atol=tolerance, **band
    ).y[:, -1]
    return np.abs(u - problem.solution(0, x))[np.abs(x - problem.x0) <= 0.5].max()


def one_run(problem, scheme, half_width, points, steps):
    grid = Grid(
        domain=(problem.x0 - half_width, problem.x0 + half_width), points=points, check=False
    )
    return solve(problem, scheme, steps, engine=grid)


def multistep(problem, *settings):
    x = problem.x0 + np.linspace(-0.5, 0.5, 5)
    return np.abs(one_run(problem, *settings).y(x) - problem.solution(0, x)).max()


def call_driver(problem, points, times):
    x = np.linspace(0, 1, points)
    for _ in range(times):
        problem.driver(0.5, x, x, x)


def first_to_reach(error, values):
    return next((value for value in values if error(value) <= GOAL), None)


def fastest(candidates):
    return min(candidates, key=lambda candidate: seconds(candidate, repeats=5))


def cheapest_lines(problem, order, methods):
    candidates = []
    for half_width in HALF_WIDTHS:
        run = partial(method_of_lines, problem, order, half_width)
        resolutions = [int(12 * 1.08**k) * 2 + 1 for k in range(40 if order == 4 else 24)]
        points = first_to_reach(lambda n, run=run: run(n, "LSODA", 1e-12), resolutions)
        for method in methods if points else ():
            if tolerance := first_to_reach(
                partial(run, points, method), 10.0 ** -np.arange(5, 12, 0.5)
            ):
                candidates.append(partial(run, points, method, tolerance))
    return fastest(candidates)


def cheapest_multistep(problem):
    candidates = []
    for scheme, half_width in product(("adams-4", "adams-5", "adams-6"), HALF_WIDTHS):
        run = partial(multistep, problem, scheme, half_width)
        if points := first_to_reach(lambda n, run=run: run(n, 128), range(21, 70, 4)):
            for more in (0, 4):
                if steps := first_to_reach(
                    partial(run, points + more), [int(8 * 1.12**k) for k in range(26)]
                ):
                    candidates.append(partial(run, points + more, steps))
    return fastest(candidates)


def against_lines():
    for name in ("logistic", "cubic-wave"):
        problem = Problem.load(name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SolverWarning)
            ours = cheapest_multistep(problem)
        fourth, eighth = (
            cheapest_lines(problem, 4, ("RK45", "DOP853", "LSODA")),
            cheapest_lines(problem, 8, ("DOP853",)),
        )
        automatic = partial(solve, problem, tol=GOAL)
        calls = partial(call_driver, problem, ours.args[3], one_run(*ours.args).evaluations)
        mine, *theirs, untuned, driver = seconds(ours, fourth, eighth, automatic, calls, repeats=30)
        _, scheme, _, points, steps = ours.args
        setting = f"{duration(mine)}: {scheme}, N = {steps}, {points} points"
        targets = {"3× faster": 1 / 3, "at most 2× slower": 2}
        for other, time, target in zip((fourth, eighth), theirs, targets, strict=True):
            _, order, _, count, method, _ = other.args
            beside = f"{duration(time)}: order {order} lines, {method}, {count} points"
            met = mine <= targets[target] * time
            yield Row(f"`{name}` to 1e-8", setting, beside, speed(mine, time), target, met)
        yield Row(
            f"its {calls.args[2]} calls of the driver alone",
            duration(driver),
            "the order 8 lines",
            f"{driver / theirs[1]:.1f}× the time",
            "none",
            None,
        )
        yield Row(
            f"`{name}`, `tol=1e-8`: untuned, with its error estimate",
            duration(untuned),
            "the tuned run",
            speed(untuned, mine),
            "at most 4× slower",
            untuned <= 4 * mine,
        )


def against_fft():
    from bsde_cfft_sv import price_black_scholes_1d

    def ours():
        return solve(CALL, tol=1e-6).y0

    def theirs():
        market = {"S0": 100.0, "K": 100.0, "r": 0.1, "sigma": 0.25, "T": 0.1}
        return price_black_scholes_1d(**market, N=4096, n_steps=1000).price

    (mine, other), errors = (
        seconds(ours, theirs),
        [abs(run() - CALL_PRICE) for run in (ours, theirs)],
    )
    yield Row(
        "`call`, `tol=1e-6`, untuned",
        f"{duration(mine)}, error {errors[0]:.0e}",
        f"{duration(other)}, error {errors[1]:.1e}: `bsde-cfft-sv`, 1000 steps",
        speed(mine, other),
        "1/100 of the error, in less time",
        errors[0] <= min(errors[1] / 100, 1e-6) and mine < other,
    )


def scaling():
    def run(steps):
        return solve("reverting-wave", "adams-4", steps, engine=Grid(check=False))

    few, many = seconds(partial(run, 1000), partial(run, 10_000), repeats=3)
    yield Row(
        "grid, 10× the steps",
        duration(many),
        f"{duration(few)}: N = 1000",
        f"{many / few:.1f}× the time",
        "at most 12×",
        many <= 12 * few,
    )
    peaks = []
    for steps in (1000, 10_000):
        tracemalloc.start()
        run(steps)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The result holds one local error estimate, a float, for each step.
    met = peaks[1] <= peaks[0] + 8 * 9000
    yield Row(
        "grid, 10× the steps, peak memory",
        f"{peaks[1] / 1e6:.2f} MB",
        f"{peaks[0] / 1e6:.2f} MB: N = 1000",
        f"{peaks[1] / peaks[0]:.2f}×",
        "no growth",
        met,
    )
