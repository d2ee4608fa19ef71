"""The runs of a table of errors, and the reference against which their errors are taken."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any, Literal

import numpy as np

from pcbsde import Grid, MonteCarlo, Problem, Scheme, Solution, SolverWarning, limits, solve
from pcbsde.errors import MissedTolerance
from pcbsde.grids import require_grid_dimension
from pcbsde.montecarlo import half_width
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde_verify.description import coefficient_hash

Start = Literal["computed", "exact"]

# A grid is refined by this factor, up to this often, until its error is this fraction of the whole.
_FINER, _REFINEMENTS, _SMALL_PART = 1.3, 3, 0.01
# A run's round-off is about this fraction of the solution's size.
_ROUND_OFF = 5e-15
# No finer grid lowers a change that is within this factor of the round-off.
_NEAR_ROUND_OFF = 200
# A reference aims at this fraction of the smallest error, but never below this relative error.
_OF_THE_SMALLEST, _FINEST_REFERENCE = 0.01, 1e-12
# A reference by Monte Carlo has this many times the table's steps, and at least the second number.
_MORE_STEPS, _FEWEST_STEPS = 4, 64


@dataclass(frozen=True)
class Value:
    """Y0 and Z0, and the estimated sizes of their errors other than that of the table's steps."""

    y0: float
    z0: Array
    uncertainty: Array

    def distance(self, other: "Value | Solution") -> Array:
        """Return the difference in Y0, and the Euclidean norm of that in Z0."""
        return np.array([abs(self.y0 - other.y0), np.linalg.norm(self.z0 - other.z0)])


@dataclass(frozen=True)
class Run(Value):
    """One entry of the table. `solution` has the solver's own error estimate and warnings."""

    seconds: float
    solution: Solution


@dataclass(frozen=True)
class Reference(Value):
    """The stated solution, which has no `scheme`, or else a much more accurate run."""

    scheme: str | None = None
    steps: int | None = None


def _solve(*arguments: Any, **options: Any) -> tuple[Solution, float]:
    """Return a solution and its seconds. Its warnings stay on the solution and are not raised."""
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolverWarning)
        try:
            return solve(*arguments, **options), time.perf_counter() - began
        except MissedTolerance as missed:
            return missed.best, time.perf_counter() - began


def _round_off(found: Solution) -> float:
    return _ROUND_OFF * float(np.abs([found.y0, *found.z0]).max())


def _half_widths(found: Solution) -> Array:
    assert found.batch_z0 is not None
    in_z = np.linalg.norm([half_width(each) for each in found.batch_z0.T])
    widths: Array = np.array([found.error_estimate, in_z], dtype=float)
    return widths + _round_off(found)


def sampled_run(
    problem: Problem, scheme: Scheme, steps: int, start: Start, engine: MonteCarlo
) -> Run:
    """Run by Monte Carlo. The uncertainty is the half-width of the 95% interval."""
    found, seconds = _solve(
        problem, scheme, steps, start=start, engine=replace(engine, check=False)
    )
    return Run(found.y0, found.z0, _half_widths(found), seconds, found)


def grid_run(problem: Problem, scheme: Scheme, steps: int, start: Start, grid: Grid) -> Run:
    """Solve on finer and finer grids, until the error in space is well below that in time.

    The solver estimates that error for Y0 only, so one run on another grid measures it for both Y0
    and Z0. Given `points` are kept. The seconds are those of one run without an error estimate.
    """
    run = partial(_solve, problem, scheme, steps, start=start)
    require_grid_dimension(Equation(problem))
    engine, most = replace(grid, check=True), limits.GRID_POINTS[problem.dimension]
    for _ in range(_REFINEMENTS + 1):
        found, _ = run(engine=engine)
        domain, points = tuple(map(tuple, found.settings["domain"])), found.settings["points"]
        finer = min(ceil(_FINER * points), most)
        # At the largest grid, a coarser one measures the error.
        other, _ = run(engine=Grid(domain, finer if finer > points else ceil(most / _FINER), False))
        change = Value(other.y0, other.z0, np.zeros(2)).distance(found)
        aim = max(_SMALL_PART * (found.time_error or 0), _NEAR_ROUND_OFF * _round_off(found))
        if change.max() <= aim or grid.points is not None or finer == points:
            break
        engine = replace(engine, points=finer)
    _, seconds = run(engine=Grid(domain, points, check=False))
    # Another grid on the same domain cannot show the error from the ends of a given domain.
    from_ends = (found.space_error or 0) * (grid.domain is not None)
    return Run(
        found.y0, found.z0, np.maximum(change, from_ends) + _round_off(found), seconds, found
    )


@np.errstate(all="ignore")
def stated_solution(problem: Problem) -> Reference:
    """Return the stated solution at t = 0 and x0. Without `solution_z`, Z0 is a difference."""
    equation = Equation(problem)
    x = equation.x0[None]
    y, z = equation.exact(0.0, x)
    in_z = 0 if problem.solution_z else np.linalg.norm(equation.along_noise(0.0, x, 1)[1])
    return Reference(float(y[0]), z[0], np.array([0, in_z], dtype=float))


def _other_scheme(names: Sequence[str], schemes: Sequence[Scheme]) -> Scheme:
    """Return the first of the built-in schemes that is not in the table."""
    used, choices = set(map(coefficient_hash, schemes)), [Scheme.load(name) for name in names]
    return next(each for each in choices if coefficient_hash(each) not in used)


def accurate_run(
    problem: Problem, schemes: Sequence[Scheme], runs: Sequence[Run], engine: Grid | MonteCarlo
) -> Reference:
    """Return a run that is much more accurate than `runs`, by a scheme that is not among them."""
    # There are more of these than a table has schemes.
    pairs = [f"adams-{p}" for p in (5, 4, 6, 3, 2)] + ["adams-5-wide", "adams-6-wide"]
    implicit = [f"bdf-{p}" for p in (5, 4, 3, 2, 6)] + ["crank-nicolson"]
    most_steps = max(run.solution.steps for run in runs)
    if problem.dimension not in limits.GRID_POINTS:
        assert isinstance(engine, MonteCarlo), "the grid engine has refused this dimension"
        second = ["adams-2", "crank-nicolson", "bdf-2", "han-ji-2"]
        scheme = _other_scheme([*second, *pairs[::-1], *implicit], schemes)
        sample = MonteCarlo(
            paths=engine.paths,
            batches=2 * engine.batches,
            seed=engine.seed + 1,
            jobs=engine.jobs,
            executor=engine.executor,
        )
        found, _ = _solve(
            problem, scheme, max(_MORE_STEPS * most_steps, _FEWEST_STEPS), engine=sample
        )
        uncertainty = _half_widths(found) + (found.bias_estimate or 0)
        return Reference(found.y0, found.z0, uncertainty, scheme.name, found.steps)

    trial, _ = _solve(problem, steps=32)
    order = implicit + pairs if trial.scheme.tableau.is_implicit else pairs + implicit
    scheme = _other_scheme(order, schemes)
    smallest = min(run.solution.error_estimate or np.inf for run in runs)
    size = float(np.abs([trial.y0, *trial.z0]).max()) or 1
    tol = min(max(_OF_THE_SMALLEST * smallest, _FINEST_REFERENCE * size), 1e-6 * size)
    grid = Grid(budget=engine.budget)
    found, _ = _solve(problem, scheme, tol=tol, engine=grid)
    # The solver estimates the error of Y0 only. That of Z0 is below its change from half the steps.
    coarse, _ = _solve(problem, scheme, max(found.steps // 2, scheme.steps), engine=grid)
    uncertainty = np.array([found.error_estimate, np.linalg.norm(found.z0 - coarse.z0)])
    return Reference(found.y0, found.z0, uncertainty + _round_off(found), scheme.name, found.steps)
