"""`rate`."""

from pathlib import Path
from typing import Annotated

import typer

from pcbsde_verify.cli.terminal import AsJson, Out, exit_for, say, say_json
from pcbsde_verify.rates import advice, analyse, bounds_text, check_settings
from pcbsde_verify.regression import worst
from pcbsde_verify.tables import read_table


def rate(
    source: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A column of N or h, and errors.")
    ],
    order: Annotated[float | None, typer.Option(help="The order to judge against.")] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(help="The error columns, by name or number, with commas between."),
    ] = None,
    floor: Annotated[float | None, typer.Option(help="Leave out errors below this.")] = None,
    out: Out = Path("reports"),
    as_json: AsJson = False,
) -> None:
    """Fit convergence rates, with 95% bounds, to any solver's table of errors."""
    from pcbsde_verify.certificate import versions
    from pcbsde_verify.report import folder, pages, plots

    page = out / f"rate-{folder.safe_stem(source.stem)}.html"
    folder.remove(page)
    check_settings(order, floor)
    table = read_table(source, [name for group in columns or () for name in group.split(",")])
    series = [analyse(column, order, floor) for column in table.columns]
    status = None if order is None else worst([each["status"] for each in series])
    data = {
        "table": source.name,
        "order": order,
        "status": status,
        "notes": table.notes,
        "series": series,
    }
    html = pages.render(
        "rate", **data, step_name=table.step_name, advice=advice, plots=plots, used=versions()
    )
    folder.write_atomically(page, html)
    if as_json:
        say_json(data)
    else:
        for note in table.notes:
            say(note)
        for each in series:
            verdict = () if order is None else (f"; order {order:g}: ", each["status"])
            say(
                f"{each['name']}: rate {bounds_text(each)}, plain {bounds_text(each['plain'])}",
                *verdict,
            )
            for line in (
                each["remark"],
                advice(each) if each["status"] not in (None, "pass") else "",
            ):
                if line:
                    say("  ", line)
        say(f"report: {page}")
    exit_for([status])
