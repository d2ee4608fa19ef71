"""The `rate` command."""

from pathlib import Path
from typing import Annotated

import typer

from pcbsde_verify.cli.terminal import AsJson, Export, Out, exit_for, say, say_exported, say_json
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
        Path,
        typer.Argument(
            metavar="TABLE", help="A text file with a column of N or h, and columns of errors."
        ),
    ],
    order: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="The order to judge against. Without it there is no verdict."
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="The names or numbers of the columns that hold errors."),
    ] = None,
    steps: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|LIST",
            help="The name or number of the column of N, or the values of N, such as 10,20,40.",
        ),
    ] = None,
    step_sizes: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|LIST", help="The same as --steps, for step sizes h in place of N."
        ),
    ] = None,
    dimension: Annotated[
        int | None,
        typer.Option(metavar="D", help="The steps count cells or unknowns in D dimensions."),
    ] = None,
    floor: Annotated[
        float | None, typer.Option(metavar="E", help="Leave out errors below E.")
    ] = None,
    out: Out = Path("reports"),
    export: Export = None,
    as_json: AsJson = False,
) -> None:
    """Fit convergence rates, with 95% bounds, to any solver's table of errors.

    Example:
    pcbsde rate errors.csv --order 2
    """
    from pcbsde_verify.report.exports import read_formats
    from pcbsde_verify.report.rate_page import report_rates

    wanted = [name for group in columns or () for name in group.split(",")]
    given = GivenSteps.of(steps, dimension, step_sizes)
    formats = read_formats(export or ())
    found, page, exported = report_rates(source, out, order, wanted, floor, given, formats)
    if as_json:
        say_json(found)
    else:
        _show(found)
        say(f"report: {page}")
        say_exported(exported)
    exit_for([found.status])
