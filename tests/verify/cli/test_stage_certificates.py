"""Certificates and commands for schemes with stages."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import STAGES, certified_once, expected

from pcbsde import Scheme, derive
from pcbsde_verify.checks.estimator import check_error_estimator
from pcbsde_verify.checks.order import check_order_conditions
from pcbsde_verify.construct_stages import as_stages
from pcbsde_verify.report.pages import certificate_page

CASES = expected(STAGES)


def load(name):
    return Scheme.load(STAGES / f"{name}.toml")


def text_of(page):
    return " ".join(re.sub(r"<svg.*?</svg>|<[^>]*>", " ", page, flags=re.DOTALL).split())


@pytest.mark.parametrize("name", CASES)
def test_verdict(name):
    certificate = certified_once(load(name))
    assert certificate.verdict == CASES[name]["verdict"], certificate.reason
    # The runs reach the same verdict as the exact order does.
    statuses = [certificate.checks[key]["status"] for key in ("order_conditions", "convergence")]
    assert statuses == ["pass" if certificate else "fail"] * 2


@pytest.mark.parametrize(
    ("name", "sentences"),
    [
        (
            "midpoint-increment",
            [
                "Z falls short: its local error begins at h^1",
                '(weight = "gradient"), the order is 2',
            ],
        ),
        ("midpoint-increment", ['constant b and σ (forward = "constant"), the order is 2']),
        ("classic-4", ["free of z, Y has order 4 and Z has order 1", "no higher with constant b"]),
        ("kutta-3-as-for-odes", ["but Z falls short"]),
        ("euler-predictor-once", ["begins at h^3", 'mode = "PECECE" restores the claim']),
    ],
)
def test_a_rejection_says_what_falls_short_and_what_restores_it(name, sentences):
    summary = check_order_conditions(load(name)).summary
    assert [sentence for sentence in sentences if sentence not in summary] == []


def test_an_order_beyond_the_series_is_not_decided():
    twelve = replace(as_stages(derive([1] + [0] * 11, 0)), claimed_order=12)
    check = check_order_conditions(twelve)
    assert (check.status, "up to 10" in check.summary) == ("inconclusive", True)


def test_the_error_estimate_is_checked_for_pairs_in_any_form():
    for name in ("adams-2-pec", "adams-2-pec-as-stages", "adams-4-pecec"):
        assert certified_once(load(name)).checks["error_estimator"]["status"] == "pass"
    assert check_error_estimator(replace(load("adams-2-pec"), weight="gradient")).status == "pass"
    assert "not such a pair" in check_error_estimator(load("heun-2")).summary
    assert "orders are unequal" in check_error_estimator(load("euler-predictor-twice")).summary


def test_the_page_shows_the_tableau_and_names_the_weight(shared_plots):
    page = text_of(certificate_page(certified_once(load("heun-3")).data))
    assert "The weight H is the gradient." in page
    assert "Stage Lag level 1 k2 k3 k2 2/3 1/3 k3 1/3 2/3 (new level) 0 1/4 3/4" in page
    page = text_of(certificate_page(certified_once(load("adams-2-pec")).data))
    for sentence in ("in mode PEC", "H is the increment", "read the f of stage P"):
        assert sentence in page


def test_inspect_lists_the_stages(pcbsde_cli):
    out = pcbsde_cli("inspect", STAGES / "implicit-midpoint.toml").out
    assert re.search(r"stage +half, lag 1/2\n.*gamma0 +1/2\n.*weight +gradient", out, re.DOTALL)
    facts = pcbsde_cli("inspect", "runge-kutta-2", "--json").json
    assert (facts["corrector"], facts["weight"], facts["order"]) == (None, "gradient", 2)
    assert [stage["gamma"] for stage in facts["stages"]] == [{"1": "1/2"}, {"k2": "1"}]


def test_set_is_recorded_and_reproduced(pcbsde_cli, quick_checks):
    shutil.copy(STAGES / "theta-family.toml", "family.toml")
    result = pcbsde_cli("certify", "family.toml", "adams-1", "--set", "theta = 3/4", "--json")
    changed, built_in = result.json
    assert (result.code, changed["order"], changed["parameters"]) == (1, 1, {"theta": "3/4"})
    assert changed["provenance"]["command"] == "pcbsde certify family.toml --set theta=3/4"
    assert built_in["provenance"]["command"] == "pcbsde certify adams-1"
    index = Path("reports/index.html").read_text()
    assert "theta = 3/4" in index
    assert "out of date" not in index
    assert "parameters: theta = 3/4" in text_of(Path("reports/family.html").read_text())
    assert pcbsde_cli("inspect", "family.toml", "--set", "theta=1", "--json").json["order"] == 1


def test_set_reaches_the_problem_or_the_scheme(pcbsde_cli):
    text = 'horizon = 1\nx0 = 0\ndiffusion = 1\ndriver = "-r*y"\nterminal = 1\n[parameters]\nr = 1'
    Path("decay.toml").write_text(text)
    command = "solve", "decay.toml", "--scheme", STAGES / "theta-family.toml", "--steps=2", "--json"
    # Two implicit Euler steps divide by 1 + r/2 twice.
    found = pcbsde_cli(*command, "--set", "r=4", "--set", "theta=1").json
    assert found["y0"] == pytest.approx(1 / 9)
    Path("decay.toml").write_text(f"{text}\ntheta = 2")
    assert "ambiguous" in pcbsde_cli(*command, "--set", "theta=1").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["certify", STAGES / "theta-family.toml", "--set", "teta=1"],
            "no parameter 'teta'.*theta",
        ),
        (["inspect", "adams-2", "--set", "theta=1"], "Only a file with a .parameters. table"),
        (["solve", "logistic", "--set", "theta=1"], "no parameter 'theta'"),
        (["inspect", "adams-2", "--set", "theta"], "takes NAME=VALUE"),
        (["inspect", "adams-2", "--set", "a=1", "--set", "a=2"], "two values"),
        (
            ["inspect", STAGES / "theta-family.toml", "--set", "theta=0"],
            "divides by 0 with theta = 0",
        ),
        (["tune", "runge-kutta-2"], "cannot tune runge-kutta-2, which has stages"),
        (["tune", STAGES / "adams-2-pec.toml"], "cannot tune .* mode PEC"),
    ],
)
def test_refusals(pcbsde_cli, words, message):
    result = pcbsde_cli(*words)
    assert result.code == 2
    assert re.search(message, result.err)
