"""Testbeds for the user's own problems, whose grids the solver's heuristics must choose."""

from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from os import PathLike

import numpy as np

from pcbsde import InputError, Problem, Scheme
from pcbsde.adaptive import CONCENTRATE_ABOVE, choose_domain, make_engine
from pcbsde.diagnostics import check_solution, find_timing, has_constant_coefficients
from pcbsde.files import naming
from pcbsde.grids import GridEngine, require_grid_dimension
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh
from pcbsde_verify.measure.testbed import Testbed

# The keys are dimensions. These are the resolutions to try, the accuracy of the expectations, and
# the standard deviations of X that the smaller domain covers.
_RESOLUTIONS = {1: (65, 81, 109, 145, 193, 257, 343), 2: (33, 41, 51, 63)}
_ACCURACY = {1: 1e-13, 2: 1e-11}
_DEVIATIONS = {1: 8.5, 2: 7.5}
_SAMPLES_IN_TIME = 1024


@np.errstate(all="ignore")
def prepare_testbed(problem: Problem) -> Testbed:
    """Choose two grids for a problem, and refine them until a trial run is the same on both."""
    equation, d = Equation(problem), problem.dimension
    require_grid_dimension(equation)
    # The breakpoints serve the expectations alone. A scheme's order is measured with equal steps.
    mesh = TimeMesh(equation.horizon, find_timing(equation, _SAMPLES_IN_TIME).breakpoints)
    domains = [choose_domain(equation, mesh, _DEVIATIONS[d] + more) for more in (0, 0.5)]
    kink, is_constant = domains[0].smoothness.kink, has_constant_coefficients(equation, mesh)

    def engine(points: int, which: int) -> GridEngine:
        is_concentrated = kink is not None or points > CONCENTRATE_ABOVE
        domain = domains[which].concentrated() if is_concentrated else domains[which]
        return make_engine(equation, mesh, domain, (points,) * d, _ACCURACY[d], is_shared=True)

    scheme = Scheme.load("adams-2")
    for coarse, fine in pairwise(_RESOLUTIONS[d]):
        testbed = Testbed(
            engine(fine, 1), engine(coarse, 0), has_constant_coefficients=is_constant, kink=kink
        )
        trial, other = (
            testbed.run(equation, scheme, 16, on_comparison_grid=each, is_trial=True)
            for each in (False, True)
        )
        size = testbed.distance(trial, None).max()
        if trial and other and testbed.distance(trial, other).max() <= 100 * _ACCURACY[d] * size:
            break
    return testbed


class OwnProblems:
    """The user's problems. They are set up for measuring once, however many schemes follow."""

    def __init__(self, sources: Iterable[Problem | str | PathLike[str]]) -> None:
        if isinstance(sources, str | PathLike | Problem):
            raise InputError("problems must be a list. Put the one problem in brackets.")
        self.sources = list(sources)
        for source in self.sources:
            Problem.load(source)

    @cached_property
    def loaded(self) -> list[Problem]:
        """The problems. A built-in one is known by its identity, so each worker loads its own."""
        return [Problem.load(source) for source in self.sources]

    @cached_property
    def testbeds(self) -> list[Testbed]:
        """One testbed for each problem."""
        testbeds = []
        for source, problem in zip(self.sources, self.loaded, strict=True):
            # A file's solution was checked as it was read.
            if isinstance(source, Problem) and problem.solution:
                check_solution(Equation(problem))
            with naming(f"problem {problem.name}"):
                testbeds.append(prepare_testbed(problem))
        return testbeds
