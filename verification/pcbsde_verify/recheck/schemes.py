"""The recheck of a scheme's certificate, from any release."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pcbsde import InputError, Problem, __version__
from pcbsde.errors import quoted
from pcbsde.examples import BUILT_IN_PROBLEMS
from pcbsde.files import build_problem, naming, parse_scheme
from pcbsde_verify.certificate import certify
from pcbsde_verify.description import coefficient_hash
from pcbsde_verify.fits.regression import fit_rate
from pcbsde_verify.measure.built_in import EVIDENCE
from pcbsde_verify.provenance import file_hash
from pcbsde_verify.recheck.findings import (
    ERROR_TOLERANCE,
    Data,
    Finding,
    Recheck,
    differences,
    is_from_before_checksums,
    is_repeatable,
    made_by,
    rate_differences,
    readable,
    seal,
    wording_differences,
)

_ORDERS = (
    "order",
    "claimed_order",
    "order_any_coefficients",
    "order_constant_coefficients",
    "order_without_z",
)
# These are compared on their own, or belong to one run.
_APART = {
    *_ORDERS,
    "verdict",
    "reason",
    "checks",
    "provenance",
    "checksum",
    "problems",
    "parameters",
}
# The wording of these changes between releases.
_PROSE = "step_restriction", "notes", "assumptions"
_SCALINGS = "y_scale", "z_scale", "pace"
_MOST_PROBLEMS = 100
# The limit of the estimate over the true error, and an amplification near 0, are known this well.
_LIMIT_TOLERANCE, _ROUND_OFF = 0.02, 1e-6


def _added_fits(stored: Data) -> list[Data]:
    """Return the fits on the problems that the author added. They follow the standard ones."""
    standard = EVIDENCE[stored.get("forward", "any")]
    return list(stored["checks"]["convergence"]["fits"][2 * len(standard) :])


def _added_problems(stored: Data, given: Sequence[str]) -> tuple[list[Problem], list[str]]:
    """Return the added problems that can be rebuilt, and the names of those that cannot."""
    if "problems" in stored:
        statements = [each for each in stored["problems"] if each["is_added"]]
    else:
        # Earlier releases state only a name, and a description if the problem is built in.
        statements = [
            {"name": fit["problem"], "is_built_in": bool(fit["description"]), "formulas": None}
            for fit in _added_fits(stored)[::2]
        ]
    if len(statements) > _MOST_PROBLEMS:
        raise InputError(f"the certificate has more than {_MOST_PROBLEMS} problems.")
    files = {Problem.load(path).name: path for path in given}
    hashes = stored["provenance"].get("problem_files", {}).values()
    problems, missing = [], []
    for each in statements:
        name = each["name"]
        if each["is_built_in"] and name in BUILT_IN_PROBLEMS:
            problems.append(BUILT_IN_PROBLEMS[name])
        elif each["formulas"]:
            with naming(f"its problem {quoted(name)}"):
                problems.append(build_problem({**each["formulas"], "name": name}))
        elif path := files.get(name):
            if hashes and "problems" not in stored and file_hash(path) not in hashes:
                raise InputError(f"{path} is not the file that was certified. Give that version.")
            problems.append(Problem.load(path))
        else:
            missing.append(name)
    if unused := set(files) - {each["name"] for each in statements}:
        raise InputError(f"it names no problem {quoted(min(unused))}. Leave out that --problem.")
    return problems, missing


def _only(data: Data, keys: Sequence[str]) -> Data:
    return {key: data[key] for key in keys if key in data}


def _scheme_differences(stored: Data, new: Data) -> Iterator[str]:
    yield from differences(
        _only(stored, [k for k in stored if k not in {*_APART, *_PROSE}]), new, ""
    )
    yield from differences(
        _only(stored["provenance"], ["coefficients_sha256"]), new["provenance"], ""
    )
    for key in "order_conditions", "root_condition":
        exact = _only(stored["checks"][key], ["caps", "conditions", "local_error"])
        yield from differences(exact, new["checks"][key], key)


def _verdict_differences(stored: Data, new: Data, missing: Sequence[str]) -> Iterator[str]:
    yield from differences(stored["verdict"], new["verdict"], "the verdict")
    for key, check in new["checks"].items():
        yield from differences(
            stored["checks"][key]["status"], check["status"], f"the status of {key}"
        )
    unchecked = [fit["status"] for fit in _added_fits(stored) if fit["problem"] in missing]
    if stored["verdict"] == "certified" and {"fail", "inconclusive"} & set(unchecked):
        yield "It is certified, although one of its own fits does not pass."


def _fit_differences(stored: Data, new: Data, is_stable: bool) -> Iterator[str]:
    subject = f"{new['quantity']} on {new['problem']}"
    yield from differences(_only(stored, ["problem", "quantity", "expected"]), new, "a fit")
    fitted = {p["steps"]: p["error"] for p in stored["points"] if p["use"] == "fitted"}
    # This shows even a small edit of a rate, in a certificate without a checksum.
    own = fit_rate(list(fitted), list(fitted.values()), corrected=True)
    if any(differences(vars(own.bounds), stored, "", 0, 1e-6)):
        yield f"Its rate of {subject} does not follow from its own errors."
    # An unstable scheme amplifies round-off, and another release may scale the problem otherwise.
    is_same_study = not any(differences(_only(stored, _SCALINGS), new, ""))
    if not (is_stable and is_same_study and is_repeatable(new)):
        yield from differences(stored["status"], new["status"], f"the status of {subject}")
        return
    yield from rate_differences(stored, new, subject)
    for point in new["points"]:
        if point["use"] == "fitted" and (error := fitted.get(point["steps"])):
            where = f"the error of {subject} at N = {point['steps']}"
            yield from differences(error, point["error"], where, ERROR_TOLERANCE, 0)


def _rates(stored: Data, new: Data, missing: Sequence[str]) -> Finding:
    fits, added = stored["checks"]["convergence"]["fits"], _added_fits(stored)
    fits = fits[: len(fits) - len(added)] + [fit for fit in added if fit["problem"] not in missing]
    new_fits = new["checks"]["convergence"]["fits"]
    if len(fits) != len(new_fits):
        return Finding(
            "rates", "differs", f"It has {len(fits)} fits, and the new run {len(new_fits)}."
        )
    if not fits:
        return Finding("rates", "not checked", "The certificate states none.")
    found = [
        text
        for pair in zip(fits, new_fits, strict=True)
        for text in _fit_differences(*pair, new["zero_stable"])
    ]
    return Finding.of("rates", found, f"All {len(fits)} fits agree.")


def _detail_differences(stored: Data, new: Data, missing: Sequence[str]) -> Iterator[str]:
    """Compare what only the same release repeats: the wording, and the evidence of each check."""
    yield from (f"It lacks {key}." for key in new if key not in stored)
    yield from differences(_only(stored, _PROSE[1:]), new, "")
    yield from wording_differences(
        stored["step_restriction"], new["step_restriction"], "step restriction"
    )
    rebuilt = [each for each in stored.get("problems", []) if each["name"] not in missing]
    # A problem that was given again as a file has formulas now, which the certificate lacks.
    stated = [
        each if each["formulas"] else _only(each, ["name", "horizon", "x0"]) for each in rebuilt
    ]
    yield from differences(stated, new["problems"], "problems")
    is_whole = not missing
    # A problem that is missing may have added sentences to the reason, but not changed the first.
    reasons = (
        each["reason"] if is_whole else each["reason"].split(". ")[0] for each in (stored, new)
    )
    yield from wording_differences(next(reasons), next(reasons), "reason")
    for key, check in new["checks"].items():
        if key != "convergence" or (is_whole and new["zero_stable"]):
            for part in "summary", "caveat":
                yield from wording_differences(
                    stored["checks"][key][part], check[part], f"{part} of {key}"
                )
    evidence = {
        "root_condition": ["roots", "z_roots"],
        "empirical_stability": ["stable", "reading", "amplification"],
    }
    for key, parts in evidence.items():
        yield from differences(
            _only(stored["checks"][key], parts),
            new["checks"][key],
            key,
            ERROR_TOLERANCE,
            _ROUND_OFF,
        )
    # Within one release the problems are scaled alike, so a fit cannot escape the comparison.
    then, now = (each["checks"]["convergence"]["fits"] for each in (stored, new))
    scalings = [_only(fit, _SCALINGS) for fit in then if fit["problem"] not in missing]
    yield from differences(scalings, now, "the fits")
    then, now = (each["checks"]["error_estimator"]["cases"] for each in (stored, new))
    cases = [_only(case, ["label", "status", "limit"]) for case in then]
    yield from differences(cases, now, "the cases of error_estimator", 0, _LIMIT_TOLERANCE)


def _parameters(stored: Data) -> Finding:
    """Check that the stated values of the parameters give the stated coefficients."""
    origin = stored["provenance"]
    if not origin.get("family_file"):
        return Finding("parameters", "not checked", "It does not hold the file that uses them.")
    with naming("its file with parameters"):
        member = parse_scheme(origin["family_file"], overrides=origin["overrides"])
    is_same = (dict(member.parameters), coefficient_hash(member)) == (
        stored["parameters"],
        origin["coefficients_sha256"],
    )
    found = ["The stated values do not give its coefficients."] * (not is_same)
    return Finding.of("parameters", found, "Their values give its coefficients.")


def recheck_scheme(stored: Data, problem_files: Sequence[str] = ()) -> Recheck:
    """Certify the stored scheme again, on the stored problems, and compare the two certificates.

    `problem_files` stand in for problems whose formulas the certificate does not hold.
    """
    with readable():
        with naming("its scheme"):
            scheme = parse_scheme(stored["provenance"]["scheme_file"])
        # The notes say how the author's file was read, which the exact coefficients do not show.
        scheme = replace(scheme, notes=tuple(map(str, stored["notes"])))
        problems, missing = _added_problems(stored, problem_files)
        findings = [seal(stored)]
        if stored.get("parameters") or stored["provenance"].get("family_file"):
            findings.append(_parameters(stored))
    new = certify(scheme, problems).data
    with readable():
        findings += [
            Finding.of(
                "scheme",
                list(_scheme_differences(stored, new)),
                "Its coefficients give all that it states of them.",
            ),
            Finding.of(
                "order",
                list(differences(_only(stored, _ORDERS), new, "")),
                f"It is {new['order']}.",
            ),
            Finding.of(
                "verdict",
                list(_verdict_differences(stored, new, missing)),
                f"It is {new['verdict']}, and all five checks have the same status.",
            ),
            _rates(stored, new, missing),
        ]
        if made_by(stored) == __version__ and not is_from_before_checksums(stored):
            found = list(_detail_differences(stored, new, missing))
            findings.append(Finding.of("details", found, "Its sentences and its problems agree."))
        else:
            why = "It is from another release, which words its sentences differently."
            findings.append(Finding("details", "not checked", why))
    why = "The certificate does not hold its formulas. Give its file with --problem."
    findings += [Finding(f"problem {name}", "not checked", why) for name in missing]
    return Recheck.of(stored, findings)
