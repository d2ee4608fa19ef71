"""The `rate` command."""

from pathlib import Path
from typing import Annotated

import typer

from pcbsde_verify.cli.terminal import AsJson, Out, exit_for, say, say_json
from pcbsde_verify.tables import GivenSteps, TableVerdict, advice


def _show(found: TableVerdict) -> None:
    for note in found.notes:
        say(note)
    for series in found.series:
        verdict = () if found.order is None else (f"; order {found.order:g}: ", series.status)
        say(f"{series.name}: rate {series}, plain {series.plain}", *verdict)
        if series.remark:
            say("  ", series.remark)
        if series.status in ("fail", "inconclusive"):
            say("  ", advice(series))


def rate(
    source: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A column of N or h, and errors.")
    ],
    order: Annotated[float | None, typer.Option(help="The order to judge against.")] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(help="The error columns, by name or number, with commas between."),
    ] = None,
    steps: Annotated[
        str | None,
        typer.Option(help="The column of steps, by name or number; or their list, as 10,20,40."),
    ] = None,
    step_sizes: Annotated[
        str | None,
        typer.Option(help="Like --steps, where the values are step sizes h and not counts N."),
    ] = None,
    dimension: Annotated[
        int | None, typer.Option(help="The steps count cells or unknowns in this dimension.")
    ] = None,
    floor: Annotated[float | None, typer.Option(help="Leave out errors below this.")] = None,
    out: Out = Path("reports"),
    as_json: AsJson = False,
) -> None:
    """Fit convergence rates, with 95% bounds, to any solver's table of errors."""
    from pcbsde_verify.report.rate_page import report_rates

    wanted = [name for group in columns or () for name in group.split(",")]
    given = GivenSteps.of(steps, dimension, step_sizes)
    found, page = report_rates(source, out, order, wanted, floor, given)
    if as_json:
        say_json(found)
    else:
        _show(found)
        say(f"report: {page}")
    exit_for([found.status])
