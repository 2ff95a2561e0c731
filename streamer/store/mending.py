"""Restores the catalogue's small rows from the other places that hold the same facts.

A stack is described by its row, by the event that announced it, and by its image. Stored results,
which have to be worked out again, are the pipeline's to repair.
"""

import json
import logging
import re
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from algorithms.model.edit import Edit
from streamer.store import codec

log = logging.getLogger(__name__)
Json = dict[str, Any]

_DETECTION = ("analysis", "channel", "model", "versions")
_UNKNOWN_RECIPE: Json = {
    "analysis": {},
    "channel": None,
    "model": None,
    "linker": "unknown",
    "linking": {},
    "versions": {},
}


def mend_rows(db: sqlite3.Connection, folder: Path) -> None:
    """Call it in a transaction."""
    for row in db.execute("SELECT * FROM stacks").fetchall():
        if damaged := list(_damaged_columns(row, folder)):
            known = _stack_facts(db, folder, row)
            mended = {
                name: known[name] for name in damaged if known.get(name, row[name]) != row[name]
            }
            for name, value in mended.items():
                db.execute(f"UPDATE stacks SET {name} = ? WHERE id = ?", (value, row["id"]))
            if mended:
                log.warning("%s: its catalogue row was damaged, and is restored.", known["key"])
    for number, text in db.execute("SELECT id, json FROM recipes").fetchall():
        if "versions" not in _json(text, dict):
            recipe = json.dumps(_recipe(db, folder, number) | {"restored": number})
            db.execute("UPDATE recipes SET json = ? WHERE id = ?", (recipe, number))
            log.warning("The record of some stacks' settings was damaged, and is written again.")
    for row in db.execute("SELECT id, position, event, CAST(edit AS BLOB) FROM edits").fetchall():
        if "action" not in _json(row["event"], dict):
            db.execute(
                "UPDATE edits SET event = ? WHERE id = ?", (_edit_event(db, *row), row["id"])
            )
    for (text,) in db.execute("SELECT value FROM meta WHERE name = 'settings'").fetchall():
        if not _json(text, dict):
            db.execute("DELETE FROM meta WHERE name = 'settings'")
            log.warning(
                "The remembered settings were damaged. The next `watch` or `run` sets them."
            )


def _damaged_columns(row: sqlite3.Row, folder: Path) -> Iterator[str]:
    def is_text(name: str) -> bool:
        return isinstance(row[name], str) and row[name] != ""

    yield from (name for name in ("position", "key") if not is_text(name))
    if not (is_text("image") and (folder / row["image"].replace("\0", "")).is_dir()):
        yield "image"
    if not (is_text("checksum") and re.fullmatch("[0-9a-f]{64}", row["checksum"])):
        yield "checksum"
    if not isinstance(row["finished_s"], float):
        yield "finished_s"
    counter, names = _json(row["counter"], list), _json(row["channel_names"], list)
    if not (row["counter"] == "[]" or (counter and all(isinstance(n, int) for n in counter))):
        yield "counter"
    if not (names and all(isinstance(name, str) for name in names)):
        yield "channel_names"
    if row["acquired"] is not None:
        try:
            datetime.fromisoformat(row["acquired"])
        except (ValueError, TypeError):
            yield "acquired"


def _stack_facts(db: sqlite3.Connection, folder: Path, row: sqlite3.Row) -> Json:
    """Each stack was announced once, in the order of the rows."""
    query = "SELECT json FROM events WHERE type = 'stack.ingested' ORDER BY seq LIMIT 1 OFFSET ?"
    event = _json((db.execute(query, (row["id"] - 1,)).fetchone() or [""])[0], dict)
    image = str(event.get("image", row["image"]))
    stated = _provenance(folder, image)
    key = str(event.get("source") or stated.get("source") or row["key"])
    linked = db.execute(
        "SELECT position FROM versions JOIN frames ON version = versions.id"
        " JOIN analyses ON analyses.id = analysis WHERE current AND stack = ?",
        (row["id"],),
    ).fetchone()
    names = stated.get("channel_names") or [""] * event.get("sizes", {}).get("C", 1)
    return {
        "position": linked[0] if linked else event.get("position", key),
        "key": key,
        "image": image,
        "checksum": event.get("checksum") or stated.get("checksum", ""),
        "acquired": event.get("acquired"),
        "counter": json.dumps(stated.get("counter") or _counter_before(db, row)),
        "finished_s": 0.0,
        "channel_names": json.dumps(names),
    }


def _counter_before(db: sqlite3.Connection, row: sqlite3.Row) -> list[int]:
    """For an image of format 1, which has no counter: just after the time point before its own."""
    linked = db.execute(
        "SELECT stacks.id, counter FROM versions JOIN frames ON version = versions.id"
        " JOIN analyses ON analyses.id = analysis JOIN stacks ON stacks.id = stack"
        " WHERE current AND versions.position = ? ORDER BY t",
        (row["position"],),
    )
    before: list[int] = []
    for stack_id, counter in linked:
        if stack_id == row["id"]:
            break
        before = [*(_json(counter, list) or before), 0]
    return before


def _recipe(db: sqlite3.Connection, folder: Path, number: int) -> Json:
    """An image records how it was first analysed. Nothing else records a linker's settings."""
    query = (
        "SELECT image FROM analyses JOIN stacks ON stacks.id = stack"
        " WHERE recipe = ? AND labels = 'spines'"
    )
    for (image,) in db.execute(query, (number,)).fetchall():
        if {*_DETECTION} <= (stated := _provenance(folder, image)).keys():
            return {name: stated[name] for name in _DETECTION}
    return _UNKNOWN_RECIPE


def _edit_event(db: sqlite3.Connection, number: int, position: str, _: str, edit: bytes) -> str:
    for (text,) in db.execute("SELECT json FROM events WHERE type = 'tracks.edited'").fetchall():
        if _json(text, dict).get("edit") == number:
            return json.dumps(json.loads(text) | {"position": position})
    action = "confirm"
    with suppress(codec.DamagedResultError):
        action = codec.decode(Edit, edit).action
    ids = dict.fromkeys(("t", "track_id", "other_track_id", "dendrite_id"))
    event = {"type": "tracks.edited", "position": position, "edit": number, "action": action}
    return json.dumps(event | ids | {"undo": False})


def _provenance(folder: Path, image: str) -> Json:
    with suppress(OSError, ValueError):
        return dict(_json((folder / image / ".zattrs").read_bytes(), dict).get("spinestream", {}))
    return {}


def _json(text: Any, kind: type) -> Any:
    """An empty one of its kind, if it is not JSON of that kind."""
    with suppress(ValueError, TypeError):
        if isinstance(value := json.loads(text), kind):
            return value
    return kind()
