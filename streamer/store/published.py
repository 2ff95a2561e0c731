"""Where each id of a track or a segment was ever published, in whichever version.

Time points are replaced when a series is linked again. This outlasts them, so that an id that was
withdrawn can return to its spine, and is never given to another.
"""

import sqlite3
from collections.abc import Iterable
from typing import Literal, NamedTuple

from algorithms.volume import Point

Kind = Literal["track", "dendrite"]


class PublishedId(NamedTuple):
    stack_id: int
    kind: Kind
    id: int
    place_um: Point


class Published:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, ids: Iterable[PublishedId]) -> None:
        rows = ((each.stack_id, each.kind, each.id, *each.place_um) for each in ids)
        self._db.executemany("INSERT OR IGNORE INTO published VALUES (?, ?, ?, ?, ?, ?)", rows)

    def in_stacks(self, stack_ids: Iterable[int]) -> list[PublishedId]:
        query = "SELECT kind, id, z_um, y_um, x_um FROM published WHERE stack = ?"
        return [
            PublishedId(stack_id, kind, number, (z, y, x))
            for stack_id in stack_ids
            for kind, number, z, y, x in self._db.execute(query, (stack_id,))
        ]

    def highest(self, position: str, kind: Kind) -> int:
        query = (
            "SELECT coalesce(max(published.id), 0) FROM stacks JOIN published ON stack = stacks.id"
            " WHERE position = ? AND kind = ?"
        )
        return int(self._db.execute(query, (position, kind)).fetchone()[0])
