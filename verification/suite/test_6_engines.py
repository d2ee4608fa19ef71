"""The engines that users run."""

from dataclasses import replace

import engine_properties
import pytest
from evidence import example_budget
from faults import ENGINE_FAULTS
from fourier import Mode
from hypothesis import given
from hypothesis import strategies as st
from problems import KINDS

from pcbsde import Scheme
from pcbsde_verify.strategies import staged_schemes

# One of each form. Steep Z weights would only drown the regressions in noise.
MULTISTEP = [*map(Scheme.load, ["adams-2", "adams-3", "bdf-2", "han-ji-3", "crank-nicolson"])]
MODES = [replace(Scheme.load("adams-2"), mode=mode) for mode in ("PEC", "PECEC", "PECECE")]
schemes = st.sampled_from(MULTISTEP + MODES)
on_grid = st.one_of(schemes, staged_schemes())


def tenths(low, high):
    return st.integers(round(10 * low), round(10 * high)).map(lambda k: k / 10)


def pair(low, high):
    return st.tuples(tenths(low, high), tenths(low, high))


# σ is full, and differs from its transpose.
sigmas = st.tuples(
    st.tuples(tenths(0.4, 0.6), tenths(0.1, 0.3)), st.tuples(tenths(-0.4, -0.1), tenths(0.4, 0.6))
)
planes = st.builds(
    Mode,
    pair(0.4, 0.8),
    tenths(-1, 1),
    pair(-0.5, 0.5),
    pair(-0.3, 0.3),
    sigmas,
    st.just(0.6),
    pair(0.2, 0.6),
)


@example_budget(0.08)
@given(planes, on_grid)
def test_two_dimensions(evidence, mode, scheme):
    """With a full σ in two dimensions, the grid gives the closed-form discrete solution."""
    evidence.example(scheme)
    engine_properties.grid_meets_closed_form(mode, scheme)


@example_budget(0.05)
@given(on_grid, st.integers(8, 16))
def test_coefficients_in_time(evidence, scheme, steps):
    """Where b and σ depend on t, fine grids' series agree with coarse grids' matrices."""
    evidence.example(scheme)
    engine_properties.series_meets_matrices(replace(scheme, forward="any"), steps)


@example_budget(0.1)
@given(planes, schemes)
def test_regression_later(evidence, mode, scheme):
    """Regression-later gives the closed-form discrete solution."""
    evidence.example(scheme)
    engine_properties.regression_later_meets_closed_form(mode, scheme)


@example_budget(0.06)
@given(planes, schemes)
def test_regression_now(evidence, mode, scheme):
    """Regression-now gives the closed-form discrete solution, within its sampling error."""
    evidence.example(scheme)
    engine_properties.regression_now_meets_closed_form(mode, scheme)


def test_coverage(evidence):
    """The 95% interval covers the truth 95 times in 100."""
    evidence.detail(f"{engine_properties.interval_covers()} of 300")


@pytest.mark.parametrize("kind", KINDS)
@example_budget(0.03)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["adams-2", "adams-4", "bdf-2"]),
    st.sampled_from([None, 24, 48]),
)
def test_error_estimate(evidence, kind, seed, scheme, steps):
    """On generated problems the true error is within twice the estimate."""
    evidence.example()
    engine_properties.estimate_holds(kind, seed, scheme, steps)


@pytest.mark.parametrize("name", ENGINE_FAULTS)
def test_fault_is_caught(name, monkeypatch):
    """A fault in an engine violates a property that holds without it."""
    inject, check_property = ENGINE_FAULTS[name]
    check_property()
    inject(monkeypatch)
    with pytest.raises(AssertionError):
        check_property()
