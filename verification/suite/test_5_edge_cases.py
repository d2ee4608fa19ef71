"""Edge cases."""

import json
import math

import numpy as np
import pytest

from pcbsde import Grid, InputError, Problem, Scheme, SolverWarning, solve
from pcbsde_verify import certify
from pcbsde_verify.certificate import decide
from pcbsde_verify.fits.series import Point, Series, refinement_sequence
from pcbsde_verify.fits.verdict import judge_series


def series(error, last=1024, floor=0.0):
    return Series(tuple(Point(n, error(n), floor) for n in refinement_sequence(12, last)))


def refined(error):
    found = Series()
    for n in refinement_sequence(12, 1024):
        if not found.is_finished:
            found = found.plus(Point(n, error(n)))
    return found


def test_exactly_solved_problem():
    """Example 1, which every scheme solves exactly, gives no evidence of order and no log 0."""
    certificate = certify("adams-2", ["reaction-diffusion-2d"])
    fit = certificate.checks["convergence"]["fits"][-2]
    assert (fit["quantity"], fit["status"], fit["rate"]) == ("Y", "not_applicable", None)
    assert "no evidence of order" in fit["remark"]
    assert certificate.verdict == "certified"
    assert "NaN" not in json.dumps(certificate.data)


@pytest.mark.parametrize("error", [0.0, 3e-16])
def test_errors_at_round_off(error):
    """Errors that are at round-off for every N neither pass nor fail."""
    assert judge_series(series(lambda n: error, floor=1e-14), 4)[0] == "not_applicable"


def test_sequence_before_the_asymptotic_range():
    """A refinement sequence that ends before the asymptotic range is inconclusive."""
    found = series(lambda n: 1 / (1 + (n / 40) ** 4), last=64)
    assert judge_series(found, 4)[0] == "inconclusive"


def test_sequence_is_extended():
    """Where more steps settle an inconclusive fit, the refinement sequence is extended."""
    slow, quick = refined(lambda n: 1 / (1 + (n / 40) ** 4)), refined(lambda n: n**-4.0)
    assert judge_series(slow, 4)[0] == judge_series(quick, 4)[0] == "pass"
    assert quick.points[-1].steps == 64 < slow.points[-1].steps < 1024


def test_errors_that_grow():
    """Errors that grow fail."""
    assert judge_series(series(lambda n: 1e-9 * n), 1) == ("fail", "the errors grow with N")


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_errors_that_are_not_finite(bad):
    """A finest run that is not finite fails, however good the others."""
    assert judge_series(series(lambda n: n**-4.0 if n < 1024 else bad), 4)[0] == "fail"


@pytest.mark.parametrize("last", [0, 12, 16, 32])
def test_too_few_points(last):
    """Too few points are never a pass."""
    assert judge_series(series(lambda n: n**-4.0, last), 4)[0] == "inconclusive"


def test_no_checks():
    """No checks run is never a pass."""
    assert decide(Scheme.load("adams-2"), {})[0] == "inconclusive"


def test_too_few_steps():
    """N below the number of steps is refused, and N equal to it runs."""
    with pytest.raises(InputError, match="at least 4 steps"):
        solve("logistic", "adams-4", steps=3)
    assert solve("logistic", "adams-4", steps=4).y0 == pytest.approx(0.7310585786, abs=1e-4)


@pytest.mark.parametrize("name", ["adams-1", "adams-3", "adams-bashforth-4", "bdf-3", "han-ji-3"])
def test_polynomial_drivers(name):
    """The driver t^q is integrated exactly for q below the order, and not at the order."""
    order = Scheme.load(name).order

    def error(q):
        problem = Problem(horizon=1, x0=0, driver=lambda t, x, y, z: t**q, terminal=np.zeros_like)
        return abs(solve(problem, name, 12, engine=Grid(check=False)).y0 - 1 / (q + 1))

    assert max(map(error, range(order))) < 1e-13
    assert error(order) > 1e-6


def test_stiff_driver():
    """A stiff driver wrecks a pair, which says so, and leaves an implicit scheme untroubled."""
    with pytest.warns(SolverWarning) as caught:
        assert abs(solve("stiff-wave", "adams-2", steps=16).y0) > 1e3
    assert caught[0].message.args[0].endswith("use N ≥ 126 steps or the scheme bdf-2.")
    assert solve("stiff-wave", "adams-2", steps=126).y0 == pytest.approx(math.sin(0.3), abs=1e-3)
    assert solve("stiff-wave", "bdf-2", steps=16).y0 == pytest.approx(math.sin(0.3), abs=1e-3)
