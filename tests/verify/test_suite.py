"""The verification suite itself, run as tox runs it but on a few schemes."""

import json
import shutil

from helpers import EULER, ROOT, SCHEMES

SUITE = ROOT / "verification" / "suite"


def run_suite(python, *more, suite=SUITE):
    return python("-m", "pytest", suite, "-p", "no:cacheprovider", "--schemes=schemes", *more)


def test_bad_files_turn_it_red_and_the_reports_say_why(python, tmp_path):
    schemes, reports = tmp_path / "schemes", tmp_path / "reports"
    schemes.mkdir()
    shutil.copy(SCHEMES / "paper-unstable-three-step.toml", schemes / "mine.toml")
    shutil.copy(SCHEMES / "swapped-weights.toml", schemes / "mine.txt")
    (schemes / "typo.toml").write_text("oder = 1")
    chosen = "three-step or swapped or typo or bdf-1"
    result = run_suite(
        python, "-k", chosen, "-n2", "--reports=reports", "--junitxml=reports/junit.xml"
    )
    assert result.code == 1
    assert "3 failed, 2 passed" in result.out
    index = (reports / "index.html").read_text(encoding="utf-8")
    for words in (
        "The verification suite failed",
        "the root 3 lies outside",
        "C_2 = 0 fails",
        "unknown key",
        "bdf-1.html",
        "A control",
    ):
        assert words in index
    assert len(list(reports.glob("paper-unstable-three-step*.html"))) == 2
    assert 'failures="3"' in (reports / "junit.xml").read_text(encoding="utf-8")


def test_certificates_do_not_depend_on_the_workers(python, tmp_path):
    (tmp_path / "schemes").mkdir()
    found = []
    for workers in "02":
        assert (
            run_suite(
                python,
                "-k",
                "adams-1 or han-ji-2 or two-step",
                "-n",
                workers,
                f"--reports={workers}",
            ).code
            == 0
        )
        found.append(
            [json.loads(path.read_text()) for path in sorted((tmp_path / workers).glob("*.json"))]
        )
        for certificate in found[-1]:
            del certificate["provenance"]["created"], certificate["provenance"]["seconds"]
    assert len(found[0]) == 3
    assert found[0] == found[1]


def test_a_failed_property_shows_its_shrunk_counterexample(python, tmp_path):
    suite = tmp_path / "verification" / "suite"
    suite.mkdir(parents=True)
    for name in ("conftest.py", "evidence.py"):
        shutil.copy(SUITE / name, suite)
    (suite / "test_false.py").write_text(
        '"""False claims."""\n'
        "from hypothesis import given\n"
        "from pcbsde_verify.strategies import rooted_schemes\n"
        "@given(rooted_schemes('strongly stable'))\n"
        "def test_short(evidence, drawn):\n"
        "    evidence.example(drawn.scheme)\n"
        "    assert drawn.order < 3\n"
    )
    assert run_suite(python, "-n2", suite=suite).code == 1
    index = (tmp_path / "reports" / "index.html").read_text(encoding="utf-8")
    assert "order = 3\n" in index.split("shrunk counterexample")[1]


def test_one_file_is_selected_by_its_name_and_the_index_says_so(python, tmp_path):
    schemes, reports = tmp_path / "schemes", tmp_path / "reports"
    schemes.mkdir()
    reports.mkdir()
    (schemes / "mine.toml").write_text('name = "notes"\n' + EULER)
    (reports / "notes.html").write_text("my notes")
    result = run_suite(python, "-k", "mine", "--reports=reports")
    assert (result.code, "1 passed" in result.out) == (0, True)
    assert (reports / "notes.html").read_text() == "my notes"
    for arguments in (
        ("-k", "nothing-of-this-name"),
        (f"{SUITE}/test_5_edge_cases.py::test_no_checks",),
    ):
        python("-m", "pytest", *arguments, *[SUITE] * (len(arguments) - 1), "--reports=reports")
        index = (reports / "index.html").read_text(encoding="utf-8")
        assert "Only some tests were selected" in index and "1 certified" in index
        assert "The verification suite passed" not in index


def test_a_foreign_junit_file_stops_the_suite_before_any_work(python, tmp_path):
    (tmp_path / "junit.xml").write_text("<mine/>")
    assert "did not write it" in run_suite(python, "--junitxml=junit.xml").err
    assert (tmp_path / "junit.xml").read_text() == "<mine/>"
