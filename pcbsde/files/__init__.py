"""Reading and writing scheme files and problem files."""

from pcbsde.files.arithmetic import check_overrides
from pcbsde.files.problem_file import build_problem, load_problem, load_with_overrides
from pcbsde.files.scheme_file import load_scheme, parse_scheme, scheme_text
from pcbsde.files.text import built_in_name, naming, read_name, read_text

__all__ = [
    "build_problem",
    "built_in_name",
    "check_overrides",
    "load_problem",
    "load_scheme",
    "load_with_overrides",
    "naming",
    "parse_scheme",
    "read_name",
    "read_text",
    "scheme_text",
]
