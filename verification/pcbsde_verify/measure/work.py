"""Work-precision data: a scheme's errors against its cost, with the driver unscaled."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcbsde import InputError, Scheme
from pcbsde_verify.fits.series import refinement_sequence
from pcbsde_verify.measure.testbed import SampledSolution, Testbed

_MOST_STEPS = {1: 512, 2: 64}  # by dimension
# Without a known solution, the reference is a scheme for stiff problems, run with this many times
# the largest number of steps.
_REFERENCE, _REFERENCE_FACTOR = "bdf-4", 4
# The error floor is this many times the estimated error of the grid and of the reference.
_ABOVE_NOISE = 10
# Schemes are compared by their cost to reach this error, relative to the size of the solution.
TARGET = 1e-6


@dataclass(frozen=True)
class Work:
    """The errors of Y and Z in one run, and the cost of that run."""

    steps: int
    y: float
    z: float
    diverges: bool
    evaluations: int
    seconds: float


@dataclass(frozen=True)
class Curve:
    """One scheme's runs on one problem, and the driver evaluations that reach `TARGET`."""

    name: str
    runs: Sequence[Work]
    evaluations_to_target: int | None

    @property
    def outcome(self) -> str:
        if self.evaluations_to_target:
            return str(self.evaluations_to_target)
        return "diverges" if self.runs and self.runs[-1].diverges else "does not reach it"


class WorkPrecisionStudy:
    """A problem and the reference solution that all schemes are measured against."""

    def __init__(self, testbed: Testbed) -> None:
        self.testbed, self.most_steps = testbed, _MOST_STEPS[testbed.problem.dimension]
        self.reference, self._fine = "the known solution", None
        scheme, steps = Scheme.load(_REFERENCE), self.most_steps
        if not testbed.problem.solution:
            steps *= _REFERENCE_FACTOR
            self.reference = f"{_REFERENCE} with {steps} steps"
        run, other = (
            testbed.run(testbed.equation, scheme, steps, on_comparison_grid=each)
            for each in (False, True)
        )
        self.noise = testbed.distance(run, other) if run and other else np.zeros(2)
        if not testbed.problem.solution:
            if not run:
                raise InputError(
                    f"{testbed.problem.name} has no reference, "
                    f"since {self.reference} diverges on it. "
                    "State its solution, or leave it out."
                )
            self._fine = run
            self.noise += (
                testbed.distance(run, testbed.run(testbed.equation, scheme, steps // 2)) / 3
            )
        truth = self._fine or {
            t: testbed.exact({t: testbed.x})[t] for t in (0.0, testbed.equation.horizon / 2)
        }
        self.size = float(testbed.distance(truth, None).max()) or 1.0

    def _timed(self, scheme: Scheme, steps: int) -> tuple[SampledSolution, int, float]:
        equation = self.testbed.equation
        evaluations, began = equation.evaluations, time.process_time()
        sampled = self.testbed.run(equation, scheme, steps)
        return sampled, equation.evaluations - evaluations, time.process_time() - began

    def run(self, scheme: Scheme, steps: int) -> Work:
        """Run a scheme, and return its errors and its cost."""
        # The first run at each step also builds that step's matrices, which all schemes share.
        (_, _, first), (sampled, evaluations, second) = (
            self._timed(scheme, steps) for _ in range(2)
        )
        y, z = self.testbed.distance(sampled, self._fine or self.testbed.exact(sampled)).tolist()
        diverges = not np.max([y, z]) < self.size
        return Work(steps, y, z, diverges, max(evaluations, 1), max(min(first, second), 1e-5))

    def curve(self, scheme: Scheme, most_per_step: int = 2) -> Curve:
        """Run a scheme at increasing N, until its errors reach the error floor.

        `most_per_step` is the largest number of driver evaluations in a step of any compared
        scheme. A cheaper scheme may take more steps, so that it can spend as many evaluations.
        """
        most = round(self.most_steps * max(most_per_step / max(scheme.tableau.evaluations, 2), 1))
        floor = np.maximum(_ABOVE_NOISE * self.noise, 1e-13 * self.size)
        runs: list[Work] = []
        for steps in refinement_sequence(2 * scheme.steps, most):
            runs.append(self.run(scheme, steps))
            if ((runs[-1].y, runs[-1].z) <= floor).all():
                break
        enough = None
        for run in reversed(runs):
            if run.diverges or run.y > TARGET * self.size:
                break
            enough = run.evaluations
        return Curve(scheme.name, runs, enough)
