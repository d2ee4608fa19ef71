"""The field's schemes, and published methods as they are printed."""

from dataclasses import replace

import pytest
from helpers import FIELD, certified_once, expected

from pcbsde import Formula, Scheme, ZRule, derive
from pcbsde.files import parse_scheme
from pcbsde.scheme import derive_formula
from pcbsde_verify import certify
from pcbsde_verify.checks.estimator import check_error_estimator
from pcbsde_verify.description import coefficient_hash

IN_THE_REASON = {
    "theta-two-fifths": "the Z rule's root -1.5 lies outside",
    "z-double-root": "the Z rule's root -1 lies on the unit circle with multiplicity 2",
    "interpolated-3": "For constant b and σ only, it is zero-stable and has order 3",
    "interpolated-3-unqualified": "Order 3 holds for constant b and σ only",
    "interpolated-4": "the Z rule's root -1.08779",
    "trapezoid-no-claim": "2 Z steps would give order 2",
    "under-claimed": "has order 4, exactly and as measured, where only 3 is claimed",
    "ten-digits": "within the rounding of the digits given",
    "one-typo": "the third entry of corrector.gamma, 73/24, seems mistyped: it would be 37/24",
    "oldest-first": "corrector.gamma seems to be reversed",
    "no-denominator": "divide gamma by 24",
}
IN_THE_NOTES = {
    "tvb-6-6": "adjusted by at most 6.2e-14",
    "heun": "the 2 steps that the claim needs",
}
RATES_OF_Z = {"ten-digits": 3, "z-double-root": 2, "z-root-at-one": 2, "adams-bashforth-8": 8}


@pytest.mark.parametrize("name", expected(FIELD))
def test_the_cases(name, tmp_path):
    row, found = expected(FIELD)[name], certified_once(FIELD / f"{name}.toml")
    data, is_stable = found.data, row["zero_stable"] == "true"
    assert (found.verdict, data["zero_stable"]) == (row["verdict"], is_stable)
    assert found.checks["empirical_stability"]["stable"] is is_stable
    assert str(found.order) == row["order"] or not row["order"]
    if row["z_limit"]:
        assert data["z_limit"] == pytest.approx(float(row["z_limit"]), rel=0.02)
    assert IN_THE_REASON.get(name, "") in found.reason
    assert IN_THE_NOTES.get(name, "") in " ".join(data["notes"])
    fits = found.checks["convergence"]["fits"]
    if name in RATES_OF_Z:
        assert [fit["rate"] for fit in fits[1:6:2]] == pytest.approx(
            [RATES_OF_Z[name]] * 3, abs=0.15
        )
    again = parse_scheme(data["provenance"]["scheme_file"])
    assert coefficient_hash(again) == data["provenance"]["coefficients_sha256"]
    if name.startswith("interpolated-3"):
        assert (data["order_any_coefficients"], data["order_constant_coefficients"]) == (0, 3)
    if name == "interpolated-3":
        assert len({fit["problem"] for fit in fits if fit["status"] == "pass"}) == 3
        found.write(tmp_path)
        assert "For constant b and σ only" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_a_root_on_the_circle_that_y_and_z_share_is_a_double_root():
    """Milne-Simpson with Crank-Nicolson's Z rule meets each root condition alone, and diverges."""
    found = certify(Scheme(corrector=derive_formula([0, 1], None), z_rule=ZRule([2], [1], [-1])))
    assert (found.verdict, "share the root -1" in found.reason) == ("rejected", True)
    assert found.checks["empirical_stability"]["stable"] is False
    assert found.checks["convergence"]["status"] == "fail"


def adams(order):
    implicit = derive([1] + [0] * (order - 2)).corrector
    return Scheme(predictor=derive_formula([1] + [0] * (order - 1)), corrector=implicit)


def test_order_9_is_decided():
    found = certify(adams(9))
    assert (found.verdict, found.order) == ("certified", 9)


@pytest.mark.parametrize("order", [11, 24])
def test_an_order_beyond_double_precision_is_inconclusive_without_any_run(order):
    found = certify(adams(order))
    assert (found.verdict, found.checks["convergence"]["fits"]) == ("inconclusive", [])
    assert "beyond what double precision can show" in found.reason


@pytest.mark.parametrize(("pair", "status"), [("adams-2", "not_applicable"), ("adams-1", "pass")])
def test_proposition_3_2_is_required_where_the_rules_order_is_above_the_correctors(pair, status):
    of_order_2 = ZRule([2], [1], [-1])
    check = check_error_estimator(replace(Scheme.load(pair), z_rule=of_order_2))
    assert [case.status for case in check.cases] == ["pass", status]


def test_a_problem_outside_the_restriction_is_not_judged():
    found = certify(FIELD / "interpolated-3.toml", ["logistic"])
    assert (found.verdict, "logistic is not judged" in found.reason) == ("certified", True)


def test_a_slip_in_a_late_digit_changes_no_measured_rate():
    sound = Scheme.load("adams-bashforth-3")
    first, *rest = sound.corrector.gamma
    slipped = replace(sound, corrector=Formula([1], [first + 1e-11, *rest]), claimed_order=3)
    fits = (c.checks["convergence"]["fits"] for c in (certify(slipped), certified_once(sound.name)))
    first, second = ([fit["rate"] for fit in each] for each in fits)
    assert first == pytest.approx(second, abs=0.02)


def test_rounding_of_weights_that_cancel_counts_as_floor():
    """Ruuth and Hundsdorfer's TVB(7,6), whose Σ j·α_j is a ten-thousandth of its terms."""
    alpha = "4.611532883607545 -9.451321766751356 11.294453144657830 -8.568419982721693 "
    alpha += "4.138363606421970 -1.174917528050790 0.150309642836489"
    gamma = "1.861015137800509 -7.511070082780818 13.266237470507250 -13.059962115416270 "
    gamma += "7.520216192319446 -2.389309837695513 0.325922452117498"
    text = f"order = 6\n[corrector]\nalpha = {alpha.split()}\ngamma = {gamma.split()}"
    assert certify(parse_scheme(text)).verdict == "certified"
