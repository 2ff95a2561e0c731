"""The export's folder: a new export replaces the last one, and harms no other file.

A manifest holds the checksum of each file that was written, which tells ours from the user's.
"""

import hashlib
import json
import re
import shutil
import sys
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


class Draft:
    """The files of the export that is being written."""

    def __init__(self, path: Path, out: Path) -> None:
        self.path, self._out = path, out
        self._folders: dict[str, str] = {}  # the names of those that have a short one for now
        self._kept: Manifest = {}

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def folder(self, name: str) -> Path:
        """A new folder. No path in it is longer than it will be in the export."""
        short = f"~{len(self._folders)}"
        self._folders[short] = name
        (self.path / short).mkdir()
        return self.path / short

    def keep(self, files: Manifest) -> bool:
        """Take over files of the last export, unless one of them has changed or gone."""
        paths = ((self._out / name, checksums) for name, checksums in files.items())
        if not all(map(_stays_inside, files)) or not all(
            path.is_file() and _checksum(path) in sums for path, sums in paths
        ):
            return False
        self._kept |= files
        return True

    def written(self, folder: Path | None = None) -> dict[str, Path]:
        """The new files, by their names in the export."""
        files = {}
        for path in sorted((folder or self.path).rglob("*")):
            top, *rest = path.relative_to(self.path).parts
            if path.is_file():
                files["/".join([self._folders.get(top, top), *rest])] = path
        return files

    def manifest(self, folder: Path | None = None) -> Manifest:
        """Of one of its folders, or else of everything."""
        new = {name: [_checksum(path)] for name, path in self.written(folder).items()}
        return new if folder else self._kept | new


def unlimited(path: Path) -> Path:
    """The same path, in the form that Windows does not limit to 260 characters."""
    return Path(extended_path(str(path.resolve()))) if sys.platform == "win32" else path


def extended_path(absolute: str) -> str:
    if absolute.startswith("\\\\?\\"):
        return absolute
    return "\\\\?\\" + (f"UNC{absolute[1:]}" if absolute.startswith("\\\\") else absolute)


@contextmanager
def replacing_export(out: Path, tell: Callable[[str], None]) -> Iterator[Draft]:
    """Yields an empty draft to fill. Its files move into `out` once all are written."""
    out = unlimited(out)
    own = out / OWN_FOLDER
    draft = Draft(own / "new", out)
    try:
        own.mkdir(parents=True, exist_ok=True)
        with FileLock(own / "lock", timeout=0):
            shutil.rmtree(draft.path, ignore_errors=True)
            draft.path.mkdir()
            try:
                yield draft
                _move_in(draft, out, own / "files.json", tell)
            finally:
                shutil.rmtree(draft.path, ignore_errors=True)
    except Timeout:
        cause = "Another export is writing to this folder."
        raise SpinestreamError(out, cause, "Wait for it, or choose another folder.") from None
    except OSError as error:
        raise SpinestreamError(
            error.filename2 or error.filename or out,
            f"Cannot write the export ({error.strerror}).",
            "Close its files in other programs, or choose another folder.",
        ) from error


def _move_in(draft: Draft, out: Path, manifest: Path, tell: Callable[[str], None]) -> None:
    old, new, written = _read(manifest), draft.manifest(), draft.written()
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
        if name in new and name not in written:
            continue
        if path.is_file() and _checksum(path) not in checksums:
            tell(f"{path} was changed since the last export, and is kept as {_set_aside(path)}.")
        if name in new:
            path.parent.mkdir(parents=True, exist_ok=True)
            written[name].replace(path)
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
