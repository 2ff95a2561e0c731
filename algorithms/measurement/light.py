"""A spine's light, summed through depth, and the light of the shaft that it is compared with.

The dye in a head sets its total light, wherever the planes happen to cut it and however the optics
spread it. So the total measures size where a single plane or an outline cannot.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.dendrites.slab import DEPTHS_UM
from algorithms.measurement.surroundings import Surroundings, background_and_shaft
from algorithms.outlines.patches import COLUMN_UM, PIXEL_UM, ROW_UM, Patches, bare_shaft
from algorithms.profiles import edges
from algorithms.sampling import sample
from algorithms.volume import Floats, Mask, Volume

# Over DEPTHS_UM, so that a neighbour above or below adds little, and nor does an error of depth.
TAPER = np.array([0.1, 0.6, 1, 1, 1, 0.6, 0.1])
APERTURE_UM = (0.5, 0.9)  # light counts in full within the first radius, and fades to the second
HEAD_SD_UM = 0.3  # how a head's light falls off, for dividing it between two
DISC_UM2 = np.pi / 4  # a head's light is given as if spread evenly over a disc 1 um across
ACROSS_UM = np.arange(-1.2, 1.21, 0.15)
NEARLY_CLIPPED = 0.85  # of the full scale; noise is cut off above this, which lowers the median
MOST_RECOVERED = 1.7  # times the full scale; beyond that the flanks understate it by over a quarter
_RECOVERY_STEPS = 30

_FROM_HEAD_UM = np.hypot(ROW_UM[:, None], COLUMN_UM)
APERTURE = np.interp(_FROM_HEAD_UM, APERTURE_UM, [1, 0])


@dataclass(frozen=True, eq=False)
class Light:
    """Of n spines in one channel, in grey levels above the background."""

    # (n, row, column) as in `Patches`: summed through depth, less the glow of the bare shaft
    picture: Floats
    shaft: Floats  # (n,): its centre line, summed through depth; NaN if too saturated or dark
    shaft_depth: Floats  # (n,): that sum over the shaft's brightness in focus
    shaft_width_um: Floats  # (n,): at half its brightness


def light_of(volume: Volume, full_scale: float, patches: Patches, around: Surroundings) -> Light:
    background, on_shaft = background_and_shaft(volume, around)

    def through_depth(places: Floats) -> Floats:
        depths = patches.heads_um[:, :1] + DEPTHS_UM
        grey = sample(volume, places.reshape(len(places), -1, 2), depths)
        summed = TAPER @ (grey - background[:, None, None])
        return np.asarray(summed.reshape(places.shape[:-1]))

    section = _section(volume, around) - background[:, None, None]
    clipped = section > NEARLY_CLIPPED * (full_scale - background)[:, None, None]
    whole_section = _recovered(section, clipped)
    column = whole_section[:, :, np.abs(ACROSS_UM) < 0.2].mean(axis=2)
    shaft, peak = column @ TAPER, column.max(axis=1)
    scatter = np.median(np.abs(np.diff(on_shaft, axis=1)), axis=1)
    known = (np.median(on_shaft, axis=1) > 2 * scatter) & (peak < MOST_RECOVERED * full_scale)
    # With one plane, or planes far apart, no dimmer section shows what the centre was.
    known &= ~np.asarray(clipped.all(axis=1)).any(axis=1)
    depth = np.clip(shaft / np.maximum(peak, 1e-12), 1, TAPER.sum())
    grid_um = patches.grid_um
    picture = through_depth(grid_um) - bare_shaft(through_depth, around)(grid_um)
    middle = np.full(len(shaft), len(ACROSS_UM) // 2)
    left, right = edges(TAPER @ whole_section, middle, shaft / 2)
    width_um = (right - left) * (ACROSS_UM[1] - ACROSS_UM[0])
    return Light(picture, np.where(known & (shaft > 0), shaft, np.nan), depth, width_um)


def own_share(patches: Patches) -> Floats:
    """How much of each pixel's light is this head's; near a neighbour they divide it."""
    rival = np.zeros(patches.other_heads.shape)
    for i, row, column in np.argwhere(patches.other_heads):
        squared = (ROW_UM[:, None] - ROW_UM[row]) ** 2 + (COLUMN_UM - COLUMN_UM[column]) ** 2
        rival[i] += np.exp(np.minimum((_FROM_HEAD_UM**2 - squared) / (2 * HEAD_SD_UM**2), 30))
    return np.asarray(APERTURE / (1 + rival))


def head_light(light: Light, share: Floats) -> Floats:
    """Summed through depth and over the head, for each um² of the standard disc."""
    return np.asarray((light.picture * share).sum(axis=(1, 2)) * PIXEL_UM**2 / DISC_UM2)


def _section(volume: Volume, around: Surroundings) -> Floats:
    """(n, depth, across): the shaft's cross-section, as the median along its nearby stretch."""
    count, points, _ = around.centres_um.shape
    centres = around.centres_um.reshape(-1, 3)
    places = centres[:, None] + ACROSS_UM[:, None] * around.outward.reshape(-1, 1, 3)
    grey = sample(volume, places[..., 1:], centres[:, :1] + DEPTHS_UM)
    return np.asarray(np.median(grey.reshape(count, points, len(DEPTHS_UM), -1), axis=1))


def _recovered(sections: Floats, clipped: Mask) -> Floats:
    """Fill in saturated centres, taking a section for one profile in depth times one across."""
    some = clipped.any(axis=(1, 2))
    halo = sections[some][:, :, [0, -1]].min(axis=2, keepdims=True)  # wider than the shaft
    seen, usable = np.maximum(sections[some] - halo, 0), ~clipped[some]
    across: Floats = np.ones((len(seen), 1, len(ACROSS_UM)))
    for _ in range(_RECOVERY_STEPS):
        in_depth = _fitted(seen, across, usable, axis=2)
        across = _fitted(seen, in_depth, usable, axis=1)
    filled = sections.copy()
    filled[some] = np.where(usable, sections[some], np.maximum(in_depth * across, seen) + halo)
    return filled


def _fitted(values: Floats, profile: Floats, usable: Mask, axis: int) -> Floats:
    weight = (usable * profile**2).sum(axis, keepdims=True)
    return np.asarray((usable * profile * values).sum(axis, keepdims=True) / (weight + 1e-12))
