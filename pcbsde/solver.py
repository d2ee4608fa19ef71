"""The entry point of the solver."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import Literal

import numpy as np

from pcbsde import limits
from pcbsde.adaptive import find_time_structure, solve_by_monte_carlo, solve_on_grid
from pcbsde.diagnostics import check_solution, has_constant_coefficients
from pcbsde.errors import (
    InputError,
    SolverWarning,
    finite_numbers,
    quoted,
    suggestion,
    whole_number,
)
from pcbsde.grids import Grid, require_grid_dimension
from pcbsde.montecarlo import MonteCarlo
from pcbsde.problem import Equation, Problem
from pcbsde.scheme import Scheme, outside_its_claim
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
    if isinstance(settings, Grid):
        require_grid_dimension(equation)
    elif not isinstance(settings, MonteCarlo):
        raise InputError(
            f"engine cannot be {quoted(engine)}. Use 'grid', 'lsmc', Grid() or MonteCarlo()."
        )
    elif tol is not None or keep_levels:
        raise InputError("tol and keep_levels need the grid engine. For Monte Carlo, give steps.")

    # Overflow and NaN are caught where they arise, and reported with t and x.
    with np.errstate(all="ignore"):
        is_one_run = isinstance(settings, Grid) and not settings.check
        time = find_time_structure(equation, chosen, steps, is_one_run=is_one_run)
        if isinstance(settings, Grid):
            solution = solve_on_grid(
                equation, time, chosen, steps, tol and float(tol), start, settings, keep_levels
            )
        else:
            solution = solve_by_monte_carlo(equation, time, chosen, steps, start, settings)
    about_the_problem = [*equation.problem._warnings, *time.warnings]
    if solution.scheme.forward == "constant" and not has_constant_coefficients(equation, time.mesh):
        about_the_problem.append(outside_its_claim(solution.scheme))
    solution = replace(solution, warnings=(*about_the_problem, *solution.warnings))
    for message in solution.warnings:
        warnings.warn(message, SolverWarning, stacklevel=2)
    return solution
