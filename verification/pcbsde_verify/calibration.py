"""The harness's error rates, measured on random schemes whose properties are known."""

import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import cycle

from pcbsde import Formula, Scheme, Stage, ZRule, derive
from pcbsde.jobs import Progress, one_blas_thread, run_jobs
from pcbsde.scheme import KEYS, Forward, derive_formula
from pcbsde_verify.certificate import decide, run_checks
from pcbsde_verify.checks.convergence import check_convergence, study_built_in_problems
from pcbsde_verify.checks.stability import StabilityCheck
from pcbsde_verify.construct import PRINCIPAL, Factor, alpha_with_roots, z_rule_with_roots
from pcbsde_verify.construct_stages import METHODS, as_stages, method_with_stages, runge_kutta_3

MOST_INCONCLUSIVE = 0.01
# With these flaws, the term of lowest order can stay below the next one at every affordable N. It
# comes from a late digit, or has a factor γ_0·f_y for each correction. Only check 1 can find it.
_TOO_SMALL_TO_OBSERVE = (
    "one weight mistyped",
    "one Z weight mistyped",
    "one stage weight mistyped",
    "one correction too few",
)


def _factor(rng: random.Random, modulus: Fraction, room: int) -> Factor:
    if room > 1 and rng.random() < 0.5:
        return Factor(modulus, Fraction(rng.randint(-19, 19), 20))
    return Factor(modulus, Fraction(rng.choice((-1, 1))))


def _inner_roots(rng: random.Random, count: int) -> list[Factor]:
    roots: list[Factor] = []
    while room := count - sum(root.degree for root in roots):
        roots.append(_factor(rng, Fraction(rng.randint(0, 80), 100), room))
    return roots


def _with_roots(rng: random.Random, roots: list[Factor]) -> Scheme:
    """Draw a scheme whose characteristic polynomial has the root 1 and these roots.

    Seven in ten are predictor-corrector pairs, and a third of those have α̃ ≠ α. The rest are
    explicit or implicit.
    """
    alpha, draw = alpha_with_roots(roots), rng.random()
    scheme = derive(alpha, 0 if draw < 0.15 else Fraction(rng.randint(2, 20), 20))
    if draw < 0.3:
        scheme = replace(scheme, predictor=None)
    elif draw > 0.77:
        scheme = replace(scheme, predictor=derive_formula([1] + [0] * (len(alpha) - 1)))
    return replace(scheme, claimed_order=len(alpha))


def sound_scheme(rng: random.Random, fewest_steps: int = 1) -> Scheme:
    """Draw a zero-stable scheme that has the order that it claims."""
    return _with_roots(rng, _inner_roots(rng, rng.randint(fewest_steps, 6) - 1))


def _unstable(rng: random.Random, moduli: list[Fraction]) -> Scheme:
    first = _factor(rng, moduli[0], 2)
    roots = [replace(first, modulus=modulus) for modulus in moduli]
    room = 5 - first.degree * len(roots)
    return _with_roots(rng, roots + _inner_roots(rng, rng.randint(0, room)))


def _claims_one_more(rng: random.Random) -> Scheme:
    scheme = sound_scheme(rng)
    return replace(scheme, claimed_order=scheme.order + 1)


def _short_z_rule(rng: random.Random) -> Scheme:
    scheme = sound_scheme(rng, fewest_steps=2)
    return replace(scheme, z_steps=scheme.steps - 1)


def _weak_predictor(rng: random.Random) -> Scheme:
    scheme = derive(sound_scheme(rng, fewest_steps=3).formulas["corrector"].alpha, Fraction(1, 2))
    predictor = derive_formula([1] + [0] * (scheme.steps - 3))
    return replace(scheme, predictor=predictor, claimed_order=scheme.steps)


def _mistyped(rng: random.Random) -> Scheme:
    scheme = sound_scheme(rng)
    corrector = scheme.formulas["corrector"]
    gamma = list(corrector.gamma)
    gamma[rng.randrange(len(gamma))] += Fraction(1, 10 ** rng.randint(1, 12))
    return replace(scheme, corrector=Formula(corrector.alpha, gamma, corrector.gamma0))


def _with_z_roots(
    rng: random.Random, marked: list[Factor], forward: Forward = "any", fewest_steps: int = 1
) -> Scheme:
    """Draw sound formulas and a general Z rule of their order, whose roots include `marked`."""
    while True:
        scheme = sound_scheme(rng, fewest_steps)
        room = scheme.steps - sum(root.degree for root in marked)
        roots = marked + _inner_roots(rng, rng.randint(0 if marked else 1, max(room, 1)))
        y, f = ([Fraction(rng.randint(-20, 20), 100)] * rng.randint(0, 1) for _ in "yf")
        rule = z_rule_with_roots(roots, scheme.claim, forward, y, f)
        if rule.order(forward) == scheme.claim and (rule.f or rule.z):
            return replace(scheme, z_rule=rule, forward=forward)


def sound_with_z_rule(rng: random.Random) -> Scheme:
    """Draw a sound scheme with a general Z rule.

    A third of the rules have a root on the unit circle, and a fifth hold only for constant b and σ.
    """
    marked = rng.choice([[], [], [], [], [PRINCIPAL], [_factor(rng, Fraction(1), 2)]])
    return _with_z_roots(rng, marked, "constant" if rng.random() < 0.2 else "any")


def _z_weight_mistyped(rng: random.Random) -> Scheme:
    scheme = sound_with_z_rule(rng)
    y, rule = list(scheme.rule.y) or [Fraction(0)], scheme.rule
    y[rng.randrange(len(y))] += Fraction(1, 10 ** rng.randint(1, 12))
    return replace(scheme, z_rule=ZRule(y, rule.f, rule.z))


def _constant_only(rng: random.Random) -> Scheme:
    while True:
        scheme = replace(_with_z_roots(rng, [], "constant", fewest_steps=2), forward="any")
        if scheme.order < scheme.claim:
            return scheme


def _in_a_mode(rng: random.Random, missing_corrections: int = 0) -> Scheme:
    """Draw a pair in a mode other than PECE. Its predictor may rely on the further corrections."""
    while True:
        scheme, corrections = sound_scheme(rng), rng.randint(1, 3)
        weakest = scheme.claim - corrections - missing_corrections
        if scheme.kind == "predictor-corrector" and weakest >= missing_corrections:
            break
    if missing_corrections or (weakest and rng.random() < 0.5):
        scheme = replace(scheme, predictor=derive_formula([1] + [0] * (weakest - 1)))
    return replace(scheme, mode="P" + "EC" * corrections + "E" * rng.randint(0, corrections > 1))


def _sound_with_stages(rng: random.Random) -> Scheme:
    """Draw a method with stages between the levels, or a pair in a mode, perhaps as stages."""
    if (draw := rng.random()) < 0.6:
        return method_with_stages(rng)
    scheme = _in_a_mode(rng)
    return scheme if draw < 0.8 else as_stages(scheme)


def _stage_weight_mistyped(rng: random.Random) -> Scheme:
    scheme = method_with_stages(rng)
    *others, last = scheme.stages
    weights = {key: last.weights(key) for key in KEYS}
    row = weights[rng.choice(["gamma", "z_alpha", "z_gamma"])]
    row[rng.choice(list(row))] += Fraction(1, 10 ** rng.randint(1, 12))
    return replace(scheme, stages=[*others, Stage(name=last.name, lag=0, gamma0=0, **weights)])


def _z_weights_as_for_odes(rng: random.Random) -> Scheme:
    """Draw a method with a stage at the new time, whose weight in Z is simply dropped."""
    scheme = runge_kutta_3(rng, last_node=Fraction(1))
    *others, last = scheme.stages
    gamma = last.weights("gamma")
    z_gamma = {source: weight for source, weight in gamma.items() if source != others[-1].name}
    last = Stage(alpha=[1], gamma=gamma, z_alpha=[1], z_gamma=z_gamma)
    return replace(scheme, stages=[*others, last])


def _overclaimed(scheme: Scheme) -> Scheme:
    return replace(scheme, claimed_order=scheme.claim + 1)


SOUND: dict[str, Callable[[random.Random], Scheme]] = {
    "sound": sound_scheme,
    "sound, general Z rule": sound_with_z_rule,
    "sound, with stages": _sound_with_stages,
}
Z_FLAWS: dict[str, Callable[[random.Random], Scheme]] = {
    "Z root outside": lambda rng: _with_z_roots(
        rng, [_factor(rng, Fraction(rng.randint(106, 300), 100), 2)]
    ),
    "Z root repeated on the circle": lambda rng: _with_z_roots(
        rng, [_factor(rng, Fraction(1), 2)] * 2
    ),
    "Z rule for constant b, σ only": _constant_only,
    "one Z weight mistyped": _z_weight_mistyped,
}
FLAWS: dict[str, Callable[[random.Random], Scheme]] = {
    "root outside": lambda rng: _unstable(rng, [Fraction(rng.randint(106, 300), 100)]),
    "root barely outside": lambda rng: _unstable(rng, [1 + Fraction(1, 10 ** rng.randint(2, 30))]),
    "repeated root on the circle": lambda rng: _unstable(rng, [Fraction(1)] * 2),
    "claims one order more": _claims_one_more,
    "short Z rule": _short_z_rule,
    "weak predictor": _weak_predictor,
    "one weight mistyped": _mistyped,
}
STAGE_FLAWS: dict[str, Callable[[random.Random], Scheme]] = {
    "stages claim one order more": lambda rng: _overclaimed(method_with_stages(rng)),
    "one stage weight mistyped": _stage_weight_mistyped,
    "increment for any b, σ": lambda rng: replace(rng.choice(METHODS)(rng), weight="increment"),
    "Z weights as for ODEs": _z_weights_as_for_odes,
    "one correction too few": lambda rng: _in_a_mode(rng, missing_corrections=1),
    "stages with a root outside": lambda rng: as_stages(FLAWS["root outside"](rng)),
}


@dataclass(frozen=True)
class Trial:
    kind: str
    scheme: Scheme
    verdict: str
    reason: str
    reading: str
    stable: bool | None
    passes_one_too_many: bool


@dataclass(frozen=True)
class Example:
    problem: str
    reason: str
    scheme_file: str


@dataclass(frozen=True)
class Summary:
    """The result of a calibration. `verdicts` and `readings` are counts by kind of scheme."""

    passed: bool
    verdicts: dict[str, dict[str, int]]
    readings: dict[str, dict[str, int]]
    errors: dict[str, int]
    examples: list[Example]


def run_trial(task: tuple[str, str]) -> Trial:
    kind, seed = task
    rng = random.Random(seed)
    scheme = replace((SOUND | FLAWS | Z_FLAWS | STAGE_FLAWS)[kind](rng), name=seed)
    with one_blas_thread():
        studies = study_built_in_problems(scheme)
    checks = run_checks(scheme, studies=studies)
    overclaimed = check_convergence(
        replace(scheme, claimed_order=scheme.order + 1), studies=studies
    )
    stability = checks["empirical_stability"]
    assert isinstance(stability, StabilityCheck)
    verdict, reason = decide(scheme, checks)
    reading, stable = stability.reading, stability.stable
    return Trial(kind, scheme, verdict, reason, reading, stable, overclaimed.status == "pass")


def run_trials(
    count: int, seed: int, jobs: int, progress: Progress | None = None, *, with_stages: bool = False
) -> list[Trial]:
    """Check `count` sound schemes and as many flawed ones.

    Every third has a general Z rule, unless all are to have stages or a mode.
    """
    kinds: list[str] = []
    sound = [[kind] for kind in SOUND]
    for papers, general, staged in (sound, (FLAWS, Z_FLAWS, STAGE_FLAWS)):
        turns = cycle(papers), cycle(general), cycle(staged)
        kinds += [next(turns[2 if with_stages else k % 3 == 2]) for k in range(count)]
    tasks = [(kind, f"calibration-{seed}-{k}") for k, kind in enumerate(kinds)]
    return run_jobs(run_trial, tasks, jobs=jobs, progress=progress)


def summarise(trials: list[Trial]) -> Summary:
    kinds = dict.fromkeys(trial.kind for trial in trials)
    verdicts = {kind: Counter(t.verdict for t in trials if t.kind == kind) for kind in kinds}
    sound = [trial for trial in trials if trial.kind in SOUND]
    wrong = {
        "sound schemes rejected": [t for t in sound if t.verdict == "rejected"],
        "flawed schemes certified": [
            t for t in trials if t.kind not in SOUND and t.verdict == "certified"
        ],
        "convergence passed one order too many": [
            t for t in trials if t.passes_one_too_many and t.kind not in _TOO_SMALL_TO_OBSERVE
        ],
        "stability contradicted the roots": [
            t for t in trials if t.stable is (not t.scheme.zero_stable)
        ],
        "stability undecided, roots well off the circle or on it": [
            t for t in trials if t.stable is None and t.kind != "root barely outside"
        ],
    }
    undecided = [trial for trial in sound if trial.verdict == "inconclusive"]
    is_decisive = len(undecided) <= MOST_INCONCLUSIVE * len(sound)
    return Summary(
        passed=bool(sound) and not any(wrong.values()) and is_decisive,
        verdicts={kind: dict(counts) for kind, counts in verdicts.items()},
        readings={k: dict(Counter(t.reading for t in trials if t.kind == k)) for k in kinds},
        errors={what: len(found) for what, found in wrong.items()},
        examples=[
            Example(what, trial.reason, trial.scheme.to_toml())
            for what, found in (wrong | {"sound scheme inconclusive": undecided}).items()
            for trial in found
        ],
    )
