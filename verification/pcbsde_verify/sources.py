"""Expansion of the names, files and folders on a command line into a list of schemes."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from pcbsde import InputError, Scheme
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.files import load_scheme

# Notes and reports often lie beside schemes, and are skipped without a message.
_NO_SCHEMES = (".md", ".html", ".json")
# The copies that merge tools, patch and editors leave beside a file.
_BACKUP = re.compile(
    r"(?i:\.toml(\.\w+)*\.(orig|rej|bak|backup|old|save|swp|tmp|mine|r\d+)(\.\d+)?|~|#)$"
    r"|[._](BACKUP|BASE|LOCAL|REMOTE)[._]\d+\.toml$"
)


@dataclass(frozen=True)
class Found:
    """The schemes found. `skipped` lists backups and other files; `errors` names empty folders."""

    sources: list[str | Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def built_in(typed: str) -> str | None:
    name = typed.strip().lower()
    return name if name in BUILT_IN_SCHEMES else None


def is_backup(path: Path) -> bool:
    """Whether the name is that of a backup, such as scheme.toml.orig."""
    return bool(_BACKUP.search(path.name))


def files_under(folder: Path, seen: set[str] | None = None) -> Iterator[Path]:
    """Yield every file below a folder that is not hidden, following links.

    A folder that cannot be listed is yielded itself, so that it causes an error later.
    """
    seen = set() if seen is None else seen
    seen.add(os.path.realpath(folder))
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        yield folder
        return
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112, never raises
            yield path
        elif os.path.realpath(path) not in seen:
            yield from files_under(path, seen)


def find_schemes(given: Sequence[str]) -> Found:
    """Find the schemes in `given`. Each appears once, however many names or links lead to it."""
    sources: dict[str, str | Path] = {}
    skipped, errors = [], []
    for typed in given:
        if built_in(typed) or not os.path.isdir(typed):  # noqa: PTH112
            sources.setdefault(built_in(typed) or os.path.realpath(typed), typed)
            continue
        is_empty = True
        for path in files_under(Path(typed)):
            is_toml = ".toml" in map(str.lower, path.suffixes) and not is_backup(path)
            if is_toml or os.path.isdir(path):  # noqa: PTH112
                sources.setdefault(os.path.realpath(path), path)
                is_empty = False
            elif path.suffix.lower() not in _NO_SCHEMES:
                skipped.append(path)
        if is_empty:
            remedy = "Add one, or check the path."
            errors.append(f"{typed}: this folder holds no scheme files (*.toml). {remedy}")
    return Found(list(sources.values()), skipped, errors)


def load_schemes(
    given: Sequence[str | os.PathLike[str] | Scheme],
    most: int,
    overrides: Mapping[str, str] | None = None,
) -> list[Scheme]:
    """Load the schemes for one plot. Schemes that share a name get their number before it."""
    schemes: list[Scheme] = []
    for are_loaded, group in groupby(given, lambda each: not isinstance(each, str | os.PathLike)):
        sources: list[Any] = list(group)
        if not are_loaded:
            found = find_schemes([os.fspath(each) for each in sources])
            if found.errors:
                raise InputError(found.errors[0])
            sources = found.sources
        if len(schemes) + len(sources) > most:
            raise InputError(
                f"{len(schemes) + len(sources)} schemes are given, "
                f"and one plot can tell {most} apart. Choose fewer."
            )
        schemes += [s if isinstance(s, Scheme) else load_scheme(s, overrides) for s in sources]
    names = [scheme.name for scheme in schemes]
    return [
        replace(scheme, name=f"{k}: {scheme.name}") if names.count(scheme.name) > 1 else scheme
        for k, scheme in enumerate(schemes, 1)
    ]
