"""What lies in the incoming folder, and what has changed since the last look."""

import logging
import os
import re
import stat
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

log = logging.getLogger(__name__)

Stat = tuple[int, int]  # size, and modification time in ns
Change = tuple[Path, str]  # a folder, and the name of a file in it that is new or changed

_PASSED_OVER = re.compile(
    r"\..*|[~$].*\.[a-z]\w*|thumbs\.db|references|mip|__macosx|system volume information|@eadir"
    r"|(.*[_ -])?(preview|thumbnail)\.\w+|roimask\.raw|.*-cycle\d+_ch\d+source\.tif"
    r"|.*\.(tmp|temp|part|partial|filepart|crdownload)(\.\w+)?"
    r"|(.*(?<!room|body|bath|high)(?<!low)[_ -])?te?mp\.\w+|tmp\w{8}\.\w+",
    re.IGNORECASE | re.DOTALL,
)
_MAY_BE_OPEN_S = 3 * 24 * 3600  # after its last write; allows for a long pause and a wrong clock
_STORED_AS_FOLDER = (".zarr", ".oif.files")


def is_passed_over(name: str) -> bool:
    """Previews, temporary names, and what operating systems leave behind."""
    return _PASSED_OVER.fullmatch(name) is not None


def is_one_image(name: str) -> bool:
    """A folder that is treated as a file."""
    return name.lower().endswith(_STORED_AS_FOLDER)


@dataclass
class _Folder:
    modified_ns: int = -1
    is_output: bool = False  # an experiment folder, whose images are not new stacks
    files: dict[str, Stat] = field(default_factory=dict)
    folders: set[str] = field(default_factory=set)


class Listing:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._folders: dict[Path, _Folder] = {}
        self._unreadable: set[Path] = set()

    def files(self, folder: Path) -> dict[str, Stat]:
        return self._folders.get(folder, _Folder()).files

    def rescan(self, thorough: bool) -> list[Change]:
        """A quick rescan finds new names. A thorough one also finds files changed in place."""
        reached: set[Path] = set()
        changes = self._walk(self.root, thorough, reached)
        for folder in self._folders.keys() - reached:
            del self._folders[folder]
        return changes

    def _walk(self, top: Path, thorough: bool, reached: set[Path]) -> list[Change]:
        changes: list[Change] = []
        queue = [top]
        while queue:
            folder = queue.pop()
            reached.add(folder)
            changes += self.list_folder(folder, thorough)
            queue += [folder / name for name in self._folders.get(folder, _Folder()).folders]
        return changes

    def list_folder(self, folder: Path, thorough: bool) -> list[Change]:
        known = self._folders.setdefault(folder, _Folder())
        try:
            modified_ns = folder.stat().st_mtime_ns
            if modified_ns == known.modified_ns and not thorough:
                return []
            with os.scandir(folder) as found:
                entries = {entry.name: entry for entry in found}
        except OSError as error:
            if folder not in self._unreadable and (folder == self.root or os.path.lexists(folder)):
                log.warning("%s cannot be read (%s). It is tried again.", folder, error.strerror)
                self._unreadable.add(folder)
            del self._folders[folder]
            return []
        self._unreadable.discard(folder)
        known.is_output = "experiment.sqlite" in entries and folder != self.root
        if known.is_output:
            entries = {}
        known.modified_ns = modified_ns
        known.folders &= entries.keys()
        for name in known.files.keys() - entries.keys():
            del known.files[name]
        names = entries if thorough else entries.keys() - known.files.keys()
        return [(folder, name) for name in names if self._update(known, name, entries[name])]

    def look_at(self, folder: Path, name: str) -> list[Change]:
        """Check one name in a folder that has been listed, and list it if it is a new folder."""
        known = self._folders.get(folder)
        if known is None or known.is_output:
            return []
        if self._update(known, name, folder / name):
            return [(folder, name)]
        return self._walk(folder / name, True, set()) if name in known.folders else []

    def has_listed(self, folder: Path) -> bool:
        return folder in self._folders

    def _update(self, known: _Folder, name: str, entry: os.DirEntry[str] | Path) -> bool:
        before = known.files.get(name)
        if before is None and is_passed_over(name):
            return False
        try:
            status = entry.stat()
            if isinstance(entry, os.DirEntry) and _may_lag(status, before):
                status = Path(entry).stat()
            now = (status.st_size, status.st_mtime_ns)
            if stat.S_ISDIR(status.st_mode):
                if not is_one_image(name):
                    if not (entry.is_symlink() and _leads_back(Path(entry))):
                        known.folders.add(name)
                    return False
                inside = list(_stats_below(Path(entry))) or [now]
                now = (sum(size for size, _ in inside), max(ns for _, ns in inside))
            elif not stat.S_ISREG(status.st_mode):
                return False
        except OSError:
            known.files.pop(name, None)
            return False
        known.files[name] = now
        return now != before


def _may_lag(listed: os.stat_result, before: Stat | None) -> bool:
    """NTFS lists a file as it was when last closed. To ask the file itself is slow on a share."""
    differs = before is not None and before != (listed.st_size, listed.st_mtime_ns)
    return differs or time.time() - listed.st_mtime < _MAY_BE_OPEN_S


def _leads_back(link: Path) -> bool:
    target = link.resolve()
    return any(parent.resolve().is_relative_to(target) for parent in link.parents)


def _stats_below(folder: Path) -> Iterator[Stat]:
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                status = Path(parent, name).stat()
            except FileNotFoundError:  # a chunk under its temporary name
                continue
            yield status.st_size, status.st_mtime_ns
