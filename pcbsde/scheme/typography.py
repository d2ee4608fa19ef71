"""Numbers pasted from a paper bring its minus signs, spaces and quotes with them."""

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑﹣－", "-")
    | dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\x1a", "")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("⁄∕", "/")
    | dict(zip("０１２３４５６７８９", "0123456789", strict=True))
)


def plain(text: str) -> str:
    """Replace typographic characters by their plain forms."""
    return text.translate(_TYPOGRAPHY)
