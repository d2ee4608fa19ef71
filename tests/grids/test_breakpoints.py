"""Discontinuities in time that the user declares, or that show only along the solution."""

import numpy as np
import pytest
from helpers import problem

from pcbsde import Grid, InputError, MonteCarlo, Problem, SolverWarning, limits, solve
from pcbsde.diagnostics import breakpoints_along_solution
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh

BEGIN, END = 0.43210, 0.43211
SAMPLED = MonteCarlo(paths=4000, batches=5)
WAYS = [{}, {"steps": 10}, {"steps": 10, "engine": Grid(check=False)}, {"engine": SAMPLED}]


def pulse(t):
    """Its integral is 1, and it is far shorter than the spacing of the samples in time."""
    return (BEGIN < t < END) / (END - BEGIN)


@pytest.mark.parametrize("how", WAYS)
@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"driver": lambda t, x, y, z: pulse(t) + 0 * y}, 2),
        ({"drift": lambda t, x: pulse(t) + 0 * x}, 2),
        ({"diffusion": lambda t, x: np.sqrt(1 + pulse(t)) + 0 * x}, 2),
    ],
)
def test_a_declared_pulse_is_resolved(keys, exact, how):
    plain = {"horizon": 1, "x0": 0, "driver": lambda t, x, y, z: 0 * y, "terminal": np.square}
    found = solve(Problem(**plain | keys, breakpoints=[END, BEGIN]), **how)
    assert found.y0 == pytest.approx(exact, abs=0.1 if found.y0_interval else 1e-6)


def test_a_file_takes_formulas_and_drops_the_ends_and_repetitions():
    typed = problem(
        horizon=2, terminal="x", breakpoints=["T/4", 0.5, "w", 0, "T"], parameters={"w": 1.5}
    )
    assert typed.breakpoints == (0, 0.5, 1.5, 2)
    assert "restarted 2 times, at t = 0.5, 1.5." in solve(typed, steps=8).notes[0]
    assert problem(terminal="x", breakpoints=0.5).breakpoints == (0.5,)


def test_a_declared_jump_that_is_also_found_counts_once():
    both = problem(driver="y * (t > 0.3)", terminal="cos(x)", breakpoints=[0.3])
    assert "restarted once" in solve(both, steps=8).notes[0]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([30], "not a time between 0 and the horizon 1"),
        ([-0.1], "not a time between"),
        ([np.nan], "finite numbers"),
        ("soon", "finite numbers"),
        ([[0.1, 0.2]], "flat list"),
        (np.linspace(0, 1, 20_001), "at most 20,000"),
    ],
)
def test_bad_breakpoints_are_refused(times, words):
    with pytest.raises(InputError, match=words):
        Problem(horizon=1, x0=0, driver=lambda t, x, y, z: y, terminal=np.cos, breakpoints=times)


def window(t, begin):
    return 200.0 * (begin < t < begin + 0.005)


@pytest.mark.parametrize("how", [{}, {"tol": 1e-4}, {"steps": 20}, {"engine": SAMPLED}])
@pytest.mark.parametrize(
    ("driver", "exact"),
    [
        (lambda t, x, y, z: window(t, 0.4321) * (np.abs(z - 3) < 0.5), 1),
        # The later window doubles Z, and only then does the earlier one act.
        (lambda t, x, y, z: window(t, 0.7) * 3 * x + window(t, 0.2) * (np.abs(z - 6) < 1), 1),
    ],
)
def test_a_window_that_acts_only_on_the_solutions_z(driver, exact, how):
    if "engine" in how:
        how = {"engine": MonteCarlo(paths=2000, batches=5, regression="later")}
    found = solve(Problem(horizon=1, x0=0, driver=driver, terminal=lambda x: 3 * x), **how)
    assert found.y0 == pytest.approx(exact, abs=1e-6)


def test_a_window_that_acts_only_while_y_is_passing():
    # Y falls from 20 to 0 at a constant rate, and is 11.3 when it meets the window.
    def driver(t, x, y, z):
        return -20 + window(t, 0.5621) * (np.abs(y - 11.7) < 1.5)

    found = solve(Problem(horizon=1, x0=0, driver=driver, terminal=lambda x: 20 + 0 * x), steps=20)
    assert found.y0 == pytest.approx(1, abs=1e-6)


def test_a_threshold_that_moves_in_time_gives_no_breakpoints():
    moving = Problem(
        horizon=1,
        x0=0,
        driver=lambda t, x, y, z: 0.01 * (y < 5 + t),
        terminal=lambda x: 5.5 + 0 * x,
    )
    equation = Equation(moving)
    pilot = [(np.zeros((5, 1)), np.linspace(5.1, 5.9, 5), np.zeros((5, 1)))]
    assert breakpoints_along_solution(equation, TimeMesh(1.0), pilot, 400) == []


def test_too_many_jumps_are_also_reported_if_only_a_finer_search_finds_them(monkeypatch):
    monkeypatch.setattr(limits, "FOUND_BREAKPOINTS", 1)

    def driver(t, x, y, z):
        # The first 400 samples miss the pulse. The oscillation makes refinement start at more.
        return np.sin(1000 * t) / 100 + 10 * (0.5015 < t < 0.5035) + 0 * y

    with pytest.warns(SolverWarning, match="discontinuities in time"):
        solve(Problem(horizon=1, x0=0, driver=driver, terminal=np.cos), tol=0.1)
