"""The verdicts of `certify_solver`, mostly on solvers whose errors are given by a formula."""

import json
import re
import zlib

import numpy as np
import pytest
import small_solvers as small

from pcbsde import InputError
from pcbsde_verify import SolverProblem, certify_solver
from pcbsde_verify.solvers.problems import FEATURES, PHASES, TERMS
from pcbsde_verify.solvers.reference import reference

tree = small.remembered(small.tree)


def with_error(error, terms=("f_y",), deviation=0.0):
    """A solver for the base problem and `terms`. Its Y0 has the error `error(N, has_a_term)`."""

    def solve(problem, steps, seed=None):
        added = tuple(name for name in TERMS if problem.coefficients[name])
        if not set(added) <= set(terms):
            raise NotImplementedError
        row = PHASES.index(problem.coefficients["phase"])
        noise = deviation * np.random.default_rng(seed).standard_normal()
        return (
            reference(added, None)["Y"][row, 0]
            + (1, -0.6, 0.8)[row] * error(steps, bool(added))
            + noise
        )

    return solve


def scatter(steps):
    return np.random.default_rng(zlib.crc32(bytes(steps))).standard_normal()


def advised_floor(certificate):
    return float(re.search(r"--floor (\S+)\.", certificate.reason)[1])


def test_the_first_sentence_says_what_is_not_covered():
    certificate = certify_solver(lambda problem, steps: tree(problem, steps)[0], 1)
    first = certificate.reason.split(". ")[0]
    assert certificate
    assert "does not cover Z0" in first and "drift_x, drift_t, diffusion_x and diffusion_t" in first
    assert tuple(certificate.data["features"]) == FEATURES
    assert certificate.features["drift_x"]["status"] == "not_applicable"
    assert certificate.features["all"]["equations"]["σ"] == "0.7"
    assert json.loads(json.dumps(certificate.data, allow_nan=False)) == certificate.data


def test_the_runs_do_not_depend_on_the_claim():
    def runs(order):
        made = []
        certify_solver(lambda *run: made.append(repr(run)) or tree(*run), order)
        return made

    assert runs(None) == runs(1) == runs(4)


def test_without_a_claim_the_order_is_reported():
    certificate = certify_solver(with_error(lambda n, _: 0.3 / n**1.5))
    assert certificate and "observed order is 1.50" in certificate.reason


def test_a_solver_that_declines_everything_or_is_exact_shows_no_order():
    def declines(problem, steps):
        raise NotImplementedError

    assert [certify_solver(declines, p).verdict for p in (None, 1)] == ["inconclusive"] * 2
    exact = with_error(lambda *_: 0)
    assert certify_solver(exact)
    assert certify_solver(exact, 1).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("error", "order", "verdict", "finding"),
    [
        (lambda n, term: term / n**2, 2, "certified", "On base the errors in time are too small"),
        (lambda n, _: n**-6.0, 6, "certified", "order 6"),
        (lambda n, _: n**-5.0, 6, "rejected", "The order is 5, and not 6"),
        (lambda n, _: 0.1 / n**0.5 - 0.2 / n, 0.5, "certified", "order 0.5"),
        (lambda n, _: 0.3 / n**1.5 + 0.02 / n, 1, "certified", "order 1"),
        (lambda n, _: 0.1 / n * (1 - 70 / n), 1, "certified", "order 1"),
        (lambda n, _: 0.001 / n * (1 - 600 / n), 2, "rejected", "The order is 1"),
        (lambda n, _: 0.1 / n * (1 + 0.05 * scatter(n)), 1, "certified", "order 1"),
        (lambda n, _: 0.1 / n * (1 + 0.05 * scatter(n)), 2, "rejected", "and not 2"),
        (lambda n, _: 0.003 * scatter(n), None, "inconclusive", "--random"),
        (lambda n, _: 0.5 / n + 3e-4, None, "rejected", "wrong limit"),
        (lambda n, _: 0.5 / n + 2e-6, 1, "certified", "order 1"),
        (lambda n, term: term / n**4 + 3e-10, 4, "certified", "order 4"),
        (lambda n, term: 1 / n ** (1 if term else 2), 2, "rejected", "falls from 2 to 1"),
        (lambda n, _: 1e-12 * (-1.5) ** n, 1, "rejected", "diverges"),
        (lambda n, _: 1e-4 * n, None, "rejected", "diverges"),
        (lambda n, _: np.nan if n > 40 else 1 / n, 1, "rejected", "At N = 48 it returns Y0 = nan"),
    ],
)
def test_the_verdict_on_a_form_of_error(error, order, verdict, finding):
    certificate = certify_solver(with_error(error), order)
    assert certificate.verdict == verdict, certificate
    assert finding in certificate.reason


@pytest.mark.parametrize(
    ("plateau", "verdict"),
    [
        (lambda n: 1e-7, "inconclusive"),
        (lambda n: 2e-9 * n, "inconclusive"),
        (lambda n: 3e-5, "rejected"),
    ],
)
def test_a_plateau_needs_a_floor_and_the_advised_one_works(plateau, verdict):
    solver = with_error(lambda n, term: term / n**2 + plateau(n))
    certificate = certify_solver(solver, 2)
    assert certificate.verdict == verdict
    assert certify_solver(solver, 2, floor=advised_floor(certificate))
    assert certify_solver(solver, 3, floor=advised_floor(certificate)).verdict == "rejected"


@pytest.mark.parametrize("rounded", [lambda y: round(y, 6), lambda y: float(f"{y:g}"), np.float32])
def test_results_with_few_digits_have_a_floor(rounded):
    solver = with_error(lambda n, term: term / n**2)
    verdicts = [certify_solver(lambda *run: rounded(solver(*run)), p).verdict for p in (2, 3)]
    assert verdicts == ["certified", "rejected"]


def test_a_high_floor_cannot_hide_a_dropped_term():
    solver = small.FAULTY["The driver gets no Z"][0]
    assert not certify_solver(solver, floor=1, steps=[4, 8, 16])


def test_given_steps_are_all_that_is_run():
    seen = set()
    certificate = certify_solver(lambda p, n: seen.add(n) or tree(p, n), 1, steps=(40, 10, 20, 80))
    assert certificate and seen == {10, 20, 40, 80}


def test_a_solver_may_decline_large_n():
    def small_only(problem, steps):
        if steps > 32:
            raise NotImplementedError
        return tree(problem, steps)

    certificate = certify_solver(small_only, 1)
    assert certificate and "declines N = 48" in certificate.features["base"]["summary"]


@pytest.mark.parametrize(
    ("value", "finding"),
    [
        (None, "returns None"),
        ("0.5", "returns '0.5'"),
        ((1, 2, 3), "neither Y0 nor a pair"),
        (1j, "returns 1j"),
        ((0.5, np.inf), "Z0 = inf"),
        (10**400, "neither Y0 nor a pair"),
        (1e300, "diverges"),
    ],
)
def test_an_unusable_result_is_rejected(value, finding):
    certificate = certify_solver(lambda *_: value)
    assert certificate.verdict == "rejected" and finding in certificate.reason


def test_a_crash_comes_with_its_traceback_and_a_call_that_repeats_it():
    def fragile(problem, steps):
        if problem.coefficients["f_zz"] and steps > 8:
            raise IndexError("past the grid")
        return tree(problem, steps)

    certificate = certify_solver(fragile, 1)
    assert (
        "crashes when the driver is quadratic in z. At N = 12 it raises IndexError"
        in certificate.reason
    )
    example = certificate.features["f_zz"]["example"]
    assert "in fragile" in example["detail"] and "runs.py" not in example["detail"]
    with pytest.raises(IndexError):
        eval(example["reproduce"], {"fragile": fragile, "SolverProblem": SolverProblem})


@pytest.mark.parametrize(
    ("fault", "feature", "finding"),
    [
        (
            {"diffusion": lambda p, _: lambda t, x: p.diffusion(t, x).swapaxes(1, 2)},
            "base",
            "transpose",
        ),
        ({"drift": lambda p, _: lambda t, x: p.drift(t, x)[:, ::-1]}, "drift", "wrong limit"),
        (
            {"driver": lambda p, _: lambda t, x, y, z: p.driver(t, x, y, z[:, ::-1])},
            "f_z",
            "wrong limit",
        ),
    ],
)
@pytest.mark.parametrize("d", [2, 3])
def test_mixed_up_components_show(fault, feature, finding, d):
    certificate = certify_solver(small.misreading(small.quadrature, **fault), dimension=d)
    assert (certificate.verdict, certificate.data["first_failure"]) == ("rejected", feature)
    assert finding in certificate.features[feature]["summary"]


def test_the_use_of_seeds_is_checked():
    solver, rng = small.noisy(tree, 0.01), np.random.default_rng(0)

    def fresh(problem, steps, seed=None):
        return solver(problem, steps, rng.integers(10**9))

    for certificate, finding in (
        (certify_solver(fresh), "random, but was not declared"),
        (certify_solver(fresh, random=True), "ignores its seed. Two runs with the same seed"),
        (
            certify_solver(lambda p, n, _: solver(p, n, 1), random=True),
            "ignores its seed. Two seeds",
        ),
    ):
        assert certificate.verdict == "inconclusive" and finding in certificate.reason


@pytest.mark.parametrize(
    ("deviation", "order", "verdict", "finding"),
    [
        (1e-2, None, "certified", "The limits are confirmed within 0.0"),
        (1e-2, 1, "inconclusive", "Noise hides the order"),
        (1e-4, 1, "certified", "with order 1"),
        (1e-4, 2, "rejected", "1"),
    ],
)
def test_noise_decides_what_can_be_shown(deviation, order, verdict, finding):
    certificate = certify_solver(small.noisy(tree, deviation), order, random=True)
    assert certificate.verdict == verdict and finding in certificate.reason


@pytest.mark.parametrize("deviation", [0.1, 0.5, 30])
def test_the_advised_reduction_of_noise_is_enough(deviation):
    certificate = certify_solver(small.noisy(tree, deviation), random=True)
    assert certificate.verdict == "inconclusive" and "too noisy" in certificate.reason
    factor = float(re.search(r"noise (\S+) times smaller", certificate.reason)[1])
    assert certify_solver(small.noisy(tree, deviation / factor), random=True)


def test_a_bias_is_weighed_against_the_noise():
    def certified(bias, **options):
        solver = with_error(lambda *_: bias, deviation=0.003)
        return certify_solver(solver, random=True, **options)

    assert [certified(b).verdict for b in (0.002, 0.011, 0.03)] == [
        "certified",
        "inconclusive",
        "rejected",
    ]
    assert certified(0.011, floor=advised_floor(certified(0.011)))


def test_a_random_solver_with_a_fault_is_rejected_and_the_fault_is_named():
    faulty = small.remembered(small.wrong_sign_of_z(small.tree))
    assert "f_z has the wrong sign" in certify_solver(small.noisy(faulty, 0.01), random=True).reason


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solve": "adapter.py"}, "must be a function"),
        ({"solve": lambda problem, steps, seed: 0}, "random=True"),
        ({"solve": lambda problem, steps: 0, "random": True}, r"solve\(problem, steps, seed\)"),
        ({"order": 0}, "above 0.25"),
        ({"steps": [8, 8, 16]}, "from 3 to 100 different"),
        ({"steps": 16}, "from 3 to 100 different"),
        ({"steps": [0.1, 0.05, 0.025]}, "whole number"),
        ({"floor": -1}, "0 or above"),
        ({"dimension": 0}, "between 1 and"),
        ({"name": ""}, "1 to 200 characters"),
        ({"random": "no"}, "True or False"),
    ],
)
def test_a_bad_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        certify_solver(**{"solve": tree} | arguments)
