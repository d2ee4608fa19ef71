import numpy as np
import pytest
from helpers import PROBLEMS, SCHEMES, expected, problem

from pcbsde import Grid, InputError, MonteCarlo, Problem, Scheme, SolveError, SolverWarning, solve

LOGISTIC_Y0 = 0.7310585786300049
TOLERANCES = {
    "logistic": 1e-9,
    "hjb-1d": 1e-9,
    "allen-cahn-1d": 1e-9,
    "manufactured-2d": 1e-7,
    "reaction-diffusion-2d": 1e-7,
    "call": 1e-6,
    "two-rates-spread": 1e-5,
}


def brownian(**keys):
    return Problem(
        **{"horizon": 1, "x0": 0.0, "driver": lambda t, x, y, z: -y, "terminal": np.cos} | keys
    )


@pytest.mark.parametrize("name", TOLERANCES)
def test_the_cases_meet_their_tolerances(name):
    row, tol = expected(PROBLEMS)[name], TOLERANCES[name]
    solution = solve(PROBLEMS / f"{name}.toml", tol=tol)
    assert solution.error_estimate <= tol
    assert solution.y0 == pytest.approx(float(row["y0"]), abs=tol)
    assert solution.z0 == pytest.approx([float(z) for z in row["z0"].split()], abs=100 * tol)


@pytest.mark.parametrize("start", ["computed", "exact"])
def test_order_6_shows_with_either_start(start):
    errors = [
        abs(solve("cubic-wave", "adams-6", n, start=start).y0 - np.sin(0.3)) for n in (40, 80)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.3)


def test_computed_starting_values_never_touch_the_solution():
    def forbidden(t, x):
        raise AssertionError("the solution was used")

    assert solve(brownian(solution=forbidden), steps=32).y0 == pytest.approx(np.exp(-1.5), abs=1e-7)


@pytest.mark.parametrize(
    ("scheme", "steps"), [("adams-1", 16), ("adams-2", 16), ("bdf-3", 32), ("adams-4", 32)]
)
def test_the_global_estimate_is_of_the_size_of_the_error(scheme, steps):
    solution = solve("logistic", scheme, steps)
    assert 1 <= solution.error_estimate / abs(solution.y0 - LOGISTIC_Y0) < 30
    assert solution.error_estimate == solution.time_error + solution.space_error


def test_each_steps_local_estimate_is_exposed():
    solution = solve(brownian(), "adams-2", 100)
    # One step of the trapezoidal rule errs by h³/12 times the third derivative of E[Y], here Y.
    assert solution.local_errors[0] == pytest.approx(0.01**3 / 12 * solution.y0, rel=0.05)
    assert np.isnan(solution.local_errors).tolist() == [False] * 99 + [True] * 2
    assert np.isnan(solve(brownian(), "bdf-2", 8).local_errors).all()


def test_evaluation_at_other_points_and_levels():
    known, x = Problem.load("logistic"), np.array([0.5, 1.0, 2.0])
    solution = solve(known, tol=1e-8, keep_levels=True)
    for level in (0, 7, solution.steps):
        t = solution.times[level]
        assert solution.y(x, level) == pytest.approx(known.solution(t, x), abs=1e-7)
        assert solution.z(x, level) == pytest.approx(known.solution_z(t, x), abs=1e-6)
    assert solution.y(1.0) == solution.y0
    with pytest.warns(SolverWarning, match="boundary may spoil"):
        solution.y(5.0)
    with pytest.raises(InputError, match="outside the grid"):
        solution.y(500.0)
    with pytest.raises(InputError, match="keep_levels"):
        solve(known, steps=8).y(1.0, 3)


def test_two_dimensions_from_python():
    found = brownian(
        x0=[0.1, 0.2], diffusion=[[1, 0], [0.5, 0.5]], terminal=lambda x: np.cos(x.sum(axis=1))
    )
    solution, size = solve(found, tol=1e-6), np.exp(-1 - 2.5 / 2)
    assert solution.y([[0, 0], [0.1, 0.2]]) == pytest.approx(size * np.cos([0, 0.3]), abs=1e-6)
    assert solution.z([0.1, 0.2]) == pytest.approx(
        -size * np.sin(0.3) * np.array([1.5, 0.5]), abs=1e-5
    )


def test_domain_and_points_can_be_overridden_and_are_still_checked():
    solution = solve(brownian(), steps=32, engine=Grid(domain=(-8, 8), points=65))
    assert (solution.settings["domain"], solution.settings["points"]) == ([[-8, 8]], 65)
    with pytest.warns(SolverWarning, match="wider domain"):
        narrow = solve(brownian(), steps=32, engine=Grid(domain=(-2, 2)))
    assert narrow.error_estimate > abs(narrow.y0 - np.exp(-1.5)) > 1e-4
    with pytest.raises(SolveError, match="17 points"):
        solve(brownian(), tol=1e-9, engine=Grid(points=17))


def test_a_tolerance_below_round_off_is_refused_with_the_reason():
    with pytest.raises(SolveError, match=r"round-off.*best value is Y0 = 0.2231301"):
        solve(brownian(), tol=1e-17)


def test_harmful_growth_is_warned_of_with_a_safe_n_and_scheme():
    found, fragile = problem(driver="z", terminal="sin(x)"), SCHEMES / "fragile-in-z.toml"
    with pytest.warns(SolverWarning) as caught:
        solve(found, fragile, 32)
    assert "N ≥ 3559 steps or the scheme bdf-4" in str(caught[0].message)
    for scheme, steps in ((fragile, 3559), ("bdf-4", 32)):
        assert solve(found, scheme, steps).y0 == pytest.approx(np.sin(1) * np.exp(-0.5), abs=1e-6)


def test_an_unstable_scheme_warns_and_meets_no_tolerance():
    unstable = Scheme.load(SCHEMES / "paper-unstable-two-step.toml")
    with pytest.warns(SolverWarning) as caught:
        solve(brownian(), unstable, 8)
    assert "is unstable" in str(caught[0].message)
    for how in ({"steps": 2000}, {"tol": 1e-3}):
        with pytest.raises(SolveError, match="is unstable"):
            solve(brownian(), unstable, **how)


def test_a_solution_that_blows_up_is_an_error():
    with pytest.raises(SolveError, match="blows up"):
        solve(problem(horizon=2, driver="y^2", terminal=1))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"driver": lambda t, x, y, z: np.where(x > 1, np.nan, y)},
            r"driver returned NaN at t = 0.\d+, x = 1.\d",
        ),
        (
            {"driver": lambda t, x, y, z: y[:, None]},
            r"driver returned shape \(\d+, 1\).* t = .*, x = ",
        ),
        ({"driver": lambda t, x, y, z: None}, "driver returned NoneType"),
        ({"driver": lambda t, x, y, z: 1j * y}, "real numbers"),
        ({"terminal": lambda x: np.max(np.sin(x), 0)}, "is not constant.*np.maximum"),
        ({"terminal": lambda x: max(x, 0)}, "terminal raised ValueError.*all points at once"),
        ({"x0": [0, 0], "terminal": lambda x: np.sum(x**2)}, "missing axis"),
        ({"driver": "y"}, "driver must be a function"),
        ({"terminal": np.log}, "terminal is not finite"),
        ({"diffusion": lambda t, x: np.sqrt(x - 1)}, "diffusion is not finite"),
        ({"drift": [1, 2]}, "drift returned shape"),
        ({"x0": [0, 0, 0]}, "Monte Carlo engine"),
        ({"x0": np.nan}, "x0 must be finite"),
    ],
)
def test_a_faulty_problem_is_reported(keys, words):
    with pytest.raises(InputError, match=words):
        solve(brownian(**keys), steps=8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 8, "tol": 1e-3}, "exclude each other"),
        ({"steps": 0}, "steps must be between"),
        ({"steps": 10**9}, "steps must be between"),
        ({"steps": 8.5}, "whole number"),
        ({"tol": 0}, "tol must be a positive"),
        ({"tol": np.nan}, "tol must be finite"),
        ({"start": "exakt"}, "Did you mean 'exact'"),
        ({"start": "exact"}, "needs a known solution"),
        ({"engine": "fft"}, "engine cannot be"),
        ({"engine": "lsmc", "keep_levels": True}, "needs the grid engine"),
        ({"engine": MonteCarlo(check=False), "tol": 1e-3}, "needs the estimate of the bias"),
        ({"engine": Grid(domain=(1, 2))}, "around x0"),
        ({"engine": Grid(points=10**6)}, "points must be between"),
        ({"engine": Grid(check=False)}, "Give steps"),
    ],
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises(InputError, match=words):
        solve(brownian(), **options)
