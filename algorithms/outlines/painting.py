"""Outlines as a label image."""

import cv2
import numpy as np
from numpy.typing import NDArray

from algorithms.model.observation import Observation

FRACTION_BITS = 4


def paint_labels(observation: Observation) -> NDArray[np.uint16]:
    """Spine i is i + 1, through the planes in which its head shows. Weak ones are left out."""
    labels = np.zeros(observation.shape, np.uint16)
    voxel = observation.voxel
    for index, spine in enumerate(observation.spines):
        if not spine.weak:
            xy = spine.outline_um[:, ::-1] / [voxel.x_um, voxel.y_um]
            corners = np.rint(xy * 2**FRACTION_BITS).astype(np.int32)
            first, last = (max(0, round(z_um / voxel.z_um)) for z_um in spine.z_range_um)
            for plane in labels[first : last + 1]:
                cv2.fillPoly(plane, [corners], index + 1, shift=FRACTION_BITS)
    return labels
