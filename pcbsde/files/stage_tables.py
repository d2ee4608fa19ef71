"""The tables [[stage]] and [runge_kutta] of a scheme file, read and written."""

import json
import re
from fractions import Fraction
from typing import Any

from pcbsde import limits
from pcbsde.errors import InputError, quoted
from pcbsde.files.arithmetic import Arithmetic
from pcbsde.files.text import known_keys, naming
from pcbsde.scheme import KEYS, ROUNDING, Rounded, Stage, Typed, label, runge_kutta_stages

# A decimal of fewer digits, such as 0.375, is more likely exact than rounded.
_ROUNDED_FROM = 4


class StageReader:
    """Reads the stages of one file, and remembers how their weights were typed."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        self._moved: list[str] = []
        self._typed: list[Typed] = list(arithmetic.values.values())

    @property
    def notes(self) -> list[str]:
        """Notes on the long decimals that were not taken as typed."""
        read = dict.fromkeys(f"{e.text} as {e.meant}" for e in self._typed if e.value != e.meant)
        return [f"In the stages, read {', '.join(read)}."] * bool(read) + self._moved

    @property
    def rounding(self) -> float:
        """How far a weight may lie from the number that its long decimal stands for."""
        return float(max((e.unit for e in self._typed if isinstance(e.weight, Rounded)), default=0))

    @property
    def hints(self) -> list[str]:
        """A hint for a scheme that misses its order, if some weight looks rounded."""
        short = [e.text for e in self._typed if e.digits >= _ROUNDED_FROM and not e.is_long]
        return [
            f"Hint: short decimals such as {text} are taken as typed. If they are rounded, "
            'give fractions, expressions such as "1/sqrt(2)", or at least 12 decimals.'
            for text in short[:1]
        ]

    def _weights(self, key: str, value: object, depth: int) -> Any:
        """Read a coefficient, or lists or tables of them that are nested `depth` deep."""
        if not depth:
            self._typed.append(self._arithmetic.read(key, value))
            return self._typed[-1].weight
        if isinstance(value, list | dict) and len(value) > limits.SCHEME_STEPS + limits.STAGES:
            raise InputError(
                f"{key} has {len(value)} entries, more than a scheme can have sources."
            )
        if isinstance(value, list):
            return [self._weights(key, each, depth - 1) for each in value]
        if isinstance(value, dict) and key in KEYS:
            return {source: self._weights(key, each, 0) for source, each in value.items()}
        example = '{ 1 = "1/2", half = "1/2" }' if key in KEYS else '["1/2", "1/2"]'
        example = '[["1/2"], ["0", "1"]]' if key in ("a", "z_a") else example
        raise InputError(f"{key} must be written like {example}, and not with {quoted(value)}.")

    def listed(self, tables: object, top_keys: tuple[str, ...]) -> list[Stage]:
        """Return the stages of the [[stage]] tables."""
        if (
            not isinstance(tables, list)
            or not tables
            or not all(isinstance(t, dict) for t in tables)
        ):
            raise InputError("stage must be a list of tables. Start each with the line [[stage]].")
        stages = []
        for number, typed in enumerate(tables, 1):
            with naming(label(number, typed.get("name"))):
                table = known_keys(typed, ("name", "lag", "gamma0", *KEYS), above=top_keys)
                name = table.pop("name", "")
                weights = {key: self._weights(key, v, int(key in KEYS)) for key, v in table.items()}
                for key in ("alpha", "z_past"):
                    self._make_sum_exact(weights.get(key, []), f"{key} in {label(number, name)}")
                stages.append(Stage(name=name, **weights))
        return stages

    def _make_sum_exact(self, weights: Any, place: str) -> None:
        """Make a sum 1 if only rounding prevents that, since the root condition is exact."""
        by_source = weights if isinstance(weights, dict) else dict(enumerate(weights))
        excess = sum(by_source.values(), Fraction(-1))
        rounded = [source for source, weight in by_source.items() if isinstance(weight, Rounded)]
        if rounded and 0 < abs(excess) < ROUNDING:
            exact = by_source[rounded[0]] - excess
            is_decimal = 10**limits.COEFFICIENT_DIGITS % exact.denominator == 0
            weights[rounded[0]] = (
                Rounded(exact) if is_decimal and exact.denominator > 10**7 else exact
            )
            self._moved.append(
                f"The decimals of {place} were adjusted by {abs(float(excess)):.1e} to sum to 1. "
                "The verdict holds for the adjusted weights."
            )

    def runge_kutta(self, section: object, top_keys: tuple[str, ...]) -> list[Stage]:
        """Return the stages of the [runge_kutta] table."""
        if isinstance(section, dict) and "c" in section:
            raise InputError(
                "runge_kutta.c is not needed, since it is the row sums of a. Remove it."
            )
        table = known_keys(section, ("a", "b", "z_a", "z_b"), "runge_kutta", above=top_keys)
        with naming("runge_kutta"):
            if "b" not in table:
                raise InputError(
                    'b is missing. Add the weights of the stages, as in b = ["0", "1"].'
                )
            read = {key: self._weights(key, v, 1 + key.endswith("a")) for key, v in table.items()}
            return runge_kutta_stages(
                read.get("a", []), read["b"], read.get("z_a"), read.get("z_b")
            )


def _entry(source: int | str, weight: Fraction) -> str:
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", str(source))
    return f'{source if is_bare else json.dumps(source, ensure_ascii=False)} = "{weight}"'


def stage_lines(stage: Stage) -> list[str]:
    """Return the lines of one [[stage]] table."""
    lines = ["", "[[stage]]"]
    for key, value in (("name", stage.name), ("lag", stage.lag), ("gamma0", stage.gamma0)):
        lines += [f'{key} = "{value}"'] if value else []
    for key in KEYS:
        if weights := stage.weights(key):
            lines.append(f"{key} = {{ {', '.join(_entry(*pair) for pair in weights.items())} }}")
    return lines
