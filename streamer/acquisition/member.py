"""A stack as grouping sees it: its name, its sampling, and how it came to its position."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Self

from streamer.acquisition.names import Origin
from streamer.acquisition.source import StackSource, run_of
from streamer.readers.names import named_after
from streamer.readers.recording import Scale


@dataclass(frozen=True)
class Sampling:
    depth: int
    width_px: int
    pixel_um: float

    @property
    def width_um(self) -> float:
        return self.width_px * self.pixel_um


@dataclass(frozen=True)
class Member:
    key: str
    origin: Origin
    acquired: datetime | None
    counter: tuple[int, ...]
    sampling: Sampling | None  # None if that is not known
    position: str = ""
    by_person: bool = False  # who named its position, or moved it there
    released: str | None = None  # its position in format 1, to which its name still leads
    id: int = 0  # of its stack, once that is stored
    # If a person corrected its scale: the file's (z, y, x), and the right one.
    rescaled: tuple[Scale, Scale] | None = None
    # If it shows another field, and is in its position as a failed attempt: the position that it
    # gets back should that field be imaged again.
    stray_from: str = ""

    @classmethod
    def of(cls, source: StackSource, pixel_um: float | None) -> Self:
        _, depth, _, width = source.shape
        sampling = Sampling(depth, width, pixel_um) if pixel_um else None
        return cls(source.key, source.origin, source.acquired, source.counter, sampling)

    @property
    def field(self) -> str:
        return self.origin.name.field

    @property
    def series(self) -> str:
        return self.origin.name.series

    @property
    def is_fixed(self) -> bool:
        """Its position is never renamed by itself."""
        return self.by_person or self.released is not None


def released_origin(key: str, position: str, pattern: str | None) -> Origin:
    """Of a stack in format 1, which stored no origin: the one that gives it its position."""
    run = run_of(key)
    frame = int(match[1]) if (match := re.search(r"#p\d+t(\d+)$", key)) else 0
    path = PurePosixPath(run)
    if "{z}" in path.name:
        path = PurePosixPath(named_after(Path(run)).as_posix())
    in_folder = path.suffix.lower() in (".xml", ".txt") or path == PurePosixPath(run).parent
    grab = re.sub(r"(_\d{5})?(_chn\d+)?(?=\.\w+$)|_?MMStack.*", "", str(path))
    folders = [str(folder).removeprefix(".") for folder in path.parents[:2]]
    guesses = [(str(path), in_folder), (grab, False), *((folder, True) for folder in folders)]
    origins = [Origin(text, run, pattern, is_folder, frame=frame) for text, is_folder in guesses]
    rest = r"(?:/(?P<part>.+?))?(?P<stage>@x-?\d+y-?\d+z-?\d+)?"
    for origin in origins:
        if match := re.fullmatch(re.escape(origin.name.released) + rest, position):
            return replace(origin, part=match["part"] or "", stage=match["stage"] or "")
    return origins[2 if path.suffix.lower() in (".xml", ".txt") else 0]
