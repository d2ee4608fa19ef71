"""The gate."""

from pathlib import Path

import pytest

from pcbsde import InputError, Scheme
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde_verify import certify
from pcbsde_verify.printable import printable
from pcbsde_verify.report.folder import ReportFolder, free_stem

CONTROLS = sorted((Path(__file__).parent / "controls").glob("*.toml"))


def gated_files(folder):
    """Whatever its extension: a scheme saved as .txt must not slip through."""
    if not folder.is_dir():
        raise pytest.UsageError(f"{folder} is not a folder of schemes.")
    return [
        path
        for path in sorted(folder.rglob("*"))
        if not path.is_dir()
        and path.suffix.lower() != ".md"
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]


def pytest_generate_tests(metafunc):
    """Every worker works out the same file names, so none overwrites another's report."""
    stems = {}
    for source in [
        *BUILT_IN_SCHEMES,
        *CONTROLS,
        *gated_files(metafunc.config.getoption("schemes")),
    ]:
        try:
            name = Scheme.load(source).name
        except InputError:
            name = source.stem
        stems[source] = free_stem(
            name, Path(source).name, {stem.lower() for stem in stems.values()}
        )
    wants_controls = "control" in metafunc.function.__name__
    cases = [
        pytest.param(s, stem, id=stem)
        for s, stem in stems.items()
        if (s in CONTROLS) == wants_controls
    ]
    metafunc.parametrize(("source", "stem"), cases)


@pytest.fixture
def certificate_of(pytestconfig, evidence):
    def certificate_of(source, stem):
        try:
            certificate = certify(source)
        except InputError as error:
            evidence.record["unread"] = str(error)
            raise pytest.fail.Exception(printable(error), pytrace=False) from None
        ReportFolder(pytestconfig.getoption("reports")).add(certificate.data, stem)
        evidence.record["has_report"] = True
        return certificate

    return certificate_of


def test_scheme_is_certified(source, stem, certificate_of):
    """The scheme is certified."""
    certificate = certificate_of(source, stem)
    if certificate.verdict != "certified":
        pytest.fail(f"{certificate.verdict}: {certificate.reason} See {stem}.html.", pytrace=False)


def test_control_is_rejected(source, stem, certificate_of, evidence):
    """The unstable control is rejected."""
    evidence.record["control"] = stem
    certificate = certificate_of(source, stem)
    assert certificate.verdict == "rejected"
    assert certificate.checks["root_condition"]["status"] == "fail"
    assert certificate.checks["empirical_stability"]["stable"] is False
