"""Where the spines are along the dendrite, in a position's common frame."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from algorithms.curves import distances_along, respaced
from algorithms.linking.segments import FORK_UM, lines_of
from algorithms.model.time_point import TimePoint
from algorithms.statistics.presence import Presence
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Mask, Point

STEP_UM = 0.5
_SITE_REACH_UM = 2.5  # so far along the dendrite, a site tells whether a gain would have counted
_SOURCES_AT_ONCE = 256


class Place(NamedTuple):
    node: int
    along_um: float  # from the start of its segment


@dataclass(frozen=True, eq=False)
class Arbor:
    """A position's segments as nodes about STEP_UM apart, joined where one forks from another."""

    points_um: Floats
    segment: Integers
    line: Integers  # a segment that the tracing has lost in part is several lines
    along_um: Floats

    @classmethod
    def of(cls, time_points: Sequence[TimePoint]) -> Self:
        points: list[Floats] = [np.empty((0, 3))]
        along: list[Floats] = [np.empty(0)]
        numbers = [np.empty((0, 2), int)]
        # By place, so that a shuffle does not depend on the order in which ids were given.
        for segment, lines in sorted(_segments(time_points).items(), key=_starts):
            spaced = [respaced(line, STEP_UM) for line in lines]
            along.append(distances_along(np.vstack(spaced)))
            for line in spaced:
                numbers.append(np.tile([segment, len(points)], (len(line), 1)))
                points.append(line)
        both = np.vstack(numbers)
        return cls(np.vstack(points), both[:, 0], both[:, 1], np.concatenate(along))

    def places(self, points_um: Floats, segment: int) -> tuple[Integers, Floats]:
        """For points beside a segment: the nearest node, and how far along the segment they are."""
        own = np.flatnonzero(self.segment == segment)
        line, points = self.points_um[own] * DEPTH_WEIGHT, points_um * DEPTH_WEIGHT
        at = KDTree(line).query(points)[1]
        onward = np.gradient(line, axis=0)[at]
        steps = ((points - line[at]) * onward).sum(axis=1) / ((onward**2).sum(axis=1) + 1e-12)
        return own[at], np.interp(at + steps.clip(-1, 1), np.arange(len(own)), self.along_um[own])

    def spines(self, time_point: TimePoint) -> dict[int, Place]:
        """The base of each spine that is present, by its track."""
        bases = defaultdict[int, dict[int, Point]](dict)
        for verdict in time_point.verdicts:
            if verdict.spine is not None:
                spine = time_point.observation.spines[verdict.spine]
                bases[time_point.dendrite_ids[spine.dendrite]][verdict.track_id] = spine.base_um
        places = dict[int, Place]()
        for segment, own in bases.items():
            nodes, along_um = self.places(in_common(time_point, [*own.values()]), segment)
            places |= dict(zip(own, map(Place, nodes.tolist(), along_um.tolist()), strict=True))
        return places

    def tracks(self, time_points: Sequence[TimePoint]) -> dict[int, Place]:
        """The median place of each track's sightings."""
        sightings = defaultdict(list)
        for time_point in time_points:
            for track_id, place in self.spines(time_point).items():
                sightings[track_id].append(place)
        return {track_id: median_low(own) for track_id, own in sightings.items()}

    def shown(self, time_point: TimePoint) -> Mask:
        """The nodes of the dendrite that counts at a time point."""
        shown = np.zeros(len(self.segment), bool)
        traced = zip(time_point.dendrite_ids, time_point.observation.dendrites, strict=True)
        for segment, dendrite in traced:
            nodes, _ = self.places(in_common(time_point, dendrite.points_um), segment)
            shown[nodes.min() : nodes.max() + 1] = True
        return shown

    def distances_um(self, places: Sequence[Place], sources: Sequence[Place]) -> Floats:
        """Along the dendrite to the nearest source, also through forks. Infinite without a way."""
        nodes = np.array([place.node for place in places], int)
        along_um = np.array([place.along_um for place in places])
        nearest = np.full(len(places), np.inf)
        for source in sources:
            around = dijkstra(self._graph, directed=False, indices=source.node)[nodes]
            on_its_line = self.line[nodes] == self.line[source.node]
            apart = np.where(on_its_line, np.abs(along_um - source.along_um), around)
            nearest = np.minimum(nearest, apart)
        return nearest

    def within(self, reach_um: float) -> csr_array:
        """By node and node: the distance along the dendrite plus 1, where it is within reach."""
        count, rows = len(self.segment), []
        for first in range(0, count, _SOURCES_AT_ONCE):
            sources = np.arange(first, min(first + _SOURCES_AT_ONCE, count))
            apart = dijkstra(self._graph, directed=False, indices=sources, limit=reach_um)
            rows.append(csr_array(np.where(np.isfinite(apart), apart + 1, 0)))
        return csr_array(vstack(rows))

    @cached_property
    def trees(self) -> Integers:
        """For each node, a number that it shares with all that are joined to it."""
        return np.asarray(connected_components(self._graph, directed=False)[1])

    @cached_property
    def _graph(self) -> csr_array:
        count, points = len(self.segment), self.points_um
        breaks = np.flatnonzero(np.diff(self.line))
        pairs = {(at, at + 1) for at in {*range(count - 1)} - {*breaks.tolist()}}
        tree = KDTree(points * DEPTH_WEIGHT)
        for end in {0, *breaks.tolist(), *(breaks + 1).tolist(), count - 1}:
            near = np.array(tree.query_ball_point(tree.data[end], FORK_UM), int)
            for line in {*self.line[near].tolist()} - {self.line[end]}:
                own = near[self.line[near] == line]
                other = int(own[np.linalg.norm(tree.data[own] - tree.data[end], axis=1).argmin()])
                pairs.add((min(end, other), max(end, other)))
        first, second = np.reshape(sorted(pairs), (-1, 2)).T
        lengths_um = np.linalg.norm(points[first] - points[second], axis=1).clip(1e-6)
        return csr_array(coo_array((lengths_um, (first, second)), (count, count)))


@dataclass(frozen=True, eq=False)
class Layout:
    """A `Presence` on its arbor."""

    arbor: Arbor
    node: Integers  # for each track, the median of its sightings; -1 without any
    shown: Mask  # by node and column

    @classmethod
    def of(cls, arbor: Arbor, time_points: Sequence[TimePoint], presence: Presence) -> Self:
        shown = np.zeros((len(arbor.segment), len(presence.t)), bool)
        for column, t in enumerate(presence.t):
            shown[:, column] = arbor.shown(time_points[t])
        nodes = {track_id: place.node for track_id, place in arbor.tracks(time_points).items()}
        return cls(arbor, np.array([nodes.get(i, -1) for i in presence.track_ids], int), shown)

    def in_view(self, start: int, end: int, counted: Mask) -> Mask:
        """The nodes at which a gain between two columns would have been counted.

        A stack may show a shaft and not its spines, as at a face or where it was not aligned. So
        a node is out of view if the nearest site is, given which tracks are `counted`.
        """
        in_view, placed = self.shown[:, start] & self.shown[:, end], self.node >= 0
        if placed.any():
            points = self.arbor.points_um * DEPTH_WEIGHT
            nodes = np.unique(self.node[placed])  # so that the ids settle no tie
            apart_um, nearest = KDTree(points[nodes]).query(points)
            in_view &= ~np.isin(nodes[nearest], self.node[~counted]) | (apart_um > _SITE_REACH_UM)
        return np.asarray(in_view)


def in_common(time_point: TimePoint, points_um: Floats | Sequence[Sequence[float]]) -> Floats:
    points = np.reshape(np.asarray(points_um, float), (-1, 3))
    return time_point.alignment.to_reference(points) if time_point.alignment else points


def _starts(segment: tuple[int, list[Floats]]) -> list[list[float]]:
    return list(segment[1][0][:2].tolist())


def _segments(time_points: Sequence[TimePoint]) -> dict[int, list[Floats]]:
    """Each as the atlas first held it, so that a later visit moves no place along it.

    Format 1 kept no atlas. There the longest tracing stands in.
    """
    pieces = (
        (each, segment, dendrite)
        for each in time_points
        if not each.memory
        for segment, dendrite in zip(each.dendrite_ids, each.observation.dendrites, strict=False)
    )
    by_length = sorted(pieces, key=lambda piece: piece[2].length_um)
    segments = {n: [in_common(each, line.points_um)] for each, n, line in by_length}
    for each in time_points:
        new = {*each.dendrite_ids} - segments.keys()
        if each.memory and new:
            shaft = each.memory.atlas.shaft
            for run in lines_of(shaft):
                if (segment := int(shaft.branch[run.start])) in new:
                    segments.setdefault(segment, []).append(shaft.points_um[run])
        for segment, dendrite in zip(each.dendrite_ids, each.observation.dendrites, strict=False):
            if segment not in segments:
                segments[segment] = [in_common(each, dendrite.points_um)]
    return segments
