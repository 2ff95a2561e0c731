"""From edits, which speak of places, to constraints on the spines as they are now detected."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from algorithms.curation.selection import Selection
from algorithms.curation.sign_off import Stretch, spines_on, stretches_of
from algorithms.detection.candidates import shaft_distances
from algorithms.linking.identities import Claim
from algorithms.model.edit import Edit, Mark, SpineKey
from algorithms.model.observation import SAME_HEAD_UM, Observation, Spine, heads_of
from algorithms.model.time_point import SET_ASIDE, TimePoint, same_field
from algorithms.volume import DEPTH_WEIGHT, Floats, Point


@dataclass(frozen=True)
class FormerIds:
    """The ids that were published in stacks now set aside, through which edits there hold."""

    tracks: Sequence[Claim] = ()
    dendrites: Sequence[Claim] = ()


class LinkedSpines:
    """The linker's tracks through one position's spines, and where those lie."""

    def __init__(self, time_points: Sequence[TimePoint], former: FormerIds) -> None:
        self.time_points, self.former = time_points, former
        self.observations = [each.observation for each in time_points]  # these gain added spines
        self.tracks: dict[int, list[SpineKey]] = defaultdict(list)
        self.track_of: dict[SpineKey, int] = {}
        for t, time_point in enumerate(time_points):
            for verdict in time_point.verdicts:
                if verdict.spine is not None:
                    self.tracks[verdict.track_id].append((t, verdict.spine))
                    self.track_of[t, verdict.spine] = verdict.track_id
        for track_id, t, place_um in former.tracks:
            for key in self.at(t, place_um, SAME_HEAD_UM)[:1] if track_id in self.tracks else ():
                if key not in self.track_of:
                    self.tracks[track_id] = sorted([*self.tracks[track_id], key])
                    self.track_of[key] = track_id
        self._common: dict[int, Floats] = {}

    def spine(self, key: SpineKey) -> Spine:
        return self.observations[key[0]].spines[key[1]]

    def track(self, key: SpineKey) -> list[SpineKey]:
        """The linker's track through it; itself alone if the linker did not report it."""
        return self.tracks[self.track_of[key]] if key in self.track_of else [key]

    def at(self, t: int, place_um: Point, reach_um: float) -> list[SpineKey]:
        """The candidates at a place of a stack's own frame, nearest first."""
        return [each for _, each in _within(t, heads_of(self.observations[t]), place_um, reach_um)]

    def near(self, key: SpineKey, t: int, reach_um: float) -> list[tuple[float, SpineKey]]:
        """The candidates of another time point that lie where it does, with their distances."""
        if not self.same_field(key[0], t):
            return []
        return _within(t, self._heads(t), self._heads(key[0])[key[1]], reach_um)

    def same_field(self, t: int, other: int) -> bool:
        return same_field(self.time_points[t], self.time_points[other])

    def add(self, t: int, spine: Spine) -> SpineKey:
        observation = self.observations[t]
        spines = (*observation.spines, _on_nearest_dendrite(spine, observation))
        self.observations[t] = replace(observation, spines=spines)
        self._common.pop(t, None)
        return t, len(spines) - 1

    def _heads(self, t: int) -> Floats:
        if t not in self._common:
            alignment = self.time_points[t].alignment
            assert alignment is not None
            self._common[t] = alignment.to_reference(heads_of(self.observations[t]))
        return self._common[t]


def distances(heads_um: Floats, place_um: Point | Floats) -> Floats:
    """Depth counts a third, as in linking."""
    return np.asarray(np.linalg.norm((heads_um - place_um) * DEPTH_WEIGHT, axis=-1))


def is_lost_after(time_points: Sequence[TimePoint], track_id: int, t: int) -> bool:
    """Whether the next visit that shows its place has lost it."""
    later = (v for each in time_points[t + 1 :] for v in each.verdicts if v.track_id == track_id)
    return next((v.status for v in later if v.status != "out_of_view"), None) == "lost"


def _within(
    t: int, heads_um: Floats, place_um: Point | Floats, reach_um: float
) -> list[tuple[float, SpineKey]]:
    apart = distances(heads_um, place_um)
    return sorted((float(apart[i]), (t, i)) for i in np.flatnonzero(apart <= reach_um).tolist())


def _on_nearest_dendrite(spine: Spine, observation: Observation) -> Spine:
    """The stack may have been traced again since the spine was measured."""
    base = np.array([spine.base_um])
    number = int(shaft_distances(base, observation.dendrites)[:, 0].argmin())
    dendrite = observation.dendrites[number]
    along_um = float(dendrite.along_um[distances(dendrite.points_um, spine.base_um).argmin()])
    if number == spine.dendrite and abs(along_um - spine.along_um) < 1:
        along_um = spine.along_um
    return replace(spine, dendrite=number, along_um=along_um, added=True)


@dataclass(frozen=True)
class Tie:
    """Whether the track of `first` passes through `second`; through time point `t`, if None."""

    first: SpineKey
    second: SpineKey | None
    t: int
    same: bool
    undecided: bool = False  # a person could not tell whether its spine is there at `t`


@dataclass(frozen=True)
class Marked:
    """A candidate is a spine, or is none."""

    key: SpineKey
    is_spine: bool


@dataclass(frozen=True, eq=False)
class Signed:
    """A stretch that was signed off, among the spines as they are now detected."""

    stretch: Stretch
    sites: dict[int, list[SpineKey]]  # by the id under which they were signed off
    keys: set[SpineKey]  # every candidate that it speaks of, spine or not


class Constraints:
    """Where two edits disagree, the later holds. A mark on a flagged stack waits."""

    def __init__(
        self, linked: LinkedSpines, stack_ids: Sequence[int], edits: Sequence[Edit]
    ) -> None:
        self._linked, self._stack_ids = linked, stack_ids
        self._t_of = {stack: t for t, stack in enumerate(stack_ids)}
        self.is_spine: dict[SpineKey, bool] = {}
        self.empty: dict[int, list[Mark]] = defaultdict(list)  # by time point; no track was there
        self.ties: list[Marked | Tie | Signed] = []  # oldest first
        self.turns = [0]  # where among them each edit begins, and the last ends
        self.signed: list[Signed] = []  # the same
        self.opened_by: dict[SpineKey, Edit] = {}  # where a person may have begun a track
        self.tags: list[tuple[SpineKey, str | None]] = []  # oldest first
        self.marked_after: dict[SpineKey, int] = {}  # how many ties a spine's last mark follows
        self.answered: set[SpineKey] = set()  # marked, as a spine or as none, and not in passing
        # Release d40ff1e stored "cannot tell" without a visit, and meant the whole track.
        self.undecided: set[SpineKey] = set()
        self.selection = Selection(linked.time_points, stack_ids, edits, linked.former.dendrites)
        self.good = [t for t, each in enumerate(linked.time_points) if not each.flag]
        for edit in edits:
            self._take(edit)
            self.turns.append(len(self.ties))

    def allows(self, key: SpineKey) -> bool:
        return self.is_spine.get(key, True) and not self._linked.time_points[key[0]].flag

    def _take(self, edit: Edit) -> None:
        if edit.action == "tag":
            keys = self._pointed_at(edit)
            if edit.tag and not keys:  # another detector misses it, but the person saw it
                self._constrain(edit)
                keys = self._pointed_at(edit)
            self.tags += [(key, edit.tag) for key in keys[:1]]
        elif edit.action == "cannot_tell":
            self._leave_undecided(edit)
        elif edit.action in ("confirm", "reject", "add", "join", "split", "align"):
            self._constrain(edit)
        elif edit.signature and not edit.signature.second:
            for stretch in stretches_of(edit, self._linked.time_points, self._stack_ids):
                self._sign(stretch, edit.newest_stack)

    def _sign(self, stretch: Stretch, newest_stack: int) -> None:
        """At the visits that it covers, its spines are the only ones on it."""
        # At a fork, a spine of one of an edit's stretches may be traced as on the next.
        siblings = (each.sites for each in self.signed if each.stretch.edit is stretch.edit)
        theirs = {key for sites in siblings for keys in sites.values() for key in keys}
        linked, cleared = self._linked, self._on(stretch) - theirs
        self.is_spine |= dict.fromkeys(cleared, False)
        signed, ties = Signed(stretch, {}, cleared), []
        taken: set[SpineKey] = set()
        for track_id, marks in stretch.sites.items():
            keys = [self._present(t, mark, taken) for t, mark in marks.items() if mark.spine]
            taken.update(keys)
            if keys:
                signed.sites[track_id] = keys
            for t, mark in marks.items():
                if keys and not mark.spine:
                    nearest = min(keys, key=lambda key: abs(key[0] - t))
                    ties.append(Tie(nearest, None, t, False, mark.undecided))
                for key in () if keys else linked.at(t, mark.place_um, mark.reach_um):
                    self._reject_in_newer_stacks(key, newest_stack)
        signed.keys.update(taken)
        self.answered |= cleared
        self._strike(sorted(cleared - taken))
        self.undecided -= taken
        self.signed.append(signed)
        self.ties += [signed, *ties]

    def _on(self, stretch: Stretch) -> set[SpineKey]:
        """The candidates on a stretch. At its ends, a track is on it at all visits or at none."""
        linked, lines = self._linked, stretch.lines
        on = {(t, i) for t in lines for i in spines_on(linked.observations[t], lines[t])}
        beside = {k for t, m in stretch.beside for k in linked.at(t, m.place_um, m.reach_um)[:1]}
        on -= beside
        tracks = {linked.track(key)[0]: linked.track(key) for key in on}
        covered = ([key for key in track if key[0] in lines] for track in tracks.values())
        own = (keys for keys in covered if 2 * len(on.intersection(keys)) > len(keys))
        return {key for keys in own for key in keys} - beside

    def _leave_undecided(self, edit: Edit) -> None:
        keys = self._pointed_at(edit)
        if not (edit.marks and edit.marks[0].undecided):
            self.undecided.update(keys)
        elif (t := self._time(edit.marks[0])) is not None:
            self.ties += [Tie(key, None, t, False, undecided=True) for key in keys]

    def _constrain(self, edit: Edit) -> None:
        times = [self._time(mark) for mark in edit.marks]
        marks = [(i, t, edit.marks[i]) for i, t in enumerate(times) if t is not None]
        found = {i: self._present(t, mark) for i, t, mark in marks if mark.spine}
        rejected = [
            each for _, t, mark in marks if not mark.spine for each in self._absent(t, mark)
        ]
        for key in rejected if edit.whole_track else ():
            self._reject_in_newer_stacks(key, edit.newest_stack)
        if edit.action in ("add", "split") and 0 in found:
            self.opened_by.setdefault(found[0], edit)
        for rule in edit.rules:
            if rule.first in found and (t_second := times[rule.second]) is not None:
                self.ties.append(
                    Tie(found[rule.first], found.get(rule.second), t_second, rule.same)
                )
        if edit.action == "confirm" and not edit.rules and 0 in found:
            self._confirm_gain(found[0])

    def _confirm_gain(self, first: SpineKey) -> None:
        """A gain that could not be told is a first sighting. To confirm that takes it back."""
        earlier = (t for t in self.good if t < first[0])
        doubt = Tie(first, None, max(earlier, default=-1), False, undecided=True)
        was_signed = any(first in each.keys for each in self.signed)
        if doubt in self.ties and self._linked.track(first)[0] == first and not was_signed:
            self.ties.append(replace(doubt, undecided=False))

    def _time(self, mark: Mark) -> int | None:
        t = self._t_of.get(mark.stack)
        return (
            t if t is not None and self._linked.time_points[t].flag in (None, *SET_ASIDE) else None
        )

    def _present(self, t: int, mark: Mark, taken: Container[SpineKey] = ()) -> SpineKey:
        assert mark.spine is not None
        there = [k for k in self._linked.at(t, mark.place_um, mark.reach_um) if k not in taken]
        reported = [each for each in there if each in self._linked.track_of]
        key = (reported or there or [self._add(t, mark.spine)])[0]
        self.is_spine[key], self.marked_after[key] = True, len(self.ties)
        self.ties.append(Marked(key, True))
        if not mark.in_passing:
            self.answered.add(key)
        return key

    def _add(self, t: int, spine: Spine) -> SpineKey:
        """One that is added to a stretch after its sign-off is a part of that."""
        key = self._linked.add(t, spine)
        for signed in self.signed:
            line_um = signed.stretch.lines.get(t)
            if line_um is not None and key[1] in spines_on(self._linked.observations[t], line_um):
                signed.keys.add(key)
        return key

    def _absent(self, t: int, mark: Mark) -> list[SpineKey]:
        there = self._linked.at(t, mark.place_um, mark.reach_um)
        is_free = not any(self.is_spine.get(key, key in self._linked.track_of) for key in there)
        self._strike(there)
        # Release d40ff1e did not store that a rejection answered a loss.
        tracks = (self._linked.track_of.get(key, 0) for key in there)
        if any(is_lost_after(self._linked.time_points, each, t) for each in tracks):
            mark = replace(mark, in_passing=True)
        (self.answered.difference_update if mark.in_passing else self.answered.update)(there)
        self.empty[t] += [mark] if is_free else []
        return there

    def _reject_in_newer_stacks(self, rejected: SpineKey, newest_stack: int) -> None:
        """As far as its track runs on unbroken: after a loss, a true spine may grow there."""
        track = self._linked.track(rejected)
        for step in (1, -1):
            for known, beside in pairwise(track[track.index(rejected) :: step]):
                if self._stack_ids[beside[0]] <= newest_stack or self._returns(max(known, beside)):
                    break
                self._strike([beside])

    def _strike(self, keys: Sequence[SpineKey]) -> None:
        self.is_spine |= dict.fromkeys(keys, False)
        self.ties += [Marked(key, False) for key in keys]

    def _returns(self, key: SpineKey) -> bool:
        verdicts = self._linked.time_points[key[0]].verdicts
        return any(v.spine == key[1] and v.status == "reappeared" for v in verdicts)

    def _pointed_at(self, edit: Edit) -> list[SpineKey]:
        """The reported spines at its marks. Pointing does not make a spine of an empty place."""
        marks = ((t, mark) for mark in edit.marks if (t := self._time(mark)) is not None)
        there = (
            key for t, mark in marks for key in self._linked.at(t, mark.place_um, mark.reach_um)
        )
        keys = (key for key in there if key in self._linked.track_of or key in self.is_spine)
        return [each for key in keys for each in self._in_use(key)[:1]]

    def _in_use(self, key: SpineKey) -> list[SpineKey]:
        """The spines of its track, nearest first, without those in stacks that are set aside."""
        track = sorted(self._linked.track(key), key=lambda each: abs(each[0] - key[0]))
        return [each for each in track if not self._linked.time_points[each[0]].flag]
