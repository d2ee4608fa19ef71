"""Where a certificate came from, and how to make it again."""

import hashlib
import platform
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from os import PathLike, fspath
from os.path import realpath
from pathlib import Path

from pcbsde import InputError, Problem, Scheme, __version__
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.files import built_in_name, read_text
from pcbsde_verify.checks import estimator
from pcbsde_verify.description import coefficient_hash
from pcbsde_verify.fits import regression, series, verdict
from pcbsde_verify.measure import convergence_study, perturbation

SchemeSource = Scheme | str | PathLike[str]
ProblemSource = Problem | str | PathLike[str]

_SETTINGS = {
    "confidence": regression.CONFIDENCE,
    "rate_margin": verdict.MARGIN,
    "points_in_fit": series.WINDOW,
    "most_steps": convergence_study.MOST_STEPS[1],
    "floor_factor": convergence_study.FLOOR_FACTOR,
    "longest_perturbed_run": perturbation.LONGEST_RUN,
    "estimator_tolerance": estimator.TOLERANCE,
    "starting_values": "computed",
}


@dataclass(frozen=True)
class Provenance:
    command: str
    source: str | None
    overrides: Mapping[str, str]
    scheme_file: str
    # The text of a file with parameters, from which `recheck` confirms their values.
    family_file: str | None
    coefficients_sha256: str
    problem_files: Mapping[str, str | None]
    versions: Mapping[str, str]
    settings: Mapping[str, object]
    created: str
    seconds: float


@dataclass(frozen=True)
class SolverOrigin:
    """The command or call that tested a solver, and the solver's file if it is known."""

    command: str
    source: str | None = None
    source_sha256: str | None = None

    @classmethod
    def of(cls, command: str, source: str | None) -> "SolverOrigin":
        return cls(command, source, source and program_hash(source))


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "statsmodels")}
    return {"python": platform.python_version(), "pcbsde": __version__, **libraries}


def located(path: str | PathLike[str]) -> Path:
    """Return the absolute path without resolving links, since a link's target can change."""
    path = Path.cwd() / path
    if ".." in path.parts:
        # After a link, ".." refers to the parent of the link's target, so that part is resolved.
        last = len(path.parts) - path.parts[::-1].index("..")
        path = Path(realpath(Path(*path.parts[:last])), *path.parts[last:])
    return path


def relative_to_here(file: str | PathLike[str]) -> str:
    """Return a file's path, relative to the working folder if it lies there."""
    path = located(file)
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def source_file(source: SchemeSource) -> str | None:
    """The file that a scheme comes from, unless it is built in or was built in Python."""
    if isinstance(source, Scheme) or built_in_name(source, BUILT_IN_SCHEMES, "scheme"):
        return None
    return relative_to_here(source)


def program_hash(path: str | PathLike[str]) -> str:
    """Return the SHA-256 of the bytes of a solver's file."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"


def file_hash(path: str | PathLike[str]) -> str | None:
    """Return the SHA-256 of a file's text, ignoring encoding and line ends, or None if absent."""
    try:
        return (
            hashlib.sha256(read_text(path).encode()).hexdigest() if Path(path).is_file() else None
        )
    except InputError:
        return "unreadable"


def provenance(
    scheme: Scheme,
    source: SchemeSource,
    problems: Sequence[ProblemSource],
    seconds: float,
    overrides: Mapping[str, str],
) -> Provenance:
    file = source_file(source)
    applied = {name: overrides[name] for name, _ in scheme.parameters if file and name in overrides}
    words = ["scheme.toml" if isinstance(source, Scheme) else file or scheme.name]
    words += [word for name, value in applied.items() for word in ("--set", f"{name}={value}")]
    for problem in problems:
        path = f"{problem.name}.toml" if isinstance(problem, Problem) else fspath(problem)
        words += ["--problem", path]
    return Provenance(
        command=shlex.join(["pcbsde", "certify", *words]),
        source=file,
        overrides=applied,
        scheme_file=scheme.to_toml(),
        family_file=read_text(file) if file and scheme.parameters else None,
        coefficients_sha256=coefficient_hash(scheme),
        problem_files={
            fspath(p): file_hash(p) for p in problems if not isinstance(p, Problem) and file_hash(p)
        },
        versions=versions(),
        settings=_SETTINGS,
        created=timestamp(),
        seconds=round(seconds, 2),
    )
