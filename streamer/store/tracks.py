"""The versions of each position's tracks: one linked frame for each time point."""

import json
import sqlite3
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from algorithms.model.edit import Patch, patched
from algorithms.model.observation import Observation
from algorithms.model.time_point import CHANGES, Frame
from streamer.store import codec
from streamer.store.records import Analysis, TimePoint, Version
from streamer.store.stacks import ANALYSIS_COLUMNS, analysis_from

_holding = threading.Lock()

_IN_FORCE = "FROM calls JOIN versions ON versions.id = calls.version AND current"


class Tracks:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def current(self, position: str) -> Version | None:
        """The version that is published and exported."""
        return self._version("position = ? AND current", position)

    def parent(self, version: Version) -> Version | None:
        return self._version("id = ?", version.parent)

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

    def replace_from(
        self, version: Version, start: int, points: Sequence[TimePoint], recipe_id: int
    ) -> None:
        """Store frames as the linker made them."""
        for table in ("frames", "patches", "calls"):
            query = f"DELETE FROM {table} WHERE version = ? AND t >= ?"
            self._db.execute(query, (version.id, start))
        for t, point in enumerate(points, start):
            Calls(self._db).replace(version, t, point.frame)
        rows = (
            (version.id, t, point.analysis.id, recipe_id, encode_frame(point.frame))
            for t, point in enumerate(points, start)
        )
        self._db.executemany("INSERT INTO frames VALUES (?, ?, ?, ?, ?)", rows)

    def analyses(self, version: Version | None) -> list[Analysis]:
        """What each time point was linked from, in time order."""
        rows = self._db.execute(
            f"SELECT {ANALYSIS_COLUMNS} FROM frames JOIN analyses ON analyses.id = frames.analysis"
            " JOIN stacks ON stacks.id = analyses.stack WHERE version = ? ORDER BY t",
            (version.id if version else None,),
        )
        return [analysis_from(row) for row in rows]

    def recipes(self, version: Version) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """How each time point was detected, and how it was linked."""
        rows = self._db.execute(
            "SELECT detection.json, linking.json FROM frames"
            " JOIN analyses ON analyses.id = frames.analysis"
            " JOIN recipes AS detection ON detection.id = analyses.recipe"
            " JOIN recipes AS linking ON linking.id = frames.recipe WHERE version = ? ORDER BY t",
            (version.id,),
        )
        return [(json.loads(detection), json.loads(linking)) for detection, linking in rows]

    def length(self, version: Version | None) -> int:
        query = "SELECT count(*) FROM frames WHERE version = ?"
        return int(self._db.execute(query, (version.id if version else None,)).fetchone()[0])

    def analysis_id(self, version: Version | None, t: int) -> int | None:
        query = "SELECT analysis FROM frames WHERE version = ? AND t = ?"
        row = self._db.execute(query, (version.id if version else None, t)).fetchone()
        return int(row[0]) if row else None

    def linked_frame(self, version: Version, t: int) -> Frame:
        """As the linker made it, without a person's edits."""
        frame, observation, _ = self._stored(version, t)
        return decode_frame(frame, observation)

    def frame(self, version: Version, t: int) -> Frame:
        """As it is published."""
        frame, observation, patch = self._stored(version, t)
        return _published(decode_frame(frame, observation), patch)

    def held_frame(self, version: Version, t: int, *, edited: bool = True) -> Frame:
        """For those who will ask again: it stays in memory for a while."""
        frame, observation, patch = self._stored(version, t)
        with _holding:  # two readers of one series share the work
            held = _held(frame, observation)
        return _published(held, patch if edited else None)

    def series(self, version: Version, *, edited: bool = True) -> list[TimePoint]:
        """All the held frames."""
        return [
            TimePoint(analysis, self.held_frame(version, t, edited=edited))
            for t, analysis in enumerate(self.analyses(version))
        ]

    def patches(self, version: Version) -> dict[int, bytes]:
        query = "SELECT t, patch FROM patches WHERE version = ?"
        return dict(self._db.execute(query, (version.id,)))

    def set_patch(self, version: Version, t: int, patch: bytes | None, published: Frame) -> None:
        self._db.execute("DELETE FROM patches WHERE version = ? AND t = ?", (version.id, t))
        if patch:
            self._db.execute("INSERT INTO patches VALUES (?, ?, ?)", (version.id, t, patch))
        Calls(self._db).replace(version, t, published)

    def time_points(self, version: Version | None, start: int = 0) -> list[TimePoint]:
        if version is None:
            return []
        analyses = enumerate(self.analyses(version)[start:], start)
        return [TimePoint(analysis, self.frame(version, t)) for t, analysis in analyses]

    def _stored(self, version: Version, t: int) -> tuple[bytes, bytes, bytes | None]:
        frame, observation, patch = self._db.execute(
            "SELECT frame, observation, patch FROM frames LEFT JOIN patches USING (version, t)"
            " JOIN analyses ON analyses.id = frames.analysis WHERE version = ? AND t = ?",
            (version.id, t),
        ).fetchone()
        return frame, observation, patch

    def _version(self, condition: str, value: object) -> Version | None:
        query = f"SELECT id, position, number, parent, inputs FROM versions WHERE {condition}"
        row = self._db.execute(query, (value,)).fetchone()
        return Version(*row) if row else None


def encode_frame(frame: Frame) -> bytes:
    return codec.encode(frame, omit=("observation",))


def decode_frame(frame: bytes, observation: bytes) -> Frame:
    return codec.decode(Frame, frame, observation=decode_observation(observation))


_held = lru_cache(maxsize=150)(decode_frame)  # a long series, at about 1 MB a frame


def _published(frame: Frame, patch: bytes | None) -> Frame:
    return patched(frame, codec.decode(Patch, patch) if patch else None)


@lru_cache(maxsize=16)  # each link reads the last few time points again
def decode_observation(observation: bytes) -> Observation:
    return codec.decode(Observation, observation)


class Call(NamedTuple):
    position: str
    t: int
    track_id: int
    status: str
    confidence: float


class Calls:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def replace(self, version: Version, t: int, frame: Frame) -> None:
        self._db.execute("DELETE FROM calls WHERE version = ? AND t = ?", (version.id, t))
        rows = (
            (version.id, t, verdict.track_id, verdict.status, verdict.confidence)
            for verdict in frame.verdicts
            if verdict.status in CHANGES and not verdict.reviewed
        )
        self._db.executemany("INSERT INTO calls VALUES (?, ?, ?, ?, ?)", rows)

    def least_certain(self, below: float, position: str | None, limit: int) -> list[Call]:
        """Within each tenth of confidence by position, since a position takes time to load."""
        rows = self._db.execute(
            f"SELECT position, t, track_id, status, confidence {_IN_FORCE}"
            " WHERE confidence < ? AND position = coalesce(?, position)"
            " ORDER BY CAST(10 * confidence AS INT), position, confidence, t, track_id LIMIT ?",
            (below, position, limit),
        )
        return [Call(*row) for row in rows]

    def counts(self, below: float) -> dict[str, int]:
        query = f"SELECT position, count(*) {_IN_FORCE} WHERE confidence < ? GROUP BY position"
        return dict(self._db.execute(query, (below,)))
