import re
import shlex
from pathlib import Path

import pytest
from helpers import PROBLEMS

from pcbsde_verify.cli import app

COMMANDS = [command.name for command in app.registered_commands]


def test_no_description_is_cut_off(pcbsde_cli):
    commands = pcbsde_cli("--help").out.partition("Commands:")[2]
    assert "..." not in commands
    assert re.findall(r"^  (\S+)", commands, re.MULTILINE) == COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_no_type_and_an_example_whose_options_exist(command, pcbsde_cli):
    options, _, examples = pcbsde_cli(command, "--help").out.partition("Example:")
    assert not re.search(r"<\w|None|\[default", options)
    assert examples.strip()
    for line in examples.strip().splitlines():
        words = shlex.split(line)
        assert words[:2] == ["pcbsde", command]
        assert all(f" {word} " in options for word in words if re.match(r"--\w", word))


def test_the_options_of_solve_are_grouped_by_engine(pcbsde_cli):
    common, grid, sampling, *_ = pcbsde_cli("solve", "--help").out.split("Options of --engine")
    assert ("--tol" in common, "--points" in grid, "--paths" in sampling) == (True,) * 3


def test_derive_says_how_to_lift_the_cap_of_the_z_rule(pcbsde_cli):
    derived = pcbsde_cli("derive", "--alpha", "1,0,0")
    assert "Write order = 4 in the file" in derived.err
    Path("mine.toml").write_text(derived.out.replace("order = 3", "order = 4"), encoding="utf-8")
    assert pcbsde_cli("inspect", "mine.toml", "--json").json["order"] == 4


def test_a_problem_file_is_not_taken_for_a_scheme(pcbsde_cli):
    assert "this is a problem file" in pcbsde_cli("inspect", PROBLEMS / "call.toml").err
