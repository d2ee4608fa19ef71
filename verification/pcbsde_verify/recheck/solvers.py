"""The recheck of a solver's certificate. The user names the solver again."""

from collections.abc import Iterator

from pcbsde import __version__
from pcbsde.jobs import Progress
from pcbsde_verify.certify_target import Target, run_target
from pcbsde_verify.recheck.findings import (
    Data,
    Finding,
    Recheck,
    differences,
    made_by,
    rate_differences,
    readable,
    seal,
    wording_differences,
)
from pcbsde_verify.solvers.certification import checked_name, checked_settings


def _rate_differences(stored: Data, new: Data) -> Iterator[str]:
    for name, feature in new["features"].items():
        fits, new_fits = stored["features"][name]["quantities"], feature["quantities"]
        if len(fits) != len(new_fits):
            yield f"For {name} it has {len(fits)} fits, and the new run {len(new_fits)}."
            continue
        for fit, new_fit in zip(fits, new_fits, strict=True):
            yield from rate_differences(fit, new_fit, f"{new_fit['quantity']}0 on {name}")


def recheck_solver(
    stored: Data, target: Target, timeout: float, jobs: int, progress: Progress | None = None
) -> Recheck:
    """Certify `target` with the stored claim and settings, and compare the two certificates."""
    with readable():
        order, given = stored["claimed_order"], stored["settings"]
        settings = checked_settings(
            order, *(given[k] for k in ("random", "dimension", "steps", "floor"))
        )
        name, findings = checked_name(stored["name"]), [seal(stored)]
    new = run_target(target, name, order, settings, timeout, jobs, progress).data
    with readable():
        verdicts = list(differences(stored["verdict"], new["verdict"], "the verdict"))
        for key, feature in new["features"].items():
            verdicts += differences(
                stored["features"][key]["status"], feature["status"], f"the status of {key}"
            )
        observed = new["observed_order"]
        orders = differences(stored["observed_order"], observed, "the observed order", 0, 0.05)
        findings += [
            Finding.of(
                "order",
                list(orders),
                "It shows none." if observed is None else f"It is {observed:.2f}.",
            ),
            Finding.of(
                "verdict",
                verdicts,
                f"It is {new['verdict']}, and all features have the same status.",
            ),
            Finding.of("rates", list(_rate_differences(stored, new)), "All fits agree."),
        ]
        if made_by(stored) == __version__ and new["verdict"] == "certified":
            found = list(wording_differences(stored["reason"], new["reason"], "reason"))
            findings.append(Finding.of("details", found, "Its reason agrees."))
        then, now = (each["provenance"]["source_sha256"] for each in (stored, new))
    if then and then == now:
        findings.append(Finding("solver", "confirmed", "Its file is the one that was certified."))
    else:
        why = "The file given has other bytes" if then and now else "There is no file to compare"
        findings.append(Finding("solver", "not checked", f"{why}, so it may be another solver."))
    return Recheck.of(stored, findings)
