"""What to change after a run has overflowed, and what to say if nothing helps."""

from pcbsde.adaptive.runner import GridRunner
from pcbsde.adaptive.runs import Overflow
from pcbsde.adaptive.state import Discretisation
from pcbsde.diagnostics import derivatives_at_terminal_value
from pcbsde.errors import Diverged
from pcbsde.problem import place
from pcbsde.scheme import growth_is_harmful, scheme_warnings

# Three overflows whose distances from T agree within this factor are at the same time.
_SAME_TIME = 1.1
# On the finest grid, the steps are doubled so many times.
_LAST_DOUBLINGS = 3
# A problem is ill-conditioned if its driver can amplify errors by the exponential of this. Then a
# grid that is the second factor finer than the first, and still overflows, is not at fault.
_ILL_CONDITIONED, _MUCH_FINER = 15, 7


class Recovery:
    """Remembers the overflows of one refinement.

    Each comes from the step, the boundary or the resolution, or else the solution blows up.
    """

    def __init__(self, runner: GridRunner) -> None:
        self._runner, self._scheme = runner, runner.scheme
        # For each N, how far before T a smooth run overflowed.
        self._smooth: dict[int, float] = {}
        self._added_points, self._doublings = False, 0

    def _is_blow_up(self) -> bool:
        """A stiff driver's overflow moves with the step, and a true blow-up stays at one time."""
        last = list(self._smooth.values())[-3:]
        return len(last) == 3 and max(last) < _SAME_TIME * min(last)

    def _is_ill_conditioned(self, error: Overflow) -> bool:
        """f_y must be large with z = 0 too, since a term such as y·z only moves a front along."""
        equation = self._runner.equation
        at_rest = derivatives_at_terminal_value(equation)
        growth = min(error.derivatives_on_grid.most_in_y, at_rest.most_in_y) * equation.horizon
        return not error.is_smooth and growth > _ILL_CONDITIONED

    def better_grid(self, state: Discretisation, error: Overflow) -> Discretisation | None:
        """Return a grid with a buffer zone or with more points, if the grid may be at fault."""
        is_unstable = scheme_warnings(self._scheme, error.derivatives_in_region, error.steps)
        if is_unstable or (error.is_smooth and error.is_central):
            return None
        if state.domain.interior is None and state.can_widen:
            return state.wider(
                self._runner.equation, self._runner.wider_domain(state), add_buffer=True
            )
        needs_steps = growth_is_harmful(self._scheme, error.derivatives_on_grid, error.steps)
        return None if needs_steps or error.is_smooth or state.is_finest else state.finer()

    def next_attempt(
        self, state: Discretisation, error: Overflow, steps: int, can_double: bool
    ) -> tuple[Discretisation, int]:
        """Return the grid and the steps to try next. Raise if nothing is left to try."""
        if state.points > state.resolutions[0] * _MUCH_FINER and self._is_ill_conditioned(error):
            raise self.explained(state, error) from None
        # Finer grids hold faster modes, so points and steps take turns.
        if not (self._added_points and can_double) and (better := self.better_grid(state, error)):
            self._added_points = better.points > state.points
            return better, steps
        self._added_points = False
        if not growth_is_harmful(self._scheme, error.derivatives_on_grid, error.steps):
            self._doublings += state.is_finest
            if error.is_smooth:
                self._smooth[error.steps] = self._runner.equation.horizon - error.t
        if not can_double or self._is_blow_up() or self._doublings > _LAST_DOUBLINGS:
            raise self.explained(state, error) from None
        return state, 2 * steps

    def explained(self, state: Discretisation, error: Overflow) -> Diverged:
        """Return the error with its most likely cause and a remedy."""
        where = place(error.t, error.x)
        if causes := scheme_warnings(self._scheme, error.derivatives_in_region, error.steps):
            cause = " ".join(causes)
        elif error.is_smooth and error.is_central and self._is_blow_up():
            cause = (
                f"More steps do not move that time, so the solution blows up near {where}. "
                "Use a shorter horizon."
            )
        elif error.is_smooth and error.is_central:
            cause = (
                "Use more steps, or a tolerance: that tells a stiff driver from unbounded growth."
            )
        elif self._is_ill_conditioned(error):
            cause = (
                f"The derivative f_y reaches {error.derivatives_on_grid.most_in_y:.3g}, "
                f"so the driver amplifies every error, from near {where} on. Use a shorter horizon."
            )
        elif error.is_smooth:
            cause = f"The growth begins far from x0, near {where}. Give a narrower domain."
        else:
            cause = (
                f"It begins as oscillation near {where}: {state.points} points and "
                "these steps do not resolve a front or a steep gradient there. "
                "Cap a steep terminal value far from x0 with min(), "
                "or give more points and steps, a narrower domain or a larger diffusion."
            )
        return Diverged(f"{error} {cause}", error.t)
