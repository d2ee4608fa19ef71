"""What the errors of one quantity show about its limit. Nothing here knows the claimed order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from pcbsde_verify.fits.floor import CLEAR, HIGHEST_PLATEAU, HIGHEST_POSSIBLE_PLATEAU
from pcbsde_verify.fits.limit import SignedErrors, norm
from pcbsde_verify.fits.series import WINDOW, Point, Series

# Errors below this level are round-off, in the solver or in the reference.
ROUND_OFF = 1e-11
# A limit that only extrapolation shows counts as wrong from this error on. That is about 0.02% of
# Y0. A smaller error of this kind is usually the solver's error in space.
SMALLEST_BIAS = 1e-4
# A random solver has a bias from its finite sample. That bias passes within one standard deviation
# of a single run, and it fails beyond this many.
MOST_DEVIATIONS = 3
# An extrapolated error counts as certain from this multiple of its remainder on.
_CERTAIN = 3


@dataclass(frozen=True)
class Accuracy:
    """The errors of Y0 or Z0 on one feature.

    `needed` is the error that the limit must be shown to stay below, so that a missing term cannot
    pass. `given_floor` is the user's error floor. `rounding` bounds the error from results that
    have few digits.
    """

    errors: SignedErrors
    needed: float
    given_floor: float | None
    rounding: float = 0.0

    @property
    def is_random(self) -> bool:
        return self.errors.seeds > 1

    @cached_property
    def floor(self) -> float:
        """The error floor. It is at least the round-off, and the rounding of the results."""
        chosen = self._detected_floor() if self.given_floor is None else self.given_floor
        return max(chosen, CLEAR * self.rounding, ROUND_OFF)

    def _detected_floor(self) -> float:
        """Return a floor above a low plateau, or 0 if the errors show none."""
        sizes = self.errors.sizes
        # If enough errors lie above a small bias to show a rate, that bias does no harm.
        clear = CLEAR * self.bias * (self.bias <= HIGHEST_POSSIBLE_PLATEAU)
        if clear > ROUND_OFF and sum(size > clear for size in sizes) >= WINDOW:
            return clear
        is_plateau = self.errors.has_levelled_off and not self.errors.grows_fast
        level = max(sizes[-2:])
        return CLEAR * level if is_plateau and level <= HIGHEST_PLATEAU else 0.0

    @cached_property
    def series(self) -> Series:
        """The sizes of the errors. For a random solver, the noise is an error floor too."""
        errors = self.errors
        rows = zip(errors.steps, errors.sizes, MOST_DEVIATIONS * errors.deviations, strict=True)
        return Series(tuple(Point(n, size, max(noise, self.floor)) for n, size, noise in rows))

    @property
    def ends_at_floor(self) -> bool:
        """Whether the last error is at or below the error floor."""
        return self.errors.sizes[-1] <= self.floor

    @property
    def resolution(self) -> float:
        """An upper bound on the error of the limit."""
        if self.ends_at_floor and not self.is_random:
            return min(self.errors.limit.upper, max(self.errors.sizes[-2:]))
        return self.errors.limit.upper

    @property
    def bias(self) -> float:
        """A lower bound on the error of the limit, or 0 if the extrapolation is in doubt."""
        limit = self.errors.limit
        if self.is_random:
            return limit.lower
        # The remainder is only an estimate, which terms such as √h − h can exceed. Irregular errors
        # can also make it small by chance, so the earlier runs must point to the same limit.
        doubt = limit.remainder
        if len(self.errors.steps) > WINDOW:
            doubt = max(doubt, norm(self.errors.without_last.limit.error - limit.error))
        return limit.lower if limit.lower > _CERTAIN * doubt else 0.0

    @cached_property
    def limit_status(self) -> Literal["right", "wrong", "biased", "unresolved"]:
        """Compare the limit with the reference. "biased" lies between a pass and a failure."""
        lower, deviation = self.errors.limit.lower, float(self.errors.deviations[-1])
        is_visible = lower > self.errors.sizes[-1] / 2
        allowed = max(self.floor, HIGHEST_POSSIBLE_PLATEAU if is_visible else SMALLEST_BIAS)
        if self.bias > max(allowed, min(MOST_DEVIATIONS * deviation, self.needed)):
            return "wrong"
        if self.is_random and lower > max(allowed, deviation):
            return "biased"
        is_doubtful = lower > max(allowed, deviation, SMALLEST_BIAS)
        return "right" if self.resolution < self.needed and not is_doubtful else "unresolved"
