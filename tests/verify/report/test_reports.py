import copy
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from helpers import SCHEMES, TABLES, certified_once
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from pcbsde import InputError
from pcbsde_verify import Certificate
from pcbsde_verify.report.plots import STYLES
from pcbsde_verify.report.writing import write_atomically

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PROBE = """<script>document.title = JSON.stringify({
  plots: [...document.querySelectorAll("svg")].map(s => s.getBoundingClientRect().height),
  fraction: document.querySelector("mfrac").getBoundingClientRect().height,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  verdict: document.querySelector(".banner").innerText})</script>"""


def renamed(name, source=None):
    data = copy.deepcopy(certified_once("adams-1").data)
    data["name"], data["provenance"]["source"] = name, source
    return Certificate(data)


def browse(address, folder, action):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1000,1000"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags.split(), action, f"--user-data-dir={folder / 'profile'}", address]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return done.stdout


class Jenkins(SimpleHTTPRequestHandler):
    def end_headers(self):
        policy = "sandbox; default-src 'none'; img-src 'self'; style-src 'self'"
        self.send_header("Content-Security-Policy", policy)
        super().end_headers()


@pytest.mark.skipif(not BROWSER, reason="no Chromium or Chrome on PATH")
def test_plots_keep_their_colours_under_jenkins_policy(pcbsde_cli, tmp_path):
    pcbsde_cli("rate", TABLES / "paper-table-2.csv", "--out", ".")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Jenkins, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/rate-paper-table-2.html"
        browse(address, tmp_path, f"--screenshot={tmp_path / 'seen.png'}")
        server.shutdown()
    pixels = imread(tmp_path / "seen.png")[..., :3]
    assert (pixels.max(axis=2) < 0.1).mean() < 0.03
    assert (abs(pixels - to_rgb(STYLES[0]["color"])).max(axis=2) < 0.1).sum() > 100


@pytest.mark.skipif(not BROWSER, reason="no Chromium or Chrome on PATH")
@pytest.mark.parametrize(
    ("scheme", "verdict"),
    [
        ("adams-2", "Certified."),
        (SCHEMES / "paper-unstable-two-step.toml", "the root 2 lies outside"),
    ],
)
def test_a_report_renders_in_a_browser(scheme, verdict, tmp_path):
    page = certified_once(scheme).write(tmp_path)
    # The report forbids scripts, so the copy that measures its layout must allow one.
    html = page.read_text(encoding="utf-8").replace(
        "default-src 'none'", "script-src 'unsafe-inline'"
    )
    page.write_text(html.replace("</body>", PROBE + "</body>"), encoding="utf-8")
    dom = browse(page.as_uri(), tmp_path, "--dump-dom")
    seen = json.loads(re.search("<title>(.*?)</title>", dom)[1])
    assert verdict in seen["verdict"]
    assert len(seen["plots"]) == 8 + (scheme == "adams-2")
    assert min(seen["plots"]) > 200
    assert seen["fraction"] > 20
    assert seen["overflow"] == 0


def test_a_report_is_self_contained_and_traceable(tmp_path):
    certificate = certified_once("adams-2")
    html = certificate.write(tmp_path).read_text(encoding="utf-8")
    assert not re.search(r"<script|<link|<img|src=|https?:|@import| style=", html)
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([^")]*)', html)) <= set(ids)
    assert html.count("It does not show") == 5
    for fact in (
        "pcbsde certify adams-2",
        certificate.data["provenance"]["coefficients_sha256"],
        "statsmodels",
    ):
        assert fact in html
    assert json.loads((tmp_path / "adams-2.json").read_text()) == certificate.data


@pytest.mark.parametrize(
    "name",
    [
        "<script>alert(1)</script>",
        "../../up",
        "/tmp/x",
        "..\\up",
        "index",
        "INDEX",
        "con",
        "..",
        "\x1b[2J$a$",
        "名" * 200,
    ],
)
def test_a_name_stays_text_and_stays_in_the_folder(name, shared_plots, tmp_path):
    out = tmp_path / "a" / "out"
    page = renamed(name).write(out)
    files = sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert files == sorted([page, page.with_suffix(".json"), out / "index.html"])
    assert page.parent == out
    assert page.stem.lower() != "index"
    for html in (page, out / "index.html"):
        assert not re.search("<script|\x1b", html.read_text(encoding="utf-8"))


def test_two_schemes_of_one_name_both_keep_their_reports(shared_plots, tmp_path):
    pages = [
        renamed(name, source).write(tmp_path)
        for name, source in (("a", "1.toml"), ("A", "2.toml"), ("a", "1.toml"))
    ]
    assert pages[0] == pages[2]
    assert pages[0].name.lower() != pages[1].name.lower()
    assert len(list(tmp_path.glob("*.json"))) == 2


def test_the_users_own_files_are_not_overwritten(shared_plots, tmp_path):
    (tmp_path / "notes.json").write_text("[1]")
    assert renamed("notes").write(tmp_path).stem != "notes"
    assert (tmp_path / "notes.json").read_text() == "[1]"


def test_a_write_that_fails_leaves_the_old_file_and_no_scratch(tmp_path, monkeypatch):
    def full_disk(self, text, **options):
        self.write_bytes(text[:2].encode())
        raise OSError(28, "No space left on device")

    (tmp_path / "page.html").write_text("old")
    monkeypatch.setattr(Path, "write_text", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "page.html", "new page")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
