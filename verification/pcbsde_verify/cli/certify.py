"""`certify`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pcbsde import InputError, Problem
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde_verify import certificate
from pcbsde_verify.cli.terminal import BAD_INPUT, AsJson, Out, exit_for, say, say_json


def _files_in(folder: Path) -> list[Path]:
    found = []
    for path in sorted(folder.rglob("*")):
        if path.is_dir() or any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        if ".toml" in (suffix.lower() for suffix in path.suffixes):
            found.append(path)
        elif path.suffix.lower() not in (".md", ".html", ".json"):
            say(f"note: skipped {path}, which is not a .toml file.", err=True)
    return found


def _show(found: certificate.Certificate, page: Path) -> None:
    say(f"{found.data['name']}: ", found.verdict, f". {found.reason}")
    for name, check in found.checks.items():
        say(
            f"  {name.replace('_', ' '):<21}",
            f"{check['status'].replace('_', ' '):<16}",
            check["summary"],
        )
    for note in found.data["notes"]:
        say("  ", note)
    say(f"  report: {page}")


def certify(
    schemes: Annotated[
        list[str], typer.Argument(metavar="SCHEME...", help="Built-in names, files or folders.")
    ],
    problems: Annotated[
        list[str] | None,
        typer.Option(
            "--problem", metavar="PROBLEM", help="Add a problem to the evidence; repeatable."
        ),
    ] = None,
    out: Out = Path("reports"),
    as_json: AsJson = False,
) -> None:
    """Run all five checks, and write a report and a certificate for each scheme."""
    from pcbsde_verify.report.folder import ReportFolder

    names = [s.strip().lower() for s in schemes if s.strip().lower() in BUILT_IN_SCHEMES]
    reports = ReportFolder(out)
    # Before anything can fail, so that no old verdict outlives a change.
    reports.withdraw([Path(s) for s in schemes if s.strip().lower() not in names and s], names)
    sources: dict[str, str | Path] = {}
    unread = []
    for typed in schemes:
        if typed.strip().lower() in names or not os.path.isdir(typed):  # noqa: PTH112, never raises
            sources[
                typed.strip().lower() if typed.strip().lower() in names else os.path.realpath(typed)
            ] = typed
        elif files := _files_in(Path(typed)):
            sources |= {os.path.realpath(file): file for file in files}
        else:
            unread.append(
                f"{typed}: this folder holds no scheme files (*.toml). Add one, or check the path."
            )
            say("error: ", unread[-1], err=True)
    for problem in problems or ():
        Problem.load(problem)

    found = []
    for source in sources.values():
        try:
            found.append(certificate.certify(source, problems or ()))
        except InputError as error:
            unread.append(str(error))
            say("error: ", error, err=True)
            continue
        page = reports.add(found[-1].data)
        if not as_json:
            _show(found[-1], page)
    index = reports.write_index(unread)
    if found and as_json:
        say_json([each.data for each in found])
    elif found:
        say(f"index: {index}")
    if unread:
        raise typer.Exit(BAD_INPUT)
    exit_for(each.verdict for each in found)
