"""A standard certificate runs the method alone, so that no heuristic can change it."""

SCRIPT = """
import sys
from pathlib import Path

import pcbsde
from pcbsde_verify import certify

files = set()
sys.setprofile(lambda frame, event, _: files.add(frame.f_code.co_filename))
verdict = certify("adams-bashforth-1").verdict
sys.setprofile(None)
root = Path(pcbsde.__file__).parent
print(verdict, *{Path(f).relative_to(root).parts[0] for f in files if root in Path(f).parents})
"""


def test_no_diagnostic_and_no_adaptivity_is_executed(python):
    verdict, *executed = python("-c", SCRIPT).out.split()
    assert verdict == "certified"
    assert {"stepping.py", "grids"} <= set(executed)
    assert not {"adaptive", "diagnostics", "solver.py"} & set(executed)
