from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import PROBLEMS, SCHEMES, expected, problem

from pcbsde import InputError, MonteCarlo, Problem, Scheme, SolverWarning, solve
from pcbsde.montecarlo.basis import Hermite, LeastSquares
from pcbsde_verify import assert_order

SMALL = {"paths": 2000, "batches": 4}


def test_the_basis_is_orthonormal_and_its_gradient_right():
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    xi = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    basis, coefficients = Hermite(2, 4), np.arange(15.0)
    gram = basis(xi) * np.outer(weights, weights).ravel() @ basis(xi).T / (2 * np.pi)
    assert gram == pytest.approx(np.eye(15), abs=1e-12)
    slopes = [
        coefficients @ (basis(xi + step) - basis(xi - step)) / 2e-6 for step in 1e-6 * np.eye(2)
    ]
    assert basis.gradient(coefficients) @ basis(xi) == pytest.approx(np.array(slopes), abs=1e-5)


def test_least_squares_survives_rank_loss():
    x = np.linspace(-1, 1, 50)
    fit = LeastSquares(np.array([1 + 0 * x, x, 2 * x, 0 * x]))
    assert fit.fitted(3 + x + x**3) == pytest.approx(np.polyval(np.polyfit(x, 3 + x + x**3, 1), x))


@pytest.mark.parametrize("z_response", ["2-32", "2-34"])
def test_the_printed_form_is_the_papers_algorithm(z_response):
    """Section 4's loop for han-ji-2, written out with lstsq on the same paths."""
    known, scheme, n, paths = Problem.load("logistic"), Scheme.load("han-ji-2"), 6, 500
    h, rng = 1 / n, np.random.default_rng(np.random.SeedSequence(5).spawn(1)[0])
    w, x = [np.zeros(paths)], [np.ones(paths)]
    for i in range(n):
        w.append(w[i] + np.sqrt(h) * rng.standard_normal(paths))
        x.append(
            x[i] + h * known.drift(i * h, x[i]) + known.diffusion(i * h, x[i]) * (w[i + 1] - w[i])
        )
    y = {i: known.solution(i * h, x[i]) for i in (n, n - 1)}
    z = {i: known.solution_z(i * h, x[i]) for i in (n, n - 1)}

    def ols(i, response, bound):
        design = np.vander(x[i], 3)
        return np.clip(design @ np.linalg.lstsq(design, response, rcond=None)[0], -bound, bound)

    def later(formula, i):
        f = {j: known.driver((i + j) * h, x[i + j], y[i + j], z[i + j]) for j in (1, 2)}
        return sum(
            float(formula.alpha[j - 1]) * y[i + j] + h * float(formula.gamma[j - 1]) * f[j]
            for j in f
        )

    corrected = y[n - 1]
    for i in range(n - 2, -1, -1):
        responses = {
            "2-32": 2 * y[i + 1] * (w[i + 1] - w[i]) - y[i + 2] * (w[i + 2] - w[i]) / 2,
            "2-34": corrected * (w[i + 1] - w[i]),
        }
        z[i] = ols(i, responses[z_response] / h, 0.3)
        predicted = ols(i, later(scheme.predictor, i), 0.9)
        corrected = later(scheme.corrector, i) + h / 2 * known.driver(i * h, x[i], predicted, z[i])
        y[i] = ols(i, corrected, 0.9)
    engine = MonteCarlo(
        paths=paths,
        batches=2,
        degree=2,
        seed=5,
        centre_z=False,
        z_response=z_response,
        y_bound=0.9,
        z_bound=0.3,
        check=False,
    )
    found = solve(known, scheme, n, start="exact", engine=engine)
    assert (found.batch_y0[0], found.batch_z0[0, 0]) == pytest.approx((y[0][0], z[0][0]), abs=1e-10)


def test_centring_cuts_the_variance_of_z():
    spread = [
        solve(
            "reaction-diffusion-2d",
            "han-ji-2",
            10,
            engine=MonteCarlo(paths=1000, centre_z=centre, check=False),
        ).batch_z0.std()
        for centre in (True, False)
    ]
    assert spread[0] < spread[1] / 3


def test_regression_later_beats_table_2():
    engine = MonteCarlo(paths=12018, degree=12, regression="later", check=False)
    found = solve("reaction-diffusion-2d", "han-ji-4", 20, start="exact", engine=engine)
    assert np.abs(found.batch_y0 - 1.6).mean() < 3.0e-6
    assert np.linalg.norm(found.batch_z0 - 0.428881942480353, axis=1).mean() < 3.7e-6


@pytest.mark.parametrize("order", [1, 2, 3])
def test_regression_later_shows_the_order_on_a_driver_in_z(order):
    made = problem(
        x0=0.3,
        drift=0.2,
        diffusion=0.5,
        driver="y/2 + z + sin(z)/4",
        solution="sin(x + 2*t)",
        manufacture=True,
    )

    def error(steps):
        engine = MonteCarlo(paths=3000, batches=2, degree=12, regression="later", check=False)
        found = solve(made, f"adams-{order}", steps, engine=engine)
        return np.hypot(found.y0 - np.sin(0.3), found.z0[0] - np.cos(0.3) / 2)

    (fit,) = assert_order(error, order, steps=[16, 24, 32, 48, 64, 96])
    print(f"order {order}: {fit['rate']:.2f} [{fit['lower']:.2f}, {fit['upper']:.2f}]")
    assert fit["upper"] < order + 0.25


def test_regression_later_is_exact_for_a_geometric_motion():
    stock = problem(x0=100, drift="0.1*x", diffusion="0.2*x", terminal="log(x)^2")
    found = solve(stock, steps=4, engine=MonteCarlo(**SMALL, regression="later"))
    mean = np.log(100) + 0.08
    assert (found.y0, found.z0[0]) == pytest.approx((mean**2 + 0.04, 0.4 * mean), abs=1e-9)
    assert len(found.notes) == 1


@pytest.mark.parametrize(
    "keys", [{"drift": "-x"}, {"diffusion": "1 + t"}, {"diffusion": "1 + (x > 4)"}]
)
def test_regression_later_refuses_other_processes(keys):
    with pytest.raises(InputError, match="needs exact expectations"):
        solve(problem(terminal="x", **keys), engine=MonteCarlo(regression="later"))


def test_polynomials_in_ten_dimensions():
    engine = MonteCarlo(basis="polynomial", batches=3, check=False)
    found = solve(PROBLEMS / "allen-cahn-10d.toml", engine=engine)
    assert found.y0 == pytest.approx(float(expected(PROBLEMS)["allen-cahn-10d"]["y0"]), rel=0.01)


def test_the_interval_covers_the_truth_95_times_in_100():
    unbiased = problem(terminal="cos(x)")
    engines = (MonteCarlo(paths=100, batches=5, seed=seed, check=False) for seed in range(200))
    runs = (solve(unbiased, "adams-1", 2, engine=engine) for engine in engines)
    covered = sum(run.y0_interval[0] <= np.exp(-0.5) <= run.y0_interval[1] for run in runs)
    print(f"covered {covered} of 200")
    assert 182 <= covered <= 198


def test_a_component_without_noise_loses_rank_and_nothing_else():
    flat = problem(x0=[0, 0.1], drift=[0, 1], diffusion=[1, 0], driver="-y", terminal="x1^2 + x2")
    assert solve(flat, engine=MonteCarlo(**SMALL)).y0 == pytest.approx(2.1 / np.e, rel=0.03)


def test_a_jump_needs_no_terminal_gradient():
    digital = problem(driver="z/2", terminal="x > 0")
    assert solve(digital, engine=MonteCarlo(batches=4, degree=5)).y0 == pytest.approx(
        0.6915, abs=0.01
    )


def test_the_output_says_what_the_interval_leaves_out():
    calls = []
    notes = solve(
        "logistic", engine=MonteCarlo(**SMALL, progress=lambda *state: calls.append(state))
    ).notes
    assert "sampling error only" in notes[0]
    assert "cap the order at 1" in notes[1]
    assert calls == [(1, 4), (2, 4), (3, 4), (4, 4)]


def test_an_unstable_scheme_warns():
    with pytest.warns(SolverWarning, match="unstable"):
        solve("logistic", SCHEMES / "double-root-at-one.toml", 6, engine=MonteCarlo(**SMALL))


def test_a_seed_gives_the_same_result_on_any_workers():
    def run(**how):
        return solve(
            PROBLEMS / "manufactured-2d.toml", engine=MonteCarlo(**SMALL, **how)
        ).batch_y0.tolist()

    with ThreadPoolExecutor(3) as threads:
        assert run(seed=3) == run(seed=3, jobs=2) == run(seed=3, executor=threads) != run(seed=4)


def test_a_dask_cluster_gives_the_same_result(pcbsde_cli):
    distributed = pytest.importorskip("distributed")
    command = (
        "solve",
        PROBLEMS / "call.toml",
        "--engine",
        "lsmc",
        "--paths",
        2000,
        "--batches",
        4,
        "--json",
    )
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        remote = pcbsde_cli(*command, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 4
    assert remote.json == pcbsde_cli(*command).json


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"degree": 6}, "1,705,904,746 functions"),
        ({"degree": 2, "paths": 10**6}, "GiB of memory"),
        ({"paths": 10**12}, "paths must be between"),
        ({"batches": 1}, "batches must be between"),
        ({"regression": "soon"}, "'now' or 'later'"),
        ({"y_bound": -1}, "must be positive"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(options, words):
    with pytest.raises(InputError, match=words):
        solve(PROBLEMS / "allen-cahn-100d.toml", engine=MonteCarlo(**options))
