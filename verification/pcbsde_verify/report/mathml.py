"""A scheme's formulas as MathML, which browsers render without scripts or external fonts."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from markupsafe import Markup

_PREDICTED = "<mi>Ỹ</mi>"


def _at(symbol: str, lag: int = 0) -> str:
    index = f"<mrow><mi>i</mi><mo>+</mo><mn>{lag}</mn></mrow>" if lag else "<mi>i</mi>"
    return f"<msub>{symbol if symbol[0] == '<' else f'<mi>{symbol}</mi>'}{index}</msub>"


def _fence(text: str) -> str:
    return f'<mo stretchy="false">{text}</mo>'


def _number(value: Fraction) -> str:
    if len(str(value)) > 17:
        return f"<mn>{float(value):.16g}</mn>"
    if value.denominator > 1:
        return f"<mfrac><mn>{value.numerator}</mn><mn>{value.denominator}</mn></mfrac>"
    return "" if value == 1 else f"<mn>{value}</mn>"


def _sum(terms: Iterable[tuple[str, str]], *, continues: bool = False) -> list[str]:
    pieces: list[str] = []
    for coefficient, symbol in terms:
        if value := Fraction(coefficient):
            sign = "−" if value < 0 else "+" if pieces or continues else ""
            form = "infix" if pieces or continues else "prefix"
            operator = f'<mo form="{form}">{sign}</mo>' if sign else ""
            pieces.append(
                f'{operator}{_number(abs(value))}<mspace width="0.15em"></mspace>{symbol}'
            )
    return pieces if pieces or continues else ["<mn>0</mn>"]


def _math(pieces: list[str]) -> Markup:
    """Return one element for each term, so that a long formula wraps between terms."""
    return Markup(
        "".join(f'<math displaystyle="true"><mrow>{piece}</mrow></math>' for piece in pieces)
    )


def _line(left: str, expected: list[str], after: list[str], factor: str = "") -> Markup:
    opening = f"{left}<mo>=</mo>{factor}{_at('𝔼')}{_fence('[')}"
    return _math([opening, *expected[:-1], expected[-1] + _fence("]"), *after])


def _increment(symbol: str, lag: int) -> str:
    return f"{_at(symbol, lag)}{_fence('(')}{_at('W', lag)}<mo>−</mo>{_at('W')}{_fence(')')}"


def _z_rule(certificate: dict[str, Any]) -> Markup:
    rule = {"y": certificate["z_weights"], "f": [], "z": []} | certificate.get("z_rule", {})
    h = "<mi>h</mi>"
    terms = [(y, _increment("Y", j)) for j, y in enumerate(rule["y"], 1)]
    terms += [(f, h + _increment("f", j)) for j, f in enumerate(rule["f"], 1)]
    terms += [(z, h + _at("Z", j)) for j, z in enumerate(rule["z"], 1)]
    return _line(_at("Z"), _sum(terms), [], f"<mfrac><mn>1</mn>{h}</mfrac>")


def _stage_equations() -> dict[str, Markup]:
    """Return the equations that every stage s computes from its sources k."""

    def of(symbol: str, index: str = "k") -> str:
        return f"<msub><mi>{symbol}</mi><mi>{index}</mi></msub>"

    def term(key: str, value: str, h: str = "") -> str:
        weight = f'<msub><mtext>{key}</mtext><mi>k</mi></msub><mspace width="0.2em"></mspace>'
        expected = f"{of('𝔼', 's')}{_fence('[')}{value}{_fence(']')}"
        return f"{h}<munder><mo>∑</mo><mi>k</mi></munder>{weight}{expected}"

    plus_h, weighted = '<mo form="infix">+</mo><mi>h</mi>', "<mi>H</mi>"
    arguments = "<mo>,</mo>".join((of("t", "s"), "<mi>X</mi>", of("Y", "s"), of("Z", "s")))
    lines = {
        "Z": [
            term("z_alpha", of("Y") + weighted),
            term("z_gamma", of("f") + weighted, plus_h),
            term("z_past", of("Z"), '<mo form="infix">+</mo>'),
        ],
        "Y": [
            term("alpha", of("Y")),
            term("gamma", of("f"), plus_h),
            f'{plus_h}<mspace width="0.2em"></mspace><mtext>gamma0</mtext>'
            f'<mspace width="0.2em"></mspace>{of("f", "s")}',
        ],
        "f": [f"<mi>f</mi>{_fence('(')}{arguments}{_fence(')')}"],
    }
    return {
        f"Stage's {name}": _math([f"{of(name, 's')}<mo>=</mo>{first}", *others])
        for name, (first, *others) in lines.items()
    }


def equations(certificate: dict[str, Any]) -> dict[str, Markup]:
    """Return a scheme's equations by their labels. A scheme with stages has the general ones."""
    if not certificate["corrector"]:
        return _stage_equations()
    lines = {"Z rule": _z_rule(certificate)}
    guess = _at(_PREDICTED if certificate["predictor"] else "Y")
    arguments = "<mo>,</mo>".join((_at("t"), _at("X"), guess, _at("Z")))
    for role, left in (("predictor", _at(_PREDICTED)), ("corrector", _at("Y"))):
        if formula := certificate[role]:
            terms = [(a, _at("Y", j)) for j, a in enumerate(formula["alpha"], 1)]
            terms += [(g, "<mi>h</mi>" + _at("f", j)) for j, g in enumerate(formula["gamma"], 1)]
            new = [
                (formula["gamma0"], f"<mi>h</mi><mi>f</mi>{_fence('(')}{arguments}{_fence(')')}")
            ]
            label = role.title() if certificate["predictor"] else "Formula"
            lines[label] = _line(left, _sum(terms), _sum(new, continues=True))
    return lines
