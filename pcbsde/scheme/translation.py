"""The stages of the familiar forms: multistep formulas in any mode, and Runge-Kutta methods."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from pcbsde import limits
from pcbsde.errors import InputError, quoted
from pcbsde.scheme.coefficients import ROUNDING, Coefficient, Rounded, rationals, stage_weight
from pcbsde.scheme.formula import Formula
from pcbsde.scheme.stage import Source, Stage
from pcbsde.scheme.tableau import Tableau
from pcbsde.scheme.z_rule import ZRule

Rows = Iterable[Iterable[Coefficient]]


def read_mode(mode: object) -> str:
    """Return a mode such as "P(EC)^2E" in full, as "PECECE"."""
    text = re.sub(r"\s", "", mode).upper() if isinstance(mode, str) else ""
    powers = text.translate(str.maketrans("²³", "23"))
    text = re.sub(r"\((EC|CE)\)\^?(\d\d?)?", lambda found: found[1] * int(found[2] or 1), powers)
    if not re.fullmatch(rf"P(EC){{1,{limits.STAGES - 1}}}E?", text):
        raise InputError(
            f"mode cannot be {quoted(mode)}. Use PEC, PECE, PECEC, PECECE and so on, "
            f"with up to {limits.STAGES - 1} corrections."
        )
    return text


def multistep_stages(
    predictor: Formula | None, corrector: Formula, rule: ZRule, mode: str
) -> tuple[list[Stage], str | None]:
    """Return the stages of a multistep scheme, and the name of the one whose f is kept.

    The first stage computes Z. Each correction is a further stage with the same Z.
    """
    first = predictor or corrector
    # A stage's weight is ΔW over its time span, while a Z rule's is ΔW/h.
    z_alpha, z_gamma = ([j * w for j, w in enumerate(each, 1)] for each in (rule.y, rule.f))
    stages = [
        Stage(
            name="P" if predictor else "",
            alpha=first.alpha,
            gamma=first.gamma,
            gamma0=first.gamma0,
            z_alpha=z_alpha,
            z_gamma=z_gamma,
            z_past=rule.z,
        )
    ]
    for k in range(mode.count("C") if predictor else 0):
        gamma: dict[Source, Fraction] = dict(enumerate(corrector.gamma, 1))
        gamma[stages[-1].name] = corrector.gamma0
        stages.append(Stage(name=f"C{k + 1}", alpha=corrector.alpha, gamma=gamma, z_past={"P": 1}))
    return stages, stages[-2].name if mode.endswith("C") else None


def pair_of(tableau: Tableau) -> tuple[Formula, Formula] | None:
    """Return the predictor and the corrector, if the stages are those of a pair in some mode."""
    first, *others = stages = tableau.stages
    if not others or first.lag or any(stage.gamma0 for stage in stages):
        return None
    lags, (alpha, gamma, *of_z) = slice(tableau.steps), tableau.matrices.values()
    predictor = Formula(alpha[0, lags], gamma[0, lags])
    corrector = Formula(alpha[-1, lags], gamma[-1, lags], gamma[-1, -2])
    for k, stage in enumerate(others, 1):
        new = stage.weights("gamma").get(stages[k - 1].name, 0)
        reads_stages = np.count_nonzero([alpha[k, lags.stop :], gamma[k, lags.stop :]])
        is_corrector = Formula(alpha[k, lags], gamma[k, lags], new) == corrector
        has_same_z = np.count_nonzero([each[k] for each in of_z]) == 1 and any(
            isinstance(source, str) and weight == 1 for source, weight in stage.z_past
        )
        if reads_stages > bool(new) or not (is_corrector and has_same_z):
            return None
    return predictor, corrector


def _read_rows(key: str, rows: Rows, last: Iterable[Coefficient]) -> list[tuple[Fraction, ...]]:
    """Return the rows of the stages 2, 3, ... and of the new level, as a strict lower triangle."""
    last_key = key.replace("a", "b")
    if isinstance(rows, str) or not isinstance(rows, Iterable):
        raise InputError(f'{key} must be a list of rows such as [["1/2"]], not {quoted(rows)}.')
    read = [rationals(f"each row of {key}", row, stage_weight) for row in rows]
    weights = rationals(last_key, last, stage_weight)
    # Textbooks print the whole matrix, with a first row and an upper triangle of zeros.
    if read and len(read) == len(weights) and not any(read[0]):
        read = read[1:]
    if len(read) >= limits.STAGES:
        raise InputError(f"{key} has {len(read) + 1} stages. The limit is {limits.STAGES}.")
    for count, row in enumerate(read, 1):
        if len(row) < count or any(row[count:]):
            raise InputError(
                f"stage {count + 1}: its row of {key} has {len(row)} entries, and needs {count}, "
                "one for each earlier stage. The first stage has no row. "
                "Write an implicit method as a list of stages."
            )
    if len(weights) != len(read) + 1:
        raise InputError(
            f"{last_key} has {len(weights)} entries, but the rows of {key} end at stage "
            f"{len(read) + 1}. Give one entry for each stage."
        )
    return [row[:count] for count, row in enumerate([*read, weights], 1)]


def _lag(row: Sequence[Fraction], earlier: Iterable[Fraction]) -> Fraction:
    """Return 1 minus the row's sum. Rounded decimals must not part two stages at one time."""
    lag = 1 - sum(row, Fraction(0))
    same = (each for each in (*earlier, Fraction(0)) if abs(each - lag) < ROUNDING)
    return next(same, lag) if any(isinstance(w, Rounded) for w in row) else lag


def runge_kutta_stages(
    a: Rows, b: Iterable[Coefficient], z_a: Rows | None, z_b: Iterable[Coefficient] | None
) -> list[Stage]:
    """Return the stages of an explicit Runge-Kutta method, whose first stage is the later level."""
    rows = _read_rows("a", a, b)
    z_rows = _read_rows("z_a", rows[:-1] if z_a is None else z_a, rows[-1] if z_b is None else z_b)
    if len(z_rows) != len(rows):
        raise InputError(f"z_a ends at stage {len(z_rows)}, and a at {len(rows)}. Make them agree.")
    lags: dict[Source, Fraction] = {1: Fraction(1)}
    stages = []
    for number, (row, z_row) in enumerate(zip(rows, z_rows, strict=True), 2):
        is_last = number > len(rows)
        lag = Fraction(0) if is_last else _lag(row, lags.values())
        if not 0 <= lag <= 1:
            raise InputError(
                f"stage {number}: its row of a sums to {1 - lag}, so the stage lies outside the "
                "step. Each row must sum to a number from 0 to 1."
            )
        gamma, z_gamma = (dict(zip(lags, each, strict=True)) for each in (row, z_row))
        for k, source in enumerate(lags, 1):
            if lags[source] < lag and (gamma[source] or z_gamma[source]):
                raise InputError(
                    f"stage {number} reads stage {k}, which is earlier in time. A conditional "
                    "expectation needs a later source, so the row sums of a must not decrease."
                )
        # No noise lies between two values at one time, so such a source has no weight in Z.
        with_noise = {source: weight for source, weight in z_gamma.items() if lags[source] > lag}
        of_level = {"z_past" if lag == 1 else "z_alpha": [1]}
        name = "" if is_last else f"k{number}"
        stages.append(
            Stage(name=name, lag=lag, alpha=[1], gamma=gamma, z_gamma=with_noise, **of_level)  # type: ignore[arg-type]
        )
        lags[name] = lag
    return stages
