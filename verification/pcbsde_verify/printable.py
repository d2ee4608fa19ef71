"""Escaping of users' text, so that it is safe to display."""


def printable(text: object, keep: str = "") -> str:
    """Return `text` with control and direction characters written as escapes."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in str(text))
