"""`certify` as a CI server runs it, and output that goes to pipes and files."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import EULER

COMMAND = [sys.executable, "-m", "pcbsde_verify"]


@pytest.fixture
def schemes(pcbsde_cli):
    Path("schemes").mkdir()
    Path("schemes/good.toml").write_text('name = "<b>a|b</b> *c* \\u001b@me"\n' + EULER)
    Path("schemes/greedy.toml").write_text("order = 2\n" + EULER)
    Path("schemes/typo.toml").write_text("oder = 2\n" + EULER)


def test_junit_has_a_case_for_each_scheme(schemes, quick_checks, pcbsde_cli):
    for _ in range(2):
        assert pcbsde_cli("certify", "schemes", "--junit", "new/junit.xml").code == 2
    (suite,) = ElementTree.parse("new/junit.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert [case[0].tag for case in suite] == ["system-out", "failure", "error"]
    assert suite[0].get("name") == "<b>a|b</b> *c* \\x1b@me"
    assert "C_2 = 0 fails" in suite[1][0].get("message")


def test_a_run_that_stops_early_leaves_no_green_junit(quick_checks, pcbsde_cli):
    assert pcbsde_cli("certify", "adams-1", "--junit", "j.xml").code == 0
    assert pcbsde_cli("certify", "adams-1", "--junit", "j.xml", "--problem", "nil").code == 2
    assert ElementTree.parse("j.xml").getroot().get("errors") == "1"


def test_markdown_keeps_names_as_text(schemes, quick_checks, pcbsde_cli):
    from markdown_it import MarkdownIt

    result = pcbsde_cli("certify", "schemes", "--markdown")
    html = MarkdownIt("commonmark").enable("table").render(result.out)
    assert result.code == 2
    assert "<h3>pcbsde: 1 certified, 1 rejected, 1 without a verdict</h3>" in html
    assert "<td>&lt;b&gt;a|b&lt;/b&gt; *c* \\<code>x1b@me</code> (schemes/good.toml)</td>" in html
    assert (html.count("<tr>"), html.count("<td")) == (3, 10)
    assert pcbsde_cli("certify", "schemes", "--markdown", "--json").code == 2


@pytest.mark.parametrize("name", ["@name", "fixes #12", "a`@b`|#1", "org/repo#3 GH-7", "\\\\@x"])
def test_markdown_puts_what_github_would_link_in_code_spans(name, quick_checks, pcbsde_cli):
    from markdown_it import MarkdownIt

    Path("s.toml").write_text(f'name = "{name}"\n' + EULER)
    html = MarkdownIt().enable("table").render(pcbsde_cli("certify", "s.toml", "--markdown").out)
    assert not re.search("[@#]|GH-", re.sub("<code>.*?</code>", "", html))
    assert f"<td>{name.replace(2 * chr(92), chr(92))} (s.toml)</td>" in re.sub("</?code>", "", html)


@pytest.mark.parametrize("closing", [">&-", "2>&- <&- >&-"])
def test_a_closed_stream_changes_no_exit_status(closing, tmp_path):
    script = f'"$@" list {closing} && "$@" inspect nothing {closing}'
    done = subprocess.run(["sh", "-c", script, "sh", *COMMAND], capture_output=True, timeout=300)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False)


@pytest.mark.parametrize("module", ["numpy", "pcbsde_verify.certify_many"])
def test_ctrl_c_while_the_libraries_load(module, python):
    script = f"""
import signal, sys
class Interrupting:
    def find_spec(self, name, *_):
        try:
            name == "{module}" and signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as stop:
            raise ImportError("initialization failed") from stop
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
from pcbsde_verify.__main__ import main
main()"""
    result = python("-c", script, "certify", "adams-1")
    assert (result.code, result.err) == (130, "interrupted\n")


def test_jobs_change_no_certificate(schemes, pcbsde_cli):
    found = [pcbsde_cli("certify", "schemes", "--json", "--jobs", n) for n in (1, 2)]
    assert found[0].err == found[1].err
    found = [result.json for result in found]
    for certificate in found[0] + found[1]:
        del certificate["provenance"]["created"], certificate["provenance"]["seconds"]
    assert (len(found[0]), found[0]) == (2, found[1])


def test_a_reader_that_leaves_stops_neither_the_work_nor_the_verdict(schemes):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["certify", "schemes/good.toml", "schemes/greedy.toml"]
    done = subprocess.run([*COMMAND, *words], stdout=writer, stderr=subprocess.PIPE, timeout=300)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")
    assert "1 certified, 1 rejected" in Path("reports/index.html").read_text(encoding="utf-8")


def test_a_terminal_shows_progress(schemes):
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "certify", "schemes/good.toml"],
        stdout=terminal,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 9999):
                shown += chunk
    os.close(screen)
    assert b"0/1" in shown and b"certified" in shown


@pytest.mark.parametrize(
    "locale",
    [
        {"PYTHONIOENCODING": "cp1252"},
        {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    ],
)
def test_derive_writes_utf_8_in_any_locale(locale, python):
    result = python("-m", "pcbsde_verify", "derive", "--alpha", "1", "--name", "é α", **locale)
    assert result.out.startswith('name = "é α"')


def test_a_matplotlibrc_changes_no_report(pcbsde_cli, python, tmp_path):
    (tmp_path / "x.csv").write_text("N,error\n8,0.1\n16,0.05\n32,0.026\n")
    page = tmp_path / "reports" / "rate-x.html"
    assert pcbsde_cli("rate", "x.csv").code == 0
    usual = page.read_bytes()
    page.unlink()
    # Matplotlib reads its settings as it loads, so they need a fresh interpreter.
    settings = "axes.facecolor: black\nfont.family: serif\nxtick.major.size: 20"
    (tmp_path / "matplotlibrc").write_text(settings)
    assert python("-m", "pcbsde_verify", "rate", "x.csv", MPLBACKEND="leftover").code == 0
    assert page.read_bytes() == usual
