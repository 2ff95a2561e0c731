"""How good a stack is, judged on its shafts, and where its detector ran out of range."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from algorithms.curves import running_median
from algorithms.dendrites.slab import OVERRUN, PIXEL_UM, Slab, with_brightness
from algorithms.model.observation import Dendrite, ImageQuality
from algorithms.sampling import nearest_pixels
from algorithms.volume import Floats, Pixels, Volume, VoxelSize

LEAST_CLIPPED_PIXELS = 4
JUST_BELOW = 0.85  # of a level that clips; noise leaves no wider a gap under it
NEARLY = 0.05  # of the signal; interpolation leaves a saturated pixel this far under its level
CROWDED = 0.15  # the spread of the brightest pixels over that of the rest; noise alone gives 0.6
MOST_CLIPPED, CLEAR_POINTS, FEWEST_CLEAR = 0.1, 21, 40  # points of the centre lines
MIDDLE_STEP_PER_SIGMA = 0.97  # between two independent samples of Gaussian noise
FEWEST_PHOTONS = 4.0  # from the shaft, in a voxel of 1 x 0.12 x 0.12 um
EDGE_ROWS = 16  # of a slab, each way from its middle
CORE = np.s_[EDGE_ROWS - 4 : EDGE_ROWS + 4]
SECTION_PIXELS = (0.8, 8.0)  # of smoothing, across and along the shaft
STRETCH_POINTS = 33  # a median over these 8 um ignores the spines


def image_quality(
    raw: Volume, full_scale: float, dendrites: Sequence[Dendrite], slabs: Sequence[Slab]
) -> ImageQuality:
    if not dendrites:
        return ImageQuality(np.nan, np.nan, np.nan, np.nan)
    points = np.concatenate([dendrite.points_um for dendrite in dendrites])
    on_shaft = nearest_pixels(raw, points).astype(float)
    clipped = on_shaft >= full_scale
    signal = float(np.median(np.concatenate([slab.shaft_grey for slab in slabs])))
    light = np.concatenate(
        [with_brightness(*each).brightness for each in zip(dendrites, slabs, strict=True)]
    )
    sections = np.hstack(
        [slab.planes[len(slab.planes) // 2, :, OVERRUN:-OVERRUN] for slab in slabs]
    )
    return ImageQuality(
        signal=signal,
        noise=_noise(on_shaft, light / signal, _ceiling(on_shaft, full_scale) - NEARLY * signal),
        sharpness=float(np.abs(np.gradient(sections.mean(axis=1))).max()) / PIXEL_UM,
        saturated_fraction=float(clipped.mean()),
    )


def _ceiling(on_shaft: Floats, full_scale: float) -> float:
    """Interpolation spreads saturated pixels about their level, but they still crowd at the top."""
    low, most, top = np.percentile(on_shaft, [10, 70, 95])
    return min(full_scale, float(most)) if top - most < CROWDED * (most - low) else full_scale


def _noise(on_shaft: Floats, light: Floats, ceiling: float) -> float:
    """Of a shaft with the stack's signal, from the stretches that stay clear of the ceiling.

    Those are the dimmer ones, and shot noise grows with the root of the light.
    """
    clear = uniform_filter1d((on_shaft >= ceiling) * 1.0, CLEAR_POINTS)[1:-1] < MOST_CLIPPED
    if clear.sum() < min(FEWEST_CLEAR, len(on_shaft) / 2):
        return np.nan
    steps = np.abs(on_shaft[2:] - on_shaft[:-2])[clear]
    # The mean of the middle half, since the median of a few photons is a whole number.
    noise = (
        np.sort(steps)[len(steps) // 4 : len(steps) - len(steps) // 4].mean()
        / MIDDLE_STEP_PER_SIGMA
        / np.sqrt(np.median(light[1:-1][clear]))
    )
    return float(noise) if noise > 0 else np.nan


def is_too_noisy(quality: ImageQuality, voxel: VoxelSize) -> bool:
    """Small voxels are pooled, so it is the photons from a given piece of shaft that count."""
    pooled = PIXEL_UM**2 / (voxel.y_um * voxel.x_um * min(voxel.z_um, 1))
    return (quality.signal / quality.noise) ** 2 * pooled < FEWEST_PHOTONS


def with_light(dendrite: Dendrite, slab: Slab) -> Dendrite:
    """With the brightness and the sharpness by which its stretches are judged."""
    return _with_sharpness(with_brightness(dendrite, slab), slab)


def _with_sharpness(dendrite: Dendrite, slab: Slab) -> Dendrite:
    """The steepness of the shaft's two edges, which its width and saturation hardly change."""
    middle = slab.planes.shape[1] // 2
    plane = slab.planes[len(slab.planes) // 2, middle - EDGE_ROWS : middle + EDGE_ROWS]
    sections = gaussian_filter(plane, SECTION_PIXELS)[:, OVERRUN:-OVERRUN]
    slopes, height = np.gradient(sections, axis=0) / PIXEL_UM, sections[CORE].max(axis=0)
    steepest = (slopes[:EDGE_ROWS].max(axis=0) - slopes[EDGE_ROWS:].min(axis=0)) / 2
    # An edge that lies outside the field cannot be measured.
    whole = slab.in_field[middle - EDGE_ROWS : middle + EDGE_ROWS, OVERRUN:-OVERRUN].all(axis=0)
    columns_um = np.linspace(0, dendrite.length_um, len(height))
    sharpness = np.interp(dendrite.along_um, columns_um, steepest / np.maximum(height, 1e-6))
    known = np.interp(dendrite.along_um, columns_um, whole) == 1
    sharpness[known] = running_median(sharpness[known], STRETCH_POINTS) if known.any() else []
    return replace(dendrite, sharpness=np.where(known, sharpness, np.nan).astype("f4"))


def saturation_level(pixels: Pixels) -> float:
    """The grey level at which pixels pile up, or infinity: 12-bit data fills no 16-bit type."""
    tops = pixels.max(axis=(1, 2))
    highest = tops.max()
    if pixels.dtype.kind in "iu" and highest == np.iinfo(pixels.dtype).max:
        return float(highest)
    floor = JUST_BELOW * highest
    # In the pixels' own type, or each of them would be converted to be compared.
    floor = (np.ceil(floor) if pixels.dtype.kind in "iu" else floor).astype(pixels.dtype)
    planes = (pixels[z] for z in np.flatnonzero(tops == highest))
    brightest = np.concatenate([plane[plane >= floor] for plane in planes])
    _, counts = np.unique(brightest, return_counts=True)
    if len(counts) < 2:
        return np.inf
    below, clipped = counts[-2:]
    return float(highest) if clipped > max(LEAST_CLIPPED_PIXELS, 2 * below) else np.inf
