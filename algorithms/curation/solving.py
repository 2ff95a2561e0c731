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

from algorithms.curation.constraints import Constraints, LinkedSpines, Tie
from algorithms.linking.assignment import Programme
from algorithms.model.edit import SpineKey
from algorithms.model.observation import SAME_HEAD_UM

_TIE_WORTH = 1000.0  # more than the links that it displaces

Link = tuple[SpineKey, SpineKey]  # the earlier first

# What each link is worth. The linker's own are worth most, so an edit changes no more than it must.
_KEPT = 10.0
_KEPT_ACROSS_GAP = 3.0  # less than two near links, so that an added spine can fill the gap
_NEAR = 2.0
_ONLY_IF_REQUIRED = -0.01
_NEAR_UM = 1.0

BY_EDIT = 1_000_000  # plus the edit's id, far above any id that a linker will give
LEFT_OVER = 2_000_000  # plus the id of the track from which a join or a confirmation cut it


class PossibleLinks:
    def __init__(self, linked: LinkedSpines, constraints: Constraints, max_gap: int) -> None:
        self._linked, self._constraints = linked, constraints
        self._column = {t: column for column, t in enumerate(constraints.good)}
        self.keys = {each for each in linked.track_of if constraints.allows(each)}
        self.kept: dict[Link, float] = {}
        self.others: dict[Link, float] = {}
        for track in linked.tracks.values():
            for a, b in pairwise(self._left_of(track)):
                adjacent = self._column[b[0]] - self._column[a[0]] == 1
                self.kept[a, b] = _KEPT if adjacent else _KEPT_ACROSS_GAP
        added = [
            each
            for each in constraints.is_spine
            if constraints.allows(each) and each not in linked.track_of
        ]
        self.keys.update(added)
        for key in [*added, *(weak for each in added for weak in self._weak_run(each))]:
            for step in (1, -1):
                self._offer_neighbours(key, self._times_from(key[0], step)[: max_gap + 1])
        self.ties = [moved for tie in constraints.ties if (moved := self._on_spines_left(tie))]
        self._offer_joins()

    def _left_of(self, track: list[SpineKey]) -> list[SpineKey]:
        return [each for each in track if each in self.keys]

    def _times_from(self, t: int, step: int) -> list[int]:
        return self._constraints.good[self._column[t] :: step][1:]

    def _weak_run(self, added: SpineKey) -> Iterator[SpineKey]:
        """The weak candidates before and after an added spine, which now have a track's support."""
        for step in (1, -1):
            for t in self._times_from(added[0], step):
                there = [each for _, each in self._linked.near(added, t, SAME_HEAD_UM)]
                if not there or self.keys & set(there) or not self._constraints.allows(there[0]):
                    break
                self.keys.add(there[0])
                yield there[0]

    def _offer_neighbours(self, key: SpineKey, times: list[int]) -> None:
        """Of each track nearby, the spine that comes first in `times`."""
        met: set[SpineKey] = set()
        for t in times:
            for apart, other in self._linked.near(key, t, _NEAR_UM):
                if other in self.keys and (track := self._linked.track(other)[0]) not in met:
                    met.add(track)
                    self._offer(key, other, _NEAR + 0.9 * (1 - apart / _NEAR_UM))

    def _on_spines_left(self, tie: Tie) -> Tie | None:
        """A join or a split outlasts the exclusion of the stack on which it was made."""
        if tie.second is None:
            return tie if tie.first in self.keys and tie.t in self._column else None
        a, b = sorted((tie.first, tie.second))
        before = [each for each in self._left_of(self._linked.track(a)) if each <= a]
        after = [each for each in self._left_of(self._linked.track(b)) if each >= b]
        if not after or (tie.same and not before):
            return None
        if tie.same:
            return Tie(before[-1], after[0], after[0][0], True)
        return Tie(after[0], None, a[0], False, or_earlier=True)

    def _offer_joins(self) -> None:
        group: dict[SpineKey, frozenset[SpineKey]] = {}
        joins = [(tie.first, tie.second) for tie in self.ties if tie.same and tie.second]
        for a, b in joins:
            merged = group.get(a, frozenset([a])) | group.get(b, frozenset([b]))
            group |= dict.fromkeys(merged, merged)
        steps = (pair for members in set(group.values()) for pair in pairwise(sorted(members)))
        for a, b in sorted({*joins, *steps}):
            ours, theirs = (self._left_of(self._linked.track(each)) for each in (a, b))
            self._offer(a, b, _ONLY_IF_REQUIRED)
            # Stacks that came late may lie between the two.
            for x in (each for each in ours if a[0] <= each[0] < b[0]):
                self._offer(x, next(each for each in theirs if each[0] > x[0]), _ONLY_IF_REQUIRED)
            # If two tracks were swapped, the ends that the join sets free belong together.
            tail = next((each for each in reversed(theirs) if each < b), None)
            head = next((each for each in ours if each > a), None)
            if tail and head and tail[0] < head[0]:
                near = [each for _, each in self._linked.near(tail, head[0], 1.5 * _NEAR_UM)]
                self._offer(tail, head, _NEAR if head in near else _ONLY_IF_REQUIRED)

    def _offer(self, a: SpineKey, b: SpineKey, worth: float) -> None:
        link = (min(a, b), max(a, b))
        if a[0] != b[0] and link not in self.kept:
            self.others[link] = max(worth, self.others.get(link, worth))


def solve_tracks(options: PossibleLinks) -> list[list[SpineKey]]:
    """Each track in time order, by its first spine."""
    worth = dict.fromkeys(options.ties, _TIE_WORTH)
    track_of = _solve(options, worth)
    for tie in dict.fromkeys(reversed(options.ties)):
        if not _holds(tie, track_of):
            track_of = _solve(options, worth | {tie: _TIE_WORTH * (len(worth) + 1)})
        worth[tie] = inf if _holds(tie, track_of) else 0
    return sorted(track for key, track in track_of.items() if track[0] == key)


def _holds(tie: Tie, track_of: dict[SpineKey, list[SpineKey]]) -> bool:
    return any(map(tie.aims_at, track_of[tie.first])) == tie.same


def _solve(options: PossibleLinks, ties: dict[Tie, float]) -> dict[SpineKey, list[SpineKey]]:
    following = dict(_chosen_links(options, ties))
    tracks = [[first] for first in options.keys - set(following.values())]
    for track in tracks:
        while track[-1] in following:
            track.append(following[track[-1]])
    return {key: track for track in tracks for key in track}


def _chosen_links(options: PossibleLinks, ties: dict[Tie, float]) -> list[Link]:
    worth, programme = options.kept | options.others, Programme()
    out_of: dict[SpineKey, list[Link]] = defaultdict(list)
    into: dict[SpineKey, list[Link]] = defaultdict(list)
    for link in worth:
        out_of[link[0]].append(link)
        into[link[1]].append(link)
    x: dict[Link, int] = {}  # a link that nothing contests needs no variable

    def variable(m: SpineKey, n: SpineKey) -> int:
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


def _steps(tie: Tie, links: dict[SpineKey, list[Link]]) -> list[Link]:
    """Every (m, n) by which the track could go from the tie's spine to a target."""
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
    def r(n: SpineKey) -> int:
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
    tracks: Sequence[list[SpineKey]],
    linked: LinkedSpines,
    constraints: Constraints,
    stack_ids: Sequence[int],
) -> dict[int, list[SpineKey]]:
    """The linker's id goes with the first spine that is left of its track."""
    named: dict[int, list[SpineKey]] = {}
    for track in tracks:
        wishes = _wishes(track, linked, constraints, stack_ids)
        named[next(wish for wish in wishes if wish not in named)] = track
    return named


def _wishes(
    track: list[SpineKey], linked: LinkedSpines, constraints: Constraints, stack_ids: Sequence[int]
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
    yield from (BY_EDIT + edit.id for edit in edits)
    yield from count(LEFT_OVER + (linked.track_of[original[0]] if original else 0), LEFT_OVER)
