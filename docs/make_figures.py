"""Draw the figures of the manual into docs/figures: `python docs/make_figures.py`."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pcbsde import solve
from pcbsde_verify.report.canvas import drawing, exporting

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
# Each command exports its figures, of which these are kept under new names.
COMMANDS = {
    "certify examples/tutorial/first-try.toml examples/tutorial/repaired.toml adams-2": {
        "first-try-roots": "roots",
        "first-try-amplification": "amplification",
        "repaired-convergence-coupled-wave": "convergence",
        "adams-2-local-error-ratio": "local-error",
    },
    "converge logistic": {"converge-logistic-y": "orders"},
    "compare adams-2 adams-4 adams-bashforth-3 bdf-3 --problem coupled-wave": {
        "compare-*-stability-region": "regions",
        "compare-*-y-evaluations": "work",
    },
}


def solution_of_the_control_problem():
    found = solve(ROOT / "examples/problems/control.toml", steps=16, keep_levels=True)
    x = np.linspace(-3, 3, 121)
    with exporting(["svg"]) as files, drawing("The solution u at three times") as plot:
        for level, line in (16, ":"), (12, "--"), (0, "-"):
            plot.axes.plot(x, found.y(x, level), line, label=f"t = {found.times[level]:g}")
        plot.axes.set(xlabel="$x$", ylabel="$u(t, x)$")
    return files[0][2]


if __name__ == "__main__":
    (FIGURES / "solution.svg").write_bytes(solution_of_the_control_problem())
    with TemporaryDirectory() as out:
        for command, kept in COMMANDS.items():
            words = [*command.split(), "--export", "svg", "--out", out]
            subprocess.run([sys.executable, "-m", "pcbsde_verify", *words], cwd=ROOT, check=False)
            for pattern, name in kept.items():
                shutil.copy(next(Path(out).glob(f"{pattern}.svg")), FIGURES / f"{name}.svg")
