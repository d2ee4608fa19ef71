"""The order of a function from N to an error, which may be random.

A random function is judged by its root-mean-square error over replicates. A pilot sample chooses
the values of N, and fresh replicates give the verdict. This avoids selection bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any

import numpy as np

from pcbsde import InputError
from pcbsde.errors import quoted
from pcbsde.numerics import Array
from pcbsde_verify.fits.floor import find_floor
from pcbsde_verify.fits.regression import fit_rate
from pcbsde_verify.fits.series import WINDOW, Point, Series, refinement_sequence
from pcbsde_verify.fits.tail import first_asymptotic
from pcbsde_verify.fits.verdict import MARGIN, judge_noisy
from pcbsde_verify.tables.analysis import TableSeries, analyse
from pcbsde_verify.tables.columns import Column

FIRST_STEPS, MOST_STEPS = 8, 1024
DEFAULT_REPLICATES = 24
# Noisy errors need a wide range of N, but each N is run many times.
_MOST_STEPS_IF_NOISY, _NOISY_WINDOW = 128, 9
# Calls that differ by less than this differ by round-off, as a threaded sum does.
_ROUND_OFF = 1e-12
# Noise below this fraction of the error moves no rate, so the errors count as deterministic.
_NEGLIGIBLE_NOISE = 0.02
# An error stands clear of the noise if it is this many standard deviations.
_CLEAR = 3
# The fresh replicates are split into batches, whose scatter gives the bounds of the rate.
_BATCHES, _SMALLEST_BATCH = 3, 3
# A fit needs this many values of N, or three that span this factor.
_FEWEST_CLEAR, _SHORTEST_SPAN = 4, 4


def _root_mean_square(errors: Array) -> float:
    return float(np.hypot.reduce(np.abs(errors)) / np.sqrt(len(errors)))


@dataclass(frozen=True)
class _Sampler:
    """Calls the user's function. `arguments` maps N to the argument, where that is a step size."""

    function: Callable[[Any], Any]
    arguments: dict[float, float]
    kept: dict[float, list[float]] = field(default_factory=dict)

    def call(self, steps: float) -> float:
        argument = self.arguments.get(steps, steps)
        value = self.function(argument)
        if np.asarray(value).dtype.kind not in "fiu" or np.size(value) != 1:
            raise InputError(
                f"the callable returned {quoted(value)} for {argument:g}. "
                "Return one number, such as a norm."
            )
        return float(np.ravel(value)[0])

    def calls(self, steps: float, start: int, stop: int) -> Array:
        """The results of these calls at one N. Each call is made only once."""
        kept = self.kept.setdefault(steps, [])
        kept += [self.call(steps) for _ in range(stop - len(kept))]
        return np.array(kept[start:stop])

    def is_random(self, steps: Sequence[float]) -> bool:
        """Whether two calls differ, at one of the smallest and so cheapest values of N."""
        pairs = (self.calls(n, 0, 2) for n in sorted(steps)[:3])
        return not all(np.isclose(a, b, _ROUND_OFF, _ROUND_OFF, equal_nan=True) for a, b in pairs)


def _series(errors: dict[float, float], floor: float | None) -> Series:
    level = find_floor(list(errors), list(errors.values())) if floor is None else floor
    return Series(tuple(Point(int(n), error, level) for n, error in errors.items()))


@np.errstate(all="ignore")
def _noise(errors: Array) -> float:
    """The standard deviation of the sizes, as a fraction of their mean."""
    sizes = np.abs(errors)
    return float(np.std(sizes, ddof=1) / sizes.mean()) if np.ptp(sizes) > 0 else 0.0


def _refine(sample: Callable[[float], Array], floor: float | None) -> list[float]:
    """Increase N until the rate settles, the errors reach their floor, or noise sets a limit."""
    errors: dict[float, float] = {}
    for n in refinement_sequence(FIRST_STEPS, MOST_STEPS):
        errors[n] = _root_mean_square(sample(n))
        series, is_noisy = _series(errors, floor), _noise(sample(n)) > _NEGLIGIBLE_NOISE
        # One error can be small by chance, as it passes through zero.
        is_at_floor = len(errors) > 1 and all(point.at_floor for point in series.points[-2:])
        if is_at_floor or (n >= _MOST_STEPS_IF_NOISY if is_noisy else series.is_settled):
            break
    return list(errors)


def _judge_refined(errors: dict[float, float], order: float, floor: float | None) -> TableSeries:
    """The verdict on errors without visible noise, at the N that `_refine` chose."""
    series = _series(errors, floor)
    found = TableSeries.of(series, order, name="error", fit="corrected")
    if found.status == "not_applicable":
        # Too few points lie above the floor for the corrected fit. The plain fit may still decide.
        column = Column("error", tuple(errors), tuple(errors.values()))
        return analyse(column, order, series.points[0].floor)
    if not all(map(isfinite, errors.values())):
        return replace(found, status="fail", remark="an error is not finite, which never passes")
    if found.status == "pass" and not series.is_tight:
        # Noise from a fixed seed repeats exactly, and six points of it can fit any rate.
        steps, sizes = zip(*((p.steps, p.error) for p in series.above_floor), strict=True)
        overall = fit_rate(steps, sizes, corrected=False)
        if min(overall.rate or 0, found.plain.lower or 0) < order - 2 * MARGIN:
            remark = (
                "the last errors fit the order, but the errors do not fall steadily at that rate"
            )
            return replace(found, status="inconclusive", remark=remark)
    return found


def judge_errors(
    errors: dict[float, float], order: float, floor: float | None, *, is_refined: bool
) -> TableSeries:
    """The verdict on errors without visible noise, at N that were refined or else given."""
    if is_refined:
        return _judge_refined(errors, order, floor)
    return analyse(Column("error", tuple(errors), tuple(errors.values())), order, floor)


def _noisy_window(pilot: dict[float, Array], floor: float | None, is_given: bool) -> list[float]:
    """Return the N to fit, which are asymptotic and above both the error floor and the noise."""
    series = _series({n: _root_mean_square(errors) for n, errors in pilot.items()}, floor)
    steps = list(pilot)[: len(series.above_floor)]
    spreads = np.array([np.std(pilot[n], ddof=1) for n in steps])
    # Noise of constant size is an error floor. Noise that shrinks with N is part of the error.
    if len(steps) > 2 and _CLEAR * spreads[-2:].mean() > spreads[:2].mean():
        level = _CLEAR * _root_mean_square(spreads)
        clear = [n for n in steps if _root_mean_square(pilot[n]) > level]
        has_a_wide_span = len(clear) == 3 and clear[-1] >= _SHORTEST_SPAN * clear[0]
        if len(clear) >= _FEWEST_CLEAR or has_a_wide_span:
            steps = [n for n in steps if n <= clear[-1]]
    if is_given and len(steps) > _FEWEST_CLEAR:
        rows = [(n, abs(error)) for n in steps for error in pilot[n] if error]
        start = first_asymptotic([n for n, _ in rows], [error for _, error in rows])
        steps = [n for n in steps if n >= min(start, steps[-_FEWEST_CLEAR])]
    return steps if is_given else steps[-_NOISY_WINDOW:]


def _judge_noisy(
    sample: dict[float, Array], window: list[float], order: float, floor: float | None
) -> TableSeries:
    """The verdict from fresh replicates, of which only those in the `window` are fitted."""
    sizes = tuple(map(_root_mean_square, sample.values()))
    table = analyse(Column("error", tuple(sample), sizes), None, floor)
    rows = [
        (n, size)
        for n in window
        for batch in np.array_split(
            sample[n], np.clip(len(sample[n]) // _SMALLEST_BATCH, 1, _BATCHES)
        )
        if (size := _root_mean_square(batch))
    ]
    steps, errors = [n for n, _ in rows], [size for _, size in rows]
    plain, corrected = (fit_rate(steps, errors, corrected=each) for each in (False, True))
    status, fit = judge_noisy(plain, corrected, order)
    remark = ""
    if status != "pass" and (status == "inconclusive" or _noise(sample[max(sample)]) > 1 / _CLEAR):
        remark = "Noise may hide the order. Use more paths, more replicates or smaller N."
    points = (
        replace(
            p,
            use="fitted"
            if p.steps in window
            else "coarse"
            if window and p.steps < window[0]
            else "at floor",
        )
        for p in table.points
    )
    return TableSeries(
        fit.rate,
        fit.lower,
        fit.upper,
        name="error",
        fit="corrected" if fit is corrected else "plain",
        decided_by=None if status == "inconclusive" else "fit",
        expected=order,
        status=status,
        remark=remark,
        plain=plain.bounds,
        band=fit.band,
        points=tuple(points),
    )


def judge_function(
    function: Callable[[Any], Any],
    order: float,
    arguments: Sequence[float] | None,
    *,
    are_sizes: bool,
    floor: float | None,
    replicates: int | None,
) -> TableSeries:
    """Run `function` at its `arguments`, or else at growing N, and judge its errors."""
    given = None if arguments is None else [1 / a if are_sizes else a for a in arguments]
    sampler = _Sampler(function, dict(zip(given or (), arguments or (), strict=True)))
    steps: list[float] = list(refinement_sequence(FIRST_STEPS, _MOST_STEPS_IF_NOISY))
    if replicates is None:
        is_random = sampler.is_random(steps if given is None else given)
        replicates = DEFAULT_REPLICATES if is_random else 1
    if replicates == 1 and given is not None:
        # The user may repeat an N to make replicates of their own.
        errors = (sampler.calls(n, k := given[:j].count(n), k + 1)[0] for j, n in enumerate(given))
        return analyse(Column("error", tuple(given), tuple(errors)), order, floor)

    # With fewer than four replicates there is no pilot sample, and a fixed range of N is fitted.
    in_pilot = 1 if replicates == 1 else max(replicates // 4, 2) * (replicates >= 4)

    def pilot(n: float) -> Array:
        return sampler.calls(n, 0, in_pilot)

    if given is not None:
        steps = sorted(set(given))
    elif in_pilot:
        steps = _refine(pilot, floor)
    fresh = {n: sampler.calls(n, in_pilot % replicates, replicates) for n in steps}
    is_finite = all(np.isfinite(each).all() for each in sampler.kept.values())
    noise = [_noise(sampler.calls(n, 0, replicates)) for n in steps[-WINDOW:]]
    if is_finite and max(noise, default=0) > _NEGLIGIBLE_NOISE:
        window = (
            _noisy_window({n: pilot(n) for n in steps}, floor, bool(given)) if in_pilot else steps
        )
        found = _judge_noisy(fresh, window, order, floor)
    else:
        sizes = {
            n: _root_mean_square(fresh[n] if is_finite else np.array(sampler.kept[n]))
            for n in steps
        }
        found = judge_errors(sizes, order, floor, is_refined=given is None)
    if replicates == 1:
        return found
    remark = f"The errors are root mean squares over {replicates - in_pilot} calls. {found.remark}"
    return replace(found, remark=remark.strip())
