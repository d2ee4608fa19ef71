import os
import subprocess
import sys

import pytest
from helpers import Result
from hypothesis import HealthCheck, settings

settings.register_profile(
    "tests",
    max_examples=400,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("tests")


@pytest.fixture
def pcbsde_cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    from pcbsde_verify.cli import app

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            app([str(argument) for argument in arguments], prog_name="pcbsde")
        return Result(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def python(tmp_path):
    """Runs a fresh interpreter, in an empty folder."""

    def run(*arguments, **environment):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=inherited | environment,
            capture_output=True,
            encoding="utf-8",
            timeout=600,
        )
        return Result(done.returncode, done.stdout, done.stderr)

    return run
