"""Splitting of lines into rows of cells."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pcbsde import InputError, limits
from pcbsde.errors import quoted
from pcbsde_verify.tables.cells import STEP_KINDS, is_missing, kind_of, number, without_markup
from pcbsde_verify.tables.lines import Lines
from pcbsde_verify.tables.options import Refusal, Remedy

# Among spaces, a separator that stands alone is no cell. "16 x 16" and "1 × 10^3" are one cell.
_WORD = re.compile(
    r'"[^"]*"|\S+ ?(?:×|\\times|\\cdot) ?10\S+|\d+(?: [x×] +\d+)+'
    r"|\([-+ ]*[\d.]+\)|(?![|&,;]+(?:\s|$))\S+"
)


@dataclass
class Row:
    line: int
    text: str
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(number(cell) is not None for cell in self.cells)

    @property
    def words(self) -> int:
        return sum(not is_missing(cell) for cell in self.cells) - self.numbers

    @property
    def is_data(self) -> bool:
        numbers, words = self.numbers, self.words
        return numbers >= max(words, 1 + bool(words)) and not self.names_the_steps

    @property
    def is_comment(self) -> bool:
        """Whether this is a comment. A spreadsheet's #REF! or #N/A is a broken cell instead."""
        return bool(re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A|#+[,;\t]))", self.text))

    @property
    def names_the_steps(self) -> bool:
        return any(kind_of(cell) in STEP_KINDS for cell in self.cells if number(cell) is None)

    def error(self, message: str, remedies: Iterable[Remedy] = ()) -> Refusal:
        return Refusal(f"line {self.line}, {quoted(self.text.strip())}: {message}", remedies)


@dataclass(frozen=True)
class Layout:
    """A row for each N. With the `delimiter` " ", an empty cell has left no trace.

    `sources` are the other lines that were read, such as the header. `summaries` are those
    among them that were left out because they summarise the rows.
    """

    header: list[str] | None
    rows: list[Row]
    delimiter: str = ","
    title: str = ""
    sources: Sequence[Row] = ()
    summaries: Sequence[Row] = ()


def check_width(width: int) -> None:
    if width > limits.TABLE_COLUMNS:
        raise InputError(f"the limit for a table is {limits.TABLE_COLUMNS} columns. Trim it.")


def column(rows: list[Row], k: int) -> list[float | None]:
    return [number(row.cells[k]) for row in rows]


def counts_up(rows: list[Row], k: int) -> bool:
    """Whether column k holds consecutive whole numbers, as row numbers and levels do."""
    first, *_ = values = column(rows, k)
    return (
        len(rows) > 2
        and first is not None
        and first % 1 == 0
        and values == [first + n for n in range(len(rows))]
    )


def has_row_labels(rows: list[Row]) -> bool:
    """Whether the first column holds row numbers or words, which often have no name."""
    return counts_up(rows, 0) or all(value is None for value in column(rows, 0))


def spans(text: str) -> list[tuple[int, int]]:
    return [found.span() for found in _WORD.finditer(text)]


def cells_of(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [text[begin:end].strip('"').rstrip(",;") for begin, end in spans(text)]
        cells = [cell.strip("|") if cell.count("|") % 2 else cell for cell in cells]
    elif delimiter == "|":
        cells = re.split(r"(?<!\\)\|", text.strip().removeprefix("|"))
    elif delimiter == "&":
        cells = text.split("&")
    else:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    cells = [without_markup(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_rows(lines: Lines) -> tuple[list[Row], str]:
    """The rows, and the delimiter under which most of them make sense."""

    def split(delimiter: str, lines: Lines) -> list[Row]:
        return [Row(k, line, cells_of(line, delimiter)) for k, line in lines]

    voters = [each for each in lines[:: len(lines) // 100 + 1] if re.search(r"\d", each[1])]
    # Where most lines are ruled, the numbers in a caption or an option do not vote for spaces.
    ruled = [each for each in voters if re.match(r"\D*\d[^&|]*[&|]\D*\d", each[1])]
    voters = ruled if 2 * len(ruled) > len(voters) else voters

    def score(delimiter: str) -> int:
        # A cell that holds several numbers shows that spaces separate them too.
        return sum(
            row.is_data
            and row.numbers > 1
            and not any(
                number(c) is None and re.search(r"(^[-\d][^\s,]*|:) +-?\d", c) for c in row.cells
            )
            for row in split(delimiter, voters)
        )

    try:
        delimiter = max("&|\t;, ", key=score)  # the earlier wins a tie
        if score("&") and all("&" in line for _, line in voters):
            delimiter = "&"
        elif not score(delimiter):
            delimiter = " " if any(" " in line.strip() for _, line in lines) else ","
        elif (
            delimiter == ","
            and score(" ") == score(",")
            and not any(",\t" in t or ", " in t for _, t in lines)
        ):
            # Rows such as "16 1,5e-3 2,5e-3", which both would read, have decimal commas.
            delimiter = " "
        return split(delimiter, lines), delimiter
    except csv.Error as error:
        raise InputError(
            f"the table cannot be split into cells ({error}). Save it as CSV."
        ) from None
