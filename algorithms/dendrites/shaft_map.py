"""Where the shafts are: a small net looks at the whole stack on a coarse grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from algorithms.nets.runtime import Net
from algorithms.parallel import each
from algorithms.volume import Floats, Integers, Mask, Volume

PIXEL_UM = 0.33
THICKEST_PLANE_UM = 2.0
PLANES = 3
GLOW_PLANES, GLOW_PIXELS = 3, 11
Mirrors = Sequence[tuple[int, int]]  # the steps along y and x
AS_IMAGED, EVERY_MIRROR = ((1, 1),), ((1, 1), (1, -1), (-1, 1), (-1, -1))


@dataclass(frozen=True, eq=False)
class CoarseVolume:
    values: Floats  # (z, y, x)
    spacing_um: Floats
    origin_um: Floats

    def places_um(self, indices: Integers) -> Floats:
        return np.asarray(self.origin_um + indices * self.spacing_um)


def coarsen(volume: Volume) -> CoarseVolume:
    """Averaging to a fixed grid makes every microscope look alike, and pools the photons."""
    depth, height, width = volume.pixels.shape
    voxel = volume.voxel
    size = [
        max(1, round(n * um / PIXEL_UM)) for n, um in [(width, voxel.x_um), (height, voxel.y_um)]
    ]
    group = int(np.clip(THICKEST_PLANE_UM / voxel.z_um + 0.01, 1, depth))

    def averaged(first: int) -> Floats:
        planes = volume.pixels[first : first + group]
        total = planes[0].astype(np.float32)
        for plane in planes[1:]:
            total += plane
        return np.asarray(cv2.resize(total, size, interpolation=cv2.INTER_AREA) / len(planes))

    planes = each(averaged, range(0, depth, group))
    factor = np.array([group, height / size[1], width / size[0]])
    origin_um = volume.origin_um + (factor - 1) / 2 * voxel.zyx_um
    return CoarseVolume(np.stack(planes), factor * voxel.zyx_um, origin_um)


def normalised(values: Floats) -> Floats:
    """Free of gain and offset, and compressed so that dim dendrites count beside bright ones."""
    dark = np.percentile(values[:, ::4, ::4], 20)
    bright = np.percentile(values.max(axis=0), 99.5)
    scaled = (values - np.float32(dark)) * np.float32(15 / max(bright - dark, 1e-12))
    return np.asarray(np.arcsinh(scaled) / 2, np.float32)


def with_neighbours(values: Floats, z: int) -> Floats:
    return np.take(values, np.arange(PLANES) + z - PLANES // 2, axis=0, mode="clip")


def shaft_map(volume: Volume, net: Net, mirrors: Mirrors = AS_IMAGED) -> CoarseVolume:
    """The chance that each coarse voxel lies on a dendrite's centre line."""
    coarse = coarsen(volume)
    seen = normalised(coarse.values)

    def plane(z: int) -> Floats:
        planes = with_neighbours(seen, z)
        return np.asarray(np.mean([net(planes[:, ::y, ::x])[::y, ::x] for y, x in mirrors], axis=0))

    chances = np.stack(each(plane, range(len(seen))))
    return CoarseVolume(chances * _in_focus(seen), coarse.spacing_um, coarse.origin_um)


def _in_focus(seen: Floats) -> Mask:
    """A bright shaft glows far above and below itself, beyond what the net sees at once."""
    light = np.stack([cv2.blur(plane, (3, 3)) for plane in np.sinh(2 * seen)])
    brightest = light.copy()
    for apart in range(1, GLOW_PLANES + 1):
        np.maximum(brightest[apart:], light[:-apart], out=brightest[apart:])
        np.maximum(brightest[:-apart], light[apart:], out=brightest[:-apart])
    around = np.stack([cv2.dilate(plane, np.ones((GLOW_PIXELS,) * 2)) for plane in brightest])
    return np.asarray((light >= 0.7 * brightest) & (light >= 0.2 * around))
