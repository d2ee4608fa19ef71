"""Check 3: stability measured by perturbation, and then compared with the root condition."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from pcbsde import Scheme
from pcbsde_verify.checks import Check
from pcbsde_verify.checks.roots import Root, roots_of, z_roots_of
from pcbsde_verify.measure.perturbation import (
    Amplification,
    Reading,
    Response,
    measure_amplification,
)

# A root at 1 + ε grows by e^(εN). It takes about this exponent to stand out from a level response.
_VISIBLE_EXPONENT = 8
# With repeated roots this close to the unit circle, a response grows for longer than any run.
_SLOW = 0.1


@dataclass(frozen=True, kw_only=True)
class StabilityCheck(Check):
    """The outcome of check 3.

    `reading` is the classification of the perturbed runs. `stable` agrees with it, but is None if
    the roots are too close to the unit circle for the runs to decide.
    """

    stable: bool | None
    reading: Reading
    f_y: float
    resolution: float
    amplification: Sequence[Response]


def _cluster_near_circle(roots: list[Root], distance: float) -> bool:
    near = [r.value for r in roots for _ in range(r.multiplicity) if abs(r.excess) <= distance]
    return any(abs(first - second) <= 2 * distance for first, second in combinations(near, 2))


def _observation(found: Amplification) -> str:
    last = found.responses[-1]
    largest, n = np.max([last.start, last.every_step]), last.steps
    if found.reading == "bounded":
        return f"Perturbations level off, amplified {largest:.3g} times at N = {n}"
    if not np.isfinite(largest):
        return f"Perturbations grow until the solver overflows at N = {n}"
    trend = "grow without levelling off" if found.reading == "growing" else "have not settled"
    return f"Perturbations {trend}, amplified {largest:.3g} times at N = {n}"


def _is_below_resolution(scheme: Scheme, stable: bool | None, resolution: float) -> bool:
    """Return whether roots near the unit circle explain an unresolved or wrong classification."""
    # The root 1 in both recurrences is not a double root, so it is counted only once.
    roots = roots_of(scheme) + [r for r in z_roots_of(scheme) if r.value != 1 or r.offends]
    if stable is None:
        is_slow = any(-_SLOW < root.excess < 0 for root in roots) or _cluster_near_circle(
            roots, _SLOW
        )
        return is_slow or not scheme.zero_stable
    if stable:
        offending = [root for root in roots if root.offends]
        return bool(offending) and all(0 < root.excess <= resolution for root in offending)
    return _cluster_near_circle(roots, resolution)


def check_empirical_stability(scheme: Scheme) -> StabilityCheck:
    """Measure the growth of perturbations, and compare it with the root condition."""
    found = measure_amplification(scheme)
    stable, seen = {"bounded": True, "growing": False}.get(found.reading), _observation(found)
    resolution = _VISIBLE_EXPONENT / found.responses[-1].steps
    check = partial(
        StabilityCheck,
        stable=stable,
        reading=found.reading,
        f_y=found.f_y,
        resolution=resolution,
        amplification=found.responses,
    )
    if stable == scheme.zero_stable:
        return check("pass" if stable else "fail", f"{seen}, as the root condition predicts.")
    # The roots may invalidate a result that the runs cannot resolve, but they never replace it.
    if _is_below_resolution(scheme, stable, resolution):
        return check(
            "inconclusive",
            f"{seen}, but no affordable run resolves roots so near the circle; "
            "the exact test decides.",
            "The runs cannot resolve its stability, so that rests on the exact root condition.",
            binding=False,
            stable=None,
        )
    if stable is None:
        return check("inconclusive", f"{seen}, and the roots do not explain the delay.")
    return check("fail", f"{seen}, which contradicts the root condition: suspect the solver.")
