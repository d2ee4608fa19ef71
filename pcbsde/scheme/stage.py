"""One stage of a step, as the user states it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral
from typing import Any

from pcbsde import limits
from pcbsde.errors import InputError, quoted
from pcbsde.scheme.coefficients import Coefficient, stage_weight

# A source is a later level, given by its lag, or an earlier stage, given by its name.
Source = int | str
SourceWeights = tuple[tuple[Source, Fraction], ...]
GivenWeights = Mapping[Any, Coefficient] | Iterable[Coefficient] | SourceWeights
KEYS = ("alpha", "gamma", "z_alpha", "z_gamma", "z_past")
_NAME = re.compile(r"[^\W\d][\w' .+-]{0,29}")


def _source(key: str, given: object) -> Source:
    text = str(given).strip()
    if isinstance(given, Integral | str) and re.fullmatch(r"[-+]?[0-9]{1,9}", text):
        if not 1 <= int(text) <= limits.SCHEME_STEPS:
            raise InputError(
                f"{key} has the source {text}, but a level's lag is between 1 and "
                f"{limits.SCHEME_STEPS}. Use gamma0 for the stage's own f, and names for stages."
            )
        return int(text)
    if not isinstance(given, str):
        raise InputError(f"{key} has the source {quoted(given)}. Give a lag or a stage's name.")
    return text


def _read_weights(key: str, given: Any) -> SourceWeights:
    """Return the weights that are not 0, those of the levels first."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(
            f'{key} must give a weight for each source, as in {{ 1 = "1/2", half = "1/2" }}, '
            f"not {quoted(given)}."
        )
    entries = list(given.items() if isinstance(given, Mapping) else given)
    is_pairs = all(isinstance(entry, tuple) and len(entry) == 2 for entry in entries)
    weights: dict[Source, Fraction] = {}
    for typed, value in entries if is_pairs else enumerate(entries, 1):
        if (source := _source(key, typed)) in weights:
            raise InputError(f"{key} has the source {quoted(source)} twice. Keep one.")
        weights[source] = stage_weight(key, value)
    in_order = sorted(weights, key=lambda source: (isinstance(source, str), source))
    return tuple((source, weights[source]) for source in in_order if weights[source])


@dataclass(frozen=True, init=False)
class Stage:
    """One stage of a step. It lies at the time t_i + lag·h, and computes Z, Y and f there::

        Z_s = Σ z_alpha_k E[Y_k·H] + h Σ z_gamma_k E[f_k·H] + Σ z_past_k E[Z_k]
        Y_s = Σ alpha_k E[Y_k] + h Σ gamma_k E[f_k] + h·gamma0·f_s
        f_s = f(t_s, X, Y_s, Z_s)

    E is the expectation given X at the stage's time, and H is the scheme's `weight`. A source k
    is a later level, given by its lag 1, 2, ..., or an earlier stage, given by its name. No source
    may lie before the stage in time. Each coefficient is written as for `Formula`.

    Parameters
    ----------
    name : str, optional
        The name by which later stages refer to this one. It begins with a letter.
    lag : coefficient, default 0
        The stage's distance from the new level in steps, from 0 to 1. The last stage has lag 0.
    alpha, gamma : dict from source to coefficient, optional
        The weights of Y and of h·f in the stage's Y. A list gives the weights at lags 1, 2, ...
    gamma0 : coefficient, default 0
        The weight of the stage's own h·f. If it is not 0, the stage is implicit in Y.
    z_alpha, z_gamma, z_past : dict from source to coefficient, optional
        The weights of Y·H, of h·f·H and of Z in the stage's Z.

    Examples
    --------
    This is the explicit midpoint method.

    >>> from pcbsde import Scheme
    >>> y, f = {1: 1}, {1: "1/2"}
    >>> half = Stage(name="half", lag="1/2", alpha=y, gamma=f, z_alpha=y, z_gamma=f)
    >>> last = Stage(alpha=y, gamma={"half": 1}, z_alpha=y, z_gamma={"half": 1})
    >>> Scheme(stages=[half, last], weight="gradient").order
    2
    """

    name: str
    lag: Fraction
    alpha: SourceWeights
    gamma: SourceWeights
    gamma0: Fraction
    z_alpha: SourceWeights
    z_gamma: SourceWeights
    z_past: SourceWeights

    def __init__(
        self,
        *,
        name: str = "",
        lag: Coefficient = 0,
        alpha: GivenWeights = (),
        gamma: GivenWeights = (),
        gamma0: Coefficient = 0,
        z_alpha: GivenWeights = (),
        z_gamma: GivenWeights = (),
        z_past: GivenWeights = (),
    ) -> None:
        if not isinstance(name, str) or (name and not _NAME.fullmatch(name.strip())):
            raise InputError(
                f"a stage cannot have the name {quoted(name)}. Use up to 30 letters and digits, "
                "beginning with a letter, since a number stands for a level."
            )
        values: dict[str, object] = {
            "name": name.strip(),
            "lag": stage_weight("lag", lag),
            "gamma0": stage_weight("gamma0", gamma0),
        }
        for key, given in zip(KEYS, (alpha, gamma, z_alpha, z_gamma, z_past), strict=True):
            values[key] = _read_weights(key, given)
        for key, value in values.items():
            object.__setattr__(self, key, value)

    def weights(self, key: str) -> dict[Source, Fraction]:
        """Return the weights under one of the keys alpha, gamma, z_alpha, z_gamma and z_past."""
        return dict(getattr(self, key))
