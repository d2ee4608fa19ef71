"""`assert_order`, for users' own test suites."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from math import isfinite
from os import PathLike
from typing import Any

import numpy as np

from pcbsde import InputError, limits
from pcbsde.errors import quoted, whole_number
from pcbsde.files import naming, read_text
from pcbsde_verify.fits.verdict import MARGIN, worst
from pcbsde_verify.json_data import as_json
from pcbsde_verify.printable import printable
from pcbsde_verify.tables.analysis import TableSeries, advice, analyse, check_settings
from pcbsde_verify.tables.columns import Column
from pcbsde_verify.tables.functions import judge_function
from pcbsde_verify.tables.judging import judge_text
from pcbsde_verify.tables.options import GivenSteps, Refusal
from pcbsde_verify.tables.steps import as_steps

_MOST_REPLICATES = 100_000


def _judge_table(
    source: Any, order: float, floor: float | None, wanted: Sequence[str], given: GivenSteps
) -> Sequence[TableSeries]:
    """Judge a table that is given as a path, a text or a data frame."""
    is_frame = hasattr(source, "to_csv")
    if is_frame:
        source = source.to_csv(index=source.index.name is not None, na_rep="nan")
    is_text = isinstance(source, str) and "\n" in source
    with nullcontext() if is_text else naming(source):
        try:
            text = source if is_text else read_text(source)
            found = judge_text("", text, order, floor, wanted, given)
        except Refusal as refusal:
            keywords = " or ".join(remedy.keywords for remedy in refusal.remedies)
            in_python = f" In assert_order, write {keywords}." * bool(keywords)
            raise InputError(f"{refusal}{in_python}") from None
    # pytest shows this with a failure, or under -rP.
    print(*map(printable, found.notes), sep="\n")
    return found.series


def _columns_of_rows(source: Any, given: GivenSteps) -> list[Column]:
    try:
        rows = np.array(list(source.items() if hasattr(source, "items") else source), dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim == 2 and len(rows) == 2 < rows.shape[1]:
        rows = rows.T  # a pair of lists
    if rows.ndim == 1 and len(rows) == len(given.values) > 0:
        rows = np.column_stack([given.values, rows])
    elif given.values or given.column:
        is_first_column = rows.ndim == 2 and (
            given.column == "1" or given.values == tuple(rows[:, :1].flat)
        )
        if not (given.are_sizes and is_first_column):
            raise InputError(
                "the steps given do not fit these rows. Give one for each error. "
                "If the first entry of each row is a step size, write step_sizes=1."
            )
    if (
        rows.ndim != 2
        or rows.shape[1] < 2
        or not (np.isfinite(rows[:, 0]) & (rows[:, 0] > 0)).all()
    ):
        raise InputError(
            "assert_order takes a callable from N to an error, a path, a table as text, a dict "
            f"from N to error, or rows (N, error) with N positive; not {quoted(source)}."
        )
    found = as_steps(rows[:, 0].tolist(), "h" * given.are_sizes, "")
    steps = tuple(found.in_dimension(given.dimension or 1).values)
    names = (
        ["error"] if rows.shape[1] == 2 else [f"column {k + 1}" for k in range(1, rows.shape[1])]
    )
    return [
        Column(name, steps, tuple(e)) for name, e in zip(names, rows.T[1:].tolist(), strict=True)
    ]


def _arguments(steps: Any, step_sizes: Any) -> Sequence[float] | None:
    """The values at which to call a function, if the user lists them."""
    if step_sizes is not None:
        if not (sizes := GivenSteps.of(steps, None, step_sizes).values):
            raise InputError("for a callable, step_sizes must be a list such as [0.4, 0.2, 0.1].")
        return sizes
    if steps is not None and not isinstance(steps, Iterable):
        raise InputError("for a callable, steps must be a list such as [10, 20, 40].")
    return (
        steps
        if steps is None
        else [whole_number("each of steps", n, 1, limits.PATHS) for n in steps]
    )


def _explain(series: TableSeries, order: float) -> str:
    outcome = "is not reached" if series.status == "fail" else "is not established (inconclusive)"
    lines = [
        f"{printable(series.name)}: order {order:g} {outcome}",
        f"{'N':>10}{'error':>13}{'slope':>8}",
    ]
    for point in series.points[:60]:
        error = f"{point.error:.3e}" if isfinite(point.error) else "not finite"
        slope = f"{point.slope:.2f}" if point.slope is not None and isfinite(point.slope) else ""
        use = "" if point.use == "fitted" else f"  left out: {point.use}"
        lines.append(f"{point.steps:>10g}{error:>13}{slope:>8}{use}")
    lines += [
        f"Fitted rate with 95% bounds: {series}; the lower bound must reach {order - MARGIN:g}.",
        f"Plain slope: {series.plain}.",
        *([f"Note: {series.remark}"] if series.remark else []),
        f"What to try: {advice(series)}",
    ]
    return "\n".join(lines)


def assert_order(
    source: Any,
    order: float,
    *,
    steps: Iterable[float] | str | None = None,
    columns: Sequence[str] = (),
    floor: float | None = None,
    dimension: int | None = None,
    step_sizes: Iterable[float] | str | int | None = None,
    replicates: int | None = None,
) -> list[dict[str, Any]]:
    """Assert that errors fall at a rate of at least `order` − 0.25.

    Parameters
    ----------
    source : callable, path-like, str, data frame, dict or sequence
        A function from the number of steps N to an error, or a table of errors. A table is a file,
        its text, a data frame, a dict from N to error, rows (N, error), or errors alone.
    order : float
        The order of convergence that the solver should have.
    steps : sequence of numbers or str, optional
        The values of N, or the name or number of their column. By default, a function is called at
        N = 8, 12, 16, 24, … until its rate settles.
    columns : sequence of str, optional
        The names or numbers of a table's columns of errors. By default they are detected.
    floor : float, optional
        Errors below this level are left out. By default, a plateau near round-off is left out.
    dimension : int, optional
        The dimension in which a table's steps count cells or unknowns.
    step_sizes : sequence of numbers, str or int, optional
        Like `steps`, but the values are step sizes h. A function is then called with h.
    replicates : int, optional
        How many times to call a function at each N. By default it is called twice at the three
        smallest N, and then 24 times at each N if the results differed, and once if not.

    Returns
    -------
    list of dict
        The fit to each series, as in ``pcbsde rate --json``.

    Raises
    ------
    AssertionError
        If a series fails or is inconclusive. The message shows its errors and what to try.
    InputError
        If an argument is invalid, or the table cannot be read in one way only.

    Examples
    --------
    >>> (fit,) = assert_order(lambda n: 3 / n**2, 2)
    >>> round(fit["rate"], 2)
    2.0
    """
    __tracebackhide__ = True
    if order is None:
        raise InputError("order is missing. Give the order that the solver should have.")
    check_settings(order, floor)
    wanted = [columns] if isinstance(columns, str) else columns
    is_table = isinstance(source, str | PathLike) or (
        hasattr(source, "columns") and hasattr(source, "to_csv")
    )
    if replicates is not None:
        replicates = whole_number("replicates", replicates, 1, _MOST_REPLICATES)
    found: Sequence[TableSeries]
    if callable(source):
        if wanted or dimension is not None:
            raise InputError(
                "columns and dimension belong to a table. Leave them out for a callable."
            )
        arguments, are_sizes = _arguments(steps, step_sizes), step_sizes is not None
        found = [
            judge_function(
                source, order, arguments, are_sizes=are_sizes, floor=floor, replicates=replicates
            )
        ]
    elif replicates is not None:
        raise InputError("replicates belongs to a callable. In a table, repeat each N instead.")
    elif is_table:
        found = _judge_table(
            source, order, floor, wanted, GivenSteps.of(steps, dimension, step_sizes)
        )
    elif wanted:
        raise InputError("columns chooses from a file, a text or a data frame. Leave it out here.")
    else:
        given = GivenSteps.of(steps, dimension, step_sizes)
        found = [analyse(column, order, floor) for column in _columns_of_rows(source, given)]
    if worst(series.status for series in found) != "pass":
        failures = (_explain(series, order) for series in found if series.status != "pass")
        raise AssertionError("\n\n".join(failures))
    return [as_json(series) for series in found]
