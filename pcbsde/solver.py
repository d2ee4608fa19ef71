"""The entry function."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import Literal

import numpy as np

from pcbsde import limits
from pcbsde.advice import cautions, why_it_cannot_converge
from pcbsde.equation import Equation
from pcbsde.errors import InputError, SolveError, SolverWarning, quoted, suggestion, whole_number
from pcbsde.grids import Grid, Grids
from pcbsde.montecarlo import MonteCarlo, solve_by_monte_carlo
from pcbsde.problem import Problem, finite_numbers
from pcbsde.refine import Outcome, at_steps, to_tolerance
from pcbsde.residual import check_solution
from pcbsde.runs import Run, run_on_grid
from pcbsde.scheme import Scheme
from pcbsde.solution import Solution
from pcbsde.starting import STARTS


def solve(
    problem: Problem | str | PathLike[str],
    scheme: Scheme | str | PathLike[str] | None = None,
    steps: int | None = None,
    *,
    tol: float | None = None,
    start: Literal["computed", "exact"] = "computed",
    engine: Grid | MonteCarlo | Literal["grid", "lsmc"] = "grid",
    keep_levels: bool = False,
) -> Solution:
    """Solve `problem` backward from its horizon, with `steps` steps or to the tolerance `tol`.

    Raises InputError for input that cannot be used, and SolveError if the run diverges or `tol`
    is out of reach. A doubtful result comes with a SolverWarning.

    >>> solution = solve("logistic", "adams-4", steps=32)
    >>> round(solution.y0, 7), solution.error_estimate < 1e-7
    (0.7310586, True)
    """
    equation = Equation(Problem.load(problem))
    chosen = None if scheme is None else Scheme.load(scheme)
    if start not in STARTS:
        raise InputError(f"start cannot be {quoted(start)}. {suggestion(str(start), STARTS)}")
    if steps is not None and tol is not None:
        raise InputError("steps and tol exclude each other. Give one of them.")
    if steps is not None:
        steps = whole_number("steps", steps, 1, limits.TIME_STEPS)
    if tol is not None and (finite_numbers("tol", tol).ndim or not float(tol) > 0):
        raise InputError(f"tol must be a positive number, not {quoted(tol)}.")
    if start == "exact" and equation.problem.solution:
        check_solution(equation)
    settings = (
        {"grid": Grid(), "lsmc": MonteCarlo()}.get(engine) if isinstance(engine, str) else engine
    )
    # Overflow and NaN are caught where they arise, and reported with t and x.
    with np.errstate(all="ignore"):
        if isinstance(settings, Grid):
            solution = _solve_on_grid(
                equation, chosen, steps, tol and float(tol), start, settings, keep_levels
            )
        elif not isinstance(settings, MonteCarlo):
            raise InputError(
                f"engine cannot be {quoted(engine)}. Use 'grid', 'lsmc', Grid() or MonteCarlo()."
            )
        elif tol is not None or keep_levels:
            raise InputError(
                "tol and keep_levels need the grid engine. For Monte Carlo, give steps."
            )
        else:
            solution = solve_by_monte_carlo(equation, chosen, steps, start, settings)
    for message in solution.warnings:
        warnings.warn(message, SolverWarning, stacklevel=2)
    return solution


def _default_tolerance(equation: Equation, grid: Grid, start: str) -> float:
    survey = Grids(equation, grid, start, 1e-6)
    relative = (1e-5 if survey.is_rough else 1e-6) * 10.0 ** (equation.dimension - 1)
    return float(relative * 10.0 ** np.floor(np.log10(max(survey.size, 1))))


def _solve_on_grid(
    equation: Equation,
    scheme: Scheme | None,
    steps: int | None,
    tol: float | None,
    start: str,
    grid: Grid,
    keep_levels: bool,
) -> Solution:
    goal = tol or (None if steps else _default_tolerance(equation, grid, start))
    scheme = scheme or Scheme.load("adams-5" if goal and goal <= 1e-7 else "adams-4")
    grids = Grids(equation, grid, start, goal)

    def single_run(steps: int) -> Run:
        engine = grids.engine(grids.points)
        return run_on_grid(engine, scheme, steps, start, grids.probes, keep_levels)

    if not grid.check:
        if steps is None:
            raise InputError("Grid(check=False) cannot refine to a tolerance. Give steps.")
        return _solution(single_run(steps), scheme)
    if goal:
        if reason := why_it_cannot_converge(scheme):
            raise SolveError(f"No tolerance can be met. {reason}")
        outcome = to_tolerance(grids, scheme, goal)
    else:
        assert steps is not None
        outcome = at_steps(grids, scheme, steps)
    solution = _solution(single_run(outcome.run.steps) if keep_levels else outcome.run, scheme)
    solution = _with_estimate(solution, outcome, goal, grids)
    if outcome.obstacle and tol:
        raise SolveError(f"{solution.warnings[-1]} The best value is Y0 = {solution.y0:.15g}.")
    return solution


def _solution(run: Run, scheme: Scheme) -> Solution:
    equation = run.engine.equation
    return Solution(
        y0=float(run.near_x0[0]),
        z0=run.z0,
        steps=run.steps,
        horizon=equation.horizon,
        scheme=scheme,
        local_errors=run.local_errors,
        evaluations=equation.evaluations,
        settings={
            "engine": "grid",
            "domain": run.engine.domain.box.T.tolist(),
            "points": run.engine.axes[0].points,
        },
        warnings=tuple(cautions(scheme, run.slope_in_z, equation.horizon, run.steps)),
        _engine=run.engine,
        _levels=run.levels,
    )


def _with_estimate(
    solution: Solution, outcome: Outcome, goal: float | None, grids: Grids
) -> Solution:
    estimate, size, doubts = outcome.time + outcome.space, grids.size, []
    if grids.jump_in_time:
        doubts.append(
            "The driver jumps in time, so the scheme has order 1 at best. Smooth the "
            "jump, or use many steps."
        )
    if outcome.obstacle:
        doubts.append(
            f"The tolerance {goal:.1e} was not met: the estimated error is {estimate:.1e}, and "
            f"{outcome.obstacle}"
        )
    elif not goal and not estimate < 0.2 * max(size, abs(solution.y0), 1e-300):
        doubts.append(
            f"The estimated error, {estimate:.1e}, is of the size of the solution, so the result "
            "means little. Use more steps, or a tolerance."
        )
    elif not goal and outcome.space > max(outcome.time, 1e-8 * size):
        doubts.append(
            f"The grid's error, {outcome.space:.1e}, is above the scheme's, so more steps will not "
            f"help. Give "
            f"{'a wider domain' if outcome.edge > outcome.resolution else 'more points'}."
        )
    return replace(
        solution,
        error_estimate=estimate,
        time_error=outcome.time,
        space_error=outcome.space,
        settings={**solution.settings, "tol": goal},
        warnings=(*solution.warnings, *doubts),
    )
