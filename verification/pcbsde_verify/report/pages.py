"""HTML pages from plain data."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pcbsde_verify.certificate import is_of_solver
from pcbsde_verify.description import limit_text
from pcbsde_verify.printable import printable
from pcbsde_verify.report.mathml import equations
from pcbsde_verify.report.tableau import butcher_arrays
from pcbsde_verify.statement import formula_rows

CHECK_TITLES = {
    "order_conditions": "Order conditions",
    "root_condition": "Root condition",
    "empirical_stability": "Empirical stability",
    "convergence": "Convergence",
    "error_estimator": "Error estimate",
}


def number(value: float | None, style: str = ".2f", missing: str = "–") -> str:
    return missing if value is None else format(value, style).replace("-", "−")


def _visible(value: object) -> object:
    """Escape control characters in users' text."""
    return printable(value, keep="\n") if type(value) is str else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("pcbsde_verify.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.filters["limit"] = limit_text
    environment.globals |= {"check_titles": CHECK_TITLES, "formula_rows": formula_rows}
    return environment


def render(template: str, **context: Any) -> str:
    page = _environment().get_template(f"{template}.html").render(**context)
    # Where a server's policy blocks the style sheet, as Jenkins's does, tables keep their lines.
    return page.replace("<table", '<table border="1" rules="all" cellpadding="4"')


def certificate_page(certificate: dict[str, Any]) -> str:
    from pcbsde_verify.report import plots

    if is_of_solver(certificate):
        return render("solver", c=certificate, plots=plots)
    formulas = {"equations": equations(certificate), "arrays": butcher_arrays(certificate)}
    return render("certificate", c=certificate, plots=plots, **formulas)
