"""From heads in each dendrite's slab to one list of candidates in the stack."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from algorithms.dendrites.slab import DEPTHS_UM, Slab
from algorithms.detection.detector import Heads
from algorithms.model.observation import Dendrite
from algorithms.profiles import peak_centre
from algorithms.sampling import in_field, sample
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Volume

FARTHEST_UM = 4.4  # from the centre line
RESOLVED_UM = np.array([3.0, 0.5, 0.5])  # two heads nearer than this, in (z, y, x), are one
NEARER_SHAFT_UM = 0.3  # by this much, and the head is left to the other dendrite
HEAD_SPOT_UM = 0.13 * (np.indices((3, 3)).reshape(2, -1).T - 1)


@dataclass(frozen=True, eq=False)
class Candidates:
    heads_um: Floats  # (n, 3)
    dendrite: Integers
    confidence: Floats
    length_um: Floats | None = None  # the detector's own measure, if it has one

    def part(self, which: slice) -> "Candidates":
        lengths = None if self.length_um is None else self.length_um[which]
        return Candidates(
            self.heads_um[which], self.dendrite[which], self.confidence[which], lengths
        )


def locate(
    volume: Volume, dendrites: Sequence[Dendrite], slabs: Sequence[Slab], found: Sequence[Heads]
) -> Candidates:
    """Each head once, at its depth, on its nearest dendrite. The slabs are of the last ones."""
    places = [slab.places_um(h.rows, h.columns) for slab, h in zip(slabs, found, strict=True)]
    heads = with_depth(volume, np.concatenate(places))
    owner = np.repeat(np.arange(len(dendrites))[-len(places) :], [len(some) for some in places])
    confidence = np.concatenate([some.confidence for some in found])

    apart = shaft_distances(heads, dendrites)
    own = apart[owner, np.arange(len(heads))]
    keep = in_field(volume, heads[:, 1:]) & (own <= FARTHEST_UM)
    keep &= own <= apart.min(axis=0) + NEARER_SHAFT_UM
    same = KDTree(heads / RESOLVED_UM).query_ball_point(heads / RESOLVED_UM, 1)
    for index in np.argsort(-confidence, kind="stable"):
        if keep[index]:
            keep[same[index]] = False
            keep[index] = True
    lengths = [some.length_um for some in found if some.length_um is not None]
    length_um = np.concatenate(lengths)[keep] if lengths else None
    return Candidates(heads[keep], owner[keep], confidence[keep], length_um)


def shaft_distances(heads_um: Floats, dendrites: Sequence[Dendrite]) -> Floats:
    """(dendrite, head): how far each head is from each centre line."""
    trees = [KDTree(dendrite.points_um * DEPTH_WEIGHT) for dendrite in dendrites]
    return np.array([tree.query(heads_um * DEPTH_WEIGHT)[0] for tree in trees])


def with_depth(volume: Volume, near_um: Floats) -> Floats:
    """Move each point in z to where the image is brightest, preferring a short move."""
    profiles = sample(volume, near_um[:, None, 1:] + HEAD_SPOT_UM, near_um[:, :1] + DEPTHS_UM)
    offset = DEPTHS_UM[0] + peak_centre(profiles.mean(axis=2), np.exp(-(DEPTHS_UM**2) / 12))
    z = np.clip(near_um[:, 0] + offset, 0, (len(volume.pixels) - 1) * volume.voxel.z_um)
    return np.column_stack([z, near_um[:, 1:]])
