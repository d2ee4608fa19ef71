"""Properties of the real solver."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from evidence import example_budget
from fourier import Mode
from hypothesis import assume, given
from hypothesis import strategies as st

from pcbsde import Grid, Problem, SolverWarning, solve
from pcbsde_verify.checks.convergence import check_convergence, study_problem
from pcbsde_verify.checks.estimator import check_error_estimator
from pcbsde_verify.checks.stability import check_empirical_stability
from pcbsde_verify.measure.built_in import EVIDENCE
from pcbsde_verify.measure.perturbation import measure_amplification
from pcbsde_verify.strategies import (
    capped_pairs,
    pairs,
    rooted_schemes,
    ruled_schemes,
    staged_schemes,
)

# The classes that a run must decide, and what it must read.
READINGS = {
    "strongly stable": "bounded",
    "repeated inside": "bounded",
    "simple on the circle": "bounded",
    "repeated on the circle": "growing",
    "outside": "growing",
}


stable_rules = st.one_of(
    ruled_schemes(root_class, forward=forward).map(lambda drawn: drawn.scheme)
    for root_class in ("strongly stable", "simple on the circle")
    for forward in ("any", "constant")
)
stable_schemes = st.one_of(
    rooted_schemes("strongly stable").map(lambda drawn: drawn.scheme), pairs(), stable_rules
)
with_stages = st.one_of(
    staged_schemes(),
    st.builds(replace, pairs(max_steps=4), mode=st.sampled_from(["PEC", "PECEC", "PECECE"])),
)


def between(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda k: k / 100)


@pytest.mark.parametrize("roots_of", ["formula", "Z rule"])
@pytest.mark.parametrize("root_class", READINGS)
@example_budget(0.05)
@given(data=st.data())
def test_stability_is_decided(evidence, root_class, roots_of, data):
    """Perturbed runs are bounded if and only if the root condition holds."""
    schemes = rooted_schemes if roots_of == "formula" else ruled_schemes
    drawn = data.draw(schemes(root_class, inner_radius=0.9))
    evidence.example(drawn.scheme, root_class)
    # Short runs decide most examples. The rest get the runs that a certificate has.
    reading = measure_amplification(drawn.scheme, longest=1024).reading
    if reading == "unresolved":
        reading = measure_amplification(drawn.scheme).reading
    assert reading == READINGS[root_class]
    assert (reading == "bounded") == drawn.zero_stable == drawn.scheme.zero_stable


@pytest.mark.parametrize("root_class", ["barely inside", "barely outside"])
@example_budget(0.04)
@given(data=st.data())
def test_stability_never_contradicts(evidence, root_class, data):
    """With a root 1e-30 from the circle the check agrees with the exact test, or abstains."""
    drawn = data.draw(rooted_schemes(root_class))
    evidence.example(drawn.scheme, root_class)
    check = check_empirical_stability(drawn.scheme)
    assert check.stable in (drawn.zero_stable, None)
    assert check.status != ("fail" if drawn.zero_stable else "pass")


@example_budget(0.6)
@given(
    st.one_of(st.builds(replace, stable_schemes, z_steps=st.integers(0, 7)), with_stages),
    st.builds(
        Mode, between(0.3, 1), between(-1, 1), between(-1, 1), between(-0.5, 0.5), between(0.5, 1.3)
    ),
    st.integers(8, 20),
)
def test_closed_form(evidence, scheme, mode, steps):
    """Y and Z equal the closed-form discrete solution to 1e-10, at every level."""
    # Outside the Z limit other modes grow from round-off, and the closed form has none.
    mode = replace(mode, f_z=mode.f_z * min(1, scheme.z_limit * steps**0.5))
    evidence.example(scheme, "general Z rule" if scheme.z_rule else scheme.kind)
    grid = Grid(domain=(-15, 15), points=151, check=False)
    solution = solve(mode.problem(), scheme, steps, start="exact", engine=grid, keep_levels=True)
    x = np.linspace(-1, 1, 7)
    for level, (y, z) in enumerate(zip(*mode.discrete(scheme, steps), strict=True)):
        size = max(1, abs(y), abs(z))
        assert np.abs(solution.y(x, level) - mode.wave(y, x)).max() < 1e-10 * size
        assert np.abs(solution.z(x, level) - mode.wave(z, x)).max() < 1e-10 * size


@pytest.mark.parametrize("part", ["corrector", "predictor", "Z rule", "general Z rule", "stages"])
@example_budget(0.04)
@given(data=st.data())
def test_observed_order(evidence, part, data):
    """The observed order is the predicted one: it is reached, and one more is not."""
    general = {"general Z rule": stable_rules, "stages": staged_schemes()}
    scheme = data.draw(general[part] if part in general else capped_pairs(part))
    cap = scheme.order_caps["Y" if part == "stages" else part.removeprefix("general ")]
    assert cap == scheme.order == scheme.claim
    # One problem for each example. Its driver depends on z, so that every part caps the order.
    name = data.draw(st.sampled_from(EVIDENCE[scheme.forward][2:]))
    studies = {name: study_problem(scheme, name)}
    check = check_convergence(scheme, studies=studies)
    evidence.record["last_scheme"] = scheme.to_toml()
    assert check.status != "fail", check.summary
    # Errors that reach round-off too soon show no order, and such an example does not count.
    assume(all(fit.status == "pass" for fit in check.fits))
    evidence.example(scheme, f"order {scheme.claim}")
    assert min(fit.rate for fit in check.fits) == pytest.approx(scheme.claim, abs=0.25)
    overclaimed = replace(scheme, claimed_order=scheme.claim + 1)
    assert check_convergence(overclaimed, studies=studies).status == "fail"


def log_sizes(scheme, c, q, steps=128):
    """Return the log size of each level in a run with h = 1 from a bump, which has every mode."""
    bump = Problem(
        horizon=steps,
        x0=0.0,
        driver=lambda t, x, y, z: q * y + c * z,
        terminal=lambda x: np.exp(-(x**2)),
    )
    grid = Grid(domain=(-50, 50), points=181, check=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolverWarning)
        solution = solve(bump, scheme, steps, engine=grid, keep_levels=True)
        x = np.linspace(-45, 45, 181)
        squares = [np.sum(solution.y(x, level) ** 2) for level in range(steps - 16, -1, -1)]
    # Summed over four levels, since two modes can beat.
    return np.log(np.convolve(squares, np.ones(4), "valid") + 1e-300) / 2


def ends_higher(scheme, c, q):
    """Return whether the run grows. Peaks are compared, as slowly damped modes produce beats."""
    first, second = np.array_split(log_sizes(scheme, c, q), 2)
    return second.max() > first.max() + 0.002 * len(first)


def growth_per_step(scheme, c, q=0):
    """Return the logarithm of the fastest sustained growth per step."""
    logs = log_sizes(scheme, c, q)
    # A difference of two levels would add the beat of two complex roots. A fitted slope does not.
    windows = np.lib.stride_tricks.sliding_window_view(logs, 17)
    return np.polyfit(np.arange(17), windows.T, 1)[0].max()


@example_budget(0.2)
@given(
    st.one_of(each("strongly stable", inner_radius=0.6) for each in (rooted_schemes, ruled_schemes))
)
def test_z_limit(evidence, drawn):
    """Nothing grows below the Z limit, and well above it the growth is the predicted one."""
    scheme = drawn.scheme
    evidence.example(scheme)
    assert growth_per_step(scheme, 0.9 * scheme.z_limit) < 0.002
    c = scheme.z_limit * 1.5
    while scheme.growth.per_step(0, c) < 0.4:
        c *= 1.2
    assert growth_per_step(scheme, c) == pytest.approx(scheme.growth.per_step(0, c), rel=0.1)


@example_budget(0.15)
@given(st.one_of(stable_schemes, with_stages), between(0.1, 0.9))
def test_stability_region(evidence, scheme, fraction_of_y_limit):
    """Runs do not grow just inside the region's boundary, and do beyond it, in either direction."""
    q = -fraction_of_y_limit * min(scheme.growth.y_limit, 2)
    c = scheme.growth.z_limit(q)
    evidence.example(scheme, scheme.kind)
    assert not ends_higher(scheme, 0.9 * c, q)
    beyond = [(q, max(c, 0.01) * 1.2**k) for k in range(1, 40)]
    outside = [next(point for point in beyond if scheme.growth.per_step(*point) > 0.3)]
    if scheme.y_limit:
        assert not ends_higher(scheme, 0, -0.95 * scheme.y_limit)
        outside.append((-1.1 * scheme.y_limit, 0))
    for q, c in outside:
        predicted = scheme.growth.per_step(q, c)
        assert predicted > 0
        assert growth_per_step(scheme, c, q) == pytest.approx(predicted, rel=0.15, abs=0.01)


@example_budget(0.25)
@given(pairs(max_steps=5))
def test_proposition_3_2(evidence, scheme):
    """Estimate / true local error tends to 1 for pairs of equal order."""
    assume(scheme.estimator_factor is not None)
    same = scheme.predictor.alpha == scheme.corrector.alpha
    evidence.example(scheme, "α̃ = α" if same else "α̃ ≠ α")
    check = check_error_estimator(scheme)
    assert check.status == "pass", check.summary
    required = [case.limit for case in check.cases if case.status == "pass"]
    assert required == pytest.approx([1, 1], abs=0.05)
