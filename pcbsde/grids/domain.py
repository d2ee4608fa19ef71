"""The truncated domain on which a grid lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pcbsde.grids.axis import Axis, Transformation
from pcbsde.numerics import Array

# The region of interest extends this many standard deviations of X from its mean.
REGION_DEVIATIONS = 2.5


@dataclass(frozen=True, eq=False)
class Domain:
    """Nested boxes, each an array of shape (2, d) with the lower and the upper corner.

    Attributes
    ----------
    box
        The whole domain. Its boundary is artificial, so values near it are inaccurate.
    region
        The region of interest around x0, in which accurate values are wanted.
    transformations
        For each axis, the coordinate transformation that sets the spacing of its points.
    dependence
        The domain of dependence of `region`. It is larger if the driver transports values.
    """

    box: Array
    region: Array
    transformations: tuple[Transformation, ...]
    dependence: Array

    def axes(self, points: tuple[int, ...]) -> list[Axis]:
        """Return the axes of a grid with these numbers of points."""
        sides = zip(*self.box.tolist(), points, self.transformations, strict=True)
        return [Axis(*side) for side in sides]

    def concentrated(self) -> Self:
        """Return the domain with points twice as dense in the domain of dependence."""
        transformations = []
        for transformation, side in zip(self.transformations, self.dependence.T, strict=True):
            low, high = transformation.to_xi(side)
            inner_map = (low + high) / 2, (high - low) / 4
            transformations.append(Transformation((inner_map, *transformation.sinh_maps)))
        return replace(self, transformations=tuple(transformations))


def grid_points(axes: Sequence[Axis]) -> Array:
    """Return all points of the tensor grid, with shape (n, d). The last axis varies fastest."""
    mesh = np.meshgrid(*(axis.x for axis in axes), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(axes))
