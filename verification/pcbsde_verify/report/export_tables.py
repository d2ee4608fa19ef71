"""The tables of each kind of report, from its JSON data."""

from collections.abc import Iterator, Sequence
from typing import Any

from pcbsde_verify.description import limit_text
from pcbsde_verify.report.table_files import Block, Cell, Number, Table

Data = dict[str, Any]

_RATES = "rate", "lower bound", "upper bound"


def _optional(value: float | None, style: str = ".2f") -> Number | None:
    return None if value is None else Number(value, style)


def _rate_cells(fit: Data) -> list[Cell]:
    return [_optional(fit[key]) for key in ("rate", "lower", "upper")]


def _fitted(fit: Data) -> str:
    if fit["rate"] is None:
        return "none"
    bounds = "" if fit["lower"] is None else f" [{fit['lower']:.2f}, {fit['upper']:.2f}]"
    return f"{fit['rate']:.2f}{bounds}".replace("-", "−")


def _words(status: str | None) -> str | None:
    return status and status.replace("_", " ")


def _convergence(
    part: str, caption: str, name: str, fits: Sequence[Data], of: Sequence[str]
) -> Table:
    """Return the errors and local rates of some fits, which are named by `of`."""
    rows = []
    for n in sorted({point["steps"] for fit in fits for point in fit["points"]}):
        row: list[Cell] = [int(n)]
        for fit in fits:
            if point := next((each for each in fit["points"] if each["steps"] == n), None):
                row += [
                    Number(point["error"], is_doubtful=point["use"] == "at floor"),
                    _optional(point["slope"]),
                ]
            else:
                row += [None, None]
        rows.append(row)
    if any(point["use"] == "at floor" for fit in fits for point in fit["points"]):
        caption += " An error with † is at the error floor, and is not fitted."
    header = ["N", *(word for each in of for word in (f"error of {each}", "rate"))]
    footer = ["fitted rate", *(cell for fit in fits for cell in (_fitted(fit), None))]
    return Table(part, caption, name, header, [Block(rows, footer)])


def of_scheme(certificate: Data) -> Iterator[Table]:
    """Yield the tables of a scheme's certificate."""
    name, checks = certificate["name"], certificate["checks"]
    rows: list[list[Cell]] = [[_words(key), _words(c["status"])] for key, c in checks.items()]
    caption = f"The checks of {{}}, which is {certificate['verdict']}."
    yield Table("checks", caption, name, ["check", "status"], [Block(rows)])

    roots = checks["root_condition"]
    rows = [
        [
            of,
            Number(r["real"], "z.6f"),
            Number(r["imaginary"], "z.6f"),
            r["multiplicity"],
            r["position"],
        ]
        for of, key in (("Y", "roots"), ("Z", "z_roots"))
        for r in roots[key]
    ]
    header = ["recurrence", "real part", "imaginary part", "multiplicity", "position"]
    yield Table("roots", "The characteristic roots of {}.", name, header, [Block(rows)])

    rows = [
        [
            row["steps"],
            *(Number(row[key], "#.3g") for key in ("start", "every_step", "oscillation")),
        ]
        for row in checks["empirical_stability"]["amplification"]
    ]
    header = ["N", "starting value", "every step", "late oscillation"]
    caption = "The amplification of perturbations by {}."
    yield Table("amplification", caption, name, header, [Block(rows)])

    if fits := checks["convergence"]["fits"]:
        rows = [
            [
                fit["problem"],
                fit["quantity"],
                fit["expected"],
                *_rate_cells(fit),
                _words(fit["status"]),
            ]
            for fit in fits
        ]
        header = ["problem", "quantity", "expected", *_RATES, "status"]
        yield Table("rates", "The rates of {}, with 95% bounds.", name, header, [Block(rows)])
    for pair in zip(fits[::2], fits[1::2], strict=True):
        problem = pair[0]["problem"]
        caption = "The errors of {}, in a weighted L² norm."
        yield _convergence(f"convergence-{problem}", caption, f"{name} on {problem}", pair, "YZ")

    header = ["1/h", "true local error", "estimate", "ratio"]
    for case in checks["error_estimator"]["cases"]:
        rows = [
            [
                round(1 / r["h"]),
                Number(r["true"]),
                Number(r["estimate"]),
                _optional(r["ratio"], ".3f"),
            ]
            for r in case["rows"]
        ]
        caption = f"The local error of {{}} and its estimate, with a {case['label']}."
        yield Table(f"local-error-{case['label']}", caption, name, header, [Block(rows)])


def of_solver(certificate: Data) -> Iterator[Table]:
    """Yield the tables of a solver's certificate."""
    name, features = certificate["name"], certificate["features"]
    rows: list[list[Cell]] = []
    for key, feature in features.items():
        rates = {each["quantity"]: _optional(each["rate"]) for each in feature["quantities"]}
        rows.append([key, _words(feature["status"]), rates.get("Y"), rates.get("Z")])
    header = ["feature", "status", "rate of Y0", "rate of Z0"]
    caption = f"The features of {{}}, which is {certificate['verdict']}."
    yield Table("features", caption, name, header, [Block(rows)])
    for key, feature in features.items():
        if fits := feature["quantities"]:
            of, subject = [f"{fit['quantity']}0" for fit in fits], f"{name} on the problem {key}"
            yield _convergence(f"convergence-{key}", "The errors of {}.", subject, fits, of)


def of_comparison(data: Data) -> Iterator[Table]:
    """Yield the tables of `pcbsde compare`."""
    rows: list[list[Cell]] = [
        [
            *(scheme[key] for key in ("name", "steps", "evaluations_per_step", "order")),
            *(limit_text(scheme, key) for key in ("y_limit", "z_limit")),
        ]
        for scheme in data["schemes"]
    ]
    header = ["scheme", "steps", "evaluations", "order", "Y limit", "Z limit"]
    yield Table(
        "limits",
        "The orders, the driver evaluations in a step, and the stability limits.",
        "",
        header,
        [Block(rows)],
    )

    rows = [
        [race["problem"], curve["name"], curve["evaluations_to_target"] or "not reached"]
        for race in data["races"]
        for curve in race["curves"]
    ]
    caption = f"The driver evaluations that bring the error of Y below {data['target']:.0e}."
    yield Table("work", caption, "", ["problem", "scheme", "evaluations"], [Block(rows)])

    def cells(run: Data) -> list[Cell]:
        errors = (Number(None if run["diverges"] else run[key]) for key in "yz")
        return [run["steps"], *errors, run["evaluations"], Number(run["seconds"], ".3f")]

    header = ["scheme", "N", "error of Y", "error of Z", "evaluations", "seconds"]
    for race in data["races"]:
        blocks = [
            Block([[curve["name"], *cells(run)] for run in curve["runs"]], is_labelled=True)
            for curve in race["curves"]
        ]
        caption = "The errors and the work on {}."
        yield Table(f"convergence-{race['problem']}", caption, race["problem"], header, blocks)


def of_rates(data: Data, step_name: str) -> Iterator[Table]:
    """Yield the tables of `pcbsde rate`."""
    rows = [[fit["name"], *_rate_cells(fit), _words(fit["status"])] for fit in data["series"]]
    columns = 4 + (data["status"] is not None)
    header, rows = ["series", *_RATES, "status"][:columns], [row[:columns] for row in rows]
    yield Table("rates", "The rates in {}, with 95% bounds.", data["table"], header, [Block(rows)])

    def cells(point: Data) -> list[Cell]:
        steps = Number(point["steps"] if step_name == "N" else 1 / point["steps"], ".8g")
        return [steps, Number(point["error"]), _optional(point["slope"])]

    blocks = [
        Block(
            [[fit["name"], *cells(point)] for point in fit["points"]],
            [None, "fitted rate", _fitted(fit), None],
            is_labelled=True,
        )
        for fit in data["series"]
    ]
    header = ["series", step_name, "error", "rate"]
    yield Table("convergence", "The errors in {}.", data["table"], header, blocks)


def of_errors(data: Data) -> Iterator[Table]:
    """Yield the table of `pcbsde converge`."""
    is_sampled, blocks = data["engine"] == "lsmc", []

    def cells(series: Data, k: int) -> list[Cell]:
        error = Number(series["errors"][k], is_doubtful=not series["trusted"][k])
        interval = [_optional(series["half_widths"][k], ".1e")] if is_sampled else []
        return [error, *interval, _optional(series["local_rates"][k])]

    for y, z in zip(data["series"][::2], data["series"][1::2], strict=True):
        rows = [
            [y["scheme"], n, *cells(y, k), *cells(z, k), _optional(y["seconds"][k], ".3f")]
            for k, n in enumerate(y["steps"])
        ]
        fitted = (cell for each in (y, z) for cell in (_fitted(each), *[None] * (1 + is_sampled)))
        blocks.append(Block(rows, [None, "fitted rate", *fitted, None], is_labelled=True))
    more = ["95% CI ±", "rate"] if is_sampled else ["rate"]
    header = ["scheme", "N", "error of Y0", *more, "error of Z0", *more, "seconds"]
    caption = "The errors and rates on {}. The fitted rates have 95% bounds."
    if not all(each for series in data["series"] for each in series["trusted"]):
        caption += " An error with † is too small to trust, and is not fitted."
    if data["reference"]["scheme"]:
        caption += " The errors are taken against a more accurate run."
    yield Table("", caption, data["problem"]["name"], header, blocks)
