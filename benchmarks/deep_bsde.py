"""The Deep BSDE method of Han, Jentzen and E in PyTorch, as a yardstick.

The sizes, learning rates and first guesses are those of the configurations in the authors'
repository, frankhan91/DeepBSDE. Single precision is used, which is quicker than their double.
"""

import time
from dataclasses import dataclass

import torch
from torch import nn

DIMENSION, STEPS, HIDDEN, BATCH, MOST_ITERATIONS = 100, 20, 110, 64, 8000
# Y0 must stay within the tolerance for this many iterations. They are not counted in the time.
SETTLED = 100


@dataclass
class Case:
    horizon: float
    driver: object
    terminal: object
    first_guess: float
    learning_rate: float


CASES = {
    "hjb-100d": Case(
        1.0, lambda y, z: -z.square().sum(1) / 2, lambda r: ((1 + r) / 2).log(), 0.5, 1e-2
    ),
    "allen-cahn-100d": Case(0.3, lambda y, z: y - y**3, lambda r: 1 / (2 + 0.4 * r), 0.4, 5e-4),
}


def network():
    layers = [nn.BatchNorm1d(DIMENSION)]
    for inputs, outputs in (DIMENSION, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, DIMENSION):
        layers += [nn.Linear(inputs, outputs, bias=False), nn.BatchNorm1d(outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


def seconds_to_reach(name, truth, tolerance):
    """Return the training time until Y0 settles within the tolerance, and whether it did."""
    torch.manual_seed(0)
    case, networks = CASES[name], nn.ModuleList(network() for _ in range(STEPS - 1))
    y0 = nn.Parameter(torch.tensor(case.first_guess))
    z0 = nn.Parameter(0.2 * torch.rand(DIMENSION) - 0.1)
    optimiser = torch.optim.Adam([y0, z0, *networks.parameters()], case.learning_rate, fused=True)
    h, began, within = case.horizon / STEPS, time.perf_counter(), []
    for _ in range(MOST_ITERATIONS):
        increments = h**0.5 * torch.randn(STEPS, BATCH, DIMENSION)
        x, y, z = 2**0.5 * increments.cumsum(0), y0.expand(BATCH), z0.expand(BATCH, -1)
        for i, increment in enumerate(increments):
            z = networks[i - 1](x[i - 1]) / DIMENSION if i else z
            y = y - h * case.driver(y, z) + (z * increment).sum(1)
        optimiser.zero_grad()
        (y - case.terminal(x[-1].square().sum(1))).square().mean().backward()
        optimiser.step()
        within = [*within, time.perf_counter()] if abs(y0.item() - truth) <= tolerance else []
        if len(within) == SETTLED:
            return within[0] - began, True
    return time.perf_counter() - began, False
