"""Convergence rates with 95% bounds. No function here but `judge` sees the expected order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pcbsde.arrays import Array

Status = Literal["pass", "fail", "inconclusive", "not_applicable"]

MARGIN = 0.25
FEWEST_FOR_BOUNDS = 3
FEWEST_FOR_CORRECTION = 5


def least_squares(response: Array, design: Array) -> Any:
    from statsmodels.regression.linear_model import OLS

    # Qr, since the default pseudo-inverse would drop a nearly dependent column in silence.
    return OLS(response, design).fit(method="qr")


@dataclass(frozen=True)
class Rate:
    """`band` has N, the fitted error, and its lower and upper 95% bounds."""

    rate: float | None = None
    lower: float | None = None
    upper: float | None = None
    band: tuple[tuple[float, ...], ...] = ()

    @property
    def bounds(self) -> dict[str, float | None]:
        return {"rate": self.rate, "lower": self.lower, "upper": self.upper}


def fit_rate(steps: Sequence[float], errors: Sequence[float], *, corrected: bool) -> Rate:
    """log error = a − rate·log N, and + c/N if `corrected`, which absorbs the next order's term."""
    n, distinct = np.array(steps, dtype=float), np.unique(steps)
    if len(distinct) < (FEWEST_FOR_CORRECTION if corrected else 2):
        return Rate()

    def design(n: Array) -> Array:
        columns = [np.ones_like(n), -np.log(n / distinct[0]), distinct[0] / n]
        return np.column_stack(columns[: 2 + corrected])

    result = least_squares(np.log(errors), design(n))
    if len(distinct) < FEWEST_FOR_BOUNDS:
        return Rate(float(result.params[1]))
    lower, upper = result.conf_int(alpha=0.05)[1]
    along = np.geomspace(distinct[0], distinct[-1], 12)
    prediction = result.get_prediction(design(along))
    logs = np.column_stack([prediction.predicted_mean, prediction.conf_int(alpha=0.05)])
    band = np.column_stack([along, np.exp(np.clip(logs, -690, 690))])
    return Rate(
        float(result.params[1]), float(lower), float(upper), tuple(map(tuple, band.tolist()))
    )


def local_slopes(steps: Sequence[float], errors: Sequence[float]) -> list[float]:
    """The rate between each two neighbours; NaN where an error has no logarithm."""
    with np.errstate(all="ignore"):
        slopes = -np.diff(np.log(errors)) / np.diff(np.log(steps))
    return [float(slope) if np.isfinite(slope) else float("nan") for slope in slopes]


def judge(rate: Rate, order: float) -> Status:
    """By the bounds, since an interval that merely contains the order may contain anything."""
    if rate.lower is not None and rate.lower >= order - MARGIN:
        return "pass"
    if rate.upper is not None and rate.upper < order - MARGIN:
        return "fail"
    return "inconclusive"


def worst(statuses: Sequence[Status]) -> Status:
    """Nothing judged is never a pass."""
    if "fail" in statuses:
        return "fail"
    return "pass" if "pass" in statuses and "inconclusive" not in statuses else "inconclusive"
