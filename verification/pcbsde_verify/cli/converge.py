"""The `converge` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

import pcbsde
from pcbsde.files import load_with_overrides
from pcbsde.jobs import dask_cluster
from pcbsde_verify.cli import engines
from pcbsde_verify.cli.terminal import (
    AsJson,
    Export,
    Out,
    Overrides,
    progress,
    read_overrides,
    read_step_counts,
    say,
    say_exported,
    say_json,
)


def converge(
    problem: engines.ProblemName,
    schemes: Annotated[
        list[str] | None,
        typer.Option(
            "--scheme",
            metavar="SCHEME",
            help="A built-in scheme, a file or a folder. It may be repeated. The default is "
            "adams-1 to adams-4 on the grid, and adams-1 and adams-2 by Monte Carlo.",
        ),
    ] = None,
    steps: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="The values of N, such as 10,20,40. By default N doubles from 8 to 128 on the "
            "grid, and from 4 to 32 by Monte Carlo.",
        ),
    ] = None,
    overrides: Overrides = None,
    start: engines.Start = engines.StartValue.computed,
    engine: engines.Engine = engines.EngineName.grid,
    budget: engines.Budget = None,
    out: Out = Path("reports"),
    export: Export = None,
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
    """Tabulate the errors of Y0 and Z0 against N, with their rates.

    The errors are taken against the stated solution, or else against a much more accurate run of
    another scheme. The table is printed, and written to a page with its log-log plots.

    Example:
    pcbsde converge logistic --scheme adams-2 --scheme bdf-2 --export tex,pdf
    """
    options = engines.engine_options(locals())
    from pcbsde_verify import error_table
    from pcbsde_verify.report.exports import read_formats
    from pcbsde_verify.report.folder import ReportFolder
    from pcbsde_verify.sources import load_schemes

    formats, values = read_formats(export or ()), read_overrides(overrides)
    loaded, of_problem = load_with_overrides(problem, values)
    chosen = load_schemes(schemes or (), error_table.MOST_SCHEMES, values)
    engines.check_shared_overrides(values, of_problem, chosen)
    folder = ReportFolder(out)
    how: Any = start.value
    with dask_cluster(scheduler) as executor, progress("runs") as report:
        is_grid = engine == "grid"
        settings: Any = (
            pcbsde.Grid(**options) if is_grid else pcbsde.MonteCarlo(**options, executor=executor)
        )
        table = error_table.converge(
            loaded,
            chosen,
            read_step_counts(steps),
            engine=settings,
            start=how,
            progress=report,
        )
    page = error_table.report_errors(table, folder, formats)
    for message in table.data["warnings"]:
        say("warning: ", message, err=True)
    if as_json:
        say_json(table.data)
        return
    for line in repr(table).splitlines():
        say(line)
    say(f"report: {page}")
    say_exported(folder.exported)
