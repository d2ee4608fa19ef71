"""The ways of carrying a state back agree, and what saves work changes no result."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import HARD, expected, problem
from scipy.linalg import expm

from pcbsde import Grid, Problem, Scheme, SolveError, SolverWarning, solve
from pcbsde.adaptive import choose_domain, make_engine
from pcbsde.grids.panels import fit_panels
from pcbsde.grids.propagators import MatrixPropagator, SeriesPropagator
from pcbsde.problem import Equation
from pcbsde.starting import all_levels
from pcbsde.time_mesh import TimeMesh

PLANE = {"x0": [0.1, 1], "terminal": "sin(x1)*cos(x2)"}


def engine_for(made, points):
    equation = Equation(Problem.load(made))
    mesh, counts = TimeMesh(equation.horizon), (points,) * equation.dimension
    return make_engine(equation, mesh, choose_domain(equation, mesh, 6), counts, 1e-11)


def series_for(engine):
    tolerance = np.full(len(engine.x), engine.tolerance)
    return SeriesPropagator(
        engine.generator, fit_panels(engine.generator, engine.tolerance), tolerance
    )


@pytest.mark.parametrize("h", [1, 1 / 3, 1 / 40])
@pytest.mark.parametrize(
    "fields",
    [
        {"drift": "-x", "diffusion": "1 + cos(x)/2"},
        {"drift": "cos(t + x)", "diffusion": "1 + sin(t)/2"},
        # So stiff at times that the matrices of a long step are too rough in t to interpolate.
        {"drift": 0, "diffusion": "0.01 + 4*t^6"},
        {"drift": "30", "diffusion": 0.1},
    ],
)
def test_matrices_and_series_agree(fields, h):
    engine = engine_for(problem(**fields, terminal="sin(x)"), 41)
    assert isinstance(engine.propagator, MatrixPropagator)
    wave = np.sin(3 * np.linspace(-1, 1, 41))
    state = np.array([wave, wave**2, 0 * wave])
    found, truth = (
        each.step_back(state, 1, 1.0, h, h) for each in (engine.propagator, series_for(engine))
    )
    assert found == pytest.approx(truth, abs=1e-8)


def test_the_banded_matrices_of_a_fine_grid():
    engine = engine_for(problem(drift="-x", terminal="sin(x)"), 250)
    state = np.array([np.sin(engine.x[:, 0]), 0 * engine.x[:, 0]])
    found, truth = (
        way.step_back(state, 1, 1.0, 0.1, 0.25) for way in (engine.propagator, series_for(engine))
    )
    assert found == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("h", [1, 1 / 50])
@pytest.mark.parametrize(
    "fields",
    [
        {"drift": [0, "-x2"], "diffusion": [[3, 0], ["-2*cos(x1)", 1]]},
        # Eigenvalues far off the real axis, on which the terms of a Chebyshev series grow.
        {"drift": ["20*x2", "-20*x1"], "diffusion": 0.05},
        {"drift": [1, 0], "diffusion": 0},
    ],
)
def test_the_chebyshev_series_is_the_exponential(fields, h):
    engine = engine_for(problem(**fields, **PLANE), 17)
    generator, n = engine.generator, len(engine.x)
    derivatives = np.empty((generator.terms, n, n))
    generator.derivatives(np.eye(n), derivatives)
    coefficients = generator.coefficients([0.0])[0]
    operator = np.einsum("rn,rmn->mn", coefficients[: generator.terms], derivatives)
    sigma = coefficients[generator.terms :].reshape(2, 2, n)
    first, second = np.einsum("ikn,imn->kmn", sigma, derivatives[:2]) / h
    whole = np.kron(np.eye(3), operator)
    whole[:n, n:] = np.hstack([first, second])
    state = np.random.default_rng(0).standard_normal((3, n))
    truth = (state.ravel() @ expm(h * whole)).reshape(3, n)
    found = series_for(engine).step_back(state, 1, 1.0, h, h)
    assert np.abs(found - truth).max() < 1e-9 * max(np.abs(truth).max(), 1)


def test_shared_starting_runs_change_no_bit_and_save_calls():
    engine, kept, calls = engine_for("coupled-wave", 33), {}, []
    for name, steps in (("adams-3", 24), ("adams-5", 12), ("bdf-2", 12), ("adams-3", 24)):
        results = []
        for shared in (None, kept):
            before = engine.equation.evaluations
            run = all_levels(
                [(engine.equation, steps)], Scheme.load(name), engine, starter_runs=shared
            )
            results.append([level.y.tolist() for level in run])
            calls.append(engine.equation.evaluations - before)
        assert results[0] == results[1]
    assert calls[-1] < calls[-2]


def test_threads_can_share_starting_runs():
    engine, kept, scheme = engine_for("logistic", 33), {}, Scheme.load("adams-5")

    def y0(steps, kept):
        *_, last = all_levels([(engine.equation, steps)], scheme, engine, starter_runs=kept)
        return last.y.tolist()

    ladder = [48, 24, 12, 16] * 3
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(y0, ladder, [kept] * len(ladder)))
    assert together == [y0(steps, None) for steps in ladder]


def test_z_from_the_gradient_is_the_z_of_the_equation():
    made = problem(diffusion=[[1, 0], [0.5, 2]], driver="-y", x0=[0.3, 0], terminal="sin(x1 + x2)")
    found = solve(made, tol=1e-7, keep_levels=True)

    def truth(t):
        return np.exp(-(1 + 6.25 / 2) * (1 - t)) * np.cos(0.3) * np.array([1.5, 2])

    assert found.z0 == pytest.approx(truth(0), abs=1e-5)
    assert found.z([0.3, 0], found.steps // 2) == pytest.approx(truth(0.5), abs=1e-5)


def test_a_callable_that_reads_z_only_at_times_gets_it():
    """It moves x1 by 1/4. The first look, at half the horizon, sees no z."""
    made = Problem(
        horizon=1,
        x0=[0.3, 0.0],
        driver=lambda t, x, y, z: (t < 0.25) * z[:, 0],
        terminal=lambda x: np.sin(x[:, 0]),
    )
    assert solve(made, tol=1e-4).y0 == pytest.approx(np.exp(-0.5) * np.sin(0.55), abs=1e-4)


@pytest.mark.parametrize("name", ["heston", "max-call-2d"])
def test_a_payoff_in_the_plane_needs_few_points(name):
    """Heston's x0 lies next to the edge of no variance, where the kink must be averaged too."""
    found = solve(HARD / f"{name}.toml", tol=1e-3)
    assert abs(found.y0 - float(expected(HARD)[name]["y0"])) < found.error_estimate
    assert found.settings["points"] <= 43


def test_a_budget_that_ends_while_points_are_added_leaves_an_estimate(counted_time):
    with pytest.warns(SolverWarning, match="budget"):
        found = solve(problem(terminal="sin(x) + sin(19*x)", horizon=0.1), engine=Grid(budget=90))
    assert abs(found.y0) < found.error_estimate < np.inf


def test_an_absurd_diffusion_is_refused_and_the_remedy_works():
    made = problem(diffusion="exp(x^2)/10", terminal="cos(x)")
    with pytest.raises(SolveError, match="stay moderate"):
        solve(made, engine=Grid(domain=(-20, 20)))
    assert 0.99 < solve(made, engine=Grid(domain=(-1, 1))).y0 < 1


def test_a_solution_can_be_pickled():
    found = solve("logistic", tol=1e-5)
    assert pickle.loads(pickle.dumps(found)).y(1.1) == found.y(1.1)
