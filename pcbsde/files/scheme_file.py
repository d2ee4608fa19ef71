"""Scheme files, read and written."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import lcm
from os import PathLike
from pathlib import Path
from typing import Any

from pcbsde import limits
from pcbsde.errors import InputError, quoted, suggestion
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.files.arithmetic import Arithmetic
from pcbsde.files.hints import hints
from pcbsde.files.rounding import Values, exact_values, rounding_of
from pcbsde.files.stage_tables import StageReader, stage_lines
from pcbsde.files.text import (
    built_in_name,
    known_keys,
    naming,
    parse_toml,
    read_name,
    read_text,
    read_whole_number,
)
from pcbsde.files.typed_parts import TypedFormula, TypedPart, TypedRule
from pcbsde.scheme import Forward, Scheme, Typed, label, read_mode

_ROLES = ("predictor", "corrector")
_SETTINGS = ("name", "order", "forward", "mode", "weight", "keep_f")
_STAGE_FORMS = ("stage", "runge_kutta")
Overrides = Mapping[str, object]


def load_scheme(source: str | PathLike[str], overrides: Overrides | None = None) -> Scheme:
    """Return a built-in scheme, or read a scheme file. See `parse_scheme` for `overrides`."""
    if name := built_in_name(source, BUILT_IN_SCHEMES, "scheme"):
        return BUILT_IN_SCHEMES[name]()
    with naming(source):
        return parse_scheme(read_text(source), Path(source).stem[: limits.NAME_LENGTH], overrides)


def _coefficient_list(key: str, values: object, arithmetic: Arithmetic) -> list[Typed]:
    if not isinstance(values, list):
        raise InputError(f'{key} must be a list such as ["1/2", "1/2"], not {quoted(values)}.')
    if len(values) > limits.SCHEME_STEPS:
        raise InputError(f"{key} has {len(values)} entries. The limit is {limits.SCHEME_STEPS}.")
    return [arithmetic.read(key, value) for value in values]


def _typed_formula(
    role: str, section: object, arithmetic: Arithmetic, in_pair: bool
) -> TypedFormula:
    for key in section if isinstance(section, dict) else ():
        if re.fullmatch(r"(?i) *(beta|β|b)_?0? *", key):
            raise InputError(
                f"unknown key {quoted(f'{role}.{key}')}. The weights of f, which ODE textbooks "
                "call β, are gamma0 at the new level and gamma from lag 1, the newest level, on. "
                "The formula is Y_i = Σ α_j Y_{i+j} + h (γ_0 f_i + Σ γ_j f_{i+j}), so a "
                "textbook's alpha may also need reversing and the opposite sign."
            )
    table = known_keys(section, ("alpha", "gamma0", "gamma"), role, above=_SETTINGS)
    if not table.get("alpha"):
        raise InputError(f'{role}.alpha is missing or empty. Add it, as in alpha = ["1"].')
    if "gamma" not in table and "gamma0" not in table:
        raise InputError(f"{role}.gamma is missing. Add the weights of f, starting at lag 1.")
    if role == "corrector" and in_pair and "gamma0" not in table:
        raise InputError(
            "corrector.gamma0 is missing. It weighs f at the new time; "
            "if gamma seems to include γ_0 as its first entry, move that entry to gamma0."
        )
    lists = {
        "alpha": _coefficient_list(f"{role}.alpha", table["alpha"], arithmetic),
        "gamma0": [arithmetic.read(f"{role}.gamma0", table.get("gamma0", 0))],
        "gamma": _coefficient_list(f"{role}.gamma", table.get("gamma", []), arithmetic),
    }
    return TypedFormula(role, lists)


def _refuse_exchanged_roles(predictor: object, corrector: object, arithmetic: Arithmetic) -> None:
    if not (isinstance(predictor, dict) and isinstance(corrector, dict)) or "gamma0" in corrector:
        return
    if arithmetic.read("predictor.gamma0", predictor.get("gamma0", 0)).value:
        raise InputError(
            "predictor.gamma0 is given and corrector.gamma0 is not, but the predictor is the "
            "explicit one. Exchange the names of the two tables."
        )


def _word(key: str, table: dict[str, Any], choices: tuple[str, str]) -> Any:
    """Return the value of a key that has two choices. The first is the default."""
    value = table.get(key, choices[0])
    word = value.strip().lower() if isinstance(value, str) else ""
    if word not in choices:
        raise InputError(f"{key} cannot be {quoted(value)}. {suggestion(word, choices)}")
    return word


def _values(typed: TypedPart, claim: int | None, notes: list[str], corrections: int = 0) -> Values:
    if lcm(*(e.value.denominator for e in typed.entries)) > 10**limits.COEFFICIENT_DIGITS:
        raise InputError(
            f"the {typed.role}'s common denominator has more than "
            f"{limits.COEFFICIENT_DIGITS} digits. Use simpler fractions, or decimals."
        )
    # A predictor may be of one order less than its pair for each correction.
    needed = max((claim or 1) - corrections, 0)
    values, changes = exact_values(typed, claim, needed)
    notes += changes
    if claim is None or typed.order_with(typed.met(values)) < needed:
        notes += hints(typed, values, needed)
    return values


def _formulas(
    table: dict[str, Any], arithmetic: Arithmetic, claim: int | None, forward: Forward
) -> dict[str, Any]:
    """Return the arguments of `Scheme` for a file with formulas."""
    roles, mode = [role for role in _ROLES if role in table], read_mode(table.get("mode", "PECE"))
    if not roles:
        raise InputError(
            "corrector is missing. Add a [corrector] table with alpha and gamma, "
            "a [runge_kutta] table, or [[stage]] tables."
        )
    notes: list[str] = []
    if len(roles) == 2:
        _refuse_exchanged_roles(table["predictor"], table["corrector"], arithmetic)
    typed = [_typed_formula(r, table[r], arithmetic, in_pair=len(roles) == 2) for r in roles]
    formulas = [
        each.formula(_values(each, claim, notes, 0 if each is typed[-1] else mode.count("C")))
        for each in typed
    ]
    recurrences = [(typed[-1].lists["alpha"], formulas[-1].alpha)]

    z_table = known_keys(table.get("z", {}), ("steps", *"yfz"), "z", above=_SETTINGS)
    z_steps, z_rule = 0, None
    if "steps" in z_table:
        if len(z_table) > 1:
            raise InputError(
                "z.steps stands for the paper's rule. Remove it, or the lists beside it."
            )
        z_steps = read_whole_number("z.steps", z_table["steps"], 1, limits.SCHEME_STEPS)
    elif z_table:
        lists = {k: _coefficient_list(f"z.{k}", z_table.get(k, []), arithmetic) for k in "yfz"}
        rule = TypedRule("Z rule", lists, forward)
        z_rule = rule.rule(_values(rule, claim, notes) if rule.entries else [])
        recurrences.append((lists["z"], z_rule.z))
    if arithmetic.values:
        # A family misses its order by its parameters, and not by a typing error.
        notes = [note for note in notes if not note.startswith("Hint")]
    return {
        "corrector": formulas[-1],
        "predictor": formulas[0] if len(formulas) == 2 else None,
        "z_steps": z_steps,
        "z_rule": z_rule,
        "mode": mode,
        "notes": tuple(notes),
        "rounding": max(rounding_of(*each) for each in recurrences),
    }


def _stages(table: dict[str, Any], form: str, reader: StageReader) -> dict[str, Any]:
    """Return the arguments of `Scheme` for a file with stages, in one of the two forms."""
    read = reader.listed if form == "stage" else reader.runge_kutta
    stages = read(table[form], _SETTINGS)
    for other in ("mode", *_ROLES, "z", *_STAGE_FORMS):
        if other in table and other != form:
            raise InputError(
                f"the file has both {other} and stages. From {label(1, stages[0].name)} on, the "
                f"stages already say how a step is computed. Remove {other}, or the {form} table."
            )
    return {"stages": stages, "notes": tuple(reader.notes), "rounding": reader.rounding}


def parse_scheme(
    text: str, default_name: str = "scheme", overrides: Overrides | None = None
) -> Scheme:
    """Return the scheme in the text of a scheme file.

    `overrides` replace the values under [parameters]. Those that the file lacks are ignored.
    """
    keys = parse_toml(text)
    if {"horizon", "x0"} <= {key.strip().lower() for key in keys}:
        raise InputError(
            "this is a problem file, and not a scheme. Give it with --problem, or move it out of "
            "the folder of schemes."
        )
    table = known_keys(keys, (*_SETTINGS, *_ROLES, "z", *_STAGE_FORMS, "parameters"))
    claim, forward = None, _word("forward", table, ("any", "constant"))
    if "order" in table:
        claim = read_whole_number("order", table["order"], 0, 4 * limits.SCHEME_STEPS)
    arithmetic = Arithmetic(table.get("parameters", {}), overrides or {}, _SETTINGS)
    reader, keep_f = StageReader(arithmetic), table.get("keep_f")
    form = next((key for key in _STAGE_FORMS if key in table), None)
    parts = _stages(table, form, reader) if form else _formulas(table, arithmetic, claim, forward)
    parts["notes"] += tuple(f"No coefficient uses the parameter {n}." for n in arithmetic.unused)
    scheme = Scheme(
        **parts,
        weight=_word("weight", table, ("increment", "gradient")),
        keep_f=keep_f.strip() if isinstance(keep_f, str) else keep_f,
        forward=forward,
        claimed_order=claim,
        name=read_name(table.get("name", default_name)),
        parameters=tuple((name, typed.text) for name, typed in arithmetic.values.items()),
    )
    if form and reader.hints and scheme.order < scheme.claim:
        return replace(scheme, notes=(*scheme.notes, *reader.hints))
    return scheme


def _listed(key: str, values: Sequence[Fraction]) -> str:
    return f"{key} = {json.dumps([str(value) for value in values])}"


def scheme_text(scheme: Scheme) -> str:
    """Return the text of a scheme file for this scheme."""
    name = "".join(
        c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in scheme.name
    )
    lines = [f'name = "{name}"']
    if scheme.claimed_order is not None:
        lines.append(f"order = {scheme.claimed_order}")
    if scheme.forward != "any":
        lines.append(f'forward = "{scheme.forward}"')
    if scheme.mode != "PECE":
        lines.append(f'mode = "{scheme.mode}"')
    if scheme.stages:
        lines.append(f'weight = "{scheme.weight}"')
        lines += [f'keep_f = "{scheme.keep_f}"'] if scheme.keep_f else []
        return "\n".join([*lines, *(x for s in scheme.stages for x in stage_lines(s))]) + "\n"
    for role, formula in scheme.formulas.items():
        lines += ["", f"[{role}]", _listed("alpha", formula.alpha)]
        if role == "corrector":
            lines.append(f'gamma0 = "{formula.gamma0}"')
        lines.append(_listed("gamma", formula.gamma))
    if rule := scheme.z_rule:
        lists = {"y": rule.y, "f": rule.f, "z": rule.z}
        lines += ["", "[z]", *(_listed(key, values) for key, values in lists.items() if values)]
    elif scheme.z_steps != scheme.formula_steps or replace(scheme, z_steps=0) != scheme:
        lines += ["", "[z]", f"steps = {scheme.z_steps}"]
    return "\n".join(lines) + "\n"
