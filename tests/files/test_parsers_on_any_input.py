"""Any input gives a value or our own error."""

import json
import warnings
from contextlib import suppress
from math import isfinite

from damage import any_input, outcome
from helpers import PROBLEMS, SCHEMES
from hypothesis import given, settings
from hypothesis import strategies as st

from pcbsde import Grid, InputError, Problem, Scheme, SolveError, SolverWarning, solve
from pcbsde.files import parse_scheme
from pcbsde.files.problem_file import parse_problem
from pcbsde_verify.checks.order import check_order_conditions
from pcbsde_verify.checks.roots import check_root_condition
from pcbsde_verify.description import describe
from pcbsde_verify.json_data import as_json

formulas = st.recursive(
    st.sampled_from(["x", "t", "T", "x1", "0", "1", "-2", "0.5", "1e300", "pi"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^<"]), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(["exp", "log", "sqrt", "abs", "sum", "max", "tan", "asin", "erf"]),
            inner,
        )
    ),
    max_leaves=6,
)


@given(any_input([path.read_text() for path in SCHEMES.glob("*.toml")]))
def test_schemes(data):
    found = outcome(parse_scheme, data)
    assert isinstance(found, Scheme | InputError)
    if isinstance(found, Scheme):
        assert json.dumps(as_json(describe(found)), allow_nan=False)


@given(any_input([path.read_text() for path in PROBLEMS.glob("*.toml")]))
def test_problems(data):
    assert isinstance(outcome(parse_problem, data), Problem | InputError)


@given(formulas, formulas, st.integers(1, 2))
def test_problems_with_any_formulas(diffusion, solution, dimension):
    text = f'horizon = 1\nx0 = 1\ndrift = 0\ndriver = "y"\nmanufacture = true\n{dimension = }\n'
    found = outcome(parse_problem, f"{text}{diffusion = }\n{solution = }".encode())
    assert isinstance(found, Problem | InputError)


weights = st.sampled_from(
    [
        "0",
        "1",
        "-1",
        "2",
        '"1/2"',
        '"-1/2"',
        '"3/2"',
        '"1/3"',
        "0.5",
        "0.33",
        "0.416667",
        "0.3333333333333333",
    ]
)


@st.composite
def small_scheme_files(draw):
    """Well-formed files whose numbers are arbitrary, so that nearly all are wrong."""

    def section(name, required, optional):
        keys = [*required, *(key for key in optional if draw(st.booleans()))]
        lists = (
            ", ".join(draw(st.lists(weights, min_size=key in required, max_size=3))) for key in keys
        )
        values = (
            draw(weights) if key == "gamma0" else f"[{text}]"
            for key, text in zip(keys, lists, strict=True)
        )
        return f"[{name}]\n" + "".join(
            f"{key} = {value}\n" for key, value in zip(keys, values, strict=True)
        )

    text = draw(st.sampled_from(["", "order = 0\n", "order = 1\n", "order = 2\n", "order = 3\n"]))
    text += draw(st.sampled_from(["", 'forward = "constant"\n']))
    text += section("corrector", ["alpha", "gamma0"], ["gamma"])
    text += section("predictor", ["alpha", "gamma"], []) if draw(st.booleans()) else ""
    keys = draw(st.sampled_from(["y", "", "y", "f", "z", "yf", "yz", "yfz"]))
    return text + (section("z", keys, []) if keys else "")


@settings(max_examples=120)
@given(small_scheme_files())
def test_small_wrong_schemes(text):
    found = outcome(parse_scheme, text.encode())
    if not isinstance(found, InputError):
        results = describe(found), check_order_conditions(found), check_root_condition(found)
        assert json.dumps(as_json(results), allow_nan=False)


values = st.one_of(
    formulas.map(json.dumps),
    st.sampled_from(
        ["0", "1", "-1", "[]", "[1]", "[0, 1]", "[[1]]", '["x1", "y"]', '"y*z"', "true", '""']
    ),
)


@settings(max_examples=100)
@given(
    st.dictionaries(
        st.sampled_from(
            [
                "horizon",
                "x0",
                "drift",
                "diffusion",
                "driver",
                "terminal",
                "solution",
                "dimension",
                "manufacture",
            ]
        ),
        values,
        max_size=3,
    )
)
def test_small_wrong_problems(changes):
    keys = {
        "horizon": "1",
        "x0": "0",
        "drift": "0",
        "diffusion": "1",
        "terminal": '"cos(x)"',
    } | changes
    found = outcome(parse_problem, "".join(f"{k} = {v}\n" for k, v in keys.items()).encode())
    if not isinstance(found, InputError):
        with warnings.catch_warnings(), suppress(InputError, SolveError):
            warnings.simplefilter("ignore", SolverWarning)
            engine = Grid(domain=(-4, 4), points=17, check=False)
            assert isfinite(solve(found, "adams-1", 2, engine=engine).y0)
