"""The local error of one step from exact values, and Proposition 3.2's estimate of it."""

from dataclasses import dataclass

import numpy as np

from pcbsde import InputError, Scheme, SolveError
from pcbsde.grids import Interpolation
from pcbsde.numerics import Array
from pcbsde.stepping import Level, march
from pcbsde.time_mesh import time_of
from pcbsde_verify.measure.testbed import Testbed

# N grows from 8 to 1024, with three values for each doubling.
_STEPS = [round(8 * 2 ** (k / 3)) for k in range(22)]
# The error floor is a few hundred times the round-off of one step on the wave problems. It is
# multiplied by the sum of the |α_j|.
_FLOOR = 1e-13


@dataclass(frozen=True)
class LocalError:
    """The signed local error u − Y at step size `h`, its estimate, and their ratio."""

    h: float
    true: float
    estimate: float
    ratio: float


@np.errstate(all="ignore")
def _one_step(scheme: Scheme, testbed: Testbed, steps: int) -> Array:
    """Return u − Y and its estimate at the norm's quadrature points, after the step to t = 0."""
    equation, engine = testbed.equation, testbed.engine
    times = {index: time_of(equation, index, steps) for index in range(scheme.steps, 0, -1)}
    history = [Level(index, t, *equation.exact(t, engine.x)) for index, t in times.items()]
    try:
        level = next(march(equation, scheme, engine, steps, history))
    except (SolveError, InputError):
        return np.full((2, len(testbed.x)), np.nan)
    estimate = np.nan * level.y if level.estimate is None else level.estimate
    errors = np.column_stack([equation.exact(0.0, engine.x)[0] - level.y, estimate])
    return Interpolation(engine.axes, testbed.x)(errors).T


def local_errors(scheme: Scheme, testbed: Testbed) -> tuple[LocalError, ...]:
    """Measure the local error for decreasing h, until it reaches the error floor."""
    steps, fields = [], []
    floor = _FLOOR * float(sum(map(abs, scheme.tableau.recurrence.alpha)))
    for n in (n for n in _STEPS if n > scheme.steps):
        field = _one_step(scheme, testbed, n)
        if np.sqrt(testbed.weights @ field[0] ** 2) <= floor:
            break
        steps.append(n)
        fields.append(field)
    if not fields:
        return ()
    # The errors and estimates are projected on the true error at the smallest h. Unlike a norm, a
    # projection keeps their signs.
    direction = fields[-1][0] / np.sqrt(testbed.weights @ fields[-1][0] ** 2)
    true, estimate = (np.array(fields) @ (testbed.weights * direction)).T
    rows = np.column_stack([1 / np.array(steps), true, estimate, estimate / true])
    return tuple(LocalError(*row) for row in rows.tolist())
