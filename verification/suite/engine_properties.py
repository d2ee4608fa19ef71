"""Properties of the engines that a certificate, which uses a one-dimensional grid, cannot check.

Each function raises AssertionError if its property is violated. The Hypothesis tests call them on
random cases, and the tests with injected faults call them on fixed cases.
"""

import random
import warnings
from dataclasses import replace

import numpy as np
from fourier import Mode
from problems import draw

from pcbsde import Grid, MonteCarlo, Problem, SolveError, SolverWarning, solve

PLANE = Mode(
    (0.7, -0.5), 0.4, (0.3, -0.4), (0.2, -0.1), ((0.6, 0.2), (-0.4, 0.5)), 0.6, (0.3, -0.2)
)


def _beside_closed_form(mode, scheme, steps, engine):
    """Return the solver's solution, and an array of the closed form's Y0 and Z0."""
    # Outside the Z limit other modes grow from round-off, and the closed form has none.
    mode = replace(mode, f_z=np.multiply(mode.f_z, min(1, scheme.z_limit * steps**0.5)))
    y, z = mode.discrete(scheme, steps)
    found = solve(mode.problem(), scheme, steps, start="exact", engine=engine)
    return found, np.append(mode.wave(y[0], mode.x0), mode.wave(z[0], mode.x0))


def grid_meets_closed_form(mode, scheme, steps=8):
    grid = Grid(domain=(-7, 7), points=61, check=False)
    found, truth = _beside_closed_form(mode, scheme, steps, grid)
    assert np.abs(np.append(found.y0, found.z0) - truth).max() < 1e-7


def series_meets_matrices(scheme, steps=16):
    """Check that a fine grid's series agrees with a coarse grid's matrices, if b and σ vary."""
    coarse, fine = (
        solve("logistic", scheme, steps, engine=Grid(domain=(-5, 7), points=points, check=False))
        for points in (71, 101)
    )
    assert np.abs(np.append(coarse.y0 - fine.y0, coarse.z0 - fine.z0)).max() < 1e-9


def regression_later_meets_closed_form(mode, scheme, steps=8):
    engine = MonteCarlo(paths=1500, batches=2, degree=10, regression="later", check=False)
    found, truth = _beside_closed_form(mode, scheme, steps, engine)
    assert np.abs(np.append(found.y0, found.z0) - truth).max() < 1e-3


def regression_now_meets_closed_form(mode, scheme, steps=8):
    """Check agreement within six standard errors, each of which must itself be small."""
    engine = MonteCarlo(paths=8000, batches=12, degree=4, check=False)
    found, truth = _beside_closed_form(mode, scheme, steps, engine)
    batches = np.column_stack([found.batch_y0, found.batch_z0])
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    assert error.max() < 0.02
    assert (np.abs(batches.mean(axis=0) - truth) < 6 * error + 1e-3).all()


def interval_covers():
    """Count the seeds, of 300, whose interval covers the truth. 95% coverage gives 285 ± 4."""
    plain = Problem(horizon=1, x0=0, driver=lambda t, x, y, z: 0 * y, terminal=np.cos)
    engines = (MonteCarlo(paths=50, batches=5, seed=k, check=False) for k in range(300))
    intervals = [solve(plain, "adams-1", 1, engine=engine).y0_interval for engine in engines]
    covered = sum(low <= np.exp(-0.5) <= high for low, high in intervals)
    assert 273 <= covered <= 296
    return covered


def estimate_holds(kind, seed, scheme, steps):
    """Check that the error is within twice its estimate. If `steps` is None, use a tolerance."""
    made, truth, _ = draw(kind, random.Random(seed))
    how = {"scheme": scheme, "steps": steps} if steps else {"tol": 1e-3}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", SolverWarning)
        try:
            found = solve(made, engine=Grid(budget=np.inf), **how)
        except SolveError:
            if not steps:
                raise
            # Given steps can lie outside the Z limit of a steep front. More steps must then work.
            found = solve(made, scheme, 4 * steps, engine=Grid(budget=np.inf))
    assert steps or not raised
    assert raised or abs(found.y0 - truth) <= 2 * (found.error_estimate + 1e-9)
