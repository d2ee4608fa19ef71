"""LaTeX tables, which are divided by their row ends and not by their physical lines."""

import re

_OPTION = r"(?:\s*\[[^\][]{0,30}\])?"
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_ROW_END = r"\\\\\*?(?:\[[^\][]{0,30}\])?|\\(?:tabularnewline|cr)\b"
# The commands that end a row or stand between rows, with their arguments.
_BETWEEN_ROWS = re.compile(
    rf"(?P<row_end>{_ROW_END})"
    rf"|(?P<opening>\\begin\{{(?:tabular[*xy]\}}\s*{_GROUP}|(?:\w*tabular|longtable|array)\}})"
    rf"{_OPTION}(?:\s*{_GROUP})?)"
    rf"|(?P<closing>\\end\{{\w+\*?\}})"
    rf"|(?P<caption>\\caption\*?{_OPTION}\s*{_GROUP})"
    rf"|\\begin\{{\w+\*?\}}{_OPTION}(?:{_GROUP})?"
    rf"|\\(?:hline|hdashline|\w+rule|centering|addlinespace|end\w*(?:head|foot))\b"
    rf"{_OPTION}(?:\(\w*\))?(?:\{{\d+-\d+\}})?"
    # The tables that pcbsde exports have this row under each series.
    rf"|\\multicolumn\{{\d\}}\{{c\}}\{{fitted rate\}}[^\n]*"
    rf"|\\(?:cline|cdashline|hhline|noalign|label|scalebox){_GROUP}"
    rf"|\\(?:resizebox|renewcommand|setlength)\*?(?:{_GROUP}|\\\w+){_GROUP}"
)
_SPACING = re.compile(
    rf"\\(?:[hv]?phantom|[hv]space\*?){_GROUP}|\\rule{_OPTION}{_GROUP}{_GROUP}|\\q?quad\b"
    # A dagger without width is a footnote mark, as in the tables that pcbsde exports.
    r"|\\rlap\{\$\\dagger\$\}"
)
_SPAN = re.compile(rf"\\multi(column|row){_OPTION}\s*\{{(-?\d{{1,3}})[.\d]*\}}\s*(?:{_GROUP}|\*)")
# A cell that is broken into lines by its own row ends.
_STACKED_CELL = re.compile(rf"\\(?:makecell|shortstack|thead){_OPTION}({_GROUP})")
_COMMENT = re.compile(r"(?<![\\\d])%.*|(?<=\\\\)%.*")
_AMPERSAND = re.compile(r"(?<!\\)&")


def is_latex(text: str) -> bool:
    """Whether the text has LaTeX's column separator and its row ends or rules."""
    return "&" in text and bool(re.search(r"\\\\|\\hline|\\tabularnewline", text))


def _continues(row: str, line: str, in_table: bool) -> bool:
    """Whether `line` belongs to the unfinished `row` above it."""
    if row.rstrip().endswith("&") or line.lstrip().startswith("&"):
        return in_table or "&" in row or line.count("&") == 1
    # Two lines with equally many columns are two rows whose row ends were left out.
    return (in_table or "&" in row) and not 0 < row.count("&") == line.count("&")


def _rows(text: str) -> list[tuple[int, str]]:
    """Each row with the number of its first line. Text outside a table keeps its lines."""
    rows: list[tuple[int, str]] = []
    begin, line_number, in_table = 0, 1, False
    for command in [*_BETWEEN_ROWS.finditer(text), None]:
        piece = text[begin : command.start() if command else None]
        is_row = in_table or bool(command and command["row_end"])
        first = len(rows)
        for k, line in enumerate(piece.split("\n"), line_number):
            if is_row and len(rows) > first and _continues(rows[-1][1], line, in_table):
                rows[-1] = rows[-1][0], f"{rows[-1][1]} {line.strip()}"
            elif line.strip():
                rows.append((k, line))
        if command:
            line_number += piece.count("\n")
            if command["caption"]:
                rows.append((line_number, " ".join(command[0].replace("&", "").split())))
            line_number, begin = line_number + command[0].count("\n"), command.end()
            in_table = bool(command["opening"]) or (in_table and not command["closing"])
    return rows


def _with_spans_expanded(rows: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """A multicolumn cell is followed by empty cells. A multirow cell is repeated below."""
    expanded = []
    # For each column, the text of a multirow cell and the last row that it covers.
    spanning: dict[int, tuple[str, int]] = {}
    for index, (line_number, row) in enumerate(rows):
        cells: list[str] = []
        has_numbers = bool(re.search(r"&[\s${]*[-+]?\.?\d", row))
        for cell in _AMPERSAND.split(row):
            spans = {kind: int(count) for kind, count in _SPAN.findall(cell)}
            text = _SPAN.sub("", cell).replace("\\&", "and")
            above, last = spanning.pop(len(cells), ("", -1))
            if "row" in spans:
                spanning[len(cells)] = text, index + spans["row"] - 1
            elif not text.strip() and index <= last and has_numbers:
                text, spanning[len(cells)] = above, (above, last)
            cells += [text, *[""] * (min(spans.get("column", 1), 100) - 1)]
        expanded.append((line_number, "&".join(cells)))
    return expanded


def latex_rows(text: str) -> list[tuple[int, str]]:
    """The rows of all tables and the lines around them, each with its line number."""
    text = _SPACING.sub("", _COMMENT.sub("", text))
    text = _STACKED_CELL.sub(lambda cell: cell[1].replace("\\\\", " "), text)
    return _with_spans_expanded(_rows(text))
