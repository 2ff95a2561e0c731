"""From the TIFF pages that a reader has picked to a stack."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamer.errors import SpinestreamError
from streamer.readers.planes import PlaneStack
from streamer.readers.recording import NotBegunError, Sizes, UnfinishedError
from streamer.readers.tiff import Page, read_tiff

COLOURS = ("red", "green", "blue", "alpha")


def stack_of(subject: Path, pages: Sequence[Page | None], shape: Sizes) -> PlaneStack:
    """`pages` go by channel, slice and repeated frame, with None for one that is missing."""
    present = [page for page in pages if page]
    if len(present) < len(pages):
        error = UnfinishedError if present else NotBegunError
        raise error(subject, f"It has {len(present)} of its {len(pages)} planes.")
    first = present[0]
    if any(page.layout != first.layout for page in present) or first.width != shape[3]:
        raise SpinestreamError(
            subject,
            "Its planes differ in size or type, from each other or from its metadata.",
            "Save each stack on its own.",
        )
    return PlaneStack([page.plane for page in present], shape, first.dtype, first.samples)


def begun_stack_of(subject: Path, pages: Sequence[Page | None], shape: Sizes) -> PlaneStack:
    """For a stack that is known to have been started, even if none of its planes is whole."""
    try:
        return stack_of(subject, pages, shape)
    except NotBegunError as error:
        raise UnfinishedError(subject, error.cause) from None


class PageFinder:
    """Pages by file name and number. Only files in the run's own folder can be reached."""

    def __init__(self, leader: Path, keeps_gaps: bool = False) -> None:
        """With `keeps_gaps`, a page that is not filled does not hide those after it."""
        self._leader, self._keeps_gaps = leader, keeps_gaps
        self._pages: dict[str, Sequence[Page | None]] = {}

    def __call__(self, name: str, number: int = 0) -> Page | None:
        pages = self._pages_of(name)
        return pages[number] if 0 <= number < len(pages) else None

    def count(self, name: str) -> int:
        """0 for a file that cannot be read: that holds back only the stacks which lie in it."""
        try:
            return len(self._pages_of(name))
        except (SpinestreamError, OSError, ValueError, LookupError):
            return 0

    def _pages_of(self, name: str) -> Sequence[Page | None]:
        if name not in self._pages:
            try:
                tiff = read_tiff(sibling(self._leader, name))
                self._pages[name] = tiff.pages_and_gaps() if self._keeps_gaps else tiff.pages
            except (FileNotFoundError, UnfinishedError):
                self._pages[name] = []
        return self._pages[name]


def sibling(leader: Path, name: str) -> Path:
    """The file that metadata names."""
    name = name.removeprefix("./")
    if name in ("", ".", "..") or any(mark in name for mark in "/\\:\0"):
        raise SpinestreamError(
            leader,
            f"Its metadata names {name[:200]!r}, which is outside its own folder.",
            "Keep the files of a run in one folder, under the names that they were given.",
        )
    return leader.with_name(name)


def line_scan(path: Path) -> SpinestreamError:
    return SpinestreamError(
        path,
        "It is a line scan, in which one axis of the image is time, and not a stack.",
        "Spines are found in frame scans only. Nothing need be done about this file.",
    )


def counted(count: int, noun: str, rest: str = "") -> str:
    """Such as "2 pages beyond the last"; empty if there is none."""
    return f"{count} {noun}{'s' * (count > 1)} {rest}".rstrip() if count > 0 else ""


def listed(*phrases: str) -> str:
    return ", and ".join(filter(None, phrases))


def dtype_name(page: Page) -> str:
    return np.dtype(page.dtype).name


def colour_names(samples: int) -> tuple[str, ...]:
    return COLOURS[:samples] if samples in (3, 4) else ()
