"""The commands `paper` and `calibrate`, which reproduce the project's published figures."""

from pathlib import Path
from typing import Annotated

import typer

from pcbsde.errors import whole_number
from pcbsde_verify.cli.terminal import FAILED, AsJson, Out, emit, processes, progress, say, say_json

Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="The number of processes. The default is one for each core, up to 8."
    ),
]


def paper(
    out: Out = Path("reports"),
    jobs: Jobs = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Use a tenth of the paths, in three batches.")
    ] = False,
) -> None:
    """Rerun the paper's experiments, and write one report.

    Example:
    pcbsde paper --quick
    """
    from pcbsde_verify.paper import report_paper

    with progress("experiments") as report:
        page = report_paper(out, processes(jobs), quick, report)
    say(f"report: {page}")


def calibrate(
    count: Annotated[
        int, typer.Option(metavar="N", help="The number of sound schemes, and also of flawed ones.")
    ] = 300,
    seed: Annotated[
        int, typer.Option(metavar="S", help="The seed by which the schemes are drawn.")
    ] = 2,
    stages: Annotated[
        bool, typer.Option("--stages", help="Draw schemes with stages, and pairs in other modes.")
    ] = False,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Measure the error rates of certify, on random schemes whose truth is known.

    Example:
    pcbsde calibrate --count 20
    """
    from pcbsde_verify.calibration import run_trials, summarise

    with progress("schemes") as report:
        count = whole_number("--count", count, 1, 100_000)
        summary = summarise(run_trials(count, seed, processes(jobs), report, with_stages=stages))
    if as_json:
        say_json(summary)
    else:
        verdicts, readings = (
            ("certified", "inconclusive", "rejected"),
            ("bounded", "unresolved", "growing"),
        )
        say(f"{'Schemes':<30}", *(f"{word.title():>13}" for word in verdicts + readings))
        for kind, counts in summary.verdicts.items():
            both = counts | summary.readings[kind]
            say(f"{kind:<30}", *(f"{both.get(word, 0):>13}" for word in verdicts + readings))
        for what, number in summary.errors.items():
            say(f"{what}: {number}")
        for example in summary.examples:
            emit(f"\n# {example.problem}. {example.reason}\n{example.scheme_file}\n")
        say("calibration: ", "pass" if summary.passed else "fail")
    if not summary.passed:
        raise typer.Exit(FAILED)
