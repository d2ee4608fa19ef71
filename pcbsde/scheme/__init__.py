"""A scheme, and all that follows from its coefficients alone. Nothing here runs one."""

from pcbsde.scheme.advice import (
    DriverDerivatives,
    growth_is_harmful,
    outside_its_claim,
    scheme_warnings,
    why_it_cannot_converge,
)
from pcbsde.scheme.coefficients import Coefficient, DecimalText, Typed, read_coefficient
from pcbsde.scheme.derivation import bdf_formula, derive_formula, derive_z_rule, weights_of_f
from pcbsde.scheme.formula import Formula, condition_weights
from pcbsde.scheme.linear import solve_linear
from pcbsde.scheme.polynomials import Polynomial, factors_by_multiplicity, root_condition
from pcbsde.scheme.scheme import Scheme
from pcbsde.scheme.typography import plain
from pcbsde.scheme.z_rule import Forward, ZRule, z_conditions, z_weights

__all__ = [
    "Coefficient",
    "DecimalText",
    "DriverDerivatives",
    "Formula",
    "Forward",
    "Polynomial",
    "Scheme",
    "Typed",
    "ZRule",
    "bdf_formula",
    "condition_weights",
    "derive_formula",
    "derive_z_rule",
    "factors_by_multiplicity",
    "growth_is_harmful",
    "outside_its_claim",
    "plain",
    "read_coefficient",
    "root_condition",
    "scheme_warnings",
    "solve_linear",
    "weights_of_f",
    "why_it_cannot_converge",
    "z_conditions",
    "z_weights",
]
