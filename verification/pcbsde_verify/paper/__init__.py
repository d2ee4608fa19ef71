"""The paper's experiments, rerun."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from typing import Any

from pcbsde import Scheme
from pcbsde_verify.algebra import describe, strict
from pcbsde_verify.certificate import versions
from pcbsde_verify.paper import experiments, printed
from pcbsde_verify.paper.departures import DEPARTURES
from pcbsde_verify.paper.experiments import Experiment
from pcbsde_verify.regression import fit_rate


def _comparison(
    panels: list[list[list[Experiment]]], results: dict[Experiment, Any]
) -> dict[str, Any]:
    """The curves of one figure, and how the first scheme of each pair fares against the second."""
    pairs = [
        (results[first], results[second])
        for curves in panels
        for k in range(0, len(curves), 2)
        for first, second in zip(curves[k], curves[k + 1], strict=True)
    ]
    finished = [(first, second) for first, second in pairs if first["y"] and second["y"]]
    return {
        "steps": [run.steps for run in panels[0][0]],
        "cases": len(pairs),
        "more_accurate": sum(
            a["y"] + a["y_margin"] < b["y"] - (b["y_margin"] or 0) for a, b in finished
        ),
        "less_accurate": sum(
            a["y"] - a["y_margin"] > b["y"] + (b["y_margin"] or 0) for a, b in finished
        ),
        "slower": sum(first["seconds"] > second["seconds"] for first, second in finished),
        "panels": {
            key: [
                [
                    {"name": runs[0].scheme.name, "data": [results[run][key] for run in runs]}
                    for runs in curves
                ]
                for curves in panels
            ]
            for key in ("y", "seconds")
        },
    }


def paper_page(jobs: int, quick: bool, progress: Callable[[int, int], None]) -> str:
    from pcbsde_verify.report import pages, plots

    began = time.perf_counter()
    table, best, figures = experiments.table_2(), experiments.best_row(), experiments.figures()
    in_figures = [
        run for panels in figures.values() for curves in panels for runs in curves for run in runs
    ]
    pool = ProcessPoolExecutor(jobs, mp_context=get_context("spawn"))
    try:
        runs = dict.fromkeys([*best.values(), *table.values(), *in_figures])
        sampled = {run: pool.submit(run.run, quick) for run in runs}
        computed = {row: pool.submit(evidence) for row, evidence in DEPARTURES.items()}
        futures: list[Future[Any]] = [*sampled.values(), *computed.values()]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(done, len(futures))
    finally:
        pool.shutdown(cancel_futures=True)
    results = {run: strict(future.result()) for run, future in sampled.items()}
    ours = {key: results[run] for key, run in table.items()}
    return pages.render(
        "paper",
        adams=[describe(Scheme.load(f"adams-{order}")) for order in range(1, 7)],
        printed=printed,
        setup=experiments,
        ours=ours,
        rates={
            m: fit_rate(
                list(printed.PATHS),
                [ours[m, n, "printed"]["y"] for n in printed.PATHS],
                corrected=False,
            )
            for m in printed.Y_ERRORS
        },
        best={start: results[run] for start, run in best.items()},
        figures={name: _comparison(panels, results) for name, panels in figures.items()},
        evidence={row: future.result() for row, future in computed.items()},
        plots=plots,
        quick=quick,
        jobs=jobs,
        used=versions(),
        seconds=time.perf_counter() - began,
    )
