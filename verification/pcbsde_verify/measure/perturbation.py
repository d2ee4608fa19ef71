"""How the solver amplifies perturbations as N grows. Nothing here looks at the roots."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from pcbsde import InputError, Problem, Scheme, SolveError
from pcbsde.grids import GridEngine
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.starting import exact_start
from pcbsde.stepping import Level, march
from pcbsde_verify.measure.built_in import FixedGrid

Reading = Literal["bounded", "growing", "unresolved"]

# The grid's half-width, and that of the part where responses are read, clear of the edge.
_HALF_WIDTH, _INNER = 5.0, 2.0
# Roots near the circle can rise for hundreds of steps, so a shorter run is never read as bounded.
SHORTEST_VERDICT, LONGEST_RUN = 512, 4096
# No stable scheme amplifies this much, however large its weights.
_UNBOUNDED = 1e30
# Amplification grows like N^p. These p, over the last doubling and the one before, count as 0.
_FLAT_NOW, _FLAT_BEFORE = 0.05, 0.1
# A double root on the circle keeps p = 1. Just inside it, p sinks as N grows.
_LINEAR, _NOT_SINKING = 0.9, 0.05
# Shares of the unperturbed run and of the response below which a difference is rounding.
_ROUND_OFF, _NO_OSCILLATION = 1e-15, 1e-9


@dataclass(frozen=True)
class Response:
    """The largest change in Y or Z from adding 1 at the `start`, or 1/N at `every_step`.

    `oscillation` is the largest second difference of the former over the run's last half.
    """

    steps: int
    start: float
    every_step: float
    oscillation: float

    @property
    def sizes(self) -> tuple[float, float, float]:
        return self.start, self.every_step, self.oscillation


@dataclass(frozen=True)
class Amplification:
    reading: Reading
    f_y: float
    responses: tuple[Response, ...]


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
    grid = FixedGrid(17, (-_HALF_WIDTH, _HALF_WIDTH), (-_HALF_WIDTH / 2, _HALF_WIDTH / 2))
    return grid.engine(Equation(problem), is_autonomous=True, is_shared=False)


def _amplify(scheme: Scheme, engine: GridEngine, steps: int) -> Response:
    """The perturbations are constant or linear in x, the modes that expectations do not damp."""
    equation, x = engine.equation, engine.x[:, 0]
    start = exact_start(equation, scheme, engine, steps)
    last, inner = start[-1], np.abs(x) < _INNER
    assert last.z is not None, "this terminal value is smooth"
    # A jolt to one starting value excites every mode of the recurrence. Z feels Y's slope.
    perturbed_starts = [
        replace(last, y=last.y + 1),
        replace(last, z=last.z + 1),
        replace(last, y=last.y + x / _HALF_WIDTH),
    ]
    increments = [(1 / steps, 0.0), (0.0, 1 / steps)]
    # Unless the Z rule reads Z, nothing remembers a perturbation of it.
    if not scheme.rule.z:
        perturbed_starts, increments = perturbed_starts[:1], increments[:1]

    def run(first: Level, increment: tuple[float, float] | None = None) -> Array:
        levels = march(equation, scheme, engine, steps, [*start[:-1], first], increment)
        return np.array(
            [(lv.y, lv.z[:, 0] if scheme.rule.z and lv.z is not None else lv.y) for lv in levels]
        )[..., inner]

    try:
        plain = run(last)
        from_start = np.array([run(start_level) - plain for start_level in perturbed_starts])
        from_steps = np.array([run(last, increment) - plain for increment in increments])
    except (SolveError, InputError):
        return Response(steps, np.inf, np.inf, np.inf)
    # Beside an unperturbed run that has blown up, a difference would be lost in rounding.
    lost = _ROUND_OFF * np.abs(plain).max()
    first, second = (max(np.abs(change).max(), lost) for change in (from_start, from_steps))
    # Late second differences show a small growing oscillation under a large steady response.
    late = np.abs(np.diff(from_start[:, len(plain) // 2 :], 2, axis=1)).max()
    return Response(steps, first, second, max(late, _NO_OSCILLATION * first))


def _read(responses: list[Response], is_last: bool) -> Reading:
    sizes = np.array([response.sizes for response in responses])
    if not sizes[-1].max() < _UNBOUNDED:
        return "growing"
    if len(sizes) < 3:
        return "unresolved"
    before, now = np.diff(np.log2(sizes[-3:] + 1e-300), axis=0)
    if now.max() <= _FLAT_NOW and before.max() <= _FLAT_BEFORE:
        return "bounded"
    grows_steadily = ((now >= _LINEAR) & (before - now <= _NOT_SINKING)).any()
    return "growing" if grows_steadily and is_last else "unresolved"


def _double_until_read(scheme: Scheme, f_y: float, longest: int) -> Amplification:
    responses: list[Response] = []
    # The later half of a run must hold a second difference, after the starting values.
    for n in (2**k for k in range(4, longest.bit_length()) if 2**k >= 2 * scheme.steps + 4):
        responses.append(_amplify(scheme, _setting(f_y), n))
        reading = _read(responses, is_last=n == longest and not f_y)
        if reading == "growing" or (reading == "bounded" and n >= SHORTEST_VERDICT):
            break
    return Amplification(reading, f_y, tuple(responses))


@np.errstate(all="ignore")
def measure_amplification(scheme: Scheme, longest: int = LONGEST_RUN) -> Amplification:
    """First with a driver in y. If that does not level off, with none, the limit h·f_y → 0.

    At an affordable N a driver can push clustered roots over the circle, though they return as h
    shrinks. Only the second experiment can therefore say "growing". It takes up to `longest`
    steps, which must be a power of 2.
    """
    found = _double_until_read(scheme, 1.0, SHORTEST_VERDICT)
    return found if found.reading == "bounded" else _double_until_read(scheme, 0.0, longest)
