"""Telling the files that pcbsde wrote from everyone else's, and from edited or renamed copies.

A page ends in a stamp, which says what it is about. The stamp holds a hash of the page's text, its
file name and its certificate. A certificate's JSON also holds a checksum of its own, for the case
that its page is gone. Earlier releases wrote no checksum, and the first wrote no stamp.
"""

import hashlib
import html
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote, unquote

from pcbsde_verify.certificate import FORMAT, checksum, is_of_solver
from pcbsde_verify.report.names import safe_stem, stems

Data = dict[str, Any]

_LARGEST_FILE = 100_000_000
_MOST_OF_ONE_NAME = 1000
_STAMP = re.compile(r"<!-- pcbsde (\S+) ([0-9a-f]{64}) -->\s*\Z")
# Release 0.1.0 stamped nothing. Later pages have one more line before the title.
_UNSTAMPED_HEAD = re.compile(
    r'<!DOCTYPE html>\n<html lang="en">\n<head>\n(?:<meta (?!name="generator").*\n){3}'
    r"<title>(.*) · pcbsde</title>\n"
)
_SHAPE: Data = {
    "name": str,
    "verdict": str,
    "reason": str,
    "order": int,
    "z_limit": float | int | None,
    "zero_stable": bool,
    "claimed_order": int | None,
    "checks": dict,
    "provenance": {"source": str | None, "coefficients_sha256": str},
}
_SOLVER_SHAPE: Data = {
    "name": str,
    "verdict": str,
    "reason": str,
    "claimed_order": float | None,
    "observed_order": float | None,
    "features": dict,
    "checksum": str,
    "provenance": {"source": str | None, "source_sha256": str | None},
}


@dataclass(frozen=True)
class Subject:
    """What a page is about. `path` is its input, relative to the folder; `data` hashes its JSON.

    `exports` has the hash of each file that was exported with the page, by its name.
    """

    kind: Literal[
        "index", "paper", "comparison", "errors", "table", "solver", "scheme", "earlier scheme"
    ]
    name: str = ""
    path: str | None = None
    data: str = ""
    exports: Mapping[str, str] = field(default_factory=dict)


def subject_of(certificate: Data) -> Subject:
    """Return what a certificate is about, without its path."""
    return Subject("solver" if is_of_solver(certificate) else "scheme", certificate["name"])


def data_hash(certificate: Data) -> str:
    return _sha256(json.dumps(certificate, sort_keys=True))


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _trimmed(text: str) -> str:
    """Remove trailing spaces, which editors and commit hooks may also remove."""
    return "\n".join(line.rstrip(" \t") for line in text.split("\n"))


def stamped(page: str, file_name: str, subject: Subject) -> str:
    """The page with its stamp at the end."""
    stated = {key: value for key, value in asdict(subject).items() if value != {}}
    body, about = _trimmed(_STAMP.sub("", page)), quote(json.dumps(stated))
    return f"{body}<!-- pcbsde {about} {_sha256(file_name + about + body)} -->\n"


def read_own_format(path: Path) -> str:
    """Return a file's text, or "" for a link, a pipe or anything else pcbsde never writes."""
    try:
        if path.is_symlink() or not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            return ""
        return path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return ""


def content_hash(content: bytes) -> str:
    """Return the hash of an exported file. A checkout may change its line ends."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def has_content(path: Path, digest: str) -> bool:
    """Return whether `path` is a plain file with this `content_hash`."""
    try:
        is_plain = not path.is_symlink() and path.is_file() and path.stat().st_size <= _LARGEST_FILE
        return is_plain and content_hash(path.read_bytes()) == digest
    except (OSError, ValueError):
        return False


def own_exports(folder: Path, stem: str, subject: Subject) -> list[Path]:
    """Return the files that were exported with a page, and have not been edited since."""
    names = (name for name in subject.exports if Path(name).name == name and name.startswith(stem))
    return [folder / name for name in names if has_content(folder / name, subject.exports[name])]


def _own_page(path: Path) -> Subject | None:
    text = read_own_format(path)
    if stamp := _STAMP.search(text, max(text.rfind("<!-- pcbsde "), 0)):
        body = text[: stamp.start()]
        is_sealed = stamp[2] in (_sha256(path.name + stamp[1] + b) for b in (body, _trimmed(body)))
        return Subject(**json.loads(unquote(stamp[1]))) if is_sealed else None
    head = _UNSTAMPED_HEAD.match(text)
    is_whole = text.rstrip().endswith("</main>\n</body>\n</html>")
    return _by_title(html.unescape(head[1]), path) if head and is_whole else None


def _by_title(title: str, path: Path) -> Subject | None:
    """Recognise an unstamped page, if its file name is the one that its title would be given."""
    if (path.stem, title) == ("index", "Certificates"):
        return Subject("index")
    if (path.stem, title) == ("paper", "The paper, rerun"):
        return Subject("paper")
    table = title.removeprefix("Convergence rates of ")
    if table != title and path.stem == f"rate-{safe_stem(Path(table).stem)}":
        return Subject("table", table)
    name = title.rpartition(": ")[0]
    is_named_by_us = path.stem == safe_stem(name) or _named_certificate(path.with_suffix(".json"))
    return Subject("scheme", name) if name and is_named_by_us else None


def _has_shape(data: Any, shape: Data) -> bool:
    return isinstance(data, dict) and all(
        key in data
        and (_has_shape(data[key], kind) if isinstance(kind, dict) else isinstance(data[key], kind))
        for key, kind in shape.items()
    )


def _is_whole(data: Any) -> bool:
    """Return whether `data` has all the fields of a certificate that the index shows."""
    if _has_shape(data, _SOLVER_SHAPE) and is_of_solver(data) and data.get("format") == FORMAT:
        return all(_has_shape(each, {"status": str}) for each in data["features"].values())
    if not _has_shape(data, _SHAPE) or data.get("format") != FORMAT or len(data["checks"]) < 5:
        return False
    if is_of_solver(data) or not isinstance(data.get("y_limit"), _SHAPE["z_limit"]):
        return False
    if not isinstance(data["provenance"].get("problem_files", {}), dict):
        return False
    return all(_has_shape(c, {"status": str, "caveat": str}) for c in data["checks"].values())


def _named_certificate(path: Path) -> Data | None:
    try:
        data: Data = json.loads(read_own_format(path))
    except (ValueError, RecursionError):
        return None
    if not _is_whole(data):
        return None
    stem, source = safe_stem(data["name"]), data["provenance"]["source"] or data["name"]
    # The verification suite of release 0.1.0 used only the file's name, without its folder.
    ours = (islice(stems(stem, each), _MOST_OF_ONE_NAME) for each in (source, Path(source).name))
    return data if any(path.stem in names for names in ours) else None


def _is_edited(data: Data, page: Subject | None, page_path: Path) -> bool:
    if page and page.data:
        return page.data != data_hash(data)
    if "checksum" in data:
        return bool(data["checksum"] != checksum(data))
    # A page without a stamp still states the verdict and its reason.
    text = html.unescape(read_own_format(page_path))
    return bool(page) and not (f": {data['verdict']} · pcbsde<" in text and data["reason"] in text)


def own_files(folder: Path, stem: str) -> tuple[Subject | None, Data | None]:
    """Return the page's subject and the certificate, each only if pcbsde wrote it as it is."""
    path = folder / f"{stem}.html"
    page, data = _own_page(path), _named_certificate(folder / f"{stem}.json")
    # The page of an edited certificate must stay too, as evidence of the edit.
    return (None, None) if data and _is_edited(data, page, path) else (page, data)
