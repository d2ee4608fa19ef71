"""`tune` and `compare`: the commands that help to design a better scheme."""

from pathlib import Path
from typing import Annotated

import typer

from pcbsde import Scheme
from pcbsde_verify.cli.terminal import AsJson, Out, Schemes, emit, progress, say, say_json
from pcbsde_verify.tuning import MOST_LOSS
from pcbsde_verify.tuning import tune as tune_rule


def tune(
    source: Annotated[str, typer.Argument(metavar="SCHEME", help="A built-in name or a file.")],
    max_loss: Annotated[
        float, typer.Option(metavar="F", help="The Z rule's error constant may grow F times.")
    ] = MOST_LOSS,
    seed: Annotated[int, typer.Option(help="Another seed may find another rule.")] = 0,
) -> None:
    """Search the Z rule for a wider Z limit at the same order, and print a scheme file."""
    scheme = Scheme.load(source)
    with progress("generations") as report:
        found = tune_rule(scheme, max_loss, seed, report)
    emit(found.after.to_toml())
    say(found.summary, err=True)


def compare(
    schemes: Schemes,
    problems: Annotated[
        list[str] | None,
        typer.Option(
            "--problem", metavar="PROBLEM", help="In place of four built-in ones; repeatable."
        ),
    ] = None,
    out: Out = Path("reports"),
    as_json: AsJson = False,
) -> None:
    """Write one page with the schemes' stability regions, and their errors against their work."""
    from pcbsde_verify.comparison import report_comparison

    with progress("curves") as report:
        found, page = report_comparison(schemes, problems or (), out, report)
    if as_json:
        say_json(found)
        return
    say(f"Driver evaluations to an error of {found.target:.0e} in Y:")
    for comparison in found.races:
        outcomes = (f"{curve.name} {curve.outcome}" for curve in comparison.curves)
        say(f"  {comparison.problem}: {', '.join(outcomes)}")
    say(f"report: {page}")
