"""Users' text, made safe to show."""


def printable(text: object, keep: str = "") -> str:
    """`text` with control and direction characters written as escapes."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in str(text))
