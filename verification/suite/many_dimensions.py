"""Random problems in 3 to 50 dimensions, with answers that do not come from pcbsde.

Each kind is a function of a random generator and the dimension, and returns a problem and its Y0.
The solutions of the kinds in `UNSTRUCTURED` are no function of a few scalar features.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp
from scipy.stats import ncx2, norm

from pcbsde import Problem

NODES = np.linspace(-9, 9, 1201)
LOG_WEIGHTS = norm.logpdf(NODES) + np.log(NODES[1] - NODES[0])
SHAPES = {
    "cos({})": np.cos,
    "tanh({})": np.tanh,
    "log(1 + ({})^2)": lambda s: np.log1p(s**2),
    "1/(1 + ({})^2)": lambda s: 1 / (1 + s**2),
    "abs({})": np.abs,
}
DRIVERS = [
    "{c}*sin(y)",
    "{c}*y*sum(z)/sqrt(d)",
    "{c}*sqrt(1 + sum(z^2))",
    "{c}*sum(z^2)/2 - y",
    "{c}*cos(y + sum(z)/sqrt(d))",
    "-y^3/4 + {c}*max(sum(z)/sqrt(d), 0)",
]


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def signed(rng, low, high):
    return round(float(rng.choice([-1, 1]) * rng.uniform(low, high)), 3)


def linear_form(weights):
    return " + ".join(f"({w})*x{k}" for k, w in enumerate(weights.tolist(), 1) if w)


def cole_hopf(gamma, values, log_weights=LOG_WEIGHTS):
    """Return log E[exp(γΦ)]/γ, which is Y0 under the driver γ|z|²/2."""
    return float(logsumexp(gamma * values + log_weights) / gamma)


def quadratic_in_z(gamma, **keys):
    return Problem.from_formulas(horizon=1, driver=f"({gamma})*sum(z^2)/2", **keys)


def ridge(rng, d):
    """Φ is a function of one linear form, and σ is a full matrix."""
    sigma = np.round(np.eye(d) + rng.normal(size=(d, d)) * 0.3 / np.sqrt(d), 3)
    a, x0 = np.round(rng.normal(size=(2, d)) / [[np.sqrt(d)], [2]], 3)
    shape, gamma = pick(rng, SHAPES), signed(rng, 0.3, 1.5)
    made = quadratic_in_z(gamma, x0=x0, diffusion=sigma, terminal=shape.format(linear_form(a)))
    return made, cole_hopf(gamma, SHAPES[shape](a @ x0 + np.linalg.norm(a @ sigma) * NODES))


def radial(rng, d):
    centre, gamma = round(rng.uniform(0, 1), 2), signed(rng, 0.5, 3)
    shape = pick(rng, ["cos({})", "tanh({})", "log(1 + ({})^2)", "1/(1 + ({})^2)"])
    terminal = shape.format(f"sum((x - {centre})^2)/d")
    made = quadratic_in_z(gamma, dimension=d, x0=0, diffusion=1, terminal=terminal)
    radii = np.arange(0.001, 20, 0.002)
    log_weights = ncx2.logpdf(radii**2, d, d * centre**2 + 1e-9) + np.log(0.004 * radii)
    return made, cole_hopf(gamma, SHAPES[shape](radii**2 / d), log_weights)


def basket(rng, d):
    """A call or a digital on a geometric mean, under a drift that is not the rate."""
    sigma, mu, r = np.round(rng.uniform(0.15, 0.45, d), 2), round(rng.uniform(0, 0.1), 3), 0.04
    deviation, mean = np.linalg.norm(sigma) / d, np.log(100) + r - (sigma**2).mean() / 2
    strike, is_call = round(np.exp(mean + rng.uniform(-1, 1) * deviation), 2), rng.random() < 0.7
    premiums = " + ".join(f"z{k}*({(mu - r) / s})" for k, s in enumerate(sigma.tolist(), 1))
    excess = f"exp(mean(log(x))) - {strike}"
    made = Problem.from_formulas(
        horizon=1,
        x0=[100] * d,
        drift=f"{mu}*x",
        diffusion=[f"{s}*x{k}" for k, s in enumerate(sigma.tolist(), 1)],
        driver=f"-{r}*y - ({premiums})",
        terminal=f"max({excess}, 0)" if is_call else f"{excess} > 0",
    )
    level = (mean - np.log(strike)) / deviation
    digital, asset = norm.cdf(level), np.exp(mean + deviation**2 / 2) * norm.cdf(level + deviation)
    return made, float(np.exp(-r) * (asset - strike * digital if is_call else digital))


def manufactured(rng, d, solution):
    """The stated solution only builds the driver's source term. The solver is not given it."""
    forward = pick(
        rng,
        [
            {"drift": 0.2, "diffusion": 0.8},
            {"drift": 0, "diffusion": np.round(rng.uniform(0.4, 1, d), 2)},
            {"drift": "-x/2", "diffusion": 0.7},
            {"drift": "sin(x)/4", "diffusion": "0.6 + cos(x)/5"},
        ],
    )
    made = Problem.from_formulas(
        horizon=round(rng.uniform(0.4, 1), 2),
        x0=np.round(rng.uniform(-0.5, 0.5, d), 2),
        driver=pick(rng, DRIVERS).format(c=f"({signed(rng, 0.3, 1)})"),
        solution=solution,
        terminal=solution,
        manufacture=True,
        **forward,
    )
    y0 = float(made.solution(0.0, np.array([made.x0]))[0])
    return replace(made, solution=None, solution_z=None), y0


def two_features(rng, d):
    form = linear_form(np.round(rng.normal(size=d) / np.sqrt(d), 3))
    other = pick(rng, ["exp(-sum(x^2)/d)", "cos(x1 - t)", "tanh(sum(x)/sqrt(d))"])
    return manufactured(rng, d, f"1 + sin({form} + t) {pick(rng, '+*')} {other}")


def separable(rng, d):
    """Each component has its own function, volatility and starting point."""
    shapes, gamma = [pick(rng, list(SHAPES)[:4]) for _ in range(d)], signed(rng, 0.3, 1.5)
    sigma, x0 = np.round(rng.uniform([[0.4], [-1]], 1.2, (2, d)), 2)
    size = round(2 / np.sqrt(d), 3)
    terms = " + ".join(shape.format(f"x{k}") for k, shape in enumerate(shapes, 1))
    made = quadratic_in_z(gamma, x0=x0, diffusion=sigma, terminal=f"{size}*({terms})")
    parts = zip(shapes, x0, sigma, strict=True)
    return made, sum(cole_hopf(gamma, size * SHAPES[f](x + s * NODES)) for f, x, s in parts)


def quadratic_form(rng, d):
    """A linear-quadratic control problem with a full matrix."""
    root, x0 = rng.normal(size=(d, d)) / d**0.75, rng.normal(size=d) / 2
    a, gamma = root @ root.T, -rng.uniform(0.3, 1.5)
    made = Problem(
        horizon=1,
        x0=x0,
        driver=lambda t, x, y, z: gamma * (z**2).sum(axis=1) / 2,
        terminal=lambda x: (x @ a * x).sum(axis=1) / 2,
    )
    shrunk = np.eye(d) - gamma * a
    return made, x0 @ a @ np.linalg.solve(shrunk, x0) / 2 - np.linalg.slogdet(shrunk)[1] / gamma / 2


def chain(rng, d):
    """Φ couples each component to the next. The transfer matrices of the chain give Y0."""
    gamma, size, x0 = signed(rng, 0.3, 1.5), round(1.5 / np.sqrt(d), 3), round(rng.random(), 2)
    text, coupling = pick(
        rng,
        [
            ("cos(x{} - x{})", lambda a, b: np.cos(a - b)),
            ("sin(x{}*x{})", lambda a, b: np.sin(a * b)),
            ("tanh(x{})*tanh(x{})", lambda a, b: np.tanh(a) * np.tanh(b)),
        ],
    )
    terms = " + ".join(text.format(k, k + 1) for k in range(1, d))
    made = quadratic_in_z(gamma, x0=[x0] * d, diffusion=0.8, terminal=f"{size}*({terms})")
    x, weights = x0 + 0.8 * NODES[::4], 4 * np.exp(LOG_WEIGHTS[::4])
    transfer = np.exp(gamma * size * coupling(x[:, None], x)) * weights
    return made, float(np.log((weights @ np.linalg.matrix_power(transfer, d - 1)).sum()) / gamma)


def many_waves(rng, d):
    """Φ is a sum of d waves in random directions, and the driver is linear."""
    waves, phases = rng.normal(size=(d, d)) * 1.2 / np.sqrt(d), rng.uniform(0, 3, d)
    in_z, in_y = rng.normal(size=d) * 0.7 / np.sqrt(d), signed(rng, 0, 1)
    made = Problem(
        horizon=1,
        x0=np.zeros(d),
        driver=lambda t, x, y, z: in_y * y + z @ in_z,
        terminal=lambda x: 1 + np.cos(x @ waves + phases).sum(axis=1) / np.sqrt(d),
    )
    means = np.cos(in_z @ waves + phases) * np.exp(-(waves**2).sum(axis=0) / 2)
    return made, float(np.exp(in_y) * (1 + means.sum() / np.sqrt(d)))


def coupled_waves(rng, d):
    """Each of up to 12 waves joins two random components, and moves at its own speed."""
    pairs = (rng.choice(d, 2, replace=False) + 1 for _ in range(min(d + 2, 12)))
    waves = [f"sin(x{i} + {signed(rng, 0.3, 1)}*x{j} + {signed(rng, 0, 1)}*t)" for i, j in pairs]
    return manufactured(rng, d, f"1 + ({' + '.join(waves)})/3")


STRUCTURED = ridge, radial, basket, two_features
UNSTRUCTURED = separable, quadratic_form, chain, many_waves, coupled_waves


def draw(number):
    """Return the problem with this number and its Y0. Every second problem has no formulas."""
    rng, kinds = np.random.default_rng(number), STRUCTURED + UNSTRUCTURED
    kind, d = kinds[number % len(kinds)], round(np.exp(rng.uniform(np.log(3), np.log(50))))
    made, y0 = kind(rng, d)
    if number % 2:
        driver, terminal = made.driver, made.terminal
        made = replace(made, driver=lambda *state: driver(*state), terminal=lambda x: terminal(x))
    return replace(made, name=f"{kind.__name__} {number} in {d} dimensions"), float(y0)
