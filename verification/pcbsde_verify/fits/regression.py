"""Convergence rates and limits with 95% bounds, by least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbsde.numerics import Array

CONFIDENCE = 0.95
# A fit with k terms has confidence bounds from k + 1 points on, but with only one degree of freedom
# they are very wide.
FEWEST_FOR_BOUNDS = 3
FEWEST_FOR_CORRECTION = 5

# Each row holds N, the fitted error, and its lower and upper confidence bounds.
Band = tuple[tuple[float, ...], ...]
# The bounds come from the normal equations, which lose all accuracy if the N nearly coincide.
_WORST_CONDITION = 1e7
_ALPHA = round(1 - CONFIDENCE, 10)


@dataclass(frozen=True)
class Bounds:
    """A rate and its 95% confidence bounds. Each is None if there are too few points."""

    rate: float | None = None
    lower: float | None = None
    upper: float | None = None

    def __str__(self) -> str:
        if self.rate is None:
            return "none"
        bounds = "" if self.lower is None else f" [{self.lower:.3f}, {self.upper:.3f}]"
        return f"{self.rate:.3f}{bounds}"


@dataclass(frozen=True)
class Rate(Bounds):
    """A fitted rate with the confidence band of the fitted errors."""

    band: Band = ()

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.rate, self.lower, self.upper)


def least_squares(response: Array, design: Array) -> Any:
    from statsmodels.regression.linear_model import OLS

    # QR is used because the default pseudo-inverse would silently drop a nearly dependent column.
    return OLS(response, design).fit(method="qr")


def fit_rate(steps: Sequence[float], errors: Sequence[float], *, corrected: bool) -> Rate:
    """Fit log error = a − rate·log N by least squares.

    If `corrected`, the model also has a term c/N, which absorbs the error term of the next order.
    """
    n, distinct = np.array(steps, dtype=float), np.unique(steps)
    if len(distinct) < (FEWEST_FOR_CORRECTION if corrected else 2):
        return Rate()

    def design(n: Array) -> Array:
        columns = [np.ones_like(n), -np.log(n / distinct[0]), distinct[0] / n]
        return np.column_stack(columns[: 2 + corrected])

    if np.linalg.cond(design(distinct)) > _WORST_CONDITION:
        return Rate()
    result = least_squares(np.log(errors), design(n))
    if len(distinct) < FEWEST_FOR_BOUNDS:
        return Rate(float(result.params[1]))
    lower, upper = result.conf_int(alpha=_ALPHA)[1]
    along = np.geomspace(distinct[0], distinct[-1], 12)
    prediction = result.get_prediction(design(along))
    logs = np.column_stack([prediction.predicted_mean, prediction.conf_int(alpha=_ALPHA)])
    band = np.column_stack([along, np.exp(np.clip(logs, -690, 690))])
    return Rate(
        float(result.params[1]), float(lower), float(upper), tuple(map(tuple, band.tolist()))
    )


def local_slopes(steps: Sequence[float], errors: Sequence[float]) -> list[float]:
    """Return the observed order between neighbouring points, or NaN where it is undefined."""
    with np.errstate(all="ignore"):
        slopes = -np.diff(np.log(errors)) / np.diff(np.log(steps))
    return [float(slope) if np.isfinite(slope) else float("nan") for slope in slopes]


def limit_at_zero(h: Array, values: Array) -> Array:
    """Extrapolate to h = 0 with a least-squares cubic, and return the value and its bounds."""
    result = least_squares(values, np.vander(h / h.max(), 4, increasing=True))
    return np.array([result.params[0], *result.conf_int(alpha=_ALPHA)[0]])
