"""How good a stack is, judged on its shafts, and where its detector ran out of range."""

from collections.abc import Sequence

import numpy as np

from algorithms.dendrites.slab import OVERRUN, PIXEL_UM, Slab
from algorithms.model.observation import Dendrite, ImageQuality
from algorithms.profiles import MEDIAN_STEP_PER_SIGMA
from algorithms.sampling import nearest_pixels
from algorithms.volume import Floats, Mask, Pixels, Volume

LEAST_CLIPPED_PIXELS = 4


def image_quality(
    raw: Volume, full_scale: float, dendrites: Sequence[Dendrite], slabs: Sequence[Slab]
) -> ImageQuality:
    if not dendrites:
        return ImageQuality(0.0, float(raw.pixels[len(raw.pixels) // 2].std()), 0.0, 0.0)
    points = np.concatenate([dendrite.points_um for dendrite in dendrites])
    on_shaft = nearest_pixels(raw, points).astype(float)
    clipped = saturated(raw, full_scale, points)
    steps = np.abs(on_shaft[2:] - on_shaft[:-2])[~(clipped[2:] & clipped[:-2])]
    sections = np.hstack(
        [slab.planes[len(slab.planes) // 2, :, OVERRUN:-OVERRUN] for slab in slabs]
    )
    return ImageQuality(
        signal=float(np.median(np.concatenate([slab.shaft_grey for slab in slabs]))),
        noise=float(np.median(steps)) / MEDIAN_STEP_PER_SIGMA if len(steps) else 0.0,
        sharpness=float(np.abs(np.gradient(sections.mean(axis=1))).max()) / PIXEL_UM,
        saturated_fraction=float(clipped.mean()),
    )


def saturation_level(pixels: Pixels) -> float:
    """The grey level at which pixels pile up, or infinity: 12-bit data fills no 16-bit type."""
    tops = pixels.max(axis=(1, 2))
    highest = tops.max()
    plane = pixels[int(tops.argmax())]
    clipped = plane == highest
    if clipped.all():
        return np.inf
    piled_up = clipped.sum() > max(LEAST_CLIPPED_PIXELS, (plane == plane[~clipped].max()).sum())
    at_type_limit = pixels.dtype.kind in "iu" and highest == np.iinfo(pixels.dtype).max
    return float(highest) if piled_up or at_type_limit else np.inf


def saturated(volume: Volume, level: float, points_um: Floats) -> Mask:
    return np.asarray(nearest_pixels(volume, points_um) >= level)
