"""The certificate, which combines the five checks into one verdict."""

import hashlib
import json
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pcbsde import Scheme
from pcbsde.files import load_scheme
from pcbsde.jobs import one_blas_thread
from pcbsde_verify.checks import Check
from pcbsde_verify.checks.convergence import ConvergenceCheck, check_convergence
from pcbsde_verify.checks.estimator import check_error_estimator
from pcbsde_verify.checks.order import check_order_conditions, holds_exactly
from pcbsde_verify.checks.roots import check_root_condition
from pcbsde_verify.checks.stability import check_empirical_stability
from pcbsde_verify.description import describe, stability_region, step_restriction
from pcbsde_verify.json_data import as_json
from pcbsde_verify.measure.convergence_study import ConvergenceStudy
from pcbsde_verify.measure.testbed import Testbed
from pcbsde_verify.provenance import ProblemSource, SchemeSource, provenance
from pcbsde_verify.statement import assumptions, problems_of_certificate
from pcbsde_verify.user_problems import OwnProblems

FORMAT = 1
# The "subject" of a solver's certificate. A scheme's certificate has no such key.
SOLVER = "solver"
Verdict = Literal["certified", "rejected", "inconclusive"]


@dataclass(frozen=True, repr=False)
class BaseCertificate:
    """What the certificates of a scheme and of a solver have in common."""

    data: dict[str, Any]

    @property
    def verdict(self) -> Verdict:
        """The outcome of all checks together.

        Returns
        -------
        {"certified", "rejected", "inconclusive"}
            The verdict is rejected if a check fails. It is inconclusive if the runs could neither
            show the claim nor refute it.

        Examples
        --------
        >>> certify("adams-2").verdict
        'certified'
        """
        verdict: Verdict = self.data["verdict"]
        return verdict

    @property
    def reason(self) -> str:
        """The explanation of the verdict.

        Returns
        -------
        str
            What is certified and under which restrictions, or else what prevented that.

        Examples
        --------
        >>> certify("adams-2").reason.split(",")[0]
        'It is zero-stable and has order 2'
        """
        return str(self.data["reason"])

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the JSON certificate and the HTML report, and update the folder's index.

        Parameters
        ----------
        folder : str or path-like
            The folder for reports, which is created if necessary. Files that pcbsde did not write
            are never overwritten.

        Returns
        -------
        pathlib.Path
            The path of the HTML report. The JSON file has the same stem.

        Raises
        ------
        InputError
            If the folder cannot be written to.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     certify("adams-2").write(folder).name
        'adams-2.html'
        """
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


@dataclass(frozen=True, repr=False)
class Certificate(BaseCertificate):
    """The verdict on a scheme, with the evidence of the five checks.

    `certify` returns a certificate. It is true in a condition only if the scheme is certified.

    Parameters
    ----------
    data : dict
        The content of the JSON certificate. The HTML report is drawn from it alone.

    Attributes
    ----------
    verdict : {"certified", "rejected", "inconclusive"}
        The outcome of all checks together.
    reason : str
        The explanation of the verdict.
    order : int
        The order that the scheme's coefficients give.
    checks : dict
        The outcome and the evidence of each check.
    data : dict
        The content of the JSON certificate.

    Examples
    --------
    >>> certificate = certify("adams-2")
    >>> bool(certificate), certificate.data["name"]
    (True, 'adams-2')
    """

    @property
    def order(self) -> int:
        """The order that the scheme's coefficients give, for a driver that depends on z.

        Returns
        -------
        int
            The order from the exact order conditions. It can differ from the claimed order, and
            it implies convergence only if the scheme is zero-stable.

        Examples
        --------
        >>> certify("adams-2").order
        2
        """
        return int(self.data["order"])

    @property
    def checks(self) -> dict[str, dict[str, Any]]:
        """The outcome and the evidence of each check.

        Returns
        -------
        dict
            The keys are "order_conditions", "root_condition", "empirical_stability", "convergence"
            and "error_estimator". Each value is a dict with a "summary" and a "status", which is
            "pass", "fail", "inconclusive" or "not_applicable".

        Examples
        --------
        >>> certify("adams-2").checks["root_condition"]["status"]
        'pass'
        """
        return dict(self.data["checks"])


def checksum(certificate: dict[str, Any]) -> str:
    """SHA-256 of all that a certificate states, which shows whether it was edited.

    It leaves out the date and the duration, so that the same result has the same checksum.
    """
    origin = {k: v for k, v in certificate["provenance"].items() if k not in ("created", "seconds")}
    stated = {k: v for k, v in certificate.items() if k != "checksum"} | {"provenance": origin}
    return hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()


def is_of_solver(certificate: dict[str, Any]) -> bool:
    """Return whether a certificate is that of a solver, and not of a scheme."""
    return certificate.get("subject") == SOLVER


def further_notes(certificate: dict[str, Any]) -> list[str]:
    """Return the certificate's notes that its reason does not already quote."""
    return [note for note in certificate["notes"] if note not in certificate["reason"]]


def _finding(scheme: Scheme, convergence: Check) -> str:
    opening = "For constant b and σ only, it" if scheme.forward == "constant" else "It"
    opening += f" is zero-stable and has order {scheme.order}"
    opening += " with the gradient weight" * (scheme.weight == "gradient")
    exactly = "exactly" if holds_exactly(scheme) else "by its order conditions"
    if scheme.claim == scheme.order:
        return f"{opening}, {exactly} and as measured."
    if isinstance(convergence, ConvergenceCheck) and convergence.shows(scheme.order):
        return f"{opening}, {exactly} and as measured, where only {scheme.claim} is claimed."
    return f"{opening} {exactly}; the runs confirm the claimed {scheme.claim}."


def decide(scheme: Scheme, checks: dict[str, Check]) -> tuple[Verdict, str]:
    """Combine the checks into a verdict and its reason."""
    if failed := [name for name, check in checks.items() if check.status == "fail"]:
        # A failed exact check is the cause of any failure in the runs, so it is reported alone.
        exact = [name for name in failed if name in ("order_conditions", "root_condition")]
        hints = [note for note in scheme.notes if note.startswith("Hint") and exact]
        return "rejected", " ".join([*(checks[n].summary for n in exact or failed[:1]), *hints])
    if open_ := [c for c in checks.values() if c.status == "inconclusive" and c.binding]:
        return "inconclusive", open_[0].summary
    if not any(check.status == "pass" for check in checks.values()):
        return "inconclusive", "No check was run."
    finding = _finding(scheme, checks["convergence"])
    caveats = [check.caveat for check in checks.values() if check.caveat]
    return "certified", " ".join([finding, step_restriction(scheme), *caveats])


def run_checks(
    scheme: Scheme,
    testbeds: Sequence[Testbed] = (),
    studies: dict[str, ConvergenceStudy] | None = None,
) -> dict[str, Check]:
    with one_blas_thread():
        return {
            "order_conditions": check_order_conditions(scheme),
            "root_condition": check_root_condition(scheme),
            "empirical_stability": check_empirical_stability(scheme),
            "convergence": check_convergence(scheme, testbeds, studies),
            "error_estimator": check_error_estimator(scheme),
        }


def certify(scheme: SchemeSource, problems: Iterable[ProblemSource] = ()) -> Certificate:
    """Check that a scheme is zero-stable and has the order that it claims.

    The order conditions and the root condition are decided in exact arithmetic. Runs of the solver
    then test the stability, the order of convergence and the local error estimate.

    Parameters
    ----------
    scheme : Scheme, str or path-like
        A scheme, the name of a built-in scheme, or a scheme file.
    problems : iterable of Problem, str or path-like, optional
        Problems in one or two dimensions on which to measure the order, in addition to the
        built-in ones. Each is a problem, the name of a built-in problem, or a problem file.

    Returns
    -------
    Certificate
        The verdict and its evidence. A rejected scheme raises no exception.

    Raises
    ------
    InputError
        If the scheme or a problem cannot be read or used.

    Examples
    --------
    >>> from pcbsde import Formula, Scheme
    >>> euler = Scheme(corrector=Formula(alpha=[1], gamma=[1]), claimed_order=2)
    >>> certificate = certify(euler)
    >>> certificate.verdict, certificate.order
    ('rejected', 1)
    """
    return certify_with(scheme, OwnProblems(problems))


def certify_with(
    source: SchemeSource, problems: OwnProblems, overrides: Mapping[str, str] | None = None
) -> Certificate:
    """Certify a scheme on problems that are prepared once for many schemes.

    `overrides` replace the values of those parameters that the scheme's file has.
    """
    began = time.perf_counter()
    scheme = source if isinstance(source, Scheme) else load_scheme(source, overrides)
    checks = run_checks(scheme, problems.testbeds)
    verdict, reason = decide(scheme, checks)
    origin = provenance(
        scheme, source, problems.sources, time.perf_counter() - began, overrides or {}
    )
    heading = {"format": FORMAT, "name": scheme.name, "verdict": verdict, "reason": reason}
    evidence = {
        "stability_region": stability_region(scheme),
        "problems": problems_of_certificate(scheme, problems.loaded),
        "assumptions": assumptions(scheme),
        "checks": checks,
        "provenance": origin,
    }
    data = heading | as_json(describe(scheme)) | as_json(evidence)
    return Certificate(data | {"checksum": checksum(data)})
