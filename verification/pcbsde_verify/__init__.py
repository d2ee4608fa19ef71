"""A harness that certifies multistep schemes and checks anyone's convergence rates."""

from pcbsde_verify.assertions import assert_order
from pcbsde_verify.certificate import Certificate, certify

__all__ = ["Certificate", "assert_order", "certify"]
