import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import PROBLEMS, SCHEMES, certified_once, expected, problem

from pcbsde import Formula, InputError, Scheme, derive
from pcbsde.files.scheme_file import parse_scheme
from pcbsde_verify import certify
from pcbsde_verify.calibration import FLAWS, run_trials, sound_scheme, summarise
from pcbsde_verify.checks.convergence import check_convergence
from pcbsde_verify.checks.estimator import check_error_estimator
from pcbsde_verify.checks.roots import check_root_condition
from pcbsde_verify.checks.stability import check_empirical_stability
from pcbsde_verify.fits.series import Point, Series
from pcbsde_verify.measure.built_in import EVIDENCE
from pcbsde_verify.measure.convergence_study import ConvergenceStudy


def own_fits(certificate):
    return certificate.checks["convergence"]["fits"][8:]


@pytest.mark.parametrize("name", expected(SCHEMES))
def test_the_cases_get_their_verdicts(name):
    row, certificate = expected(SCHEMES)[name], certified_once(SCHEMES / f"{name}.toml")
    assert (certificate.verdict, certificate.order) == (row["verdict"], int(row["order"]))
    assert bool(certificate) == (row["verdict"] == "certified")
    stable = None if name == "root-barely-outside" else row["zero_stable"] == "true"
    assert certificate.checks["empirical_stability"]["stable"] is stable
    if name == "fragile-in-z":
        assert "under the Z limit 0.0168" in certificate.reason
    if name in ("weak-predictor", "short-z-rule", "swapped-weights", "inconsistent"):
        assert certificate.checks["convergence"]["status"] == "fail"


def in_decimals(roots):
    """The explicit scheme of order 1 with these roots beside 1, as 15 decimals print it."""
    alpha = -np.poly([1, *roots])[1:].real
    typed = ", ".join(f"{a:.15f}" for a in alpha)
    gamma = alpha @ np.arange(1, len(alpha) + 1)
    return parse_scheme(f"[corrector]\nalpha = [{typed}]\ngamma = [{gamma:.15f}, 0]")


@pytest.mark.parametrize("double", [[1], [-1, -1], [1j, -1j, 1j, -1j]])
def test_rounding_cannot_make_a_double_root_pass(double):
    found = {check_root_condition(in_decimals([*double, k**-0.5])).status for k in range(2, 40)}
    assert "pass" not in found and "fail" in found


def test_a_scheme_that_only_rounding_makes_stable_is_inconclusive():
    rounded = (in_decimals([-1, -1, k**-0.5]) for k in range(2, 40))
    found = certify(next(scheme for scheme in rounded if scheme.zero_stable))
    assert (found.verdict, "only that rounding" in found.reason) == ("inconclusive", True)
    assert check_root_condition(in_decimals([-0.9999, -0.9999, 0.5**0.5])).status == "pass"


@pytest.mark.parametrize("order", range(1, 7))
def test_adams_intervals_are_tight(order):
    fits = certified_once(f"adams-{order}").checks["convergence"]["fits"]
    assert len(fits) == 8
    assert min(fit["lower"] for fit in fits) >= order - 0.15
    assert max(fit["upper"] for fit in fits) <= order + 0.15


def test_a_rate_above_the_claim_is_a_remark_and_changes_no_measurement():
    modest = certify(replace(Scheme.load("adams-3"), claimed_order=2))
    fits, usual = (c.checks["convergence"]["fits"] for c in (modest, certified_once("adams-3")))
    assert modest.verdict == "certified"
    assert {fit["remark"] for fit in fits} == {"the rate is above the claim"}
    assert [fit["points"] for fit in fits] == [fit["points"] for fit in usual]


@pytest.mark.parametrize("seed", ["calibration-1-28", "calibration-1-251", "calibration-1-254"])
def test_a_slope_that_dips_on_its_way_up_is_no_reason_to_reject(seed):
    assert certify(sound_scheme(random.Random(seed))).verdict != "rejected"


def test_round_off_under_huge_weights_does_not_reject_a_sound_scheme():
    blown_up = Series(tuple(Point(n, float(n)) for n in (48, 64, 96)))
    studies = dict.fromkeys(EVIDENCE["any"], ConvergenceStudy(blown_up, blown_up))
    statuses = [
        check_convergence(derive([1] + [0] * m, 0), studies=studies).status for m in (5, 19)
    ]
    assert statuses == ["fail", "inconclusive"]


def test_an_error_that_is_about_to_cancel_does_not_pass_for_a_high_order():
    scheme = FLAWS["weak predictor"](random.Random("calibration-2-424"))
    assert (scheme.order, scheme.claim) == (5, 6)
    assert check_convergence(scheme).status != "pass"


def test_a_scheme_whose_z_limit_is_0_is_certified_with_that_said():
    certificate = certify(derive([0, 0, 1], "1/2"))
    assert certificate.verdict == "certified"
    assert "Z limit is 0" in certificate.reason


@pytest.mark.parametrize("gap", ["1/1000", "1/100000"])
def test_a_root_just_inside_is_left_to_the_exact_test(gap):
    root = 1 - Fraction(gap)
    check = check_empirical_stability(derive([1 + root, -root], "1/2"))
    assert (check.status, check.stable, check.binding) == ("inconclusive", None, False)


def test_the_estimators_miss_is_shown_and_a_longer_z_rule_removes_it():
    check = certified_once("adams-2").checks["error_estimator"]
    free, in_z, with_longer_rule = (case["limit"] for case in check["cases"])
    assert check["status"] == "pass"
    assert (free, with_longer_rule) == pytest.approx((1, 1), abs=0.01)
    assert in_z < 0.8


@pytest.mark.parametrize(
    ("scheme", "reason"),
    [
        (Scheme.load("bdf-2"), "no predictor"),
        (Scheme.load("han-ji-1"), "orders are unequal"),
        (
            Scheme(predictor=Formula([1], [1]), corrector=Formula([1], ["1/2", "1/4"], "1/4")),
            "C and C̃ are equal",
        ),
    ],
)
def test_the_estimator_says_why_it_does_not_apply(scheme, reason):
    check = check_error_estimator(scheme)
    assert check.status == "not_applicable"
    assert reason in check.summary


def test_adams_4_shows_order_4_in_two_dimensions():
    certificate = certify("adams-4", [PROBLEMS / "manufactured-2d.toml"])
    assert certificate.verdict == "certified"
    assert [fit["rate"] for fit in own_fits(certificate)] == pytest.approx([4, 4], abs=0.15)


def test_without_a_solution_differences_between_refinements_serve():
    fits = own_fits(certify("adams-3", [PROBLEMS / "hjb-1d.toml"]))
    assert {(fit["reference"], fit["status"]) for fit in fits} == {
        ("differences between refinements", "pass")
    }


def test_a_non_smooth_problem_is_told_apart_from_a_faulty_scheme():
    certificate = certify("adams-3", [PROBLEMS / "two-rates-spread.toml"])
    assert certificate.verdict == "certified"
    assert "not a fault of the scheme" in certificate.reason
    assert "pass" not in {fit["status"] for fit in own_fits(certificate)}


def test_a_non_smooth_problem_does_not_excuse_a_false_claim():
    assert (
        certify(SCHEMES / "short-z-rule.toml", [PROBLEMS / "two-rates-spread.toml"]).verdict
        == "rejected"
    )


def test_a_problem_beyond_the_z_limit_leaves_the_verdict_open():
    certificate = certify(SCHEMES / "fragile-in-z.toml", [problem(driver="z", terminal="sin(x)")])
    assert certificate.verdict == "inconclusive"
    assert "outside the Z limit" in certificate.reason


def test_a_driver_that_returns_nan_is_bad_input_not_a_verdict():
    with pytest.raises(InputError, match="driver returned NaN"):
        certify("adams-1", [problem(driver="sqrt(y)", terminal="sin(x)")])


def test_calibration_counts_verdicts_and_fails_on_a_wrong_one():
    trials = run_trials(count=2, seed=0, jobs=1)
    summary = summarise(trials)
    assert summary.passed
    assert summary.verdicts == {"sound": {"certified": 2}} | {
        k: {"rejected": 1} for k in list(FLAWS)[:2]
    }
    assert not summarise([*trials, replace(trials[-1], verdict="certified")]).passed
    assert not summarise([]).passed
