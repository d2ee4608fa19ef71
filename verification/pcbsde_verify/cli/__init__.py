"""The `pcbsde` command."""

import gc
import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from pcbsde import __version__
from pcbsde_verify.cli import (
    algebra,
    certify,
    certify_solver,
    converge,
    design,
    long_runs,
    rate,
    recheck,
    solve,
)
from pcbsde_verify.cli.help import Command, summary
from pcbsde_verify.cli.terminal import Terminated, reporting_errors, say

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "certify": certify.certify,
    "certify-solver": certify_solver.certify_solver,
    "recheck": recheck.recheck,
    "inspect": algebra.inspect,
    "derive": algebra.derive,
    "tune": design.tune,
    "compare": design.compare,
    "solve": solve.solve,
    "converge": converge.converge,
    "rate": rate.rate,
    "paper": long_runs.paper,
    "calibrate": long_runs.calibrate,
    "list": algebra.list_built_ins,
}
for name, command in _COMMANDS.items():
    app.command(name, cls=Command, short_help=summary(command))(reporting_errors(command))


@reporting_errors
def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        say(f"pcbsde {__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Solve forward-backward SDEs with multistep schemes, and certify schemes and solvers.

    The exit status is 0 for done or certified, 1 for rejected or failed, 2 for bad input and 3 for
    inconclusive. `pcbsde COMMAND --help` describes a command, with an example.
    """


def _terminate(*_: object) -> None:
    raise Terminated


def main() -> None:
    """Prepare the process, and run the command that its arguments name."""
    # Python sets a stream that was closed, as by >&-, to None. The next file opened would also
    # take its descriptor, so the null device is put there.
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            null = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(null, True)
            setattr(sys, name, os.fdopen(null, "r" if name == "stdin" else "w", encoding="utf-8"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows console or a C locale may lack the Greek letters.
            stream.reconfigure(errors="backslashreplace")
    # SciPy's BLAS loads later, and so do workers'. On these small matrices threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Plots are drawn as SVG, and Matplotlib refuses to load under a notebook's leftover backend.
    os.environ.pop("MPLBACKEND", None)
    # Garbage collection is made rare, since each pass visits all of SciPy's and Matplotlib's
    # objects.
    gc.set_threshold(50_000)
    signal.signal(signal.SIGTERM, _terminate)
    app(prog_name="pcbsde")
