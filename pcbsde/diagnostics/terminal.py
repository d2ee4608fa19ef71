"""The terminal value: its kinks, its subgrid-scale variation, and where it is flat."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pcbsde.diagnostics.sampling import sample_at_horizon, second_difference
from pcbsde.diagnostics.scan import Smoothness, kink_across, least_smooth_point, smoothness_along
from pcbsde.grids import Axis, Domain
from pcbsde.numerics import Array
from pcbsde.problem import Equation, times_noise

_POINTS, _DRAWS = 4096, 8
# A step 16 times shorter divides the subgrid error by 256 if Φ is smooth, and by 64 at a kink.
# Comparing runs measures such an error well. It divides it by only 4 at a jump, and not at all for
# fast oscillations. The second number separates these cases.
_SHORTER, _MEASURED_FROM = 16, 30


def _ends_of_lines(equation: Equation, axes: Sequence[Axis]) -> Iterator[tuple[float, float]]:
    """Yield the ends as fractions of the first axis. In a plane each line spans the second axis."""

    def fraction(x: Array) -> float:
        return float(axes[0].index_of(x[0])) / (axes[0].points - 1)

    if len(axes) == 1:
        # On the whole axis, a value that grows over many decades would hide a kink near x0.
        yield from [(0.0, 1.0), (fraction(equation.x0) - 0.081, fraction(equation.x0) + 0.083)]
        return
    # Two slanting lines meet every kink that runs through the middle of the plane, but no spike.
    yield from [(0.03, 0.94), (0.98, 0.01)]
    at = fraction(least_smooth_point(equation.raw_terminal, axes))
    yield at, at


def terminal_smoothness(equation: Equation, domain: Domain) -> Smoothness:
    """Scan Φ along a few lines through the domain."""
    axes = domain.axes((2,) * equation.dimension)

    def line(begin: float, end: float, s: Array) -> Array:
        fractions = (begin + (end - begin) * s, s)
        return np.stack([a.at((a.points - 1) * fractions[k]) for k, a in enumerate(axes)], axis=1)

    least_smooth = Smoothness()
    for ends in _ends_of_lines(equation, axes):
        found = smoothness_along(equation.terminal, partial(line, *ends))
        if found.kink is not None:
            return found
        least_smooth = found if found.has_subgrid_variation else least_smooth
    return least_smooth


def is_smooth_on_paths(equation: Equation) -> bool:
    """Return whether Φ has no kink where X is likely to end. This needs no domain."""
    return kink_across(equation.raw_terminal, sample_at_horizon(equation, 64)) is None


def is_flat_only_nearby(equation: Equation) -> bool:
    """Return whether Φ is constant where X is likely to end, and differs further out."""
    x = sample_at_horizon(equation, 64)
    centre = np.median(x, axis=0)
    values = [equation.raw_terminal(centre + k * (x - centre)) for k in (0.5, 2, 8)]
    return bool(np.ptp(values[0]) == 0 and (np.abs(np.array(values) - values[0]) > 0).any())


def _jensen_gap(equation: Equation, x: Array, h: float) -> float:
    """Return h times the effect of the driver's curvature on the nonlinear part of Φ."""
    t = equation.horizon - min(h, equation.horizon) / 2
    sigma = equation.raw_coefficients(t, x)[1]
    noise = np.sqrt(h) * np.random.default_rng(0).standard_normal((_DRAWS, *x.shape))
    moves = (times_noise(sigma, each) for each in noise)
    even = np.array([equation.raw_terminal(x + m) + equation.raw_terminal(x - m) for m in moves])
    # The nonlinear odd part is assumed to have the same variance as the even part.
    y, in_y = even.mean(axis=0) / 2, even.std(axis=0, ddof=1) / np.sqrt(2)
    in_z = np.outer(in_y / np.sqrt(h * x.shape[1]), np.ones(x.shape[1]))
    gaps = (second_difference(equation, t, x, y, 0 * in_z, *by) for by in ((in_y, 0), (0, in_z)))
    return float(h * sum(map(np.abs, gaps), np.zeros(len(x))).mean())


def subgrid_error(equation: Equation, h: float) -> float:
    """Return the error from variation of Φ that diffuses away within the time h.

    Expectations average such variation out, which is right for a linear driver. But f = z²/2 adds
    half its variance to Y, however soon it is gone. All runs that are too coarse omit that alike.
    The result is 0 if the error shrinks so fast with h that comparing runs reveals it.
    """
    gap = partial(_jensen_gap, equation, sample_at_horizon(equation, _POINTS))
    return 0.0 if gap(2 * h) >= _MEASURED_FROM * gap(2 * h / _SHORTER) else gap(h / 2)
