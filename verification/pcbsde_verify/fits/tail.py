"""The asymptotic range of a given table, found without knowing the expected order."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from pcbsde.numerics import Array
from pcbsde_verify.fits.floor import typical_errors
from pcbsde_verify.fits.regression import (
    FEWEST_FOR_BOUNDS,
    FEWEST_FOR_CORRECTION,
    Bounds,
    local_slopes,
)

# This is the probability that pure noise is taken for pre-asymptotic behaviour. It reduces the
# coverage of the bounds.
_FALSE_ALARM = 0.01
_TAIL_LENGTHS = (3, 4, 5, 6, 8, 12, 24)
# These are standard deviations of the log error: that of rounding to three digits, the largest for
# smooth rows, and the largest that can be noise.
_ROUNDING, _SMOOTH, _MOST_NOISE = 2e-3, 0.06, 0.35
# Each slope spans a fraction of the table's range of N, so that dense rows do not magnify noise.
_SLOPES_IN_SPAN, _NARROWEST_SLOPE, _WIDEST_SLOPE = 8, 1.1, 1.9
# If the slopes increase, the lower bound is at most this far above the second-last slope.
_TRUSTED_RISE = 0.15
# If the last two slopes differ by more than the first value, they are unreliable. The lower bound
# is then at most the second value above the slope before them.
_UNSETTLED, _RISE_FROM_THIRD = 0.25, 0.5


def _scatter(n: Array, errors: Array, *, plain: bool = False) -> tuple[float, int]:
    """Return the residual variance of the log error in a fit, and its degrees of freedom."""
    terms = 2 + (not plain and len(np.unique(n)) >= FEWEST_FOR_CORRECTION)
    if (freedom := len(n) - terms) < 1:
        return 0.0, 0
    design = np.column_stack([np.ones_like(n), np.log(n / n[0]), n[0] / n][:terms])
    residuals = np.log(errors) - design @ np.linalg.lstsq(design, np.log(errors), rcond=None)[0]
    return float(residuals @ residuals / freedom), freedom


def first_asymptotic(steps: Sequence[float], errors: Sequence[float]) -> float:
    """Return the N at which the asymptotic range begins.

    That range is the longest tail of the table whose residual variance is not significantly larger
    than that of any shorter tail, by an F test.
    """
    from scipy.special import fdtrc

    n, e, distinct = np.array(steps), np.array(errors), np.unique(steps)
    if len(distinct) <= FEWEST_FOR_BOUNDS:
        return 0.0
    lengths = {*_TAIL_LENGTHS, *(len(distinct) - k for k in range(4))}
    starts = sorted(distinct[-k] for k in lengths if FEWEST_FOR_BOUNDS <= k <= len(distinct))
    scatters = [_scatter(n[n >= start], e[n >= start]) for start in starts]
    # One degree of freedom makes a weak test, so rows that end smoothly also rule out gross misfit.
    most = _MOST_NOISE**2 if scatters[-1][0] < _SMOOTH**2 else np.inf
    return next(
        float(starts[k])
        for k, (variance, freedom) in enumerate(scatters)
        if _scatter(n[n >= starts[k]], e[n >= starts[k]], plain=True)[0] < most
        and all(
            fdtrc(freedom, its_freedom, variance / (its + _ROUNDING**2))
            > _FALSE_ALARM / len(starts)
            for its, its_freedom in scatters[k + 1 :]
        )
    )


@dataclass(frozen=True)
class Finest(Bounds):
    """The last local slopes, between the rows at `steps`, with bounds on their limit.

    `rate` is the last slope. `doubt` is its uncertainty from noise, at two standard deviations.
    """

    steps: tuple[float, ...] = ()
    doubt: float = 0.0


def _spaced(steps: list[float]) -> list[float]:
    """Return up to four of the largest N that are far enough apart to give reliable slopes."""
    ratio = np.clip(
        (steps[-1] / steps[0]) ** (1 / _SLOPES_IN_SPAN), _NARROWEST_SLOPE, _WIDEST_SLOPE
    )
    chosen = steps[-1:]
    for n in reversed(steps):
        if len(chosen) < 4 and ratio * n <= chosen[0]:
            chosen.insert(0, n)
    return chosen


def _noise(n: Array, e: Array, typical: dict[float, float], start: float) -> float:
    """Estimate the standard deviation of the mean log error at one N.

    The estimate comes from replicates if there are any, and otherwise from the residuals of a fit
    to the rows before the last.
    """
    if repeats := len(n) - len(typical):
        within = np.log(e) - np.log([typical[each] for each in n])
        return sqrt(within @ within / repeats * len(typical) / len(n))
    before = (start <= n) & (n < n[-1])
    scatter = sqrt(_scatter(n[before], e[before])[0])
    return scatter if scatter < _MOST_NOISE else 0.0


def finest_slopes(steps: Sequence[float], errors: Sequence[float], start: float) -> Finest:
    """Bound the order by Richardson extrapolation of the last local slopes.

    If the error is C·hᵖ(1 + c·h), successive slopes a and b at the refinement ratio r extrapolate
    to b + (b − a)/(r − 1).
    """
    typical = typical_errors(steps, errors)
    rows = _spaced(list(typical)) if typical else []
    if len(rows) < 2:
        return Finest()
    *earlier, last = local_slopes(rows, [typical[n] for n in rows])
    noise = _noise(np.array(steps), np.array(errors), typical, start)
    uncertainty = 2 * sqrt(2) * noise / log(rows[-1] / rows[-2])
    if not earlier:
        return Finest(last, steps=tuple(rows), doubt=uncertainty)
    before, change = earlier[-1], abs(last - earlier[-1])
    limit = last + (last - before) / (sqrt(rows[-1] / rows[-3]) - 1)
    lower = min(last, limit, before + min(_TRUSTED_RISE, change / 2))
    if change > _UNSETTLED:
        lower = min(lower, earlier[0] + _RISE_FROM_THIRD)
    upper = max(before, last, limit) + change / 2
    # Only replicates distinguish noise from pre-asymptotic behaviour with certainty.
    margin = uncertainty if len(typical) < len(steps) else 0.0
    return Finest(last, lower - margin, upper + margin, tuple(rows[-3:]), uncertainty)
