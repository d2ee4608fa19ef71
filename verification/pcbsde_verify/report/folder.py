"""A folder of reports. It never changes other people's files, and it marks stale reports."""

import json
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pcbsde import InputError, Scheme
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde_verify.description import coefficient_hash
from pcbsde_verify.provenance import file_hash, located, program_hash
from pcbsde_verify.report import pages
from pcbsde_verify.report.exports import Export
from pcbsde_verify.report.names import safe_stem, stems
from pcbsde_verify.report.ownership import (
    Data,
    Subject,
    content_hash,
    data_hash,
    has_content,
    own_exports,
    own_files,
    read_own_format,
    stamped,
    subject_of,
)
from pcbsde_verify.report.writing import locked, make_writable, write_atomically

_SUFFIXES = (".html", ".json")
_OF_SCHEMES = ("scheme", "earlier scheme")


@dataclass(frozen=True)
class Report:
    """The page and certificate that pcbsde wrote under one stem. `source` is their input file."""

    stem: str
    subject: Subject
    source: Path | None
    has_page: bool
    certificate: Data | None

    @property
    def typed(self) -> Path | None:
        """The scheme's file as the certificate names it, from the working folder of that run."""
        typed = self.certificate and self.certificate["provenance"]["source"]
        return Path(typed) if typed and "\0" not in typed else None

    def is_from(self, places: Collection[Path]) -> bool:
        """Return whether the input file is at or below one of `places`, directly or by links."""
        # A path such as schemes/mine.toml names the same file in every checkout of a project.
        in_any_checkout = self.typed if self.typed and len(self.typed.parts) > 1 else None
        return any(
            view(source).is_relative_to(view(place))
            for source in filter(None, (self.source, in_any_checkout))
            for view in (located, lambda path: Path(os.path.realpath(path)))
            for place in places
        )

    def is_superseded_by(self, certificate: Data) -> bool:
        """Whether `certificate` is for the same file, which was reached by another path."""
        origin = certificate["provenance"]
        if not (self.certificate and self.typed and self.source and origin["source"]):
            return False
        if self.subject.kind not in _OF_SCHEMES:
            return False
        if (self.subject.name, self.typed.name) != (
            certificate["name"],
            Path(origin["source"]).name,
        ):
            return False
        is_a_copy = all(
            self.certificate["provenance"][key] == origin[key]
            for key in ("source", "coefficients_sha256")
        )
        return is_a_copy or not os.path.lexists(self.source)


def _why_out_of_date(report: Report, certificate: Data) -> str:
    if report.subject.kind == "earlier scheme":
        return "A later scheme has the same name. Give each its own name to keep both current."
    if not report.has_page and "checksum" not in certificate:
        return "Its page is missing, so nothing shows that it is unchanged. Run the checks again."
    origin = certificate["provenance"]
    for path, then in origin.get("problem_files", {}).items():
        if file_hash(path) not in (then, None):
            return f"The problem {path} has changed since. Run the checks again."
    if report.source is None:
        return ""
    if not os.path.isfile(report.source):  # noqa: PTH113, never raises
        return f"{origin['source']} is gone."
    changed = f"{origin['source']} has changed since. Run the checks again."
    if report.subject.kind == "solver":
        return changed if program_hash(report.source) != origin["source_sha256"] else ""
    try:
        now = Scheme.load(report.source, origin.get("overrides"))
    except InputError:
        return f"{origin['source']} can no longer be read."
    then = (
        origin["coefficients_sha256"],
        certificate["claimed_order"],
        certificate.get("forward", "any"),
    )
    return changed if (coefficient_hash(now), now.claimed_order, now.forward) != then else ""


def _is_built_in(certificate: Data) -> bool:
    name, origin = certificate["name"], certificate["provenance"]
    if origin["source"] or name not in BUILT_IN_SCHEMES:
        return False
    return bool(origin.get("coefficients_sha256") == coefficient_hash(Scheme.load(name)))


def _is_control(report: Report, suite: Data | None) -> bool:
    """Return whether a scheme is one of those that the verification suite expects to fail."""
    if suite:
        return report.stem in suite["controls"]
    return bool(report.typed and report.typed.parent.match("verification/suite/controls"))


class ReportFolder:
    """A folder of reports, which any number of processes may use at the same time.

    `exported` lists the files that this object has exported beside its pages.
    """

    def __init__(self, path: Path) -> None:
        make_writable(path)
        self.path, self._real = path, Path(os.path.realpath(path))
        self._known: dict[object, Report | None] = {}
        self.exported: list[Path] = []

    def path_to(self, source: Path) -> str:
        """Return the path relative to this folder, which stays valid in any checkout."""
        try:
            return Path(os.path.relpath(located(source), self._real)).as_posix()
        except ValueError:  # on another drive
            return located(source).as_posix()

    def _read(self, stem: str) -> Report | None:
        page, certificate = own_files(self.path, stem)
        subject = page or (certificate and subject_of(certificate))
        if not subject:
            return None
        # In a folder that was moved, or has no stamps, the certificate's own path is all there is.
        sources = [Path(os.path.normpath(self._real / subject.path))] if subject.path else []
        if certificate and (typed := certificate["provenance"]["source"]) and "\0" not in typed:
            sources.append(Path(typed))
        source = next(filter(os.path.lexists, sources), sources[0] if sources else None)
        return Report(stem, subject, source, page is not None, certificate)

    def _reports(self) -> list[Report]:
        """List the reports. Files are cached until they change, as each scheme lists them all."""
        versions: dict[str, list[object]] = {}
        for entry in sorted(os.scandir(self.path), key=lambda entry: entry.name):
            if entry.name.endswith(_SUFFIXES):
                status = entry.stat(follow_symlinks=False)
                version = (entry.name, status.st_ino, status.st_mtime_ns, status.st_size)
                versions.setdefault(Path(entry.name).stem, []).append(version)
        for stem, key in versions.items():
            if tuple(key) not in self._known:
                self._known[tuple(key)] = self._read(stem)
        return [report for key in versions.values() if (report := self._known[tuple(key)])]

    def _remove(self, is_meant: Callable[[Report], bool]) -> None:
        for report in filter(is_meant, self._reports()):
            for path in own_exports(self.path, report.stem, report.subject):
                path.unlink()
            for suffix, is_ours in zip(
                _SUFFIXES, (report.has_page, report.certificate), strict=True
            ):
                if is_ours:
                    (self.path / f"{report.stem}{suffix}").unlink()

    def _export(self, stem: str, export: Export) -> tuple[str, str]:
        """Write one file of a report under an unused name, and return that name and its hash."""
        taken, digest = {p.name.lower() for p in self.path.iterdir()}, content_hash(export.content)
        wanted = f"{stem}-{safe_stem(export.part)}" if export.part else stem
        for free in stems(wanted, wanted):
            path = self.path / f"{free}.{export.suffix}"
            if path.name.lower() not in taken:
                write_atomically(path, export.content)
            # A file with the same content was left by a report whose page is gone.
            elif path in self.exported or not has_content(path, digest):
                continue
            break
        self.exported.append(path)
        return path.name, digest

    def _put(
        self,
        stem: str,
        subject: Subject,
        page: str,
        certificate: Data | None = None,
        exports: Sequence[Export] = (),
    ) -> Path:
        """Write a report under the first name that is unused in every letter case."""
        suffixes = _SUFFIXES if certificate else _SUFFIXES[:1]
        taken = {path.name.lower() for path in self.path.iterdir()}
        source = certificate["provenance"]["source"] if certificate else subject.path
        stem = next(
            free
            for free in stems(stem, source or subject.name)
            if taken.isdisjoint(f"{free}{suffix}".lower() for suffix in suffixes)
        )
        path = self.path / f"{stem}.html"
        subject = replace(subject, exports=dict(self._export(stem, each) for each in exports))
        if certificate:
            subject = replace(subject, data=data_hash(certificate))
            text = json.dumps(certificate, indent=1, allow_nan=False)
            write_atomically(path.with_suffix(".json"), text)
        write_atomically(path, stamped(page, path.name, subject))
        return path

    def _has_path(self, report: Report, path: str | None) -> bool:
        """Whether the report is from this file. An unknown file matches any."""
        if not (report.source and path and os.path.lexists(report.source)):
            return True
        return report.is_from([Path(os.path.normpath(self._real / path))])

    def _is_about(self, report: Report, subject: Subject) -> bool:
        if report.subject.kind != subject.kind:
            return False
        if subject.kind == "solver":
            # One file can hold several solvers, and one program can be given several arguments.
            return report.subject.name == subject.name and self._has_path(report, subject.path)
        if report.source and subject.path:
            return report.is_from([Path(os.path.normpath(self._real / subject.path))])
        # An unstamped page names its table, though not the table's folder.
        may_match = not report.source and (subject.kind == "table" or not subject.path)
        return may_match and report.subject.name == subject.name

    def withdraw_page(self, subject: Subject) -> None:
        with locked(self.path):
            self._remove(lambda report: self._is_about(report, subject))

    def add_page(
        self,
        stem: str,
        subject: Subject,
        page: str,
        certificate: Data | None = None,
        exports: Sequence[Export] = (),
    ) -> Path:
        """Write a page, replacing any page on the same subject."""
        with locked(self.path):
            self._remove(lambda report: self._is_about(report, subject))
            return self._put(stem, subject, page, certificate, exports)

    def withdraw(self, paths: Collection[Path] | None = None, names: Collection[str] = ()) -> None:
        """Remove the index, and the reports of schemes at or under `paths`.

        None removes those of all schemes and solvers. `names` are those of built-in schemes.
        """

        def is_meant(report: Report) -> bool:
            if report.subject.kind not in _OF_SCHEMES:
                return report.subject.kind in ("index", "solver" if paths is None else "")
            is_named = not report.source and report.subject.name in names
            return paths is None or is_named or report.is_from(paths)

        with locked(self.path):
            self._remove(is_meant)

    def add(
        self, certificate: Data, page: str | None = None, exports: Sequence[Export] = ()
    ) -> Path:
        """Write a certificate and its page, replacing the earlier report on its subject."""
        page = page or pages.certificate_page(certificate)
        origin, subject = certificate["provenance"], subject_of(certificate)
        if origin["source"]:
            subject = replace(subject, path=self.path_to(Path(origin["source"])))
        if subject.kind == "solver":
            return self.add_page(safe_stem(subject.name), subject, page, certificate, exports)
        earlier = replace(subject, kind="earlier scheme")

        def has_these_coefficients(report: Report) -> bool:
            theirs = (report.certificate or certificate)["provenance"].get("coefficients_sha256")
            return bool(theirs == origin["coefficients_sha256"])

        def is_replaced(report: Report) -> bool:
            is_same = self._is_about(report, earlier) and has_these_coefficients(report)
            return (
                is_same or self._is_about(report, subject) or report.is_superseded_by(certificate)
            )

        with locked(self.path):
            # Without a source file, an edited scheme cannot be told from another of the same name.
            # The older report is therefore kept under a new name.
            namesakes = [
                (read_own_format(self.path / f"{report.stem}.html"), report.certificate)
                for report in self._reports()
                if not subject.path and is_replaced(report) and not has_these_coefficients(report)
            ]
            self._remove(is_replaced)
            path = self._put(safe_stem(subject.name), subject, page, certificate, exports)
            for files in namesakes:
                self._put(safe_stem(subject.name), earlier, *files)
            return path

    def write_index(self, unread: Sequence[str] = (), suite: Data | None = None) -> Path:
        """Write the index page.

        `unread` describes the input that got no verdict. `suite` holds the outcomes of the
        verification suite, if that is the caller.
        """
        with locked(self.path):
            rows = [
                {
                    **report.certificate,
                    "stem": report.stem,
                    "has_page": report.has_page,
                    "is_solver": report.subject.kind == "solver",
                    "is_built_in": _is_built_in(report.certificate),
                    "is_control": _is_control(report, suite),
                    "out_of_date": _why_out_of_date(report, report.certificate),
                }
                for report in self._reports()
                if report.certificate
            ]
            rows.sort(
                key=lambda r: (r["verdict"] == "certified" and not r["out_of_date"], r["stem"])
            )
            page = pages.render("index", rows=rows, unread=unread, suite=suite)
            self._remove(lambda report: report.subject.kind == "index")
            return self._put("index", Subject("index"), page)
