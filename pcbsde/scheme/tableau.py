"""The one form into which every scheme is translated: stages, and their weights as matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from pcbsde import limits
from pcbsde.errors import InputError, quoted, suggestion
from pcbsde.scheme.coefficients import Rounded
from pcbsde.scheme.stage import KEYS, Source, Stage

Weight = Literal["increment", "gradient"]
# An array of fractions.
Matrix = NDArray[Any]


def label(number: int, name: object) -> str:
    """Return the words by which a message names the stage with this number, counted from 1."""
    return f"stage {number}" + f" ({quoted(name)})" * bool(name)


def _check_source(stage: Stage, key: str, source: Source, stages: Sequence[Stage], k: int) -> None:
    """Refuse a source that the stage at index `k` cannot read."""
    lag, names = Fraction(0), [each.name for each in stages]
    if isinstance(source, int):
        lag = Fraction(source)
    elif not source or source not in names:
        advice = suggestion(source, [*filter(None, names[:k]), "1"])
        raise InputError(f"{key} has the unknown source {quoted(source)}. {advice}")
    elif names.index(source) >= k:
        advice = "Use gamma0 for its own f." if source == stage.name else "Put that stage first."
        raise InputError(f"{key} reads {quoted(source)}, which is not computed before it. {advice}")
    else:
        lag = stages[names.index(source)].lag
    if lag < stage.lag:
        raise InputError(
            f"{key} reads {quoted(source)} at lag {lag}, which is earlier in time than its own lag "
            f"{stage.lag}. A conditional expectation needs a source at the same or a larger lag."
        )
    if lag == stage.lag and key in ("z_alpha", "z_gamma"):
        raise InputError(
            f"{key} reads {quoted(source)} at its own time, so that weight of ΔW spans no time. "
            "Remove it, or use z_past to take over that source's Z."
        )


def _check_stage(stages: Sequence[Stage], k: int) -> None:
    stage = stages[k]
    if stage.name and stage.name in (each.name for each in stages[:k]):
        raise InputError("an earlier stage has the same name. Give each its own.")
    if k == len(stages) - 1 and stage.lag:
        raise InputError(
            f"the last stage is the new level, so its lag must be 0 and not {stage.lag}."
        )
    if not 0 <= stage.lag <= 1:
        raise InputError(f"its lag is {stage.lag}. A stage must lie within the step, from 0 to 1.")
    for key in KEYS:
        for source in stage.weights(key):
            _check_source(stage, key, source, stages, k)
    if not stage.alpha:
        raise InputError('alpha is missing or empty. Add it, as in alpha = { 1 = "1" }.')


def check_stages(stages: Sequence[Stage], keep_f: str | None) -> None:
    """Refuse stages that no step can compute, with a message that names the stage."""
    if not 1 <= len(stages) <= limits.STAGES:
        raise InputError(f"a scheme has from 1 to {limits.STAGES} stages, not {len(stages)}.")
    for k, stage in enumerate(stages):
        try:
            _check_stage(stages, k)
        except InputError as error:
            raise InputError(f"{label(k + 1, stage.name)}: {error}") from None
    names = [stage.name for stage in stages if stage.name and not stage.lag]
    if keep_f is not None and keep_f not in names:
        advice = suggestion(str(keep_f), names) if names else "Give that stage a name."
        raise InputError(f"keep_f must name a stage at lag 0, not {quoted(keep_f)}. {advice}")


@dataclass(frozen=True)
class Recurrence:
    """The step at h = 0, where the driver drops out. Each list begins at lag 1.

    The new Y is Σ alpha_j Y_j, and the new Z is Σ gradient_j σᵀ∇Y_j + Σ z_j Z_j.
    """

    alpha: tuple[Fraction, ...]
    gradient: tuple[Fraction, ...]
    z: tuple[Fraction, ...]


def _trimmed(row: Matrix) -> tuple[Fraction, ...]:
    return tuple(row[: np.flatnonzero(row).max(initial=-1) + 1])


@dataclass(frozen=True)
class Tableau:
    """The stages of a step, in the order of time going backward.

    Each matrix of weights has a row for each stage. Its columns are the sources: first the `steps`
    later levels, and then the stages. `kept` is the index of the stage whose f is stored with the
    new level.
    """

    stages: tuple[Stage, ...]
    steps: int
    weight: Weight
    kept: int
    has_rounded_weights: bool

    @classmethod
    def of(
        cls, stages: Sequence[Stage], weight: Weight, keep_f: str | None, fewest_steps: int = 1
    ) -> Self:
        """Return the tableau of checked stages. Their order may change, but their values do not."""
        ordered = tuple(sorted(stages, key=lambda stage: -stage.lag))
        sources = (source for stage in stages for key in KEYS for source in stage.weights(key))
        steps = max(fewest_steps, *(source for source in sources if isinstance(source, int)))
        kept = len(stages) - 1 if keep_f is None else [s.name for s in ordered].index(keep_f)
        values = [w for stage in stages for key in KEYS for w in stage.weights(key).values()]
        values += [value for stage in stages for value in (stage.lag, stage.gamma0)]
        return cls(ordered, steps, weight, kept, any(isinstance(v, Rounded) for v in values))

    def __hash__(self) -> int:
        # Every run looks its weights up by the tableau, and hashing fractions is slow.
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # Strings are left out, since their hashes differ between processes.
        return hash((self.lags, *self.matrices["gamma"].ravel(), *self.matrices["z_alpha"].ravel()))

    @cached_property
    def lags(self) -> tuple[Fraction, ...]:
        """The lag of each source."""
        return (*map(Fraction, range(1, self.steps + 1)), *(stage.lag for stage in self.stages))

    @cached_property
    def matrices(self) -> dict[str, Matrix]:
        """The weights under each of the keys alpha, gamma, z_alpha, z_gamma and z_past."""
        sources: list[Source] = [*range(1, self.steps + 1), *(s.name for s in self.stages)]
        rows = {key: [stage.weights(key) for stage in self.stages] for key in KEYS}
        return {
            key: np.array([[row.get(k, Fraction(0)) for k in sources] for row in rows[key]])
            for key in KEYS
        }

    @property
    def keeps_another_f(self) -> bool:
        """Whether the stored f is not the driver at the new Y and Z, as in the mode PEC."""
        return self.kept != len(self.stages) - 1

    @property
    def is_implicit(self) -> bool:
        """Whether some stage solves an equation for its Y."""
        return any(stage.gamma0 for stage in self.stages)

    @cached_property
    def reads_f(self) -> NDArray[np.bool_]:
        """For each source, whether some stage reads its f."""
        weights = np.vstack([self.matrices["gamma"], self.matrices["z_gamma"]])
        return np.asarray(weights.astype(bool).any(axis=0))

    @cached_property
    def reads_later_f(self) -> bool:
        """Whether some stage reads the f of a later level."""
        return bool(self.reads_f[: self.steps].any())

    @cached_property
    def reads_later_z(self) -> bool:
        """Whether some stage reads the Z of a later level."""
        return bool(self.matrices["z_past"][:, : self.steps].any())

    @property
    def evaluations(self) -> int:
        """The number of values of f in one step. An implicit stage needs several calls for its."""
        needed = self.reads_f[self.steps :] | [bool(stage.gamma0) for stage in self.stages]
        needed[self.kept] |= self.reads_later_f
        return int(needed.sum())

    @cached_property
    def recurrence(self) -> Recurrence:
        """The step at h = 0, whose roots decide zero-stability."""
        # Each source's Y and Z are written in terms of the later levels.
        y = z = np.eye(len(self.lags), self.steps, dtype=object) * Fraction(1)
        y, z, gradient = y.copy(), z.copy(), 0 * y
        alpha, z_alpha, z_past = (self.matrices[key] for key in ("alpha", "z_alpha", "z_past"))
        for k in range(len(self.stages)):
            y[self.steps + k], z[self.steps + k] = alpha[k] @ y, z_past[k] @ z
            gradient[self.steps + k] = z_alpha[k] @ y + z_past[k] @ gradient
        return Recurrence(_trimmed(y[-1]) or (Fraction(0),), tuple(gradient[-1]), _trimmed(z[-1]))
