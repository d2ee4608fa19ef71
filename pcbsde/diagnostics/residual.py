"""A stated solution is checked against the PDE and the terminal value before it is trusted."""

import numpy as np

from pcbsde.diagnostics.sampling import sample_paths
from pcbsde.diagnostics.scan import kink_across
from pcbsde.errors import InputError
from pcbsde.numerics import Array, derivative
from pcbsde.problem import Equation, Field, place

_RELATIVE = 1e-9
_REMEDY = "Correct the solution or the problem, or leave the solution out."


def rate_by_differences(equation: Equation, t: float, x: Array) -> tuple[Array, Array]:
    """Return u_t + Lu by finite differences, and an estimate of its error."""
    drift = equation.coefficients(t, x)[0]
    step = min(equation.horizon - t, t or np.inf, equation.horizon / 4) / 5
    first, error = derivative(lambda s: equation.raw_solution(t + s, x + s * drift), step, 1)
    second, errors = equation.along_noise(t, x, order=2)
    return first + second.sum(axis=1) / 2, error + errors.sum(axis=1)


def _refuse(what: str, found: list[tuple[float, Array, Array, Array]], at_start: str = "") -> None:
    """`found` holds t, the points, the mismatch at each, and what is allowed there."""
    worst: tuple[float, str] = (0.0, "")
    for t, x, mismatch, allowed in found:
        size = np.where(np.abs(mismatch) > allowed, np.abs(mismatch), 0)
        if size.max() > abs(worst[0]):
            worst = (float(mismatch[size.argmax()]), place(t, x[size.argmax()]))
    if worst[1]:
        raise InputError(f"{what} {at_start}largest, {worst[0]:.3g}, at {worst[1]}. {_REMEDY}")


def _check_smooth(equation: Equation, t: float, x: Array) -> None:
    """A kink can satisfy the PDE at every sampled point and still be no solution."""
    kink = kink_across(lambda points: equation.raw_solution(t, points), x)
    if kink is not None:
        point = place(t, kink)
        raise InputError(f"solution has a kink or a jump at {point}, so the PDE fails. {_REMEDY}")


@np.errstate(all="ignore")
def check_solution(equation: Equation, rate: Field | None = None) -> None:
    """Raise an `InputError` unless the stated solution satisfies the PDE and the terminal value.

    `rate` is u_t + Lu, if that is known exactly. Otherwise finite differences supply it.
    """
    *before, (horizon, last) = sample_paths(
        equation, paths=200 if equation.dimension < 10 else 16, steps=12
    )
    residuals, gradients = [], []
    for t, x in before:
        y, z = equation.exact(t, x)
        f = equation.finite("the driver, on the solution,", t, x, equation.raw_driver(t, x, y, z))
        if rate:
            change, error = rate(t, x[:, 0] if equation.is_scalar else x) + 0 * y, 0 * y
        else:
            change, error = rate_by_differences(equation, t, x)
            z_found, z_error = equation.along_noise(t, x, order=1)
            error = error + equation.derivative_sizes(t, x, y, z)[1] * z_error.sum(axis=1)
            allowed = 100 * z_error.sum(axis=1) + _RELATIVE * (np.abs(z).max() + np.abs(y).max())
            gradients.append((t, x, np.abs(z - z_found).max(axis=1), allowed))
        if not np.isfinite(change).any():
            raise InputError(f"solution has no finite derivatives at {place(t, x[0])}. {_REMEDY}")
        scale = np.abs(f) + np.abs(y) / horizon + np.median(np.abs(f) + np.abs(z).max(axis=1))
        residuals.append((t, x, change + f, 100 * error + _RELATIVE * scale + 1e-14))
    _refuse("solution_z is not σᵀ∇u: the difference is", gradients)
    at_start = f"{residuals[0][2][0]:.3g} at {place(0, equation.x0)} and "
    _refuse("solution does not satisfy the PDE: the residual u_t + Lu + f is", residuals, at_start)
    _check_smooth(equation, *before[len(before) // 2])

    stated, terminal = equation.raw_solution(horizon, last), equation.terminal(last)
    limit = equation.raw_solution(float(np.nextafter(horizon, 0)), last)
    mismatch = np.nan_to_num(np.where(np.isnan(stated), limit, stated) - terminal, nan=np.inf)
    allowed = _RELATIVE * (np.abs(terminal) + np.median(np.abs(terminal))) + 1e-12
    _refuse(
        "solution differs from terminal at T: the residual is", [(horizon, last, mismatch, allowed)]
    )
