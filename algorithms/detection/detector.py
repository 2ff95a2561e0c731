"""What every detector does, and the questions that several ask of a slab."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from algorithms.dendrites.slab import PIXEL_UM, Slab
from algorithms.profiles import MEDIAN_STEP_PER_SIGMA
from algorithms.volume import Floats, Mask

LOWEST_HEAD_UM, HIGHEST_HEAD_UM = 0.15, 2.4  # above the shaft's surface
UNRELATED_PX = 4  # the noise of pixels this far apart is independent
NOISE_STRETCH_UM = 1.8


@dataclass(frozen=True, eq=False)
class Heads:
    """Spine heads in a slab. From a confidence of 0.5 they are spines; below, weak candidates."""

    rows: Floats
    columns: Floats
    confidence: Floats
    length_um: Floats | None = None  # where the method has a measure of its own
    confidences: Floats | None = None  # of every pixel of the slab, where the method has a map


class Detector(Protocol):
    def __call__(self, slab: Slab) -> Heads: ...


def peaks(response: Floats, least: float, reach_px: int) -> tuple[Floats, Floats, Floats]:
    """The row, column and height of each local maximum, placed between pixels by a parabola."""
    highest = (response == maximum_filter(response, 2 * reach_px + 1)) & (response > least)
    rows, columns = np.nonzero(highest[1:-1, 1:-1])
    rows, columns = rows + 1, columns + 1
    height = response[rows, columns]

    def vertex(before: Floats, after: Floats) -> Floats:
        return np.asarray((after - before) / np.maximum(2 * (2 * height - before - after), 1e-9))

    down = vertex(response[rows - 1, columns], response[rows + 1, columns])
    right = vertex(response[rows, columns - 1], response[rows, columns + 1])
    return rows + down, columns + right, height


def confidence_from(strength: Floats, threshold: float) -> Floats:
    """Map a positive response onto 0 to 1, with the threshold at 0.5."""
    return np.asarray(strength**2 / (strength**2 + threshold**2))


def noise_along(image: Floats) -> Floats:
    """The standard deviation of the noise at each column; it grows where the shaft is dim."""
    differences = np.abs(image - np.roll(image, UNRELATED_PX, axis=1))
    noise = np.median(differences, axis=0) / MEDIAN_STEP_PER_SIGMA
    return np.asarray(gaussian_filter1d(noise, NOISE_STRETCH_UM / PIXEL_UM))


def height_um(slab: Slab, rows: Floats, columns: Floats) -> Floats:
    """How far these points stand above the surface of the shaft."""
    radius_um = np.interp(columns, np.arange(len(slab.radius_um)), slab.radius_um)
    return np.asarray(np.abs(slab.offsets_um[0] + rows * PIXEL_UM) - radius_um)


def beside_shaft(slab: Slab, rows: Floats, columns: Floats) -> Mask:
    height = height_um(slab, rows, columns)
    return (height > LOWEST_HEAD_UM) & (height < HIGHEST_HEAD_UM)
