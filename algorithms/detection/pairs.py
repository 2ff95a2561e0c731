"""The net that sees two visits at once: where each has a spine head, and where it shows nothing.

With the other visit beside it, a head can be made out in a dim or blurred picture in which the
detector has no peak. The visit before the pair, if there is one, helps to tell a lasting spine from
a passing one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from algorithms.dendrites.slab import Slab, among_each_other, same_tissue, straighten_all
from algorithms.detection.candidates import FARTHEST_UM, shaft_distances
from algorithms.detection.net import HEAT_SMOOTHING_PX, INPUT_PLANES, net_input
from algorithms.model.observation import Dendrite
from algorithms.nets.runtime import Net
from algorithms.parallel import each
from algorithms.volume import Floats, Volume

VISITS = 3  # that the net sees: the pair, and then the visit before it, or zeros
BEFORE, NOW = 0, 1
MAPS = 3  # that the net draws of each visit
HEADS, GONE, OBSCURED = range(MAPS)  # GONE marks the heads that the other visit lacks


@dataclass(frozen=True, eq=False)
class PairMaps:
    """The net's maps of both visits, on the slabs of the later one. Places are in its frame."""

    dendrites: Sequence[Dendrite]
    slabs: Sequence[Slab]
    maps: Sequence[Floats]  # for each slab: (visit, map, row, column)

    def heat(self, visit: int, places_um: Floats, steps_um: Floats) -> Floats:
        """(place, step, 2): the HEADS and GONE maps around each place; NaN off the slabs."""
        heat = np.full((len(places_um), len(steps_um), 2), np.nan)
        apart = shaft_distances(places_um, self.dendrites)
        owner = np.where(apart.min(axis=0) <= FARTHEST_UM, apart.argmin(axis=0), -1)
        for number, (slab, maps) in enumerate(zip(self.slabs, self.maps, strict=True)):
            if (own := owner == number).any():
                pixels = slab.pixels_of((places_um[own, None] + steps_um).reshape(-1, 3))[:, :2]
                values = [map_coordinates(m, pixels.T, order=1) for m in maps[visit, [HEADS, GONE]]]
                heat[own] = np.transpose(values).reshape(-1, len(steps_um), 2)
        return heat

    def obscured_um(self, visit: int, above: float, every_px: int) -> Floats:
        """(n, 3): a grid of places at which blur, shadow, glare or a crossing hides the tissue."""
        places = []
        for slab, maps in zip(self.slabs, self.maps, strict=True):
            hidden = (maps[visit, OBSCURED] > above) & slab.in_field
            places.append(slab.places_um(*every_px * np.argwhere(hidden[::every_px, ::every_px]).T))
        return np.concatenate(places)


class PastVisit(NamedTuple):
    volume: Volume
    from_now: Callable[[Floats], Floats]  # takes the newest stack's places to this one's


def compare_slabs(
    net: Net, now: Volume, dendrites: Sequence[Dendrite], past: Sequence[PastVisit]
) -> PairMaps:
    """`dendrites` are traced in `now`. `past` has the one or two visits before it, latest first."""
    ours = straighten_all(now, dendrites)

    def slabs_of(visit: PastVisit) -> list[Slab]:
        return among_each_other(each(lambda slab: same_tissue(slab, *visit), ours))

    def maps(slabs: tuple[Slab, ...]) -> Floats:
        shared = slabs[BEFORE].in_field & slabs[NOW].in_field
        seen = np.zeros((VISITS, INPUT_PLANES, *shared.shape), np.float32)
        for number, slab in enumerate(slabs):
            seen[number] = net_input(slab.planes * shared, slab.prominence)
        raw = net.maps(seen.reshape(-1, *shared.shape))
        both = [cv2.GaussianBlur(one, (0, 0), HEAT_SMOOTHING_PX) for one in raw]
        return np.reshape(both, (2, MAPS, *shared.shape))

    before, *earlier = map(slabs_of, past)
    return PairMaps(dendrites, ours, each(maps, list(zip(before, ours, *earlier, strict=True))))
