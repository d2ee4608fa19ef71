"""Run a tox environment on a machine that has only Python: `python3 run.py verify`.

The first call puts tox into .tox/bootstrap. Further arguments go to the environment's command.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BOOTSTRAP = ROOT / ".tox" / "bootstrap"
PYTHON = BOOTSTRAP / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def has(module: str) -> bool:
    command = [str(PYTHON), "-c", f"import {module}"]
    return PYTHON.exists() and not subprocess.run(command, capture_output=True).returncode


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("pcbsde needs Python 3.11 or later. Run this with a newer python3.")
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit("usage: python3 run.py verify|tests|docs|lint|types|bench [arguments]")
    if not has("tox"):
        if not has("pip"):
            venv.create(BOOTSTRAP, with_pip=True)
        if subprocess.call([str(PYTHON), "-m", "pip", "install", "--quiet", "tox>=4.11"]):
            sys.exit("Could not install tox. Check that pip can reach a package index.")
    return subprocess.call(
        [str(PYTHON), "-m", "tox", "-e", sys.argv[1], "--", *sys.argv[2:]], cwd=ROOT
    )


if __name__ == "__main__":
    sys.exit(main())
