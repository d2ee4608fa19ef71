"""The one array type of problems, engines and results."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]


def is_moderate(values: Array) -> bool:
    """Return whether there is no NaN and the norm is below 1e150."""
    # On a small grid, a dot product is the quickest test.
    return bool(np.vdot(values, values) < 1e300)
