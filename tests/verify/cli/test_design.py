"""`tune` and `compare`."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import EULER, FIELD, PROBLEMS, SCHEMES, certified_once

from pcbsde import Scheme
from pcbsde.files import parse_scheme
from pcbsde_verify import certify
from pcbsde_verify.measure.work import WorkPrecisionStudy
from pcbsde_verify.tuning import search, tune
from pcbsde_verify.tuning.family import Family


@pytest.mark.parametrize(
    ("name", "least"), [("adams-5", 0.8), ("adams-6", 0.4), ("adams-bashforth-4", 0.55)]
)
def test_tune_widens_the_z_limit_and_the_result_is_certified(name, least, pcbsde_cli, monkeypatch):
    # The hardest case has the whole search. The others pass their limits early in it.
    if name != "adams-6":
        monkeypatch.setattr(search, "_MOST_GENERATIONS", 100)
    result, given = pcbsde_cli("tune", name), Scheme.load(name)
    tuned = parse_scheme(result.out)
    assert (tuned.formulas, tuned.order, tuned.notes) == (given.formulas, given.order, ())
    assert tuned.z_limit >= least
    assert np.abs(np.roots([1, *(-float(z) for z in tuned.rule.z)])).max() <= 0.9
    assert max(weight.denominator for weight in tuned.rule.z) <= 1000
    assert f"to {tuned.z_limit:.3g}" in result.err and "error constant goes from" in result.err
    assert certify(tuned)


def test_tune_is_seeded_and_keeps_within_the_loss(monkeypatch):
    # A search that is cut short depends all the more on its seed.
    monkeypatch.setattr(search, "_MOST_GENERATIONS", 30)
    given = Scheme.load("adams-bashforth-3")
    first, again = (tune(given, most_loss=0.5, seed=4).after for _ in range(2))
    assert first == again != given
    assert first.rule.error_constant() <= given.rule.error_constant() / 2 == 1 / 8


@pytest.mark.parametrize("q", [0, -0.1])
@pytest.mark.parametrize("name", ["adams-5-wide", "adams-6-wide"])
def test_the_searchs_quick_limit_is_the_true_one(name, q):
    scheme = Scheme.load(name)
    free = np.array([*scheme.rule.z, scheme.rule.f[-1]], dtype=float)[:, None]
    family = Family(scheme, scheme.steps)
    assert family.z_limits(free, q)[0] == pytest.approx(scheme.growth.z_limit(q), rel=0.03)
    assert family.error_constants(free)[0] == pytest.approx(float(scheme.rule.error_constant()))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("tune", FIELD / "z-double-root.toml"), "nothing to tune"),
        (("tune", "adams-2", "--max-loss", "0"), "positive factor"),
        (("compare", SCHEMES), "Choose fewer"),
        (("compare", "adams-2", "--problem", PROBLEMS / "allen-cahn-10d.toml"), "10 dimensions"),
    ],
)
def test_bad_input(arguments, words, pcbsde_cli):
    result = pcbsde_cli(*arguments)
    assert (result.code, result.out, words in result.err) == (2, "", True)


def test_compare_shows_who_diverges_and_who_wins(pcbsde_cli, monkeypatch):
    # Each run is repeated only to time it better, and no time is checked here.
    monkeypatch.setattr(WorkPrecisionStudy, "_timed", cache(WorkPrecisionStudy._timed))
    problems = ("--problem", "steep-wave", "--problem", "stiff-wave")
    found = pcbsde_cli("compare", "adams-6", "adams-6-wide", "bdf-2", *problems, "--json").json
    steep, stiff = (
        [{run["steps"]: run for run in curve["runs"]} for curve in comparison["curves"]]
        for comparison in found["races"]
    )
    assert steep[0][96]["diverges"] and steep[1][96]["z"] < 1e-7
    assert stiff[1][48]["diverges"] and not any(run["diverges"] for run in stiff[2].values())
    (page,) = Path("reports").iterdir()
    html = page.read_text(encoding="utf-8")
    assert (html.count("<svg"), "diverges" in html) == (9, True)
    assert not re.search("<script|<link|<img|src=|https?:", html)


def test_without_a_solution_an_inconsistent_scheme_does_not_seem_to_converge(pcbsde_cli):
    Path("a.toml").write_text('name = "<u>x"\n' + EULER.replace("gamma = [1]", "gamma = [1.1]"))
    Path("b.toml").write_text('name = "<u>x"\n' + EULER)
    found = pcbsde_cli(
        "compare", "a.toml", "b.toml", "--problem", PROBLEMS / "hjb-1d.toml", "--json"
    )
    wrong, right = (curve["runs"][-1]["y"] for curve in found.json["races"][0]["curves"])
    assert wrong > 10 * right
    assert "<u>x" not in next(Path("reports").iterdir()).read_text(encoding="utf-8")


def test_a_weakly_stable_scheme_is_called_so_at_once(tmp_path):
    found = certified_once(SCHEMES / "milne-simpson.toml")
    assert "only weakly stable" in found.reason.split(". ")[1]
    assert found.data["y_limit"] == 0
    found.write(tmp_path)
    assert "Only weakly stable" in (tmp_path / "index.html").read_text(encoding="utf-8")
