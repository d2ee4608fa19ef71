"""How the solver amplifies perturbations as N grows. Nothing here looks at the roots."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from pcbsde import InputError, Problem, Scheme, SolveError
from pcbsde.arrays import Array
from pcbsde.engines.domain import given_domain
from pcbsde.engines.grid import GridEngine
from pcbsde.equation import Equation
from pcbsde.starting import exact_start
from pcbsde.stepping import march

Reading = Literal["bounded", "growing", "unresolved"]

SERIES = ("start", "every_step", "oscillation")
SHORTEST_VERDICT, LONGEST_RUN = 512, 4096
_RUNAWAY = 1e30


@dataclass(frozen=True)
class Amplification:
    """`values` has a row for each N and a column for each of SERIES."""

    reading: Reading
    f_y: float
    steps: list[int]
    values: Array


@cache
def _setting(f_y: float) -> GridEngine:
    """X = W and f = f_y·y: free of z, so that the Z limit plays no part."""
    problem = Problem(
        horizon=1.0,
        x0=0.0,
        driver=lambda t, x, y, z: f_y * y,
        solution=lambda t, x: np.exp((f_y - 0.5) * (1 - t)) * np.cos(x),
        solution_z=lambda t, x: -np.exp((f_y - 0.5) * (1 - t)) * np.sin(x),
    )
    equation = Equation(problem)
    return GridEngine(equation, given_domain(equation, np.array([[-5.0], [5.0]])), (17,), 1e-13)


def _amplify(scheme: Scheme, engine: GridEngine, steps: int) -> list[float]:
    """The perturbations are constant in x, the one mode that expectations do not damp."""
    equation = engine.equation
    start = exact_start(equation, scheme, engine, steps)
    # A jolt to one starting value excites every mode of the recurrence.
    jolted = [*start[:-1], replace(start[-1], y=start[-1].y + 1)]
    try:
        plain, from_start, from_steps = (
            np.array([level.y for level in march(equation, scheme, engine, steps, *arguments)])
            for arguments in ((start,), (jolted,), (start, lambda _: 1 / steps))
        )
    except (SolveError, InputError):
        return [np.inf] * len(SERIES)
    # Beside an unperturbed run that has blown up, a difference would be lost in rounding.
    lost = 1e-15 * np.abs(plain).max()
    first, second = (max(np.abs(run - plain).max(), lost) for run in (from_start, from_steps))
    # Late second differences show a small growing oscillation under a large steady response.
    late = np.abs(np.diff((from_start - plain)[len(plain) // 2 :], 2, axis=0)).max()
    return [first, second, max(late, 1e-9 * first)]


def _read(values: Array, *, is_last: bool) -> Reading:
    if not values[-1].max() < _RUNAWAY:
        return "growing"
    if len(values) < 3:
        return "unresolved"
    before, last = np.diff(np.log2(values[-3:] + 1e-300), axis=0)
    if last.max() <= 0.05 and before.max() <= 0.1:
        return "bounded"
    # Growth like N or faster that is not slowing down. A root just inside would slow it.
    is_steady = (last >= 0.9) & (before - last <= 0.05)
    return "growing" if is_last and is_steady.any() else "unresolved"


@np.errstate(all="ignore")
def measure_amplification(scheme: Scheme) -> Amplification:
    """First with a driver in y. If that does not level off, with none, the limit h·f_y → 0.

    At an affordable N a driver can push clustered roots over the circle, though they return as h
    shrinks. Only the second experiment can therefore say "growing".
    """
    for f_y, longest in ((1.0, SHORTEST_VERDICT), (0.0, LONGEST_RUN)):
        steps, rows = [], []
        for n in (2**k for k in range(4, longest.bit_length()) if 2**k >= 2 * scheme.steps + 4):
            steps.append(n)
            rows.append(_amplify(scheme, _setting(f_y), n))
            reading = _read(np.array(rows), is_last=n == LONGEST_RUN)
            if reading == "growing" or (reading == "bounded" and n >= SHORTEST_VERDICT):
                break
        if reading == "bounded":
            break
    return Amplification(reading, f_y, steps, np.array(rows))
