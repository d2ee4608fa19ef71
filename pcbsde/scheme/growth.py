"""Growth that a linear driver causes at a finite step, predicted from the coefficients.

For X = W and f = f_y·y + f_z·z, the mode e^(ikx) obeys a recurrence in q = h·f_y, κ = k√h and
c = f_z√h. Lag j carries the factor e^(−jκ²/2), so the spectral radius is e^(−κ²/2)·R(q, cκ), where
R(q, s) is the radius of the recurrence without that damping. No mode grows while R(q, 0) ≤ 1 and
log R(q, s) ≤ s²/(2c²) for all s, that is for c up to c*(q) = min over s of s / √(2 log R(q, s)).
The Z limit is c*(0), and the Y limit is the largest Q with R(q, 0) ≤ 1 for all −Q ≤ q ≤ 0.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcbsde.scheme.tableau import Tableau

Values = NDArray[np.floating[Any]]

# A log radius below this is the eigenvalue solver's rounding, not growth.
_ROUND_OFF = 1e-11
_POINTS_PER_DECADE = 20
_SCANNED = np.geomspace(1e-9, 1e4, 13 * _POINTS_PER_DECADE + 1)
# Enough for a plot; and the κ of all modes that can grow, the slowest finely, for long runs.
_SKETCHED = np.geomspace(1e-3, 20, 64)
_MODES = np.concatenate([[0], np.geomspace(1e-3, 0.1, 8), np.linspace(0.2, 5, 33)])
# The boundary is first found at every third s, since the eigenvalues are slow.
_EVERY = 3
_DECAYS = np.geomspace(1e-9, 1e6, 601)


def _log_radius(*newest: NDArray[Any]) -> Values:
    """Return the logarithm of the spectral radius of each of many companion matrices.

    `newest` has for each variable the row that gives its new value from the history of all
    variables.
    """
    count, size = newest[0].shape
    matrices = np.tile(np.eye(size, k=-1, dtype=np.result_type(*newest)), (count, 1, 1))
    matrices[:, :: size // len(newest)] = np.stack(newest, axis=1)
    radius: Values = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    return np.log(np.maximum(radius, 1e-300))


def _falls_to_zero(bounds: Values, least: int) -> bool:
    """Whether the bound falls like √s until rounding hides it, and so would go on to 0.

    That happens if a root on the unit circle leaves it in proportion to s.
    """
    decade_on = least + _POINTS_PER_DECADE
    if decade_on >= len(bounds) or not np.isinf(bounds[:least]).all():
        return False
    return bool(abs(bounds[decade_on] / bounds[least] - np.sqrt(10)) < 0.1)


class Growth:
    """A scheme's recurrence for one Fourier mode."""

    def __init__(self, tableau: Tableau) -> None:
        self._tableau = tableau
        self._weights = np.array(list(tableau.matrices.values()), dtype=float)

    def _new_level(self, q: Any, i_s: Any) -> list[NDArray[Any]]:
        """Return the new Y, Z/(ik) and any stored h·f, as rows over those of the later levels.

        In these variables, equal roots of the recurrences for Y and Z stay apart. Both weights H
        turn into the factor ik, and h·f = q·Y + i·s·Z/(ik). One of q and `i_s` is a column.
        """
        tableau, steps = self._tableau, self._tableau.steps
        fields = 2 + tableau.keeps_another_f
        shape = (3, len(tableau.lags), np.size(q * i_s), fields * steps)
        y, z, f = values = np.zeros(shape, np.result_type(q, i_s))
        values[:fields, :steps] = np.eye(fields * steps).reshape(fields, steps, 1, -1)
        f[:steps] += 0 if tableau.keeps_another_f else q * y[:steps] + i_s * z[:steps]
        of_y, of_z, of_f = values.reshape(3, len(tableau.lags), -1)
        for k, stage in enumerate(tableau.stages):
            alpha, gamma, z_alpha, z_gamma, z_past = self._weights[:, k]
            new, gamma0 = steps + k, float(stage.gamma0)
            of_z[new] = z_alpha @ of_y + z_gamma @ of_f + z_past @ of_z
            of_y[new] = alpha @ of_y + gamma @ of_f
            if gamma0:
                y[new] += gamma0 * i_s * z[new]
                y[new] /= np.where(gamma0 * q == 1, 1e-100, 1 - gamma0 * q)
            f[new] = q * y[new] + i_s * z[new]
        return [y[-1], z[-1], f[steps + tableau.kept]][:fields]

    def log_radius(self, q: float, s: Values) -> Values:
        """Return log R(q, s) for each s."""
        return _log_radius(*self._new_level(q, 1j * s[:, None]))

    def _bounds(self, q: float, s: Values) -> Values:
        """Return for each s the value of c above which its mode grows."""
        # Rounding the coefficients can move a root just outside the circle; that is not growth.
        offset, *log_radius = self.log_radius(q, np.append(0, s))
        growing = np.array(log_radius) > _ROUND_OFF + 100 * max(offset, 0)
        return np.where(growing, s / np.sqrt(2 * np.where(growing, log_radius, 1)), np.inf)

    def z_limit(self, q: float = 0.0) -> float:
        """Return c*(q) for a zero-stable scheme, which is 0 beyond the Y limit."""
        if q and -q > self.y_limit:
            return 0.0
        coarse = self._bounds(q, _SCANNED)
        least = int(coarse.argmin())
        if np.isinf(coarse[least]):
            return float("inf")
        if _falls_to_zero(coarse, least):
            return 0.0
        # Look again between the neighbours of the least scanned point.
        fine = np.geomspace(_SCANNED[least] / 1.13, _SCANNED[least] * 1.13, 41)
        return float(min(coarse[least], self._bounds(q, fine).min()))

    def boundary(self, q: Values) -> Values:
        """Return c*(q) for each q, accurately enough for a plot."""

        def least(q: float) -> float:
            coarse = self._bounds(q, _SKETCHED[::_EVERY])
            # Between the coarse samples, only where the bound is near its least.
            is_near = np.repeat(coarse <= 1.2 * coarse.min(), _EVERY)[: len(_SKETCHED)]
            is_near[:-_EVERY] |= is_near[_EVERY:].copy()
            is_near[::_EVERY] = False
            return float(min(coarse.min(), self._bounds(q, _SKETCHED[is_near]).min()))

        return np.array([least(each) for each in q.tolist()])

    @cached_property
    def y_limit(self) -> float:
        """The Y limit of a zero-stable scheme, which is infinite if there is none."""
        # Roots that nearly coincide are computed less well, as decays too small to matter show.
        noise = _ROUND_OFF + 100 * max(float(self.in_y(-1e-15 * np.arange(8)).max()), 0)
        decays = _DECAYS
        for _ in range(4):
            growing = np.flatnonzero(self.in_y(-decays) > noise)
            if not growing.size:
                return float("inf")
            inside, outside = decays[max(growing[0] - 1, 0)], decays[growing[0]]
            decays = np.linspace(inside, outside, 65)
        # Growth that is still tiny at twice the decay began at 0, and only rounding hid it.
        is_tiny = self.in_y(np.array([-2 * outside]))[0] < 1e3 * noise
        return 0.0 if is_tiny or inside == _DECAYS[0] else float(f"{inside:.6g}")

    def per_step(self, q: float, c: float) -> float:
        """Return the logarithm of the worst mode's growth in a step, beyond the true solution's."""
        modes = _MODES if c else _MODES[:1]
        return max(float(np.max(self.log_radius(q, c * modes) - modes**2 / 2)) - max(q, 0), 0.0)

    def in_y(self, q: Values) -> Values:
        """Return the logarithm of the constant mode's growth in one step, at each q = h·f_y."""
        y, _, *stored_f = self._new_level(q[:, None], 0.0)
        # The constant mode has no Z.
        is_read = np.arange(y.shape[1]) // self._tableau.steps != 1
        return _log_radius(*(row[:, is_read] for row in (y, *stored_f)))
