"""Properties of the exact algebra."""

from dataclasses import replace
from fractions import Fraction
from math import factorial

import pytest
from evidence import example_budget
from hypothesis import given
from hypothesis import strategies as st

from pcbsde import Formula
from pcbsde.files import parse_scheme
from pcbsde.scheme import local_error, z_weights
from pcbsde_verify.checks.roots import roots_of, z_roots_of
from pcbsde_verify.construct_stages import as_stages
from pcbsde_verify.strategies import (
    ROOT_CLASSES,
    capped_pairs,
    rooted_schemes,
    ruled_schemes,
    staged_schemes,
)

small_fractions = st.builds(Fraction, st.integers(-50, 50), st.integers(1, 20))
nonzero_fractions = small_fractions.filter(bool)


def defect(formula, polynomial, t, h):
    """u(t) minus the formula, for u = Σ polynomial[k]·t^k and f = −u′."""

    def u(s):
        return sum(c * s**k for k, c in enumerate(polynomial))

    def f(s):
        return -sum(k * c * s ** (k - 1) for k, c in enumerate(polynomial) if k)

    later = sum(a * u(t + j * h) for j, a in enumerate(formula.alpha, 1))
    driven = sum(g * f(t + j * h) for j, g in enumerate((formula.gamma0, *formula.gamma)))
    return u(t) - later - h * driven


@given(
    rooted_schemes(max_steps=8),
    st.lists(nonzero_fractions, min_size=20, max_size=20),
    small_fractions,
    nonzero_fractions,
)
def test_exact_on_polynomials(evidence, drawn, polynomial, t, h):
    """A derived formula is exact up to its order, and its error constant is the next defect."""
    evidence.example(drawn.scheme)
    assert drawn.scheme.order == drawn.order
    for formula in drawn.scheme.formulas.values():
        p = formula.order
        assert p >= drawn.order
        assert defect(formula, polynomial[: p + 1], t, h) == 0
        derivative = polynomial[p + 1] * factorial(p + 1)
        beyond = defect(formula, polynomial[: p + 2], t, h)
        assert beyond == formula.error_constant * h ** (p + 1) * derivative != 0


@given(rooted_schemes(max_steps=8), nonzero_fractions, st.integers(0, 30))
def test_any_change_lowers_the_order(evidence, drawn, change, smallness):
    """Changing any one coefficient, however little, lowers its formula's order."""
    evidence.example(drawn.scheme)
    for formula in drawn.scheme.formulas.values():
        entries, split = [*formula.alpha, formula.gamma0, *formula.gamma], len(formula.alpha)
        for k in range(len(entries)):
            changed = [c + (j == k) * change / 10**smallness for j, c in enumerate(entries)]
            assert (
                Formula(changed[:split], changed[split + 1 :], changed[split]).order < formula.order
            )


@given(st.integers(1, 24), nonzero_fractions)
def test_z_weights(evidence, steps, h):
    """The Z weights satisfy (2-27), and no further condition."""
    evidence.example()
    moments = [
        sum(w / h * (n * h) ** j for n, w in enumerate(z_weights(steps), 1)) / factorial(j)
        for j in range(1, steps + 2)
    ]
    assert moments[:-1] == [1] + [0] * (steps - 1)
    assert moments[-1] == (-1) ** (steps + 1) * h**steps / (steps + 1)


@given(
    rooted_schemes(max_steps=8),
    st.integers(1, 9),
    st.text(min_size=1, max_size=30).map(str.strip).filter(bool),
)
def test_round_trip(evidence, drawn, z_steps, name):
    """A scheme survives a round trip through its file."""
    scheme = replace(drawn.scheme, z_steps=z_steps, name=name)
    evidence.example(scheme)
    assert parse_scheme(scheme.to_toml()) == scheme


@pytest.mark.parametrize("root_class", ROOT_CLASSES)
@example_budget(0.4)
@given(data=st.data())
def test_root_condition(evidence, root_class, data):
    """The exact root condition equals the constructed truth, and names a root if it fails."""
    drawn = data.draw(rooted_schemes(root_class, max_steps=8, inner_radius=0.99))
    evidence.example(drawn.scheme, "stable" if drawn.zero_stable else "unstable")
    assert drawn.scheme.zero_stable == drawn.zero_stable
    assert any(root.offends for root in roots_of(drawn.scheme)) != drawn.zero_stable


def z_defect(rule, zeta, psi, h):
    """Z(0) minus the rule, for E[Z] = Σ zeta[k]·s^k and E[f ΔW] = Σ psi[k]·s^k at the lag s."""

    def at(polynomial, j):
        return sum(c * (j * h) ** k for k, c in enumerate(polynomial))

    phi = [0, *((z - f) / (k + 1) for k, (z, f) in enumerate(zip(zeta, psi, strict=True)))]
    parts = ((rule.y, [c / h for c in phi]), (rule.f, psi), (rule.z, zeta))
    return zeta[0] - sum(w * at(p, j) for weights, p in parts for j, w in enumerate(weights, 1))


@pytest.mark.parametrize("forward", ["any", "constant"])
@example_budget(0.5)
@given(data=st.data(), h=nonzero_fractions)
def test_z_rule_is_exact_on_polynomials(evidence, forward, data, h):
    """A Z rule is exact below its degree and not at it, and a root at 1 costs one order."""
    drawn = data.draw(ruled_schemes(forward=forward))
    evidence.example(drawn.scheme)
    rule = drawn.scheme.rule
    degree = drawn.order + (sum(rule.z) == 1)

    def defects(k):
        power, zero = [Fraction(0)] * k + [Fraction(1)], [Fraction(0)] * (k + 1)
        if forward == "constant":  # where E[Y ΔW] = s·E[Z]
            return [z_defect(rule, power, [-k * c for c in power], h)]
        return [z_defect(rule, power, zero, h), z_defect(rule, zero, power, h) if k else 0]

    assert not any(defect for k in range(degree) for defect in defects(k))
    assert any(defects(degree))
    assert drawn.scheme.order == drawn.order <= drawn.scheme.order_for("constant")
    assert parse_scheme(drawn.scheme.to_toml()) == drawn.scheme


@pytest.mark.parametrize("root_class", ROOT_CLASSES)
@example_budget(0.2)
@given(data=st.data())
def test_z_root_condition(evidence, root_class, data):
    """The root condition covers the Z rule, and names its root if it fails."""
    drawn = data.draw(ruled_schemes(root_class, inner_radius=0.99))
    evidence.example(drawn.scheme, "stable" if drawn.zero_stable else "unstable")
    assert drawn.scheme.zero_stable == drawn.zero_stable
    assert any(root.offends for root in z_roots_of(drawn.scheme)) != drawn.zero_stable


@example_budget(0.6)
@given(
    st.one_of(
        rooted_schemes(max_steps=5).map(lambda drawn: drawn.scheme),
        *(
            ruled_schemes(forward=each).map(lambda drawn: drawn.scheme)
            for each in ("any", "constant")
        ),
        *(capped_pairs(part, max_steps=5) for part in ("corrector", "predictor", "Z rule")),
    ),
    st.sampled_from(["PEC", "PECE", "PECEC", "PECECE", "PECECEC"]),
)
def test_series_meet_closed_conditions(evidence, scheme, mode):
    """Power series and the closed order conditions give the same order, in every mode."""
    scheme = replace(scheme, mode=mode) if scheme.kind == "predictor-corrector" else scheme
    evidence.example(scheme, scheme.mode if scheme.predictor else scheme.kind)
    for forward in ("any", "constant"):
        assert local_error(scheme.tableau, forward).order == scheme.order_for(forward)
    stages = as_stages(scheme)
    assert stages.order_without_z == scheme.order_without_z
    assert stages.zero_stable == scheme.zero_stable
    assert stages.estimator_factor == scheme.estimator_factor


@example_budget(0.4)
@given(staged_schemes())
def test_order_of_stages(evidence, scheme):
    """Power series find the order that a scheme with stages has by construction."""
    evidence.example(scheme, f"order {scheme.claim}")
    assert scheme.order == scheme.order_for("constant") == scheme.claimed_order
    assert replace(scheme, weight="increment").order_for("any") == 1
    assert parse_scheme(scheme.to_toml()) == scheme
