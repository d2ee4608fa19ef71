"""The runs on all features: first a few trial runs on each, and then the studies."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from math import dist
from typing import Literal

from pcbsde.jobs import Progress
from pcbsde_verify.solvers.problems import ALL, BASE, FEATURES, PHASES, TERMS
from pcbsde_verify.solvers.runs import Failure, Outcome, Result, Run, Solver
from pcbsde_verify.solvers.study import Map, Runner, Settings, Study, study_feature

# Runs that differ by less than this differ by round-off, as a threaded sum does.
_ROUND_OFF = 1e-11
# A repeated run may differ by this fraction of the error floor, or of the scatter over seeds.
_NEGLIGIBLE = 0.05

Obstacle = Literal["hangs", "undeclared", "fixed seed", "unseeded"]


@dataclass(frozen=True)
class Survey:
    """The study of each feature.

    After an `obstacle` only the trial runs were made. The solver then hangs on the base problem,
    is random but not declared so, gives one result for all seeds, or varies for one seed.
    """

    studies: dict[str, Study]
    obstacle: Obstacle | None
    runs: int


@dataclass(frozen=True)
class _Trial:
    """The first run on a feature, and how much a repetition and another seed change its result."""

    terms: tuple[str, ...]
    stop: tuple[Run, Failure] | None = None
    repeated: float = 0.0
    reseeded: float = 0.0

    @property
    def kind(self) -> str | None:
        return self.stop[1].kind if self.stop else None


def _distance(first: Outcome, second: Outcome) -> float:
    assert isinstance(first, Result) and isinstance(second, Result)
    return abs(first.y0 - second.y0) + (dist(first.z0, second.z0) if first.z0 and second.z0 else 0)


def _try(runner: Runner, terms: tuple[str, ...]) -> _Trial:
    settings = runner.settings
    # Without a seed, these two are the same run.
    first, other = (settings.run(terms, settings.step_counts[0], PHASES[0], k) for k in (0, 1))
    if stop := runner.make([first]) or runner.make([other]):
        return _Trial(terms, stop)
    result, again = runner.outcomes[first], runner.solver(first)
    if isinstance(again, Failure):
        return _Trial(terms, (first, again))
    return _Trial(terms, None, _distance(result, again), _distance(result, runner.outcomes[other]))


def _misuse_of_seeds(trials: list[_Trial], settings: Settings) -> Obstacle | None:
    if not (completed := [trial for trial in trials if not trial.stop]):
        return None
    repeated = max(trial.repeated for trial in completed)
    reseeded = max(trial.reseeded for trial in completed)
    if not settings.random:
        is_random = repeated > max(_ROUND_OFF, _NEGLIGIBLE * (settings.floor or 0))
        return "undeclared" if is_random else None
    if repeated > max(_ROUND_OFF, _NEGLIGIBLE * reseeded):
        return "unseeded"
    return None if reseeded else "fixed seed"


@contextmanager
def _threads(jobs: int) -> Iterator[Map]:
    if jobs == 1:
        yield map
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        yield pool.map
    finally:
        # After Ctrl-C, the threads end when the caller stops the solver's processes.
        pool.shutdown(wait=False, cancel_futures=True)


def survey(
    solver: Solver, settings: Settings, jobs: int = 1, progress: Progress | None = None
) -> Survey:
    """Study every feature, with up to `jobs` runs at a time. That changes no result."""
    # The threads of the features only wait for runs. Those of the runs wait for the solver.
    with _threads(jobs) as map_features, _threads(jobs) as map_runs:
        runner = Runner(solver, settings, map_runs)
        trials = {BASE: _try(runner, ())}
        obstacle: Obstacle | None = "hangs" if trials[BASE].kind == "timeout" else None
        if obstacle:
            trials |= {name: _Trial((name,)) for name in TERMS} | {ALL: _Trial(tuple(TERMS))}
        else:
            trials |= zip(
                TERMS, map_features(lambda name: _try(runner, (name,)), TERMS), strict=True
            )
            supported = tuple(name for name in TERMS if trials[name].kind != "declined")
            trials[ALL] = _try(runner, supported)
            obstacle = _misuse_of_seeds(list(trials.values()), settings)

        def study(trial: _Trial) -> Study:
            if obstacle or trial.stop:
                return Study(trial.terms, settings, {}, trial.stop)
            return study_feature(runner, trial.terms)

        studies = {}
        for name, found in zip(trials, map_features(study, trials.values()), strict=True):
            studies[name] = found
            if progress:
                progress(len(studies), len(FEATURES))
    return Survey(studies, obstacle, len(runner.outcomes))
