"""The grid engine: conditional expectations from the Kolmogorov backward equation.

Read `engine.py` first, and `run.py` for a whole run. The engine gets its domain from `domain.py`
and `axis.py`, and solves the equation with `generator.py` and `transport.py`.
"""

from pcbsde.grids.axis import FEWEST_POINTS, RADIUS, Axis, Transformation
from pcbsde.grids.domain import REGION_DEVIATIONS, Domain, grid_points
from pcbsde.grids.engine import GridEngine, Interpolation
from pcbsde.grids.fields import GridFields
from pcbsde.grids.generator import Generator
from pcbsde.grids.run import GridRun, solve_fixed
from pcbsde.grids.settings import Grid, require_grid_dimension

__all__ = [
    "FEWEST_POINTS",
    "RADIUS",
    "REGION_DEVIATIONS",
    "Axis",
    "Domain",
    "Generator",
    "Grid",
    "GridEngine",
    "GridFields",
    "GridRun",
    "Interpolation",
    "Transformation",
    "grid_points",
    "require_grid_dimension",
    "solve_fixed",
]
