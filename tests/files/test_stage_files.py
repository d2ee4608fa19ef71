"""Files with stages, modes, parameters and arithmetic."""

from fractions import Fraction

import pytest
from helpers import EULER, STAGES

from pcbsde import InputError, Scheme
from pcbsde.files import parse_scheme

HALF = '[[stage]]\nname = "half"\nlag = "1/2"\nalpha = [1]\ngamma = ["1/2"]\nz_alpha = [1]\n'
LAST = "[[stage]]\nalpha = [1]\ngamma = { half = 1 }\nz_alpha = [1]\n"
MIDPOINT = '[runge_kutta]\na = [["1/2"]]\nb = [0, 1]\n'
THETA = STAGES / "theta-family.toml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HALF + LAST.replace("half =", "halve ="),
            "stage 2: gamma has the unknown source 'halve'.*half",
        ),
        (LAST + HALF + LAST, "stage 1: gamma reads 'half', which is not computed before it"),
        (HALF + "z_past = { half = 1 }\n" + LAST, "stage 1 .'half'.: z_past reads 'half'"),
        (HALF + LAST + 'lag = "3/4"\nname = "b"\n' + LAST, "stage 2 .'b'.: .*earlier in time"),
        (
            HALF + LAST + 'lag = "1/2"\nz_gamma = { half = 1 }\n' + LAST,
            "stage 2: z_gamma .*no time",
        ),
        (HALF.replace('lag = "1/2"', "lag = 1") + LAST, "stage 1 .'half'.: z_alpha .*no time"),
        (HALF, "stage 1 .'half'.: the last stage .* lag must be 0"),
        (HALF.replace('lag = "1/2"', "lag = -1") + LAST, "stage 1 .'half'.: its lag is -1"),
        (HALF + HALF + LAST, "stage 2 .'half'.: an earlier stage has the same name"),
        (
            HALF + LAST.replace("\nalpha = [1]", "\nalpha = { 0 = 1 }"),
            "stage 2: alpha has the source 0",
        ),
        (
            HALF + LAST.replace("\nalpha = [1]", "\nalpha = 1"),
            "stage 2: alpha must be written like",
        ),
        (HALF + LAST.replace("\nalpha = [1]", ""), "stage 2: alpha is missing"),
        (HALF + LAST + "beta = [1]\n", "stage 2: unknown key 'beta'"),
        (HALF + LAST + 'weight = "gradient"\n', "stage 2: .*Move it above"),
        (HALF.replace('"half"', '"2"') + LAST, "stage 1 .'2'.: .*beginning with a letter"),
        ('mode = "PECE"\n' + HALF + LAST, "both mode and stages. From stage 1 .'half'."),
        (EULER + MIDPOINT, "both corrector and stages"),
        (MIDPOINT + HALF + LAST, "both runge_kutta and stages"),
        ('keep_f = "half"\n' + HALF + LAST, "keep_f must name a stage at lag 0"),
        ('keep_f = "P"\n' + EULER, "keep_f names a stage"),
        ('weight = "gradiant"\n' + MIDPOINT, "weight cannot be .*gradient"),
        ('mode = "PCE"\n' + EULER, "mode cannot be 'PCE'"),
        (LAST.replace("[[stage]]", "[stage]"), r"Start each with the line \[\[stage\]\]"),
        (HALF + LAST * 16, "from 1 to 16 stages, not 17"),
        ('[runge_kutta]\na = [["1/2"], [1]]\nb = [0, 0, 1]', "stage 3: its row of a has 1 entries"),
        ('[runge_kutta]\na = [["1/4", "1/4"]]\nb = [0, 1]', "stage 2: .*implicit method"),
        (
            '[runge_kutta]\na = [["1/2"]]\nb = [1]',
            "b has 1 entries, but the rows of a end at stage 2",
        ),
        (
            '[runge_kutta]\na = [[1], ["1/4", "1/4"]]\nb = [0, 0, 1]',
            "stage 3 reads stage 2.*earlier in time",
        ),
        ("[runge_kutta]\na = [[2]]\nb = [0, 1]", "stage 2: .*outside the step"),
        (MIDPOINT + "z_b = [1]", "z_b has 1 entries"),
        (MIDPOINT + "c = [0, 0.5]", "c is not needed"),
        (MIDPOINT + "[parameters]\norder = 2", "order stands under .parameters."),
        (MIDPOINT + '[parameters]\n"a b" = 2', "not a valid name"),
        (MIDPOINT + '[parameters]\np = "q"\nq = 1', "parameters.p: .*'q' has no value"),
    ],
)
def test_bad_file(text, message):
    with pytest.raises(InputError, match=message):
        parse_scheme(text)


def gamma(text, parameters="theta = '1/3'\nlambda = '2*theta'\nθ = 0.25"):
    file = f"[corrector]\nalpha = [1]\ngamma = ['{text}']\n[parameters]\n{parameters}"
    return parse_scheme(file).corrector.gamma[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(1 - theta)/theta", 2),
        ("−lambda^2", Fraction(-4, 9)),
        ("2^-2 + θ**2 * 16", Fraction(5, 4)),
        ("0.1 + 0.2", Fraction(3, 10)),
        ("1e-1*theta", Fraction(1, 30)),
        ("sqrt(4/9)", Fraction(2, 3)),
        ("sqrt(2)^2/3", Fraction(2, 3)),
    ],
)
def test_arithmetic_is_exact(text, value):
    assert gamma(text) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 theta", r"write every product with \*"),
        ("2(theta)", "not a coefficient"),
        ("thet", "'thet' has no value.*theta"),
        ("1/(1 - 3*theta)", "divides by 0 with theta = 1/3"),
        ("9^9^9", "whole exponent of at most 64"),
        ("((9^64)^64)^64", "more than 600 digits"),
        ("sqrt(-1)", "not negative"),
        ("10^13", "above the limit"),
        ('__import__("os")', "not a coefficient"),
        ("theta.real", "not a coefficient"),
        ("(" * 250 + "1" + ")" * 250, "not a coefficient"),
    ],
)
def test_bad_arithmetic(text, message):
    with pytest.raises(InputError, match=message):
        gamma(text)


def test_parameters_can_be_set():
    assert Scheme.load(THETA).parameters == (("theta", "1/2"),)
    for value in ("3/4", 0.75, Fraction(3, 4), "1 - 1/4"):
        changed = Scheme.load(THETA, {"theta": value})
        assert (changed.order, changed.corrector.gamma0) == (1, Fraction(3, 4))
    for source in (THETA, "adams-2", Scheme.load(THETA)):
        with pytest.raises(InputError, match="no parameter 'thetta'"):
            Scheme.load(source, {"thetta": 1})
    assert parse_scheme(EULER + "[parameters]\nk = 1").notes == (
        "No coefficient uses the parameter k.",
    )


def test_irrational_weights_keep_the_order():
    family = 'weight = "gradient"\n[runge_kutta]\na = [["c"]]\nb = ["1 - 1/(2*c)", "1/(2*c)"]\n'
    for value in ('"1/sqrt(3)"', "0.5773502691896258"):
        scheme = parse_scheme(f"{family}[parameters]\nc = {value}")
        assert scheme.order == parse_scheme(scheme.to_toml()).order == 2
    # Two steps give order 3 only for this gamma0, whatever alpha is.
    formulas = (
        'order = 3\n[corrector]\nalpha = ["1 - a", "a"]\ngamma0 = "(5 - a)/12"\n'
        'gamma = ["(2 + 2*a)/3", "(5*a - 1)/12"]\n[parameters]\na = "1 - sqrt(2)"'
    )
    assert parse_scheme(formulas).order == 3


def test_short_decimals_get_a_hint_and_long_ones_a_note():
    rounded = 'order = 2\nweight = "gradient"\n[runge_kutta]\na = [[0.7071]]\nb = [0.2929, 0.7071]'
    scheme = parse_scheme(rounded)
    assert scheme.order == 1
    assert "0.7071 are taken as typed" in scheme.notes[0]
    two_levels = (
        "[[stage]]\nalpha = [0.70710678118655, 0.292893218813452]\ngamma = [1.292893218813452]"
    )
    scheme = parse_scheme(two_levels + "\nz_alpha = { 1 = 1/1 }")
    assert (scheme.zero_stable, scheme.order) == (True, 1)
    assert "alpha in stage 1 were adjusted by 2.0e-15" in scheme.notes[0]


def test_a_whole_butcher_matrix_is_read():
    square = '[runge_kutta]\na = [[0, 0], ["1/2", 0]]\nb = [0, 1]'
    assert parse_scheme(square) == parse_scheme(MIDPOINT)
