"""A certificate states its problems, and `recheck` confirms it from that alone."""

import json
import shutil
from copy import deepcopy
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from helpers import FORMAT_1, ROOT, STAGES, certified_once, problem

import pcbsde
from pcbsde import Problem
from pcbsde.examples import BUILT_IN_PROBLEMS
from pcbsde.problem import Equation
from pcbsde_verify import certify
from pcbsde_verify.certificate import checksum
from pcbsde_verify.recheck import schemes
from pcbsde_verify.report.pages import certificate_page
from pcbsde_verify.statement import state_problem

OWN = {"name": "<own>", "driver": "-r*y", "solution": "exp((r + 1/2)*(t - 1))*cos(x)"}


@cache
def with_own_problem():
    return certify("adams-1", [problem(**OWN, parameters={"r": 0.25})]).data


@pytest.fixture
def recheck(pcbsde_cli, monkeypatch):
    """Rechecks data in an empty folder. The same scheme and problems are run only once."""

    def run_once(scheme, problems):
        key = scheme.to_toml(), scheme.notes, repr([each._keys for each in problems])
        return RUNS.get(key) or RUNS.setdefault(key, certify(scheme, problems))

    def run(data, *arguments):
        Path("stored.json").write_text(json.dumps(data))
        return pcbsde_cli("recheck", "stored.json", *arguments)

    monkeypatch.setattr(schemes, "certify", run_once)
    return run


RUNS = {}


def edited(data, path, value):
    data = entry = deepcopy(data)
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in keys:
        entry = entry[key]
    entry[last] = value(entry[last]) if callable(value) else value
    return data


@pytest.mark.parametrize("name", BUILT_IN_PROBLEMS)
def test_the_formulas_of_a_built_in_problem_are_its_functions(name):
    built_in = Equation(BUILT_IN_PROBLEMS[name])
    stated = Equation(Problem.from_formulas(**state_problem(built_in.problem).formulas))
    x, z = np.random.default_rng(0).normal(size=(2, 20, built_in.dimension))

    def values(each):
        parts = *each.coefficients(0.3, x), each.driver(0.3, x, z[:, 0] / 2, z), each.terminal(x)
        return np.concatenate(
            [[each.horizon], each.x0, *map(np.ravel, (*parts, *each.exact(0.3, x)))]
        )

    assert values(stated) == pytest.approx(values(built_in), abs=1e-12)


def test_a_changed_problem_is_not_stated_by_the_old_formulas():
    assert state_problem(replace(Problem.load("logistic"), horizon=2)).formulas is None


def test_the_page_states_the_problems_and_the_assumptions():
    page = certificate_page(with_own_problem())
    for text in "&lt;own&gt;, added", "-r*y", "r = 0.25", "sin(x + c*t)", "mode PECE", "are exact":
        assert text in page


def test_a_moved_certificate_is_confirmed(recheck):
    result = recheck(with_own_problem())
    assert (result.code, "not checked" in result.out) == (0, False)
    assert result.out.startswith("adams-1: confirmed. Its verdict is: certified.")
    assert recheck([with_own_problem()] * 2, "--json").json["confirmed"]
    assert [path.name for path in Path().iterdir()] == ["stored.json"]


def test_a_rejected_family_is_confirmed_as_rejected(recheck, pcbsde_cli):
    command = "certify", STAGES / "theta-family.toml", "--set", "theta=3/4", "--json"
    (data,) = pcbsde_cli(*command).json
    result = recheck(data)
    assert (result.code, result.out.splitlines()[0].endswith("verdict is: rejected.")) == (0, True)
    assert "not checked" not in result.out
    data = edited(data, "parameters.theta", "1/2")
    assert "parameters differs" in recheck(data | {"checksum": checksum(data)}).out


@pytest.mark.parametrize(
    ("path", "value", "subject"),
    [
        ("verdict", "rejected", "verdict"),
        ("order", 2, "order"),
        ("name", "another", "scheme"),
        ("z_limit", 5.0, "scheme"),
        ("corrector.gamma0", "1/2", "scheme"),
        ("reason", lambda text: text.replace("order 1", "order 2"), "details"),
        ("checks.root_condition.status", "fail", "verdict"),
        ("checks.convergence.fits.0.rate", lambda rate: rate + 0.001, "rates"),
        ("checks.convergence.fits.9.points.3.error", lambda error: error / 2, "rates"),
        ("checks.convergence.fits", lambda fits: fits[:-2], "rates"),
        ("checks.empirical_stability.amplification.2.start", 7.0, "details"),
        ("checks.error_estimator.cases.0.limit", 0.5, "details"),
        ("problems.0.formulas.driver", "y", "details"),
        ("assumptions", [], "details"),
    ],
)
def test_an_edit_shows_even_with_a_new_checksum(path, value, subject, recheck):
    data = edited(with_own_problem(), path, value)
    for stored, first in (data, "checksum"), (data | {"checksum": checksum(data)}, subject):
        result = recheck(stored, "--json")
        findings = result.json["certificates"][0]["findings"]
        assert result.code == 1
        assert next(each["subject"] for each in findings if each["status"] == "differs") == first


def test_a_removed_checksum_shows(recheck):
    data = {key: value for key, value in with_own_problem().items() if key != "checksum"}
    assert "checksum has been removed" in recheck(data).out


@pytest.mark.parametrize(
    "path",
    [
        FORMAT_1 / "certificate.json",
        FORMAT_1 / "certificate-rejected.json",
        FORMAT_1.parent / "a5ae4bd" / "reports" / "general-Z-rule.json",
    ],
    ids=lambda path: path.stem,
)
def test_a_certificate_of_an_earlier_release(path, recheck):
    data = json.loads(path.read_text("utf-8"))
    result = recheck(data)
    assert result.code == 0, result.out
    assert "confirmed as far as it could be checked" in result.out
    assert "checksum   not checked" in result.out
    assert recheck(edited(data, "order", 7)).code == 1
    assert recheck(edited(data, "checks.convergence.fits.0.rate", 7)).code == 1


def test_a_problem_without_formulas_is_named_and_can_be_given(recheck):
    made = problem(**OWN | {"name": "own"}, parameters={"r": 0.25})
    data = certify("adams-1", [replace(made, horizon=1.0)]).data
    result = recheck(data)
    assert (result.code, "problem own not checked" in result.out) == (0, True)
    forged = edited(data, "reason", "It has order 7.")
    assert recheck(forged | {"checksum": checksum(forged)}).code == 1
    text = (
        "horizon = 1\nx0 = 0\ndiffusion = 1\ndriver = '-y/4'\nsolution = 'exp(0.75*(t-1))*cos(x)'"
    )
    Path("own.toml").write_text(text)
    result = recheck(data, "--problem", "own.toml")
    assert (result.code, "All 10 fits" in result.out) == (0, True)


def test_a_solver_must_be_given_again_and_nothing_stored_is_run(pcbsde_cli):
    shutil.copytree(ROOT / "examples" / "solvers", "solvers")
    pcbsde_cli("certify-solver", "--order", 2, "--steps", "8,16,32,64", "solvers/adapter.py:solve")
    stored = "reports/adapter-solve.json"
    assert pcbsde_cli("recheck", stored, "solvers/adapter.py:solve").code == 0
    Path("solvers/adapter.py").write_text("open('ran', 'w')\nsolve = lambda problem, steps: 0.5")
    refused = pcbsde_cli("recheck", stored)
    assert (refused.code, Path("ran").exists()) == (2, False)
    assert "Give the solver after the file" in refused.err
    other = pcbsde_cli("recheck", stored, "solvers/adapter.py:solve")
    assert (other.code, "may be another solver" in other.out) == (1, True)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("format", 2, "Use a newer release"),
        ("provenance", {}, "it lacks 'scheme_file'"),
        ("provenance.scheme_file", "/etc/passwd", "its scheme: "),
        ("checks", [], "wrong form"),
        ("problems.4.formulas.driver", "__import__('os').system('x')", "its problem '<own>'"),
    ],
)
def test_what_is_no_certificate_is_refused(path, value, words, recheck):
    result = recheck(edited(with_own_problem(), path, value))
    assert (result.code, words in result.err) == (2, True), result.err


def test_the_version_is_one_number(pcbsde_cli):
    assert pcbsde_cli("--version").out == f"pcbsde {pcbsde.__version__}\n"
    made_by = certified_once("adams-2").data["provenance"]["versions"]["pcbsde"]
    assert version("pcbsde") == pcbsde.__version__ == made_by
