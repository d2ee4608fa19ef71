import os
import subprocess
import sys
from functools import cache, partial
from itertools import count
from types import SimpleNamespace

import pytest
from helpers import Result
from hypothesis import HealthCheck, settings

from pcbsde import Scheme
from pcbsde.adaptive import clock
from pcbsde_verify import certificate
from pcbsde_verify.checks.order import check_order_conditions
from pcbsde_verify.checks.roots import check_root_condition
from pcbsde_verify.report import plots

euler_checks = cache(partial(certificate.run_checks, Scheme.load("adams-bashforth-1")))

DRAWN = {}


def drawn_once(plot, *data):
    """Many tests of files write pages with the same plots."""
    if (key := (plot, repr(data))) not in DRAWN:
        DRAWN[key] = plot(*data)
    return DRAWN[key]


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
def shared_plots(monkeypatch):
    """For tests of files: a plot of the same data is drawn only once."""
    for name in ("roots", "amplification", "convergence", "estimator", "regions"):
        monkeypatch.setattr(plots, name, partial(drawn_once, getattr(plots, name)))


@pytest.fixture
def quick_checks(monkeypatch, shared_plots):
    """For tests of files and formats: the exact checks are real, and the runs are Euler's."""
    runs = euler_checks()

    def run_checks(scheme, *_):
        exact = check_order_conditions(scheme), check_root_condition(scheme)
        return runs | dict(zip(runs, exact, strict=False))

    monkeypatch.setattr(certificate, "run_checks", run_checks)


@pytest.fixture(autouse=True, scope="session")
def unlimited_budget():
    """The solver's clock stands still, so that no result depends on the machine's load."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "time", SimpleNamespace(monotonic=float))
        yield


@pytest.fixture
def counted_time(monkeypatch):
    """For tests of a budget that runs out. Its second is one level of a run, on any machine."""
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=count().__next__))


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
