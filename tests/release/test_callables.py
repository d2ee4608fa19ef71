"""Callables that write into arrays, or raise outside a table that searches ask far beyond."""

from functools import cache

import numpy as np
import pytest
from scipy.interpolate import interp1d

from pcbsde import Grid, InputError, MonteCarlo, Problem, solve

pytestmark = pytest.mark.filterwarnings("ignore:The estimated bias", "ignore:The grid's error")
ENGINES = [
    {"tol": 1e-5},
    {"steps": 16, "engine": Grid(domain=(-5, 5))},
    {"engine": MonteCarlo(paths=1000, batches=3)},
]
USES = {
    "terminal": lambda cos: {"terminal": cos},
    "driver in x": lambda cos: {"driver": lambda t, x, y, z: cos(x) - y},
    "driver in y": lambda cos: {"driver": lambda t, x, y, z: cos(2 * y) / 3},
    "drift": lambda cos: {"drift": lambda t, x: cos(x) / 3},
    "diffusion": lambda cos: {"diffusion": lambda t, x: 0.8 + cos(x) / 5},
}


def cosine_up_to(reach):
    x = np.linspace(-reach, reach, 20_001)
    return interp1d(x, np.cos(x), "cubic")


def made(**keys):
    plain = {"horizon": 1, "x0": 0.3, "driver": lambda t, x, y, z: -y, "terminal": np.cos}
    return Problem(**plain | keys)


@cache
def y0_without_a_table(use, **options):
    return solve(made(**USES[use](np.cos)), **options).y0


@pytest.mark.parametrize("options", ENGINES)
@pytest.mark.parametrize("use", USES)
def test_a_table_that_covers_the_run_is_enough(use, options):
    from_table = solve(made(**USES[use](cosine_up_to(12))), **options)
    assert from_table.y0 == pytest.approx(y0_without_a_table(use, **options), abs=1e-6)


@pytest.mark.parametrize("options", ENGINES)
@pytest.mark.parametrize("use", ["terminal", "driver in x", "drift"])
def test_a_table_that_is_too_short_gets_a_remedy_that_works(use, options):
    table = cosine_up_to(np.pi)
    with pytest.raises(InputError, match=r"raised ValueError.*interpolation range.*np\.clip"):
        solve(made(**USES[use](table)), **options)
    clipped = solve(made(**USES[use](lambda x: table(np.clip(x, -np.pi, np.pi)))), **options)
    assert clipped.y0 == pytest.approx(y0_without_a_table(use, **options), abs=5e-3)


def test_a_rare_value_within_the_table_is_still_found():
    x = np.linspace(-7, 7, 14_001)
    rare = made(terminal=interp1d(x, x + 1e7 * (x > 5.2)))
    found = solve(rare, engine=MonteCarlo(paths=1000, batches=3))
    assert found.bias_estimate == pytest.approx(1e7 * 4.79e-7 / np.e, rel=0.5)


@pytest.mark.parametrize("is_window", [True, False])
def test_a_narrow_feature_is_found_where_the_driver_takes_only_some_y(is_window):
    def solved(of_y):
        def driver(t, x, y, z):
            inside = 0.305 < t < 0.309 if is_window else (x > 0.52) & (x < 0.53)
            return -20 * inside * of_y(y)

        return solve(made(driver=driver, terminal=lambda x: 1 + 0 * x), steps=20)

    plain = solved(lambda y: y)
    assert plain.y0 < 0.95
    assert solved(interp1d([0.5, 1.1], [0.5, 1.1])).y0 == pytest.approx(plain.y0, abs=1e-6)


def into_one_buffer(function):
    buffers = {}

    def reusing(*arguments):
        value = function(*arguments)
        buffer = buffers.setdefault(value.shape, np.empty_like(value))
        buffer[:] = value
        return buffer

    return reusing


def spoiling_its_arguments(function):
    def spoiling(*arguments):
        value = function(*arguments)
        for each in arguments:
            if isinstance(each, np.ndarray):
                each -= 1
        return value

    return spoiling


@pytest.mark.parametrize("options", ENGINES)
def test_writing_into_arrays_changes_nothing(options):
    keys = {
        "drift": lambda t, x: -x * (1 + t) / 2,
        "diffusion": lambda t, x: np.full_like(x, 0.7 + (0.5 < t < 0.55)),
        "driver": lambda t, x, y, z: np.sin(z) / 3 - y,
        "terminal": np.cos,
    }
    careful = solve(made(**keys), **options)
    for habit in into_one_buffer, spoiling_its_arguments:
        careless = made(**{name: habit(function) for name, function in keys.items()})
        assert solve(careless, **options).y0 == careful.y0, habit.__name__


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"steps": 16},
        {"steps": 16, "engine": Grid(check=False)},
        {"engine": MonteCarlo(paths=500)},
    ],
)
@pytest.mark.filterwarnings("ignore:The estimated bias")
def test_evaluations_counts_every_call_of_the_driver(how):
    calls = []

    def driver(t, x, y, z):
        calls.append(t)
        return -y + np.sin(z) / 4

    found = solve(Problem(horizon=1, x0=0, driver=driver, terminal=np.cos), **how)
    assert found.evaluations == len(calls)
