"""Reading and writing scheme files and problem files."""

from pcbsde.files.arithmetic import check_overrides
from pcbsde.files.evaluation import FormulaField
from pcbsde.files.expression import Tree
from pcbsde.files.gradients import formula_text, formula_tree, scalar_parts, value_and_gradient
from pcbsde.files.problem_file import (
    build_problem,
    load_problem,
    load_with_overrides,
    parse_basis_function,
)
from pcbsde.files.scheme_file import load_scheme, parse_scheme, scheme_text
from pcbsde.files.text import built_in_name, naming, read_name, read_text

__all__ = [
    "FormulaField",
    "Tree",
    "build_problem",
    "built_in_name",
    "check_overrides",
    "formula_text",
    "formula_tree",
    "load_problem",
    "load_scheme",
    "load_with_overrides",
    "naming",
    "parse_basis_function",
    "parse_scheme",
    "read_name",
    "read_text",
    "scalar_parts",
    "scheme_text",
    "value_and_gradient",
]
