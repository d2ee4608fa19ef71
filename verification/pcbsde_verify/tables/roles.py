"""The role of each column beside the steps.

A column's name only suggests a role. The column is left out only if its numbers confirm that role.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isclose

import numpy as np

from pcbsde.numerics import Array
from pcbsde_verify.tables.cells import (
    STEP_KINDS,
    is_failure_mark,
    is_missing,
    kind_of,
    looks_like_a_rate,
    number,
)
from pcbsde_verify.tables.printed_rates import are_rates_of, printed_multiple
from pcbsde_verify.tables.rows import Row, column, counts_up
from pcbsde_verify.tables.steps import kind_in

# The two roles that are no reason to leave a column out.
ERRORS, UNCONFIRMED = "errors", "unconfirmed"
RATES, ROUND_OFF = "printed rates", "at round-off in every row"

_ROUND_OFF_LEVEL = 1e-12
# A residual below this is that of an iteration that has converged.
_SMALL_RESIDUAL = 1e-8
# Errors of a converging solver are usually below this, and prices, rates and settings above it.
_SMALL = 0.05
# Rates and ratios are compared with the columns that are at most this many places away.
_NEIGHBOURS = 12
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?: ?(?:[ed]|× ?10\^)[-+]?\d+)?"
_FIRST_NUMBER = re.compile(rf"(?i)(?<![\w.])-?{_DECIMAL}")
_TIME_UNIT = r"[mµμun]?s|secs?|seconds?|min"
_KIND_BY_UNIT = {
    "timing": rf"(?i).*\d ?({_TIME_UNIT})|\d+(:\d\d)+(\.\d+)?",
    "bookkeeping": r".*\d ?([x×]|[kKMGT]i?B)",
}


@dataclass(frozen=True)
class Block:
    """The rows of one series. `steps` holds N or 1/h for each row."""

    names: list[str]
    rows: list[Row]
    steps: list[float]

    @cached_property
    def numbers(self) -> Array:
        """One row for each column, with NaN where a cell is no number."""
        return np.array([column(self.rows, k) for k in range(len(self.names))], dtype=float)

    @cached_property
    def called_errors(self) -> list[int]:
        """The columns whose name says that they hold errors."""
        return [k for k, name in enumerate(self.names) if kind_of(name) == "error"][:_NEIGHBOURS]

    @cached_property
    def step_columns(self) -> list[Sequence[float]]:
        """The steps, and the other columns of steps, to which printed rates may refer."""
        kinds = (kind_in(self.names, self.rows, k) for k in range(len(self.names)))
        others = (v for kind, v in zip(kinds, self.numbers, strict=True) if kind in STEP_KINDS)
        return [self.steps, *(v.tolist() for v in others if (v > 0).all())][:4]


@dataclass(frozen=True)
class Candidate:
    """Column `k` of a block, and what can be said about its numbers."""

    block: Block
    k: int

    @property
    def name(self) -> str:
        return self.block.names[self.k]

    @cached_property
    def cells(self) -> list[str]:
        """The cells that are not empty."""
        return [row.cells[self.k] for row in self.block.rows if not is_missing(row.cells[self.k])]

    @cached_property
    def kind(self) -> str:
        """What the name says, or else what the unit in the cells says."""
        by_unit = (
            k for k, unit in _KIND_BY_UNIT.items() if all(re.fullmatch(unit, c) for c in self.cells)
        )
        return kind_in(self.block.names, self.block.rows, self.k) or next(by_unit, "")

    @cached_property
    def is_readable(self) -> bool:
        return any(number(cell) is not None for cell in self.cells)

    @cached_property
    def values(self) -> Array:
        """One value for each row. In a column that cannot be read, each cell's first number."""
        if self.is_readable:
            return np.array(self.block.numbers[self.k])
        found = (_FIRST_NUMBER.search(row.cells[self.k]) for row in self.block.rows)
        return np.array([number(each[0]) if each else None for each in found], dtype=float)

    @cached_property
    def sizes(self) -> Array:
        """The absolute values, from the fewest steps to the most, without the gaps."""
        sizes = np.abs(self.values[np.argsort(self.block.steps, kind="stable")])
        return sizes[~np.isnan(sizes)]

    @property
    def reduction(self) -> float:
        """The size at the fewest steps divided by that at the most."""
        return float(self.sizes[0] / (self.sizes[-1] + 1e-300)) if len(self.sizes) else np.nan

    @property
    def has_exponents(self) -> bool:
        """Whether it is printed as errors usually are, such as 4.1e-3."""
        return any(
            re.search(r"(?i)\d ?(e|d|× ?10\^|\()-\d|\de[-+]?\d", cell) for cell in self.cells
        )

    @property
    def is_whole(self) -> bool:
        return bool((self.sizes % 1 == 0).all())

    @property
    def is_constant(self) -> bool:
        """Whether it is constant, and not printed as an error that has stalled would be."""
        digits = len(f"{self.sizes[0]:.8e}".partition("e")[0].rstrip("0")) - 1
        return not np.ptp(self.sizes) and not (self.has_exponents and 1 < digits < 6)

    @property
    def others(self) -> list[Array]:
        """The neighbouring columns, the nearest first."""
        places = sorted(range(len(self.block.names)), key=lambda j: abs(j - self.k + 0.5))
        return [self.block.numbers[j] for j in places if j != self.k][:_NEIGHBOURS]


def _holds_rates(column: Candidate) -> bool:
    """Whether it agrees with the rates of another column. Without a name it must agree closely."""
    values, block = column.values.tolist(), column.block
    is_named, before = column.kind == "rate", block.numbers[max(column.k - 3, 0) : column.k]
    # Every step size has the rate 1, which confirms nothing.
    sources = [
        other.tolist()
        for other in (column.others if is_named else before)
        if (other % 1 > 0).any() and not np.array_equal(1 / other, block.steps)
    ]
    # One row has no rate, since a rate needs two rows.
    has_a_gap = not (np.isfinite(column.values) & (column.values != 0))[[0, -1]].all()
    if is_named or has_a_gap:
        return any(
            are_rates_of(values, each, steps) for each in sources for steps in block.step_columns
        )
    # Errors that stall at 1.0 would otherwise be the rates of a first-order column beside them.
    may_be_rates = column.kind != "error" and bool(np.ptp(column.sizes)) and column.reduction <= 4
    return may_be_rates and any(
        printed_multiple(values, each, block.steps) is not None for each in sources
    )


def _is_derived(column: Candidate) -> bool:
    """Whether it is a quotient of two columns, or one column times a power of N."""
    logs = [np.log(np.abs(each)) for each in (*column.others, np.array(column.block.steps))]
    own, powers = np.log(np.abs(column.values)), [p * logs[-1] for p in np.arange(0.5, 8.5, 0.5)]
    rests = (own - a + b for a in logs for b in (*logs, *np.negative(powers)) if b is not a)
    return any(np.isfinite(r).sum() > 1 and np.nanmax(np.abs(r)) < 0.02 for r in rests)


def _is_logarithm(column: Candidate) -> bool:
    sources = (*np.abs(column.block.numbers), np.array(column.block.steps))
    gaps = (
        np.abs(log(each)) - np.abs(column.values)
        for each in sources
        for log in (np.log, np.log2, np.log10)
    )
    return any(np.isfinite(gap).any() and np.nanmax(np.abs(gap)) < 0.01 for gap in gaps)


def _changes_as(values: Array, errors: Array) -> bool:
    """Whether the values change from row to row by as much as these errors do."""
    sizes = np.abs([values, errors])
    if len(values) < 3 or not np.isfinite(sizes).all():
        return False
    changes = np.abs(np.diff(sizes[:, :3]))
    return bool(changes.all() and np.allclose(changes[0], changes[1], rtol=0.05, atol=0))


def _holds_values(column: Candidate) -> bool:
    """Return whether the column holds values of the solution.

    Such values change by as much as the errors do, or else they converge and are not small.
    """
    if column.is_constant or (
        column.reduction <= 2 and any(_changes_as(column.values, each) for each in column.others)
    ):
        return True
    kinds = {kind_of(name) for name in column.block.names}
    has_settled = len(column.sizes) > 1 and isclose(*column.sizes[-2:], rel_tol=0.01)
    is_large = column.sizes[-1] >= (_SMALL if kinds & {"error", "spread"} else 1)
    digits = len(f"{column.sizes[-1]:.8e}".partition("e")[0].rstrip("0")) - 1
    return bool(is_large and column.reduction <= 2) or (has_settled and (is_large or digits > 4))


def _holds_a_stated_order(column: Candidate) -> bool:
    """Return whether the column holds an expected order, which unlike a rate is in every row."""
    is_full = len(column.sizes) == len(column.values)
    return is_full and column.is_constant and bool(column.sizes[0] % 0.5 == 0)


def _holds_costs(column: Candidate) -> bool:
    """Return whether the column grows with N or scatters, as costs do and stalled errors do not."""
    sizes = column.sizes
    if column.is_constant or column.reduction < 1 / 1.2 or sizes[-1] > 1.5 * sizes.min():
        return True
    is_falling = (np.diff(sizes) <= 0).all()
    if column.kind == "timing":
        is_large = sizes.min() >= (0.1 if "time" in column.name.lower() else 1)
        return not column.has_exponents and bool(is_large or not is_falling)
    return bool(sizes.min() >= 1)


def _holds_settings(column: Candidate) -> bool:
    """Return whether the column holds a setting, such as a round tolerance or a Courant number."""
    is_round = all(f"{size:.1e}"[2] in "05" for size in column.sizes)
    return is_round or _holds_steps(column) or column.sizes.min() >= _SMALL


def _holds_steps(column: Candidate) -> bool:
    """Return whether the column is constant or changes steadily with N, as a mesh size does."""
    if column.is_whole or column.is_constant:
        return True
    span, changes = max(column.block.steps) / min(column.block.steps), np.diff(column.sizes)
    # A column called h that falls faster than 1/N is the error of a height.
    if column.name == "h" and column.reduction > span**1.2:
        return False
    is_monotone = (changes <= 0).all() or (changes >= 0).all()
    return bool(is_monotone and max(column.reduction, 1 / column.reduction) > span**0.25)


def _holds_spreads(column: Candidate) -> bool:
    """Return whether the column can hold a sampling error.

    That decreases no faster than 1/√N, unless the number of paths grows with N.
    """
    span = max(column.block.steps) / min(column.block.steps)
    is_explicit = len(column.name) > 3 or bool(column.block.called_errors)
    return is_explicit or column.reduction < span**0.6


def _holds_residuals(column: Candidate) -> bool:
    """Return whether the column is negligible beside the errors, as an iteration's residual is."""
    errors = np.abs(column.block.numbers[column.block.called_errors])
    is_negligible = bool(errors.size) and not (10 * np.abs(column.values) > errors).any()
    return is_negligible or column.sizes.max() <= _SMALL_RESIDUAL


def _holds_intervals(column: Candidate) -> bool:
    """Whether most cells are two numbers that enclose the number in some other column."""
    pairs = [
        [number(end) for end in _FIRST_NUMBER.findall(row.cells[column.k])]
        for row in column.block.rows
    ]
    low, high = np.array([p if len(p) == 2 else [None] * 2 for p in pairs], dtype=float).T
    return any(((low < each) & (each < high)).mean() > 0.5 for each in column.others)


# For each kind of name: what the column is then said to hold, and the test that confirms it.
_CONFIRMATIONS: dict[str, tuple[str, Callable[[Candidate], bool]]] = {
    "rate": ("a stated order", _holds_a_stated_order),
    "timing": ("timings", _holds_costs),
    "bookkeeping": ("counts or costs", _holds_costs),
    "setting": ("a setting", _holds_settings),
    "spread": ("a spread", _holds_spreads),
    "residual": ("a residual", _holds_residuals),
    "value": ("values, not errors", _holds_values),
    "replicate": ("row numbers", lambda c: c.is_whole),
    "level": ("row numbers", lambda c: c.is_whole),
} | dict.fromkeys(STEP_KINDS, ("steps", _holds_steps))


def _reason_whatever_the_name(column: Candidate) -> str:
    block, k = column.block, column.k
    has_a_limit = np.ptp(column.sizes) <= 0.2 * column.sizes.max()
    if has_a_limit and any(
        _changes_as(column.values, block.numbers[j]) for j in block.called_errors
    ):
        return "values, not errors"
    if counts_up(block.rows, k):
        return "row numbers"
    if (
        not column.reduction > 1
        and column.is_whole
        and not column.has_exponents
        and "." not in "".join(column.cells)
        and len(block.names) > 2
    ):
        return "counts"
    is_h = any(np.allclose(column.values * block.steps, horizon, rtol=1e-6) for horizon in (1, 2))
    return "steps" if is_h and len(block.names) > 2 and column.name.startswith("column ") else ""


def _is_misnamed(column: Candidate) -> bool:
    """Whether it holds errors despite its name: "order 2" may be a scheme, and "Y0" its error."""
    if column.kind == "rate":
        are_no_rates = not all(map(looks_like_a_rate, column.cells)) or column.sizes.max() < _SMALL
        if re.search(r"(?i)err", column.name) and are_no_rates and np.isfinite(column.values[0]):
            return True
        if np.isnan(column.values[0]) and not re.search(r"\d", column.name):
            return False
    if column.kind == "value" or column.name == "h":
        return column.reduction > 2
    return (
        column.kind in ("rate", "timing") and column.reduction > 4 and column.sizes.min() < _SMALL
    )


@np.errstate(all="ignore")
def role_of(column: Candidate) -> str:
    """Return `ERRORS`, `UNCONFIRMED`, or the reason to leave the column out."""
    name, kind = column.name, column.kind
    if not column.is_readable:
        if kind in ("", "error") and column.cells and all(map(is_failure_mark, column.cells)):
            return ERRORS
        is_one_word = len(set(column.cells)) <= 1 and not re.match(
            r"[-<~≈]? ?[\d.]", "".join(column.cells)
        )
        if is_one_word or (
            kind != "error" and not re.search(r"\d\.\d|\d[eE]-\d|10\^", " ".join(column.cells))
        ):
            return "no numbers"
        if _holds_intervals(column):
            return "intervals"
    if not len(column.sizes):
        # Every cell is NaN or a word. That is normal for the rates of a single row.
        return (
            {"": ERRORS, "error": ERRORS}.get(kind, UNCONFIRMED)
            if column.is_readable or kind == "error"
            else "no numbers"
        )
    if re.match(r"(?i)l(og|n)", name) and _is_logarithm(column):
        return "logarithms of another column"
    if (of := re.fullmatch(r"(?i)l(?:og|n)\w*\((.*)\)", name)) and kind_of(of[1]) in STEP_KINDS:
        return "steps"
    if _holds_rates(column):
        return RATES
    if (
        re.search(r"(?i)ratio|factor|index|eff", name) or re.search(r"[/*] ?\(?(h|N|[dΔ]t)\b", name)
    ) and _is_derived(column):
        return "computed from other columns"
    if kind == "error":
        return ERRORS
    if kind:
        reason, is_confirmed = _CONFIRMATIONS[kind]
        if is_confirmed(column):
            return reason
        if not _is_misnamed(column):
            return UNCONFIRMED
    return _reason_whatever_the_name(column) or ERRORS


def _is_at_round_off(column: Candidate) -> bool:
    """Return whether the column is at round-off in every row.

    A printed 0.0000 says only that the error is small, so zeros alone do not count.
    """
    sizes = column.sizes
    is_all_read = 0 < len(sizes) == len(column.cells)
    return (
        is_all_read and sizes.max() < _ROUND_OFF_LEVEL and bool(sizes.any() or column.has_exponents)
    )


def find_roles(whole: Block, series: Sequence[Block], places: Sequence[int]) -> dict[int, str]:
    """The role of each column in `places`. `series` are the blocks into which `whole` divides."""

    def role(k: int) -> str:
        column = Candidate(whole, k)
        parts = [part for part in (Candidate(block, k) for block in series) if part.cells]
        found = [role_of(part) for part in parts] or ["no numbers"]
        if RATES in found and column.kind != "error":
            return RATES
        confirmed = [each for each in found if each not in (ERRORS, UNCONFIRMED)]
        return (
            ERRORS
            if ERRORS in found
            else confirmed[0]
            if 2 * len(confirmed) >= len(found)
            else UNCONFIRMED
        )

    roles = {k: role(k) for k in places}
    if ERRORS not in roles.values():
        # A standard error or a residual is judged if the table has nothing better.
        stand_ins = (k for k in places if Candidate(whole, k).kind in ("spread", "residual"))
        roles |= {k: ERRORS for k in stand_ins if Candidate(whole, k).is_readable}
    errors = [Candidate(whole, k) for k in places if roles[k] == ERRORS]
    if any(len(each.sizes) and each.sizes.max() > 1000 * _ROUND_OFF_LEVEL for each in errors):
        doubtful = (k for k in places if roles[k] in (ERRORS, UNCONFIRMED))
        roles |= {k: ROUND_OFF for k in doubtful if _is_at_round_off(Candidate(whole, k))}
    return roles
