"""The events that take a subscriber from one state of a position's tracks to the next.

Every change goes through here, whatever caused it, so folding the events gives the export.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

from algorithms.model.time_point import TimePoint
from streamer.events import messages
from streamer.events.messages import Event, Reason, SpineEvent, SpineRevised
from streamer.events.rows import SpineRow, spine_rows, summarise
from streamer.store.records import StoredTimePoint

_FIRST_REPORTS: dict[str, type[SpineEvent]] = {
    "found": messages.SpineFound,
    "formed": messages.SpineFormed,
    "observed": messages.SpineObserved,
    "reappeared": messages.SpineReappeared,
    "lost": messages.SpineLost,
}


def changes(
    position: str,
    start: int,
    old: Sequence[StoredTimePoint],
    new: Sequence[StoredTimePoint],
    reason: Reason,
) -> Iterator[Event]:
    """`old` and `new` both run from time point `start` to the end of the series."""
    reported = {time_point.stack.id for time_point in old}
    for t, (before, after) in enumerate(zip_longest(old, new), start):
        if after is None:
            yield from _revisions(position, t, before, None, reason)
            continue
        revised = after.stack.id in reported
        if before is None and not revised:
            events = list(_first_reports(position, t, after))
        else:
            events = list(_revisions(position, t, before, after, reason))
        yield from events
        summary = summarise(t, after)
        if events or before is None or summary != summarise(t, before):
            yield summary.model_copy(update={"revised": revised})


def announced_again(position: str, series: Sequence[StoredTimePoint]) -> Iterator[Event]:
    """For tracks that were withdrawn, or published under another name. None is a new gain."""
    for t, time_point in enumerate(series):
        yield from _revisions(position, t, None, time_point, "reordered")
        yield summarise(t, time_point).model_copy(update={"revised": True, "position": position})


def changes_from_log(
    position: str, log: Iterable[dict[str, Any]], new: Sequence[StoredTimePoint]
) -> Iterator[Event]:
    """The same from the position's events so far, for when its old tracks cannot be read."""
    old: defaultdict[int, dict[int, SpineRow]] = defaultdict(dict)
    reported = set()
    for event in log:
        if event["type"] == "stack.analysed":
            reported.add(event["image"])
        elif event["type"].startswith("spine.") and event["status"]:
            old[event["t"]][event["track_id"]] = event
        elif event["type"] == "spine.revised":
            old[event["t"]].pop(event["track_id"], None)
    for t in range(max(len(new), max(old, default=0) + 1)):
        rows = spine_rows(new[t] if t < len(new) else None)
        before = {
            track_id: {name: event.get(name) for name in rows.get(track_id, ["status"])}
            for track_id, event in old[t].items()
        }
        yield from _differences(position, t, before, rows, "reordered")
        if t < len(new):
            revised = new[t].stack.image in reported
            yield summarise(t, new[t]).model_copy(update={"revised": revised})


def _first_reports(position: str, t: int, time_point: StoredTimePoint) -> Iterator[SpineEvent]:
    for track_id, row in spine_rows(time_point).items():
        yield _FIRST_REPORTS[row["status"]](position=position, t=t, track_id=track_id, **row)


def _revisions(
    position: str,
    t: int,
    before: StoredTimePoint | None,
    after: StoredTimePoint | None,
    reason: Reason,
) -> Iterator[SpineEvent]:
    same = _plainly_same(before, after) if before and after else set()
    return _differences(position, t, spine_rows(before, same), spine_rows(after, same), reason)


def _differences(
    position: str, t: int, old: dict[int, SpineRow], new: dict[int, SpineRow], reason: Reason
) -> Iterator[SpineEvent]:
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


def _plainly_same(old: TimePoint, new: TimePoint) -> set[int]:
    """The tracks whose rows need not be written out to be compared, which keeps an edit quick."""
    if old.dendrite_ids != new.dendrite_ids:
        return set()
    return {
        verdict.track_id
        for verdict in set(old.verdicts).intersection(new.verdicts)
        if (i := verdict.spine) is None or old.observation.spines[i] is new.observation.spines[i]
    }
