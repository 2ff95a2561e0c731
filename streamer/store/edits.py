"""A person's edits. One that is undone stays, marked so."""

import sqlite3
from typing import NamedTuple

from algorithms.model.edit import Edit
from streamer.store import codec


class EditRecord(NamedTuple):
    id: int
    position: str
    event: str  # the tracks.edited that announced it, as JSON


class Edits:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def next_id(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(id), 0) + 1 FROM edits").fetchone()[0])

    def add(self, position: str, edit: Edit, event: str) -> None:
        query = "INSERT INTO edits (id, position, event, edit) VALUES (?, ?, ?, ?)"
        self._db.execute(query, (edit.id, position, event, codec.encode(edit)))

    def undo(self, edit_id: int) -> None:
        self._db.execute("UPDATE edits SET undone = 1 WHERE id = ?", (edit_id,))

    def in_force(self, position: str) -> list[Edit]:
        """Oldest first, without those that are `damaged`."""
        return [edit for edit in self._decoded(position).values() if edit]

    def damaged(self, position: str) -> list[int]:
        return [number for number, edit in self._decoded(position).items() if not edit]

    def _decoded(self, position: str) -> dict[int, Edit | None]:
        query = (
            "SELECT id, CAST(edit AS BLOB) FROM edits WHERE position = ? AND NOT undone ORDER BY id"
        )
        edits: dict[int, Edit | None] = {}
        for number, encoded in self._db.execute(query, (position,)):
            try:
                edits[number] = codec.decode(Edit, encoded)
            except codec.DamagedResultError:
                edits[number] = None
        return edits

    def records(self) -> list[EditRecord]:
        """Of the edits in force, newest first."""
        query = "SELECT id, position, event FROM edits WHERE NOT undone ORDER BY id DESC"
        return [EditRecord(*row) for row in self._db.execute(query)]
