"""A program that uses what commit a5ae4bd added, and files that this commit stored.

Lines may be added here. Changing one, or a file in cases/a5ae4bd, breaks a promise to users.
"""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import ROOT, find

import pcbsde
import pcbsde_verify
from pcbsde.files import parse_scheme
from pcbsde_verify import strategies
from pcbsde_verify.description import coefficient_hash

STORED = ROOT / "tests" / "cases" / "a5ae4bd"
CERTIFICATE = json.loads((STORED / "reports" / "general-Z-rule.json").read_text(encoding="utf-8"))
DECAY = pcbsde.Problem(horizon=1, x0=0, driver=lambda t, x, y, z: -y, terminal=np.cos)


def has(data, keys):
    return data.keys() >= set(keys.split())


def paths(data, path=()):
    if isinstance(data, list):
        return {found for entry in data for found in paths(entry, path)}
    entries = data.items() if isinstance(data, dict) else ()
    return {path, *(found for key, entry in entries for found in paths(entry, (*path, key)))}


@pytest.fixture
def run(pcbsde_cli):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)

    def run(line, code=0):
        result = pcbsde_cli(*line.split())
        assert result.code == code, result.err
        return result

    return run


def test_a_stored_scheme_keeps_its_meaning_and_its_hash():
    scheme = pcbsde.Scheme.load(STORED / "scheme.toml")
    assert scheme == pcbsde.Scheme(
        corrector=pcbsde.Formula([1], ["1/2"], "1/2"),
        predictor=pcbsde.Formula([1], ["3/2", "-1/2"]),
        z_steps=0,
        z_rule=pcbsde.ZRule(y=["1/2"], f=[0, "1/2"], z=["1/2"]),
        forward="constant",
        claimed_order=2,
        name="general Z rule",
    )
    origin = CERTIFICATE["provenance"]
    assert coefficient_hash(scheme) == origin["coefficients_sha256"]
    assert coefficient_hash(parse_scheme(origin["scheme_file"])) == origin["coefficients_sha256"]
    assert scheme.y_limit == pytest.approx(CERTIFICATE["y_limit"])
    assert scheme.z_limit == pytest.approx(CERTIFICATE["z_limit"])


def test_a_stored_problem():
    assert pcbsde.solve(STORED / "problem.toml").y0 == pytest.approx(2.35, abs=1e-6)


def test_a_stored_certificate_is_drawn_again(tmp_path):
    page = pcbsde_verify.Certificate(CERTIFICATE).write(tmp_path)
    assert "Certified." in page.read_text(encoding="utf-8")
    assert json.loads(page.with_suffix(".json").read_text(encoding="utf-8")) == CERTIFICATE


def test_a_stored_report_folder_still_counts(run):
    run("certify adams-bashforth-1")
    index = Path("reports/index.html").read_text(encoding="utf-8")
    assert "2 certified" in index
    assert "general-Z-rule.html" in index


def test_certifying_again_gives_the_verdict_and_every_key(run):
    (found,) = run("certify scheme.toml --problem cubic-wave --junit j.xml --jobs 1 --json").json
    assert (found["verdict"], found["order"]) == ("certified", 2)
    assert paths(CERTIFICATE) <= paths(found)
    assert ElementTree.parse("j.xml").findall(".//testcase")
    assert sorted(each.name for each in Path("reports").glob("*.json")) == ["general-Z-rule.json"]


def test_certifying_a_folder(run):
    Path("schemes").mkdir()
    Path("schemes/euler.toml").write_text("[corrector]\nalpha = [1]\ngamma = [1]\n")
    assert "euler" in run("certify schemes --markdown --out elsewhere").out


def test_schemes():
    orders = {"adams-5-wide": 5, "adams-6-wide": 6, "crank-nicolson": 2}
    assert {name: pcbsde.Scheme.load(name).order for name in orders} == orders
    assert pcbsde.Scheme.load("bdf-2").y_limit is None
    drawn = strategies.ruled_schemes("outside", forward="constant", max_steps=3, inner_radius=0.5)
    assert not find(drawn, lambda _: True).zero_stable


def test_solving():
    engine = pcbsde.Grid((-7, 7), 60, True, np.inf, lambda seconds, budget: None)
    assert pcbsde.solve(DECAY, steps=16, engine=engine).y0 == pytest.approx(np.exp(-1.5), abs=1e-5)
    for check in (True, False):
        found = pcbsde.solve(DECAY, engine=pcbsde.MonteCarlo(paths=500, batches=3, check=check))
        assert (found.bias_estimate is not None) == check


def test_assert_order():
    table = "cells,error\n" + "".join(f"{n * n},{n**-2}\n" for n in (8, 16, 32, 64, 128))
    (fit,) = pcbsde_verify.assert_order(table, 2, dimension=2)
    assert has(fit, "name rate lower upper status plain finest decided_by")


def test_the_commands(run):
    assert has(run("inspect scheme.toml --json").json, "order_constant_coefficients y_limit")
    assert has(run("solve logistic --tol 1e-4 --budget inf --json").json, "y0 z0 error_estimate")
    assert has(run("solve logistic --engine lsmc --paths 500 --json").json, "bias_estimate")
    Path("errors.txt").write_text("".join(f"{n**-2}\n" for n in (8, 16, 32, 64)))
    found = run("rate errors.txt --order 2 --steps 8,16,32,64 --dimension 1 --json").json
    assert has(found, "series notes")
    assert has(found["series"][0], "finest decided_by")


@pytest.mark.parametrize(
    "line",
    ["tune adams-3 --max-loss 2 --seed 1", "compare adams-2 bdf-2 --problem logistic --out here"],
)
def test_the_flags_of_runs_that_are_made_elsewhere(line, run):
    """An unknown flag is refused before --help is looked at."""
    assert "Usage" in run(f"{line} --help").out
    run(f"{line} --no-such-flag --help", code=2)
