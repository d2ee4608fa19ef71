"""The division of [0, T] into subintervals, each of which has steps of one size."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from pcbsde.numerics import Array
from pcbsde.problem import Equation

# A short subinterval gets as many steps as this fraction of the horizon would. With steps in
# proportion to its length, runs with N and 2N steps would both take one and hide its error.
MIN_STEP_FRACTION = 1 / 4
# A breakpoint that is within this fraction of a step from a time level lies on that level.
_ON_A_LEVEL = 1e-6


class Subinterval(NamedTuple):
    """The equation on one subinterval, and the number of equal steps taken there."""

    equation: Equation
    steps: int


def time_of(equation: Equation, index: int, steps: int) -> float:
    """Return the time of level `index`, when the equation's interval has `steps` equal steps."""
    # Dividing first makes equal fractions of the interval equal floats, whatever `steps` is.
    span = equation.end - equation.begin
    return equation.end if index == steps else equation.begin + span * (index / steps)


def times_of(subintervals: Sequence[Subinterval]) -> list[float]:
    """Return the times of all levels of a run, from 0 to the horizon."""
    return [
        0.0,
        *(time_of(part, i + 1, steps) for part, steps in subintervals for i in range(steps)),
    ]


@dataclass(frozen=True)
class TimeMesh:
    """The subintervals of [0, `horizon`], for runs with any nominal number of steps N.

    A multistep formula loses its order across a discontinuity in time. So the scheme restarts at
    each of the `breakpoints`. Without breakpoints, a run has N equal steps.

    Subinterval k gets ``N * step_fractions[k]`` steps. By default, that fraction is its part of
    the horizon, but at least `MIN_STEP_FRACTION`.
    """

    horizon: float
    breakpoints: tuple[float, ...] = ()
    step_fractions: tuple[float, ...] | None = None

    @property
    def subintervals(self) -> list[tuple[float, float]]:
        """The beginning and the end of each subinterval."""
        return list(pairwise([0.0, *self.breakpoints, self.horizon]))

    @property
    def _lengths(self) -> Array:
        return np.array([(end - begin) / self.horizon for begin, end in self.subintervals])

    def with_breakpoints(self, times: Iterable[float], min_gap: float = 0.0) -> Self:
        """Add as breakpoints those `times` that are more than `min_gap` from an existing one."""
        new = [t for t in times if all(abs(t - known) > min_gap for known in self.breakpoints)]
        return replace(self, breakpoints=tuple(sorted([*self.breakpoints, *new]))) if new else self

    def allocated(self, steps: int) -> Self:
        """Return the mesh that divides exactly `steps` steps among the subintervals.

        The steps stay equal if all breakpoints lie on them. Their number grows only if that is
        needed to give each subinterval one.
        """
        counts = steps * self._lengths
        if counts.min() > 0.5 and np.abs(counts - np.round(counts)).max() < _ON_A_LEVEL:
            return replace(self, step_fractions=tuple(self._lengths.tolist()))
        weights = np.maximum(self._lengths, MIN_STEP_FRACTION)
        fractions = weights / min(weights.sum(), steps * weights.min())
        return replace(self, step_fractions=tuple(fractions.tolist()))

    def step_counts(self, steps: int) -> list[int]:
        """Return the number of steps in each subinterval, for a run with nominally `steps`."""
        if self.step_fractions is None:
            counts = np.ceil(steps * np.maximum(self._lengths, MIN_STEP_FRACTION))
        else:
            counts = np.diff(np.round(steps * np.cumsum([0, *self.step_fractions]) + _ON_A_LEVEL))
        return [max(int(count), 1) for count in counts]

    def restrict(self, equation: Equation, begin: float, end: float) -> Equation:
        """Return the equation on [begin, end], with one-sided limits if there are breakpoints."""
        return equation.within(begin, end, one_sided=bool(self.breakpoints))

    def split(self, equation: Equation, steps: int) -> list[Subinterval]:
        """Return the parts of a run with nominally `steps` steps, in order of time."""
        parts = zip(self.subintervals, self.step_counts(steps), strict=True)
        return [Subinterval(self.restrict(equation, *ends), count) for ends, count in parts]

    def sample_times(
        self, most: int, fractions: tuple[float, float] = (0.21, 0.79)
    ) -> tuple[Array, Array]:
        """Return a two-point quadrature rule on each of the `most` longest subintervals.

        The result is the times and their weights. The times lie at `fractions` of each subinterval.
        """
        begin, end = np.array(sorted(self.subintervals, key=lambda s: s[0] - s[1])[:most]).T
        times = np.concatenate([begin + fraction * (end - begin) for fraction in fractions])
        return times, np.tile((end - begin) / 2, 2)
