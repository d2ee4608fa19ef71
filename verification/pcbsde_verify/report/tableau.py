"""The stages of a certificate as Butcher arrays, one for each kind of weight."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from pcbsde.scheme import KEYS

_MEANINGS = {
    "alpha": "the weights of Y in the stage's Y",
    "gamma": "the weights of h·f in the stage's Y",
    "z_alpha": "the weights of Y·H in the stage's Z",
    "z_gamma": "the weights of h·f·H in the stage's Z",
    "z_past": "the weights of Z in the stage's Z",
}


@dataclass(frozen=True)
class ButcherArray:
    """The weights under one key. A row has a stage's name, its lag, and its weights."""

    key: str
    meaning: str
    sources: list[str]
    rows: list[list[str]]


def _text(weight: str) -> str:
    shown = weight if len(weight) <= 12 else f"{float(Fraction(weight)):.8g}…"
    return shown.replace("-", "−")


def butcher_arrays(certificate: dict[str, Any]) -> list[ButcherArray]:
    """Return the arrays that hold any weight. A plain multistep scheme needs none."""
    if certificate["corrector"] and certificate.get("mode") in (None, "PECE"):
        return []
    stages = certificate["stages"]
    # A name begins with a letter, so these cannot be the names of other stages.
    unnamed = [*(f"(stage {k})" for k in range(1, len(stages))), "(new level)"]
    names = [stage["name"] or other for stage, other in zip(stages, unnamed, strict=True)]
    headings = {str(lag): f"level {lag}" for lag in range(1, certificate["steps"] + 1)}
    headings |= {name: name for name in names}
    arrays = []
    for key in KEYS:
        rows = [dict(stage[key]) for stage in stages]
        meaning = _MEANINGS[key]
        for name, stage, row in zip(names, stages, rows, strict=True):
            if key == "gamma" and stage["gamma0"] != "0":
                row[name], meaning = (
                    stage["gamma0"],
                    f"{_MEANINGS[key]}, with gamma0 on the diagonal",
                )
        if sources := [source for source in headings if any(source in row for row in rows)]:
            cells = [
                [name, _text(stage["lag"]), *(_text(row.get(source, "")) for source in sources)]
                for name, stage, row in zip(names, stages, rows, strict=True)
            ]
            arrays.append(ButcherArray(key, meaning, [headings[s] for s in sources], cells))
    return arrays
