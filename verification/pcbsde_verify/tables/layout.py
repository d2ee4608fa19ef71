"""Detection of the header, the rows and the end of each table that has a row for each N."""

import re
from dataclasses import dataclass, field, replace
from math import log

from pcbsde_verify.tables.cells import is_missing, kind_of, number, reports_failure
from pcbsde_verify.tables.header import find_header, with_groups, with_subheadings
from pcbsde_verify.tables.rows import Layout, Row, check_width, has_row_labels

_SUMMARY = re.compile(r"(?i)fit|mean|average|avg|expected|theor|overall|total|least|ls\b|optimal")


@dataclass
class _Block:
    above: list[Row]
    data: list[Row] = field(default_factory=list)
    summaries: list[Row] = field(default_factory=list)

    def is_broken_row(self, row: Row) -> bool:
        """Return whether this is a data row with an unreadable cell, and not a title.

        Such a row is kept, so that an error message can name the cell. A title begins with a word.
        """
        last = self.data[-1]
        is_title = re.match(r"\s*[A-Za-z]{3}", row.text) and row.words > last.words
        is_alike = row.numbers and len(row.cells) == len(last.cells)
        return bool(is_alike and not (is_title or row.names_the_steps))

    def goes_on_with(self, row: Row) -> bool:
        """Whether the text before this row was only a remark, since the steps continue."""
        first, last, new = (_first_number(each)[1] for each in (self.data[0], self.data[-1], row))
        return (new - last) * (last - first) > 0 or (len(self.data) == 1 and new != last)

    def has_next_step(self, row: Row) -> bool:
        """Whether the row begins as the next one would, whatever words follow its N."""
        if len(self.data) < 2 or not row.numbers or not self.goes_on_with(row):
            return False
        (_, before), (place, last), (its_place, new) = map(_first_number, (*self.data[-2:], row))
        if its_place != place or row.cells[:place] != self.data[-1].cells[:place]:
            return False
        return min(before, last, new) <= 0 or abs(log(new / last)) < 2.5 * abs(log(last / before))

    def is_summary(self, row: Row) -> bool:
        """Whether the row gives fitted rates or means. A scheme may be called "order 2" too."""
        last = self.data[-1]
        words = [k for k, cell in enumerate(row.cells) if number(cell) is None and cell]
        labels = [
            k for k in words[:3] if _SUMMARY.match(row.cells[k]) or kind_of(row.cells[k]) == "rate"
        ]
        if (
            not labels
            or not row.numbers
            or any(k not in words for k in range(labels[0]) if k and row.cells[k])
        ):
            return False
        if reports_failure(row.text) or self.has_next_step(row):
            return False
        stands_for_a_number = number("".join(last.cells[labels[0] :][:1])) is not None
        return stands_for_a_number or row.numbers < min(each.numbers for each in self.data[-9:])


def _first_number(row: Row) -> tuple[int, float]:
    """Return the position and the value of a row's first number."""
    return next((k, value) for k, value in enumerate(map(number, row.cells)) if value is not None)


def _with_remark_in_one_cell(row: Row, width: int) -> Row:
    """Join the words of a remark after N, which spaces would split into several cells."""
    place = _first_number(row)[0]
    words = (
        k
        for k, cell in enumerate(row.cells)
        if k > place and number(cell) is None and not is_missing(cell)
    )
    first = next(words, len(row.cells))
    cells = [*row.cells[:first], " ".join(row.cells[first:])]
    return replace(row, cells=cells + [""] * (width - len(cells)))


def _blocks(rows: list[Row], delimiter: str) -> list[_Block]:
    blocks: list[_Block] = []
    text: list[Row] = []
    for row in rows:
        last = blocks[-1] if blocks and not row.is_comment else None
        if last and not row.names_the_steps and last.is_summary(row):
            last.summaries.append(row)
            continue
        is_row = row.is_data or (last and last.is_broken_row(row))
        if (
            last
            and not (is_row and len(row.cells) == len(last.data[-1].cells))
            and row.words
            and not row.names_the_steps
            and last.has_next_step(row)
        ):
            is_row = True
            row = (
                _with_remark_in_one_cell(row, len(last.data[-1].cells))
                if delimiter == " " and not row.is_data
                else row
            )
        begins_with_a_number = number(next((cell for cell in row.cells if cell), "")) is not None
        if is_row and not row.is_comment:
            if not blocks or (text and not blocks[-1].goes_on_with(row)):
                blocks.append(_Block(text))
            elif stray := next((r for r in text if r.numbers > 1 and not r.is_comment), None):
                raise stray.error("text with numbers stands between the rows. Remove it.")
            blocks[-1].data.append(row)
            text = []
        elif last and begins_with_a_number and row.numbers >= row.words:
            raise row.error("a cell is not a number. Correct it, or leave it empty.")
        elif row.words and row.cells[-1] != "=":
            text.append(row)
    return blocks


def _restore_label_cells(data: list[Row]) -> None:
    """Restore the empty first cell of the rows under a label that is printed only once."""
    labelled = (row for row in data if row.words and row.numbers >= data[0].numbers)
    cells = next(labelled, data[0]).cells
    count = next(k for k, cell in enumerate(cells) if number(cell) is not None)
    for row in data if count and not is_missing(cells[0]) else ():
        if row.text[:1].isspace() and number(row.cells[0]) is not None:
            row.cells[:0] = [""] * count


def _layout(block: _Block, delimiter: str, before: Layout | None) -> Layout:
    if delimiter == " ":
        _restore_label_cells(block.data)
    data, width = block.data, max(len(row.cells) for row in block.data)
    check_width(width)
    # One header may serve several tables, with only a title between them.
    inherits = before and before.header and not any(row.names_the_steps for row in block.above)
    line, header = find_header(block.above, data, delimiter)
    above = [row for row in block.above if row is not line]
    if header and line and line is not block.above[-1] and delimiter != " ":
        header = with_subheadings(header, block.above[-1], width)
    if header and above and (grouped := with_groups(header, above[-1])):
        header, above = grouped, above[:-1]
    if inherits and before and len(before.header or ()) == width and header != before.header:
        header, above = before.header, block.above
    if header and len(header) == width - 1 and has_row_labels(data):
        header = ["", *header]
    if header and len(header) < width:
        raise next(row for row in data if len(row.cells) > len(header)).error(
            f"the row has more cells than the header's {len(header)}. If commas are decimal "
            "commas, separate the columns with semicolons; otherwise name every column."
        )
    titles = [" ".join(row.cells).strip(" #%:=-*") for row in above]
    sources = [*([line] if line else []), *block.summaries]
    return Layout(header, data, delimiter, (titles or [""])[-1][:60], sources, block.summaries)


def layouts_down(rows: list[Row], delimiter: str, fewest_numbers: int) -> list[Layout]:
    """Find the tables with a row for each N, ignoring a lone number above, such as a page's."""
    first = next(
        (
            k
            for k, row in enumerate(rows)
            if row.is_data and not row.is_comment and row.numbers >= fewest_numbers
        ),
        len(rows),
    )
    while 0 < first < len(rows) and rows[first - 1].is_data and len(rows[first - 1].cells) > 1:
        first -= 1
    layouts: list[Layout] = []
    above = [row for row in rows[:first] if row.words]
    for block in _blocks(above + rows[first:], delimiter):
        layouts.append(_layout(block, delimiter, layouts[-1] if layouts else None))
    return layouts
