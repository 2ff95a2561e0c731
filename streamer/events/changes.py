"""The events that take a subscriber from one state of a position's tracks to the next.

Every change goes through here, whatever caused it, so folding the events gives the export.
"""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from algorithms.model.time_point import Frame
from streamer.events import messages
from streamer.events.messages import Event, Reason, SpineEvent, SpineRevised
from streamer.events.rows import cells, summarise
from streamer.store.records import TimePoint

_FIRST_REPORTS: dict[str, type[SpineEvent]] = {
    "found": messages.SpineFound,
    "formed": messages.SpineFormed,
    "observed": messages.SpineObserved,
    "reappeared": messages.SpineReappeared,
    "lost": messages.SpineLost,
}


def changes(
    position: str, start: int, old: Sequence[TimePoint], new: Sequence[TimePoint], reason: Reason
) -> Iterator[Event]:
    """`old` and `new` both run from time point `start` to the end of the series."""
    reported = {point.analysis.stack_id for point in old}
    for t, (before, after) in enumerate(zip_longest(old, new), start):
        if after is None:
            yield from _revisions(position, t, before, None, reason)
            continue
        revised = after.analysis.stack_id in reported
        if before is None and not revised:
            events = list(_first_reports(position, t, after))
        else:
            events = list(_revisions(position, t, before, after, reason))
        yield from events
        summary = summarise(t, after)
        if events or before is None or summary != summarise(t, before):
            yield summary.model_copy(update={"revised": revised})


def _first_reports(position: str, t: int, point: TimePoint) -> Iterator[SpineEvent]:
    for track_id, cell in cells(point).items():
        yield _FIRST_REPORTS[cell["status"]](position=position, t=t, track_id=track_id, **cell)


def _revisions(
    position: str, t: int, before: TimePoint | None, after: TimePoint | None, reason: Reason
) -> Iterator[SpineEvent]:
    same = _plainly_same(before.frame, after.frame) if before and after else set()
    old, new = cells(before, same), cells(after, same)
    for track_id in sorted(old.keys() | new.keys()):
        if old.get(track_id) != new.get(track_id):
            yield SpineRevised(
                position=position,
                t=t,
                track_id=track_id,
                previous_status=old.get(track_id, {}).get("status"),
                reason=reason,
                **new.get(track_id, {}),
            )


def _plainly_same(old: Frame, new: Frame) -> set[int]:
    """The tracks whose cells need not be written out to be compared, which keeps an edit quick."""
    if old.dendrite_ids != new.dendrite_ids:
        return set()
    return {
        verdict.track_id
        for verdict in set(old.verdicts).intersection(new.verdicts)
        if (i := verdict.spine) is None or old.observation.spines[i] is new.observation.spines[i]
    }
