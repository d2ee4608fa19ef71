"""Features on which coarse runs would agree, because none of them sees them."""

import random
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import HARD, PROBLEMS, expected, problem
from problems import black_scholes, draw
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import ncx2, norm

from pcbsde import Grid, InputError, MonteCarlo, Problem, SolveError, SolverWarning, solve
from pcbsde.adaptive.estimates import ErrorEstimate
from pcbsde.adaptive.grid import better_of
from pcbsde.adaptive.refine import Refinement
from pcbsde.adaptive.termination import Outcome

STOCK = {"x0": 100, "drift": 0, "diffusion": "0.2*x", "terminal": "max(x - 100, 0)"}


def assert_solved(found, truth, known_to=1e-9):
    assert abs(found.y0 - truth) <= 2 * found.error_estimate + known_to
    assert found.error_estimate <= (found.settings["tol"] or np.inf)


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("event-vol-week", None),
        ("call-low-volatility", None),
        ("call-30y", None),
        ("cir-bond-truncated", 1e-6),
        ("range-accrual-tight", 1e-2),
        ("quadratic-z", 1e-4),
        ("burgers-shock", 1e-3),
        ("fisher-kpp-step", 1e-3),
    ],
)
def test_the_hard_cases(name, tol):
    found = solve(HARD / f"{name}.toml", tol=tol)
    assert_solved(found, float(expected(HARD)[name]["y0"]), 1e-5 if "fisher" in name else 1e-8)


def test_a_front_from_afar_is_not_reported_as_0(counted_time):
    with pytest.warns(SolverWarning) as caught:
        solve(HARD / "burgers-riemann.toml", engine=Grid(budget=3000))
    assert "was not met" in str(caught[-1].message)


@pytest.mark.parametrize("as_formula", [True, False])
def test_two_grids_that_agree_by_luck_about_a_kink_of_the_driver(as_formula):
    """Y0 is E[R²] for a reflected Brownian motion R with drift 1/2, from 0.4."""
    made = problem(x0=0.4, driver="abs(z)/2", terminal="x^2")
    made = made if as_formula else replace(made, driver=lambda t, x, y, z: abs(z) / 2)

    def density(r):
        mirrored = norm.pdf(r + 0.9) - norm.cdf(-r - 0.9)
        return norm.pdf(r - 0.9) + np.exp(r) * mirrored

    assert_solved(solve(made, tol=1e-4), quad(lambda r: r**2 * density(r), 0, 12)[0])


def test_starting_values_that_are_extrapolated_across_a_kink_of_the_driver():
    """Their error comes and goes with N, so a fall at the scheme's full order is luck."""
    made, truth, tol = draw("manufactured", random.Random("7-101"))
    assert_solved(solve(made, tol=tol), truth)


@pytest.mark.parametrize("name", ["logistic", "cubic-wave", "coupled-wave"])
def test_a_smooth_driver_is_not_taken_for_a_kink(name):
    assert solve(name, tol=1e-7).settings["points"] == 49


@pytest.mark.parametrize("how", [{"tol": 1e-7}, {"steps": 64, "engine": Grid(check=False)}])
def test_z_near_a_boundary_at_which_sigma_is_a_root(how):
    made = problem(x0=0.02, drift="2*(1 - x)", diffusion="sqrt(x)", terminal="x")
    found = solve(made, **how)
    assert found.z0 == pytest.approx(np.sqrt(0.02) * np.exp(-2), abs=1e-5 if "tol" in how else 1e-3)


def test_an_early_estimate_yields_to_a_finer_run_that_contradicts_it():
    def outcome(y0, estimate):
        return Outcome(SimpleNamespace(y0=y0), None, ErrorEstimate(estimate))

    assert better_of(outcome(0.02, 0.06), outcome(0.03, 0.08)).run.y0 == 0.02
    assert better_of(outcome(0.02, 0.06), outcome(0.48, 0.1)).run.y0 == 0.48


@pytest.mark.parametrize("how", [{}, {"steps": 16}, {"scheme": "crank-nicolson", "steps": 40}])
@pytest.mark.parametrize(
    ("driver", "paid"),
    [
        ("365*(0.5 < t <= 0.5 + 1/365)", 1),
        ("1e7*(abs(t - 0.37) < 1e-7)", 2),
        ("1e6*((t - 0.37)^2 < 1e-12)", 2),
        ("1e4*max(1e-2 - abs(t - 0.7), 0)", 1),
        ("exp(-((t - 0.4)/1e-3)^2)/1e-3/sqrt(pi)", 1),
        ("heaviside(t - 0.25) + (sin(24*pi*t) > 0)", 1.25),
    ],
)
def test_a_payment_in_a_short_window(driver, paid, how):
    found = solve(problem(driver=driver, terminal="cos(x)"), **how)
    assert_solved(found, paid + np.exp(-0.5), 1e-8)
    assert found.times[[0, -1]].tolist() == [0, 1] and len(found.times) == found.steps + 1


@pytest.mark.parametrize(("length", "steps"), [(1 / 365, None), (1e-3, 1000)])
def test_callables_are_looked_at_as_finely_as_a_day_or_as_the_run(length, steps):
    def inside(t):
        return 0.4321 < t <= 0.4321 + length

    made = Problem(
        horizon=1,
        x0=100.0,
        diffusion=lambda t, x: (2 if inside(t) else 0.2) * x,
        driver=lambda t, x, y, z: 1 / length if inside(t) else 0,
        terminal=lambda x: np.maximum(x - 100, 0),
    )
    assert_solved(solve(made, steps=steps), 1 + black_scholes(100, 100, 0, 0.04 + 3.96 * length))


@pytest.mark.parametrize("regression", ["now", "later"])
def test_monte_carlo_splits_time_too(regression):
    paying = problem(driver="365*(0.51 < t <= 0.51 + 1/365)", terminal="x^2")
    found = solve(paying, engine=MonteCarlo(paths=2000, batches=7, regression=regression))
    assert found.y0 == pytest.approx(2, abs=2 * found.error_estimate + 1e-9)
    with pytest.raises(InputError, match="needs exact expectations"):
        windy = problem(diffusion="1 + (0.51 < t < 0.511)", terminal="x^2")
        solve(windy, engine=MonteCarlo(regression="later"))


def time_spent(low, high):
    return quad(lambda t: norm.cdf(high / t**0.5) - norm.cdf(low / t**0.5), 0, 1, epsabs=1e-13)[0]


@pytest.mark.parametrize(
    ("driver", "truth"),
    [
        (lambda t, x, y, z: 100 * ((x > 0.5) & (x < 0.51)), 100 * time_spent(0.5, 0.51)),
        ("1e6*(0.5 < x < 0.500001)", 1e6 * time_spent(0.5, 0.500001)),
        ("exp(-((x - 0.505)/0.003)^2)/0.003/sqrt(pi)", 1e3 * time_spent(0.5045, 0.5055)),
    ],
    ids=["callable", "formula", "smooth"],
)
def test_a_corridor_between_all_points(driver, truth):
    keys = {"horizon": 1, "x0": 0, "driver": driver}
    made = (
        Problem(**keys, terminal=np.zeros_like) if callable(driver) else problem(**keys, terminal=0)
    )
    assert_solved(solve(made, tol=1e-3), truth, 1e-5)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"driver": "100*(0.5 + t < x < 0.51 + t)"}, "driver"),
        ({"drift": "300*(0.5 < x < 0.501)"}, "drift"),
        ({"x0": [0, 0], "driver": "1e4*(0.5 < x1 < 0.51)*(0.3 < x2 < 0.31)"}, "driver"),
    ],
)
def test_a_corridor_that_cannot_be_averaged_is_named(keys, name):
    with pytest.raises(SolveError, match=f"the {name} jumps near x"):
        solve(problem(**keys, terminal="x1"), tol=1e-3, engine=Grid(points=33))


@pytest.mark.parametrize("root", ["sqrt(x)", "sqrt(max(x, 0))", "sqrt(abs(x))"])
def test_the_domain_stops_at_a_natural_boundary_however_it_is_written(root):
    keys = {"horizon": 10, "x0": 0.03, "drift": "0.2*(0.04 - x)", "driver": "-x*y", "terminal": 1}
    found = solve(problem(**keys, diffusion=f"0.3*{root}"), tol=1e-6)
    assert_solved(found, 0.7647197218)
    assert abs(found.settings["domain"][0][0]) < 1e-9


def test_a_flat_box_is_no_evidence():
    far_out = problem(**STOCK | {"terminal": "max(x - 400, 0)"})
    assert_solved(solve(far_out), black_scholes(100, 400, 0, 0.04), 0)
    with pytest.warns(SolverWarning) as caught:
        solve(HARD / "call-low-volatility.toml", engine=Grid(domain=(91, 93)))
    assert "wider domain" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("source", "tol"),
    [
        (HARD / "call-30y.toml", 1e-4),
        (problem(terminal="cos(x)/200"), 1e-9),
        (problem(driver="8*y", terminal="2 + cos(x)"), 1e-3),
    ],
)
def test_the_default_tolerance_follows_the_answer(source, tol):
    assert solve(source).settings["tol"] == pytest.approx(tol)


@pytest.mark.parametrize(("sigma", "horizon"), [(0.6, 30), (2, 10)])
def test_a_call_whose_stock_spreads_over_many_decades(sigma, horizon):
    keys = {"horizon": horizon, "diffusion": f"{sigma}*x", "drift": "x/20", "driver": "-y/20"}
    deviation = sigma * np.sqrt(horizon)
    d = horizon / 20 / deviation + deviation / 2
    truth = 100 * (norm.cdf(d) - np.exp(-horizon / 20) * norm.cdf(d - deviation))
    assert_solved(solve(problem(**STOCK | keys)), truth)


def test_a_bounded_solution_is_never_said_to_blow_up():
    with pytest.raises(SolveError, match="do not resolve a front") as error:
        solve(HARD / "burgers-shock.toml", "adams-4", 2048, engine=Grid(points=41))
    assert "blows up" not in str(error.value)


def test_the_budget_ends_refinement_with_the_best_value(counted_time):
    hard, reports = PROBLEMS / "two-rates-spread.toml", []
    engine = Grid(budget=900, progress=lambda *state: reports.append(state))
    with pytest.raises(SolveError, match=r"budget of 900 s.*best value is Y0 = 2.95"):
        solve(hard, tol=1e-12, engine=engine)
    assert reports and {budget for _, budget in reports} == {900}


def test_a_missed_tolerance_still_prints_its_json(pcbsde_cli, counted_time):
    result = pcbsde_cli("solve", "cubic-wave", "--tol=1e-12", "--budget=500", "--json")
    assert (result.code, result.err.count("was not met")) == (1, 1)
    assert abs(result.json["y0"] - np.sin(0.3)) < result.json["error_estimate"] < 1e-6
    assert "was not met" in result.json["warnings"][-1]


def test_ctrl_c_gives_the_best_value_and_still_stops(pcbsde_cli, monkeypatch):
    def interrupt(refinement, steps):
        if steps > 100:
            raise KeyboardInterrupt

    monkeypatch.setattr(Refinement, "_examine_time", interrupt)
    result = pcbsde_cli("solve", "cubic-wave", "--tol", "1e-12", "--json")
    assert (result.code, "refinement was interrupted" in result.err) == (130, True)
    assert abs(result.json["y0"] - np.sin(0.3)) < result.json["error_estimate"] < 1e-6
    with pytest.raises(KeyboardInterrupt), warnings.catch_warnings():
        solve("cubic-wave", tol=1e-12)


@pytest.mark.parametrize("how", [{"steps": 8}, {"steps": 40}, {"tol": 1e-2}], ids=str)
@pytest.mark.parametrize(
    ("driver", "terminal", "truth"),
    [
        ("-y^3", 30, (1 / 900 + 2) ** -0.5),
        ("-25*y*abs(y)", 30, 1 / (1 / 30 + 25)),
        ("-2*(t < 0.5)*y^3", -300, -((300**-2 + 2) ** -0.5)),
        ("-3*(t < 0.5)*y^3", 1.5, (1.5**-2 + 3) ** -0.5),
    ],
)
def test_a_layer_in_time_does_not_lead_to_another_branch(driver, terminal, truth, how):
    assert_solved(solve(problem(driver=driver, terminal=terminal), **how), truth)


def test_a_layer_too_thin_for_doubles_is_a_warning_and_the_remedy_works():
    with pytest.warns(SolverWarning, match="Clip the terminal"):
        solve(problem(driver="-y^3", terminal=1e6), steps=40)
    assert_solved(solve(problem(driver="-y^3", terminal=1e3), steps=40), 0.5**0.5)


def test_a_linear_stiff_driver_keeps_its_steps():
    assert solve(problem(driver="-1e4*(y - cos(t))", terminal=5), steps=32).steps == 32


def test_a_large_penalty_has_an_implicit_step():
    driver = "-0.05*y + 1e6*max(max(100 - x, 0) - y, 0)"
    put = problem(x0=100, drift="0.05*x", diffusion="0.3*x", driver=driver, terminal="max(100-x,0)")
    found = solve(put, steps=200, engine=Grid(points=163, check=False))
    assert found.y0 == pytest.approx(9.870, abs=5e-3)


SPIKE = "exp(-((x1 - 0.3)^2 + (x2 + 0.2)^2) / 0.03^2)"


def test_a_lone_spike_sets_the_scale_of_its_quadrature(counted_time):
    made = problem(x0=[0, 0], terminal="exp(-((x1 - 1.3)^2 + (x2 - 0.9)^2) / 0.05^2)")
    spread = 2 + 0.05**2
    found = solve(made, tol=1e-6, engine=Grid(budget=20_000))
    assert_solved(found, 0.05**2 / spread * np.exp(-2.5 / spread))
    with pytest.raises(SolveError, match="No run has given a value"):
        solve(made, tol=1e-6, engine=Grid(budget=30))


def test_a_spike_in_a_plane_is_seen():
    made = problem(x0=[0, 0], terminal=f"cos(x1 + x2) + 100*{SPIKE}")
    spread = 2 + 0.03**2
    assert_solved(solve(made, tol=1e-3), np.exp(-1) + 0.09 / spread * np.exp(-0.13 / spread))
    made = problem(x0=[0, 0], driver=f"1000*{SPIKE}", terminal="cos(x1 + x2)")
    with pytest.raises(SolveError, match="driver has a pulse near"):
        solve(made, tol=1e-3, engine=Grid(points=25))


@pytest.mark.parametrize("how", [{}, {"tol": 0.1}, {"steps": 20}], ids=str)
@pytest.mark.parametrize("cycles", [40, 240])
@pytest.mark.filterwarnings("ignore:The estimated error")
def test_a_wave_that_all_steps_would_meet_in_one_phase(cycles, how):
    seasonal = problem(driver=f"cos(2*pi*{cycles}*t)", terminal=1)
    assert_solved(solve(seasonal, **how), 1)


def test_monte_carlo_names_the_steps_that_a_wave_needs():
    seasonal = problem(driver="cos(2*pi*60*t)", terminal="x")
    engine = MonteCarlo(paths=200, batches=2, check=False)
    with pytest.warns(SolverWarning, match="oscillates about 60 times.*Use 2[34]. steps"):
        solve(seasonal, engine=engine)
    assert abs(solve(seasonal, steps=240, engine=engine).y0) < 0.2


@pytest.mark.parametrize("how", [{"tol": 0.02}, {"steps": 20}], ids=str)
@pytest.mark.parametrize(
    ("terminal", "truth"),
    [
        ("cos(20*x)", np.log(np.i0(1))),
        ("x > 0.5", np.log(1 + (np.e - 1) * norm.sf(0.5))),
    ],
)
@pytest.mark.filterwarnings("ignore:The estimated error")
def test_a_quadratic_driver_keeps_the_variance_of_fast_detail(terminal, truth, how):
    assert_solved(solve(problem(driver="z^2/2", terminal=terminal), **how), truth)


@pytest.mark.parametrize("level", [0.01, 0.001])
def test_a_digital_next_to_a_natural_boundary(level):
    made = problem(x0=0.04, drift="2*(0.04 - x)", diffusion="0.6*sqrt(x)", terminal=f"x < {level}")
    scale = 0.36 * (1 - np.exp(-2)) / 8
    truth = ncx2.cdf(level / scale, 4 * 2 * 0.04 / 0.36, 0.04 * np.exp(-2) / scale)
    assert_solved(solve(made, tol=1e-3), truth)


def test_the_mass_at_an_absorbing_boundary():
    made = problem(x0=1, diffusion="sqrt(x)", terminal="x <= 0")
    assert_solved(solve(made, tol=1e-3), np.exp(-2))


def test_a_driver_that_is_singular_at_the_horizon(counted_time):
    made = problem(driver="0.01*(T - t)^(-0.9)", terminal="cos(x)")
    # The error is still 0.012 at 5,120 steps, and falls by 7% with each doubling.
    with pytest.raises(SolveError, match="from the time step"):
        solve(made, tol=0.006, engine=Grid(budget=50_000))


def test_an_undershoot_below_0_gets_a_remedy_that_works():
    bump = {"x0": 0.3, "terminal": "exp(-x^2/2)"}
    with pytest.raises(InputError, match=r"write max\(y, 1e-300\)"):
        solve(problem(driver="-y*log(y)", **bump))
    found = solve(problem(driver="-y*log(max(y, 1e-300))", **bump), tol=1e-4)
    assert_solved(found, 0.86314977, 1e-8)


def test_a_payoff_that_no_path_reaches_is_a_warning():
    engine = MonteCarlo(paths=200, batches=2)
    with pytest.warns(SolverWarning, match="the same on all paths"):
        solve(problem(terminal="x > 6"), engine=engine)
    assert solve(problem(terminal=2), engine=engine).y0 == pytest.approx(2)


@pytest.mark.parametrize(
    ("diffusion", "variance"),
    [
        ("(t + 1e-10)^(-0.4) / 2", 1.25 * (1 - 1e-2) + 2.5e-11),
        ("sqrt(1 + sin(5*t)/2 + 1e7*exp(-1e7*t))", 2 + (1 - np.cos(5)) / 10),
    ],
)
def test_a_spike_of_volatility_costs_the_rest_of_the_time_no_digits(diffusion, variance):
    found = solve(problem(diffusion=diffusion, terminal="cos(x)"), tol=1e-6)
    assert_solved(found, np.exp(-variance / 2), 1e-10)


def test_a_spike_shorter_than_rounding_is_refused():
    with pytest.raises(SolveError, match=r"spike near t = 0 .* Widen it to 1e-10"):
        solve(problem(diffusion="max(t, 1e-14)^(-0.4) / 2", terminal="cos(x)"))


@pytest.mark.filterwarnings("ignore:The estimated bias")
def test_a_spike_that_euler_steps_draw_out_is_a_warning():
    def with_spike(width, steps):
        diffusion = f"1 + sin(5*t)/2 + exp(-t/{width})/sqrt({width})"
        engine = MonteCarlo(paths=500, batches=10)
        return solve(problem(diffusion=diffusion, terminal="cos(x)"), steps=steps, engine=engine)

    with pytest.warns(SolverWarning, match="spike at t = 0, .* Spread it"):
        with_spike(1e-6, 20)
    assert not with_spike(0.1, 200).warnings


@pytest.mark.parametrize(
    ("driver", "steps", "growth"),
    [
        ("300*y * (0.3 < t < 0.303)", range(40, 54, 2), 0.9),
        ("0.9*y", range(6, 13), 0.9),
        ("2*y * (sin(26*pi*t) > 0)", [16], 1),
    ],
)
def test_an_error_that_is_the_same_at_n_and_2n_is_still_seen(driver, steps, growth):
    for n in steps:
        found = solve(problem(driver=driver, terminal="cos(x)"), "adams-2", n)
        assert_solved(found, np.exp(growth - 0.5))


@pytest.mark.parametrize(
    ("keys", "truth", "tol"),
    [
        (
            {"horizon": 5, "driver": "where(y > 105, 0.01, 0.05) * y", "terminal": 100},
            105 * np.exp(0.01 * (5 - np.log(1.05) / 0.05)),
            0.05,
        ),
        ({"horizon": 3, "driver": "y*(1 - y) - 0.4*(y > 0.5)", "terminal": 0.8}, 0.5, 1e-3),
        ({"driver": "1 - 0.9*(0.503 < y < 0.511)", "terminal": 0}, 0.928, 0.02),
        ({"driver": "1 / (1 + 9*exp(-((y - 0.507)/0.003)^2))", "terminal": 0}, 0.952144, 1e-4),
    ],
)
def test_a_threshold_in_y(keys, truth, tol):
    for options in {"tol": tol}, {"steps": 50}:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The estimated error, .* is of the size")
            assert_solved(solve(problem(**keys), **options), truth, 1e-6)
    with pytest.warns(SolverWarning, match="mostly from the time step"):
        solve(problem(**keys), engine=MonteCarlo(paths=100, batches=2))


def test_a_pole_just_beyond_the_solution_is_no_threshold():
    found = solve(problem(driver="-12*y + 1e-12/y", terminal=1), tol=1e-8)
    assert_solved(found, np.sqrt(np.exp(-24) * (1 - 1e-12 / 12) + 1e-12 / 12), 1e-11)
    assert found.steps < 1000


def test_noise_smooths_a_threshold_in_y():
    assert solve(problem(driver="where(y > 0.2, -0.3, 0.1)", terminal="x"), tol=1e-3).steps < 400


def test_a_callable_is_searched_day_by_day_over_years():
    def driver(t, x, y, z):
        return -0.03 * y + 1825 * (int(365 * t) % 365 == 90)

    bond = Problem(horizon=3, x0=0, driver=driver, terminal=lambda x: 100 + 0 * x)
    truth = 100 * np.exp(-0.09) + 5 * np.exp(-0.03 * (np.arange(3) + 90.5 / 365)).sum()
    assert_solved(solve(bond, tol=1e-4), truth, 1e-7)


@pytest.mark.parametrize("domain", [None, (0, 1)])
def test_a_natural_boundary_at_which_the_drift_vanishes_too(domain):
    """Wright and Fisher's diffusion with selection. The reference is from its moments' ODEs."""
    genes = problem(
        horizon=2,
        x0=0.2,
        drift="0.5*x*(1 - x)",
        diffusion="sqrt(0.2*max(x*(1 - x), 0))",
        terminal="2*x*(1 - x)",
    )
    k = np.arange(1.0, 80)
    mixing = 0.1 * k * (k - 1)
    rates = np.diag(k / 2 - mixing) - np.diag(k[:-1] / 2, 1) + np.diag(mixing[1:], -1)
    first, second, *_ = expm(2 * rates) @ 0.2**k
    assert_solved(solve(genes, tol=1e-6, engine=Grid(domain=domain)), 2 * (first - second))


def test_a_steep_terminal_value_gets_a_remedy_that_works():
    well = {"x0": 0.5, "diffusion": 0.7, "driver": "-z^2/0.98"}
    with pytest.raises(SolveError, match="Cap a steep terminal value"):
        solve(problem(terminal="(x^2 - 1)^2", **well), tol=1e-4)
    mean = quad(lambda w: np.exp(-(((0.5 + 0.7 * w) ** 2 - 1) ** 2) / 0.49) * norm.pdf(w), -9, 9)[0]
    assert_solved(
        solve(problem(terminal="min((x^2 - 1)^2, 5)", **well), tol=1e-4), -0.49 * np.log(mean)
    )


def test_the_estimate_includes_the_inexactness_of_the_expectations():
    # A loose tolerance makes them inexact, although these runs agree to 1e-8.
    made, truth, _ = draw("window", random.Random(146))
    found = solve(made, tol=1e-3)
    assert 1e-8 < abs(found.y0 - truth) < found.error_estimate < 2e-6
