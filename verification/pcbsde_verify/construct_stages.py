"""Random schemes with stages, whose order is known by construction and not from power series.

Take an ODE method in which no stage reads another at its own time, and use the same weights for Y
and Z with the gradient weight. The result is that method applied to the PDE with an integrating
factor, so it keeps its ODE order. Each scheme here claims the order that it has.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import prod
from random import Random

from pcbsde import Scheme, Stage
from pcbsde.scheme import solve_linear


def _node(rng: Random, least: int = 2, most: int = 19) -> Fraction:
    return Fraction(rng.randint(least, most), 20)


def _quadrature(nodes: Sequence[Fraction], end: Fraction) -> list[Fraction]:
    """Return the weights that integrate the interpolating polynomial from 0 to `end`."""
    powers = range(len(nodes))
    moments = [end ** (k + 1) / (k + 1) for k in powers]
    weights = solve_linear([[node**k for node in nodes] for k in powers], moments)
    assert weights is not None, "the nodes are distinct"
    return weights


def _stage(name: str, node: Fraction, gamma: Mapping[int | str, Fraction]) -> Stage:
    """Return the stage that starts from level 1, and lies `node` steps before it."""
    return Stage(name=name, lag=1 - node, alpha=[1], gamma=gamma, z_alpha=[1], z_gamma=gamma)


def runge_kutta_2(rng: Random) -> Scheme:
    """Draw an explicit method with two stages. At the node 1, Z leaves out the second."""
    node = _node(rng, most=20)
    b = _quadrature([Fraction(0), node], Fraction(1))
    z_b = [1, 0] if node == 1 else None
    return Scheme.runge_kutta([[node]], b, z_b=z_b, weight="gradient", claimed_order=2)


def runge_kutta_3(rng: Random, last_node: Fraction | None = None) -> Scheme:
    """Draw an explicit method with three stages and order 3."""
    second = _node(rng, 2, 12)
    third = last_node or _node(rng, int(20 * second) + 3, 20)
    b = _quadrature([Fraction(0), second, third], Fraction(1))
    of_second = 1 / (6 * b[2] * second)
    # Z needs one order less from its weights of f, so it can do without a stage at its own time.
    z_b = [*_quadrature([Fraction(0), second], Fraction(1)), Fraction(0)] if third == 1 else None
    a = [[second], [third - of_second, of_second]]
    return Scheme.runge_kutta(a, b, z_b=z_b, weight="gradient", claimed_order=3)


def extrapolated_euler(rng: Random) -> Scheme:
    """Draw a Richardson extrapolation of Euler's method. Each number of substeps adds an order."""
    counts = rng.sample(range(1, 6), rng.randint(2, 5))
    stages: list[Stage] = []
    last: dict[int | str, Fraction] = {1: Fraction(0)}
    for n in counts:
        weight = prod(Fraction(n, n - other) for other in counts if other != n)
        sources: list[int | str] = [1]
        for k in range(1, n):
            stages.append(
                _stage(f"e{n}_{k}", Fraction(k, n), dict.fromkeys(sources, Fraction(1, n)))
            )
            sources.append(stages[-1].name)
        last |= {source: last.get(source, 0) + Fraction(weight, n) for source in sources}
    stages.append(_stage("", Fraction(1), last))
    return Scheme(stages=stages, weight="gradient", claimed_order=len(counts))


def implicit_stage(rng: Random) -> Scheme:
    """Draw a method of order 2 whose inner stage is implicit in Y."""
    node, share = _node(rng, 4), _node(rng, 10, 20)
    inner = Stage(
        name="inner",
        lag=1 - node,
        alpha=[1],
        gamma=[(1 - share) * node],
        gamma0=share * node,
        z_alpha=[1],
        z_gamma=[node],
    )
    of_level, of_inner = _quadrature([Fraction(0), node], Fraction(1))
    last = _stage("", Fraction(1), {1: of_level, "inner": of_inner})
    return Scheme(stages=[inner, last], weight="gradient", claimed_order=2)


def hybrid(rng: Random) -> Scheme:
    """Draw an Adams method of m steps with one stage between the levels. Its order is m + 1."""
    node, lags = _node(rng, 6), range(1, rng.randint(2, 4) + 1)
    levels = [Fraction(1 - lag) for lag in lags]
    sources: list[int | str] = [*lags, "inner"]
    inner = _stage("inner", node, dict(zip(sources, _quadrature(levels, node), strict=False)))
    weights = dict(zip(sources, _quadrature([*levels, node], Fraction(1)), strict=True))
    stages = [inner, _stage("", Fraction(1), weights)]
    return Scheme(stages=stages, weight="gradient", claimed_order=len(sources))


METHODS: tuple[Callable[[Random], Scheme], ...] = (
    runge_kutta_2,
    runge_kutta_3,
    extrapolated_euler,
    implicit_stage,
    hybrid,
)


def method_with_stages(rng: Random) -> Scheme:
    """Draw any of these methods. One in five has the increment, and so needs constant b and σ."""
    scheme = rng.choice(METHODS)(rng)
    return replace(scheme, weight="increment", forward="constant") if rng.random() > 0.8 else scheme


def as_stages(scheme: Scheme) -> Scheme:
    """Return a multistep scheme as the list of its stages."""
    tableau = scheme.tableau
    return Scheme(
        stages=tableau.stages,
        keep_f=tableau.stages[tableau.kept].name or None,
        forward=scheme.forward,
        claimed_order=scheme.claimed_order,
        name=scheme.name,
    )
