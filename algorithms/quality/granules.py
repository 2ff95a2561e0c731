"""Granules of lipofuscin, which look like spine heads but glow in every channel.

They lie all through the tissue, and all have one colour. A marker of synapses lies on most of the
spines instead, and is left alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import grey_opening, maximum_filter
from scipy.spatial import KDTree

from algorithms.dendrites.shaft_map import coarsen
from algorithms.measurement.measuring import Channels
from algorithms.model.coverage import Spoiled
from algorithms.model.observation import Dendrite, Spine
from algorithms.volume import DEPTH_WEIGHT, Floats

SPOT_PIXELS = 7  # of the coarse grid; what is wider is no granule
SIGNIFICANCE = 8.0  # standard deviations of the noise
FAR_UM = 4.5  # from every dendrite, where no spine reaches
FEWEST = 6
FAINT = 0.1  # of the shafts' signal
ONE_COLOUR = 0.35  # the range of the middle half of their colours, over the median
MOST_SPINES = 0.35  # with more of that colour, it is a marker's
MOSTLY = 0.6  # of a head's light


def without_granules(
    stack: Channels, dendrites: Sequence[Dendrite], spines: tuple[Spine, ...], signal: float
) -> tuple[tuple[Spine, ...], tuple[Spoiled, ...]]:
    """The spines that are no granules, and the places that granules cover, if there are any."""
    others = [at for at in range(len(stack.all)) if at != stack.fill_index]
    if not (others and any(not spine.weak for spine in spines)):
        return spines, ()
    light, fill = np.array([spine.brightness for spine in spines]), coarsen(stack.fill)
    shafts = KDTree(np.concatenate([each.points_um for each in dendrites]) * DEPTH_WEIGHT)
    for other in others:
        glow = _spots(coarsen(stack.all[other]).values)
        least = max(SIGNIFICANCE * 1.48 * np.median(np.abs(glow)), FAINT * glow.max())
        at = np.argwhere(glow > least)
        at = at[shafts.query(fill.places_um(at) * DEPTH_WEIGHT)[0] > FAR_UM]
        if len(at) < FEWEST:
            continue
        at = at[glow[*at.T] == maximum_filter(glow, (3, 5, 5))[*at.T]]
        if len(at) < FEWEST:
            continue
        in_fill = _spots(fill.values)[*at.T]
        low, colour, high = np.percentile(in_fill / glow[*at.T], [25, 50, 75])
        if np.median(in_fill) < FAINT * signal or high - low > ONE_COLOUR * colour:
            continue
        is_granule = colour * light[:, other] > MOSTLY * np.abs(light[:, stack.fill_index])
        if is_granule[[not spine.weak for spine in spines]].mean() <= MOST_SPINES:
            covered = maximum_filter(glow > max(least, FAINT * signal / colour), (1, 3, 3))
            kept = [spine for spine, drop in zip(spines, is_granule, strict=True) if not drop]
            return tuple(kept), (Spoiled.of("granule", covered, fill.spacing_um, fill.origin_um),)
    return spines, ()


def _spots(values: Floats) -> Floats:
    spots = values - grey_opening(values, (1, SPOT_PIXELS, SPOT_PIXELS))
    return np.asarray(spots - np.median(spots[:, ::4, ::4]))
