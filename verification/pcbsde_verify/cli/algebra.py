"""The commands `inspect`, `derive` and `list`, which do not run the solver."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated

import typer

import pcbsde
from pcbsde.examples import BUILT_IN_PROBLEMS, DESCRIPTIONS
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.files import read_name
from pcbsde.scheme import KEYS
from pcbsde_verify import json_data
from pcbsde_verify.checks.order import check_order_conditions, short
from pcbsde_verify.checks.roots import check_root_condition
from pcbsde_verify.cli.terminal import AsJson, Overrides, emit, read_overrides, say, say_json
from pcbsde_verify.description import Description, describe, limit_text


def digits(value: Fraction) -> str:
    return short(value, 16)


def _show_stages(scheme: pcbsde.Scheme) -> None:
    for stage in scheme.stages:
        role = "new level" if stage is scheme.stages[-1] else "stage"
        say(f"  {role:<12}", f"{stage.name}, " * bool(stage.name), f"lag {digits(stage.lag)}")
        for key in KEYS:
            if weights := stage.weights(key):
                pairs = (f"{source}: {digits(weight)}" for source, weight in weights.items())
                say(f"{'':14}{key:<9}", ", ".join(pairs))
        if stage.gamma0:
            say(f"{'':14}gamma0   ", digits(stage.gamma0))
    if scheme.keep_f:
        say("  stored f    that of ", scheme.keep_f)


def _show_formulas(scheme: pcbsde.Scheme, facts: Description) -> None:
    for role, formula in scheme.formulas.items():
        say(
            f"  {role if scheme.predictor else 'formula':<12}",
            f"order {formula.order}, error constant {short(formula.error_constant)}",
        )
        say(f"{'':14}alpha   ", ", ".join(map(digits, formula.alpha)))
        if formula.gamma0:
            say(f"{'':14}gamma0  ", digits(formula.gamma0))
        say(f"{'':14}gamma   ", ", ".join(map(digits, formula.gamma)) or "none")
    if scheme.z_rule and (rule := facts.z_rule):
        constant = f"for constant b and σ, {rule.order_constant_coefficients}"
        say(f"  Z rule      order {rule.order}; {constant}")
        for key, weights in (("y", rule.y), ("f", rule.f), ("z", rule.z)):
            say(f"{'':14}{key:<8}", ", ".join(digits(Fraction(w)) for w in weights) or "none")
    else:
        say("  Z weights   ", ", ".join(facts.z_weights))
    if facts.mode:
        say("  mode        ", facts.mode)


def inspect(
    source: Annotated[str, typer.Argument(metavar="SCHEME", help="A built-in scheme or a file.")],
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Show a scheme's order, roots and limits. This gives no verdict.

    Example:
    pcbsde inspect adams-3
    """
    scheme = pcbsde.Scheme.load(source, read_overrides(overrides))
    facts, roots = describe(scheme), check_root_condition(scheme)
    if as_json:
        say_json(json_data.as_json(facts) | {"roots": roots.roots, "z_roots": roots.z_roots})
        return
    steps = f"{facts.steps} step{'s' * (facts.steps > 1)}"
    say(f"{facts.name}: {facts.kind}, {steps}, order {facts.order}")
    if scheme.parameters:
        say("  parameters  ", ", ".join(f"{name} = {value}" for name, value in scheme.parameters))
    if scheme.stages:
        _show_stages(scheme)
        say("  weight      ", scheme.weight)
    else:
        _show_formulas(scheme, facts)
    implicit = ", and more to solve an implicit stage" * scheme.tableau.is_implicit
    say("  evaluations ", f"{facts.evaluations_per_step} of f in each step{implicit}")
    for label, found in (("roots", roots.roots), ("Z roots", roots.z_roots)):
        if found:
            say(f"  {label:<12}", ", ".join(r.text for r in found for _ in range(r.multiplicity)))
    say("  zero-stable ", "yes" if facts.zero_stable else "no")
    order = check_order_conditions(scheme)
    for sentence in (
        order.summary,
        order.caveat,
        roots.summary,
        facts.step_restriction,
        *facts.notes,
    ):
        if sentence:
            say(sentence)


def derive(
    alpha: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help="The weights of Y from lag 1 on, such as 1/3,1/3,1/3. It is required.",
        ),
    ],
    gamma0: Annotated[
        str | None,
        typer.Option(
            metavar="G",
            help=(
                "The weight of f at the new time, which is 0 for an explicit scheme. "
                "The default gives the highest order."
            ),
        ),
    ] = None,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The name of the scheme.")
    ] = "derived",
) -> None:
    """Solve the order conditions for gamma, and print a scheme file.

    Example:
    pcbsde derive --alpha 1/3,1/3,1/3 --gamma0 5/6 > mine.toml
    """
    entries = alpha.strip().strip("[]").replace('"', "").split(",")
    scheme = pcbsde.derive(entries, gamma0, name=read_name(name))
    emit(replace(scheme, claimed_order=scheme.order).to_toml())
    if (possible := scheme.order_without_z) > scheme.order:
        say(
            f"note: the formulas allow order {possible}, but the default Z rule has order "
            f"{scheme.order}. Write order = {possible} in the file to get a longer Z rule.",
            err=True,
        )
    if not scheme.zero_stable:
        say("warning: ", check_root_condition(scheme).summary, err=True)


def list_built_ins(as_json: AsJson = False) -> None:
    """List the built-in schemes and problems.

    Example:
    pcbsde list
    """
    schemes = [build() for build in BUILT_IN_SCHEMES.values()]
    if as_json:
        keys = ("name", "kind", "steps", "order", "y_limit", "z_limit")
        problems = [
            {"name": name, "dimension": problem.dimension, "description": DESCRIPTIONS[name]}
            for name, problem in BUILT_IN_PROBLEMS.items()
        ]
        say_json(
            {
                "schemes": [{key: getattr(s, key) for key in keys} for s in schemes],
                "problems": problems,
            }
        )
        return
    say(f"{'Scheme':<23}{'Kind':<21}Steps  Order{'Y limit':>16}{'Z limit':>16}")
    for s in schemes:
        facts = {"zero_stable": s.zero_stable, "y_limit": s.y_limit, "z_limit": s.z_limit}
        limits = (f"{limit_text(facts, key, '.3f'):>16}" for key in ("y_limit", "z_limit"))
        say(f"{s.name:<23}{s.kind:<21}{s.steps:>5}{s.order:>7}", *limits)
    say("")
    say("Problem")
    for name in BUILT_IN_PROBLEMS:
        say(f"{name:<23}{DESCRIPTIONS[name]}")
