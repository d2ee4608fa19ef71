"""A problem of a class that we do not solve gets an error that names the class."""

import numpy as np
import pytest
from helpers import problem

from pcbsde import InputError, Problem, solve


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("coupled", {"drift": "y"}),
        ("coupled", {"diffusion": "1 + Z"}),
        ("coupled", {"x0": [0, 0], "drift": ["z1", 0], "terminal": "x1"}),
        ("reflected", {"obstacle": "max(1 - x, 0)"}),
        ("reflected", {"lower_barrier": 0}),
        ("mean-field", {"driver": "E[y] - y"}),
        ("mean-field", {"drift": "E(x) - x"}),
        ("mean-field", {"driver": "mean(y)"}),
        ("mean-field", {"driver": "EY - y"}),
        ("vector-valued", {"driver": ["-y2", "y1"]}),
        ("vector-valued", {"driver": "y1 * y2"}),
        ("vector-valued", {"terminal": ["x", "x^2"]}),
        ("vector-valued", {"driver2": "y"}),
    ],
)
def test_formulas(kind, keys):
    with pytest.raises(InputError, match=f"A {kind} problem is outside the scope"):
        problem(**{"terminal": "x"} | keys)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("coupled", {"drift": lambda t, x, y: y}),
        ("coupled", {"diffusion": lambda t, x, y, z: 1 + z}),
        ("vector-valued", {"terminal": lambda x: np.stack([x, x], axis=1)}),
    ],
)
@pytest.mark.parametrize("engine", ["grid", "lsmc"])
def test_callables(kind, keys, engine):
    plain = {"horizon": 1, "x0": 0, "driver": lambda t, x, y, z: -y, "terminal": np.cos}
    with pytest.raises(InputError, match=f"A {kind} problem is outside the scope"):
        solve(Problem(**plain | keys), engine=engine)


@pytest.mark.parametrize("keys", [{"driver": "w"}, {"driver": "z2"}, {"horizon": "y"}])
def test_another_unknown_name_is_only_unknown(keys):
    with pytest.raises(InputError, match="is not known here") as refusal:
        problem(**{"terminal": "x"} | keys)
    assert "scope" not in str(refusal.value)


def test_parameters_may_have_those_names():
    named = problem(terminal="y1 + EX + barrier", parameters={"y1": 1, "EX": 2, "barrier": 4})
    assert named.terminal(np.zeros(1)) == 7


def test_the_suggested_penalty_approximates_an_obstacle():
    # Y would decay from 1 to exp(−1), but the obstacle holds it at 1/2.
    penalised = problem(terminal=1, driver="-y + 100*max(0.5 - y, 0)")
    assert solve(penalised, tol=1e-4).y0 == pytest.approx(0.5, abs=0.006)
