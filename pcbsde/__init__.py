"""Multistep predictor-corrector schemes for decoupled forward-backward SDEs."""

from pcbsde.errors import InputError, SolveError, SolverWarning
from pcbsde.families import derive
from pcbsde.grids import Grid
from pcbsde.montecarlo import MonteCarlo
from pcbsde.problem import Problem
from pcbsde.scheme import Formula, Scheme, Stage, ZRule
from pcbsde.solution import Solution
from pcbsde.solver import solve

__version__ = "0.3.0"

__all__ = [
    "Formula",
    "Grid",
    "InputError",
    "MonteCarlo",
    "Problem",
    "Scheme",
    "Solution",
    "SolveError",
    "SolverWarning",
    "Stage",
    "ZRule",
    "derive",
    "solve",
]
