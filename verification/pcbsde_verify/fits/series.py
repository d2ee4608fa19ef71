"""Errors along a refinement sequence: which points are fitted, and when the rate has settled."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from math import isfinite
from typing import Literal

from pcbsde_verify.fits.regression import Rate, fit_rate, local_slopes

Use = Literal["fitted", "coarse", "at floor", "not finite"]

# A fit uses this many points. That is three more than its terms, and few enough to exclude the
# pre-asymptotic N.
WINDOW = 6
# Over a smaller range of N, the terms log N and 1/N of the fit can hardly be told apart.
_SHORTEST_SPAN = 4
# If N has grown by this factor and the slope still changes, the error floor is not the reason that
# no rate shows.
_AMPLE_SPAN = 16
# A settled rate has bounds well within the margin of 0.25 by which it is judged, lies near the
# finest local slope, and moved little when the last point was added.
_SETTLED_WIDTH, _SETTLED_DRIFT, _SETTLED_MOVE = 0.1, 0.15, 0.05
# Runs without a known solution are compared at the quarters of the horizon.
_QUARTERS = 4


def refinement_sequence(first: float, last: int) -> Iterator[int]:
    """Yield the numbers 8, 12, 16, 24, 32, … that lie between `first` and `last`.

    Twice a member of the sequence is also a member, and every member is divisible by 4.
    """
    step_counts = (base * 2**k for k in range(40) for base in (8, 12))
    return (n for n in takewhile(lambda n: n <= last, step_counts) if n >= first)


@dataclass(frozen=True)
class Point:
    """The error at one N, and the error floor there."""

    steps: int
    error: float
    floor: float = 0.0

    @property
    def at_floor(self) -> bool:
        return isfinite(self.error) and self.error <= self.floor


@dataclass(frozen=True)
class Row:
    """A point as reports show it. `slope` is the rate from the point before."""

    steps: float
    error: float
    slope: float | None
    use: Use


@dataclass(frozen=True)
class Series:
    """The errors of one quantity, in ascending order of N."""

    points: tuple[Point, ...] = ()

    def plus(self, point: Point) -> "Series":
        return Series(tuple(sorted((*self.points, point), key=lambda p: p.steps)))

    @cached_property
    def above_floor(self) -> list[Point]:
        return list(takewhile(lambda point: not point.at_floor, self.points))

    @property
    def reached_floor(self) -> bool:
        return len(self.above_floor) < len(self.points)

    @property
    def broke_down(self) -> bool:
        return bool(self.points) and not isfinite(self.points[-1].error)

    @cached_property
    def window(self) -> list[Point]:
        """The points to fit, which are the last consecutive finite ones above the error floor."""
        finite = takewhile(lambda point: isfinite(point.error), reversed(self.above_floor))
        return list(finite)[:WINDOW][::-1]

    def _fit(self, *, corrected: bool) -> Rate:
        steps, errors = [p.steps for p in self.window], [p.error for p in self.window]
        return fit_rate(steps, errors, corrected=corrected)

    @cached_property
    def fit(self) -> Rate:
        return self._fit(corrected=True)

    @property
    def plain_fit(self) -> Rate:
        return self._fit(corrected=False)

    @property
    def slopes(self) -> list[float]:
        """The local slopes within the window."""
        return local_slopes([p.steps for p in self.window], [p.error for p in self.window])

    @property
    def is_tight(self) -> bool:
        """Whether the fit has a full window and narrow bounds, and agrees with the finest slope."""
        fit = self.fit
        if len(self.window) < WINDOW or fit.rate is None or fit.lower is None or fit.upper is None:
            return False
        drift = abs(fit.rate - self.slopes[-1])
        return fit.upper - fit.lower <= _SETTLED_WIDTH and drift <= _SETTLED_DRIFT

    @property
    def is_long(self) -> bool:
        """Whether the window spans a large enough range of N for a reliable fit."""
        return bool(self.window) and self.window[-1].steps >= _SHORTEST_SPAN * self.window[0].steps

    @property
    def is_cut_short(self) -> bool:
        """Whether the errors reached the error floor early, before a rate could be fitted."""
        if not self.reached_floor or self.is_tight:
            return False
        return not self.window or self.window[-1].steps < _AMPLE_SPAN * self.points[0].steps

    @property
    def is_settled(self) -> bool:
        """Whether the fit is tight over a long range of N, and no longer moving."""
        if not (self.is_tight and self.is_long) or self.fit.rate is None:
            return False
        # Where one error term takes over from another, a fit can be tight only temporarily.
        earlier = Series(tuple(self.above_floor[:-1])).fit.rate
        return earlier is not None and abs(earlier - self.fit.rate) <= _SETTLED_MOVE

    @property
    def intermediate_step_counts(self) -> list[int]:
        """The N that bisect the last three gaps, if the error floor ended an unsettled series."""
        if not self.reached_floor or self.is_settled or len(self.window) < 3:
            return []
        middles = ((a.steps + b.steps) // 2 for a, b in pairwise(self.window[-4:]))
        return [n for n in middles if n % _QUARTERS == 0]

    @property
    def is_finished(self) -> bool:
        return self.reached_floor or self.is_settled

    @property
    def rows(self) -> tuple[Row, ...]:
        slopes = local_slopes([p.steps for p in self.points], [p.error for p in self.points])
        pairs = zip(self.points, [None, *slopes], strict=False)
        return tuple(Row(p.steps, p.error, slope, self._use(p)) for p, slope in pairs)

    def _use(self, point: Point) -> Use:
        if not isfinite(point.error):
            return "not finite"
        if point in self.window:
            return "fitted"
        return "coarse" if point in self.above_floor else "at floor"
