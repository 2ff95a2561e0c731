"""Moving a rough centre line to the middle of its shaft, and measuring the shaft's radius."""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from algorithms.curves import distances_along, normals, respaced, running_median, smoothed
from algorithms.model.observation import POINT_SPACING_UM, Dendrite
from algorithms.profiles import edges, peak_centre
from algorithms.sampling import sample
from algorithms.volume import Floats, Volume

STEP_UM = 0.1
ACROSS_UM = np.arange(-32, 33) * STEP_UM
DEPTHS_UM = np.arange(-3.0, 3.1)
CORE = np.abs(ACROSS_UM) < 0.45
FOCUS_ACROSS_UM = np.linspace(-0.8, 0.8, 11)  # the flanks show the depth of a saturated shaft
LARGEST_SHIFT_UM = 0.5
RADIUS_LIMITS_UM = (0.15, 2.0)
# Medians over these lengths ignore the spines.
SHIFT_POINTS, RADIUS_POINTS = 9, 17


def centred(volume: Volume, rough_um: Floats) -> Dendrite:
    points = _in_focus(volume, smoothed(rough_um, 2.5))
    across = normals(smoothed(points, 3))
    places = points[:, None, 1:] + ACROSS_UM[:, None] * across[:, None, 1:]
    profiles = gaussian_filter(sample(volume, places, points[:, :1])[:, 0], (1.5, 0.7))

    start = np.where(CORE, profiles, -np.inf).argmax(axis=1)
    peak = profiles[np.arange(len(profiles)), start]
    floor = np.percentile(profiles, 20, axis=1)
    left, right = (ACROSS_UM[0] + STEP_UM * e for e in edges(profiles, start, (peak + floor) / 2))
    shift = np.clip((left + right) / 2, -LARGEST_SHIFT_UM, LARGEST_SHIFT_UM)
    points = smoothed(points + running_median(shift, SHIFT_POINTS)[:, None] * across, 1.5)
    radius = gaussian_filter1d(running_median((right - left) / 2, RADIUS_POINTS), 2)

    even = respaced(points, POINT_SPACING_UM)
    radius = np.interp(distances_along(even), distances_along(points), radius)
    return Dendrite(even, np.clip(radius, *RADIUS_LIMITS_UM))


def _in_focus(volume: Volume, points: Floats) -> Floats:
    deepest = (len(volume.pixels) - 1) * volume.voxel.z_um
    z = gaussian_filter1d(points[:, 0], 4, mode="nearest")
    across = normals(points)
    places = points[:, None, 1:] + FOCUS_ACROSS_UM[:, None] * across[:, None, 1:]
    profiles = gaussian_filter1d(sample(volume, places, z[:, None] + DEPTHS_UM).mean(axis=2), 2, 0)
    z = np.clip(z + DEPTHS_UM[0] + peak_centre(profiles, np.exp(-(DEPTHS_UM**2) / 18)), 0, deepest)
    # Depth is smoothed hard: its noise would otherwise add to the length.
    z = np.clip(smoothed(running_median(z, SHIFT_POINTS), 8), 0, deepest)
    return np.column_stack([z, points[:, 1:]])
