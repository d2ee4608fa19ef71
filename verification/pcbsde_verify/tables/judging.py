"""The verdict on a whole table. It is refused where another reading would change the verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pcbsde import InputError
from pcbsde.errors import quoted
from pcbsde_verify.fits.regression import local_slopes
from pcbsde_verify.fits.verdict import Status, worst
from pcbsde_verify.json_data import UNLISTED
from pcbsde_verify.tables.analysis import TableSeries, analyse
from pcbsde_verify.tables.columns import Column, Table
from pcbsde_verify.tables.options import GivenSteps, Refusal, Remedy
from pcbsde_verify.tables.reading import parse_table

# A table can raise questions about its steps, their dimension and its columns, in turn.
_MOST_QUESTIONS = 3
_MOST_REMEDIES = 4
# Errors whose local slopes differ by less than this follow a power law, which instability does not.
_STEADY = 0.3

_Judged = list[tuple[Column, TableSeries]]


@dataclass(frozen=True)
class TableVerdict:
    """The result of `pcbsde rate`. Without an `order` there is no `status`."""

    table: str
    order: float | None
    status: Status | None
    notes: Sequence[str]
    series: Sequence[TableSeries]
    step_name: str = field(metadata=UNLISTED)


def _analysed(column: Column, order: float | None, floor: float | None) -> TableSeries:
    series = analyse(column, order, floor)
    if not column.is_at_round_off:
        return series
    remark = "The errors are at round-off in every row, so they neither show nor refute an order."
    return replace(series, status=series.status and "not_applicable", remark=remark)


def _in_dimension(d: int) -> Remedy:
    where = "along a line" if d == 1 else f"in {d} dimensions"
    return Remedy(f"the count is {where}", {"dimension": str(d)})


def _with_steps(column: Column, power: float) -> Column:
    return replace(column, steps=tuple(n**power for n in column.steps))


def _ask_about_sizes(found: _Judged, order: float | None, floor: float | None) -> None:
    """Refuse a failing table that would not fail if its steps were read as step sizes."""

    def would_not_fail(column: Column) -> bool:
        slopes = np.array(local_slopes(column.steps, np.abs(column.errors).tolist()))
        if not (column.origin and column.origin.as_sizes and len(slopes) > 1):
            return False
        is_likely = column.steps[0] > column.steps[-1] or np.ptp(slopes) < _STEADY
        return bool(is_likely) and analyse(_with_steps(column, -1), order, floor).status != "fail"

    failing = [c for c, series in found if series.status == "fail" and not c.may_be_no_error]
    if failing and (origin := failing[0].origin) and all(map(would_not_fail, failing)):
        raise Refusal(
            f"the verdict depends on whether the values from {origin.source} "
            "count steps or are step sizes.",
            origin.counts_or_sizes,
        )


def _ask_about_columns(found: _Judged) -> None:
    """Refuse a table whose verdict is decided by a column that may not hold errors."""
    # If every column is uncertain, those that pass are taken to hold errors.
    sure = [each for each in found if not each[0].may_be_no_error]
    sure = sure or [each for each in found if each[1].status == "pass"]
    status = worst(series.status for _, series in found)
    if not sure or status == worst(series.status for _, series in sure):
        return
    decisive = quoted(next(column.name for column, series in found if series.status == status))
    few, every = (",".join(dict.fromkeys(c.selection for c, _ in part)) for part in (sure, found))
    raise Refusal(
        f"{decisive} decides the verdict, but may not hold errors.",
        [
            Remedy(f"{decisive} holds no errors", {"columns": few}),
            Remedy(f"{decisive} holds errors", {"columns": every}),
        ],
    )


def _ask_about_dimension(found: _Judged, order: float | None, floor: float | None) -> None:
    """Refuse a table that would pass if N counted cells in two or three dimensions.

    A pass needs no such question, because a higher dimension only raises the rate.
    """
    missing = [column for column, series in found if series.status != "pass"]
    for d in (2, 3) if missing and all(c.origin and c.origin.may_be_cells for c in missing) else ():
        if all(analyse(_with_steps(c, 1 / d), order, floor).status == "pass" for c in missing):
            raise Refusal(
                f"the verdict depends on whether N counts cells in {d} dimensions.",
                map(_in_dimension, (d, 1)),
            )


def judge_table(name: str, table: Table, order: float | None, floor: float | None) -> TableVerdict:
    """Judge every series. Raise a `Refusal` if another reading could change the verdict."""
    every = [_analysed(column, order, floor) for column in table.columns]
    found = [pair for pair in zip(table.columns, every, strict=True) if not pair[0].is_at_round_off]
    origins = (c.origin for c, series in found if c.origin and series.status != "pass")
    if counts := next((origin.counts for origin in origins if origin.counts), ""):
        raise Refusal(
            f"{quoted(counts)} grows as a count does in two or three dimensions, which would "
            "divide the rate.",
            map(_in_dimension, (2, 3, 1)),
        )
    status = None if order is None else worst(series.status for _, series in found)
    if status in ("fail", "inconclusive"):
        _ask_about_sizes(found, order, floor)
        _ask_about_columns(found)
        _ask_about_dimension(found, order, floor)
    for item in table.unjudged if status == "pass" else ():
        if worst(analyse(each, order, floor).status for each in item.series) != "pass":
            raise item.refusal
    notes = [*table.notes, *(f"Not judged: {item.refusal.cause}" for item in table.unjudged)]
    notes += dict.fromkeys(
        f"The steps were read as counts. If they are sizes, give --step-sizes {origin.as_sizes}."
        for column in table.columns
        if (origin := column.origin) and origin.as_sizes and origin.values[0] > origin.values[-1]
    )
    return TableVerdict(name, order, status, notes, every, table.step_name)


def judge_text(
    name: str,
    text: str,
    order: float | None,
    floor: float | None,
    columns: Sequence[str],
    given: GivenSteps,
) -> TableVerdict:
    """Read and judge a table. A refusal suggests only options that were tried and worked."""

    def judged(columns: Sequence[str], given: GivenSteps) -> TableVerdict:
        return judge_table(name, parse_table(text, columns, given), order, floor)

    def working(remedy: Remedy, questions: int) -> Iterator[Remedy]:
        try:
            judged(*remedy.applied(columns, given))
            yield remedy
        except Refusal as further:
            for other in further.remedies if questions < _MOST_QUESTIONS else ():
                if other.options.keys().isdisjoint(remedy.options):
                    yield from working(remedy.followed_by(other), questions + 1)
        except InputError:
            return

    try:
        return judged(columns, given)
    except Refusal as refusal:
        remedies = [each for remedy in refusal.remedies for each in working(remedy, 1)]
        raise Refusal(refusal.cause, remedies[:_MOST_REMEDIES]) from None
