"""A full disk is no stack's fault: the service drops its work in hand and waits for room."""

import asyncio
import errno
import logging
import shutil
import sqlite3
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamer.errors import SpinestreamError
from streamer.store.folder import clear_partial

log = logging.getLogger(__name__)

POLL_S = 0.5
ROOM_BYTES = 1_000_000  # freed, after which another try is worth its while
FIRST_PAUSE_S, LONGEST_PAUSE_S = 10.0, 600.0  # a quota does not show in the free space
_ERRNOS = (errno.ENOSPC, errno.EDQUOT)
# SQLite says FULL only if a plain write meets ENOSPC; a quota or its shared memory gives the rest.
_SQLITE_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


class DiskFullError(SpinestreamError):
    def __init__(self, folder: Path) -> None:
        cause = "Its disk is full. What was finished is kept."
        super().__init__(folder, cause, "Free some space, then start again.")


def is_disk_full(error: BaseException | None) -> bool:
    if error is None:
        return False
    if isinstance(error, BaseExceptionGroup):
        return all(map(is_disk_full, error.exceptions))
    return (
        isinstance(error, DiskFullError)
        or (isinstance(error, OSError) and error.errno in _ERRNOS)
        or getattr(error, "sqlite_errorcode", None) in _SQLITE_CODES
        or is_disk_full(error.__cause__)
    )


@contextmanager
def naming_full_disk(folder: Path) -> Iterator[None]:
    """For a command that ends if there is no room, whichever of its writes finds that out."""
    try:
        yield
    except Exception as error:
        if is_disk_full(error):
            raise DiskFullError(folder) from error
        raise


async def outlast_full_disk(
    work: Callable[[], Awaitable[None]], folder: Path, ready: threading.Event
) -> None:
    """`work` starts afresh from the catalogue, as it would after a crash."""
    pause_s = FIRST_PAUSE_S
    while True:
        started_s = time.monotonic()
        try:
            return await work()
        except Exception as error:
            if not is_disk_full(error):
                raise
        ready.clear()
        if time.monotonic() - started_s > LONGEST_PAUSE_S:
            pause_s = FIRST_PAUSE_S
        log.warning("The disk of %s is full. Stacks wait until space is freed.", folder)
        await _room(folder, pause_s)
        clear_partial(folder)  # Zarr goes on with the other chunks after one has failed
        pause_s = min(2 * pause_s, LONGEST_PAUSE_S)


async def _room(folder: Path, longest_s: float) -> None:
    least, deadline = shutil.disk_usage(folder).free, time.monotonic() + longest_s
    while time.monotonic() < deadline:
        await asyncio.sleep(POLL_S)
        free = shutil.disk_usage(folder).free
        if free >= least + ROOM_BYTES:
            return
        least = min(least, free)
