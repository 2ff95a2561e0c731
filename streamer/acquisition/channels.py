"""Which channel shows the cell fill."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from skimage.measure import block_reduce, label, regionprops

from algorithms.quality.cleaning import cleaned
from algorithms.volume import Pixels, VoxelSize
from streamer.errors import SpinestreamError

TRANSMITTED = ("dodt", "dic", "trans", "bright", "t-pmt", "alpha")
OVERVIEW_PX = 256
WIDEST_SHAFT_UM = 2.5  # a capillary is wider
IF_INVERTED = 0.5  # of its score, since shadows in transmitted light look the same


def choose_channel(
    pixels: Pixels, channel_names: Sequence[str], wanted: str | None, voxel: VoxelSize
) -> tuple[int, str]:
    """The channel of (c, z, y, x) pixels to analyse, from 0, and a sentence that says why."""
    count = len(pixels)
    names = [*channel_names, *[""] * count][:count]
    labels = [f"{at + 1} ({name})" if name else f"{at + 1}" for at, name in enumerate(names)]
    if wanted is not None:
        index = _find(str(wanted).strip(), names, labels)
        return index, f"Channel {labels[index]} is used, as asked."
    if count == 1:
        return 0, "The only channel is used."
    fluorescent = [
        at for at, name in enumerate(names) if not name.casefold().startswith(TRANSMITTED)
    ]
    # A white label on a colour picture is the same in all its channels.
    white = (pixels == pixels.max()).all(axis=0, keepdims=True) if count > 2 else False
    index = max(
        fluorescent or range(count),
        key=lambda at: _fill_score(np.where(white, pixels[at].min(), pixels[at : at + 1]), voxel),
    )
    return index, (
        f"Channel {labels[index]} of {count} is used as the cell fill: it shows long, thin "
        "structures most clearly. Choose another with --channel."
    )


def same_channel(
    known_names: Sequence[str], known: int, names: Sequence[str], count: int
) -> int | None:
    """Among `count` channels, that which an earlier stack had as `known`; None if it is unclear."""
    if known_names[known] and names.count(known_names[known]) == 1:
        return names.index(known_names[known])
    return known if len(known_names) == count else None


def _find(wanted: str, names: Sequence[str], labels: Sequence[str]) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    for at, name in enumerate(names):
        if name and name.casefold() == wanted.casefold():
            return at
    raise SpinestreamError(
        f"--channel {wanted}",
        f"The stack has no such channel; it has {', '.join(labels)}.",
        "Give a number from 1, or one of those names.",
    )


def _fill_score(channel: Pixels, voxel: VoxelSize) -> float:
    """High for long, thin structures above the noise; low for puncta, vessels, noise and shadows.

    Gain and offset play no part, so a bright marker does not win over a dim fill.
    """
    clean = cleaned(channel, voxel, 0, correct_scan=False)
    volume = clean.planes
    step = max(2, max(volume.shape[1:]) // OVERVIEW_PX)
    projection = volume.max(axis=0).astype(np.float32)
    height, width = (size - size % step for size in projection.shape)
    if min(height, width) < 4 * step or len(np.unique(projection)) < 3:  # or it is only a label
        return 0.0
    image = block_reduce(projection[:height, :width], step, np.mean)
    smooth = ndimage.gaussian_filter(image, 1.0)
    background, bright = np.percentile(smooth, [50, 99.5])
    contrast = bright - background
    if contrast <= 0:
        return 0.0
    noise = max(float(np.median(np.abs(image - smooth))), 1e-3 * contrast)
    size = np.maximum(np.rint(WIDEST_SHAFT_UM / (step * voxel.zyx_um[1:])), 5).astype(int)
    thin = ndimage.white_tophat(smooth, size)
    thin *= thin > ndimage.grey_dilation(smooth - thin, size) - background  # not a wide thing's rim
    regions = regionprops(label(thin > max(0.25 * contrast, 2 * noise)))
    if not regions:
        return 0.0
    length = np.average(
        [region.axis_major_length for region in regions],
        weights=[region.area for region in regions],
    )
    shadows = max(1.0, (background - np.percentile(smooth, 0.5)) / contrast)
    score = np.sqrt(length) * np.log1p(contrast / noise) / shadows**2
    return float(score * (IF_INVERTED if clean.inverted else 1))
