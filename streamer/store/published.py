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

    def add(self, position: str, ids: Iterable[PublishedId]) -> None:
        rows = ((position, each.stack_id, each.kind, each.id, *each.place_um) for each in ids)
        self._db.executemany("INSERT OR IGNORE INTO published VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def in_stacks(self, position: str, stack_ids: Iterable[int]) -> list[PublishedId]:
        query = "SELECT kind, id, z_um, y_um, x_um FROM published WHERE position = ? AND stack = ?"
        return [
            PublishedId(stack_id, kind, number, (z, y, x))
            for stack_id in stack_ids
            for kind, number, z, y, x in self._db.execute(query, (position, stack_id))
        ]

    def highest(self, position: str, kind: Kind) -> int:
        query = "SELECT coalesce(max(id), 0) FROM published WHERE position = ? AND kind = ?"
        return int(self._db.execute(query, (position, kind)).fetchone()[0])

    def has_any(self, position: str) -> bool:
        query = "SELECT 1 FROM published WHERE position = ?"
        return self._db.execute(query, (position,)).fetchone() is not None

    def rescale(self, stack_id: int, factors: Point) -> None:
        query = (
            "UPDATE published SET z_um = z_um * ?, y_um = y_um * ?, x_um = x_um * ? WHERE stack = ?"
        )
        self._db.execute(query, (*factors, stack_id))
