"""A comparison of schemes by their stability limits and their work-precision curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pcbsde import Scheme
from pcbsde.jobs import Progress, one_blas_thread
from pcbsde_verify.description import Description, describe, stability_region
from pcbsde_verify.json_data import as_json
from pcbsde_verify.measure.work import TARGET, Curve, WorkPrecisionStudy
from pcbsde_verify.provenance import versions
from pcbsde_verify.report import export_tables, pages, plots
from pcbsde_verify.report.exports import Formats, export_report
from pcbsde_verify.report.folder import ReportFolder
from pcbsde_verify.report.names import safe_stem
from pcbsde_verify.report.ownership import Subject
from pcbsde_verify.sources import built_in, load_schemes
from pcbsde_verify.user_problems import OwnProblems

# These are a mild problem, one with varying b and σ, and one each to test the Z and Y limits.
PROBLEMS = ("coupled-wave", "reverting-wave", "steep-wave", "stiff-wave")


@dataclass(frozen=True)
class ProblemComparison:
    """The schemes' curves on one problem. `slopes` holds the largest |f_y| and |f_z|."""

    problem: str
    description: str
    reference: str
    slopes: tuple[float, float]
    curves: Sequence[Curve]


@dataclass(frozen=True)
class Comparison:
    """The result of `pcbsde compare`. `races` has one entry for each problem."""

    target: float
    schemes: Sequence[Description]
    races: Sequence[ProblemComparison]


def compare_on_problems(
    schemes: Sequence[Scheme], problems: Sequence[str], progress: Progress | None = None
) -> list[ProblemComparison]:
    """Measure every scheme on every problem, serially so that the timings are reliable."""
    found: list[ProblemComparison] = []
    most_per_step = max(scheme.tableau.evaluations for scheme in schemes)
    with one_blas_thread():
        for testbed in OwnProblems(problems).testbeds:
            study, name, curves = WorkPrecisionStudy(testbed), testbed.problem.name, []
            for scheme in schemes:
                curves.append(study.curve(scheme, most_per_step))
                if progress:
                    progress(len(found) * len(schemes) + len(curves), len(problems) * len(schemes))
            found.append(
                ProblemComparison(
                    name, testbed.description, study.reference, testbed.derivative_bounds, curves
                )
            )
    return found


def report_comparison(
    given: Sequence[str],
    problems: Sequence[str],
    out: Path,
    progress: Progress | None = None,
    formats: Formats = (),
) -> tuple[Comparison, Path, list[Path]]:
    """Compare schemes, and write a page that replaces any earlier one for the same input."""
    folder, problems = ReportFolder(out), problems or PROBLEMS
    inputs = (built_in(each) or folder.path_to(Path(each)) for each in given)
    subject = Subject("comparison", " ".join([*inputs, "on", *problems]))
    folder.withdraw_page(subject)
    schemes = load_schemes(given, len(plots.STYLES))
    found = Comparison(
        TARGET,
        [describe(each) for each in schemes],
        compare_on_problems(schemes, problems, progress),
    )
    data = as_json(found)
    for entry, scheme in zip(data["schemes"], schemes, strict=True):
        entry["stability_region"] = as_json(stability_region(scheme))
    draw = partial(pages.render, "compare", **data, plots=plots, used=versions())
    exports = export_report(formats, export_tables.of_comparison(data), draw)
    stem = safe_stem("-vs-".join(scheme.name for scheme in schemes))
    return (
        found,
        folder.add_page(f"compare-{stem}", subject, draw(), exports=exports),
        folder.exported,
    )
