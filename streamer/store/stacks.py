"""The stored stacks, and what was detected in them."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import fields
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from streamer.acquisition.source import run_of
from streamer.store.codec import damaged
from streamer.store.records import Stack, StoredStack

STACK_COLUMNS = (
    "analyses.id AS analysis_id, analyses.channel, analyses.labels, stacks.*,"
    " (SELECT named_s FROM placements WHERE placements.stack = stacks.id) AS named_s"
)
_ANALYSES = f"SELECT {STACK_COLUMNS} FROM analyses JOIN stacks ON stacks.id = analyses.stack"
_FIRST = "analyses.id = (SELECT min(id) FROM analyses WHERE stack = stacks.id) AND NOT superseded"


class Stacks:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, stack: Stack) -> int:
        values = {field.name: getattr(stack, field.name) for field in fields(Stack)} | {
            "acquired": stack.acquired.isoformat() if stack.acquired else None,
            "counter": json.dumps(stack.counter),
            "channel_names": json.dumps(stack.channel_names),
        }
        query = f"INSERT INTO stacks ({', '.join(values)}) VALUES (:{', :'.join(values)})"
        return self._db.execute(query, values).lastrowid or 0

    def supersede(self, stack_id: int) -> None:
        """Take a stack out of its series. Its image and its rows stay."""
        self._db.execute("UPDATE stacks SET superseded = 1 WHERE id = ?", (stack_id,))

    def add_analysis(
        self, stack_id: int, recipe_id: int, channel: int, labels: str, observation: bytes
    ) -> None:
        self._db.execute(
            "INSERT INTO analyses (stack, recipe, channel, labels, observation)"
            " VALUES (?, ?, ?, ?, ?)",
            (stack_id, recipe_id, channel, labels, observation),
        )

    def positions(self) -> list[str]:
        """Without those that a person has removed."""
        rows = self._db.execute(
            "SELECT DISTINCT position FROM stacks WHERE NOT superseded"
            " AND position NOT IN (SELECT position FROM removed) ORDER BY position"
        )
        return [position for (position,) in rows]

    def most_channels(self) -> int:
        query = (
            "SELECT coalesce(max(json_array_length(channel_names)), 1) FROM stacks"
            " WHERE json_valid(channel_names)"
        )
        return int(self._db.execute(query).fetchone()[0])

    def of_position(self, position: str) -> list[StoredStack]:
        """The first analysis of each stack in the series, in the order of arrival."""
        return self._select(f"position = ? AND {_FIRST}", position)

    def of_source(self, key: str) -> list[StoredStack]:
        """Several, if the microscope writes each time point over the last."""
        return self._select(f"key = ? AND {_FIRST}", key)

    def with_pixels(self, checksum: str) -> list[StoredStack]:
        return self._select(f"checksum = ? AND {_FIRST}", checksum)

    def positions_of(self, images: Sequence[str]) -> dict[str, str]:
        """By image, where each of these stacks is now, unless it was replaced or removed."""
        query = (
            "SELECT image, position FROM stacks WHERE NOT superseded AND position NOT IN"
            f" (SELECT position FROM removed) AND image IN ({', '.join('?' * len(images))})"
        )
        return dict(self._db.execute(query, images))

    def of_id(self, stack_id: int) -> StoredStack:
        return self._select(f"stacks.id = ? AND {_FIRST}", stack_id)[0]

    def recipe_id(self, stack: StoredStack) -> int:
        query = "SELECT recipe FROM analyses WHERE id = ?"
        return int(self._db.execute(query, (stack.analysis_id,)).fetchone()[0])

    def as_analysed(self, stack_id: int, recipe_id: int) -> StoredStack | None:
        return next(iter(self._select("stack = ? AND recipe = ?", stack_id, recipe_id)), None)

    def of_analysis(self, analysis_id: int) -> StoredStack | None:
        return next(iter(self._select("analyses.id = ?", analysis_id)), None)

    def observation(self, stack: StoredStack) -> bytes:
        query = "SELECT CAST(observation AS BLOB) FROM analyses WHERE id = ?"
        return bytes(self._db.execute(query, (stack.analysis_id,)).fetchone()[0])

    def recipe(self, stack: StoredStack) -> dict[str, Any]:
        """How it was analysed."""
        query = (
            "SELECT json FROM analyses JOIN recipes ON recipes.id = recipe WHERE analyses.id = ?"
        )
        return recipe_of(self._db.execute(query, (stack.analysis_id,)).fetchone()[0])

    def replace_observation(self, stack: StoredStack, observation: bytes) -> None:
        """For one that was damaged. `stack` names the new label image."""
        query = "UPDATE analyses SET labels = ?, observation = ? WHERE id = ?"
        self._db.execute(query, (stack.labels, observation, stack.analysis_id))

    def keep_only(self, stack: StoredStack, recipe_id: int, observation: bytes) -> None:
        """This analysis replaces all that the stack had. Whatever was linked from them goes."""
        linked = (
            "SELECT version FROM frames JOIN analyses ON analyses.id = analysis WHERE stack = ?"
        )
        for (version,) in self._db.execute(linked, (stack.id,)).fetchall():
            for table in ("frames", "patches", "calls"):
                self._db.execute(f"DELETE FROM {table} WHERE version = ?", (version,))
            self._db.execute("UPDATE versions SET parent = NULL WHERE parent = ?", (version,))
        # No id is used twice, since browsers keep pictures by it.
        (newest,) = self._db.execute("SELECT max(id) FROM analyses").fetchone()
        self._db.execute("DELETE FROM analyses WHERE stack = ?", (stack.id,))
        row = (newest + 1, stack.id, recipe_id, stack.channel, stack.labels, observation)
        self._db.execute("INSERT INTO analyses VALUES (?, ?, ?, ?, ?, ?)", row)

    def _select(self, condition: str, *values: object) -> list[StoredStack]:
        rows = self._db.execute(f"{_ANALYSES} WHERE {condition} ORDER BY stacks.id", values)
        return [stored_stack(row) for row in rows]


@lru_cache(maxsize=20_000)  # each new stack has all the rows of its position read again
def stored_stack(row: sqlite3.Row) -> StoredStack:
    try:
        return StoredStack(
            position=row["position"],
            key=row["key"],
            acquired=acquired_of(row),
            counter=tuple(json.loads(row["counter"])),
            finished_s=row["finished_s"],
            checksum=row["checksum"],
            image=row["image"],
            channel_names=tuple(json.loads(row["channel_names"])),
            id=row["id"],
            analysis_id=row["analysis_id"],
            channel=row["channel"],
            labels=row["labels"],
            named_s=row["named_s"],
        )
    except (ValueError, TypeError) as error:
        raise damaged(error) from error


def acquired_of(row: sqlite3.Row) -> datetime | None:
    """Older experiments hold the times of LIF files without their zone, which is UTC."""
    time = datetime.fromisoformat(row["acquired"]) if row["acquired"] else None
    is_lif = run_of(row["key"]).lower().endswith(".lif")
    return time.replace(tzinfo=UTC) if time and is_lif and not time.tzinfo else time


def recipe_of(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError) as error:
        raise damaged(error) from error


class Integrity:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def faults(self) -> list[str]:
        faults = [text for (text,) in self._db.execute("PRAGMA integrity_check(5)") if text != "ok"]
        orphans = {row[0] for row in self._db.execute("PRAGMA foreign_key_check")}
        return faults + [f"{table} refers to rows that are gone" for table in sorted(orphans)]

    def every_analysis(self) -> list[StoredStack]:
        """With those of replaced stacks and of re-detections, in the order of arrival."""
        rows = self._db.execute(
            f"SELECT {STACK_COLUMNS} FROM analyses JOIN stacks ON stacks.id = analyses.stack"
            " ORDER BY stacks.id, analyses.id"
        )
        return [stored_stack(row) for row in rows]
