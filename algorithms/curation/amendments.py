"""The verdicts of the corrected tracks, as amendments to the linker's own.

The linker's verdicts are kept wherever they still hold.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.curation.constraints import Constraints, FormerIds, LinkedSpines, distances
from algorithms.curation.solving import PossibleLinks, name_tracks, solve_tracks
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.status import status_of
from algorithms.linking.visibility import places_in, shaft_light, view_of
from algorithms.model.edit import Amendment, Edit, SpineKey
from algorithms.model.memory import SiteState
from algorithms.model.observation import SAME_HEAD_UM
from algorithms.model.time_point import GAINS, Status, TimePoint, Verdict, with_counts
from algorithms.volume import Point

UNREVIEWED = 0.5  # the confidence of a change that an edit implies, so it is queued for review
_UNJUDGED: dict[Status, Status] = {
    "formed": "found",
    "reappeared": "observed",
    "lost": "out_of_view",
}


def amendments_for(
    time_points: Sequence[TimePoint],
    stack_ids: Sequence[int],
    edits: Sequence[Edit],
    settings: LinkingSettings,
    former: FormerIds | None = None,
) -> list[Amendment | None]:
    """One for each time point, None where nothing changes. `stack_ids` names the stack of each.

    The result depends on the arguments alone, so taking an edit away restores what was before it.
    """
    amendments: list[Amendment | None] = [None] * len(time_points)
    if not edits:
        return amendments
    linked = LinkedSpines(time_points, former or FormerIds())
    constraints = Constraints(linked, stack_ids, edits)
    tracks = name_tracks(
        solve_tracks(PossibleLinks(linked, constraints, settings.max_gap)),
        linked,
        constraints,
        stack_ids,
    )
    untouched = _untouched(tracks, linked, constraints)
    touched = {name: track for name, track in tracks.items() if name not in untouched}
    judge = Judge(linked, constraints, touched, settings.edge_margin_um)
    before, annotate = None, _Annotations(tracks, constraints)
    for previous, t in zip([None, *constraints.good], constraints.good, strict=False):
        time_point, (verdicts, hidden) = time_points[t], judge.at(t, previous)
        verdicts += [verdict for verdict in time_point.verdicts if verdict.track_id in untouched]
        hidden += untouched.intersection(time_point.hidden_lost_tracks)
        verdicts, hidden = annotate(verdicts, hidden)
        judged = replace(time_point, verdicts=tuple(verdicts), hidden_lost_tracks=tuple(hidden))
        before = judged = with_counts(judged, before)
        original = set(time_point.verdicts)
        amendment = Amendment(
            withdrawn=tuple(sorted(v.track_id for v in original.difference(judged.verdicts))),
            verdicts=tuple(verdict for verdict in judged.verdicts if verdict not in original),
            hidden_lost_tracks=tuple(sorted(hidden)),
            added=linked.observations[t].spines[len(time_point.observation.spines) :],
            excluded_dendrites=constraints.selection.left_out(t),
            stretches=constraints.selection.stretches(t),
        )
        changes = (
            amendment.withdrawn,
            amendment.verdicts,
            amendment.excluded_dendrites,
            amendment.stretches,
        )
        if any(changes) or amendment.hidden_lost_tracks != time_point.hidden_lost_tracks:
            amendments[t] = amendment
    return amendments


def _untouched(
    tracks: dict[int, list[SpineKey]], linked: LinkedSpines, constraints: Constraints
) -> set[int]:
    if constraints.selection:
        return set()
    marked = {linked.track_of.get(key) for key in constraints.is_spine}
    used = {
        name: [key for key in track if not linked.time_points[key[0]].flag]
        for name, track in linked.tracks.items()
    }
    return {name for name, track in tracks.items() if used.get(name) == track} - marked


class _Annotations:
    """Puts the tags on one good time point after another, and hides the undecided places."""

    def __init__(self, tracks: dict[int, list[SpineKey]], constraints: Constraints) -> None:
        name_of = {key: name for name, track in tracks.items() for key in track}
        self._tags = {name_of.get(key): tag for key, tag in constraints.tags}
        self._undecided = {name_of.get(key) for key in constraints.undecided}
        self._met: set[int] = set()

    def __call__(
        self, verdicts: list[Verdict], hidden: list[int]
    ) -> tuple[list[Verdict], list[int]]:
        """From the verdicts, and the lost tracks whose place is out of view."""
        annotated = []
        for verdict in verdicts:
            if tag := self._tags.get(verdict.track_id):
                verdict = replace(verdict, tag=tag)
            if verdict.track_id in self._undecided:
                self._met.add(verdict.track_id)
                status = _UNJUDGED.get(verdict.status, verdict.status)
                verdict = replace(verdict, status=status, in_view=False)
            annotated.append(verdict)
        unspoken = self._met - {verdict.track_id for verdict in verdicts}
        return annotated, sorted({*hidden, *unspoken})


@dataclass
class _Track:
    id: int
    spines: dict[int, int]  # by time point
    absent: set[int]  # the time points at which a person said so
    undetected: bool  # the detector never reported it, so its silence means nothing
    last: SpineKey | None = None
    state: SiteState = SiteState.UNKNOWN


class Judge:
    """Walks through the good time points once, with the tracks that edits may have changed."""

    def __init__(
        self,
        linked: LinkedSpines,
        constraints: Constraints,
        tracks: dict[int, list[SpineKey]],
        margin_um: float,
    ) -> None:
        self._linked, self._constraints, self._margin_um = linked, constraints, margin_um
        self._verdicts = [
            {v.track_id: v for v in time_point.verdicts} for time_point in linked.time_points
        ]
        absent = defaultdict(set)
        for tie in constraints.ties:
            if not tie.same:
                absent[tie.first].add(tie.t)
                if tie.second:
                    absent[tie.second].add(tie.first[0])
        for (t, index), is_spine in constraints.is_spine.items():
            if not is_spine and (t, index) in linked.track_of:
                for other in linked.track((t, index)):
                    absent[other].add(t)
        selection = constraints.selection
        self._tracks = [
            _Track(
                name,
                {t: i for t, i in track if selection.has_dendrite(t, linked.spine((t, i)))},
                {t for each in track for t in absent.get(each, ())},
                not any(each in linked.track_of for each in track),
            )
            for name, track in tracks.items()
            # At the end of a stretch, a spine counts at all visits or at none.
            if 2 * sum(selection.holds(key[0], linked.spine(key)) for key in track) > len(track)
        ]
        self._detected = {(t, name) for name, track in tracks.items() for t, _ in track}

    def at(self, t: int, previous: int | None) -> tuple[list[Verdict], list[int]]:
        """The verdicts, and the lost tracks whose place is out of view."""
        verdicts, hidden = [], []
        for track in self._tracks:
            if t in track.spines:
                verdicts.append(self._present(track, (t, track.spines[t]), previous))
                track.last, track.state = (t, track.spines[t]), SiteState.PRESENT
            elif track.last and track.state == SiteState.PRESENT:
                verdicts.append(self._missing(track, track.last, t))
                if verdicts[-1].status == "lost":
                    track.state = SiteState.LOST
            elif track.last and not self._still_in_view(track, track.last, t):
                hidden.append(track.id)
        return verdicts, hidden

    def _present(self, track: _Track, here: SpineKey, previous: int | None) -> Verdict:
        t, spine, original = here[0], self._linked.spine(here), self._verdict(here, here[0])
        was_in_view = track.last is None and self._was_in_view(track, here, previous)
        status = status_of(track.state, present=True, in_view=True, was_in_view=was_in_view)
        assert status
        reviewed = here in self._constraints.is_spine
        confidence = max(spine.confidence, UNREVIEWED)
        if status in GAINS:
            since = track.last[0] if track.last else -1
            reviewed &= any(since < other < t for other in track.absent)
            confidence = UNREVIEWED
        if original and original.status == status:
            confidence = original.confidence
        in_view = reviewed or original is None or original.in_view
        confidence = 1.0 if reviewed else confidence
        return Verdict(track.id, status, here[1], spine.head_um, confidence, reviewed, in_view)

    def _missing(self, track: _Track, last: SpineKey, t: int) -> Verdict:
        original = self._verdict(last, t)
        if original and original.spine is None:
            place, in_view = original.place_um, original.status == "lost"
            confidence = original.confidence
        else:
            place, in_view = self._view(track, last, t)
            confidence = UNREVIEWED if in_view else 1.0
        reviewed = t in track.absent
        if reviewed:
            in_view, confidence = True, 1.0
        status = status_of(track.state, present=False, in_view=in_view, was_in_view=True)
        assert status
        return Verdict(track.id, status, None, place, confidence, reviewed, in_view)

    def _was_in_view(self, track: _Track, first: SpineKey, previous: int | None) -> bool:
        if previous is None:
            return False
        original = self._verdict(first, first[0])
        if previous in track.absent:
            return True
        if original and original.status in ("found", "formed"):
            return original.status == "formed"
        before = self._verdict(first, previous)
        if before and before.status == "out_of_view":
            return False
        return self._view(track, first, previous)[1]

    def _still_in_view(self, track: _Track, last: SpineKey, t: int) -> bool:
        if (linked_id := self._linked.track_of.get(last)) is None:
            return t in track.absent or self._view(track, last, t)[1]
        original = self._verdict(last, t)
        unseen = original is not None and original.status == "out_of_view"
        return not unseen and linked_id not in self._linked.time_points[t].hidden_lost_tracks

    def _view(self, track: _Track, key: SpineKey, t: int) -> tuple[Point, bool]:
        """Where a spine's place is at another time point, and whether that stack shows it."""
        own, other = self._linked.time_points[key[0]], self._linked.time_points[t]
        spine = self._linked.spine(key)
        if not self._linked.same_field(key[0], t):
            return spine.head_um, False
        alone = places_in(replace(own, observation=replace(own.observation, spines=(spine,))))
        alone = replace(alone, light=shaft_light(own.observation, np.array([spine.head_um])))
        view = view_of(other, alone, self._margin_um)
        z, y, x = view.places_um[0].tolist()
        marked = [mark.place_um for mark in self._constraints.empty.get(t, ())]
        if (distances(np.reshape(marked, (-1, 3)), (z, y, x)) <= SAME_HEAD_UM).any():
            track.absent.add(t)
            return (z, y, x), True
        excluded = (t, track.id) in self._detected
        return (z, y, x), bool(view.in_view[0]) and not track.undetected and not excluded

    def _verdict(self, key: SpineKey, t: int) -> Verdict | None:
        """What the linker said at `t` of the track that it drew through a spine."""
        return self._verdicts[t].get(self._linked.track_of.get(key, 0))
