"""The reading of problem files."""

import re
from collections.abc import Mapping
from functools import lru_cache, partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pcbsde import limits
from pcbsde.diagnostics import check_solution
from pcbsde.errors import InputError, out_of_scope, quoted
from pcbsde.examples import BUILT_IN_PROBLEMS
from pcbsde.files.evaluation import FormulaField
from pcbsde.files.expression import Tree, is_vector, parse
from pcbsde.files.ito import ManufacturedDriver, StatedSolution
from pcbsde.files.text import (
    built_in_name,
    known_keys,
    naming,
    parse_toml,
    read_name,
    read_text,
    read_whole_number,
)
from pcbsde.problem import Equation, Problem
from pcbsde.scheme import DecimalText

_REQUIRED = {
    "horizon": "horizon = 1",
    "x0": "x0 = 0",
    "diffusion": "diffusion = 1",
}
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,20})(\.[0-9]{1,30})?")
# E is Euler's number in a power such as E^x. Elsewhere it is more likely a forgotten parameter.
_BARE_E = re.compile(r"(?<![\w.])E(?!\w)(?!\s*(\^|\*\*)\s*[^\d\s])")
_KEYS = (
    "name",
    "dimension",
    *_REQUIRED,
    "drift",
    "driver",
    "terminal",
    "solution",
    "manufacture",
    "breakpoints",
    "parameters",
)


def load_problem(source: str | PathLike[str]) -> Problem:
    """Return a built-in problem, or read a problem file."""
    return load_with_overrides(source, {})[0]


def load_with_overrides(
    source: str | PathLike[str], overrides: Mapping[str, object]
) -> tuple[Problem, list[str]]:
    """Return a problem and the names of its parameters.

    `overrides` replace the values under [parameters]. Those that the file lacks are ignored.
    """
    if name := built_in_name(source, BUILT_IN_PROBLEMS, "problem"):
        return BUILT_IN_PROBLEMS[name], []
    with naming(source):
        keys, names = parse_toml(read_text(source)), []
        for key, table in keys.items():
            if key.strip().lower() == "parameters" and isinstance(table, dict):
                names = [typed.strip() for typed in table]
                table |= {
                    typed: overrides[typed.strip()] for typed in table if typed.strip() in overrides
                }
        return build_problem(keys, Path(source).stem[: limits.NAME_LENGTH]), names


def parse_problem(text: str, default_name: str = "problem") -> Problem:
    """Return the problem in the text of a problem file."""
    return build_problem(parse_toml(text), default_name)


@lru_cache(maxsize=8)
def _names(variables: str, dimension: int) -> dict[str, None]:
    components = [f"{v}{k + 1}" for k in range(dimension) for v in "xz" if v in variables]
    return dict.fromkeys([*variables, *components])


class _Formulas:
    """Reads the entries of one file, with its dimension and constants."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.constants: dict[str, float] = {}
        self.warnings: list[str] = []

    def tree(self, key: str, value: object, variables: str = "") -> Tree:
        if isinstance(value, DecimalText):
            value = value.text
        elif isinstance(value, Real) and not isinstance(value, bool):
            value = quoted(value) if isinstance(value, int) else repr(float(value))
        if not isinstance(value, str):
            raise InputError(f"{key} must be a number or a formula in quotes, not {quoted(value)}.")
        if _PLAIN_NUMBER.fullmatch(value):  # most of a large matrix, and far quicker read so
            return float(value)
        if "E" not in self.constants and _BARE_E.search(value):
            self.warnings.append(
                f"In {key}, E is not defined, so it was read as Euler's number, 2.718. "
                "Define E under [parameters], or write e if that number is meant."
            )
        with naming(key):
            return parse(value, _names(variables, self.dimension), self.constants, self.dimension)

    def scalar(self, key: str, value: object, variables: str) -> Tree:
        tree = self.tree(key, value, variables)
        if self.dimension > 1 and is_vector(tree):
            raise InputError(
                f"{key} must have one value at each point, "
                f"but x and z have {self.dimension} components. "
                "Use x1, x2, ..., or reduce them with sum, max or min."
            )
        return tree

    def number(self, key: str, value: object) -> float:
        tree = self.tree(key, value)
        assert isinstance(tree, float), "a formula without variables folds to a number"
        return tree

    def entries(self, key: str, value: object, variables: str) -> list[Tree]:
        """Read one formula for all components, or one for each."""
        if not isinstance(value, list):
            return [self.tree(key, value, variables)]
        if len(value) != self.dimension:
            raise InputError(
                f"{key} has {len(value)} entries, but dimension is {self.dimension}. "
                "Give one entry for each dimension, or a single value for all."
            )
        return [self.scalar(key, entry, variables) for entry in value]

    def diffusion(self, value: object) -> FormulaField:
        d = self.dimension
        if not isinstance(value, list) or not any(isinstance(row, list) for row in value):
            return FormulaField(self.entries("diffusion", value, "tx"), d, (d,))
        if len(value) != d or not all(isinstance(row, list) for row in value):
            raise InputError(f"diffusion as a matrix needs {d} rows, each a list of {d} entries.")
        rows = (self.entries("a row of diffusion", row, "tx") for row in value)
        return FormulaField([entry for row in rows for entry in row], d, (d, d))

    def define(self, parameters: object) -> None:
        if not isinstance(parameters, dict):
            raise InputError("parameters must be a table. Start it with the line [parameters].")
        for typed, value in parameters.items():
            name = str(typed).strip()
            if name.lower() in _KEYS:
                raise InputError(f"{name} stands under [parameters]. Move it above that line.")
            if not name.isidentifier() or re.fullmatch(r"[tTy]|[xz][0-9]*", name):
                raise InputError(
                    f"parameters: {quoted(name)} is a variable or not a valid name. Rename it."
                )
            self.constants[name] = self.number(f"parameters.{name}", value)


def parse_basis_function(text: str, problem: Problem) -> Tree:
    """Return the tree of a scalar formula in x and t, which may use the problem's parameters."""
    formulas = _Formulas(problem.dimension)
    formulas.constants = {"T": float(problem.horizon), **dict(problem._parameters)}
    return formulas.scalar("basis", text, "tx")


def _flag(key: str, value: object) -> bool:
    word = str(value).strip().lower() if isinstance(value, bool | str) else ""
    if word not in ("true", "false"):
        raise InputError(f"{key} must be true or false, not {quoted(value)}.")
    return word == "true"


def _as_lists(value: object, depth: int = 2) -> Any:
    if depth and isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return [_as_lists(entry, depth - 1) for entry in value]
    return value


def _as_typed(value: object) -> Any:
    """Return a checked value with each number as text, which JSON keeps exactly."""
    if isinstance(value, list):
        return [_as_typed(entry) for entry in value]
    if isinstance(value, dict):
        return {str(name).strip(): _as_typed(entry) for name, entry in value.items()}
    if isinstance(value, DecimalText):
        return value.text
    return str(value if isinstance(value, str | Integral) else float(value))  # type: ignore[arg-type]


def _refuse_other_classes(keys: Mapping[str, object]) -> None:
    """Name the class of problem that a key suggests, where "unknown key" would mislead."""
    for typed, value in keys.items():
        key = typed.strip().lower()
        if re.search("obstacle|barrier|reflect", key):
            raise InputError(
                f"unknown key {quoted(typed)}. {out_of_scope('reflected')} "
                "A penalty in the driver approximates one, as in 100*max(obstacle - y, 0) "
                "with your formula for the obstacle. Constants go under [parameters]."
            )
        is_list = key in ("driver", "terminal") and isinstance(value, list) and len(value) > 1
        if is_list or re.fullmatch(r"(driver|terminal)_?[0-9]+", key):
            raise InputError(
                f"{key} asks for several components of Y. {out_of_scope('vector-valued')} "
                "Give one formula for driver and one for terminal."
            )


def build_problem(keys: Mapping[str, object], default_name: str = "problem") -> Problem:
    """Return the problem with these keys, after checking any stated solution."""
    _refuse_other_classes(keys)
    table = {key: _as_lists(value) for key, value in known_keys(keys, _KEYS).items()}
    for key, example in _REQUIRED.items():
        if key not in table:
            raise InputError(f"{key} is missing. Add it above any [parameters], as in {example}.")
    implied = len(table["x0"]) if isinstance(table["x0"], list) else 1
    d = read_whole_number("dimension", table.get("dimension", implied), 1, limits.DIMENSION)
    formulas = _Formulas(d)
    formulas.define(table.get("parameters", {}))
    horizon = formulas.constants["T"] = formulas.number("horizon", table["horizon"])

    x0 = np.broadcast_to(np.array(formulas.entries("x0", table["x0"], ""), dtype=float), d)
    drift = FormulaField(formulas.entries("drift", table.get("drift", 0), "tx"), d, (d,))
    diffusion = formulas.diffusion(table["diffusion"])
    driver: Any = FormulaField([formulas.scalar("driver", table.get("driver", 0), "txyz")], d)

    optional: dict[str, Any] = {}
    if "terminal" in table:
        terminal = formulas.scalar("terminal", table["terminal"], "tx")
        optional["terminal"] = partial(FormulaField([terminal], d), horizon)
    manufacture = _flag("manufacture", table.get("manufacture", False))
    if "solution" in table:
        solution = formulas.scalar("solution", table["solution"], "tx")
        with naming("solution"):
            stated = StatedSolution(solution, drift, diffusion, d)
        optional |= {"solution": FormulaField([solution], d), "solution_z": stated.z}
        if manufacture:
            driver = ManufacturedDriver(driver, stated)
    elif manufacture:
        raise InputError("manufacture = true needs a solution. Add one, or remove manufacture.")

    times = table.get("breakpoints", [])
    times = times if isinstance(times, list) else [times]
    problem = Problem(
        name=read_name(table.get("name", default_name)),
        horizon=horizon,
        x0=x0.squeeze().tolist(),
        drift=drift,
        diffusion=diffusion,
        driver=driver,
        breakpoints=[formulas.number("breakpoints", each) for each in times],
        _warnings=tuple(dict.fromkeys(formulas.warnings)),
        _parameters=tuple(formulas.constants.items()),
        **optional,
    )
    if problem.solution:
        check_solution(Equation(problem), stated.rate)
    return problem._stated_by({key: _as_typed(table[key]) for key in _KEYS[1:] if key in table})
