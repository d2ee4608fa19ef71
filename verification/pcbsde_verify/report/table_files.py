"""A table of a report, and its forms as CSV and as LaTeX."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

from pcbsde_verify.printable import printable
from pcbsde_verify.report import latex

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
# The symbols in our own headings and captions, which LaTeX sets as mathematics.
_SYMBOL = re.compile(r"\b(?:([YZ])0|([NYZh]))\b")


@dataclass(frozen=True)
class Number:
    """A number with its format in LaTeX. CSV keeps seven digits. None is a failed run."""

    value: float | None
    style: str = ".2e"
    is_doubtful: bool = False


Cell = str | int | Number | None


@dataclass(frozen=True)
class Block:
    """Rows that belong together. If `is_labelled`, their first cells are all the same label.

    The `footer` is for a reader, so it is left out of CSV, where every row is a record.
    """

    rows: Sequence[Sequence[Cell]]
    footer: Sequence[Cell] = ()
    is_labelled: bool = False

    @property
    def shown_rows(self) -> list[Sequence[Cell]]:
        """The rows for a reader, without the repetitions of a label."""
        return [[None, *r[1:]] if k and self.is_labelled else r for k, r in enumerate(self.rows)]


@dataclass(frozen=True)
class Table:
    """`part` goes into the name of the file. The caption has {} where `name`, a user's, belongs."""

    part: str
    caption: str
    name: str
    header: Sequence[str]
    blocks: Sequence[Block]

    def as_text(self) -> list[str]:
        """Return the lines of the table for a terminal."""
        rows: list[Sequence[Cell]] = [self.header]
        for block in self.blocks:
            rows += [*block.shown_rows, *([block.footer] if block.footer else [])]
        cells = [[_text_cell(cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return [
            "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip()
            for first, *others in cells
        ]


def _text_cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        return (
            "overflow"
            if cell.value is None
            else "† " * cell.is_doubtful + format(cell.value, cell.style)
        )
    return "" if cell is None else printable(cell)


def _csv_cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        return "nan" if cell.value is None else f"{cell.value:.7g}"
    if isinstance(cell, str):
        # A spreadsheet in another locale splits cells at semicolons, whatever the quotes.
        pieces = printable(cell).split(";")
        return ";".join("'" * bool(_FORMULA.match(piece)) + piece for piece in pieces)
    return "" if cell is None else str(cell)


def _remark(header: Sequence[str], row: Sequence[Cell]) -> str:
    pairs = zip(header, row, strict=True)
    doubtful = [name for name, cell in pairs if isinstance(cell, Number) and cell.is_doubtful]
    return f"too small to trust: {' and '.join(doubtful)}" if doubtful else ""


def as_csv(table: Table) -> bytes:
    """Return the table as UTF-8, with a byte-order mark if a spreadsheet would need one."""
    text = io.StringIO()
    rows: list[Sequence[Cell]] = [row for block in table.blocks for row in block.rows]
    remarks = [_remark(table.header, row) for row in rows]
    if any(remarks):
        rows = [[*row, remark] for row, remark in zip(rows, remarks, strict=True)]
    rows.insert(0, [*table.header, *["remark"] * any(remarks)])
    csv.writer(text, lineterminator="\n").writerows([_csv_cell(c) for c in row] for row in rows)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _own_words(words: str) -> str:
    return _SYMBOL.sub(lambda m: f"${m[1]}_0$" if m[1] else f"${m[2]}$", latex.text(words))


def _latex_cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        if cell.value is None:
            return "overflow"
        # The mark takes no width, so that the digits of a column stay aligned.
        mark = r"\rlap{$\dagger$}" * cell.is_doubtful
        return f"${latex.number(cell.value, cell.style)}${mark}"
    return "" if cell is None else latex.text(str(cell))


def _latex_footer(cells: Sequence[Cell]) -> str:
    """Return a row in which each text also takes the empty cells beside it."""
    starts = [k for k, cell in enumerate(cells) if cell is not None]
    # The last column of a row, if it is empty, is not one of the last quantity's.
    width = starts[-1] - starts[-2] if len(starts) > 2 else len(cells) - starts[-1]
    spans = zip(starts, [0, *starts[1:]], [*starts[1:], starts[-1] + width], strict=True)
    merged = [
        f"\\multicolumn{{{end - begin}}}{{c}}{{{_latex_cell(cells[k])}}}" for k, begin, end in spans
    ]
    return " & ".join(merged + [""] * (len(cells) - starts[-1] - width)) + r" \\"


def as_latex(table: Table) -> bytes:
    """Return a table environment for a document that loads booktabs."""

    def line(cells: Sequence[Cell]) -> str:
        return " & ".join(map(_latex_cell, cells)) + r" \\"

    first = next((block.rows[0] for block in table.blocks if block.rows), table.header)
    lines = [
        r"% Load booktabs, and include this file with \input.",
        r"\begin{table}",
        # A table with many columns is set tighter, so that it fits the width of an article.
        r"\centering\small" if len(first) < 7 else r"\centering\footnotesize",
        f"\\setlength{{\\tabcolsep}}{{{6 if len(first) < 7 else 4 if len(first) < 9 else 3}pt}}",
        f"\\caption{{{latex.text(table.name).join(map(_own_words, table.caption.split('{}')))}}}",
        f"\\begin{{tabular}}{{{''.join('l' if isinstance(c, str) else 'r' for c in first)}}}",
        r"\toprule",
        " & ".join(_own_words(name[0].upper() + name[1:]) for name in table.header) + r" \\",
    ]
    for block in table.blocks:
        lines += [r"\midrule", *map(line, block.shown_rows)]
        if block.footer:
            lines += [f"\\cmidrule{{1-{len(first)}}}", _latex_footer(block.footer)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]).encode()
