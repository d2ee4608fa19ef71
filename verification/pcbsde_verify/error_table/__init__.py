"""`converge`: the table of errors against N that a paper prints."""

from pcbsde_verify.error_table.table import MOST_SCHEMES, ConvergenceTable, converge, report_errors

__all__ = ["MOST_SCHEMES", "ConvergenceTable", "converge", "report_errors"]
