"""`assert_order` on random functions. `benchmarks/noise.py` measures the same on 2,000 seeds."""

from collections import Counter

import numpy as np
import pytest

from pcbsde import InputError
from pcbsde_verify import assert_order


def passes(error, seeds, **options):
    count = 0
    for rng in map(np.random.default_rng, range(seeds)):
        try:
            assert_order(lambda n, rng=rng: error(n, rng), 2, **options)
            count += 1
        except AssertionError:
            pass
    return count


@pytest.mark.parametrize("options", [{}, {"steps": [8, 16, 32, 64]}, {"replicates": 3}], ids=str)
@pytest.mark.parametrize(
    "error",
    [
        lambda n, rng: 0.01 * rng.standard_normal(),
        lambda n, rng: 1 / n + 0.01 * rng.standard_normal(),
        lambda n, rng: 1 / n - 1 / 40 + 0.002 * rng.standard_normal(),
        lambda n, rng: rng.standard_normal() / n,
    ],
)
def test_noise_and_a_noisy_lower_order_do_not_pass(error, options):
    assert passes(error, 20, **options) == 0


def test_noise_from_a_fixed_seed_does_not_pass():
    # Without the test for a steady fall, several of these seeds pass.
    for seed in range(80):
        noise = np.random.default_rng(seed).standard_normal(1025)
        with pytest.raises(AssertionError):
            assert_order(lambda n, noise=noise: 0.01 * noise[n], 2)


@pytest.mark.parametrize("steps", [None, [8, 16, 32, 64, 128]])
@pytest.mark.parametrize(
    "error",
    [
        lambda n, rng: n**-2 + 1e-9 * rng.standard_normal(),
        lambda n, rng: n**-2 + 1e-4 * rng.standard_normal(),
        lambda n, rng: rng.lognormal(0, 0.3) / n**2,
    ],
)
def test_a_sound_random_solver_passes(error, steps):
    assert passes(error, 20, steps=steps) >= 19


def test_one_replicate_that_is_not_finite_fails():
    calls = Counter()

    def error(n, rng):
        calls[n] += 1
        return np.nan if (n, calls[n]) == (16, 2) else rng.lognormal(0, 0.1) / n**2

    assert passes(error, 1) == 0


@pytest.mark.parametrize(
    ("noise", "replicates", "expected"),
    [(0, None, [2, 2, 2, 1]), (0, 1, [1] * 4), (0.1, None, [24] * 4), (0.1, 7, [7] * 4)],
)
def test_how_often_a_function_is_called(noise, replicates, expected):
    calls, rng = Counter(), np.random.default_rng(0)

    def error(n):
        calls[n] += 1
        return rng.lognormal(0, noise) / n**2

    assert_order(error, 2, steps=[8, 16, 32, 64], replicates=replicates)
    assert list(calls.values()) == expected


def test_the_pilot_sample_has_no_part_in_the_verdict():
    calls, rng = Counter(), np.random.default_rng(0)

    def accurate_at_first(n):
        calls[n] += 1
        return rng.lognormal(0, 0.1) / n ** (2 if calls[n] <= 6 else 1)

    with pytest.raises(AssertionError, match=r"Fitted rate with 95% bounds: (0\.9|1\.0)"):
        assert_order(accurate_at_first, 2)


def test_replicates_are_refused_where_they_mean_nothing():
    for source, replicates in (({8: 1, 16: 0.25, 32: 0.06}, 4), (lambda n: 1 / n, 0)):
        with pytest.raises(InputError, match="replicates"):
            assert_order(source, 2, replicates=replicates)
