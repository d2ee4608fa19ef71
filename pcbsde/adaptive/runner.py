"""Runs of one scheme on the discretisations that a refinement passes through, with their caches."""

from collections.abc import Hashable
from functools import cache, partial
from typing import Any

from pcbsde.adaptive.clock import Clock
from pcbsde.adaptive.domain import CONCENTRATE_ABOVE, ChosenDomain, choose_domain
from pcbsde.adaptive.regularise import RegularisedDriver
from pcbsde.adaptive.runs import Monitor, NeedsZ, Overflow, Run
from pcbsde.adaptive.state import WIDENING, Discretisation
from pcbsde.diagnostics import is_autonomous, subgrid_error
from pcbsde.errors import Diverged
from pcbsde.grids import GridEngine, Interpolation, grid_points, solve_fixed
from pcbsde.numerics import lru_updated
from pcbsde.problem import Equation
from pcbsde.scheme import Scheme
from pcbsde.starting import StarterRuns, check_steps
from pcbsde.time_mesh import TimeMesh, times_of


def make_engine(
    equation: Equation,
    mesh: TimeMesh,
    domain: ChosenDomain,
    points: tuple[int, ...],
    tolerance: float,
    **options: Any,
) -> GridEngine:
    """Build an engine, and tell it what the diagnostics have found. `options` are passed on."""
    x = grid_points(domain.geometry.axes(points))
    return GridEngine(
        equation,
        domain.geometry,
        points,
        tolerance,
        mesh=mesh,
        is_autonomous=is_autonomous(equation, mesh, x),
        terminal_is_smooth=domain.smoothness.kink is None,
        average_terminal=domain.smoothness.has_subgrid_variation,
        **options,
    )


class GridRunner:
    """Makes runs and remembers them, since each error estimate compares several.

    Unless `computes_z`, the engines do not compute the scheme's Z. That changes as soon as
    a run shows that the driver depends on z. `recent` holds the last two runs that were made.
    """

    def __init__(
        self, equation: Equation, scheme: Scheme, start: str, clock: Clock, *, computes_z: bool
    ) -> None:
        self.equation, self.scheme, self.clock = equation, scheme, clock
        self._start, self._computes_z = start, computes_z
        self.recent: list[Run] = []
        self.subgrid_error = cache(partial(subgrid_error, equation))
        self._wider: dict[float, ChosenDomain] = {}
        self._starter_runs: dict[GridEngine, StarterRuns] = {}
        # These two hold what was made for one mesh and domain, which `_key` identifies.
        self._key: Hashable = None
        self._engines: dict[tuple[int, bool], tuple[GridEngine, Equation]] = {}
        self._runs: dict[tuple[int, bool, int], Run] = {}

    def wider_domain(self, state: Discretisation) -> ChosenDomain:
        """Return the domain that follows the present one when it is widened."""
        deviations = state.domain.deviations + WIDENING
        if deviations not in self._wider:
            self._wider[deviations] = choose_domain(self.equation, state.mesh, deviations)
        return self._wider[deviations]

    def quadrature_breakpoints(self, state: Discretisation) -> tuple[float, ...]:
        """Return the jumps in x across which the driver is averaged."""
        # An implicit step is solved point by point, and an average would couple the points.
        return (
            ()
            if self.scheme.tableau.is_implicit
            else state.findings.spatial_features.quadrature_breakpoints
        )

    def _forget_what_is_outdated(self, state: Discretisation) -> None:
        """Drop all for another mesh or domain, and all grids that are too coarse to be compared."""
        if (key := (state.mesh, state.domain, self._computes_z)) != self._key:
            self._key, self._engines, self._runs = key, {}, {}
        least = state.resolutions[max(state.level - 2, 0)] - 1 if state.level > 1 else 0
        self._engines = {key: each for key, each in self._engines.items() if key[0] >= least}
        self._runs = {key: each for key, each in self._runs.items() if key[0] >= least}

    def _engine(
        self, state: Discretisation, points: int, widened: bool
    ) -> tuple[GridEngine, Equation]:
        """Return an engine, and the equation with the driver as that engine must evaluate it."""
        if (points, widened) not in self._engines:
            domain, counts, equation = (
                state.domain,
                (points,) * self.equation.dimension,
                self.equation,
            )
            if not state.findings.is_smooth or (
                state.settings.points is None and points > CONCENTRATE_ABOVE
            ):
                domain = domain.concentrated()
            if widened:
                domain, counts = domain.extended_toward(self.wider_domain(state), counts)
            options = {"computes_z": self._computes_z, "tick": self.clock.tick}
            engine = make_engine(equation, state.mesh, domain, counts, state.tolerance, **options)
            if (jumps := self.quadrature_breakpoints(state)) or domain.interior is not None:
                equation = equation.with_driver(RegularisedDriver(engine, jumps, domain.interior))
            self._engines[points, widened] = engine, equation
        return self._engines[points, widened]

    def fresh_run(
        self,
        state: Discretisation,
        steps: int,
        points: int = 0,
        *,
        widened: bool = False,
        keep_levels: bool = False,
    ) -> Run:
        """Make a run, with the arguments of `run`. If it diverges, raise an `Overflow`."""
        check_steps(self.scheme, steps)
        self._forget_what_is_outdated(state)
        engine, equation = self._engine(state, points or state.points, widened)
        # Only the most recent grids will be run on again.
        starter_runs = self._starter_runs.get(engine, {})
        self._starter_runs = lru_updated(self._starter_runs, engine, starter_runs, others=2)
        subintervals = state.mesh.split(equation, steps)
        monitor = Monitor(equation, engine, steps, times_of(subintervals), self.clock.tick)
        try:
            result = solve_fixed(
                subintervals,
                self.scheme,
                engine,
                start=self._start,
                keep_levels=keep_levels,
                starter_runs=starter_runs,
                on_level=monitor,
            )
        except Diverged as error:
            raise Overflow(error, monitor) from None
        near_x0 = Interpolation(engine.axes, state.findings.comparison_points)(result.levels[0].y)
        return Run(
            engine, steps, result, near_x0, monitor.derivatives(), monitor.samples, monitor.pilot
        )

    def run(
        self, state: Discretisation, steps: int, points: int = 0, *, widened: bool = False
    ) -> Run:
        """Return the run with these steps, on the state's grid or on one with other `points`.

        A `widened` run has the same points and further ones outside the domain.
        """
        self._forget_what_is_outdated(state)
        if (key := (points or state.points, widened, steps)) not in self._runs:
            try:
                found = self.fresh_run(state, steps, points, widened=widened)
            except NeedsZ:
                self._computes_z = True
                return self.run(state, steps, points, widened=widened)
            self._runs[key], self.recent = found, [*self.recent[-1:], found]
        return self._runs[key]
