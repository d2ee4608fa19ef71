"""The standard benchmarks, refinement to a tolerance, and the advice of each warning."""

import re

import numpy as np
import pytest
from helpers import HARD, MANY_DIMENSIONS, expected, problem
from many_dimensions import draw
from scipy.stats import norm

from pcbsde import MonteCarlo, SolveError, SolverWarning, solve

CASES = expected(MANY_DIMENSIONS)


def total(found):
    return found.error_estimate + found.bias_estimate


@pytest.mark.parametrize("name", CASES)
def test_a_benchmark_is_solved_with_the_defaults(name):
    truth, good_to, relative = (float(CASES[name][k]) for k in ("y0", "good_to", "relative_error"))
    found = solve(MANY_DIMENSIONS / f"{name}.toml", engine="lsmc")
    error = abs(found.y0 - truth)
    assert error <= 2 * total(found) + good_to
    assert max(error, total(found)) <= relative * abs(truth) + good_to
    assert found.bias_estimate < 5 * found.error_estimate


def test_a_stiff_driver_is_solved():
    found = solve(HARD / "stiff-forced.toml", engine=MonteCarlo(paths=2000, batches=5))
    assert abs(found.y0 - 0.9975062344) < 2 * total(found) < 1e-3


@pytest.mark.parametrize(
    ("keys", "tol", "truth", "setting", "first"),
    [
        ({"terminal": "cos(x)"}, 3e-3, np.exp(-0.5), "batches", 8),
        ({"x0": 1, "drift": "-x", "diffusion": 0.1, "terminal": "x"}, 5e-4, 1 / np.e, "steps", 160),
    ],
)
def test_a_tolerance_refines_the_largest_part(keys, tol, truth, setting, first):
    calls = []
    engine = MonteCarlo(paths=300, budget=np.inf, progress=lambda *state: calls.append(state))
    found = solve(problem(**keys), tol=tol, engine=engine)
    assert max(total(found), abs(found.y0 - truth)) <= tol == found.settings["tol"]
    assert (dict(found.settings) | {"steps": found.steps})[setting] > first
    assert calls[0] == (1, 8) and calls[-1] == (len(found.batch_y0),) * 2


def test_a_peak_of_the_driver_at_x0_lowers_the_order_that_the_estimate_assumes():
    made = problem(dimension=3, driver="exp(-1000*sum(x^2))", terminal=0)
    found = solve(made, tol=5e-3, engine=MonteCarlo(paths=500, budget=np.inf))
    assert abs(found.y0 - (1 - 2001**-0.5) / 1000) < min(5e-3, 2 * total(found))


def test_a_tolerance_resolves_an_oscillation():
    made = problem(driver="cos(20*pi*t)^2", terminal="x")
    found = solve(made, tol=0.01, engine=MonteCarlo(paths=100, budget=np.inf))
    assert found.y0 == pytest.approx(0.5, abs=0.01)


@pytest.mark.filterwarnings("ignore:The estimated bias")
def test_a_z_that_sits_on_a_kink_does_not_blow_up():
    made = problem(dimension=3, driver="abs(z2)", terminal="x1 + tanh(x2)")
    found = solve(made, engine=MonteCarlo(basis=["x1"], paths=2000, batches=8))
    assert abs(found.y0 - 0.5504) < 2 * total(found) < 3


def test_a_tolerance_raises_the_degree_of_regression_later():
    engine = MonteCarlo(paths=2000, regression="later", degree=2, budget=np.inf)
    found = solve(problem(driver="z/2", terminal="cos(x)"), tol=1e-3, engine=engine)
    assert found.settings["degree"] > 2
    assert found.y0 == pytest.approx(np.cos(0.5) * np.exp(-0.5), abs=1e-3)


def test_a_missed_tolerance_exits_1_with_the_best_value_and_its_advice_works(pcbsde_cli):
    command = "solve", "reaction-diffusion-2d", "--engine", "lsmc", "--tol", 2e-3, "--json"
    missed = pcbsde_cli(*command, "--budget", 1e-9)
    assert (missed.code, missed.json["y0"]) == (1, pytest.approx(1.6, abs=0.01))
    assert "Use a larger budget" in missed.err
    assert pcbsde_cli(*command, "--budget", "inf").json["y0"] == pytest.approx(1.6, abs=2e-3)


def test_a_tolerance_that_the_basis_forbids_says_so():
    made = problem(dimension=4, driver="-sum(z^2)/2", terminal="sum(x^2)/8")
    with pytest.raises(SolveError, match="error of the basis: use basis 'auto'"):
        solve(made, tol=0.01, engine=MonteCarlo(basis=["x1"], paths=500, budget=np.inf))


def test_the_best_value_survives_an_interrupt():
    def stop(done, batches):
        if batches > 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem(terminal="cos(x)"), tol=1e-4, engine=MonteCarlo(paths=300, progress=stop))
    assert caught.value.args[0].y0 == pytest.approx(np.exp(-0.5), abs=0.02)


def warned(words, made, steps=None, **options):
    with pytest.warns(SolverWarning, match=words) as caught:
        found = solve(made, steps=steps, engine=MonteCarlo(**options))
    return found, str(caught[-1].message)


def quietly(made, steps=None, **options):
    return solve(made, steps=steps, engine=MonteCarlo(**options, check=False)).y0


def test_the_advice_on_steps_works():
    made, sample = problem(x0=1, drift="-2*x", diffusion=0.2, terminal="x"), {"paths": 300}
    found, message = warned("from the time step", made, 10, **sample)
    steps = int(re.search(r"more steps, such as (\d+)", message)[1])
    assert abs(quietly(made, steps, **sample) - np.exp(-2)) < abs(found.y0 - np.exp(-2)) / 3


def test_the_advice_on_paths_works():
    made, sample = problem(dimension=8, driver="dot(z, z)", terminal="mean(x)"), {"degree": 1}
    found, message = warned("regression's noise", made, 8, paths=150, batches=70, **sample)
    paths = int(re.search(r"more paths in a batch, such as (\d+)", message)[1])
    assert abs(quietly(made, 8, paths=paths, **sample) - 1 / 8) < abs(found.y0 - 1 / 8) / 2


def test_the_advice_on_an_automatic_basis_works():
    made, truth = draw(6)
    found, message = warned("from the basis", made, paths=1500, batches=12)
    paths = int(re.search(r"such as (\d+), for a larger basis", message)[1])
    assert abs(quietly(made, paths=paths, batches=12) - truth) < 0.8 * abs(found.y0 - truth)


def test_the_advice_on_polynomials_works():
    burgers, sample = HARD / "burgers-4d.toml", {"paths": 2000, "batches": 5}
    found, _ = warned("use basis 'auto' in place of", burgers, basis="polynomial", **sample)
    assert abs(quietly(burgers, **sample) - 0.5) < abs(found.y0 - 0.5) / 20
    with pytest.raises(SolveError, match=r"overflowed.*Use basis 'auto'"):
        quietly(MANY_DIMENSIONS / "cosine-10d.toml", basis="polynomial", **sample)


def test_the_advice_on_the_degree_works():
    made, truth = problem(driver="z", terminal="cos(x)"), np.cos(1) * np.exp(-0.5)
    sample = {"paths": 2000, "regression": "later"}
    found, _ = warned("use degree 4", made, degree=2, **sample)
    assert abs(quietly(made, degree=4, **sample) - truth) < abs(found.y0 - truth) / 3


def test_the_advice_on_a_strong_term_in_z_works():
    keys, sample = {"terminal": "cos(2*x)"}, {"paths": 2000, "batches": 5}
    warned("effective sample size.*add σ·c to the drift", problem(driver="5*z", **keys), **sample)
    moved = quietly(problem(drift=5, **keys), **sample)
    assert moved == pytest.approx(np.cos(10) * np.exp(-2), abs=0.01)


@pytest.mark.filterwarnings("ignore:With .f_z")
def test_the_advice_on_an_overflow_works():
    made = problem(dimension=5, driver="sum(z^2)", terminal="sum(cos(2*x))")
    sample, nodes = {"paths": 1000, "batches": 5}, np.linspace(-8, 8, 1601)
    with pytest.raises(SolveError, match="Give y_bound and z_bound"):
        quietly(made, 20, **sample)
    truth = 2.5 * np.log(np.exp(2 * np.cos(2 * nodes)) @ norm.pdf(nodes) / 100)
    assert quietly(made, 20, y_bound=5, z_bound=2, **sample) == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "truth", "cause"),
    [
        ({"terminal": "x + 1e7*(x > 5.2)"}, 1e7 * norm.sf(5.2), "values that too few"),
        ({"terminal": "x/100 + 20*(x > 5)", "driver": "z^2/2"}, 5.0, "values that too few"),
        ({"terminal": "sin(40*x)", "driver": "z^2/2"}, 0.2359, "the"),
        ({"terminal": "2*(x > 0)", "driver": "z^2/2"}, np.log((1 + np.e**2) / 2), "the time step"),
    ],
)
def test_what_the_paths_or_the_steps_miss_is_sized(keys, truth, cause):
    found, _ = warned(f"mostly from {cause}", problem(**keys), 20, paths=3000, batches=10)
    assert 0.5 < found.bias_estimate / abs(found.y0 - truth) < 4


@pytest.mark.filterwarnings("ignore:The estimated bias")
@pytest.mark.parametrize("number", [19, 11, 22, 23, 25])
def test_a_random_problem_is_within_its_estimate(number):
    made, truth = draw(number)
    found = solve(made, engine=MonteCarlo(paths=2000, batches=6))
    assert abs(found.y0 - truth) < 2 * total(found) < 0.03 * abs(truth)
