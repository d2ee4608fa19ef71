"""A measurement never depends on the answer that it is checking."""

import ast

import pytest
from helpers import ROOT

HARNESS = ROOT / "verification" / "pcbsde_verify"
BLIND = [path for room in ("measure", "fits") for path in sorted((HARNESS / room).glob("*.py"))]
BLIND += [HARNESS / "solvers" / name for name in ("accuracy.py", "study.py", "survey.py")]
ANSWERS = {
    "claim",
    "claimed_order",
    "order",
    "order_caps",
    "order_without_z",
    "conditions_met",
    "zero_stable",
    "z_limit",
    "characteristic_polynomial",
}


@pytest.mark.parametrize("path", BLIND, ids=lambda path: path.name)
def test_no_measurement_reads_a_claim_an_order_or_the_roots(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    assert not ANSWERS & {node.attr for node in nodes if isinstance(node, ast.Attribute)}
