"""What lies in an incoming folder and belongs to no stack."""

import filecmp
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from streamer.acquisition.contents import is_no_acquisition
from streamer.acquisition.listing import is_one_image, is_passed_over
from streamer.acquisition.notices import UNREAD_FIX, is_unread_image, listed
from streamer.acquisition.source import Refusal, StackSource, run_of
from streamer.errors import SpinestreamError
from streamer.readers.planes import Plane, PlaneStack
from streamer.readers.rearranged import Rearranged
from streamer.readers.recording import StoredPixels
from streamer.readers.registry import leader_of
from streamer.readers.tiff import TIFF_SUFFIXES, read_tiff
from streamer.store.catalogue import FILE_NAME

_OF_THE_SYSTEM = ("lost+found", "system volume information", "$recycle.bin")  # closed to users


@dataclass
class Leftovers:
    doubtful: list[SpinestreamError] = field(default_factory=list)  # they may be acquisitions
    others: Counter[str] = field(default_factory=Counter)  # the files in no stack, by their ending


def leftovers(incoming: Path, found: Sequence[StackSource | Refusal]) -> Leftovers:
    """Every file that is neither of a stack that was `found`, nor a copy of such a file."""
    incoming = incoming.absolute()
    sources = [each for each in found if isinstance(each, StackSource)]
    used = {plane.path for source in sources for plane in _planes(source.stored)}
    used |= {source.path for source in sources}
    refused = {(incoming / run_of(each.key)).parent for each in found if isinstance(each, Refusal)}
    by_size = defaultdict(list)
    for path in used:
        with suppress(OSError):
            by_size[path.stat().st_size].append(path)

    def is_accounted_for(path: Path, is_offered: bool) -> bool:
        if path in used or (is_offered and path.parent in refused):
            return True
        if is_one_image(path.name):
            return path.with_name(leader_of(path.name) or path.name) in used
        with suppress(OSError):
            alike = by_size[path.stat().st_size] if path.is_file() else ()
            return any(filecmp.cmp(path, other, shallow=False) for other in alike)
        return False

    left = _search(incoming, is_accounted_for)
    left.doubtful += _pages_left([each for each in sources if each.path.parent not in refused])
    return left


def leftover_notices(incoming: Path) -> Iterator[str]:
    """Of the files that no reader is shown. Unknown formats of images have their own notice."""

    def is_accounted_for(path: Path, is_offered: bool) -> bool:
        inside = path.relative_to(incoming).parts
        return is_offered or (is_unread_image(path.name) and not any(map(is_passed_over, inside)))

    by_cause = defaultdict(list)
    for each in _search(incoming, is_accounted_for).doubtful:
        by_cause[each.cause, each.fix].append(each.subject)
    for (cause, fix), names in by_cause.items():
        yield f"{listed(names)}: {cause} {fix}"


def _search(incoming: Path, is_accounted_for: Callable[[Path, bool], bool]) -> Leftovers:
    """The function is also told whether the watcher offers the file to a reader."""
    left = Leftovers()

    def doubt(path: Path, cause: str, fix: str) -> None:
        left.doubtful.append(SpinestreamError(path.relative_to(incoming).as_posix(), cause, fix))

    def unreadable(error: OSError) -> None:
        if (path := Path(error.filename)).name.lower() not in _OF_THE_SYSTEM:
            cause = f"It cannot be read ({error.strerror}), so it may hold stacks."
            doubt(path, cause, "Allow reading, and check again.")

    for parent, folders, files in os.walk(incoming, onerror=unreadable):
        folder = Path(parent)
        if FILE_NAME in files and folder != incoming:
            cause = "It is another experiment, whose images are not stored in this one."
            doubt(folder, cause, "Move it out of the incoming folder.")
            folders.clear()
            continue
        is_hidden = any(map(is_passed_over, folder.relative_to(incoming).parts))
        files += filter(is_one_image, folders)
        folders[:] = sorted(name for name in folders if not is_one_image(name))
        for name in sorted(files):
            path, is_skipped = folder / name, is_hidden or is_passed_over(name)
            if is_accounted_for(path, bool(leader_of(name)) and not is_skipped):
                continue
            left.others[path.suffix.lower() or "no ending"] += 1
            if is_no_acquisition(path):
                continue
            if is_skipped:
                cause = "It is not read, since its path is that of a temporary file or a preview."
                doubt(path, cause, "If it is a stack, rename or move it. Otherwise delete it.")
            elif is_unread_image(name):
                doubt(path, "Its format is not read, so it is not stored.", UNREAD_FIX)
            else:
                cause = "It belongs to no stack and is not stored, but may hold data."
                doubt(path, cause, "Keep a copy of it elsewhere, and take it out of this folder.")
    return left


def _pages_left(sources: Sequence[StackSource]) -> list[SpinestreamError]:
    """The stacks' TIFFs with pages that are in none, counted without trusting the readers."""
    used, excused = defaultdict[Path, set[int]](set), set()
    for source in sources:
        for plane in _planes(source.stored):
            used[plane.path].add(plane.start)
            excused |= {plane.path} if source.discarded else set()
    problems = []
    for path in sorted(used.keys() - excused):
        if path.suffix.lower() in TIFF_SUFFIXES:
            with suppress(SpinestreamError, OSError, ValueError):  # it holds no plane
                if (left := len(read_tiff(path).pages) - len(used[path])) > 0:
                    cause = f"{left} of its planes belong to no stack, and are not stored."
                    problems.append(SpinestreamError(path, cause, "Keep it."))
    return problems


def _planes(stored: StoredPixels | None) -> Sequence[Plane]:
    if isinstance(stored, Rearranged):
        return [plane for stack in stored.stacks for plane in _planes(stack)]
    return stored.planes if isinstance(stored, PlaneStack) else ()
