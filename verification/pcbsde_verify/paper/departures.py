"""Numerical evidence for each departure from the paper, as a table with a header row."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcbsde import Formula, Grid, Problem, Scheme, SolveError, SolverWarning, derive, solve
from pcbsde.diagnostics import rate_by_differences
from pcbsde.problem import Equation
from pcbsde_verify.checks.estimator import compare_estimate
from pcbsde_verify.checks.restrictions import study_with_scaled_driver
from pcbsde_verify.fits.regression import fit_rate
from pcbsde_verify.measure.built_in import built_in_testbed, new_testbed
from pcbsde_verify.paper import printed
from pcbsde_verify.paper.euler import EulerPropagator
from pcbsde_verify.paper.experiments import EXAMPLE_1, EXAMPLE_2

Rows = list[list[str]]


def _error(problem: Problem, scheme: Scheme, steps: int, grid: Grid) -> str:
    equation = Equation(problem)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SolverWarning)
            y0 = solve(problem, scheme, steps, start="exact", engine=grid).y0
    except SolveError:
        return "overflow"
    return f"{abs(y0 - equation.exact(0.0, equation.x0[None])[0][0]):.1e}"


def _errors(
    problem: Problem, schemes: list[Scheme], step_counts: tuple[int, ...], grid: Grid
) -> Rows:
    rows = [[s.name, *(_error(problem, s, n, grid) for n in step_counts)] for s in schemes]
    return [["Error of Y0", *(f"N = {n}" for n in step_counts)], *rows]


def _adams() -> list[Scheme]:
    return [Scheme.load(f"adams-{order}") for order in range(1, 5)]


def example_2_residual() -> Rows:
    corrected = Problem.load(EXAMPLE_2)

    def as_printed(t: float, x: float, y: float, z: float) -> float:
        e = np.exp(t + x)
        return float(-2 * y / (1 + e) - (y * z / (1 + e) - y**2 * z) / 2)

    equation = Equation(corrected)
    x = equation.x0[None]
    (y, z), rate = equation.exact(0.0, x), rate_by_differences(equation, 0.0, x)[0][0]
    return [
        ["First term of the driver", "PDE residual at t = 0, x = 1"],
        ["−2y/(1 + e^(t+x)), as printed", f"{rate + as_printed(0, x[0, 0], y[0], z[0, 0]):.3g}"],
        ["−2y/(1 + 2e^(t+x))", f"{rate + equation.driver(0.0, x, y, z)[0]:.1e}"],
    ]


def local_and_global_order() -> Rows:
    rows = [["On cubic-wave", "m", "Rate of the local error", "Rate of the global error"]]
    for scheme in _adams():
        local = compare_estimate(scheme, "cubic-wave").rows[-6:]
        one_step = fit_rate([1 / r.h for r in local], [abs(r.true) for r in local], corrected=True)
        whole = study_with_scaled_driver(scheme, built_in_testbed("cubic-wave")).y.fit
        rows.append([scheme.name, str(scheme.steps), str(one_step), str(whole)])
    return rows


def example_1_is_exact() -> Rows:
    schemes = [Scheme.load(f"han-ji-{m}") for m in printed.Y_ERRORS]
    return _errors(
        Problem.load(EXAMPLE_1), schemes, tuple(printed.PATHS), Grid(points=51, check=False)
    )


def rates_of_table_2() -> Rows:
    fits = {
        m: fit_rate(list(printed.PATHS), e, corrected=False) for m, e in printed.Y_ERRORS.items()
    }
    rows = [[str(m), f"{printed.Y_RATES[m]:.3f}", str(fit)] for m, fit in fits.items()]
    return [
        ["Steps", "Printed rate of Y", "Least squares on the printed errors, 95% bounds"],
        *rows,
    ]


def euler_paths_cap_the_order() -> Rows:
    euler = new_testbed(EXAMPLE_2)
    for engine in (euler.engine, euler.comparison_engine):
        engine.propagator = EulerPropagator(engine.generator)
    rows = [["Rate of Y on Example 2", "X exact", "X in Euler steps"]]
    for scheme in _adams():
        fits = (
            study_with_scaled_driver(scheme, testbed).y.fit
            for testbed in (built_in_testbed(EXAMPLE_2), euler)
        )
        rows.append([scheme.name, *(str(fit) for fit in fits)])
    return rows


def estimator_with_a_driver_in_z() -> Rows:
    rows = [
        [
            "Limit of estimate / true error",
            "Driver free of z",
            "Driver in z",
            "With one more Z step",
        ]
    ]
    for scheme in _adams():
        longer = replace(scheme, z_steps=scheme.z_steps + 1)
        cases = ((scheme, "cubic-wave"), (scheme, "coupled-wave"), (longer, "coupled-wave"))
        rows.append([scheme.name, *(f"{compare_estimate(*case).limit:.2f}" for case in cases)])
    return rows


def growth_above_the_z_limit() -> Rows:
    problem = Problem.from_formulas(
        horizon=1,
        x0=0.3,
        drift=0,
        diffusion=1,
        driver="z",
        solution="exp((t - T)/2) * sin(x + T - t)",
    )
    fragile = derive(["1/5", "4/5", 0, 0], 1, name="α = (1/5, 4/5, 0, 0), γ_0 = 1")
    schemes = [Scheme.load("adams-4"), fragile, Scheme.load("adams-bashforth-6")]
    rows = _errors(problem, schemes, (32, 128, 512), Grid(domain=(-8, 8), points=401, check=False))
    limits = ["Z limit", *(f"{scheme.z_limit:.3f}" for scheme in schemes)]
    return [[*row, limit] for row, limit in zip(rows, limits, strict=True)]


def step_6_and_the_last_level() -> Rows:
    problem, scheme, step_counts = Problem.load(EXAMPLE_2), Scheme.load("han-ji-3"), (16, 32, 64)
    assert scheme.predictor
    literal = replace(
        scheme, predictor=Formula([1] * 3, scheme.predictor.gamma), name="step 6 without α̃"
    )
    rows = _errors(problem, [scheme, literal], step_counts, Grid(check=False))
    runs = (
        solve(problem, scheme, n, start="exact", engine=Grid(check=False), keep_levels=True)
        for n in step_counts
    )
    return [*rows, ["stopping at i = 1", *(f"{abs(run.y(1.0, 1) - run.y0):.1e}" for run in runs)]]


DEPARTURES: dict[int, Callable[[], Rows]] = {
    1: example_2_residual,
    2: local_and_global_order,
    3: example_1_is_exact,
    4: rates_of_table_2,
    6: euler_paths_cap_the_order,
    7: estimator_with_a_driver_in_z,
    8: growth_above_the_z_limit,
    9: step_6_and_the_last_level,
}
