import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import PROBLEMS, problem

from pcbsde import InputError, Problem, SolverWarning, solve
from pcbsde.diagnostics import check_solution, rate_by_differences
from pcbsde.examples import BUILT_IN_PROBLEMS
from pcbsde.files.expression import UNARY
from pcbsde.problem import Equation

X = np.array([0.25, 2.0])


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("2*x^2", 2 * X**2),
        ("-x^2", -(X**2)),
        ("2^x^2", 2 ** (X**2)),
        ("1 - x - 2 + x/4/2", -1 - X + X / 8),
        ("−x² × π", -np.pi * X**2),
        ("EXP(X) + ln(e) + 1.5D-1", np.exp(X) + 1.15),
        ("max(x, 1, 1.5) + min(x) + sum(x1 + x)", np.maximum(X, 1.5) + 3 * X),
        ("(0 < x <= 1) + 2*(x > 1)", [1, 2]),
        ("where(x >= 2, T, lambda)", [3, 1]),
        ("r * R * x", 10 * X),
        (" + ".join(["x"] * 500), 500 * X),
    ],
    ids=lambda value: str(value)[:30],
)
def test_formulas(formula, values):
    found = problem(terminal=formula, parameters={"lambda": 3, "r": 2, "R": "r + 3"})
    assert found.terminal(X) == pytest.approx(values)


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').system('true')",
        "import os",
        "x.__class__",
        "np.exp(x)",
        "().__class__",
        "9**9**9",
        "9^9^9^9",
        "x + 1/0",
        "lambda: 1",
        "[x for x in (1,)]",
        "x[0]",
        "'text'",
        "exp(x, out=x)",
        "exp(*x)",
        "(a := 1)",
        "x if x else 1",
        "1 << 99999999999",
        "x # + 1",
        "2x",
        "1j",
        "",
        "(" * 300 + "x" + ")" * 300,
        "-" * 5000 + "x",
        "sin(" * 150 + "x" + ")" * 150,
        "x" + " + x" * 5000,
    ],
    ids=lambda formula: formula[:24],
)
def test_a_formula_outside_the_allowed_forms_is_refused(formula):
    with pytest.raises(InputError, match=r"^terminal: "):
        problem(terminal=formula)


def test_a_tower_hidden_from_constant_folding_is_refused():
    with pytest.raises(InputError, match="solution"):
        problem(solution="^".join(["(x - x + 9)"] * 4), manufacture=True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"terminal": "x", "horizn": 1}, "Did you mean 'horizon'"),
        ({"terminal": "sigma*x"}, r"'sigma' is not known.*\[parameters\]"),
        ({"terminal": "sinn(x)"}, "Did you mean 'sin'"),
        ({"terminal": "y"}, "'y' is not known"),
        ({"terminal": "x3", "dimension": 2}, "'x3' is not known"),
        ({"terminal": "x", "dimension": 2}, "one value at each point"),
        ({"terminal": 1, "dimension": 3, "x0": [0, 0]}, "x0 has 2 entries"),
        ({"terminal": 1, "dimension": 2, "diffusion": [[1, 0]]}, "needs 2 rows"),
        ({"terminal": 1, "dimension": 10**6}, "dimension must be between"),
        ({"terminal": 1, "horizon": -1}, "horizon must be one positive"),
        ({"terminal": 1, "manufacture": True}, "needs a solution"),
        ({"terminal": 1, "parameters": {"x": 1}}, "is a variable"),
        ({"parameters": {"terminal": 1}}, "Move it above"),
        ({}, "terminal is missing"),
        ({"solution": "x", "terminal": "x + 1e-6"}, "differs from terminal.*-1e-06"),
        ({"solution": "exp(0.4999999*(t - 1))*cos(x)"}, "does not satisfy the PDE"),
        ({"solution": "abs(x - 0.1)"}, "kink"),
        ({"solution": "log(x - 5)"}, "solution is not finite"),
    ],
)
def test_a_malformed_problem_is_explained(keys, words):
    with pytest.raises(InputError, match=words):
        problem(**keys)


def test_the_papers_example_2_is_refused_with_its_residual():
    with pytest.raises(
        InputError, match=r"as-printed.toml: .* -0.166 at t = 0, x = 1 and largest, .* at t ="
    ):
        Problem.load(PROBLEMS / "logistic-as-printed.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(encoding, tmp_path):
    text = (PROBLEMS / "two-rates-spread.toml").read_text()
    text = (
        text.replace("driver", " Driver")
        .replace("[parameters]", "[Parameters] # é")
        .replace(" - ", " – ")
    )
    (tmp_path / "p.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    saved, clean = (
        Problem.load(tmp_path / "p.toml"),
        Problem.load(PROBLEMS / "two-rates-spread.toml"),
    )
    assert saved.driver(0.1, X, X, X).tolist() == clean.driver(0.1, X, X, X).tolist()


@pytest.mark.parametrize("name", BUILT_IN_PROBLEMS)
def test_built_in_solutions_solve_their_problems_and_a_changed_one_does_not(name):
    found = BUILT_IN_PROBLEMS[name]
    check_solution(Equation(found))
    changed = replace(found, driver=lambda *state: found.driver(*state) + 1e-5)
    with pytest.raises(InputError, match="does not satisfy the PDE"):
        solve(changed, steps=8, start="exact")


def test_a_wrong_gradient_is_refused():
    wrong = replace(BUILT_IN_PROBLEMS["cubic-wave"], solution_z=lambda t, x: np.cos(x + 3 * t))
    with pytest.raises(InputError, match="solution_z is not"):
        check_solution(Equation(wrong))


@pytest.mark.parametrize("function", sorted(UNARY))
def test_manufactured_sources_agree_with_differences(function):
    shift = 1.5 if function == "acosh" else 0.5
    solution = f"x*{function}({shift} + sin(x + t)/4)"
    made = problem(
        drift="-x", diffusion="1 + cos(x)/4", driver="y*z", solution=solution, manufacture=True
    )
    check_solution(Equation(made))
    assert Equation(made).along_noise(0.5, X[:, None], 1)[0][:, 0] == pytest.approx(
        made.solution_z(0.5, X)
    )


def test_manufacture_with_vectors_and_a_full_matrix():
    made = problem(
        x0=[0.1, 0.2, 0.3],
        drift="-x",
        diffusion=[[1, 0, 0], ["x1/4", 1, 0], [0.5, "sin(t)", 1]],
        driver="sum(z^2) + max(z) + y*z2",
        solution="prod(cos(x)) + sum(x*t)",
        manufacture=True,
    )
    copy = pickle.loads(pickle.dumps(made))
    check_solution(Equation(copy))
    assert copy.solution_z(0.0, np.zeros((1, 3))).tolist() == [[0, 0, 0]]


@pytest.mark.parametrize(
    "solution",
    [
        "prod(x + t) + prod(sin(x) + x1)",
        "sum((x - sum(x)/3)^2 * cos(x2*t))",
        "log(sum(exp(x * x3))) / (2 + x1^2)",
        "max(exp(x1) + 0*x) + (2 + sin(x1))^(x2*t)",
        "where(x1 > -99, sum(x^1 + x^0), sqrt(-9 - x1^2) + sqrt(-9 - x2^2))",
    ],
)
@pytest.mark.parametrize(
    "diffusion",
    ["0.5 + cos(x)/9", [[0.5, 0, "x1/9"], [0.2, 0.4, 0], ["t/3", -0.1, 0.3]]],
    ids=["diagonal", "matrix"],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_derivatives_of_vector_formulas_agree_with_differences(solution, diffusion):
    keys = {"x0": [0, 0, 0], "drift": "-x", "diffusion": diffusion, "driver": "sum(z^2) - y"}
    made = Equation(problem(**keys, solution=solution, manufacture=True))
    x = np.array([[0, 0, 0], [0, 0.3, 0], [0.4, -0.7, 0.2]])
    for t in (0.0, 0.4):
        y, z = made.exact(t, x)
        assert z == pytest.approx(made.along_noise(t, x, order=1)[0], abs=1e-8)
        assert -made.driver(t, x, y, z) == pytest.approx(
            rate_by_differences(made, t, x)[0], abs=1e-6
        )


def test_a_solution_in_a_thousand_dimensions():
    made = problem(dimension=1000, solution="sin(t + sum(x)/1000)", manufacture=True)
    x = np.full((2, 1000), 0.5)
    assert made.solution_z(0.25, x) == pytest.approx(np.cos(0.75) / 1000 + 0 * x)
    assert made.driver(0.25, x, x[:, 0], x) == pytest.approx(np.sin(0.75) / 2000 - np.cos(0.75))


@pytest.mark.parametrize("dimension", [18, 1000])
def test_the_largest_component_is_no_solution(dimension):
    with pytest.raises(InputError, match="kink"):
        problem(dimension=dimension, driver="-1", solution="t + max(x)")


def test_too_much_work_in_vectors_is_refused_at_once():
    mixed = " + ".join(f"x * x{k}" for k in range(1, 40))
    with pytest.raises(InputError, match="limit is 100,000"):
        problem(dimension=1000, solution=f"sum(sin({mixed}))", manufacture=True)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("mean(x) + d", 1.5),
        ("norm(x) + dot(x, x + 1)", 29),
        ("pow(x1, 2) + sum(clip(x, -1, 2))", 10),
        ("(x1 > 0 and x2 > 0) + 2*(x1 > 0 or x2 > 0) + 4*(not x2 > 0) + 8*(x1 and x2)", 14),
        ("x1^+2 + x1^-1*3", 10),
    ],
)
def test_formulas_as_people_type_them(formula, value):
    keys = {"horizon": 1, "x0": [0, 0], "drift": 0, "diffusion": 1}
    made = Problem.from_formulas(**keys, terminal=formula)
    x = np.array([[3.0, -4.0]])
    assert (made.terminal(x)[0], made.driver(0, x, x[:, 0], x)) == pytest.approx((value, 0))


def test_parameters_named_like_the_new_words_keep_working():
    parameters = {"d": 2, "mean": 3, "norm": 5, "or": 7, "clip": "d + 9"}
    assert (
        problem(terminal="d*mean*norm*or*clip + mean(x)", parameters=parameters).terminal(1) == 2311
    )


def test_the_squared_norm_is_smooth_at_0():
    made = problem(x0=[0, 0], driver="-d", solution="norm(x)^2")
    assert made.solution_z(0.0, np.zeros((1, 2))).tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("typed", "spelled"),
    [
        ("|z|", "abs(z)"),
        ("-|z|/2 + |y - 1|", "-abs(z)/2 + abs(y - 1)"),
        ("||z||^2", "norm(z)^2"),
        ("(x-K)^+", "max(x-K, 0)"),
        ("2*(exp(x) - K)^{+} - y", "2*max(exp(x) - K, 0) - y"),
        ("(x-K)^+ - y", "max(x-K, 0) - y"),
        ("y^- + z⁺", "max(-y, 0) + max(z, 0)"),
        ("y if x > K else 0", "where(x > K, y, 0)"),
    ],
)
def test_other_notations_get_a_spelling_that_works(typed, spelled):
    keys = {"terminal": "x", "parameters": {"K": 1}}
    with pytest.raises(InputError) as error:
        problem(driver=typed, **keys)
    assert str(error.value).endswith(f"Write {spelled}")
    assert np.isfinite(problem(driver=spelled, **keys).driver(0, X, X, X)).all()


def test_bars_around_a_vector_are_its_length():
    for typed, spelled in (("|z|^2 - |y|", "norm(z)^2 - abs(y)"), ("sum(|z|)", "sum(abs(z))")):
        with pytest.raises(InputError, match=re.escape(f"Write {spelled}")):
            problem(driver=typed, terminal=1, dimension=3)
        assert problem(driver=spelled, terminal=1, dimension=3).dimension == 3


@pytest.mark.parametrize("engine", ["grid", "lsmc"])
@pytest.mark.parametrize(
    "terminal",
    ["where(log(x) > 0, 1, 0)", "where(sqrt(x), 1, 0)", "where(x < 5 and log(x) > 0, 1, 0)"],
)
def test_an_undefined_condition_is_reported_with_its_place(terminal, engine):
    with pytest.raises(InputError, match=r"terminal is not finite .* at t = 1, x = -"):
        solve(problem(terminal=terminal), engine=engine)


@pytest.mark.parametrize(
    "terminal",
    [
        "where(x > 0 and log(x) > 0, 1, 0)",
        "where(log(x) <= 0 or x <= 0, 0, 1)",
        "where(x > 0, where(log(x) > 0, 1, 0), 0)",
    ],
)
def test_a_guarded_condition_may_be_undefined(terminal):
    assert solve(problem(terminal=terminal), tol=1e-5).y0 == pytest.approx(0.158655, abs=1e-5)


def test_drift_is_zero_if_it_is_left_out():
    plain = Problem.from_formulas(horizon=1, x0=0, diffusion=1, terminal="cos(x) + x")
    assert solve(plain).y0 == pytest.approx(np.exp(-0.5), abs=1e-6)


@pytest.mark.parametrize("terminal", ["max(x - E, 0)", "x * E^2", "E"])
def test_an_undefined_capital_e_gets_a_warning(terminal):
    with pytest.warns(SolverWarning, match="In terminal, E is not defined.*Euler's number"):
        assert len(solve(problem(terminal=terminal), tol=1e-3).warnings) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"terminal": "max(x - E, 0)", "parameters": {"E": 1}},
        {"terminal": "max(x - e, 0) + 1E-3 + 2.E-1"},
        {"terminal": "E^x + E ** (-x) + Exp(x)"},
    ],
)
def test_a_defined_e_and_an_exponential_get_none(keys):
    assert solve(problem(**keys), tol=1e-3).warnings == ()
