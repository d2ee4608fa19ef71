import numpy as np
import pytest
from helpers import HARD, PROBLEMS, expected, problem
from scipy.special import i0
from scipy.stats import chi2, norm

from pcbsde import MonteCarlo, SolverWarning, solve
from pcbsde.diagnostics.tails import TailSample
from pcbsde.montecarlo.paths import bridged, brownian_paths
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        (HARD, "geometric-basket-5d"),
        (PROBLEMS, "call"),
        (PROBLEMS, "allen-cahn-10d"),
        (PROBLEMS, "allen-cahn-1d"),
    ],
)
def test_a_run_that_is_right_gets_no_warning(folder, name):
    found = solve(folder / f"{name}.toml", engine="lsmc")
    error = abs(found.y0 - float(expected(folder)[name]["y0"]))
    assert error < 2 * (found.error_estimate + found.bias_estimate)


@pytest.mark.parametrize(
    ("source", "steps", "options", "truth", "cause"),
    [
        (HARD / "burgers-4d.toml", None, {}, 0.5, "the basis"),
        (PROBLEMS / "reaction-diffusion-2d.toml", None, {}, 1.6, "the basis"),
        (
            problem(x0=1, drift="-2*x", diffusion=0.2, terminal="x"),
            10,
            {},
            np.exp(-2),
            "the time step",
        ),
        (
            problem(dimension=20, driver="-0.2*dot(x, x)*y", terminal=1),
            40,
            {"paths": 2000, "batches": 4},
            np.cosh(0.4**0.5) ** -10,
            "the basis",
        ),
        (problem(driver="y", terminal="x^2"), 80, {"regression": "later"}, np.e, "the time step"),
        (
            problem(dimension=8, driver="dot(z, z)", terminal="mean(x)"),
            8,
            {"paths": 150, "degree": 1, "batches": 70},
            1 / 8,
            "the regression's noise",
        ),
    ],
)
def test_a_bias_is_sized_and_its_cause_named(source, steps, options, truth, cause):
    with pytest.warns(SolverWarning, match=f"mostly from .*{cause}"):
        found = solve(source, steps=steps, engine=MonteCarlo(basis="polynomial", **options))
    assert 0.5 < found.bias_estimate / abs(found.y0 - truth) < 4


def test_the_estimate_changes_no_value():
    plain, checked = (
        solve(PROBLEMS / "call.toml", engine=MonteCarlo(check=each)) for each in (False, True)
    )
    assert (plain.y0_interval, plain.bias_estimate) == (checked.y0_interval, None)
    assert plain.evaluations < checked.evaluations


def test_bridged_paths_are_brownian():
    rng, times = np.random.default_rng(0), [0.0, 0.2, 0.3, 0.7, 1.0]
    w = bridged(brownian_paths([0.0, 0.5, 1.0], (200_000, 1), rng), times, rng)
    covariance = np.cov([w[t][:, 0] for t in times])
    assert covariance == pytest.approx(np.minimum.outer(times, times), abs=0.01)


def test_in_many_dimensions_z0_is_summed_up_below_the_interval(pcbsde_cli):
    command = (
        "solve",
        PROBLEMS / "allen-cahn-10d.toml",
        "--engine",
        "lsmc",
        "--paths",
        2000,
        "--batches",
        3,
    )
    lines = pcbsde_cli(*command).out.splitlines()
    assert [line.split()[0] for line in lines[1:5]] == ["Y0", "95%", "estimated", "Z0:"]
    found = pcbsde_cli(*command, "--json").json
    assert (len(found["z0"]), found["bias_estimate"] > 0) == (10, True)


def test_variants_that_scatter_wildly_are_no_excuse():
    with pytest.warns(SolverWarning, match="estimated bias"):
        solve(problem(driver="z^2/4", terminal="0.9*x^2"), engine=MonteCarlo(basis="polynomial"))


RARE = "values that too few paths reach"


@pytest.mark.parametrize(
    ("keys", "regression", "truth", "cause"),
    [
        ({"terminal": "x + 1e7*(x > 5.2)"}, "now", 1e7 * norm.sf(5.2), RARE),
        ({"terminal": "x^2 - 1e7*(x < -5.2)"}, "later", 1 - 1e7 * norm.sf(5.2), RARE),
        ({"terminal": "exp(7*x)"}, "now", np.exp(24.5), RARE),
        (
            {"terminal": "x + 1e7*(x > 5.2)", "driver": "-3*y"},
            "now",
            1e7 * norm.sf(5.2) / np.e**3,
            RARE,
        ),
        ({"terminal": "x + 10*(x > 5)", "driver": "3*z"}, "now", 3 + 10 * norm.sf(2), RARE),
        ({"terminal": "x", "driver": "1e8*(x > 5.2)"}, "now", 0.629, RARE),
        (
            {"terminal": "x + 1e7*(x > 4.8)", "drift": "-x/5"},
            "now",
            1e7 * norm.sf(4.8 / 0.9079),
            RARE,
        ),
        ({"terminal": "x1 + 1e7*(x5 > 5.2)", "dimension": 6}, "now", 1e7 * norm.sf(5.2), RARE),
        (
            {"terminal": "x1 + 1e7*(dot(x, x) > 44)", "dimension": 6},
            "now",
            1e7 * chi2.sf(44, 6),
            RARE,
        ),
        # Cole and Hopf: log E[exp(Φ)], where the phase of a sine is as good as uniform.
        (
            {"terminal": "x/100 + 20*(x > 5)", "driver": "z^2/2"},
            "now",
            np.log(1 + norm.sf(4.99) * np.e**20),
            "the basis",
        ),
        ({"terminal": "sin(5*x)", "driver": "z^2/2"}, "now", np.log(i0(1)), "the basis"),
        ({"terminal": "sin(40*x)", "driver": "z^2/2"}, "now", np.log(i0(1)), "the basis"),
    ],
)
def test_a_bias_that_no_variant_sees_is_sized_too(keys, regression, truth, cause):
    engine = MonteCarlo(paths=4000, batches=10, regression=regression)
    with pytest.warns(SolverWarning, match=f"mostly from {cause}"):
        found = solve(problem(**keys), engine=engine)
    assert 0.5 < found.bias_estimate / abs(found.y0 - truth) < 2


@pytest.mark.parametrize(
    ("keys", "regression"),
    [
        ({"terminal": "exp(2*x)"}, "now"),
        ({"terminal": "x^6"}, "later"),
        ({"terminal": "x"}, "later"),
        ({"terminal": "cos(x)", "drift": 1, "diffusion": 0}, "now"),
        ({"terminal": "x", "driver": "2*z"}, "now"),
        ({"terminal": "x", "driver": "z^2/4"}, "now"),
        # Euler steps explode far out, or leave the formula's domain, though X does not.
        ({"terminal": "x^3", "drift": "-x^3/4"}, "now"),
        ({"terminal": "log(x)", "x0": 1, "diffusion": "0.3*x^1.1"}, "now"),
    ],
)
def test_harmless_tails_get_no_warning(keys, regression):
    found = solve(problem(**keys), steps=40, engine=MonteCarlo(paths=4000, regression=regression))
    assert not found.warnings


def test_the_remedies_for_rare_values_work():
    rare, truth = problem(terminal="x + 1e4*(x > 3.9)"), 1e4 * norm.sf(3.9)
    with pytest.warns(SolverWarning, match="many more paths. Or use the grid engine"):
        solve(rare, steps=4, engine=MonteCarlo(paths=100, batches=10))
    for found in solve(rare, steps=4, engine=MonteCarlo(paths=100_000)), solve(rare, tol=1e-4):
        assert abs(found.y0 - truth) < 2 * found.error_estimate < truth


def test_weighted_tails_are_brownian():
    equation = Equation(problem(dimension=3, terminal=0))
    tails = TailSample(equation, TimeMesh(1.0), 20_000, shift=np.array([2.0, 0, -1]))
    weights = np.exp(tails.log_weights)
    (_, early, _), (_, late, _) = tails.walk(np.array([0, 1.0]), [0.3, 1.0])
    both = np.hstack([early, late])
    assert weights.sum() == pytest.approx(1, abs=0.01)
    assert both.T * weights @ both == pytest.approx(
        np.kron([[0.3, 0.3], [0.3, 1]], np.eye(3)), abs=0.03
    )
