"""The verdicts of the corrected tracks, as amendments to the linker's own.

The linker's verdicts are kept wherever they still hold.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.curation.constraints import Constraints, Sightings, distances
from algorithms.curation.solving import Options, name_tracks, solve_tracks
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.state import candidates_of
from algorithms.linking.visibility import shaded, shaft_light, view
from algorithms.model.edit import Edit, Patch, Sighting
from algorithms.model.time_point import GAINS, Frame, Status, Verdict
from algorithms.volume import Point

UNREVIEWED = 0.5  # the confidence of a change that an edit implies, so it is queued for review
_SAME_PLACE_UM = 0.6


def patches_for(
    frames: Sequence[Frame], stacks: Sequence[int], edits: Sequence[Edit], settings: LinkingSettings
) -> list[Patch | None]:
    """One for each frame, None where nothing changes. `stacks` names each frame's stack.

    The result depends on the arguments alone, so taking an edit away restores what was before it.
    """
    patches: list[Patch | None] = [None] * len(frames)
    if not edits:
        return patches
    seen = Sightings(frames)
    told = Constraints(seen, stacks, edits)
    tracks = name_tracks(solve_tracks(Options(seen, told, settings.max_gap)), seen, told, stacks)
    untouched = _untouched(tracks, seen, told)
    touched = {name: track for name, track in tracks.items() if name not in untouched}
    judge = Judge(seen, told, touched, settings.edge_margin_um)
    for previous, t in zip([None, *told.good], told.good, strict=False):
        frame, (verdicts, hidden) = frames[t], judge.at(t, previous)
        linked = {verdict for verdict in frame.verdicts if verdict.track_id not in untouched}
        patch = Patch(
            withdrawn=tuple(sorted(verdict.track_id for verdict in linked.difference(verdicts))),
            verdicts=tuple(verdict for verdict in verdicts if verdict not in linked),
            hidden_lost_tracks=tuple(sorted({*hidden, *untouched & {*frame.hidden_lost_tracks}})),
            added=seen.observations[t].spines[len(frame.observation.spines) :],
            excluded_dendrites=tuple(
                i for i, name in enumerate(frame.dendrite_ids) if name in told.excluded_dendrites
            ),
        )
        changes = (patch.withdrawn, patch.verdicts, patch.excluded_dendrites)
        if any(changes) or patch.hidden_lost_tracks != frame.hidden_lost_tracks:
            patches[t] = patch
    for t in told.excluded_times:
        patches[t] = Patch(excluded=True)
    return patches


def _untouched(tracks: dict[int, list[Sighting]], seen: Sightings, told: Constraints) -> set[int]:
    if told.excluded_times or told.excluded_dendrites:
        return set()
    marked = {seen.track_of.get(sighting) for sighting in told.is_spine}
    return {name for name, track in tracks.items() if seen.tracks.get(name) == track} - marked


@dataclass
class _Track:
    id: int
    spines: dict[int, int]  # by time point
    absent: set[int]  # the time points at which a person said so
    undetected: bool  # the detector never reported it, so its silence means nothing
    last: Sighting | None = None
    lost: bool = False


class Judge:
    """Walks through the good time points once, with the tracks that edits may have changed."""

    def __init__(
        self,
        seen: Sightings,
        told: Constraints,
        tracks: dict[int, list[Sighting]],
        margin_um: float,
    ) -> None:
        self._seen, self._told, self._margin_um = seen, told, margin_um
        self._linked = [{v.track_id: v for v in frame.verdicts} for frame in seen.frames]
        absent = defaultdict(set)
        for tie in told.ties:
            if not tie.same:
                absent[tie.first].add(tie.t)
                if tie.second:
                    absent[tie.second].add(tie.first[0])
        for (t, index), is_spine in told.is_spine.items():
            if not is_spine and (t, index) in seen.track_of:
                for other in seen.track((t, index)):
                    absent[other].add(t)
        self._tracks = [
            _Track(
                name,
                {t: index for t, index in track if not self._on_excluded_dendrite((t, index))},
                {t for each in track for t in absent.get(each, ())},
                not any(each in seen.track_of for each in track),
            )
            for name, track in tracks.items()
            if 2 * sum(map(self._on_excluded_dendrite, track)) < len(track)
        ]
        self._sighted = {(t, name) for name, track in tracks.items() for t, _ in track}

    def at(self, t: int, previous: int | None) -> tuple[list[Verdict], list[int]]:
        """The verdicts, and the lost tracks whose place is out of view."""
        verdicts, hidden = [], []
        for track in self._tracks:
            if t in track.spines:
                verdicts.append(self._present(track, (t, track.spines[t]), previous))
                track.last, track.lost = (t, track.spines[t]), False
            elif track.last and not track.lost:
                verdicts.append(self._missing(track, track.last, t))
                track.lost = verdicts[-1].status == "lost"
            elif track.last and not self._still_in_view(track, track.last, t):
                hidden.append(track.id)
        return verdicts, hidden

    def _present(self, track: _Track, here: Sighting, previous: int | None) -> Verdict:
        t, spine, linked = here[0], self._seen.spine(here), self._verdict(here, here[0])
        status: Status = "reappeared" if track.lost else "observed"
        if track.last is None:
            status = "formed" if self._was_in_view(track, here, previous) else "found"
        reviewed = here in self._told.is_spine
        confidence = max(spine.confidence, UNREVIEWED)
        if status in GAINS:
            since = track.last[0] if track.last else -1
            reviewed &= any(since < other < t for other in track.absent)
            confidence = UNREVIEWED
        if linked and linked.status == status:
            confidence = linked.confidence
        return Verdict(
            track.id, status, here[1], spine.head_um, 1.0 if reviewed else confidence, reviewed
        )

    def _missing(self, track: _Track, last: Sighting, t: int) -> Verdict:
        linked = self._verdict(last, t)
        if linked and linked.spine is None:
            verdict = replace(linked, track_id=track.id)
        else:
            place, in_view = self._look(track, last, t)
            status: Status = "lost" if in_view else "out_of_view"
            verdict = Verdict(track.id, status, None, place, UNREVIEWED if in_view else 1.0)
        if t in track.absent:
            return replace(verdict, status="lost", confidence=1.0, reviewed=True)
        return verdict

    def _was_in_view(self, track: _Track, first: Sighting, previous: int | None) -> bool:
        if previous is None:
            return False
        linked = self._verdict(first, first[0])
        as_linked = self._told.excluded_times.isdisjoint(range(previous, first[0]))
        if previous in track.absent:
            return True
        if linked and linked.status in ("found", "formed") and as_linked:
            return linked.status == "formed"
        before = self._verdict(first, previous)
        if before and before.status == "out_of_view":
            return False
        return self._look(track, first, previous)[1]

    def _still_in_view(self, track: _Track, last: Sighting, t: int) -> bool:
        if (linked_id := self._seen.track_of.get(last)) is None:
            return t in track.absent or self._look(track, last, t)[1]
        linked = self._verdict(last, t)
        unseen = linked is not None and linked.status == "out_of_view"
        return not unseen and linked_id not in self._seen.frames[t].hidden_lost_tracks

    def _look(self, track: _Track, sighting: Sighting, t: int) -> tuple[Point, bool]:
        """Where a sighting's place is at another time point, and whether that stack shows it."""
        own, other = self._seen.frames[sighting[0]], self._seen.frames[t]
        assert own.alignment
        assert other.alignment
        spine = self._seen.spine(sighting)
        if not self._seen.same_field(sighting[0], t):
            return spine.head_um, False
        alone = candidates_of(replace(own.observation, spines=(spine,)), own.alignment).looks
        places, in_view = view(other.observation, other.alignment, alone, self._margin_um)
        usual_light = shaft_light(own.observation, np.array([spine.head_um]))
        in_view &= ~shaded(other.observation, places, usual_light)
        z, y, x = places[0].tolist()
        marked = np.array([mark.place_um for mark in self._told.empty.get(t, ())]).reshape(-1, 3)
        if (distances(marked, places[0]) <= _SAME_PLACE_UM).any():
            track.absent.add(t)
            return (z, y, x), True
        excluded = (t, track.id) in self._sighted
        return (z, y, x), bool(in_view[0]) and not track.undetected and not excluded

    def _verdict(self, sighting: Sighting, t: int) -> Verdict | None:
        """What the linker said at `t` of the track that it drew through a sighting."""
        return self._linked[t].get(self._seen.track_of.get(sighting, 0))

    def _on_excluded_dendrite(self, sighting: Sighting) -> bool:
        ids = self._seen.frames[sighting[0]].dendrite_ids
        return ids[self._seen.spine(sighting).dendrite] in self._told.excluded_dendrites
