"""Which spines are one track, once a person has had their say, and what each track is called.

The linker's tracks are changed by one edit after another, so the later of two edits holds, and none
alters what an earlier one did to another track.
"""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise, product

from algorithms.curation.constraints import Constraints, LinkedSpines, Marked, Signed, Tie
from algorithms.model.edit import SpineKey
from algorithms.model.observation import SAME_HEAD_UM

BY_EDIT = 1_000_000  # plus the edit's id, far above any id that a linker will give
LEFT_OVER = 2_000_000  # plus the id of the track from which a join or a confirmation cut it

_NEAR_UM = 1.0  # an added spine belongs to a track that passes so near
_SWAPPED_UM = 1.5  # the two ends that a join sets free belong together, if they are so near

Track = list[SpineKey]  # in time order
Rejected = dict[
    SpineKey, set[SpineKey]
]  # for a spine, the sightings that were taken from its track


def corrected_tracks(
    linked: LinkedSpines, constraints: Constraints, max_gap: int
) -> tuple[list[Track], Rejected]:
    """The oldest first. They may hold weak candidates, which the model has yet to judge."""
    tracks = _Tracks(linked)
    for start, end in pairwise(constraints.turns):
        added = []
        for tie in constraints.ties[start:end]:
            if isinstance(tie, Marked):
                added += tracks.mark(tie)
            elif isinstance(tie, Signed):
                tracks.sign(tie)
            else:
                tracks.obey(tie)
        for key, step in product((key for key in added if key in tracks.of), (-1, 1)):
            times = constraints.good[constraints.good.index(key[0]) :: step][1:]
            tracks.extend(key, times, max_gap)
    return tracks.oldest_first(), tracks.rejected


class _Tracks:
    def __init__(self, linked: LinkedSpines) -> None:
        self._linked, self._struck = linked, set[SpineKey]()
        self.of: dict[SpineKey, Track] = {}
        self._apart: list[tuple[SpineKey, int]] = []  # a spine, and a time that its track avoids
        self.rejected: Rejected = {}
        self._began: dict[SpineKey, None] = {}  # in the order in which they came to begin a track
        for track in linked.tracks.values():
            self.put(list(filter(self._allows, track)))

    def put(self, *tracks: Track) -> None:
        for track in filter(None, map(sorted, tracks)):
            self.of |= dict.fromkeys(track, track)
            self._began.setdefault(track[0])

    def oldest_first(self) -> list[Track]:
        """So that a track which a later edit cuts off takes no id from one that has it."""
        return [self.of[key] for key in self._began if self.of.get(key, [])[:1] == [key]]

    def mark(self, marked: Marked) -> list[SpineKey]:
        """Returns the spine, if it was in no track."""
        key = marked.key
        if not marked.is_spine:
            self._struck.add(key)
            self.put(rest := [each for each in self.of.pop(key, ()) if each != key])
            for each in rest:
                self.rejected.setdefault(each, set()).add(key)
            return []
        self._struck.discard(key)
        if key in self.of or not self._allows(key):
            return []
        self.put([key])
        return [key]

    def _allows(self, key: SpineKey) -> bool:
        return key not in self._struck and not self._linked.time_points[key[0]].flag

    def obey(self, tie: Tie) -> None:
        """A join or a split outlasts the exclusion of the stack on which it was made."""
        if tie.second is None:
            if any(t == tie.t for t, _ in self.of.get(tie.first, ())):
                if tie.undecided:
                    return
                self._cut(tie.first, tie.t + (tie.t < tie.first[0]))
            self._apart.append((tie.first, tie.t))
            return
        a, b = sorted((tie.first, tie.second))
        before = [each for each in self._linked.track(a) if each <= a and each in self.of]
        after = [each for each in self._linked.track(b) if each >= b and each in self.of]
        if after and not tie.same:
            if self.of[after[0]][0][0] <= a[0]:
                self._cut(after[0], after[0][0])
            self._apart.append((after[0], a[0]))
        elif before and after:
            self._join(before[-1], after[0])

    def sign(self, signed: Signed) -> None:
        """Each site is one track. At other visits it goes on as its nearest spine's track did."""
        sites = [[key for key in keys if key in self.of] for keys in signed.sites.values()]
        site_of = {key: site for site in sites for key in site}
        for track in {self.of[key][0]: self.of[key] for key in site_of}.values():
            named, rest = [key for key in track if key in site_of], Track()
            for key in (key for key in track if key not in site_of):
                site = site_of[min(named, key=lambda other: abs(other[0] - key[0]))]
                is_free = key[0] not in signed.stretch.lines and all(t != key[0] for t, _ in site)
                (site if is_free else rest).append(key)
            self.put(rest)
        self.put(*sites)

    def extend(self, key: SpineKey, times: Sequence[int], max_gap: int) -> None:
        """An added spine takes up the weak candidates at its place, and a track that ends there."""
        unbroken = True
        for t in times[: max_gap + 1]:
            own = self.of[key]
            if any(time == t for time, _ in own):
                return
            near = [pair for pair in self._linked.near(key, t, _NEAR_UM) if self._allows(pair[1])]
            for other in (other for _, other in near if other in self.of):
                if self._may_merge(own, self.of[other]):
                    self.put(own + self.of[other])
                    return
            weak = [each for apart, each in near if apart <= SAME_HEAD_UM][:1]
            unbroken &= bool(weak) and weak[0] not in self.of and self._may_merge(own, weak)
            if unbroken:
                self.put(own + weak)

    def _may_merge(self, first: Track, second: Track) -> bool:
        times = {t for t, _ in first + second}
        avoided = any(t in times for key, t in self._apart if key in first + second)
        return len(times) == len(first + second) and not avoided

    def _cut(self, key: SpineKey, t: int) -> None:
        """The track through this spine becomes another from `t` on."""
        track = self.of[key]
        self.put([each for each in track if each[0] < t], [each for each in track if each[0] >= t])

    def _join(self, a: SpineKey, b: SpineKey) -> None:
        """Tracks that never meet become one. Others change over just before the later spine."""
        ours, theirs = self.of[a], self.of[b]
        if ours is theirs or a[0] >= b[0]:
            return
        if {t for t, _ in ours}.isdisjoint(t for t, _ in theirs):
            self.put(ours + theirs)
            return
        start, freed_end = ([each for each in one if each[0] < b[0]] for one in (ours, theirs))
        freed_start, end = ([each for each in one if each[0] >= b[0]] for one in (ours, theirs))
        self.put(start + end, freed_end, freed_start)
        if freed_end and freed_start:
            near = self._linked.near(freed_end[-1], freed_start[0][0], _SWAPPED_UM)
            if any(key == freed_start[0] for _, key in near):
                self.put(freed_end + freed_start)


def name_tracks(
    tracks: Sequence[Track],
    linked: LinkedSpines,
    constraints: Constraints,
    stack_ids: Sequence[int],
) -> dict[int, Track]:
    """The linker's id goes with the first spine that is left of its track."""
    named = _signed_names(tracks, linked, constraints)
    signed = {track[0] for track in named.values()}
    for track in (each for each in tracks if each[0] not in signed):
        wishes = _wishes(track, linked, constraints, stack_ids)
        named[next(wish for wish in wishes if wish not in named)] = track
    return named


def _signed_names(
    tracks: Sequence[Track], linked: LinkedSpines, constraints: Constraints
) -> dict[int, Track]:
    """A site keeps the id that it was signed off with, unless that is now another spine's."""
    named: dict[int, Track] = {}
    unnamed = {key: track for track in tracks for key in track} if constraints.signed else {}
    for signed in reversed(constraints.signed):
        for name, keys in signed.sites.items():
            first, linkers = next(filter(constraints.allows, keys), None), linked.tracks.get(name)
            is_free = name not in named and not (linkers and signed.keys.isdisjoint(linkers))
            if first in unnamed and is_free:
                named[name] = unnamed[first]
                for key in named[name]:
                    del unnamed[key]
    return named


def _wishes(
    track: Track, linked: LinkedSpines, constraints: Constraints, stack_ids: Sequence[int]
) -> Iterator[int]:
    original = [each for each in track if each in linked.track_of]
    edits = [constraints.opened_by[each] for each in track if each in constraints.opened_by]
    if (opening := constraints.opened_by.get(track[0])) and opening.action == "split":
        yield BY_EDIT + opening.id
    additions = sorted((edit for edit in edits if edit.action == "add"), key=lambda edit: edit.id)
    if additions and all(stack_ids[t] > additions[0].newest_stack for t, _ in original):
        yield BY_EDIT + additions[0].id  # the linker came upon it only later
    for key in original:
        if key == next(filter(constraints.allows, linked.track(key))):
            yield linked.track_of[key]
    yield from sorted(BY_EDIT + edit.id for edit in edits)
    yield from count(LEFT_OVER + (linked.track_of[original[0]] if original else 0), LEFT_OVER)
