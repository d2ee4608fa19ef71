"""Text and numbers for LaTeX. The output needs no font encoding and no package of its own."""

import unicodedata
from fractions import Fraction

_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # After the end of a row, LaTeX would read these as options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    "…": r"\dots{}",
}
_SYMBOLS = {"−": "-", "·": r"\cdot", "×": r"\times", "≥": r"\geq", "≤": r"\leq", "±": r"\pm"}
_SYMBOLS |= {"²": "^2", "³": "^3", "₀": "_0", "†": r"\dagger", "√": r"\surd", "′": "'"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi "
    "chi psi omega Gamma Delta Theta Pi Sigma Phi Psi Omega"
)
_LETTERS = zip("αβγδεζηθικλμνξπρστφχψωΓΔΘΠΣΦΨΩ", _GREEK.split(), strict=True)
_SYMBOLS |= {letter: f"\\{name}" for letter, name in _LETTERS}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character in _SYMBOLS:
        return f"${_SYMBOLS[character]}$"
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # pdfLaTeX stops at a character that its fonts lack, so that is written as its code point.
    return f"{{[}}U+{ord(character):04X}{{]}}"


def text(words: str) -> str:
    """Return LaTeX that typesets `words` as they stand, whatever they contain."""
    pieces = [_character(each) for each in unicodedata.normalize("NFC", words)]
    # Two hyphens would become a dash, and two dollar signs would begin a display.
    return "".join(
        "{}" + piece if before[-1:] == piece[0] and piece[0] in "-$'," else piece
        for before, piece in zip(["", *pieces], pieces, strict=False)
    )


def number(value: float, style: str) -> str:
    """Return a number for math mode, with any exponent as a power of ten."""
    mantissa, _, exponent = format(value, style).partition("e")
    return mantissa + (rf"\times 10^{{{int(exponent)}}}" if exponent else "")


def coefficient(value: Fraction) -> str:
    """Return a positive factor for math mode. It is empty for 1."""
    if len(str(value)) > 17:
        return number(float(value), ".16g")
    if value.denominator > 1:
        return rf"\tfrac{{{value.numerator}}}{{{value.denominator}}}"
    return "" if value == 1 else str(value)
