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
from pcbsde.grids.engine import GridEngine, GridHistory
from pcbsde.grids.generator import Generator
from pcbsde.grids.matrices import StepMatrices
from pcbsde.grids.panels import Panel
from pcbsde.montecarlo import regressions
from pcbsde.problem import Equation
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
    wrap(
        patch,
        stepping,
        "weights_at",
        lambda real, scheme, h: (
            real(scheme, h) if scheme in starting.STARTERS else change(real(scheme, h))
        ),
    )


def change_start(patch, start):
    wrap(patch, starting, "computed_start", lambda real, *arguments: start(real, *arguments[:4]))


@fault("f evaluated at the later time", "convergence error_estimator")
def _(patch):
    wrap(patch, stepping, "correct", lambda real, eq, w, t, *rest: real(eq, w, t + w.h, *rest))


@fault("corrector skipped", "error_estimator")
def _(patch):
    def skip(real, equation, weights, t, x, known, predicted, z):
        is_starter = weights.depth == 1
        return real(equation, weights, t, x, known, predicted, z) if is_starter else predicted

    wrap(patch, stepping, "correct", skip)


@fault("corrector skipped, in a pair with no error estimate", "convergence", "han-ji-1")
def _(patch):
    patch.setattr(
        stepping, "correct", lambda equation, weights, t, x, known, predicted, z: predicted
    )


@fault("predictor skipped: the corrector gets the last level", "convergence error_estimator")
def _(patch):
    def last_level(w):
        return replace(
            w, alpha=np.array([np.eye(w.depth)[0], w.alpha[1]]), h_gamma=w.h_gamma * [[0], [1]]
        )

    change_weights(patch, last_level)


@fault("history of f off by one", "convergence error_estimator")
def _(patch):
    def push_late(real, history, t, y, f, z):
        late, history.held = getattr(history, "held", f), f
        real(history, t, y, late, z)

    wrap(patch, GridHistory, "push", push_late)


@fault("history of Y in reverse order", "empirical_stability convergence", "bdf-2")
def _(patch):
    change_weights(patch, lambda w: replace(w, alpha=w.alpha[:, ::-1]))


@fault("a Z weight wrong in the fourth digit", "convergence error_estimator")
def _(patch):
    change_weights(patch, lambda w: replace(w, z_rule=np.round(w.z_rule, 3)))


@fault("Z from one step, whatever the scheme", "convergence error_estimator")
def _(patch):
    change_weights(patch, lambda w: replace(w, z_rule=np.outer([1, 0, 0], np.eye(w.depth)[0])))


@fault("coefficients rounded to four decimals", "convergence error_estimator")
def _(patch):
    change_weights(patch, lambda w: replace(w, h_gamma=w.h * np.round(w.h_gamma / w.h, 4)))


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
    def pair(real, matrices, t, h):
        return real(matrices, h * np.ceil(t / h / 2 - 0.1) * 2, h)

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
    def expect(real, history, t):
        predicted, known, z = real(history, t)
        return predicted, known, z * (1 if t else np.nan)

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
    patch.setattr(stepping, "solve_implicit", stepping.correct)


@fault("h = T/(N + 1)", "convergence error_estimator")
def _(patch):
    wrap(patch, stepping, "weights_at", lambda real, scheme, h: real(scheme, h / (1 + h)))


@fault("the Z rule's f·ΔW left out", "convergence", "crank-nicolson")
def _(patch):
    change_weights(patch, lambda w: replace(w, z_rule=w.z_rule * [[1], [0], [1]]))


@fault("past Z with the wrong sign", "empirical_stability convergence", "crank-nicolson")
def _(patch):
    change_weights(patch, lambda w: replace(w, z_rule=w.z_rule * [[1], [1], [-1]]))


@fault("past Z weighted 1% too much", "empirical_stability convergence", "crank-nicolson")
def _(patch):
    change_weights(patch, lambda w: replace(w, z_rule=w.z_rule * [[1], [1], [1.01]]))


@fault("terminal Z off by h, which the root −1 never damps", "convergence", "crank-nicolson")
def _(patch):
    def start(real, equation, scheme, engine, steps):
        (last,) = real(equation, scheme, engine, steps)
        return [replace(last, z=last.z + 1 / steps)]

    change_start(patch, start)


@fault("E[Y ΔW] as if b and σ were constant", "convergence", "crank-nicolson")
def _(patch):
    def expect(real, history, t):
        history._step_back_to(t)
        generator = history.engine.generator
        history._state[-2] = generator.z_of(t, history._state[0])[:, 0]
        return real(history, t)

    def history(real, engine, weights):
        made = real(engine, weights)
        if weights.reads_z:
            made.engine, made.expect = engine, partial(expect, GridHistory.expect, made)
        return made

    wrap(patch, GridEngine, "history", history)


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
    def expect(real, history, t):
        levels = history._levels
        history._levels = [(levels[0][0], *level[1:]) for level in levels]
        found, history._levels = real(history, t), levels
        return found

    wrap(patch, regressions.PathwiseHistory, "expect", expect)


@engine_fault(
    "one step's ΔW at every lag, in regression-later",
    engine_properties.regression_later_meets_closed_form,
    *PLANE,
)
def _(patch):
    def history(real, engine, weights):
        lags = np.arange(1, weights.depth + 1)
        return real(engine, replace(weights, z_rule=weights.z_rule / [lags, lags, 1 + 0 * lags]))

    wrap(patch, regressions.RegressionLater, "history", history)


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
