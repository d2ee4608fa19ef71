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
    """Solve a decoupled forward-backward SDE for Y and Z at time 0.

    Parameters
    ----------
    problem : Problem, str or path-like
        A problem, the name of a built-in problem, or a problem file.
    scheme : Scheme, str or path-like, optional
        The time-stepping scheme. The default is a predictor-corrector pair, or BDF for a stiff
        driver.
    steps : int, optional
        The number N of equal time steps. A step is divided into substeps where a breakpoint
        requires that. By default, the grid engine refines to a tolerance and the Monte Carlo
        engine takes from 20 to 160 steps.
    tol : float, optional
        The absolute tolerance for the estimated error of Y0. It cannot be combined with `steps`.
        If both are omitted, the grid engine's target is a relative error of about 1e-6, or more
        for non-smooth and two-dimensional problems. By Monte Carlo, the estimated error is the
        sampling error plus the estimated bias.
    start : {"computed", "exact"}, default "computed"
        Whether the starting values are computed or taken from ``problem.solution``.
    engine : {"grid", "lsmc"}, Grid or MonteCarlo, default "grid"
        The method for conditional expectations. The grid supports one or two dimensions.
    keep_levels : bool, default False
        Whether to keep Y and Z at every time level. It requires the grid engine.

    Returns
    -------
    Solution
        The values ``y0`` and ``z0``, with an estimate of the error of ``y0``.

    Raises
    ------
    InputError
        If an argument is invalid, or a function of the problem returns unusable values.
    SolveError
        If the computation diverges, or a given `tol` is not reached.

    Warns
    -----
    SolverWarning
        If the result may be unreliable, or the default tolerance is not reached.

    Examples
    --------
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
    elif keep_levels:
        raise InputError("keep_levels needs the grid engine. Leave it out for Monte Carlo.")
    elif tol is not None and not settings.check:
        raise InputError(
            "tol needs the estimate of the bias. Leave out check=False, or give steps."
        )

    # Overflow and NaN are caught where they arise, and reported with t and x.
    with np.errstate(all="ignore"):
        is_one_run = isinstance(settings, Grid) and not settings.check
        time = find_time_structure(equation, chosen, steps, is_one_run=is_one_run)
        if isinstance(settings, Grid):
            solution = solve_on_grid(
                equation, time, chosen, steps, tol and float(tol), start, settings, keep_levels
            )
        else:
            solution = solve_by_monte_carlo(
                equation, time, chosen, steps, tol and float(tol), start, settings
            )
    about_the_problem = [*equation.problem._warnings, *time.warnings]
    if solution.scheme.forward == "constant" and not has_constant_coefficients(equation, time.mesh):
        about_the_problem.append(outside_its_claim(solution.scheme))
    distinct = dict.fromkeys([*about_the_problem, *solution.warnings])
    solution = replace(solution, warnings=tuple(distinct))
    for message in solution.warnings:
        warnings.warn(message, SolverWarning, stacklevel=2)
    return solution
