"""`certify_solver`, and the certificate that it returns."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from pcbsde import InputError, limits
from pcbsde.errors import quoted, whole_number
from pcbsde.jobs import Progress
from pcbsde_verify.certificate import FORMAT, SOLVER, BaseCertificate, checksum
from pcbsde_verify.json_data import as_json
from pcbsde_verify.provenance import SolverOrigin, timestamp, versions
from pcbsde_verify.solvers import problems, verdict
from pcbsde_verify.solvers.features import judge_features
from pcbsde_verify.solvers.runs import FunctionSolver, Solver, check_signature
from pcbsde_verify.solvers.study import FEWEST_STEP_COUNTS, Settings
from pcbsde_verify.solvers.survey import survey
from pcbsde_verify.tables import check_settings

_MOST_STEP_COUNTS = 100


@dataclass(frozen=True, repr=False)
class SolverCertificate(BaseCertificate):
    """The verdict on a solver, which `certify_solver` returns.

    It is true in a condition only if the solver is certified.
    """

    @property
    def features(self) -> dict[str, dict[str, Any]]:
        """The outcome and the evidence of each feature.

        Returns
        -------
        dict
            The keys are "base", the name of each term, and "all". Each value is a dict with a
            "summary" and a "status", which is "pass", "fail", "inconclusive" or "not_applicable".
        """
        return dict(self.data["features"])


def checked_settings(
    order: float | None,
    random: bool,
    dimension: int | None,
    steps: Iterable[int] | None,
    floor: float | None,
) -> Settings:
    """Return the settings of a study, or raise an error that names a bad argument."""
    check_settings(order, floor)
    if random not in (True, False):
        raise InputError(f"random must be True or False, not {quoted(random)}.")
    if dimension is not None:
        dimension = whole_number("dimension", dimension, 1, limits.DIMENSION)
    counts = None
    if steps is not None:
        given = steps if isinstance(steps, Iterable) and not isinstance(steps, str) else ()
        counts = {whole_number("each of steps", n, 1, limits.TIME_STEPS) for n in given}
        if not FEWEST_STEP_COUNTS <= len(counts) <= _MOST_STEP_COUNTS:
            raise InputError(
                f"steps must list from {FEWEST_STEP_COUNTS} to {_MOST_STEP_COUNTS} different "
                f"values of N, such as [10, 20, 40, 80], not {quoted(steps)}."
            )
    return Settings(
        bool(random),
        dimension,
        None if counts is None else tuple(sorted(counts)),
        None if floor is None else float(floor),
    )


def checked_name(name: object) -> str:
    """Return `name` if a report can have it, or raise an error."""
    if not isinstance(name, str) or not 0 < len(name.strip()) <= limits.NAME_LENGTH:
        raise InputError(
            f"name must be a text of 1 to {limits.NAME_LENGTH} characters, not {quoted(name)}."
        )
    return name.strip()


def certify_runs(
    solver: Solver,
    name: str,
    order: float | None,
    settings: Settings,
    origin: SolverOrigin,
    jobs: int = 1,
    progress: Progress | None = None,
) -> SolverCertificate:
    """Run a solver on all features, and judge it. The claimed order affects no run."""
    began = time.perf_counter()
    found = survey(solver, settings, jobs, progress)
    order = None if order is None else float(order)
    features = judge_features(found.studies, solver, order)
    outcome, reason = verdict.decide(features, found.obstacle, order, settings.random)
    data = {
        "format": FORMAT,
        "subject": SOLVER,
        "name": name,
        "verdict": outcome,
        "reason": reason,
        "claimed_order": order,
        "observed_order": verdict.observed_order(features),
        "resolution": {quantity: verdict.resolution(features, quantity) for quantity in "YZ"},
        "settings": settings,
        "problem": {"horizon": problems.HORIZON, "x0": problems.X0, "k": problems.WAVENUMBER},
        "first_failure": verdict.first_failure(features),
        "features": features,
        "provenance": as_json(origin)
        | {
            "runs": found.runs,
            "versions": versions(),
            "created": timestamp(),
            "seconds": round(time.perf_counter() - began, 2),
        },
    }
    plain = as_json(data)
    return SolverCertificate(plain | {"checksum": checksum(plain)})


def certify_solver(
    solve: Callable[..., Any],
    order: float | None = None,
    *,
    name: str | None = None,
    random: bool = False,
    dimension: int | None = None,
    steps: Iterable[int] | None = None,
    floor: float | None = None,
) -> SolverCertificate:
    """Check that a BSDE solver converges to the right values, and with the order that it claims.

    The solver runs on a base problem, on that problem with each of 12 terms added, and with all
    terms together. The features that fail show where a fault lies.

    Parameters
    ----------
    solve : callable
        It is called as ``solve(problem, steps)``, with a `SolverProblem` and the number N of time
        steps. It returns Y0, or the pair (Y0, Z0). It raises `NotImplementedError` for a problem
        outside its scope.
    order : float, optional
        The claimed order in time, for Y0 and for any Z0. By default only convergence is claimed.
    name : str, optional
        The name of the certificate. By default it is the name of the function.
    random : bool, default False
        Whether the solver is random. It is then called as ``solve(problem, steps, seed)``.
    dimension : int, optional
        The dimension d of the problems. Points then have shape (n, d). By default they are scalars.
    steps : iterable of int, optional
        At least three values of N, which are all run. By default N grows from 8 until each feature
        is decided.
    floor : float, optional
        A level above the solver's error in space. Errors below it are left out.

    Returns
    -------
    certificate
        It has `verdict`, `reason`, `data` and ``write(folder)``, like a `Certificate`, and the
        outcome on each feature in `features`. It is true only if the solver is certified. An
        exception in the solver is not raised, but is a reason for rejection.

    Raises
    ------
    InputError
        If an argument is invalid, or the solver cannot take the arguments above.

    Examples
    --------
    This solver takes Φ(x0) for Y0, so it leaves out the diffusion.

    >>> certificate = certify_solver(lambda problem, steps: problem.terminal(problem.x0))
    >>> certificate.verdict, certificate.features["base"]["status"]
    ('rejected', 'fail')
    >>> certificate.reason.split(". ")[1]
    'The values are those for σ = 0, so the diffusion has no effect'
    """
    settings = checked_settings(order, random, dimension, steps, floor)
    solver = FunctionSolver(check_signature(solve, settings.random))
    options = {key: value for key, value in as_json(settings).items() if value}
    arguments = [solver.name, *([] if order is None else [f"order={float(order):g}"])]
    arguments += [f"{key}={value}" for key, value in options.items()]
    origin = SolverOrigin(f"certify_solver({', '.join(arguments)})")
    title = solver.name[: limits.NAME_LENGTH] if name is None else checked_name(name)
    return certify_runs(solver, title, order, settings, origin)
