"""The `recheck` command."""

from pathlib import Path
from typing import Annotated

import typer

from pcbsde import InputError
from pcbsde.files import naming
from pcbsde_verify.cli.certify_solver import SolverJobs, Timeout
from pcbsde_verify.cli.terminal import FAILED, AsJson, processes, progress, say, say_json


def recheck(
    source: Annotated[
        Path, typer.Argument(metavar="CERTIFICATE", help="The JSON file of a certificate.")
    ],
    target: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TARGET]",
            help="The solver, as for certify-solver. Only a solver's certificate needs it.",
        ),
    ] = None,
    problems: Annotated[
        list[str] | None,
        typer.Option(
            "--problem",
            metavar="FILE",
            help="A problem whose formulas the certificate does not hold. It may be repeated.",
        ),
    ] = None,
    timeout: Timeout = 300,
    jobs: SolverJobs = 1,
    as_json: AsJson = False,
) -> None:
    """Confirm a stored certificate, by running its checks again.

    The scheme and the problems are rebuilt from the certificate alone. No file or command that it
    names is used. The exit status is 0 if it is confirmed, and 1 if it is not.

    Example:
    pcbsde recheck reports/adams-4.json
    """
    from pcbsde_verify.certificate import is_of_solver
    from pcbsde_verify.certify_target import Target
    from pcbsde_verify.recheck import read_certificates, recheck_scheme, recheck_solver

    results = []
    with naming(source):
        certificates = read_certificates(source)
        for stored in certificates:
            if is_of_solver(stored) and not target:
                raise InputError(
                    "this is a solver's certificate, and recheck never runs what a certificate "
                    "names. Give the solver after the file, as FILE.py:FUNCTION or as -- COMMAND."
                )
            if target and not is_of_solver(stored):
                raise InputError("this is a scheme's certificate. Give it alone, with no solver.")
            if not target:
                results.append(recheck_scheme(stored, problems or ()))
                continue
            with progress("features") as report:
                solver = Target(tuple(target))
                results.append(recheck_solver(stored, solver, timeout, processes(jobs), report))
    is_confirmed = all(each.confirmed for each in results)
    if as_json:
        say_json({"confirmed": is_confirmed, "certificates": results})
    for each in () if as_json else results:
        partly = " as far as it could be checked" * any(
            f.status == "not checked" for f in each.findings
        )
        if each.confirmed:
            say(f"{each.name}: ", "confirmed", f"{partly}. Its verdict is: {each.verdict}.")
        else:
            say(f"{each.name}: ", "not confirmed", ".")
        for finding in each.findings:
            say(f"  {finding.subject:<10} ", f"{finding.status:<13}", finding.detail)
    if not is_confirmed:
        raise typer.Exit(FAILED)
