from pathlib import Path

import pytest
from helpers import EULER, PROBLEMS, SCHEMES, TABLES

from pcbsde import Scheme
from pcbsde.files import parse_scheme
from pcbsde_verify import certificate


def reports():
    return sorted(path.name for path in Path("reports").iterdir())


def test_certify_gives_the_documented_json(pcbsde_cli):
    result = pcbsde_cli("certify", "adams-1", "--json")
    (found,) = result.json
    assert (result.code, found["format"], found["verdict"], found["order"]) == (
        0,
        1,
        "certified",
        1,
    )
    assert {check["status"] for check in found["checks"].values()} == {"pass"}
    assert found["checks"]["convergence"]["fits"][0].keys() >= {
        "problem",
        "quantity",
        "expected",
        "rate",
        "lower",
        "upper",
    }
    assert reports() == ["adams-1.html", "adams-1.json", "index.html"]


def test_exit_statuses_and_their_ranks(pcbsde_cli):
    Path("steep.toml").write_text(
        'horizon = 1\nx0 = 0\ndrift = 0\ndiffusion = 1\ndriver = "20*z"\nterminal = "sin(x)"'
    )
    unstable = SCHEMES / "paper-unstable-three-step.toml"
    assert pcbsde_cli("certify", "adams-1", "--problem", "steep.toml").code == 3
    both = pcbsde_cli("certify", "adams-1", unstable, "--problem", "steep.toml", "--json")
    assert (both.code, [found["verdict"] for found in both.json]) == (
        1,
        ["inconclusive", "rejected"],
    )


def test_a_folder_is_certified_and_one_bad_file_costs_no_other_its_report(quick_checks, pcbsde_cli):
    Path("schemes/deeper").mkdir(parents=True)
    empty = pcbsde_cli("certify", "schemes")
    assert (empty.code, "no scheme files" in empty.err) == (2, True)
    Path("schemes/deeper/euler.TOML").write_text(EULER)
    assert pcbsde_cli("certify", "schemes").code == 0
    Path("schemes/bad.toml").write_text(EULER.replace("gamma", "gama"))
    result = pcbsde_cli("certify", "schemes")
    assert result.code == 2
    assert "bad.toml: unknown key 'corrector.gama'" in result.err
    assert reports() == ["euler.html", "euler.json", "index.html"]
    assert "corrector.gama" in Path("reports/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("mishap", ["malformed", "deleted", "interrupted", "bad problem"])
def test_no_stale_certificate_survives(mishap, quick_checks, pcbsde_cli, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    Path("mine.toml").write_text('name = "old name"\n' + EULER)
    assert pcbsde_cli("certify", "mine.toml").code == 0
    Path("mine.toml").write_text("[" if mishap == "malformed" else "order = 2\n" + EULER)
    if mishap == "deleted":
        Path("mine.toml").unlink()
    monkeypatch.setattr(certificate, "run_checks", interrupt)
    assert pcbsde_cli(
        "certify", "mine.toml", *["--problem", "nil"] * (mishap == "bad problem")
    ).code
    assert not any(
        "certified" in path.read_text(encoding="utf-8") for path in Path("reports").iterdir()
    )


def test_the_index_marks_a_scheme_that_changed_since(quick_checks, pcbsde_cli):
    Path("mine.toml").write_text(EULER)
    pcbsde_cli("certify", "mine.toml")
    Path("mine.toml").write_text("order = 2\n" + EULER)
    pcbsde_cli("certify", "adams-1")
    index = Path("reports/index.html").read_text(encoding="utf-8")
    assert "out of date" in index
    assert "1 certified" in index


def test_short_decimals_are_rejected_with_the_fractions(quick_checks, pcbsde_cli):
    Path("s.toml").write_text(
        "order = 3\n[corrector]\nalpha = [1]\ngamma = [1.9167, -1.3333, 0.4167]"
    )
    result = pcbsde_cli("certify", "s.toml")
    assert result.code == 1
    assert "0.4167 is 5/12" in result.out
    assert "0.4167 is 5/12" in Path("reports/s.html").read_text(encoding="utf-8")


def test_a_name_is_not_obeyed_by_the_terminal(pcbsde_cli):
    Path("s.toml").write_text('name = "[red]a\\u001b[2J\\nb"\n' + EULER)
    assert pcbsde_cli("inspect", "s.toml").out.startswith("[red]a\\x1b[2J\\nb: explicit")


def test_inspect(pcbsde_cli):
    found = pcbsde_cli("inspect", SCHEMES / "paper-three-step.toml", "--json").json
    assert (found["order"], found["zero_stable"], round(found["z_limit"], 3)) == (3, True, 0.178)
    assert (found["predictor"]["order"], found["predictor"]["error_constant"]) == (3, "13/36")


def test_derive_prints_a_scheme_file(pcbsde_cli):
    result = pcbsde_cli("derive", "--alpha", "1/3,1/3,1/3", "--gamma0", "5/6")
    assert parse_scheme(result.out).formulas == Scheme.load("han-ji-3").formulas
    assert "root 2" in pcbsde_cli("derive", "--alpha", "3,-2", "--gamma0", "1").err


def test_list(pcbsde_cli):
    assert "han-ji-4" in pcbsde_cli("list").out
    assert len(pcbsde_cli("list", "--json").json["schemes"]) == 29


def test_solve(pcbsde_cli):
    found = pcbsde_cli("solve", PROBLEMS / "call.toml", "--json").json
    assert found["y0"] == pytest.approx(3.659968453, abs=found["error_estimate"] + 1e-9)
    assert (len(found["z0"]), found["error_estimate"] < 1e-4) == (1, True)
    assert (
        "Y0 = 0.731058"
        in pcbsde_cli("solve", "logistic", "--steps", 16, "--domain=-3,9", "--points", 60).out
    )
    sampled = pcbsde_cli("solve", "logistic", "--engine", "lsmc", "--paths", 500)
    assert "sampling error only" in sampled.out


def test_warnings_go_to_standard_error_beside_the_json(pcbsde_cli):
    result = pcbsde_cli(
        "solve", "cubic-wave", "--scheme", SCHEMES / "bdf-seven.toml", "--steps", 16, "--json"
    )
    assert (result.code, result.json["steps"], "unstable" in result.err) == (0, 16, True)


def test_rate_on_the_papers_table(pcbsde_cli):
    result = pcbsde_cli("rate", TABLES / "paper-table-2.csv", "--order", 4, "--json")
    series = result.json["series"]
    assert [round(each["plain"]["rate"], 3) for each in series] == [0.600, 2.088, 2.275, 2.105]
    assert "pass" not in {each["status"] for each in series}
    assert "Short table" in series[0]["remark"]
    assert result.code == 1
    assert Path("reports/rate-paper-table-2.html").read_text(encoding="utf-8").count("<svg") == 4
    assert (
        pcbsde_cli(
            "rate", TABLES / "paper-table-2.csv", "--order", 4, "--columns", "y four-step"
        ).code
        == 3
    )
    assert pcbsde_cli("rate", TABLES / "paper-table-2.csv").code == 0


def test_paper(pcbsde_cli):
    assert pcbsde_cli("paper", "--quick", "--jobs", 2).code == 0
    html = Path("reports/paper.html").read_text(encoding="utf-8")
    assert html.count("<svg") == 14
    for evidence in ("−19087/60480", "-0.166", "2.105 [-0.025, 4.235]", "overflow", "9. Step 6"):
        assert evidence in html


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (("certify", "adams-44"), 2, "Did you mean"),
        (("certify", "adams-1", "--out", SCHEMES / "hamming.toml"), 2, "cannot write"),
        (("certify", "adams-1", "--problem", PROBLEMS / "allen-cahn-10d.toml"), 2, "10 dimensions"),
        (("inspect", "."), 2, "cannot be read"),
        (("derive", "--alpha", "1/2,x"), 2, "not a coefficient"),
        (("solve", PROBLEMS / "logistic-as-printed.toml"), 2, "-0.166"),
        (("solve", PROBLEMS / "allen-cahn-10d.toml"), 2, "--engine lsmc"),
        (("solve", "logistic", "--paths", 5), 2, "--paths belongs to --engine lsmc"),
        (
            ("solve", "logistic", "--engine", "lsmc", "--points", 9),
            2,
            "--points belongs to --engine grid",
        ),
        (("solve", "logistic", "--domain", "1"), 2, "LOW,HIGH"),
        (("solve", "cubic-wave", "--tol", "1e-18"), 1, "round-off"),
        (("rate", "missing.csv"), 2, "missing.csv: cannot be read"),
        (("rate", TABLES / "paper-table-2.csv", "--order", "nan"), 2, "order must be"),
        (("calibrate", "--count", 0), 2, "--count"),
    ],
)
def test_errors_are_one_line_on_standard_error(arguments, code, words, pcbsde_cli):
    result = pcbsde_cli(*arguments)
    assert (result.code, result.out) == (code, "")
    assert words in result.err


def test_an_ascii_terminal_does_not_crash_it(python):
    result = python("-m", "pcbsde_verify", "inspect", "adams-2", PYTHONIOENCODING="ascii")
    assert (result.code, "Z limit 0.95" in result.out) == (0, True)


@pytest.mark.parametrize(
    ("code", "allowed"),
    [
        ("import pcbsde; pcbsde.solve('logistic', steps=8)", set()),
        (
            "from pcbsde_verify.cli import app; app(['inspect', 'adams-4'], standalone_mode=False)",
            {"pcbsde_verify"},
        ),
    ],
)
def test_heavy_libraries_load_only_when_used(code, allowed, python):
    loaded = python("-c", f"{code}; import sys; print(*sys.modules)").out.split()
    heavy = {
        "pcbsde_verify",
        "statsmodels",
        "pandas",
        "sympy",
        "matplotlib",
        "jinja2",
        "hypothesis",
        "distributed",
    }
    assert "pcbsde" in loaded
    assert heavy.intersection(loaded) == allowed
