"""A person's edits. One that is undone stays, marked so."""

import dataclasses
import sqlite3
from typing import NamedTuple

from algorithms.model.edit import Edit
from streamer.store import codec

_TO_POSITION = "position = ?1, event = json_set(event, '$.position', ?1)"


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

    def replace(self, edit: Edit) -> None:
        self._db.execute("UPDATE edits SET edit = ? WHERE id = ?", (codec.encode(edit), edit.id))

    def rename(self, old: str, new: str) -> None:
        self._db.execute(f"UPDATE edits SET {_TO_POSITION} WHERE position = ?2", (new, old))

    def pass_on(self, edit: Edit, position: str, keep: bool) -> None:
        """To another position. With `keep`, that gets a copy, unless it has one from before."""
        plain = codec.encode(edit, omit=("id",))
        if any(codec.encode(each, omit=("id",)) == plain for each in self.in_force(position)):
            if not keep:
                self.undo(edit.id)
            return
        if keep:
            copy = dataclasses.replace(edit, id=self.next_id())
            query = "SELECT json_set(event, '$.edit', ?) FROM edits WHERE id = ?"
            self.add(position, copy, self._db.execute(query, (copy.id, edit.id)).fetchone()[0])
            edit = copy
        self._db.execute(f"UPDATE edits SET {_TO_POSITION} WHERE id = ?2", (position, edit.id))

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
        query = (
            "SELECT id, position, event FROM edits WHERE NOT undone"
            " AND position NOT IN (SELECT position FROM removed) ORDER BY id DESC"
        )
        return [EditRecord(*row) for row in self._db.execute(query)]
