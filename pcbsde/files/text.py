"""The decoding of users' files, and the reading of their keys and simple values."""

import codecs
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from pcbsde import limits
from pcbsde.errors import InputError, quoted, suggestion, whole_number
from pcbsde.scheme import DecimalText, plain

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A string or a comment, to be left alone, or a bare number that TOML would not take.
_BARE_NUMBER = re.compile(
    r"""("[^"\n]*"|'[^'\n]*'|#.*)"""
    r"|(?<![\w.])([-+]? ?(?:\d[\w.]{0,700} ?//? ?\d[\w.]{0,700}"
    r"|\d[\d.]*(?:[deDE][-+]?\d+)?_[a-z]\w*|\d[\d.]*[dD][-+]?\d+|\.\d+|\d+\.))(?= *(?:[,\]}#]|$))",
    re.MULTILINE,
)


def decode(data: bytes) -> str:
    """Return text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text: str | None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = None if encoding or 0 in data else _western(data)
    if text is None or "\0" in text:
        raise InputError("this is not text in a known encoding. Save it as plain UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff"))


def _western(data: bytes) -> str:
    """Decode Windows-1252, unless text outside the comments looks like another code page."""
    for number, line in enumerate(data.splitlines(), 1):
        if re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]", line.partition(b"#")[0]):
            raise InputError(
                f"line {number} is neither UTF-8 nor Western Windows text, and its code page "
                "cannot be told. Save the file as UTF-8."
            )
    return data.decode("cp1252", errors="replace")


def read_text(path: str | PathLike[str], most_bytes: int = limits.FILE_BYTES) -> str:
    """Return the text of a file in any supported encoding."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({cause}). Give the path of a readable file.") from None
    if len(data) > most_bytes:
        raise InputError(f"the file is above the limit of {most_bytes:,} bytes. Trim it.")
    return decode(data)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def built_in_name(source: object, built_in: Collection[str], kind: str) -> str | None:
    """Return the built-in name that `source` gives, or None if it is the path of a file."""
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"{kind} must be a name, a path or a {kind.title()}, not {quoted(source)}."
        )
    if isinstance(source, str) and source.strip().lower() in built_in:
        return source.strip().lower()
    try:
        Path(source).stat()
    except (OSError, ValueError):
        hint = suggestion(str(source), built_in)
        raise InputError(f"{source}: no such file and no such built-in {kind}. {hint}") from None
    return None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse a user's TOML file."""
    if re.search(r"^(?:[^.=\n]{1,50}\.){50}[^=\n]*=|^ *\[(?:[^.,\n]{1,50}\.){50}", text, re.M):
        # The TOML parser takes quadratic time over a long dotted key.
        raise InputError("a key is nested more than 50 deep. Use the documented keys.")
    try:
        try:
            return tomllib.loads(text, parse_float=DecimalText)
        except tomllib.TOMLDecodeError:
            unfenced = re.sub(r"(?m)^ *```\w* *$", "", plain(text))
            mended = _BARE_NUMBER.sub(lambda found: found[1] or f'"{found[2].strip()}"', unfenced)
            # TOML wants quotes around a key with a Greek letter.
            mended = re.sub(r"(?m)^ *(\w{1,30})(?= *=)", r'"\1"', mended)
            return tomllib.loads(mended, parse_float=DecimalText)
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        found = re.search(r"line (\d+)", str(error))
        line = lines[int(found[1]) - 1] if found else text.strip().split("\n")[-1]
        raise InputError(
            f"not valid TOML: {error}, in {quoted(line.strip())}. "
            'Write key = value, with text in quotes and lists like ["1/2", "1/2"].'
        ) from None
    except (RecursionError, ValueError):
        raise InputError("a value is nested too deeply or has too many digits. Trim it.") from None


def known_keys(
    table: object, allowed: Collection[str], section: str = "", *, above: Collection[str] = ()
) -> dict[str, Any]:
    """Return the table with its keys in lower case. An unknown key is an error.

    `above` holds the keys that belong above all tables.
    """
    if not isinstance(table, dict):
        raise InputError(f"{section} must be a table. Start it with the line [{section}].")
    prefix = f"{section}." if section else ""
    result = {}
    for typed, value in table.items():
        key = typed.strip().lower()
        if key not in allowed and key in above:
            raise InputError(
                f"unknown key {quoted(prefix + typed)}. Move it above the first line in brackets."
            )
        if key not in allowed:
            raise InputError(f"unknown key {quoted(prefix + typed)}. {suggestion(key, allowed)}")
        if key in result:
            raise InputError(f"the key '{prefix}{key}' stands twice. Keep one.")
        result[key] = value
    return result


def read_whole_number(key: str, value: object, least: int, most: int) -> int:
    """Read an integer between `least` and `most`, also from text."""
    typed = value.text if isinstance(value, DecimalText) else value
    if isinstance(typed, str) and re.fullmatch(r" *\+?[0-9]{1,18}(\.0*)? *", plain(typed)):
        value = int(plain(typed).split(".")[0])
    return whole_number(key, value, least, most)


def read_name(value: object) -> str:
    """Read the name of a scheme or a problem."""
    if not isinstance(value, str) or not 0 < len(value.strip()) <= limits.NAME_LENGTH:
        raise InputError(
            f"name must be text in quotes, of 1 to {limits.NAME_LENGTH} characters, "
            f"not {quoted(value)}."
        )
    # Bytes that the locale cannot decode arrive as surrogates. They are most likely UTF-8.
    name = re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", value.strip())
    return name.encode(errors="surrogateescape").decode(errors="replace")
