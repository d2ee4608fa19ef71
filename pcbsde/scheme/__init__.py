"""A scheme, and all that follows from its coefficients alone. Nothing here runs one."""

from pcbsde.scheme.advice import (
    DriverDerivatives,
    growth_is_harmful,
    outside_its_claim,
    scheme_warnings,
    why_it_cannot_converge,
)
from pcbsde.scheme.coefficients import (
    ROUNDING,
    Coefficient,
    DecimalText,
    Rounded,
    Typed,
    read_coefficient,
)
from pcbsde.scheme.derivation import bdf_formula, derive_formula, derive_z_rule, weights_of_f
from pcbsde.scheme.formula import Formula, condition_weights
from pcbsde.scheme.linear import solve_linear
from pcbsde.scheme.polynomials import Polynomial, factors_by_multiplicity, root_condition
from pcbsde.scheme.scheme import Scheme
from pcbsde.scheme.series_order import LocalError, local_error
from pcbsde.scheme.stage import KEYS, Stage
from pcbsde.scheme.tableau import Tableau, Weight, label
from pcbsde.scheme.translation import pair_of, read_mode, runge_kutta_stages
from pcbsde.scheme.typography import plain
from pcbsde.scheme.weights import Group, Weights, weights_at
from pcbsde.scheme.z_rule import Forward, ZRule, z_conditions, z_weights

__all__ = [
    "KEYS",
    "ROUNDING",
    "Coefficient",
    "DecimalText",
    "DriverDerivatives",
    "Formula",
    "Forward",
    "Group",
    "LocalError",
    "Polynomial",
    "Rounded",
    "Scheme",
    "Stage",
    "Tableau",
    "Typed",
    "Weight",
    "Weights",
    "ZRule",
    "bdf_formula",
    "condition_weights",
    "derive_formula",
    "derive_z_rule",
    "factors_by_multiplicity",
    "growth_is_harmful",
    "label",
    "local_error",
    "outside_its_claim",
    "pair_of",
    "plain",
    "read_coefficient",
    "read_mode",
    "root_condition",
    "runge_kutta_stages",
    "scheme_warnings",
    "solve_linear",
    "weights_at",
    "weights_of_f",
    "why_it_cannot_converge",
    "z_conditions",
    "z_weights",
]
