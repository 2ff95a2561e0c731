"""Single planes as PNG or JPEG. Each format has a mark at its end."""

import struct
from collections.abc import Iterable
from pathlib import Path

from streamer.errors import SpinestreamError
from streamer.readers.pages import colour_names, counted, dtype_name, listed
from streamer.readers.planes import Plane, PlaneStack, decode_picture
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    NotBegunError,
    Part,
    Recording,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)
from streamer.readers.tiff import Page

PNG_START, PNG_END = b"\x89PNG\r\n\x1a\n", b"IEND\xaeB`\x82"
JPEG_START, JPEG_END = b"\xff\xd8", b"\xff\xd9"


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith((".png", ".jpg", ".jpeg")) else None


def describe(entry: Entry) -> Recording | None:
    if not leader_of(entry.path.name):
        return None
    page, kind = read_picture(entry.path)
    shape = (page.samples, 1, page.height, page.width)
    stack = PlaneStack([page.plane], shape, page.dtype, page.samples)
    return Recording(
        path=entry.path,
        format=kind,
        time_points=1,
        shape=shape,
        dtype=dtype_name(page),
        voxel_um=(None, None, None),
        acquired=None,
        parts=[Part((0, 0), shape, [entry.path.name], lambda: stack)],
        origins={"sizes": f"the {kind.upper()} header"},
        channel_names=colour_names(page.samples),
        left_out=left_out([entry.path]),
    )


def left_out(paths: Iterable[Path]) -> str:
    """Only the first picture of each file is decoded."""
    frames = pictures = 0
    for path in paths:
        check_metadata_size(path, path.stat().st_size)
        data = path.read_bytes()
        if data.startswith(PNG_START):
            later, end = _later_frames(data)
            frames, pictures = frames + later, pictures + data.count(PNG_START, end)
        else:
            pictures += _later_jpegs(data)
    return listed(counted(frames, "further animation frame"), counted(pictures, "further picture"))


def _later_frames(data: bytes) -> tuple[int, int]:
    """And where the PNG ends. After the image in IDAT, each chunk fcTL begins another frame."""
    at, frames, is_past_image = len(PNG_START), 0, False
    while (kind := data[at + 4 : at + 8]) not in (b"", b"IEND"):
        is_past_image |= kind == b"IDAT"
        frames += is_past_image and kind == b"fcTL"
        at += int.from_bytes(data[at : at + 4]) + 12
    return frames, at


def _later_jpegs(data: bytes) -> int:
    """Multi-picture files and streams put one whole JPEG after the other."""
    count, end = 0, _measure_jpeg(data)[2]
    while end > 32 and (start := data.find(JPEG_START + b"\xff", end)) > 0:
        count, end = count + 1, _measure_jpeg(data, start)[2]
    return count


def read_picture(path: Path) -> tuple[Page, str]:
    check_metadata_size(path, path.stat().st_size)
    data = path.read_bytes()
    if not data[:16].strip(b"\0"):
        raise NotBegunError(path, "It is empty so far.")
    if data.startswith(PNG_START):
        kind, end = "png", data.rfind(PNG_END) + len(PNG_END)
        width, height = struct.unpack_from(">II", data, 16) if end > 32 else (0, 0)
    elif data.startswith(JPEG_START) or len(data) < len(PNG_START):
        kind, (height, width, end) = "jpeg", _measure_jpeg(data)
    else:
        raise SpinestreamError(
            path, "It is neither a PNG nor a JPEG.", "Export it again, or remove it."
        )
    if end <= 32:
        raise UnfinishedError(path, f"It breaks off before the end of the {kind.upper()} data.")
    # The channels are not known until it is decoded, so allow for the most that there can be.
    check_shape(path, (4, 1, height, width))
    pixels = decode_picture(data)
    return Page(Plane(path, 0, end, "picture"), height, width, len(pixels), pixels.dtype.str), kind


def _measure_jpeg(data: bytes, start: int = 0) -> tuple[int, int, int]:
    """Height, width, and where the data ends (0 if it does not). A thumbnail's end is not it."""
    at, height, width = start + 2, 0, 0
    while at + 9 < len(data) and data[at] == 0xFF:
        marker, length = struct.unpack_from(">BH", data, at + 1)
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            height, width = struct.unpack_from(">HH", data, at + 5)
        if marker == 0xDA:
            return height, width, data.find(JPEG_END, at + length) + len(JPEG_END)
        at += 1 if marker == 0xFF else 2 + length
    return height, width, 0
