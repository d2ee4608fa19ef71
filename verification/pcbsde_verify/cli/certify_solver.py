"""The `certify-solver` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pcbsde_verify.cli.terminal import (
    AsJson,
    AsMarkdown,
    Export,
    JUnit,
    Out,
    emit,
    exit_for,
    one_format,
    processes,
    progress,
    read_step_counts,
    say,
    say_exported,
    say_json,
)

_LINES_OF_DETAIL = 10
Timeout = Annotated[
    float, typer.Option(metavar="SECONDS", help="The time that one run of a solver may take.")
]
SolverJobs = Annotated[
    int, typer.Option(metavar="N", help="The number of a solver's runs at a time.")
]


def _values(y0: float, z0: list[float] | None) -> str:
    components = ", ".join(f"{z:.10g}" for z in (z0 or [])[:6]) + ", ..." * (len(z0 or []) > 6)
    return f"Y0 = {y0:.10g}" + f", Z0 = {components}" * bool(z0)


def _show_example(name: str, feature: dict[str, Any]) -> None:
    example = feature["example"]
    equations = ", ".join(f"{function} = {text}" for function, text in feature["equations"].items())
    say(f"The problem {name} has {equations}. With N = {example['steps']}:")
    if example["y0"] is not None:
        say("  returned     ", _values(example["y0"], example["z0"]))
    say("  right        ", _values(example["right_y0"], example["right_z0"]))
    say("  repeat with  ", example["reproduce"])
    for line in example["detail"].splitlines()[-_LINES_OF_DETAIL:]:
        say("  | ", line)


def _show(data: dict[str, Any]) -> None:
    say(f"{data['name']}: ", data["verdict"], f". {data['reason']}")
    for name, feature in data["features"].items():
        say(f"  {name:<13}", f"{feature['status'].replace('_', ' '):<16}", feature["summary"])
    if name := data["first_failure"]:
        _show_example(name, data["features"][name])


def certify_solver(
    target: Annotated[
        list[str],
        typer.Argument(
            metavar="TARGET",
            help="The solver. Write FILE.py:FUNCTION, MODULE:FUNCTION, or -- and a command.",
        ),
    ],
    order: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="The claimed order. By default only convergence is claimed."
        ),
    ] = None,
    random: Annotated[
        bool, typer.Option("--random", help="The solver is random, and takes a seed.")
    ] = False,
    dimension: Annotated[
        int | None, typer.Option(metavar="D", help="Give a Python solver problems in D dimensions.")
    ] = None,
    steps: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="The values of N, such as 10,20,40. By default N grows from 8."
        ),
    ] = None,
    floor: Annotated[
        float | None,
        typer.Option(metavar="E", help="Leave out errors below E, such as the error in space."),
    ] = None,
    timeout: Timeout = 300,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The name of the certificate.")
    ] = None,
    out: Out = Path("reports"),
    export: Export = None,
    jobs: SolverJobs = 1,
    junit: JUnit = None,
    markdown: AsMarkdown = False,
    as_json: AsJson = False,
) -> None:
    """Test your own solver on 14 problems, and name the fault if it has one.

    Example:
    pcbsde certify-solver --order 2 adapter.py:solve
    pcbsde certify-solver --order 1 -- ./my_tree
    """
    from pcbsde_verify.certify_target import Target, certify_target
    from pcbsde_verify.report import summaries
    from pcbsde_verify.report.exports import read_formats
    from pcbsde_verify.solvers.certification import checked_settings

    one_format(as_json, markdown)
    counts, formats = read_step_counts(steps), read_formats(export or ())
    settings = checked_settings(order, random, dimension, counts, floor)
    with progress("features") as report:
        certificate, page, exported, index = certify_target(
            Target(tuple(target)),
            order,
            settings,
            out,
            name=name,
            timeout=timeout,
            formats=formats,
            jobs=processes(jobs),
            junit=junit,
            progress=report,
        )
    if markdown:
        emit(summaries.solver_markdown(certificate.data))
    elif as_json:
        say_json(certificate.data)
    else:
        _show(certificate.data)
        say(f"report: {page}")
        say_exported(exported)
        say(f"index: {index}")
    exit_for([certificate.verdict])
