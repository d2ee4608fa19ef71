"""Reading of error tables from files and from pasted text."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

from pcbsde import limits
from pcbsde.errors import quoted
from pcbsde.files import naming, read_text
from pcbsde_verify.tables.columns import Table, UnjudgedData, check_series_count, interpret
from pcbsde_verify.tables.layout import layouts_down
from pcbsde_verify.tables.leftovers import suspicious_lines
from pcbsde_verify.tables.lines import Lines, lines_of
from pcbsde_verify.tables.options import GivenSteps, Refusal, listing_steps
from pcbsde_verify.tables.reshaping import across_given_steps, from_log, layouts_across
from pcbsde_verify.tables.rows import Layout, split_rows

# A title that says nothing else. "Refinement in time" or "Errors and CPU time" may head errors.
_TIMINGS = re.compile(r"(?i)^(table[\d\W]*)?((cpu|wall|run|elapsed)\W*times?|timings?)(\W+s)?\W*$")


def _layouts(lines: Lines, given: GivenSteps) -> list[Layout]:
    if log := from_log(lines):
        return [log]
    rows, delimiter = split_rows(lines)
    if across := layouts_across(rows, delimiter):
        return across
    down = layouts_down(rows, delimiter, fewest_numbers=1 if given.values else 2)
    return [across_given_steps(each, len(given.values)) if given.values else each for each in down]


def _stacked(layouts: list[Layout], tables: list[Table]) -> Table:
    titles = [layout.title for layout in layouts]
    columns = [
        replace(
            each,
            name=f"{each.name} ({title if title and titles.count(title) == 1 else f'table {k}'})",
        )
        for k, (title, table) in enumerate(zip(titles, tables, strict=True), 1)
        for each in table.columns
    ]
    notes = dict.fromkeys(note for table in tables for note in table.notes)
    step_name = "h" if all(table.step_name == "h" for table in tables) else "N"
    unjudged = tuple(item for table in tables for item in table.unjudged)
    return Table(tuple(columns), step_name, (f"Read {len(tables)} tables.", *notes), unjudged)


def parse_table(text: str, columns: Sequence[str] = (), given: GivenSteps | None = None) -> Table:
    """Read the series of errors in `text`. `columns` names them, if the user did."""
    given, lines = given or GivenSteps(), lines_of(text)
    if not (layouts := _layouts(lines, given)):
        lone = layouts_down(*split_rows(lines), fewest_numbers=1)
        raise Refusal(
            "no rows of numbers with a step and an error were found.",
            listing_steps(*(len(layout.rows) for layout in lone[:1])),
        )
    unread = [
        UnjudgedData(
            row.error(
                "this line was not read, but may hold errors or report a failed run. "
                "If it does neither, remove it."
            )
        )
        for row in suspicious_lines(lines, layouts)[:8]
    ]
    timings = [each.title for each in layouts if _TIMINGS.search(each.title)]
    timings = timings if len(timings) < len(layouts) else []
    layouts = [each for each in layouts if each.title not in timings]
    tables = [interpret(layout, columns, given) for layout in layouts[: limits.TABLE_SERIES + 1]]
    table = tables[0] if len(tables) == 1 else _stacked(layouts[: len(tables)], tables)
    check_series_count(len(table.columns))
    left_out = (f"Left out the table {quoted(title)}: timings." for title in timings)
    return replace(table, notes=(*table.notes, *left_out), unjudged=(*table.unjudged, *unread))


def read_table(
    path: str | PathLike[str], columns: Sequence[str] = (), given: GivenSteps | None = None
) -> Table:
    """Read the series of errors in a file."""
    with naming(path):
        return parse_table(read_text(path), columns, given)
