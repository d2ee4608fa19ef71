"""Each rule of the five checks, on made-up measurements on both sides of its threshold."""

from dataclasses import replace
from fractions import Fraction
from math import inf, nan
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import series_with

from pcbsde import Formula, InputError, Problem, Scheme, ZRule, derive
from pcbsde.files import parse_scheme
from pcbsde_verify import certificate
from pcbsde_verify.checks import (
    Check,
    convergence,
    estimator,
    problem_fits,
    restrictions,
    roots,
    stability,
)
from pcbsde_verify.checks.order import check_order_conditions
from pcbsde_verify.fits.regression import limit_at_zero
from pcbsde_verify.fits.series import Point
from pcbsde_verify.measure.convergence_study import ConvergenceStudy
from pcbsde_verify.measure.local_error import LocalError
from pcbsde_verify.measure.perturbation import Amplification, Response
from pcbsde_verify.measure.testbed import DriverScaling

ADAMS_2 = Scheme.load("adams-2")
ANY = ("cubic-wave", "coupled-wave", "reverting-wave", "logistic")
SECOND, FIRST = series_with([2] * 6), series_with([1] * 6)
AT_FLOOR = series_with([2], then_floor=True)
UNSETTLED = series_with([2.6, 1.2, 2.4, 1.5, 2])


def made_up_testbed(name="mine", f_y=1.0, f_z=1.0, solution=True, horizon=1.0, constant=True):
    return SimpleNamespace(
        problem=SimpleNamespace(name=name, solution=solution, dimension=1),
        equation=SimpleNamespace(horizon=horizon),
        has_constant_coefficients=constant,
        engine=SimpleNamespace(axes=[SimpleNamespace(points=65)]),
        derivative_bounds=(f_y, f_z),
        description="",
        kink=None,
    )


def with_roots(*others, z=()):
    """An explicit scheme with the root 1 and these, and with a Z rule whose roots are `z`."""

    def weights(values):
        polynomial = [Fraction(1)]
        for root in map(Fraction, values):
            polynomial = [
                a - root * b for a, b in zip([*polynomial, 0], [0, *polynomial], strict=True)
            ]
        return [-c for c in polynomial[1:]]

    rule = ZRule(y=[1], z=weights(z)) if z else None
    return Scheme(corrector=Formula(weights([1, *others]), [1]), z_rule=rule)


@pytest.fixture(autouse=True)
def made_up_testbeds(monkeypatch):
    def built_in(name, speed_factor=1):
        testbed = made_up_testbed(name, f_z=float(name != "cubic-wave"))
        return SimpleNamespace(**vars(testbed), speed_factor=speed_factor)

    monkeypatch.setattr(convergence, "built_in_testbed", built_in)
    monkeypatch.setattr(estimator, "built_in_testbed", built_in)
    roots._roots.cache_clear()


@pytest.mark.parametrize(
    ("scheme", "status", "capped_by", "words"),
    [
        (replace(ADAMS_2, claimed_order=2), "pass", ["corrector", "Z rule"], "exactly to order 2."),
        (replace(ADAMS_2, claimed_order=1), "pass", ["corrector", "Z rule"], "above the claimed 1"),
        (
            replace(ADAMS_2, claimed_order=3),
            "fail",
            ["corrector", "Z rule"],
            "C_3 = 0 fails with residual",
        ),
        (replace(ADAMS_2, claimed_order=0), "fail", ["corrector", "Z rule"], "promises nothing"),
        (
            replace(ADAMS_2, claimed_order=2, z_steps=1),
            "fail",
            ["Z rule"],
            "the Z rule caps the order at 1",
        ),
        (Scheme(corrector=Formula([1], [2])), "fail", ["corrector"], "Convergence needs order 1"),
        (
            Scheme(corrector=Formula([1], [1])),
            "pass",
            ["corrector", "Z rule"],
            "exactly to order 1.",
        ),
    ],
)
def test_the_order_conditions(scheme, status, capped_by, words):
    check = check_order_conditions(scheme)
    assert (check.status, check.capped_by, words in check.summary) == (status, capped_by, True)


@pytest.mark.parametrize(
    ("scheme", "status", "offending"),
    [
        (with_roots("-1"), "pass", []),
        (with_roots("-1.000000000000000000000000000001"), "fail", ["-1"]),
        (with_roots("0.99", "0.99"), "pass", []),
        (with_roots("1"), "fail", ["1"]),
        (with_roots("-1", "-1"), "fail", ["-1"]),
        (with_roots("2", "0.5", "-1.001"), "fail", ["2", "-1.001"]),
        (with_roots(z=["-1"]), "pass", []),
        (with_roots(z=["1"]), "pass", []),
        (with_roots(z=["-1.01"]), "fail", ["-1.01"]),
        (with_roots("-1", z=["-1"]), "fail", ["-1", "-1"]),
    ],
)
def test_the_root_condition(scheme, status, offending):
    check = roots.check_root_condition(scheme)
    assert check.status == status
    assert [root.text for root in (*check.roots, *check.z_roots) if root.offends] == offending


@pytest.mark.parametrize(
    ("scheme", "status"),
    [
        # Rounding by 1e-12 can split a double root by 30·1e-6 to either side.
        (with_roots("-0.999971", "-1"), "inconclusive"),
        (with_roots("-0.999969", "-1"), "pass"),
        (with_roots("0.999971"), "inconclusive"),
        (with_roots("-0.999971"), "pass"),
        (with_roots(z=["-0.999971", "-1"]), "inconclusive"),
        (with_roots("-0.999971", z=["-1"]), "inconclusive"),
        (with_roots("-0.999969", z=["-1"]), "pass"),
        (with_roots(z=["0.999971"]), "pass"),
        (with_roots("1.000001"), "fail"),
    ],
)
def test_roots_that_only_rounding_keeps_apart(scheme, status):
    assert roots.check_root_condition(replace(scheme, rounding=1e-12)).status == status
    assert roots.check_root_condition(scheme).status == status.replace("inconclusive", "pass")


@pytest.mark.parametrize(
    ("scheme", "reading", "status", "stable", "binding"),
    [
        (with_roots("0.5"), "bounded", "pass", True, True),
        (with_roots("1.5"), "growing", "fail", False, True),
        (with_roots("0.5"), "growing", "fail", False, True),
        # A run of 1,000 steps resolves roots that are more than 0.008 from the circle.
        (with_roots("-1.0081"), "bounded", "fail", True, True),
        (with_roots("-1.0079"), "bounded", "inconclusive", None, False),
        (with_roots("-1.0079", "2"), "bounded", "fail", True, True),
        (with_roots(z=["-1.0079"]), "bounded", "inconclusive", None, False),
        (with_roots("-1", "-1"), "bounded", "fail", True, True),
        (with_roots("-0.9921", "-0.9921"), "growing", "inconclusive", None, False),
        (with_roots("-0.9919", "-0.9919"), "growing", "fail", False, True),
        (with_roots("-0.9921"), "growing", "fail", False, True),
        (with_roots(z=["1"]), "growing", "fail", False, True),
        # Only a root within 0.1 of the circle excuses a run that has not settled.
        (with_roots("-0.91"), "unresolved", "inconclusive", None, False),
        (with_roots(z=["-0.91"]), "unresolved", "inconclusive", None, False),
        (with_roots("-0.89"), "unresolved", "inconclusive", None, True),
        (with_roots("-1"), "unresolved", "inconclusive", None, True),
        (with_roots(z=["1"]), "unresolved", "inconclusive", None, True),
        (with_roots("1.5"), "unresolved", "inconclusive", None, False),
        (
            Scheme(corrector=Formula(["2.97", "-2.97", 1], [1])),
            "unresolved",
            "inconclusive",
            None,
            False,
        ),
        (
            Scheme(corrector=Formula(["2.95", "-2.95", 1], [1])),
            "unresolved",
            "inconclusive",
            None,
            True,
        ),
    ],
)
def test_empirical_stability(scheme, reading, status, stable, binding, monkeypatch):
    found = Amplification(reading, 1.0, (Response(500, 2, 2, 0.1), Response(1000, 2, 3, 0.1)))
    monkeypatch.setattr(stability, "measure_amplification", lambda given: given == scheme and found)
    check = stability.check_empirical_stability(scheme)
    assert (check.status, check.stable, check.binding) == (status, stable, binding)
    assert (check.reading, check.resolution, check.amplification) == (
        reading,
        0.008,
        found.responses,
    )
    assert bool(check.caveat) != binding


def with_a_complex_pair(modulus, angle_squared):
    """An explicit scheme with the root 1, and two roots of this modulus close to −1."""
    b, c = Fraction(modulus) * (2 - Fraction(angle_squared)), Fraction(modulus) ** 2
    return Scheme(corrector=Formula([1 - b, b - c, c], [1]))


@pytest.mark.parametrize(("angle", "status"), [("2.9e-5", "inconclusive"), ("3.1e-5", "pass")])
def test_two_roots_on_the_circle_that_rounding_may_have_split(angle, status):
    scheme = replace(with_a_complex_pair(1, Fraction(angle) ** 2), rounding=1e-12)
    assert roots.check_root_condition(scheme).status == status


@pytest.mark.parametrize("excess", ["1e-3", "-1e-3", "1e-20", "-1e-20", "1e-70", "-1e-70"])
def test_the_side_of_the_circle_is_known_for_complex_roots(excess):
    found = roots.roots_of(with_a_complex_pair(1 + Fraction(excess), 1))
    assert sorted(root.excess for root in found if root.value.imag) == pytest.approx(
        [float(excess)] * 2, rel=1e-6, abs=0
    )
    side = "inside" if excess[0] == "-" else "outside"
    assert (len(found), sum(root.position.startswith(side) for root in found)) == (3, 2)


def converging(*series, scheme=ADAMS_2, names=ANY, own=()):
    """Each of `series` is for one problem. It stands for Y and Z, or is a pair."""
    pairs = (each if isinstance(each, tuple) else (each, each) for each in series)
    studies = {name: ConvergenceStudy(*pair) for name, pair in zip(names, pairs, strict=True)}
    return convergence.check_convergence(scheme, own, studies)


@pytest.mark.parametrize(
    ("series", "status"),
    [
        ([SECOND] * 4, "pass"),
        ([AT_FLOOR, SECOND, SECOND, SECOND], "pass"),
        ([SECOND, SECOND, SECOND, AT_FLOOR], "pass"),
        ([SECOND, SECOND, AT_FLOOR, SECOND], "pass"),
        ([AT_FLOOR, AT_FLOOR, SECOND, SECOND], "inconclusive"),
        ([AT_FLOOR, AT_FLOOR, AT_FLOOR, SECOND], "inconclusive"),
        ([AT_FLOOR, (SECOND, AT_FLOOR), SECOND, SECOND], "inconclusive"),
        ([SECOND, SECOND, SECOND, (SECOND, FIRST)], "fail"),
        ([SECOND, SECOND, SECOND, (FIRST, SECOND)], "fail"),
        ([SECOND, SECOND, SECOND, UNSETTLED], "inconclusive"),
        ([series_with([1.76] * 6)] * 4, "pass"),
        ([series_with([1.74] * 6), SECOND, SECOND, SECOND], "fail"),
    ],
)
def test_the_order_must_show_on_three_problems_and_fail_on_none(series, status):
    assert converging(*series).status == status


@pytest.mark.parametrize(("forward", "status"), [("any", "inconclusive"), ("constant", "pass")])
def test_a_claim_for_any_coefficients_needs_a_problem_with_variable_ones(forward, status):
    scheme, names = (
        replace(ADAMS_2, forward=forward),
        ("cubic-wave", "coupled-wave", "drifting-wave"),
    )
    check = converging(SECOND, SECOND, SECOND, scheme=scheme, names=names)
    assert (check.status, "variable coefficients" in check.summary) == (status, forward == "any")


def test_what_each_fit_is_expected_to_show():
    def expected(scheme):
        return [(f.quantity, f.expected) for f in converging(*[SECOND] * 4, scheme=scheme).fits[:4]]

    short_rule = replace(ADAMS_2, z_steps=1, claimed_order=None)
    assert expected(short_rule) == [("Y", 2), ("Z", 1), ("Y", 1), ("Z", 1)]
    assert expected(replace(ADAMS_2, claimed_order=1)) == [("Y", 1), ("Z", 1)] * 2
    assert expected(Scheme(corrector=Formula([1], [2]))) == [("Y", 1), ("Z", 1)] * 2


@pytest.mark.parametrize(("claim", "status"), [(10, "pass"), (11, "inconclusive")])
def test_orders_above_10_are_not_measured(claim, status):
    series = [series_with([claim] * 6)] * 4
    assert converging(*series, scheme=replace(ADAMS_2, claimed_order=claim)).status == status


@pytest.mark.parametrize(("wobble", "status"), [(0.225, "pass"), (0.235, "inconclusive")])
def test_a_passing_interval_is_at_most_half_an_order_wide(wobble, status):
    (fit, *_) = converging(*[series_with([3, 3 + wobble, 3 - wobble, 3, 3 + wobble])] * 4).fits
    assert (fit.lower > 2, fit.upper - fit.lower) == (True, pytest.approx(0.5, abs=0.02))
    assert fit.status == status


@pytest.mark.parametrize(
    ("series", "status"),
    [
        (series_with([2.6, 1.2, 2.4, 1.5, 2], then_floor=True), "not_applicable"),
        # A slope that stood at the order and then rises past 2.5 may hide a term of lower order.
        (series_with([2.6, 1, 2, 2.1, 2.49], then_floor=True), "not_applicable"),
        (series_with([2.6, 1, 2, 2.1, 2.51], then_floor=True), "inconclusive"),
        (series_with([2.6, 1, 2.2, 2.1, 2.51], then_floor=True), "not_applicable"),
        (series_with([4, 0, 2.51, 2.6, 2.7], then_floor=True), "not_applicable"),
        (series_with([1.75, 1.74, 1.76, 1.75, 1.74, 1.76], then_floor=True), "inconclusive"),
        # A low rate counts against the scheme only if its points span a factor of 4.
        (series_with([1] * 4, then_floor=True), "fail"),
        (series_with([1] * 4, then_floor=True, ratio=1.35), "not_applicable"),
        (series_with([1] * 4, ratio=1.35), "fail"),
    ],
)
def test_a_series_that_the_floor_cuts_short(series, status):
    assert converging(series, SECOND, SECOND, SECOND).fits[0].status == status


@pytest.mark.parametrize(
    ("weight", "changes", "status"),
    [
        (249_999, {}, "fail"),
        (250_001, {}, "inconclusive"),
        (250_001, {"claimed_order": 2}, "fail"),
        (250_001, {"z_steps": 1}, "fail"),
    ],
)
def test_weights_that_multiply_round_off_a_million_times(weight, changes, status):
    # Σ|γ| is twice the weight, and Σ j·|y_j| is 2.
    formula = Formula([1], [weight, -weight], 1)
    scheme = Scheme(
        corrector=formula,
        **({"z_rule": ZRule(y=["3/2", "-1/4"])} if "z_steps" not in changes else {}),
        **changes,
    )
    assert converging(*[series_with([0.1] * 6)] * 4, scheme=scheme).status == status


def test_faster_waves_are_tried_until_both_rates_show(monkeypatch):
    def run_study(scheme, testbed):
        assert scheme == ADAMS_2
        needed = {"cubic-wave": (1, 1), "coupled-wave": (1, 2.5), "reverting-wave": (6, 1)}
        speed_factors = needed.get(testbed.problem.name, (9, 9))
        return ConvergenceStudy(
            *(
                SECOND if testbed.speed_factor >= speed_factor else AT_FLOOR
                for speed_factor in speed_factors
            )
        )

    monkeypatch.setattr(convergence, "study_with_scaled_driver", run_study)
    check = convergence.check_convergence(ADAMS_2)
    assert [(f.problem, f.pace) for f in check.fits[::2]] == list(
        zip(ANY, (1, 2.5, 6, 1), strict=True)
    )
    assert (check.status, check.shows(2), check.shows(3)) == ("pass", True, False)


BROKEN = SECOND.plus(Point(9999, inf))


@pytest.mark.parametrize(
    ("scheme", "testbed", "own", "control", "status", "words"),
    [
        (ADAMS_2, {}, SECOND, None, "pass", ""),
        (ADAMS_2, {}, AT_FLOOR, None, "pass", "no evidence"),
        (ADAMS_2, {}, FIRST, SECOND, "fail", ""),
        (ADAMS_2, {}, (SECOND, FIRST), SECOND, "fail", ""),
        (ADAMS_2, {}, (AT_FLOOR, FIRST), SECOND, "fail", ""),
        (ADAMS_2, {}, UNSETTLED, SECOND, "inconclusive", ""),
        (ADAMS_2, {}, FIRST, FIRST, "pass", "lies in the problem"),
        (ADAMS_2, {}, UNSETTLED, (SECOND, FIRST), "pass", "lies in the problem"),
        (ADAMS_2, {}, BROKEN, BROKEN, "inconclusive", "diverge as well"),
        (ADAMS_2, {}, (AT_FLOOR, UNSETTLED), BROKEN, "inconclusive", "diverge as well"),
        (Scheme.load("bdf-2"), {}, FIRST, FIRST, "pass", "for adams-2 no more"),
        # A scheme that is wrong on paper has no excuse.
        (replace(ADAMS_2, z_steps=1, claimed_order=2), {}, FIRST, None, "fail", ""),
        (replace(derive([3, -2], 1), claimed_order=2), {"f_z": 0}, FIRST, None, "fail", ""),
        (
            replace(ADAMS_2, forward="constant"),
            {"constant": False},
            None,
            None,
            "pass",
            "not judged",
        ),
        (replace(ADAMS_2, forward="constant"), {}, FIRST, SECOND, "fail", ""),
        (ADAMS_2, {"constant": False}, FIRST, SECOND, "fail", ""),
        (
            ADAMS_2,
            {"f_z": 99, "solution": False},
            None,
            None,
            "inconclusive",
            "outside the Z limit",
        ),
        (ADAMS_2, {"f_z": 99}, SECOND, None, "pass", ""),
        (ADAMS_2, {"solution": False}, SECOND, None, "pass", ""),
    ],
)
def test_a_users_problem(scheme, testbed, own, control, status, words, monkeypatch):
    def study_from(which, *_):
        series = own if which == scheme else control
        assert which == scheme or which.order == 2
        return ConvergenceStudy(*(series if isinstance(series, tuple) else (series, series)))

    monkeypatch.setattr(problem_fits, "study_from", study_from)
    check = converging(*[SECOND] * 4, scheme=scheme, own=[made_up_testbed(**testbed)])
    assert check.status == status
    assert words in check.caveat + check.summary and (words or not check.caveat)


@pytest.mark.parametrize(("order", "control"), [(1, "bdf-1"), (6, "bdf-6"), (7, "bdf-6")])
def test_a_problem_that_holds_back_the_control_excuses_the_scheme(order, control, monkeypatch):
    monkeypatch.setattr(
        problem_fits,
        "study_from",
        lambda *_: ConvergenceStudy(series_with([7] * 6), series_with([0.5] * 6)),
    )
    scheme = derive([1] + [0] * (order - 1), "1/3")
    found = problem_fits.judge_own_problem(scheme, made_up_testbed(f_z=0))
    assert [(fit.expected, fit.status, fit.control.scheme) for fit in found.fits] == [
        (order, status, control) for status in ("pass", "not_applicable")
    ]


@pytest.fixture
def runs(monkeypatch):
    """In place of the errors, a study returns its first N and its scaling of the driver."""
    monkeypatch.setattr(restrictions, "run_study", lambda _, __, steps, by=None: (steps[0], by))


def test_a_driver_is_scaled_to_nine_tenths_of_the_z_limit(runs):
    def scaling(scheme, **testbed):
        first, by = restrictions.study_from(scheme, made_up_testbed(**testbed), None)
        assert first == 12
        return by.in_y, by.in_z

    euler = Scheme.load("adams-1")  # Its Z limit is 1.
    assert scaling(euler, f_z=1.7, horizon=3) == scaling(euler, f_z=0) == (1, 1)
    assert scaling(euler, f_z=9, horizon=3) == (1, pytest.approx(0.2, rel=1e-3))
    assert scaling(with_roots("2"), f_z=2, horizon=3) == (1, pytest.approx(0.09))
    # With a Z limit of 0, the driver is halved until no mode grows by more than e over the run.
    weak = derive([0, 0, 1], 1)
    assert scaling(weak, f_z=4) == (1, 1 / 16)
    inside, outside = (12 * weak.growth.per_step(0, f_z / 12**0.5) for f_z in (4 / 16, 4 / 8))
    assert (weak.z_limit, inside < 1 < outside) == (0, True)
    assert scaling(derive([0, 0, 1], 1), f_y=0.1, f_z=0.01) == (1, 1)
    # Its spurious roots add a growth of more than e once f_y·T is above about 1.8.
    fragile = Scheme.load("adams-bashforth-6")
    assert [scaling(fragile, f_y=f_y, f_z=0, horizon=2)[0] for f_y in (0.8, 1, 8)] == [
        1,
        0.5,
        1 / 16,
    ]


def test_a_users_problem_is_run_from_the_first_n_inside_the_z_limit(runs):
    def first(f_z):
        return restrictions.first_step_count_inside_z_limit(
            Scheme.load("adams-1"), made_up_testbed(f_z=f_z)
        )

    assert [first(f_z) for f_z in (3, 3.59, 3.61, 12.4, 12.5)] == [12, 16, 24, 192, None]
    assert restrictions.study_from(ADAMS_2, made_up_testbed(), 48) == (48, None)


def test_the_control_scheme_starts_inside_both_z_limits(monkeypatch):
    firsts = []

    def study_from(scheme, testbed, first):
        firsts.append((scheme.name, first))
        return ConvergenceStudy(FIRST, FIRST, DriverScaling(0.5, 0.25))

    monkeypatch.setattr(problem_fits, "study_from", study_from)
    for name in ("adams-4", "bdf-4"):
        found = problem_fits.judge_own_problem(Scheme.load(name), made_up_testbed(f_z=4))
    assert firsts == [("adams-4", 64), ("bdf-4", 64), ("bdf-4", 32), ("adams-4", 64)]
    assert (found.fits[0].y_scale, found.fits[0].z_scale) == (0.5, 0.25)


def estimating(monkeypatch, limit, scheme=ADAMS_2, misfit=0.0, rows=8):
    """`limit` is that of estimate / true error. It may be a function of the scheme and testbed."""

    def local_errors(scheme, testbed):
        ratio = limit(scheme, testbed) if callable(limit) else limit
        scatter = misfit(testbed) if callable(misfit) else misfit
        power = 1 + min(
            scheme.corrector.order, scheme.z_steps if testbed.derivative_bounds[1] else 99
        )
        for k, h in enumerate(0.1 * 0.8 ** np.arange(rows)):
            true = -(h**power) * (1 + 3 * h)
            estimate = -(h**power) * (ratio + 7 * h + scatter * (-1) ** k)
            yield LocalError(h, true, estimate, estimate / true)

    monkeypatch.setattr(estimator, "local_errors", lambda *given: tuple(local_errors(*given)))
    return estimator.check_error_estimator(scheme)


@pytest.mark.parametrize(
    ("limit", "options", "status"),
    [
        (0.951, {}, "pass"),
        (0.949, {}, "fail"),
        (1.049, {}, "pass"),
        (1.051, {}, "fail"),
        (-1, {}, "fail"),
        (nan, {}, "fail"),
        (1, {"rows": 6}, "pass"),
        (1, {"rows": 5}, "inconclusive"),
        (1, {"rows": 0}, "inconclusive"),
        (1, {"misfit": 0.001}, "pass"),
        (1.049, {"misfit": 0.001}, "inconclusive"),
        (0.951, {"misfit": 0.001}, "inconclusive"),
    ],
)
def test_the_estimate_must_tend_to_the_error_within_5_percent(limit, options, status, monkeypatch):
    check = estimating(monkeypatch, limit, **options)
    assert (check.status, check.binding) == (status, True)
    if status != "inconclusive" and not options:
        assert check.cases[0].limit == (pytest.approx(limit) if limit == limit else None)


@pytest.mark.parametrize(
    ("z_steps", "is_wrong", "statuses"),
    [
        (2, lambda s, in_z: in_z and s.z_steps == 2, ["pass", "not_applicable", "pass"]),
        (1, lambda s, in_z: in_z and s.z_steps < 3, ["pass", "not_applicable", "pass"]),
        (2, lambda s, in_z: in_z, ["pass", "not_applicable", "fail"]),
        (2, lambda s, in_z: not in_z, ["fail", "not_applicable", "pass"]),
        (3, lambda s, in_z: in_z, ["pass", "fail"]),
    ],
)
def test_with_a_driver_in_z_the_estimate_needs_a_longer_z_rule(
    z_steps, is_wrong, statuses, monkeypatch
):
    def limit(scheme, testbed):
        return 0.4 if is_wrong(scheme, testbed.derivative_bounds[1]) else 1

    check = estimating(monkeypatch, limit, replace(ADAMS_2, z_steps=z_steps))
    assert [case.status for case in check.cases] == statuses
    assert check.status == ("fail" if "fail" in statuses else "pass")


@pytest.mark.parametrize(
    ("order", "limit", "misfit", "status", "binding"),
    [
        (7, 0.5, 0.01, "fail", True),
        (8, 0.5, 0.01, "inconclusive", False),
        (8, 0.5, 0, "fail", True),
        (8, nan, 0, "fail", True),
        (7, 1, 0.01, "inconclusive", True),
        (8, 1, 0.01, "inconclusive", False),
        (8, 1.049, 0.0005, "inconclusive", True),
    ],
)
def test_from_order_8_round_off_may_hide_the_limit(
    order, limit, misfit, status, binding, monkeypatch
):
    check = estimating(monkeypatch, limit, derive([1] + [0] * (order - 1), "1/2"), misfit)
    assert (check.status, check.binding, bool(check.caveat)) == (status, binding, not binding)


def test_the_estimate_is_read_on_the_first_wave_that_shows_its_limit(monkeypatch):
    check = estimating(monkeypatch, lambda _, testbed: {1: nan, 2.5: 1, 6: 3}[testbed.speed_factor])
    assert (check.status, check.cases[0].pace) == ("pass", 2.5)


def with_rows(monkeypatch, true, estimate, scheme=ADAMS_2):
    """The one case of a driver free of z, from errors that are given as multiples of h^(p + 1)."""
    h = 0.1 * 0.8 ** np.arange(len(true))
    sizes = np.array([true, estimate]) * h ** (scheme.corrector.order + 1)
    rows = [LocalError(*row) for row in zip(h, *sizes, sizes[1] / sizes[0], strict=True)]
    monkeypatch.setattr(estimator, "local_errors", lambda *_: rows)
    return estimator.check_error_estimator(scheme).cases[0]


ALTERNATING = (-1.0) ** np.arange(8)


def test_the_bounds_of_the_ratio_come_from_those_of_both_errors(monkeypatch):
    true, estimate = 4 + 0.004 * ALTERNATING, 2 + 0.001 * ALTERNATING
    case = with_rows(monkeypatch, [99, *true], [-99, *estimate])
    (of_true, *for_true), (of_estimate, *for_estimate) = (
        limit_at_zero(0.8 ** np.arange(8), values) for values in (true, estimate)
    )
    expected = of_estimate / of_true, for_estimate[0] / for_true[1], for_estimate[1] / for_true[0]
    assert (case.limit, case.lower, case.upper) == pytest.approx(expected, rel=1e-9)
    assert (case.status, case.limit_text) == ("fail", "0.50")


def test_a_true_error_whose_limit_may_be_0_gives_no_ratio(monkeypatch):
    for sign in (1, -1):
        values = sign * (0.01 + 0.003 * ALTERNATING)
        assert with_rows(monkeypatch, values, values).limit is None


def test_only_a_finest_step_that_is_not_finite_fails_at_once(monkeypatch):
    ones = np.ones(8)
    assert with_rows(monkeypatch, [*ones, 1], [nan, *ones]).status == "pass"
    assert with_rows(monkeypatch, [*ones, 1], [*ones, nan]).status == "fail"


@pytest.mark.parametrize(("misfit", "status"), [(0.0007, "fail"), (0.0008, "inconclusive")])
def test_a_limit_is_clear_if_its_interval_is_narrower_than_0_025(misfit, status, monkeypatch):
    scheme = derive([1] + [0] * 7, "1/2")
    case = with_rows(monkeypatch, np.ones(8), 0.5 + misfit * ALTERNATING, scheme)
    assert (case.status, case.width) == (status, pytest.approx(0.025, abs=0.003))


def test_one_case_that_round_off_hides_does_not_hold_up_the_verdict(monkeypatch):
    scheme = replace(derive([1] + [0] * 7, "1/2"), z_steps=9)
    check = estimating(monkeypatch, 1, scheme, lambda testbed: 0.01 * testbed.derivative_bounds[1])
    assert ([case.status for case in check.cases], check.binding) == (
        ["pass", "inconclusive"],
        False,
    )


def test_a_faster_wave_is_not_tried_once_the_limit_is_clear(monkeypatch):
    check = estimating(
        monkeypatch, 1, misfit=lambda testbed: {1: 0.01, 2.5: 0.0005, 6: 0}[testbed.speed_factor]
    )
    assert check.cases[0].pace == 2.5


@pytest.mark.parametrize("name", ["bdf-2", "adams-bashforth-2", "han-ji-1"])
def test_without_an_estimate_the_check_does_not_apply(name):
    assert estimator.check_error_estimator(Scheme.load(name)).status == "not_applicable"


NAMES = [
    "order_conditions",
    "root_condition",
    "empirical_stability",
    "convergence",
    "error_estimator",
]


def decided(**changed):
    checks = {name: Check("pass", f"{name} holds.") for name in NAMES}
    return certificate.decide(ADAMS_2, checks | changed)


@pytest.mark.parametrize("name", NAMES)
def test_any_check_can_withhold_the_certificate(name):
    assert decided(**{name: Check("fail", "No.", binding=False)}) == ("rejected", "No.")
    assert decided(**{name: Check("inconclusive", "Perhaps.")}) == ("inconclusive", "Perhaps.")
    verdict, reason = decided(**{name: Check("inconclusive", "", "But mind this.", binding=False)})
    assert (verdict, reason.endswith("But mind this.")) == ("certified", True)


@pytest.mark.parametrize(
    ("changes", "series", "words"),
    [
        ({}, SECOND, "It is zero-stable and has order 2, exactly and as measured. "),
        ({"forward": "constant"}, SECOND, "For constant b and σ only, it is zero-stable"),
        ({"claimed_order": 1}, SECOND, "exactly and as measured, where only 1 is claimed."),
        ({"claimed_order": 1}, FIRST, "order 2 exactly; the runs confirm the claimed 1."),
    ],
)
def test_the_reason_claims_no_more_than_was_measured(changes, series, words):
    scheme = replace(ADAMS_2, **changes)
    assert (
        words
        in certificate.decide(scheme, {"convergence": converging(*[series] * 4, scheme=scheme)})[1]
    )


def test_a_failure_outranks_an_open_check_and_the_exact_checks_give_the_reason():
    assert decided(
        convergence=Check("inconclusive", "A."), error_estimator=Check("fail", "B.")
    ) == ("rejected", "B.")
    failures = {name: Check("fail", f"{k}.") for k, name in enumerate(NAMES)}
    assert decided(**failures) == ("rejected", "0. 1.")
    assert decided(**dict.fromkeys(NAMES, Check("not_applicable", "")))[0] == "inconclusive"


def test_a_certificate_runs_all_five_checks_and_is_true_only_if_certified(monkeypatch):
    seen = []
    monkeypatch.setattr("pcbsde_verify.user_problems.prepare_testbed", lambda problem: problem.name)
    for name in ("empirical_stability", "convergence", "error_estimator"):
        monkeypatch.setattr(
            certificate, f"check_{name}", lambda *given: seen.append(given) or Check("pass", "")
        )
    euler = parse_scheme("[corrector]\nalpha = [1]\ngamma = [1]\n")
    sound = certificate.certify(euler, ["logistic"])
    assert seen == [(euler,), (euler, ["logistic"], None), (euler,)]
    assert (bool(sound), sound.order, list(sound.checks)) == (True, 1, NAMES)
    wrong = certificate.certify(replace(euler, claimed_order=2))
    assert (bool(wrong), wrong.verdict, wrong.data["format"]) == (False, "rejected", 1)
    assert not certificate.Certificate({"verdict": "inconclusive"})
    assert sound.data["checksum"] == certificate.checksum(sound.data) != wrong.data["checksum"]
    misstated = Problem(horizon=1, x0=0, driver=lambda t, x, y, z: y, solution=lambda t, x: x + 1)
    with pytest.raises(InputError, match="solution"):
        certificate.certify(euler, [misstated])
