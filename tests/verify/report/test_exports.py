"""Tables and figures as files, and who owns them."""

import csv
import re
import shutil
import struct
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from helpers import STAGES, certified_once, problem

from pcbsde import MonteCarlo, Scheme
from pcbsde_verify import converge
from pcbsde_verify.description import describe
from pcbsde_verify.json_data import as_json
from pcbsde_verify.report import latex
from pcbsde_verify.report.exports import export_certificate
from pcbsde_verify.report.scheme_latex import scheme_formulas

HOSTILE = r"=a_b 50% & \input{x} $y$ #θ é 中--;+1"


@cache
def table():
    hostile = replace(Scheme.load("adams-2"), name=HOSTILE)
    made = problem(horizon=0.5, x0=1, driver="-y", solution="exp(1.5*(t - T))*cos(x)")
    return converge(replace(made, name="decay"), [hostile, "adams-6"], [8, 12, 16, 24, 96, 128])


def rates(pcbsde_cli, path):
    found = pcbsde_cli("rate", path, "--json", "--out", "rated")
    assert found.code == 0, found.err
    return sorted(round(each["rate"], 1) for each in found.json["series"])


@pytest.mark.parametrize("suffix", ["csv", "tex"])
def test_rate_reads_the_table_of_converge(suffix, pcbsde_cli):
    assert not table().series[2]["trusted"][-1]
    path = table().write("reports", suffix).with_suffix(f".{suffix}")
    assert "too small to trust" in path.read_text("utf-8")
    names = [each["name"] for each in pcbsde_cli("rate", path, "--json").json["series"]]
    assert sum("adams-6" in name and "fitted" not in name for name in names) == 2
    assert rates(pcbsde_cli, path) == pytest.approx([2, 2, 6, 6], abs=1)


@pytest.mark.parametrize("suffix", ["csv", "tex"])
def test_rate_reads_a_table_with_intervals_and_its_own_export(suffix, pcbsde_cli):
    sampled = converge("logistic", "adams-1", [4, 8, 16], engine=MonteCarlo(paths=400, batches=4))
    path = sampled.write("reports", suffix).with_suffix(f".{suffix}")
    assert (found := rates(pcbsde_cli, path)) == pytest.approx([1, 1], abs=0.25)
    pcbsde_cli("rate", path, "--export", suffix)
    assert rates(pcbsde_cli, f"reports/rate-{path.stem}-convergence.{suffix}") == found


def test_rate_reads_the_tables_of_a_certificate(pcbsde_cli):
    exports = export_certificate(("csv", "tex"), certified_once("adams-2").data)
    tables = [each for each in exports if each.part.startswith("convergence")]
    assert len(tables) == 8
    for each in tables:
        Path(f"table.{each.suffix}").write_bytes(each.content)
        assert rates(pcbsde_cli, f"table.{each.suffix}") == pytest.approx([2, 2], abs=0.15)


def test_a_name_stays_text_in_a_spreadsheet_and_in_latex(tmp_path):
    page = table().write(tmp_path, "csv,tex")
    with page.with_suffix(".csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[1][0] == "'" + HOSTILE.replace(";", ";'")
    text = page.with_suffix(".tex").read_text("ascii")
    assert r"=a\_b 50\% \& \textbackslash{}input\{x\} \$y\$ \#$\theta$ \'{e} {[}U+4E2D{]}" in text


@pytest.mark.parametrize("words", ["\\", "^^5cinput", "a\nb", "[1cm]", "~", "}{", "\u202e", "αβ"])
def test_latex_gets_no_command_from_a_user(words):
    own = r"\\text(backslash|asciicircum|asciitilde)\{\}|\\[{}]|\{[][]\}|\$\\(alpha|beta)\$(\{\})?"
    assert re.fullmatch(r"[\w+]*", re.sub(own, "", latex.text(words)), re.ASCII)


def formulas(source):
    return scheme_formulas(as_json(describe(Scheme.load(source))))


def test_the_formulas_are_the_schemes():
    increment = r"\tfrac{W_{i+2} - W_{i}}{h}"
    assert rf"- \tfrac{{1}}{{2}}\, Y_{{i+2}} {increment}\bigr]" in formulas("adams-2")
    assert r"+ \tfrac{1}{2}\, h f_{i+1}\bigr] + \tfrac{1}{2}\, h f^{(1)}" in formulas("adams-2")
    assert r"+ \tfrac{2}{3}\, h f(t_{i}, X_{i}, Y_i, Z_i)" in formulas("bdf-2")
    assert r"\sigma^\top\nabla \mathrm{E}_{i+1/2}\bigl[Y_{i+1}" in formulas("runge-kutta-2")
    assert "f_i &= f^{(1)}" in formulas(STAGES / "adams-2-pec.toml")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not installed")
def test_the_latex_compiles(tmp_path):
    table().write(tmp_path, "tex")
    certificate = certified_once("adams-2").data | {"name": HOSTILE}
    for each in export_certificate(("tex",), certificate):
        (tmp_path / f"{each.part.replace(' ', '').replace(',', '')}.tex").write_bytes(each.content)
    inputs = "".join(rf"\input{{{path.name}}}\clearpage" for path in tmp_path.glob("*.tex"))
    head = r"\documentclass{article}\usepackage{booktabs,amsmath}\begin{document}"
    (tmp_path / "all.tex").write_text(head + inputs + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_a_figure_is_one_column_wide_with_embedded_fonts(tmp_path):
    stem = table().write(tmp_path, "pdf,png,svg").stem
    pdf, png, svg = ((tmp_path / f"{stem}-y.{each}").read_bytes() for each in ("pdf", "png", "svg"))
    width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert width / 72 * 25.4 == pytest.approx(86, abs=0.1)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert struct.unpack(">I", png[16:20])[0] == pytest.approx(86 / 25.4 * 600, abs=1)
    assert b"<text" not in svg


def test_no_file_of_the_users_is_overwritten_or_removed(tmp_path):
    stem = table().write(tmp_path).stem
    mine, link = tmp_path / f"{stem.upper()}.csv", tmp_path / f"{stem}.tex"
    mine.write_text("mine")
    link.symlink_to(mine)
    table().write(tmp_path, "csv,tex")
    (edited,) = tmp_path.glob(f"{stem}-*.csv")
    (unedited,) = tmp_path.glob(f"{stem}-*.tex")
    edited.write_text("edited")
    table().write(tmp_path, "csv")
    assert (mine.read_text(), link.is_symlink(), edited.read_text()) == ("mine", True, "edited")
    assert not unedited.exists()
    assert len(list(tmp_path.glob(f"{stem}-*.csv"))) == 2


def test_a_new_certificate_replaces_its_exports(pcbsde_cli, quick_checks):
    names = []
    for _ in range(2):
        assert "exported: " in pcbsde_cli("certify", "adams-1", "--export", "tex,CSV").out
        names.append(sorted(path.name for path in Path("reports").iterdir()))
    assert names[0] == names[1]
    assert {"adams-1-formulas.tex", "adams-1-rates.csv"} <= set(names[0])
    pcbsde_cli("certify", "adams-1")
    assert len(list(Path("reports").iterdir())) == 3


def test_compare_and_a_solver_export_too(pcbsde_cli):
    pcbsde_cli("compare", "adams-3", "--problem", "cubic-wave", "--export", "csv,svg")
    assert Path("reports/compare-adams-3-stability-region.svg").exists()
    table_of_work = "reports/compare-adams-3-convergence-cubic-wave.csv"
    assert rates(pcbsde_cli, table_of_work) == pytest.approx([3, 3], abs=0.15)
    shutil.copytree(Path(__file__).parents[3] / "examples" / "solvers", "solvers")
    pcbsde_cli(
        "certify-solver", "solvers/adapter.py:solve", "--steps", "8,16,32", "--export", "tex"
    )
    of_solver = "reports/adapter-solve-convergence-all.tex"
    assert rates(pcbsde_cli, of_solver) == pytest.approx([2, 2], abs=0.15)


def test_an_unknown_format_is_refused_before_any_work(pcbsde_cli):
    result = pcbsde_cli("converge", "logistic", "--export", "csv,latex")
    assert (result.code, Path("reports").exists()) == (2, False)
    assert "cannot export as 'latex'. Did you mean 'tex'?" in result.err
