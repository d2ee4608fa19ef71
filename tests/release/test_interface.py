"""A program for release 0.1.0, with every name, argument, flag and JSON key of its reference.

Lines may be added here. Changing one breaks a promise to users.
"""

import importlib
import json
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import FORMAT_1, SCHEMES, find

import pcbsde
import pcbsde_verify
from pcbsde_verify import strategies

HOMES = {
    "pcbsde.errors": "InputError SolveError SolverWarning",
    "pcbsde.families": "derive",
    "pcbsde.grids": "Grid",
    "pcbsde.montecarlo": "MonteCarlo",
    "pcbsde.problem": "Problem",
    "pcbsde.scheme": "Formula Scheme",
    "pcbsde.solution": "Solution",
    "pcbsde.solver": "solve",
    "pcbsde_verify.assertions": "assert_order",
    "pcbsde_verify.certificate": "Certificate certify",
}
CHECKS = "order_conditions root_condition empirical_stability convergence error_estimator"
TABLE = "N,A,B,C\n" + "".join(f"{n},{n**-2},{3 * n**-2},{1 / n}\n" for n in (8, 16, 32, 64, 128))
DECAY = pcbsde.Problem(
    horizon=1.0,
    x0=0.0,
    driver=lambda t, x, y, z: -y,
    terminal=np.cos,
    drift=0.0,
    diffusion=1.0,
    solution=lambda t, x: np.exp(1.5 * (t - 1)) * np.cos(x),
    solution_z=lambda t, x: -np.exp(1.5 * (t - 1)) * np.sin(x),
    name="decay",
)
Y0 = np.exp(-1.5)


def has(data, keys):
    return data.keys() >= set(keys.split())


@pytest.fixture
def run(pcbsde_cli):
    def run(line, *paths, code=0):
        result = pcbsde_cli(*line.split(), *paths)
        assert result.code == code, result.err
        return result

    return run


@pytest.mark.parametrize("module", HOMES)
def test_each_name_is_importable_from_its_package_and_its_module(module):
    package, home = map(importlib.import_module, (module.split(".")[0], module))
    for name in HOMES[module].split():
        assert getattr(home, name) is getattr(package, name)


def test_schemes():
    predictor = pcbsde.Formula(alpha=[1], gamma=["3/2", "-1/2"], gamma0=0)
    corrector = pcbsde.Formula([1], ["1/2"], "1/2")
    assert (corrector.order, corrector.error_constant) == (2, Fraction(1, 12))
    scheme = pcbsde.Scheme(
        corrector=corrector, predictor=predictor, z_steps=3, claimed_order=2, name="mine"
    )
    assert (scheme.order, scheme.steps, scheme.z_steps, scheme.zero_stable) == (2, 3, 3, True)
    assert 0 < scheme.z_limit < 2
    assert "[z]\nsteps = 3" in scheme.to_toml()
    assert pcbsde.derive(alpha=[1, 0], gamma0="1/2", name="x").predictor.gamma == predictor.gamma
    assert pcbsde.derive([0, 1], None).corrector.order == 4
    for family, largest in {"adams": 6, "adams-bashforth": 6, "bdf": 6, "han-ji": 4}.items():
        for size in range(1, largest + 1):
            assert pcbsde.Scheme.load(f"{family}-{size}").order == size


def test_solving_on_the_grid():
    found = pcbsde.solve(
        problem=DECAY,
        scheme="adams-3",
        steps=32,
        start="exact",
        engine=pcbsde.Grid(domain=(-7, 7), points=60, check=True),
        keep_levels=True,
    )
    assert isinstance(found, pcbsde.Solution)
    assert abs(found.y0 - Y0) < found.error_estimate == found.time_error + found.space_error
    assert found.z0 == pytest.approx([0], abs=1e-8)
    assert (found.steps, len(found.times), len(found.local_errors)) == (32, 33, 33)
    assert (found.scheme.name, found.settings["points"]) == ("adams-3", 60)
    assert (found.evaluations > 32, found.warnings, found.notes) == (True, (), ())
    assert found.y(x=0.5, level=16) == pytest.approx(DECAY.solution(0.5, 0.5), abs=1e-4)
    assert found.z(0.5, level=0) == pytest.approx(DECAY.solution_z(0, 0.5), abs=1e-4)
    once = pcbsde.solve(DECAY, None, 8, engine=pcbsde.Grid((-7, 7), 60, False))
    assert once.error_estimate is None
    typed = pcbsde.Problem.from_formulas(
        horizon=1, x0=0, drift=0, diffusion=1, driver="-y", terminal="cos(x)"
    )
    assert pcbsde.solve(typed, tol=1e-7, engine="grid").y0 == pytest.approx(Y0, abs=1e-7)
    assert pcbsde.Problem.load("logistic").name == "logistic"


@pytest.mark.filterwarnings("ignore::pcbsde.SolverWarning")
def test_solving_by_monte_carlo():
    calls = []
    with ThreadPoolExecutor(2) as pool:
        engine = pcbsde.MonteCarlo(
            paths=2000,
            batches=3,
            degree=4,
            regression="now",
            seed=1,
            centre_z=False,
            z_response="2-34",
            y_bound=5,
            z_bound=5,
            jobs=1,
            executor=pool,
            progress=lambda done, batches: calls.append((done, batches)),
        )
        found = pcbsde.solve(DECAY, engine=engine)
    assert calls == [(1, 3), (2, 3), (3, 3)]
    assert found.y0_interval[0] < found.y0 == found.batch_y0.mean() < found.y0_interval[1]
    assert found.batch_z0.shape == (3, 1)
    assert pcbsde.solve(DECAY, steps=8, engine="lsmc").y0 == pytest.approx(Y0, abs=0.01)


def test_errors_and_warnings():
    with pytest.raises(pcbsde.InputError):
        pcbsde.solve("no such problem")
    with pytest.raises(pcbsde.SolveError):
        pcbsde.solve(DECAY, SCHEMES / "bdf-seven.toml", tol=1e-6)
    with pytest.warns(pcbsde.SolverWarning):
        pcbsde.solve(DECAY, SCHEMES / "bdf-seven.toml", 16)


def test_certifying(tmp_path):
    found = pcbsde_verify.certify(scheme="adams-1", problems=[DECAY])
    assert isinstance(found, pcbsde_verify.Certificate)
    assert (bool(found), found.verdict, found.order) == (True, "certified", 1)
    assert found.reason == found.data["reason"]
    assert has(found.checks, CHECKS)
    assert found.write(folder=tmp_path) == tmp_path / "adams-1.html"


def test_assert_order():
    fits = pcbsde_verify.assert_order(source=TABLE, order=2, columns=["A", "B"], floor=1e-12)
    fits += pcbsde_verify.assert_order(lambda n: n**-2, 2, steps=[8, 16, 32])
    assert [fit["status"] for fit in fits] == ["pass"] * 3
    assert all(has(fit, "name rate lower upper plain") for fit in fits)
    with pytest.raises(AssertionError):
        pcbsde_verify.assert_order(TABLE, 2)


def test_strategies():
    sizes = {"min_steps": 2, "max_steps": 4, "inner_radius": 0.5}
    assert len(strategies.ROOT_CLASSES) >= 8
    drawn = find(strategies.rooted_schemes(root_class="outside", **sizes), lambda _: True)
    assert isinstance(drawn, strategies.RootedScheme)
    assert (drawn.root_class, drawn.zero_stable) == ("outside", False)
    assert drawn.order == drawn.scheme.order
    assert find(strategies.pairs(**sizes), lambda _: True).order == 2
    for part in ("corrector", "predictor", "Z rule"):
        assert find(strategies.capped_pairs(part=part, max_steps=3), lambda _: True).zero_stable


def test_the_certify_command(run):
    (found,) = run("certify adams-2 --problem cubic-wave --out here --json").json
    assert found == json.loads(Path("here/adams-2.json").read_text())
    assert Path("here/adams-2.html").exists() and Path("here/index.html").exists()
    assert has(found, "name verdict reason order z_limit notes provenance")
    assert found["format"] == 1
    assert all(has(found["checks"][name], "summary status") for name in CHECKS.split())
    assert found["checks"]["empirical_stability"]["stable"] is True
    for fit in found["checks"]["convergence"]["fits"]:
        assert has(fit, "problem quantity expected rate lower upper")
    assert (
        run("certify --json", SCHEMES / "double-root-at-one.toml", code=1).json[0]["z_limit"]
        is None
    )
    assert Path("reports/double-root-at-one.html").exists()
    run("certify nothing.toml", code=2)


def test_a_new_certificate_has_every_key_of_a_stored_one(run):
    def paths(data, path=()):
        if isinstance(data, list):
            return {found for entry in data for found in paths(entry, path)}
        entries = data.items() if isinstance(data, dict) else ()
        return {path, *(found for key, entry in entries for found in paths(entry, (*path, key)))}

    stored = json.loads((FORMAT_1 / "certificate.json").read_text())
    assert paths(stored) <= paths(run("certify adams-2 --json").json)


def test_the_algebra_commands(run):
    found = run("inspect adams-2 --json").json
    assert has(found, "order zero_stable z_limit")
    assert all(has(found[role], "order error_constant") for role in ("predictor", "corrector"))
    assert run("inspect bdf-2 --json").json["predictor"] is None
    assert 'name = "mine"' in run("derive --alpha 1/2,1/2 --gamma0 1/3 --name mine").out
    assert "adams-4" in run("list").out
    assert has(run("list --json").json, "schemes problems")


@pytest.mark.parametrize(
    "flags",
    [
        "--scheme bdf-2 --steps 16 --start exact --domain=-3,9 --points 60",
        "--tol 1e-5 --start computed --engine grid",
        "--engine lsmc --paths 900 --batches 3 --degree 2 --regression now --seed 1 --y-bound 9"
        " --z-bound 9 --no-centre-z --z-response 2-34 --jobs 2",
    ],
)
def test_the_solve_command(flags, run):
    found = run(f"solve logistic --json {flags}").json
    assert has(found, "y0 z0 steps error_estimate warnings" + " y0_interval" * ("lsmc" in flags))
    assert found["y0"] == pytest.approx(0.731, abs=0.02)


def test_the_rate_command(run):
    Path("errors.csv").write_text(TABLE)
    found = run("rate errors.csv --order 2 --columns A,B --floor 1e-12 --out here --json").json
    assert len(found["series"]) == 2
    for series in found["series"]:
        assert has(series, "name rate lower upper status")
        assert has(series["plain"], "rate lower upper")
    assert Path("here/rate-errors.html").exists()
    run("rate errors.csv --order 2", code=1)
    Path("short.csv").write_text("N,error\n8,0.1\n16,0.025")
    run("rate short.csv --order 2", code=3)


def test_calibrate(run):
    assert run("calibrate --count 1 --seed 0 --jobs 1 --json").json["passed"]


@pytest.mark.parametrize(
    "line",
    [
        "paper --out here --jobs 2 --quick",
        "solve logistic --engine lsmc --scheduler tcp://127.0.0.1:1",
    ],
)
def test_the_flags_of_runs_that_are_made_elsewhere(line, run):
    """An unknown flag is refused before --help is looked at."""
    assert "Usage" in run(f"{line} --help").out
    run(f"{line} --no-such-flag --help", code=2)


@pytest.mark.parametrize("name", ["Schritte", "Pasos", "Subdivisions"])
def test_a_table_with_the_finest_row_first_and_any_name_for_its_steps(name):
    rows = "".join(f"{n},{n**-2:.2e}\n" for n in (320, 160, 80, 40, 20))
    assert pcbsde_verify.assert_order(f"{name},Fehler\n{rows}", 2)[0]["status"] == "pass"
