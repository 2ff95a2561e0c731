"""A real stack with the spines that a person marked in it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from algorithms.volume import Floats, Mask, Volume

LEVEL = np.array([0.4, 1, 1])  # depth counts for less in deciding what lies beside what
BESIDE_LABEL_UM = 6.0
ON_TRACING_UM = 1.2
JUDGED_DEPTH_UM = 3.5  # from the shaft's depth, at which a slab's places lie


@dataclass(frozen=True, eq=False)
class LabelledStack:
    volume: Volume
    heads_um: Floats  # (n, 3)
    # Points along the dendrites that were labelled in full, where that is known.
    examined_um: Floats | None = None
    # (n, 4): a place and a radius. If given, a person judged these discs and nothing else.
    judged_um: Floats | None = None

    def judged(self, places_um: Floats) -> Mask:
        """At which places near a dendrite the labels tell whether there is a spine."""
        inside = np.full(len(places_um), self.judged_um is None)
        for z, y, x, radius in () if self.judged_um is None else self.judged_um:
            level = np.abs(places_um[:, 0] - z) <= JUDGED_DEPTH_UM
            inside |= level & (np.hypot(places_um[:, 1] - y, places_um[:, 2] - x) <= radius)
        return inside

    def examined(self, centres_um: Floats) -> Mask:
        """Along which points of a centre line a missing label means that there is no spine."""
        if self.judged_um is not None:
            return beside(centres_um, self.judged_um[:, :3], BESIDE_LABEL_UM)
        if self.examined_um is None:
            return beside(centres_um, self.heads_um, BESIDE_LABEL_UM)
        return beside(centres_um, self.examined_um, ON_TRACING_UM)


def beside(points_um: Floats, others_um: Floats, reach_um: float) -> Mask:
    return np.asarray(KDTree(others_um * LEVEL).query(points_um * LEVEL)[0] <= reach_um)
