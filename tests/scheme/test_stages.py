"""Schemes with stages: the stored cases, the Python interface, and both engines."""

import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import STAGES, expected, problem

from pcbsde import Formula, Grid, InputError, MonteCarlo, Scheme, Stage, derive, solve
from pcbsde.files import parse_scheme
from pcbsde.scheme import local_error
from pcbsde_verify.construct_stages import as_stages
from pcbsde_verify.description import coefficient_hash

CASES = expected(STAGES)
ADAMS_2 = Scheme.load("adams-2")


def load(name):
    return Scheme.load(STAGES / f"{name}.toml")


@pytest.mark.parametrize("name", CASES)
def test_stored_case(name):
    scheme, row = load(name), CASES[name]
    assert scheme.order == int(row["order"])
    assert scheme.order_for("constant") == int(row["order_constant_coefficients"])
    assert scheme.y_limit == (
        pytest.approx(float(row["y_limit"]), 1e-3) if row["y_limit"] else None
    )
    assert scheme.z_limit == pytest.approx(float(row["z_limit"]), 1e-3)
    grid = Grid(domain=(-7, 8), points=81, check=False)
    found = solve(STAGES / "problem" / "wave.toml", scheme, 12, start="exact", engine=grid)
    assert [found.y0, *found.z0] == pytest.approx([float(row["y0"]), float(row["z0"])], abs=1e-8)
    for copy in (parse_scheme(scheme.to_toml()), pickle.loads(pickle.dumps(scheme))):
        assert (copy, copy.tableau) == (scheme, scheme.tableau)


@pytest.mark.parametrize(
    ("mode", "y_limit", "evaluations"),
    [("PEC", 0.158, 1), ("PECE", 1.285, 2), ("p(ec)^2", 0.878, 2), ("P(EC)²E", 1.054, 3)],
)
def test_the_mode_changes_the_y_limit_and_the_cost(mode, y_limit, evaluations):
    scheme = replace(Scheme.load("adams-4"), mode=mode)
    assert (round(scheme.y_limit, 3), scheme.tableau.evaluations) == (y_limit, evaluations)
    grid = Grid(domain=(-5, 7), points=31, check=False)
    few, more = (solve("cubic-wave", scheme, n, engine=grid).evaluations for n in (20, 30))
    assert more - few == 10 * evaluations


def test_the_hash_ignores_notation_but_nothing_else():
    half = Stage(name="ü ber", lag="1/2", alpha=[1], gamma=[0.5], z_alpha=[1], z_gamma={"1": "½"})
    last = Stage(name="new", alpha=[1], gamma={"ü ber": 1}, z_alpha=[1], z_gamma={"ü ber": 1})
    listed = Scheme(stages=[half, last], weight="gradient", keep_f="new")
    assert parse_scheme(listed.to_toml()) == listed
    assert coefficient_hash(listed) == coefficient_hash(load("midpoint"))
    others = [load("midpoint-increment"), load("heun-2"), load("adams-2-pec"), ADAMS_2]
    others += [load("adams-2-pec-as-stages"), replace(load("adams-2-pec-as-stages"), keep_f=None)]
    assert len({coefficient_hash(each) for each in (listed, *others)}) == 1 + len(others)


def test_stages_may_be_listed_out_of_the_order_of_time():
    def stage(name, lag, gamma):
        return Stage(name=name, lag=lag, alpha=[1], gamma=gamma, z_alpha=[1], z_gamma=gamma)

    late, early = stage("a", "1/4", ["3/4"]), stage("b", "3/4", ["1/4"])
    last = stage("", 0, {"a": "1/2", "b": "1/2"})
    one, other = (Scheme(stages=[*pair, last]) for pair in ((late, early), (early, late)))
    assert coefficient_hash(one) == coefficient_hash(other)
    assert solve("logistic", one, 8).y0 == solve("logistic", other, 8).y0


def test_only_typed_decimals_get_a_tolerance():
    node = 2**-0.5
    rounded = Scheme.runge_kutta([[node]], [1 - node, node], weight="gradient")
    assert (rounded.order, local_error(rounded.tableau, "any").is_exact) == (2, False)
    exact = [Fraction(repr(weight)) for weight in (1 - node, node)]
    assert Scheme.runge_kutta([[exact[1]]], exact, weight="gradient").order < 2
    wrong = Scheme.runge_kutta([[node]], [1 - node - 1e-8, node + 1e-8], weight="gradient")
    assert wrong.order == 1


def test_the_highest_order_that_series_decide():
    assert as_stages(Scheme(corrector=Formula([1], gamma0=1))).order == 1
    assert [as_stages(derive([1] + [0] * (p - 1), 0)).order for p in (5, 9, 10, 12)] == [
        5,
        9,
        10,
        10,
    ]


@pytest.mark.parametrize("name", ["runge-kutta-3", "implicit-midpoint"])
def test_the_gradient_weight_keeps_its_order_across_a_jump_of_sigma(name):
    scheme = load(name) if name in CASES else Scheme.load(name)
    # The drift of the mode sin x is f_z·σ, and its decay is σ²/2.
    jumping = problem(diffusion="where(t <= 0.5, 1, 0.4)", driver="z", terminal="sin(x)")
    truth = np.exp(-0.25 * (1 + 0.16)) * np.sin(0.5 * (1 + 0.4))
    coarse, fine = (solve(jumping, scheme, n) for n in (24, 48))
    assert np.log2(abs((coarse.y0 - truth) / (fine.y0 - truth))) == pytest.approx(
        scheme.order, abs=0.2
    )
    assert abs(fine.y0 - truth) < 2 * fine.error_estimate


def test_a_method_with_stages_meets_a_tolerance_on_a_kink():
    call = problem(driver="-y/20 + z/5", terminal="max(x, 0)")
    reference, found = (solve(call, scheme, tol=1e-7) for scheme in ("adams-4", "runge-kutta-4"))
    assert found.y0 == pytest.approx(reference.y0, abs=2e-7)


@pytest.mark.parametrize("regression", ["now", "later"])
def test_monte_carlo_runs_a_mode_and_its_stages_alike(regression):
    engine = MonteCarlo(paths=500, batches=2, regression=regression, check=False)
    names = "adams-2-pec", "adams-2-pec-as-stages"
    mode, stages, pece = (
        solve("coupled-wave", scheme, 6, start="exact", engine=engine).y0
        for scheme in (*map(load, names), ADAMS_2)
    )
    assert mode == stages != pece


@pytest.mark.parametrize(
    ("scheme", "cause"),
    [
        (load("midpoint-increment"), "stages between the time levels.*Use the grid engine"),
        (replace(ADAMS_2, weight="gradient"), "gradient weight.*Use basis 'auto'"),
    ],
)
def test_monte_carlo_says_what_it_cannot_run(scheme, cause):
    with pytest.raises(InputError, match=f"cannot run .*{cause}"):
        solve("logistic", scheme, engine=MonteCarlo(basis="polynomial"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Give them, or stages"),
        ({"stages": [1]}, "list of pcbsde.Stage"),
        ({"stages": [Stage(alpha=[1])], "corrector": ADAMS_2.corrector}, "exclude formulas"),
        ({"stages": [Stage(alpha=[1])], "mode": "PEC"}, "exclude formulas"),
        ({"corrector": ADAMS_2.corrector, "mode": "PEC"}, "mode needs a predictor"),
        ({"corrector": ADAMS_2.corrector, "weight": "psi"}, "weight must be"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(InputError, match=message):
        Scheme(**keys)
