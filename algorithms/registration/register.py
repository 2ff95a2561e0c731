"""Registration from start to end: coarse search, ICRP, deformation, and a check of the result."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from algorithms.model.alignment import Alignment, empty_lattice, reversed_in_z, rigid_fit, view
from algorithms.model.memory import Shaft
from algorithms.registration import deformable
from algorithms.registration.direction import reversal_odds
from algorithms.registration.lattice_fit import LatticeFit
from algorithms.registration.rigid import icrp, shaft_guesses, spine_guesses
from algorithms.registration.skeleton import Landmarks, ShaftIndex, Skeleton, in_plane
from algorithms.registration.validation import agreement
from algorithms.volume import Floats

Depth = Literal["rigid", "shafts", "spines"]  # the last stage that is run

_ANGLE_STEP_DEG = 2.5
_RIVALS = 4  # rigid guesses that are bent and compared, if the first does not convince
_DISTINCT_UM = 1.0  # a guess that moves no point farther than this from an earlier one is skipped
# A move has a size of 1 for each of these, and costs log odds for what exceeds the usual size.
_UNIT_TURN_DEG, _UNIT_DEPTH_UM, _UNIT_FIELD_SHARE = 10, 15, 0.5
_LARGEST_TURN = 3.0  # a field that is turned this many units may be turned any way
_USUAL_MOVE = 0.7  # about 2 degrees, 4 um in z and a tenth of the field, together
_SURPRISE = 1.4  # log odds for each unit
_ACCEPTED, CONVINCING = -0.6, 2.5  # log odds; after a convincing guess no rival is tried
_REVERSED = 5.0  # log odds from the depths; the direction of a scan seldom changes
_RIGID_REACH_UM = 1.2  # a rigid move leaves the warp, so it is judged more leniently

# What is tried before a stack is given up. A turn can be any with a mirror, and small with a zoom.
_ANY_TURN_DEG, _SMALL_TURN_DEG = np.arange(-180.0, 180.0, 5.0), np.arange(-10.0, 11.0, 5.0)
_ZOOMS = [2 ** (step / 6) for step in range(-6, 7) if step]
_VIEWS_BENT = 3
_BETTER = 1.0  # log odds by which another view must beat the expected one
_LEAST_ZOOM = 1.08  # tissue swells and shrinks by less
_ZOOM_SPAN_UM = 4.0  # the scatter of the points from which a zoom can be told


class Fit(NamedTuple):
    alignment: Alignment | None  # None if the stack shows other tissue
    score: float = -math.inf  # rough log odds that it is the same tissue


@dataclass(frozen=True)
class Registrar:
    max_rotation_deg: float = 20.0
    spacing_um: float = 8.0
    depth: Depth = "spines"

    def register(
        self, source: Skeleton, extent_um: Floats, target: Skeleton, last: Alignment
    ) -> Alignment | None:
        """Lay a stack on a target in the common frame; None if it shows other tissue.

        The search starts from `last`, the alignment of the stack before, and inherits its warp.
        The fit is to the target itself, so errors do not add up over time.

        Args:
            source: The stack's centre lines and spines, in its own frame.
            extent_um: The (z, y, x) place of its last voxel.
            target: The position's centre lines and spines, in the common frame.
            last: The alignment of the good stack before.
        """
        found = self.fit(source, extent_um, target, last).alignment
        return found and self._finished(source, extent_um, target, found)

    def seek(
        self,
        source: Skeleton,
        extent_um: Floats,
        target: Skeleton,
        starts: Sequence[Alignment],
        looks_alike: Callable[[Alignment], bool] = lambda _: False,
    ) -> Alignment | None:
        """As `register`, from each start in turn; then at any turn, mirrored and at other zooms.

        So many views give chance many tries, so one is taken only if its lines and spines are
        convincing, or if `looks_alike` says that the pictures bear it out.
        """
        fits = (self.fit(source, extent_um, target, start) for start in starts)
        best = next((fit for fit in fits if fit.alignment), Fit(None))

        def or_from(start: Alignment) -> Fit:
            other = self.fit(source, extent_um, target, start, quick=True)
            if not other.alignment or other.score < best.score + _BETTER:
                return best
            return other if other.score >= CONVINCING or looks_alike(other.alignment) else best

        if best.score < CONVINCING:
            for start in _other_views(source, extent_um, target, starts[0]):
                best = or_from(start)
        if best.alignment and (zoomed := _at_true_zoom(source, best.alignment)):
            other = self.fit(source, extent_um, target, zoomed, quick=True)
            if (
                other.alignment
                and other.score >= best.score - _BETTER
                and (other.score >= CONVINCING or looks_alike(other.alignment))
            ):
                best = other
        return best.alignment and self._finished(source, extent_um, target, best.alignment)

    def _finished(
        self, source: Skeleton, extent_um: Floats, target: Skeleton, found: Alignment
    ) -> Alignment:
        """For a registrar that has a last stage of its own."""
        return found

    def fit(
        self,
        source: Skeleton,
        extent_um: Floats,
        target: Skeleton,
        last: Alignment,
        quick: bool = False,
    ) -> Fit:
        """The same with its score. A `quick` fit tries only the likeliest move."""
        if not len(source.shaft.branch) or not len(target.shaft.branch):
            return Fit(None)
        depth_um = float(extent_um[0])
        upright = last.after_reversal(depth_um) if last.reversed_in_z else last

        def attempt(reverse: bool) -> Fit:
            seen = _reversed(source, depth_um) if reverse else source
            alignment, score = self._fit(seen, extent_um, target, upright, quick)
            return Fit(
                alignment and (alignment.after_reversal(depth_um) if reverse else alignment), score
            )

        same_way = attempt(last.reversed_in_z)
        if same_way.alignment and reversal_odds(source, target, same_way.alignment) < _REVERSED:
            return same_way
        if not depth_um or (quick and not same_way.alignment):
            return same_way
        other_way = attempt(not last.reversed_in_z)
        # Without proof from the depths, this would only be a second chance for other tissue.
        if other_way.alignment and reversal_odds(source, target, other_way.alignment) < -_REVERSED:
            return other_way
        return same_way

    def _fit(
        self, source: Skeleton, extent_um: Floats, target: Skeleton, last: Alignment, quick: bool
    ) -> Fit:
        best_score, alignment = _ACCEPTED, None
        for rigid in self._guesses(source, extent_um, _as_seen_by(last, target), quick):
            bent = self._deform(source, extent_um, target, rigid, last)
            score = agreement(source, extent_um, target, bent).score - _surprise(rigid, extent_um)
            if score > best_score:
                best_score, alignment = score, bent
            if best_score >= CONVINCING:
                break
        if alignment is None:
            return Fit(None)
        if self.depth == "spines":
            return Fit(alignment, best_score)
        points = source.shaft.points_um
        rigid = rigid_fit(points, alignment.to_reference(points), last)
        start = self._start(points, rigid.to_reference(points), extent_um, last)
        if self.depth == "rigid":
            return Fit(rigid, best_score)
        return Fit(deformable.deform(source, target, start, deformable.SHAFTS), best_score)

    def _guesses(
        self, source: Skeleton, extent_um: Floats, target: Skeleton, quick: bool
    ) -> Iterator[Alignment]:
        """The likeliest move without a turn, which mostly suffices; then the wide search."""
        lines = ShaftIndex(source.shaft), ShaftIndex(target.shaft)
        turns = int(np.ceil(self.max_rotation_deg / _ANGLE_STEP_DEG))
        wide = sorted(_ANGLE_STEP_DEG * np.arange(-turns, turns + 1), key=abs)
        tried: list[Floats] = []

        def score(rigid: Alignment) -> float:
            fit = agreement(source, extent_um, target, rigid, _RIGID_REACH_UM)
            return fit.score - _surprise(rigid, extent_um)

        for angles, count in (([0.0], 1), (wide, _RIVALS))[: 2 - quick]:
            guesses = [icrp(*lines, g) for g in shaft_guesses(source, target, angles, count)]
            if not guesses:
                continue
            best = max(guesses, key=score) if count > 1 else guesses[0]
            guesses += [icrp(*lines, g) for g in spine_guesses(source, target, best, count)]
            for rigid in sorted(guesses, key=score, reverse=True)[:count]:
                place = rigid.to_reference(source.shaft.points_um)
                if all(np.abs(place - other)[:, 1:].max() > _DISTINCT_UM for other in tried):
                    tried.append(place)
                    yield rigid

    def _deform(
        self,
        source: Skeleton,
        extent_um: Floats,
        target: Skeleton,
        rigid: Alignment,
        last: Alignment,
    ) -> Alignment:
        points = source.shaft.points_um
        start = self._start(points, last.to_reference(rigid.to_reference(points)), extent_um, last)
        return deformable.deform(source, target, start, deformable.SHAFTS_THEN_SPINES)

    def _start(
        self, points_um: Floats, places_um: Floats, extent_um: Floats, like: Alignment
    ) -> Alignment:
        """An alignment that takes the points to about these places, with the finest detail lost."""
        rigid = rigid_fit(points_um, places_um, like)
        lattice, spacing_um = empty_lattice(extent_um, self.spacing_um)
        precision = np.tile([1.0, 1.0, 1.0, 0.0], (len(points_um), 1))
        left = places_um - rigid.to_reference(points_um)
        start = replace(rigid, lattice_um=lattice, spacing_um=spacing_um)
        return LatticeFit(points_um, start).solve(precision, left)[0]


def _other_views(
    source: Skeleton, extent_um: Floats, target: Skeleton, last: Alignment
) -> list[Alignment]:
    """Starts that are turned far, mirrored or zoomed, of which the centre lines fit best."""
    if not len(source.shaft.branch) or not len(target.shaft.branch):
        return []
    last = Alignment(last.matrix, last.offset_um)
    seen, found = _as_seen_by(last, target), []
    lines = ShaftIndex(seen.shaft)
    views = [(view(mirrored=each), _ANY_TURN_DEG, _RIVALS) for each in (False, True)]
    for first, angles, count in views + [(view(zoom), _SMALL_TURN_DEG, 1) for zoom in _ZOOMS]:
        own = source.turned(first)
        guesses = shaft_guesses(own, seen, angles.tolist(), count)
        guesses = [icrp(ShaftIndex(own.shaft), lines, guess) for guess in guesses]
        for guess in guesses + [g for each in guesses for g in spine_guesses(own, seen, each, 1)]:
            move = Alignment(guess.matrix @ first.matrix, guess.offset_um)
            found.append((agreement(source, extent_um, seen, move, _RIGID_REACH_UM).score, move))
    return [
        Alignment(last.matrix @ move.matrix, last.to_reference(move.offset_um))
        for score, move in sorted(found, key=lambda pair: -pair[0])[:_VIEWS_BENT]
        if score > _ACCEPTED
    ]


def _at_true_zoom(source: Skeleton, alignment: Alignment) -> Alignment | None:
    """A start with the zoom that the warp has taken up; None if that is the alignment's own."""
    points = source.shaft.points_um
    places = alignment.to_reference(points)
    ours, theirs = (np.sqrt(each[:, 1:].var(axis=0).sum()) for each in (points, places))
    if min(ours, theirs) < _ZOOM_SPAN_UM:
        return None
    zoom = ours / theirs if max(ours / theirs, theirs / ours) >= _LEAST_ZOOM else 1.0
    if np.isclose(zoom, alignment.zoom, rtol=0.01):
        return None
    upright = points * [-1 if alignment.reversed_in_z else 1, 1, 1]
    start = rigid_fit(upright, places, view(zoom, alignment.mirrored))
    return start.after_reversal(0.0) if alignment.reversed_in_z else start


def _surprise(rigid: Alignment, extent_um: Floats) -> float:
    """The person at the rig tries to find the same view, so a large move needs more proof."""
    z, y, x = rigid.to_reference(extent_um / 2) - extent_um / 2
    turn = min(abs(rigid.rotation_deg) / _UNIT_TURN_DEG, _LARGEST_TURN)
    size = turn + abs(z) / _UNIT_DEPTH_UM + np.hypot(y, x) / _UNIT_FIELD_SHARE / extent_um[1:].max()
    return float(_SURPRISE * max(size - _USUAL_MOVE, 0))


def _reversed(skeleton: Skeleton, depth_um: float) -> Skeleton:
    shaft, marks = skeleton.shaft, skeleton.landmarks
    heads, feet = (reversed_in_z(each, depth_um) for each in (marks.heads_um, marks.feet_um))
    return Skeleton(
        replace(shaft, points_um=reversed_in_z(shaft.points_um, depth_um)),
        Landmarks(heads, feet, marks.weight),
    )


def _as_seen_by(alignment: Alignment, skeleton: Skeleton) -> Skeleton:
    shaft, marks, back = skeleton.shaft, skeleton.landmarks, alignment.to_stack
    return Skeleton(
        Shaft(back(shaft.points_um), in_plane(shaft.tangents @ alignment.matrix), shaft.branch),
        Landmarks(back(marks.heads_um), back(marks.feet_um), marks.weight),
    )
