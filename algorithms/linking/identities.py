"""Keeping the ids of tracks and segments when a series is linked again.

An id that has been published stays with its spine, and is never used for another. So each id is
known by where it was published, and goes to the new track that passes through most of those places.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from algorithms.curves import middle_of
from algorithms.linking.assignment import best_matching
from algorithms.model.observation import SAME_HEAD_UM, heads_of
from algorithms.model.time_point import AnyTimePoint, TimePoint
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Point

_SAME_LINE_UM = 1.5  # another tracing puts one shaft up to this far away
_IN_FORCE = 0.2  # less than one place, so it only settles a tie; then the earlier claim wins


class Claim(NamedTuple):
    """A place, in one time point's stack, at which an id was published."""

    id: int
    t: int
    place_um: Point


@dataclass(frozen=True)
class Ids:
    """The published ids of either the tracks or the segments."""

    claims: Sequence[Claim]  # also of ids that have since been withdrawn
    in_force: set[int]
    first_free: int


def track_claims(t: int, time_point: TimePoint) -> Iterator[Claim]:
    seen = (verdict for verdict in time_point.verdicts if verdict.spine is not None)
    return (Claim(verdict.track_id, t, verdict.place_um) for verdict in seen)


def dendrite_claims(t: int, time_point: TimePoint) -> Iterator[Claim]:
    traced = zip(time_point.dendrite_ids, time_point.observation.dendrites, strict=False)
    return (Claim(number, t, middle_of(dendrite.points_um)) for number, dendrite in traced)


def keep_ids(series: Sequence[AnyTimePoint], tracks: Ids, dendrites: Ids) -> list[AnyTimePoint]:
    """The series under the published ids. What was never published gets an id that is free."""
    own_tracks = {verdict.track_id for each in series for verdict in each.verdicts}
    own_dendrites = {number for each in series for number in each.dendrite_ids}
    for memory in filter(None, (each.memory for each in series)):
        own_dendrites.update(np.unique(memory.atlas.shaft.branch).tolist())
    track_names = _names(tracks, own_tracks, _votes(series, tracks, _spines, SAME_HEAD_UM))
    line_names = _names(dendrites, own_dendrites, _votes(series, dendrites, _lines, _SAME_LINE_UM))
    return [
        replace(
            _renamed(time_point, track_names, line_names),
            next_track_id=max(tracks.first_free, max(track_names.values(), default=0) + 1),
            next_dendrite_id=max(dendrites.first_free, max(line_names.values(), default=0) + 1),
        )
        for time_point in series
    ]


def _spines(time_point: TimePoint) -> tuple[Floats, Integers]:
    """Every candidate, so that the id of one that is no longer reported goes to no neighbour."""
    ids = np.zeros(len(time_point.observation.spines), int)
    for verdict in time_point.verdicts:
        if verdict.spine is not None:
            ids[verdict.spine] = verdict.track_id
    return heads_of(time_point.observation), ids


def _lines(time_point: TimePoint) -> tuple[Floats, Integers]:
    lines = [dendrite.points_um for dendrite in time_point.observation.dendrites]
    return np.concatenate(lines), np.repeat(time_point.dendrite_ids, [len(line) for line in lines])


def _votes(
    series: Sequence[TimePoint],
    published: Ids,
    places: Callable[[TimePoint], tuple[Floats, Integers]],
    reach_um: float,
) -> Counter[tuple[int, int]]:
    """For each (new id, published id), the number of stacks in which they meet."""
    by_time = defaultdict(list)
    for claim in published.claims:
        by_time[claim.t].append(claim)
    votes: Counter[tuple[int, int]] = Counter()
    for t, claims in sorted(by_time.items()):
        if series[t].flag:
            continue
        points, ids = places(series[t])
        claimed = np.array([claim.place_um for claim in claims])
        apart, nearest = KDTree(points * DEPTH_WEIGHT).query(claimed * DEPTH_WEIGHT)
        met = {(int(ids[nearest[i]]), claims[i].id) for i in np.flatnonzero(apart <= reach_um)}
        votes.update(sorted(pair for pair in met if pair[0]))
    return votes


def _names(published: Ids, own: Iterable[int], votes: Counter[tuple[int, int]]) -> dict[int, int]:
    pairs = np.array(list(votes), int).reshape(-1, 2)
    # Votes are in order of time, so of two equal claims the earlier keeps the id.
    rewards = np.array(list(votes.values()), float) - np.linspace(0, _IN_FORCE / 2, len(votes))
    rewards += _IN_FORCE * np.isin(pairs[:, 1], list(published.in_force))
    names = dict(pairs[best_matching(pairs[:, 0], pairs[:, 1], rewards)].tolist())
    return names | dict(zip(sorted(set(own) - names.keys()), count(published.first_free)))


def _renamed(
    time_point: AnyTimePoint, tracks: dict[int, int], dendrites: dict[int, int]
) -> AnyTimePoint:
    def renamed(ids: Integers, names: dict[int, int]) -> Integers:
        # A track that was withdrawn has no verdict left, and so no name.
        return np.array([names.get(i, 0) for i in ids.tolist()], int)

    if memory := time_point.memory:
        sites, shaft = memory.sites, memory.atlas.shaft
        track_id, segment = renamed(sites.track_id, tracks), renamed(sites.segment, dendrites)
        settled = memory.settled
        memory = replace(
            memory,
            settled=settled and replace(settled, track_id=renamed(settled.track_id, tracks)),
            sites=replace(sites, track_id=track_id, segment=segment),
            atlas=replace(
                memory.atlas, shaft=replace(shaft, branch=renamed(shaft.branch, dendrites))
            ),
        )
    verdicts = (replace(v, track_id=tracks[v.track_id]) for v in time_point.verdicts)
    return replace(
        time_point,
        verdicts=tuple(sorted(verdicts, key=lambda verdict: verdict.track_id)),
        dendrite_ids=tuple(dendrites[i] for i in time_point.dendrite_ids),
        hidden_lost_tracks=tuple(sorted(tracks[i] for i in time_point.hidden_lost_tracks)),
        memory=memory,
    )
