"""Conversion of logs, and of tables with N across the top, into a row for each N."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from math import isfinite, nan

from pcbsde_verify.tables.cells import (
    STEP_KINDS,
    is_missing,
    kind_of,
    looks_like_a_rate,
    number,
    reports_failure,
    without_markup,
)
from pcbsde_verify.tables.lines import Lines
from pcbsde_verify.tables.printed_rates import SMALLEST_TELLING_RATE
from pcbsde_verify.tables.rows import Layout, Row, cells_of, check_width

_VALUE = r"[-+]?(?:\d+/\d+|\d+\^-?\d+|\d+(?:x\d+)+|[\d.]*\d\.?(?:[ed][-+]?\d+)?|nan\b|inf\b)"
# A word is a value only where the next pair follows at once.
_LABEL = r"[a-z][\w-]*(?=[,;]|\s+\w+ ?=|\s*$)"
_PAIR = re.compile(rf"(?i)([^\s=:,;(][^=:,;]{{0,40}}?)\s*[=:]\s*({_VALUE}|{_LABEL})")


_WORDS = re.compile(r"[^\W\d_]{2,}")
_UNPAIRED = re.compile(
    r"(?i)(?:\b([a-z]\w{0,30})[^\w.]{1,3})?(?<![\w.])"
    r"((?:\d+\.\d+(?:e[-+]?\d+)?|\de-\d+)(?: ?(?:m?s|sec|seconds)\b)?)(?![\w.])"
)


def _key(text: str) -> str:
    """Return a log's key without a stray value or leading prose, as in "Running with N"."""
    text = text if "(" in text else text.rpartition(") ")[2]
    words = without_markup(text).strip(" )|").split() or [""]
    words = words[len(words) > 1 and "." in words[0] and number(words[0]) is not None :]
    return words[-1] if kind_of(words[-1]) in STEP_KINDS and not kind_of(text) else " ".join(words)


def _unpaired_numbers(lines: Lines, records: int) -> list[tuple[int, str, str]]:
    """Find decimals that recur in a log's records without being part of a key-value pair.

    The preceding word names them. They may be errors, so they become columns like any other.
    """
    found = []
    for k, line in lines:
        rest = _PAIR.sub(lambda pair: f" {pair[1]} ", line)
        for place, match in enumerate(_UNPAIRED.finditer(rest), 1):
            found.append((k, f"{match[1] or 'number'} ({place})", match[2]))
    counts = Counter(name for _, name, _ in found)
    return [each for each in found if counts[each[1]] >= max(3, records / 2)]


def from_log(lines: Lines) -> Layout | None:
    """Convert a log of pairs such as h=0.1 into a table.

    A record may take several lines, and ends where a key is repeated.
    """
    pairs = [(k, line, _key(key), value) for k, line in lines for key, value in _PAIR.findall(line)]
    in_lines = Counter(
        key for _, key in {(k, key) for k, _, key, v in pairs if number(v) is not None}
    )
    repeated = {key for key, count in in_lines.items() if count > 1}
    paired = {k for k, _, key, _ in pairs if key in repeated}
    has_table = (
        sum(k not in paired and bool(re.match(r"[\s|]*[\d.]+\W+\d", t)) for k, t in lines) > 2
    )
    if len(repeated) < 2 or has_table:
        return None
    rows: list[tuple[Row, dict[str, str]]] = []
    labels: dict[str, str] = {}
    by_line: dict[int, list[tuple[str, str]]] = {}
    for k, _, key, value in pairs:
        by_line.setdefault(k, []).append((key, value))
    unpaired: dict[int, dict[str, str]] = {}
    for k, name, value in _unpaired_numbers(lines, max(in_lines.values())):
        unpaired.setdefault(k, {})[name] = value
    for k, line in lines:
        if k not in paired and k not in unpaired:
            labels = {"series": without_markup(line).strip(" #%:=-*")[:60]}
        for key, value in by_line[k] if k in paired else ():
            if not rows or key in rows[-1][1]:
                rows.append((Row(k, line, []), dict(labels)))
            rows[-1][1][key] = value
        if rows:
            rows[-1][1].update(unpaired.get(k, {}))
    names = list(dict.fromkeys(key for _, record in rows for key in record))
    check_width(len(names))
    for row, record in rows:
        # Words that the first record lacks may say why this one has no errors, as "Killed" does.
        remark = " ".join(w for w in _WORDS.findall(row.text) if w not in rows[0][0].text)
        has_only_its_step = sum(number(value) is not None for value in record.values()) == 1
        row.cells = [
            record.get(name, remark * has_only_its_step * (name != "series")) for name in names
        ]
    # A later line of a record is not read for a failure, so such a line must stay unread.
    read = (
        Row(k, t, []) for k, t in lines if (k in paired or k in unpaired) and not reports_failure(t)
    )
    return Layout(names, [row for row, _ in rows], sources=list(read))


def _steps_across(row: Row, delimiter: str) -> tuple[str, dict[int, str]]:
    """The name of the steps, and their cells by place, if the row is N=8 N=16 … or N 8 16 …."""
    cells = row.cells
    if delimiter == " " or len(cells) == 1:
        cells = cells_of(re.sub(r" *= *", "=", " ".join(cells)), " ")
    name, found = "", dict[int, str]()
    for k, cell in enumerate(cells):
        key, _, value = (part.strip() for part in cell.rpartition("="))
        if number(value) is None:
            # A log's "dofs: 512, nonzeros: 4096, ..." lists other things than steps.
            if found and value.endswith(":") and not kind_of(value):
                break
            name = value if not found and kind_of(value) in STEP_KINDS else name
        elif kind_of(key or name) in STEP_KINDS and (not found or key in ("", name)):
            name, found[k] = key or name, value
    return (name, found) if len(set(found.values())) > 2 else ("", {})


def _split(row: Row) -> tuple[list[str], list[str]]:
    """A row's leading labels, and the rest."""
    # In "q = 1" and in "0.5 L2 norm" the number is a part of the label.
    cells = row.cells
    words = [k for k, cell in enumerate(cells[:-2]) if kind_of(cell) == "error"]
    after = enumerate(pairwise(["", *cells]))
    first = next(
        (
            k
            for k, (before, cell) in after
            if number(cell) is not None
            and (before != "=" or k - 2 in words)
            and k > max(words, default=-1)
        ),
        len(cells),
    )
    return row.cells[:first], row.cells[first:]


def _in_order(row: Row, count: int) -> list[str] | None:
    """One cell for each N, from a row that may have a rate at its end or after each error."""
    cells = _split(row)[1]
    if len(cells) == count or (len(cells) == count + 1 and looks_like_a_rate(cells[-1])):
        return cells[:count]
    # The first error has no rate, so the rates stand either between the errors or after them.
    for errors, rates in ((cells[::2], cells[1::2]), (cells[:1] + cells[1::2], cells[2::2])):
        if len(errors) == count and all(is_missing(r) or looks_like_a_rate(r) for r in rates):
            return errors
    return None


def _turned(
    top: Row, name: str, steps: list[str], series: list[tuple[str, list[str]]], read: list[Row]
) -> Layout:
    check_width(len(series))
    rows = [
        Row(top.line, top.text, [step, *(cells[k] for _, cells in series)])
        for k, step in enumerate(steps)
    ]
    return Layout([name, *(label for label, _ in series)], rows, sources=read)


def _holds_only_rates(row: Row, labels: list[str]) -> bool:
    """Whether both the label and the numbers are those of rates."""
    cells = [cell for cell in _split(row)[1] if isfinite(number(cell) or nan)]
    has_a_rate = any(abs(number(cell) or 0) > SMALLEST_TELLING_RATE for cell in cells)
    is_called_so = any(kind_of(each) == "rate" for each in labels)
    return is_called_so and has_a_rate and all(map(looks_like_a_rate, cells))


def _series_under(
    rows: list[Row], places: list[int], delimiter: str
) -> tuple[list[tuple[str, list[str]]], list[Row]]:
    """Each series with its label and its cells, and the rows that were read."""
    series, read, group = [], [], [""] * places[0]
    # Each N may stand over several columns, such as an error and its rate.
    span = min(after - before for before, after in pairwise(places))
    for row in rows:
        labels = _split(row)[0] if delimiter == " " else row.cells[: places[0]]
        if row.is_comment or row.numbers < 2:
            continue
        read.append(row)
        if delimiter == " " or len(row.cells) > max(places) + span + 1:
            found = [_in_order(row, len(places))]
        else:
            padded = row.cells + [""] * (max(places) + span)
            found = [[padded[k + j] for k in places] for j in range(span)]
            # A label that is printed once stands for the rows below it.
            first = next((k for k, label in enumerate(labels) if label), len(labels))
            labels = group[:first] + labels[first:]
            # The last columns hold fitted rates. Any other number there would be lost.
            if re.search(r"\d[eE]-\d", "".join(padded[max(places) + span :])):
                read.pop()
        # A row of rates is shorter than the others. One of full length is checked as a column.
        if _holds_only_rates(row, labels):
            if row.numbers < len(places) or found[0] is None:
                continue
        else:
            group = labels if delimiter != " " else group
        label = " ".join(each for each in labels if not is_missing(each)).rstrip(" =:")
        for j, cells in enumerate(found):
            if cells is None:
                raise row.error(
                    f"expected {len(places)} errors, one for each N. Write - for a gap."
                )
            if j == 0 or any(cells):
                series.append((f"{label} ({j + 1})" if j else label, cells))
    return series, read


def layouts_across(rows: list[Row], delimiter: str) -> list[Layout]:
    """Find the tables that have N across the top.

    A header such as "N, 0.5, 1, 2" does not count if the rows below also begin with numbers.
    """
    tops = {k: top for k, row in enumerate(rows) if (top := _steps_across(row, delimiter))[0]}
    layouts = []
    for k, end in pairwise([*tops, len(rows)]):
        (name, steps), under = tops[k], rows[k + 1 : end]
        is_labelled = any(row.numbers > 1 and _split(row)[0] for row in under)
        # Steps listed in a sentence do not stand over their columns.
        series, read = (
            _series_under(under, list(steps), delimiter if len(rows[k].cells) > 1 else " ")
            if is_labelled or "=" in rows[k].text
            else ([], [])
        )
        if series:
            layouts.append(_turned(rows[k], name, list(steps.values()), series, read))
    return layouts


def _falls_only_down(series: list[tuple[str, list[str]]]) -> bool:
    """In a square table, whether the errors fall down every column but not along every row."""
    rows = [[abs(number(cell) or 0) for cell in cells] for _, cells in series]
    along, down = (
        all(a > b for line in lines for a, b in pairwise(line))
        for lines in (rows, zip(*rows, strict=False))
    )
    return down and not along


def across_given_steps(down: Layout, count: int) -> Layout:
    """Transpose a table that has a row for each variable and not for each of `count` steps."""
    series = [
        (" ".join(_split(row)[0]).rstrip(" =:"), _in_order(row, count) or []) for row in down.rows
    ]
    labels = {label for label, _ in series if label}
    is_across = len(series) != count or (len(labels) == count and not _falls_only_down(series))
    if not (is_across and all(cells for _, cells in series)):
        return down
    turned = _turned(
        down.rows[0], "row", [str(k) for k in range(count)], series, [*down.rows, *down.sources]
    )
    return replace(turned, title=down.title)
