"""Faults to inject into the solver. Each is a monkeypatch, so the solver needs no test hooks."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

import engine_properties
import numpy as np
import scipy.special

from pcbsde import Scheme, starting, stepping
from pcbsde.adaptive import refine
from pcbsde.grids import engine as grid_engine
from pcbsde.grids import generator
from pcbsde.grids.engine import GridEngine
from pcbsde.grids.generator import Generator
from pcbsde.grids.history import GridHistory
from pcbsde.grids.matrices import StepMatrices
from pcbsde.grids.panels import Panel
from pcbsde.grids.propagators import MatrixPropagator
from pcbsde.montecarlo import regressions
from pcbsde.problem import Equation
from pcbsde.scheme import weights_at
from pcbsde_verify.paper.euler import EulerPropagator

FAULTS = {}


def fault(name, caught_by, scheme="adams-3"):
    def register(inject):
        FAULTS[name] = (inject, scheme, set(caught_by.split()))

    return register


def wrap(patch, owner, name, replacement):
    """Replace owner.name by `replacement`, which gets the original as its first argument."""
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda *arguments: replacement(original, *arguments))


def change_weights(patch, change):
    """Replace each group of stages by change(group, h), in every scheme but the starters."""

    def weights_at(real, tableau, h):
        weights = real(tableau, h)
        if any(tableau == starter.tableau for starter in starting.STARTERS):
            return weights
        return replace(weights, groups=tuple(change(group, h) for group in weights.groups))

    wrap(patch, stepping, "weights_at", weights_at)


def change_z_rule(patch, change):
    change_weights(patch, lambda group, h: replace(group, z_rule=change(group.z_rule)))


def scale_z_rule(patch, *factors):
    """Scale the weights of Y, of f and of Z in the Z rule."""
    change_z_rule(patch, lambda rule: rule * np.reshape(factors, (3, 1, 1)))


def change_stages(patch, change):
    def change_group(group, h):
        return replace(group, stages=tuple(change(stage) for stage in group.stages))

    change_weights(patch, change_group)


def evaluate_stages_at(patch, time):
    """Give the driver the time time(t, new, old), in the step from `old` back to `new`."""

    def compute(real, equation, weights, engine, history, new, old):
        moved = equation.with_driver(lambda f, t, *rest: f(time(t, new, old), *rest))
        return real(moved, weights, engine, history, new, old)

    wrap(patch, stepping, "compute_stages", compute)


def skip_corrector(patch, *, in_starter):
    def compute(real, equation, weights, *rest):
        ys, zs, fs = real(equation, weights, *rest)
        if in_starter or weights.tableau.steps > 1:
            ys[max(ys)] = ys[min(ys)]
        return ys, zs, fs

    wrap(patch, stepping, "compute_stages", compute)


def change_start(patch, start):
    wrap(patch, starting, "computed_start", lambda real, *arguments: start(real, *arguments[:4]))


@fault("f evaluated at the later time", "convergence error_estimator")
def _(patch):
    evaluate_stages_at(patch, lambda t, new, old: old)


@fault("corrector skipped", "error_estimator")
def _(patch):
    skip_corrector(patch, in_starter=False)


@fault("corrector skipped, in a pair with no error estimate", "convergence", "han-ji-1")
def _(patch):
    skip_corrector(patch, in_starter=True)


@fault("predictor skipped: the corrector gets the last level", "convergence error_estimator")
def _(patch):
    def last_level(group, h):
        alpha = np.array([np.eye(len(group.alpha[0]))[0], group.alpha[1]])
        return replace(group, alpha=alpha, h_gamma=group.h_gamma * [[0], [1]])

    change_weights(patch, last_level)


@fault("history of f off by one", "convergence error_estimator")
def _(patch):
    def push_late(real, history, t, y, f, z):
        late, history.held = getattr(history, "held", f), f
        real(history, t, y, late, z)

    wrap(patch, GridHistory, "push", push_late)


@fault("history of Y in reverse order", "empirical_stability convergence", "bdf-2")
def _(patch):
    change_weights(patch, lambda group, h: replace(group, alpha=group.alpha[:, [1, 0, 2]]))


@fault("a Z weight wrong in the fourth digit", "convergence error_estimator")
def _(patch):
    change_z_rule(patch, lambda rule: np.round(rule, 3))


@fault("Z from one step, whatever the scheme", "convergence error_estimator")
def _(patch):
    change_z_rule(patch, lambda rule: np.eye(1, rule.size).reshape(rule.shape))


@fault("coefficients rounded to four decimals", "convergence error_estimator")
def _(patch):
    change_weights(
        patch, lambda group, h: replace(group, h_gamma=h * np.round(group.h_gamma / h, 4))
    )


@fault("∇u for σᵀ∇u", "convergence error_estimator")
def _(patch):
    def unit_sigma(real, generator, times):
        coefficients = real(generator, times)
        coefficients[:, generator.terms :] = coefficients[:, generator.terms :] != 0
        return coefficients

    wrap(patch, Generator, "coefficients", unit_sigma)


@fault("Euler forward steps", "convergence")
def _(patch):
    def choose(real, generator, *rest):
        varies = callable(generator.equation.problem.diffusion)
        return EulerPropagator(generator) if varies else real(generator, *rest)

    wrap(patch, grid_engine, "choose_propagator", choose)


@fault("b and σ taken from the step before, at every other step", "convergence")
def _(patch):
    def pair(real, matrices, t, length, h):
        return real(matrices, h * np.ceil(t / h / 2 - 0.1) * 2, length, h)

    wrap(patch, StepMatrices, "pair", pair)


@fault("first-order starting values", "convergence")
def _(patch):
    patch.setattr(starting, "substeps", lambda scheme: (4,))


@fault("time advanced twice during start-up", "convergence")
def _(patch):
    def twice(real, equation, scheme, engine, steps):
        levels = real(equation, scheme, engine, steps // 2)
        times = [stepping.time_of(equation, steps - k, steps) for k in range(len(levels))]
        return [replace(level, index=steps - k, t=times[k]) for k, level in enumerate(levels)]

    change_start(patch, twice)


@fault("terminal Z left at zero", "convergence")
def _(patch):
    wrap(patch, GridEngine, "terminal", lambda real, engine: (real(engine)[0], 0 * real(engine)[1]))


@fault("a NaN from the driver", "empirical_stability convergence error_estimator")
def _(patch):
    wrap(
        patch,
        Equation,
        "raw_driver",
        lambda real, eq, t, *rest: real(eq, t, *rest) * (np.nan if t < 0.1 else 1),
    )


@fault("a NaN in Z at t = 0 alone", "convergence", "adams-bashforth-2")
def _(patch):
    def expect(real, history, t, group):
        y, z = real(history, t, group)
        return y, z * (1 if t else np.nan)

    wrap(patch, GridHistory, "expect", expect)


@fault("the estimator's sign flipped", "error_estimator")
def _(patch):
    real = Scheme.estimator_factor.func
    patch.setattr(Scheme, "estimator_factor", property(lambda s: real(s) and -real(s)))


@fault("the estimator's factor 10% too large", "error_estimator")
def _(patch):
    real = Scheme.estimator_factor.func
    patch.setattr(
        Scheme, "estimator_factor", property(lambda s: real(s) and real(s) * Fraction(11, 10))
    )


@fault("one pass of the implicit iteration", "convergence", "bdf-3")
def _(patch):
    def one_pass(equation, h_gamma0, t, x, known, guess, z):
        return known + h_gamma0 * equation.driver(t, x, guess, z)

    patch.setattr(stepping, "solve_implicit", one_pass)


@fault("h = T/(N + 1)", "convergence error_estimator")
def _(patch):
    wrap(patch, stepping, "weights_at", lambda real, tableau, h: real(tableau, h / (1 + h)))


@fault("the Z rule's f·ΔW left out", "convergence", "crank-nicolson")
def _(patch):
    scale_z_rule(patch, 1, 0, 1)


@fault("past Z with the wrong sign", "empirical_stability convergence", "crank-nicolson")
def _(patch):
    scale_z_rule(patch, 1, 1, -1)


@fault("past Z weighted 1% too much", "empirical_stability convergence", "crank-nicolson")
def _(patch):
    scale_z_rule(patch, 1, 1, 1.01)


@fault("terminal Z off by h, which the root −1 never damps", "convergence", "crank-nicolson")
def _(patch):
    def start(real, equation, scheme, engine, steps):
        (last,) = real(equation, scheme, engine, steps)
        return [replace(last, z=last.z + 1 / steps)]

    change_start(patch, start)


@fault("E[Y ΔW] as if b and σ were constant", "convergence", "crank-nicolson")
def _(patch):
    def expect(real, history, t, group):
        history._step_back_to(t, 1)
        if history._weights.tableau.reads_later_z:
            history._state[-2] = history._generator.z_of(t, history._state[0])[:, 0]
        return real(history, t, group)

    wrap(patch, GridHistory, "expect", expect)


@fault("each stage's f evaluated at the new time", "convergence", "runge-kutta-2")
def _(patch):
    evaluate_stages_at(patch, lambda t, new, old: new)


@fault("each stage carried back over a whole step", "convergence", "runge-kutta-2")
def _(patch):
    change_weights(patch, lambda group, h: replace(group, span=1.0))


@fault("the increment in place of the gradient weight", "convergence", "runge-kutta-2")
def _(patch):
    def increment(tableau, h):
        return weights_at(replace(tableau, weight="increment"), h)

    patch.setattr(stepping, "weights_at", increment)


@fault("a stage's Z without its weights of f", "convergence", "runge-kutta-3")
def _(patch):
    def first_order(group, h):
        return replace(group, z_rule=group.z_rule * [[[1]], [[group.lag == 0]], [[1]]])

    change_weights(patch, first_order)


@fault("a stage's f kept from the step before", "convergence", "runge-kutta-3")
def _(patch):
    def push_late(real, history, t, y, f, z, source=0):
        held = vars(history).setdefault("held", {})
        late, held[source] = held.get(source, f) if source else f, f
        real(history, t, y, late, z, source)

    wrap(patch, GridHistory, "push", push_late)


MIDPOINT = Scheme.runge_kutta([["1/2"]], [0, 1], forward="constant", name="midpoint, increment")


@fault("ΔW/h over half a step taken for ΔW/δ", "convergence", MIDPOINT)
def _(patch):
    def step_back(real, propagator, state, rows_with_w, t, length, h):
        return real(propagator, state, rows_with_w, t, length, length)

    wrap(patch, MatrixPropagator, "step_back", step_back)


TWICE = replace(
    Scheme.load("adams-3"),
    predictor=Scheme.load("adams-1").predictor,
    mode="PECECE",
    name="Euler's predictor, PECECE",
)


@fault("the second correction reads the predictor's f again", "convergence", TWICE)
def _(patch):
    def from_predictor(stage):
        return replace(stage, h_gamma=tuple((TWICE.steps, weight) for _, weight in stage.h_gamma))

    change_stages(patch, from_predictor)


# No certificate can detect these faults. Each is paired with an engine property that it violates.
ENGINE_FAULTS = {}


def engine_fault(name, check_property, *case):
    def register(inject):
        ENGINE_FAULTS[name] = (inject, partial(check_property, *case))

    return register


PLANE = engine_properties.PLANE, Scheme.load("adams-2")


@engine_fault("σ transposed in two dimensions", engine_properties.grid_meets_closed_form, *PLANE)
def _(patch):
    wrap(patch, generator, "as_matrix", lambda real, sigma: real(sigma).transpose(0, 2, 1))


@engine_fault(
    "the cross term halved in two dimensions", engine_properties.grid_meets_closed_form, *PLANE
)
def _(patch):
    def halved(real, grid, times):
        coefficients = real(grid, times)
        if len(grid.axes) == 2:
            coefficients[:, 4] /= 2
        return coefficients

    wrap(patch, Generator, "coefficients", halved)


@engine_fault(
    "b and σ frozen in time, on fine grids", engine_properties.series_meets_matrices, "adams-2"
)
def _(patch):
    wrap(patch, Panel, "going_back", lambda real, *arguments: real(*arguments)[:1])


@engine_fault(
    "one step's ΔW at every lag, in regression-now",
    engine_properties.regression_now_meets_closed_form,
    *PLANE,
)
def _(patch):
    def expect(real, history, t, group):
        levels = history._levels
        history._levels = [(levels[0][0], *level[1:]) for level in levels]
        found, history._levels = real(history, t, group), levels
        return found

    wrap(patch, regressions.PathwiseHistory, "expect", expect)


@engine_fault(
    "one step's ΔW at every lag, in regression-later",
    engine_properties.regression_later_meets_closed_form,
    *PLANE,
)
def _(patch):
    def history(real, engine, weights):
        (group,) = weights.groups
        lags = np.arange(1, group.z_rule.shape[-1] + 1)
        z_rule = group.z_rule / np.array([lags, lags, 1 + 0 * lags])[:, None]
        return real(engine, replace(weights, groups=(replace(group, z_rule=z_rule),)))

    wrap(patch, regressions.RegressionLater, "history", history)


@engine_fault(
    "the mode PEC stores the corrected f",
    engine_properties.grid_meets_closed_form,
    engine_properties.PLANE,
    replace(Scheme.load("adams-2"), mode="PEC"),
)
def _(patch):
    wrap(patch, stepping, "compute_stages", lambda real, *arguments: (*real(*arguments)[:2], {}))


@engine_fault("a 50% quantile for the 95% interval", engine_properties.interval_covers)
def _(patch):
    wrap(patch, scipy.special, "stdtrit", lambda real, freedom, _: real(freedom, 0.75))


@engine_fault(
    "a time error estimate 1000 times too small",
    engine_properties.estimate_holds,
    "manufactured",
    1,
    "adams-2",
    24,
)
def _(patch):
    for name in ("from_a_finer_run", "from_coarser_runs"):
        wrap(patch, refine, name, lambda real, *arguments: real(*arguments) / 1000)
