"""The report of `pcbsde rate`, which judges a table and writes its page."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pcbsde.files import naming, read_text
from pcbsde_verify.json_data import as_json
from pcbsde_verify.provenance import versions
from pcbsde_verify.report import export_tables, pages, plots
from pcbsde_verify.report.exports import Formats, export_report
from pcbsde_verify.report.folder import ReportFolder
from pcbsde_verify.report.names import safe_stem
from pcbsde_verify.report.ownership import Subject
from pcbsde_verify.tables import (
    GivenSteps,
    TableVerdict,
    advice,
    check_settings,
    judge_text,
)

# A plot takes a twentieth of a second, and nobody reads hundreds.
_MOST_PLOTS = 24


def _series_to_plot(found: TableVerdict) -> list[int]:
    """Return the indices of the series to plot, beginning with those that do not pass."""
    numbers = sorted(range(len(found.series)), key=lambda k: found.series[k].status == "pass")
    return numbers[:_MOST_PLOTS]


def report_rates(
    source: Path,
    out: Path,
    order: float | None,
    columns: Sequence[str],
    floor: float | None,
    given: GivenSteps,
    formats: Formats = (),
) -> tuple[TableVerdict, Path, list[Path]]:
    check_settings(order, floor)
    folder = ReportFolder(out)
    subject = Subject("table", source.name, folder.path_to(source))
    # The old page is removed before the table is read, so that no stale verdict remains.
    folder.withdraw_page(subject)
    with naming(source):
        found = judge_text(source.name, read_text(source), order, floor, columns, given)
    data = as_json(found)
    draw = partial(
        pages.render,
        "rate",
        **data,
        step_name=found.step_name,
        advice=[advice(series) for series in found.series],
        plotted=_series_to_plot(found),
        plots=plots,
        used=versions(),
    )
    exports = export_report(formats, export_tables.of_rates(data, found.step_name), draw)
    page = folder.add_page(f"rate-{safe_stem(source.stem)}", subject, draw(), exports=exports)
    return found, page, folder.exported
