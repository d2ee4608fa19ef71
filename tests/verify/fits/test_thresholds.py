"""Each rule of the statistics, on both sides of its threshold and with literal numbers."""

from math import inf, nan

import numpy as np
import pytest
from helpers import series_with
from scipy.stats import linregress, t

from pcbsde_verify.fits.floor import find_floor, possible_floor, typical_errors
from pcbsde_verify.fits.regression import Bounds, Rate, fit_rate, limit_at_zero, local_slopes
from pcbsde_verify.fits.series import Point, Series, refinement_sequence
from pcbsde_verify.fits.tail import Finest, finest_slopes, first_asymptotic
from pcbsde_verify.fits.verdict import Fit, judge, judge_noisy, judge_rows, judge_series, worst


def doubling(first_error, slopes):
    """Steps 8, 16, 32, … and errors with these local slopes."""
    errors = first_error * 2.0 ** -np.cumsum([0, *slopes])
    return [8.0 * 2**k for k in range(len(errors))], errors.tolist()


@pytest.mark.parametrize(
    ("lower", "upper", "status"),
    [
        (2.75, 3.1, "pass"),
        (2.749, 3.1, "inconclusive"),
        (2.5, 2.75, "inconclusive"),
        (2.5, 2.749, "fail"),
        (None, None, "inconclusive"),
        (nan, nan, "inconclusive"),
    ],
)
def test_the_margin_on_a_rate_is_a_quarter(lower, upper, status):
    assert judge(Bounds(3, lower, upper), 3) == status


@pytest.mark.parametrize(
    ("statuses", "status"),
    [
        ([], "inconclusive"),
        (["not_applicable", None], "inconclusive"),
        (["pass", "not_applicable"], "pass"),
        (["pass", "inconclusive"], "inconclusive"),
        (["pass", "inconclusive", "fail"], "fail"),
    ],
)
def test_the_worst_status(statuses, status):
    assert worst(statuses) == status


PASSING, OPEN, FAILING = Bounds(2, 1.9, 2.1), Bounds(1.8, 1.5, 2.1), Bounds(1.2, 1.1, 1.3)


@pytest.mark.parametrize(
    ("fit", "finest", "expected"),
    [
        (PASSING, Finest(1.75, 1.5, 2), ("pass", "fit")),
        (PASSING, Finest(1.74, 1.5, 2), ("inconclusive", None)),
        (PASSING, Finest(1.7, 1.5, 2, doubt=0.06), ("pass", "fit")),
        (PASSING, Finest(), ("inconclusive", None)),
        (PASSING, Finest(1.7, 1.5, 1.74, doubt=0.1), ("inconclusive", None)),
        (FAILING, Finest(1.8, 1.76, 2, doubt=0.1), ("inconclusive", None)),
        (FAILING, Finest(1.74, 1.5, 2), ("fail", "fit")),
        (FAILING, Finest(1.75, 1.5, 2), ("inconclusive", None)),
        (FAILING, Finest(1.8, 1.5, 2, doubt=0.06), ("fail", "fit")),
        (OPEN, Finest(2, 1.75, 2.1), ("pass", "finest slopes")),
        (OPEN, Finest(1, 0.9, 1.74), ("fail", "finest slopes")),
        (OPEN, Finest(1.8, 1.7, 2), ("inconclusive", None)),
    ],
)
def test_the_fit_and_the_finest_slopes_of_a_table(fit, finest, expected):
    assert judge_rows(fit, finest, 2) == expected


def test_a_failing_fit_without_slopes_fails_at_order_1():
    assert judge_rows(Bounds(0.3, 0.2, 0.4), Finest(), 1) == ("fail", "fit")


@pytest.mark.parametrize(
    ("plain", "corrected", "status", "fit"),
    [
        ((1.75, 2.1), (1.0, 3.0), "pass", "plain"),
        ((1.74, 2.1), (1.0, 3.0), "inconclusive", "plain"),
        ((1.75, 2.1), (1.0, 1.7), "inconclusive", "corrected"),
        ((1.5, 1.7), (1.8, 2.2), "pass", "corrected"),
        ((1.49, 1.7), (1.8, 2.2), "inconclusive", "plain"),
        ((1.5, 1.7), (1.0, 3.0), "inconclusive", "plain"),
        ((1.49, 1.7), (1.0, 3.0), "fail", "plain"),
        ((1.5, 1.7), (1.0, 1.7), "fail", "corrected"),
        ((None, None), (None, None), "inconclusive", "plain"),
    ],
)
def test_the_two_fits_to_noisy_errors(plain, corrected, status, fit):
    fits = {"plain": Rate(1, *plain), "corrected": Rate(2, *corrected)}
    assert judge_noisy(*fits.values(), 2) == (status, fits[fit])


def test_the_bounds_are_those_of_95_percent():
    steps, errors = doubling(1, [2.1, 1.8, 2.2, 1.9])
    line = linregress(np.log(steps), -np.log(errors))
    fit, half_width = fit_rate(steps, errors, corrected=False), t.ppf(0.975, 3) * line.stderr
    assert [fit.lower, fit.rate, fit.upper] == pytest.approx(
        line.slope + half_width * np.arange(-1, 2)
    )
    assert fit.bounds == Bounds(fit.rate, fit.lower, fit.upper)


@pytest.mark.parametrize(
    ("count", "corrected", "has_rate", "has_bounds"),
    [
        (1, False, False, False),
        (2, False, True, False),
        (3, False, True, True),
        (4, True, False, False),
        (5, True, True, True),
    ],
)
def test_the_fewest_points_for_a_fit(count, corrected, has_rate, has_bounds):
    fit = fit_rate(*doubling(1, [2] * (count - 1)), corrected=corrected)
    assert fit.rate == (pytest.approx(2) if has_rate else None)
    assert (fit.lower is not None) == has_bounds


def test_the_corrected_fit_absorbs_the_next_term_and_its_band_follows_the_errors():
    steps = np.array([8, 12, 16, 24, 32, 48])
    fit = fit_rate(steps, steps**-3.0 * np.exp(5 / steps), corrected=True)
    n, middle, low, high = np.array(fit.band).T
    assert (fit.rate, n[0], n[-1]) == pytest.approx((3, 8, 48))
    assert np.array([middle, low, high]) == pytest.approx(np.tile(n**-3 * np.exp(5 / n), (3, 1)))


def test_local_slopes_and_the_limit_at_zero():
    assert local_slopes([2, 4, 12, 24], [8, 1, 1 / 9, 0]) == pytest.approx([3, 2, nan], nan_ok=True)
    h = np.linspace(0.1, 0.8, 8)
    assert limit_at_zero(h, 2 + h - 3 * h**3) == pytest.approx([2, 2, 2])
    # The weights of Gram's polynomial of degree 4 are all misfit, with 4 degrees of freedom left.
    misfit = 1e-3 * np.array([7, -13, -3, 9, 9, -3, -13, 7])
    assert limit_at_zero(h, 2 + misfit) == pytest.approx([2, 1.9151, 2.0849], abs=1e-4)


def test_the_values_of_n():
    assert list(refinement_sequence(12, 96)) == [12, 16, 24, 32, 48, 64, 96]
    assert list(refinement_sequence(1, 12)) == [8, 12]


def test_an_error_on_the_floor_is_at_the_floor_unless_it_is_not_finite():
    at_floor = [
        Point(8, error, floor).at_floor for error, floor in ((1, 1), (1.01, 1), (inf, inf), (0, 0))
    ]
    assert at_floor == [True, False, False, True]


def test_the_last_six_points_above_the_floor_are_fitted():
    series = Series()
    for n in reversed(list(refinement_sequence(12, 256))):
        series = series.plus(Point(n, inf if n == 12 else n**-2.0, 200.0**-2))
    assert [row.use for row in series.rows] == [
        "not finite",
        "coarse",
        "coarse",
        *["fitted"] * 6,
        "at floor",
    ]
    assert (series.rows[0].slope, series.rows[-1].slope) == (None, pytest.approx(2))
    assert [(row.steps, row.error) for row in series.rows] == [
        (p.steps, p.error) for p in series.points
    ]


def bent(curvature=0.0, wobble=0.0, steps=(12, 16, 24, 32, 48, 64, 96), floor=0.0):
    """Errors of order 2, with a term in 1/N and with alternating misfit."""
    errors = (
        n**-2.0 * np.exp(curvature / n + wobble * (-1) ** (k // 2)) for k, n in enumerate(steps)
    )
    return Series(tuple(Point(n, float(e), floor) for n, e in zip(steps, errors, strict=True)))


def test_a_tight_fit_is_at_most_a_tenth_wide():
    narrow, wide = bent(wobble=0.0041), bent(wobble=0.0044)
    widths = [each.fit.upper - each.fit.lower for each in (narrow, wide)]
    assert 0.095 < widths[0] < 0.1 < widths[1] < 0.105
    assert (narrow.is_tight, wide.is_tight) == (True, False)


def test_a_tight_fit_lies_within_0_15_of_the_last_slope_and_has_six_points():
    # The last slope differs from the rate by 0.01285 times the curvature.
    assert [bent(c).is_tight for c in (11.5, 11.8, -11.5, -11.8)] == [True, False, True, False]
    assert [bent(steps=list(refinement_sequence(12, last))).is_tight for last in (48, 64)] == [
        False,
        True,
    ]


def test_a_settled_fit_spans_a_factor_of_four_and_has_stopped_moving():
    assert bent(steps=(10, 12, 14, 16, 20, 30, 48)).is_settled
    assert not bent(steps=(10, 12, 14, 16, 20, 30, 47)).is_settled

    def after_a_first_error_off_by(factor):
        first, *rest = bent().points
        series = Series((Point(first.steps, factor * first.error), *rest))
        return abs(Series(series.points[:-1]).fit.rate - 2), series.is_settled

    (small, is_settled), (large, is_still_settled) = map(after_a_first_error_off_by, (1.035, 1.045))
    assert 0.04 < small < 0.05 < large < 0.06
    assert (is_settled, is_still_settled) == (True, False)


def test_when_a_series_is_finished_or_cut_short():
    def until(last, wobble=0.1):
        return bent(wobble=wobble, steps=list(refinement_sequence(12, 512)), floor=1.2 * last**-2.0)

    assert [until(last).is_cut_short for last in (12, 192, 256)] == [True, True, False]
    for last, is_cut_short in ((191, True), (192, False)):
        assert bent(steps=(12, last, 999), floor=1e-5).is_cut_short == is_cut_short
    assert not until(128, wobble=0).is_cut_short and not bent(wobble=0.1).is_cut_short
    assert [each.is_finished for each in (bent(), bent(wobble=0.1), until(64))] == [
        True,
        False,
        True,
    ]
    assert until(96).intermediate_step_counts == [28, 40, 56]
    assert until(32).intermediate_step_counts == [20]
    assert (
        until(24).intermediate_step_counts
        == until(192, 0).intermediate_step_counts
        == bent(wobble=0.1).intermediate_step_counts
        == []
    )


@pytest.mark.parametrize(
    ("series", "status", "words"),
    [
        (series_with([2] * 6), "pass", ""),
        (series_with([2.24] * 6), "pass", ""),
        (series_with([2.26] * 6), "pass", "above the claim"),
        (series_with([1.76] * 6), "pass", ""),
        (series_with([1.74] * 6), "fail", ""),
        (series_with([2] * 4), "pass", ""),
        (series_with([2] * 3), "inconclusive", "fewer than 5"),
        (series_with([2] * 3, then_floor=True), "not_applicable", "too soon reach"),
        (Series((Point(12, 0.0),)), "not_applicable", "are at"),
        (Series(), "inconclusive", "fewer than 5"),
        (series_with([2] * 6).plus(Point(2048, nan)), "fail", "N = 2048 gave no finite error"),
        (series_with([-0.1, -0.1]), "fail", "grow with N"),
        (series_with([-0.1]), "inconclusive", "fewer than 5"),
        (series_with([0.3, -0.1, -0.1]), "inconclusive", "fewer than 5"),
        (series_with([0.3, -0.1, -0.4]), "fail", "grow with N"),
        (series_with([-3, 0.2, -0.1]), "inconclusive", "fewer than 5"),
        (series_with([-3, -0.1, 0.2]), "inconclusive", "fewer than 5"),
        # Five points are too few to be settled, so these fail only if they level off 0.5 short.
        (series_with([1.49] * 4), "fail", ""),
        (series_with([1.51] * 4), "inconclusive", "not settled by the last N"),
        (
            series_with([1.51] * 4, then_floor=True),
            "inconclusive",
            "not settled by the error floor",
        ),
        (series_with([0.92, 1, 1.05, 1.09]), "fail", ""),
        (series_with([0.9, 1, 1.06, 1.11]), "inconclusive", "not settled"),
        (
            series_with([1.75, 1.74, 1.76, 1.75, 1.74, 1.76]),
            "inconclusive",
            "too close to the threshold",
        ),
    ],
)
def test_the_verdict_on_a_series_of_claimed_order_2(series, status, words):
    found, remark = judge_series(series, 2)
    assert (found, words in remark, bool(remark)) == (status, True, bool(words))


def test_a_fit_reports_the_numbers_that_it_was_judged_by():
    series = bent(8, 0.001)
    fit = Fit.of(series, 2)
    assert (fit.rate, fit.lower, fit.upper) == (series.fit.rate, series.fit.lower, series.fit.upper)
    assert (fit.expected, fit.status, fit.remark, fit.points) == (2, "pass", "", series.rows)
    assert (round(fit.rate, 1), round(fit.plain.rate, 1), fit.band) == (2.0, 2.2, series.fit.band)


def test_replicates_are_summarised_by_their_geometric_mean():
    found = typical_errors([16, 8, 8, 8, 32, 16], [1, 2, 8, 0, 0, inf])
    assert (list(found), list(found.values())) == ([8, 16, 32], pytest.approx([4, 1, 0]))


@pytest.mark.parametrize(
    ("errors", "floor"),
    [
        ([1e-2, 1e-3, 1e-4, 1e-5], 1e-14),
        # A plateau up to 1e-9 is a floor. Rows within 20 times its level are left out.
        ([1e-3, 1e-5, 1e-7, 9e-10, 9e-10, 9e-10], 1.8e-8),
        ([1e-3, 1e-5, 1e-7, 1.1e-9, 1.1e-9, 1.1e-9], 1e-14),
        ([1e3, 1e-1, 1e-4, 9e-7, 9e-7, 9e-7], 1.8e-5),
        ([1e3, 1e-1, 1e-4, 1.1e-6, 1.1e-6, 1.1e-6], 1e-14),
        ([1e-3, 1e-5, 1e-7, 3e-10, 1e-10, 2e-10, 3e-10], 4e-9),
        # A short table keeps its third row, if that is three times above the plateau.
        ([1e-6, 1e-8, 1e-9, 1e-10, 1e-10, 1e-10], 9.9e-10),
        ([1e-6, 1e-8, 2e-10, 1e-10, 1e-10, 1e-10], 3e-10),
        # Errors that never fell a hundredfold have no floor, unless they are round-off.
        ([9e-9, 1e-10, 1e-10], 1e-14),
        ([9e-13, 2e-13, 5e-13], 9e-13),
        ([1.1e-12, 2e-13, 5e-13], 1e-14),
        ([9e-13, 9e-14, 8e-15], 1e-14),
        ([1e-6, 9e-13, 9e-13], 2.7e-12),
        ([1e-6, 1.1e-12, 1.1e-12], 1e-14),
        # An error that passes through zero is flat for one step only.
        ([1e-4, 1e-7, 1e-10, 9e-10, 1e-11, 1e-13], 1e-14),
        ([1e-8, 1e-13, 1e-12, 1e-15], 1e-14),
        ([1e-8, 1e-10, 3e-11, 3e-10], 1e-14),
        ([1e-8, 1e-8, 1e-13, 1e-12], 1e-14),
        # A plateau falls less than a quarter as fast as the rows before it.
        ([1e-8, 1e-11, 6e-12, 2e-12], 1.2e-11),
        ([1e-6, 1e-9, 3e-10, 1e-10], 1e-14),
        ([1e-8, 1e-11, 1e-11, 1e-12, 3e-13], 6e-12),
        ([1e-8, 1e-12, 1e-11, 1e-12], 1.65e-11),
        ([1e-8, 1e-12, 1e-13], 1e-14),
        ([1e-8, 1e-13, 1e-14], 3e-14),
        # The highest plateau grows with the first error, and a last row may be its own floor.
        ([100, 0.1, 1e-6, 1e-8, 1e-8], 2e-7),
        ([1e-6, 6e-7, 6e-12, 6e-16], 1.2e-14),
        ([], 1e-14),
    ],
)
def test_the_floor_of_a_table(errors, floor):
    steps = [8 * 2**k for k in range(len(errors))]
    assert find_floor(steps, errors) == pytest.approx(floor, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("last_error", "slopes", "is_floor"),
    [
        (9e-10, [4, 4, 4, 0.89], True),
        (9e-10, [4, 4, 4, 0.91], False),
        (1.1e-9, [4, 4, 4, 0.89], False),
        (9e-10, [4, 4, 4, -0.9], True),
        (9e-10, [4, 4, 4, -1.1], False),
        (9e-10, [4, 4, 4.09, 0.5], True),
        (9e-10, [4, 4, 4.11, 0.5], False),
        (9e-10, [1, 1, 1, 0.69], True),
        (9e-10, [1, 1, 1, 0.71], False),
        (9e-13, [4, 4, 4, 3.49], True),
        (9e-13, [4, 4, 4, 3.51], False),
        (1.1e-12, [4, 4, 4, 3.49], False),
        (9e-10, [4, 4, 0.5], True),
        (9e-10, [4, 0.5], False),
    ],
)
def test_a_last_row_that_bends_toward_a_floor(last_error, slopes, is_floor):
    assert (find_floor(*doubling(last_error * 2 ** sum(slopes), slopes)) > last_error) == is_floor


@pytest.mark.parametrize(
    ("last_error", "slopes", "is_possible"),
    [
        (9e-7, [2, 2, 0.89], True),
        (9e-7, [2, 2, 0.91], False),
        (1.1e-6, [2, 2, 0.5], False),
        (1e-4, [12, 12, 0.5], True),
        (9e-7, [2, 0.5], False),
        (9e-7, [1, 1, 0.79], True),
        (9e-7, [1, 1, 0.81], False),
        (9e-7, [1, 0.4, 0.2], True),
        (9e-7, [1, 0.4, 0.1], False),
        (9e-10, [2, 2, 1.79], True),
        (1.1e-9, [2, 2, 1.79], False),
        (9e-10, [2, 1.11, 1], True),
        (9e-10, [2, 1.09, 1], False),
    ],
)
def test_a_plateau_that_may_be_a_tolerance(last_error, slopes, is_possible):
    found = possible_floor(*doubling(last_error * 2 ** sum(slopes), slopes))
    assert found == (pytest.approx(20 * last_error, rel=1e-6, abs=0) if is_possible else None)


@pytest.mark.parametrize(
    ("slopes", "start"),
    [
        ([5, 2], 0),
        ([2, 2, 2], 8),
        ([5, 2, 2], 16),
        ([5, 0, 2, 2], 32),
        ([2.1, 1.9, 2.1, 1.9, 2.1], 8),
        ([3, 1, 3, 1, 3], 8),
        ([2.5, 1.5, 2, 2, 2, 2], 32),
        ([2.01, 1.99, 2, 2, 2, 2], 8),
        ([2.5, 2.25, 2.125, 2.0625, 2.031], 8),
        # Each of these lies close to the level of the F test, or to a limit on the scatter.
        ([3.8, 2.2, 1.9], 8),
        ([2.2, 2.0, 2.0, 2.0], 8),
        ([4.1, 1.4, 2.0, 2.0], 16),
        ([1.8, 2.0, 1.9, 1.9, 2.0, 2.0, 2.0, 2.0, 2.0], 32),
        ([2.89, 3.49, 1.98, 1.97], 32),
        ([2.4, 2.6, 1.3, 2.0, 2.0, 2.0], 64),
        ([3.58, 0.52, 1.97, 2.03], 32),
        ([3.27, 0.9, 1.95, 1.54, 2.06, 2.01, 1.98, 1.99, 1.98, 2.01, 2.02, 2.02], 32),
        ([1.9, 2.0, 2.1, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0], 32),
        ([4.4, 2.9, -0.4, 5.2, 2.0, 2.0, 2.0], 128),
        ([4.46, 3.48, 3.37], 8),
        ([5.1, 4.4, -2.2, 1.1, 2.0, 2.0], 64),
    ],
)
def test_the_first_row_that_is_fitted(slopes, start):
    assert first_asymptotic(*doubling(1, slopes)) == start


@pytest.mark.parametrize(
    ("slopes", "lower", "upper"),
    [
        ([2, 2], 2, 2),
        ([1.8, 1.9], 1.85, 2.05),
        ([1.4, 1.9], 1.55, 2.65),
        ([2.2, 2.1], 2.0, 2.25),
        ([1, 2, 2.24], 2.12, 2.6),
        ([1, 2, 2.26], 1.5, 2.65),
        ([0, 3, 2, 2.26], 2.13, 2.65),
    ],
)
def test_the_interval_of_the_finest_slopes(slopes, lower, upper):
    steps, errors = doubling(1, slopes)
    found = finest_slopes(steps, errors, 0)
    assert (found.rate, found.lower, found.upper) == pytest.approx((slopes[-1], lower, upper))
    assert found.steps == tuple(steps[-3:])


def test_the_finest_slopes_are_extrapolated_by_the_ratio_of_their_steps():
    errors = 3.0 ** -np.cumsum([0, 2.2, 2.0])
    assert finest_slopes([9, 27, 81], errors, 0).lower == pytest.approx(2.0 - 0.2 / (3 - 1))


def test_the_finest_slopes_need_three_rows_that_lie_apart():
    assert finest_slopes([], [], 0) == finest_slopes([10, 10.9], [1, 0.5], 0) == Finest()
    assert finest_slopes([8, 16], [1, 0.25], 0) == Finest(pytest.approx(2), steps=(8, 16))
    for steps, chosen in ((range(10, 101), (55, 74, 100)), (range(2, 1001, 2), (276, 526, 1000))):
        assert finest_slopes(list(steps), [n**-2 for n in steps], 0).steps == chosen


def test_noise_widens_the_finest_slopes_only_if_replicates_show_it():
    steps = [8, 8, 16, 16, 32, 32]
    found = finest_slopes(steps, [n**-2 * np.exp(0.1 * (-1) ** k) for k, n in enumerate(steps)], 0)
    # Each mean has the standard error 0.1, so a slope has 0.1·√2/log 2.
    assert (found.lower, found.upper, found.doubt) == pytest.approx((1.592, 2.408, 0.408), abs=1e-3)
    for slopes, start, uncertainty in (
        ([2.3, 1.7, 1.7], 0, 0.693),
        ([2.3, 1.7, 1.7], 8, 0.693),
        ([2.3, 1.7, 1.7], 16, 0),
        ([2.7, 1.3, 1.3], 0, 0),
    ):
        found = finest_slopes(*doubling(1, slopes), start)
        assert (found.doubt, found.lower) == pytest.approx((uncertainty, slopes[-1]), abs=1e-3)
