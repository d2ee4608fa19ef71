"""The Monte Carlo runs behind Table 2 and the five figures."""

import time
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pcbsde import MonteCarlo, Problem, Scheme, SolveError, SolverWarning, solve
from pcbsde.montecarlo import half_width
from pcbsde.problem import Equation
from pcbsde_verify.paper import printed

EXAMPLE_1, EXAMPLE_2 = "reaction-diffusion-2d", "logistic"
FIGURE_STEPS = (8, 16, 32, 64)
# Finer at the start, since the unstable schemes soon overflow.
STABILITY_STEPS = (4, 6, 8, 12, 16)
LATER_DEGREE = 10
BEST_DEGREE = 12
_METHODS: dict[str, dict[str, Any]] = {
    "printed": {"degree": 2, "centre_z": False},
    "centred": {"degree": 2},
    "later": {"degree": LATER_DEGREE, "regression": "later"},
    "best": {"degree": BEST_DEGREE, "regression": "later"},
}


@dataclass(frozen=True)
class Errors:
    """The mean errors over the batches, as in the paper. They are NaN if the run overflows."""

    y: float = np.nan
    y_margin: float = np.nan
    z: float = np.nan
    seconds: float = np.nan


@dataclass(frozen=True)
class Experiment:
    problem: str
    scheme: Scheme
    steps: int
    paths: int
    method: str = "printed"
    start: Literal["computed", "exact"] = "exact"

    def run(self, quick: bool) -> Errors:
        paths, batches = (self.paths // 10, 3) if quick else (self.paths, printed.BATCHES)
        engine = MonteCarlo(paths=paths, batches=batches, check=False, **_METHODS[self.method])
        equation = Equation(Problem.load(self.problem))
        y, z = equation.exact(0.0, equation.x0[None])
        began = time.process_time()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SolverWarning)
                found = solve(
                    self.problem, self.scheme, self.steps, start=self.start, engine=engine
                )
        except SolveError:
            return Errors()
        seconds = (time.process_time() - began) / batches
        assert found.batch_y0 is not None and found.batch_z0 is not None
        in_y, in_z = np.abs(found.batch_y0 - y), np.linalg.norm(found.batch_z0 - z, axis=1)
        with np.errstate(all="ignore"):
            margin = half_width(in_y)
        return Errors(float(in_y.mean()), margin, float(in_z.mean()), seconds)


def _family(name: str, steps: int) -> Scheme:
    return Scheme.load(f"{name}-{steps}")


def table_2() -> dict[tuple[int, int, str], Experiment]:
    return {
        (m, n, method): Experiment(EXAMPLE_1, _family("han-ji", m), n, paths, method)
        for m in printed.Y_ERRORS
        for n, paths in printed.PATHS.items()
        for method in ("printed", "centred", "later")
    }


def best_row() -> dict[str, Experiment]:
    setting = (EXAMPLE_1, _family("han-ji", 4), 20, printed.PATHS[20], "best")
    return {"exact": Experiment(*setting, "exact"), "computed": Experiment(*setting, "computed")}


def figures() -> dict[str, list[list[list[Experiment]]]]:
    """Return the experiments of each figure, nested by panel, by curve and by N."""

    def curves(
        problem: str, paths: int, schemes: list[Scheme], step_counts: tuple[int, ...] = FIGURE_STEPS
    ) -> list[list[Experiment]]:
        return [[Experiment(problem, scheme, n, paths) for n in step_counts] for scheme in schemes]

    def against_explicit(problem: str, paths: int) -> list[list[list[Experiment]]]:
        names = ("han-ji", "adams-bashforth")
        panels = ([_family(name, m) for m in both for name in names] for both in ((1, 2), (3, 4)))
        return [curves(problem, paths, schemes) for schemes in panels]

    return {
        "example_1": against_explicit(EXAMPLE_1, 3_000),
        "example_2": against_explicit(EXAMPLE_2, 10_000),
        "stability": [
            curves(
                EXAMPLE_2,
                10_000,
                [_family("han-ji", m), printed.unstable_scheme(m)],
                STABILITY_STEPS,
            )
            for m in (2, 3)
        ],
    }
