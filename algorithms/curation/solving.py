"""The 0-1 programme that chooses the corrected links under a person's constraints.

    maximise sum(worth * x), with at most one link out of and one into each sighting.

A tie follows one sighting's track through the links m -> n, with r = 1 at that sighting:

    not there    r[n] >= r[m] + x[m, n] - 1                                   r[target] = 0
    the same     r[n] <= r[m] + 1 - x[m, n],  r[n] <= sum over m of x[m, n]   r[target] = 1

A tie gives way only if it contradicts later ones.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count, pairwise
from math import inf

from algorithms.curation.constraints import Constraints, Sightings, Tie
from algorithms.linking.assignment import Programme
from algorithms.model.edit import Sighting

_TIE_WORTH = 1000.0  # more than the links that it displaces

Link = tuple[Sighting, Sighting]  # the earlier first

# What each link is worth. The linker's own are worth most, so an edit changes no more than it must.
_KEPT = 10.0
_KEPT_ACROSS_GAP = 3.0  # less than two near links, so that an added spine can fill the gap
_NEAR = 2.0
_ONLY_IF_TOLD = -0.01
_NEAR_UM = 1.0
_SAME_PLACE_UM = 0.6

BY_EDIT = 1_000_000  # plus the edit's id, far above any id that a linker will give
LEFT_OVER = 2_000_000  # plus the id of the track from which a join or a confirmation cut it


class Options:
    def __init__(self, seen: Sightings, told: Constraints, max_gap: int) -> None:
        self._seen, self._told = seen, told
        self._column = {t: column for column, t in enumerate(told.good)}
        self.sightings = {each for each in seen.track_of if told.allows(each)}
        self.kept: dict[Link, float] = {}
        self.others: dict[Link, float] = {}
        for track in seen.tracks.values():
            for a, b in pairwise(self._left_of(track)):
                adjacent = self._column[b[0]] - self._column[a[0]] == 1
                self.kept[a, b] = _KEPT if adjacent else _KEPT_ACROSS_GAP
        added = [each for each in told.is_spine if told.allows(each) and each not in seen.track_of]
        self.sightings.update(added)
        for sighting in [*added, *(weak for each in added for weak in self._weak_run(each))]:
            for step in (1, -1):
                self._offer_neighbours(sighting, self._times_from(sighting[0], step)[: max_gap + 1])
        for sighting in self._ends_beside_excluded_stacks():
            self._offer_neighbours(sighting, self._times_from(sighting[0], 1)[:1])
        self.ties = [moved for tie in told.ties if (moved := self._on_sightings_left(tie))]
        self._offer_joins()

    def _left_of(self, track: list[Sighting]) -> list[Sighting]:
        return [each for each in track if each in self.sightings]

    def _times_from(self, t: int, step: int) -> list[int]:
        return self._told.good[self._column[t] :: step][1:]

    def _weak_run(self, added: Sighting) -> Iterator[Sighting]:
        """The weak candidates before and after an added spine, which now have a track's support."""
        for step in (1, -1):
            for t in self._times_from(added[0], step):
                there = [each for _, each in self._seen.near(added, t, _SAME_PLACE_UM)]
                if not there or self.sightings & set(there) or not self._told.allows(there[0]):
                    break
                self.sightings.add(there[0])
                yield there[0]

    def _ends_beside_excluded_stacks(self) -> Iterator[Sighting]:
        """A bad stack may have broken the tracks that passed through it."""
        for track in self._seen.tracks.values() if self._told.excluded_times else ():
            for end in self._left_of(track)[-1:]:
                following = self._times_from(end[0], 1)[:1]
                if following and self._told.excluded_times & set(range(end[0], following[0])):
                    yield end

    def _offer_neighbours(self, sighting: Sighting, times: list[int]) -> None:
        """Of each track nearby, the sighting that comes first in `times`."""
        met: set[Sighting] = set()
        for t in times:
            for apart, other in self._seen.near(sighting, t, _NEAR_UM):
                if other in self.sightings and (track := self._seen.track(other)[0]) not in met:
                    met.add(track)
                    self._offer(sighting, other, _NEAR + 0.9 * (1 - apart / _NEAR_UM))

    def _on_sightings_left(self, tie: Tie) -> Tie | None:
        """A join or a split outlasts the exclusion of the stack on which it was made."""
        if tie.second is None:
            return tie if tie.first in self.sightings and tie.t in self._column else None
        a, b = sorted((tie.first, tie.second))
        before = [each for each in self._left_of(self._seen.track(a)) if each <= a]
        after = [each for each in self._left_of(self._seen.track(b)) if each >= b]
        if not after or (tie.same and not before):
            return None
        if tie.same:
            return Tie(before[-1], after[0], after[0][0], True)
        return Tie(after[0], None, a[0], False, or_earlier=True)

    def _offer_joins(self) -> None:
        group: dict[Sighting, frozenset[Sighting]] = {}
        joins = [(tie.first, tie.second) for tie in self.ties if tie.same and tie.second]
        for a, b in joins:
            merged = group.get(a, frozenset([a])) | group.get(b, frozenset([b]))
            group |= dict.fromkeys(merged, merged)
        steps = (pair for members in set(group.values()) for pair in pairwise(sorted(members)))
        for a, b in sorted({*joins, *steps}):
            ours, theirs = (self._left_of(self._seen.track(each)) for each in (a, b))
            self._offer(a, b, _ONLY_IF_TOLD)
            # Stacks that came late may lie between the two.
            for x in (each for each in ours if a[0] <= each[0] < b[0]):
                self._offer(x, next(each for each in theirs if each[0] > x[0]), _ONLY_IF_TOLD)
            # If two tracks were swapped, the ends that the join sets free belong together.
            tail = next((each for each in reversed(theirs) if each < b), None)
            head = next((each for each in ours if each > a), None)
            if tail and head and tail[0] < head[0]:
                near = [each for _, each in self._seen.near(tail, head[0], 1.5 * _NEAR_UM)]
                self._offer(tail, head, _NEAR if head in near else _ONLY_IF_TOLD)

    def _offer(self, a: Sighting, b: Sighting, worth: float) -> None:
        link = (min(a, b), max(a, b))
        if a[0] != b[0] and link not in self.kept:
            self.others[link] = max(worth, self.others.get(link, worth))


def solve_tracks(options: Options) -> list[list[Sighting]]:
    """Each track in time order, by its first sighting."""
    worth = dict.fromkeys(options.ties, _TIE_WORTH)
    track_of = _solve(options, worth)
    for tie in dict.fromkeys(reversed(options.ties)):
        if not _holds(tie, track_of):
            track_of = _solve(options, worth | {tie: _TIE_WORTH * (len(worth) + 1)})
        worth[tie] = inf if _holds(tie, track_of) else 0
    return sorted(track for sighting, track in track_of.items() if track[0] == sighting)


def _holds(tie: Tie, track_of: dict[Sighting, list[Sighting]]) -> bool:
    return any(map(tie.aims_at, track_of[tie.first])) == tie.same


def _solve(options: Options, ties: dict[Tie, float]) -> dict[Sighting, list[Sighting]]:
    following = dict(_chosen_links(options, ties))
    tracks = [[first] for first in options.sightings - set(following.values())]
    for track in tracks:
        while track[-1] in following:
            track.append(following[track[-1]])
    return {sighting: track for track in tracks for sighting in track}


def _chosen_links(options: Options, ties: dict[Tie, float]) -> list[Link]:
    worth, programme = options.kept | options.others, Programme()
    out_of: dict[Sighting, list[Link]] = defaultdict(list)
    into: dict[Sighting, list[Link]] = defaultdict(list)
    for link in worth:
        out_of[link[0]].append(link)
        into[link[1]].append(link)
    x: dict[Link, int] = {}  # a link that nothing contests needs no variable

    def variable(m: Sighting, n: Sighting) -> int:
        if (link := (min(m, n), max(m, n))) not in x:
            x[link] = programme.variable(worth[link])
        return x[link]

    for a, b in options.others:
        for rivals in (out_of[a], into[b]):
            programme.at_most([variable(*link) for link in rivals], (), 1)
    for tie, tie_worth in ties.items():
        steps = _steps(tie, out_of if tie.t > tie.first[0] else into)
        if tie_worth and any(tie.aims_at(n) for _, n in steps):
            _constrain(programme, tie, tie_worth, {step: variable(*step) for step in steps})
    taken = programme.solve()
    return [link for link in worth if link not in x or taken[x[link]]]


def _steps(tie: Tie, links: dict[Sighting, list[Link]]) -> list[Link]:
    """Every (m, n) by which the track could go from the tie's sighting to a target."""
    steps, waiting, met = [], [tie.first], {tie.first}
    while waiting:
        m = waiting.pop()
        for a, b in links.get(m, ()):
            n = b if a == m else a
            on_the_way = min(tie.first[0], tie.t) < n[0] < max(tie.first[0], tie.t)
            if on_the_way or tie.aims_at(n):
                steps.append((m, n))
            if on_the_way and n not in met:
                met.add(n)
                waiting.append(n)
    return steps


def _constrain(programme: Programme, tie: Tie, worth: float, x: dict[Link, int]) -> None:
    @cache
    def r(n: Sighting) -> int:
        if not tie.aims_at(n):
            return programme.variable(0)
        if worth < inf:
            return programme.variable(worth if tie.same else -worth)
        target = programme.variable(0)
        programme.at_most(*(((), [target], -1) if tie.same else ([target], (), 0)))
        return target

    entering = defaultdict(list)
    for (m, n), link in x.items():
        entering[n].append(link)
        if m != tie.first:
            low, high = (n, m) if tie.same else (m, n)
            programme.at_most([r(low), link], [r(high)], 1)
        elif not tie.same:
            programme.at_most([link], [r(n)], 0)
    for n, links in entering.items() if tie.same else ():
        programme.at_most([r(n)], links, 0)


def name_tracks(
    tracks: Sequence[list[Sighting]], seen: Sightings, told: Constraints, stacks: Sequence[int]
) -> dict[int, list[Sighting]]:
    """The linker's id goes with the first sighting that is left of its track."""
    named: dict[int, list[Sighting]] = {}
    for track in tracks:
        wishes = _wishes(track, seen, told, stacks)
        named[next(wish for wish in wishes if wish not in named)] = track
    return named


def _wishes(
    track: list[Sighting], seen: Sightings, told: Constraints, stacks: Sequence[int]
) -> Iterator[int]:
    linked = [each for each in track if each in seen.track_of]
    edits = [told.opened_by[each] for each in track if each in told.opened_by]
    if (opening := told.opened_by.get(track[0])) and opening.action == "split":
        yield BY_EDIT + opening.id
    additions = sorted((edit for edit in edits if edit.action == "add"), key=lambda edit: edit.id)
    if additions and all(stacks[t] > additions[0].newest_stack for t, _ in linked):
        yield BY_EDIT + additions[0].id  # the linker came upon it only later
    for sighting in linked:
        if sighting == next(filter(told.allows, seen.track(sighting))):
            yield seen.track_of[sighting]
    yield from (BY_EDIT + edit.id for edit in edits)
    yield from count(LEFT_OVER + (seen.track_of[linked[0]] if linked else 0), LEFT_OVER)
