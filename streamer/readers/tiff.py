"""The chain of pages in a TIFF that may still be growing.

tifffile decodes the pixels, but it forgives a file that is cut short, which is what must be seen.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from streamer.errors import SpinestreamError
from streamer.readers.planes import Plane
from streamer.readers.recording import (
    MAX_PLANES,
    NotBegunError,
    UnfinishedError,
    check_metadata_size,
)

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
SUBFILE, WIDTH, HEIGHT, BITS, COMPRESSION, DESCRIPTION = 254, 256, 257, 258, 259, 270
SAMPLES, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 277, 282, 283, 296
SOFTWARE, DATE_TIME, ARTIST, SAMPLE_FORMAT = 305, 306, 315, 339
STRIPS, STRIP_SIZES, TILES, TILE_SIZES = 273, 279, 324, 325
METAMORPH_PLANES = 33629  # has a value for each plane that lies behind the first page
MAX_TAGS = 512
MAX_NUMBERS = 2**20
_TYPES = {3: "H", 4: "I", 5: "II", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d", 13: "I", 16: "Q"}
_MAGIC = {b"II*\0": ("<", "I"), b"MM\0*": (">", "I"), b"II+\0": ("<", "Q"), b"MM\0+": (">", "Q")}


class Directory:
    """The tags of one page. Raises EOFError for whatever lies beyond the end of the file."""

    def __init__(
        self, file: BinaryIO, order: str, pointer: str, offset: int, earliest: bool = False
    ) -> None:
        """Of a tag that stands twice, the last counts unless `earliest`."""
        self._file, self._order, self._pointer = file, order, order + pointer
        self._end = os.fstat(file.fileno()).st_size
        counter = struct.Struct(order + ("H" if pointer == "I" else "Q"))
        width = struct.calcsize(self._pointer)
        entry = struct.Struct(f"{order}HH{pointer}{width}s")
        (count,) = counter.unpack(self._read(offset, counter.size))
        if count == 0:
            raise EOFError  # reserved, and not yet written
        if count > MAX_TAGS:
            raise ValueError(f"a page claims {count} tags")
        table = self._read(offset + counter.size, count * entry.size + width)
        entries = list(entry.iter_unpack(table[:-width]))
        self.tags = {code: rest for code, *rest in (entries[::-1] if earliest else entries)}
        self.next: int = struct.unpack(self._pointer, table[-width:])[0]

    def data(self, code: int) -> bytes:
        kind, count, value = self.tags.get(code, (1, 0, b""))
        size = count * struct.calcsize("<" + _TYPES.get(kind, "B"))
        if size <= len(value):
            return bytes(value[:size])
        check_metadata_size(self._file.name, size)
        return self._read(struct.unpack(self._pointer, value)[0], size)

    def numbers(self, code: int) -> tuple[int, ...]:
        kind, count, _ = self.tags.get(code, (1, 0, b""))
        if count > MAX_NUMBERS:
            raise ValueError(f"tag {code} claims {count} values")
        return struct.unpack(self._order + _TYPES.get(kind, "B") * count, self.data(code))

    def number(self, code: int, default: int) -> int:
        return int(next(iter(self.numbers(code)), default))

    def text(self, code: int) -> str:
        data = self.data(code).strip(b"\0")
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode("latin-1")

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self._end:
            raise EOFError
        self._file.seek(offset)
        return self._file.read(size)


@dataclass(frozen=True, slots=True)
class Page:
    plane: Plane
    height: int
    width: int
    samples: int
    dtype: str  # with the byte order

    @property
    def layout(self) -> tuple[int, int, int, str]:
        return self.height, self.width, self.samples, self.dtype


@dataclass(frozen=True)
class Tiff:
    path: Path
    size: int
    order: str
    pointer: str
    first: Page  # its pixels may not be there yet
    second_directory: int
    texts: dict[int, str]  # of the first page
    pixels_per_unit: tuple[float, float]  # (y, x); 0 if not given
    resolution_unit: int
    metamorph_planes: int

    @property
    def description(self) -> str:
        return self.texts[DESCRIPTION]

    @property
    def pages(self) -> list[Page]:
        """Those whose pixels are all there, without thumbnails."""
        return self._chain[0]

    @property
    def is_cut(self) -> bool:
        """Whether the last page points on to something that is not there."""
        return self._chain[1]

    def text(self, page: Page, code: int, earliest: bool = False) -> str:
        with self.path.open("rb") as file:
            tags = Directory(file, self.order, self.pointer, page.plane.directory, earliest)
            return tags.text(code)

    def pages_and_gaps(self) -> list[Page | None]:
        """For a writer that lays out all pages first. None is one that has no pixels yet."""
        return list(self._walk())

    @cached_property
    def _chain(self) -> tuple[list[Page], bool]:
        pages: list[Page] = []
        for page in self._walk():
            if page is None:
                return pages, True
            pages.append(page)
        return pages, False

    def _walk(self) -> Iterator[Page | None]:
        visited: set[int] = set()
        offset = self.first.plane.directory
        with self.path.open("rb") as file:
            while offset:
                if offset in visited or len(visited) > MAX_PLANES:
                    raise ValueError("the pages run in a circle, or beyond the limit")
                visited.add(offset)
                directory = page = None
                with suppress(EOFError):
                    directory = Directory(file, self.order, self.pointer, offset)
                    page = _page(self.path, directory, offset, self.order)
                if not (directory and page and 0 < page.plane.size <= self.size - page.plane.start):
                    yield None
                # A page like the first is no thumbnail, whatever it is marked as.
                elif page.layout == self.first.layout or not directory.number(SUBFILE, 0) & 1:
                    yield page
                offset = directory.next if directory else 0


def read_tiff(path: Path) -> Tiff:
    with path.open("rb") as file:
        size, head = os.fstat(file.fileno()).st_size, file.read(16)
        if not head.strip(b"\0"):
            raise NotBegunError(path, "It is empty so far.")
        if len(head) == 16 and head[:4] not in _MAGIC:
            raise SpinestreamError(
                path, "It is named like a TIFF but is not one.", "Export it again, or remove it."
            )
        try:
            if len(head) < 16:
                raise EOFError
            order, pointer = _MAGIC[head[:4]]
            (offset,) = struct.unpack_from(order + pointer, head, struct.calcsize("<" + pointer))
            if offset in (0, size):
                raise NotBegunError(path, "It has a header but no plane so far.")
            tags = Directory(file, order, pointer, offset)
            texts = {code: tags.text(code) for code in (DESCRIPTION, SOFTWARE, DATE_TIME, ARTIST)}
            if not texts[DESCRIPTION] and len(tags.data(DESCRIPTION)) > 64:
                raise EOFError  # room has been made for it
            density = (_ratio(tags.numbers(Y_RESOLUTION)), _ratio(tags.numbers(X_RESOLUTION)))
            first, unit = _page(path, tags, offset, order), tags.number(RESOLUTION_UNIT, 2)
        except EOFError:
            raise UnfinishedError(path, "It ends before its first plane is described.") from None
    _, planes, _ = tags.tags.get(METAMORPH_PLANES, (1, 0, b""))
    return Tiff(path, size, order, pointer, first, tags.next, texts, density, unit, planes)


def _ratio(numbers: tuple[int, ...]) -> float:
    return numbers[0] / numbers[1] if len(numbers) > 1 and numbers[1] else 0.0


def _page(path: Path, tags: Directory, offset: int, order: str) -> Page:
    starts = tags.numbers(STRIPS) or tags.numbers(TILES)
    sizes = tags.numbers(STRIP_SIZES) or tags.numbers(TILE_SIZES)
    if not starts or len(starts) != len(sizes):
        raise EOFError
    height, width = tags.number(HEIGHT, 0), tags.number(WIDTH, 0)
    samples, bits = tags.number(SAMPLES, 1), tags.number(BITS, 1)
    kind = {1: "u", 2: "i", 3: "f", 4: "u"}[tags.number(SAMPLE_FORMAT, 1)]
    itemsize = next(size for size in (1, 2, 4, 8) if bits <= 8 * size)
    start = min(starts)
    span = max(map(sum, zip(starts, sizes, strict=True))) - start if all(sizes) and start else 0
    raw = (
        tags.number(COMPRESSION, 1) == samples == 1
        and bits == 8 * itemsize
        and span == sum(sizes) == height * width * itemsize
        and STRIPS in tags.tags
        and list(starts) == sorted(starts)
    )
    plane = Plane(path, start, span, "raw" if raw else "tiff", offset)
    return Page(plane, height, width, samples, np.dtype(f"{order}{kind}{itemsize}").str)
