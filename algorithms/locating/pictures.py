"""Snapshots and stacks on one coarse grid and one grey scale, so that they can be compared."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from algorithms.dendrites.shaft_map import PIXEL_UM, coarsen
from algorithms.quality.cleaning import cleaned
from algorithms.volume import Floats, Pixels, Volume

_LEVELS = 50  # grey levels for each e-fold of bright light
_FAINT_SHARE = 0.08  # of the brightest light; what is brighter is compressed, so spines count
_FAINT_NOISES = 4.0
_GLOW_UM = 1.5  # smoother than this, light is glow and not structure


@dataclass(frozen=True, eq=False)
class Chart:
    """A stack or a snapshot with pixels of PIXEL_UM, free of its gain and offset."""

    light: Pixels  # (z, y, x), uint8
    step_um: float  # between its planes
    origin_um: Floats  # (z, y, x) of its first voxel in the stack's own frame
    middle_um: Floats  # of the stack, likewise

    @cached_property
    def structure(self) -> Floats:
        return without_glow(self.light.astype(np.float32), _GLOW_UM / PIXEL_UM)

    @property
    def spacing_um(self) -> Floats:
        return np.array([self.step_um, PIXEL_UM, PIXEL_UM])

    def reversed(self) -> "Chart":
        """With its planes in the other order."""
        last_um = self.origin_um[0] + (len(self.light) - 1) * self.step_um
        origin_um = np.array([2 * self.middle_um[0] - last_um, *self.origin_um[1:]])
        return Chart(self.light[::-1], self.step_um, origin_um, self.middle_um)


def chart_of(volume: Volume) -> Chart:
    pixels = cleaned(volume.pixels[None], volume.voxel, 0, correct_scan=False).planes
    coarse = coarsen(Volume(pixels, volume.voxel))
    smooth = np.array([cv2.GaussianBlur(plane, (0, 0), 0.7) for plane in coarse.values])
    some = smooth[:, ::5, ::5]
    smooth -= np.median(some, axis=(1, 2), keepdims=True)
    noise = 1.48 * np.median(np.abs(some))
    bright = np.percentile(smooth.max(axis=0), 99.8)
    faint = np.float32(max(_FAINT_SHARE * bright, _FAINT_NOISES * noise, 1e-12))
    light = np.clip(_LEVELS * np.arcsinh(smooth / faint) + 0.5, 0, 255).astype(np.uint8)
    middle_um = (np.array(pixels.shape) - 1) * volume.voxel.zyx_um / 2
    # The grid is rounded to whole pixels, so its middle is what stays in place.
    origin_um: Floats = middle_um - (np.array(light.shape) - 1) * PIXEL_UM / 2
    origin_um[0] = coarse.origin_um[0]
    return Chart(light, float(coarse.spacing_um[0]), origin_um, middle_um)


def without_glow(planes: Floats, reach_px: float) -> Floats:
    box = (2 * round(reach_px) + 1,) * 2
    return np.array([plane - cv2.blur(plane, box) for plane in planes])
