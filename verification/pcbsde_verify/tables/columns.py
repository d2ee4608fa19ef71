"""Conversion of a table with a row for each N into series of errors."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from math import nan

import numpy as np

from pcbsde import InputError, limits
from pcbsde.errors import quoted
from pcbsde_verify.tables.cells import (
    is_at_round_off,
    is_failure_mark,
    is_missing,
    kind_of,
    number,
    reports_failure,
    without_grouping,
)
from pcbsde_verify.tables.groups import find_groups
from pcbsde_verify.tables.options import GivenSteps, Refusal, Remedy, as_argument
from pcbsde_verify.tables.roles import (
    ERRORS,
    RATES,
    ROUND_OFF,
    UNCONFIRMED,
    Block,
    Candidate,
    find_roles,
    role_of,
)
from pcbsde_verify.tables.rows import Layout, Row, spans
from pcbsde_verify.tables.steps import Steps, columns_called, find_steps, halves_exactly

_WITH_BRACKETS = re.compile(r"(.+) \(([^()]+)\)")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d_]{1,8}(?:[/ ][^\W\d_]{1,4})?(?:\^-?\d)?)")


@dataclass(frozen=True)
class Column:
    """One series of errors. `steps` holds N or 1/h, and a repeated N is a replicate.

    `origin` says how the steps were read. `selection` is the value of --columns that selects
    the column. `may_be_no_error` marks a column whose failure could be a misreading.
    `is_at_round_off` marks one that is exact to round-off beside others that show an order.
    """

    name: str
    steps: tuple[float, ...]
    errors: tuple[float, ...]
    origin: Steps | None = None
    selection: str = ""
    may_be_no_error: bool = False
    is_at_round_off: bool = False


@dataclass(frozen=True)
class UnjudgedData:
    """A row or column that was not judged but may hold errors.

    It prevents a pass, unless it has `series` and they would all pass as errors.
    """

    refusal: Refusal
    series: tuple[Column, ...] = ()


@dataclass(frozen=True)
class Table:
    """The series that were read, with notes on how they were read."""

    columns: tuple[Column, ...]
    step_name: str = "N"
    notes: tuple[str, ...] = ()
    unjudged: tuple[UnjudgedData, ...] = ()


def _without_unit(cells: list[str]) -> list[str]:
    """The cells without their unit, if they all have the same one."""
    found = [_WITH_UNIT.fullmatch(cell) if number(cell) is None else None for cell in cells]
    units = {
        each and each[2]
        for each, cell in zip(found, cells, strict=True)
        if number(cell) is not None or re.match(r"-?[\d.]", cell)
    }
    if len(units) != 1:
        return cells
    return [each[1] if each else cell for each, cell in zip(found, cells, strict=True)]


def _errors_in(block: Block, k: int, remedies: Sequence[Remedy]) -> list[float | None]:
    """The errors in column k: None for an empty cell, and NaN for a run that failed."""
    rows, cells = block.rows, _without_unit([row.cells[k] for row in block.rows])
    values = [0.0 if is_at_round_off(cell) else number(cell) for cell in cells]
    # A sound explicit scheme may fail at the coarsest steps, so only a later failure counts.
    coarsest = min(
        (n for n, v in zip(block.steps, values, strict=True) if v is not None), default=-np.inf
    )
    for j, (row, cell) in enumerate(zip(rows, cells, strict=True)):
        has_failed = is_failure_mark(cell) or (is_missing(cell) and reports_failure(row.text))
        if has_failed and block.steps[j] > coarsest:
            values[j] = nan
        elif values[j] is None and not is_missing(cell):
            raise row.error(
                f"{quoted(cell)} under {quoted(block.names[k])} is not a number. "
                "Correct it, write nan for a run that failed, or remove the row.",
                remedies,
            )
        elif "," in cell and without_grouping(cell) and any("." in each for each in cells):
            raise row.error(
                "a comma may mark decimals or thousands here. Write the number without it.",
                remedies,
            )
    return values


def _may_be_no_error(column: Candidate, chosen: list[Candidate]) -> bool:
    """Whether a column that is not called an error behaves like something else."""
    others = [each for each in chosen if each.k != column.k]
    if column.kind in ("error", "rate") or not others or not len(column.sizes):
        return False
    is_beside_an_error = any(each.kind == "error" for each in others)
    is_printed_otherwise = not column.has_exponents and all(each.has_exponents for each in others)
    if not column.reduction < 2:
        return is_beside_an_error and halves_exactly(column.block.rows, column.k)
    # A value of the solution tends to a limit, and is larger than its error.
    is_larger = any(len(each.sizes) and column.sizes[0] > each.sizes[0] for each in others)
    has_a_limit = is_larger and 0 < np.ptp(column.sizes) < 0.2 * column.sizes.max()
    may_be_a_cost = is_printed_otherwise and column.sizes.min() >= 1
    return bool(is_beside_an_error or has_a_limit or may_be_a_cost)


def _fill_short_rows(layout: Layout, names: list[str], given: GivenSteps) -> None:
    """Restore the empty cells of a table that is separated by spaces."""
    width = len(names)
    full = [row for row in layout.rows if len(row.cells) == width]
    lines = [row.line for row in full]

    @cache
    def rate_columns() -> list[int]:
        of_full = replace(given, values=given.values[-len(full) :], dimension=1)
        block = Block(names, full, find_steps(names, full, (), of_full).values)
        columns = (Candidate(block, j) for j in range(width))
        return [
            each.k
            for each in columns
            if (role := role_of(each)) == RATES or (each.kind == "rate" and role != ERRORS)
        ]

    for row in (row for row in layout.rows if len(row.cells) < width):
        if layout.delimiter != " " or len(row.cells) == 1:
            row.cells += [""] * (width - len(row.cells))
            continue
        if not full:
            raise row.error("the header names more columns than the rows have. Correct it.")
        rates, after = rate_columns(), bisect_left(lines, row.line)
        neighbours = full[max(after - 1, 0) : after + 1]
        nearest = spans(min(neighbours, key=lambda other: abs(other.line - row.line)).text)
        places = [
            next((j for j, (b, e) in enumerate(nearest) if b == begin or e == end), -1)
            for begin, end in spans(row.text)
        ]
        if len(row.cells) + len(rates) == width:
            places = [j for j in range(width) if j not in rates]
        elif "  " not in row.text.strip() or places != sorted(set(places) - {-1}):
            raise row.error(
                "a cell is missing, and spaces do not show which. Write - in its place."
            )
        filled = dict(zip(places, row.cells, strict=False))
        row.cells = [filled.get(j, "") for j in range(width)]


def _split_bracketed_columns(names: list[str], rows: list[Row]) -> list[str]:
    """Split a column such as "L2 (H1)" in two. The part in brackets becomes a last column."""
    added = []
    for k, name in enumerate(names):
        cells = [_WITH_BRACKETS.fullmatch(row.cells[k]) for row in rows]
        has_two = [bool(each and None not in map(number, each.groups())) for each in cells]
        if (heading := _WITH_BRACKETS.fullmatch(name)) and 2 * sum(has_two) > len(rows):
            added.append(heading[2])
            for row, cell, is_split in zip(rows, cells, has_two, strict=True):
                row.cells.append(cell[2] if cell and is_split else "")
                row.cells[k] = cell[1] if cell and is_split else row.cells[k]
    return names + added


def _reported_failures(block: Block) -> list[UnjudgedData]:
    """Return the rows after the coarsest whose status says that the run did not converge."""

    def says_so(name: str, cell: str) -> bool:
        if re.match(r"(?i)converged|success", name):
            return cell.lower() in ("false", "no")
        return reports_failure(cell) and "verg" in cell.lower()

    coarsest = min(block.steps, default=0)
    return [
        UnjudgedData(
            row.error("this row reports a failed run. Write nan for its errors, or remove it.")
        )
        for row, n in zip(block.rows, block.steps, strict=True)
        if n > coarsest and any(map(says_so, block.names, row.cells))
    ]


def _refuse_split_decimals(layout: Layout) -> None:
    for row in layout.rows if layout.delimiter == "," and "." not in layout.rows[0].text else ():
        for whole, rest in pairwise(row.cells[1:]):
            is_tail = re.fullmatch(r"[0-9]{2,}[eEdD]-[0-9]+|0[0-9]+", rest)
            if re.fullmatch(r"-?[0-9]", whole) and is_tail and not layout.header:
                raise row.error(
                    "commas mark both decimals and columns. Use semicolons for the columns."
                )


def check_series_count(count: int) -> None:
    """Refuse a table with more series than the limit."""
    if count > limits.TABLE_SERIES:
        raise InputError(
            f"the table has {count:,} series, and the limit is {limits.TABLE_SERIES:,}. "
            "Choose fewer with --columns, or split the file."
        )


@dataclass(frozen=True)
class _Reading:
    """A table whose steps are known. `labels` says for each row to which series it belongs."""

    whole: Block
    steps: Steps
    labels: list[str]

    def blocks(self) -> list[Block]:
        blocks = {label: Block(self.whole.names, [], []) for label in self.labels}
        for label, row, n in zip(self.labels, self.whole.rows, self.whole.steps, strict=True):
            blocks[label].rows.append(row)
            blocks[label].steps.append(n)
        return list(blocks.values())

    def series(self, k: int, values: Sequence[float | None], *flags: bool) -> list[Column]:
        """Column k as one series for each label. `flags` are the last fields of a `Column`."""
        names = self.whole.names
        name = names[k] if names.count(names[k]) == 1 else f"{names[k]} (column {k + 1})"
        series: dict[str, list[tuple[float, float]]] = {label: [] for label in self.labels}
        for n, value, label in zip(self.whole.steps, values, self.labels, strict=True):
            series[label] += [] if value is None else [(n, value)]
        facts = self.steps, as_argument(names, [k])
        return [
            Column(
                name + label, tuple(n for n, _ in pairs), tuple(v for _, v in pairs), *facts, *flags
            )
            for label, pairs in series.items()
        ]

    def choosing(self, chosen: Sequence[int]) -> list[Remedy]:
        """The advice to judge only these columns."""
        names = ", ".join(quoted(self.whole.names[k]) for k in chosen)
        options = {"columns": as_argument(self.whole.names, chosen)}
        return [Remedy(f"the errors are in {names}", options)] if chosen else []

    def unjudged_column(self, k: int, chosen: Sequence[int]) -> UnjudgedData:
        column = Candidate(self.whole, k)
        cause = (
            f"{quoted(column.name)} may hold errors: its name suggests otherwise, "
            "but its numbers do not confirm that."
        )
        refusal = Refusal(cause, self.choosing(chosen) + self.choosing(sorted([*chosen, k])))
        values = [number(row.cells[k]) for row in self.whole.rows]
        return UnjudgedData(refusal, tuple(self.series(k, values)) if column.is_readable else ())

    def refuse_what_is_no_error(self, k: int, others: Sequence[int], is_unnamed: bool) -> None:
        name = self.whole.names[k]
        if re.match(r"(?i)(log|ln)[_ ]?\d*\s*[(|]|log[_ ]?\d*[_ ]err", name):
            cause = f"{quoted(name)} seems to hold logarithms. Give the errors themselves."
            raise Refusal(cause, self.choosing(others))
        if (
            is_unnamed
            and others
            and all(Candidate(each, k).reduction < 1 for each in self.blocks())
        ):
            raise Refusal(
                f"{name} rises with N, and could hold timings or growing errors.",
                self.choosing(others) + self.choosing(sorted([*others, k])),
            )


@np.errstate(all="ignore")
def interpret(layout: Layout, wanted: Sequence[str], given: GivenSteps) -> Table:
    """Find the steps and the errors. `wanted` names the columns of errors, if the user did."""
    width = len(layout.header or max((row.cells for row in layout.rows), key=len))
    names = [name or f"column {k}" for k, name in enumerate(layout.header or [""] * width, 1)]
    _refuse_split_decimals(layout)
    _fill_short_rows(layout, names, given)
    names = _split_bracketed_columns(names, layout.rows)
    rows, chosen = layout.rows, columns_called(wanted, names)
    steps = find_steps(names, rows, chosen, given)
    labels, label_columns = find_groups(names, rows, steps.values, steps.column)
    whole = Block(names, rows, steps.values)
    reading = _Reading(whole, steps, labels)

    chosen = [k for k in chosen if k != steps.column]
    others = [k for k in range(len(names)) if k != steps.column and k not in label_columns]
    roles = {} if chosen else find_roles(whole, reading.blocks(), others)
    chosen = chosen or [
        k
        for k in roles
        if roles[k] == ERRORS or (roles[k] == ROUND_OFF and kind_of(names[k]) == "error")
    ]
    unconfirmed = [k for k in roles if roles[k] == UNCONFIRMED]
    if not chosen:
        raise Refusal(
            f"found no column of errors beside {steps.source}. Without an exact value, "
            "add a column 'change' of differences between rows.",
            reading.choosing(unconfirmed),
        )
    check_series_count(len(chosen) * len(set(labels)))

    errors = ", ".join(quoted(names[k]) for k in chosen)
    notes = [f"Read {len(rows)} rows: {steps.name} from {steps.source}, errors from {errors}."]
    notes += [
        f"Left out {quoted(names[k])}: {role}."
        for k, role in roles.items()
        if k not in chosen + unconfirmed
        and names[k] != "series"
        and (any(row.cells[k] for row in rows) or not names[k].startswith("column "))
    ]
    notes += [f"Left out line {row.line}: a summary of the rows." for row in layout.summaries[:8]]
    candidates, columns = [Candidate(whole, k) for k in chosen], []
    shown = steps.values if steps.name == "N" else [1 / n for n in steps.values]
    for column in candidates:
        rest = [each for each in candidates if each is not column and each.is_readable]
        called = [each.k for each in rest if each.kind == "error"]
        others = [each.k for each in rest]
        # Numbers that fall are errors, so leaving their column out is no remedy for a bad cell.
        is_converging = column.is_readable and column.reduction > 2
        values = _errors_in(
            whole, column.k, [] if is_converging else reading.choosing(called or others)
        )
        reading.refuse_what_is_no_error(column.k, others, not (layout.header or wanted))
        if gaps := [f"{n:g}" for n, v in zip(shown, values, strict=True) if v is None]:
            notes.append(
                f"{quoted(column.name)} has no value at {steps.name} = {', '.join(gaps[:8])}."
            )
        may_be_no_error = bool(roles) and _may_be_no_error(column, candidates)
        columns += reading.series(
            column.k, values, may_be_no_error, roles.get(column.k) == ROUND_OFF
        )
    unjudged = [reading.unjudged_column(k, chosen) for k in unconfirmed] + _reported_failures(
        whole
    )[:8]
    return Table(tuple(columns), steps.name, tuple(notes), tuple(unjudged))
