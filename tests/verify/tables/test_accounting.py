"""Every row, column and cell is judged, or left out for a reason that the numbers confirm."""

import csv
import re
import shlex
from pathlib import Path

import pytest
from helpers import TABLES
from hypothesis import given, settings
from hypothesis import strategies as st

from pcbsde import InputError
from pcbsde_verify import assert_order
from pcbsde_verify.tables import GivenSteps, judge_text
from pcbsde_verify.tables.options import Refusal

KINDS = TABLES / "kinds"
CASES = list(csv.DictReader((KINDS / "expected.csv").read_text(encoding="utf-8").splitlines()))
STEPS = (10, 20, 40, 80)
SOUND = ("3.21e-2", "8.07e-3", "2.02e-3", "5.05e-4")
STALLED = ("4.40e-3", "4.12e-3", "4.05e-3", "4.03e-3")


def judged(text, order=2, columns=(), **options):
    given = GivenSteps.of(options.get("steps"), options.get("dimension"), options.get("step_sizes"))
    return judge_text("", text, order, None, columns, given)


def outcome(text, **options):
    try:
        return judged(text, **options).status
    except Refusal:
        return "refused"


def beside(name, cells, error="error", separator=";"):
    rows = [("N", error, name), *zip(map(str, STEPS), SOUND, cells, strict=True)]
    return "".join(separator.join(row) + "\n" for row in rows)


PLAIN = "N,error\n" + "".join(f"{n},{e}\n" for n, e in zip(STEPS, SOUND, strict=True))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_kind_of_table(case, pcbsde_cli):
    arguments = KINDS / case["file"], "--order", case["order"], *case["arguments"].split()
    result = pcbsde_cli("rate", *arguments, "--json")
    if result.code == 2 and case["must_be"] == "right or refused":
        assert "A plain table can always be read" in result.err and "--" not in result.err
    else:
        assert result.code == {"pass": 0, "fail": 1}[case["verdict"]], result.err
        assert len(result.json["series"]) == int(case["series_count"])


MISLEADING_NAMES = [
    "interest_rate_error",
    "interest rate",
    "convection",
    "order",
    "order 2",
    "error ratio",
    "discount factor",
    "time",
    "wall",
    "cost",
    "cpu",
    "u (s)",
    "iteration_error",
    "condensate",
    "memory",
    "tolerance error",
    "cfl",
    "standard",
    "variance",
    "residual",
    "ci_error",
    "price",
    "value",
    "Y0",
    "exact",
    "solution",
    "estimate",
    "h",
    "dt error",
    "res",
    "grid",
    "size",
    "nodes",
    "level",
    "sample",
    "run",
    "index",
    "log",
]


@pytest.mark.parametrize("error", ["error", "u"])
@pytest.mark.parametrize("name", MISLEADING_NAMES)
def test_a_stalled_column_never_passes_under_any_name(name, error):
    assert outcome(beside(name, STALLED, error)) in ("fail", "refused")
    assert outcome(beside(name, [f"{float(e):.5f}" for e in STALLED], error)) in ("fail", "refused")


@pytest.mark.parametrize(
    "cells",
    [
        [f"{e} m/s" for e in STALLED],
        ["4.4 mm", "4.1 mm", "4050.0 um", "4030.0 um"],
        [f"{e}*" for e in STALLED],
        [f"<{e}" for e in STALLED],
        [f"({e}, {e})" for e in STALLED],
        [f"1e-{k}/{e}" for k, e in enumerate(STALLED, 1)],
        ["1.00"] * 4,
        ["nan"] * 4,
        ["diverged"] * 4,
        [f"[{a}, 0.3]" for a in SOUND],
    ],
    ids=lambda cells: cells[0],
)
def test_a_column_that_may_hold_errors_is_not_dropped(cells):
    assert outcome(beside("v", cells)) in ("fail", "refused")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("rate", "- 1.99 2.00 2.00"),
        ("rate", "- 1.99 2.70 2.00"),
        ("rate", "1.99 2.00 2.00 -"),
        ("slope", "- -1.99 -2.00 -2.00"),
        ("fitted order", "2.00 2.00 2.00 2.00"),
        ("expected order", "3 3 3 3"),
        ("error ratio", "0 3.98 4.00 4.00"),
        ("quotient", "- 0.251 0.250 0.250"),
        ("error/h^2", "3.21 3.23 3.23 3.23"),
        ("time", "0.52 0.01 0.02 0.04"),
        ("time", "0.00 0.00 0.00 0.00"),
        ("CPU time", "0.31 0.29 0.33 0.30"),
        ("time per step", "0.91 0.89 0.87 0.86"),
        ("solve", "0.4s 0.9s 2.1s 4.4s"),
        ("elapsed", "310.0ms 640.5ms 1.3s 2.7s"),
        ("elapsed", "0:00:12 0:00:50 0:03:21 0:13:40"),
        ("speed-up", "1.5x 2.3x 3.1x 3.3x"),
        ("iterations", "4.2 3.1 2.5 2.2"),
        ("condition", "4.1e+01 1.6e+02 6.5e+02 2.6e+03"),
        ("residual", "2e-12 7e-11 3e-10 6e-10"),
        ("residual", "6.4e-1 1.6e-1 4.0e-2 1.0e-2"),
        ("tol", "1e-6 1e-6 1e-6 1e-6"),
        ("CFL", "0.412 0.405 0.402 0.401"),
        ("std dev", "4.4e-3 4.1e-3 4.0e-3 4.0e-3"),
        ("95% CI", "[0.03,0.04] [0.007,0.009] [0.001,0.003] [0.0004,0.0006]"),
        ("price", "10.41 10.44 10.45 10.45"),
        ("Y0", "0.0121 0.0362 0.0422 0.0437"),
        ("exact", "0.0012345 0.0012345 0.0012345 0.0012345"),
        ("paths", "1000 4000 16000 64000"),
        ("mass drift", "2.2e-16 6.7e-16 0 1.1e-15"),
        ("mass error", "2.2e-16 6.7e-16 0 1.1e-15"),
        ("status", "ok ok ok ok"),
        ("scheme", "θ=0.5 θ=0.5 θ=0.5 θ=0.5"),
    ],
)
def test_a_column_whose_numbers_confirm_its_name_does_not_hold_up_a_pass(name, cells):
    found = judged(beside(name, cells.split()))
    assert [each.name for each in found.series if each.status == "pass"] == ["error"]
    assert found.status == "pass"


@pytest.mark.parametrize("rates", ["- 1.00 1.00 1.00", "- 0.09 0.02 0.01", "- 1.99 0.71 0.50"])
def test_rates_that_belong_to_no_column_prevent_a_pass(rates):
    text = beside("rate", rates.split())
    with pytest.raises(Refusal, match=r"'rate' may hold errors.* give --columns error\."):
        judged(text)
    assert outcome(text, order=3) == "fail"
    assert judged(text, order=None).notes[-1].startswith("Not judged: 'rate'")


def test_zeros_of_a_fixed_format_are_not_round_off():
    assert outcome(beside("mass error", ["0.0000"] * 4)) == "inconclusive"
    assert outcome("N,error\n10,2e-16\n20,4e-16\n40,1e-16") == "inconclusive"


LOG = "".join(f"N={n} error={e}\n" for n, e in zip(STEPS, SOUND, strict=True))
ACROSS = f"N & 10 & 20 & 40 & 80 \\\\\nu & {' & '.join(SOUND)} \\\\\n"
LABELLED = "scheme N error\n" + "".join(
    f"mine {n} {e}\n" for n, e in zip(STEPS, SOUND, strict=True)
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PLAIN + "160,diverged", "fail"),
        (PLAIN + "160,Did not converge in 50 iterations", "fail"),
        (PLAIN + "160,,overflow", "refused"),
        (PLAIN + "160,out of memory", "refused"),
        (PLAIN.replace(",", " ") + "160 blew up at step 12 of 160", "fail"),
        (PLAIN.replace(",", " ") + "160 gave no usable answer", "refused"),
        (PLAIN.replace(",", " ") + "N=160 4.4e-1", "refused"),
        (PLAIN.replace("3.21e-2", "unstable"), "refused"),
        (PLAIN + "The run with N = 160 diverged.", "refused"),
        (PLAIN + "160 diverged\n\nHeun\n" + PLAIN, "refused"),
        (beside("status", ["ok"] * 4) + "160;;diverged", "fail"),
        (LABELLED + "mine 160 diverged", "fail"),
        (LOG + "N=160 diverged", "fail"),
        (LOG + "N=160\nSolver failed", "refused"),
        (LOG.replace("\n", ", 4.1e-3\n"), "fail"),
        (ACROSS + "v & 1e-2 & diverged & diverged & diverged \\\\", "refused"),
        (ACROSS + f"interest rate & {' & '.join(STALLED)} \\\\", "refused"),
        (ACROSS + f"rate error & {' & '.join(STALLED)} \\\\", "fail"),
        ("10 & 0.4 \\\\\n20 & 0.4 \\\\\n40 & 0.4 \\\\\n" + ACROSS, "refused"),
        (beside("v", SOUND, separator="|") + "\n10 0.4\n20 0.4\n40 0.4", "refused"),
        (
            "scheme,N,error\n" + "".join(f"order {p},{n},{n**-p}\n" for p in (2, 1) for n in STEPS),
            "fail",
        ),
        (
            "scheme,N,error\n"
            + "".join(f"{s},{n},{n**-p}\n" for s, p in (("a", 2), ("total", 1)) for n in STEPS),
            "fail",
        ),
        (PLAIN + "Total time: 12.3 s\n5 passed, 0 failed", "pass"),
        (PLAIN + "rate,2.00\n# 160,0.4", "pass"),
        (PLAIN + "# N=160 diverged", "refused"),
        (LOG + "N=160 matrix is singular", "refused"),
        (LOG + "Traceback (most recent call last):", "refused"),
        (beside("status", ["ok", "ok", "ok", "diverged"]), "refused"),
        (beside("converged", ["True", "True", "True", "False"]), "refused"),
        (beside("v", [*SOUND[:3], "$\\infty$"]), "fail"),
        ("N,u (v)\n" + "".join(f"{n},{n**-2:.5f} ({1 / n + 0.001:.5f})\n" for n in STEPS), "fail"),
        (PLAIN + "95% CI,[1.98; 2.05]", "pass"),
        (PLAIN + "Observed orders: 1.99 2.00 2.00\nReference: N = 4096, tol = 1e-12", "pass"),
        (ACROSS.replace("N & 10 & 20 & 40 & 80", "$\\Delta t$ & 1/2 & 1/4 & 1/8 & 1/16"), "pass"),
        (ACROSS + "order & - & 1.99 & 2.00 & 2.00 \\\\", "pass"),
        (LOG.replace("\n", " (took 0.3 s)\n"), "pass"),
    ],
    ids=lambda text: text[-40:],
)
def test_no_row_disappears(text, expected):
    assert outcome(text) == expected


def tabular(*rows):
    return (
        "\\begin{table}[h]\n\\begin{tabular}\n{c|cc}\\hline\n"
        + "\\\\\\hline\n".join(rows)
        + "\n\\end{tabular}\\caption{Errors\nfor T = 0.5}\\end{table}"
    )


ROWS = list(zip(STEPS, SOUND, STALLED, strict=True))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (tabular("N & u & v", *(f"{n} &\n {a}\n & {b}" for n, a, b in ROWS)), ["u", "v"]),
        (
            tabular("N & u & v", *(f"{n} & {a} & {b}" for n, a, b in ROWS)).replace("\n", " "),
            ["u", "v"],
        ),
        (
            tabular(
                r"\multirow{2}{*}{$N$} & \multicolumn{2}{c}{u} & \multicolumn{2}{c}{v}",
                r"& error & time & error & \makecell{CPU\\time}",
                *(f"{n} & {a} & {n / 8} & {b} & {n / 7:.1f}" for n, a, b in ROWS),
            ),
            ["u error", "v error"],
        ),
        (
            tabular(
                "N & of & error",
                *(rf"\multirow{{2}}{{*}}{{{n}}} & u & {a} \\ & v & {b}" for n, a, b in ROWS),
            ),
            ["error (of u)", "error (of v)"],
        ),
        (
            tabular(
                "".join(rf" & \multicolumn{{2}}{{c}}{{$N={n}$}}" for n in STEPS),
                "mine" + "".join(f" & {a} & {b}" for _, a, b in ROWS),
            ),
            ["mine", "mine (2)"],
        ),
    ],
)
def test_latex_is_read_by_its_rows(text, names):
    found = [(each.name, each.status) for each in judged(text).series]
    assert found == list(zip(names, ["pass", "fail"], strict=True))


def sized(header, rates=False, steps=(96, 48, 24, 12)):
    cells = zip(steps, SOUND, ("", "1.99", "2.00", "2.00"), strict=True)
    return f"{header}\n" + "".join(f"{n},{e}{f',{r}' * rates}\n" for n, e, r in cells)


def test_steps_above_one_may_be_sizes():
    assert outcome(sized("Pas,error")) == "refused"
    assert outcome(sized("Pas,error"), step_sizes="Pas") == "pass"
    assert outcome(sized("N,error"), step_sizes="N") == "pass"
    assert outcome(sized("Pas,error"), dimension=1) == "fail"
    assert outcome(sized("Pas,error,order", rates=True)) == "pass"
    assert assert_order(list(map(float, SOUND)), 2, step_sizes=[8, 4, 2, 1])
    assert assert_order({8: 64, 4: 16, 2: 4}, 2, step_sizes=1)
    assert assert_order(lambda h: h**2, 2, step_sizes=[8, 4, 2, 1])
    with pytest.raises(InputError, match="Give only one"):
        assert_order(PLAIN, 2, steps=STEPS, step_sizes=[8, 4, 2, 1])


def test_negative_printed_rates_do_not_turn_counts_into_sizes():
    rows = zip(STEPS, reversed(SOUND), ("", "-2.00", "-2.00", "-1.99"), strict=True)
    assert outcome("Pas,error,order\n" + "".join(f"{n},{e},{r}\n" for n, e, r in rows)) == "fail"


@pytest.mark.parametrize(
    "text",
    [
        sized("Pas,error"),
        sized("N,error", steps=(0.4, 0.2, 0.1, 0.05)),
        sized("pitch,error"),
        sized("level,error", steps=(1, 2, 3, 4)),
        sized("cells,error", steps=(16, 64, 256, 1024)),
        "error\n" + "\n".join(SOUND),
        "u: " + ", ".join(SOUND) + "\nv: " + ", ".join(SOUND),
        beside("mass", ["0.99", "0.98", "0.98", "0.98"]),
        beside("residual", STALLED),
        beside("v", [f"{e}*" for e in STALLED]),
        beside("log(v)", ["-1", "-1.1", "-1.2", "-1.3"]),
        "cells,error,price\n16,1.6e-2,4.4e-3\n64,4e-3,4.1e-3\n256,1e-3,4.0e-3",
        "10,1.6e-2,0.1\n20,4e-3,0.3\n40,1e-3,0.8",
    ],
    ids=lambda text: text[:30],
)
def test_every_suggested_option_gives_a_verdict_and_the_first_a_pass(text, pcbsde_cli, monkeypatch):
    monkeypatch.setattr("pcbsde_verify.report.plots.convergence", lambda *_: "")
    Path("t.txt").write_text(text, encoding="utf-8")
    refused = pcbsde_cli("rate", "t.txt", "--order", 2)
    remedies = re.findall(r"give (--.*?)\.(?:\s|$)", refused.err)
    codes = [
        pcbsde_cli("rate", "t.txt", "--order", 2, *shlex.split(each)).code for each in remedies
    ]
    assert (refused.code, codes[0], 2 in codes) == (2, 0, False)
    with pytest.raises(InputError) as in_python:
        assert_order(text, 2)
    keywords = str(in_python.value).split("In assert_order, write ")[1][:-1].split(" or ")[0]
    assert assert_order(text, 2, **eval(f"dict({keywords})"))


CELLS = st.sampled_from(
    [
        *SOUND,
        *[
            "8",
            "16",
            "32",
            "0",
            "1",
            "-1",
            "2.00",
            "0.5",
            "1/8",
            "nan",
            "inf",
            "-",
            "x",
            "diverged",
            "3s",
            "(1,2)",
            "N=8",
            "1e300",
        ],
        "",
    ]
)
NAMES = st.sampled_from([*MISLEADING_NAMES[::2], "N", "h", "cells", "error", "rate", "std", ""])


@settings(max_examples=250)
@given(st.data(), st.integers(1, 4), st.sampled_from([",", " ", "  ", " & ", "|"]), st.booleans())
def test_any_small_table_gives_a_verdict_or_our_own_error(data, width, separator, has_steps):
    row = st.lists(CELLS, min_size=width, max_size=width)
    rows = [data.draw(st.lists(NAMES, max_size=width)), *data.draw(st.lists(row, max_size=5))]
    if has_steps:
        rows = [
            [step, *cells]
            for step, cells in zip(["N", *["8", "16", "32", "64", "128"]], rows, strict=False)
        ]
    end = " \\\\\n" if "&" in separator else "\n"
    options = data.draw(st.sampled_from([{}, {}, {"steps": "1,2,4"}, {"step_sizes": 1}]))
    try:
        found = judged("".join(separator.join(cells) + end for cells in rows), **options)
    except InputError as error:
        assert str(error)
    else:
        assert found.series and found.status in ("pass", "fail", "inconclusive")
