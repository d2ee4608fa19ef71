"""Scans of a function along a line, for jumps, narrow peaks, kinks and zeros.

All of them locate a feature by sixth differences of samples. Those are tiny wherever the function
is smooth on the scale of the samples.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcbsde.grids import Axis
from pcbsde.numerics import Array

# A vectorised function on [0, 1].
OnUnitInterval = Callable[[Array], Array]

# A sixth difference stands out at this multiple of the usual one, or at this fraction of the range.
_TIMES_USUAL, _FRACTION_OF_RANGE = 1e3, 1e-3
# Differences below this fraction of the function are ignored in the search for jumps and peaks.
_NEGLIGIBLE = 1e-9
# Any run sees a peak that is wider than this fraction of the line.
_WIDEST_PEAK = 1 / 8
# A peak has the same height in a wider window, to within this factor. A kink or a cusp does not.
_SAME_HEIGHT = 1.8
_BISECTIONS = 50
# Zooming in 16 times divides a sixth difference by 16⁶ if the function is smooth, and by 16 at a
# kink. This is their geometric mean.
_SMOOTH_REDUCTION = 16**3.5
# As fractions of the function, sixth differences below the first are round-off. Above the second
# they show variation that a grid does not resolve.
_ROUND_OFF, _SUBGRID = 1e-13, 1e-4
# A plane is searched for spikes on a grid with so many points on each axis.
_POINTS_IN_A_PLANE = 400


@dataclass(frozen=True)
class Feature:
    """A narrow peak of height `size` from `begin` to `end`, or a jump if the two are equal."""

    begin: float
    end: float
    size: float


@dataclass(frozen=True)
class Smoothness:
    """`kink` is a point at which the function jumps or has a kink, if there is one.

    A function with a kink always `has_subgrid_variation`. A smooth one has it if it varies fast.
    """

    kink: Array | None = None
    has_subgrid_variation: bool = False


def _jumps(function: OnUnitInterval, low: Array, high: Array, noise: float) -> list[Feature]:
    """Bisect each interval toward its larger change. Only at a jump does the change persist."""
    rows = np.array([low, high, function(low), function(high)]) if len(low) else np.empty((4, 0))
    for _ in range(_BISECTIONS):
        if not rows.size:
            break
        low, high, below, above = rows
        middle = (low + high) / 2
        value = function(middle)
        is_left = np.abs(value - below) > np.abs(above - value)
        rows = np.where(is_left, [low, middle, below, value], [middle, high, value, above])
        change = np.abs(rows[3] - rows[2])
        # Where a function is smooth the change halves. heaviside() takes a jump in two halves.
        is_at_half = np.abs(2 * value - below - above) <= 1e-12 * change
        persists = (change > 0.6 * np.abs(above - below)) | (is_at_half & (high - low < 1e-12))
        rows = rows[:, persists & (change > noise)]
    return [Feature(at, at, abs(above - below)) for _, at, below, above in rows.T.tolist()]


def _height(s: Array, values: Array, begin: float, end: float, widening: float) -> float:
    """Return the largest distance from a cubic that is fitted on both sides of a widened window."""
    u = (2 * s - begin - end) / (widening * (end - begin))
    is_inside, is_beside = np.abs(u) <= 1, (np.abs(u) > 1) & (np.abs(u) <= 2)
    cubic = np.linalg.lstsq(np.vander(u[is_beside], 4), values[is_beside], rcond=None)[0]
    return float(np.abs(values[is_inside] - np.polyval(cubic, u[is_inside])).max())


def sample_points(samples: int) -> Array:
    """Return evenly spaced points in [0, 1] that avoid round numbers, where a jump is likely."""
    return (np.arange(samples) + 0.5123) / samples


def count_cycles(values: Array) -> float:
    """Count oscillations by the sign changes of the second difference, which removes a trend."""
    second = np.diff(values, 2)
    signs = np.sign(second[np.abs(second) > _NEGLIGIBLE * np.abs(values).max()])
    return np.count_nonzero(np.diff(signs)) / 2


def find_features(
    function: OnUnitInterval, samples: int, values: Array | None = None
) -> list[Feature]:
    """Return the jumps and narrow peaks. `values` are those at the `sample_points`, if known."""

    def finite(s: Array) -> Array:
        return np.nan_to_num(function(s), posinf=0, neginf=0)

    s = sample_points(samples)
    values = finite(s) if values is None else values
    sixth, noise = np.abs(np.diff(values, 6)), _NEGLIGIBLE * np.abs(values).max()
    if sixth.max() <= noise:
        return []
    usual = _TIMES_USUAL * np.percentile(sixth, 75)
    flagged = np.flatnonzero(sixth > min(usual, _FRACTION_OF_RANGE * np.ptp(values)) + noise)
    if not flagged.size:
        return []
    within = np.unique(flagged[:, None] + np.arange(6))
    found = _jumps(finite, s[within], s[within + 1], noise)
    for cluster in np.split(flagged, np.flatnonzero(np.diff(flagged) > 6) + 1):
        begin, end = float(s[cluster[0]]), float(s[cluster[-1] + 6])
        if end - begin < _WIDEST_PEAK and not any(begin <= jump.begin <= end for jump in found):
            height, wider = (_height(s, values, begin, end, widening) for widening in (1, 4))
            if noise < wider < _SAME_HEIGHT * height:
                found.append(Feature(begin, end, height))
    # The place where a function stops being defined is no jump. A run that gets there reports it.
    beside = np.clip([(f.begin - 1e-12, f.end + 1e-12) for f in found], 0, 1).ravel()
    pairs = function(beside).reshape(-1, 2) if found else beside
    return [f for f, pair in zip(found, pairs, strict=True) if np.isfinite(pair).all()]


def find_zeros(functions: Iterable[OnUnitInterval], samples: int = 4096) -> list[float]:
    """Return where any of the functions changes sign, by sampling and bisection.

    The zeros of earlier functions join the samples. So t − c leads to both zeros of |t − c| − ε.
    """
    found: list[float] = []
    for function in functions:
        s = np.union1d(np.linspace(0, 1, samples + 1), found)
        # A parabola can dip below 0 between two samples, so each local minimum is refined.
        for _ in range(3):
            size = np.abs(function(s))
            least = 1 + np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))[:999]
            s = np.union1d(s, np.linspace(s[least - 1], s[least + 1], 64))
        is_above = function(s) > 0
        k = np.flatnonzero(is_above[1:] != is_above[:-1])
        low, high = s[k], s[k + 1]
        for _ in range(_BISECTIONS if k.size else 0):
            middle = (low + high) / 2
            is_same = (function(middle) > 0) == is_above[k]
            low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
        found += high.tolist()
    return found


def segment(begin: Array, end: Array, s: Array) -> Array:
    """Return the points at the fractions s of the way from `begin` to `end`."""
    return begin + np.outer(s, end - begin)


def smoothness_along(function: Callable[[Array], Array], line: OnUnitInterval) -> Smoothness:
    """Zoom in twice on the largest sixth difference along `line`, and see how fast it shrinks."""

    def largest_difference(s: Array) -> tuple[float, float, float]:
        values = function(line(s))
        differences = np.nan_to_num(np.abs(np.diff(values, 6)))
        k = int(differences.argmax())
        return float(s[k + 3]), float(differences[k]), float(np.nan_to_num(np.abs(values)).max())

    intervals = 2**10
    where, size, scale = largest_difference(np.linspace(0, 1, intervals + 1))
    if scale < 1e-12 or not size:
        # A narrow spike on a flat function, such as a butterfly, can lie between those samples.
        intervals = 2**15
        where, size, scale = largest_difference(np.linspace(0, 1, intervals + 1))
    smooth = Smoothness(has_subgrid_variation=size > _SUBGRID * scale)
    for half_width in (4 / intervals, 4 / intervals / 16):
        if size <= _ROUND_OFF * scale:
            return smooth
        before = size
        zoomed = np.linspace(max(where - half_width, 0), min(where + half_width, 1), 129)
        where, size, _ = largest_difference(zoomed)
    if size > max(before / _SMOOTH_REDUCTION, _ROUND_OFF * scale):
        return Smoothness(line(np.array([where]))[0], has_subgrid_variation=True)
    return smooth


def kink_across(function: Callable[[Array], Array], points: Array) -> Array | None:
    """Return a kink or a jump on a line across the bounding box of the points, if there is one."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    # The line avoids the diagonal, along which max(x1, x2) would look smooth.
    lower = lower + (upper - lower) * np.linspace(0, 0.2, len(lower))
    return smoothness_along(function, lambda s: segment(lower, upper, s)).kink


def least_smooth_point(function: Callable[[Array], Array], axes: Sequence[Axis]) -> Array:
    """Return the point of a plane at which the mixed sixth difference is largest."""
    n = _POINTS_IN_A_PLANE
    first, second = (replace(axis, points=n).x for axis in axes)
    points = np.array([np.repeat(first, n), np.tile(second, n)]).T
    values = np.nan_to_num(function(points), posinf=0, neginf=0).reshape(n, n)
    # The difference is taken across both axes, so that a kink along one does not hide a spike.
    sizes = np.abs(np.diff(np.diff(values, 3, axis=0), 3, axis=1))
    i, j = np.unravel_index(sizes.argmax(), sizes.shape)
    return np.array([first[i + 1 : i + 3].mean(), second[j + 1 : j + 3].mean()])
