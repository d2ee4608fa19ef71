"""One Monte Carlo batch, which is a whole backward run on one set of paths."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pcbsde import limits
from pcbsde.errors import Diverged, InputError
from pcbsde.montecarlo.basis import Hermite, basis_size
from pcbsde.montecarlo.features import FeatureBasis
from pcbsde.montecarlo.martingale import MartingaleRegression
from pcbsde.montecarlo.paths import ClosedForm, Paths, brownian_paths, euler_paths
from pcbsde.montecarlo.regressions import KEPT_FITS, ExtraBasis, RegressionLater, RegressionNow
from pcbsde.montecarlo.residuals import ResidualSummary, WeightedResiduals
from pcbsde.numerics import Array, is_moderate
from pcbsde.problem import Equation, Problem
from pcbsde.scheme import DriverDerivatives, Scheme, scheme_warnings
from pcbsde.starting import all_levels, levels_to_start, substeps
from pcbsde.stepping import Engine, Level
from pcbsde.time_mesh import TimeMesh, time_of, times_of

# The driver's derivatives, which decide the warning about stability, use this many paths.
_PATHS_FOR_DERIVATIVES = 40


def half_width(values: Array) -> float:
    """Return the half-width of the 95% Student-t interval for the mean of independent values."""
    from scipy.special import stdtrit

    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))


@dataclass(frozen=True)
class BatchResult:
    """Y0 and Z0 from one batch. `local_errors` are averaged over its paths.

    A basis of features also gives `residuals`, whose corrections are part of `y0` and `z0`.
    """

    y0: float
    z0: Array
    local_errors: Array
    derivatives: DriverDerivatives
    residuals: ResidualSummary | None = None


@dataclass(frozen=True)
class Batch:
    """All that defines a batch apart from its random numbers.

    `exact_x` gives X as a function of t and W. Without it, X takes Euler steps, whose bias limits
    the order to 1 for any scheme. `extra_basis` adds functions to the polynomials of regression
    "now". With `features`, the batch uses `MartingaleRegression` in place of the polynomials.
    The other fields are those of `MonteCarlo` and `solve`.

    Examples
    --------
    For X = W, f = 0 and Φ = x², the solution is Y0 = 1.

    >>> problem = Problem(horizon=1, x0=0, driver=lambda t, x, y, z: 0 * y, terminal=np.square)
    >>> scheme = Scheme.load("adams-2")
    >>> batch = Batch(problem, scheme, TimeMesh(1.0), steps=4, paths=20_000, degree=2)
    >>> result = batch.solve(Equation(problem), batch.brownian_paths(np.random.default_rng(0)))
    >>> round(result.y0, 1)
    1.0
    """

    problem: Problem
    scheme: Scheme
    mesh: TimeMesh
    steps: int
    paths: int
    degree: int
    start: str = "computed"
    exact_x: ClosedForm | None = None
    regression: str = "now"
    centre_z: bool = True
    z_response: str = "2-32"
    y_bound: float | None = None
    z_bound: float | None = None
    terminal_is_smooth: bool = False
    extra_basis: ExtraBasis | None = None
    features: FeatureBasis | None = None

    @property
    def basis_size(self) -> int:
        """The number of basis functions, without `extra_basis`."""
        if self.features:
            return self.features.size
        return basis_size(self.problem.dimension, self.degree)

    def with_steps(self, steps: int) -> "Batch":
        """Return the batch that passes through this many equal steps."""
        return replace(self, mesh=replace(self.mesh, equal_steps=steps), steps=steps)

    def simulation_times(self) -> list[float]:
        """Return the times of the levels, and those of the substeps for the starting values."""
        subintervals = self.mesh.split(Equation(self.problem), self.steps)
        times = set(times_of(subintervals).tolist())
        for part, count in subintervals:
            started = levels_to_start(self.scheme, count, has_terminal_z=False)
            for k in substeps(self.scheme) if self.start == "computed" else ():
                fine = k * count
                times |= {time_of(part, fine - back, fine) for back in range(k * started)}
        return sorted(times)

    def brownian_paths(self, rng: np.random.Generator) -> Paths:
        """Draw the Brownian motion at all times that the run needs."""
        return brownian_paths(self.simulation_times(), (self.paths, self.problem.dimension), rng)

    def solve(
        self,
        equation: Equation,
        w: Paths,
        on_level: Callable[[Level, Array], None] | None = None,
        recorded: frozenset[int] = frozenset(),
    ) -> BatchResult:
        """Run the scheme from the horizon back to t = 0, on the Brownian paths `w`.

        `on_level` is called with each level and with X at its time. With a basis of features, the
        result has the transitions from the levels whose indices are in `recorded`.
        """
        subintervals = self.mesh.split(equation, self.steps)
        local_errors = np.full(1 + sum(part.steps for part in subintervals), np.nan)
        samples: list[tuple[Array, Array]] = []
        residuals = None
        try:
            engine = self._engine(equation, w)
            if isinstance(engine, MartingaleRegression):
                residuals = WeightedResiduals(engine, self.scheme, recorded)
            for level in all_levels(subintervals, self.scheme, engine, self.start):
                if residuals:
                    residuals.add(level)
                if on_level:
                    on_level(level, engine.points(level.t))
                if level.estimate is not None:
                    local_errors[level.index] = level.estimate.mean()
                # The derivatives are sampled once, at the level nearest to T that has a Z.
                if not samples and level.z is not None:
                    state = engine.points(level.t), level.y, level.z
                    some = (values[:_PATHS_FOR_DERIVATIVES] for values in state)
                    samples.append(equation.derivative_sizes(level.t, *some))
            summary = residuals.summary() if residuals else None
            if summary and not is_moderate(np.array([summary.y_correction, summary.noise])):
                raise Diverged("the correction of Y0 overflowed.")
        except Diverged as error:
            remedy = self._after_overflow(DriverDerivatives.over(equation.horizon, samples))
            raise Diverged(f"With N = {self.steps}, {error} {remedy}") from None
        assert level.z is not None, "only the terminal level can lack Z"
        # All paths start at x0, so they all have the same Y and Z at t = 0.
        derivatives = DriverDerivatives.over(equation.horizon, samples)
        result = BatchResult(float(level.y[0]), level.z[0].copy(), local_errors, derivatives)
        if summary is None:
            return result
        y0, z0 = result.y0 + summary.y_correction, result.z0 + summary.z_correction
        return replace(result, y0=y0, z0=z0, residuals=summary)

    def _after_overflow(self, derivatives: DriverDerivatives) -> str:
        """Return the likely cause of an overflow, and a remedy."""
        # The steps that are safe for f_z on a grid can fail here, where Z is noisy.
        if causes := scheme_warnings(self.scheme, replace(derivatives, in_z=0), self.steps):
            return " ".join(causes)
        remedy = "Use basis 'auto' in place of the polynomials and their options."
        if self.features:
            remedy = "Give y_bound and z_bound that the solution obeys, or use another basis."
        return remedy + " Or use the grid engine." * (self.problem.dimension <= 2)

    def _engine(self, equation: Equation, w: Paths) -> Engine:
        exact_x = self.exact_x
        points = (
            lru_cache(2)(lambda t: exact_x(t, w[t]))
            if exact_x
            else euler_paths(equation, self.mesh, w).__getitem__
        )
        options = self.y_bound, self.z_bound, self.terminal_is_smooth
        if self.features:
            return MartingaleRegression(equation, self.mesh, w, points, self.features, *options)
        shared = equation, w, points, Hermite(equation.dimension, self.degree), *options
        if self.regression == "later":
            assert exact_x, "regression 'later' needs X as a function of t and W"
            return RegressionLater(*shared)
        return RegressionNow(
            *shared,
            centre_z=self.centre_z,
            z_response=self.z_response,
            extra_basis=self.extra_basis,
        )

    def check_size(self) -> None:
        """Refuse a basis with more functions than paths, and a batch over the memory limit."""
        d, size = self.problem.dimension, self.basis_size
        basis = "the basis" + f" of degree {self.degree} in dimension {d}" * (not self.features)
        smaller = "fewer basis functions" if self.features else "a lower degree"
        if size >= self.paths:
            raise InputError(
                f"{basis} has {size:,} functions, too many for {self.paths:,} paths. "
                f"Use more paths, or {smaller}."
            )
        scheme, times = self.scheme, len(self.simulation_times())
        later_z = 2 * scheme.steps * scheme.tableau.reads_later_z
        work_arrays = 4 * len(substeps(scheme)) + later_z + 6 + max(len(scheme.stages), 2)
        for_paths = 8 * self.paths * d * ((1 if self.exact_x else 2) * times + work_arrays)
        for_basis = 8 * size * ((2 * KEPT_FITS + 2) * self.paths + 8 * size)
        if for_basis + for_paths > limits.BATCH_BYTES:
            raise InputError(
                f"one batch would need {for_basis / 2**30:.3g} GiB of memory for {basis} "
                f"({size:,} functions) and {for_paths / 2**30:.3g} GiB for the paths; "
                f"the limit is {limits.BATCH_BYTES / 2**30:g} GiB. "
                f"Use fewer paths in more batches, fewer steps, or {smaller}."
            )
