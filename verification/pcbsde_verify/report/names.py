"""File names for reports, from names that users chose."""

import hashlib
import re
import unicodedata
from collections.abc import Iterator

_RESERVED = re.compile(r"index|rate-.*|paper|junit|con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def safe_stem(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^\w.+-]+|\.{2,}", "-", letters)[:80].strip("-.") or "scheme"
    return f"scheme-{stem}" if _RESERVED.fullmatch(stem.split(".")[0]) else stem


def stems(stem: str, identity: str) -> Iterator[str]:
    """Yield `stem` and then endless alternatives, which depend only on it and on `identity`."""
    yield stem
    while True:
        identity = hashlib.sha256(identity.encode(errors="replace")).hexdigest()
        yield f"{stem}-{identity[:8]}"
