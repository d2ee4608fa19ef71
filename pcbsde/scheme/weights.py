"""A tableau's weights as floats for one step size, arranged as the backward step reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import groupby
from math import frexp

import numpy as np

from pcbsde.numerics import Array
from pcbsde.scheme.tableau import Tableau

# Pairs of a source's index and its weight.
Terms = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class StageWeights:
    """What one stage takes from the stages at its own time, which needs no expectation.

    `source` is the stage's own index among the sources. `same_z` is the index of a stage whose Z it
    takes over unchanged, as a corrector does. `z_past` is then empty.
    """

    source: int
    alpha: Terms
    h_gamma: Terms
    h_gamma0: float
    z_past: Terms
    same_z: int | None
    has_expected_z: bool  # whether its Z also reads sources through an expectation
    is_f_needed: bool


@dataclass(frozen=True)
class Group:
    """The stages at one time, and the weights of the expectations that they read.

    The group lies `lag` steps after the new level, and `span` steps before the previous group. Each
    array has a row for each stage and a column for each source. If a stage is implicit, `alpha` and
    `h_gamma` have one more row, which gives E[Y_{i+1}] as the first guess.

    `z_rule` stacks three such arrays, with the weights of E[Y·H], of h·E[f·H] and of E[Z]. For the
    increment they are scaled to H = ΔW/h, whatever time ΔW spans.
    """

    lag: float
    span: float
    stages: tuple[StageWeights, ...]
    alpha: Array
    h_gamma: Array
    z_rule: Array


@dataclass(frozen=True, eq=False)
class Weights:
    """The groups of stages of one step of size `h`, in the order in which they are computed."""

    h: float
    tableau: Tableau
    groups: tuple[Group, ...]


def _floats_with_exact_sum(weights: Sequence[Fraction]) -> list[float]:
    """Round the weights so that their sum stays exact, since its error would grow at every step."""
    unit = Fraction(2) ** (frexp(max(1.0, *(abs(float(w)) for w in weights)))[1] - 52)
    rounded = [round(w / unit) * unit for w in weights]
    rounded[next((k for k, w in enumerate(weights) if w), 0)] += sum(weights) - sum(rounded)
    return [float(w) for w in rounded]


@lru_cache(maxsize=64)
def _unit_weights(tableau: Tableau) -> Array:
    """Return the five matrices of the tableau as floats."""
    alpha, gamma, z_alpha, z_gamma, z_past = tableau.matrices.values()
    if tableau.weight == "increment":
        spans = np.array([[(lag - s.lag) or 1 for lag in tableau.lags] for s in tableau.stages])
        z_alpha, z_gamma = z_alpha / spans, z_gamma / spans
    of_y, of_z = ([_floats_with_exact_sum(list(row)) for row in each] for each in (alpha, z_past))
    return np.array([of_y, gamma, z_alpha, z_gamma, of_z], dtype=float)


def _group(tableau: Tableau, h: float, rows: list[int], span: Fraction) -> Group:
    matrices, first = _unit_weights(tableau)[:, rows], tableau.steps + rows[0]
    matrices[1] *= h
    at_own_time = matrices[:, :, first:].copy()
    matrices[:, :, first:] = 0

    def terms(weights: Array) -> Terms:
        return tuple((first + k, weight) for k, weight in enumerate(weights.tolist()) if weight)

    def stage_weights(k: int, row: int) -> StageWeights:
        z_past, has_expected_z = terms(at_own_time[4, k]), bool(matrices[2:, k].any())
        has_same_z = not has_expected_z and [weight for _, weight in z_past] == [1]
        is_kept = row == tableau.kept and tableau.keeps_another_f
        return StageWeights(
            source=tableau.steps + row,
            alpha=terms(at_own_time[0, k]),
            h_gamma=terms(at_own_time[1, k]),
            h_gamma0=h * float(tableau.stages[row].gamma0),
            z_past=() if has_same_z else z_past,
            same_z=z_past[0][0] if has_same_z else None,
            has_expected_z=has_expected_z,
            is_f_needed=is_kept or bool(tableau.reads_f[tableau.steps + row]),
        )

    stages = tuple(stage_weights(k, row) for k, row in enumerate(rows))
    alpha, h_gamma = matrices[:2]
    if any(stage.h_gamma0 for stage in stages):
        guess = np.eye(1, len(tableau.lags))
        alpha, h_gamma = np.vstack([alpha, guess]), np.vstack([h_gamma, 0 * guess])
    return Group(float(tableau.lags[first]), float(span), stages, alpha, h_gamma, matrices[2:])


@lru_cache(maxsize=512)
def weights_at(tableau: Tableau, h: float) -> Weights:
    """Return the tableau's weights for the step size h."""
    groups, previous = [], Fraction(1)
    for lag, rows in groupby(range(len(tableau.stages)), key=lambda k: tableau.stages[k].lag):
        groups.append(_group(tableau, h, list(rows), previous - lag))
        previous = lag
    return Weights(h, tableau, tuple(groups))
