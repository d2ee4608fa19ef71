"""Options, Hypothesis profiles, and the one index that all workers' results go into."""

from pathlib import Path
from types import SimpleNamespace

import pytest
from evidence import Evidence, SuiteReport
from hypothesis import HealthCheck, settings

from pcbsde import InputError
from pcbsde.adaptive import clock
from pcbsde_verify.report.summaries import claim_junit

ROOT = Path(__file__).parents[2]

_COMMON = {
    "deadline": None,
    "database": None,
    "suppress_health_check": list(HealthCheck),
    "report_multiple_bugs": False,
}
settings.register_profile("quick", max_examples=100, derandomize=True, **_COMMON)
settings.register_profile("deep", max_examples=1500, derandomize=False, print_blob=True, **_COMMON)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--reports", type=Path, default=ROOT / "reports", help="where reports go")
    parser.addoption(
        "--schemes",
        type=Path,
        default=ROOT / "verification" / "schemes",
        help="the folder of scheme files to certify",
    )


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        if config.option.xmlpath:
            try:
                claim_junit(Path(config.option.xmlpath))
            except InputError as error:
                raise pytest.UsageError(error) from None
        config.pluginmanager.register(SuiteReport(config))


@pytest.fixture(autouse=True, scope="session")
def unlimited_budget():
    """The solver's clock stands still, so that no result depends on the machine's load."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "time", SimpleNamespace(monotonic=float))
        yield


@pytest.fixture
def evidence(request):
    """Counts a property's examples and keeps the last scheme, which after shrinking is minimal."""
    return Evidence(request.node)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    title = (item.function.__doc__ or item.name).strip().splitlines()[0]
    # pytest escapes the Greek letters in an id.
    case = item.name.removeprefix(item.originalname).encode().decode("unicode_escape")
    # Plain attributes travel from an xdist worker to the controller with the report.
    report.evidence = {
        "group": item.module.__doc__.strip().splitlines()[0].rstrip("."),
        "title": f"{title.rstrip('.')} {case}".strip(),
        **getattr(item, "evidence", {}),
    }
    return report


def pytest_itemcollected(item):
    """Lets -k find a file whose name is not ASCII, which its id has only in escapes."""
    source = getattr(item, "callspec", None) and item.callspec.params.get("source")
    if isinstance(source, Path):
        item.extra_keyword_matches.add(source.name)
