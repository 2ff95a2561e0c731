"""What became of each file that the watcher offered."""

import sqlite3
from dataclasses import asdict

from streamer.acquisition.source import Refusal, StackSource


class Sources:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def finished(self) -> dict[str, str]:
        """Signatures by key, the latest last. The refused are left out, to be tried again."""
        query = "SELECT key, signature FROM sources WHERE cause IS NULL ORDER BY rowid"
        return dict(self._db.execute(query))

    def finish(self, source: StackSource) -> None:
        self._db.execute(
            "REPLACE INTO sources (key, signature, position) VALUES (?, ?, ?)",
            (source.key, source.signature, source.position),
        )

    def refuse(self, refusal: Refusal) -> None:
        self._db.execute(
            "REPLACE INTO sources VALUES (:key, :signature, :position, :incomplete, :cause, :fix)",
            asdict(refusal),
        )

    def forget(self, key: str) -> None:
        self._db.execute("DELETE FROM sources WHERE key = ?", (key,))

    def refusal(self, key: str) -> Refusal | None:
        query = "SELECT * FROM sources WHERE key = ? AND cause IS NOT NULL"
        row = self._db.execute(query, (key,)).fetchone()
        return _refusal(row) if row else None

    def refusals(self) -> list[Refusal]:
        rows = self._db.execute("SELECT * FROM sources WHERE cause IS NOT NULL ORDER BY key")
        return [_refusal(row) for row in rows]


def _refusal(row: sqlite3.Row) -> Refusal:
    key, signature, position, incomplete, cause, fix = row
    return Refusal(key, signature, position, bool(incomplete), cause, fix)
