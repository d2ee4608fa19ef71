"""Only what pcbsde wrote is replaced or removed, and no report is lost or stale."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import EULER, FORMAT_1, PROBLEMS

from pcbsde import Formula, Scheme
from pcbsde_verify import certify

pytestmark = pytest.mark.usefixtures("quick_checks")
TABLE = "N,error\n8,0.1\n16,0.05\n32,0.025\n"
OUT = Path("reports")


@pytest.fixture
def run(pcbsde_cli):
    OUT.mkdir()
    Path("mine.toml").write_text(EULER)
    Path("x.csv").write_text(TABLE)
    return lambda line: pcbsde_cli(*line.split())


def files():
    return {path.name: path.read_text(encoding="utf-8") for path in OUT.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("name", "line", "code"),
    [
        ("index.html", "certify mine.toml", 0),
        ("index.html", "certify missing.toml", 2),
        ("mine.html", "certify mine.toml", 0),
        ("Mine.JSON", "certify mine.toml", 0),
        ("rate-x.html", "rate x.csv", 0),
        ("rate-missing.html", "rate missing.csv", 2),
        ("junit.xml", "certify mine.toml --junit reports/junit.xml", 2),
    ],
)
def test_a_foreign_file_is_left_alone_and_reruns_add_nothing(name, line, code, run):
    (OUT / name).write_text("mine")
    assert run(line).code == code
    first = files()
    assert (run(line).code, files().keys(), files()[name]) == (code, first.keys(), "mine")
    assert len({name.lower() for name in first}) == len(first)


def test_the_other_name_is_printed(run):
    (OUT / "index.html").write_text("mine")
    index = Path(run("certify mine.toml").out.split("index: ")[1].strip())
    assert "1 certified" in index.read_text(encoding="utf-8")


def test_links_folders_and_pipes_under_our_names_are_foreign(run):
    run("certify mine.toml --out elsewhere")
    (OUT / "index.html").symlink_to("../elsewhere/index.html")
    (OUT / "mine.html").mkdir()
    os.mkfifo(OUT / "mine.json")
    assert run("certify mine.toml").code == 0
    assert (OUT / "index.html").is_symlink() and (OUT / "mine.json").is_fifo()


@pytest.mark.parametrize("stem", ["sent-in-may", "mine-20260501", "mine copy"])
@pytest.mark.parametrize("is_released", [False, True])
def test_copies_are_the_users(stem, is_released, run):
    run("certify mine.toml")
    if is_released:
        shutil.copytree(FORMAT_1 / "reports", OUT, dirs_exist_ok=True)
    for suffix in (".json", ".html"):
        shutil.copy(OUT / f"mine{suffix}", OUT / f"{stem}{suffix}")
    before = files()
    Path("mine.toml").write_text("order = 2\n" + EULER)
    assert run("certify mine.toml").code == 1
    assert all(files()[stem + suffix] == before[stem + suffix] for suffix in (".json", ".html"))
    assert "1 rejected." in files()["index.html"] and "certified" not in files()["index.html"]


@pytest.mark.parametrize("name", ["mine.html", "mine.json", "index.html"])
def test_a_report_that_the_user_edited_is_theirs(name, run):
    run("certify mine.toml")
    edited = files()[name].replace("certified", "certified, and checked by me")
    (OUT / name).write_text(edited, encoding="utf-8")
    assert (run("certify mine.toml").code, files()[name]) == (0, edited)


def test_a_folder_of_the_first_release_is_ours(run):
    shutil.copytree(FORMAT_1 / "reports", OUT, dirs_exist_ok=True)
    before = files()
    assert run("certify mine.toml").code == run("rate x.csv").code == 0
    assert files().keys() == before.keys()
    assert not any(files()[name] == text for name, text in before.items())


def test_every_table_keeps_its_page(run):
    Path("deeper").mkdir()
    for name in 2 * ["誤差.csv", "ошибки.csv", "x.csv", "x.txt", "deeper/x.csv"]:
        Path(name).write_text(TABLE)
        assert run(f"rate {name}").code == 0
    assert len(files()) == 5
    Path("誤差.csv").write_text("broken")
    assert (run("rate 誤差.csv").code, len(files())) == (2, 4)


def test_writers_of_one_name_at_one_time_lose_nothing(run):
    for k in range(6):
        Path(f"{k}.toml").write_text('name = "same"\n' + EULER)
    found = [certify(f"{k}.toml") for k in range(6)]
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(lambda each: each.write(OUT), found))) == 6
    assert (len(files()), "6 certified" in files()["index.html"]) == (13, True)


def test_a_scheme_from_python_sets_its_namesake_aside(run):
    sound, wrong = (certify(Scheme(corrector=Formula([1], [g]), name="s")) for g in (1, 2))
    for certificate in (sound, wrong, wrong, sound, wrong):
        assert certificate.write(OUT) == OUT / "s.html"
    assert (len(files()), json.loads(files()["s.json"])) == (5, wrong.data)
    assert "1 rejected." in files()["index.html"] and "A later scheme" in files()["index.html"]


@pytest.mark.parametrize("given", ["schemes", "schemes/link.toml"])
@pytest.mark.parametrize("mishap", ["malformed", "dangling", "turned", "deleted"])
def test_a_linked_scheme_that_goes_bad_loses_its_page(given, mishap, run):
    link = Path("schemes/link.toml")
    link.parent.mkdir()
    link.symlink_to("../mine.toml")
    assert run(f"certify {given}").code == 0
    if mishap == "malformed":
        Path("mine.toml").write_text("[")
    else:
        (Path("mine.toml") if mishap == "dangling" else link).unlink()
    if mishap == "turned":
        link.symlink_to("../x.csv")
    assert (run(f"certify {given}").code, list(files())) == (2, ["index.html"])


def test_a_linked_folder_is_certified_and_a_loop_ends(run):
    Path("schemes").mkdir()
    Path("schemes/up").symlink_to("..")
    assert [each["name"] for each in run("certify schemes --json").json] == ["mine"]


def test_a_scheme_whose_file_is_gone_is_not_counted(run):
    run("certify mine.toml")
    Path("mine.toml").unlink()
    run("certify adams-1")
    assert "1 certified" in files()["index.html"] and "mine.toml is gone" in files()["index.html"]


def test_a_file_is_recognised_from_any_working_folder(run, monkeypatch):
    run("certify mine.toml")
    monkeypatch.chdir(OUT)
    run("certify adams-1 --out .")
    assert "2 certified" in Path("index.html").read_text(encoding="utf-8")
    run("certify ../mine.toml --out .")
    assert len(list(Path().iterdir())) == 5


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.pop("z_limit"),
        lambda data: data["checks"].pop("convergence"),
        lambda data: data["checks"]["convergence"].clear(),
        lambda data: data["provenance"].update(source=7),
        lambda data: data.update(z_limit="wide", verdict=[]),
    ],
)
def test_a_partial_certificate_is_passed_over(damage, run):
    data = json.loads((FORMAT_1 / "certificate.json").read_text())
    damage(data)
    (OUT / "adams-2.json").write_text(json.dumps(data))
    (OUT / "cut.json").write_text(json.dumps(data)[:999])
    assert run("certify mine.toml").code == 0
    assert "1 certified" in files()["index.html"]
    assert json.loads(files()["adams-2.json"]) == data


def test_a_changed_problem_outdates_the_certificate(run):
    shutil.copy(PROBLEMS / "hjb-1d.toml", "p.toml")
    run("certify mine.toml --problem p.toml")
    assert "1 certified" in files()["index.html"]
    shutil.copy(PROBLEMS / "call.toml", "p.toml")
    run("certify adams-1")
    assert "The problem p.toml has changed" in files()["index.html"]


def test_a_scheme_from_a_pipe_is_current(run):
    reader, writer = os.pipe()
    os.write(writer, EULER.encode())
    os.close(writer)
    assert run(f"certify /dev/fd/{reader}").code == 0
    os.close(reader)
    assert "1 certified" in files()["index.html"]


@pytest.mark.parametrize("drops_the_checksum", [False, True])
def test_an_edited_verdict_does_not_count_without_its_page(drops_the_checksum, run):
    Path("mine.toml").write_text("order = 2\n" + EULER)
    assert run("certify mine.toml").code == 1
    data = json.loads(files()["mine.json"]) | {"verdict": "certified"}
    if drops_the_checksum:
        del data["checksum"]
    (OUT / "mine.json").write_text(json.dumps(data))
    (OUT / "mine.html").unlink()
    run("certify adams-1")
    assert "<p>1 certified.</p>" in files()["index.html"]
    assert json.loads(files()["mine.json"]) == data


def test_an_unchanged_certificate_counts_without_its_page(run):
    run("certify mine.toml")
    (OUT / "mine.html").unlink()
    run("certify adams-1")
    assert "2 certified" in files()["index.html"]


def test_an_edited_certificate_of_the_first_release_is_the_users(run):
    shutil.copytree(FORMAT_1 / "reports", OUT, dirs_exist_ok=True)
    data = json.loads(files()["mine.json"]) | {"verdict": "inconclusive"}
    (OUT / "mine.json").write_text(json.dumps(data))
    run("certify adams-1")
    assert ">mine<" not in files()["index.html"]


@pytest.mark.parametrize("name", ["a.toml.orig", "a.toml.rej", "a.toml~", "a_BASE_417.toml"])
def test_backups_in_a_folder_are_skipped_with_a_note(name, run):
    Path("schemes").mkdir()
    Path("schemes/a.toml.txt").write_text(EULER)
    Path("schemes", name).write_text("<<<<<<< HEAD")
    result = run("certify schemes")
    assert (result.code, result.err) == (0, f"note: skipped schemes/{name}, which is a backup.\n")


@pytest.mark.parametrize(
    ("path", "text", "tally"),
    [
        ("s.toml", EULER, "1 certified."),
        ("schemes/s.toml", EULER, "1 certified."),
        ("schemes/s.toml", "order = 2\n" + EULER, "1 rejected."),
        ("schemes/s.toml", "[", "This folder holds no current certificate."),
        # Nothing shows that these two are one file.
        ("s.toml", EULER.replace("gamma = [1]", "gamma = [2]"), "1 certified, 1 rejected."),
    ],
)
def test_another_checkout_replaces_the_report(path, text, tally, run, tmp_path, monkeypatch):
    for checkout, content in (("first", EULER), ("second", text)):
        (tmp_path / checkout / "schemes").mkdir(parents=True)
        monkeypatch.chdir(tmp_path / checkout)
        Path(path).write_text(content)
        run(f"certify {path} --out ../reports")
    monkeypatch.chdir(tmp_path)
    assert f"<p>{tally}</p>" in files()["index.html"] and "out of date" not in files()["index.html"]


def test_a_moved_folder_is_recognised_from_another_working_folder(run, monkeypatch):
    run("certify mine.toml")
    Path("deep").mkdir()
    OUT.rename("deep/reports")
    monkeypatch.chdir("deep")
    run("certify ../mine.toml")
    assert sorted(files()) == ["index.html", "mine.html", "mine.json"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "  \n"])
def test_a_page_whose_line_ends_were_tidied_is_still_ours(end, run):
    run("certify mine.toml")
    for name, text in files().items():
        lines = (line.rstrip() + end for line in text.splitlines())
        (OUT / name).write_text("".join(lines), encoding="utf-8", newline="")
    run("certify mine.toml")
    assert sorted(files()) == ["index.html", "mine.html", "mine.json"]
