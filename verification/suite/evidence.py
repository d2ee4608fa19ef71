"""The evidence that tests record about themselves, and the index page that shows it."""

from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

from pcbsde_verify.report.folder import ReportFolder


def example_budget(fraction):
    """Return Hypothesis settings with this fraction of the profile's examples, at least 20."""
    return settings(max_examples=max(round(settings().max_examples * fraction), 20))


class Evidence:
    """A test's record of its examples, its last scheme and a line of detail for the index."""

    def __init__(self, node):
        self.record = node.evidence = {}
        self.classes = Counter()

    def example(self, scheme=None, label=None):
        self.record["examples"] = self.record.get("examples", 0) + 1
        self.record["last_scheme"] = scheme and scheme.to_toml()
        if label:
            self.classes[label] += 1
            self.detail(", ".join(f"{name}: {n}" for name, n in sorted(self.classes.items())))

    def detail(self, text):
        self.record["detail"] = text


def selection(config):
    """The arguments by which this run leaves tests out."""
    flags = {
        "keyword": "-k",
        "markexpr": "-m",
        "deselect": "--deselect",
        "ignore": "--ignore",
        "ignore_glob": "--ignore-glob",
        "lf": "--last-failed",
        "stepwise": "--stepwise",
        "setuponly": "--setup-only",
    }
    values = {flag: getattr(config.option, name, None) for name, flag in flags.items()}
    words = [f"{f} {v}" if isinstance(v, str) else f for f, v in values.items() if v]
    suite, here = Path(__file__).resolve().parent, config.invocation_params.dir
    is_whole = any(suite.is_relative_to((here / path).resolve()) for path in config.args)
    return words if is_whole else words + [Path(path).name for path in config.args]


class SuiteReport:
    """A pytest plugin that writes the index. Under xdist it runs only in the controller."""

    def __init__(self, config):
        self.config, self.reports, self.crashes = config, {}, []

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self):
        if not self.config.option.collectonly:
            self.folder = ReportFolder(self.config.getoption("reports"))
            # A partial run replaces only the reports that it makes.
            self.folder.withdraw([] if selection(self.config) else None)

    def pytest_collectreport(self, report):
        if report.failed:
            self.crashes.append(
                f"{report.nodeid} could not be collected: {report.longreprtext[-400:]}"
            )

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            self.reports[report.nodeid] = report

    def _row(self, report):
        found = getattr(report, "evidence", {"group": "Crashed", "title": report.nodeid})
        crash = getattr(report.longrepr, "reprcrash", None)
        return {
            "examples": 0,
            "detail": "",
            **found,
            "outcome": "pass" if report.passed else "fail" if report.failed else "skipped",
            "message": (crash.message if crash else report.longreprtext)[:2000] * report.failed,
            "counterexample": found.get("last_scheme") if report.failed else None,
        }

    def pytest_sessionfinish(self, exitstatus):
        if self.config.option.collectonly:
            return
        rows = [self._row(self.reports[name]) for name in sorted(self.reports)]
        failed = [row for row in rows if row["outcome"] == "fail"]
        passed = sum(row["outcome"] == "pass" for row in rows)
        summary = f"{passed} tests passed and {len(failed)} failed."
        if failed:
            summary += " Failed: " + "; ".join(row["title"] for row in failed[:8]) + "."
        elif exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
            summary += " No test was selected."
        elif exitstatus:
            summary += " The run did not finish."
        left_out = selection(self.config) + ["skipped tests"] * (passed + len(failed) < len(rows))
        if left_out:
            summary += (
                f" Only some tests were selected ({', '.join(left_out)}), so this run cannot vouch"
                " for the rest. Certificates that it did not make are from earlier runs."
            )
        status, heading = "pass", "The verification suite passed"
        if left_out:
            status, heading = "inconclusive", "A partial run"
        if (
            failed
            or (exitstatus and exitstatus != pytest.ExitCode.NO_TESTS_COLLECTED)
            or not (passed or left_out)
        ):
            status, heading = "fail", "The verification suite failed"
        outcomes = {
            "status": status,
            "heading": heading,
            "summary": summary,
            "profile": self.config.getoption("hypothesis_profile") or "quick",
            "controls": [row["control"] for row in rows if "control" in row],
            # A scheme that got a certificate has its row in the index already.
            "tests": [row for row in rows if not row.get("has_report") and "unread" not in row],
        }
        unread = [row["unread"] for row in rows if "unread" in row] + self.crashes
        self.index = self.folder.write_index(unread, outcomes)

    def pytest_terminal_summary(self, terminalreporter):
        if hasattr(self, "index"):
            terminalreporter.write_line(f"reports: {self.index}")
