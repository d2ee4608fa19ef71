"""The choice of the time mesh, from what the diagnostics find in time."""

from dataclasses import dataclass

from pcbsde import limits
from pcbsde.diagnostics import find_timing, samples_in_time, transient_breakpoints
from pcbsde.problem import Equation
from pcbsde.scheme import Scheme
from pcbsde.time_mesh import TimeMesh

# Without given steps, no result rests on fewer than these.
_FEWEST_USEFUL_STEPS = 16
# A pilot solution is recorded at about this many levels, and at this many points of each.
PILOT_LEVELS, PILOT_POINTS = 16, 7
# One window in time can move the solution into another, so the search is made up to this often.
PILOT_SEARCHES = 4
TOO_MANY_DISCONTINUITIES = (
    f"The problem has more than {limits.FOUND_BREAKPOINTS:,} discontinuities in time. The scheme "
    "steps across them, so it loses its order and the error estimate may be too small. "
    "Give them as breakpoints to restart at all of them."
)
_UNRESOLVED_TRANSIENT = (
    "The driver is so stiff at the terminal value that Y changes within 1e-9 of the horizon, which "
    "no step resolves, and the result may be wrong. Clip the terminal value."
)


def restart_notes(mesh: TimeMesh) -> tuple[str, ...]:
    """Return a note that says where the scheme was restarted, if it was."""
    if not mesh.breakpoints:
        return ()
    count = len(mesh.breakpoints)
    shown = ", ".join(f"{t:.10g}" for t in mesh.breakpoints[:3]) + " and later" * (count > 3)
    steps = (
        "Steps were divided into substeps where that required it."
        if mesh.equal_steps
        else "The step size is constant between restarts, and Solution.times lists the levels."
    )
    times = "once" if count == 1 else f"{count:,} times"
    return (f"The scheme was restarted {times}, at t = {shown}. {steps}",)


@dataclass(frozen=True)
class TimeStructure:
    """A time mesh, the oscillations that its steps must resolve, and what it fails to resolve."""

    mesh: TimeMesh
    cycles: float = 0.0
    warnings: tuple[str, ...] = ()


def find_time_structure(
    equation: Equation, scheme: Scheme | None, steps: int | None, *, is_one_run: bool
) -> TimeStructure:
    """Put breakpoints at the discontinuities in time, and grade the mesh for stiff transients."""
    timing = find_timing(equation, samples_in_time(equation, steps, is_one_run=is_one_run))
    mesh = TimeMesh(equation.horizon, timing.breakpoints)
    warnings: tuple[str, ...] = () if timing.is_complete else (TOO_MANY_DISCONTINUITIES,)
    # Only an implicit scheme can step across a transient, and implicit Euler does not overshoot.
    if is_one_run or (scheme is not None and (not scheme.tableau.is_implicit or scheme.order <= 1)):
        return TimeStructure(mesh, timing.cycles, warnings)
    graded, is_resolved = transient_breakpoints(equation, mesh, steps or _FEWEST_USEFUL_STEPS)
    warnings += () if is_resolved else (_UNRESOLVED_TRANSIENT,)
    return TimeStructure(mesh.with_breakpoints(graded), timing.cycles, warnings)
