"""`pcbsde certify-solver`, on adapters and executables that behave well and badly."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import ROOT
from markupsafe import Markup

from pcbsde_verify import certify_solver
from pcbsde_verify.report import plots
from pcbsde_verify.solvers.executable import read_output
from pcbsde_verify.solvers.runs import Result

EXAMPLES = ROOT / "examples" / "solvers"
# This solver accepts the base problem only, where it has order 1.
SOUND = """
import math
def solve(problem, steps):
    c = problem.coefficients
    if sum(map(bool, c.values())) > 3:
        raise NotImplementedError
    rate = (c["k"] * c["diffusion"]) ** 2 / 2 * problem.horizon
    return (1 - rate / steps) ** steps * problem.terminal(problem.x0)
"""


@pytest.fixture
def command(pcbsde_cli, monkeypatch):
    """Runs the command without drawing the plots."""
    monkeypatch.setattr(plots, "convergence", lambda *_: Markup())
    return lambda *arguments: pcbsde_cli("certify-solver", *arguments)


def shell(command, script, *options):
    return command(*options, "--json", "--", "sh", "-c", script)


def is_running(pid):
    listed = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True)
    return listed.stdout.strip()[:1] not in ("", "Z")


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("it never happened")


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_c_example_is_certified_and_reported(pcbsde_cli):
    subprocess.run(["cc", "-O1", EXAMPLES / "tree.c", "-o", "tree", "-lm"], check=True)
    result = pcbsde_cli("certify-solver", "--order", 1, "--junit", "j.xml", "--", "./tree")
    assert result.code == 0, result.out + result.err
    assert "declines this problem (b and sigma must be constant)" in result.out
    stored = json.loads(Path("reports/tree.json").read_text())
    assert stored["provenance"]["command"] == "pcbsde certify-solver --order 1 -- ./tree"
    assert Path("reports/tree.html").read_text().count("<svg") == 10
    assert 'href="tree.html"' in Path("reports/index.html").read_text()
    suite = ElementTree.parse("j.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("1", "0")


def test_the_python_example_is_certified_with_two_jobs(command):
    result = command("--order", 2, "--jobs", 2, "--json", f"{EXAMPLES}/adapter.py:solve")
    assert (result.code, result.json["name"]) == (0, "adapter:solve")
    assert {feature["status"] for feature in result.json["features"].values()} == {"pass"}


def test_jobs_and_the_kind_of_target_change_no_result(command):
    Path("mine.py").write_text(SOUND + "print('imported')\n")
    exec(SOUND, scope := {})
    results = [
        command("--json", *more).json for more in (["mine:solve"], ["mine.py:solve", "--jobs", 3])
    ]
    assert (
        results[0]["features"] == results[1]["features"] == certify_solver(scope["solve"]).features
    )


@pytest.mark.parametrize("file", ["mine.py", "my folder/it's mine.py"])
def test_the_command_for_one_run_repeats_it(command, file):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(SOUND)
    result = command("--order", 2, "--json", f"{file}:solve")
    example = result.json["features"]["base"]["example"]
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    again = subprocess.check_output(example["reproduce"], shell=True, env=os.environ | path)
    assert result.code == 1 and float(again) == example["y0"]


def test_an_executable_gets_nineteen_numbers_and_its_run_can_be_repeated(command):
    result = shell(command, "read line; echo $line >> lines; echo ${line##* }", "--steps", "8,9,10")
    lines = [line.split() for line in Path("lines").read_text().splitlines()]
    assert {len(line) for line in lines} == {19}
    assert lines[0] == ["8", "0", "0.8", "0.9", *["0.0"] * 3, "0.7", *["0.0"] * 9, "1.25", "0.3"]
    example = result.json["features"]["base"]["example"]
    assert float(subprocess.check_output(example["reproduce"], shell=True)) == example["y0"]


@pytest.mark.parametrize(
    ("script", "code", "finding"),
    [
        ("exit 77", 3, "declines every problem"),
        ("exit 3", 1, "exits with status 3"),
        ("echo 0.5; kill -SEGV $$", 1, "is killed by SIGSEGV"),
        ("true", 1, "prints nothing"),
        ("echo -nan", 1, "returns Y0 = nan"),
        ("echo 0.5; echo done", 1, "prints 'done' as its last line"),
        ("head -c 9000000 /dev/zero | tee /dev/stderr; echo; exit 4", 1, "exits with status 4"),
    ],
)
def test_an_executable_that_misbehaves(command, script, code, finding):
    result = shell(command, script)
    assert result.code == code and finding in result.json["reason"]
    assert len(result.out) < 300_000


@pytest.mark.parametrize(
    ("output", "result"),
    [
        ("banner 1 2 3\r\n 0.5\t-0.25 \r\n\r\n", Result(0.5, (-0.25,))),
        ("1.5D-01 0.25-101", Result(0.15, (2.5e-102,))),
        ("(0.5, 0.25)", Result(0.5, (0.25,))),
        ("0.5,-0.25", Result(0.5, (-0.25,))),
        ("\ufeff1e-3", Result(0.001)),
        ("0,5", "crash"),
        ("1 2 3", "crash"),
        ("*******", "divergence"),
        ("-nan(ind)", "divergence"),
    ],
)
def test_the_last_line_is_read(output, result):
    found = read_output(output, "")
    assert getattr(found, "kind", found) == result


@pytest.mark.parametrize("script", ["sleep 1000", "yes", "exec >&- 2>&-; sleep 1000"])
def test_a_hang_is_ended_with_all_that_it_started(command, script):
    result = shell(command, f"sleep 1000 >&- 2>&- & echo $! > pid; {script}", "--timeout", 1)
    assert result.code == 1 and "hangs on the base problem" in result.json["reason"]
    assert result.json["features"]["f_y"]["status"] == "inconclusive"
    wait_until(lambda: not is_running(Path("pid").read_text().strip()))


def test_a_background_process_neither_blocks_a_run_nor_outlives_it(command):
    assert shell(command, "sleep 1000 & echo $! >> pids; exit 77").code == 3
    for pid in Path("pids").read_text().split():
        wait_until(lambda pid=pid: not is_running(pid))


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_run_leaves_no_process(tmp_path, sent, status):
    script = 'read n s T x b rest; [ "$b" = 0.0 ] && exit 77; echo $$ > pid; sleep 1000'
    words = ["-m", "pcbsde_verify", "certify-solver", "--jobs", "2", "--", "sh", "-c", script]
    process = subprocess.Popen(
        [sys.executable, *words],
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    pid = tmp_path / "pid"
    wait_until(lambda: pid.exists() and pid.read_text())
    process.send_signal(sent)
    assert process.wait() == status
    wait_until(lambda: not is_running(pid.read_text().strip()))
    assert "interrupted" in (tmp_path / "reports" / "index.html").read_text()


@pytest.mark.parametrize(
    ("statement", "options", "code", "finding"),
    [
        ("import os; os._exit(5)", [], 1, "exits with status 5"),
        ("input()", [], 1, "raises EOFError"),
        ("while True: pass", ["--timeout", 2], 3, "too slow"),
    ],
)
def test_an_adapter_that_misbehaves(command, statement, options, code, finding):
    faulty = SOUND.replace(
        "    rate =", f"    print('noise')\n    if steps > 16:\n        {statement}\n    rate ="
    )
    Path("mine.py").write_text(faulty)
    result = command("--json", *options, "mine.py:solve")
    assert result.code == code and finding in result.json["reason"]


def test_users_text_stays_text(command):
    name, script = "<b>@me|x", r"printf '<script>\033[2J\n' >&2; exit 1"
    result = command("--name", name, "--junit", "j.xml", "--", "sh", "-c", script)
    assert "<script>\\x1b[2J" in result.out and "\x1b" not in result.out
    assert all(
        "<script>" not in page.read_text() and "<b>@" not in page.read_text()
        for page in Path("reports").glob("*.html")
    )
    assert ElementTree.parse("j.xml").find(".//testcase").get("name") == name
    summary = command("--name", name, "--markdown", "--", "sh", "-c", script).out
    assert "&lt;b&gt;`@me`\\|x" in summary and "| `base` | fail |" in summary


def test_the_index_holds_one_current_report_for_each_solver(command, pcbsde_cli, quick_checks):
    Path("mine.py").write_text(SOUND + "other = solve\n")
    Path("reports").mkdir()
    Path("reports/mine-other.html").write_text("the user's own")
    assert [command("--order", p, "mine.py:solve").code for p in (2, 1)] == [1, 0]
    assert command("mine.py:other").code == pcbsde_cli("certify", "adams-1").code == 0
    index = Path("reports/index.html")
    assert "3 certified." in index.read_text()
    assert Path("reports/mine-other.html").read_text() == "the user's own"
    Path("mine.py").write_text("syntax error")
    assert command("mine.py:solve").code == 2
    assert not Path("reports/mine-solve.json").exists()
    assert "mine.py has changed since" in index.read_text() and "1 certified." in index.read_text()


def test_a_certificate_from_python_is_written_like_any_other(tmp_path):
    exec(SOUND, scope := {})
    pages = {certify_solver(scope["solve"], p, name="mine").write(tmp_path) for p in (2, 1)}
    assert pages == {tmp_path / "mine.html"}
    assert "1 certified." in (tmp_path / "index.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.py:solve"], "is not a file"),
        (["mine.py"], "FILE.py:FUNCTION"),
        (["mine.py:slove"], "Did you mean 'solve'"),
        (["absent:solve"], "No module named 'absent'"),
        (["--random", "mine.py:solve"], "solve(problem, steps, seed)"),
        (["--", "./absent"], "cannot start './absent'"),
        (["--", "echo 1; touch made"], "without a shell"),
        (["--dimension", 2, "--", shutil.which("true")], "one dimension only"),
        (["--steps", "8,x", "mine.py:solve"], "whole numbers"),
        (["--timeout", "nan", "mine.py:solve"], "--timeout must be above 0"),
        (["--json", "--markdown", "mine.py:solve"], "exclude each other"),
    ],
)
def test_bad_input_is_explained(command, arguments, message):
    Path("mine.py").write_text(SOUND)
    result = command(*arguments)
    assert result.code == 2 and message in result.err
