"""How good a stack is, judged on its shafts, and where its detector ran out of range."""

from collections.abc import Sequence

import numpy as np

from algorithms.dendrites.slab import OVERRUN, PIXEL_UM, Slab
from algorithms.model.observation import Dendrite, ImageQuality
from algorithms.profiles import MEDIAN_STEP_PER_SIGMA
from algorithms.sampling import nearest_pixels
from algorithms.volume import Floats, Mask, Pixels, Volume

LEAST_CLIPPED_PIXELS = 4
JUST_BELOW = 0.85  # of a level that clips; noise leaves no wider a gap under it
MOST_CLIPPED = 0.8  # of the centre lines; with more, the rest is too little to show the noise


def image_quality(
    raw: Volume, full_scale: float, dendrites: Sequence[Dendrite], slabs: Sequence[Slab]
) -> ImageQuality:
    if not dendrites:
        return ImageQuality(np.nan, np.nan, np.nan, np.nan)
    points = np.concatenate([dendrite.points_um for dendrite in dendrites])
    on_shaft = nearest_pixels(raw, points).astype(float)
    clipped = saturated(raw, full_scale, points)
    steps = np.abs(on_shaft[2:] - on_shaft[:-2])[~(clipped[2:] & clipped[:-2])]
    noise = float(np.median(steps)) / MEDIAN_STEP_PER_SIGMA if len(steps) else np.nan
    sections = np.hstack(
        [slab.planes[len(slab.planes) // 2, :, OVERRUN:-OVERRUN] for slab in slabs]
    )
    return ImageQuality(
        signal=float(np.median(np.concatenate([slab.shaft_grey for slab in slabs]))),
        noise=noise if noise > 0 and clipped.mean() <= MOST_CLIPPED else np.nan,
        sharpness=float(np.abs(np.gradient(sections.mean(axis=1))).max()) / PIXEL_UM,
        saturated_fraction=float(clipped.mean()),
    )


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


def saturated(volume: Volume, level: float, points_um: Floats) -> Mask:
    return np.asarray(nearest_pixels(volume, points_um) >= level)
