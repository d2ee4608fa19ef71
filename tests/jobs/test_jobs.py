"""Workers accept lambdas. A lost worker or a signal ends the run and leaves no process behind."""

import operator
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from pcbsde import InputError, MonteCarlo, Problem, Scheme, SolveError, solve
from pcbsde.jobs import run_jobs

psutil = pytest.importorskip("psutil")
LONG_SOLVE = "solve logistic --engine lsmc --batches 5000"
LONG_RUNS = [f"{LONG_SOLVE} --jobs 2", "paper --jobs 2", "calibrate --jobs 2"]
LONG_RUNS += ["certify adams-6 adams-5 bdf-6 bdf-5 --jobs 2"]
# Far above any prompt exit, and far below what these runs take. It only keeps a hang from lasting.
PATIENCE = 60


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture
def start(tmp_path):
    started = []

    def start(line, module="pcbsde_verify"):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        # A shell's background jobs inherit an ignored Ctrl-C.
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        command = [sys.executable, "-m", module, *line.split()]
        started.append(
            psutil.Popen(command, cwd=tmp_path, process_group=0, preexec_fn=heed, **pipes)
        )
        return started[-1]

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def two_workers(process):
    found = [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]
    return found if len(found) == 2 else None


def ends(process, workers=()):
    """Its exit status and errors. The pipes close only when its workers have gone too."""
    errors = process.communicate(timeout=PATIENCE)[1]
    assert "Traceback" not in errors
    for worker in workers:
        with suppress(psutil.NoSuchProcess):
            wait_for(lambda worker=worker: worker.status() == psutil.STATUS_ZOMBIE)
    return process.returncode, errors


@pytest.mark.parametrize("line", LONG_RUNS)
def test_a_killed_worker_is_a_clear_error(line, start):
    process = start(line)
    workers = wait_for(partial(two_workers, process))
    workers[0].kill()
    code, errors = ends(process, workers)
    assert (code, "error: A worker died" in errors) == (1, True)


@pytest.mark.parametrize(
    ("line", "number"), [*zip(LONG_RUNS, ("TERM", "INT", "KILL", "TERM"), strict=True)]
)
def test_a_signal_ends_the_run_and_its_workers(line, number, start):
    process, number = start(line), getattr(signal, f"SIG{number}")
    workers = wait_for(partial(two_workers, process))
    if number == signal.SIGKILL:
        wait_for(lambda: min(worker.cpu_times().user for worker in workers) > 1)
    # A terminal sends Ctrl-C to the whole group, here while the workers are still loading.
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    assert ends(process, workers)[0] == (-number if number == signal.SIGKILL else 128 + number)


def test_an_error_in_one_task_stops_the_others():
    tasks = [partial(time.sleep, 1000), partial(Scheme.load, "nil")]
    with pytest.raises(InputError, match="no such file"):
        run_jobs(operator.call, tasks, jobs=2)
    with pytest.raises(SolveError, match="worker died"):
        run_jobs(operator.call, [tasks[0], partial(os._exit, 1)], jobs=2)


def test_results_keep_the_order_of_the_tasks():
    seen, tasks = [], [partial(time.sleep, 1), partial(abs, -1), partial(abs, -2)]
    assert run_jobs(operator.call, tasks, jobs=2, each=seen.append) == seen == [None, 1, 2]


@pytest.mark.filterwarnings("ignore:The estimated bias")
def test_a_problem_made_of_lambdas_gives_the_same_result_in_two_processes():
    rate = 0.3
    problem = Problem(
        horizon=1,
        x0=0.2,
        drift=lambda t, x: -rate * x,
        diffusion=lambda t, x: 1 + 0.1 * np.cos(x),
        driver=lambda t, x, y, z: -rate * y + np.sin(z),
        terminal=lambda x: np.cos(x),
    )
    one, two = (
        solve(problem, steps=8, engine=MonteCarlo(paths=1000, batches=4, jobs=jobs))
        for jobs in (1, 2)
    )
    for name in ("y0", "z0", "bias_estimate"):
        assert np.array_equal(getattr(one, name), getattr(two, name))


def test_tasks_and_results_may_be_lambdas():
    made = run_jobs(operator.call, [lambda: lambda: 1, lambda: lambda: 2], jobs=2)
    assert [function() for function in made] == [1, 2]


def test_what_cannot_be_pickled_is_named():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be pickled.*_thread\.lock"):
        run_jobs(lambda _: lock.locked(), [1, 2], jobs=2)


WITH_A_GLOBAL_LOCK = """
import threading
from pcbsde.jobs import run_jobs

LOCK = threading.Lock()

def double(x):
    with LOCK:
        return 2 * x

if __name__ == "__main__":
    print(run_jobs(double, [1, 2], jobs=2))
"""


def test_a_function_of_a_script_may_use_a_global_that_cannot_be_pickled(python, tmp_path):
    (tmp_path / "script.py").write_text(WITH_A_GLOBAL_LOCK)
    assert python("script.py").out.strip() == "[2, 4]"


def test_importing_pcbsde_does_not_load_cloudpickle(python):
    code = "import sys, pcbsde; print('cloudpickle' in sys.modules)"
    assert python("-c", code).out.strip() == "False"


# By chance Dask's client fails like this, if the scheduler dies while tasks or results travel.
WITH_A_FAILING_CLIENT = """
import distributed
from pcbsde_verify.cli import main

async def reconnect(client):
    client.loop.add_callback(lambda: 1 / 0)
    raise RuntimeError("dictionary changed size during iteration")

distributed.Client._reconnect = reconnect
main()
"""

# Nothing restarts the killed worker, so the command need not wait for it.
WITHOUT_WAITING = """
from pcbsde.jobs import cluster
from pcbsde_verify.cli import main

cluster.RESTART = 0
main()
"""


@pytest.mark.parametrize(
    ("victim", "module", "words"),
    [
        (0, "pcbsde_verify", "scheduler no longer"),
        (0, "failing_client", "scheduler no longer"),
        (1, "without_waiting", "all its workers"),
    ],
)
def test_a_dask_cluster_that_dies(victim, module, words, start, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "failing_client.py").write_text(WITH_A_FAILING_CLIENT)
    (tmp_path / "without_waiting.py").write_text(WITHOUT_WAITING)
    local = (
        "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file s.json"
    )
    cluster = [start(f"scheduler --port 0 {local}", "dask")]
    cluster.append(start(f"worker --no-nanny --nthreads 1 {local}", "dask"))
    with distributed.Client(scheduler_file=str(tmp_path / "s.json"), timeout=PATIENCE) as client:
        client.wait_for_workers(1, timeout=PATIENCE)
        process = start(f"{LONG_SOLVE} --scheduler {client.scheduler.address}", module)
        wait_for(lambda: any(client.processing().values()))
    cluster[victim].kill()
    code, errors = ends(process)
    assert (code, words in errors) == (1, True), errors
