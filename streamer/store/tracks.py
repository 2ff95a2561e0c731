"""The versions of each position's tracks, and the queue of changes and links to review."""

import sqlite3
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from hashlib import sha256
from typing import Any, NamedTuple

from algorithms.model.edit import Amendment, amended
from algorithms.model.observation import Observation
from algorithms.model.time_point import TimePoint, calls_of, with_counts
from streamer.store import codec
from streamer.store.records import StoredStack, StoredTimePoint, Version
from streamer.store.stacks import STACK_COLUMNS, recipe_of, stored_stack

_holding = threading.Lock()

_IN_FORCE = "FROM calls JOIN versions ON versions.id = calls.version AND current"


class Tracks:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def current(self, position: str) -> Version | None:
        """The version that is published and exported."""
        return self._version("position = ? AND current", position)

    def of_id(self, version_id: int | None) -> Version | None:
        return self._version("id = ?", version_id)

    def parent(self, version: Version) -> Version | None:
        return self.of_id(version.parent)

    def next_number(self, position: str) -> int:
        query = "SELECT count(*) FROM versions WHERE position = ?"
        return int(self._db.execute(query, (position,)).fetchone()[0])

    def add_version(self, position: str, parent: Version | None, inputs: str | None) -> Version:
        cursor = self._db.execute(
            "INSERT INTO versions (position, number, parent, inputs) VALUES (?, ?, ?, ?)",
            (position, self.next_number(position), parent.id if parent else None, inputs),
        )
        version = self._version("id = ?", cursor.lastrowid)
        assert version is not None
        self.make_current(version)
        return version

    def make_current(self, version: Version) -> None:
        query = "UPDATE versions SET current = (id = ?) WHERE position = ?"
        self._db.execute(query, (version.id, version.position))

    def forget_parent(self, version: Version) -> None:
        self._db.execute("UPDATE versions SET parent = NULL WHERE id = ?", (version.id,))

    def replace_from(
        self,
        version: Version,
        start: int,
        time_points: Sequence[StoredTimePoint],
        recipe_id: int,
        linked_from: int = 0,
    ) -> None:
        """Store time points as the linker made them. Before `linked_from`, the recipes stay."""
        query = "SELECT t, recipe FROM frames WHERE version = ? AND t >= ? AND t < ?"
        recipes = dict(self._db.execute(query, (version.id, start, linked_from)))
        for table in ("frames", "patches", "calls"):
            query = f"DELETE FROM {table} WHERE version = ? AND t >= ?"
            self._db.execute(query, (version.id, start))
        for t, time_point in enumerate(time_points, start):
            stack, encoded = time_point.stack, encode_time_point(time_point)
            row = (version.id, t, stack.analysis_id, recipes.get(t, recipe_id), encoded)
            self._db.execute("INSERT INTO frames VALUES (?, ?, ?, ?, ?)", row)
            ReviewQueue(self._db).replace(version, t, time_point)

    def is_whole(self, version: Version) -> bool:
        """Whether every stored result of its time points passes its checksum."""
        rows = (self._stored(version, t) for t in range(self.length(version)))
        return all(codec.is_whole(data) for row in rows for data in row if data is not None)

    def stacks(self, version: Version | None, start: int = 0) -> list[StoredStack]:
        """What each time point was linked from, in time order."""
        rows = self._db.execute(
            f"SELECT {STACK_COLUMNS} FROM frames JOIN analyses ON analyses.id = frames.analysis"
            " JOIN stacks ON stacks.id = analyses.stack WHERE version = ? AND t >= ? ORDER BY t",
            (version.id if version else None, start),
        )
        return [stored_stack(row) for row in rows]

    def flags(self, version: Version | None) -> list[str | None]:
        return [self.flag(version, t) for t in range(self.length(version))] if version else []

    def flag(self, version: Version, t: int) -> str | None:
        """As it is published, without decoding the rest of the time point."""
        frame, _, patch = self._stored(version, t)
        is_excluded = patch and codec.stored_fields(patch).get("excluded")
        return "excluded" if is_excluded else codec.stored_fields(frame)["flag"]

    def stack_ids(self, version: Version) -> list[int]:
        query = (
            "SELECT stack FROM frames JOIN analyses ON analyses.id = frames.analysis"
            " WHERE version = ? ORDER BY t"
        )
        return [stack for (stack,) in self._db.execute(query, (version.id,))]

    def recipes(self, version: Version) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """How each time point was detected, and how it was linked."""
        rows = self._db.execute(
            "SELECT detection.json, linking.json FROM frames"
            " JOIN analyses ON analyses.id = frames.analysis"
            " JOIN recipes AS detection ON detection.id = analyses.recipe"
            " JOIN recipes AS linking ON linking.id = frames.recipe WHERE version = ? ORDER BY t",
            (version.id,),
        )
        return [(recipe_of(detection), recipe_of(linking)) for detection, linking in rows]

    def live_version(self, version: Version) -> Version | None:
        """The one from before the re-links that led to this; None if that no longer holds."""
        while version.number:
            if not (parent := self.parent(version)):
                return None
            version = parent
        return version

    def encoded(self, version: Version, recipe_id: int) -> list[bytes]:
        """The time points that the linker made by this recipe."""
        query = "SELECT CAST(frame AS BLOB) FROM frames WHERE version = ? AND recipe = ? ORDER BY t"
        return [data for (data,) in self._db.execute(query, (version.id, recipe_id))]

    def length(self, version: Version | None) -> int:
        query = "SELECT count(*) FROM frames WHERE version = ?"
        return int(self._db.execute(query, (version.id if version else None,)).fetchone()[0])

    def analysis_id(self, version: Version | None, t: int) -> int | None:
        query = "SELECT analysis FROM frames WHERE version = ? AND t = ?"
        row = self._db.execute(query, (version.id if version else None, t)).fetchone()
        return int(row[0]) if row else None

    def linked_time_point(self, version: Version, t: int) -> TimePoint:
        """As the linker made it, without a person's edits."""
        return self._read(decode_time_point, version, t, edited=False)

    def encoded_time_point(self, version: Version, t: int) -> bytes:
        """The same, as it is stored."""
        query = "SELECT CAST(frame AS BLOB) FROM frames WHERE version = ? AND t = ?"
        return bytes(self._db.execute(query, (version.id, t)).fetchone()[0])

    def time_point(self, version: Version, t: int) -> TimePoint:
        """As it is published."""
        return self._read(decode_time_point, version, t, edited=True)

    def held_time_point(self, version: Version, t: int, *, edited: bool = True) -> TimePoint:
        """For those who will ask again: it stays in memory for a while."""
        with _holding:  # two readers of one series share the work
            return self._read(_held, version, t, edited)

    def series(self, version: Version, *, edited: bool = True) -> list[StoredTimePoint]:
        """All the held time points."""
        return [
            StoredTimePoint.of(stack, self.held_time_point(version, t, edited=edited))
            for t, stack in enumerate(self.stacks(version))
        ]

    def amendments(self, version: Version) -> dict[int, bytes]:
        query = "SELECT t, CAST(patch AS BLOB) FROM patches WHERE version = ?"
        return dict(self._db.execute(query, (version.id,)))

    def set_amendment(
        self, version: Version, t: int, amendment: bytes | None, published: TimePoint
    ) -> None:
        self._db.execute("DELETE FROM patches WHERE version = ? AND t = ?", (version.id, t))
        if amendment:
            self._db.execute("INSERT INTO patches VALUES (?, ?, ?)", (version.id, t, amendment))
        ReviewQueue(self._db).replace(version, t, published)

    def time_points(self, version: Version | None, start: int = 0) -> list[StoredTimePoint]:
        if version is None:
            return []
        stacks = enumerate(self.stacks(version, start), start)
        return [StoredTimePoint.of(stack, self.time_point(version, t)) for t, stack in stacks]

    def _read(
        self, decode: Callable[[bytes, bytes], TimePoint], version: Version, t: int, edited: bool
    ) -> TimePoint:
        def read(t: int) -> TimePoint:
            encoded, observation, amendment = self._stored(version, t)
            return _published(decode(encoded, observation), amendment if edited else None)

        return counted_time_point(read, t)

    def _stored(self, version: Version, t: int) -> tuple[bytes, bytes, bytes | None]:
        encoded, observation, amendment = self._db.execute(
            "SELECT CAST(frame AS BLOB), CAST(observation AS BLOB), CAST(patch AS BLOB)"
            " FROM frames LEFT JOIN patches USING (version, t)"
            " JOIN analyses ON analyses.id = frames.analysis WHERE version = ? AND t = ?",
            (version.id, t),
        ).fetchone()
        return encoded, observation, amendment

    def _version(self, condition: str, value: object) -> Version | None:
        query = f"SELECT id, position, number, parent, inputs FROM versions WHERE {condition}"
        row = self._db.execute(query, (value,)).fetchone()
        return Version(*row) if row else None


def encode_time_point(time_point: TimePoint) -> bytes:
    return codec.encode(time_point, omit=("observation", "stack"))


def decode_time_point(encoded: bytes, observation: bytes) -> TimePoint:
    return time_point_of(encoded, decode_observation(observation))


def time_point_of(encoded: bytes, detected: Observation) -> TimePoint:
    time_point = codec.decode(TimePoint, encoded, observation=detected)
    if retracing := time_point.retracing:
        return replace(time_point, observation=retracing.of(detected))
    return time_point


def counted_time_point(read: Callable[[int], TimePoint], t: int) -> TimePoint:
    time_point = read(t)
    if all(verdict.counted is not None for verdict in time_point.verdicts):
        return time_point
    earlier = map(read, reversed(range(t)))  # format 1 did not store what counts
    return with_counts(time_point, next((each for each in earlier if not each.flag), None))


_held = lru_cache(maxsize=150)(decode_time_point)  # a long series, at about 1 MB a time point


def _published(time_point: TimePoint, amendment: bytes | None) -> TimePoint:
    return amended(time_point, codec.decode(Amendment, amendment) if amendment else None)


@lru_cache(maxsize=16)  # each link reads the last few time points again
def decode_observation(observation: bytes) -> Observation:
    return codec.decode(Observation, observation)


class QueuedVerdict(NamedTuple):
    position: str
    t: int
    track_id: int
    status: str
    confidence: float


class ReviewQueue:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def replace(self, version: Version, t: int, time_point: TimePoint) -> None:
        self._db.execute("DELETE FROM calls WHERE version = ? AND t = ?", (version.id, t))
        rows = (
            (version.id, t, verdict.track_id, verdict.status, verdict.confidence)
            for verdict in calls_of(time_point)
        )
        self._db.executemany("INSERT INTO calls VALUES (?, ?, ?, ?, ?)", rows)

    def least_certain(
        self, below: float, position: str | None, limit: int, mixed: bool = False
    ) -> list[QueuedVerdict]:
        """Within each tenth of confidence by position, since a position takes time to load.

        A `mixed` order looks random, and stays the same as calls are answered.
        """
        self._db.create_function("shuffled", 1, lambda text: sha256(text.encode()).digest())
        order = "CAST(10 * confidence AS INT), position, confidence, t, track_id"
        if mixed:
            order = "shuffled(position || '/' || t || '/' || track_id)"
        rows = self._db.execute(
            f"SELECT position, t, track_id, status, confidence {_IN_FORCE}"
            f" WHERE confidence < ? AND position = coalesce(?, position) ORDER BY {order} LIMIT ?",
            (below, position, limit),
        )
        return [QueuedVerdict(*row) for row in rows]

    def counts(self, below: float) -> dict[str, int]:
        query = f"SELECT position, count(*) {_IN_FORCE} WHERE confidence < ? GROUP BY position"
        return dict(self._db.execute(query, (below,)))
