"""Output, error handling and exit statuses for all commands.

Control characters in users' text are escaped before they are printed.
"""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from pcbsde import InputError, SolveError, limits
from pcbsde.errors import quoted, whole_number
from pcbsde_verify.json_data import as_json
from pcbsde_verify.printable import printable

FAILED, BAD_INPUT, INCONCLUSIVE = 1, 2, 3
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Schemes = Annotated[
    list[str],
    typer.Argument(
        metavar="SCHEME...", help="Names of built-in schemes, scheme files, or folders of them."
    ),
]
AsMarkdown = Annotated[bool, typer.Option("--markdown", help="Print only a summary in Markdown.")]
JUnit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the verdicts as JUnit XML.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Replace the value of one of a file's parameters. It may be repeated.",
    ),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for reports.")]
Export = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FORMATS",
        help="Also write the tables as csv or tex, and the figures as pdf, svg or png. Put commas "
        "between several formats.",
    ),
]

_MOST_NAMED = 8
_STYLES = {
    "pass": "green",
    "certified": "green",
    "confirmed": "green",
    "not confirmed": "red",
    "differs": "red",
    "fail": "red",
    "rejected": "red",
    "inconclusive": "yellow",
}


# Set while a progress bar is drawn: lines must then go above it.
_bar: Any = None


class Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds as Ctrl-C does."""


@contextmanager
def _writing(stream: TextIO) -> Iterator[None]:
    """Guard a write to `stream`. A closed pipe, as after `head`, ends output but not the work."""
    is_drawn = _bar is not None and stream.isatty()
    if is_drawn:
        _bar.stop()
    try:
        yield
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            cause = error.strerror
            raise InputError(f"cannot write the output ({cause}). Send it elsewhere.") from None
    if is_drawn:
        _bar.start()


def say(*parts: object, err: bool = False) -> None:
    """Print one line. On a terminal, a part that is a status is coloured."""
    stream = sys.stderr if err else sys.stdout
    texts = [printable(part) for part in parts]
    with _writing(stream):
        if not stream.isatty():
            print("".join(texts), file=stream)
            return
        from rich.console import Console
        from rich.text import Text

        line = Text.assemble(*((text, _STYLES.get(text.strip(), "")) for text in texts))
        Console(file=stream, soft_wrap=True).print(line)


def emit(document: str) -> None:
    """Print the content of a file, which is UTF-8 in any locale."""
    with _writing(sys.stdout):
        if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
            sys.stdout.write(document)
        else:
            sys.stdout.buffer.write(document.encode(errors="replace"))


def say_json(data: Any) -> None:
    emit(json.dumps(as_json(data), indent=1, allow_nan=False) + "\n")


def say_exported(paths: Sequence[Path], indent: str = "") -> None:
    """Name the exported files, or count them if they are many."""
    if len(paths) > _MOST_NAMED:
        say(f"{indent}exported: {len(paths)} files beside the report, such as {paths[0]}")
    elif paths:
        say(f"{indent}exported: ", ", ".join(map(str, paths)))


def read_step_counts(text: str | None) -> list[int] | None:
    """Return the values of N in a --steps option."""
    try:
        return None if text is None else [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--steps must be whole numbers such as 10,20,40,80, not {quoted(text)}."
        ) from None


def one_format(as_json: bool, as_markdown: bool) -> None:
    if as_json and as_markdown:
        raise InputError("--json and --markdown exclude each other. Give one of them.")


def read_overrides(given: list[str] | None) -> dict[str, str]:
    """Return the names and values of the --set options."""
    overrides: dict[str, str] = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"--set takes NAME=VALUE, as in --set theta=3/4, not {quoted(text)}.")
        if overrides.setdefault(name, value) != value:
            raise InputError(f"--set gives {quoted(name)} two values. Keep one.")
    return overrides


def processes(jobs: int | None) -> int:
    return whole_number(
        "--jobs", min(os.cpu_count() or 1, 8) if jobs is None else jobs, 1, limits.JOBS
    )


def exit_for(outcomes: Iterable[str | None]) -> None:
    found = set(outcomes)
    if found & {"rejected", "fail"}:
        raise typer.Exit(FAILED)
    if "inconclusive" in found:
        raise typer.Exit(INCONCLUSIVE)


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(*arguments: Any, **options: Any) -> None:
        try:
            command(*arguments, **options)
        except (InputError, SolveError) as error:
            say("error: ", error, err=True)
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
        except MemoryError:
            say("error: out of memory. Use fewer paths, points or jobs.", err=True)
            raise typer.Exit(FAILED) from None
        except (KeyboardInterrupt, ImportError, RuntimeError) as error:
            # Libraries load on first use, and an interrupted import can raise another error.
            causes = (error, error.__cause__, error.__context__)
            if not (stop := next((e for e in causes if isinstance(e, KeyboardInterrupt)), None)):
                raise
            say("interrupted", err=True)
            number = signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT
            raise typer.Exit(128 + number) from None

    return guarded


@contextmanager
def progress(
    what: str, *, in_logs: bool = True, after: float = 0
) -> Iterator[Callable[[float, float], None]]:
    """Yield a function that reports progress.

    On a terminal, a bar appears after `after` seconds. Elsewhere, a line is printed every five
    seconds if `in_logs` is true.
    """
    global _bar
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        bar = Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        task = bar.add_task(what, total=None)
        timer = threading.Timer(after, bar.start)
        timer.start()
        try:
            if not after:
                timer.join()
                _bar = bar
            yield lambda done, total: bar.update(task, completed=done, total=min(total, 1e9))
        finally:
            timer.cancel()
            timer.join()
            bar.stop()
            _bar = None
        return
    last = time.monotonic()

    def report(done: float, total: float) -> None:
        nonlocal last
        if in_logs and time.monotonic() - last > 5:
            last = time.monotonic()
            say(f"{what}: {done} of {total}", err=True)

    yield report
