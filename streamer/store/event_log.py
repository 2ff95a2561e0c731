"""Every event, in order, as it was published."""

import json
import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from algorithms.measurement.sizes import without_negative_sizes

_NEGATIVE_SIZE = re.compile(r'brightness(_ch\d+)?": ?-')
_WHOLE = "typeof(json) = 'text' AND json_valid(json)"  # `verify` reports an event that is not
_CHANGES = "('formed', 'lost', 'reappeared')"


class StoredEvent(NamedTuple):
    seq: int
    type: str
    position: str
    json: str


class EventLog:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def newest_seq(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(seq), 0) FROM events").fetchone()[0])

    def last_change(self, position: str) -> int:
        """The `seq` of the last event that ended a change to its tracks."""
        query = "SELECT coalesce(max(seq), 0) FROM events WHERE type = ? AND position = ?"
        kinds = ("stack.analysed", "tracks.relinked", "tracks.edited", "position.changed")
        return max(int(self._db.execute(query, (kind, position)).fetchone()[0]) for kind in kinds)

    def append(self, events: Iterable[StoredEvent]) -> None:
        self._db.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", events)

    def read(self, from_seq: int, limit: int) -> list[StoredEvent]:
        query = "SELECT * FROM events WHERE seq >= ? ORDER BY seq LIMIT ?"
        return [_mended(StoredEvent(*row)) for row in self._db.execute(query, (from_seq, limit))]

    def newest_of(self, position: str, kind: str) -> Iterator[str]:
        """The JSON of one position's events of one type, newest first."""
        query = (
            f"SELECT json FROM events WHERE position = ? AND type = ? AND {_WHOLE}"
            " ORDER BY seq DESC"
        )
        return (text for (text,) in self._db.execute(query, (position, kind)))

    def of_position(self, position: str) -> Iterator[str]:
        """The JSON of one position's events, oldest first."""
        query = f"SELECT json FROM events WHERE position = ? AND {_WHOLE} ORDER BY seq"
        return (text for (text,) in self._db.execute(query, (position,)))

    def news(self, kinds: Iterable[str], position: str | None, limit: int) -> list[str]:
        """The JSON of the events of these types that revise nothing, newest first."""
        scope = "position = :position" if position is not None else "1"
        newest = (
            f"SELECT * FROM (SELECT seq, json FROM events WHERE {scope} AND type = '{kind}' AND"
            f" {_WHOLE} AND json_type(json, '$.revised') IS NOT 'true'"
            " ORDER BY seq DESC LIMIT :limit)"
            for kind in kinds
        )
        query = f"{' UNION ALL '.join(newest)} ORDER BY seq DESC LIMIT :limit"
        return [text for _, text in self._db.execute(query, {"position": position, "limit": limit})]

    def of_changes(self, position: str) -> Iterator[str]:
        """The JSON of whatever made, revised or took back a gain or a loss, oldest first."""
        query = (
            "SELECT json FROM events WHERE position = ? AND type IN"
            f" ('spine.formed', 'spine.lost', 'spine.reappeared', 'spine.revised') AND {_WHOLE}"
            f" AND (json_extract(json, '$.status') IN {_CHANGES}"
            f" OR json_extract(json, '$.previous_status') IN {_CHANGES}) ORDER BY seq"
        )
        return (text for (text,) in self._db.execute(query, (position,)))

    def positions_since(self, from_seq: int) -> list[str]:
        query = "SELECT DISTINCT position FROM events NOT INDEXED WHERE seq >= ?"
        return [position for (position,) in self._db.execute(query, (from_seq,))]

    def renumbered(self, position: str, after_seq: int) -> bool:
        """Whether a time point or a track id may have come to mean another."""
        row = self._db.execute(
            f"SELECT 1 FROM events WHERE position = ? AND seq > ? AND {_WHOLE}"
            " AND type IN ('tracks.relinked', 'position.changed', 'spine.revised')"
            " AND (type != 'spine.revised' OR json_extract(json, '$.reason') = 'reordered')",
            (position, after_seq),
        ).fetchone()
        return row is not None


def _mended(event: StoredEvent) -> StoredEvent:
    """Earlier releases published negative sizes. A replay must still fold to the exported rows."""
    with suppress(TypeError, ValueError):  # `verify` reports a damaged event
        if _NEGATIVE_SIZE.search(event.json):
            fields = without_negative_sizes(json.loads(event.json))
            return event._replace(json=json.dumps(fields, separators=(",", ":")))
    return event
