"""Any input gives a value or our own error."""

import json

from helpers import PROBLEMS, SCHEMES
from hypothesis import given
from hypothesis import strategies as st
from test_tables import FORMS

from pcbsde import InputError, Problem, Scheme
from pcbsde.files.problem_file import parse_problem
from pcbsde.files.scheme_file import parse_scheme
from pcbsde.files.text import decode
from pcbsde_verify.algebra import describe
from pcbsde_verify.rates import analyse
from pcbsde_verify.tables import Table, parse_table

PIECES = [
    *"\"'[]{}(),;=.-+*/^<&|\\#%\n\t 019ex−²",
    "nan",
    "inf",
    "true",
    "1e999",
    "1e-320",
    "0.333333333333333",
    "N",
    "[[1]]",
    "1979-05-27",
]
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


@st.composite
def damaged(draw, texts):
    """A real file with a few pieces cut or put in, which gets further than noise does."""
    text = draw(st.sampled_from(sorted(texts)))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        text = (
            text[:at] + draw(st.sampled_from(["", *PIECES])) + text[at + draw(st.integers(0, 6)) :]
        )
    return text.encode()


def any_input(texts):
    return st.one_of(st.binary(), st.text().map(str.encode), *[damaged(texts)] * 3)


def outcome(parse, data):
    try:
        return parse(decode(data))
    except InputError as error:
        return error


@given(any_input([path.read_text() for path in SCHEMES.glob("*.toml")]))
def test_schemes(data):
    found = outcome(parse_scheme, data)
    assert isinstance(found, Scheme | InputError)
    if isinstance(found, Scheme):
        assert json.dumps(describe(found), allow_nan=False)


@given(any_input([path.read_text() for path in PROBLEMS.glob("*.toml")]))
def test_problems(data):
    assert isinstance(outcome(parse_problem, data), Problem | InputError)


@given(formulas, formulas, st.integers(1, 2))
def test_problems_with_any_formulas(diffusion, solution, dimension):
    text = f'horizon = 1\nx0 = 1\ndrift = 0\ndriver = "y"\nmanufacture = true\n{dimension = }\n'
    found = outcome(parse_problem, f"{text}{diffusion = }\n{solution = }".encode())
    assert isinstance(found, Problem | InputError)


@given(any_input(FORMS.values()))
def test_tables(data):
    found = outcome(parse_table, data)
    assert isinstance(found, Table | InputError)
    if isinstance(found, Table):
        assert json.dumps([analyse(column, 2) for column in found.columns], allow_nan=False)
