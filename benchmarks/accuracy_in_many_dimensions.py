"""Monte Carlo on random problems: `python benchmarks/accuracy_in_many_dimensions.py FIRST COUNT`.

A result is wrong if its error is above twice the sampling error plus the estimated bias. A warning
is needless if the 95% interval covers the truth. The advice of each warning is followed.
"""

import re
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from statistics import median

from pcbsde import MonteCarlo, SolveError, solve
from pcbsde.jobs import run_jobs

sys.path.append(str(Path(__file__).parents[1] / "verification" / "suite"))
from many_dimensions import draw


def advised(made, found):
    """Return the solution with the steps and the paths that the warnings name."""
    steps, paths = (
        [int(number) for number in re.findall(rf"more {what}, such as (\d+)", str(found.warnings))]
        for what in ("steps", "paths in a batch")
    )
    engine = MonteCarlo(paths=max(paths, default=found.settings["paths"]), check=False)
    return solve(made, steps=max(steps, default=found.steps), engine=engine)


def trial(number):
    (made, truth), began = draw(number), time.perf_counter()
    warnings.simplefilter("ignore")
    try:
        found = solve(made, engine="lsmc")
    except SolveError as error:
        print(f"{made.name}: {error}", flush=True)
        return made.name.split()[0], "no result", 1.0, time.perf_counter() - began
    error, seconds = abs(found.y0 - truth), time.perf_counter() - began
    estimate = found.error_estimate + found.bias_estimate
    outcome, more = "right" if error <= 2 * estimate else "wrong without a warning", ""
    if found.warnings:
        outcome = "warned needlessly" if error <= found.error_estimate else "warned"
        more = f", error after the advice {abs(advised(made, found).y0 - truth):.1e}"
    if outcome != "right":
        print(
            f"{made.name}: {outcome}, error {error:.1e}, estimate {estimate:.1e}{more}", flush=True
        )
    return made.name.split()[0], outcome, error / abs(truth), seconds


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (0, 100))
    results = run_jobs(trial, range(first, first + count), jobs=2)
    for kind in dict.fromkeys(each[0] for each in results):
        _, outcomes, errors, seconds = zip(*(r for r in results if r[0] == kind), strict=True)
        figures = f"median relative error {median(errors):.0e}, median {median(seconds):.0f} s"
        print(kind, dict(Counter(outcomes)), figures)
