"""All experiments, and the one page that shows them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

from pcbsde import Scheme
from pcbsde.jobs import Progress, run_jobs
from pcbsde_verify.comparison import ProblemComparison, compare_on_problems
from pcbsde_verify.description import describe
from pcbsde_verify.fits.regression import fit_rate
from pcbsde_verify.json_data import as_json
from pcbsde_verify.paper import experiments, printed
from pcbsde_verify.paper.departures import DEPARTURES
from pcbsde_verify.paper.experiments import Errors, Experiment
from pcbsde_verify.provenance import versions
from pcbsde_verify.report import pages, plots
from pcbsde_verify.report.folder import ReportFolder
from pcbsde_verify.report.ownership import Subject


@dataclass(frozen=True)
class Curve:
    name: str
    data: list[float]


@dataclass(frozen=True)
class Comparison:
    """The curves of one figure, and how the first scheme of each pair fares against the second."""

    steps: list[int]
    cases: int
    more_accurate: int
    less_accurate: int
    slower: int
    panels: dict[str, list[list[Curve]]]


def _compare(panels: list[list[list[Experiment]]], results: dict[Experiment, Errors]) -> Comparison:
    pairs = [
        (results[first], results[second])
        for curves in panels
        for k in range(0, len(curves), 2)
        for first, second in zip(curves[k], curves[k + 1], strict=True)
    ]

    def curve(runs: list[Experiment], key: str) -> Curve:
        return Curve(runs[0].scheme.name, [getattr(results[run], key) for run in runs])

    return Comparison(
        steps=[run.steps for run in panels[0][0]],
        cases=len(pairs),
        more_accurate=sum(a.y + a.y_margin < b.y - b.y_margin for a, b in pairs),
        less_accurate=sum(a.y - a.y_margin > b.y + b.y_margin for a, b in pairs),
        slower=sum(a.seconds > b.seconds for a, b in pairs),
        panels={
            key: [[curve(runs, key) for runs in curves] for curves in panels]
            for key in ("y", "seconds")
        },
    )


def _without_sampling(steps: tuple[int, ...]) -> ProblemComparison:
    """Compare the schemes of one panel on Example 2, with exact expectations."""
    schemes = [Scheme.load(f"{name}-{m}") for m in steps for name in ("han-ji", "adams-bashforth")]
    return compare_on_problems(schemes, [experiments.EXAMPLE_2])[0]


def _page(jobs: int, quick: bool, progress: Progress) -> str:
    began = time.perf_counter()
    table, best, figures = experiments.table_2(), experiments.best_row(), experiments.figures()
    in_figures = [
        run for panels in figures.values() for curves in panels for runs in curves for run in runs
    ]
    runs = list(dict.fromkeys([*best.values(), *table.values(), *in_figures]))
    tasks: list[Callable[[], Any]] = [*(partial(r.run, quick) for r in runs), *DEPARTURES.values()]
    tasks += [partial(_without_sampling, steps) for steps in ((1, 2), (3, 4))]
    found: list[Any] = run_jobs(call, tasks, jobs=jobs, progress=progress)
    results = dict(zip(runs, found, strict=False))
    ours = {key: results[run] for key, run in table.items()}
    return pages.render(
        "paper",
        adams=[describe(Scheme.load(f"adams-{order}")) for order in range(1, 7)],
        printed=printed,
        setup=experiments,
        ours=as_json(ours),
        rates={
            m: fit_rate(
                list(printed.PATHS),
                [ours[m, n, "printed"].y for n in printed.PATHS],
                corrected=False,
            )
            for m in printed.Y_ERRORS
        },
        best={start: as_json(results[run]) for start, run in best.items()},
        figures={name: as_json(_compare(panels, results)) for name, panels in figures.items()},
        evidence=dict(zip(DEPARTURES, found[len(runs) : -2], strict=True)),
        exact=as_json(found[-2:]),
        plots=plots,
        quick=quick,
        jobs=jobs,
        used=versions(),
        seconds=time.perf_counter() - began,
    )


def report_paper(out: Path, jobs: int, quick: bool, progress: Progress) -> Path:
    folder = ReportFolder(out)
    return folder.add_page("paper", Subject("paper"), _page(jobs, quick, progress))
