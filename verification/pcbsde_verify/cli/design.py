"""`tune` and `compare`: the commands that help to design a better scheme."""

from pathlib import Path
from typing import Annotated

import typer

from pcbsde import Scheme
from pcbsde_verify.cli.terminal import (
    AsJson,
    Export,
    Out,
    Schemes,
    emit,
    progress,
    say,
    say_exported,
    say_json,
)
from pcbsde_verify.tuning import MOST_LOSS
from pcbsde_verify.tuning import tune as tune_rule


def tune(
    source: Annotated[str, typer.Argument(metavar="SCHEME", help="A built-in scheme or a file.")],
    max_loss: Annotated[
        float,
        typer.Option(metavar="F", help="The Z rule's error constant may grow by the factor F."),
    ] = MOST_LOSS,
    seed: Annotated[
        int,
        typer.Option(metavar="S", help="The seed of the search. Another may find another rule."),
    ] = 0,
) -> None:
    """Search the Z rule for a wider Z limit at the same order, and print a scheme file.

    Example:
    pcbsde tune adams-4 > wide.toml
    """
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
            "--problem",
            metavar="PROBLEM",
            help="Use this problem in place of four built-in ones. It may be repeated.",
        ),
    ] = None,
    out: Out = Path("reports"),
    export: Export = None,
    as_json: AsJson = False,
) -> None:
    """Compare the stability regions of schemes, and their errors against their work.

    Example:
    pcbsde compare adams-4 bdf-4 runge-kutta-4
    """
    from pcbsde_verify.comparison import report_comparison
    from pcbsde_verify.report.exports import read_formats

    with progress("curves") as report:
        formats = read_formats(export or ())
        found, page, exported = report_comparison(schemes, problems or (), out, report, formats)
    if as_json:
        say_json(found)
        return
    say(f"Driver evaluations to an error of {found.target:.0e} in Y:")
    for comparison in found.races:
        outcomes = (f"{curve.name} {curve.outcome}" for curve in comparison.curves)
        say(f"  {comparison.problem}: {', '.join(outcomes)}")
    say(f"report: {page}")
    say_exported(exported)
