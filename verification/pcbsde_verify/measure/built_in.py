"""The built-in problems on which every certificate measures, each with its fixed grids.

The grids are stored, and not chosen by the solver. So a change to a heuristic cannot change a
certificate.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pcbsde import Problem
from pcbsde.examples import WAVES
from pcbsde.grids import Domain, GridEngine, Transformation
from pcbsde.problem import Equation
from pcbsde_verify.measure.testbed import Testbed

_ACCURACY = 1e-13
# The two grids are known to agree, so a higher error floor is a fault of the solver.
_HIGHEST_FLOOR = 1e-8


@dataclass(frozen=True)
class FixedGrid:
    """An evenly spaced grid on `box`, whose region of interest is `region`."""

    points: int
    box: tuple[float, float]
    region: tuple[float, float]

    def engine(
        self, equation: Equation, *, is_autonomous: bool, is_shared: bool = True
    ) -> GridEngine:
        """Return the engine for an equation in one dimension with a smooth terminal value."""
        box, region = np.array([self.box]).T, np.array([self.region]).T
        domain = Domain(box, region, (Transformation(),), region)
        return GridEngine(
            equation,
            domain,
            (self.points,),
            _ACCURACY,
            is_autonomous=is_autonomous,
            is_shared=is_shared,
        )


# Each problem has a main grid and a comparison grid. Their boxes cover 9 and 8.5 standard
# deviations of X, and their regions of interest cover 2.5.
_GRIDS = {
    "cubic-wave": (
        FixedGrid(89, (-6.9, 7.5), (-1.6999999999999997, 2.299999999999999)),
        FixedGrid(73, (-6.5, 7.1), (-1.6999999999999997, 2.299999999999999)),
    ),
    "coupled-wave": (
        FixedGrid(105, (-11.15, 11.35), (-3.025000000000001, 3.2249999999999988)),
        FixedGrid(89, (-10.525, 10.725), (-3.025000000000001, 3.2249999999999988)),
    ),
    "reverting-wave": (
        FixedGrid(
            105, (-4.845902699180248, 5.590999308643302), (-1.3992351133667789, 2.00114838327049)
        ),
        FixedGrid(
            89, (-4.52697835266663, 5.217434503856398), (-1.399235171052042, 2.0011484415879224)
        ),
    ),
    "drifting-wave": (
        FixedGrid(89, (-6.2, 6.4), (-1.6500000000000006, 1.8499999999999999)),
        FixedGrid(73, (-5.85, 6.05), (-1.6500000000000006, 1.8499999999999999)),
    ),
    "logistic": (
        FixedGrid(
            129, (-4.036046040760256, 9.697491421000882), (-0.48823648739636516, 3.316766775266049)
        ),
        FixedGrid(
            113, (-3.6782401682554635, 9.2008466953508), (-0.4882364823597931, 3.316766856294692)
        ),
    ),
}
# The problems that are evidence for a claim, by the scheme's `forward`.
EVIDENCE = {
    "any": ("cubic-wave", "coupled-wave", "reverting-wave", "logistic"),
    "constant": ("cubic-wave", "coupled-wave", "drifting-wave"),
}


def speed_factors(name: str) -> tuple[float, ...]:
    """Return the wave-speed factors to try on a problem, in ascending order.

    A faster wave has larger errors in time, which keeps those of a high-order scheme above
    round-off. A problem that is not a travelling wave has only the factor 1.
    """
    return (1, 2.5, 6) if name in WAVES else (1,)


def new_testbed(name: str, speed_factor: float = 1) -> Testbed:
    """Return a testbed for a built-in problem, with its wave speed times `speed_factor`."""
    problem = Problem.load(name)
    if speed_factor != 1:
        problem = replace(WAVES[name], speed=speed_factor * WAVES[name].speed).problem()
    equation = Equation(problem)
    # Only the waves have b and σ that do not depend on t.
    engines = (grid.engine(equation, is_autonomous=name in WAVES) for grid in _GRIDS[name])
    is_constant = not (callable(problem.drift) or callable(problem.diffusion))
    return Testbed(*engines, has_constant_coefficients=is_constant, highest_floor=_HIGHEST_FLOOR)


# All schemes share the testbeds, whose engines are costly to prepare.
built_in_testbed = cache(new_testbed)
