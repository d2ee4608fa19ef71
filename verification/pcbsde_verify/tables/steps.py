"""Detection of the column of steps, and of the dimension in which it counts them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pcbsde import InputError
from pcbsde.errors import quoted, suggestion
from pcbsde.numerics import Array
from pcbsde_verify.tables.cells import (
    STEP_KINDS,
    is_missing,
    kind_of,
    looks_like_a_rate,
    number,
    without_grouping,
    without_markup,
)
from pcbsde_verify.tables.groups import refinement_sequences
from pcbsde_verify.tables.options import GivenSteps, Refusal, Remedy, as_argument, listing_steps
from pcbsde_verify.tables.printed_rates import Values, printed_multiple, shows_step_sizes
from pcbsde_verify.tables.rows import Row, column, counts_up

# Halving h doubles a count on a line. A count that grows faster is likely of a plane or of space.
_FASTER_THAN_A_LINE = 2.5
# Such a name, or a unit in brackets, suggests step sizes. It does not prove them: "batch size".
_SUGGESTS_A_SIZE = re.compile(r"(?i)incr|size|width|length|pitch|spacing|weite|[(\[]\w+[)\]]")


@dataclass(frozen=True)
class Steps:
    """The steps of a table. `values` are N or 1/h, as `name` says.

    The last three fields record other possible readings. `may_be_cells` says that N may count
    cells in two or three dimensions, and `counts` is the column's name if that is likely.
    `as_sizes` is the value of --step-sizes, if nothing shows that the steps are counts.
    """

    values: list[float]
    name: str
    source: str
    column: int | None = None
    may_be_cells: bool = False
    counts: str = ""
    as_sizes: str = ""

    def in_dimension(self, dimension: int, why: str = "") -> "Steps":
        """The steps along one side, if these count cells in `dimension` dimensions."""
        if dimension == 1 or self.name == "h":
            return replace(self, may_be_cells=False, as_sizes="")
        source = f"{self.source} to the power 1/{dimension}{why}"
        return Steps([n ** (1 / dimension) for n in self.values], "N", source, self.column)

    @property
    def counts_or_sizes(self) -> list[Remedy]:
        """The two answers to the question whether the steps are sizes."""
        return [
            Remedy("they are step sizes", {"step_sizes": self.as_sizes}),
            Remedy("they count steps", {"dimension": "1"}),
        ]


def columns_called(wanted: Sequence[str], names: list[str]) -> list[int]:
    lowered, chosen = [name.lower() for name in names], []
    for given in (" ".join(str(name).split()) for name in wanted):
        typed = given if given.lower() in lowered else without_markup(given)
        name = typed.lower()
        if typed in names:
            chosen += [k for k, each in enumerate(names) if each == typed]
        elif name in lowered:
            chosen += [k for k, each in enumerate(lowered) if each == name]
        elif name in map(str, range(1, len(names) + 1)):
            chosen.append(int(name) - 1)
        else:
            raise InputError(f"there is no column {quoted(name)}. {suggestion(name, lowered)}")
    return list(dict.fromkeys(chosen))


def kind_in(names: list[str], rows: list[Row], k: int) -> str:
    """Return the kind that column k's name suggests. Beside h, a small "k" is the time step."""
    is_time_step = names[k] == "k" and all(0 < (value or 0) < 1 for value in column(rows, k))
    return "h" if is_time_step else kind_of(names[k])


def as_steps(values: Sequence[float], kind: str, source: str, k: int | None = None) -> Steps:
    if kind == "h" or (kind not in STEP_KINDS and min(values) < 1):
        return Steps([1 / h for h in values], "h", source, k)
    return Steps(list(values), "N", source, k)


def _of_column(rows: list[Row], k: int, name: str, are_sizes: bool = False) -> Steps:
    cells, values = [row.cells[k] for row in rows], column(rows, k)
    kind = "h" if are_sizes else kind_of(name)
    # 256,000 is a decimal unless the whole column can be read as whole numbers.
    if kind != "h" and all(cell.isdigit() or without_grouping(cell) for cell in cells):
        values = [without_grouping(cell) or v for cell, v in zip(cells, values, strict=True)]
    steps = []
    for row, value in zip(rows, values, strict=True):
        if value is None or not 1e-100 < value < 1e100:
            raise row.error(
                f"{quoted(name)} must be a positive number. Correct it, or remove the row."
            )
        steps.append(value)
    if kind == "N" and min(steps) < 1 and "/" not in name:
        raise Refusal(
            f"{quoted(name)} counts steps, but holds {min(steps):g}. Call step sizes h.",
            [Remedy("they are step sizes", {"step_sizes": str(k + 1)})],
        )
    if kind in ("cells", "unknowns", "size") and min(steps) < 1:
        kind = "h"
    return as_steps(steps, kind, quoted(name), k)


def _named_column(
    names: list[str], rows: list[Row], chosen: Sequence[int], in_space: bool
) -> int | None:
    # With a dimension, N beside a count of cells is already the number along one side.
    order = ("h", "cells", "unknowns", "N", "size") if in_space else STEP_KINDS
    kinds = [kind_in(names, rows, k) for k in range(len(names))]
    known = [k for kind in order for k, each in enumerate(kinds) if each == kind]
    known = [k for k in known if k in chosen] or known
    # A table may hold N fixed and vary h.
    varying = [k for k in known if len(set(column(rows, k)) - {None}) > 1]
    if not varying:
        # With one N the rows are replicates, unless another column plainly holds the steps.
        fixed = [k for k in known if kinds[k] in ("N", "h")]
        halving = [k for k, kind in enumerate(kinds[:-1]) if not kind and halves_exactly(rows, k)]
        return (halving or fixed)[0] if fixed else None
    first, *others = varying
    rivals = [k for k in others if {kinds[first], kinds[k]} <= {"N", "h"}]
    steps = {k: np.array(_of_column(rows, k, names[k]).values) for k in (first, *rivals)}
    ours = np.log(steps[first])
    for k in rivals:
        its = np.log(steps[k])
        if np.ptp(ours - its) <= 0.1 * np.ptp(ours):
            if kinds[k] == "h" and _counts_points(steps[first], steps[k]):
                return k
            continue
        if (
            names[k].lower() == "h"
            and names[first].lower() == "n"
            and any(np.ptp(ours - d * its) <= 0.1 * np.ptp(ours) for d in (2, 3))
        ):
            return k
        confirmed = [j for j in (first, k) if 1 in _printed_multiples(rows, j, steps[j].tolist())]
        if len(confirmed) != 1:
            raise Refusal(
                f"{quoted(names[first])} and {quoted(names[k])} hold different sequences of steps.",
                [
                    Remedy(f"the order refers to {quoted(names[j])}", {"steps": str(j + 1)})
                    for j in (k, first)
                ],
            )
        if confirmed == [k]:
            return k
    return first


def _counts_points(counts: Array, per_length: Array) -> bool:
    """Whether N is one or two more or fewer than the steps, which would bias the rate."""
    with np.errstate(all="ignore"):
        misfits = [np.ptp(np.log((counts + c) / per_length)) for c in (0, -2, -1, 1, 2)]
    return bool(misfits[0] > 0.02 > np.nanmin(misfits))


def _halves(values: Values, within: float) -> bool:
    sizes = np.array(values, dtype=float)
    return bool((sizes > 0).all() and np.allclose(sizes[:-1], 2 * sizes[1:], within, 0))


def halves_exactly(rows: list[Row], k: int) -> bool:
    """Return whether plain decimals halve in every row, as step sizes do and errors rarely do."""
    is_plain = len(rows) > 2 and all("e" not in row.cells[k].lower() for row in rows)
    return is_plain and _halves(column(rows, k), 5e-3)


def _is_confirmed_h(rows: list[Row], k: int) -> bool:
    """Whether the printed rates are in this column, and it has none of its own as errors do."""
    sizes = column(rows, k)
    has_rates = is_missing(rows[0].cells[k + 1])
    return (
        not has_rates
        and all(size and 0 < size < np.inf for size in sizes)
        and 1 in _printed_multiples(rows, k, [1 / (size or 1) for size in sizes])
    )


def _unnamed_column(names: list[str], rows: list[Row], chosen: Sequence[int]) -> int:
    """The first column of numbers after any levels, unless it looks like anything else."""
    count = len(rows)
    numeric = [k for k in range(len(names)) if any(v is not None for v in column(rows, k))]
    # A parameter that labels the series, such as a degree p, may stand before the steps.
    labels = [k for k in numeric if kind_of(names[k]) and len(set(column(rows[:3], k))) == 1]
    k = next((k for k in numeric if not counts_up(rows, k) and k not in labels), numeric[0])
    # Several series may stand one under the other.
    first = refinement_sequences([value or 0.0 for value in column(rows, k)])[0]
    rows = rows[: len(first)] if len(first) > 2 else rows
    values = [value or 0.0 for value in column(rows, k)]
    # Unknowns of a plane or of space are often followed by h.
    is_fast = all(after > _FASTER_THAN_A_LINE * before for before, after in pairwise(values))
    is_followed = k + 2 <= numeric[-1] and names[k + 1].startswith("column ")
    if is_fast and is_followed and (halves_exactly(rows, k + 1) or _is_confirmed_h(rows, k + 1)):
        return k + 1
    # After levels, or if chosen as errors, it must be a count or an h that halves exactly.
    is_first = k == numeric[0] and k not in chosen
    is_plain = is_first or all(v % 1 == 0 for v in values) or _halves(values, 1e-3)
    has_own_labels = (
        numeric[0] > 0 and len({row.cells[0] for row in rows}) == len(rows) > 1 and min(values) < 1
    )
    if (
        counts_up(rows, k)
        or kind_of(names[k])
        or "log" in names[k].lower()
        or not is_plain
        or has_own_labels
        or k == numeric[-1]
    ):
        # If each row is one variable, the steps run across the table.
        across = sum(
            number(cell) is not None and not looks_like_a_rate(cell) for cell in rows[0].cells
        )
        counts = (across if across > 2 else len(numeric), count) if has_own_labels else (count,)
        named = [Remedy(f"{quoted(names[k])} holds the steps", {"steps": as_argument(names, [k])})]
        raise Refusal(
            f"no column is called N or h, and {quoted(names[k])} does not look like one.",
            listing_steps(*counts)
            + named * (not (kind_of(names[k]) or has_own_labels or counts_up(rows, k))),
        )
    return k


def _printed_multiples(rows: list[Row], k: int | None, steps: Sequence[float]) -> set[int]:
    """By what factors the table's printed rates exceed its slopes over the steps in column k."""
    others = [column(rows, j) for j in range(len(rows[0].cells)) if j != k]
    found = (printed_multiple(rates, errors, steps) for errors, rates in pairwise(others))
    return {multiple for multiple in found if multiple}


def _settle_dimension(steps: Steps, name: str, rows: list[Row]) -> Steps:
    kind, counts = kind_of(name), np.unique(steps.values)
    is_count = kind in ("cells", "unknowns")
    if (
        steps.name == "h"
        or len(counts) < 2
        or not (is_count or not kind or name.lower() in ("n", "size"))
    ):
        return steps
    is_power = any(np.allclose(np.round(counts ** (1 / d)) ** d, counts, 1e-12, 0) for d in (2, 3))
    is_fast = np.median(counts[1:] / counts[:-1]) > _FASTER_THAN_A_LINE
    if not (is_power or is_fast):
        return steps
    printed = _printed_multiples(rows, steps.column, steps.values)
    if len(printed) == 1 and (dimension := printed.pop() or 1) > 1:
        return steps.in_dimension(dimension, ", as the printed rates confirm")
    if is_count:
        return replace(steps, source=f"{steps.source}, as if in one dimension", counts=name)
    growth = counts[-1] / counts[-2]
    return replace(steps, may_be_cells=is_power or any(0.8 < growth / 2**d < 1.1 for d in (2, 3)))


def _settle_direction(steps: Steps, argument: str, rows: list[Row]) -> Steps:
    """Decide from printed rates whether values above 1 are counts or sizes, if possible."""
    others = [column(rows, j) for j in range(len(rows[0].cells)) if j != steps.column]
    if any(shows_step_sizes(rates, errors, steps.values) for errors, rates in pairwise(others)):
        source = f"{steps.source}, as the printed rates confirm"
        return as_steps(steps.values, "h", source, steps.column)
    has_rates = bool(_printed_multiples(rows, steps.column, steps.values))
    return steps if has_rates else replace(steps, as_sizes=argument)


def _listed_steps(rows: list[Row], given: GivenSteps) -> Steps:
    if len(given.values) != len(rows):
        raise Refusal(
            f"{len(given.values)} steps are listed, but the table has {len(rows)} rows.",
            listing_steps(len(rows)),
        )
    steps = as_steps(given.values, "h" * given.are_sizes, "the steps given")
    if given.dimension or steps.name == "h":
        return steps.in_dimension(given.dimension or 1)
    return _settle_direction(steps, ",".join(f"{n:.12g}" for n in given.values), rows)


def find_steps(
    names: list[str], rows: list[Row], chosen: Sequence[int], given: GivenSteps
) -> Steps:
    """The steps, from the user's options or else from the names and numbers of the columns."""
    if given.values:
        return _listed_steps(rows, given)
    k = (
        _named_column(names, rows, chosen, (given.dimension or 1) > 1)
        if not given.column
        else columns_called([given.column], names)[0]
    )
    k = _unnamed_column(names, rows, chosen) if k is None else k
    if kind_of(names[k]) == "level":
        halving = ",".join(str(2**j) for j in range(min(len(rows), 30)))
        raise Refusal(
            f"{quoted(names[k])} numbers the levels.", [Remedy("each halves h", {"steps": halving})]
        )
    steps = _of_column(rows, k, names[k], given.are_sizes)
    if given.dimension:
        return steps.in_dimension(given.dimension)
    if steps.name == "N" and kind_of(names[k]) not in ("N", "cells", "unknowns"):
        steps = _settle_direction(steps, as_argument(names, [k]), rows)
    # Counts may be listed finest first. Reading sizes so would turn growing errors into a pass.
    is_falling = len(rows) > 1 and all(a > b for a, b in pairwise(steps.values))
    may_be_sizes = _SUGGESTS_A_SIZE.search(names[k]) or any(n % 1 for n in steps.values)
    if steps.as_sizes and is_falling and may_be_sizes and not kind_of(names[k]):
        raise Refusal(
            f"{quoted(names[k])} falls as a step size does, but may count steps, which would "
            "reverse the rate. Call it h or N in a header.",
            steps.counts_or_sizes,
        )
    return _settle_dimension(steps, names[k], rows)
