"""The verdicts of the corrected tracks, as amendments to the linker's own.

A person's marks are fixed evidence for `verdicts.decide`. So is all that they saw and left alone,
which is why an edit changes no more than it says.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from algorithms.curation.constraints import Constraints, FormerIds, LinkedSpines, Tie, distances
from algorithms.curation.tracks import Track, corrected_tracks, name_tracks
from algorithms.evidence.visibility import in_view, places_in
from algorithms.linking.settings import LinkingSettings
from algorithms.model.edit import Amendment, Edit, SpineKey
from algorithms.model.observation import SAME_HEAD_UM
from algorithms.model.readings import Readings, blank, score_of, table_of
from algorithms.model.rows import put, take
from algorithms.model.time_point import CHANGES, GAINS, TimePoint, Verdict, with_counts
from algorithms.verdicts.status import decide, unknown, verdicts_of
from algorithms.volume import Point

UNREVIEWED = 0.5  # the confidence of a change that an edit implies, so it is queued for review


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
    if not edits or all(each.flag for each in time_points):
        return amendments
    linked = LinkedSpines(time_points, former or FormerIds())
    constraints = Constraints(linked, stack_ids, edits)
    tracks = corrected_tracks(linked, constraints, settings.max_gap)
    counting = {
        name: track
        for name, track in name_tracks(tracks, linked, constraints, stack_ids).items()
        # At the end of a stretch, a spine counts at all visits or at none.
        if 2 * sum(constraints.selection.holds(t, linked.spine((t, i))) for t, i in track)
        > len(track)
    }
    name_of = {key: name for name, track in counting.items() for key in track}
    tags = {name_of.get(key): tag for key, tag in constraints.tags}
    corrections = _Corrections(linked, constraints, counting, settings)
    untouched, before = counting.keys() - corrections.tracks, None
    for t, (verdicts, hidden) in zip(constraints.good, corrections.decided(), strict=True):
        time_point = time_points[t]
        verdicts += [verdict for verdict in time_point.verdicts if verdict.track_id in untouched]
        hidden = tuple(sorted({*hidden, *untouched.intersection(time_point.hidden_lost_tracks)}))
        verdicts = [replace(v, tag=tags[v.track_id]) if v.track_id in tags else v for v in verdicts]
        judged = replace(time_point, verdicts=tuple(verdicts), hidden_lost_tracks=hidden)
        before = judged = with_counts(judged, before)
        original = set(time_point.verdicts)
        amendment = Amendment(
            withdrawn=tuple(sorted(v.track_id for v in original.difference(judged.verdicts))),
            verdicts=tuple(verdict for verdict in judged.verdicts if verdict not in original),
            hidden_lost_tracks=hidden,
            added=linked.observations[t].spines[len(time_point.observation.spines) :],
            excluded_dendrites=constraints.selection.left_out(t),
            stretches=constraints.selection.stretches(t),
        )
        cut = amendment.excluded_dendrites or amendment.stretches
        if (
            amendment.withdrawn
            or amendment.verdicts
            or cut
            or hidden != time_point.hidden_lost_tracks
        ):
            amendments[t] = amendment
    return amendments


@dataclass(frozen=True)
class _Row:
    """One track that the edits have changed or marked."""

    keys: Track
    spines: dict[int, int]  # by time point, without those on a dendrite that does not count
    absent: set[int]  # the time points at which a person said so
    undecided: bool  # a person could not tell what became of it
    unjudged: set[int]  # the time points at which a person could not tell whether it is there
    proofread: set[int]  # and those at which its stretch was signed off

    def nearest(self, t: int) -> SpineKey:
        """Its last spine up to `t`, or else its first."""
        return max((key for key in self.keys if key[0] <= t), default=self.keys[0])


class _Corrections:
    def __init__(
        self,
        linked: LinkedSpines,
        constraints: Constraints,
        tracks: dict[int, Track],
        settings: LinkingSettings,
    ) -> None:
        self._linked, self._constraints, self._settings = linked, constraints, settings
        self._verdicts = [{v.track_id: v for v in each.verdicts} for each in linked.time_points]
        absent, self.tracks = _said_absent(linked, constraints), dict[int, _Row]()
        marked = {linked.track_of.get(key) for key in constraints.is_spine}
        good, words = set(constraints.good), _words(constraints)
        for name, keys in tracks.items():
            spines = {
                t: i for t, i in keys if constraints.selection.has_dendrite(t, linked.spine((t, i)))
            }
            undecided = not constraints.undecided.isdisjoint(keys)
            linkers = [key for key in linked.tracks.get(name, ()) if key[0] in good]
            signed = (each for each in constraints.signed if not each.keys.isdisjoint(keys))
            proofread = {t for each in signed for t in each.stretch.lines}
            if undecided or name in marked or linkers != list(spines.items()):
                last = {tie.t: tie for _, tie in sorted(w for k in keys for w in words.get(k, ()))}
                unjudged = {t for t, tie in last.items() if tie.undecided} - spines.keys()
                said = {t for key in keys for t in absent.get(key, ())} - unjudged
                self.tracks[name] = _Row(keys, spines, said, undecided, unjudged, proofread)

    def decided(self) -> list[tuple[list[Verdict], tuple[int, ...]]]:
        """At each good time point: the verdicts, and the lost tracks whose place is out of view."""
        good, names = self._constraints.good, np.array(list(self.tracks), int)
        if not self.tracks:
            return [([], ()) for _ in good]
        table = table_of([self._readings(t) for t in good], np.arange(len(names)))
        seen = self._constraints.is_spine.keys() | self._linked.track_of.keys()
        fixed = [[(t, row.spines.get(t)) in seen for t in good] for row in self.tracks.values()]
        marks = np.where(table.spine >= 0, fixed, -1 * table.in_view)
        fresh_start = np.array([self._linked.time_points[t].fresh_start for t in good])
        prior = self._settings.change_probability
        decisions = decide(table, unknown(names), fresh_start, prior, inf, marks)
        columns = []
        for column, t in enumerate(good):
            own = take(decisions, np.s_[:, column]), take(table, np.s_[:, column])
            verdicts, hidden = verdicts_of(self._linked.observations[t], *own, names)
            columns.append(([self._as_reviewed(each, t) for each in verdicts], hidden))
        return columns

    def _readings(self, t: int) -> Readings:
        """A weak candidate brings its own reading, where the linker stored one."""
        rows, stored = list(self.tracks.values()), self._linked.time_points[t].readings
        spine = np.array([row.spines.get(t, -1) for row in rows])
        confidence = [self._linked.spine((t, i)).confidence if i >= 0 else 0 for i in spine]
        readings = replace(blank(np.arange(len(rows))), head_score=score_of(np.array(confidence)))
        if stored:
            ours, theirs = np.nonzero((spine[:, None] == stored.spine) & (stored.spine >= 0))
            readings = put(readings, ours, take(stored, theirs))
        shown = np.array([self._is_in_view(row, t) and not row.undecided for row in rows])
        return replace(readings, serial=np.arange(len(rows)), spine=spine, in_view=shown)

    def _is_in_view(self, row: _Row, t: int) -> bool:
        """As the linker found it, where it followed the spine. A person's mark shows the place."""
        key = row.nearest(t)
        original, number = self._original(key, t), self._linked.track_of.get(key)
        if key[0] == t:
            reviewed = key in self._constraints.is_spine
            return t in row.spines and (reviewed or original is None or original.in_view)
        if t in row.unjudged:
            return False
        if t in row.absent or self._is_marked_empty(key, t):
            row.absent.add(t)
            return True
        if number is None:  # the detector's silence says nothing of a spine that it never reported
            known = any(each in self._linked.track_of for each in row.keys)
            return known and self._shows(key, t)
        first = next(each for each in self._linked.tracks[number] if self._original(each, each[0]))
        if original or t > first[0]:
            hidden = number in self._linked.time_points[t].hidden_lost_tracks
            return original.in_view if original else not hidden
        return self._verdicts[first[0]][number].status == "formed"

    def _as_reviewed(self, verdict: Verdict, t: int) -> Verdict:
        """A verdict that stands keeps its confidence. One that a person gave is certain."""
        row = self.tracks[verdict.track_id]
        key = row.nearest(t)
        original, reviewed = self._original(key, t), t in row.absent
        confidence, place_um = verdict.confidence, verdict.place_um
        if verdict.spine is None:
            empty = original and original.spine is None
            place_um = original.place_um if original and empty else self._place(key, t)
        else:
            since = max((time for time, _ in row.keys if time < t), default=-1)
            reviewed = key in self._constraints.is_spine
            reviewed &= verdict.status not in GAINS or any(since < each < t for each in row.absent)
            confidence = max(self._linked.spine(key).confidence, UNREVIEWED)
        if original and (original.status == verdict.status or row.undecided):
            confidence = original.confidence
        elif verdict.status in CHANGES:
            confidence = UNREVIEWED
        confidence = 1.0 if reviewed else confidence
        verdict = replace(verdict, place_um=place_um, confidence=confidence, reviewed=reviewed)
        return replace(verdict, proofread=t in row.proofread)

    def _is_marked_empty(self, key: SpineKey, t: int) -> bool:
        marked = [mark.place_um for mark in self._constraints.empty.get(t, ())]
        if not (marked and self._linked.same_field(key[0], t)):
            return False
        return bool(distances(np.array(marked), self._place(key, t)).min() <= SAME_HEAD_UM)

    def _place(self, key: SpineKey, t: int) -> Point:
        """Where a spine's head would be at another time point."""
        own, other = (self._linked.time_points[each].alignment for each in (key[0], t))
        head_um = self._linked.spine(key).head_um
        if not (own and other and self._linked.same_field(key[0], t)):
            return head_um
        z, y, x = other.to_stack(own.to_reference(head_um)).tolist()
        return z, y, x

    def _shows(self, key: SpineKey, t: int) -> bool:
        own, other = self._linked.time_points[key[0]], self._linked.time_points[t]
        alone = replace(
            own, observation=replace(own.observation, spines=(self._linked.spine(key),))
        )
        margin_um = self._settings.edge_margin_um
        return self._linked.same_field(key[0], t) and bool(
            in_view(other, places_in(alone), margin_um)
        )

    def _original(self, key: SpineKey, t: int) -> Verdict | None:
        """What the linker said at `t` of the track that it drew through a spine."""
        return self._verdicts[t].get(self._linked.track_of.get(key, 0))


def _words(constraints: Constraints) -> dict[SpineKey, list[tuple[int, Tie]]]:
    """For a spine, each answer of "not there" or "cannot tell", with its turn among the ties."""
    words = defaultdict(list)
    for turn, tie in enumerate(constraints.ties):
        if isinstance(tie, Tie) and not tie.same:
            words[tie.first].append((turn, tie))
    return words


def _said_absent(linked: LinkedSpines, constraints: Constraints) -> dict[SpineKey, set[int]]:
    """For a spine, the time points at which a person said that it is not there."""
    absent = defaultdict(set)
    for tie in constraints.ties:
        if isinstance(tie, Tie) and not tie.same:
            absent[tie.first].add(tie.t)
            if tie.second:
                absent[tie.second].add(tie.first[0])
    for (t, index), is_spine in constraints.is_spine.items():
        if not is_spine and (t, index) in linked.track_of:
            for other in linked.track((t, index)):
                absent[other].add(t)
    return absent
