"""One channel of one stack, and the array types that the science shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Pixels = NDArray[Any]  # as the microscope wrote them: any integer or float type
Point = tuple[float, float, float]  # (z, y, x) in um; the centre of voxel (0, 0, 0) is the origin


# Every distance is weighted by this, since a two-photon microscope places things about three times
# worse in z than in the plane.
DEPTH_WEIGHT = np.array([1 / 3, 1.0, 1.0])


@dataclass(frozen=True)
class VoxelSize:
    """A single plane has no z step of its own and carries a nominal one."""

    z_um: float
    y_um: float
    x_um: float

    @property
    def zyx_um(self) -> Floats:
        return np.array([self.z_um, self.y_um, self.x_um])

    def widened(self, factor: float) -> "VoxelSize":
        return VoxelSize(self.z_um, factor * self.y_um, factor * self.x_um)


@dataclass(frozen=True, eq=False)
class Volume:
    pixels: Pixels  # (z, y, x); one plane is a stack of depth 1
    voxel: VoxelSize
    origin_um: Point = (0.0, 0.0, 0.0)  # of the first voxel, which moves when pixels are binned
