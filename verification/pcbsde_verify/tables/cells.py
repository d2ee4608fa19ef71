"""Parsing of a table's cells, and classification of its columns by name."""

import re
from functools import lru_cache
from math import inf, nan, pi

_SUPERSCRIPT = re.compile(r"[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FROM_SUPERSCRIPT = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_DECIMAL = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)"
_EXPONENT = r"[-+]?[0-9]{1,3}"
# 1e-3, Fortran's 1.0D-03 and 1.0-100, 1.0×10^-3, and the journals' 1.0(-3).
_FLOAT = re.compile(
    rf"({_DECIMAL})(?: ?[ed]({_EXPONENT})|([-+][0-9]{{3}})| ?[×x·*] ?10\^\(?({_EXPONENT})\)?"
    rf"| ?\(([-+][0-9]{{1,3}})\))?"
)
_POWER = re.compile(rf"([1-9][0-9]{{0,3}})(?:\^|\*\*)\(?({_EXPONENT})\)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[,. '][0-9]{3})+")
_NOT_FINITE = {"nan": nan, "#num!": nan, "#div/0!": nan, "inf": inf, "infinity": inf, "∞": inf}

_SIDES = re.compile(r"([0-9]+)(?: ?[x×] ?[0-9]+){1,3}")
_THOUSANDS = re.compile(r"([0-9]+)([kKM])")
_AT_ROUND_OFF = re.compile(
    r"(?i)[<~≈] ?(0|1e-1\d|10\^-1\d)|<? ?(eps|ε|ϵ|epsilon|round-?off|machine.*|exact)"
)

_FONT_SWITCH = re.compile(
    r"\\(bf|rm|it|sc|sf|sl|tt|em|\w\wseries|\w\wshape|\w\wfamily|boldmath|boldsymbol|underline"
    r"|tiny|small|large|(script|footnote|normal)size|displaystyle|[mh]box|caption)\b"
)
_FAILURE = re.compile(
    r"(?i)\b(diverge[ds]|diverging|(?<!\b0 )failed(?!\W+0\b)|overflow\w*|bl[eo]ws?n?[- ]?up|crashed"
    r"|aborted|(not|no) converge\w*|nan (at|in|detected|encountered)|killed|segmentation fault"
    r"|traceback)\b"
)

_HOW_MANY = r"((n|num|number|no|total|active)( of)? ?)?"
# What a whole name says, the likeliest steps first.
_STEP_NAMES = {
    "N": rf"n|n ?(t|x|step)|{_HOW_MANY}(time ?)?steps( n)?|1/h|1/ ?d ?t",
    "h": r"h|h? ?(d|δ|∆|delta) ?t|(d|δ|∆|delta) ?(x|τ|tau)|h ?(max|min|x|t)|τ|tau|time ?step|step h"
    r"|(time ?|mesh ?|cell ?|grid ?)?(step ?(size|length|width)|spacing)( h)?"
    r"|(mesh|cell) ?(size|width)( h)?",
    "cells": rf"{_HOW_MANY}(cells?|el|elems?|elements?|triangles|tets|zones)",
    "unknowns": rf"{_HOW_MANY}(dofs?|unknowns|nodes|vertices|(grid ?)?points|pts)",
    "size": rf"{_HOW_MANY}(intervals|samples|paths|particles)( used)?"
    r"|m|(grid ?)?size|res|resolution|mesh|grid",
}
_UNITS = r"[kcmµμun]?m|[mµμunpf]?s|sec|seconds|min|hours|days|years|deg|rad"
STEP_KINDS = tuple(_STEP_NAMES)
# What a part of a name says. The first to match counts.
_OTHER_NAMES = {
    "replicate": r"^(seed|run|rep|replicate|replication|repeat|batch|trial|sample)( id| no)?$",
    "level": r"^(levels?|lvl|cycle|refs?|.*refinements?|index|row|id|unnamed.*)$",
    "rate": r"\b(rates?|orders?|ord|eoc|ooc|roc|slopes?|ratios?|cr|factor|conv|converg\w*)\b"
    r"|ordnung|ordre|^p$",
    "spread": r"^(se|sd|sem)$|\b(std|standard) ?(err|dev)|^(?!.*err).*\b(std\w*|ci|confidence)\b",
    "residual": r"\bresid|^(?!.*err).*\bvariance\b",
    "setting": r"^(?!.*err).*\b(tol\w*|cfl|courant)\b",
    "bookkeeping": r"^(?!.*err).*\b(nfev|n?its?|n?iter(s|ations?)?|eval\w*|memory|cond\w*)\b",
    "error": r"err|fehler|^e( |$)"
    r"|\b([lh] ?(1|2|inf\w*|oo)|rmse?|mae|(rel?)?mse|norm|change|diff(erence)?)\b",
    "timing": r"\b(\w*times?|timings?|cpu|wall\w*|elapsed|duration|sec\w*s|sec|ms|rt|cost)\b|\bs$"
    r"|zeit\b|\btemps\b|^(tiempo|tempo|dauer|время)\b|时间(?!步)",
    "value": r"value|exact|approx|estimate|price|solution|result|reference|^[yzu] ?0$",
}


def looks_like_a_rate(cell: str) -> bool:
    return bool(re.fullmatch(r"\(? *-?[0-9]{1,2}([.,][0-9]{1,6})?\)?", cell))


def is_at_round_off(cell: str) -> bool:
    """Return whether the cell is a mark that stands for an error too small to print."""
    return bool(_AT_ROUND_OFF.fullmatch(cell))


def reports_failure(text: str) -> bool:
    """Whether the text says that a run has diverged or failed."""
    return bool(_FAILURE.search(text))


def is_failure_mark(cell: str) -> bool:
    """Whether a cell that stands in place of an error says that the run failed."""
    return reports_failure(cell) or bool(
        re.fullmatch(
            r"(?i)unstable|fails?|div(erge\w*|\.)?|n\.c\.|dn[cf]|[-+]?infty|-?nan\(\w*\)", cell
        )
    )


def is_missing(cell: str) -> bool:
    return not cell.strip("-_./ ") or cell.lower() in ("n/a", "na", "#n/a", "none", "null")


def without_markup(cell: str) -> str:
    """The cell without LaTeX and Markdown decoration."""
    if re.fullmatch(r"\s*\*{3,}\s*", cell):
        return "inf"  # how Fortran prints a number too large for its field
    cell = re.sub(r"\\(row|cell|text)?color\{\w*\}|:math:", "", cell).replace("\\pm", "±")
    cell = re.sub(r"\\(?:[dts]|nice)?frac\{([^{}]*)\}\{([^{}]*)\}", r"\1/\2", cell)
    cell = re.sub(r"\\[lr]?Vert", "‖", re.sub(r"\\(times|cdot)", "×", cell))
    cell = re.sub(r"\\(text\w*|math\w*|num|bm|emph|left|right)\b|\\[,;!()]", "", cell)
    cell = _FONT_SWITCH.sub("", cell)
    cell = _SUPERSCRIPT.sub(lambda found: "^" + found[0].translate(_FROM_SUPERSCRIPT), cell)
    return " ".join(re.sub(r"[${}\\`~]", "", cell).strip(" *'").split())


@lru_cache(maxsize=2**18)  # each cell is asked several times
def number(cell: str) -> float | None:
    """The cell's value, or None if it is not a number."""
    text = cell.lower()
    if len(text) > 60:
        return None
    if found := _FLOAT.fullmatch(text.removesuffix("%").rstrip("° ")):
        exponent = next((group for group in found.groups()[1:] if group), "0")
        return float(f"{found[1].replace(',', '.')}e{exponent}") / (
            100 if text.endswith("%") else 1
        )
    if found := _POWER.fullmatch(text):
        return float(found[1]) ** int(found[2]) if abs(int(found[2])) < 75 else None
    if found := re.fullmatch(r"([0-9.]*) ?[*×]? ?(?:π|pi)", text):
        return (times := number(found[1] or "1")) and times * pi
    if found := _SIDES.fullmatch(text):
        return float(found[1])
    if found := _THOUSANDS.fullmatch(cell):
        return float(found[1]) * (1e6 if found[2] == "M" else 1e3)
    if text.count("/") == 1:
        above, below = (number(part.strip()) for part in text.split("/"))
        # In 1e-2/3e-2 the stroke separates two errors.
        return above / below if above is not None and below and abs(below) >= 1 else None
    if _GROUPED.fullmatch(text):
        return without_grouping(text)
    if re.fullmatch(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+\.[0-9]+", text):
        return float(text.replace(",", ""))
    if found := re.fullmatch(
        r"(.*[0-9]) ?(\([-0-9.,]+\)|(±|\+/-) ?[-+0-9.,e]+)|\( *(-?[0-9.,]+)\)", text
    ):
        # An error with its rate or its spread beside it.
        return number(found[1] or found[4])
    return _NOT_FINITE.get(text.lstrip("+-"))


def without_grouping(cell: str) -> float | None:
    """The value if the cell can be a whole number with thousands separators."""
    return float(re.sub(r"\D", "", cell)) if _GROUPED.fullmatch(cell) else None


@lru_cache(maxsize=2**14)
def kind_of(name: str) -> str:
    """Return the kind of column that a name suggests, or "" if it suggests none."""
    words = " ".join(re.sub(r"[^\w/∆]|_", " ", name.lower()).split())
    bare = " ".join(re.sub(r"\(.*?\)|\[.*?\]|=.*|, \w{1,3}$|[_#.:]", " ", name.lower()).split())
    for kind, pattern in _STEP_NAMES.items():
        if re.fullmatch(pattern, words) or re.fullmatch(pattern, bare):
            return kind
    if re.fullmatch(rf"({_STEP_NAMES['h']}) ({_UNITS})", words):
        return "h"
    found = next((kind for kind, pattern in _OTHER_NAMES.items() if re.search(pattern, words)), "")
    if not found and re.search(r"[(\[]m?s[)\]]", name):
        return "timing"
    # In any language, a description may end in its symbol.
    symbol = re.search(r"\s(N|h|[dΔδ∆][xt]|τ)\s*([(\[].*)?$", name)
    if found or not symbol:
        return found
    # In "DoFs, h" the symbol only says of which mesh.
    described = kind_of(name[: symbol.start()])
    return described if described in ("cells", "unknowns") else kind_of(symbol[1])
