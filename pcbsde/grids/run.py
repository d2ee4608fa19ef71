"""One backward run on one grid, at the resolution that it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pcbsde.grids.engine import GridEngine, Interpolation
from pcbsde.numerics import Array
from pcbsde.scheme import Scheme
from pcbsde.starting import StarterRuns, all_levels
from pcbsde.stepping import Level
from pcbsde.time_mesh import Subinterval, times_of


@dataclass(frozen=True)
class GridRun:
    """The result of one run. `levels` maps an index into `times` to the values on the grid.

    `local_errors` holds the estimate of Proposition 3.2 at x0 for each level, or NaN.
    """

    times: Array
    levels: Mapping[int, Level]
    local_errors: Array
    y0: float
    z0: Array


def solve_fixed(
    subintervals: list[Subinterval],
    scheme: Scheme,
    engine: GridEngine,
    *,
    start: str = "computed",
    keep_levels: bool = False,
    starter_runs: StarterRuns | None = None,
    on_level: Callable[[Level], None] = lambda _: None,
) -> GridRun:
    """Solve from the horizon back to t = 0, with no refinement and no error estimate.

    Only the level at t = 0 is kept, unless `keep_levels` is set. `on_level` is called with each
    level, and may raise to end the run. `start` and `starter_runs` are as for `all_levels`.

    Examples
    --------
    For X = W, f = −y and Φ = cos, the solution is Y0 = exp(−3/2).

    >>> from pcbsde import Problem
    >>> from pcbsde.grids import Domain, Transformation
    >>> from pcbsde.problem import Equation
    >>> from pcbsde.time_mesh import TimeMesh
    >>> problem = Problem(horizon=1, x0=0, driver=lambda t, x, y, z: -y, terminal=np.cos)
    >>> equation, box = Equation(problem), np.array([[-8.0], [8.0]])
    >>> domain = Domain(box, box / 3, (Transformation(),), box / 3)
    >>> engine = GridEngine(equation, domain, (65,), 1e-12)
    >>> run = solve_fixed(TimeMesh(1.0).split(equation, 32), Scheme.load("adams-4"), engine)
    >>> bool(abs(run.y0 - np.exp(-1.5)) < 1e-7)
    True
    """
    times, x0 = times_of(subintervals), engine.equation.x0[None]
    at_x0 = Interpolation(engine.axes, x0)
    local_errors, levels = np.full(len(times), np.nan), {}
    for level in all_levels(subintervals, scheme, engine, start, starter_runs):
        on_level(level)
        if keep_levels or level.index == 0:
            levels[level.index] = level
        if level.estimate is not None:
            local_errors[level.index] = at_x0(level.estimate)[0]
    y0, z0 = float(at_x0(levels[0].y)[0]), engine.z_at(levels[0], x0)[0]
    return GridRun(times, levels, local_errors, y0, z0)
