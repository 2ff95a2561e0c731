"""The experiment folder: its one writer, and files that appear whole or not at all."""

import hashlib
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from streamer.errors import SpinestreamError
from streamer.store.catalogue import Catalogue
from streamer.store.connecting import refuse_share

LOCK = "writer.lock"
PARTIAL = "partial"
MODELS = "models"

_PAUSES_S = (0.1, 0.5, 2.0, 5.0)


class ExperimentInUseError(SpinestreamError):
    """Another process is the experiment's writer."""


@contextmanager
def open_for_writing(folder: Path) -> Iterator[Catalogue]:
    """Create the experiment if need be. The system drops the lock if this process dies."""
    refuse_share(folder)
    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=1)  # `has_writer` holds it for an instant
    except Timeout:
        raise ExperimentInUseError(
            folder,
            "Another spinestream is already writing to this experiment.",
            "Stop it first, or choose another experiment folder.",
        ) from None
    except OSError as error:
        raise SpinestreamError(
            folder, f"Cannot write here ({error.strerror}).", "Choose a folder that you can write."
        ) from error
    try:
        with Catalogue(folder, writable=True) as catalogue:
            clear_partial(folder)
            yield catalogue
    finally:
        lock.release()


def has_writer(folder: Path) -> bool | None:
    """None if this user may not find out."""
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return None


@contextmanager
def staged(folder: Path, destination: Path) -> Iterator[Path]:
    """Give a path for a file or a tree, and move it into place once it is safely on disk."""
    with scratch(folder) as staging:
        (staging / "begun").touch()
        yield staging / "new"
        flush(staging)
        # A remote worker outlives a killed service. If the next start has cleared its folder,
        # Zarr has made that again, without the first chunks.
        (staging / "begun").stat()
        move_into_place(staging / "new", destination)


@contextmanager
def scratch(folder: Path) -> Iterator[Path]:
    """A new folder inside the experiment. If this process is killed, the next writer clears it."""
    path = folder / PARTIAL / f"{uuid.uuid4().hex[:12]}.partial"
    path.mkdir(parents=True)
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


def clear_partial(folder: Path) -> None:
    for leftover in list((folder / PARTIAL).glob("*.partial")):
        with suppress(OSError):  # at one stroke, since its writer may still be at work
            shutil.rmtree(leftover.rename(leftover.with_stem(uuid.uuid4().hex[:12])))


def keep_model(folder: Path, model: Path) -> str:
    """Copy a model to where workers and later readers find it; return the relative path."""
    try:
        weights = model.read_bytes()
    except OSError as error:
        raise SpinestreamError(
            model, f"The model cannot be read ({error.strerror}).", "Check the path in --model."
        ) from error
    suffix = ".json" if weights.startswith(b"{") else ".onnx"
    name = f"{MODELS}/{hashlib.sha256(weights).hexdigest()}{suffix}"
    if not (folder / name).exists():
        with staged(folder, folder / name) as path:
            path.write_bytes(weights)
    return name


def flush(tree: Path) -> None:
    for path in tree.rglob("*"):
        if path.is_dir():
            _flush_names(path)
        else:
            with path.open("r+b") as file:  # Windows flushes only what is open for writing
                os.fsync(file.fileno())


def move_into_place(source: Path, destination: Path) -> None:
    """A folder is named after its content, so if another try got there first, that will do."""
    destination.parent.mkdir(parents=True, exist_ok=True)
    for pause_s in (*_PAUSES_S, None):
        try:
            source.replace(destination)
            break
        except OSError as error:
            if source.is_dir() and destination.is_dir():
                break
            # Windows cannot rename a folder while a virus scanner reads a file in it.
            if pause_s is None or not isinstance(error, PermissionError):
                raise
            time.sleep(pause_s)
    for folder in destination.parents[:3]:  # these may be new as well
        _flush_names(folder)


def _flush_names(folder: Path) -> None:
    """A file's name lives in its folder, which a power cut could otherwise set back."""
    if sys.platform != "win32":
        with suppress(OSError):  # some network file systems cannot
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
