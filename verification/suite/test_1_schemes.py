"""Certification of the schemes."""

from pathlib import Path

import pytest

from pcbsde import InputError, Scheme
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde_verify import certify
from pcbsde_verify.printable import printable
from pcbsde_verify.report.folder import ReportFolder
from pcbsde_verify.report.names import safe_stem
from pcbsde_verify.sources import files_under, is_backup

CONTROLS = sorted((Path(__file__).parent / "controls").glob("*.toml"))


def scheme_files(folder):
    """List the folder's files of any extension, so that a scheme saved as .txt is not missed."""
    if not folder.is_dir():
        raise pytest.UsageError(f"{folder} is not a folder of schemes.")
    return [
        path for path in files_under(folder) if path.suffix.lower() != ".md" and not is_backup(path)
    ]


def label(source):
    """Return a test id with the names of the file and of its scheme, so that -k finds both."""
    if not isinstance(source, Path):
        return source
    try:
        name = safe_stem(Scheme.load(source).name)
    except InputError:
        name = source.stem
    return source.name if name == source.stem else f"{source.name}:{name}"


def pytest_generate_tests(metafunc):
    sources = CONTROLS
    if "control" not in metafunc.function.__name__:
        sources = [*BUILT_IN_SCHEMES, *scheme_files(metafunc.config.getoption("schemes"))]
    metafunc.parametrize("source", sources, ids=label)


@pytest.fixture
def certified(source, pytestconfig, evidence):
    """Gives the certificate and its page."""

    def certified():
        folder = ReportFolder(pytestconfig.getoption("reports"))
        folder.withdraw(*(([source], []) if isinstance(source, Path) else ([], [source])))
        try:
            certificate = certify(source)
        except InputError as error:
            evidence.record["unread"] = str(error)
            raise pytest.fail.Exception(printable(error), pytrace=False) from None
        page = folder.add(certificate.data)
        evidence.record["has_report"] = True
        return certificate, page

    return certified


def test_scheme_is_certified(certified):
    """The scheme is certified."""
    certificate, page = certified()
    if certificate.verdict != "certified":
        pytest.fail(f"{certificate.verdict}: {certificate.reason} See {page.name}.", pytrace=False)


def test_control_is_rejected(certified, evidence):
    """The unstable control is rejected."""
    certificate, page = certified()
    evidence.record["control"] = page.stem
    assert certificate.verdict == "rejected"
    assert certificate.checks["root_condition"]["status"] == "fail"
    assert certificate.checks["empirical_stability"]["stable"] is False
