"""The one way to change an experiment: results and their events in one transaction."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from streamer.acquisition.source import Refusal
from streamer.events.messages import (
    Event,
    PositionChanged,
    SnapshotLocated,
    SpineRevised,
    StackAnalysed,
    StackRejected,
    TracksEdited,
    TracksRelinked,
    now,
)
from streamer.events.moves import stage_of
from streamer.events.rows import in_stage_axes
from streamer.events.wording import describe, gains_and_losses
from streamer.store.catalogue import Catalogue
from streamer.store.event_log import StoredEvent

Listener = Callable[[Sequence[Event]], None]

log = logging.getLogger(__name__)
MOST_LISTED = 4
MANY = 10  # files, up to which each has a refusal of its own
_IN_A_ROW_S = 60.0


@dataclass
class _InARow:
    keys: set[str] = field(default_factory=set)
    last_s: float = 0.0
    named: Refusal | None = None  # the one that stands for the others


class Journal:
    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.listeners: list[Listener] = [narrate]  # called after each commit
        self.refused: set[str] = set()  # the sources that failed since this start
        self._rows: dict[str, _InARow] = {}  # by cause

    @contextmanager
    def commit(self) -> Iterator[list[Event]]:
        """Write to the catalogue and add to the list; do not await in between."""
        events: list[Event] = []
        with self.catalogue.transaction():
            yield events
            if any(isinstance(event, StackAnalysed) for event in events):
                stage = stage_of(self.catalogue)
                events = [
                    in_stage_axes(e, stage) if isinstance(e, StackAnalysed) else e for e in events
                ]
            stamp = {"time": now(), "experiment": self.catalogue.experiment_id}
            numbered = enumerate(events, self.catalogue.events.newest_seq() + 1)
            events = [event.model_copy(update={"seq": seq, **stamp}) for seq, event in numbered]
            self.catalogue.events.append(
                StoredEvent(event.seq, event.type, event.position, event.to_json())
                for event in events
            )
        for listener in self.listeners:
            listener(events)

    def refuse(self, *refusals: Refusal) -> None:
        """Where one cause refuses many files in a row, one refusal stands for them."""
        by_cause, now_s = defaultdict(list), time.monotonic()
        for refusal in refusals:
            self.refused.add(refusal.key)
            by_cause[refusal.cause].append(refusal)
        for cause, alike in by_cause.items():
            self._rows = {
                c: row for c, row in self._rows.items() if now_s - row.last_s < _IN_A_ROW_S
            }
            row = self._rows.setdefault(cause, _InARow())
            row.keys.update(each.key for each in alike)
            row.last_s = now_s
            if len(row.keys) <= MANY:
                for refusal in alike:
                    self._announce(refusal)
                continue
            is_announced, row.named = bool(row.named), row.named or alike[0]
            one = replace(
                row.named, cause=f"{cause} This holds for {len(row.keys) - 1} more files."
            )
            if is_announced:
                with self.commit():
                    self.catalogue.sources.refuse(one)
            else:
                self._announce(one)

    def _announce(self, refusal: Refusal) -> None:
        event = StackRejected(
            position=refusal.position,
            t=None,
            source=refusal.key,
            cause=refusal.cause,
            fix=refusal.fix,
            incomplete=refusal.incomplete,
        )
        if self.catalogue.sources.refusal(refusal.key) == refusal:
            narrate([event])  # subscribers know already
            return
        with self.commit() as events:
            self.catalogue.sources.refuse(refusal)
            events.append(event)

    def withdraw_refusal(self, key: str) -> None:
        """Its file has been taken away."""
        self.refused.discard(key)
        if self.catalogue.sources.refusal(key):
            with self.commit():
                self.catalogue.sources.forget(key)


def narrate(events: Sequence[Event]) -> None:
    for event in events:
        if isinstance(event, StackRejected):
            log.warning(describe(event.model_dump()))
        elif isinstance(event, StackAnalysed):
            level = logging.WARNING if event.warnings else logging.INFO
            log.log(logging.DEBUG if event.revised else level, describe(event.model_dump()))
        elif isinstance(event, TracksRelinked | TracksEdited | PositionChanged | SnapshotLocated):
            log.info(describe(event.model_dump()))
    if correction := _correction(events):
        log.info(correction)


def _correction(events: Sequence[Event]) -> str | None:
    """Numbers that the log gave earlier no longer hold; a mere change of confidence is no news."""
    changed = [e for e in events if isinstance(e, SpineRevised) and e.status != e.previous_status]
    if not changed or changed[0].reason not in ("hindsight", "reordered"):
        return None
    position = changed[0].position
    if isinstance(events[0], PositionChanged):
        return None
    if changed[0].reason == "reordered":
        return f"{position}: a stack came late, changed or left, so the series was linked again."
    times = {event.t for event in changed}
    counts = [
        f"t={event.t} now has {event.spines} spines"
        + (f" ({gains_and_losses(event.formed, event.lost)})" if event.t else "")
        for event in events
        if isinstance(event, StackAnalysed) and event.t in times and not event.flag
    ]
    return f"{position}: with hindsight, {'; '.join(counts[-MOST_LISTED:])}." if counts else None
