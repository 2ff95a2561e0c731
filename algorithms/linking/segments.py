"""The segments of a field's dendrites: defined once, from fork to fork, and carried to each visit.

A tracing joins and breaks its lines differently on every day, so it cannot name them. The atlas
holds each segment in the common frame as it was first seen. Dendrite that is first seen later
becomes a segment of its own, so that no earlier one changes its extent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from algorithms.curves import respaced, running_median, runs
from algorithms.dendrites.centring import centred
from algorithms.dendrites.drawing import shafts_along
from algorithms.dendrites.slab import straighten, with_brightness
from algorithms.dendrites.tracing import SHORTEST_BRANCH_UM, follow_dim
from algorithms.model.alignment import Alignment
from algorithms.model.memory import SHAFT_STEP_UM, Atlas, Shaft
from algorithms.model.observation import (
    POINT_SPACING_UM,
    SAME_HEAD_UM,
    Dendrite,
    Image,
    Observation,
    extent_um,
    heads_of,
)
from algorithms.model.rows import join, take
from algorithms.model.time_point import Retracing
from algorithms.registration.skeleton import ShaftIndex, dot, in_plane, inside, normals, shaft_of
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Mask

_SAME_LINE_UM = 2.0  # a thick shaft can be traced along either flank, or in its glow
_PARALLEL = np.cos(np.radians(50))  # a line that meets another more steeply is not that one
_JUNCTION_UM = 6.0  # two lines stay near each other for up to this long at a fork,
_PASSING_UM = 25.0  # or for this long, if one passes the other at a slant without being ...
_ON_TOP_UM = 0.7  # ... this near it for most of the way
FORK_UM = 2.5  # an end this near another line forks from it
_THROUGH_FORK_UM = 1.0  # lines that pass this near each other were traced straight through a fork
_SHORTEST_STRETCH_UM = 2.0  # of a segment in one stack; less has no room for a spine
_SNAP_POINTS = 9  # a median over these keeps a line from jumping to its neighbour at a fork
_OWN_SEGMENT_UM = 1.5  # at a fork, a spine stays with its segment unless that is so much farther
_MAX_MISSES = 10  # then the stretch was a tracing error, or has gone
_BEYOND_FACE_UM = np.array([-1.0, 0.0, 0.0])  # a shaft still shows this far outside the planes

_NONE = np.empty(0, int)
EMPTY_ATLAS = Atlas(Shaft(np.empty((0, 3)), np.empty((0, 3)), _NONE), _NONE, 0, _NONE > 0)


@dataclass(frozen=True, eq=False)
class Segmented:
    retracing: Retracing
    dendrite_ids: tuple[int, ...]
    atlas: Atlas
    next_id: int


def segment(
    atlas: Atlas, observation: Observation, alignment: Alignment, next_id: int
) -> Segmented | None:
    """A stack's tracing as its field's segments, with any new ones; None if it shows none."""
    shaft = atlas.shaft
    for line in _cut_at_forks(_new_lines(shaft, observation, alignment), shaft):
        shaft, next_id = join([shaft, _as_shaft(line, next_id)]), next_id + 1
    if not (found := retraced(shaft, observation, alignment)):
        return None
    retracing, ids, followed = found
    points, detected = alignment.to_stack(shaft.points_um), observation.detected or observation
    misses = np.pad(atlas.misses, (0, len(points) - len(atlas.misses)))
    _, traced = ShaftIndex(shaft_of(followed)).beside(points, _SAME_LINE_UM)
    misses = np.where(traced, 0, misses + inside(points, extent_um(observation)))
    first_count = atlas.first_count or len(points)
    keep = (misses <= _MAX_MISSES) | (np.arange(len(misses)) < first_count)
    was_drawn = len(observation.dendrites) > len(detected.dendrites)
    drawn = np.pad(atlas.drawn, (0, len(points) - len(atlas.drawn)), constant_values=was_drawn)
    if drawn.any():
        drawn &= ~ShaftIndex(shaft_of(detected)).beside(points, _SAME_LINE_UM)[1]
    grown = Atlas(take(shaft, keep), misses[keep], first_count, drawn[keep])
    return Segmented(retracing, ids, grown, next_id)


def retraced(
    shaft: Shaft, observation: Observation, alignment: Alignment
) -> tuple[Retracing, tuple[int, ...], Observation] | None:
    """The stretches of known segments in a stack, their ids, and the stack with the dim ones."""
    points = alignment.to_stack(shaft.points_um)
    lines = [
        (int(shaft.branch[run][0]), respaced(points[run], POINT_SPACING_UM))
        for run in lines_of(shaft)
    ]
    followed = _with_dim_stretches(observation, [line for _, line in lines])
    tracing = _Tracing(followed, [line for _, line in lines])
    ids, dendrites = [], list[Dendrite]()
    for number, line in lines:
        for stretch in tracing.along(line):
            ids.append(number)
            dendrites.append(replace(stretch, parent=_parent(stretch, dendrites)))
    if not dendrites:
        return None
    detected = observation.detected or observation
    found = followed.spines[len(detected.spines) :]
    quality = None if observation.quality is detected.quality else observation.quality
    retracing = Retracing(tuple(dendrites), found, *attach(followed, dendrites), quality=quality)
    return retracing, tuple(ids), followed


def attach(
    observation: Observation, dendrites: Sequence[Dendrite], own: Mask | None = None
) -> tuple[Integers, Floats]:
    """The dendrite under each spine's base, and how far along it that is.

    `own` tells by dendrite and spine which is the spine's segment so far.
    """
    bases = np.reshape([spine.base_um for spine in observation.spines], (-1, 3))
    nearest = [KDTree(d.points_um * DEPTH_WEIGHT).query(bases * DEPTH_WEIGHT) for d in dendrites]
    apart = np.array([distance for distance, _ in nearest])
    owner = (apart - (0 if own is None else _OWN_SEGMENT_UM * own)).argmin(axis=0)
    along_um = np.zeros(len(bases))
    for number, dendrite in enumerate(dendrites):
        mine = owner == number
        at, points = nearest[number][1][mine], dendrite.points_um
        onward = dot(bases[mine] - points[at], _tangents(points)[at])
        along_um[mine] = np.clip(dendrite.along_um[at] + onward, 0, dendrite.length_um)
    return owner, along_um


def _new_lines(known: Shaft, observation: Observation, alignment: Alignment) -> list[Floats]:
    """The traced stretches, in the common frame, that neither the atlas nor each other hold."""
    own, lines = shaft_of(observation), list[Floats]()
    points = alignment.to_reference(own.points_um)
    for number in np.unique(own.branch):
        line = points[own.branch == number]
        index = ShaftIndex(known)
        nearest, old = index.beside(line, _SAME_LINE_UM)
        for run in runs(old) if not old.all() else ():
            # Seen from above, since the depth of a thick or saturated shaft is unsure.
            at = nearest[run]
            aside_um = np.abs(dot(line[run] - known.points_um[at], normals(known.tangents[at])))
            passing = run.start > 0 and run.stop < len(line) and np.median(aside_um) > _ON_TOP_UM
            longest_um = _PASSING_UM if passing else _JUNCTION_UM
            old[run] = (run.stop - run.start) * SHAFT_STEP_UM > longest_um
        for run in runs(~old):
            fresh = ~index.beside(line[run], _SAME_LINE_UM)[1]
            if fresh.sum() * SHAFT_STEP_UM >= SHORTEST_BRANCH_UM or not len(known.branch):
                lines.append(line[max(run.start - 1, 0) : run.stop + 1])
                known = join([known, _as_shaft(lines[-1], 0)])
    return lines


def _cut_at_forks(lines: Sequence[Floats], known: Shaft) -> Iterator[Floats]:
    others = [*lines, *(known.points_um[run] for run in lines_of(known))]
    shortest = round(SHORTEST_BRANCH_UM / SHAFT_STEP_UM)
    for line in lines:
        tree, forks = KDTree(line * DEPTH_WEIGHT), []
        for other in (other for other in others if other is not line):
            apart, at = tree.query(other * DEPTH_WEIGHT)
            forks += [at[end] for end in (0, -1) if apart[end] <= FORK_UM]
            forks += [at[run][apart[run].argmin()] for run in runs(apart <= _THROUGH_FORK_UM)]
        cuts = [0]
        for fork in sorted(forks):
            if min(fork - cuts[-1], len(line) - 1 - fork) > shortest:
                cuts.append(fork)
        yield from (line[start : end + 1] for start, end in pairwise([*cuts, len(line) - 1]))


def lines_of(shaft: Shaft) -> list[slice]:
    """The unbroken stretches of each segment."""
    steps = np.linalg.norm(np.diff(shaft.points_um, axis=0), axis=1)
    joined = (np.diff(shaft.branch) == 0) & (steps < 2 * SHAFT_STEP_UM)
    return [slice(run.start, run.stop + 1) for run in runs(joined)]


def _as_shaft(line: Floats, number: int) -> Shaft:
    return Shaft(line, _tangents(line), np.full(len(line), number))


def _tangents(line: Floats) -> Floats:
    return in_plane(np.gradient(line, axis=0))


def _with_dim_stretches(observation: Observation, lines: Sequence[Floats]) -> Observation:
    """Where a known segment was not traced, the pixels are asked whether it shows after all."""
    tracing, extent = _Tracing(observation, lines), extent_um(observation)
    borders = [each for each in observation.spoiled if each.cause == "border"]

    def was_scanned(line: Floats) -> Mask:
        blank = np.any([each.holds(line) for each in borders], axis=0)
        return np.asarray(inside(line, extent, _BEYOND_FACE_UM) & ~blank)

    missing = [
        line[run]
        for line in lines
        for run in runs(~tracing.passes(line) & was_scanned(line))
        if (run.stop - run.start) * POINT_SPACING_UM >= _SHORTEST_STRETCH_UM
    ]
    if not (missing and observation.image and (image := observation.image())):
        return observation
    return _with_more(
        observation, image, [each for line in missing for each in follow_dim(image.fill, line)]
    )


def with_drawn(observation: Observation) -> Observation:
    """With the dendrites that a person drew, where they show and the tracing lacks them."""
    detected = observation.detected or observation
    drawn = observation.guidance.drawn_um
    if not (drawn and detected.image and (image := detected.image())):
        return replace(observation, detected=None)
    observation, extent = detected, extent_um(detected)
    for line in (shaft for each in drawn for shaft in shafts_along(image.fill, each)):
        missing = inside(line, extent, _BEYOND_FACE_UM)
        if observation.dendrites:
            missing &= ~_Tracing(observation, [line]).passes(line)
        long = (
            run
            for run in runs(missing)
            if missing[run].sum() * POINT_SPACING_UM >= _SHORTEST_STRETCH_UM
        )
        shafts = [centred(image.fill, line[run]) for run in long]
        lit = [with_brightness(shaft, straighten(image.fill, shaft)) for shaft in shafts]
        observation = _with_more(observation, image, lit)
    quality = (
        detected.quality if detected.quality.signal > 0 else image.quality(observation.dendrites)
    )
    return replace(observation, quality=quality, detected=detected)


def _with_more(observation: Observation, image: Image, more: Sequence[Dendrite]) -> Observation:
    if not more:
        return observation
    dendrites = (*observation.dendrites, *more)
    known = KDTree(heads_of(observation) * DEPTH_WEIGHT)
    beside = (observation.detected or observation).dendrites
    found = (
        spine
        for spine in image.detect(dendrites, len(observation.dendrites), beside)
        if known.query(spine.head_um * DEPTH_WEIGHT)[0] > SAME_HEAD_UM
    )
    return replace(observation, dendrites=dendrites, spines=(*observation.spines, *found))


class _Tracing:
    """One stack's centre lines, point by point, beside the lines of the segments."""

    def __init__(self, observation: Observation, lines: Sequence[Floats]) -> None:
        dendrites = observation.dendrites
        self._extent_um = extent_um(observation)
        self._points = np.concatenate([each.points_um for each in dendrites])
        self._tangents = np.concatenate([_tangents(each.points_um) for each in dendrites])
        self._radius_um = np.concatenate([each.radius_um for each in dendrites])
        grey = [each.brightness for each in dendrites if each.brightness is not None]
        self._grey = np.concatenate(grey) if len(grey) == len(dendrites) else None
        self._tree = KDTree(self._points * DEPTH_WEIGHT)
        self._nearest_um, _ = KDTree(np.concatenate(lines) * DEPTH_WEIGHT).query(self._tree.data)

    def passes(self, line: Floats) -> Mask:
        """Where any traced line is so near that a ridge in the pixels would be its own."""
        apart, _ = self._tree.query(line * DEPTH_WEIGHT)
        return np.asarray((apart <= _ON_TOP_UM) | self.holds(line)[1])

    def holds(self, line: Floats) -> tuple[Integers, Mask]:
        """The nearest traced point, and whether it is of the same line."""
        apart, at = self._tree.query(line * DEPTH_WEIGHT)
        abreast = np.abs(dot(self._points[at] - line, self._tangents[at])) <= 2 * POINT_SPACING_UM
        parallel = np.abs(dot(_tangents(line), self._tangents[at])) > _PARALLEL
        # A traced point serves only the segment that is nearest to it, so none counts twice.
        nearest = apart <= np.hypot(self._nearest_um[at], POINT_SPACING_UM)
        return at, (apart <= _SAME_LINE_UM) & abreast & parallel & nearest

    def along(self, line: Floats) -> Iterator[Dendrite]:
        """The stretches of a segment that this stack shows, moved onto their tracing."""
        at, held = self.holds(line)
        if not held.any():
            return
        index, tangents = np.arange(len(line)), _tangents(line)

        def spread(values: Floats) -> Floats:
            steady = running_median(values[held], _SNAP_POINTS, "edge")
            return np.asarray(gaussian_filter1d(np.interp(index, index[held], steady), 2))

        offset = self._points[at] - line
        offset -= dot(offset, tangents)[:, None] * tangents
        points = line + np.column_stack([spread(axis) for axis in offset.T])
        radius_um = spread(self._radius_um[at])
        grey = None if self._grey is None else spread(self._grey[at]).astype("f4")
        # At a junction the tracing may follow the other line, or stop short of it.
        shown = held.copy()
        near = self._tree.query(line * DEPTH_WEIGHT)[0] <= FORK_UM
        for run in runs(~held):
            short = (run.stop - run.start) * POINT_SPACING_UM <= _JUNCTION_UM
            between = run.start > 0 and run.stop < len(line)
            shown[run] = short & (between | near[run].all())
        slack_um = _BEYOND_FACE_UM - POINT_SPACING_UM
        for run in runs(shown & inside(points, self._extent_um, slack_um)):
            if held[run].sum() * POINT_SPACING_UM >= _SHORTEST_STRETCH_UM:
                yield Dendrite(
                    points[run], radius_um[run], None, None if grey is None else grey[run]
                )


def _parent(stretch: Dendrite, earlier: Sequence[Dendrite]) -> int | None:
    apart = [
        np.linalg.norm((other.points_um - stretch.points_um[0]) * DEPTH_WEIGHT, axis=1).min()
        for other in earlier
    ]
    return int(np.argmin(apart)) if min(apart, default=np.inf) <= FORK_UM else None
