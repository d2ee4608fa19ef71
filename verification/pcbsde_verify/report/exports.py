"""A report's tables and figures as files for a paper."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from pcbsde import InputError
from pcbsde.errors import quoted, suggestion
from pcbsde_verify.certificate import is_of_solver
from pcbsde_verify.report import export_tables, pages
from pcbsde_verify.report.scheme_latex import scheme_formulas
from pcbsde_verify.report.table_files import Table, as_csv, as_latex

_OF_TABLES = {"csv": as_csv, "tex": as_latex}
_OF_FIGURES = "pdf", "svg", "png"

Formats = tuple[str, ...]


@dataclass(frozen=True)
class Export:
    """One file. Its name is that of the report, then `part`, and then `suffix`."""

    part: str
    suffix: str
    content: bytes


def read_formats(given: str | Iterable[str]) -> Formats:
    """Return the formats in one text or several, each of which may have commas."""
    texts = [given] if isinstance(given, str) else given
    words = [word.strip(" .").lower() for text in texts for word in str(text).split(",")]
    known = (*_OF_TABLES, *_OF_FIGURES)
    for word in words:
        if word not in known:
            raise InputError(f"cannot export as {quoted(word)}. {suggestion(word, known)}")
    return tuple(dict.fromkeys(words))


def export_report(
    formats: Formats, tables: Iterable[Table], draw: Callable[[], object]
) -> list[Export]:
    """Return the tables, and every figure that `draw` makes, in those of the formats that suit."""
    writers = {suffix: write for suffix, write in _OF_TABLES.items() if suffix in formats}
    found = [
        Export(table.part, suffix, write(table))
        for table in (tables if writers else ())
        for suffix, write in writers.items()
    ]
    if of_figures := [suffix for suffix in formats if suffix in _OF_FIGURES]:
        from pcbsde_verify.report.canvas import exporting

        with exporting(of_figures) as figures:
            draw()
        found += [Export(*figure) for figure in figures]
    return found


def export_certificate(formats: Formats, certificate: dict[str, Any]) -> Iterator[Export]:
    """Yield the tables and figures of a certificate, and the formulas of a scheme."""
    is_solver = is_of_solver(certificate)
    tables = (export_tables.of_solver if is_solver else export_tables.of_scheme)(certificate)
    yield from export_report(formats, tables, partial(pages.certificate_page, certificate))
    if "tex" in formats and not is_solver:
        yield Export("formulas", "tex", scheme_formulas(certificate).encode())
