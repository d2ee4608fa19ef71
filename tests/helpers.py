import csv
import json
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import hypothesis

from pcbsde import Problem
from pcbsde_verify import certify
from pcbsde_verify.fits.series import Point, Series

ROOT = Path(__file__).parents[1]
SCHEMES, PROBLEMS, TABLES = (
    ROOT / "tests" / "cases" / kind for kind in ("schemes", "problems", "tables")
)
FIELD = ROOT / "tests" / "cases" / "field"
STAGES = ROOT / "tests" / "cases" / "stages"
HARD = ROOT / "tests" / "cases" / "hard"
MANY_DIMENSIONS = ROOT / "tests" / "cases" / "many-dimensions"
FORMAT_1 = ROOT / "tests" / "cases" / "format-1"
EULER = "[corrector]\nalpha = [1]\ngamma = [1]\n"

certified_once = cache(certify)
# Hypothesis draws its simplest example first, so shrinking it would only take time.
find = partial(hypothesis.find, settings=hypothesis.settings(phases=[hypothesis.Phase.generate]))


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)


def expected(folder):
    with (folder / "expected.csv").open() as file:
        return {next(iter(row.values())): row for row in csv.DictReader(file)}


def problem(**keys):
    """Brownian motion over a unit horizon with no driver, but for `keys`."""
    return Problem.from_formulas(
        **{"horizon": 1, "x0": 0, "drift": 0, "diffusion": 1, "driver": 0} | keys
    )


def series_with(slopes, then_floor=False, ratio=2):
    """Errors at N = 16, 32, 64, … with these local slopes, and perhaps one more at the floor."""
    points = [Point(16, 1.0)]
    for slope in slopes:
        steps = round(points[-1].steps * ratio)
        points.append(Point(steps, points[-1].error * (points[-1].steps / steps) ** slope))
    return Series((*points, *[Point(2 * points[-1].steps, 1e-30, 1e-29)] * then_floor))
