"""The `certify` command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from pcbsde_verify.certificate import Certificate, further_notes
from pcbsde_verify.cli.terminal import (
    BAD_INPUT,
    AsJson,
    AsMarkdown,
    Export,
    JUnit,
    Out,
    Overrides,
    Schemes,
    emit,
    exit_for,
    one_format,
    progress,
    read_overrides,
    say,
    say_exported,
    say_json,
)
from pcbsde_verify.sources import is_backup


def _show(found: Certificate, page: Path, exported: Sequence[Path]) -> None:
    say(f"{found.data['name']}: ", found.verdict, f". {found.reason}")
    for name, check in found.checks.items():
        say(
            f"  {name.replace('_', ' '):<21}",
            f"{check['status'].replace('_', ' '):<16}",
            check["summary"],
        )
    if parameters := found.data["parameters"]:
        say("  parameters: ", ", ".join(f"{name} = {value}" for name, value in parameters.items()))
    for note in further_notes(found.data):
        say("  ", note)
    say(f"  report: {page}")
    say_exported(exported, "  ")


def certify(
    schemes: Schemes,
    problems: Annotated[
        list[str] | None,
        typer.Option(
            "--problem",
            metavar="PROBLEM",
            help="Measure the order on this problem too. It may be repeated.",
        ),
    ] = None,
    overrides: Overrides = None,
    out: Out = Path("reports"),
    export: Export = None,
    jobs: Annotated[
        int, typer.Option(metavar="N", help="The number of processes for the schemes.")
    ] = 1,
    junit: JUnit = None,
    markdown: AsMarkdown = False,
    as_json: AsJson = False,
) -> None:
    """Check that schemes are stable and have their order, and write their certificates.

    Example:
    pcbsde certify adams-4 my-scheme.toml --problem my-problem.toml
    """
    from pcbsde_verify.certify_many import Certified, Event, Skipped, Unread, certify_all
    from pcbsde_verify.report.exports import read_formats

    def show(event: Event) -> None:
        match event:
            case Skipped(path):
                why = "a backup" if is_backup(path) else "not a .toml file"
                say(f"note: skipped {path}, which is {why}.", err=True)
            case Unread(message):
                say("error: ", message, err=True)
            case Certified(certificate, page, exported) if not (as_json or markdown):
                _show(certificate, page, exported)

    one_format(as_json, markdown)
    values = read_overrides(overrides)
    with progress("schemes", in_logs=False) as report:
        run = certify_all(
            schemes,
            problems or (),
            out,
            overrides=values,
            formats=read_formats(export or ()),
            jobs=jobs,
            junit=junit,
            listener=show,
            progress=report,
        )
    if markdown:
        emit(run.markdown())
    elif run.certificates and as_json:
        say_json([each.data for each in run.certificates])
    elif run.certificates:
        say(f"index: {run.index}")
    if run.unread:
        raise typer.Exit(BAD_INPUT)
    exit_for(each.verdict for each in run.certificates)
