"""Detection of several series stacked in one table, as opposed to replicates of one series."""

from collections import Counter, defaultdict
from itertools import groupby, pairwise

import numpy as np

from pcbsde import limits
from pcbsde_verify.fits.regression import local_slopes
from pcbsde_verify.tables.cells import is_missing, kind_of, number
from pcbsde_verify.tables.rows import Row, column

# Replicates that differ by this factor are too noisy for their last slopes to agree this well.
_FAR_APART, _STEADY = 2, 0.3


def refinement_sequences(steps: list[float]) -> list[range]:
    """Split the rows into refinement sequences, wherever the steps start again."""
    moves = np.sign([after - before for before, after in pairwise(steps)])
    starts = [k for k, move in enumerate(moves, 1) if move != moves[0]]
    return [range(*ends) for ends in pairwise([0, *starts, len(steps)])]


def _labels_in(name: str, cells: list[str], steps: list[float]) -> list[str] | None:
    """A label for each row, if this column names series."""
    printed = [cell for cell in cells if not is_missing(cell)]
    are_words = all(number(cell) is None for cell in printed)
    parts, repeats = refinement_sequences(steps), len(set(steps)) < len(steps)
    beside = [[cells[k] for k in part if not is_missing(cells[k])] for part in parts]
    if kind_of(name) in ("replicate", "error") or len(set(printed)) < 2:
        return None
    if len(printed) < len(cells) and all(len(each) == 1 for each in beside):
        # The label is printed once for each sequence, often in its middle row.
        labels = [each[0] for each, part in zip(beside, parts, strict=True) for _ in part]
    elif are_words or (repeats and kind_of(name) in ("", "rate", "value")):
        labels = list(cells)
        for k in range(1, len(labels)):
            labels[k] = labels[k - 1] if is_missing(labels[k]) else labels[k]
        if not are_words and name.startswith("column "):
            return None  # these may be seeds
    else:
        return None
    counts = Counter(label for label, _ in set(zip(labels, steps, strict=True)))
    # Without a repeated N, words may be a remark on each row, unless they come in long blocks.
    is_in_blocks = len(list(groupby(labels))) == len(counts) and min(counts.values()) > 2
    has_sequences = min(counts.values()) > 1 if repeats else is_in_blocks
    return labels if has_sequences and not is_missing(labels[0]) else None


def _are_no_replicates(errors: list[float | None], steps: list[float]) -> bool:
    parts = refinement_sequences(steps)
    if not 1 < len(parts) <= limits.TABLE_SERIES or min(map(len, parts)) < 3:
        return False
    runs = [dict(sorted((steps[k], abs(errors[k] or np.nan)) for k in rows)) for rows in parts]
    with np.errstate(all="ignore"):
        last_slopes = [local_slopes(list(run), list(run.values()))[-2:] for run in runs]
        if not all(np.ptp(slopes) < _STEADY for slopes in last_slopes):
            return False
    by_steps = defaultdict(list)
    for n, error in (entry for run in runs for entry in run.items() if not np.isnan(entry[1])):
        by_steps[n].append(error)
    return any(max(each) > _FAR_APART * min(each) for each in by_steps.values())


def find_groups(
    names: list[str], rows: list[Row], steps: list[float], step_column: int | None
) -> tuple[list[str], list[int]]:
    """Return each row's suffix for the name of its series, and the columns that supply it."""
    if len(rows) < 4:
        return [""] * len(rows), []
    parts: dict[int, list[str]] = {}
    keys: list[tuple[object, ...]] = [(n,) for n in steps]
    for k, name in enumerate(names):
        labels = (
            None if k == step_column else _labels_in(name, [row.cells[k] for row in rows], steps)
        )
        if not labels:
            continue
        # A further column counts only if it separates rows that would otherwise be replicates.
        finer = [(*key, label) for key, label in zip(keys, labels, strict=True)]
        if not parts or len(set(finer)) > len(set(keys)):
            prefix = "" if name == "series" or name.startswith("column ") else f"{name} "
            parts[k], keys = [prefix + label for label in labels], finer
    if parts:
        return [f" ({', '.join(each)})" for each in zip(*parts.values(), strict=True)], list(parts)
    kinds = [kind_of(name) for name in names]
    if "replicate" not in kinds and any(
        _are_no_replicates(column(rows, k), steps)
        for k, kind in enumerate(kinds)
        if kind in ("", "error")
    ):
        return [
            f" (part {k})" for k, part in enumerate(refinement_sequences(steps), 1) for _ in part
        ], []
    return [""] * len(rows), []
