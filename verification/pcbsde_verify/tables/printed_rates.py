"""Comparing a column of printed rates with the rates that a column of errors has."""

from collections.abc import Iterator, Sequence

import numpy as np

from pcbsde.numerics import Array
from pcbsde_verify.fits.regression import local_slopes

Values = Sequence[float | None]

# A printed rate may differ from ours by this fraction and this amount.
_RELATIVE, _ABSOLUTE = 0.02, 0.06
# Numbers that are all below this would agree with the rates of any stalled column.
SMALLEST_TELLING_RATE = 0.2
# The rounding of the errors may move a rate by no more than this.
_MOST_FROM_ROUNDING = 0.3


def _sizes(values: Values) -> Array:
    return np.asarray(np.abs(np.array(values, dtype=float)))


def _fraction_agreeing(printed: Array, derived: Array, slack: Array | float = 0.0) -> float:
    """Return the fraction of printed rates that agree with the computed ones.

    A rate belongs to two rows, and may be printed in either of them.
    """
    best = 0.0
    for part in (printed[1:], printed[:-1]):
        both = np.isfinite(part + derived) & (part != 0)  # 0 often stands for no rate
        telling = both & (part > SMALLEST_TELLING_RATE)
        if telling.any() and 2 * both.sum() >= (np.isfinite(printed) & (printed != 0)).sum():
            agrees = np.abs(part - derived) <= _ABSOLUTE + _RELATIVE * np.abs(derived) + slack
            best = max(best, float(min(agrees[both].mean(), agrees[telling].mean())))
    return best


@np.errstate(all="ignore")
def printed_multiple(printed: Values, errors: Values, steps: Sequence[float]) -> int | None:
    """Return 0 if `printed` are the ratios of the errors, and d if they are d times the rates."""
    sizes = _sizes(errors)
    slopes = np.abs(local_slopes(steps, sizes.tolist()))
    candidates = {1: slopes, 0: sizes[:-1] / sizes[1:], 2: 2 * slopes, 3: 3 * slopes}
    agreeing = (
        d for d, ours in candidates.items() if _fraction_agreeing(_sizes(printed), ours) == 1
    )
    return next(agreeing, None)


@np.errstate(all="ignore")
def shows_step_sizes(printed: Values, errors: Values, steps: Sequence[float]) -> bool:
    """Whether the printed rates are positive, and are those of errors that shrink with `steps`."""
    in_h = -np.array(local_slopes(steps, _sizes(errors).tolist()))
    return _fraction_agreeing(np.array(printed, dtype=float), in_h) == 1


def _rounding(sizes: Array) -> Array:
    """The relative rounding error of each number, if it was printed with no trailing zeros."""
    mantissas = [f"{size:.8e}".partition("e")[0].rstrip("0") for size in sizes]
    digits = max(len(mantissa) - 2 for mantissa in mantissas)
    return np.array(
        [0.5 * 10.0**-digits / float(mantissa) if float(mantissa) else 0 for mantissa in mantissas]
    )


def _conventions(sizes: Array, log_steps: Array) -> Iterator[tuple[Array, Array]]:
    """The rates of `sizes` in each usual convention, and by how much rounding may move them."""
    logs, gaps, rounding = np.log(sizes), np.abs(np.diff(log_steps)), _rounding(sizes)
    falls, slack = np.abs(np.diff(logs)), rounding[1:] + rounding[:-1]
    # Local rates in one to three dimensions, and the base-2 logarithm of the ratio.
    for factor in (1 / gaps, 2 / gaps, 3 / gaps, 1 / np.log(2)):
        yield factor * falls, factor * slack
    yield np.exp(falls), np.exp(falls) * slack
    # The rate from the first row on, and the fitted rate over all rows or the rows so far.
    yield np.abs((logs[1:] - logs[0]) / (log_steps[1:] - log_steps[0])), slack
    x, count = log_steps - log_steps[0], np.arange(1, len(logs) + 1)
    covariance = np.cumsum(x * logs) - np.cumsum(x) * np.cumsum(logs) / count
    fitted = np.abs(covariance / (np.cumsum(x * x) - np.cumsum(x) ** 2 / count))[1:]
    yield fitted, slack
    yield np.full(len(falls), fitted[-1]), slack


@np.errstate(all="ignore")
def are_rates_of(printed: Values, column: Values, steps: Sequence[float]) -> bool:
    """Whether most of `printed` are rates of `column`, or of its differences between rows.

    A majority is enough, because published tables have typing errors.
    """
    shown, values = _sizes(printed), np.array(column, dtype=float)
    if len(values) < 2 or not np.isfinite(values).any():
        return False
    changes, ratios = np.abs(np.diff(values)), np.abs(values[:-1] / values[1:])
    # Some print each error divided by the one before it.
    if ratios[-1] > 1 and _fraction_agreeing(1 / shown, ratios) > 0.5:
        return True
    return any(
        _fraction_agreeing(shown, rates, np.minimum(slack, _MOST_FROM_ROUNDING)) > 0.5
        for sizes in (np.abs(values), np.append(np.nan, changes), np.append(changes, np.nan))
        for rates, slack in _conventions(sizes, np.log(steps))
    )
