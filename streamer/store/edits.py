"""A person's edits. One that is undone stays, marked so.

The fields and the actions that only a later release knows are kept for it.
"""

import dataclasses
import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import NamedTuple, get_args

from algorithms.model.edit import Action, Edit
from streamer.store import codec

_LARGE = 10_000  # bytes
_TO_POSITION = "position = ?1, event = json_set(event, '$.position', ?1)"


class EditRecord(NamedTuple):
    id: int
    position: str
    event: str  # the tracks.edited that announced it, as JSON


class Edits:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._reserved: set[int] = set()

    @contextmanager
    def reserve_id(self) -> Iterator[int]:
        """For an edit that is being worked out. Other positions may be edited meanwhile."""
        self._reserved.add(number := self._next_id())
        try:
            yield number
        finally:
            self._reserved.remove(number)

    def _next_id(self) -> int:
        stored: int = self._db.execute("SELECT coalesce(max(id), 0) FROM edits").fetchone()[0]
        return max([stored, *self._reserved]) + 1

    def add(self, position: str, edit: Edit, event: str, key: str | None = None) -> None:
        """`key` is the sender's name for its request."""
        query = "INSERT INTO edits (id, position, event, edit) VALUES (?, ?, ?, ?)"
        event = json.dumps(json.loads(event) | {"key": key}) if key else event
        self._db.execute(query, (edit.id, position, event, codec.encode(edit)))

    def event_of(self, key: str) -> str | None:
        """What announced the edit of this request, whether or not it has been undone since."""
        query = (
            "SELECT event FROM edits WHERE json_valid(event) AND json_extract(event, '$.key') = ?"
        )
        return next((event for (event,) in self._db.execute(query, (key,))), None)

    def undo(self, edit_id: int) -> None:
        self._db.execute("UPDATE edits SET undone = 1 WHERE id = ?", (edit_id,))

    def replace(self, edit: Edit) -> None:
        encoded = self._encoded(edit, edit.id)
        self._db.execute("UPDATE edits SET edit = ? WHERE id = ?", (encoded, edit.id))

    def rename(self, old: str, new: str) -> None:
        self._db.execute(f"UPDATE edits SET {_TO_POSITION} WHERE position = ?2", (new, old))

    def pass_on(self, edit: Edit, position: str, keep: bool) -> None:
        """To another position. With `keep`, that gets a copy, unless it has one from before."""

        def content(each: Edit) -> str:
            fields = codec.stored_fields(self._encoded(each, each.id))
            return json.dumps(fields | {"id": None}, sort_keys=True)

        if content(edit) in map(content, self.readable(position)):
            if not keep:
                self.undo(edit.id)
            return
        if keep:
            copy = dataclasses.replace(edit, id=self._next_id())
            self._db.execute(
                "INSERT INTO edits (id, position, event, edit)"
                " SELECT ?1, position, json_set(event, '$.edit', ?1), ?2 FROM edits WHERE id = ?3",
                (copy.id, self._encoded(copy, edit.id), edit.id),
            )
            edit = copy
        self._db.execute(f"UPDATE edits SET {_TO_POSITION} WHERE id = ?2", (position, edit.id))

    def in_force(self, position: str) -> list[Edit]:
        """Those that this release applies, oldest first."""
        return [edit for edit in self.readable(position) if edit.action in get_args(Action)]

    def readable(self, position: str) -> list[Edit]:
        """With those of `unknown` actions, which follow their stacks as the others do."""
        return [edit for data in self._stored(position).values() if (edit := _decoded(data))]

    def unknown(self, position: str) -> list[int]:
        return [number for number, data in self._stored(position).items() if _is_unknown(data)]

    def damaged(self, position: str) -> list[int]:
        stored = self._stored(position).items()
        return [number for number, data in stored if not (_decoded(data) or _is_unknown(data))]

    def _stored(self, position: str) -> dict[int, bytes]:
        query = (
            "SELECT id, CAST(edit AS BLOB) FROM edits WHERE position = ? AND NOT undone ORDER BY id"
        )
        return dict(self._db.execute(query, (position,)))

    def _encoded(self, edit: Edit, original: int) -> bytes:
        query = "SELECT CAST(edit AS BLOB) FROM edits WHERE id = ?"
        return codec.encode_over(edit, self._db.execute(query, (original,)).fetchone()[0])

    def records(self) -> list[EditRecord]:
        """Of the edits in force, newest first."""
        query = (
            "SELECT id, position, event FROM edits WHERE NOT undone"
            " AND position NOT IN (SELECT position FROM removed) ORDER BY id DESC"
        )
        return [EditRecord(*row) for row in self._db.execute(query)]


def _decoded(data: bytes) -> Edit | None:
    with suppress(codec.DamagedResultError):
        return _held(data) if len(data) > _LARGE else codec.decode(Edit, data)
    return None


@lru_cache(maxsize=128)  # the proofreading view asks for all the sign-offs again and again
def _held(data: bytes) -> Edit:
    return codec.decode(Edit, data)


def _is_unknown(data: bytes) -> bool:
    with suppress(codec.DamagedResultError):
        action = codec.stored_fields(data).get("action")
        return isinstance(action, str) and action not in get_args(Action)
    return False
