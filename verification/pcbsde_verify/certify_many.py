"""Certification of many schemes into one folder of reports."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pcbsde import InputError, Scheme, limits
from pcbsde.errors import whole_number
from pcbsde.files import check_overrides, load_scheme
from pcbsde.jobs import Progress, run_jobs
from pcbsde_verify.certificate import Certificate, certify_with
from pcbsde_verify.report import pages, summaries
from pcbsde_verify.report.exports import Export, Formats, export_certificate
from pcbsde_verify.report.folder import ReportFolder
from pcbsde_verify.sources import built_in, find_schemes
from pcbsde_verify.user_problems import OwnProblems


@dataclass(frozen=True)
class Certified:
    certificate: Certificate
    page: Path
    exported: Sequence[Path] = ()


@dataclass(frozen=True)
class Unread:
    """Input that got no verdict."""

    message: str


@dataclass(frozen=True)
class Skipped:
    path: Path


Event = Certified | Unread | Skipped
# A certificate with its page and its exported files.
_Drawn = tuple[Certificate, str, list[Export]]


@dataclass(frozen=True)
class CertificationRun:
    """The certificates of one run, the messages on input without a verdict, and the index."""

    certificates: Sequence[Certificate]
    unread: Sequence[str]
    index: Path

    def markdown(self) -> str:
        return summaries.markdown([each.data for each in self.certificates], self.unread)


def _is_pipe(source: str | Path) -> bool:
    with suppress(OSError):
        return Path(source).is_fifo() and not built_in(str(source))
    return False


def _read_if_a_pipe(source: str | Path, overrides: Mapping[str, str]) -> str | Path | Scheme:
    """Load the scheme now if it comes from a pipe, which only this process can read, once."""
    return load_scheme(source, overrides) if _is_pipe(source) else source


def _check_overrides(sources: Sequence[str | Path | Scheme], overrides: Mapping[str, str]) -> None:
    """Refuse a value for a parameter that none of the schemes has."""
    try:
        schemes = [s if isinstance(s, Scheme) else load_scheme(s, overrides) for s in sources]
    except InputError:
        return  # The unreadable file may have the parameter, and gets an error of its own.
    check_overrides(overrides, [name for scheme in schemes for name, _ in scheme.parameters])


def _certify_and_draw(
    problems: OwnProblems,
    overrides: Mapping[str, str],
    formats: Formats,
    source: str | Path | Scheme,
) -> _Drawn | Unread:
    try:
        certificate = certify_with(source, problems, overrides)
    except InputError as error:
        return Unread(str(error))
    data = certificate.data
    return certificate, pages.certificate_page(data), list(export_certificate(formats, data))


def certify_all(
    schemes: Sequence[str],
    problems: Sequence[str],
    out: Path,
    *,
    overrides: Mapping[str, str] | None = None,
    formats: Formats = (),
    jobs: int = 1,
    junit: Path | None = None,
    listener: Callable[[Event], None] = lambda _: None,
    progress: Progress | None = None,
) -> CertificationRun:
    """Certify every scheme, and write the reports and their index.

    An unreadable file does not stop the others. The index is written even if the run is
    interrupted. `overrides` replace the values of parameters, in each file that has them.
    """
    overrides = overrides or {}
    certificates: list[Certificate] = []
    unread: list[str] = []

    def keep(result: _Drawn | Unread) -> None:
        if isinstance(result, Unread):
            unread.append(result.message)
            listener(result)
        else:
            earlier, page = len(reports.exported), reports.add(result[0].data, *result[1:])
            certificates.append(result[0])
            listener(Certified(result[0], page, reports.exported[earlier:]))

    if junit:
        summaries.claim_junit(junit)
    reports, found = ReportFolder(out), find_schemes(schemes)
    # Old reports are removed before anything can fail, so that no stale verdict remains.
    places = [Path(typed) for typed in schemes if typed and not built_in(typed)]
    places += [source for source in found.sources if isinstance(source, Path)]
    reports.withdraw(places, list(filter(None, map(built_in, schemes))))
    try:
        for path in found.skipped:
            listener(Skipped(path))
        for message in found.errors:
            keep(Unread(message))
        work = partial(_certify_and_draw, OwnProblems(problems), overrides, formats)
        if progress:
            progress(0, len(found.sources))
        sources = [_read_if_a_pipe(source, overrides) for source in found.sources]
        if overrides:
            _check_overrides(sources, overrides)
        run_jobs(
            work,
            sources,
            jobs=whole_number("--jobs", jobs, 1, limits.JOBS),
            progress=progress,
            each=keep,
        )
    except BaseException as error:
        unread.append(f"The run stopped early: {str(error) or 'it was interrupted.'}")
        raise
    finally:
        index = reports.write_index(unread)
        if junit:
            summaries.write_junit(junit, [each.data for each in certificates], unread)
    return CertificationRun(certificates, unread, index)
