"""The budget of a refinement, and its progress."""

import time
from collections.abc import Callable

# Progress is reported at this interval, in seconds.
_REPORT_EVERY = 0.2


class OutOfTime(Exception):
    """The budget is used up."""


class Clock:
    """The clock of a refinement. It stops a run only while `may_stop` is set."""

    def __init__(self, budget: float, progress: Callable[[float, float], object] | None) -> None:
        self.budget, self._progress, self.may_stop = budget, progress, False
        self._began = self._reported = time.monotonic()

    def tick(self) -> None:
        """Report the progress, and raise `OutOfTime` if the budget is used up."""
        now = time.monotonic()
        if self._progress and now - self._reported > _REPORT_EVERY:
            self._reported = now
            self._progress(now - self._began, self.budget)
        if self.may_stop and now - self._began > self.budget:
            raise OutOfTime
