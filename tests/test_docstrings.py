"""Every public name documents all its parameters and its result, and has an example that runs."""

import doctest
import inspect
import re
from importlib import import_module

import pytest
from helpers import ROOT

import pcbsde
import pcbsde_verify
from pcbsde import Problem, Scheme, Solution

METHODS = [Problem.load, Problem.from_formulas, Scheme.load, Scheme.to_toml, Solution.y, Solution.z]
PUBLIC = [
    *(getattr(package, name) for package in (pcbsde, pcbsde_verify) for name in package.__all__),
    *METHODS,
    pcbsde_verify.Certificate.write,
]
WITH_EXAMPLES = [
    ".".join(path.relative_to(folder.parent).with_suffix("").parts)
    for folder in (ROOT / "pcbsde", ROOT / "verification" / "pcbsde_verify")
    for path in sorted(folder.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda each: each.__qualname__)
def test_a_public_name_has_a_whole_docstring(public):
    text = inspect.getdoc(public)
    assert re.search(r"^Examples\n-+\n.*>>> ", text, re.MULTILINE | re.DOTALL)
    if inspect.isclass(public) and issubclass(public, Exception):
        return
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?\n {4}\S", text, re.MULTILINE)
    documented = {name for entry in entries for name in entry.split(", ")}
    wanted = {name for name in inspect.signature(public).parameters if name[0] != "_"}
    assert wanted - {"self"} <= documented
    assert inspect.isclass(public) or "\nReturns\n---" in text


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_print_what_they_say(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(import_module(module))
    assert result.attempted
    assert not result.failed
