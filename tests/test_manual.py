"""The manual's examples run, and print what it says. "..." stands for any text."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from faults import ENGINE_FAULTS, FAULTS
from helpers import ROOT
from small_solvers import FAULTY

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
PAGES["examples"] = ROOT / "examples" / "README.md"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNS = re.compile("^```(console|python)", re.MULTILINE)
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


def run_session(session, pcbsde_cli):
    for entry in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        line, *shown = entry.splitlines()
        line, _, status = line.partition("  # exits with ")
        command, _, target = line.partition(" > ")
        result = pcbsde_cli(*shlex.split(command)[1:])
        assert result.code == int(status or 0), result.err
        if target:
            Path(target).write_text(result.out, encoding="utf-8")
        for text in shown:
            pattern = ".*".join(map(re.escape, text.split("...")))
            assert re.search(f"^{pattern}$", result.out, re.MULTILINE), f"{text}\n{result.out}"


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if RUNS.search(text)])
def test_examples(page, pcbsde_cli):
    shutil.copytree(ROOT / "examples", "examples")
    for language, body in BLOCK.findall(TEXTS[page]):
        if language == "python":
            exec(compile(body, page, "exec"), {"__name__": "example"})
        elif language == "console":
            run_session(body, pcbsde_cli)


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub("[.,]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_table_of_faults_is_that_of_the_verification_suite():
    assert all(f"| {name} |" in TEXTS["checks.md"] for name in ENGINE_FAULTS)
    numbers = {"empirical_stability": "3", "convergence": "4", "error_estimator": "5"}
    for name, (_, scheme, checks) in FAULTS.items():
        caught_by = ", ".join(sorted(numbers[check] for check in checks))
        subject = f"`{scheme}`" if isinstance(scheme, str) else scheme.name
        assert f"| {name} | {subject} | {caught_by} |" in TEXTS["checks.md"]


def test_the_table_of_solvers_faults_is_that_of_the_verification_suite():
    for name, (_, _, feature, _) in FAULTY.items():
        assert re.search(
            rf"^\| `{feature}` \|.*{re.escape(name)}", TEXTS["solver-tests.md"], re.MULTILINE
        )


def test_every_page_is_in_the_navigation_and_every_example_in_a_page():
    linked = re.findall(r"^\| \[.*?\]\(([\w-]+\.md)\)", TEXTS["index.md"], re.MULTILINE)
    assert sorted([*linked, "index.md", "README.md", "examples"]) == sorted(PAGES)
    for path in (ROOT / "examples").glob("*/*.*"):
        assert any(path.relative_to(ROOT).as_posix() in text for text in TEXTS.values()), path


def test_the_example_tests_pass():
    tests = runpy.run_path(ROOT / "examples" / "ci" / "test_with_pytest.py")
    assert [test() for name, test in tests.items() if name.startswith("test_")] == [None, None]


def test_the_command_of_the_example_workflow_runs(pcbsde_cli, quick_checks):
    workflow = (ROOT / "examples" / "ci" / "github-workflow.yml").read_text(encoding="utf-8")
    shutil.copytree(ROOT / "examples" / "schemes", "schemes")
    result = pcbsde_cli(*re.search(r"run: pcbsde (.*) >>", workflow)[1].split())
    assert (result.code, Path("reports/index.html").exists()) == (0, True)
