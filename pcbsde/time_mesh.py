"""The division of [0, T] into subintervals, each of which has steps of one size."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pcbsde.numerics import Array
from pcbsde.problem import Equation

# A short subinterval gets as many steps as this fraction of the horizon would. With steps in
# proportion to its length, runs with N and 2N steps would both take one and hide its error.
MIN_STEP_FRACTION = 1 / 4
# A breakpoint that is within this fraction of a step from a time level lies on that level.
_ON_A_LEVEL = 1e-6
# The nodes of the two-point Gauss rule on [0, 1], to two digits.
GAUSS_FRACTIONS = (0.21, 0.79)
# A part of a step gets up to this many substeps, so that it is not all starting values.
_SUBSTEPS_IN_A_PART = 8


class Subinterval(NamedTuple):
    """The equation on one subinterval, and the number of equal steps taken there."""

    equation: Equation
    steps: int


def time_of(equation: Equation, index: int, steps: int) -> float:
    """Return the time of level `index`, when the equation's interval has `steps` equal steps."""
    # Dividing first makes equal fractions of the interval equal floats, whatever `steps` is.
    span = equation.end - equation.begin
    return equation.end if index == steps else equation.begin + span * (index / steps)


def times_of(subintervals: Sequence[Subinterval]) -> Array:
    """Return the times of all levels of a run, from 0 to the horizon."""
    later = (time_of(part, i + 1, steps) for part, steps in subintervals for i in range(steps))
    return np.fromiter(chain([0.0], later), float)


@dataclass(frozen=True)
class TimeMesh:
    """The subintervals of [0, `horizon`], for runs with any nominal number of steps N.

    A multistep formula loses its order across a discontinuity in time. So the scheme restarts at
    each of the `breakpoints`. Without breakpoints, a run has N equal steps.

    Each subinterval gets its fraction of the horizon times N steps, but no fewer than
    ``N * MIN_STEP_FRACTION``. If `equal_steps` is set, a run with that N passes through all the
    times iT/N. It divides a step into substeps where a breakpoint requires that.
    """

    horizon: float
    breakpoints: tuple[float, ...] = ()
    equal_steps: int | None = None

    @cached_property
    def subintervals(self) -> list[tuple[float, float]]:
        """The beginning and the end of each subinterval."""
        return list(pairwise([0.0, *self.breakpoints, self.horizon]))

    @property
    def _lengths(self) -> Array:
        return np.array([(end - begin) / self.horizon for begin, end in self.subintervals])

    def with_breakpoints(self, times: Iterable[float], min_gap: float = 0.0) -> Self:
        """Add as breakpoints those `times` that are more than `min_gap` from an existing one."""
        known = np.array(self.breakpoints)
        new = [t for t in times if (np.abs(t - known) > min_gap).all()]
        return replace(self, breakpoints=tuple(sorted([*self.breakpoints, *new]))) if new else self

    def _substeps(self, steps: int) -> tuple[Array, Array]:
        """Return the times at which a run through `steps` equal steps restarts, and its counts."""
        # Times are measured in steps here, so that the levels are the whole numbers.
        at = np.array([0, *self.breakpoints, self.horizon]) / self.horizon * steps
        is_on_level = np.abs(at - np.round(at)) < _ON_A_LEVEL
        lengths = np.diff(at)
        if is_on_level.all() and lengths.min() > 0.5:
            return np.array([0, *self.breakpoints, self.horizon]), np.round(lengths)
        # The step size that each subinterval would have, if the levels could lie anywhere.
        weights = np.maximum(self._lengths, MIN_STEP_FRACTION)
        wanted = np.maximum(np.round(steps * weights / weights.sum()), 1)
        # A step that contains a breakpoint is taken apart from the whole steps on either side.
        around = np.union1d(np.floor(at[~is_on_level]), np.ceil(at[~is_on_level]))
        levels = np.setdiff1d(around, np.round(at[is_on_level]))
        ends = np.union1d(levels / steps * self.horizon, [0, *self.breakpoints, self.horizon])
        counts = []
        for begin, end in pairwise(ends / self.horizon * steps):
            k = int(np.searchsorted(at, (begin + end) / 2)) - 1
            in_one_step = wanted[k] / lengths[k]
            if end - begin > 1 - 2 * _ON_A_LEVEL:
                counts.append(round(end - begin) * max(round(in_one_step), 1))
            else:
                least = min(wanted[k], _SUBSTEPS_IN_A_PART)
                counts.append(max(ceil((end - begin) * in_one_step - _ON_A_LEVEL), least))
        return ends, np.array(counts)

    @cached_property
    def _restarts(self) -> tuple[Array, Array]:
        """The ends of the parts of a run, and for each part its number of steps divided by N."""
        if self.equal_steps is None:
            ends = np.array([0, *self.breakpoints, self.horizon])
            return ends, np.maximum(self._lengths, MIN_STEP_FRACTION)
        ends, counts = self._substeps(self.equal_steps)
        return ends, counts / self.equal_steps

    def step_counts(self, steps: int) -> list[int]:
        """Return the number of steps in each part of a run with nominally `steps` steps."""
        fractions = self._restarts[1]
        if self.equal_steps is None:
            counts = np.ceil(steps * fractions)
        else:
            counts = np.diff(np.round(steps * np.cumsum([0, *fractions]) + _ON_A_LEVEL))
        return [max(int(count), 1) for count in counts]

    def restrict(self, equation: Equation, begin: float, end: float) -> Equation:
        """Return the equation on [begin, end], with one-sided limits if there are breakpoints."""
        return equation.within(begin, end, one_sided=bool(self.breakpoints))

    def split(self, equation: Equation, steps: int) -> list[Subinterval]:
        """Return the parts of a run with nominally `steps` steps, in order of time."""
        parts = zip(pairwise(self._restarts[0].tolist()), self.step_counts(steps), strict=True)
        return [Subinterval(self.restrict(equation, *ends), count) for ends, count in parts]

    def reported_levels(self, times: Array) -> tuple[Array, NDArray[np.int_]]:
        """Return the times that the user sees, and their indices among the `times` of a run.

        With `equal_steps`, the substeps are left out.
        """
        if self.equal_steps is None or not self.breakpoints:
            return times, np.arange(len(times))
        equal = self.horizon * (np.arange(self.equal_steps + 1) / self.equal_steps)
        return equal, np.interp(equal, times, np.arange(len(times))).round().astype(int)

    def sample_times(
        self, most: int, fractions: tuple[float, float] = GAUSS_FRACTIONS
    ) -> tuple[Array, Array]:
        """Return a two-point quadrature rule on each of the `most` longest subintervals.

        The result is the times and their weights. The times lie at `fractions` of each subinterval.
        """
        begin, end = np.array(sorted(self.subintervals, key=lambda s: s[0] - s[1])[:most]).T
        times = np.concatenate([begin + fraction * (end - begin) for fraction in fractions])
        return times, np.tile((end - begin) / 2, 2)
