"""Errors along a ladder of N: which points count, when to stop climbing, and the verdict."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from math import isfinite
from typing import Any

from pcbsde_verify.regression import (
    FEWEST_FOR_CORRECTION,
    MARGIN,
    Rate,
    Status,
    fit_rate,
    judge,
    local_slopes,
)

WINDOW = 6
SETTLED_WIDTH = 0.1
SETTLED_DRIFT = 0.15


def ladder(first: float, last: int) -> Iterator[int]:
    """8, 12, 16, 24, 32, ... between the bounds: twice a rung is a rung, and 4 divides all."""
    rungs = (base * 2**k for k in range(40) for base in (8, 12))
    return (n for n in takewhile(lambda n: n <= last, rungs) if n >= first)


@dataclass(frozen=True)
class Point:
    steps: int
    error: float
    floor: float = 0.0

    @property
    def at_floor(self) -> bool:
        return isfinite(self.error) and self.error <= self.floor


@dataclass(frozen=True)
class Series:
    """Everything but `status` and `record` is blind to the expected order."""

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
        """The last few points before the floor, with no breakdown among them."""
        finite = takewhile(lambda point: isfinite(point.error), reversed(self.above_floor))
        return list(finite)[:WINDOW][::-1]

    def _fit(self, *, corrected: bool) -> Rate:
        steps, errors = [p.steps for p in self.window], [p.error for p in self.window]
        return fit_rate(steps, errors, corrected=corrected)

    @cached_property
    def fit(self) -> Rate:
        return self._fit(corrected=True)

    @property
    def _slopes(self) -> list[float]:
        return local_slopes([p.steps for p in self.window], [p.error for p in self.window])

    @property
    def is_settled(self) -> bool:
        """Whether the fit is tight, close to the finest local slope, and no longer moving."""
        fit = self.fit
        if len(self.window) < WINDOW or fit.rate is None or fit.lower is None or fit.upper is None:
            return False
        if self.window[-1].steps < 4 * self.window[0].steps:
            return False
        drift = abs(fit.rate - self._slopes[-1])
        if fit.upper - fit.lower > SETTLED_WIDTH or drift > SETTLED_DRIFT:
            return False
        # Where one part of the error takes over from another, a fit can be tight in passing.
        earlier = Series(tuple(self.above_floor[:-1])).fit.rate
        return earlier is not None and abs(earlier - fit.rate) <= SETTLED_WIDTH / 2

    @property
    def rungs_between(self) -> list[int]:
        """Where the floor ends an unsettled ladder: N that fill in its finest part."""
        if not self.reached_floor or self.is_settled or len(self.window) < 3:
            return []
        middles = ((a.steps + b.steps) // 2 for a, b in pairwise(self.window[-4:]))
        return [n for n in middles if n % 4 == 0]

    @property
    def is_finished(self) -> bool:
        return self.reached_floor or self.is_settled

    def status(self, order: float) -> tuple[Status, str]:
        """The verdict, and what a reader should know beside it."""
        if self.broke_down:
            return "fail", f"the run at N = {self.points[-1].steps} gave no finite error"
        errors = [point.error for point in self.window[-3:]]
        if len(errors) == 3 and errors == sorted(errors) and errors[-1] > self.points[0].error:
            return "fail", "the errors grow with N"
        if len(self.window) < FEWEST_FOR_CORRECTION:
            if not self.reached_floor:
                return "inconclusive", f"fewer than {FEWEST_FOR_CORRECTION} usable points"
            reach = "are at" if not self.window else "too soon reach"
            return "not_applicable", f"no evidence of order: the errors {reach} the error floor"
        status = judge(self.fit, order)
        last = self._slopes[-3:]
        # An unsettled rate fails only if it is levelling off nearer to the order below.
        is_levelling_short = max(last) < order - 0.5 and last[-1] <= last[0] + 0.1
        if status == "fail" and not (self.is_settled or is_levelling_short):
            status = "inconclusive"
        if status == "inconclusive":
            limit = "the error floor" if self.reached_floor else "the last N"
            reason = (
                "lies too close to the threshold"
                if self.is_settled
                else f"has not settled by {limit}"
            )
            return status, f"the rate {reason}"
        is_above = self.fit.lower is not None and self.fit.lower > order + MARGIN
        return status, "the rate is above the claim" if is_above else ""

    def record(self, order: float) -> dict[str, Any]:
        status, remark = self.status(order)
        slopes = local_slopes([p.steps for p in self.points], [p.error for p in self.points])
        return {
            "expected": order,
            **self.fit.bounds,
            "status": status,
            "remark": remark,
            "plain": self._fit(corrected=False).bounds,
            "band": self.fit.band,
            "points": [
                {
                    "steps": point.steps,
                    "error": point.error,
                    "slope": slope,
                    "use": self._use(point),
                }
                for point, slope in zip(self.points, [None, *slopes], strict=False)
            ],
        }

    def _use(self, point: Point) -> str:
        if not isfinite(point.error):
            return "not finite"
        if point in self.window:
            return "fitted"
        return "coarse" if point in self.above_floor else "at floor"
