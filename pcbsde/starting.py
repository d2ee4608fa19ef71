"""The first levels of a multistep run: computed to full order, or from the solution."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from math import prod
from typing import Any

import numpy as np

from pcbsde.errors import InputError
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.scheme import Formula, Scheme
from pcbsde.stepping import Engine, Level, march
from pcbsde.time_mesh import Subinterval, time_of

# The starting values come from these first-order schemes. They read no f at the later time, so they
# need no terminal gradient. The second is implicit, so that it is stable wherever BDF is.
STARTERS = tuple(
    Scheme(predictor=predictor, corrector=Formula([1], gamma0=1), name="starter")
    for predictor in (Formula([1]), None)
)
STARTS = ("computed", "exact")
# A cache of the starter's levels on one engine and equation, by its kind and its number of steps.
# Runs with N and 2N steps, and runs of other schemes, need many of the same levels.
StarterRuns = dict[tuple[str, int], list[Level]]
# Bulirsch's sequence: extrapolating over it amplifies round-off less than over 1, 2, 3, 4, 5, ...
_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)


def substeps(scheme: Scheme) -> tuple[int, ...]:
    """Return the numbers of substeps per step over which the starting values are extrapolated.

    Each entry gains one order. There are as many as the highest order that a stable scheme with
    so many coefficients can have. The scheme's actual order is not used, because a measurement of
    that order must not depend on it. A Z rule that reads Z gets one entry more, since Z's starting
    error is one order lower than Y's and such a rule may never damp it.
    """
    reads_z = scheme.tableau.reads_later_z
    if not (corrector := scheme.corrector):
        # Stages between the levels break Dahlquist's barrier, so that each level can give two
        # orders. Each such stage adds up to one more, or two if it is implicit.
        between = sum(1 + bool(s.gamma0) for s in scheme.tableau.stages if 0 < s.lag < 1)
        highest = 2 * scheme.steps + between if between else scheme.steps + 1
    elif scheme.steps == 1 and not reads_z:
        # The order is at most 2, which one step of the starter keeps. So a one-step scheme
        # evaluates the driver at its own levels only.
        return (1,)
    else:
        highest = max(scheme.steps, corrector.steps + bool(corrector.gamma0))
    return _SUBSTEPS[: highest + reads_z]


def levels_to_start(scheme: Scheme, steps: int, *, has_terminal_z: bool) -> int:
    """Return how many levels before the terminal one the scheme cannot compute itself."""
    # Where the terminal level has no Z it has no f either, and the history begins one level on.
    needs_z = scheme.tableau.reads_later_f or scheme.tableau.reads_later_z
    return min(scheme.steps - (has_terminal_z or not needs_z), steps)


def computed_start(
    equation: Equation,
    scheme: Scheme,
    engine: Engine,
    steps: int,
    last: Array | None = None,
    kept: StarterRuns | None = None,
) -> list[Level]:
    """Return the starting values, by Richardson extrapolation of a first-order scheme.

    `last` is Y at the end of the equation's interval, unless that is the horizon. `kept` is a
    cache, which does not change the result.
    """
    y, z = engine.terminal() if last is None else (last, None)
    count = levels_to_start(scheme, steps, has_terminal_z=z is not None)
    levels = [Level(steps, equation.end, y, z)]
    if not count:
        return levels
    starter = STARTERS[scheme.tableau.is_implicit]

    def run(k: int) -> Iterator[Level]:
        """Yield the starter's levels with k substeps per step, first those in the cache."""
        first = [Level(k * steps, equation.end, y, None)]
        shared = first if kept is None else kept.setdefault((starter.kind, k * steps), first)
        known = shared.copy()
        yield from known[1:]
        later = march(equation, starter, engine, k * steps, known[-1:])
        for place, level in enumerate(later, len(known)):
            if kept is not None:
                # It is stored by index, since another thread may have added this level.
                shared[place : place + 1] = [level]
            yield level

    sequence = substeps(scheme)
    # These are the Lagrange weights that extrapolate a polynomial in 1/k to 0.
    weights = np.array([prod(k / (k - j) for j in sequence if j != k) for k in sequence])

    def extrapolated(by_run: list[Any]) -> Array:
        values = np.array(by_run)
        change = weights @ (values - values[-1]).reshape(len(values), -1)
        return np.asarray(values[-1] + change.reshape(values.shape[1:]))

    # Every k-th level of the run with k substeps lies at a level of the scheme.
    together = zip(*(islice(run(k), k - 1, k * count, k) for k in sequence), strict=True)
    for back, runs in enumerate(together, 1):
        ys, zs = [level.y for level in runs], [level.z for level in runs]
        levels.append(Level(steps - back, runs[0].t, extrapolated(ys), extrapolated(zs)))
    return levels


def exact_start(
    equation: Equation, scheme: Scheme, engine: Engine, steps: int, last: Array | None = None
) -> list[Level]:
    """Return the starting values from the stated solution. `last` is as for `computed_start`."""
    if not equation.problem.solution:
        raise InputError(
            f"start 'exact' needs a known solution, and {equation.problem.name} states none. "
            "Give solution, or use start 'computed'."
        )
    horizon = equation.end
    z = equation.solution_z(horizon, engine.points(horizon))
    y = engine.terminal()[0] if last is None else last
    is_smooth = engine.terminal_is_smooth and bool(np.isfinite(z).all())
    levels = [Level(steps, horizon, y, z if is_smooth else None)]
    for back in range(1, levels_to_start(scheme, steps, has_terminal_z=is_smooth) + 1):
        t = time_of(equation, steps - back, steps)
        levels.append(Level(steps - back, t, *equation.exact(t, engine.points(t))))
    return levels


def check_steps(scheme: Scheme, steps: int) -> None:
    """Refuse a run with fewer steps than the scheme has."""
    if steps < scheme.steps:
        raise InputError(
            f"steps = {steps} is too few for {scheme.name}, "
            f"which reads {scheme.steps} later levels. Use at least {scheme.steps} steps."
        )


def all_levels(
    subintervals: Sequence[Subinterval],
    scheme: Scheme,
    engine: Engine,
    start: str = "computed",
    starter_runs: StarterRuns | None = None,
) -> Iterator[Level]:
    """Yield every level of one run, from the horizon back to t = 0.

    The scheme restarts on each subinterval. Its starting values are "computed" or "exact".
    """
    earlier_steps, y_at_end = sum(steps for _, steps in subintervals), None
    for equation, steps in reversed(subintervals):
        earlier_steps -= steps
        if start == "exact":
            first = exact_start(equation, scheme, engine, steps, y_at_end)
        else:
            first = computed_start(equation, scheme, engine, steps, y_at_end, starter_runs)
        rest = march(equation, scheme, engine, steps, first) if first[-1].index else ()
        # The level at a breakpoint was already yielded with the later subinterval.
        for level in chain(first if y_at_end is None else first[1:], rest):
            yield replace(level, index=earlier_steps + level.index) if earlier_steps else level
        # Earlier subintervals start from values that depend on N, so they cannot use the cache.
        y_at_end, starter_runs = level.y, None
