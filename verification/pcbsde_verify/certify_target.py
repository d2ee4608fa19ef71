"""Certification of a solver that the command line names, into a folder of reports."""

import os
import shlex
import shutil
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from pcbsde import InputError, limits
from pcbsde.errors import quoted
from pcbsde.jobs import Progress
from pcbsde_verify.provenance import SolverOrigin, relative_to_here
from pcbsde_verify.report import summaries
from pcbsde_verify.report.exports import Formats, export_certificate
from pcbsde_verify.report.folder import ReportFolder
from pcbsde_verify.report.ownership import Subject
from pcbsde_verify.solvers.adapter import Adapter, split_target
from pcbsde_verify.solvers.certification import SolverCertificate, certify_runs, checked_name
from pcbsde_verify.solvers.children import Children
from pcbsde_verify.solvers.executable import Executable
from pcbsde_verify.solvers.runs import Solver
from pcbsde_verify.solvers.study import Settings

_LONGEST_TIMEOUT = 1e6


@dataclass(frozen=True)
class Target:
    """The words that name a solver. They are one Python function, or else a command."""

    words: tuple[str, ...]

    @property
    def function(self) -> tuple[str, str] | None:
        """The file or module and the name of the function, if the solver is one."""
        return split_target(self.words[0]) if len(self.words) == 1 else None

    @property
    def file(self) -> str | None:
        """The solver's file. In a command, that is the last word that names a file."""
        if self.function:
            return self.function[0] if self.function[0].endswith(".py") else None
        return next(filter(os.path.isfile, reversed(self.words)), None)

    @property
    def name(self) -> str:
        if self.function:
            return f"{Path(self.function[0]).name.removesuffix('.py')}:{self.function[1]}"
        return " ".join(Path(word).name or word for word in self.words)

    def check(self, settings: Settings) -> None:
        """Refuse the targets that are likely to be slips."""
        first = self.words[0]
        if self.function:
            if self.file and not Path(self.file).is_file():
                raise InputError(f"{quoted(self.file)} is not a file. Give the adapter's path.")
        elif ".py:" in first or (first.endswith(".py") and not shutil.which(first)):
            raise InputError(
                f"{quoted(shlex.join(self.words))} names no single solver. Write a Python function "
                "as FILE.py:FUNCTION, or a script that reads the line of numbers as "
                "-- python3 FILE.py."
            )
        elif settings.dimension not in (None, 1):
            raise InputError(
                "an executable receives problems in one dimension only. Leave out --dimension, "
                "or call the program from a Python adapter."
            )


def _command_line(target: Target, name: str, order: float | None, settings: Settings) -> str:
    options = {
        "--order": order and f"{order:g}",
        "--dimension": settings.dimension,
        "--steps": settings.steps and ",".join(map(str, settings.steps)),
        "--floor": settings.floor,
        "--name": None if name == target.name else name,
    }
    words = [str(word) for pair in options.items() if pair[1] is not None for word in pair]
    words += ["--random"] * settings.random + ["--"] * (not target.function)
    return shlex.join(["pcbsde", "certify-solver", *words, *target.words])


def run_target(
    target: Target,
    name: str,
    order: float | None,
    settings: Settings,
    timeout: float,
    jobs: int,
    progress: Progress | None,
) -> SolverCertificate:
    """Certify the solver, without writing a report."""
    if not 0 < timeout <= _LONGEST_TIMEOUT:
        raise InputError(f"--timeout must be above 0 and at most {_LONGEST_TIMEOUT:g} seconds.")
    target.check(settings)
    with closing(Children()) as children:
        solver: Solver = Executable(target.words, timeout, children)
        if target.function:
            solver = Adapter(*target.function, settings.random, timeout, children)
        command, file = _command_line(target, name, order, settings), target.file
        origin = SolverOrigin.of(command, file and relative_to_here(file))
        return certify_runs(solver, name, order, settings, origin, jobs, progress)


def certify_target(
    target: Target,
    order: float | None,
    settings: Settings,
    out: Path,
    *,
    timeout: float,
    name: str | None = None,
    formats: Formats = (),
    jobs: int = 1,
    junit: Path | None = None,
    progress: Progress | None = None,
) -> tuple[SolverCertificate, Path, list[Path], Path]:
    """Return the solver's certificate, and the paths of its page, its exports and the index."""
    name = checked_name(target.name[: limits.NAME_LENGTH] if name is None else name)
    if junit:
        summaries.claim_junit(junit)
    reports, file = ReportFolder(out), target.file
    # The old report is removed before anything can fail, so that no stale verdict remains.
    reports.withdraw_page(Subject("solver", name, file and reports.path_to(Path(file))))
    certificates, unread = [], []
    try:
        certificate = run_target(target, name, order, settings, timeout, jobs, progress)
        exports = list(export_certificate(formats, certificate.data))
        page = reports.add(certificate.data, exports=exports)
        certificates.append(certificate.data)
    except BaseException as error:
        unread.append(f"{name}: {str(error) or 'the run was interrupted.'}")
        raise
    finally:
        index = reports.write_index(unread)
        if junit:
            summaries.write_junit(junit, certificates, unread)
    return certificate, page, reports.exported, index
