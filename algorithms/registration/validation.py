"""Whether two aligned skeletons are the same piece of tissue."""

import math
from dataclasses import dataclass

import numpy as np

from algorithms.model.alignment import Alignment
from algorithms.model.memory import SHAFT_STEP_UM
from algorithms.model.observation import DETECTION_THRESHOLD
from algorithms.registration.skeleton import (
    Landmarks,
    ShaftIndex,
    Skeleton,
    close_pairs,
    inside,
    resemblance,
)
from algorithms.volume import Floats, Mask

_TELLING_UM = 40.0  # of branched or winding shaft that coincides: one unit of log odds
_SURE_PER_UM, _SURE_AT_LEAST = 0.4, 50  # only so many of the surest spines are compared
_PLAIN_WIDTH_UM = 2.5  # lines that scatter less about a straight one could be any dendrite
_SLIDES_UM = (-6.0, -3.5, 3.5, 6.0)  # along the shaft: what still pairs there, pairs by chance
_MOST_CHANCE = 0.9  # of pairing so, which keeps the share beyond chance finite
_ALIKE = 0.2  # the resemblance from which two spines may be partners
_DEPTH_SLACK_UM = np.array([-2, 0, 0])  # a shaft this far beyond the last plane still shows
_LEAST_SHARED_UM, _LEAST_SHARE = 5.0, 0.35  # any two fields have less in common than this
# A warp fitted to unrelated spines pairs this share, more for each spine that it can use, and most
# on a plain shaft, where it can slide at will.
_LUCK, _LUCK_PER_SPINE, _MOST_LUCK, _MOST_LUCK_IF_PLAIN = 0.1, 0.016, 0.25, 0.5
_USUAL_OVERLAP = 0.8  # between two visits to one field
_OVERLAP_WEIGHT, _UNSHARED_WEIGHT = 1.5, 2.0  # log odds, for the whole of each share


@dataclass(frozen=True)
class Agreement:
    shared_um: float  # centre line that coincides
    shaft_share: float  # of the centre line that could coincide
    overlap: float  # the shared length over that of the shorter skeleton
    plain: bool  # the shared part is little more than one straight line
    spines: int  # confident ones on the shared stretches, in the skeleton that has fewer
    spine_share: float  # of those with a partner, beyond chance: 0 by luck, 1 if all have one

    @property
    def score(self) -> float:
        """Rough log odds of the same tissue. A plain shaft fits anywhere, and so says nothing."""
        if self.shared_um < _LEAST_SHARED_UM or self.shaft_share < _LEAST_SHARE:
            return -math.inf
        shafts = 0.0 if self.plain else self.shaft_share**2 * self.shared_um / _TELLING_UM
        most_luck = _MOST_LUCK_IF_PLAIN if self.plain else _MOST_LUCK
        luck = min(_LUCK + _LUCK_PER_SPINE * self.spines, most_luck)
        spines = (self.spine_share - luck) * math.sqrt(self.spines)
        overlap = _OVERLAP_WEIGHT * (self.overlap - _USUAL_OVERLAP)
        return shafts + spines + overlap - _UNSHARED_WEIGHT * (1 - self.shaft_share)


def _width_um(points_um: Floats) -> float:
    """The scatter about the best straight line, in the plane."""
    if len(points_um) < 3:
        return 0.0
    return float(np.sqrt(abs(np.linalg.eigvalsh(np.cov(points_um[:, 1:].T))[0])))


def _surest(weight: Floats, most: int) -> Mask:
    chosen = np.zeros(len(weight), bool)
    chosen[np.argsort(-weight, kind="stable")[:most]] = True
    return chosen & (weight >= DETECTION_THRESHOLD)


def agreement(
    source: Skeleton,
    extent_um: Floats,
    target: Skeleton,
    alignment: Alignment,
    reach_um: float = 0.7,
) -> Agreement:
    points = alignment.to_reference(source.shaft.points_um)
    lines = ShaftIndex(target.shaft)
    nearest, shared = lines.beside(points, reach_um)
    # Either tracing may have missed a branch, so the shorter one sets the measure.
    visible = inside(alignment.to_stack(target.shaft.points_um), extent_um, _DEPTH_SLACK_UM)
    possible = max(min(len(points), int(visible.sum())), 1)

    covered = np.zeros(len(visible), bool)
    covered[nearest[shared]] = True
    marks = source.landmarks
    moved = Landmarks(
        alignment.to_reference(marks.heads_um), alignment.to_reference(marks.feet_um), marks.weight
    )
    foot, on_line = lines.beside(moved.feet_um, 2 * reach_um)
    most = max(int(_SURE_PER_UM * SHAFT_STEP_UM * shared.sum()), _SURE_AT_LEAST)
    ours = _surest(marks.weight * on_line, most)
    theirs = _surest(
        target.landmarks.weight * covered[lines.nearest(target.landmarks.feet_um)], most
    )

    def paired(slide_um: float) -> float:
        slide = slide_um * target.shaft.tangents[foot]
        i, j = close_pairs(moved.heads_um + slide, target.landmarks.heads_um, reach_um)
        alike = resemblance(moved, target.landmarks, i, j) > _ALIKE
        if ours.sum() <= theirs.sum():
            return len(np.unique(i[alike & ours[i]])) / max(int(ours.sum()), 1)
        return len(np.unique(j[alike & theirs[j]])) / max(int(theirs.sum()), 1)

    chance = min(float(np.mean([paired(slide) for slide in _SLIDES_UM])), _MOST_CHANCE)
    return Agreement(
        shared_um=float(shared.sum() * SHAFT_STEP_UM),
        shaft_share=min(int(shared.sum()) / possible, 1.0),
        overlap=int(shared.sum()) / min(len(points), len(visible)),
        plain=_width_um(points[shared]) < _PLAIN_WIDTH_UM,
        spines=int(min(ours.sum(), theirs.sum())),
        spine_share=(paired(0.0) - chance) / (1 - chance),
    )
