"""A stack whose planes lie at known places in files: every TIFF-based format, and raw ones."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, Literal

import imagecodecs
import numpy as np
import tifffile

from algorithms.volume import Pixels
from streamer.readers.preallocation import judge_zeros, require_filled
from streamer.readers.recording import Proof, Sizes

SAMPLED_BYTES = 2**21  # of one stack, for its digest
WINDOWS = 4  # in each plane


@dataclass(frozen=True, slots=True)
class Plane:
    path: Path
    start: int
    size: int
    encoding: Literal["raw", "tiff", "picture"] = "raw"
    directory: int = 0  # where the TIFF page's tags lie


@dataclass(frozen=True)
class PlaneStack:
    planes: Sequence[Plane]  # slowest first: channel, slice, repeated frame
    shape: Sizes
    dtype: str  # as stored, with the byte order
    samples: int = 1  # channels that share a plane, as in RGB
    samples_are_slices: bool = False
    signed_by_offset: bool = False  # int16 stored as uint16 + 32768
    in_reserved_space: bool = False  # the file has its full size but is known to be unfinished
    first_row: int = 0  # of this field, in planes that hold several fields

    @property
    def _repeats(self) -> int:
        return len(self.planes) * self.samples // (self.shape[0] * self.shape[1])

    def digest(self) -> str:
        share = max(SAMPLED_BYTES // len(self.planes), 1024)
        digest = hashlib.sha256(repr(self.shape).encode())
        for path, planes in groupby(self.planes, lambda plane: plane.path):
            with path.open("rb", buffering=0) as file:
                for plane in planes:
                    digest.update(sample_bytes(file, plane.start, plane.size, share))
        return digest.hexdigest()[:24]

    def proof(self, allow_blank: bool) -> Proof:
        depth = self.shape[1] * self._repeats
        channels = [self.planes[at : at + depth] for at in range(0, len(self.planes), depth)]
        if self.in_reserved_space:
            require_filled(channels)
        return judge_zeros(channels, allow_blank)

    def frames(self, channel: int, z: int) -> Pixels:
        first = (channel // self.samples * self.shape[1] + z) * self._repeats
        planes = self._decode(self.planes[first : first + self._repeats])
        return planes[:, channel % self.samples]

    def read(self) -> Pixels:
        channels, depth, height, width = self.shape
        if self._repeats == 1:
            planes = self._decode(self.planes).reshape(-1, depth, self.samples, height, width)
            pixels = np.ascontiguousarray(planes.swapaxes(1, 2)).reshape(self.shape)
            return pixels.swapaxes(0, 1) if self.samples_are_slices else pixels
        means = np.empty(self.shape, np.float32)
        for channel, z in np.ndindex(channels, depth):
            means[channel, z] = self.frames(channel, z).mean(axis=0)
        return means

    def _decode(self, planes: Sequence[Plane]) -> Pixels:
        """(plane, sample, y, x), in native byte order."""
        stored = np.dtype(self.dtype)
        pixels = np.empty((len(planes), self.samples, *self.shape[2:]), stored.newbyteorder("="))
        for path, group in groupby(enumerate(planes), lambda item: item[1].path):
            numbered = list(group)
            with _opened(path, any(p.encoding == "tiff" for _, p in numbered)) as (file, tiff):
                for at, plane in numbered:
                    if plane.encoding == "raw":
                        self._read_raw(file, plane, pixels[at])
                    else:
                        decoded = _decode_page(tiff, plane) if tiff else decode_picture(file.read())
                        rows = slice(self.first_row, self.first_row + self.shape[2])
                        pixels[at] = decoded[:, rows]
        if self.signed_by_offset:
            pixels ^= 0x8000
            return pixels.view(np.int16)
        return pixels

    def _read_raw(self, file: BinaryIO, plane: Plane, out: Pixels) -> None:
        file.seek(plane.start + self.first_row * out[0, 0].nbytes)
        if file.readinto(out.data.cast("B")) != out.nbytes:  # type: ignore[attr-defined]
            raise EOFError(f"{plane.path.name} ends within a plane")
        if not np.dtype(self.dtype).isnative:
            out.byteswap(inplace=True)


def sample_bytes(file: BinaryIO, start: int, size: int, budget: int) -> bytes:
    """All of a span if the budget allows, or else windows spread over it."""
    if size <= budget:
        file.seek(start)
        return file.read(size)
    count = max(WINDOWS, budget // 2**14)
    width, windows = budget // count, []
    for number in range(1, count + 1):
        file.seek(start + size * number // count - width)
        windows.append(file.read(width))
    return b"".join(windows)


def decode_picture(data: bytes) -> Pixels:
    """A PNG or JPEG as (sample, y, x)."""
    decode = imagecodecs.png_decode if data.startswith(b"\x89PNG") else imagecodecs.jpeg8_decode
    return np.moveaxis(np.atleast_3d(decode(data)), -1, 0)


def _decode_page(tiff: tifffile.TiffFile, plane: Plane) -> Pixels:
    tiff.filehandle.seek(plane.directory)
    page = tifffile.TiffPage(tiff, index=0)
    separate, _, height, width, together = page.shaped
    pixels = page.asarray(maxworkers=1).reshape(separate, height, width, together)
    return np.moveaxis(pixels, -1, 0).reshape(-1, height, width)


@contextmanager
def _opened(path: Path, as_tiff: bool) -> Iterator[tuple[BinaryIO, tifffile.TiffFile | None]]:
    with path.open("rb") as file:
        if not as_tiff:
            yield file, None
            return
        # The flags stop tifffile from walking the whole file, or its neighbours, on opening.
        with tifffile.TiffFile(file, is_ome=False, is_scanimage=False, is_lsm=False) as tiff:
            yield file, tiff
