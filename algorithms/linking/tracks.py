"""Extending the tracks by one stack: from its links to its verdicts, and to revised older ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from scipy.spatial import KDTree

from algorithms.linking.assignment import link_margins
from algorithms.linking.confidence import belief, link_chance
from algorithms.linking.quality import baseline_of
from algorithms.linking.segments import EMPTY_ATLAS, attach
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.state import (
    aligned_spines,
    empty_window,
    forget,
    join,
    new_sites,
    settle,
    sighted,
    take,
)
from algorithms.linking.status import (
    UNSEEN_EVIDENCE,
    change_cost,
    current_state,
    evidence_of,
    hidden_lost_tracks,
    judge,
    unseen_evidence,
    verdicts_of,
)
from algorithms.linking.visibility import Places, View, places_in, view_of
from algorithms.model.alignment import Alignment
from algorithms.model.memory import UNSEEN, Features, Memory, Sites, SiteState, Window
from algorithms.model.observation import DETECTION_THRESHOLD, Observation, heads_of
from algorithms.model.time_point import Flag, TimePoint, Verdict, with_counts
from algorithms.registration.skeleton import close_pairs
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Mask

_NEIGHBOURHOOD_UM = 8.0  # within which spines vanish together if the image is at fault
_IN_SHADE = 0.25  # the confidence from which a candidate in shadow is believed
REVISABLE = 3  # good time points before the newest whose verdicts may still change


@dataclass(frozen=True, eq=False)
class Links:
    """What a linker found out about one stack."""

    time_point: TimePoint  # aligned and retraced; its verdicts do not matter
    serial: Integers  # the site of each candidate; one that is not in the memory is opened
    hindsight: bool = False  # nothing has been announced, so confidences may still improve
    before: "Links | None" = None  # the good stack before, if comparing the two has revised it

    @property
    def observation(self) -> Observation:
        return self.time_point.observation

    @property
    def alignment(self) -> Alignment:
        assert self.time_point.alignment
        return self.time_point.alignment


def enter(history: Sequence[TimePoint], memory: Memory, links: Links, margin_um: float) -> Memory:
    """Open the new sites, looking back at whether they were in view, and add this time point."""
    candidates = aligned_spines(links.observation, links.alignment)
    seen, own = candidates.features, places_in(links.time_point)
    fresh = ~np.isin(links.serial, memory.sites.serial)
    opened = take(seen, fresh)
    past = [_unseen(view_of(history[t], take(own, fresh), margin_um)) for t in memory.times]
    window = join([memory.window, join([empty_window(int(fresh.sum())), *past], axis=1)])
    sites = join([memory.sites, new_sites(links.serial[fresh], opened)])
    rows, known = _rows_of(sites, links.serial), join([memory.features, opened])
    margins = link_margins(known, sites.sightings, candidates, rows)
    sites, features = sighted(sites, known, rows, seen, own.light)
    segment = sites.segment.copy()
    segment[rows] = np.where(segment[rows], segment[rows], own.segment)
    sites = replace(sites, segment=segment)

    places = Places(features.head_um, features.foot_um, sites.light, sites.segment)
    if links.before:
        view = view_of(links.before.time_point, places, margin_um)
        last = _with_candidates(take(window, np.s_[:, -1:]), view, sites, links.before)
        window = join([take(window, np.s_[:, :-1]), last], axis=1)
    view = view_of(links.time_point, places, margin_um)
    column = _unseen(replace(view, in_view=view.in_view & sites.confirmed))
    column = _with_candidates(column, view, sites, links)
    column.link[rows[~fresh], 0] = link_chance(margins[~fresh])
    if memory.times:
        column.gone[:, 0, 0] = _gone(history[memory.times[-1]], window.spine[:, -1], 1)
        column.gone[:, 0, 1] = _gone(links.time_point, column.spine[:, 0], 0)
        column.clearance_um[:, 0] = np.column_stack([_clearance(column), _clearance(window)])
    unseen = (column.spine == UNSEEN) & column.in_view
    expected = (current_state(sites, window) == SiteState.PRESENT) & column.in_view[:, 0]
    guessed = unseen & np.isnan(column.gone[..., 0])  # no picture was asked
    column.evidence[guessed] = _missing_evidence(features, expected, unseen[:, 0])[guessed[:, 0]]
    return replace(
        memory,
        sites=sites,
        features=features,
        window=join([window, column], axis=1),
        times=(*memory.times, len(history)),
        next_serial=max(memory.next_serial, int(links.serial.max(initial=-1)) + 1),
    )


def _rows_of(sites: Sites, serial: Integers) -> Integers:
    order = np.argsort(sites.serial)
    return np.asarray(order[np.searchsorted(sites.serial, serial, sorter=order)])


def serial_in(memory: Memory, t: int) -> Integers:
    """The site of each candidate of a time point in the memory's window."""
    spine = memory.window.spine[:, memory.times.index(t)]
    return np.asarray(memory.sites.serial[spine >= 0][np.argsort(spine[spine >= 0])])


def _with_candidates(column: Window, view: View, sites: Sites, links: Links) -> Window:
    """One column, with a stack's candidates and without the places that are now known as hidden."""
    in_view = column.in_view & view.in_view[:, None]
    column = replace(join([column]), in_view=in_view, evidence=column.evidence * in_view)
    rows = _rows_of(sites, links.serial)
    beliefs = np.array([belief(spine) for spine in links.observation.spines], float)
    column.spine[rows, 0] = np.arange(len(rows))
    # Out of view, a candidate is reported only if it is clear enough to be believed there.
    shown = in_view[rows, 0] | (
        beliefs >= np.where(view.traced[rows], _IN_SHADE, DETECTION_THRESHOLD)
    )
    column.shown[rows, 0] = shown
    column.evidence[rows, 0] = evidence_of(beliefs) * shown
    column.place_um[rows[shown], 0] = heads_of(links.observation)[shown]
    return column


def _gone(time_point: TimePoint, spine: Integers, side: int) -> Floats:
    """Of each site's candidate; NaN for a site without one."""
    gone = np.array([*(each.gone[side] for each in time_point.observation.spines), np.nan])
    return np.asarray(gone[spine])


def _clearance(window: Window) -> Floats:
    """From each site to the nearest other that probably has a spine, in the last column."""
    places = window.place_um[:, -1] * DEPTH_WEIGHT
    spiny = (window.spine[:, -1] >= 0) & (window.evidence[:, -1] > 0)
    apart, _ = KDTree(places[spiny]).query(places, 2)
    return np.asarray(np.where(spiny, apart[:, 1], apart[:, 0]))


def _missing_evidence(features: Features, expected: Mask, unseen: Mask) -> Floats:
    """What it would say of each site to have no candidate, given how its neighbours fared."""
    i, j = close_pairs(features.foot_um, features.foot_um, _NEIGHBOURHOOD_UM)
    others = expected[j] & (i != j)
    neighbours, gone = (np.bincount(i, each, len(unseen)) for each in (others, others & unseen[j]))
    return unseen_evidence(features.confidence, neighbours, gone)


def _unseen(view: View) -> Window:
    """One column in which no site has a candidate."""
    shape = (len(view.in_view), 1)
    return Window(
        spine=np.full(shape, UNSEEN),
        in_view=view.in_view[:, None].copy(),
        evidence=np.where(view.in_view, UNSEEN_EVIDENCE, 0.0)[:, None],
        place_um=view.places_um[:, None].copy(),
        status=np.zeros(shape, int),
        confidence=np.zeros(shape),
        shown=view.in_view[:, None].copy(),
        gone=np.full((*shape, 2), np.nan),
        clearance_um=np.full((*shape, 2), np.nan),
        link=np.ones(shape),
    )


def empty_memory(observation: Observation, t: int, other_fields: tuple[int, ...] = ()) -> Memory:
    """For a field whose first stack this is."""
    features = take(aligned_spines(observation, Alignment()).features, np.empty(0, int))
    sites, baseline = (
        new_sites(np.empty(0, int), features),
        replace(baseline_of(observation), stacks=0),
    )
    return Memory(sites, features, empty_window(0), (), EMPTY_ATLAS, baseline, 0, t, other_fields)


def resumed(memory: Memory, other_fields: tuple[int, ...]) -> Memory:
    """The memory of a field that has been out of view since."""
    memory = settle(memory, 0)
    sites = replace(memory.sites, was_in_view=np.zeros_like(memory.sites.was_in_view))
    return replace(memory, sites=sites, other_fields=other_fields)


def started_afresh(memory: Memory) -> Memory:
    """After a change of detector or of imaging, a spine's absence counts once it is seen again."""
    memory = resumed(memory, memory.other_fields)
    return replace(
        memory, sites=replace(memory.sites, confirmed=memory.sites.state < SiteState.PRESENT)
    )


def next_ids(history: Sequence[TimePoint]) -> tuple[int, int]:
    return (history[-1].next_track_id, history[-1].next_dendrite_id) if len(history) else (1, 1)


def flagged_time_point(
    history: Sequence[TimePoint], observation: Observation, flag: Flag
) -> TimePoint:
    detected, edits = observation.detected or observation, observation.guidance.edits
    return TimePoint(detected, flag, None, None, (), (), *next_ids(history), guided_by=edits)


def record(
    history: Sequence[TimePoint], memory: Memory, links: Links, settings: LinkingSettings
) -> dict[int, TimePoint]:
    """The new time point and those that it revises, by their index in the history."""
    t, (next_track_id, _) = len(history), next_ids(history)
    memory = started_afresh(memory) if links.time_point.fresh_start else settle(memory, REVISABLE)
    redone = {memory.times[-1]: links.before.time_point} if links.before else {}
    history = LazySeries(history.__getitem__, t, redone)
    memory = enter(history, memory, links, settings.edge_margin_um)
    sites, cost = memory.sites, change_cost(settings.change_probability)
    window = judge(sites, memory.window, cost, announced=not links.hindsight)

    unnamed = window.status.any(axis=1) & (sites.track_id == 0)
    track_id = np.where(unnamed, next_track_id + np.cumsum(unnamed) - 1, sites.track_id)
    new = _on_own_segments(links.time_point, sites.segment, window.spine[:, -1])
    sites = replace(sites, track_id=track_id)
    memory = replace(memory, sites=sites, window=window)
    next_track_id += int(unnamed.sum())
    new = replace(new, next_track_id=next_track_id, memory=forget(memory, settings.max_gap))

    elsewhere = _in_other_fields(history, memory)
    time_points = {}
    before = last_good(history, memory.times[0])
    for column, time in enumerate(memory.times):
        old = new if time == t else history[time]
        verdicts = [*verdicts_of(sites, window, column), *elsewhere]
        verdicts.sort(key=lambda verdict: verdict.track_id)
        hidden = hidden_lost_tracks(sites, window, column)
        revised = replace(old, verdicts=tuple(verdicts), hidden_lost_tracks=hidden)
        before = revised = with_counts(revised, before)
        changed = (revised.verdicts, hidden) != (old.verdicts, old.hidden_lost_tracks)
        if changed or time in (t, *redone):
            time_points[time] = revised
    return time_points


def _on_own_segments(time_point: TimePoint, segment: Integers, spine: Integers) -> TimePoint:
    """A spine at a fork stays on one segment. The arrays give each site's segment and spine."""
    assert time_point.retracing
    observation, ids, seen = time_point.observation, np.array(time_point.dendrite_ids), spine >= 0
    own = np.zeros((len(ids), len(observation.spines)), bool)
    own[:, spine[seen]] = ids[:, None] == segment[seen]
    owner, along_um = attach(observation, observation.dendrites, own)
    retracing = replace(time_point.retracing, owner=owner, along_um=along_um)
    return replace(time_point, observation=retracing.of(observation), retracing=retracing)


def last_good(history: Sequence[TimePoint], before: int | None = None) -> TimePoint | None:
    earlier = (history[t] for t in reversed(range(len(history))[:before]))
    return next((time_point for time_point in earlier if not time_point.flag), None)


def _in_other_fields(history: Sequence[TimePoint], memory: Memory) -> list[Verdict]:
    """The spines of the fields that the position has left are out of view, not lost."""
    previous = last_good(history) if memory.other_fields else None
    own = set(memory.sites.track_id.tolist())
    return [
        Verdict(verdict.track_id, "out_of_view", None, verdict.place_um, 1.0, in_view=False)
        for verdict in (previous.verdicts if previous else ())
        if verdict.status != "lost" and verdict.track_id not in own
    ]


class LazySeries(Sequence[TimePoint]):
    """The first `length` time points of a history, loaded when read, and those put over them."""

    def __init__(
        self,
        load: Callable[[int], TimePoint],
        length: int,
        loaded: dict[int, TimePoint] | None = None,
    ) -> None:
        self._load, self._length, self._loaded = load, length, dict(loaded or {})
        self.first_change = length

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, index: int) -> TimePoint: ...
    @overload
    def __getitem__(self, index: slice) -> list[TimePoint]: ...
    def __getitem__(self, index: int | slice) -> TimePoint | list[TimePoint]:
        if isinstance(index, slice):
            return [self[t] for t in range(self._length)[index]]
        t = range(self._length)[index]
        if t not in self._loaded:
            self._loaded[t] = self._load(t)
        return self._loaded[t]

    def put(self, time_points: dict[int, TimePoint]) -> None:
        self._loaded |= time_points
        self._length = max(self._length, max(time_points) + 1)
        self.first_change = min(self.first_change, *time_points)

    def advance(self, time_points: Sequence[TimePoint]) -> None:
        """Take a linker's answer: replacements for the final time points, then the new one."""
        self.put(dict(enumerate(time_points, self._length + 1 - len(time_points))))

    def changes(self) -> list[TimePoint]:
        """From the earliest time point that was put, to the end."""
        return self[self.first_change :]
