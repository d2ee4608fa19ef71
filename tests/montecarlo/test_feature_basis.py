"""The basis of features: its parts, the user's own functions, and the choice of method."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import MANY_DIMENSIONS, problem
from scipy.stats import norm

from pcbsde import InputError, MonteCarlo, Problem, SolverWarning, solve
from pcbsde.files import FormulaField, formula_text, parse_basis_function, value_and_gradient
from pcbsde.montecarlo import Feature, FeatureBasis
from pcbsde.montecarlo.features import Design
from pcbsde.problem import Equation

SMALL = {"paths": 1000, "batches": 5}
SPACE = problem(dimension=3, terminal="sum(x)", parameters={"K": 2})
POINTS = np.random.default_rng(0).uniform(0.2, 0.9, (50, 3))
# By the Cole-Hopf transformation, Y0 = log E[exp(−|X_T|²/8)]·(−1) = 2·log(5/4).
CONTROL = {"dimension": 4, "driver": "-sum(z^2)/2", "terminal": "sum(x^2)/8"}
CONTROL_Y0 = 2 * np.log(1.25)


def differences(function, x):
    steps = 1e-6 * np.eye(x.shape[1])
    return np.transpose([(function(x + step) - function(x - step)) / 2e-6 for step in steps])


@pytest.mark.parametrize(
    "text",
    [
        "log(1 + sum(x^2)) - 1/prod(x) + t",
        "x1^x2 + 2^x3 - x1*x2/x3 + (-x1)^2",
        "max(x) - min(x)*max(x1, x2) + min(x3, 0.5)",
        "where(x1 > 0.5, sqrt(x1 - 0.5), x2*(x3 < 0.5))",
        "sum((x - mean(x))^2*x1) + sum(x + x2) + norm(x) - (x1 - K)",
    ],
)
def test_the_gradient_and_the_text_of_a_formula(text):
    tree = parse_basis_function(text, SPACE)
    formula = FormulaField([tree], 3)
    with np.errstate(invalid="ignore"):
        value, gradient = value_and_gradient(formula, 0.3, POINTS)
        assert gradient == pytest.approx(differences(lambda x: formula(0.3, x), POINTS), abs=1e-5)
        written = FormulaField([parse_basis_function(formula_text(tree), SPACE)], 3)
        assert written(0.3, POINTS) == pytest.approx(value, rel=1e-5)


def test_the_gradient_of_a_fit_is_that_of_its_values():
    features = (
        Feature("linear", direction=np.array([1.0, -2, 0.5])),
        Feature("by differences", lambda equation, t, x: np.sin(x).prod(axis=1)),
    )
    basis = FeatureBasis(features, (7, 4), (((0, 0), (1, 0)), ((0, 3), (1, 2))))
    coefficients, equation = np.linspace(-1, 1, basis.size), Equation(SPACE)
    # Both sides of a difference are in one design, so that they are standardised alike.
    step = np.random.default_rng(1).standard_normal(POINTS.shape)
    x = np.vstack([POINTS, POINTS + 1e-6 * step, POINTS - 1e-6 * step])
    steps = np.vstack([step] * 3)
    design = Design(basis, equation, 0.0, x, steps)
    _, ahead, behind = np.split(coefficients @ design.values, 3)
    slopes = pytest.approx((ahead - behind) / 2e-6, abs=1e-4)
    assert (design.gradient(coefficients) * steps).sum(axis=1)[:50] == slopes
    assert (coefficients @ (design.linearised(steps) - design.values))[:50] == slopes


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        (None, 2),
        ("adams-1", 1),
        ("adams-3", 3),
        ("bdf-2", 2),
        ("crank-nicolson", 2),
        ("adams-5-wide", 5),
    ],
)
def test_the_order_is_the_schemes(scheme, order):
    """The solution is linear in x, so nothing but the scheme's own error in time is left."""
    made = problem(x0=0.5, drift=0.3, driver="y + z/2", terminal="x")
    engine = MonteCarlo(paths=200, batches=2, check=False)
    runs = (solve(made, scheme, n, engine=engine) for n in (32, 64))
    coarse, fine = (np.hypot(run.y0 - 1.3 * np.e, run.z0[0] - np.e) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_a_linear_driver_is_solved_with_a_basis_that_lacks_the_solution():
    made = problem(dimension=2, driver="z2 - y", terminal="sin(x2)")
    found = solve(made, engine=MonteCarlo(basis=["x1"], paths=2000, batches=10))
    truth = np.sin(1) * np.exp(-1.5)
    assert abs(found.y0 - truth) < 2 * found.error_estimate < truth / 10
    assert found.z0 == pytest.approx([0, np.cos(1) * np.exp(-1.5)], abs=0.03)


def test_z0_under_a_matrix_that_is_not_symmetric():
    sigma = np.array([[1, 0, 0], [0.8, 0.5, 0], [0, -0.6, 0.3]])
    made = problem(dimension=3, diffusion=sigma, driver="z1", terminal="x2 + 2*x3")
    found = solve(made, steps=4, engine=MonteCarlo(**SMALL))
    assert [found.y0, *found.z0] == pytest.approx([0.8, *([0, 1, 2] @ sigma)], abs=1e-8)


@pytest.mark.parametrize("function", ["sum(x^2)/d + t", lambda x: (x**2).sum(axis=1)])
def test_the_users_basis_is_used(function):
    found = solve(problem(**CONTROL), engine=MonteCarlo(basis=[function, "1"], **SMALL))
    assert found.y0 == pytest.approx(CONTROL_Y0, abs=4e-3)
    assert (found.settings["basis"], len(found.settings["features"])) == ("given", 2)


def test_a_basis_that_lacks_the_solution_is_noticed_and_the_advice_works():
    with pytest.warns(
        SolverWarning, match=r"from the basis.*: use basis 'auto', or more functions"
    ):
        poor = solve(problem(**CONTROL), engine=MonteCarlo(basis=["x1"], paths=2000))
    assert 0.5 < poor.bias_estimate / abs(poor.y0 - CONTROL_Y0) < 2
    for basis in "auto", ["x1", "sum(x^2)"]:
        found = solve(problem(**CONTROL), engine=MonteCarlo(basis=basis, **SMALL))
        assert abs(found.y0 - CONTROL_Y0) < abs(poor.y0 - CONTROL_Y0) / 5


def test_a_basis_function_may_be_undefined_on_some_paths():
    made = problem(x0=2, driver="z/2", terminal="x")
    found = solve(made, engine=MonteCarlo(basis=["log(x)", "x", np.sqrt], **SMALL))
    assert found.y0 == pytest.approx(2.5, abs=1e-6)


def test_a_hidden_direction_is_found_in_a_callable():
    direction = np.random.default_rng(0).standard_normal(30)
    direction /= np.linalg.norm(direction)
    made = Problem(
        horizon=1,
        x0=np.zeros(30),
        driver=lambda t, x, y, z: z @ direction / 2,
        terminal=lambda x: np.cos(x @ direction),
    )
    found = solve(made, engine=MonteCarlo(**SMALL))
    assert found.settings["features"][0] == "active direction 1 of terminal"
    assert found.y0 == pytest.approx(np.cos(0.5) * np.exp(-0.5), abs=5e-3)


def test_a_jump_is_not_taken_as_a_feature():
    made = problem(dimension=3, driver="z1/2", terminal="x1 + x2 > 0")
    found = solve(made, engine=MonteCarlo(paths=2000, batches=8))
    assert not any("<" in name for name in found.settings["features"])
    assert found.y0 == pytest.approx(norm.cdf(0.5 / 2**0.5), abs=0.01)


def test_the_stated_solution_is_no_candidate():
    keys = {"dimension": 3, "driver": "-y", "solution": "sin(x1 + 3*t*x2)", "manufacture": True}
    found = solve(problem(**keys), steps=8, engine=MonteCarlo(paths=500, batches=2, check=False))
    assert found.settings["features"]
    assert not any("t*" in name or "*t" in name for name in found.settings["features"])


@pytest.mark.parametrize(
    "options",
    [
        {"basis": "polynomial"},
        {"degree": 2},
        {"regression": "now"},
        {"centre_z": True},
        {"z_response": "2-32"},
    ],
)
def test_each_option_of_the_papers_method_selects_it(options):
    plain = MonteCarlo(paths=500, batches=2, check=False)
    for engine in replace(plain, **options), pickle.loads(pickle.dumps(replace(plain, **options))):
        found = solve("logistic", engine=engine)
        assert (found.settings["basis"], found.settings["z_method"]) == ("polynomial", "scheme")
        # This is the value of commit a5ae4bd.
        assert found.y0 == pytest.approx(0.7267334826462292, abs=1e-10)


def test_the_defaults_read_as_before_and_select_the_automatic_basis():
    engine = pickle.loads(pickle.dumps(replace(MonteCarlo(), check=False)))
    read = engine.paths, engine.batches, engine.regression, engine.centre_z, engine.z_response
    assert read == (10_000, 21, "now", True, "2-32")
    settings = solve(problem(terminal="x"), steps=2, engine=engine).settings
    assert (settings["basis"], settings["z_method"]) == ("auto", "gradient")


@pytest.mark.filterwarnings("ignore:The estimated bias")
@pytest.mark.parametrize(("dimension", "paths"), [(1, 2), (3, 6), (30, 20)])
def test_very_few_paths_give_a_wide_interval(dimension, paths):
    made = problem(dimension=dimension, terminal="cos(x1)")
    found = solve(made, steps=2, engine=MonteCarlo(paths=paths, batches=2))
    assert abs(found.y0 - np.exp(-0.5)) < 2 * (found.error_estimate + found.bias_estimate)


def test_a_pool_that_uses_plain_pickle_gives_the_same_result():
    engine = MonteCarlo(paths=400, batches=2, check=False)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        here, there = (
            solve(MANY_DIMENSIONS / "bergman-100d.toml", steps=5, engine=each).batch_y0.tolist()
            for each in (engine, replace(engine, executor=pool))
        )
    assert here == there


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"basis": "sum(x)"}, "or a list of 1 to 200 formulas"),
        ({"basis": []}, "or a list of 1 to 200 formulas"),
        ({"basis": [3]}, "or a list of 1 to 200 formulas"),
        ({"basis": np.ones(3)}, "or a list of 1 to 200 formulas"),
        ({"basis": "auto", "degree": 3}, "degree belongs to basis 'polynomial'"),
        ({"basis": ["x1"], "regression": "now"}, "regression belongs to basis 'polynomial'"),
        ({"basis": ["x^2"]}, "basis must have one value at each point"),
        ({"basis": ["x4"]}, "basis: in 'x4', the name"),
        ({"basis": ["__import__('os')"]}, "basis: "),
        ({"basis": ["x1", np.cos]}, r"basis function 2 returned shape \(5, 3\)"),
        ({"basis": [lambda t, x: x]}, "basis function 1 raised TypeError"),
        ({"basis": ["x1", "x2"], "paths": 3}, "3 functions, too many for 3 paths"),
        ({"budget": 0}, "budget must be a positive"),
    ],
)
def test_a_bad_basis_is_named(options, words):
    with pytest.raises(InputError, match=words):
        solve(SPACE, engine=MonteCarlo(**options))


def test_the_command_says_which_basis_and_which_z_it_used(pcbsde_cli):
    command = "solve", "logistic", "--engine", "lsmc", "--paths", 500, "--batches", 3
    assert "Z is the gradient of the fit" in pcbsde_cli(*command).out
    assert "the scheme's own Z rule" in pcbsde_cli(*command, "--basis", "polynomial").out
    own = pcbsde_cli(*command, "--basis", "x", "--basis", "exp(-x)", "--json").json
    assert own["settings"]["features"] == ["x", "exp(-x)"]
    assert "Did you mean 'polynomial'" in pcbsde_cli(*command, "--basis", "polynomal").err
