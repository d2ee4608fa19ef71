"""How b, σ and the driver vary in time: jumps, kinks, narrow peaks and oscillations."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pcbsde import limits
from pcbsde.diagnostics.sampling import sample_paths, state_near_terminal_value
from pcbsde.diagnostics.scan import (
    OnUnitInterval,
    count_cycles,
    find_features,
    find_zeros,
    sample_points,
)
from pcbsde.numerics import Array
from pcbsde.problem import ONE_SIDED_OFFSET, Equation
from pcbsde.time_mesh import TimeMesh

# A callable takes one time in each call. It is sampled so often in each unit of time, which finds a
# single day in a year. For a run without an error estimate, the second number finds a week.
_SAMPLES_IN_A_UNIT, _FOR_ONE_RUN = 400, 64
_MOST_UNITS = 30
# Samples are reduced in blocks, so that memory does not grow with the steps.
_TIMES_AT_ONCE = 1000
# A formula takes all times at once. These limit the times, and the numbers in all.
_FORMULA_TIMES, _FORMULA_NUMBERS = 2**14, 2**21
# Breakpoints that are closer than this fraction of T are the same one.
_LEAST_GAP = 10 * ONE_SIDED_OFFSET
# A jump lies at a fixed time if shifting the state by the first moves it by less than the second.
_STATE_SHIFT, _SAME_TIME = 1e-6, 1e-11

# Points x with their y and z.
State = tuple[Array, Array, Array]


class Timing(NamedTuple):
    """The times at which the scheme must restart, and the oscillations of the fastest function.

    It is not complete if the discontinuities that were found are too many to restart at.
    """

    breakpoints: tuple[float, ...]
    cycles: float
    is_complete: bool


def _likely_states(equation: Equation) -> State:
    """Return a few likely points. Some have nonzero y and z, so no factor hides a feature."""
    x = sample_paths(equation, paths=6, steps=2)[1][1]
    x[0] = equation.x0
    offset = 0.37 * np.array([0, 0, 1, 1, -1, 1])
    in_z = offset[:, None] * np.linspace(1, 0.5, equation.dimension)
    return x, *state_near_terminal_value(equation, x, offset, in_z)


def _weighted_mean(values: Any, count: int) -> Array:
    """Return one number for each time. The weights are uneven, so that no two changes cancel."""
    rows = np.nan_to_num(np.reshape(values, (count, -1)), posinf=0, neginf=0)
    weights = np.sqrt(np.arange(2, rows.shape[1] + 2))
    return np.asarray(rows @ (weights / weights.sum()))


def _of_formula(equation: Equation, formula: Any, state: tuple[Array, ...], s: Array) -> Array:
    x, y, z = (np.tile(each.T, len(s)).T for each in state)
    t = np.repeat(equation.horizon * s, len(state[0]))
    values = formula(t, x[:, 0], y, z[:, 0]) if equation.is_scalar else formula(t[:, None], x, y, z)
    return _weighted_mean(values, len(s))


def _of_callable(equation: Equation, name: str, state: State, s: Array) -> Array:
    if len(s) > _TIMES_AT_ONCE:
        parts = np.array_split(s, len(s) // _TIMES_AT_ONCE + 1)
        return np.concatenate([_of_callable(equation, name, state, part) for part in parts])
    arguments = state if name == "driver" else state[:1]
    try:
        values = [equation.unchecked(name, t, *arguments) for t in (equation.horizon * s).tolist()]
        if len({np.shape(value) for value in values}) > 1:
            values = list(np.broadcast_arrays(*values))
        return _weighted_mean(np.real(values).astype(float), len(s))
    except Exception:
        return np.zeros_like(s)  # The run itself reports a faulty function, with t and x.


def samples_in_time(equation: Equation, steps: int | None, *, is_one_run: bool) -> int:
    """Return how often to sample a callable. It is at least the steps of the finest run."""
    units = min(max(equation.horizon, 1), _MOST_UNITS)
    if is_one_run:
        return max(steps or 0, round(_FOR_ONE_RUN * units))
    return max(2 * (steps or 0), round(_SAMPLES_IN_A_UNIT * units))


def _samplers(
    equation: Equation, name: str, state: State, samples: int
) -> list[tuple[OnUnitInterval, int]]:
    """Return the function `name` at these states as functions of t/T, each with its sample size."""
    function = getattr(equation.problem, name)
    if callable(function) and not hasattr(function, "formulas"):
        return [(partial(_of_callable, equation, name, state), samples)]
    numbers = state[0].size * (equation.dimension if name == "diffusion" else 1)
    count = max(min(_FORMULA_TIMES, _FORMULA_NUMBERS // numbers), 16)
    return [(partial(_of_formula, equation, each, state), count) for each in _in_t(function)]


def _in_t(function: Any) -> list[Any]:
    """Return the formulas of a function that use t."""
    return [each for each in getattr(function, "formulas", ()) if each.uses("t")]


def _distinct(fractions: Iterable[float]) -> Array:
    """Return the fractions of T that are inside (0, 1), sorted and without repetitions."""
    inside = np.sort([0, *(s for s in fractions if _LEAST_GAP < s < 1 - _LEAST_GAP)])
    return np.asarray(inside[1:][np.diff(inside) > _LEAST_GAP])


def _is_near(fractions: Array, others: Array, gap: float) -> Any:
    """Return for each fraction whether one of the sorted `others` lies within `gap` of it."""
    return np.searchsorted(others, fractions + gap) > np.searchsorted(others, fractions - gap)


@np.errstate(all="ignore")
def find_timing(equation: Equation, samples: int) -> Timing:
    """Scan b, σ and the driver in time, and add what is found to the problem's own breakpoints.

    A callable is sampled at `samples` times. A formula is sampled more densely. Its comparisons and
    kinks are also located exactly, as the zeros of their arguments.
    """
    fractions: list[float] = []
    state, cycles = None, 0.0
    for name in ("drift", "diffusion", "driver"):
        if not equation.may_use(name, "t"):
            continue
        state = state or _likely_states(equation)
        one_point = tuple(each[:1] for each in state)
        fractions += find_zeros(
            partial(_of_formula, equation, each, one_point)
            for formula in _in_t(getattr(equation.problem, name))
            for each in formula.switching_functions("t")
        )
        for in_time, count in _samplers(equation, name, state, samples):
            values = in_time(sample_points(count))
            features = find_features(in_time, count, values)
            fractions += [s for each in features for s in (each.begin, each.end)]
            cycles = max(cycles, count_cycles(values))
    given = _distinct(t / equation.horizon for t in equation.problem.breakpoints)
    found = _distinct(fractions)
    found = found[~_is_near(found, given, _LEAST_GAP)]
    # Each jump changes the sign of the second difference twice, as one cycle does.
    cycles = max(cycles - len(found) - len(given), 0)
    is_complete = len(found) <= limits.FOUND_BREAKPOINTS
    kept = np.union1d(given, found) if is_complete else given
    return Timing(tuple((equation.horizon * kept).tolist()), cycles, is_complete)


@np.errstate(all="ignore")
def breakpoints_along_solution(
    equation: Equation, mesh: TimeMesh, pilot: Sequence[State], samples: int
) -> list[float]:
    """Scan the driver in time at values of a pilot solution, and return what `mesh` lacks.

    A window in time may act only on values of x, y or z that `find_timing` did not try.
    """
    may_be_hidden = any(equation.may_use("driver", name) for name in "xyz")
    if not (pilot and may_be_hidden and equation.may_use("driver", "t")):
        return []
    known = np.array(mesh.breakpoints) / equation.horizon

    def new_features(shift: float) -> Array:
        x, y, z = (np.concatenate(each) * (1 + shift) + shift for each in zip(*pilot, strict=True))
        return _distinct(
            s
            for in_time, count in _samplers(equation, "driver", (x, y, z), samples)
            for each in find_features(in_time, count)
            if not ((each.begin - _SAME_TIME < known) & (known < each.end + _SAME_TIME)).any()
            for s in (each.begin, each.end)
        )

    found = new_features(0.0)
    if not 0 < len(found) <= limits.FOUND_BREAKPOINTS:
        return []
    # A threshold such as y < g(t) also jumps in t, but at a time that moves with y.
    is_fixed = _is_near(found, new_features(_STATE_SHIFT), _SAME_TIME)
    return list((equation.horizon * found[is_fixed]).tolist())


def spike_at_a_level(equation: Equation, mesh: TimeMesh, times: Array) -> float | None:
    """Return a time at which an Euler step begins on a spike of b or σ, if there is one.

    The step takes that value for its whole length. Runs with other steps begin on the spike too,
    so they agree on the wrong result.
    """

    def mean_square_moves(fraction: float) -> Array:
        found = []
        for begin, end in pairwise(times.tolist()):
            h, inside = end - begin, mesh.restrict(equation, begin, end)
            drift, sigma = inside.raw_coefficients(begin + fraction * h, equation.x0[None])
            found.append(h * (sigma**2).sum() + h * equation.horizon * (drift**2).sum())
        return np.array(found)

    if not (equation.may_use("drift", "t") or equation.may_use("diffusion", "t")):
        return None
    taken = mean_square_moves(0)
    usual = np.maximum(mean_square_moves(0.3), mean_square_moves(0.7)).sum()
    # It is a spike if that one step moves X twice as far as all steps should together.
    return float(times[taken.argmax()]) if taken.max() > 2 * usual else None
