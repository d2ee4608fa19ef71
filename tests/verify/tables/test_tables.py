import json

import pytest
from damage import any_input, outcome
from hypothesis import given

from pcbsde import InputError
from pcbsde_verify.json_data import as_json
from pcbsde_verify.tables import parse_table, read_table
from pcbsde_verify.tables.analysis import analyse
from pcbsde_verify.tables.columns import Table

STEPS, ERRORS = (128, 256, 512, 1024), (1.25e-2, 3.2e-3, 8.0e-4, 2.0e-4)
ROWS = [(str(n), f"{e:.2e}") for n, e in zip(STEPS, ERRORS, strict=True)]
RATES = ["", "1.97", "2.00", "2.00"]


def table(header="N,error", row="{n},{e}", footer=""):
    lines = [
        row.format(
            n=n,
            e=e,
            c=e.replace(".", ","),
            m=e[:4],
            p=int(e[5:]),
            r=r,
            k=k,
            h=1 / int(n),
            g=f"{int(n):,}",
            s=0.3 * 2**k,
        )
        for k, ((n, e), r) in enumerate(zip(ROWS, RATES, strict=True))
    ]
    return "\n".join(filter(None, [header, *lines, footer])) + "\n"


FORMS = {
    "comma": table(),
    "semicolon": table("N;error", "{n};{e}"),
    "tab": table("N\terror", "{n}\t{e}"),
    "spaces": table("   N    error", "{n:>5}  {e}"),
    "stray spaces and case": table(" n , ERROR ", " {n} , {e} "),
    "quoted": table('"N","error"', '"{n}","{e}"'),
    "decimal commas with semicolons": table("sep=;\nN;error", "{n};{c}"),
    "decimal commas with spaces": table("N error", "{n} {c}"),
    "decimal commas in quotes": table(row='{n},"{c}"'),
    "thousands": table("N;error", "{g};{e}"),
    "german thousands": table("N;Fehler", "{g};{e}")
    .replace(".", "#")
    .replace(",", ".")
    .replace("#", ","),
    "title": table("Table 2: errors of 4 schemes, T = 1\n\nN,error"),
    "title in a spreadsheet": table("Run 3,,\n,,\nN,error,", "{n},{e},"),
    "title and no header": table("My solver on the heat equation", "{n} {e}"),
    "units under the header": table("N,error\n(steps),(m)"),
    "comments": table("# made by solver 2.1\n# N error", "{n} {e}\n# 3 4"),
    "footer": table(footer="rate,1.99\nErrors are in the maximum norm."),
    "empty rows": table(row="{n},{e}\n,\n"),
    "empty cells": table(footer="2048,\n4096,-"),
    "empty first column": table(",N,error", ",{n},{e}"),
    "no header": table(""),
    "no header, h": table("", "{h} {e}"),
    "fortran": table().replace("e-", "D-"),
    "unicode minus": table().replace("-", "−"),
    "h as a fraction": table("h,error", "1/{n},{e}"),
    "h as a decimal": table("Δt (s),error", "{h},{e}"),
    "both N and h": table("h,N,error", "{h},{n},{e}"),
    "row numbers": table(",N,error", "{k},{n},{e}"),
    "rates and timings": table("N,error,Rate,CPU time (s)", "{n},{e},{r},{s}"),
    "rates with spaces": table("N error EOC seconds", "{n} {e} {r} {s}"),
    "rates without a name": table("", "{n},{e},{r}"),
    "rates without a name, with spaces": table("", "{n} {e} {r}"),
    "names with spaces": table("N  max error  run time", "{n}  {e}  {s}"),
    "markdown": table("| N | error | order |\n|--:|:---:|---|", "| {n} | **{e}** | {r} |"),
    "latex": table(
        "\\begin{tabular}{c|cc}\\hline\n$N$ & $\\|e\\|_\\infty$ & rate \\\\ \\hline",
        "{n} & ${m} \\times 10^{{{p}}}$ & {r} \\\\ % checked",
        "\\hline\n\\end{tabular}",
    ),
    "latex fractions": table("", "$\\frac{{1}}{{{n}}}$ & \\num{{{e}}} \\\\"),
    "rates in brackets": table(row="{n},{e} ({r})").replace(" ()", ""),
    "a spread": table(row="{n},{e} ± 1e-6"),
    "a printed data frame": table("   N  error", "{k}  {n}  {e}"),
    "matlab": table("ans =\n", "{n}  {e}"),
    "space and time steps alike": table("Nx,Nt,error", "{n},{n},{e}"),
    "a value beside the error": table("N,Y0,error", "{n},0.73,{e}"),
    "journal style": table(row="{n},{m}({p})"),
    "superscripts": table(row="{n},{m}×10^{p}").replace("^-2", "⁻²").replace("^-3", "⁻³"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(form):
    (column,) = parse_table(FORMS[form]).columns
    assert column.steps == pytest.approx(STEPS)
    assert column.errors == pytest.approx(ERRORS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends(encoding, tmp_path):
    (tmp_path / "t.csv").write_bytes(table("N,écart").replace("\n", "\r\n").encode(encoding))
    (column,) = read_table(tmp_path / "t.csv").columns
    assert (column.name, column.errors) == ("écart", ERRORS)


def test_columns_chooses_by_name_or_number():
    text = table("N,Y,time,Z", "{n},{e},{s},{e}")
    assert [column.name for column in parse_table(text).columns] == ["Y", "Z"]
    assert parse_table(text).notes == (
        "Read 4 rows: N from 'N', errors from 'Y', 'Z'.",
        "Left out 'time': timings.",
    )
    assert [column.name for column in parse_table(text, ["z", "3"]).columns] == ["Z", "time"]
    with pytest.raises(InputError, match="Did you mean 'time'"):
        parse_table(text, ["tim"])


@pytest.mark.parametrize("name", ["order 2", "time error", "Runge-Kutta", "p = 2"])
def test_errors_under_a_misleading_name_are_kept(name):
    assert parse_table(table(f"N,{name}")).columns[0].errors == ERRORS


def test_a_named_column_of_growing_errors_is_kept():
    assert len(parse_table(table("N,stable,unstable", "{n},{e},{s}")).columns) == 2


def test_a_long_table_of_several_schemes_is_not_taken_for_replicates():
    found = parse_table(table("scheme,N,error", "euler,{n},{e}\nheun,{n},{s}")).columns
    assert [(c.name, c.steps) for c in found] == [
        ("error (scheme euler)", STEPS),
        ("error (scheme heun)", STEPS),
    ]


def test_a_parameter_column_splits_the_series_too():
    assert len(parse_table(table("theta,N,error", "1,{n},{e}\n0.5,{n},{s}")).columns) == 2


def test_what_could_hide_a_failure_is_kept_or_noted():
    assert parse_table(table(footer="2048,********")).columns[0].errors[-1] == float("inf")
    assert parse_table(table(footer="2048,NA")).notes[1] == "'error' has no value at N = 2048."
    assert len(parse_table(table("N,Y error,Z", "{n},{e},0.3")).columns) == 2


def test_columns_chooses_between_two_refinement_sequences():
    (column,) = parse_table(table("N,dt,error", "{n},{e},{e}"), ["dt", "error"]).columns
    assert column.steps[0] == 1 / ERRORS[0]


def test_replicates_stay_in_one_series():
    (column,) = parse_table(table("seed,N,error", "1,{n},{e}\n2,{n},{e}")).columns
    assert len(column.steps) == 8


def test_an_empty_cell_among_spaces_is_placed_by_alignment():
    first, second = parse_table(
        "N   Y      Z\n8   0.1    0.4\n16         0.2\n32  0.025  0.1"
    ).columns
    assert (first.steps, second.errors) == ((8, 32), (0.4, 0.2, 0.1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no rows of numbers"),
        ("N\n1\n2\n", "no rows of numbers"),
        (table(row="{n},{c}"), "decimal commas"),
        (table("", "{n},{c}"), "both decimals and columns"),
        (table().replace("3.20e-03", "3.2o"), "line 3.*not a number"),
        (table().replace("1.25e-02", "oops"), "line 2"),
        (table("").replace("128", "l28"), "line 1"),
        (table().replace("256", "25b"), "line 3"),
        (table().replace("128", "#REF!"), "line 2"),
        (table().replace("256", "#VALUE!"), "line 3"),
        (table().replace("256", "0"), "line 3.*positive"),
        (table().replace("256", ""), "line 3.*positive"),
        (table("N;error", "{n};{e}").replace("3.20e-03", "3,200"), "decimals or thousands"),
        (table("N,error", "{h},{e}"), "Call step sizes h"),
        (table("level,error", "{k},{e}"), "list the steps"),
        ("k,error\n3,0.1\n4,0.05\n5,0.025", "list the steps"),
        (table("N,dt,error", "{n},{e},{e}"), "different sequences"),
        (table("N,Y error,Z error", "{n},{e},about {e}"), "not a number"),
        ("1.0e+02 *\n0.1 0.04\n0.2 0.01", "common factor"),
        (table("N,seconds", "{n},{s}"), "no column of errors"),
        (table("", "{n},{e},{s}"), "timings or growing errors"),
        (table("N,log2(error)"), "logarithms"),
        ("N Y Z\n8 0.1 0.4\n16 0.2\n32 0.025 0.1", "line 3.*a cell is missing"),
        ("1,2\n" * 30_000, "limits for a table"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_ambiguous_or_wrong_is_named(text, words):
    with pytest.raises(InputError, match=words):
        parse_table(text)


@given(any_input(FORMS.values()))
def test_any_input_gives_a_table_or_our_own_error(data):
    found = outcome(parse_table, data)
    assert isinstance(found, Table | InputError)
    if isinstance(found, Table):
        assert json.dumps(as_json([analyse(each, 2) for each in found.columns]), allow_nan=False)


def test_the_limits_on_lines_and_series_are_as_stated():
    assert (
        len(parse_table("".join(f"{n},0.1\n" for n in range(2, 40_002, 2))).columns[0].steps)
        == 20_000
    )
    rows = "".join(f"s{k},8,0.1\ns{k},16,0.05\n" for k in range(1001))
    with pytest.raises(InputError, match="1,001 series, and the limit is 1,000"):
        parse_table("scheme,N,error\n" + rows)
