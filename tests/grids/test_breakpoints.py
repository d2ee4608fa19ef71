"""Discontinuities in time that the user declares, or that show only along the solution."""

import numpy as np
import pytest
from helpers import problem

from pcbsde import Grid, InputError, MonteCarlo, Problem, solve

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
