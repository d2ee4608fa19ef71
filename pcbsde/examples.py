"""Built-in problems with known solutions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbsde.numerics import Array
from pcbsde.problem import Problem


def _logistic(t: float, x: Array) -> Any:
    return 1 / (1 + np.exp(-t - x))


def _logistic_z(t: float, x: Array) -> Any:
    return _logistic(t, x) ** 2 / (1 + np.exp(t + x))


def _logistic_drift(t: float, x: Array) -> Any:
    return 1 / (1 + 2 * np.exp(t + x))


def _logistic_driver(t: float, x: Array, y: Array, z: Array) -> Any:
    # The paper prints 1 + e in the first term, which its solution does not satisfy.
    e = np.exp(t + x)
    return -2 * y / (1 + 2 * e) - y * z * (1 / (1 + e) - y) / 2


def _damped_sine(t: float, x: Array) -> Any:
    return 1.6 + np.sin(x.sum(axis=1) / np.sqrt(2)) * np.exp((t - 1) / 2)


def _damped_sine_z(t: float, x: Array) -> Any:
    slope = np.cos(x.sum(axis=1) / np.sqrt(2)) * np.exp((t - 1) / 2) / np.sqrt(2)
    return np.stack([slope, slope], axis=1)


def _reaction_driver(t: float, x: Array, y: Array, z: Array) -> Any:
    return np.minimum(1, (y - _damped_sine(t, x)) ** 2)


@dataclass(frozen=True)
class Wave:
    """u = sin(x + speed·t), made exact by a source term.

    A fast wave keeps the errors of a high order above round-off over a wide range of N.
    """

    name: str
    x0: float
    speed: float
    drift: Callable[[float, Array], Any] | float
    diffusion: Callable[[float, Array], Any] | float
    nonlinearity: Callable[[float, Array, Array], Any]

    def _sigma(self, t: float, x: Array) -> Any:
        return self.diffusion(t, x) if callable(self.diffusion) else self.diffusion

    def solution(self, t: float, x: Array) -> Any:
        return np.sin(x + self.speed * t)

    def solution_z(self, t: float, x: Array) -> Any:
        return self._sigma(t, x) * np.cos(x + self.speed * t)

    def driver(self, t: float, x: Array, y: Array, z: Array) -> Any:
        u, slope, sigma = self.solution(t, x), np.cos(x + self.speed * t), self._sigma(t, x)
        drift = self.drift(t, x) if callable(self.drift) else self.drift
        source = sigma**2 / 2 * u - (self.speed + drift) * slope
        return self.nonlinearity(t, y, z) - self.nonlinearity(t, u, sigma * slope) + source

    def problem(self) -> Problem:
        return Problem(
            name=self.name,
            horizon=1.0,
            x0=self.x0,
            drift=self.drift,
            diffusion=self.diffusion,
            driver=self.driver,
            solution=self.solution,
            solution_z=self.solution_z,
        )


def _cubic(t: float, y: Array, z: Array) -> Any:
    return y * (1 / 2 - y * y / 3)


def _coupled(t: float, y: Array, z: Array) -> Any:
    return np.cos(t) * (np.sin(y) + z) / 2 + y * z / 4


def _arctan(t: float, y: Array, z: Array) -> Any:
    return np.arctan(z) / 2 - y


def _steep(t: float, y: Array, z: Array) -> Any:
    return 4 * z + np.sin(y) / 2


def _stiff(t: float, y: Array, z: Array) -> Any:
    return np.sin(z) / 2 - 200 * y


def _reverting_drift(t: float, x: Array) -> Any:
    return -x / 4


def _varying_diffusion(t: float, x: Array) -> Any:
    return 0.7 + 0.15 * np.cos(x)


WAVES = {
    wave.name: wave
    for wave in (
        Wave("cubic-wave", 0.3, 3.0, 0.0, 0.8, _cubic),
        Wave("coupled-wave", -0.2, 4.0, 0.3, 1.25, _coupled),
        Wave("reverting-wave", 0.5, 5.0, _reverting_drift, _varying_diffusion, _arctan),
        Wave("drifting-wave", 0.5, 5.0, -0.4, 0.7, _arctan),
        Wave("steep-wave", 0.3, 4.0, 0.0, 1.0, _steep),
        Wave("stiff-wave", 0.3, 4.0, 0.0, 1.0, _stiff),
    )
}
BUILT_IN_PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem(
            name="logistic",
            horizon=1.0,
            x0=1.0,
            drift=_logistic_drift,
            diffusion=_logistic,
            driver=_logistic_driver,
            solution=_logistic,
            solution_z=_logistic_z,
        ),
        *(wave.problem() for wave in WAVES.values()),
        Problem(
            name="reaction-diffusion-2d",
            horizon=1.0,
            x0=[0.0, 0.0],
            driver=_reaction_driver,
            solution=_damped_sine,
            solution_z=_damped_sine_z,
        ),
    )
}
DESCRIPTIONS = {
    "logistic": "the paper's Example 2, corrected: b and σ vary in t and x, driver in y and z",
    "cubic-wave": "a cubic driver free of z, σ = 0.8",
    "coupled-wave": "a driver in t, y and z, with drift and σ = 1.25",
    "reverting-wave": "mean reversion, σ varying in x, driver in y and z",
    "drifting-wave": "constant drift and σ = 0.7, driver in y and z",
    "steep-wave": "f_z = 4, which tests the Z limit",
    "stiff-wave": "f_y = −200, which tests the Y limit",
    "reaction-diffusion-2d": "the paper's Example 1: its driver vanishes on the solution",
}


def _wave_keys(name: str, drift: str, diffusion: str, driver: str) -> dict[str, Any]:
    wave = WAVES[name]
    return {
        "x0": f"{wave.x0:g}",
        "drift": drift,
        "diffusion": diffusion,
        "driver": driver,
        "solution": "sin(x + c*t)",
        "manufacture": "True",
        "parameters": {"c": f"{wave.speed:g}"},
    }


# These keys of problem files state the same problems, for certificates. A test compares the two.
_KEYS = {
    "logistic": {
        "x0": "1",
        "drift": "1/(1 + 2*exp(t + x))",
        "diffusion": "1/(1 + exp(-t - x))",
        "driver": "-2*y/(1 + 2*exp(t + x)) - y*z*(1/(1 + exp(t + x)) - y)/2",
        "solution": "1/(1 + exp(-t - x))",
    },
    "cubic-wave": _wave_keys("cubic-wave", "0", "0.8", "y/2 - y^3/3"),
    "coupled-wave": _wave_keys("coupled-wave", "0.3", "1.25", "cos(t)*(sin(y) + z)/2 + y*z/4"),
    "reverting-wave": _wave_keys("reverting-wave", "-x/4", "0.7 + 0.15*cos(x)", "atan(z)/2 - y"),
    "drifting-wave": _wave_keys("drifting-wave", "-0.4", "0.7", "atan(z)/2 - y"),
    "steep-wave": _wave_keys("steep-wave", "0", "1", "4*z + sin(y)/2"),
    "stiff-wave": _wave_keys("stiff-wave", "0", "1", "sin(z)/2 - 200*y"),
    "reaction-diffusion-2d": {
        "x0": ["0", "0"],
        "drift": "0",
        "diffusion": "1",
        "driver": "min(1, (y - 1.6 - sin(sum(x)/sqrt(2))*exp((t - 1)/2))^2)",
        "solution": "1.6 + sin(sum(x)/sqrt(2))*exp((t - 1)/2)",
    },
}
for _name, _keys in _KEYS.items():
    BUILT_IN_PROBLEMS[_name]._stated_by({"horizon": "1", **_keys})
