"""Stiff transients: rapid changes of Y just before the horizon or a breakpoint.

Under a stiff nonlinear driver such as f = −y³, Y behaves like 1/√(T − t) and has no time scale of
its own. A multistep formula that reaches across such a transient can land on another branch, such
as −Y. Runs with different N then agree on that branch. A geometrically graded mesh prevents this.
"""

import numpy as np

from pcbsde.diagnostics.sampling import sample_paths
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh

# Each subinterval of the graded mesh is this many times shorter than the one before.
_GRADING = 4.0
# More subintervals than these would have steps that round-off cannot tell from 0.
_MOST_SUBINTERVALS = 15
# A step resolves the decay up to this value of h·|f_y|.
_RESOLVED = 1.0
# The driver counts as nonlinear if one Newton step divides f_y by more than this.
_NONLINEAR = 1.3


def _fastest_decay(equation: Equation, t: float, x: Array, h: float) -> float:
    """Return the largest −f_y at y = Φ(x), among the points where f is stiff and nonlinear."""
    y, z = equation.raw_terminal(x), np.zeros_like(x)
    first = -equation.derivative_in_y(t, x, y, z)
    is_stiff = h * first > _RESOLVED
    if not is_stiff.any():
        return 0.0
    moved = y + h * equation.raw_driver(t, x, y, z) / (1 + h * np.abs(first))
    later = -equation.derivative_in_y(t, x, moved, z)
    return float(first[is_stiff & (_NONLINEAR * later < first)].max(initial=0))


@np.errstate(all="ignore")
def transient_breakpoints(
    equation: Equation, mesh: TimeMesh, steps: int
) -> tuple[list[float], bool]:
    """Return the breakpoints of a graded mesh for each transient, and whether they resolve all."""
    if not equation.may_use("driver", "y"):
        return [], True
    x = np.vstack(
        [equation.x0, (sample_paths(equation, paths=16, steps=1)[-1][1] + equation.x0) / 2]
    )
    h, times, most = equation.horizon / steps, list[float](), 0.0
    for begin, end in mesh.subintervals:
        if decay := _fastest_decay(mesh.restrict(equation, begin, end), end, x, h):
            # A short subinterval has up to a quarter of the steps.
            needed = np.ceil(np.log(4 * h * decay / _RESOLVED) / np.log(_GRADING))
            lengths = equation.horizon / _GRADING ** np.arange(
                1, min(needed, _MOST_SUBINTERVALS) + 1
            )
            times += (end - lengths[lengths < (end - begin) / 2]).tolist()
            most = max(most, needed)
    return times, bool(most <= _MOST_SUBINTERVALS)
