"""Detection of a table's header line, and assignment of its words to the columns."""

import re
from itertools import zip_longest

from pcbsde_verify.tables.cells import (
    STEP_KINDS,
    is_missing,
    kind_of,
    looks_like_a_rate,
    number,
    without_markup,
)
from pcbsde_verify.tables.rows import Row, cells_of, counts_up, has_row_labels, spans


def _words(row: Row) -> list[str]:
    return cells_of(row.text.strip().lstrip("#%! "), " ")


def _by_place(row: Row, full: Row) -> list[str]:
    """Assign each word of the header to the column that lies under it."""
    columns, names = spans(full.text), [""] * len(full.cells)
    columns = [(0, 0)] * (len(names) - len(columns)) + columns  # empty cells under a label
    for (begin, end), word in zip(spans(row.text), cells_of(row.text, " "), strict=False):
        k = max(
            range(len(names)), key=lambda k: min(end, columns[k][1]) - max(begin, columns[k][0])
        )
        names[k] = f"{names[k]} {word}".lstrip("#% ")
    return names


def _with_unnamed(names: list[str], data: list[Row], width: int) -> list[str]:
    """Insert empty names for columns of rates or row numbers, which often have no name.

    A column of rates is recognised by its empty first row.
    """
    first = data[0].cells
    unnamed = (
        {k for k, cell in enumerate(first) if is_missing(cell)} if len(first) == width else set()
    )
    if not unnamed and len(first) == len(names):
        unnamed = {
            k
            for k, cell in enumerate(data[-1].cells)
            if k > 1 and "." in cell and looks_like_a_rate(cell)
        }
    if len(names) + len(unnamed) == width - 1 and has_row_labels(data):
        unnamed.add(0)
    given = iter(names)
    is_complete = len(names) + len(unnamed) == width
    return ["" if k in unnamed else next(given) for k in range(width)] if is_complete else names


def _names(row: Row, data: list[Row], width: int) -> list[str] | None:
    """Split a header into names, allowing for names that contain spaces."""
    words, text = _words(row), row.text.strip().lstrip("#%!| ")
    parts = [without_markup(part) for part in re.split(r"\s+\|(?:\s+|$)|\s{2,}|\t", text) if part]
    joined = re.sub(
        r"\s+(?=[(\[])|(?<=\S)\s(?=(err|error|norm)\b)", "\0", " ".join(words[1:]), flags=re.I
    )
    # Narrow columns of counts stand only one space apart.
    counts = {*STEP_KINDS, "level"}
    split = [
        name
        for part in parts
        for name in (part.split() if {*map(kind_of, part.split())} <= counts else [part])
    ]
    readings = [
        parts,
        split,
        _with_unnamed(split, data, width),
        words,
        words[:1] + [name.replace("\0", " ") for name in joined.split()],
    ]
    if width > 1 and (len(words) - 1) % (width - 1) == 0:
        each = (len(words) - 1) // (width - 1)
        # Such a guess must not be what decides that a column is no error.
        if each > 1 and (width == 2 or all(kind_of(word) in ("", "error") for word in words[1:])):
            readings.append(
                words[:1] + [" ".join(words[k : k + each]) for k in range(1, len(words), each)]
            )
    readings += [_with_unnamed(reading, data, width) for reading in readings]
    full = next(each for each in reversed(data) if len(each.cells) == width)
    if "  " in text and "  " in full.text:
        readings.append(_by_place(row, full))
    return next((reading for reading in readings if len(reading) == width), None)


def with_groups(names: list[str], above: Row) -> list[str] | None:
    """Distinguish repeated names by a line above that has one word for each repetition."""
    groups = [cell for cell in above.cells if cell]
    if len(groups) < 2 or not any(name and names.count(name) == len(groups) for name in names):
        return None
    return [
        f"{groups[names[:k].count(name)]} {name}"
        if name and names.count(name) == len(groups)
        else name
        for k, name in enumerate(names)
    ]


def with_subheadings(names: list[str], below: Row, width: int) -> list[str]:
    """A name that spans several columns is completed by the line below it, as in "u error"."""
    names = names + [""] * (width - len(names))
    if all(names[1:]) or below.is_comment or not 1 < len(below.cells) <= width:
        return names
    joined, group = [], ""
    for name, cell in zip_longest(names, below.cells, fillvalue=""):
        group = name or (group if cell and kind_of(group) not in STEP_KINDS else "")
        joined.append(f"{group} {cell}".strip() if kind_of(name) not in STEP_KINDS else name)
    return joined


def find_header(
    above: list[Row], data: list[Row], delimiter: str
) -> tuple[Row | None, list[str] | None]:
    width = max(len(row.cells) for row in data)
    for row in above:
        if len(row.cells) > 1 and not row.names_the_steps and not row.is_comment:
            first, *rest = map(number, row.cells)
            has_decimals = any(value is not None and value % 1 for value in rest)
            if (
                len(row.cells) == width
                and (first is not None or has_decimals)
                and "=" not in row.text
            ):
                raise row.error("this is neither a header nor a row of numbers. Correct it.")

    def fits(row: Row) -> bool:
        if all(cell[0] in "([" for cell in row.cells if cell):
            return False  # a row of units
        if delimiter != " ":
            return row.names_the_steps and len(row.cells) > 1
        kinds = [kind_of(word) in STEP_KINDS and "=" not in word for word in _words(row)]
        return "=" not in row.cells and (
            any(kinds[:1]) or (any(kinds) and "  " in row.text.strip())
        )

    candidates = [row for row in above if fits(row)]
    if not above:
        return None, None
    row = (candidates or above)[-1]
    if delimiter != " ":
        is_header = candidates or len(row.cells) >= width
        names = [cell.lstrip("#% ") for cell in row.cells]
        # A header that ends in empty cells leaves the last columns unnamed.
        inside = row.text.strip().removeprefix("|").removesuffix("|")
        names += [""] * (min(inside.count(delimiter) + 1, width) - len(names))
        return (row, names) if is_header else (None, None)
    # Without a name for the steps, a line of another length in running text is a title.
    errors = [kind_of(word) == "error" for word in _words(row)]
    is_over_an_index = counts_up(data, 0) and any(errors) and not errors[0]
    has_a_word_each = len(errors) in (width, width - is_over_an_index)
    if not candidates and not has_a_word_each and "  " not in row.text.strip():
        return None, None
    if not (found := _names(row, data, width)) and candidates:
        raise row.error(
            f"the header has {len(_words(row))} words for {width} columns. Separate the columns "
            "with commas or tabs, or put quotes around names with spaces."
        )
    return (row, found) if found else (None, None)
