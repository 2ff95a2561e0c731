"""The centre lines of a field in its common frame, and the ids of its dendrites."""

import numpy as np

from algorithms.linking.state import join, take
from algorithms.model.alignment import Alignment
from algorithms.model.memory import Atlas, Shaft
from algorithms.model.observation import Observation, extent_um
from algorithms.registration.skeleton import ShaftIndex, inside, shaft_of

_SAME_LINE_UM = 1.5
_KNOWN_SHARE = 0.3  # of a branch's length on known dendrite, for it to take that id
_MAX_MISSES = 10  # then the stretch was a tracing error, or has gone

EMPTY_ATLAS = Atlas(
    Shaft(np.empty((0, 3)), np.empty((0, 3)), np.empty(0, int)), np.empty(0, int), 0
)


def extend_atlas(
    atlas: Atlas, observation: Observation, alignment: Alignment, next_id: int
) -> tuple[Atlas, tuple[int, ...], int]:
    """The atlas with this stack's new stretches, the id of each branch, and the next free id."""
    own = shaft_of(observation)
    points, tangents = alignment.to_reference(own.points_um), own.tangents @ alignment.matrix.T
    nearest, known = ShaftIndex(atlas.shaft).beside(points, _SAME_LINE_UM)
    ids = []
    for branch in range(len(observation.dendrites)):
        votes = atlas.shaft.branch[nearest[known & (own.branch == branch)]]
        if len(votes) > _KNOWN_SHARE * np.sum(own.branch == branch):
            ids.append(int(np.bincount(votes).argmax()))
        else:
            ids.append(next_id)
            next_id += 1
    shaft = Shaft(points, tangents, np.array(ids, int)[own.branch])

    _, traced = ShaftIndex(shaft).beside(atlas.shaft.points_um, _SAME_LINE_UM)
    held = inside(alignment.to_stack(atlas.shaft.points_um), extent_um(observation))
    misses = np.where(traced, 0, atlas.misses + held)
    keep = (misses <= _MAX_MISSES) | (np.arange(len(misses)) < atlas.first_count)
    grown = Atlas(
        join([take(atlas.shaft, keep), take(shaft, ~known)]),
        np.concatenate([misses[keep], np.zeros(int((~known).sum()), int)]),
        atlas.first_count or len(points),
    )
    return grown, tuple(ids), next_id
