"""The errors of several schemes against N, with their rates."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pcbsde import Grid, InputError, MonteCarlo, Problem, Scheme, SolveError, limits
from pcbsde.diagnostics import check_solution
from pcbsde.errors import quoted, whole_number
from pcbsde.jobs import Progress, one_blas_thread
from pcbsde.problem import Equation
from pcbsde_verify.error_table import runs
from pcbsde_verify.error_table.runs import Reference, Run, Start
from pcbsde_verify.fits.regression import local_slopes
from pcbsde_verify.json_data import as_json
from pcbsde_verify.provenance import ProblemSource, SchemeSource, versions
from pcbsde_verify.report import export_tables, pages
from pcbsde_verify.report.exports import export_report, read_formats
from pcbsde_verify.report.folder import ReportFolder
from pcbsde_verify.report.names import safe_stem
from pcbsde_verify.report.ownership import Subject
from pcbsde_verify.sources import load_schemes
from pcbsde_verify.statement import state_problem
from pcbsde_verify.tables import Column, analyse

Data = dict[str, Any]

_DEFAULT_STEPS = {"grid": (8, 16, 32, 64, 128), "lsmc": (4, 8, 16, 32)}
_DEFAULT_SCHEMES = {"grid": [f"adams-{p}" for p in (1, 2, 3, 4)], "lsmc": ["adams-1", "adams-2"]}
MOST_SCHEMES, _MOST_STEP_COUNTS = 12, 100
# Bounds that are further apart than this cannot tell one order from the next two.
_WIDE_BOUNDS = 2
# An error is trusted if it is this many times its uncertainty. A 95% interval is already a bound.
_CLEAR_OF_AN_ESTIMATE, _CLEAR_OF_AN_INTERVAL = 10, 2


@dataclass(frozen=True, repr=False)
class ConvergenceTable:
    """The errors of Y0 and Z0 against N, which `converge` returns.

    Attributes
    ----------
    data : dict
        The content of the command's JSON.
    series : list of dict
        One entry for each scheme and each of Y and Z.
    """

    data: Data

    @property
    def series(self) -> list[Data]:
        """The errors and the rate of each scheme, first for Y and then for Z.

        Returns
        -------
        list of dict
            Each has "scheme", "quantity", "steps", "errors", "rate", "lower" and "upper".
        """
        return list(self.data["series"])

    def write(self, folder: str | PathLike[str], export: str | Iterable[str] = ()) -> Path:
        """Write the HTML page, and export its table and figures.

        Parameters
        ----------
        folder : str or path-like
            The folder for reports. Files that pcbsde did not write are never overwritten.
        export : str or iterable of str, optional
            Any of "csv", "tex", "pdf", "svg" and "png".

        Returns
        -------
        pathlib.Path
            The path of the page. The names of the exported files begin with its stem.
        """
        return report_errors(self, ReportFolder(Path(folder)), read_formats(export))

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        yield from next(export_tables.of_errors(self.data)).as_text()
        yield from self.data["notes"]


def report_errors(table: ConvergenceTable, folder: ReportFolder, formats: tuple[str, ...]) -> Path:
    """Write the page of a table, in place of any earlier one for the same problem and schemes."""
    from pcbsde_verify.report import plots

    data = table.data
    names = [series["scheme"] for series in data["series"][::2]]
    subject = Subject("errors", repr([data["problem"]["name"], names, data["engine"]]))
    draw = partial(pages.render, "converge", **data, plots=plots)
    exports = export_report(formats, export_tables.of_errors(data), draw)
    words = [data["problem"]["name"], *["lsmc"] * (data["engine"] == "lsmc"), *names]
    stem = f"converge-{safe_stem('-'.join(words))}"
    return folder.add_page(stem, subject, draw(), exports=exports)


def _series(
    scheme: Scheme, k: int, found: Mapping[int, Run | None], reference: Reference, is_sampled: bool
) -> Data:
    """Return the series of Y for k = 0, and that of Z for k = 1."""
    steps, nan = list(found), np.full(2, np.nan)
    errors = np.array([(run.distance(reference) if run else nan)[k] for run in found.values()])
    own = np.array([(run.uncertainty if run else nan)[k] for run in found.values()])
    clear = _CLEAR_OF_AN_INTERVAL if is_sampled else _CLEAR_OF_AN_ESTIMATE
    is_doubtful = errors <= clear * (own + reference.uncertainty[k])
    kept = np.where(is_doubtful, np.nan, errors)
    usable = [(n, error) for n, error in zip(steps, kept.tolist(), strict=True) if error > 0]
    fit = analyse(Column("", tuple(n for n, _ in usable), tuple(e for _, e in usable)), None, 0)
    return {
        "scheme": scheme.name,
        "quantity": "YZ"[k],
        "order": scheme.order,
        "steps": steps,
        "errors": errors,
        "rate": fit.rate,
        "lower": fit.lower,
        "upper": fit.upper,
        "fit": fit.fit,
        "fitted_steps": [point.steps for point in fit.points if point.use == "fitted"],
        "local_rates": [None, *local_slopes(steps, kept.tolist())],
        "trusted": (~is_doubtful).tolist(),
        "half_widths" if is_sampled else "space_errors": own,
        "seconds": [run and run.seconds for run in found.values()],
    }


def _notes(series: Sequence[Data], reference: Reference, engine: str) -> Iterator[str]:
    if reference.scheme:
        in_y, in_z = reference.uncertainty
        yield (
            f"The problem states no solution, so the errors are taken against {reference.scheme} "
            f"with {reference.steps} steps. It gives Y0 = {reference.y0:.13g}. Its estimated error "
            f"is {in_y:.1e} in Y0, and {in_z:.1e} in Z0."
        )
    else:
        yield "The errors are taken against the stated solution."
    for each in series:
        if each["lower"] is not None and each["upper"] - each["lower"] > _WIDE_BOUNDS:
            yield (
                f"The errors of {each['quantity']}0 for {each['scheme']} follow no steady rate, so "
                "their fit means little. An error that passes through zero does that. Use larger N."
            )
    is_all_trusted = all(all(each["trusted"]) for each in series)
    others = " plus that of the reference" * bool(reference.scheme)
    if engine == "lsmc":
        yield (
            "An error is that of the mean of all batches, and ± is the half-width of its 95% "
            "interval. The errors include those of the basis and of any Euler steps of X."
        )
        cause = f"less than twice the sampling error{others}. More paths lower that error."
    else:
        if is_all_trusted:
            yield "The error in space is below a tenth of every error in the table."
        cause = f"less than ten times the error in space or the round-off{others}."
    if not is_all_trusted:
        yield f"An error with † is too small to trust, and is not fitted. It is {cause}"


def _step_counts(steps: object) -> list[int]:
    given = steps if isinstance(steps, Iterable) and not isinstance(steps, str) else ()
    counts = sorted({whole_number("each of steps", n, 1, limits.TIME_STEPS) for n in given})
    if not 2 <= len(counts) <= _MOST_STEP_COUNTS:
        raise InputError(
            f"steps must list from 2 to {_MOST_STEP_COUNTS} different values of N, "
            f"such as 10, 20, 40, 80, not {quoted(steps)}."
        )
    return counts


def _run_scheme(
    problem: Problem,
    scheme: Scheme,
    counts: list[int],
    start: Start,
    engine: Grid | MonteCarlo,
    tick: Any,
) -> tuple[dict[int, Run | None], list[str]]:
    """Return the runs by N, with None for one that fails, and the solver's warnings."""
    found: dict[int, Run | None] = {}
    messages = []
    if counts[0] < scheme.steps:
        messages.append(f"{scheme.name} needs N ≥ {scheme.steps}, so smaller N are left out.")
    for n in counts:
        tick()
        if n < scheme.steps:
            continue
        try:
            if isinstance(engine, Grid):
                run = runs.grid_run(problem, scheme, n, start, engine)
            else:
                run = runs.sampled_run(problem, scheme, n, start, engine)
        except SolveError as error:
            found[n], warned = None, [str(error)]
        else:
            # The table shows the error itself, and measures the error in space on its own.
            found[n], of_estimates = run, ("The estimated error", "The grid's error")
            warned = [text for text in run.solution.warnings if not text.startswith(of_estimates)]
        messages += [
            f"{scheme.name}, N = {n}: {text}" for text in warned if text not in "".join(messages)
        ]
    return found, messages


def converge(
    problem: ProblemSource,
    schemes: Iterable[SchemeSource] | SchemeSource | None = None,
    steps: Iterable[int] | None = None,
    *,
    engine: Grid | MonteCarlo | Literal["grid", "lsmc"] = "grid",
    start: Literal["computed", "exact"] = "computed",
    progress: Progress | None = None,
) -> ConvergenceTable:
    """Tabulate the errors of Y0 and Z0 against the number N of time steps, and fit their rates.

    The errors are taken against the problem's stated solution. Without one, they are taken against
    a much more accurate run of a different scheme.

    Parameters
    ----------
    problem : Problem, str or path-like
        A problem, the name of a built-in problem, or a problem file.
    schemes : iterable of Scheme, str or path-like, optional
        Up to 12 schemes, names of built-in schemes, files or folders. The default is adams-1 to
        adams-4 on the grid, and adams-1 and adams-2 by Monte Carlo.
    steps : iterable of int, optional
        The values of N. By default N doubles from 8 to 128 on the grid, and from 4 to 32 by Monte
        Carlo.
    engine : {"grid", "lsmc"}, Grid or MonteCarlo, default "grid"
        The method for conditional expectations, as for `pcbsde.solve`.
    start : {"computed", "exact"}, default "computed"
        Whether the starting values are computed or taken from the stated solution.
    progress : callable, optional
        It is called as ``progress(done, total)`` before each entry of the table.

    Returns
    -------
    table
        It has `series`, `data` and ``write(folder, export=())``, and prints as a table. A run that
        overflows has the error None. The solver's warnings are in ``data["warnings"]``.

    Raises
    ------
    InputError
        If an argument is invalid, or the engine cannot run a scheme.
    SolveError
        If no run gives a value, or no reference can be computed.

    Examples
    --------
    >>> table = converge("logistic", ["adams-2"], steps=[16, 32, 64])
    >>> [(each["quantity"], round(each["rate"])) for each in table.series]
    [('Y', 2), ('Z', 2)]
    """
    loaded = Problem.load(problem)
    settings = (
        {"grid": Grid(), "lsmc": MonteCarlo()}.get(engine) if isinstance(engine, str) else engine
    )
    if not isinstance(settings, Grid | MonteCarlo):
        raise InputError(
            f"engine cannot be {quoted(engine)}. Use 'grid', 'lsmc', Grid() or MonteCarlo()."
        )
    kind = "grid" if isinstance(settings, Grid) else "lsmc"
    is_many = isinstance(schemes, Iterable) and not isinstance(schemes, str)
    given: list[Any] = [] if schemes is None else list(schemes) if is_many else [schemes]  # type: ignore[arg-type]
    chosen = load_schemes(given or _DEFAULT_SCHEMES[kind], MOST_SCHEMES)
    counts = _step_counts(_DEFAULT_STEPS[kind] if steps is None else steps)
    if longest := next((each for each in chosen if each.steps > counts[-1]), None):
        raise InputError(f"{longest.name} needs N ≥ {longest.steps}. Give larger steps.")
    if loaded.solution:
        check_solution(Equation(loaded))

    entries = iter(range(total := len(chosen) * len(counts)))
    with one_blas_thread():
        results = [
            _run_scheme(
                loaded,
                each,
                counts,
                start,
                settings,
                lambda: progress and progress(next(entries), total),
            )
            for each in chosen
        ]
        messages = [message for _, its_messages in results for message in its_messages]
        if not (finished := [run for found, _ in results for run in found.values() if run]):
            raise SolveError(f"No run gave a value. {messages[-1]}")
        if loaded.solution:
            reference = runs.stated_solution(loaded)
        else:
            reference = runs.accurate_run(loaded, chosen, finished, settings)
    series = [
        _series(scheme, k, found, reference, kind == "lsmc")
        for scheme, (found, _) in zip(chosen, results, strict=True)
        for k in (0, 1)
    ]
    data = {
        "problem": state_problem(loaded),
        "engine": kind,
        "start": start,
        "settings": finished[-1].solution.settings if kind == "lsmc" else {},
        "reference": reference,
        "series": series,
        "notes": list(_notes(series, reference, kind)),
        "warnings": messages,
        "versions": versions(),
    }
    return ConvergenceTable(as_json(data))
