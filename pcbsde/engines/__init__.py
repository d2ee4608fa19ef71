"""Engines supply conditional expectations, and nothing else, to the backward step."""

from dataclasses import dataclass
from typing import Protocol

from pcbsde.arrays import Array


@dataclass(frozen=True)
class Weights:
    """A scheme in floats at one step size. Column j − 1 belongs to lag j."""

    h: float
    of_y: Array  # two rows: α̃ and α
    of_f: Array  # two rows: hγ̃ and hγ
    of_z: Array  # hλ
    of_new_f: float  # hγ_0

    @property
    def depth(self) -> int:
        return len(self.of_z)


class History(Protocol):
    """The latest levels of one backward run."""

    def push(self, t: float, y: Array, f: Array | None) -> None:
        """Add the level at t, one step before the last. `f` is None if no formula reads it."""

    def expect(self, t: float) -> tuple[Array, Array, Array]:
        """One step before the last level: Ỹ, the corrector's sum without its γ_0 term, and Z."""

    def project(self, t: float, y: Array) -> Array:
        """The corrected `y` of that step, as the engine represents functions of X_t."""


class Engine(Protocol):
    @property
    def terminal_is_smooth(self) -> bool:
        """False if the engine has found a kink or a jump in the terminal value."""

    def points(self, t: float) -> Array:
        """The n states, of shape (n, d), at which the level at t is known."""

    def terminal(self) -> tuple[Array, Array | None]:
        """Y at the horizon, and Z if the engine can rely on the terminal gradient."""

    def history(self, weights: Weights) -> History:
        """An empty history for one run."""
