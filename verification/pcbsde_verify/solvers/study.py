"""The runs for each feature, and when they stop. Nothing here knows the claimed order."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import sqrt
from typing import Any

import numpy as np

from pcbsde_verify.fits.floor import HIGHEST_POSSIBLE_PLATEAU
from pcbsde_verify.fits.limit import SignedErrors, norm
from pcbsde_verify.fits.regression import local_slopes
from pcbsde_verify.fits.series import WINDOW, refinement_sequence
from pcbsde_verify.solvers.accuracy import SMALLEST_BIAS, Accuracy
from pcbsde_verify.solvers.problems import PHASES, SolverProblem
from pcbsde_verify.solvers.reference import reference
from pcbsde_verify.solvers.runs import Failure, Outcome, Result, Run, Solver

DETERMINISTIC_STEPS = tuple(refinement_sequence(8, 512))
RANDOM_STEPS = (8, 16, 32, 64, 128, 256)
FIRST_SEEDS, MOST_SEEDS = 8, 64
# Extrapolation needs this many values of N.
FEWEST_STEP_COUNTS = 3
# A wrong limit or a plateau is accepted from this many values of N on, as a settled rate is.
_ENOUGH_STEP_COUNTS = WINDOW + 1
# Once the rate has settled, a more accurate limit is not worth runs beyond this N.
_MOST_STEPS_FOR_THE_LIMIT = 256
# A slope that changes by less than this when N doubles is constant.
_VISIBLE_TURN = 0.02
# Results with fewer digits than these are judged as if they had the first number of digits.
_PRINTED_DIGITS = range(5, 12)
# The change from one N to the next must shrink by this factor to count as convergence.
_SHRINKING = 0.85

# A function like `map`, which may work in parallel.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass(frozen=True)
class Settings:
    """What the user says about the solver, apart from its order."""

    random: bool = False
    dimension: int | None = None
    steps: tuple[int, ...] | None = None
    floor: float | None = None

    @property
    def step_counts(self) -> tuple[int, ...]:
        return self.steps or (RANDOM_STEPS if self.random else DETERMINISTIC_STEPS)

    def run(self, terms: tuple[str, ...], steps: int, phase: float, replicate: int = 0) -> Run:
        """Return a run. Its seed is a hash, since neighbouring seeds can give correlated paths."""
        digest = hashlib.sha256(repr((terms, steps, phase, replicate)).encode()).digest()
        seed = 1 + int.from_bytes(digest[:8]) % (2**31 - 2)
        return Run(terms, phase, self.dimension, steps, seed if self.random else None)


def needed_resolution(terms: tuple[str, ...], quantity: str) -> float:
    """Return the error below which a limit must be shown to lie.

    For Y0 that is half of the effect of the added terms, or of σ in the base problem. For Z0 it is
    a quarter of its size in the base problem, which is enough to show a missing factor σ.
    """
    base = reference((), None)
    if quantity == "Z":
        return norm(base["Z"]) / 4
    if not terms:
        problems = [SolverProblem(phase=phase) for phase in PHASES]
        return norm(base["Y"] - np.array([[each.terminal(each.x0)] for each in problems])) / 2

    def effect(added: tuple[str, ...]) -> float:
        return norm(reference(added, None)["Y"] - base["Y"])

    # The effects of several terms can cancel.
    return max(effect(terms), min(effect((term,)) for term in terms)) / 2


def _rounding_error(values: list[float]) -> float:
    """Bound the rounding error of values near 1 that were printed, or are in single precision."""
    for digits in _PRINTED_DIGITS:
        if all(
            value == float(f"{value:.{digits}g}") or value == round(value, digits)
            for value in values
        ):
            return 10.0**-digits / 2
    is_single = all(abs(value) < 10 and value == float(np.float32(value)) for value in values)
    return float(np.finfo(np.float32).eps) * is_single


@dataclass(frozen=True)
class Study:
    """The runs on one feature.

    `results` holds, for each N in ascending order, the results by seed and phase. `stop` is the
    run that ended the study by returning no value.
    """

    terms: tuple[str, ...]
    settings: Settings
    results: dict[int, list[list[Result]]]
    stop: tuple[Run, Failure] | None = None

    @cached_property
    def quantities(self) -> dict[str, Accuracy]:
        """The errors of Y0, and those of Z0 if every run returned it."""
        if not self.results:
            return {}
        table = list(self.results.values())
        values: dict[str, Any] = {
            "Y": [[[(each.y0,) for each in row] for row in rows] for rows in table]
        }
        if all(each.z0 is not None for rows in table for row in rows for each in row):
            values["Z"] = [[[each.z0 for each in row] for row in rows] for rows in table]
        right = reference(self.terms, self.settings.dimension)
        return {
            name: Accuracy(
                SignedErrors(tuple(self.results), np.array(numbers) - right[name]),
                needed_resolution(self.terms, name),
                self.settings.floor,
                _rounding_error(np.ravel(numbers).tolist()),
            )
            for name, numbers in values.items()
        }


class Runner:
    """Makes the runs of one solver, each only once."""

    def __init__(self, solver: Solver, settings: Settings, map_runs: Map = map) -> None:
        self.solver, self.settings, self._map = solver, settings, map_runs
        self.outcomes: dict[Run, Outcome] = {}

    def make(self, runs: Sequence[Run]) -> tuple[Run, Failure] | None:
        """Make the runs until one fails, and return that one."""
        failed: list[Run] = []

        def make_one(run: Run) -> None:
            if not failed:
                if run not in self.outcomes:
                    self.outcomes[run] = self.solver(run)
                if isinstance(self.outcomes[run], Failure):
                    failed.append(run)

        list(self._map(make_one, runs))
        outcomes = ((run, self.outcomes.get(run)) for run in runs)
        return next(((run, each) for run, each in outcomes if isinstance(each, Failure)), None)

    def extend(self, study: Study, step_counts: Iterable[int], seeds: int) -> Study:
        """Return the study with these values of N, each with this many seeds."""
        runs = {
            n: [
                [self.settings.run(study.terms, n, phase, k) for phase in PHASES]
                for k in range(seeds)
            ]
            for n in step_counts
        }
        if stop := self.make([run for rows in runs.values() for row in rows for run in row]):
            return replace(study, stop=stop)
        added: dict[int, Any] = {
            n: [[self.outcomes[run] for run in row] for row in rows] for n, rows in runs.items()
        }
        return replace(study, results=dict(sorted((study.results | added).items())))


def _is_turning(accuracy: Accuracy) -> bool:
    """Return whether the slope changes ever faster, as when a term of lower order takes over."""
    errors = accuracy.errors
    # Every second N is half of the next, so these slopes span equal ratios.
    earlier, before, last = local_slopes(errors.steps[::-2][3::-1], errors.sizes[::-2][3::-1])
    is_bent_by_bias = accuracy.bias > _VISIBLE_TURN * errors.sizes[-1] / 4
    return abs(last - before) > max(abs(before - earlier), _VISIBLE_TURN) and not is_bent_by_bias


def _is_decided(accuracy: Accuracy) -> bool:
    """Return whether a larger N would tell no more about a deterministic solver."""
    errors = accuracy.errors
    count = len(errors.steps)
    if count < FEWEST_STEP_COUNTS:
        return False
    if max(errors.sizes[-2:]) <= accuracy.floor:
        return True
    if count < _ENOUGH_STEP_COUNTS:
        is_plateau = count > 3 and errors.has_levelled_off and not errors.grows_fast
        return is_plateau and errors.sizes[-1] < HIGHEST_POSSIBLE_PLATEAU
    if accuracy.limit_status == "wrong":
        return True
    if errors.has_levelled_off:
        if accuracy.bias > errors.sizes[-1] / 2:
            return True
        # An error that has fallen far, or is falling again, may have passed through zero.
        last = errors.sizes[-4:]
        has_fallen = last[-1] < errors.sizes[0] / 3 or last == sorted(last, reverse=True)
        return errors.without_last.has_levelled_off and not has_fallen
    is_resolved = errors.limit.uncertainty < max(SMALLEST_BIAS, accuracy.floor)
    is_turning = _is_turning(accuracy)
    has_a_rate = (accuracy.series.is_settled and not is_turning) or (
        (is_turning or errors.has_changed_sign) and errors.leading_power.rate is not None
    )
    return has_a_rate and (is_resolved or errors.steps[-1] >= _MOST_STEPS_FOR_THE_LIMIT)


def _is_lost_in_noise(accuracy: Accuracy) -> bool:
    """Return whether a larger N would tell no more about a random solver."""
    errors = accuracy.errors
    if len(errors.steps) < FEWEST_STEP_COUNTS:
        return False
    before, change = map(norm, np.diff(errors.means[-3:], axis=0))
    noise = max(errors.sampling_bound(np.array([-1.0, 1.0])), accuracy.floor)
    # The bias of a regression grows with N, so a change that does not shrink ends the study too.
    if change <= noise or change > _SHRINKING * before:
        return True
    return accuracy.limit_status == "wrong" and errors.limit.lower > 3 * errors.limit.uncertainty


def _can_use_more_seeds(accuracy: Accuracy) -> bool:
    errors = accuracy.errors
    at_best = errors.limit.sampling * sqrt(errors.seeds / MOST_SEEDS)
    return accuracy.limit_status in ("biased", "unresolved") and 0 < at_best < accuracy.needed


def _add_seeds(runner: Runner, study: Study) -> Study:
    """Double the seeds while the limit is undecided, and more seeds could decide it."""
    seeds = FIRST_SEEDS
    while seeds < MOST_SEEDS and not study.stop:
        quantities = study.quantities.values()
        is_wrong = any(each.limit_status == "wrong" for each in quantities)
        if is_wrong or not any(map(_can_use_more_seeds, quantities)):
            break
        seeds *= 2
        study = runner.extend(study, study.results, seeds)
    return study


def _add_intermediate_steps(runner: Runner, study: Study) -> Study:
    """Bisect the gaps between the N, if the errors reach their floor before a rate settles."""
    series = [each.series for each in study.quantities.values()]
    short = [each for each in series if each.reached_floor and len(each.window) < WINDOW]
    middles = {(a.steps + b.steps) // 2 for each in short for a, b in pairwise(each.window)}
    return runner.extend(study, sorted(middles), 1)


def study_feature(runner: Runner, terms: tuple[str, ...]) -> Study:
    """Run the solver at growing N on the base problem with these terms added."""
    settings = runner.settings
    study = Study(terms, settings, {})
    is_finished = _is_lost_in_noise if settings.random else _is_decided
    for steps in settings.step_counts:
        study = runner.extend(study, [steps], FIRST_SEEDS if settings.random else 1)
        if study.stop:
            return study
        if not settings.steps and all(map(is_finished, study.quantities.values())):
            break
    if settings.random:
        return _add_seeds(runner, study)
    return study if settings.steps else _add_intermediate_steps(runner, study)
