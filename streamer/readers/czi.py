"""Zeiss CZI, through czifile. Each scene, and each tile of a mosaic, is a position."""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import imagecodecs
import numpy as np

from algorithms.volume import Pixels
from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.library import LibraryStack, require, whole_file
from streamer.readers.pages import counted, line_scan, listed
from streamer.readers.planes import Plane
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Recording,
    Sizes,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)
from streamer.readers.xml import parse_xml

LZW, ZSTD, ZSTD_WITH_HEADER = 2, 5, 6
OTHER_AXES = {"H": "phases", "R": "rotations", "I": "illuminations", "V": "views", "B": "blocks"}
_EXPORT = "Process it in ZEN, or export each stack on its own. Keep this file: it is not stored."
_ACQUISITION_TIME = re.compile(r"<AcquisitionTime>([^<]*)")
_Place = tuple[int, int, int]  # scene, tile and time point


@dataclass(frozen=True)
class _Block:
    at: int  # in the directory
    starts: dict[str, int]  # by axis
    sizes: dict[str, int]
    tile: int
    dtype: str
    file_part: int
    is_full_size: bool

    @classmethod
    def of(cls, at: int, entry: Any) -> "_Block":
        return cls(
            at,
            starts=dict(zip(entry.axes, entry.start, strict=True)),
            sizes=dict(zip(entry.axes, entry.shape, strict=True)),
            tile=entry.mosaic_index or 0,
            dtype=np.dtype(entry.dtype).base.name,
            file_part=entry.file_part,
            is_full_size=entry.stored_shape == entry.shape,
        )

    def start(self, axis: str) -> int:
        return self.starts.get(axis, 0)

    @property
    def place(self) -> _Place:
        return self.start("S"), self.tile, self.start("T")

    @property
    def plane(self) -> tuple[int, ...]:
        """What its tiles and the levels of its pyramid share."""
        return tuple(self.start(axis) for axis in ("S", "T", "C", "Z", *OTHER_AXES))


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(".czi") else None


def describe(entry: Entry) -> Recording | None:
    path = entry.path
    if not leader_of(path.name):
        return None
    library = require("czifile", path)
    with whole_file(path), library.CziFile(str(path), multifile=False) as file:
        header = file.header
        if header.update_pending or not (header.directory_position and header.metadata_position):
            raise UnfinishedError(path, "ZEN has not finished writing it.")
        document = parse_xml(path, file.metadata())
        if document.unclosed:
            raise UnfinishedError(path, "Its metadata breaks off.")
        listed_blocks = [_Block.of(at, each) for at, each in enumerate(file.subblock_directory)]
        planes = [block for block in listed_blocks if block.is_full_size]
        full = [block for block in planes if block.file_part == header.file_part]
        if not full:
            raise _no_plane(path, bool(planes))
        stacks: dict[_Place, dict[tuple[int, int], _Block]] = defaultdict(dict)
        for block in full:
            stacks[block.place].setdefault((block.start("C"), block.start("Z")), block)
        segments = {block.at: file.subblock_directory[block.at].data_segment() for block in full}
        spans = {at: Plane(path, s.data_offset, s.data_size) for at, s in segments.items()}
        stamps = _time_stamps(path, file)
        taken = {
            place: _acquisition_time(path, segments[slots[min(slots)].at])
            for place, slots in stacks.items()
        }
    root, size, check = document.root, full[0].sizes, values.CrossCheck()
    channels = len({block.start("C") for block in full})
    depths = _depths(full, int(root.findtext(".//Information/Image/SizeZ") or 1))
    shapes = {}
    for place, slots in stacks.items():  # each scene has a size of its own
        own = next(iter(slots.values())).sizes
        shapes[place] = (channels * own["0"], depths[place[0]], own.get("Y", 1), own["X"])
    for own_shape in {*shapes.values()}:
        check_shape(path, own_shape, len(stacks))
    shape, depth = shapes[full[0].place], max(depths.values())
    z_m, y_m, x_m = (root.findtext(f".//Scaling/Items/Distance[@Id='{a}']/Value") for a in "ZYX")
    y_um, x_um = values.pixel_um(y_m, "m"), values.pixel_um(x_m, "m")
    increment = root.findtext(".//Dimensions/Z/Positions/Interval/Increment")
    z_um = check.step_um(
        {
            "Scaling": values.step_um(z_m, depth, "m"),
            "the Increment of Z": values.step_um(increment, depth),
        }
    )
    started = values.parse_time(
        root.findtext(".//AcquisitionDateAndTime") or root.findtext(".//Dimensions/T/StartTime")
    )
    started = started or min(filter(None, taken.values()), default=None)
    first_time = min(time for _, _, time in stacks)
    blocks = sum(block.start("T") == first_time for block in full)
    elapsed_s = _elapsed_s(root, stamps, taken, (depth, channels * depth, blocks), check)
    unread = len(full) - sum(map(len, stacks.values()))
    # A block that is stored at another size is a level of a pyramid only if its plane is there.
    whole = {block.plane for block in planes}
    resampled = sum(block.plane not in whole for block in listed_blocks)
    stages = sorted({place[:2] for place in stacks})
    return Recording(
        path=path,
        format="czi",
        time_points=len({place[2] for place in stacks}),
        shape=shape,
        dtype=_dtype(stacks[full[0].place]),
        voxel_um=(z_um if shape[1] > 1 else None, y_um, x_um),
        acquired=started,
        parts=[
            Part(
                (stages.index((scene, tile)), time),
                shapes[scene, tile, time],
                [path.name],
                partial(_locate, path, shapes[scene, tile, time], channels, slots, spans),
                acquired=values.later(started, elapsed_s[scene, tile, time])
                if time == first_time or elapsed_s[scene, tile, time]
                else None,
                elapsed_s=elapsed_s[scene, tile, time],
                field_name=f"p{stages.index((scene, tile)) + 1}" if len(stages) > 1 else "",
                voxel_um=(z_um if depths[scene] > 1 else None, y_um, x_um),
                dtype=_dtype(slots),
            )
            for (scene, tile, time), slots in sorted(stacks.items())
        ],
        origins={
            "sizes": "the directory of sub-blocks",
            **dict.fromkeys(("pixel size", "z step"), "Scaling in the XML"),
            "acquired": "AcquisitionDateAndTime in the XML, plus the times of the planes",
        },
        channel_names=tuple(
            channel.get("Name", "") for channel in root.iterfind(".//Dimensions/Channels/Channel")
        ),
        refusal=line_scan(path) if size.get("Y", 1) == 1 else _unread(path, full, unread),
        left_out=listed(
            counted(len(planes) - len(full), "plane", "in the document's other files"),
            counted(resampled, "plane", "stored at another size than was scanned"),
        ),
        warnings=check.warnings,
    )


def _depths(blocks: list[_Block], stated: int) -> dict[int, int]:
    """By scene. SizeZ spans all scenes, so only if none gets that far was the scan stopped."""
    by_scene = defaultdict(set)
    for block in blocks:
        by_scene[block.start("S")].add(block.start("Z"))
    slices = {block.start("Z") for block in blocks}
    if len(slices) < stated:
        return dict.fromkeys(by_scene, stated)
    ranges = {scene: range(min(own), max(own) + 1) for scene, own in by_scene.items()}
    return {scene: sum(z in own for z in slices) for scene, own in ranges.items()}


def _dtype(slots: dict[tuple[int, int], _Block]) -> str:
    """Each channel has a type of its own."""
    return np.result_type(*{block.dtype for block in slots.values()}).name


def _acquisition_time(path: Path, segment: Any) -> datetime | None:
    check_metadata_size(path, segment.metadata_size)
    match = _ACQUISITION_TIME.search(segment.metadata(raw=True))
    return values.parse_time(match[1]) if match else None


def _time_stamps(path: Path, file: Any) -> list[float]:
    """On a clock of their own."""
    if file.header.attachment_directory_position:  # or else czifile would search the whole file
        for entry in file.attachment_directory:
            if entry.content_file_type == "CZTIMS":
                segment = entry.data_segment()
                check_metadata_size(path, segment.data_size)
                data = segment.data(raw=True)
                count = min(int.from_bytes(data[4:8], "little"), len(data) // 8 - 1)
                return list(struct.unpack_from(f"<{count}d", data, 8))
    return []


def _elapsed_s(
    root: Element,
    stamps: list[float],
    taken: dict[_Place, datetime | None],
    per_time_point: Sequence[int],
    check: values.CrossCheck,
) -> dict[_Place, float]:
    """Best is when each stack's own block was `taken`. Then come the XML's list of offsets, an
    attachment's stamps, and the XML's regular interval.
    """
    offsets = (root.findtext(".//Dimensions/T/Positions/List/Offsets") or "").split()
    recorded = [values.number(offset) for offset in offsets] or [s - stamps[0] for s in stamps]
    times = max(time for _, _, time in taken) + 1
    if len(recorded) > times + 1:  # there may be one for each slice, or each plane
        step = next((n for n in per_time_point if math.ceil(len(recorded) / n) == times), 0)
        recorded = recorded[::step] if step else []
    own = {place: at for place, at in taken.items() if at}
    if len(own) == len(taken) and len({*own.values()}) > 1:
        recorded = []
    first = min(own.values(), default=None)
    stamps_s: dict[tuple[int, int], dict[int, float | None]] = defaultdict(dict)
    for (scene, tile, time), at in taken.items():
        own_s = (at - first).total_seconds() if at and first else None
        stamps_s[scene, tile][time] = recorded[time] if 0 <= time < len(recorded) else own_s
    interval_s = values.number(root.findtext(".//Dimensions/T/Positions/Interval/Increment"))
    return {
        (*stage, time): seconds
        for stage, series in stamps_s.items()
        for time, seconds in check.elapsed_s(series, interval_s).items()
    }


def _no_plane(path: Path, are_elsewhere: bool) -> SpinestreamError:
    cause = "It has no plane that is stored at the size at which it was scanned."
    if are_elsewhere:
        cause = "All its planes lie in the document's other files."
    return SpinestreamError(path, cause, _EXPORT)


def _unread(path: Path, blocks: list[_Block], planes: int) -> SpinestreamError | None:
    """One phase or view by itself is no image of the tissue, so none is taken."""
    if any(n > 1 for block in blocks for axis, n in block.sizes.items() if axis not in "YX0"):
        return SpinestreamError(path, "Its blocks hold several planes each.", _EXPORT)
    if not planes:
        return None
    counts = {name: len({b.start(axis) for b in blocks}) for axis, name in OTHER_AXES.items()}
    what = " and ".join(f"{n} {name}" for name, n in counts.items() if n > 1) or "several images"
    return SpinestreamError(path, f"It has {what} of each plane, which are not read.", _EXPORT)


def _locate(
    path: Path,
    shape: Sizes,
    channels: int,
    slots: dict[tuple[int, int], _Block],
    spans: dict[int, Plane],
) -> LibraryStack:
    size, numbers = path.stat().st_size, [slots[slot].at for slot in sorted(slots)]
    there = [at for at in numbers if spans[at].start + spans[at].size <= size]
    if len(there) < channels * shape[1]:
        raise UnfinishedError(path, f"It has {len(there)} of its {channels * shape[1]} planes.")
    by_channel = np.reshape(there, (-1, shape[1])).tolist()
    return LibraryStack(path, shape, _load, by_channel, [spans[at] for at in there[: shape[1]]])


def _load(path: Path, channels: Sequence[Sequence[int]]) -> Pixels:
    with require("czifile", path).CziFile(str(path), multifile=False) as file:
        blocks = file.subblock_directory
        planes = np.array([[_decode(blocks[at]) for at in slices] for slices in channels])
    return np.moveaxis(planes, -1, 1)


def _decode(block: Any) -> Pixels:
    """(y, x, sample). This release of czifile predates Zstandard, and its LZW needs NumPy 1."""
    shape, segment = block.shape[-3:], block.data_segment()
    if block.compression not in (LZW, ZSTD, ZSTD_WITH_HEADER):
        return np.asarray(segment.data(resize=False).reshape(shape))
    data = segment.data(raw=True)
    header = data[: data[0]] if block.compression == ZSTD_WITH_HEADER else b""
    decode = imagecodecs.lzw_decode if block.compression == LZW else imagecodecs.zstd_decode
    plain = np.frombuffer(decode(data[len(header) :]), np.uint8)
    if header[1:3] == b"\1\1":  # all low bytes, then all high bytes
        plain = plain.reshape(2, -1).T.ravel()
    return np.asarray(plain.view(np.dtype(block.dtype).base).reshape(shape))
