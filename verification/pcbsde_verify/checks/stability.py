"""Check 3: stability measured by perturbation, and then compared with the root condition."""

from itertools import combinations

import numpy as np

from pcbsde import Scheme
from pcbsde_verify.checks import Check
from pcbsde_verify.checks.roots import Root, roots_of
from pcbsde_verify.perturbation import SERIES, Amplification, measure_amplification


def resolution(found: Amplification) -> float:
    """A run of N steps cannot tell on which side of the circle a root this close to it lies."""
    return 8 / found.steps[-1]


def _crowd_the_circle(roots: list[Root], distance: float) -> bool:
    near = [r.value for r in roots for _ in range(r.multiplicity) if abs(r.excess) <= distance]
    return any(abs(first - second) <= 2 * distance for first, second in combinations(near, 2))


def _observation(found: Amplification) -> str:
    largest, n = found.values[-1, :2].max(), found.steps[-1]
    if found.reading == "bounded":
        return f"Perturbations level off, amplified {largest:.3g} times at N = {n}"
    if not np.isfinite(largest):
        return f"Perturbations grow until the solver overflows at N = {n}"
    trend = "grow without levelling off" if found.reading == "growing" else "have not settled"
    return f"Perturbations {trend}, amplified {largest:.3g} times at N = {n}"


def check_empirical_stability(scheme: Scheme) -> Check:
    found = measure_amplification(scheme)
    stable = {"bounded": True, "growing": False}.get(found.reading)
    details = {
        "stable": stable,
        "reading": found.reading,
        "f_y": found.f_y,
        "resolution": resolution(found),
        "amplification": [
            {"steps": n, **dict(zip(SERIES, row, strict=True))}
            for n, row in zip(found.steps, found.values.tolist(), strict=True)
        ],
    }
    seen = _observation(found)
    if stable == scheme.zero_stable:
        return Check(
            "pass" if stable else "fail", f"{seen}, as the root condition predicts.", details
        )

    # The roots can withdraw a reading that is below its own resolution. They never supply one.
    roots = roots_of(scheme)
    if stable is None:
        is_slow = any(-0.1 < root.excess < 0 for root in roots) or _crowd_the_circle(roots, 0.1)
        is_explained = is_slow or not scheme.zero_stable
    elif stable:
        is_explained = all(0 < r.excess <= resolution(found) for r in roots if r.offends)
    else:
        is_explained = _crowd_the_circle(roots, resolution(found))
    if is_explained:
        summary = (
            f"{seen}, but no affordable run resolves roots so near "
            f"the circle; the exact test decides."
        )
        caveat = "The runs cannot resolve its stability, so that rests on the exact root condition."
        return Check(
            "inconclusive", summary, details | {"stable": None}, binding=False, caveat=caveat
        )
    if stable is None:
        return Check("inconclusive", f"{seen}, and the roots do not explain the delay.", details)
    return Check(
        "fail", f"{seen}, which contradicts the root condition: suspect the solver.", details
    )
