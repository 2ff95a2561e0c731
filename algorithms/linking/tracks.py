"""From the heads that were matched to the table, and from its decisions to tracks with ids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.evidence.missed import with_missed_heads
from algorithms.evidence.table import filled, sightings
from algorithms.linking.assignment import link_chances
from algorithms.linking.segments import EMPTY_ATLAS, attach
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.sites import (
    NO_FEATURES,
    AlignedSpines,
    new_sites,
    only,
    opened,
    places_of,
    sighted,
)
from algorithms.model.memory import Memory, SiteState
from algorithms.model.observation import Image, Observation
from algorithms.model.readings import Readings, of_sites, score_of, table_of
from algorithms.model.rows import take
from algorithms.model.time_point import TimePoint, Verdict, with_counts
from algorithms.quality.baseline import baseline_of
from algorithms.verdicts import status
from algorithms.verdicts.status import Decisions, decide, standing_after, unknown, verdicts_of
from algorithms.volume import Integers

REVISABLE = 2  # good time points before the newest whose verdicts may still change


def empty_memory(observation: Observation, t: int, other_fields: tuple[int, ...] = ()) -> Memory:
    """For a field whose first stack this is."""
    none, baseline = np.empty(0, int), replace(baseline_of(observation), stacks=0)
    sites = new_sites(none, NO_FEATURES)
    return Memory(sites, NO_FEATURES, (), EMPTY_ATLAS, baseline, 0, t, other_fields, unknown(none))


def closed(memory: Memory) -> Memory:
    """With no time point left to revise, as after a time away from the field."""
    sites = memory.sites
    settled = replace(
        unknown(sites.serial),
        track_id=sites.track_id,
        state=sites.state,
        absences=sites.absences,
        confirmed=np.ones(len(sites.serial), bool),
        odds=np.where(sites.state == SiteState.PRESENT, status.CERTAIN, -status.CERTAIN),
    )
    return replace(memory, times=(), settled=settled)


def memory_of(time_point: TimePoint) -> Memory | None:
    """Formats 1 to 3 kept an earlier state of each site, so theirs is read from the verdicts."""
    if not (memory := time_point.memory) or memory.settled:
        return memory
    ids = memory.sites.track_id
    alive = np.isin(ids, [v.track_id for v in time_point.verdicts if v.status != "lost"])
    state = np.select([alive, ids > 0], [SiteState.PRESENT, SiteState.LOST], SiteState.UNKNOWN)
    return replace(memory, sites=replace(memory.sites, state=state))


def entered(
    memory: Memory,
    visits: Sequence[TimePoint],
    images: Sequence[Image | None],
    seen: AlignedSpines,
    rows: Integers,
    settings: LinkingSettings,
) -> tuple[Memory, list[TimePoint]]:
    """Enter the last visit's candidates at these rows, and read every site at all the visits.

    Returns:
        The memory with any new sites, and the visits with their columns of the table.
    """
    *earlier, new = visits
    # A late stack follows time points that hold readings of the sites of its old successors.
    earlier = [
        replace(each, readings=take(each.readings, each.readings.serial < memory.next_serial))
        if each.readings and each.readings.serial.max(initial=-1) >= memory.next_serial
        else each
        for each in earlier
    ]
    memory, rows = opened(memory, rows, seen)
    serial = memory.sites.serial[rows]
    link = link_chances(memory.features, memory.sites.sightings, seen, rows)
    memory = sighted(memory, rows, seen)
    own = sightings(new.observation, seen.spine, serial, score_of(seen.features.confidence), link)
    visits = [*earlier, _on_own_segments(replace(new, readings=own), memory)]
    serial, places = memory.sites.serial, places_of(memory)
    return memory, filled(visits, images, serial, places, settings.edge_margin_um)


@dataclass(frozen=True, eq=False)
class Judged:
    """Successive good visits of one field, decided together."""

    visits: list[TimePoint]  # with their verdicts, of which `published` has yet to say which count
    next_track_id: int
    _memory: Memory
    _table: Readings
    _decisions: Decisions
    _track_id: Integers  # (sites, visits)

    def memory_after(self, column: int, max_gap: int) -> Memory:
        """What live linking needs to go on from there, but for its `times`.

        Sites that can no longer matter are dropped, which keeps a long series as quick as a short.
        """
        memory, start = self._memory, max(column + 1 - REVISABLE, 0)
        assert memory.settled
        now, ids = take(self._decisions, np.s_[:, column]), self._track_id
        settled = replace(memory.settled, track_id=ids[:, 0])
        if start:
            settled = standing_after(
                start - 1, self._table, settled, self._decisions, ids[:, start - 1]
            )
        sites = replace(
            memory.sites, track_id=ids[:, column], state=now.state, absences=now.absences
        )
        keep = (settled.state == SiteState.PRESENT) | (now.state == SiteState.PRESENT)
        keep |= (now.state == SiteState.LOST) & (now.absences <= max_gap)
        keep |= (self._table.spine[:, start : column + 1] >= 0).any(axis=1)
        return only(replace(memory, sites=sites, settled=settled), keep)

    def published(self, column: int, before: TimePoint | None) -> TimePoint:
        """`before` is the good time point before. Spines of other fields are out of view."""
        own, visit = set(self._track_id[:, column].tolist()), self.visits[column]
        left = before.verdicts if before else ()
        own.update(self._track_id[:, max(column - 1, 0)].tolist())
        elsewhere = (
            Verdict(verdict.track_id, "out_of_view", None, verdict.place_um, 1.0, in_view=False)
            for verdict in left
            if verdict.status != "lost" and verdict.track_id not in own
        )
        verdicts = sorted((*visit.verdicts, *elsewhere), key=lambda verdict: verdict.track_id)
        return with_counts(replace(visit, verdicts=tuple(verdicts)), before)


def judged(
    memory: Memory, visits: Sequence[TimePoint], next_track_id: int, settings: LinkingSettings
) -> Judged:
    """Decide the memory's sites at these visits, which follow what it has settled."""
    assert memory.settled
    serial, before = memory.sites.serial, memory.settled
    fresh_start = np.array([each.fresh_start for each in visits])

    def decided(visits: Sequence[TimePoint]) -> tuple[Readings, Decisions]:
        table = table_of([each.readings for each in visits], serial)
        prior = settings.change_probability
        return table, decide(table, before, fresh_start, prior, settings.max_gap)

    table, decisions = decided(visits)
    missed = decisions.present & table.in_view & (table.spine < 0) & np.isfinite(table.light)
    if missed.any():
        visits = list(visits)
        for t, (own, there) in enumerate(zip(missed.T, decisions.present.T, strict=True)):
            if measured := with_missed_heads(visits[t], serial[own], serial[there]):
                visits[t] = _on_own_segments(measured, memory)
        table, decisions = decided(visits)
    ids, next_track_id = _track_ids(memory, visits, table, decisions, next_track_id)
    time_points = []
    for column, visit in enumerate(visits):
        own = take(decisions, np.s_[:, column]), take(table, np.s_[:, column]), ids[:, column]
        verdicts, hidden = verdicts_of(visit.observation, *own)
        time_points.append(replace(visit, verdicts=verdicts, hidden_lost_tracks=hidden))
    return Judged(time_points, next_track_id, memory, table, decisions, ids)


def _track_ids(
    memory: Memory, visits: Sequence[TimePoint], table: Readings, decisions: Decisions, free: int
) -> tuple[Integers, int]:
    """The id of each site at each visit, and the next free one.

    A site keeps its id, unless its spine comes back too late to be the same one.
    """
    assert memory.settled
    first = memory.settled.track_id
    unnamed = decisions.status.any(axis=1) & (first == 0)
    first = np.where(unnamed, free + np.cumsum(unnamed) - 1, first)
    ids, free = np.repeat(first[:, None], len(visits), axis=1), free + int(unnamed.sum())
    state = np.column_stack([memory.settled.state, decisions.state[:, :-1]])
    begins = (decisions.status == status.FOUND) | (decisions.status == status.FORMED)
    for row, column in np.argwhere(begins & (state == SiteState.LOST)).tolist():
        said = (v.track_id for v in visits[column].verdicts if v.spine == table.spine[row, column])
        ids[row, column:] = next((i for i in said if i != ids[row, column]), free)
        free = max(free, int(ids[row, column]) + 1)
    return ids, free


def _on_own_segments(time_point: TimePoint, memory: Memory) -> TimePoint:
    """A spine at a fork stays on the segment of its site."""
    assert time_point.retracing
    observation, ids = time_point.observation, np.array(time_point.dendrite_ids)
    spine = of_sites(time_point.readings, memory.sites.serial).spine
    own = np.zeros((len(ids), len(observation.spines)), bool)
    own[:, spine[spine >= 0]] = ids[:, None] == memory.sites.segment[spine >= 0]
    owner, along_um = attach(observation, observation.dendrites, own)
    retracing = replace(time_point.retracing, owner=owner, along_um=along_um)
    return replace(time_point, observation=retracing.of(observation), retracing=retracing)
