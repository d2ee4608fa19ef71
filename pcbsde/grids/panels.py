"""The generator's coefficients as piecewise polynomials in time."""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial import chebyshev

from pcbsde.errors import SolveError
from pcbsde.grids.generator import Generator
from pcbsde.numerics import Array
from pcbsde.problem import ONE_SIDED_OFFSET

_DEGREE = 14
_MOST_PANELS, _MOST_BYTES = 5_000, 1e9
# A panel shorter than the horizon divided by this may have the same total error as one that long.
_SHORT = 64
# The shortest panel is this fraction of the horizon. If it still does not fit, its effect must be
# below this fraction of the whole.
_SHORTEST, _NEXT_TO_NOTHING = 1e-13, 1e-9
# There are twice as many nodes as the degree needs, so the higher coefficients show the error.
_NODES = np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, 2 * _DEGREE))
_POWERS = np.arange(_DEGREE + 1)
_TO_MONOMIALS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, _DEGREE - k)) for k in range(_DEGREE + 1)]
).T
_BINOMIALS = np.array([[comb(k, j) for k in _POWERS] for j in _POWERS], dtype=float)
_EXPONENTS = np.maximum(_POWERS - _POWERS[:, None], 0)


@dataclass(frozen=True)
class Panel:
    """The coefficients of the generator as polynomials in t, from `begin` to `end`."""

    begin: float
    end: float
    monomials: Array  # axes: power of the time mapped to [−1, 1], row, point
    spectral_radius: float

    @property
    def is_constant(self) -> bool:
        return len(self.monomials) == 1

    @property
    def effect(self) -> float:
        return self.spectral_radius * (self.end - self.begin)

    def at(self, times: Array) -> Array:
        """Return the coefficients, indexed by time, entry and point."""
        position = 2 * (times - self.begin) / (self.end - self.begin) - 1
        powers = np.vander(position, len(self.monomials), increasing=True)
        return np.tensordot(powers, self.monomials, axes=1)

    def going_back(self, t: float, length: float) -> Array:
        """Return the coefficients at t − s·length, as a series in s."""
        size, half = len(self.monomials), (self.end - self.begin) / 2
        position = (t - self.begin) / half - 1
        shift = _BINOMIALS * position**_EXPONENTS * ((-length / half) ** _POWERS)[:, None]
        series: Array = shift[:size, :size] @ self.monomials.reshape(size, -1)
        return series.reshape(self.monomials.shape)


def fit_panels(generator: Generator, tolerance: float) -> list[Panel]:
    """Return panels in order of time, by adaptive Chebyshev interpolation.

    A panel is halved until its polynomial fits. A jump ends up in a negligibly short panel.
    """
    horizon = generator.equation.horizon
    if generator.is_autonomous:
        values = generator.coefficients([0.0])
        return [Panel(0.0, horizon, values, generator.spectral_radius(values))]
    most = _MOST_PANELS + len(generator.mesh.breakpoints)
    panels: list[Panel] = []
    unfit: list[Panel] = []
    pending, usual = generator.mesh.subintervals[::-1], np.zeros(())
    while pending:
        begin, end = pending.pop()
        times = begin + (end - begin) * (_NODES + 1) / 2
        # At a breakpoint, take the limit from inside the panel.
        times[[0, -1]] += (
            np.isin([end, begin], generator.mesh.breakpoints)
            * ONE_SIDED_OFFSET
            * horizon
            * np.array([-1, 1])
        )
        values = generator.coefficients(times.tolist())
        # A short spike must not set the scale for the rest of the time.
        fraction, magnitudes = (end - begin) / horizon, np.abs(values)
        usual = np.maximum(usual, fraction * np.median(magnitudes, axis=0))
        scale = np.maximum(magnitudes.max(axis=0), usual * max(1, 1 / (_SHORT * fraction)))
        series = (_TO_CHEBYSHEV @ values.reshape(len(values), -1)).reshape(values.shape)
        sizes = (np.abs(series) / (scale + 1e-3 * scale.mean(axis=1)[:, None] + 1e-300)).max((1, 2))
        size = 1 + int(np.flatnonzero(sizes > max(tolerance, 5e-15)).max(initial=0))
        if size > _DEGREE + 1 and fraction > _SHORTEST:
            pending += [((begin + end) / 2, end), (begin, (begin + end) / 2)]
            continue
        kept = size if size <= _DEGREE + 1 else 1
        monomials = np.tensordot(_TO_MONOMIALS[:kept, :kept], series[:kept], axes=1)
        panels.append(Panel(begin, end, monomials, generator.spectral_radius(values)))
        unfit += panels[-1:] if kept < size else []
        if len(panels) > most or len(panels) * monomials.nbytes > _MOST_BYTES:
            raise SolveError(
                f"drift or diffusion varies too irregularly in time near t = {begin:.6g}. "
                "Give its jumps as breakpoints, smooth it, or use the Monte Carlo engine."
            )
    total = sum(panel.effect for panel in panels)
    for panel in unfit:
        if panel.effect > max(tolerance, _NEXT_TO_NOTHING) * total:
            raise SolveError(
                f"drift or diffusion has a spike near t = {panel.begin:.6g} that is too short to "
                "resolve. Widen it to 1e-10 of the horizon or more."
            )
    return panels
