"""The `solve` command."""

import warnings
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import typer

import pcbsde
from pcbsde import InputError, Problem, Solution, SolverWarning
from pcbsde.errors import MissedTolerance
from pcbsde.files import load_scheme, load_with_overrides
from pcbsde.jobs import dask_cluster
from pcbsde.problem import Equation
from pcbsde_verify.cli import engines
from pcbsde_verify.cli.terminal import AsJson, Overrides, progress, read_overrides, say, say_json

_MOST_COMPONENTS = 6


@np.errstate(all="ignore")
def _true_errors(problem: Problem, solution: Solution) -> dict[str, float]:
    """Return the errors of Y0 and Z0 against the stated solution, if there is one."""
    if not problem.solution:
        return {}
    equation = Equation(problem)
    try:
        y, z = equation.exact(0.0, equation.x0[None])
    except InputError:  # The solution has no value or no gradient at x0.
        return {}
    return {
        "true_error": abs(solution.y0 - float(y[0])),
        "true_error_of_z0": float(np.linalg.norm(solution.z0 - z[0])),
    }


def _as_data(solution: Solution) -> dict[str, Any]:
    keys = ("y0", "z0", "steps", "error_estimate", "warnings", "notes", "evaluations")
    more = (
        ("y0_interval", "bias_estimate") if solution.y0_interval else ("time_error", "space_error")
    )
    data = {key: getattr(solution, key) for key in keys + more}
    return data | {"scheme": solution.scheme.name, "settings": dict(solution.settings)}


def _show_sample(settings: Mapping[str, Any]) -> None:
    sample = "{batches} batches of {paths} paths".format(**settings)
    goal = f"; tolerance {settings['tol']:.1e}" if settings["tol"] else ""
    if settings["basis"] == "polynomial":
        say(
            sample,
            ", regression {regression}, degree {degree}, seed {seed}".format(**settings),
            goal,
        )
        say("Z is computed by the scheme's own Z rule.")
        return
    say(f"{sample}, seed {settings['seed']}{goal}")
    names = settings["features"]
    shown = "; ".join(names[:_MOST_COMPONENTS])
    more = f"; and {len(names) - _MOST_COMPONENTS} more" * (len(names) > _MOST_COMPONENTS)
    size = settings["basis_size"]
    say(f"basis: {size} functions of {shown}{more}" if names else "basis: the constant alone")
    say("Z is the gradient of the fit, and the martingale is a control variate.")


def _show(problem: Problem, solution: Solution) -> None:
    settings = solution.settings
    say(f"{problem.name}, by {solution.scheme.name} with {solution.steps} steps")
    say(f"Y0 = {solution.y0:.13g}")
    z0, is_short = solution.z0, len(solution.z0) <= _MOST_COMPONENTS
    if is_short:
        say("Z0 = ", ", ".join(f"{z:.11g}" for z in z0))
    if solution.y0_interval:
        say("95% interval for Y0: [{:.10g}, {:.10g}]".format(*solution.y0_interval))
        say(f"estimated bias of Y0: {solution.bias_estimate:.1e}")
        if not is_short:
            say(
                f"Z0: {len(z0)} components from {z0.min():.4g} to {z0.max():.4g}, "
                f"mean {z0.mean():.4g}, norm {(z0 @ z0) ** 0.5:.4g}; --json has them all"
            )
        _show_sample(settings)
    else:
        goal = f"; tolerance {settings['tol']:.1e}" if settings["tol"] else ""
        say(
            f"estimated error of Y0: {solution.error_estimate:.1e} "
            f"(time {solution.time_error:.1e}, space {solution.space_error:.1e}{goal})"
        )
        sides = " x ".join(f"[{low:.4g}, {high:.4g}]" for low, high in settings["domain"])
        say(f"grid: {settings['points']} points on each axis of {sides}")
    if errors := _true_errors(problem, solution):
        say(
            "true error of Y0: {true_error:.1e}, and of Z0: {true_error_of_z0:.1e}".format(**errors)
        )
    for note in solution.notes:
        say(note)


def _print(problem: Problem, solution: Solution, as_json: bool) -> None:
    for warning in solution.warnings:
        say("warning: ", warning, err=True)
    if as_json:
        say_json(_as_data(solution) | _true_errors(problem, solution))
    else:
        _show(problem, solution)


def solve(
    problem: engines.ProblemName,
    scheme: Annotated[
        str | None,
        typer.Option(
            "--scheme",
            metavar="SCHEME",
            help="A built-in scheme or a file. The default is a predictor-corrector pair, or BDF "
            "for a stiff driver.",
        ),
    ] = None,
    overrides: Overrides = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Take N equal time steps.")] = None,
    tol: Annotated[
        float | None,
        typer.Option(metavar="E", help="Refine until the estimated error of Y0 is below E."),
    ] = None,
    start: engines.Start = engines.StartValue.computed,
    engine: engines.Engine = engines.EngineName.grid,
    budget: engines.Budget = None,
    as_json: AsJson = False,
    domain: engines.Domain = None,
    points: engines.Points = None,
    basis: engines.Basis = None,
    paths: engines.Paths = None,
    batches: engines.Batches = None,
    seed: engines.Seed = None,
    y_bound: engines.YBound = None,
    z_bound: engines.ZBound = None,
    jobs: engines.Jobs = None,
    scheduler: engines.Scheduler = None,
    degree: engines.Degree = None,
    regression: engines.Regression = None,
    no_centre_z: engines.NoCentreZ = False,
    z_response: engines.ZResponse = None,
) -> None:
    """Compute Y0 and Z0, with an estimate of the error.

    Example:
    pcbsde solve logistic --tol 1e-8
    pcbsde solve reaction-diffusion-2d --engine lsmc --paths 2000
    """
    options, values = engines.engine_options(locals()), read_overrides(overrides)
    loaded, of_problem = load_with_overrides(problem, values)
    chosen = None if scheme is None else load_scheme(scheme, values)
    engines.check_shared_overrides(values, of_problem, [chosen] if chosen else [])
    how: Any = start.value
    is_grid = engine == "grid"
    bar = (
        progress("refining, of the budget", in_logs=False, after=2)
        if is_grid
        else progress("batches")
    )
    try:
        with warnings.catch_warnings(), dask_cluster(scheduler) as executor, bar as report:
            warnings.simplefilter("ignore", SolverWarning)
            settings = (
                pcbsde.Grid(**options, progress=report)
                if is_grid
                else pcbsde.MonteCarlo(**options, executor=executor, progress=report)
            )
            solution = pcbsde.solve(loaded, chosen, steps, tol=tol, start=how, engine=settings)
    except KeyboardInterrupt as interrupt:
        for best in interrupt.args:
            _print(loaded, best, as_json)
        raise
    except MissedTolerance as error:
        if as_json:
            say_json(_as_data(error.best))
        raise
    _print(loaded, solution, as_json)
