"""All five checks, one verdict, and where it came from."""

import platform
import shlex
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal

from pcbsde import InputError, Problem, Scheme
from pcbsde.batches import one_blas_thread
from pcbsde.equation import Equation
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.files.text import built_in_name, naming
from pcbsde.residual import check_solution
from pcbsde_verify import ladders, perturbation, regression, series
from pcbsde_verify.algebra import coefficient_hash, describe, step_restriction, strict
from pcbsde_verify.checks import Check, estimator
from pcbsde_verify.checks.convergence import check_convergence
from pcbsde_verify.checks.order import check_order_conditions
from pcbsde_verify.checks.roots import check_root_condition
from pcbsde_verify.checks.stability import check_empirical_stability
from pcbsde_verify.ladders import Climb
from pcbsde_verify.testbed import Testbed

FORMAT = 1
Verdict = Literal["certified", "rejected", "inconclusive"]
SchemeSource = Scheme | str | PathLike[str]
ProblemSource = Problem | str | PathLike[str]


@dataclass(frozen=True, repr=False)
class Certificate:
    """`data` is the JSON certificate, and the report is drawn from it alone."""

    data: dict[str, Any]

    @property
    def verdict(self) -> Verdict:
        verdict: Verdict = self.data["verdict"]
        return verdict

    @property
    def reason(self) -> str:
        return str(self.data["reason"])

    @property
    def order(self) -> int:
        return int(self.data["order"])

    @property
    def checks(self) -> dict[str, dict[str, Any]]:
        return dict(self.data["checks"])

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the JSON and the HTML report, update the folder's index, and return the report."""
        from pcbsde_verify.report.folder import ReportFolder

        reports = ReportFolder(Path(folder))
        page = reports.add(self.data)
        reports.write_index()
        return page

    def __bool__(self) -> bool:
        # Otherwise `assert certify(scheme)` would pass for a rejected scheme.
        return self.verdict == "certified"

    def __repr__(self) -> str:
        return f"<Certificate of {self.data['name']!r}, {self.verdict}: {self.reason}>"


def decide(scheme: Scheme, checks: dict[str, Check]) -> tuple[Verdict, str]:
    if failed := [name for name, check in checks.items() if check.status == "fail"]:
        # What exact arithmetic finds is the cause of whatever the runs then show.
        exact = [name for name in failed if name in ("order_conditions", "root_condition")]
        return "rejected", " ".join(checks[name].summary for name in exact or failed[:1])
    if open_ := [c for c in checks.values() if c.status == "inconclusive" and c.binding]:
        return "inconclusive", open_[0].summary
    if not any(check.status == "pass" for check in checks.values()):
        return "inconclusive", "No check was run."
    finding = f"It is zero-stable and has order {scheme.claim}, exactly and as measured."
    caveats = [check.caveat for check in checks.values() if check.caveat]
    return "certified", " ".join([finding, step_restriction(scheme), *caveats])


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import version

    packages = ("pcbsde", "numpy", "scipy", "statsmodels")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def source_file(source: SchemeSource) -> str | None:
    """The file that a scheme comes from, relative to the working folder if it lies there."""
    if isinstance(source, Scheme) or built_in_name(source, BUILT_IN_SCHEMES, "scheme"):
        return None
    path = Path(source).resolve()
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def _provenance(
    scheme: Scheme, source: SchemeSource, problems: Sequence[ProblemSource]
) -> dict[str, Any]:
    file = source_file(source)
    words = [
        "pcbsde",
        "certify",
        "scheme.toml" if isinstance(source, Scheme) else file or scheme.name,
    ]
    for problem in problems:
        words += [
            "--problem",
            f"{problem.name}.toml" if isinstance(problem, Problem) else fspath(problem),
        ]
    return {
        "command": shlex.join(words),
        "source": file,
        "scheme_file": scheme.to_toml(),
        "coefficients_sha256": coefficient_hash(scheme),
        "versions": versions(),
        "settings": {
            "confidence": 0.95,
            "rate_margin": regression.MARGIN,
            "points_in_fit": series.WINDOW,
            "most_steps": ladders.MOST_STEPS[1],
            "floor_factor": ladders.FLOOR_FACTOR,
            "longest_perturbed_run": perturbation.LONGEST_RUN,
            "estimator_tolerance": estimator.TOLERANCE,
            "starting_values": "computed",
        },
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def prepare(source: ProblemSource) -> Testbed:
    problem = Problem.load(source)
    if isinstance(source, Problem) and problem.solution:
        check_solution(Equation(problem))
    with naming(f"problem {problem.name}"):
        return Testbed(problem)


def run_checks(
    scheme: Scheme, beds: Sequence[Testbed] = (), climbs: dict[str, Climb] | None = None
) -> dict[str, Check]:
    with one_blas_thread():
        return {
            "order_conditions": check_order_conditions(scheme),
            "root_condition": check_root_condition(scheme),
            "empirical_stability": check_empirical_stability(scheme),
            "convergence": check_convergence(scheme, beds, climbs),
            "error_estimator": estimator.check_error_estimator(scheme),
        }


def certify(scheme: SchemeSource, problems: Iterable[ProblemSource] = ()) -> Certificate:
    """Run all checks on a scheme, with `problems` added to the evidence of convergence."""
    if isinstance(problems, str | PathLike | Problem):
        raise InputError("problems must be a list. Put the one problem in brackets.")
    began, loaded, problems = time.perf_counter(), Scheme.load(scheme), list(problems)
    provenance = _provenance(loaded, scheme, problems)
    checks = run_checks(loaded, [prepare(problem) for problem in problems])
    verdict, reason = decide(loaded, checks)
    data = {
        "format": FORMAT,
        "name": loaded.name,
        "verdict": verdict,
        "reason": reason,
        **describe(loaded),
        "checks": {
            name: {
                "status": check.status,
                "summary": check.summary,
                "caveat": check.caveat,
                **check.details,
            }
            for name, check in checks.items()
        },
        "provenance": provenance | {"seconds": round(time.perf_counter() - began, 2)},
    }
    return Certificate(strict(data))
