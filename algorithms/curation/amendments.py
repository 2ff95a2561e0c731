"""The verdicts of the corrected tracks, as amendments to the linker's own.

A person's marks are fixed evidence for `verdicts.decide`. So is all that they saw and left alone,
which is why an edit changes no more than it says.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

import numpy as np

from algorithms.curation.constraints import Constraints, FormerIds, LinkedSpines, Tie, distances
from algorithms.curation.tracks import Rejected, Track, corrected_tracks, name_tracks
from algorithms.evidence.visibility import in_view, places_in
from algorithms.linking.settings import LinkingSettings
from algorithms.model.edit import Amendment, Edit, SpineKey
from algorithms.model.observation import SAME_HEAD_UM
from algorithms.model.readings import Readings, blank, of_sites, score_of, table_of
from algorithms.model.rows import put, take
from algorithms.model.time_point import CHANGES, GAINS, TimePoint, Verdict, with_counts
from algorithms.verdicts.model import WEIGHTS, step_chances
from algorithms.verdicts.status import chain_of, decide, unknown, verdicts_of
from algorithms.volume import Floats, Mask, Point

_EVEN_ODDS = 0.5  # for a change that an edit implies, in formats that stored no readings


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
    tracks, rejected = corrected_tracks(linked, constraints, settings.max_gap)
    counting = {
        name: track
        for name, track in name_tracks(tracks, linked, constraints, stack_ids).items()
        # At the end of a stretch, a spine counts at all visits or at none.
        if 2 * sum(constraints.selection.holds(t, linked.spine((t, i))) for t, i in track)
        > len(track)
    }
    name_of = {key: name for name, track in counting.items() for key in track}
    tags = {name_of.get(key): tag for key, tag in constraints.tags}
    corrections = _Corrections(linked, constraints, counting, rejected, settings)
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
    answered: set[int]  # those of them at which a sighting was rejected, and not in passing
    undecided: bool  # as a whole, but for the visits that a person has marked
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
        rejected: Rejected,
        settings: LinkingSettings,
    ) -> None:
        self._linked, self._constraints, self._settings = linked, constraints, settings
        self._verdicts = [{v.track_id: v for v in each.verdicts} for each in linked.time_points]
        self._site_of = {
            (t, spine): serial
            for t, each in enumerate(linked.time_points)
            if each.readings
            for spine, serial in np.c_[each.readings.spine, each.readings.serial].tolist()
        }
        absent, self.tracks = _said_absent(constraints), dict[int, _Row]()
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
            is_marked = name in marked or any(key in words for key in keys)
            if undecided or is_marked or linkers != list(spines.items()):
                struck = {each for key in keys for each in rejected.get(key, ())}
                said = {t for key in keys for t in absent.get(key, ())} | {t for t, _ in struck}
                answered = {t for t, _ in struck & constraints.answered}
                unjudged = _unjudged(keys, said, words, constraints)
                row = _Row(keys, spines, said - unjudged, answered, undecided, unjudged, proofread)
                self.tracks[name] = row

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
        chances = self._chances(table, fresh_start).round(3).tolist()
        columns = []
        for column, t in enumerate(good):
            own = take(decisions, np.s_[:, column]), take(table, np.s_[:, column])
            verdicts, hidden = verdicts_of(self._linked.observations[t], *own, names)
            steps = {name: row[column] for name, row in zip(self.tracks, chances, strict=True)}
            columns.append(([self._as_reviewed(v, t, steps[v.track_id]) for v in verdicts], hidden))
        return columns

    def _chances(self, table: Readings, fresh_start: Mask) -> Floats:
        """The model's `step_chances` for each track, with only a person's marks as certain."""
        rows, good = self.tracks.values(), self._constraints.good
        is_spine = self._constraints.is_spine
        read = table_of([self._at_sites(t) for t in good], table.serial[:, 0])
        own = (table.spine >= 0) & (read.spine != table.spine)
        read = replace(put(read, own, take(table, own)), in_view=table.in_view)
        seen = [[is_spine.get((t, row.spines.get(t, -1)), False) for t in good] for row in rows]
        marks = np.where(seen, 1, [[-(t in row.absent) for t in good] for row in rows])
        before, prior = unknown(table.serial[:, 0]), self._settings.change_probability
        return step_chances(chain_of(read, before, fresh_start, prior, marks, WEIGHTS))

    def _at_sites(self, t: int) -> Readings:
        """What the linker read at the site of each track's nearest spine."""
        serials = (self._site_of.get(row.nearest(t), -1) for row in self.tracks.values())
        sites, row = np.unique(list(serials), return_inverse=True)
        readings = take(of_sites(self._linked.time_points[t].readings, sites), row)
        return replace(readings, serial=np.arange(len(row)))

    def _readings(self, t: int) -> Readings:
        """A weak candidate brings its own reading, where the linker stored one."""
        rows, stored = list(self.tracks.values()), self._linked.time_points[t].readings
        spine = np.array([row.spines.get(t, -1) for row in rows])
        confidence = [self._linked.spine((t, i)).confidence if i >= 0 else 0 for i in spine]
        readings = replace(blank(np.arange(len(rows))), head_score=score_of(np.array(confidence)))
        if stored:
            ours, theirs = np.nonzero((spine[:, None] == stored.spine) & (stored.spine >= 0))
            readings = put(readings, ours, take(stored, theirs))
        shown = np.array([self._is_in_view(row, t) for row in rows])
        return replace(readings, serial=np.arange(len(rows)), spine=spine, in_view=shown)

    def _is_in_view(self, row: _Row, t: int) -> bool:
        """As the linker found it, where it followed the spine. A person's mark shows the place."""
        key = row.nearest(t)
        original, number = self._original(key, t), self._linked.track_of.get(key)
        if t in row.unjudged:
            return False
        if key[0] == t:
            shown = not row.undecided and (original is None or original.in_view)
            return t in row.spines and (shown or key in self._constraints.is_spine)
        if t in row.absent or self._is_marked_empty(key, t):
            row.absent.add(t)
            return True
        if row.undecided:
            return False
        if number is None:  # the detector's silence says nothing of a spine that it never reported
            known = any(each in self._linked.track_of for each in row.keys)
            return known and self._shows(key, t)
        first = next(each for each in self._linked.tracks[number] if self._original(each, each[0]))
        if original or t > first[0]:
            hidden = number in self._linked.time_points[t].hidden_lost_tracks
            return original.in_view if original else not hidden
        return self._verdicts[first[0]][number].status == "formed"

    def _as_reviewed(self, verdict: Verdict, t: int, steps: list[list[float]]) -> Verdict:
        """A verdict that stands keeps its confidence, and one that a person gave is certain.

        A change that only follows from an edit gets its chance among the model's `steps`.
        """
        row = self.tracks[verdict.track_id]
        key = row.nearest(t)
        original, reviewed = self._original(key, t), self._is_reviewed(verdict, row, t)
        confidence, place_um = verdict.confidence, verdict.place_um
        if verdict.spine is None:
            empty = original and original.spine is None
            place_um = original.place_um if original and empty else self._place(key, t)
        else:
            confidence = max(self._linked.spine(key).confidence, _EVEN_ODDS)
        if original and (original.status == verdict.status or row.undecided):
            confidence = original.confidence
        elif verdict.status in CHANGES:
            chance = steps[0][1] if verdict.status in GAINS else steps[1][0]
            confidence = chance if self._linked.time_points[t].readings else _EVEN_ODDS
        confidence = 1.0 if reviewed else confidence
        verdict = replace(verdict, place_um=place_um, confidence=confidence, reviewed=reviewed)
        return replace(verdict, proofread=t in row.proofread)

    def _is_reviewed(self, verdict: Verdict, row: _Row, t: int) -> bool:
        """A change is if a person marked both of its ends, or made it by rejecting a sighting."""
        key, constraints = row.nearest(t), self._constraints
        if t in row.unjudged:
            return False
        if verdict.status in GAINS:
            since = max((time for time, _ in row.keys if time < t), default=-1)
            return key in constraints.is_spine and any(since < each < t for each in row.absent)
        if verdict.spine is not None:
            return key in constraints.answered
        answered = t in row.answered or self._is_marked_empty(key, t, in_passing=False)
        return t in row.absent and (key in constraints.is_spine or answered)

    def _is_marked_empty(self, key: SpineKey, t: int, in_passing: bool = True) -> bool:
        marks = self._constraints.empty.get(t, ())
        marked = [mark.place_um for mark in marks if in_passing or not mark.in_passing]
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


def _unjudged(
    keys: Track,
    absent: set[int],
    words: dict[SpineKey, list[tuple[int, Tie]]],
    constraints: Constraints,
) -> set[int]:
    """The visits at which the last word on a track is "cannot tell".

    If it is never seen again, so are those that follow, or the loss would only come a visit later.
    """
    last = {tie.t: (turn, tie) for turn, tie in sorted(w for k in keys for w in words.get(k, ()))}
    marked = {key[0]: constraints.marked_after.get(key, 0) for key in keys}
    times = {t for t, (turn, tie) in last.items() if tie.undecided and marked.get(t, 0) <= turn}
    for before, t in pairwise(constraints.good):
        if before > keys[-1][0] and before in times and t not in absent:
            times.add(t)
    return times


def _said_absent(constraints: Constraints) -> dict[SpineKey, set[int]]:
    """For a spine, the time points at which a person said that it is not there."""
    absent = defaultdict(set)
    for tie in constraints.ties:
        if isinstance(tie, Tie) and not (tie.same or tie.undecided):
            absent[tie.first].add(tie.t)
            if tie.second:
                absent[tie.second].add(tie.first[0])
    return absent
