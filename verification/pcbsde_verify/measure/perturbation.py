"""An experiment on stability: how much the solver amplifies perturbations as N grows.

The experiment does not use the roots of the characteristic polynomial.
"""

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

# These are the half-widths of the grid and of the inner part in which responses are measured, away
# from the artificial boundary.
_HALF_WIDTH, _INNER = 5.0, 2.0
# With roots near the unit circle, a response can grow for hundreds of steps. A run below the first
# number of steps is therefore never classified as bounded.
SHORTEST_VERDICT, LONGEST_RUN = 512, 4096
# No stable scheme amplifies this much, however large its weights.
_UNBOUNDED = 1e30
# Amplification grows like N^p. It counts as bounded if p is at most these values over the last
# doubling of N and over the doubling before it.
_FLAT_NOW, _FLAT_BEFORE = 0.05, 0.1
# A double root on the unit circle keeps p = 1. For one just inside it, p decreases as N grows.
_LINEAR, _NOT_DECREASING = 0.9, 0.05
# A difference is round-off below these fractions of the unperturbed run and of the response.
_ROUND_OFF, _NO_OSCILLATION = 1e-15, 1e-9


@dataclass(frozen=True)
class Response:
    """The largest changes in Y or Z that perturbations cause in a run of `steps` steps.

    `start` is the response to adding 1 to one starting value, and `every_step` is the response to
    adding 1/N at every step. `oscillation` is the largest second difference of the first response
    over the last half of the run.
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
    """The responses for increasing N with the driver f = f_y·y, and their classification."""

    reading: Reading
    f_y: float
    responses: tuple[Response, ...]


@cache
def _setting(f_y: float) -> GridEngine:
    """Return an engine for X = W and f = f_y·y, on which the Z limit has no effect."""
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
    """Measure the response to perturbations in a run of `steps` steps.

    The perturbations are constant or linear in x, because expectations do not damp those modes.
    """
    equation, x = engine.equation, engine.x[:, 0]
    start = exact_start(equation, scheme, engine, steps)
    last, inner = start[-1], np.abs(x) < _INNER
    assert last.z is not None, "this terminal value is smooth"
    # Perturbing one starting value excites every mode of the recurrence. The perturbation that is
    # linear in x reaches Z through the gradient of Y.
    perturbed_starts = [
        replace(last, y=last.y + 1),
        replace(last, z=last.z + 1),
        replace(last, y=last.y + x / _HALF_WIDTH),
    ]
    increments = [(1 / steps, 0.0), (0.0, 1 / steps)]
    # A perturbation of Z propagates only if the Z rule uses earlier values of Z.
    if not (reads_z := scheme.tableau.reads_later_z):
        perturbed_starts, increments = perturbed_starts[:1], increments[:1]

    def run(first: Level, increment: tuple[float, float] | None = None) -> Array:
        levels = march(equation, scheme, engine, steps, [*start[:-1], first], increment)
        return np.array(
            [(lv.y, lv.z[:, 0] if reads_z and lv.z is not None else lv.y) for lv in levels]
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
    """Classify the responses by their rate of growth over the last two doublings of N."""
    sizes = np.array([response.sizes for response in responses])
    if not sizes[-1].max() < _UNBOUNDED:
        return "growing"
    if len(sizes) < 3:
        return "unresolved"
    before, now = np.diff(np.log2(sizes[-3:] + 1e-300), axis=0)
    if now.max() <= _FLAT_NOW and before.max() <= _FLAT_BEFORE:
        return "bounded"
    grows_steadily = ((now >= _LINEAR) & (before - now <= _NOT_DECREASING)).any()
    return "growing" if grows_steadily and is_last else "unresolved"


def _double_until_read(scheme: Scheme, f_y: float, longest: int) -> Amplification:
    """Double N until the responses can be classified, or N reaches `longest`."""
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
    """Measure whether perturbations stay bounded as N grows.

    The first experiment uses the driver f = y. If its responses do not level off, a second one uses
    f = 0, which is the limit h·f_y → 0. At an affordable N, a driver can push clustered roots
    outside the unit circle, although they return as h shrinks. Only the second experiment can
    therefore report "growing". It takes up to `longest` steps, which must be a power of 2.
    """
    found = _double_until_read(scheme, 1.0, SHORTEST_VERDICT)
    return found if found.reading == "bounded" else _double_until_read(scheme, 0.0, longest)
