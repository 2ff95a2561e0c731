"""The export's folder: a new export replaces the last one, and harms no other file.

A manifest holds the checksum of each file that was written, which tells ours from the user's.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PureWindowsPath

from filelock import FileLock, Timeout

from streamer.errors import SpinestreamError

OWN_FOLDER = ".spinestream-export"
Manifest = dict[str, list[str]]  # a file has two checksums while it is being replaced

LONGEST = 40
_RESERVED_ON_WINDOWS = r"con|prn|aux|nul|com\d|lpt\d"


@contextmanager
def replacing_export(out: Path, tell: Callable[[str], None]) -> Iterator[Path]:
    """Yields an empty folder to fill. Its files move into `out` once all are written."""
    own = out / OWN_FOLDER
    draft = own / "draft"
    try:
        own.mkdir(parents=True, exist_ok=True)
        with FileLock(own / "lock", timeout=0):
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                yield draft
                _move_in(draft, out, own / "files.json", tell)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    except Timeout:
        cause = "Another export is writing to this folder."
        raise SpinestreamError(out, cause, "Wait for it, or choose another folder.") from None
    except OSError as error:
        raise SpinestreamError(
            error.filename2 or error.filename or out,
            f"Cannot write the export ({error.strerror}).",
            "Close its files in other programs, or choose another folder.",
        ) from error


def _move_in(draft: Path, out: Path, manifest: Path, tell: Callable[[str], None]) -> None:
    old = _read(manifest)
    files = (path for path in sorted(draft.rglob("*")) if path.is_file())
    new = {path.relative_to(draft).as_posix(): [_checksum(path)] for path in files}
    for name in sorted(new.keys() - old.keys()):
        if (out / name).exists() and _checksum(out / name) not in new[name]:
            raise SpinestreamError(
                out / name,
                "The export would overwrite this file, and has no record of writing it.",
                "Move it away, or choose another folder.",
            )
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
    _write(manifest, both)  # so that the next export can finish an interrupted move
    for name, checksums in both.items():
        path = out / name
        if path.is_file() and _checksum(path) not in checksums:
            tell(f"{path} was changed since the last export, and is kept as {_set_aside(path)}.")
        if name in new:
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft / name).replace(path)
        elif path.is_file():
            path.unlink()
            with suppress(OSError):  # stops at the first folder that still holds something
                for parent in Path(name).parents[:-1]:
                    (out / parent).rmdir()
    _write(manifest, new)


def _set_aside(path: Path) -> str:
    names = (path.with_stem(f"{path.stem}.edited-{number}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists())).name


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(manifest: Path) -> Manifest:
    """Without a readable manifest, no file counts as ours."""
    try:
        entries = json.loads(manifest.read_bytes()).items()
        return {name: list(checksums) for name, checksums in entries if _stays_inside(name)}
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return {}


def _stays_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # which knows both separators, and drives
    return not path.anchor and ".." not in path.parts


def _write(manifest: Path, entries: Manifest) -> None:
    partial = manifest.with_suffix(".partial")
    partial.write_text(json.dumps(entries), encoding="utf-8")
    partial.replace(manifest)


def folder_name(position: str) -> str:
    """It depends on no other position, so a script's paths hold as the experiment grows.

    Only plain lower-case names stand alone, since `Dend` and `dend` are one folder on some disks.
    """
    plain = re.fullmatch(r"[a-z0-9][a-z0-9_-]*", position) and len(position) <= LONGEST
    if plain and not re.fullmatch(_RESERVED_ON_WINDOWS, position):
        return position
    readable = re.sub(r"[^\w-]+", "_", position)[-LONGEST:].strip("_-")
    digest = hashlib.sha256(position.encode(errors="surrogatepass")).hexdigest()[:8]
    return f"{readable or 'position'}+{digest}"
