"""The pictures of one visit to a stretch, in which the shaft is 1 and the background 0."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, percentile_filter

from algorithms.dendrites.slab import DEPTHS_UM, PIXEL_UM, ROWS, course_of, same_tissue
from algorithms.model.alignment import Alignment
from algorithms.model.observation import Dendrite
from algorithms.model.time_point import TimePoint
from algorithms.sampling import binned
from algorithms.volume import Floats, Pixels, Volume

_SMOOTHING_UM = 0.12
_DIMMEST_SHAFT = 0.25  # of the stack's signal; raising a dimmer one would only show noise
_WINDOW_UM = np.array([DEPTHS_UM[-1] + 1.5, *[ROWS * PIXEL_UM / 2 + 1] * 2])
_BARE_UM, _BARE_PERCENTILE, _BARE_STEP = 6.0, 35, 3  # so far along, so much of a row has no spine
_DEPTH_SHARES = np.clip(1.5 - 0.3 * np.abs(DEPTHS_UM), 0, 1)[:, None, None]


def straightened(shaft: Dendrite, time_point: TimePoint, read: Callable[..., Pixels]) -> Floats:
    """The planes at DEPTHS_UM and then their projection, with NaN outside the stack.

    `shaft` is in the common frame, and `read` gives the light within three slices.
    """
    observation, alignment = time_point.observation, time_point.alignment or Alignment()
    centres = alignment.to_stack(course_of(shaft)[0])
    voxel_um, shape = observation.voxel.zyx_um, np.array(observation.shape)
    low = np.clip((centres.min(axis=0) - _WINDOW_UM) // voxel_um, 0, shape - 1).astype(int)
    high = np.clip((centres.max(axis=0) + _WINDOW_UM) // voxel_um + 2, low + 1, shape).astype(int)
    raw = read(*map(slice, low.tolist(), high.tolist()))
    volume = binned(Volume(raw, observation.voxel), PIXEL_UM)
    slab = same_tissue(shaft, volume, lambda points: alignment.to_stack(points) - low * voxel_um)
    white = np.fmax(slab.shaft_grey, _DIMMEST_SHAFT * observation.quality.signal)
    sigma = _SMOOTHING_UM / PIXEL_UM
    planes = gaussian_filter(slab.planes * slab.shaft_grey / white, (0, sigma, sigma))
    z = (centres[:, 0] + DEPTHS_UM[:: -1 if alignment.reversed_in_z else 1, None]) / voxel_um[0]
    inside = (np.abs(z - (shape[0] - 1) / 2) <= shape[0] / 2 + 0.25)[:, None] & slab.in_field
    return np.where([*inside, inside.any(axis=0)], [*planes, _projection(planes)], np.nan)


def _projection(planes: Floats) -> Floats:
    """The brightest value without the shaft's out-of-focus halo, which would hide short spines."""
    size = round(_BARE_UM / PIXEL_UM / _BARE_STEP)
    bare = percentile_filter(planes[..., ::_BARE_STEP], _BARE_PERCENTILE, (1, 1, size))
    bare = gaussian_filter1d(bare.repeat(_BARE_STEP, axis=2)[..., : planes.shape[2]], 5)
    in_focus = bare[np.abs(DEPTHS_UM) <= 1].min(axis=0)
    return np.asarray(((planes - bare) * _DEPTH_SHARES).max(axis=0) + in_focus)
