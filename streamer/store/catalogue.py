"""One connection to experiment.sqlite. Each thread opens its own."""

import json
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from streamer.errors import SpinestreamError
from streamer.settings import known_settings
from streamer.store.connecting import clear_empty_log, connect, has_log
from streamer.store.edits import Edits
from streamer.store.event_log import EventLog
from streamer.store.mending import mend_rows
from streamer.store.migrations import ADDED_TABLES, FORMAT_VERSION, format_version, migrate
from streamer.store.placements import Placements
from streamer.store.positions import Positions
from streamer.store.published import Published
from streamer.store.sources import Sources
from streamer.store.stacks import Integrity, Stacks
from streamer.store.tracks import ReviewQueue, Tracks

log = logging.getLogger(__name__)
FILE_NAME = "experiment.sqlite"


class Catalogue:
    def __init__(self, folder: Path, *, writable: bool = False) -> None:
        """Only the holder of the experiment's lock opens it as writable."""
        if not writable:
            require_experiment(folder)
        self.folder, path = folder, folder / FILE_NAME
        self._writable, self._had_log = writable, has_log(path)
        self._db = connect(path, writable, partial(_prepare, path=path, writable=writable))
        self.sources = Sources(self._db)
        self.stacks = Stacks(self._db)
        self.placements = Placements(self._db)
        self.positions = Positions(self._db)
        self.tracks = Tracks(self._db)
        self.published = Published(self._db)
        self.edits = Edits(self._db)
        self.review_queue = ReviewQueue(self._db)
        self.events = EventLog(self._db)
        self.integrity = Integrity(self._db)
        self.experiment_id: str = self._meta("experiment")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._writable:
            with suppress(sqlite3.Error):  # a reader that outlasts this one could not do it
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        self._db.close()
        if not self._had_log:
            clear_empty_log(self.folder / FILE_NAME)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Writes inside it land together or not at all; reads see one moment."""
        try:
            self._db.execute("BEGIN")
            with self._db:
                yield
        except sqlite3.OperationalError as error:
            raise SpinestreamError(
                self.folder / FILE_NAME,
                f"The catalogue failed ({error}). What was finished is kept.",
                "Check that its disk has free space and is writable, then start again.",
            ) from error

    def mend(self) -> None:
        """Restore the small rows that are damaged, and add those that format 1 did not have."""
        with self.transaction():
            mend_rows(self._db, self.folder)
            self.placements.complete(
                self.last_settings().get("acquisition", {}).get("position_pattern")
            )
        for position in self.stacks.positions():
            for number in self.edits.unknown(position):
                message = "%s: edit %d is kept, but has no effect. Upgrade spinestream to apply it."
                log.warning(message, position, number)

    def recipe_id(self, recipe: dict[str, Any]) -> int:
        """Record the settings and versions that make a result, once."""
        text = json.dumps(recipe, sort_keys=True)
        self._db.execute("INSERT OR IGNORE INTO recipes (json) VALUES (?)", (text,))
        return int(self._db.execute("SELECT id FROM recipes WHERE json = ?", (text,)).fetchone()[0])

    def last_settings(self) -> dict[str, Any]:
        """Those of the newest `watch` or `run`."""
        with suppress(ValueError, TypeError):  # the writer reports them if they are damaged
            return known_settings(dict(json.loads(self._meta("settings") or "{}")))
        return {}

    def remember_settings(self, settings: dict[str, Any]) -> None:
        self._db.execute("REPLACE INTO meta VALUES ('settings', ?)", (json.dumps(settings),))

    def _meta(self, name: str) -> str:
        row = self._db.execute("SELECT value FROM meta WHERE name = ?", (name,)).fetchone()
        return str(row[0]) if row else ""


def require_experiment(folder: Path) -> None:
    if not (folder / FILE_NAME).is_file():
        raise SpinestreamError(
            folder,
            f"This is not an experiment: it has no {FILE_NAME}.",
            "Give the EXPERIMENT folder of an earlier `spinestream watch` or `run`.",
        )


def _text(data: bytes) -> str | bytes:
    """Damaged text is left for its reader to find, and does not fail the whole query."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


def _prepare(db: sqlite3.Connection, path: Path, writable: bool) -> None:
    db.row_factory = sqlite3.Row
    db.text_factory = _text
    found = format_version(db)
    if found > FORMAT_VERSION:
        raise SpinestreamError(
            path.parent,
            f"This experiment has format {found}; this spinestream knows up to {FORMAT_VERSION}.",
            "Upgrade spinestream.",
        )
    if writable:
        db.execute("PRAGMA journal_mode = WAL")
        # A published seq must survive a power cut, or it would be issued twice.
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")  # on macOS, fsync stops at the drive's cache
        db.execute("PRAGMA foreign_keys = ON")
        migrate(db)
    elif not found:  # an older format is read as it is: only a writer needs the newer tables
        raise SpinestreamError(
            path.parent, "The catalogue is not set up.", "Start `spinestream watch` or `run` on it."
        )
    else:
        if found < 3:  # the format that added them
            db.execute("PRAGMA temp_store = MEMORY")
            db.executescript(ADDED_TABLES.replace("CREATE TABLE", "CREATE TEMP TABLE"))
        db.execute("PRAGMA query_only = ON")
