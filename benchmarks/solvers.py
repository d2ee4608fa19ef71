"""The error rates of `certify_solver`: `python benchmarks/solvers.py SEEDS`."""

import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

from pcbsde.jobs import run_jobs
from pcbsde_verify import certify_solver

sys.path.insert(0, str(Path(__file__).parents[1] / "verification" / "suite"))
import small_solvers as small

TREE, DIFFERENCES = small.remembered(small.tree), small.remembered(small.finite_differences)
LATE = small.remembered(small.FAULTY["The driver is half a step late"][0])
BIASED = small.remembered(small.FAULTY["Y0 has a bias of 0.1%"][0])


def regression(stream):
    return lambda problem, steps, seed: small.regression(problem, steps, [stream, seed])


def only(solver, *terms):
    """Decline all terms but these. That saves time, and makes a wrong certificate easier to get."""

    def solve(problem, *rest):
        small.decline(problem, *set(problem.coefficients) - {"diffusion", "k", "phase", *terms})
        return solver(problem, *rest)

    return solve


# Each maps a stream of random numbers to a solver, and has a claimed order.
RANDOM = {
    "sound: regression": (regression, None),
    "sound: tree + 0.01·ξ": (partial(small.noisy, TREE, 0.01), None),
    "sound: tree + 0.0001·ξ, order 1": (partial(small.noisy, TREE, 1e-4), 1),
    "sound: finite differences + 0.000001·ξ, order 2": (partial(small.noisy, DIFFERENCES, 1e-6), 2),
    "faulty: regression, the driver gets −Z": (
        lambda stream: only(small.wrong_sign_of_z(regression(stream)), "f_z"),
        None,
    ),
    "faulty: regression, Z0 lacks σ": (
        lambda stream: only(small.z_without_sigma(regression(stream))),
        None,
    ),
    "faulty: regression, T is taken as 1": (
        lambda stream: only(small.unit_horizon(regression(stream)), "f_y"),
        None,
    ),
    "faulty: regression, σ is frozen at x0": (
        lambda stream: only(small.frozen_diffusion(regression(stream)), "diffusion_x"),
        None,
    ),
    "faulty: tree + 0.001·ξ, order 2": (partial(small.noisy, TREE, 1e-3), 2),
    "faulty: driver half a step late + 0.0001·ξ, order 2": (partial(small.noisy, LATE, 1e-4), 2),
    "faulty: bias of 0.1% + 0.00001·ξ": (partial(small.noisy, BIASED, 1e-5), None),
    "faulty: pure noise, 0.3·ξ": (partial(small.noisy, lambda *_: (0, 0), 0.3), None),
}


def verdict(job):
    make, order = RANDOM[job[0]]
    return certify_solver(make(job[1]), order, random=True).verdict


def slowed(problem, steps):
    """A solver of order 2 that takes 10 ms a run."""
    time.sleep(0.01)
    return DIFFERENCES(problem, steps)


if __name__ == "__main__":
    for name, (solver, order, options) in small.SOUND.items():
        verdicts = [certify_solver(solver, p, **options).verdict for p in (order, order + 1)]
        print(f"{name}: {verdicts[0]} at order {order}, and {verdicts[1]} at {order + 1}")
    certify_solver(DIFFERENCES, 2)
    origin = certify_solver(slowed, 2).data["provenance"]
    ratio = origin["seconds"] / (0.01 * origin["runs"])
    print(f"10 ms a run: {origin['runs']} runs, judged in {ratio:.2f} times their own time")
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    # The regressions take far longer than the other solvers, so they come last.
    for name in sorted(RANDOM, key=lambda name: "regression" in name):
        verdicts = run_jobs(verdict, [(name, stream) for stream in range(count)], jobs=2)
        print(f"{name}: {dict(Counter(verdicts))}", flush=True)
