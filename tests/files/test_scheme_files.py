import codecs
import random
import re
from decimal import Decimal
from fractions import Fraction

import pytest
from helpers import SCHEMES

from pcbsde import Formula, InputError, Scheme, derive
from pcbsde.families import BUILT_IN_SCHEMES
from pcbsde.files import parse_scheme
from pcbsde.scheme import derive_z_rule

CLEAN = (SCHEMES / "hamming.toml").read_text().replace('"hamming"', '"Hämming"')
SAVED = {
    "utf-8 with a mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace('"-', '"–').encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "letter case": CLEAN.replace("alpha", "Alpha").replace("[corrector]", "[CORRECTOR]").encode(),
    "stray spaces": CLEAN.replace("/", " / ").replace("\n", "  \n\t").replace('["', '[" ').encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "unicode minus": CLEAN.replace("-", "−").encode(),
    "curly quotes": CLEAN.replace('["', "[“").replace('"]', "”]").encode(),
    "bare fractions": CLEAN.replace('"', "").replace("Hämming", '"Hämming"').encode(),
    "exact decimals": CLEAN.replace('"9/8"', "1.125")
    .replace('"3/8"', '"3.75D-1"')
    .replace('"3/4"', ".75")
    .encode(),
    "full-precision floats": CLEAN.replace('"8/3"', repr(8 / 3))
    .replace('"-4/3"', f"{-4 / 3:.18e}")
    .encode(),
    "latex fractions": CLEAN.replace('"3/8"', r"'\frac{3}{8}'").replace("3/4", "¾").encode(),
    "a code fence": f"```toml\n{CLEAN}```\n".encode(),
    "a comment in another code page": CLEAN.encode("cp1252") + "# Схема".encode("cp1251"),
    "order as text": CLEAN.replace("order = 4", 'order = "4"').encode(),
}


def adams_3(gamma0, gamma, alpha="[1]", order="order = 3"):
    return parse_scheme(
        f"{order}\n[corrector]\nalpha = {alpha}\ngamma0 = {gamma0}\ngamma = {gamma}\n[z]\nsteps = 3"
    )


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(form, tmp_path):
    (tmp_path / "s.toml").write_bytes(SAVED[form])
    assert Scheme.load(tmp_path / "s.toml") == parse_scheme(CLEAN)


def test_a_name_in_another_code_page_is_not_garbled(tmp_path):
    (tmp_path / "s.toml").write_bytes(CLEAN.replace("Hämming", "Схема").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 1 .* Save the file as UTF-8"):
        Scheme.load(tmp_path / "s.toml")


def test_defaults(tmp_path):
    (tmp_path / "euler.toml").write_text("[predictor]\nalpha = [1]\ngamma = [1]")
    scheme = Scheme.load(tmp_path / "euler.toml")
    assert (scheme.name, scheme.kind, scheme.claim, scheme.z_steps) == ("euler", "explicit", 1, 1)
    assert parse_scheme("[corrector]\nalpha = [1]\ngamma0 = 1").kind == "implicit"


def test_full_precision_floats_are_read_as_fractions_and_it_is_said():
    scheme = adams_3(5 / 12, [2 / 3, -1 / 12])
    assert scheme.corrector == Scheme.load("adams-3").corrector
    assert "0.4166666666666667 as 5/12" in scheme.notes[0]


def test_floats_that_are_off_by_an_ulp_still_give_the_order():
    assert adams_3(5 / 12, [1 - 1 / 3, -1 / 12]).corrector == Scheme.load("adams-3").corrector


@pytest.mark.parametrize("digits", [12, 14, 16, 30])
@pytest.mark.parametrize("claim", ["order = 3", ""])
def test_optimised_coefficients_are_adjusted_within_their_precision(digits, claim):
    a, b = (
        Fraction(31415926535897932384626433832795028, 10**35),
        Fraction(10**35 // 7 + 13**26, 10**35),
    )
    exact = derive([1 - a - b, a, b], a + b / 3).corrector

    def typed(value):
        return (
            f"{'-' * (value < 0)}{int(abs(value))}.{round(abs(value) % 1 * 10**digits):0{digits}}"
        )

    lists = (f"[{', '.join(map(typed, values))}]" for values in (exact.gamma, exact.alpha))
    scheme = adams_3(typed(exact.gamma0), *lists, order=claim)
    assert scheme.order == 3
    assert "adjusted by at most" in scheme.notes[-1]
    assert max(
        abs(x - y) for x, y in zip(scheme.corrector.gamma, exact.gamma, strict=True)
    ) < 4 * 10.0 ** -min(digits, 15)


def test_a_long_decimal_with_a_wrong_digit_is_not_adjusted_into_order():
    assert adams_3("0.416666667666667", "[0.666666666666667, -0.083333333333333]").order == 0


def test_a_root_barely_outside_stays_outside_when_typed_in_decimals():
    scheme = parse_scheme(
        "order = 2\n[corrector]\nalpha = [-0.00000000000001, 1.00000000000001]\ngamma0 = 0.5\n"
        "gamma = [1.000000000000005, 0.500000000000005]"
    )
    assert (scheme.order, scheme.zero_stable, scheme.notes) == (2, False, ())


def test_short_decimals_are_taken_as_typed_with_the_likely_fractions():
    scheme = adams_3(0.4167, [0.6667, -0.0833])
    assert scheme.order == 0
    assert "0.4167 is 5/12, 0.6667 is 2/3, -0.0833 is -1/12" in scheme.notes[0]


def test_short_decimals_with_a_large_common_denominator():
    scheme = adams_3(0.3486, [0.8972, -0.3667, 0.1472, -0.0264], order="order = 5")
    assert "0.3486 is 251/720" in scheme.notes[0]


@pytest.mark.parametrize("gamma0", ['"5/12"', 0])
def test_gamma_that_includes_gamma0_gets_a_hint(gamma0):
    assert "seems to include γ_0" in adams_3(gamma0, ["5/12", "2/3", "-1/12"]).notes[0]


@pytest.mark.parametrize("alpha", ["[-1]", "[1, -1]", "[0, -1, 1]"])
def test_the_textbooks_signs_get_a_hint(alpha):
    assert "sign convention" in adams_3('"5/12"', ["2/3", "-1/12"], alpha).notes[0]


def test_alpha_that_is_reversed_and_negated_gets_a_hint():
    text = 'order = 3\n[corrector]\nalpha = ["-2/11", "9/11", "-18/11"]\ngamma0 = "6/11"\n'
    assert "Reverse alpha and change its signs. That gives order 3" in parse_scheme(text).notes[0]


def test_the_trapezoid_rule_with_eulers_z_rule_has_order_1():
    text = 'order = 2\n[corrector]\nalpha = [1]\ngamma0 = "1/2"\ngamma = ["1/2"]\n[z]\ny = [1]\n'
    assert parse_scheme(text).order_caps == {"corrector": 2, "Z rule": 1}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gamma0", "beta", "textbooks call β, are gamma0 at the new level and gamma from lag 1"),
        ("gamma0", "gama0", "unknown key 'corrector.gama0'. Did you mean 'gamma0'"),
        ("[corrector]", "[corector]", "Did you mean 'corrector'"),
        ("order", "oder", "Did you mean 'order'"),
        ("order = 4", "order = 4\nORDER = 5", "stands twice"),
        ("order = 4", "order = 3.5", "order must be a whole number"),
        ("order = 4", "order = true", "order must be a whole number"),
        ("order = 4", "order = 4\nz = 3", r"z must be a table"),
        ("order = 4", "[z]\nsteps = 0", "z.steps must be between"),
        ('"Hämming"', "7", "name must be text"),
        ('gamma0 = "3/8"', "", "corrector.gamma0 is missing"),
        ('"3/8"', '"3/0"', "corrector.gamma0: '3/0' is not a coefficient"),
        ('"3/8"', '"0,375"', "decimal point"),
        ('"3/8"', "nan", "corrector.gamma0"),
        ('"3/8"', '"1e9999"', "above the limit"),
        ('"3/8"', '"1e-9999"', "digits"),
        ('"3/8"', '"0.' + "3" * 5000 + '"', "digits"),
        ('"3/8"', "9" * 5000, "digits"),
        ('"3/8"', "[" * 5000, "nested too deeply"),
        ('["3/4", "-3/8"]', '"3/4"', "corrector.gamma must be a list"),
        ('["3/4", "-3/8"]', str([0] * 25), "limit is 24"),
        ('["9/8", "0", "-1/8"]', "[]", "corrector.alpha is missing or empty"),
        ("[predictor]", "[predictor]\ngamma0 = 1", "predictor.gamma0 must be 0"),
        ("[predictor]", "[predictor", "not valid TOML.*line 4"),
        ("[predictor]", "a." * 100_000 + "a = 1", "nested"),
        ("[predictor]", "#" * 1_000_001, "above the limit"),
        ("[predictor]", "\0", "not text"),
        (CLEAN, "", "corrector is missing"),
    ],
    ids=lambda text: text[:24].replace("\0", "NUL"),
)
def test_a_malformed_file_is_named_with_its_key(old, new, words, tmp_path):
    (tmp_path / "mine.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"mine.toml: .*{words}"):
        Scheme.load(tmp_path / "mine.toml")


@pytest.mark.parametrize("steps", [8, 12, 24])
def test_many_steps_in_doubles_get_their_order_and_load_again(steps):
    rng = random.Random(steps)
    shares = [Fraction(rng.randint(1, 10**20)) for _ in range(steps)]
    exact = derive([share / sum(shares) for share in shares], 0).corrector
    lists = ([float(c) for c in values] for values in (exact.alpha, exact.gamma))
    scheme = parse_scheme("[corrector]\nalpha = {}\ngamma = {}".format(*lists))
    assert (scheme.order, scheme.zero_stable) == (steps, True)
    assert parse_scheme(scheme.to_toml()) == scheme


@pytest.mark.parametrize("form", ["{}./{}.", "{}//{}", "{}.0 / {}", "{}.d0/{}.0_dp"])
@pytest.mark.parametrize("quote", ["", '"'])
def test_ratios_as_programs_write_them(form, quote):
    ratios = [quote + form.format(*pair) + quote for pair in ((5, 12), (2, 3), (-1, 12))]
    scheme = adams_3(ratios[0], f"[{', '.join(ratios[1:])}]")
    assert scheme.corrector == Scheme.load("adams-3").corrector


@pytest.mark.parametrize(
    ("gamma0", "gamma", "alpha", "words"),
    [
        ("-1/12", "[8/12, 5/12]", "[1]", "gamma0 and gamma seem to be reversed"),
        ("5", "[8, -1]", "[1]", "divide gamma0 and gamma by 12"),
        ("5/12", "[8, -1]", "[1]", "divide gamma by 12"),
        ("6", "[]", "[18, -9, 2]", "divide alpha by 11 and gamma0 and gamma by 11"),
        ("6/11", "[]", "[2/11, -9/11, 18/11]", "corrector.alpha seems to be reversed"),
        ("6/11", "[]", "[18/11, 9/11, 2/11]", "second entry of corrector.alpha, 9/11, .* be -9/11"),
        ("0", "[- 23./12., 16/12, -5/12]", "[1.0_dp]", "gamma seems to have the opposite sign"),
        ("0", "[7/3, -2/3, 1/3]", "[1]", "alpha seems to start too late"),
        ("0", "[23/12, 5/12, -16/12]", "[1]", "entries 2 and 3 of corrector.gamma .* swapped"),
        (0, "[1.502576, -1.654746, 0.670051]", "[1.908535, -1.334951, 0.426416]", "the rounding"),
        (0, "[16/9, 0, 4/9]", "[16/27, 0, 11/27]", "0 after entry 1 of corrector.alpha and corr"),
        ("5/21", "[8/12, -1/12]", "[1]", "corrector.gamma0, 5/21, .* would be 5/12"),
        (
            0,
            "[1.502575553858997, -1.654746338401493, 0.670051276940255]",
            "[1.908535476882378, -1.334951446162515, 0.426451969280137]",
            "third entry of corrector.alpha.* would be 0.4264159692",
        ),
    ],
)
def test_a_slip_leads_to_its_repair(gamma0, gamma, alpha, words):
    assert re.search(words, adams_3(gamma0, gamma, alpha).notes[-1])


@pytest.mark.parametrize(("slip", "order"), [("5e-13", 3), ("5e-12", 0)])
def test_long_decimals_move_by_1e_12_and_no_further(slip, order):
    gamma0 = f"{Decimal('0.416666666666667') + Decimal(slip)}"
    assert adams_3(gamma0, "[0.666666666666667, -0.083333333333333]").order == order


def test_a_sound_file_gets_no_hint_and_a_written_rule_is_not_lengthened():
    for name in BUILT_IN_SCHEMES:
        assert Scheme.load(name).notes == parse_scheme(Scheme.load(name).to_toml()).notes == ()
    short = Scheme(corrector=Formula([1], ["1/2"], "1/2"), z_steps=1, claimed_order=2)
    assert parse_scheme(short.to_toml()).order == 1


TRAPEZOID = 'order = 2\n[corrector]\nalpha = [1]\ngamma0 = "1/2"\ngamma = ["1/2"]\n[z]\n'


def test_the_papers_rule_as_a_list_is_the_same_scheme():
    assert parse_scheme(TRAPEZOID + "Y = [2, -0.5]\nf = [0]") == parse_scheme(
        TRAPEZOID + "steps = 2"
    )


@pytest.mark.parametrize(
    "z", [["1/7", "-0.31415926535897932"], ["0.68584073464102068", "0.31415926535897932"]]
)
def test_a_z_rule_in_doubles_keeps_its_order_and_its_root_at_1(z):
    exact = derive_z_rule(z, 3)
    lists = {key: [float(c) for c in getattr(exact, key)] for key in "yfz"}
    rule = parse_scheme(TRAPEZOID + "".join(f"{k} = {v}\n" for k, v in lists.items())).rule
    assert (rule.order(), rule.accumulates) == (exact.order(), exact.accumulates)


def test_exchanged_tables_are_named():
    with pytest.raises(InputError, match="Exchange the names"):
        parse_scheme("[predictor]\nalpha=[1]\ngamma0=1\n[corrector]\nalpha=[1]\ngamma=[1]")


def test_a_mistyped_z_weight_is_named():
    assert "lists of z by 0.5" in parse_scheme(TRAPEZOID + "y=[1]\nf=[1/2]\nz=[-1/2]").notes[0]
    assert not parse_scheme('forward="constant"\n' + TRAPEZOID + "f=[1]\nz=[1]").notes
    assert "opposite sign" in parse_scheme(TRAPEZOID + "y = [2]\nf = [1]\nz = [1]").notes[0]
    assert "include lag 0" in parse_scheme(TRAPEZOID + "y = [-3/2, 2, -1/2]").notes[0]
    assert (
        "first entry of z.f, 2, seems mistyped: it would be 1"
        in (parse_scheme(TRAPEZOID + "y = [2]\nf = [2]\nz = [-1]").notes[0])
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TRAPEZOID + "steps = 2\ny = [1]", "Remove it, or the lists"),
        (TRAPEZOID + "y = []", "no weight but 0"),
        (TRAPEZOID + "y = 2", "z.y must be a list"),
        ('forward = "const"\n' + TRAPEZOID, "Did you mean 'constant'"),
    ],
)
def test_a_malformed_z_rule(text, words):
    with pytest.raises(InputError, match=words):
        parse_scheme(text)
