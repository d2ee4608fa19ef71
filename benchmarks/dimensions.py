"""The Monte Carlo engine in many dimensions."""

import csv
import tracemalloc
from functools import partial

from commands import checkout, faster, python
from measure import CASES, Row, duration, seconds

from pcbsde import MonteCarlo, Problem, solve

FOLDER = CASES / "many-dimensions"
with (FOLDER / "expected.csv").open(encoding="utf-8") as table:
    TRUTHS = {row["problem"]: float(row["y0"]) for row in csv.DictReader(table)}


def against_polynomials():
    with checkout("a5ae4bd") as release:
        for name in (name for name in TRUTHS if name.endswith(("100d", "100d-strong"))):
            command = ("-m", "pcbsde_verify", "solve", FOLDER / f"{name}.toml", "--engine=lsmc")
            ours, theirs = seconds(python(*command), python(*command, tree=release), repeats=1)
            work = f"`pcbsde solve --engine lsmc` on `{name}`"
            yield faster(work, ours, theirs, "commit a5ae4bd", 4)


def against_deep_bsde():
    from deep_bsde import seconds_to_reach

    for name in "hjb-100d", "allen-cahn-100d":
        tol = 2e-3 * TRUTHS[name]
        run = partial(solve, FOLDER / f"{name}.toml", tol=tol, engine="lsmc")
        assert abs(run().y0 - TRUTHS[name]) <= tol
        theirs, has_settled = seconds_to_reach(name, TRUTHS[name], tol)
        beside = "Deep BSDE in PyTorch" + ", which has not settled by then" * (not has_settled)
        work = f"`{name}` to a relative 2e-3, by `tol`, with its error estimate"
        yield faster(work, *seconds(run, repeats=3), theirs, beside, 20)


def _peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling():
    def hjb(dimension, paths):
        keys = {"driver": "-sum(z^2)/2", "terminal": "log((1 + sum(x^2))/2)", "diffusion": "2^0.5"}
        problem = Problem.from_formulas(dimension=dimension, horizon=1, x0=0, **keys)
        return partial(solve, problem, steps=20, engine=MonteCarlo(paths=paths))

    small = hjb(50, 2000)
    for what, large in ("paths", hjb(50, 20_000)), ("dimension", hjb(500, 2000)):
        ours, theirs = seconds(large, small, repeats=1)
        memory = _peak_memory(large) / _peak_memory(small)
        yield Row(
            f"Monte Carlo on the HJB problem, 10× the {what}",
            duration(ours),
            f"{duration(theirs)}: 2000 paths in 50 dimensions",
            f"{ours / theirs:.1f}× the time, {memory:.1f}× the memory",
            "at most 12×",
            max(ours / theirs, memory) <= 12,
        )
