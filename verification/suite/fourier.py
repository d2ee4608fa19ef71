"""The closed-form discrete solution for X = x0 + bt + σW, f = f_y·y + f_z·z and Φ = cos(kx).

It is written from (2-32), the Z rule and the equations of a stage alone, and
shares no code with the solver.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from pcbsde import Problem


@dataclass(frozen=True)
class Mode:
    """In two dimensions k, f_z, the drift and x0 are pairs, and σ is a pair of rows."""

    k: float
    f_y: float
    f_z: float
    drift: float = 0.0
    sigma: float = 1.0
    horizon: float = 1.0
    x0: float = 0.3

    @property
    def gradient(self):
        """The factor that σᵀ∇ puts on the mode."""
        return 1j * np.dot(self.k, self.sigma)

    @property
    def generator(self):
        return 1j * np.dot(self.k, self.drift) + np.dot(self.gradient, self.gradient) / 2

    def amplitude(self, t):
        return np.exp(
            (self.generator + self.f_y + np.dot(self.f_z, self.gradient)) * (self.horizon - t)
        )

    def wave(self, amplitude, x):
        return np.multiply.outer(np.exp(1j * np.dot(x, self.k)), amplitude).real

    def problem(self):
        return Problem(
            horizon=self.horizon,
            x0=np.array(self.x0).tolist(),
            drift=self.drift,
            diffusion=self.sigma,
            driver=lambda t, x, y, z: self.f_y * y + np.dot(z, self.f_z),
            solution=lambda t, x: self.wave(self.amplitude(t), x),
            solution_z=lambda t, x: self.wave(self.gradient * self.amplitude(t), x),
        )

    def driver(self, y, z):
        return self.f_y * y + np.dot(z, self.f_z)

    def _step_by_stages(self, scheme, h, sources):
        """Return the new Y, Z and stored f. Each source is a lag with its Y, Z and f."""

        def expected(stage, key, field):
            return sum(
                float(w)
                * np.exp(self.generator * h * float(sources[k][0] - stage.lag))
                * sources[k][field]
                for k, w in stage.weights(key).items()
            )

        for stage in scheme.stages:
            # With constant b and σ, both weights H give the gradient.
            z = self.gradient * (expected(stage, "z_alpha", 1) + h * expected(stage, "z_gamma", 3))
            z, new = z + expected(stage, "z_past", 2), h * float(stage.gamma0)
            y = expected(stage, "alpha", 1) + h * expected(stage, "gamma", 3)
            y = (y + new * np.dot(z, self.f_z)) / (1 - new * self.f_y)
            sources[stage.name] = stage.lag, y, z, self.driver(y, z)
        return y, z, sources[scheme.keep_f or stage.name][3]

    def discrete(self, scheme, steps):
        """The amplitudes of Y and Z at each level, from exact starting values."""
        h = self.horizon / steps
        y = self.amplitude(h * np.arange(steps + 1))
        z = np.multiply.outer(y, self.gradient)
        f = self.driver(y, z)
        if scheme.stages:
            for i in range(steps - scheme.steps, -1, -1):
                later = {j: (j, y[i + j], z[i + j], f[i + j]) for j in range(1, scheme.steps + 1)}
                y[i], z[i], f[i] = self._step_by_stages(scheme, h, later)
            return y, z
        carry = np.exp(self.generator * h * np.arange(scheme.steps + 1))

        def known(formula, i):
            of_y = sum(float(a) * carry[j] * y[i + j] for j, a in enumerate(formula.alpha, 1))
            return of_y + h * sum(
                float(g) * carry[j] * f[i + j] for j, g in enumerate(formula.gamma, 1)
            )

        new, rule = h * float(scheme.corrector.gamma0), scheme.z_rule
        lags = range(1, scheme.z_steps + 1)
        of_y = rule.y if rule else [(-1) ** (j + 1) * comb(len(lags), j) / j for j in lags]
        of_f, of_z = (rule.f, rule.z) if rule else ((), ())

        def noisy(weights, values, i):
            """E_i[g_{i+j}·ΔW] is jh times the gradient of E_i[g_{i+j}]."""
            terms = (float(w) * j * carry[j] * values[i + j] for j, w in enumerate(weights, 1))
            return h * self.gradient * sum(terms)

        for i in range(steps - scheme.steps, -1, -1):
            z[i] = noisy(of_y, y, i) / h + noisy(of_f, f, i)
            z[i] += sum(float(w) * carry[j] * z[i + j] for j, w in enumerate(of_z, 1))
            rest = known(scheme.corrector, i) + new * np.dot(z[i], self.f_z)
            if scheme.predictor:
                y[i] = known(scheme.predictor, i)
                for _ in range(scheme.mode.count("C")):
                    f[i], y[i] = self.driver(y[i], z[i]), rest + new * self.f_y * y[i]
            else:
                y[i] = rest / (1 - new * self.f_y)
            if scheme.mode.endswith("E"):
                f[i] = self.driver(y[i], z[i])
        return y, z
