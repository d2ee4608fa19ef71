"""Tests that you can copy into your own project. A failed assertion shows the reason."""

from pcbsde import Formula, Scheme
from pcbsde_verify import assert_order, certify


def test_my_scheme_is_certified():
    scheme = Scheme(corrector=Formula(alpha=[1], gamma=["3/2", "-1/2"]), claimed_order=2)
    assert certify(scheme)


def test_my_errors_have_order_2():
    assert_order({10: 1.0e-2, 20: 2.5e-3, 40: 6.3e-4}, 2)
