"""The Monte Carlo engine: conditional expectations by least-squares regression on simulated paths.

Read `regressions.py` first, and `batches.py` for a whole run.
"""

from pcbsde.montecarlo.basis import Hermite, LeastSquares, basis_size
from pcbsde.montecarlo.batches import Batch, BatchResult, half_width
from pcbsde.montecarlo.paths import ClosedForm, Paths, bridged
from pcbsde.montecarlo.settings import MonteCarlo

__all__ = [
    "Batch",
    "BatchResult",
    "ClosedForm",
    "Hermite",
    "LeastSquares",
    "MonteCarlo",
    "Paths",
    "basis_size",
    "bridged",
    "half_width",
]
