"""Lines that belong to no table, and whether one of them may hold an error."""

import re
from collections.abc import Sequence

from pcbsde_verify.tables.cells import (
    STEP_KINDS,
    kind_of,
    looks_like_a_rate,
    number,
    reports_failure,
    without_markup,
)
from pcbsde_verify.tables.lines import Lines
from pcbsde_verify.tables.rows import Layout, Row

# A longer line is prose, such as a sentence about another method that diverges.
_LONGEST_MESSAGE = 14


def _is_decimal(word: str) -> bool:
    return bool(re.search(r"\.\d|\de-\d", word, re.I)) and number(word) is not None


def _may_hold_errors(text: str, is_below_a_row: bool) -> bool:
    words = [word for word in re.split(r"[\s,;|&=:\][]+", without_markup(text)) if word]
    first = next((k for k, word in enumerate(words) if number(word) is not None), len(words))
    label, rest = kind_of(" ".join(words[:first])), words[first:]
    # A row for one N begins with its number, as in "128 3e-4" or "N=128: 3e-4".
    begins_as_a_row = first == 0 or (is_below_a_row and label in STEP_KINDS and len(rest) < 5)
    if reports_failure(text) and len(words) <= _LONGEST_MESSAGE:
        return is_below_a_row or first == 0
    decimals = [word for word in rest if _is_decimal(word)]
    if any(kind_of(word) == "spread" for word in words[:3]):
        return False  # The line gives intervals or standard deviations.
    if label in STEP_KINDS and len(decimals) == len(rest) > 2:
        return False  # The line lists the step sizes.
    if begins_as_a_row and any(map(_is_decimal, rest[1:])):
        return "=" not in text.partition("=")[2] or bool(re.search(r"(?i)err", text))
    # A row for one variable has its errors side by side.
    is_series = any(all(map(_is_decimal, rest[k : k + 3])) for k in range(len(rest) - 2))
    are_rates = label == "rate" and all(map(looks_like_a_rate, decimals))
    return is_series and not are_rates and label not in ("timing", *STEP_KINDS)


def suspicious_lines(lines: Lines, layouts: Sequence[Layout]) -> list[Row]:
    """The lines that no layout has read, and that hold a row of numbers or report a failure."""
    read = {(row.line, row.text) for layout in layouts for row in (*layout.rows, *layout.sources)}
    first_row = min(layout.rows[0].line for layout in layouts)
    unread = (Row(k, text, []) for k, text in lines if (k, text) not in read)
    return [
        row
        for row in unread
        if (reports_failure(row.text) or not row.is_comment)
        and not row.text.startswith("\\caption")
        and _may_hold_errors(row.text, row.line > first_row)
    ]
