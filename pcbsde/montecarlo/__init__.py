"""The Monte Carlo engine: conditional expectations by least-squares regression on simulated paths.

Read `regressions.py` first for the paper's method, and `batches.py` for a whole run. The default
method is in `martingale.py`, with its basis in `features.py` and its correction in `residuals.py`.
"""

from pcbsde.montecarlo.basis import Hermite, LeastSquares, basis_size
from pcbsde.montecarlo.batches import Batch, BatchResult, half_width
from pcbsde.montecarlo.features import (
    POWERS,
    Feature,
    FeatureBasis,
    Term,
    functions_of,
    standardised,
)
from pcbsde.montecarlo.paths import ClosedForm, Paths, bridged
from pcbsde.montecarlo.residuals import ResidualSummary, Transition
from pcbsde.montecarlo.settings import MonteCarlo

__all__ = [
    "POWERS",
    "Batch",
    "BatchResult",
    "ClosedForm",
    "Feature",
    "FeatureBasis",
    "Hermite",
    "LeastSquares",
    "MonteCarlo",
    "Paths",
    "ResidualSummary",
    "Term",
    "Transition",
    "basis_size",
    "bridged",
    "functions_of",
    "half_width",
    "standardised",
]
