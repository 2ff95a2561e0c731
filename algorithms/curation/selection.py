"""Which dendrite counts: all that is traced, or what a person chose, less what they excluded.

The later edit holds, so what is chosen or drawn counts although it was excluded before.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from algorithms.curves import runs
from algorithms.detection.candidates import shaft_distances
from algorithms.linking.identities import Claim
from algorithms.model.edit import Edit, Mark
from algorithms.model.observation import POINT_SPACING_UM, Spine
from algorithms.model.time_point import SET_ASIDE, TimePoint, same_field
from algorithms.volume import DEPTH_WEIGHT, Floats, Mask

_SELECTING = ("choose", "exclude_dendrite", "draw_dendrite")
_ON_DENDRITE_UM = 1.0  # another tracing of one shaft lies this near; a neighbouring segment not
_SAME_STRETCH_UM = 2.5  # how far a shaft may lie from its line of another visit, once aligned


class Selection:
    """`former` are the segments' ids that were published in stacks that are now excluded."""

    def __init__(
        self,
        time_points: Sequence[TimePoint],
        stack_ids: Sequence[int],
        edits: Sequence[Edit],
        former: Sequence[Claim],
    ) -> None:
        self._time_points, self._former = time_points, former
        # By id, the stretches that count, in the common frame; None for the whole segment.
        self._parts: dict[int, list[Floats] | None] = {}
        self._chosen_at: list[int] = []
        for edit in (each for each in edits if each.action in _SELECTING):
            for t, mark in _marks_of_one_stack(edit, time_points, stack_ids):
                self._take(edit, t, mark)
        self._kept: dict[int, list[Mask]] = {}

    def __bool__(self) -> bool:
        return bool(self._parts or self._chosen_at)

    def left_out(self, t: int) -> tuple[int, ...]:
        """The indices of the dendrites of which nothing counts."""
        return tuple(i for i, kept in enumerate(self._points(t)) if not kept.any())

    def stretches(self, t: int) -> tuple[tuple[int, int, int], ...]:
        """Of those that count in part: the index, and the range of points."""
        parts = ((i, kept) for i, kept in enumerate(self._points(t)) if not kept.all())
        return tuple((i, run.start, run.stop) for i, kept in parts for run in runs(kept))

    def has_dendrite(self, t: int, spine: Spine) -> bool:
        return not self or bool(self._points(t)[spine.dendrite].any())

    def holds(self, t: int, spine: Spine) -> bool:
        """Whether its base is on a stretch that counts."""
        if not self:
            return True
        kept = self._points(t)[spine.dendrite]
        if kept.all() or not kept.any():
            return bool(kept[0])
        along_um = self._time_points[t].observation.dendrites[spine.dendrite].along_um
        return bool(kept[np.abs(along_um - spine.along_um).argmin()])

    def _take(self, edit: Edit, t: int, mark: Mark) -> None:
        ids, alignment = self._segments_under(t, mark), self._time_points[t].alignment
        line = (
            alignment.to_reference(mark.line_um) if alignment and mark.line_um is not None else None
        )
        if edit.action == "exclude_dendrite":
            self._parts |= {number: [] for number in ids}
        elif edit.action == "choose":
            if not self._chosen_at:  # what was drawn back is not chosen by that
                self._parts = {number: [] for number in self._parts}
            self._chosen_at.append(t)
            for number in ids:
                self._choose(number, None if mark.whole_segment else line)
        elif self and line is not None:
            for number in self._segments_under(t, replace(mark, whole_segment=False)) | ids:
                parts = self._parts.get(number, [] if self._chosen_at else None)
                if parts is not None:
                    self._parts[number] = None if number in ids else [*parts, line]

    def _choose(self, number: int, line_um: Floats | None) -> None:
        """A stretch takes the place of a larger choice in which it lies."""
        if line_um is None:
            self._parts[number] = None
            return
        others = (
            each for each in self._parts.get(number) or () if not abreast(line_um, each).all()
        )
        self._parts[number] = [*others, line_um]

    def _points(self, t: int) -> list[Mask]:
        """For each dendrite, which of its points count."""
        if t not in self._kept:
            time_point = self._time_points[t]
            chosen = any(
                same_field(time_point, other) or other.flag
                for other in (self._time_points[each] for each in self._chosen_at)
            )
            traced = zip(time_point.dendrite_ids, time_point.observation.dendrites, strict=True)
            self._kept[t] = []
            for number, dendrite in traced if self else ():
                parts = self._parts.get(number, [] if chosen else None)
                kept = np.full(len(dendrite.points_um), parts is None)
                for line in parts or ():
                    assert time_point.alignment
                    kept |= abreast(time_point.alignment.to_reference(dendrite.points_um), line)
                for run in runs(kept):
                    kept[run] = run.stop - run.start > 1  # a single point has no length
                self._kept[t].append(kept)
        return self._kept[t]

    def _segments_under(self, t: int, mark: Mark) -> set[int]:
        """Those that lie mostly on the marked line, or that a marked stretch lies on."""
        time_point, line = self._time_points[t], mark.line_um
        observation = time_point.observation
        if line is None:  # format 1 marked a point, and meant the whole line as it was traced
            traced = (observation.detected or observation).dendrites
            apart = shaft_distances(np.array([mark.place_um]), traced).ravel()
            if apart.min(initial=np.inf) > _ON_DENDRITE_UM:
                return set()
            line = traced[apart.argmin()].points_um
        if not (mark.whole_segment or time_point.flag):
            nearest = shaft_distances(line, observation.dendrites).argmin(axis=0)
            lengths_um = np.bincount(nearest) * POINT_SPACING_UM
            longest = np.flatnonzero(lengths_um >= min(2 * _ON_DENDRITE_UM, lengths_um.max()))
            return {time_point.dendrite_ids[i] for i in longest}
        pieces = zip(time_point.dendrite_ids, observation.dendrites, strict=False)
        lines = [(number, piece.points_um) for number, piece in pieces]
        lines += [(each.id, np.array([each.place_um])) for each in self._former if each.t == t]
        tree = KDTree(line * DEPTH_WEIGHT)
        apart_um = ((number, np.median(tree.query(own * DEPTH_WEIGHT)[0])) for number, own in lines)
        return {number for number, um in apart_um if um <= _ON_DENDRITE_UM}


def _marks_of_one_stack(
    edit: Edit, time_points: Sequence[TimePoint], stack_ids: Sequence[int]
) -> list[tuple[int, Mark]]:
    """The stack on which the person pointed comes first. The others stand in if it has gone."""
    marks = [(stack_ids.index(m.stack), m) for m in edit.marks if m.stack in stack_ids]
    for flag in (None, *SET_ASIDE):
        for t, _ in marks:
            if time_points[t].flag == flag:
                return [pair for pair in marks if pair[0] == t]
    return []


def abreast(points_um: Floats, line_um: Floats) -> Mask:
    """Which points lie beside the line, between its ends."""
    apart, at = KDTree(line_um * DEPTH_WEIGHT).query(points_um * DEPTH_WEIGHT)
    beside = apart <= _SAME_STRETCH_UM
    for end, inner in ((0, 1), (len(line_um) - 1, len(line_um) - 2)):
        outward = (line_um[end] - line_um[inner]) * [0, 1, 1]
        beyond = (points_um - line_um[end]) @ outward > outward @ outward / 2
        beside &= ~((at == end) & beyond)
    return np.asarray(beside)
