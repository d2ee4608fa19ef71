"""One step back in time for v_t + Lv = 0 and w_t + Lw + σᵀ∇v / h = 0.

In space the equations are discretised by `Generator`. What remains is a linear system of ordinary
differential equations, which is solved to a tolerance by matrices or by a series.

A state has the shape (rows, n), with a row for each function on the grid. Its last d·`rows_with_w`
rows are the w of its first `rows_with_w` rows, with one block for each component of W. All other
rows obey the equation of v.
"""

from bisect import bisect_left
from functools import cached_property
from math import ceil
from typing import Protocol

from pcbsde.errors import SolveError
from pcbsde.grids.generator import Generator
from pcbsde.grids.matrices import StepMatrices
from pcbsde.grids.panels import Panel, fit_panels
from pcbsde.grids.series import ChebyshevSeries, TaylorSeries
from pcbsde.numerics import Array

# If b or σ depend on t, matrices repay their cost only up to this many points. The first limit is
# for the few runs of one solve, and the second for a grid that many schemes share.
_MATRICES_UP_TO, _SHARED_MATRICES_UP_TO = 80, 150
# Beyond this product of spectral radius and horizon, scaling and squaring fails.
_STIFFEST = 1e60
# This product of points and terms of a series is about a minute's work.
_MOST_WORK = 1e8


class Propagator(Protocol):
    """Solves the equations for v and w over a step, or over a part of it."""

    def step_back(self, state: Array, rows_with_w: int, t: float, length: float, h: float) -> Array:
        """Return the state at t − length, from the state at t. The scheme's step is h."""


class SeriesPropagator:
    """Series in time, summed until their terms are below `tolerance` at each point."""

    def __init__(self, generator: Generator, panels: list[Panel], tolerance: Array) -> None:
        self._panels = [
            (ChebyshevSeries if panel.is_constant else TaylorSeries)(generator, panel, tolerance)
            for panel in panels
        ]
        self._ends = [panel.end for panel in panels]
        terms = sum(series.terms for series in self._panels)
        if terms * len(generator.x) > _MOST_WORK:
            raise SolveError(
                f"a grid of {len(generator.x)} points "
                f"would need a series of {terms:.2g} terms for these coefficients. "
                "Use fewer points, a narrower domain, or the Monte Carlo engine."
            )

    def step_back(self, state: Array, rows_with_w: int, t: float, length: float, h: float) -> Array:
        k, left = bisect_left(self._ends, t), length
        while left > 0:
            series = self._panels[k]
            span = min(left, t - self._ends[k - 1]) if k else left
            pieces = max(ceil(span / series.longest), 1)
            for piece in range(pieces if span > 0 else 0):
                state = series.step_back(
                    state, rows_with_w, t - piece * span / pieces, span / pieces, h
                )
            k, t, left = k - 1, self._ends[k - 1], left - span
        return state


class MatrixPropagator:
    """A product with two matrices for each step, or a series for a step that has none."""

    def __init__(self, generator: Generator, panel: Panel, tolerance: Array) -> None:
        self._matrices = StepMatrices(generator, panel, float(tolerance.min()))
        self._for_series = generator, [panel], tolerance

    @cached_property
    def _series(self) -> SeriesPropagator:
        return SeriesPropagator(*self._for_series)

    def step_back(self, state: Array, rows_with_w: int, t: float, length: float, h: float) -> Array:
        if (pair := self._matrices.pair(t, length, h)) is None:
            return self._series.step_back(state, rows_with_w, t, length, h)
        result: Array = state @ pair[0]
        result += state
        if rows_with_w:
            # The pair has the factor 1/length, where w has 1/h.
            coupling = state[:rows_with_w] @ pair[1]
            result[-rows_with_w:] += coupling if length == h else length / h * coupling
        return result


def choose_propagator(generator: Generator, tolerance: Array, is_shared: bool) -> Propagator:
    """Return matrices where they are affordable, and a series otherwise."""
    panels = fit_panels(generator, float(tolerance.min()))
    if not all(each.spectral_radius * generator.equation.horizon < _STIFFEST for each in panels):
        raise SolveError(
            "drift or diffusion is so large on this domain that X would cross it at once. "
            "Leave the domain to be chosen, or give one on which they stay moderate."
        )
    most = _SHARED_MATRICES_UP_TO if is_shared else _MATRICES_UP_TO
    if len(generator.axes) == len(panels) == 1 and (
        panels[0].is_constant or len(generator.x) <= most
    ):
        return MatrixPropagator(generator, panels[0], tolerance)
    return SeriesPropagator(generator, panels, tolerance)
