"""Detection of another solver's error floor, from its errors alone.

The error floor is the level below which the error of the time discretisation cannot be measured,
because round-off, the spatial error or a tolerance dominates it.
"""

from collections.abc import Sequence

import numpy as np

from pcbsde_verify.fits.regression import local_slopes

DOUBLE_PRECISION_FLOOR = 1e-14
# A plateau above this level counts against the solver, unless the user gives a floor.
HIGHEST_PLATEAU = 1e-9
# Up to this level, a plateau may come from a tolerance or a reference solution, so it is
# inconclusive.
HIGHEST_POSSIBLE_PLATEAU = 1e-6
# At this many times the error floor, the floor changes a local slope by less than 0.1.
CLEAR = 20
# A local slope below this value shows no order of convergence.
_FLAT = 0.9
# Below this level, even a single row that decreases too little is attributed to round-off.
_ROUND_OFF = 1e-12


def typical_errors(steps: Sequence[float], errors: Sequence[float]) -> dict[float, float]:
    """Return the geometric mean of the errors at each N, in ascending order of N.

    If no error at some N is positive and finite, its first error is returned unchanged.
    """
    groups: dict[float, list[float]] = {}
    for n, error in sorted(zip(steps, errors, strict=True), key=lambda pair: pair[0]):
        groups.setdefault(n, []).append(error)
    logs = {n: np.log([e for e in group if 0 < e < np.inf]) for n, group in groups.items()}
    return {n: float(np.exp(logs[n].mean())) if logs[n].size else groups[n][0] for n in groups}


def _finite(steps: Sequence[float], errors: Sequence[float]) -> tuple[list[float], list[float]]:
    typical = {n: e for n, e in typical_errors(steps, errors).items() if 0 < e < np.inf}
    return list(typical), list(typical.values())


def _clear_of(level: float, e: list[float]) -> float:
    """Return a cut-off above a plateau at `level`, lowered if a table would keep too few rows."""
    return max(min(CLEAR * level, max(0.99 * e[2], 3 * level)), DOUBLE_PRECISION_FLOOR)


def find_floor(steps: Sequence[float], errors: Sequence[float]) -> float:
    """Return the error floor, which lies a margin above the plateau of the small errors."""
    n, e = _finite(steps, errors)

    def slope(first: int, last: int) -> float:
        return local_slopes([n[first], n[last]], [e[first], e[last]])[0]

    highest_from = np.maximum.accumulate(e[::-1])[::-1]
    for k in range(1, len(n) - 1):
        if highest_from[k] > HIGHEST_PLATEAU * max(e[0], 1) or e[k] > e[0] / 100:
            continue
        # An error that passes through zero looks flat for one step, and then falls again.
        stays_flat = slope(k + 1, -1) < slope(0, k) / 4 if k + 2 < len(n) else e[-1] < _ROUND_OFF
        if slope(k, -1) < slope(0, k) / 4 and stays_flat:
            return _clear_of(float(np.median(e[k + 1 :])), e)
    if len(e) > 3 and e[-1] < HIGHEST_PLATEAU * max(e[0], 1):
        # Local slopes increase before the error changes sign, and decrease before an error floor.
        *_, earlier, before, last = slopes = local_slopes(n, e)
        is_flat = -1 < last < min(_FLAT, max(slopes) - 0.3) and before < earlier + 0.1
        if is_flat or (e[-1] < _ROUND_OFF and last < before - 0.5):
            return _clear_of(e[-1], e)
    is_round_off = bool(e) and max(e) < _ROUND_OFF and max(e) < 100 * e[-1]
    return max(e) if is_round_off else DOUBLE_PRECISION_FLOOR


def possible_floor(steps: Sequence[float], errors: Sequence[float]) -> float | None:
    """Return a possible error floor, or None if the errors suggest none.

    A floor is possible if small errors level off, as at a tolerance, and do not settle on a lower
    order.
    """
    n, e = _finite(steps, errors)
    if len(e) < 4 or e[-1] > min(HIGHEST_POSSIBLE_PLATEAU * max(e[0], 1), e[0] / 3):
        return None
    *_, before, last = slopes = local_slopes(n, e)
    has_settled = last > _FLAT and abs(last - before) < 0.1
    bends = last < max(slopes) - 0.2 and (last < _FLAT or e[-1] < HIGHEST_PLATEAU)
    return CLEAR * e[-1] if bends and not has_settled else None
