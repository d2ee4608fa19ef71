"""Certification of solvers."""

import pytest
from small_solvers import FAULTY, SOUND, regression, remembered

from pcbsde import Grid, MonteCarlo, Problem, solve
from pcbsde_verify import certify_solver
from pcbsde_verify.report.folder import ReportFolder

PARTS = ("horizon", "x0", "drift", "diffusion", "driver", "terminal")


def as_problem(problem):
    return Problem(**{part: getattr(problem, part) for part in PARTS})


def grid_engine(problem, steps):
    grid = Grid(domain=(-7, 9), points=145, check=False)
    solution = solve(as_problem(problem), "adams-3", steps, engine=grid)
    return solution.y0, solution.z0


def monte_carlo_engine(problem, steps, seed):
    engine = MonteCarlo(paths=1500, batches=2, seed=seed, check=False)
    solution = solve(as_problem(problem), "adams-1", steps, engine=engine)
    return solution.y0, solution.z0


ENGINES = {
    "grid": (grid_engine, {"order": 3}),
    "Monte Carlo": (monte_carlo_engine, {"random": True, "steps": [4, 8, 16]}),
}


# With so few steps the solver warns of the step restriction. The certificate judges the values.
@pytest.mark.filterwarnings("ignore::pcbsde.SolverWarning")
@pytest.mark.parametrize("engine", ENGINES)
def test_engine_is_certified(engine, pytestconfig, evidence):
    """Our own engine is certified as a solver."""
    adapter, options = ENGINES[engine]
    certificate = certify_solver(adapter, name=f"{engine} engine", **options)
    ReportFolder(pytestconfig.getoption("reports")).add(certificate.data)
    evidence.record["has_report"] = True
    assert certificate
    assert all(feature["status"] == "pass" for feature in certificate.features.values())


@pytest.mark.parametrize("name", SOUND)
def test_sound_solver(name, evidence):
    """A sound solver is certified at its order, and rejected at one order more."""
    solver, order, options = SOUND[name]
    solver = remembered(solver)
    certificate = certify_solver(solver, order, **options)
    evidence.detail(f"observed order {certificate.data['observed_order']:.2f}")
    assert certificate
    assert certify_solver(solver, order + 1, **options).verdict == "rejected"


def test_sound_random_solver(evidence):
    """A sound regression solver is certified."""
    certificate = certify_solver(regression, random=True)
    evidence.detail(f"{certificate.data['provenance']['runs']} runs")
    assert certificate


@pytest.mark.parametrize("name", FAULTY)
def test_fault_is_named(name, evidence):
    """A fault in a solver is rejected, and its feature is named."""
    solver, order, feature, finding = FAULTY[name]
    certificate = certify_solver(solver, order)
    evidence.detail(f"{feature}: {certificate.features[feature]['summary']}")
    assert certificate.verdict == "rejected"
    assert certificate.data["first_failure"] == feature
    assert finding in certificate.reason
