import numpy as np
import pandas as pd
import pytest
from helpers import TABLES
from scipy.integrate import solve_ivp
from scipy.stats import linregress, t

from pcbsde import InputError
from pcbsde_verify import assert_order
from pcbsde_verify.json_data import as_json
from pcbsde_verify.tables.analysis import analyse
from pcbsde_verify.tables.columns import Column

STEP_COUNTS = np.array([10, 15, 25, 40, 70, 100, 160.0])
ODES = {
    "decay": (lambda t, y: -y, 2, 1, np.exp(-2)),
    "growth": (lambda t, y: y, 1, 1, np.e),
    "logistic": (lambda t, y: y * (1 - y), 5, 0.1, 1 / (1 + 9 * np.exp(-5))),
    "forced": (lambda t, y: y * np.cos(t), 2, 1, np.exp(np.sin(2))),
}


def analysed(steps, errors, order, **options):
    return as_json(analyse(Column("error", tuple(steps), tuple(errors)), order, **options))


@pytest.mark.parametrize("ode", ODES)
def test_scipys_rk45_passes_order_5_and_fails_order_6(ode):
    slope, end, start, truth = ODES[ode]

    def error(steps):
        fixed = {"first_step": end / steps, "max_step": end / steps, "rtol": 1e9, "atol": 1e9}
        return solve_ivp(slope, (0, end), [start], method="RK45", **fixed).y[0, -1] - truth

    assert_order(error, 5)
    with pytest.raises(
        AssertionError, match=r"(?s)order 6 is not .*N +error +slope.*Fitted rate.*What to try"
    ):
        assert_order(error, 6)


@pytest.mark.parametrize(
    "steps",
    [STEP_COUNTS, STEP_COUNTS[:4], np.repeat(STEP_COUNTS[:5], 4)],
    ids=["long", "short", "replicates"],
)
def test_the_interval_covers_a_known_rate_95_times_in_100(steps):
    rng = np.random.default_rng(0)
    fits = [
        analysed(steps, 3 * steps**-2 * rng.lognormal(0, 0.2, len(steps)), 2) for _ in range(1000)
    ]
    covered = np.mean([fit["lower"] <= 2 <= fit["upper"] for fit in fits])
    print(f"coverage {covered:.3f}")
    assert 0.92 <= covered <= 0.98


def test_the_plain_bounds_are_those_of_an_independent_regression():
    errors = STEP_COUNTS**-1.5 * [1, 1.2, 0.9, 1, 1.1, 0.8, 1]
    line, plain = (
        linregress(np.log(STEP_COUNTS), -np.log(errors)),
        analysed(STEP_COUNTS, errors, None)["plain"],
    )
    assert plain["upper"] == pytest.approx(line.slope + t.ppf(0.975, 5) * line.stderr)


def test_the_correction_recovers_a_rate_that_the_plain_slope_misses():
    fit = analysed(STEP_COUNTS, STEP_COUNTS**-4 * np.exp(-12 / STEP_COUNTS), 4)
    assert (fit["status"], fit["rate"]) == ("pass", pytest.approx(4))
    assert fit["plain"]["upper"] < 3.9


@pytest.mark.parametrize("level", [3e-16, 1e-13, 1e-11])
def test_rows_at_a_round_off_floor_are_left_out_whatever_the_claim(level):
    steps = 2.0 ** np.arange(2, 16)
    fits = [analysed(steps, steps**-4 + level * (1 + np.sin(steps) / 2), order) for order in (4, 5)]
    assert [fit["status"] for fit in fits] == ["pass", "fail"]
    assert fits[0]["points"] == fits[1]["points"]


@pytest.mark.parametrize(
    ("slopes", "order", "uses"),
    [
        ([5.5, 1.6, 1.97, 1.99], 2, "cffff"),
        ([-2, 4, -1, 3, 12, 6, 1.97, 2.02], 2, "ccccccfff"),
        ([3.8, 3.95], 4, "fff"),
    ],
)
def test_the_finest_rows_decide_and_are_chosen_without_the_order(slopes, order, uses):
    errors = 2.0 ** -np.cumsum([0, *slopes])
    right, above = (
        analysed(2.0 ** np.arange(3, 3 + len(errors)), errors, order + k) for k in (0, 1)
    )
    assert (right["status"], above["status"]) == ("pass", "fail")
    assert "".join(point["use"][0] for point in right["points"]) == uses
    assert (right["points"], right["finest"]) == (above["points"], above["finest"])


def test_a_fit_that_the_last_slope_contradicts_does_not_pass():
    errors = 2.0 ** -np.cumsum([0, *[3] * 10, 2.2])
    fit = analysed(2.0 ** np.arange(3, 15), 1e4 * errors, 3)
    assert (fit["lower"] > 2.75, fit["status"]) == (True, "inconclusive")


def test_a_finest_run_that_blows_up_fails():
    assert analysed(STEP_COUNTS, [*STEP_COUNTS[:-1] ** -2, 1e30], 2)["status"] == "fail"


def test_a_plateau_far_above_round_off_is_no_floor_unless_the_user_says_so():
    steps = 2.0 ** np.arange(2, 14)
    errors = steps**-2 + 1e-6
    assert analysed(steps, errors, 2)["status"] != "pass"
    assert analysed(steps, errors, 2, floor=5e-5)["status"] == "pass"


@pytest.mark.parametrize(
    "error",
    [
        lambda n: np.nan,
        lambda n: n**-2.0 if n != 16 else np.nan,
        lambda n: n**-2.0 if n < 40 else np.inf,
        lambda n: 0.0,
        lambda n: 1e-16 * (2 + np.sin(n)),
        lambda n: 1.0,
        lambda n: 1e-3 * n,
        lambda n: 1 / n,
    ],
)
@pytest.mark.parametrize("steps", [None, [8, 16, 32, 64, 128]])
def test_what_shows_no_order_never_passes(error, steps):
    with pytest.raises(AssertionError, match="What to try"):
        assert_order(error, 2, steps=steps)


@pytest.mark.parametrize("steps", [[], [8], [8, 16], [8, 8, 16, 16]])
def test_too_few_points_never_pass(steps):
    with pytest.raises(AssertionError, match="inconclusive"):
        assert_order(lambda n: n**-2.0, 2, steps=steps)


def test_tables_in_every_form():
    rows = [(n, n**-2) for n in STEP_COUNTS]
    text = "\n".join(f"{n} {e}" for n, e in rows)
    for source in (
        rows,
        dict(rows),
        (STEP_COUNTS, STEP_COUNTS**-2),
        pd.Series(dict(rows)),
        np.array(rows),
        text,
        pd.DataFrame(rows, columns=["N", "error"]),
    ):
        assert assert_order(source, 2)[0]["rate"] == pytest.approx(2)
    with pytest.raises(AssertionError, match="Y one-step: order 4 is not reached"):
        assert_order(TABLES / "paper-table-2.csv", 4)


@pytest.mark.parametrize(
    ("source", "order", "words"),
    [
        (lambda n: None, 2, "Return one number"),
        ([1, 2, 3], 2, "rows"),
        ({8: 1}, -1, "order must be"),
        ({8: 1}, None, "order"),
    ],
)
def test_misuse_is_an_input_error(source, order, words):
    with pytest.raises(InputError, match=words):
        assert_order(source, order)


@pytest.mark.parametrize("steps", [range(100_000, 100_005), [10, *range(10**7, 10**7 + 5)]])
def test_steps_that_all_but_coincide_give_a_verdict_only_where_they_can(steps):
    fit = analysed(steps, [1 / n for n in steps], 1)
    assert (fit["status"], fit["fit"]) == ("pass" if 10 in steps else "inconclusive", "plain")


def test_of_many_series_the_failing_ones_are_drawn(pcbsde_cli, tmp_path):
    rows = (f"s{k},{n},{n ** -(2 - (k == 59))}\n" for k in range(60) for n in (8, 16, 32))
    (tmp_path / "x.csv").write_text("scheme,N,error\n" + "".join(rows))
    assert pcbsde_cli("rate", "x.csv", "--order", 2).code == 1
    html = (tmp_path / "reports" / "rate-x.html").read_text(encoding="utf-8")
    assert (html.count("<svg"), "<h2>error (scheme s59)" in html) == (24, True)
