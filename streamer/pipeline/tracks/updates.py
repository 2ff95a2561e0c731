"""Works out a change to one position's tracks, with its events. Nothing here writes."""

import json
import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from algorithms import parallel
from algorithms.curation.amendments import amendments_for
from algorithms.curation.constraints import FormerIds
from algorithms.linking.identities import Claim, Ids, dendrite_claims, keep_ids, track_claims
from algorithms.linking.live import Linker
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.tracks import LazySeries
from algorithms.model.edit import Edit, amended, excluded_stacks, guidance_for
from algorithms.model.observation import Guidance
from algorithms.model.time_point import TimePoint, counted_changes
from streamer.events.changes import changes, changes_from_log
from streamer.events.messages import Event, Reason, SpineRevised, TracksRelinked
from streamer.pipeline.intake.backlog import common_length
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store import codec
from streamer.store.catalogue import Catalogue
from streamer.store.codec import DamagedResultError
from streamer.store.published import Kind, PublishedId
from streamer.store.records import StoredStack, StoredTimePoint, Version
from streamer.store.tracks import time_point_of

_LINKER_THREADS = 2  # for comparing the pictures


class NewAmendment(NamedTuple):
    t: int
    amendment: bytes | None
    published: TimePoint


@dataclass(frozen=True)
class Linked:
    """A series from `start` to its end, as the linker made it."""

    start: int
    time_points: list[StoredTimePoint]
    linked_from: int  # those before this were only revised or renamed
    ids: list[PublishedId]  # to be remembered


@dataclass(frozen=True)
class Update:
    linked: Linked
    events: list[Event]
    amendments: list[NewAmendment]


class LinkError(Exception):
    """The linker failed on this stack."""

    def __init__(self, stack: StoredStack, reason: Exception) -> None:
        super().__init__(f"{stack.key}: {reason!r}")
        self.stack = stack
        self.reason = reason


@dataclass(frozen=True)
class Updates:
    catalogue: Catalogue
    linker: Linker
    settings: LinkingSettings
    stopping: threading.Event

    def extend(self, version: Version, series: Sequence[StoredStack]) -> Update:
        """Bring the current version to `series`."""
        before = self.catalogue.tracks.stack_ids(version)
        in_order = before == [stack.id for stack in series[: len(before)]]
        reason: Reason = "hindsight" if in_order else "reordered"
        edits = self.catalogue.edits.in_force(version.position)
        linked = self._follow(version, series, edits, look_back=bool(edits))
        if edits:
            try:
                return self._edited(version, linked, edits, reason)
            except DamagedResultError:
                raise
            except Exception as error:
                last = (series or self.catalogue.tracks.stacks(version))[-1]
                raise LinkError(last, error) from error
        old = self.catalogue.tracks.time_points(version, linked.start)
        events = changes(version.position, linked.start, old, linked.time_points, reason)
        return Update(linked, list(events), [])

    def under(self, version: Version, edits: Sequence[Edit]) -> Update:
        """Put other edits in force. Only those that guide the linker change what it made."""
        linked = self._follow(version, self.catalogue.tracks.stacks(version), edits, look_back=True)
        return self._edited(version, linked, edits, "edit")

    def adopt(
        self, current: Version, number: int, inputs: Sequence[LinkInput], solved: Sequence[bytes]
    ) -> Update:
        """Make a new version of a solved series, linking on the stacks that came meanwhile."""
        history = LazySeries(
            lambda t: time_point_of(solved[t], inputs[t].observation()), len(solved)
        )
        newer = self.catalogue.tracks.stacks(current)[len(inputs) :]
        self._link(history, self._inputs(newer, self.catalogue.edits.in_force(current.position)))
        stacks = [*(each.stack for each in inputs), *newer]
        old = self.catalogue.tracks.series(current, edited=False)
        return self._switch(current, number, None, self._renamed(stacks, history, old), "relink")

    def undo(self, current: Version, parent: Version) -> Update:
        """Bring the parent version up to date with the stacks that came since."""
        tracks, edits = self.catalogue.tracks, self.catalogue.edits.in_force(current.position)
        first = {stack.id: stack for stack in self.catalogue.stacks.of_position(current.position)}
        series = [first.get(stack.id, stack) for stack in tracks.stacks(current)]
        since = tracks.series(current, edited=False)
        linked = self._follow(parent, series, edits, look_back=True, since=since)
        return self._switch(current, parent.number, parent, linked, "undo")

    def rebuild(self, version: Version, inputs: Sequence[LinkInput]) -> Update:
        """Link a series anew, whose stored time points cannot all be read."""
        position, edits = version.position, self.catalogue.edits.in_force(version.position)
        guided = [replace(each, guidance=guidance_for(edits, each.stack.id)) for each in inputs]
        history = self._anew(version, guided)
        readable = []
        for t, stack in enumerate(self.catalogue.tracks.stacks(version)):
            with suppress(DamagedResultError):
                time_point = self.catalogue.tracks.linked_time_point(version, t)
                readable.append(StoredTimePoint.of(stack, time_point))
        linked = self._renamed([each.stack for each in inputs], history, readable)
        new, amendments = self._under_edits(None, linked, edits)
        log = map(json.loads, self.catalogue.events.of_position(position))
        return Update(linked, list(changes_from_log(position, log, new)), amendments)

    def _edited(
        self, version: Version, linked: Linked, edits: Sequence[Edit], reason: Reason
    ) -> Update:
        old = self.catalogue.tracks.series(version)
        new, amendments = self._under_edits(version, linked, edits)
        return Update(linked, list(changes(version.position, 0, old, new, reason)), amendments)

    def _switch(
        self, current: Version, number: int, target: Version | None, linked: Linked, reason: Reason
    ) -> Update:
        old = self.catalogue.tracks.series(current)
        edits = self.catalogue.edits.in_force(current.position)
        new, amendments = self._under_edits(target, linked, edits)
        return Update(linked, _switch_events(current, number, old, new, reason), amendments)

    def _under_edits(
        self, version: Version | None, linked: Linked, edits: Sequence[Edit]
    ) -> tuple[list[StoredTimePoint], list[NewAmendment]]:
        """The whole series as it is to be published, and the amendments to store."""
        tracks, series, stored = self.catalogue.tracks, linked.time_points, {}
        if version and linked.start:
            series = [*tracks.series(version, edited=False)[: linked.start], *series]
            stored = {t: each for t, each in tracks.amendments(version).items() if t < linked.start}
        if not series:
            return [], []
        stack_ids = [each.stack.id for each in series]
        excluded = excluded_stacks(edits)
        ids = [*self.catalogue.published.in_stacks(series[0].stack.position, excluded), *linked.ids]
        ids = [each for each in ids if each.stack_id in excluded]
        former = FormerIds(_claims(ids, "track", stack_ids), _claims(ids, "dendrite", stack_ids))
        published, changed = [], []
        for t, amendment in enumerate(
            amendments_for(series, stack_ids, edits, self.settings, former)
        ):
            published.append(amended(series[t], amendment))
            encoded = codec.encode(amendment) if amendment else None
            if encoded != stored.get(t):
                changed.append(NewAmendment(t, encoded, published[t]))
        return published, changed

    def _follow(
        self,
        version: Version,
        series: Sequence[StoredStack],
        edits: Sequence[Edit],
        look_back: bool,
        since: Sequence[StoredTimePoint] = (),
    ) -> Linked:
        """Link a version on to `series`.

        With `look_back`, a person may have guided the linker otherwise since they were linked.
        `since` is what another version has published meanwhile.
        """
        tracks = self.catalogue.tracks
        stacks = tracks.stacks(version)
        own = {stack.id: stack for stack in stacks}  # these may be re-detections
        series = [own.get(stack.id) or self._analysed_like(stack, stacks) for stack in series]
        keep = common_length(stacks, series)
        in_order = keep == len(stacks)
        old = tracks.series(version, edited=False) if look_back or not in_order else []
        # Earlier verdicts hold hindsight from the old series; live tracks must not depend on it.
        reconsidered = not all(
            is_guided_by(each, guidance_for(edits, each.stack.id)) for each in old
        )
        refilled = not stacks and self.catalogue.published.has_any(version.position)
        if reconsidered or refilled or not (in_order or version.number):
            history = self._anew(version, self._inputs(series, edits))
            return self._renamed(series, history, old, since)

        def load(t: int) -> TimePoint:
            given = LinkInput.of(self.catalogue, stacks[t], edits)
            return given.time_point(tracks.linked_time_point(version, t))

        history = LazySeries(load, keep)
        self._link(history, self._inputs(series[keep:], edits))
        if since or not in_order:
            return self._renamed(series, history, old, since, linked_from=keep)
        start = history.first_change
        time_points = list(map(StoredTimePoint.of, series[start:], history.changes()))
        return Linked(start, time_points, keep, ids_in(time_points))

    def _analysed_like(self, stack: StoredStack, linked: Sequence[StoredStack]) -> StoredStack:
        """A stack from another position may have been re-detected in the same way as this one's."""
        stacks = self.catalogue.stacks
        return (linked and stacks.as_analysed(stack.id, stacks.recipe_id(linked[-1]))) or stack

    def _inputs(self, stacks: Sequence[StoredStack], edits: Sequence[Edit]) -> list[LinkInput]:
        return [LinkInput.of(self.catalogue, stack, edits) for stack in stacks]

    def _anew(self, version: Version, inputs: Sequence[LinkInput]) -> Sequence[TimePoint]:
        """From the first stack, and with hindsight if the version is a re-link."""
        if version.number and inputs:
            with parallel.threads(_LINKER_THREADS):
                return self.linker.relink([each.observation() for each in inputs])
        history = LazySeries(list[TimePoint]().__getitem__, 0)
        self._link(history, inputs)
        return history

    def _link(self, history: LazySeries, inputs: Sequence[LinkInput]) -> None:
        for each in inputs:
            if self.stopping.is_set():
                raise CancelledError
            try:
                with parallel.threads(_LINKER_THREADS):
                    history.advance(self.linker.extend(history, each.observation()))
            except DamagedResultError:
                raise
            except Exception as error:
                raise LinkError(each.stack, error) from error

    def _renamed(
        self,
        stacks: Sequence[StoredStack],
        history: Sequence[TimePoint],
        old: Sequence[StoredTimePoint],
        since: Sequence[StoredTimePoint] = (),
        linked_from: int = 0,
    ) -> Linked:
        """A series that was linked again, under the ids that have been published."""
        published, stack_ids = self.catalogue.published, [stack.id for stack in stacks]
        # Format 1 remembered no ids but those in its time points.
        in_force, earlier = ids_in(old), [*old, *since]
        if not stacks:
            return Linked(0, [], 0, ids_in(earlier))
        position = stacks[0].position
        ids = [*in_force, *ids_in(since), *published.in_stacks(position, stack_ids)]

        def of_kind(kind: Kind, next_ids: Iterable[int]) -> Ids:
            highest = published.highest(position, kind)
            current = {each.id for each in in_force if each.kind == kind}
            return Ids(_claims(ids, kind, stack_ids), current, max([highest + 1, *next_ids]))

        time_points = keep_ids(
            list(map(StoredTimePoint.of, stacks, history)),
            of_kind("track", (each.next_track_id for each in earlier)),
            of_kind("dendrite", (each.next_dendrite_id for each in earlier)),
        )
        return Linked(0, time_points, linked_from, ids_in([*earlier, *time_points]))


def is_guided_by(time_point: TimePoint, guidance: Guidance) -> bool:
    if guidance.excluded or time_point.flag == "excluded":
        return guidance.excluded == (time_point.flag == "excluded")
    return guidance.edits == time_point.guided_by


def ids_in(time_points: Sequence[StoredTimePoint]) -> list[PublishedId]:
    kinds: tuple[Kind, Kind] = ("track", "dendrite")
    return [
        PublishedId(time_point.stack.id, kind, claim.id, claim.place_um)
        for time_point in time_points
        for kind, claims in zip(kinds, (track_claims, dendrite_claims), strict=True)
        for claim in claims(0, time_point)
    ]


def _claims(ids: Iterable[PublishedId], kind: Kind, stack_ids: Sequence[int]) -> list[Claim]:
    t_of = {stack_id: t for t, stack_id in enumerate(stack_ids)}
    own = (each for each in ids if each.kind == kind and each.stack_id in t_of)
    return list(dict.fromkeys(Claim(each.id, t_of[each.stack_id], each.place_um) for each in own))


def _switch_events(
    current: Version,
    number: int,
    old: list[StoredTimePoint],
    new: list[StoredTimePoint],
    reason: Reason,
) -> list[Event]:
    events = list(changes(current.position, 0, old, new, reason))
    ending = TracksRelinked(
        position=current.position,
        t=None,
        version=number,
        previous_version=current.number,
        undo=reason == "undo",
        time_points=len(new),
        revised=sum(isinstance(event, SpineRevised) for event in events),
        **_totals(new),
        **{f"previous_{name}": total for name, total in _totals(old).items()},
    )
    return [*events, ending]


def _totals(time_points: Sequence[StoredTimePoint]) -> dict[str, Any]:
    verdicts = [verdict for time_point in time_points for verdict in time_point.verdicts]
    statuses = Counter(v.status for each in time_points for v in counted_changes(each))
    return {
        "tracks": len({verdict.track_id for verdict in verdicts if verdict.spine is not None}),
        "gained": statuses["formed"] + statuses["reappeared"],
        "lost": statuses["lost"],
    }
