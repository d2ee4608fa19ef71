"""With `steps=N` the result has N equal steps, although the run restarts at breakpoints."""

import numpy as np
import pytest
from helpers import problem

from pcbsde import Grid, MonteCarlo, Problem, SolveError, SolverWarning, solve

SAMPLED = MonteCarlo(paths=500, batches=3, check=False)


@pytest.mark.parametrize("engine", [Grid(), Grid(check=False), Grid(budget=30), SAMPLED])
@pytest.mark.parametrize(
    "driver",
    [
        "abs(t - 0.5) - y",
        "y * (t > 0.9)",
        "y * (t > 0.93)",
        "y * (0.31 < t < 0.32)",
        "y * (t < 1e-8) + y * (t > 1 - 1e-8)",
    ],
)
@pytest.mark.filterwarnings("ignore:The estimated error is inf")
def test_the_steps_stay_equal_wherever_the_driver_jumps(driver, engine, counted_time):
    found = solve(problem(driver=driver, terminal="cos(x)"), steps=20, engine=engine)
    assert (found.steps, len(found.local_errors)) == (20, 21)
    assert found.times == pytest.approx(np.linspace(0, 1, 21), abs=1e-15)


@pytest.mark.parametrize("budget", [1, 15, 30, 50, 70])
def test_a_budget_that_ends_in_a_finer_run_returns_the_steps_asked_for(budget, counted_time):
    with pytest.warns(SolverWarning, match="budget"):
        found = solve(
            problem(driver="-sin(y)", terminal="cos(x)"), steps=16, engine=Grid(budget=budget)
        )
    assert (found.steps, len(found.times)) == (16, 17)


@pytest.mark.parametrize(("days", "steps"), [(252, 12), (50, 12), (3, 20)])
def test_level_i_lies_at_its_time_under_a_daily_curve(days, steps):
    rates = 0.5 + np.sin(np.arange(days)) / 4
    daily = Problem(
        horizon=1,
        x0=0,
        driver=lambda t, x, y, z: -rates[min(int(days * t), days - 1)] * y,
        terminal=np.cos,
    )
    found = solve(daily, "adams-3", steps, keep_levels=True)
    times = np.linspace(0, 1, steps + 1)
    integral = np.interp(times, np.linspace(0, 1, days + 1), np.append(0, rates.cumsum() / days))
    exact = np.exp(integral - integral[-1] - (1 - times) / 2)
    assert found.steps == steps
    assert [found.y(0.0, level=i) for i in range(steps + 1)] == pytest.approx(exact, abs=2e-6)
    assert abs(found.y0 - exact[0]) <= found.error_estimate


def test_the_local_error_of_a_step_is_the_sum_over_its_substeps():
    # The short subinterval [0.87, 1] has two substeps in each of its whole steps.
    late = problem(driver="-y * (t > 0.87)", terminal="cos(x)")
    found = solve(late, "adams-2", 40, engine=Grid(check=False)).local_errors
    finer = solve(problem(driver="-y", terminal="cos(x)"), "adams-2", 80).local_errors
    assert found[36] == pytest.approx(finer[72] + finer[73], rel=1e-3)


def test_the_note_gives_the_times_of_the_restarts_and_claims_no_cause():
    assert solve(problem(driver="y * (t > 0.93)", terminal="cos(x)"), steps=20).notes == (
        "The scheme was restarted once, at t = 0.93. "
        "Steps were divided into substeps where that required it.",
    )
    (note,) = solve(problem(driver="where(x > 3, 1, 0)", terminal="cos(x)"), tol=1e-3).notes
    assert note.startswith("The scheme was restarted 2 times, at t = 0.00390625, 0.0625. ")


def test_level_n_is_the_terminal_value_behind_a_stiff_transient():
    found = solve(problem(driver="-y^3", terminal="3*cos(x)"), steps=20, keep_levels=True)
    assert found.y(0.0, level=20) == pytest.approx(3)


def test_a_rate_for_each_step_costs_no_more_steps():
    rates = 1 + np.sin(np.arange(25)) / 2
    weekly = Problem(
        horizon=1, x0=0, driver=lambda t, x, y, z: -rates[min(int(25 * t), 24)] * y, terminal=np.cos
    )
    found = solve(weekly, "adams-2", steps=25)
    assert found.steps == 25
    assert abs(found.y0 - np.exp(-0.5 - rates.mean())) < found.error_estimate < 1e-3


@pytest.mark.parametrize(
    "engine",
    [
        Grid(check=False),
        MonteCarlo(paths=20_000, batches=3),
        MonteCarlo(paths=2000, batches=3, regression="later", degree=6),
    ],
)
@pytest.mark.parametrize("steps", [16, 7])
@pytest.mark.filterwarnings("ignore:The estimated bias")
def test_a_driver_that_is_known_only_at_the_steps(engine, steps):
    rates = {i / steps: 0.1 for i in range(steps + 1)}
    listed = Problem(horizon=1, x0=0, driver=lambda t, x, y, z: -rates[t] * y, terminal=np.cos)
    found = solve(listed, "adams-1", steps, engine=engine)
    assert found.y0 == pytest.approx(np.exp(-0.6), abs=1e-3 + 3 * (found.error_estimate or 0))


def ten_years_of_daily_rates(**keys):
    rates = 0.03 + np.sin(np.arange(3650) / 200) / 100
    daily = Problem(
        horizon=10,
        x0=0,
        diffusion=0.1,
        driver=lambda t, x, y, z: -rates[min(int(365 * t), 3649)] * y,
        terminal=np.cos,
        **keys,
    )
    return daily, np.exp(-0.05 - 10 * rates.mean())


def test_more_jumps_than_can_be_followed_are_solved_with_a_warning():
    daily, exact = ten_years_of_daily_rates()
    with pytest.warns(SolverWarning, match="discontinuities in time.*steps across them"):
        found = solve(daily, steps=120)
    assert found.steps == 120
    assert abs(found.y0 - exact) < 1e-5


def test_declaring_those_jumps_removes_the_warning_and_the_error():
    daily, exact = ten_years_of_daily_rates(breakpoints=np.arange(3650) / 365)
    # Choosing a domain across so many breakpoints would take longer than the run.
    found = solve(daily, "adams-2", steps=120, engine=Grid(domain=(-2.5, 2.5), check=False))
    assert (found.steps, found.warnings) == (120, ())
    assert abs(found.y0 - exact) < 1e-8


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({"x0": [0, 0], "driver": "3*sum(z^2)", "terminal": "2*sin(2*x1)*cos(x2)"}, 6),
        ({"driver": "y^2", "terminal": "2"}, 6),
        ({"driver": "-200*y", "terminal": "cos(x)"}, 16),
    ],
)
def test_a_run_that_has_blown_up_is_an_error_under_a_short_budget(keys, steps, counted_time):
    with pytest.raises(SolveError, match=f"With N = {steps}, the run diverged"):
        solve(problem(**keys), "adams-2", steps, engine=Grid(budget=1))


@pytest.mark.parametrize(
    ("driver", "exact"), [("30*y*(t < 0.6)", np.exp(17.5)), ("1e9 * (x > 0)", 5e8)]
)
def test_true_growth_is_not_taken_for_divergence(driver, exact, counted_time):
    with pytest.warns(SolverWarning, match="budget"):
        found = solve(problem(driver=driver, terminal="cos(x)"), steps=200, engine=Grid(budget=1))
    assert found.y0 == pytest.approx(exact, rel=0.01)
