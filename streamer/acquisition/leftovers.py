"""What lies in an incoming folder and belongs to no stack."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from streamer.acquisition.listing import is_one_image, is_passed_over
from streamer.acquisition.source import Refusal, StackSource
from streamer.errors import SpinestreamError
from streamer.readers.planes import Plane, PlaneStack
from streamer.readers.rearranged import Rearranged
from streamer.readers.recording import StoredPixels
from streamer.readers.registry import leader_of
from streamer.readers.tiff import TIFF_SUFFIXES, read_tiff
from streamer.store.catalogue import FILE_NAME


def unscanned(incoming: Path) -> tuple[list[SpinestreamError], Counter[str]]:
    """The folders that cannot be listed; and the files that no reader takes, by their ending."""
    problems: list[SpinestreamError] = []
    others: Counter[str] = Counter()

    def unreadable(error: OSError) -> None:
        cause = f"It cannot be read ({error.strerror}), so it may hold stacks that are not stored."
        problems.append(SpinestreamError(error.filename, cause, "Allow reading, and check again."))

    for _, folders, files in os.walk(incoming, onerror=unreadable):
        folders[:] = [name for name in folders if _is_scanned(name)]
        for name in files:
            if is_passed_over(name) or not leader_of(name):
                others[Path(name).suffix.lower() or "no ending"] += 1
    return problems, others


def pages_left(incoming: Path, found: Sequence[StackSource | Refusal]) -> list[SpinestreamError]:
    """The TIFFs with pages that are in no stack, counted without trusting what the readers say."""
    used, excused = defaultdict[Path, set[int]](set), set()
    for source in (each for each in found if isinstance(each, StackSource)):
        for plane in _planes(source.stored):
            used[plane.path].add(plane.start)
            excused |= {plane.path} if source.discarded else set()
    problems = []
    for parent, folders, files in os.walk(incoming.absolute()):
        folders[:] = [name for name in folders if _is_scanned(name) and FILE_NAME not in files]
        for path in (Path(parent, name) for name in files if not is_passed_over(name)):
            if path.suffix.lower() in TIFF_SUFFIXES and path not in excused:
                with suppress(SpinestreamError, OSError, ValueError):  # it holds no plane
                    if (left := len(read_tiff(path).pages) - len(used[path])) > 0:
                        cause = f"{left} of its planes belong to no stack, and are not stored."
                        problems.append(SpinestreamError(path, cause, "Keep it."))
    return problems


def _planes(stored: StoredPixels | None) -> Sequence[Plane]:
    if isinstance(stored, Rearranged):
        return [plane for stack in stored.stacks for plane in _planes(stack)]
    return stored.planes if isinstance(stored, PlaneStack) else ()


def _is_scanned(folder: str) -> bool:
    return not (is_passed_over(folder) or is_one_image(folder) or folder == "lost+found")
