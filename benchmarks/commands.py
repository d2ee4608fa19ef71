"""Whole processes."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from measure import CASES, ROOT, Row, duration, seconds, speed

IMPORTS = "import statsmodels.api, sympy; from matplotlib.figure import Figure"
RELEASE = "29d044e"
RELEASED_SCHEMES = [
    f"{family}-{size}"
    for family, largest in (("adams", 6), ("adams-bashforth", 6), ("bdf", 6), ("han-ji", 4))
    for size in range(1, largest + 1)
]


def python(*arguments, tree=ROOT):
    """A call that runs Python on the packages in `tree`."""
    path = os.pathsep.join([str(tree), str(Path(tree, "verification"))])
    settings = {"cwd": tree, "env": os.environ | {"PYTHONPATH": path}, "capture_output": True}
    return partial(subprocess.run, [sys.executable, *arguments], check=True, **settings)


def faster(work, ours, theirs, beside, factor):
    return Row(
        work,
        duration(ours),
        f"{duration(theirs)}: {beside}",
        speed(ours, theirs),
        f"{factor}× faster",
        theirs >= factor * ours,
    )


@contextmanager
def checkout(commit):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "-q", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "-q", commit], check=True, cwd=folder)
        yield folder


def against_release():
    with checkout(RELEASE) as release, tempfile.TemporaryDirectory() as out:
        command = ("-m", "pcbsde_verify", "solve", CASES / "hard/max-call-2d.toml", "--tol=1e-3")
        ours, theirs = seconds(python(*command), python(*command, tree=release), repeats=2)
        yield faster(
            "`pcbsde solve` on `max-call-2d`, `--tol 1e-3`", ours, theirs, f"commit {RELEASE}", 10
        )

        def certify(folder, *options, tree=ROOT):
            where = f"--out={out}/{folder}"
            command = ("-m", "pcbsde_verify", "certify", *RELEASED_SCHEMES, where, *options)
            return python(*command, tree=tree)

        one, two, theirs = seconds(
            certify(1), certify(2, "--jobs=2"), certify(0, tree=release), repeats=4
        )
        assert _certificates(f"{out}/1") == _certificates(f"{out}/2") != [], "jobs changed a result"
        work = f"`pcbsde certify` on {len(RELEASED_SCHEMES)} built-ins"
        yield faster(work, one, theirs, f"commit {RELEASE}", 2)
        yield faster("the same, `--jobs 2`", two, one, "`--jobs 1`", 1.7)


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


def stages_against_a_pair():
    with tempfile.TemporaryDirectory() as out:
        for command, *more in (("inspect",), ("certify", "--out", out)):
            ours, theirs = seconds(
                *(
                    python("-m", "pcbsde_verify", command, scheme, *more)
                    for scheme in ("runge-kutta-4", "adams-4")
                ),
                repeats=3,
            )
            yield Row(
                f"`pcbsde {command} runge-kutta-4`, with five stages",
                duration(ours),
                f"{duration(theirs)}: `adams-4`",
                f"{ours / theirs:.2f}× the time",
                "at most 3×",
                ours <= 3 * theirs,
            )


def _certificates(folder):
    found = [json.loads(path.read_text()) for path in sorted(Path(folder).glob("*.json"))]
    for certificate in found:
        del certificate["provenance"]["created"], certificate["provenance"]["seconds"]
    return found


def suite():
    arguments = ("-m", "pytest", "verification/suite", "--dist=worksteal")
    with tempfile.TemporaryDirectory() as out:
        two, none = seconds(
            *(python(*arguments, "-n", n, f"--reports={out}/{n}") for n in "20"), repeats=1
        )
        assert _certificates(f"{out}/2") == _certificates(f"{out}/0") != [], (
            "workers changed a result"
        )
    met = none >= 1.6 * two and two <= 200
    yield Row(
        "the verification suite, `-n 2`",
        duration(two),
        f"{duration(none)}: `-n 0`",
        speed(two, none),
        "1.6× faster, about 3 minutes",
        met,
    )
