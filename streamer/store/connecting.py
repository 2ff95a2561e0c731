"""How the catalogue's file is opened: to read or to write, on whatever disk it lies."""

import re
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path

import psutil

from streamer.errors import SpinestreamError

_SHARES = re.compile(r"nfs\d?|cifs|smb(\d|fs)|afpfs|afs|webdav|davfs|fuse\.(sshfs|rclone|gvfs.*)")
Prepare = Callable[[sqlite3.Connection], None]


def connect(path: Path, writable: bool, prepare: Prepare) -> sqlite3.Connection:
    """A reader changes neither the catalogue nor the log that a killed writer has left."""
    if writable:
        ways = ["mode=rwc"]
    elif _log_bytes(path):
        refuse_share(path.parent)
        # On a full or read-only disk SQLite cannot make its index of the log, but in memory.
        ways = ["mode=ro", "mode=ro&readonly_shm=1"]
    else:
        ways = ["immutable=1"] if _share_of(path.parent) else ["mode=ro", "immutable=1"]
    try:
        for way in ways[:-1]:
            with suppress(sqlite3.OperationalError):
                return _open(path, way, prepare)
        return _open(path, ways[-1], prepare)
    except sqlite3.Error as error:
        raise SpinestreamError(
            path,
            f"The catalogue cannot be opened ({error}).",
            "Keep the experiment on a local disk with free space; if damaged, restore a copy.",
        ) from error


def has_log(path: Path) -> bool:
    return Path(f"{path}-wal").exists()


def clear_empty_log(path: Path) -> None:
    """A reader cannot remove the two files that it made, and another user could not write them.

    SQLite removes them here, unless some other connection is open.
    """
    if has_log(path) and not _log_bytes(path) and not _share_of(path.parent):
        with suppress(sqlite3.Error), closing(_open(path, "mode=rw", lambda db: None)) as db:
            db.execute("PRAGMA user_version")


def refuse_share(folder: Path) -> None:
    """SQLite's log needs memory that all its users share, so they must be on one computer."""
    if share := _share_of(folder):
        raise SpinestreamError(
            folder,
            f"It is on the network share {share}, where a catalogue in use could be corrupted.",
            "Run this on the computer that has the disk, or copy the experiment to a local disk "
            "while nothing writes to it.",
        )


@lru_cache(maxsize=64)
def _share_of(folder: Path) -> str | None:
    folder = folder.resolve()
    if folder.drive:  # Windows, where a mapped drive resolves to its share
        return folder.drive if re.match(r"\\\\(?![?.]\\(?!UNC))", folder.drive) else None
    mounts = (m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint))
    for mount in sorted(mounts, key=lambda each: len(each.mountpoint))[-1:]:
        if _SHARES.fullmatch(mount.fstype):
            return f"{mount.device} ({mount.fstype})"
    return None


def _log_bytes(path: Path) -> int:
    try:
        return Path(f"{path}-wal").stat().st_size
    except OSError:
        return 0


def _open(path: Path, way: str, prepare: Prepare) -> sqlite3.Connection:
    # SQLite wants the server of a Windows share in the URI's path, not as its authority.
    uri = re.sub("^file://(?!/)", "file:////", path.resolve().as_uri())
    db = sqlite3.connect(f"{uri}?{way}", uri=True, isolation_level=None, timeout=60)
    try:
        prepare(db)
    except BaseException:
        db.close()
        raise
    return db
