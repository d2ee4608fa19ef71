"""Whether b and σ depend on t, and whether X has a closed form."""

import numpy as np

from pcbsde.diagnostics.sampling import sample_paths
from pcbsde.montecarlo import ClosedForm
from pcbsde.numerics import Array
from pcbsde.problem import Equation
from pcbsde.time_mesh import TimeMesh


def is_autonomous(equation: Equation, mesh: TimeMesh, x: Array) -> bool:
    """Return whether b and σ at the points x are the same at 65 times and in every subinterval."""
    if not (equation.may_use("drift", "t") or equation.may_use("diffusion", "t")):
        return True
    first = equation.raw_coefficients(0.0, x)
    # The times are uneven, so that no periodic coefficient can pass for a constant.
    uneven = equation.horizon * np.linspace(1, 0, 64, endpoint=False) ** 1.1
    return all(
        np.array_equal(before, now)
        for t in np.append(uneven, [(begin + end) / 2 for begin, end in mesh.subintervals])
        for before, now in zip(first, equation.raw_coefficients(float(t), x), strict=True)
    )


@np.errstate(all="ignore")
def closed_form(equation: Equation, mesh: TimeMesh) -> ClosedForm | None:
    """Return X as a function of t and W, if sampled b and σ are constant or proportional to x."""
    x0, equation = equation.x0, equation.non_raising()
    samples = sample_paths(equation, paths=64 if equation.dimension < 30 else 4, steps=31)
    # A coefficient that is clipped shows that only far out.
    samples += [(t, x0 + 3 * (x - x0)) for t, x in samples[::5]]
    for is_geometric in (False, True) if x0.all() else (False,):

        def per_unit(t: float, x: Array, is_geometric: bool = is_geometric) -> list[Array]:
            drift, sigma = equation.raw_coefficients(t, x)
            unit = x if is_geometric else np.ones_like(x)
            return [drift / unit, sigma / (unit if sigma.ndim == 2 else unit[:, :, None])]

        drift, sigma = first = [value[0] for value in per_unit(0.0, x0[None])]
        if is_autonomous(equation, mesh, samples[-1][1]) and all(
            np.allclose(value, expected, rtol=1e-12, atol=0)
            for t, x in samples
            for value, expected in zip(per_unit(t, x), first, strict=True)
        ):
            variance = (sigma**2).reshape(len(x0), -1).sum(axis=1)
            return ClosedForm(x0, drift - is_geometric * variance / 2, sigma, is_geometric)
    return None


def has_constant_coefficients(equation: Equation, mesh: TimeMesh) -> bool:
    """Return whether b and σ depend neither on t nor on x."""
    found = closed_form(equation, mesh)
    return found is not None and not found.is_geometric
