"""How often `assert_order` passes a random function: `python benchmarks/noise.py SEEDS`."""

import sys

import numpy as np

from pcbsde.jobs import run_jobs
from pcbsde_verify import assert_order


def _fixed_seed(rng):
    """Noise that repeats itself at each N, as that of a solver with a fixed seed does."""
    noise = rng.standard_normal(1025)
    return lambda n: 0.01 * noise[n]


# Each is claimed to have order 2. It maps a generator to a function from N to an error.
WRONG = {
    "0.01·ξ": lambda rng: lambda n: 0.01 * rng.standard_normal(),
    "0.01·ξ, with a fixed seed": _fixed_seed,
    "1/N + 0.001·ξ": lambda rng: lambda n: 1 / n + 0.001 * rng.standard_normal(),
    "1/N + 0.01·ξ": lambda rng: lambda n: 1 / n + 0.01 * rng.standard_normal(),
    "ξ/N": lambda rng: lambda n: rng.standard_normal() / n,
}
SOUND = {
    "1/N² + 0.0001·ξ": lambda rng: lambda n: n**-2 + 1e-4 * rng.standard_normal(),
    "exp(0.3·ξ)/N²": lambda rng: lambda n: rng.lognormal(0, 0.3) / n**2,
    "ξ/N²": lambda rng: lambda n: rng.standard_normal() / n**2,
}


def passes(name, seeds, **options):
    """For how many of the seeds the function passes."""
    count = 0
    for seed in seeds:
        try:
            assert_order((WRONG | SOUND)[name](np.random.default_rng(seed)), 2, **options)
            count += 1
        except AssertionError:
            pass
    return count


def _row(job):
    name, count = job
    given = passes(name, range(count), steps=[8, 16, 32, 64, 128])
    return name, passes(name, range(count)), given


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    for name, chosen, given in run_jobs(_row, [(name, count) for name in WRONG | SOUND], jobs=2):
        print(f"{name}: of {count} seeds {chosen} pass, and {given} with the steps 8, 16, …, 128")
