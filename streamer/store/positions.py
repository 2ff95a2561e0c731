"""Renaming and removing positions, and moving stacks between them. No image is touched."""

import sqlite3
from collections.abc import Collection

from streamer.store.edits import Edits


class Positions:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def taken(self) -> set[str]:
        """The names that hold stacks, removed or not."""
        query = "SELECT DISTINCT position FROM stacks WHERE NOT superseded"
        return {position for (position,) in self._db.execute(query)}

    def removed(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT position FROM removed ORDER BY 1")]

    def with_tracks(self) -> list[str]:
        """Also those whose stacks have just left them."""
        query = "SELECT position FROM versions WHERE current AND id IN (SELECT version FROM frames)"
        return [position for (position,) in self._db.execute(query)]

    def rename(self, old: str, new: str) -> None:
        """`new` holds no stacks. What is left of a former position of that name goes."""
        former = "(SELECT id FROM versions WHERE position = ?)"
        for table in ("frames", "patches", "calls"):
            self._db.execute(f"DELETE FROM {table} WHERE version IN {former}", (new,))
        for table in ("versions", "published"):
            self._db.execute(f"DELETE FROM {table} WHERE position = ?", (new,))
        for table in ("stacks", "sources", "versions", "published", "removed"):
            self._db.execute(f"UPDATE {table} SET position = ? WHERE position = ?", (new, old))
        Edits(self._db).rename(old, new)

    def move(self, stack_ids: Collection[int], old: str, new: str) -> None:
        """An edit goes with the stacks that it marks. If only some of them move, both have it."""
        query = "UPDATE stacks SET position = ? WHERE id = ?"
        self._db.executemany(query, ((new, stack_id) for stack_id in stack_ids))
        query = "UPDATE versions SET inputs = NULL WHERE position IN (?, ?)"
        self._db.execute(query, (old, new))  # no re-link of either is up to date now
        query = "SELECT id FROM stacks WHERE position = ? AND NOT superseded"
        staying = {stack_id for (stack_id,) in self._db.execute(query, (old,))}
        edits = Edits(self._db)
        for edit in edits.readable(old):
            marked = {mark.stack for mark in edit.marks}
            if not marked.isdisjoint(stack_ids):
                edits.pass_on(edit, new, keep=not marked.isdisjoint(staying))

    def remove(self, position: str) -> None:
        """Its tracks are kept, out of sight."""
        version = "(SELECT id FROM versions WHERE position = ?1 AND current)"
        self._db.execute(f"INSERT INTO removed VALUES (?1, {version})", (position,))
        self._db.execute("UPDATE versions SET current = 0 WHERE position = ?", (position,))

    def restore(self, position: str) -> None:
        version = "(SELECT version FROM removed WHERE position = ?)"
        self._db.execute(f"UPDATE versions SET current = 1 WHERE id = {version}", (position,))
        self._db.execute("DELETE FROM removed WHERE position = ?", (position,))

    def version_of_removed(self, position: str) -> int | None:
        query = "SELECT version FROM removed WHERE position = ?"
        version: int | None = self._db.execute(query, (position,)).fetchone()[0]
        return version
