"""Keeping the ids of tracks and dendrites through a re-link."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from algorithms.linking.assignment import best_matching
from algorithms.linking.state import take
from algorithms.model.observation import SAME_HEAD_UM
from algorithms.model.time_point import TimePoint
from algorithms.registration.skeleton import ShaftIndex, close_pairs, shaft_of
from algorithms.volume import DEPTH_WEIGHT

_SAME_LINE_UM = 1.0


def keep_ids(old_series: Sequence[TimePoint], new_series: Sequence[TimePoint]) -> list[TimePoint]:
    """Rename the new tracks and dendrites after the old ones with which they share most.

    Time points of equal index must be of the same stack; either list may go on longer. What has no
    old counterpart gets an id that the old time points never used.
    """
    track_votes: Counter[tuple[int, int]] = Counter()
    dendrite_votes: Counter[tuple[int, int]] = Counter()
    first_track, first_dendrite = 1, 1
    for t, old in enumerate(old_series):
        first_track = max(first_track, old.next_track_id)
        first_dendrite = max(first_dendrite, old.next_dendrite_id)
        if t < len(new_series):
            track_votes.update(_same_spines(old, new_series[t]))
            dendrite_votes.update(_same_shaft(old, new_series[t]))
    tracks = _names(track_votes, (i for f in new_series for i in _track_ids(f)), first_track)
    dendrites = _names(
        dendrite_votes, (i for f in new_series for i in f.dendrite_ids), first_dendrite
    )
    next_track_id = max(first_track, max(tracks.values(), default=0) + 1)
    next_dendrite_id = max(first_dendrite, max(dendrites.values(), default=0) + 1)
    return [
        replace(
            _renamed(time_point, tracks, dendrites),
            next_track_id=next_track_id,
            next_dendrite_id=next_dendrite_id,
        )
        for time_point in new_series
    ]


def _track_ids(time_point: TimePoint) -> list[int]:
    return [verdict.track_id for verdict in time_point.verdicts]


def _same_spines(old: TimePoint, new: TimePoint) -> Iterator[tuple[int, int]]:
    """(new id, old id) of the heads that are each other's nearest."""
    seen = [[v for v in time_point.verdicts if v.spine is not None] for time_point in (new, old)]
    ours, theirs = (np.array([v.place_um for v in side]).reshape(-1, 3) for side in seen)
    i, j = close_pairs(ours, theirs, SAME_HEAD_UM)
    order = np.argsort(np.linalg.norm((ours[i] - theirs[j]) * DEPTH_WEIGHT, axis=1), kind="stable")
    forth, back = (order[np.unique(ends[order], return_index=True)[1]] for ends in (i, j))
    for pair in np.intersect1d(forth, back):
        yield seen[0][i[pair]].track_id, seen[1][j[pair]].track_id


def _same_shaft(old: TimePoint, new: TimePoint) -> Iterator[tuple[int, int]]:
    if old.dendrite_ids and new.dendrite_ids:
        ours, theirs = shaft_of(new.observation), shaft_of(old.observation)
        nearest, close = ShaftIndex(theirs).beside(ours.points_um, _SAME_LINE_UM)
        for own, other in zip(ours.branch[close], take(theirs, nearest[close]).branch, strict=True):
            yield new.dendrite_ids[own], old.dendrite_ids[other]


def _names(votes: Counter[tuple[int, int]], ids: Iterable[int], first_free: int) -> dict[int, int]:
    pairs = np.array(list(votes), int).reshape(-1, 2)
    # Votes are in order of time, so of two equal claims the earlier keeps the id.
    rewards = np.array(list(votes.values()), float) - np.linspace(0, 0.1, len(votes))
    names = dict(pairs[best_matching(pairs[:, 0], pairs[:, 1], rewards)].tolist())
    return names | dict(zip(sorted(set(ids) - names.keys()), count(first_free)))


def _renamed(time_point: TimePoint, tracks: dict[int, int], dendrites: dict[int, int]) -> TimePoint:
    memory = time_point.memory
    if memory:
        # A track that was withdrawn has no verdict left, and so no name.
        track_id = np.array([tracks.get(i, 0) for i in memory.sites.track_id.tolist()], int)
        branch = np.array([dendrites[i] for i in memory.atlas.shaft.branch.tolist()], int)
        memory = replace(
            memory,
            sites=replace(memory.sites, track_id=track_id),
            atlas=replace(memory.atlas, shaft=replace(memory.atlas.shaft, branch=branch)),
        )
    verdicts = (
        replace(verdict, track_id=tracks[verdict.track_id]) for verdict in time_point.verdicts
    )
    return replace(
        time_point,
        verdicts=tuple(sorted(verdicts, key=lambda verdict: verdict.track_id)),
        dendrite_ids=tuple(dendrites[i] for i in time_point.dendrite_ids),
        hidden_lost_tracks=tuple(sorted(tracks[i] for i in time_point.hidden_lost_tracks)),
        memory=memory,
    )
