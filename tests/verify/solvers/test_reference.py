"""The test problems and their reference values."""

import numpy as np
import pytest

from pcbsde import InputError, Problem, solve
from pcbsde_verify import SolverProblem
from pcbsde_verify.fits.limit import norm
from pcbsde_verify.solvers.problems import PHASES, TERMS, Lifting
from pcbsde_verify.solvers.reference import Pde, reference, solve_pde
from pcbsde_verify.solvers.study import needed_resolution


def test_a_linear_problem_has_its_closed_form():
    problem = SolverProblem(**{name: TERMS[name] for name in ("drift", "f_y", "f_z", "f_t")})
    c, horizon = problem.coefficients, problem.horizon
    k, sigma, rate = c["k"], c["diffusion"], c["f_y"] + 3j
    angle = k * (problem.x0 + (c["drift"] + sigma * c["f_z"]) * horizon) + np.array(PHASES)
    decay = np.exp((c["f_y"] - (k * sigma) ** 2 / 2) * horizon)
    source = c["f_t"] * ((np.exp(rate * horizon) - 1) / rate).real
    found = reference(("drift", "f_y", "f_z", "f_t"), None)
    assert found["Y"][:, 0] == pytest.approx(decay * np.sin(angle) + source, abs=1e-13)
    assert found["Z"][:, 0] == pytest.approx(decay * k * sigma * np.cos(angle), abs=1e-12)


def test_all_terms_agree_with_the_grid_engine_and_with_more_points():
    problem, found = SolverProblem(**TERMS, phase=PHASES[1]), reference(tuple(TERMS), None)
    parts = ("horizon", "x0", "drift", "diffusion", "driver", "terminal")
    solution = solve(Problem(**{part: getattr(problem, part) for part in parts}), tol=1e-8)
    assert solution.y0 == pytest.approx(found["Y"][1, 0], abs=1e-8)
    assert solution.z0 == pytest.approx(found["Z"][1], abs=1e-6)
    finer = solve_pde(Pde.of(**TERMS), 320)
    assert all(np.abs(finer[name] - found[name]).max() < 1e-12 for name in "YZ")


def test_every_term_has_an_effect_that_a_random_solver_can_resolve():
    for name in TERMS:
        assert norm(reference((name,), None)["Y"] - reference((), None)["Y"]) > 0.07
        assert 0.035 < needed_resolution((name,), "Y") < 0.25


def test_the_functions_broadcast():
    problem, x = SolverProblem(), np.zeros((4, 3))
    assert problem.drift(0, x).shape == problem.diffusion(x[0], x[:, :1]).shape == (4, 3)
    assert problem.driver(0, x[0], x, None).shape == problem.terminal_gradient(x).shape == (4, 3)
    assert isinstance(SolverProblem(**TERMS).driver(0.1, 0.2, 0.3, 0.4), float)


@pytest.mark.parametrize("d", [1, 2, 3, 100])
def test_a_lifted_problem_is_the_scalar_one_along_one_direction(d):
    scalar, problem = SolverProblem(**TERMS), SolverProblem(dimension=d, **TERMS)
    x, z = np.random.default_rng(0).standard_normal((2, 5, d))
    w, v = Lifting.to(d).w, Lifting.to(d).v
    s, sigma, y = x @ w, problem.diffusion(0.3, x), np.arange(5)
    assert (problem.x0.shape, sigma.shape) == ((d,), (5, d, d))
    assert problem.x0 @ w == pytest.approx(scalar.x0)
    assert problem.drift(0.3, x) @ w == pytest.approx(scalar.drift(0.3, s))
    assert w @ sigma == pytest.approx(np.outer(scalar.diffusion(0.3, s), v))
    assert problem.driver(0.3, x, y, z) == pytest.approx(scalar.driver(0.3, s, y, z @ v))
    assert problem.terminal_gradient(x) == pytest.approx(np.outer(scalar.terminal_gradient(s), w))
    assert np.linalg.cond(sigma[0]) < 3


def test_an_unknown_coefficient_is_refused():
    with pytest.raises(InputError, match="Did you mean 'f_zz'"):
        SolverProblem(f_zzz=1)
