"""The verdicts of a run as JUnit XML, for a CI server, and as Markdown, for a pull request."""

import html
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pcbsde import InputError
from pcbsde_verify.certificate import further_notes, is_of_solver
from pcbsde_verify.description import limit_text
from pcbsde_verify.printable import printable
from pcbsde_verify.report.ownership import Data, read_own_format
from pcbsde_verify.report.writing import make_writable, write_atomically, writing_to

# The verification suite gives its JUnit file the same suite name. A file from release 0.1.0 is
# recognised by its first test case.
_OUR_SUITE = re.compile(
    r"<\?xml[^>]*>\s*<testsuites[^>]*>\s*<testsuite "
    r'(name="pcbsde" |[^>]*><testcase classname="verification)'
)
# GitHub links @name, #12 and GH-12 even after a backslash, but not inside a code span.
_LINKED_BY_GITHUB = re.compile(r"(?<![\w.+/-])([\w.+/-]*(?:[@#]|(?i:GH-)\d)[\w.+/@#-]*)")
_MARKS = {"certified": "✅", "rejected": "❌", "inconclusive": "❓"}


def claim_junit(path: Path) -> None:
    """Remove our earlier file, and refuse to write over anything else."""
    make_writable(path.parent)
    with writing_to(path):
        if not os.path.lexists(path):
            return
        is_empty = path.is_file() and not path.is_symlink() and not path.stat().st_size
        if not is_empty and not _OUR_SUITE.match(read_own_format(path)):
            raise InputError(
                f"{path} exists, and pcbsde did not write it. Move it, or choose another name."
            )
        path.unlink()


def _details(certificate: Data) -> list[str]:
    """Return the reason, and a line for each check or feature."""
    is_solver = is_of_solver(certificate)
    parts = certificate["features" if is_solver else "checks"]
    lines = [f"{key}: {part['status']}. {part['summary']}" for key, part in parts.items()]
    if not is_solver:
        lines += further_notes(certificate)
    elif first := certificate["first_failure"]:
        lines += [f"Repeat one run with: {parts[first]['example']['reproduce']}"]
    return [certificate["reason"], *lines]


def write_junit(path: Path, certificates: Sequence[Data], unread: Sequence[str]) -> None:
    """Write a JUnit test case for each certificate. Only a certified one passes."""
    counts = {
        "tests": str(len(certificates) + len(unread)),
        "failures": str(sum(each["verdict"] != "certified" for each in certificates)),
        "errors": str(len(unread)),
        "time": f"{sum(each['provenance']['seconds'] for each in certificates):.2f}",
    }
    root = Element("testsuites", counts)
    suite = SubElement(root, "testsuite", {"name": "pcbsde", **counts, "skipped": "0"})
    names = Counter(each["name"] for each in certificates)
    for each in certificates:
        name, origin = each["name"], each["provenance"]
        name += f" ({origin['source']})" if names[name] > 1 and origin["source"] else ""
        case = SubElement(suite, "testcase", classname="pcbsde.certify", name=printable(name))
        case.set("time", str(origin["seconds"]))
        if origin["source"]:
            case.set("file", printable(origin["source"]))
        details = printable("\n".join(_details(each)), keep="\n")
        if each["verdict"] == "certified":
            SubElement(case, "system-out").text = details
        else:
            message = printable(f"{each['verdict']}: {each['reason']}")
            SubElement(case, "failure", type=each["verdict"], message=message).text = details
    for message in map(printable, unread):
        case = SubElement(
            suite, "testcase", classname="pcbsde.certify", name=message.split(": ")[0]
        )
        SubElement(case, "error", type="no verdict", message=message).text = message
    indent(root)
    claim_junit(path)
    write_atomically(path, f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n')


def _escaped(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$]|:(?=\S)|(?<=www)\.", r"\\\g<0>", text)
    return html.escape(escaped, quote=False)


def _text(value: object) -> str:
    """Escape text so that GitHub renders no Markdown, HTML or link from it."""
    parts = _LINKED_BY_GITHUB.split(printable(value))
    return "".join(f"`{part}`" if k % 2 else _escaped(part) for k, part in enumerate(parts))


def markdown(certificates: Sequence[Data], unread: Sequence[str]) -> str:
    counts = Counter(each["verdict"] for each in certificates)
    counts.update({"without a verdict": len(unread)} if unread else {})
    tally = ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items()))
    lines = [f"### pcbsde: {tally}", ""]
    if certificates:
        lines += ["| Scheme | Verdict | Order | Z limit | Reason |", "|---|---|--:|--:|---|"]
    for each in sorted(certificates, key=lambda each: each["verdict"] == "certified"):
        name, source = _text(each["name"]), each["provenance"]["source"]
        cells = (
            f"{name} ({_text(source)})" if source else name,
            f"{_MARKS[each['verdict']]} {each['verdict']}",
            str(each["order"]),
            limit_text(each, "z_limit"),
            _text(" ".join([each["reason"], *further_notes(each)])),
        )
        lines.append(f"| {' | '.join(cells)} |")
    lines += [f"\n**No verdict.** {_text(message)}" for message in unread]
    return "\n".join(lines) + "\n"


def solver_markdown(certificate: Data) -> str:
    """Return the verdict on a solver, and a table of its features."""
    verdict, name, reason = (certificate[key] for key in ("verdict", "name", "reason"))
    lines = [
        f"### pcbsde: 1 {verdict}",
        "",
        f"**{_text(name)}**: {_MARKS[verdict]} {verdict}. {_text(reason)}",
        "",
        "| Feature | Status | Finding |",
        "|---|---|---|",
    ]
    for name, feature in certificate["features"].items():
        status = feature["status"].replace("_", " ")
        lines.append(f"| `{name}` | {status} | {_text(feature['summary'])} |")
    return "\n".join(lines) + "\n"
