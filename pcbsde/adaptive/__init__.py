"""Adaptivity chooses the domain, resolution, steps and scheme, and estimates the error.

Everything here is a heuristic. The method itself lies in the layers below, and works without it.
"""

from pcbsde.adaptive.domain import CONCENTRATE_ABOVE, ChosenDomain, choose_domain
from pcbsde.adaptive.grid import solve_on_grid
from pcbsde.adaptive.montecarlo import solve_by_monte_carlo
from pcbsde.adaptive.runner import make_engine
from pcbsde.adaptive.timing import TimeStructure, find_time_structure

__all__ = [
    "CONCENTRATE_ABOVE",
    "ChosenDomain",
    "TimeStructure",
    "choose_domain",
    "find_time_structure",
    "make_engine",
    "solve_by_monte_carlo",
    "solve_on_grid",
]
