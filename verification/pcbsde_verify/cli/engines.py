"""The options of the two engines, which `solve` and `converge` share."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from enum import StrEnum
from typing import Annotated, Any

import typer

from pcbsde import InputError, Scheme
from pcbsde.errors import quoted
from pcbsde.files import check_overrides

StartValue = StrEnum("StartValue", ("computed", "exact"))
EngineName = StrEnum("EngineName", ("grid", "lsmc"))
ZResponseName = StrEnum("ZResponseName", ("2-32", "2-34"))
RegressionName = StrEnum("RegressionName", ("now", "later"))

_BASES = "auto", "polynomial"
_OF_THE_GRID = "domain", "points"
_OF_MONTE_CARLO = (
    *("basis", "paths", "batches", "seed", "y_bound", "z_bound", "jobs", "scheduler"),
    *("degree", "regression", "no_centre_z", "z_response"),
)


def _grid(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Options of --engine grid")


def _sampling(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Options of --engine lsmc")


def _polynomial(text: str, *names: str, metavar: str | None = None) -> Any:
    panel = "Options of --engine lsmc that select the polynomial basis"
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


ProblemName = Annotated[
    str,
    typer.Argument(metavar="PROBLEM", help="The name of a built-in problem, or a problem file."),
]
Start = Annotated[
    StartValue,
    typer.Option(
        metavar="computed|exact",
        help="Whether the starting values are computed or taken from the stated solution.",
    ),
]
Engine = Annotated[
    EngineName,
    typer.Option(
        metavar="grid|lsmc",
        help="A grid in one or two dimensions, or least-squares Monte Carlo in any.",
    ),
]
Budget = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="The time that refinement may take. The default is 60."),
]
Domain = Annotated[
    list[str] | None,
    _grid("LOW,HIGH", "The ends of the grid, once for each dimension. By default they follow X."),
]
Points = Annotated[
    int | None, _grid("N", "The number of points on each axis. By default it is refined.")
]
Basis = Annotated[
    list[str] | None,
    _sampling(
        "BASIS",
        "auto selects a basis for the problem, and is the default. polynomial is the paper's "
        "basis. Anything else is a formula in x for a basis of your own, and may be repeated.",
    ),
]
Paths = Annotated[
    int | None, _sampling("M", "The number of paths in a batch. The default is at most 10000.")
]
Batches = Annotated[
    int | None, _sampling("B", "The number of independent batches. The default is 21.")
]
Seed = Annotated[int | None, _sampling("S", "The seed of the random numbers. The default is 0.")]
YBound = Annotated[float | None, _sampling("C", "Truncate Y at ±C.")]
ZBound = Annotated[float | None, _sampling("C", "Truncate each component of Z at ±C.")]
Jobs = Annotated[
    int | None, _sampling("N", "The number of local processes for the batches. The default is 1.")
]
Scheduler = Annotated[
    str | None, _sampling("ADDRESS", "Run the batches on the Dask cluster with this scheduler.")
]
Degree = Annotated[
    int | None,
    _polynomial("The total degree of the polynomials. The default depends on d.", metavar="K"),
]
Regression = Annotated[
    RegressionName | None,
    _polynomial(
        "Whether a level is regressed on X at the earlier time, as in the paper, or at its own "
        "later time. The default is now.",
        metavar="now|later",
    ),
]
NoCentreZ = Annotated[
    bool,
    _polynomial(
        "Multiply Y by ΔW without centring it first. The paper does not centre it.", "--no-centre-z"
    ),
]
ZResponse = Annotated[
    ZResponseName | None,
    _polynomial(
        "The equation of the paper by which Z is regressed. The default is 2-32.",
        metavar="2-32|2-34",
    ),
]


def _domain(sides: list[str]) -> Any:
    try:
        return tuple((float(low), float(high)) for low, high in (side.split(",") for side in sides))
    except ValueError:
        raise InputError(
            f"--domain takes LOW,HIGH, as in --domain=-5,5, not {quoted(sides)}."
        ) from None


def _basis(given: list[str]) -> str | list[str]:
    """One of the two words stands for itself. Anything else is a list of formulas."""
    if len(given) == 1 and (words := get_close_matches(given[0], _BASES, cutoff=0.75)):
        if given[0] not in words:
            raise InputError(f"--basis cannot be {quoted(given[0])}. Did you mean '{words[0]}'?")
        return given[0]
    return given


def check_shared_overrides(
    overrides: Mapping[str, str], of_problem: list[str], schemes: Sequence[Scheme]
) -> None:
    """Refuse a value for a parameter that is unknown, or that both problem and scheme have."""
    of_schemes = [name for scheme in schemes for name, _ in scheme.parameters]
    check_overrides(overrides, of_problem + of_schemes)
    if shared := [name for name in overrides if name in of_problem and name in of_schemes]:
        raise InputError(
            f"--set {shared[0]} is ambiguous, since both the problem and the scheme have that "
            "parameter. Rename it in one of the files."
        )


def engine_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Grid` or `MonteCarlo` that a command's options set.

    An option that belongs to the other engine is refused, and not ignored.
    """
    is_set = {
        name
        for name, value in given.items()
        if value is not None and value is not False and value != []
    }
    own, others, other = _OF_THE_GRID, _OF_MONTE_CARLO, "lsmc"
    if given["engine"] == "lsmc":
        own, others, other = others, own, "grid"  # type: ignore[assignment]
    if stray := [name.replace("_", "-") for name in others if name in is_set]:
        raise InputError(f"--{stray[0]} belongs to --engine {other}. Add that, or leave it out.")
    readers: dict[str, Any] = {
        "domain": _domain,
        "basis": _basis,
        "regression": str,
        "z_response": str,
    }
    options = {
        name: readers[name](given[name]) if name in readers else given[name]
        for name in (*own, "budget")
        if name in is_set and name != "scheduler"
    }
    return options | {"centre_z": False} if options.pop("no_centre_z", False) else options
