"""Biases that are common to all Monte Carlo batches and to their paired runs.

Comparing runs cannot reveal them. They are estimated from the equation, linearised at (Y0, Z0).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcbsde.diagnostics.driver import discontinuities_crossed
from pcbsde.diagnostics.sampling import second_difference
from pcbsde.diagnostics.tails import TailSample
from pcbsde.jobs import one_blas_thread
from pcbsde.montecarlo import Batch, ClosedForm, Hermite, LeastSquares, Transition, basis_size
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh

# A value shows in the scatter of the batches if so many of all paths are expected to reach it.
_ENOUGH_HITS = 5
# Rare values of the driver weigh most late in a subinterval, when X has spread.
_LATE = 0.4, 0.88
# A fit on more ordinary paths than this, in all or for each function, would add only time.
_AMPLE_PATHS, _AMPLE_FOR_A_FUNCTION = 2_000, 20
_POINTS_FOR_CURVATURE, _MOST_GROWTH = 512, 200.0


class ResidualBias(NamedTuple):
    """The sizes of three biases of Y0.

    `rare_events` comes from values that too few paths reach. `basis` comes from the part of Y that
    the basis lacks, under a nonlinear driver. `time_step` comes from steps across a jump of
    the driver in y.
    """

    rare_events: float
    basis: float
    time_step: float


def _excess(values: Array, weights: Array, rarity: float) -> Array:
    """Return how far each value lies outside the quantiles `rarity` and 1 − `rarity`."""
    order = np.argsort(values)
    low, high = (
        values[each[np.searchsorted(np.cumsum(weights[each]), rarity)]]
        for each in (order, order[::-1])
    )
    return np.asarray(values - np.clip(values, low, high))


def _with_unfitted(
    batch: Batch, tails: TailSample, argument: Array, values: Array
) -> tuple[Array, Array]:
    """Return the values, and what the basis leaves of them when it is fitted on the ordinary paths.

    A path on which the problem is not defined counts as an average one.
    """
    known = np.isfinite(values + argument.sum(axis=1))
    fitted_on = np.flatnonzero(known[tails.ordinary])
    if not len(fitted_on) or np.ptp(values[known]) == 0:
        return np.full_like(values, np.append(values[known], 0)[0]), np.zeros_like(values)
    # Taking one path off first leaves a component that does not vary at exactly 0.
    centred = argument - argument[fitted_on[0]]
    mean, size = centred[fitted_on].mean(axis=0), centred[fitted_on].std(axis=0)
    basis = Hermite(argument.shape[1], batch.degree)
    design = basis((centred - mean) / np.where(size > 0, size, np.inf))
    fit = LeastSquares(design[:, fitted_on]).coefficients(values[fitted_on])
    average = values[fitted_on].mean()
    return np.where(known, values, average), np.where(known, values - fit @ design, 0)


def _gain_from_curvature(
    equation: Equation, mesh: TimeMesh, y0: float, z0: Array, fitted: float, unfitted: float
) -> float:
    """Return what the driver gains over the horizon from the part of Z that the basis lacks.

    The variance of a terminal value is the integral of |Z|², for its `fitted` part and the rest.
    """
    shape = (2, _POINTS_FOR_CURVATURE, equation.dimension)
    noise = np.random.default_rng(0).standard_normal(shape) / np.sqrt(equation.dimension)
    scatter = max(fitted / equation.horizon - float(z0 @ z0), 0.0)
    z = z0 + np.sqrt(scatter) * noise[0]
    lacking = np.sqrt(unfitted / equation.horizon) * noise[1]
    x, y, gain = np.tile(equation.x0, (len(z), 1)), np.full(len(z), y0), 0.0
    for t, length in zip(*mesh.sample_times(4), strict=True):
        gain += length * second_difference(equation, float(t), x, y, z, 0, lacking).mean()
    return gain


def _quadratic_coefficient(
    equation: Equation, mesh: TimeMesh, y0: float, z0: Array, size: float
) -> float:
    """Return γ of a driver γ·|z|²/2 at values of this size, or 0 unless |γ|·size exceeds 1."""
    square = size**2
    gamma = 2 * _gain_from_curvature(equation, mesh, y0, z0, 0, square) / (square + 1e-300)
    return gamma if abs(gamma) * np.sqrt(square) > 1 else 0.0


def _gain_from_rare_values(
    equation: Equation,
    mesh: TimeMesh,
    y0: float,
    z0: Array,
    values: Array,
    rest: Array,
    log_weights: Array,
) -> float:
    """Under γ·|z|²/2 the `rest` adds log E[exp(γ·rest)]/γ, which a rare value can dominate."""
    # Where the fit overshoots, it and not the terminal value is large.
    centred = values - np.exp(log_weights) @ values / np.exp(log_weights).sum()
    rest = np.clip(rest, np.minimum(centred, 0), np.maximum(centred, 0))
    # γ is taken at the largest value, where a driver that is only locally curved shows none.
    gamma = _quadratic_coefficient(equation, mesh, y0, z0, float(np.abs(rest).max()))
    if not gamma:
        return 0.0
    log_weights = log_weights - np.logaddexp.reduce(log_weights)
    return float(
        np.logaddexp.reduce(log_weights + gamma * rest) / gamma - np.exp(log_weights) @ rest
    )


def _gain_beyond_paths(
    equation: Equation,
    mesh: TimeMesh,
    y0: float,
    z0: Array,
    values: Array,
    beyond: Array,
    log_weights: Array,
) -> float:
    """Under γ·|z|²/2, return what the excess `beyond` adds to log E[exp(γ·Φ)]/γ, less its mean."""
    gamma = _quadratic_coefficient(equation, mesh, y0, z0, float(np.ptp(values)))
    if not gamma:
        return 0.0
    whole, reached = (
        np.logaddexp.reduce(log_weights + gamma * each) for each in (values, values - beyond)
    )
    return float((whole - reached) / gamma - np.exp(log_weights) @ beyond)


@np.errstate(all="ignore")
def second_order_error(
    equation: Equation, transitions: Sequence[Transition], variance: float
) -> float:
    """Return what the driver's curvature makes of errors in Y and Z, given ∫E|δZ|² dt.

    The errors are placed at the states of the `transitions`. Their direction in z is unknown, so
    the worse of two is taken: all directions alike, and that of Z itself.
    """
    rng, horizon, gains = np.random.default_rng(0), equation.horizon, []
    for level, x, *_ in transitions:
        x, y, z = (np.asarray(each)[:_POINTS_FOR_CURVATURE] for each in (x, level.y, level.z))
        size = np.sqrt(max(variance, 0) / horizon)
        alike = size * rng.standard_normal(z.shape) / np.sqrt(equation.dimension)
        unit = z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-300)
        along_z = size * rng.standard_normal((len(z), 1)) * unit
        # The variance of δY at a time is at most that of ∫δZ dW up to that time.
        in_y = size * np.sqrt(level.t) * rng.standard_normal(len(y))
        errors = (in_y, 0), (0, alike), (0, along_z)
        gains.append([second_difference(equation, level.t, x, y, z, *e).mean() for e in errors])
    of_y, *of_z = horizon * np.abs(gains).mean(axis=0)
    return float(of_y + max(of_z))


def _linearised(equation: Equation, mesh: TimeMesh, y0: float, z0: Array) -> tuple[float, Array]:
    """Return f_y·T, by which Y grows, and f_z·√T, which is the Girsanov drift of W_T/√T."""
    growth, shift = 0.0, np.zeros_like(z0)
    for t, length in zip(*mesh.sample_times(16), strict=True):
        in_y, in_z = equation.gradients(float(t), equation.x0[None], np.array([y0]), z0[None])
        growth, shift = growth + length * in_y[0], shift + length * in_z[0]
    return min(growth, _MOST_GROWTH), shift / np.sqrt(equation.horizon)


@np.errstate(all="ignore")
def residual_bias(
    batch: Batch,
    equation: Equation,
    exact_x: ClosedForm | None,
    steps: Array,
    batches: int,
    y0: float,
    z0: Array,
) -> ResidualBias:
    """Estimate the biases of the mean of `batches` batches, with levels at the times `steps`."""
    mesh = batch.mesh
    horizon, (growth, shift) = equation.horizon, _linearised(equation, mesh, y0, z0)
    times, lengths = mesh.sample_times(2, _LATE)
    wanted = [*times.tolist(), horizon] if equation.may_use("driver", "x") else [horizon]
    rarity, is_now = min(_ENOUGH_HITS / (batch.paths * batches), 0.5), batch.regression == "now"
    ample = max(_AMPLE_PATHS, _AMPLE_FOR_A_FUNCTION * basis_size(equation.dimension, batch.degree))
    with one_blas_thread():
        tails, rare = TailSample(equation, mesh, min(batch.paths, ample), shift), 0.0
        weights = np.exp(tails.log_weights)
        tilted = np.exp(tails.log_weights + tails.endpoints @ shift - shift @ shift / 2)
        for t, w, x in tails.walk(steps, wanted, exact_x):
            if t == horizon:
                values = equation.raw_terminal(tails.without_gaps(x))
            else:
                y, z = np.full(len(x), y0), np.tile(z0, (len(x), 1))
                values = lengths[times == t][0] * equation.raw_driver(
                    t, tails.without_gaps(x), y, z
                )
            values, rest = _with_unfitted(batch, tails, x if is_now else w, values)
            beyond = _excess(values, weights, rarity)
            unfitted = np.where(beyond != 0, _excess(rest, weights, rarity), 0)
            # Regression "now" averages over its paths. Only the Girsanov drift uses the basis.
            missed = tilted @ unfitted + is_now * weights @ (beyond - unfitted)
            rare += np.exp(growth * t / horizon) * missed
    if batch.features:
        # The residuals measure this basis on the paths. Only what lies beyond them is left.
        gain, log_weights = 0.0, tails.log_weights
        rare = abs(rare) + np.exp(growth) * abs(
            _gain_beyond_paths(equation, mesh, y0, z0, values, beyond, log_weights)
        )
    else:
        variances = (values - rest)[tails.ordinary].var(), rest[tails.ordinary].var()
        gain = max(
            abs(_gain_from_curvature(equation, mesh, y0, z0, *variances)),
            abs(_gain_from_rare_values(equation, mesh, y0, z0, values, rest, tails.log_weights)),
        )
    trajectory = [(horizon, np.r_[values[tails.ordinary].mean(), z0]), (0.0, np.r_[y0, z0])]
    passed = discontinuities_crossed(equation, equation.x0, trajectory)
    found = (
        rare,
        np.exp(growth) * gain,
        sum(each.error(np.diff(steps).max()) for each in passed),
    )
    return ResidualBias(*np.abs(np.nan_to_num(found, nan=np.inf, posinf=np.inf)).tolist())
