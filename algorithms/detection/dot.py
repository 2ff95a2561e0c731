"""Method 1 of Rada et al. 2014: dots that lie at the ends of the skeleton."""

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter
from skimage.morphology import skeletonize

from algorithms.dendrites.slab import PIXEL_UM, Slab
from algorithms.detection.detector import Heads, beside_shaft, confidence_from, peaks
from algorithms.detection.skeletons import end_points
from algorithms.model.observation import DETECTION_THRESHOLD
from algorithms.volume import Floats

SMALLEST_DOT_UM, LARGEST_DOT_UM, SCALES = 0.72, 1.44, 3
THRESHOLD, WEAKEST = 0.036, 0.026  # of the filter's response, where the shaft's brightness is 1
ADAPTIVE_WINDOW_UM = 1.0
ABOVE_LOCAL_MEAN = 0.04
END_REACH_UM = 0.7
WEAK_SHARE = 0.98 * DETECTION_THRESHOLD  # so that even the clearest dot stays weak


def smoothing_scales(smallest: float, largest: float, count: int) -> Floats:
    """sigma_1 = d0 / 4, ..., sigma_N = d1 / 4, in equal ratios."""
    return np.geomspace(smallest / 4, largest / 4, count)


def dot_response(xx: Floats, yy: Floats, xy: Floats) -> Floats:
    """Equations 1 and 2: |l2|^2 / |l1| where both eigenvalues are negative, |l1| >= |l2|."""
    mean = (xx + yy) / 2
    spread = np.hypot((xx - yy) / 2, xy)  # sqrt(K^2 - Q^2), in a form that cannot go negative
    gentle, steep = mean + spread, mean - spread
    return np.where(gentle < 0, gentle**2 / np.maximum(-steep, 1e-12), 0)


def dot_filter(image: Floats, sigmas_px: Floats) -> Floats:
    responses = [
        sigma**2 * dot_response(*(gaussian_filter(image, sigma, o) for o in [(0, 2), (2, 0), 1]))
        for sigma in sigmas_px
    ]
    return np.asarray(np.max(responses, axis=0))


def detect_dots(slab: Slab) -> Heads:
    image = slab.without_shaft(cv2.medianBlur(slab.projection(), 3))
    sigmas = smoothing_scales(SMALLEST_DOT_UM, LARGEST_DOT_UM, SCALES) / PIXEL_UM
    rows, columns, strength = peaks(dot_filter(image, sigmas), WEAKEST, reach_px=3)

    local_mean = gaussian_filter(image, ADAPTIVE_WINDOW_UM / PIXEL_UM)
    ends = end_points(skeletonize(gaussian_filter(image, 1) > local_mean + ABOVE_LOCAL_MEAN))
    row, column = np.rint([rows, columns]).astype(int)
    at_an_end = distance_transform_edt(~ends)[row, column] * PIXEL_UM <= END_REACH_UM
    confidence = confidence_from(strength, THRESHOLD)
    # A dot with no skeleton end is no spine by this method, but a linker may yet want it.
    confidence = np.where(at_an_end, confidence, WEAK_SHARE * confidence)

    beside = beside_shaft(slab, rows, columns)
    return Heads(rows[beside], columns[beside], confidence[beside])
