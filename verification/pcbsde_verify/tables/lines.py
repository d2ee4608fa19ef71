"""Extraction of the lines with content from a text, without rules, markup or log prefixes."""

import re
from html import unescape

from pcbsde import InputError, limits
from pcbsde.scheme import plain
from pcbsde_verify.tables.latex import is_latex, latex_rows

Lines = list[tuple[int, str]]

_LONGEST_LINE = 10_000
# Quotation marks of mail, a time, a log level, and a tag such as [rank 0] or Ippl>.
_PREFIX = re.compile(
    r"(?:\s*(?:>|(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d[\d.,]*Z?|\[[^\]]{0,40}\](?= )"
    r"|\[? ?(?:INFO|DEBUG|Info)\b(?::\w+:|:)?|[A-Za-z][\w{} ]{0,20}>(?= )))+"
)
# Marks of a comment, or of a line in a diff.
_COMMENT = re.compile(r"(?:\s*(?:[%#!*]|//))+|[-+](?=[\s\\|])")
_LIST = re.compile(r"\[(?:['\"]?[-+.\deE]+['\"]?, +){2,99}['\"]?[-+.\deE]+['\"]?\];?")
_TWO_NUMBERS = re.compile(r"(?<![\w.])\d[\d.eE+-]*[^\w.]+\d")
_UPRIGHTS = str.maketrans("│┃║┆┊", "|||||")
# What a data frame prints under its names.
_TYPES = re.compile(
    r"(?i)(?:[\s|]*(?:<\w+>|(?:u?int|float|[iuf])\d+\??|string|str|any)(?!\w))+[\s|]*"
)


def _blanked(pattern: re.Pattern[str], line: str) -> str:
    return line[found.end() :] if (found := pattern.match(line)) else line


def _without_html(text: str) -> str:
    if not re.search(r"(?i)<tr\b", text):
        return text
    text = re.sub(r"(?i)</t[dh]>", "\t", re.sub(r"(?i)<tr\b", "\n<tr", " ".join(text.split())))
    return unescape(re.sub(r"</?[A-Za-z][^<>]*>", "", text))


def _without_lists(text: str) -> str:
    """Convert a reStructuredText list-table to rows, and a printed list of numbers to cells."""
    if ".. list-table::" in text:
        text = re.sub(r"\n +-(?= |\n)", " |", re.sub(r"(?m)^ *\* -", "|", text))

    def as_cells(line: re.Match[str]) -> str:
        return _LIST.sub(lambda found: re.sub(r"[][,;'\"]", " ", found[0]), line[0])

    # Between a table's own rules, a list is one cell.
    return re.sub(r"(?m)^[^|&\n]+$", as_cells, text)


def lines_of(text: str) -> Lines:
    """Each line that has content, with its number. A row of LaTeX counts as one line."""
    text = _without_lists(_without_html(text))
    lines = plain(text).replace("\0", "").replace("\r", "\n").rstrip("\n").split("\n")
    if len(lines) > limits.TABLE_ROWS or max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(
            f"the limits for a table are {limits.TABLE_ROWS:,} lines of {_LONGEST_LINE:,} "
            "characters. Trim it."
        )
    if any(re.fullmatch(r"\s*1\.0+e[-+][0-9]+\s*\*\s*", line) for line in lines):
        raise InputError("MATLAB has taken a common factor out. Print with `format long g`.")
    lines = [_blanked(_PREFIX, line.translate(_UPRIGHTS)) for line in lines]
    # A table that stands wholly in comments is meant all the same.
    if all(_COMMENT.match(line) for line in lines if _TWO_NUMBERS.search(line)):
        lines = [_blanked(_COMMENT, line) for line in lines]
    numbered = latex_rows("\n".join(lines)) if is_latex(text) else enumerate(lines, 1)
    # Rules and empty rows have neither letter nor digit.
    return [
        (k, line)
        for k, line in numbered
        if re.search(r"[^\W_]", line) and not _TYPES.fullmatch(line)
    ]
