"""A test problem with the two grids and the norm on which its errors are measured."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcbsde import InputError, Scheme, SolveError
from pcbsde.examples import BUILT_IN_PROBLEMS, DESCRIPTIONS
from pcbsde.grids import GridEngine, Interpolation
from pcbsde.numerics import Array, lru_updated
from pcbsde.problem import Equation
from pcbsde.starting import StarterRuns, all_levels
from pcbsde.time_mesh import Subinterval

# Schemes with the same Z rule use the same driver scaling, and a family has up to six rules.
_SCALINGS_KEPT = 6

# This maps each time to an array with a row for each quadrature point of the norm. The columns are
# Y and the components of Z.
SampledSolution = dict[float, Array]


@dataclass(frozen=True)
class DriverScaling:
    """The factors by which the driver derivatives f_y and f_z are reduced."""

    in_y: float
    in_z: float


UNSCALED = DriverScaling(1.0, 1.0)


@dataclass(frozen=True)
class _ScaledDriver:
    """The driver with y and z contracted toward the exact solution.

    This scales f_y and f_z, and leaves the exact solution unchanged.
    """

    equation: Equation
    by: DriverScaling

    def __call__(self, t: float, x: Array, y: Array, z: Array) -> Array:
        problem, in_y, in_z = self.equation.problem, self.by.in_y, self.by.in_z
        assert problem.solution, "only a known solution can be kept"
        if in_y < 1:
            y = in_y * y + (1 - in_y) * problem.solution(t, x)
        if in_z < 1:
            exact = self.equation.solution_z(t, x.reshape(len(x), -1)).reshape(z.shape)
            z = in_z * z + (1 - in_z) * exact
        return np.asarray(problem.driver(t, x, y, z))


class Testbed:
    """A test problem that is set up for measuring the errors of any scheme.

    Errors are measured with `engine`. `comparison_engine` has a coarser grid on a smaller domain,
    so the difference between the two estimates the spatial error.

    The other arguments are facts about the problem. `kink` is a point at which Φ is not smooth.
    `highest_floor` is the largest error floor that is accepted, as a fraction of the solution.
    """

    __test__ = False  # This stops pytest from collecting the class because of its name.

    def __init__(
        self,
        engine: GridEngine,
        comparison_engine: GridEngine,
        *,
        has_constant_coefficients: bool,
        kink: Array | None = None,
        highest_floor: float = np.inf,
    ) -> None:
        self.engine, self.comparison_engine = engine, comparison_engine
        self.equation = engine.equation
        self.problem, self.has_constant_coefficients = (
            self.equation.problem,
            has_constant_coefficients,
        )
        self.kink, self.highest_floor = kink, highest_floor
        # The norm is L² over about one standard deviation of X around x0, weighted by cos².
        d, x0 = self.equation.dimension, self.equation.x0
        low, high = comparison_engine.domain.region
        s = np.linspace(-1, 1, 19 if d == 1 else 9)[1:-1]
        mesh = np.stack(np.meshgrid(*[s] * d), axis=-1).reshape(-1, d)
        self.x = x0 + 0.4 * mesh * np.where(mesh < 0, x0 - low, high - x0)
        weights = (np.cos(np.pi / 2 * mesh) ** 2).prod(axis=1)
        self.weights: Array = weights / weights.sum()
        self._exact: SampledSolution = {}
        # Each scaled equation is kept with the starter's runs on both engines.
        self._scaled: dict[DriverScaling, tuple[Equation, tuple[StarterRuns, StarterRuns]]] = {}

    @property
    def description(self) -> str:
        """The description of a built-in problem, or "" for a user's, even of the same name."""
        name = self.problem.name
        return DESCRIPTIONS[name] if BUILT_IN_PROBLEMS.get(name) is self.problem else ""

    def with_scaled_driver(self, by: DriverScaling) -> Equation:
        """Return the equation with its driver derivatives scaled.

        The equation is cached, so that all schemes reuse the runs that compute starting values.
        """
        driver = self.problem.driver if by == UNSCALED else _ScaledDriver(self.equation, by)
        found = self._scaled.get(by) or (Equation(replace(self.problem, driver=driver)), ({}, {}))
        self._scaled = lru_updated(self._scaled, by, found, _SCALINGS_KEPT)
        return found[0]

    @np.errstate(all="ignore")
    def run(
        self,
        equation: Equation,
        scheme: Scheme,
        steps: int,
        *,
        on_comparison_grid: bool = False,
        is_trial: bool = False,
    ) -> SampledSolution:
        """Solve with computed starting values, and sample Y and Z at the times t ≤ T/2.

        The result is empty if the run diverges. The time interval is the same for every N. Closer
        to T, the starting values would make up a fraction of the levels that shrinks with N, which
        would bias the observed order. Their errors still propagate to t ≤ T/2.
        """
        engine = self.comparison_engine if on_comparison_grid else self.engine
        at_points, sampled = Interpolation(engine.axes, self.x), {}
        kept = next(
            (runs[on_comparison_grid] for each, runs in self._scaled.values() if each is equation),
            None,
        )
        try:
            for level in all_levels(
                [Subinterval(equation, steps)], scheme, engine, starter_runs=kept
            ):
                # Without a known solution, runs are compared at the multiples of T/4, which are
                # time points for every N.
                is_comparable = self.problem.solution or 4 * level.index % steps == 0
                if 2 * level.index <= steps and is_comparable:
                    assert level.z is not None, "only the terminal level can lack Z"
                    sampled[level.t] = at_points(np.column_stack([level.y, level.z]))
        except SolveError:
            return {}
        except InputError:
            # A driver that fails in the trial run is bad input. In a later run, the cause is that
            # the scheme has diverged.
            if is_trial:
                raise
            return {}
        return sampled

    def exact(self, times: SampledSolution) -> SampledSolution:
        """Return the exact solution, sampled at the keys of `times` and perhaps at more."""
        for t in times.keys() - self._exact.keys():
            self._exact[t] = np.column_stack(self.equation.exact(t, self.x))
        return self._exact

    @np.errstate(all="ignore")
    def distance(self, sampled: SampledSolution, other: SampledSolution | None) -> Array:
        """Return the norms of the differences in Y and in Z, as root mean squares over time.

        If `other` is None, these are the norms of `sampled` itself. A maximum over time would jump
        from one peak to another as N grows, and put kinks in the convergence curve.
        """
        if not sampled or other == {}:
            return np.full(2, np.inf)
        differences = np.array(
            [values - (other[t] if other else 0) for t, values in sampled.items()]
        )
        squares = self.weights @ differences**2
        return np.sqrt([squares[:, 0].mean(), squares[:, 1:].sum(axis=1).mean()])

    @cached_property
    @np.errstate(all="ignore")
    def derivative_bounds(self) -> tuple[float, float]:
        """The largest |f_y| and |f_z| along the solution, or along a trial run."""
        equation, engine = self.equation, self.engine
        if self.problem.solution:
            times = equation.horizon * np.linspace(0, 0.999, 9)
            states = [(t, engine.x, *equation.exact(t, engine.x)) for t in times.tolist()]
        else:
            trials = (self.run(equation, Scheme.load("adams-1"), n) for n in (32, 256, 2048))
            trial = next((sampled for sampled in trials if sampled), {})
            states = [(t, self.x, values[:, 0], values[:, 1:]) for t, values in trial.items()]
        found = [np.abs(equation.derivative_sizes(*state)).max(axis=1) for state in states]
        in_y, in_z = np.max([np.zeros(2), *found], axis=0)
        return float(in_y), float(in_z)
