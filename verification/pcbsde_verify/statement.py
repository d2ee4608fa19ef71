"""What a report states so that it stands alone: its problems as formulas, and its assumptions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbsde import Problem, Scheme
from pcbsde.examples import BUILT_IN_PROBLEMS
from pcbsde_verify.measure.built_in import EVIDENCE


@dataclass(frozen=True)
class ProblemStatement:
    """A problem as `formulas`, which are the keys of a problem file.

    They are None for a problem that was given as Python functions. `is_added` marks a problem that
    the user added to those of every certificate.
    """

    name: str
    is_built_in: bool
    is_added: bool
    is_manufactured: bool
    horizon: float
    x0: Sequence[float]
    formulas: Mapping[str, Any] | None


def state_problem(problem: Problem, *, is_added: bool = False) -> ProblemStatement:
    """Return the statement of a problem."""
    return ProblemStatement(
        problem.name,
        BUILT_IN_PROBLEMS.get(problem.name) is problem,
        is_added,
        str((problem._keys or {}).get("manufacture")).strip().lower() == "true",
        float(problem.horizon),
        np.atleast_1d(np.asarray(problem.x0, dtype=float)).tolist(),
        problem._keys,
    )


def problems_of_certificate(scheme: Scheme, added: Sequence[Problem]) -> list[ProblemStatement]:
    """Return the problems on which every certificate measures, and then the user's."""
    standard = (state_problem(BUILT_IN_PROBLEMS[name]) for name in EVIDENCE[scheme.forward])
    return [*standard, *(state_problem(problem, is_added=True) for problem in added)]


def _lines(value: Any) -> list[str]:
    """Return one formula or one vector as a line, and a matrix as a line for each row."""
    if not isinstance(value, list):
        return [str(value)]
    if value and isinstance(value[0], list):
        return [_lines(row)[0] for row in value]
    return [f"({', '.join(map(str, value))})"]


def formula_rows(problem: Mapping[str, Any]) -> Iterator[tuple[str, str, list[str]]]:
    """Yield the symbol, the meaning and the lines of each part of a stated problem."""
    x0, keys = problem["x0"], problem["formulas"]
    yield "T", "horizon", _lines(keys["horizon"] if keys else f"{problem['horizon']:.12g}")
    if len(x0) > 1:
        yield "d", "dimension", [str(len(x0))]
    numbers = [f"{each:.12g}" for each in x0]
    yield "x₀", "starting point", _lines(keys["x0"] if keys else numbers if x0[1:] else numbers[0])
    if not keys:
        return
    yield "b", "drift", _lines(keys.get("drift", "0"))
    is_diagonal = len(x0) > 1 and len(_lines(keys["diffusion"])) == 1
    yield "σ", "diffusion" + ", diagonal" * is_diagonal, _lines(keys["diffusion"])
    driver = keys.get("driver", "0")
    yield "f", "driver", [f"g + s, with g = {driver}" if problem["is_manufactured"] else driver]
    yield "Φ", "terminal value", [keys.get("terminal", "u(T, x)")]
    yield "u", "solution", [keys.get("solution", "not known")]
    if times := keys.get("breakpoints"):
        yield "", "breakpoints", _lines(times)
    if parameters := keys.get("parameters"):
        yield "", "parameters", [", ".join(f"{k} = {value}" for k, value in parameters.items())]


def _mode(scheme: Scheme) -> str:
    if scheme.kind == "predictor-corrector":
        last = "corrected" if scheme.mode.endswith("E") else "last evaluated"
        return (
            f"The pair runs in mode {scheme.mode}, where P predicts, E evaluates the driver and C "
            f"corrects. Later steps read the driver at the {last} Y."
        )
    if scheme.tableau.is_implicit:
        return "Each implicit equation for Y is solved to round-off, with Z given."
    return "The scheme is explicit, and each step computes its formulas once, in order."


def assumptions(scheme: Scheme) -> list[str]:
    """Return the conditions under which a certificate's runs are made."""
    return [
        _mode(scheme),
        "Conditional expectations are exact. They are computed on a grid to about 1e-13 for the "
        "built-in problems, and X is not discretised in time. An implementation with Euler paths, "
        "interpolation or regression adds errors of its own, which can lower the order.",
        "The starting values are those of pcbsde. They are extrapolated from first-order runs with "
        "substeps, to at least the order of the scheme. Less accurate ones can lower the order.",
        "The time steps are equal, and b, σ, f and Φ are smooth.",
    ]
