"""The verdicts on Y and Z for one problem."""

from dataclasses import dataclass, field, replace

from pcbsde import Scheme
from pcbsde.problem import place
from pcbsde_verify.checks.restrictions import first_step_count_inside_z_limit, study_from
from pcbsde_verify.fits.series import Series
from pcbsde_verify.fits.verdict import MARGIN, Fit, Status, worst
from pcbsde_verify.json_data import IF_PRESENT
from pcbsde_verify.measure.convergence_study import ConvergenceStudy
from pcbsde_verify.measure.testbed import Testbed


@dataclass(frozen=True)
class Control:
    """The uncorrected rate of a control scheme, which is known to have the order."""

    scheme: str
    rate: float | None


@dataclass(frozen=True, kw_only=True)
class ProblemFit(Fit):
    """The fit to the errors of Y or Z on one problem.

    `y_scale` and `z_scale` are the driver scaling, and `pace` is the wave-speed factor.
    """

    problem: str
    description: str
    reference: str
    y_scale: float
    z_scale: float
    pace: float
    grid_points: int
    quantity: str
    control: Control | None = field(default=None, metadata=IF_PRESENT)


@dataclass(frozen=True)
class Finding:
    """What a user's problem says about a scheme."""

    fits: list[ProblemFit]
    status: Status
    caveat: str = ""


def _fit(
    found: ConvergenceStudy, testbed: Testbed, quantity: str, series: Series, order: int
) -> ProblemFit:
    problem, name = testbed.problem, testbed.problem.name
    fit = ProblemFit.of(
        series,
        order,
        problem=name,
        description=testbed.description,
        reference="known solution" if problem.solution else "differences between refinements",
        y_scale=found.scaling.in_y,
        z_scale=found.scaling.in_z,
        pace=found.speed_factor,
        grid_points=testbed.engine.axes[0].points,
        quantity=quantity,
    )
    # A term of lower order that is about to cancel the error first makes it fall faster.
    if fit.status == "pass" and (fit.upper or 0) - (fit.lower or 0) > 2 * MARGIN:
        return replace(
            fit, status="inconclusive", remark="the rate is too unsteady to show an order"
        )
    return fit


def fits_of(
    found: ConvergenceStudy, testbed: Testbed, order_of_y: int, order_of_z: int
) -> list[ProblemFit]:
    return [
        _fit(found, testbed, "Y", found.y, order_of_y),
        _fit(found, testbed, "Z", found.z, order_of_z),
    ]


def judge_own_problem(scheme: Scheme, testbed: Testbed) -> Finding:
    """Judge a scheme on a user's problem, with a control scheme if the order does not show."""
    name, order = testbed.problem.name, max(scheme.claim, 1)
    if scheme.forward == "constant" and not testbed.has_constant_coefficients:
        return Finding([], "not_applicable", f"{name} is not judged, since its b or σ varies.")
    first = first_step_count_inside_z_limit(scheme, testbed)
    if first is None and not testbed.problem.solution:
        caveat = (
            f"On {name}, |f_z| reaches {testbed.derivative_bounds[1]:.3g}, "
            "so every affordable N lies outside the Z limit. "
            "State its solution, or use a scheme with a larger limit."
        )
        return Finding([], "inconclusive", caveat)
    fits = fits_of(study_from(scheme, testbed, first), testbed, order, order)
    if all(fit.status == "not_applicable" for fit in fits):
        cause = "" if testbed.kink is None else ", which the non-smooth terminal value raises"
        caveat = f"{name} gives no evidence of order: its errors reach the error floor{cause}."
        return Finding(fits, "not_applicable", caveat)
    finding = Finding(fits, worst(fit.status for fit in fits))
    if finding.status == "pass" or not scheme.zero_stable or scheme.order < order:
        return finding
    return _with_control(finding, _control_for(scheme, order), testbed, first)


def _control_for(scheme: Scheme, order: int) -> Scheme:
    control = Scheme.load(f"bdf-{min(order, 6)}")
    is_itself = control.corrector == scheme.corrector
    return Scheme.load(f"adams-{control.order}") if is_itself else control


def _with_control(
    finding: Finding, control: Scheme, testbed: Testbed, first: int | None
) -> Finding:
    """Run a control scheme of known order, to tell a faulty scheme from a hard problem."""
    name = testbed.problem.name
    first = first and max(first, first_step_count_inside_z_limit(control, testbed) or 0)
    found = study_from(control, testbed, first)
    if found.y.broke_down:
        caveat = f"{name} makes the control scheme {control.name} diverge as well."
        return Finding(finding.fits, "inconclusive", caveat)
    controls = fits_of(found, testbed, control.order, control.order)
    if all(fit.status == "pass" for fit in controls):
        return finding
    fits = [
        replace(_attributed_to_problem(fit), control=Control(control.name, other.plain.rate))
        for fit, other in zip(finding.fits, controls, strict=True)
    ]
    cause = "a driver, coefficient or solution that is non-smooth or stiff"
    if testbed.kink is not None:
        where = place(testbed.equation.horizon, testbed.kink)
        cause = f"the non-smooth terminal value, with a kink or jump at {where}"
    caveat = (
        f"On {name} the order does not show, for {control.name} no more than for this scheme: "
        f"that is not a fault of the scheme. The cause lies in the problem, most likely {cause}."
    )
    return Finding(fits, "not_applicable", caveat)


def _attributed_to_problem(fit: ProblemFit) -> ProblemFit:
    if fit.status not in ("fail", "inconclusive"):
        return fit
    return replace(fit, status="not_applicable", remark="held back by the problem, not the scheme")
