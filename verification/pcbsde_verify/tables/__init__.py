"""Reading and judging the errors of other solvers, for `pcbsde rate` and `assert_order`."""

from pcbsde_verify.tables.analysis import advice, analyse, check_settings
from pcbsde_verify.tables.assertion import assert_order
from pcbsde_verify.tables.columns import Column
from pcbsde_verify.tables.functions import judge_errors
from pcbsde_verify.tables.judging import TableVerdict, judge_text
from pcbsde_verify.tables.options import GivenSteps
from pcbsde_verify.tables.reading import parse_table, read_table

__all__ = [
    "Column",
    "GivenSteps",
    "TableVerdict",
    "advice",
    "analyse",
    "assert_order",
    "check_settings",
    "judge_errors",
    "judge_text",
    "parse_table",
    "read_table",
]
