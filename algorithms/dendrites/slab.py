"""The tissue beside one dendrite, straightened: all that a detector sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter
from scipy.spatial import KDTree

from algorithms.curves import (
    distances_along,
    interpolate_rows,
    normals,
    respaced,
    running_median,
    smoothed,
)
from algorithms.model.observation import Dendrite
from algorithms.parallel import each
from algorithms.sampling import in_field, sample
from algorithms.volume import Floats, Mask, Volume

PIXEL_UM = 0.12
ROWS = 80
DEPTHS_UM = np.arange(-3.0, 3.1)
OVERRUN = 20  # columns beyond each end of the centre line
BLOCK = 4  # pixels averaged each way before the background is read
SHAFT_COLUMNS = 41
DARK_NOISE = 0.2  # as a share of the variance on the shaft


@dataclass(frozen=True, eq=False)
class Slab:
    """The shaft runs along the middle of the middle plane, at PIXEL_UM a pixel.

    The background is 0 and the shaft 1. For a single plane, all planes are the same.
    """

    planes: Floats  # (DEPTHS_UM, row, column)
    in_field: Mask  # (row, column); the planes are 0 elsewhere
    radius_um: Floats  # of the shaft, at each column
    shaft_grey: Floats  # the grey levels that 1 stands for, at each column
    centres_um: Floats
    across: Floats
    typical_grey: float = 0.0  # the same for the stack's brighter shafts, where that is known

    @property
    def offsets_um(self) -> Floats:
        """The signed distance of each row from the centre line."""
        return _offsets_um(self.planes.shape[1])

    @property
    def prominence(self) -> Floats:
        """How bright each column's shaft is for this stack: a dim one may be out of focus."""
        return np.asarray(np.minimum(self.shaft_grey / max(self.typical_grey, 1e-12), 1))

    def projection(self, within_um: float = 1.0) -> Floats:
        """The mean of the planes near the dendrite; a maximum would add up their noise."""
        return np.asarray(self.planes[np.abs(DEPTHS_UM) <= within_um].mean(axis=0))

    @staticmethod
    def without_shaft(image: Floats) -> Floats:
        """What stands out from the bare shaft, damped where the shaft's shot noise is high."""
        height, width = image.shape
        blocks = cv2.resize(image, (width // BLOCK, height), interpolation=cv2.INTER_AREA)
        bare = cv2.resize(median_filter(blocks, (1, SHAFT_COLUMNS // BLOCK + 1)), (width, height))
        return np.asarray((image - bare) / np.sqrt(np.maximum(bare, 0) + DARK_NOISE))

    def pixels_of(self, points_um: Floats) -> Floats:
        """The (row, column) at which each point is seen, and its height over the middle plane."""
        return slab_pixels(self.centres_um, self.across, points_um, self.planes.shape[1])

    def places_um(self, rows: Floats, columns: Floats) -> Floats:
        """Where these points of the middle plane lie in the stack."""
        index = np.arange(len(self.centres_um), dtype=float)
        offsets = self.offsets_um[0] + rows * PIXEL_UM
        sideways = offsets[:, None] * interpolate_rows(columns, index, self.across)
        return np.asarray(interpolate_rows(columns, index, self.centres_um) + sideways)


def course_of(dendrite: Dendrite) -> tuple[Floats, Floats]:
    """The centre of each column of its slab, and the direction in which that column runs."""
    centres = _overrunning(dendrite.points_um)
    # The cross-sections turn more gently than the shaft, or they would cross beside its kinks.
    return centres, normals(smoothed(centres, 1.5 / PIXEL_UM))


def slab_pixels(centres_um: Floats, across: Floats, points_um: Floats, rows: int = ROWS) -> Floats:
    _, column = KDTree(centres_um[:, 1:]).query(points_um[:, 1:])
    offset, across = points_um - centres_um[column], across[column]
    onward = offset[:, 2] * across[:, 1] - offset[:, 1] * across[:, 2]
    row = ((offset * across).sum(axis=1) - _offsets_um(rows)[0]) / PIXEL_UM
    return np.column_stack([row, column + onward / PIXEL_UM, offset[:, 0]])


def straighten(
    volume: Volume, dendrite: Dendrite, rows: int = ROWS, depths_um: Floats = DEPTHS_UM
) -> Slab:
    centres, across = course_of(dendrite)
    along = np.linspace(0, dendrite.length_um, len(centres) - 2 * OVERRUN)
    radius = np.pad(np.interp(along, dendrite.along_um, dendrite.radius_um), OVERRUN, mode="edge")
    return _read(volume, centres, across, radius, rows, depths_um)


def same_tissue(dendrite: Dendrite, volume: Volume, to_volume: Callable[[Floats], Floats]) -> Slab:
    """The slab of a dendrite that is given in another frame. All stacks' lie pixel for pixel."""
    centres, across = course_of(dendrite)
    left, right = np.split(to_volume(np.concatenate([centres + across, centres - across])), 2)
    radius = np.full(len(centres), np.median(dendrite.radius_um))
    slab = _read(volume, (left + right) / 2, (left - right) * [0, 0.5, 0.5], radius, ROWS)
    top, bottom = to_volume(centres[0] + np.outer(DEPTHS_UM[[0, -1]], [1, 0, 0]))[:, 0]
    return slab if top < bottom else replace(slab, planes=slab.planes[::-1])  # scanned upward


def _read(
    volume: Volume,
    centres: Floats,
    across: Floats,
    radius: Floats,
    rows: int,
    depths_um: Floats = DEPTHS_UM,
) -> Slab:
    places = centres[:, None, 1:] + _offsets_um(rows)[:, None] * across[:, None, 1:]
    grey = sample(volume, places, centres[:, :1] + depths_um).transpose(1, 2, 0)
    seen = in_field(volume, places).T

    middle = grey[len(depths_um) // 2]
    dark = _background(middle[(rows - ROWS) // 2 :][:ROWS])
    core = uniform_filter(middle[rows // 2 - 2 : rows // 2 + 2].mean(axis=0), 3) - dark
    shaft = gaussian_filter1d(running_median(core[OVERRUN:-OVERRUN], SHAFT_COLUMNS), 12)
    shaft = np.pad(np.maximum(shaft, max(0.2 * np.median(shaft), 1e-12)), OVERRUN, mode="edge")
    planes = np.ascontiguousarray((grey - dark) * (seen / shaft).astype(np.float32), np.float32)
    return Slab(planes, seen, radius, shaft, centres, across)


def straighten_all(volume: Volume, dendrites: Sequence[Dendrite], rows: int = ROWS) -> list[Slab]:
    return among_each_other(each(lambda dendrite: straighten(volume, dendrite, rows), dendrites))


def among_each_other(slabs: Sequence[Slab]) -> list[Slab]:
    """One stack's slabs, knowing how bright its shafts typically are."""
    if not slabs:
        return []
    typical = float(np.percentile(np.concatenate([slab.shaft_grey for slab in slabs]), 85))
    return [replace(slab, typical_grey=typical) for slab in slabs]


def with_brightness(dendrite: Dendrite, slab: Slab) -> Dendrite:
    grey = slab.shaft_grey[OVERRUN:-OVERRUN]
    along_um = np.linspace(0, dendrite.length_um, len(grey))
    return replace(dendrite, brightness=np.interp(dendrite.along_um, along_um, grey).astype("f4"))


def _offsets_um(rows: int) -> Floats:
    return (np.arange(rows) - (rows - 1) / 2) * PIXEL_UM


def _overrunning(points_um: Floats) -> Floats:
    """Centres a pixel apart as seen from above, carried straight on past both ends."""
    seen_along = distances_along(points_um[:, 1:])
    at = distances_along(respaced(points_um[:, 1:], PIXEL_UM))
    centres = interpolate_rows(np.linspace(0, seen_along[-1], len(at)), seen_along, points_um)
    runs = []
    for line in (centres, centres[::-1]):
        outward = (line[0] - line[:12][-1]) * [0, 1, 1]
        step = outward * PIXEL_UM / max(np.linalg.norm(outward), 1e-9)
        runs.append(line[0] + np.arange(1, OVERRUN + 1)[:, None] * step)
    return np.vstack([runs[0][::-1], centres, runs[1]])


def _background(plane: Floats) -> Floats:
    dim = np.percentile(cv2.blur(plane, (2 * BLOCK, BLOCK))[::BLOCK], 25, axis=0)
    return np.asarray(gaussian_filter1d(dim, 3 / PIXEL_UM, mode="nearest"))
