"""Works out a change to one position's tracks, with its events. Nothing here writes."""

import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

from algorithms.curation.amendments import amendments_for
from algorithms.linking.identities import keep_ids
from algorithms.linking.live import Linker
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.tracks import LazySeries
from algorithms.model.edit import Edit, amended
from algorithms.model.time_point import TimePoint, counted_changes
from streamer.events.changes import changes
from streamer.events.messages import Event, Reason, SpineRevised, TracksRelinked
from streamer.pipeline.backlog import common_length
from streamer.store import codec
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack, StoredTimePoint, Version
from streamer.store.tracks import Tracks, decode_observation, decode_time_point


class NewAmendment(NamedTuple):
    t: int
    amendment: bytes | None
    published: TimePoint


def under_edits(
    tracks: Tracks,
    version: Version | None,
    start: int,
    time_points: Sequence[StoredTimePoint],
    edits: Sequence[Edit],
    settings: LinkingSettings,
) -> tuple[list[StoredTimePoint], list[NewAmendment]]:
    """The published series with `time_points` from `start` on, and the amendments to store."""
    linked = [*(tracks.series(version, edited=False)[:start] if version else ()), *time_points]
    stored = tracks.amendments(version) if version else {}
    stack_ids = [each.stack.id for each in linked]
    series, changed = [], []
    for t, amendment in enumerate(amendments_for(linked, stack_ids, edits, settings)):
        series.append(amended(linked[t], amendment))
        encoded = codec.encode(amendment) if amendment else None
        if encoded != (stored.get(t) if t < start else None):
            changed.append(NewAmendment(t, encoded, series[t]))
    return series, changed


@dataclass(frozen=True)
class Update:
    start: int  # the first time point to replace
    time_points: list[StoredTimePoint]  # as the linker made them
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
        linked = self.catalogue.tracks.stacks(version)
        reason: Reason = (
            "hindsight" if common_length(linked, series) == len(linked) else "reordered"
        )
        start, time_points = self._follow(version, series)
        if edits := self.catalogue.edits.in_force(version.position):
            try:
                return self._edited(version, start, time_points, edits, reason)
            except Exception as error:
                raise LinkError(series[-1], error) from error
        old = self.catalogue.tracks.time_points(version, start)
        events = list(changes(version.position, start, old, time_points, reason))
        return Update(start, time_points, events, [])

    def under(self, version: Version, edits: Sequence[Edit]) -> Update:
        """Put other edits in force. The linker's time points stay as they are."""
        return self._edited(version, len(self.catalogue.tracks.stacks(version)), [], edits, "edit")

    def adopt(
        self,
        current: Version,
        number: int,
        stacks: Sequence[StoredStack],
        solved: Sequence[bytes],
    ) -> Update:
        """Make a new version of a solved series, linking on the stacks that came meanwhile."""
        old = self.catalogue.tracks.series(current, edited=False)
        observation = self.catalogue.stacks.observation
        history = LazySeries(
            lambda t: decode_time_point(solved[t], observation(stacks[t])), len(solved)
        )
        newer = [time_point.stack for time_point in old[len(stacks) :]]
        self._link(history, newer)
        renamed = keep_ids(old, list(history))
        time_points = list(map(StoredTimePoint.of, [*stacks, *newer], renamed))
        return self._switch(current, number, None, 0, time_points, "relink")

    def undo(self, current: Version, parent: Version) -> Update:
        """Bring the parent version up to date with the stacks that came since."""
        old = self.catalogue.tracks.stacks(current)
        first = {a.id: a for a in self.catalogue.stacks.of_position(current.position)}
        series = [first.get(stack.id, stack) for stack in old]
        start, time_points = self._follow(parent, series)
        return self._switch(current, parent.number, parent, start, time_points, "undo")

    def _edited(
        self,
        version: Version,
        start: int,
        time_points: list[StoredTimePoint],
        edits: Sequence[Edit],
        reason: Reason,
    ) -> Update:
        old = self.catalogue.tracks.series(version)
        new, amendments = under_edits(
            self.catalogue.tracks, version, start, time_points, edits, self.settings
        )
        return Update(
            start, time_points, list(changes(version.position, 0, old, new, reason)), amendments
        )

    def _switch(
        self,
        current: Version,
        number: int,
        target: Version | None,
        start: int,
        time_points: list[StoredTimePoint],
        reason: Reason,
    ) -> Update:
        old = self.catalogue.tracks.series(current)
        edits = self.catalogue.edits.in_force(current.position)
        new, amendments = under_edits(
            self.catalogue.tracks, target, start, time_points, edits, self.settings
        )
        return Update(
            start, time_points, _switch_events(current, number, old, new, reason), amendments
        )

    def _follow(
        self, version: Version, series: Sequence[StoredStack]
    ) -> tuple[int, list[StoredTimePoint]]:
        linked = self.catalogue.tracks.stacks(version)
        own = {stack.id: stack for stack in linked}  # these may be re-detections
        series = [own.get(stack.id, stack) for stack in series]
        keep = common_length(linked, series)
        if keep < len(linked) and version.number == 0:
            # Earlier verdicts hold hindsight from the old order; live tracks must not depend on it.
            keep = 0
        history = LazySeries(lambda t: self.catalogue.tracks.linked_time_point(version, t), keep)
        self._link(history, series[keep:])
        start = history.first_change
        return start, list(map(StoredTimePoint.of, series[start:], history.changes()))

    def _link(self, history: LazySeries, stacks: Sequence[StoredStack]) -> None:
        for stack in stacks:
            if self.stopping.is_set():
                raise CancelledError
            observation = decode_observation(self.catalogue.stacks.observation(stack))
            try:
                history.advance(self.linker.extend(history, observation))
            except Exception as error:
                raise LinkError(stack, error) from error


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
