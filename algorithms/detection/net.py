"""The learned detector: a small U-Net draws a heat map of heads on the straightened slab."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from scipy.special import logit

from algorithms.dendrites.slab import DEPTHS_UM, Slab
from algorithms.detection.detector import Heads, confidence_from, peaks
from algorithms.nets.runtime import Net
from algorithms.volume import Floats

INPUT_PLANES = len(DEPTHS_UM) + 1
THRESHOLD = 0.365  # of the smoothed heat
WEAKEST = 0.1
HEAT_SMOOTHING_PX = 1.2  # so that a head whose place is unsure counts by all of its heat
HEAD_REACH_PX = 2
MIRRORINGS = ((1, 1, 1), (-1, -1, -1))  # their mean steadies faint spines
EVERY_MIRRORING = tuple(product((1, -1), repeat=3))


def net_input(planes: Floats, prominence: Floats) -> Floats:
    """The planes, compressed so that faint spines get a fair range, and the shaft's prominence."""
    seen = np.empty((INPUT_PLANES, *planes.shape[1:]), np.float32)
    seen[:-1] = np.arcsinh(8 * planes) / 2
    seen[-1] = 1 - prominence
    return seen


@dataclass(frozen=True)
class NetDetector:
    net: Net
    mirrorings: Sequence[tuple[int, ...]] = MIRRORINGS

    def __call__(self, slab: Slab) -> Heads:
        heat = np.mean(
            [
                self.net(net_input(slab.planes[::z, ::y, ::x], slab.prominence[::x]))[::y, ::x]
                for z, y, x in self.mirrorings
            ],
            axis=0,
        )
        heat = cv2.GaussianBlur(heat, (0, 0), HEAT_SMOOTHING_PX)
        rows, columns, height = peaks(heat, WEAKEST, HEAD_REACH_PX)
        return Heads(rows, columns, _confidence(height), confidences=_confidence(heat))


def _confidence(heat: Floats) -> Floats:
    return confidence_from(heat / np.maximum(1 - heat, 1e-6), THRESHOLD / (1 - THRESHOLD))


WEAKEST_SCORE = float(logit(_confidence(np.array(WEAKEST))))
