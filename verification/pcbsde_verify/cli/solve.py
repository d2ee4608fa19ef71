"""`solve`."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from enum import StrEnum
from typing import Annotated, Any

import typer

import pcbsde
from pcbsde import InputError, Solution, SolverWarning
from pcbsde.errors import MissedTolerance, quoted
from pcbsde.files import check_overrides, load_scheme, load_with_overrides
from pcbsde.jobs import dask_cluster
from pcbsde_verify.cli.terminal import AsJson, Overrides, progress, read_overrides, say, say_json

_MOST_COMPONENTS = 6
_BASES = "auto", "polynomial"
Start = StrEnum("Start", ("computed", "exact"))
Engine = StrEnum("Engine", ("grid", "lsmc"))
ZResponse = StrEnum("ZResponse", ("2-32", "2-34"))
Regression = StrEnum("Regression", ("now", "later"))


def _domain(sides: list[str]) -> Any:
    try:
        return tuple((float(low), float(high)) for low, high in (side.split(",") for side in sides))
    except ValueError:
        raise InputError(
            f"--domain takes LOW,HIGH, as in --domain=-5,5, not {quoted(sides)}."
        ) from None


def _given(options: dict[str, Any], other: dict[str, Any], engine: str) -> dict[str, Any]:
    """The options that were set. One that belongs to the other engine is refused, not ignored."""
    if stray := [name for name, value in other.items() if value is not None]:
        flag = {"centre_z": "no-centre-z"}.get(stray[0], stray[0].replace("_", "-"))
        raise InputError(f"--{flag} belongs to --engine {engine}. Add that, or leave it out.")
    return {name: value for name, value in options.items() if value is not None}


def _load(
    problem: str, scheme: str | None, overrides: dict[str, str]
) -> tuple[pcbsde.Problem, pcbsde.Scheme | None]:
    """Read the problem and the scheme. Each override must name a parameter of exactly one."""
    loaded, of_problem = load_with_overrides(problem, overrides)
    chosen = None if scheme is None else load_scheme(scheme, overrides)
    of_scheme = [name for name, _ in chosen.parameters] if chosen else []
    check_overrides(overrides, of_problem + of_scheme)
    if shared := [name for name in overrides if name in of_problem and name in of_scheme]:
        raise InputError(
            f"--set {shared[0]} is ambiguous, since both the problem and the scheme have that "
            "parameter. Rename it in one of the files."
        )
    return loaded, chosen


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


def _basis(given: list[str]) -> str | list[str]:
    """One of the two words stands for itself. Anything else is a list of formulas."""
    if len(given) == 1 and (words := get_close_matches(given[0], _BASES, cutoff=0.75)):
        if given[0] not in words:
            raise InputError(f"--basis cannot be {quoted(given[0])}. Did you mean '{words[0]}'?")
        return given[0]
    return given


def _show(name: str, solution: Solution) -> None:
    settings = solution.settings
    say(f"{name}, by {solution.scheme.name} with {solution.steps} steps")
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
    for note in solution.notes:
        say(note)


def _print(name: str, solution: Solution, as_json: bool) -> None:
    for warning in solution.warnings:
        say("warning: ", warning, err=True)
    if as_json:
        say_json(_as_data(solution))
    else:
        _show(name, solution)


def _option(text: str, **more: Any) -> Any:
    return typer.Option(help=text, show_default=False, **more)


def solve(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A built-in name or a file.")],
    scheme: Annotated[
        str | None, _option("A built-in name or a file; by default a predictor-corrector pair.")
    ] = None,
    overrides: Overrides = None,
    steps: Annotated[int | None, _option("The number N of time steps.")] = None,
    tol: Annotated[
        float | None, _option("Refine until Y0's estimated error is below this.")
    ] = None,
    start: Annotated[Start, typer.Option(help="The starting values.")] = Start.computed,
    engine: Annotated[
        Engine, typer.Option(help="A grid, or least-squares Monte Carlo.")
    ] = Engine.grid,
    domain: Annotated[
        list[str] | None, _option("grid: once for each dimension.", metavar="LOW,HIGH")
    ] = None,
    points: Annotated[int | None, _option("grid: points on each axis.")] = None,
    budget: Annotated[
        float | None, _option("The seconds for refinement (60).", metavar="SECONDS")
    ] = None,
    basis: Annotated[
        list[str] | None,
        _option(
            "lsmc: auto, polynomial, or a formula in x, which may be repeated (auto).",
            metavar="BASIS",
        ),
    ] = None,
    paths: Annotated[int | None, _option("lsmc: paths in a batch (up to 10000).")] = None,
    batches: Annotated[int | None, _option("lsmc: independent batches (21).")] = None,
    degree: Annotated[int | None, _option("lsmc: the basis's total degree (by dimension).")] = None,
    regression: Annotated[Regression | None, _option("lsmc: now is the paper's (now).")] = None,
    seed: Annotated[int | None, _option("lsmc: the random seed (0).")] = None,
    y_bound: Annotated[float | None, _option("lsmc: truncate Y at ±C_y.")] = None,
    z_bound: Annotated[float | None, _option("lsmc: truncate Z at ±C_z.")] = None,
    no_centre_z: Annotated[
        bool, typer.Option("--no-centre-z", help="lsmc: Z's response as printed.")
    ] = False,
    z_response: Annotated[ZResponse | None, _option("lsmc: the equation for Z (2-32).")] = None,
    jobs: Annotated[int | None, _option("lsmc: local processes (1).")] = None,
    scheduler: Annotated[str | None, _option("lsmc: a Dask scheduler.", metavar="ADDRESS")] = None,
    as_json: AsJson = False,
) -> None:
    """Compute Y0 and Z0, with an estimate of the error."""
    on_grid = {"domain": _domain(domain) if domain else None, "points": points}
    by_paths = {
        "basis": (basis and _basis(basis)) or None,
        "paths": paths,
        "batches": batches,
        "degree": degree,
        "regression": regression and regression.value,
        "seed": seed,
        "y_bound": y_bound,
        "z_bound": z_bound,
        "centre_z": False if no_centre_z else None,
        "z_response": z_response and z_response.value,
        "jobs": jobs,
    }
    if engine == Engine.grid:
        options = _given(on_grid, by_paths | {"scheduler": scheduler}, "lsmc")
    else:
        options = _given(by_paths, on_grid, "grid")
    options |= {} if budget is None else {"budget": budget}
    loaded, chosen = _load(problem, scheme, read_overrides(overrides))
    how: Any = start.value
    is_grid = engine == Engine.grid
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
            _print(loaded.name, best, as_json)
        raise
    except MissedTolerance as error:
        if as_json:
            say_json(_as_data(error.best))
        raise
    _print(loaded.name, solution, as_json)
