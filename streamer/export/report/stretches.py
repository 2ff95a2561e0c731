"""A stretch of dendrite, cut out of each time point at the same place in the tissue."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from algorithms.model.alignment import Alignment
from algorithms.model.time_point import TimePoint
from algorithms.volume import Floats, Mask
from streamer.export.tracked_spines import tracked_spines

LENGTH_UM, WIDTH_UM = 30.0, 10.0
HALF_DEPTH_UM = 2.0
OWN_REACH_UM = 3.5  # from the centre line, within which a spine is marked
_PIXEL_UM = 0.1
_COARSE_PIXELS = 10
_MARGIN = 4  # pixels, for the smoothing


@dataclass(frozen=True, eq=False)
class Stretch:
    """A rectangle in the position's common frame, which follows the dendrite in depth."""

    dendrite_id: int
    line_um: Floats  # (n, 3)
    centre_um: Floats  # (y, x)
    axes: Floats  # the unit vectors across and along, as rows of (y, x)

    def flat(self, reference_um: Floats) -> Floats:
        """(across, along) from the middle."""
        return (reference_um[:, 1:] - self.centre_um) @ self.axes.T

    def holds(self, reference_um: Floats) -> Mask:
        inside = (np.abs(self.flat(reference_um)) < [WIDTH_UM / 2, LENGTH_UM / 2]).all(axis=1)
        return np.asarray(inside & (KDTree(self.line_um).query(reference_um)[0] < OWN_REACH_UM))

    def placed(self, flat_um: Floats) -> Floats:
        """Undoes `flat`, at the depth of the shaft."""
        along = self.flat(self.line_um)[:, 1]
        order = np.argsort(along)
        z = np.interp(flat_um[:, 1], along[order], self.line_um[order, 0])
        return np.column_stack([z, flat_um @ self.axes + self.centre_um])

    def projection(self, read: Callable[..., Floats], time_point: TimePoint) -> Floats:
        """The brightest of the planes near the shaft; NaN outside the stack.

        `read` gives the stack's pixels within slices of z, y and x.
        """
        shape, observation = (
            (round(WIDTH_UM / _PIXEL_UM), round(LENGTH_UM / _PIXEL_UM)),
            time_point.observation,
        )
        # The alignment is smooth and slow to invert, so it is asked on a coarser grid.
        cells = np.array(shape) // _COARSE_PIXELS
        flat = (np.indices(cells + 1).reshape(2, -1).T / cells - 0.5) * [WIDTH_UM, LENGTH_UM]
        coarse = alignment_of(time_point).to_stack(self.placed(flat)) / observation.voxel.zyx_um
        fine = (np.indices(shape) + 0.5) / _COARSE_PIXELS
        z, y, x = (map_coordinates(axis.reshape(cells + 1), fine, order=1) for axis in coarse.T)
        reach, last = round(HALF_DEPTH_UM / observation.voxel.z_um), np.array(observation.shape) - 1
        margin = np.array([reach, _MARGIN, _MARGIN])
        low = np.clip(np.floor(coarse.min(axis=0)) - margin, 0, last).astype(int)
        high = np.clip(np.ceil(coarse.max(axis=0)) + margin, 0, last).astype(int)
        pixels = read(*map(slice, low, high + 1)).astype(np.float32)  # which can hold NaN
        planes = (
            np.clip(z + step, 0, last[0]) for step in (range(-reach, reach + 1) if last[0] else [0])
        )
        places = (np.array([k, y, x]) - low[:, None, None] for k in planes)
        return np.asarray(
            np.max([map_coordinates(pixels, at, order=1, cval=np.nan) for at in places], axis=0)
        )


def alignment_of(time_point: TimePoint) -> Alignment:
    return time_point.alignment or Alignment()


def spiniest_stretches(time_point: TimePoint, most: int) -> list[Stretch]:
    """Each of another dendrite. The choice looks at one time point, so it favours no change."""
    along_um: dict[int, list[float]] = {}
    for _, spine in tracked_spines(time_point):
        along_um.setdefault(spine.dendrite, []).append(spine.along_um)
    ranked = []
    for number, bases in along_um.items():
        dendrite = time_point.observation.dendrites[number]
        starts = np.arange(0, max(dendrite.length_um - LENGTH_UM, 1))
        counts = (np.abs(np.subtract.outer(starts + LENGTH_UM / 2, bases)) <= LENGTH_UM / 2).sum(1)
        line = dendrite.points_um[
            np.abs(dendrite.along_um - starts[counts.argmax()] - LENGTH_UM / 2) <= LENGTH_UM / 2
        ]
        ranked.append((int(counts.max()), time_point.dendrite_ids[number], line))
    lines: dict[int, Floats] = {}
    for _, dendrite_id, line in sorted(ranked, key=lambda each: -each[0]):
        lines.setdefault(dendrite_id, line)
    chosen = list(lines.items())[:most]
    return [_around(each, alignment_of(time_point).to_reference(line)) for each, line in chosen]


def _around(dendrite_id: int, line_um: Floats) -> Stretch:
    dy, dx = (line_um[-1] - line_um[0])[1:]
    angle = np.arctan2(dy, dx) if dx >= 0 else np.arctan2(-dy, -dx)
    axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turned = line_um[:, 1:] @ axes.T
    return Stretch(dendrite_id, line_um, (turned.min(0) + turned.max(0)) / 2 @ axes, axes)
