"""Reading and judging the errors of other solvers, for `pcbsde rate` and `assert_order`."""

from pcbsde_verify.tables.analysis import advice, check_settings
from pcbsde_verify.tables.assertion import assert_order
from pcbsde_verify.tables.functions import judge_errors
from pcbsde_verify.tables.judging import TableVerdict, judge_text
from pcbsde_verify.tables.options import GivenSteps
from pcbsde_verify.tables.reading import parse_table, read_table

__all__ = [
    "GivenSteps",
    "TableVerdict",
    "advice",
    "assert_order",
    "check_settings",
    "judge_errors",
    "judge_text",
    "parse_table",
    "read_table",
]
