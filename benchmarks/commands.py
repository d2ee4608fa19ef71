"""Whole processes."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measure import Row, duration, seconds, speed

ROOT = Path(__file__).parents[1]
IMPORTS = "import statsmodels.api, sympy; from matplotlib.figure import Figure"


def python(*arguments):
    return partial(
        subprocess.run, [sys.executable, *arguments], check=True, capture_output=True, cwd=ROOT
    )


def against_imports():
    with tempfile.TemporaryDirectory() as out:
        commands = {
            "certify adams-4": (2, "--out", out),
            "inspect adams-4": (0.25,),
            "--help": (0.25,),
        }
        runs = [
            python("-m", "pcbsde_verify", *words.split(), *more[1:])
            for words, more in commands.items()
        ]
        imports, *times = seconds(python("-c", IMPORTS), *runs, repeats=5)
    for (words, (most, *_)), time in zip(commands.items(), times, strict=True):
        beside = f"{duration(imports)}: importing statsmodels, SymPy, Matplotlib"
        yield Row(
            f"`pcbsde {words}`",
            duration(time),
            beside,
            f"{time / imports:.2f}× the time",
            f"at most {most}×",
            time <= most * imports,
        )


def _certificates(folder):
    found = [json.loads(path.read_text()) for path in sorted(Path(folder).glob("*.json"))]
    for certificate in found:
        del certificate["provenance"]["created"], certificate["provenance"]["seconds"]
    return found


def gate():
    suite = ("-m", "pytest", "verification/suite", "--dist=worksteal")
    with tempfile.TemporaryDirectory() as out:
        two, none = seconds(
            *(python(*suite, "-n", n, f"--reports={out}/{n}") for n in "20"), repeats=1
        )
        assert _certificates(f"{out}/2") == _certificates(f"{out}/0") != [], (
            "workers changed a result"
        )
    met = none >= 1.6 * two and two <= 130
    yield Row(
        "the gate, `-n 2`",
        duration(two),
        f"{duration(none)}: `-n 0`",
        speed(two, none),
        "1.6× faster, about 2 minutes",
        met,
    )
