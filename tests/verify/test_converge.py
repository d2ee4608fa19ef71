"""`converge`, the table of errors against N."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import PROBLEMS, SCHEMES, expected, problem

from pcbsde import Grid, InputError, MonteCarlo, Problem, Scheme, solve
from pcbsde_verify import converge

HAN_JI = [word for m in (1, 2, 3, 4) for word in ("--scheme", f"han-ji-{m}")]
LOGISTIC_Y0 = 1 / (1 + np.exp(-1))


def test_one_command_gives_the_papers_table(pcbsde_cli):
    result = pcbsde_cli("converge", "logistic", *HAN_JI, "--steps", "16,32,64", "--export", "csv")
    header, *lines = result.out.splitlines()
    assert re.split(r"  +", header) == [
        *("scheme", "N", "error of Y0", "rate", "error of Z0", "rate", "seconds")
    ]
    assert [line.split()[0] for line in lines[:16:4]] == HAN_JI[1::2]
    rates = [re.findall(r"(\d\.\d\d) \[", line) for line in lines[3:16:4]]
    assert np.array(rates, dtype=float) == pytest.approx(np.outer([1, 2, 3, 4], [1, 1]), abs=0.4)
    assert "error in space is below a tenth" in result.out
    assert "1/(1 + 2*exp(t + x))" in Path(
        "reports/converge-logistic-han-ji-1-han-ji-2-han-ji-3-han-ji-4.html"
    ).read_text("utf-8")


def test_the_json_holds_the_errors_of_solve(pcbsde_cli):
    command = "converge", "logistic", "--scheme", "adams-2", "--steps", "20,10,40", "--json"
    y, z = pcbsde_cli(*command).json["series"]
    assert {"scheme", "quantity", "steps", "errors", "rate", "lower", "upper"} <= set(y)
    assert (y["quantity"], z["quantity"], y["steps"]) == ("Y", "Z", [10, 20, 40])
    found = solve("logistic", "adams-2", 20)
    right_z = LOGISTIC_Y0**2 * (1 - LOGISTIC_Y0)
    assert y["errors"][1] == pytest.approx(abs(found.y0 - LOGISTIC_Y0), rel=1e-3)
    assert z["errors"][1] == pytest.approx(abs(found.z0[0] - right_z), rel=1e-3)
    assert y["lower"] < y["rate"] < y["upper"]


def test_without_a_solution_the_reference_is_another_schemes_run():
    table = converge(PROBLEMS / "allen-cahn-1d.toml", ["adams-2", "adams-5"], [8, 32, 512])
    reference, truth = table.data["reference"], float(expected(PROBLEMS)["allen-cahn-1d"]["y0"])
    assert reference["scheme"] not in ("adams-2", "adams-5")
    assert reference["y0"] == pytest.approx(truth, abs=1e-9)
    assert "Its estimated error is" in table.data["notes"][0]
    second, _, fifth, _ = table.series
    assert second["rate"] == pytest.approx(2, abs=0.1)
    # At order 5, 512 steps leave only round-off.
    assert (fifth["trusted"], fifth["fitted_steps"]) == ([True, True, False], [8, 32])
    assert "†" in repr(table)


def test_an_error_in_space_is_not_passed_off_as_one_in_time():
    table = converge("cubic-wave", "adams-4", [16, 256], engine=Grid(points=21))
    assert not table.series[0]["trusted"][-1]
    assert "error in space is below" not in repr(table)


def test_an_error_that_passes_through_zero_is_pointed_out():
    assert "follow no steady rate" in repr(converge("logistic", "han-ji-3", [3, 4, 6, 8, 12]))


def test_an_exact_scheme_shows_no_rate():
    table = converge(problem(solution="x^2 + 1 - t"), "adams-2", [4, 8, 16])
    assert [each["rate"] for each in table.series] == [None, None]


def test_monte_carlo_gives_intervals_and_marks_what_they_cover():
    made = problem(dimension=3, driver="y", solution="exp(1 - t)*(sum(x^2) + 13 - 3*t)")
    table = converge(made, "adams-1", [16, 32, 64], engine=MonteCarlo(paths=1000, batches=5))
    y, z = table.series
    assert y["rate"] == pytest.approx(1, abs=0.3)
    assert all(
        0 < width < error for width, error in zip(y["half_widths"], y["errors"], strict=True)
    )
    # Z0 is 0 by symmetry, so its error is noise alone.
    assert (z["trusted"], z["rate"]) == ([False] * 3, None)


def test_a_reference_by_monte_carlo_beyond_two_dimensions():
    made = problem(dimension=3, horizon=0.5, driver="2*y", terminal="1 + sum(x)")
    table = converge(made, "adams-1", [2, 4], engine=MonteCarlo(paths=200, batches=2))
    reference = table.data["reference"]
    assert 0 < abs(reference["y0"] - np.e) < 2 * reference["uncertainty"][0] < 0.02


def test_an_overflow_and_too_few_steps_leave_the_other_entries(pcbsde_cli):
    schemes = "--scheme", SCHEMES / "paper-unstable-three-step.toml", "--scheme", "adams-5"
    result = pcbsde_cli("converge", "cubic-wave", *schemes, "--steps", "4,16,256", "--json")
    unstable, _, adams, _ = result.json["series"]
    assert (unstable["errors"][-1], adams["steps"]) == (None, [16, 256])
    assert "adams-5 needs N ≥ 5" in result.err
    assert "is unstable" in result.err


def test_python_objects_and_a_second_page(tmp_path):
    made = Problem(
        horizon=1, x0=0, driver=lambda t, x, y, z: -y, solution=lambda t, x: np.exp(t - 1) + 0 * x
    )
    table = converge(made, [Scheme.load("bdf-2"), Scheme.load("bdf-2")], iter([8, 16]))
    assert [each["scheme"] for each in table.series[::2]] == ["1: bdf-2", "2: bdf-2"]
    assert table.write(tmp_path, "csv,tex") == table.write(tmp_path, ["csv"])
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".csv", ".html"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"steps": [8]}, "from 2 to 100 different"),
        ({"steps": "8,16"}, "from 2 to 100 different"),
        ({"steps": [8, 16.5]}, "whole number"),
        ({"steps": [2, 3], "schemes": "adams-4"}, "adams-4 needs N ≥ 4"),
        ({"schemes": [3]}, "must be a name, a path or a Scheme"),
        ({"schemes": [Scheme.load("adams-1")] * 13}, "Choose fewer"),
        ({"engine": "fft"}, "engine cannot be"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        converge("logistic", **arguments)


def test_the_grid_is_refused_beyond_two_dimensions():
    with pytest.raises(InputError, match="Use the Monte Carlo engine"):
        converge(problem(dimension=3, terminal="x1"))


def test_solve_prints_the_true_error_if_it_is_known(pcbsde_cli):
    found = pcbsde_cli("solve", "logistic", "--steps", 8, "--json").json
    assert found["true_error"] == pytest.approx(abs(found["y0"] - LOGISTIC_Y0))
    assert "true error of Y0: " in pcbsde_cli("solve", "logistic", "--steps", 8).out
    assert "true error" not in pcbsde_cli("solve", PROBLEMS / "call.toml", "--steps", 8).out
