"""The learned detector: a small U-Net draws a heat map of heads on the straightened slab."""

from dataclasses import dataclass

import cv2
import numpy as np

from algorithms.dendrites.slab import DEPTHS_UM, Slab
from algorithms.detection.detector import Heads, confidence_from, peaks
from algorithms.nets.runtime import Net
from algorithms.volume import Floats

INPUT_PLANES = len(DEPTHS_UM) + 1
THRESHOLD = 0.365  # of the smoothed heat
WEAKEST = 0.1
HEAT_SMOOTHING_PX = 1.2  # so that a head whose place is unsure counts by all of its heat
HEAD_REACH_PX = 2
MIRRORINGS = [(1, 1, 1), (-1, -1, -1)]  # their mean steadies faint spines


def net_input(planes: Floats, prominence: Floats) -> Floats:
    """The planes, compressed so that faint spines get a fair range, and the shaft's prominence."""
    seen = np.empty((INPUT_PLANES, *planes.shape[1:]), np.float32)
    seen[:-1] = np.arcsinh(8 * planes) / 2
    seen[-1] = 1 - prominence
    return seen


@dataclass(frozen=True)
class NetDetector:
    net: Net

    def __call__(self, slab: Slab) -> Heads:
        heat = np.mean(
            [
                self.net(net_input(slab.planes[::z, ::y, ::x], slab.prominence[::x]))[::y, ::x]
                for z, y, x in MIRRORINGS
            ],
            axis=0,
        )
        heat = cv2.GaussianBlur(heat, (0, 0), HEAT_SMOOTHING_PX)
        rows, columns, height = peaks(heat, WEAKEST, HEAD_REACH_PX)
        odds = height / np.maximum(1 - height, 1e-6)
        return Heads(rows, columns, confidence_from(odds, THRESHOLD / (1 - THRESHOLD)))
