"""Atomic writes and folder locks, so that concurrent readers and writers are safe."""

import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pcbsde import InputError


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot write to {place} ({cause}). Choose another place.") from None


def _scratch_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.tmp"


def make_writable(folder: Path) -> None:
    """Create the folder and test a write, so that a failure comes before the work."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        scratch = _scratch_in(folder)
        scratch.touch()
        scratch.unlink()


def write_atomically(path: Path, content: str | bytes) -> None:
    scratch = _scratch_in(path.parent)
    with writing_to(path.parent):
        try:
            if isinstance(content, bytes):
                scratch.write_bytes(content)
            else:
                scratch.write_text(content, encoding="utf-8", errors="replace")
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _lock(folder: Path) -> int:
    """A descriptor that holds the lock until it is closed, or its process dies."""
    if sys.platform == "win32":
        while True:
            with suppress(FileExistsError, PermissionError):
                return os.open(folder / ".pcbsde-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
            time.sleep(0.05)
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        with suppress(OSError):  # some network file systems cannot lock a folder
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        return descriptor


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with writing_to(folder):
        descriptor = _lock(folder)
        try:
            yield
        finally:
            os.close(descriptor)
