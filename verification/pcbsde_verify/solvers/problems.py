"""The family of test problems that a solver under test receives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import cos, radians, sin
from typing import Any, Self

import numpy as np

from pcbsde import InputError, limits
from pcbsde.errors import finite_numbers, quoted, suggestion, whole_number
from pcbsde.numerics import Array

# None of these is 0 or 1, because such a value would hide a missing factor.
HORIZON, X0, DIFFUSION, WAVENUMBER = 0.8, 0.9, 0.7, 1.25
# An error can pass through zero at one phase, but not at all three.
PHASES = (0.3, 2.4, 4.5)
# The terms that are added to the base problem one at a time, and the coefficient of each.
TERMS = {
    "drift": -0.35,
    "drift_x": 0.4,
    "drift_t": 0.6,
    "diffusion_x": 0.32,
    "diffusion_t": 0.42,
    "f_y": -0.65,
    "f_z": 0.45,
    "f_sin_y": 0.38,
    "f_zz": -0.5,
    "f_yz": 0.75,
    "f_t": 0.9,
    "f_x": -0.72,
}
BASE, ALL = "base", "all"
FEATURES = (BASE, *TERMS, ALL)
# An executable reads the coefficients in this order.
COEFFICIENTS = (*list(TERMS)[:3], "diffusion", *list(TERMS)[3:], "k", "phase")
# The angle between w and v in `Lifting`. A transposed σ multiplies the diffusion by its cosine.
LIFTING_ANGLE = radians(40)


@dataclass(frozen=True)
class Lifting:
    """The vectors that turn a problem in one dimension into one in d dimensions.

    All coefficients depend on x through s = w·x. The drift is b(t, s)·u and the diffusion is
    σ(t, s)·A, where w·u = 1 and Aᵀw = v. Both w and v are unit vectors. So s solves the equation
    in one dimension with the Brownian motion v·W. Y is unchanged, and Z is multiplied by v.
    """

    w: Array
    v: Array
    u: Array
    matrix: Array
    x0: Array

    @classmethod
    def to(cls, dimension: int) -> Self:
        """Return vectors with distinct components, and a full matrix that is not symmetric."""
        w = np.linspace(2, 1, dimension)
        w /= np.linalg.norm(w)
        if dimension == 1:
            return cls(w, w, w, w[None], X0 * w)
        across = np.linspace(0, 1, dimension)
        across -= (across @ w) * w
        across /= np.linalg.norm(across)
        v = cos(LIFTING_ANGLE) * w + sin(LIFTING_ANGLE) * across
        matrix = 0.9 * np.eye(dimension) + np.outer(w, v - 0.9 * w)
        return cls(w, v, w - 0.7 * across, matrix, X0 * w - 0.3 * across)


class SolverProblem:
    """A test problem, as `certify_solver` passes it to a solver.

    The equations are dX = b dt + σ dW with X = x0 at t = 0, and −dY = f dt − Z dW with Y = Φ(X)
    at t = T. Every test problem belongs to this family::

        b(t, x)       = drift + drift_x·sin x + drift_t·t
        σ(t, x)       = diffusion + diffusion_x·cos x + diffusion_t·t
        f(t, x, y, z) = f_y·y + f_z·z + f_sin_y·sin y + f_zz·z² + f_yz·y·z + f_t·cos 3t + f_x·sin x
        Φ(x)          = sin(k·x + phase)

    Build one yourself to repeat a single run. The certificate gives the call.

    Parameters
    ----------
    dimension : int, optional
        The dimension d of X and of W. Then x, z, b and ∇Φ have shape (n, d), and σ has shape
        (n, d, d). By default they are scalars, and the functions broadcast over any shape.
    **coefficients : float
        The coefficients above. The defaults are those of the base problem, in which b = f = 0.

    Attributes
    ----------
    horizon : float
        The terminal time T.
    x0 : float or numpy.ndarray
        The starting point of X. It has shape (d,) if `dimension` is given.
    coefficients : dict
        The value of each of the coefficients above.

    Examples
    --------
    >>> problem = SolverProblem(f_y=-0.5)
    >>> float(problem.driver(0.0, problem.x0, 2.0, 0.0)), problem.coefficients["f_z"]
    (-1.0, 0.0)
    """

    def __init__(self, *, dimension: int | None = None, **coefficients: float) -> None:
        for name, value in coefficients.items():
            if name not in COEFFICIENTS:
                raise InputError(
                    f"{quoted(name)} is not a coefficient. {suggestion(name, COEFFICIENTS)}"
                )
            if finite_numbers(name, value).ndim:
                raise InputError(f"{name} must be one number, not {quoted(value)}.")
        if dimension is not None:
            dimension = whole_number("dimension", dimension, 1, limits.DIMENSION)
        defaults = {"diffusion": DIFFUSION, "k": WAVENUMBER, "phase": PHASES[0]}
        self._given = {name: float(value) for name, value in coefficients.items()}
        self._c = dict.fromkeys(COEFFICIENTS, 0.0) | defaults | self._given
        self._lifting = None if dimension is None else Lifting.to(dimension)
        self.dimension, self.horizon, self.coefficients = dimension, HORIZON, dict(self._c)
        self.x0: Any = X0 if self._lifting is None else self._lifting.x0

    def _s(self, x: Any) -> Any:
        return np.asarray(x) if self._lifting is None else np.asarray(x) @ self._lifting.w

    def drift(self, t: Any, x: Any) -> Any:
        """Return b(t, x)."""
        c = self._c
        b = c["drift"] + c["drift_x"] * np.sin(self._s(x)) + c["drift_t"] * np.asarray(t)
        return b if self._lifting is None else np.multiply.outer(b, self._lifting.u)

    def diffusion(self, t: Any, x: Any) -> Any:
        """Return σ(t, x)."""
        c = self._c
        sigma = c["diffusion"] + c["diffusion_x"] * np.cos(self._s(x))
        sigma = sigma + c["diffusion_t"] * np.asarray(t)
        return sigma if self._lifting is None else np.multiply.outer(sigma, self._lifting.matrix)

    def driver(self, t: Any, x: Any, y: Any, z: Any) -> Any:
        """Return f(t, x, y, z). An argument on which f does not depend may be None."""
        c, s = self._c, self._s(x)
        t, y, z = (None if each is None else np.asarray(each) for each in (t, y, z))
        if self._lifting is not None and z is not None:
            z = z @ self._lifting.v
        terms: dict[str, Callable[[], Any]] = {
            "f_y": lambda: y,
            "f_z": lambda: z,
            "f_sin_y": lambda: np.sin(y),
            "f_zz": lambda: z * z,
            "f_yz": lambda: y * z,
            "f_t": lambda: np.cos(3 * t),
            "f_x": lambda: np.sin(s),
        }
        zero = np.zeros(np.broadcast(t, s, y, z).shape)
        return sum((c[name] * term() for name, term in terms.items() if c[name]), zero)[()]

    def terminal(self, x: Any) -> Any:
        """Return Φ(x)."""
        return np.sin(self._c["k"] * self._s(x) + self._c["phase"])

    def terminal_gradient(self, x: Any) -> Any:
        """Return the gradient of Φ at x."""
        slope = self._c["k"] * np.cos(self._c["k"] * self._s(x) + self._c["phase"])
        return slope if self._lifting is None else np.multiply.outer(slope, self._lifting.w)

    def __repr__(self) -> str:
        given = ({"dimension": self.dimension} if self.dimension else {}) | self._given
        return f"SolverProblem({', '.join(f'{name}={value}' for name, value in given.items())})"


def formulas(terms: Mapping[str, float]) -> dict[str, str]:
    """Return b, σ and f as text, for the base problem with these terms added."""
    factors = {
        "b": {"drift": "", "drift_x": "·sin x", "drift_t": "·t"},
        "σ": {"diffusion": "", "diffusion_x": "·cos x", "diffusion_t": "·t"},
        "f": {
            "f_y": "·y",
            "f_z": "·z",
            "f_sin_y": "·sin y",
            "f_zz": "·z²",
            "f_yz": "·y·z",
            "f_t": "·cos 3t",
            "f_x": "·sin x",
        },
    }
    values, texts = {"diffusion": DIFFUSION, **terms}, {}
    for function, parts in factors.items():
        text = " + ".join(f"{values[name]:g}{parts[name]}" for name in parts if name in values)
        texts[function] = text.replace("+ -", "− ").replace("-", "−") or "0"
    return texts
