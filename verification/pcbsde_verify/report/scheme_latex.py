"""A certificate's scheme as LaTeX formulas. Every form of scheme is written from its stages."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from pcbsde_verify.report import latex

# A line is broken before it has this many characters apart from commands, to fit an article.
_LINE = 70
_MARKUP = re.compile(r"\\[a-z]+|[\\,{}_^ ]")
_SYMBOLS = {"alpha": "Y", "gamma": "h f", "z_alpha": "Y", "z_gamma": "h f", "z_past": "Z"}

Data = dict[str, Any]
Terms = list[tuple[Fraction, str]]
# Each source's lag, and the index that its Y, Z and f carry.
Sources = dict[str, tuple[Fraction, str]]


def _sum(terms: Terms, *, is_first: bool = True) -> list[str]:
    pieces: list[str] = []
    for weight, symbol in terms:
        sign = "-" if weight < 0 else "" if is_first and not pieces else "+"
        pieces.append(f"{sign} {latex.coefficient(abs(weight))}\\, {symbol}".strip())
    return [piece.replace(" \\, ", " ").removeprefix("\\, ") for piece in pieces]


def _equation(left: str, pieces: Sequence[str]) -> str:
    lines = [""]
    for piece in pieces or ["0"]:
        if lines[-1] and len(_MARKUP.sub("", lines[-1] + piece)) > _LINE:
            lines.append("")
        lines[-1] += f" {piece}"
    return f"{left} &=" + " \\\\\n  &\\qquad{}".join(lines)


def _expected(operator: str, terms: Terms) -> list[str]:
    if not (pieces := _sum(terms)):
        return []
    pieces[0] = f"{operator}\\bigl[{pieces[0]}"
    return [*pieces[:-1], f"{pieces[-1]}\\bigr]"]


def _index(lag: Fraction) -> str:
    shown = str(lag) if lag.denominator < 1000 else f"{float(lag):.6g}"
    return f"i+{shown}" if lag else "i"


def _terms(stage: Data, sources: Sources, key: str, *, is_later: bool) -> Terms:
    """Return a stage's terms from the later sources, or else from those at its own time."""
    symbol, lag = _SYMBOLS[key], Fraction(stage["lag"])
    found = ((Fraction(weight), *sources[source]) for source, weight in stage[key].items())
    return [(w, symbol + index) for w, at, index in found if w and (at > lag) == is_later]


def _z_of(stage: Data, sources: Sources, mean: str, *, is_gradient: bool) -> list[str]:
    lag, past = Fraction(stage["lag"]), _terms(stage, sources, "z_past", is_later=True)
    weighted: Terms = []
    for key in "z_alpha", "z_gamma":
        for source, weight in stage[key].items():
            at, index = sources[source]
            increment = f" \\tfrac{{W_{{{_index(at)}}} - W_{{{_index(lag)}}}}}{{h}}"
            span, factor = (1, "") if is_gradient else (at - lag, increment)
            weighted += [(Fraction(weight) / span, _SYMBOLS[key] + index + factor)] * (
                weight != "0"
            )
    if is_gradient:
        pieces = _expected(f"\\sigma^\\top\\nabla {mean}", weighted)
        pieces += _expected("+ " * bool(pieces) + mean, past)
    else:
        pieces = _expected(mean, weighted + past)
    return pieces + _sum(_terms(stage, sources, "z_past", is_later=False), is_first=not pieces)


def _stage_equations(certificate: Data) -> Iterator[str]:
    stages, is_gradient = certificate["stages"], certificate["weight"] == "gradient"
    sources = {str(j): (Fraction(j), f"_{{i+{j}}}") for j in range(1, certificate["steps"] + 1)}
    for number, stage in enumerate(stages, 1):
        lag, is_last = Fraction(stage["lag"]), number == len(stages)
        own, at = "_i" if is_last else f"^{{({number})}}", _index(lag)
        mean, f = f"\\mathrm{{E}}_{{{at}}}", f"f(t_{{{at}}}, X_{{{at}}}, Y{own}, Z{own})"
        yield _equation(f"Z{own}", _z_of(stage, sources, mean, is_gradient=is_gradient))
        later, now = (
            [t for key in ("alpha", "gamma") for t in _terms(stage, sources, key, is_later=each)]
            for each in (True, False)
        )
        now += [(Fraction(stage["gamma0"]), f"h {f}")] * (stage["gamma0"] != "0")
        yield _equation(f"Y{own}", _expected(mean, later) + _sum(now, is_first=not later))
        # In a mode such as PEC, later steps read the f of an earlier stage.
        kept = is_last and sources.get(certificate["keep_f"])
        yield _equation(f"f{own}", [f"f{kept[1]}" if kept else f])
        sources[stage["name"]] = lag, own


def scheme_formulas(certificate: Data) -> str:
    """Return a paragraph and the equations of one step, for a document that loads amsmath."""
    equations = ", \\\\\n".join(_stage_equations(certificate))
    values = ", ".join(f"{name} = {value}" for name, value in certificate["parameters"].items())
    name = latex.text(certificate["name"] + f" ({values})" * bool(values))
    return (
        "% Load amsmath, and include this file with \\input.\n"
        f"One step of the scheme {name} computes the following in order, where $h$ is the step\n"
        "size and $\\mathrm{E}_s$ is the expectation given the path up to the time $t_s = sh$:\n"
        f"\\begin{{align*}}\n{equations}.\n\\end{{align*}}\n"
    )
