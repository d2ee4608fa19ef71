"""The reading of stored certificates, and the comparison of their entries with a new run."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import isclose
from pathlib import Path
from typing import Any, Literal

from pcbsde import InputError, __version__
from pcbsde.errors import quoted
from pcbsde.files import read_text
from pcbsde_verify.certificate import FORMAT, checksum

Data = dict[str, Any]

_LARGEST_FILE = 20_000_000
# A rate is confirmed within this much plus its own bounds, since round-off differs by machine.
_RATE_TOLERANCE = 0.02
# A fitted error is at least 40 times its error floor, so two machines agree within this fraction.
ERROR_TOLERANCE = 0.06
_DECIMAL = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?|-?\d+e[-+]?\d+")
_REMEDY = "Give the .json file that `pcbsde certify` or `pcbsde certify-solver` wrote."
_SHOWN = 3


@dataclass(frozen=True)
class Finding:
    """What became of one part of a certificate."""

    subject: str
    status: Literal["confirmed", "differs", "not checked"]
    detail: str

    @classmethod
    def of(cls, subject: str, differences: Sequence[str], agreement: str) -> "Finding":
        """Return a confirmation with the sentence `agreement`, unless there are differences."""
        if not differences:
            return cls(subject, "confirmed", agreement)
        more = f" There are {len(differences) - _SHOWN} more." * (len(differences) > _SHOWN)
        return cls(subject, "differs", " ".join(differences[:_SHOWN]) + more)


@dataclass(frozen=True)
class Recheck:
    """The result for one certificate. It is confirmed if no finding differs."""

    name: str
    confirmed: bool
    verdict: str
    findings: Sequence[Finding]

    @classmethod
    def of(cls, stored: Data, findings: Sequence[Finding]) -> "Recheck":
        """Return the result of these findings."""
        is_confirmed = all(each.status != "differs" for each in findings)
        return cls(str(stored["name"]), is_confirmed, str(stored["verdict"]), findings)


@contextmanager
def readable() -> Iterator[None]:
    """Turn an entry that is missing or has the wrong type into an error of the input."""
    try:
        yield
    except InputError:
        raise
    except (
        LookupError,
        TypeError,
        AttributeError,
        ValueError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = (
            f"it lacks {error}" if isinstance(error, KeyError) else "an entry has the wrong form"
        )
        raise InputError(f"this is no whole certificate, since {cause}. {_REMEDY}") from None


def read_certificates(path: Path) -> list[Data]:
    """Return the certificate in a file, or those in the list that `certify --json` prints."""
    text = read_text(path, _LARGEST_FILE)
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"this is not JSON. {_REMEDY}") from None
    certificates = found if isinstance(found, list) and found else [found]
    with readable():
        for each in certificates:
            if each["format"] != FORMAT:
                raise InputError(
                    f"the certificate has the format {quoted(each['format'])}, and pcbsde "
                    f"{__version__} reads format {FORMAT}. Use a newer release."
                )
    return certificates


def made_by(stored: Data) -> str:
    """Return the version of pcbsde that a certificate names."""
    return str(stored["provenance"]["versions"]["pcbsde"])


def is_from_before_checksums(stored: Data) -> bool:
    """Return whether a certificate has the keys of the two releases that call themselves 0.1.0."""
    return not {"checksum", "stages", "problems", "subject"} & set(stored)


def seal(stored: Data) -> Finding:
    """Check the checksum, which reveals any edit by someone who did not compute it again."""
    if "checksum" in stored:
        edited = ["The certificate was edited after it was made."]
        is_intact = stored["checksum"] == checksum(stored)
        return Finding.of("checksum", edited * (not is_intact), "It matches the content.")
    if not is_from_before_checksums(stored):
        return Finding("checksum", "differs", "The checksum has been removed.")
    return Finding("checksum", "not checked", "The release that made it wrote none.")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def differences(
    stored: Any, new: Any, place: str, relative: float = 1e-3, absolute: float = 1e-9
) -> Iterator[str]:
    """Yield a sentence for each entry that is in both and differs, beyond these tolerances."""
    if isinstance(stored, dict) and isinstance(new, dict):
        for key in (key for key in stored if key in new):
            yield from differences(
                stored[key], new[key], f"{place}.{key}".lstrip("."), relative, absolute
            )
    elif isinstance(stored, list) and isinstance(new, list) and len(stored) == len(new):
        for k, pair in enumerate(zip(stored, new, strict=True)):
            yield from differences(*pair, f"{place}[{k}]", relative, absolute)
    elif stored != new and not (
        _is_number(stored)
        and _is_number(new)
        and isclose(stored, new, rel_tol=relative, abs_tol=absolute)
    ):
        yield f"It states {place} = {quoted(stored)}, and the new run gives {quoted(new)}."


def wording_differences(stored: Any, new: Any, place: str) -> Iterator[str]:
    """Yield a sentence if two texts differ in more than the last digits of their measurements."""
    then, now = ([float(each) for each in _DECIMAL.findall(text)] for text in (stored, new))
    has_other_numbers = any(differences(then, now, "", ERROR_TOLERANCE, 2 * _RATE_TOLERANCE))
    if has_other_numbers or _DECIMAL.sub("#", stored) != _DECIMAL.sub("#", new):
        yield f"Its {place} is not that of the new run, which reads: {new}"


def is_repeatable(fit: Data) -> bool:
    """Return whether a fit's numbers repeat. Those near round-off, or grown from it, do not."""
    errors = [point["error"] for point in fit["points"] if point["use"] != "at floor"]
    falls = None not in errors and errors == sorted(errors, reverse=True)
    return bool(fit["status"] == "pass" or (fit["status"] == "fail" and falls))


def rate_differences(stored: Data, new: Data, subject: str) -> Iterator[str]:
    """Yield a sentence for each way in which two fits to the same errors disagree."""
    yield from differences(stored["status"], new["status"], f"the status of {subject}")
    if not is_repeatable(new):
        return
    width = 0 if new["lower"] is None else new["upper"] - new["lower"]
    for key in "rate", "lower", "upper":
        yield from differences(
            stored[key], new[key], f"the {key} of {subject}", 0, _RATE_TOLERANCE + width
        )
