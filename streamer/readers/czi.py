"""Zeiss CZI, through czifile. Each scene, and each tile of a mosaic, is a position."""

import struct
from collections import defaultdict
from collections.abc import Sequence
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
from streamer.readers.pages import counted, line_scan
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

ZSTD, ZSTD_WITH_HEADER = 5, 6
OTHER_AXES = {"H": "phases", "R": "rotations", "I": "illuminations", "V": "views", "B": "blocks"}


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
        stacks: dict[tuple[int, int, int], dict[tuple[int, int], int]] = defaultdict(dict)
        blocks = file.subblock_directory
        # The others are the levels of a pyramid.
        planes = [at for at, block in enumerate(blocks) if block.stored_shape == block.shape]
        full = [at for at in planes if blocks[at].file_part == header.file_part]
        others: dict[str, set[int]] = {axis: set() for axis in OTHER_AXES}
        for at in full:
            start = dict(zip(blocks[at].axes, blocks[at].start, strict=True))
            place = (start.get("S", 0), blocks[at].mosaic_index or 0, start.get("T", 0))
            stacks[place].setdefault((start.get("C", 0), start.get("Z", 0)), at)
            for axis, seen in others.items():
                seen.add(start.get(axis, 0))
        sizes = {at: dict(zip(blocks[at].axes, blocks[at].shape, strict=True)) for at in full}
        dtype = np.dtype(blocks[full[0]].dtype).base.name
        segments = {at: blocks[at].data_segment() for at in full}
        spans = {at: Plane(path, s.data_offset, s.data_size) for at, s in segments.items()}
        stamps = _time_stamps(path, file)
    root, size, check = document.root, sizes[full[0]], values.CrossCheck()
    channels, slices = ({slot[n] for slots in stacks.values() for slot in slots} for n in (0, 1))
    depth = max(len(slices), int(root.findtext(".//Information/Image/SizeZ") or 1))
    shape = (len(channels) * size["0"], depth, size["Y"], size["X"])
    check_shape(path, shape, len(stacks))
    firsts = {place: sizes[min(slots.values())] for place, slots in stacks.items()}
    shapes = {place: (*shape[:2], own["Y"], own["X"]) for place, own in firsts.items()}
    for own_shape in {*shapes.values()}:  # each scene has a size of its own
        check_shape(path, own_shape)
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
    elapsed_s = _elapsed_s(root, stamps, sorted({place[2] for place in stacks}), check)
    unread = len(full) - sum(map(len, stacks.values()))
    stages = sorted({place[:2] for place in stacks})
    return Recording(
        path=path,
        format="czi",
        time_points=len({place[2] for place in stacks}),
        shape=shape,
        dtype=dtype,
        voxel_um=(z_um, y_um, x_um),
        acquired=started,
        parts=[
            Part(
                (stages.index((scene, tile)), time),
                shapes[scene, tile, time],
                [path.name],
                partial(
                    _locate, path, shapes[scene, tile, time], len(channels) * depth, slots, spans
                ),
                acquired=values.later(started, elapsed_s[time]),
                field_name=f"p{stages.index((scene, tile)) + 1}" if len(stages) > 1 else "",
            )
            for (scene, tile, time), slots in sorted(stacks.items())
        ],
        origins={
            "sizes": "the directory of sub-blocks",
            **dict.fromkeys(("pixel size", "z step"), "Scaling in the XML"),
            "acquired": "AcquisitionDateAndTime in the XML",
        },
        channel_names=tuple(
            channel.get("Name", "") for channel in root.iterfind(".//Dimensions/Channels/Channel")
        ),
        refusal=line_scan(path) if size["Y"] == 1 else _unread(path, others, unread),
        left_out=counted(len(planes) - len(full), "plane", "in the document's other files"),
        warnings=check.warnings,
    )


def _time_stamps(path: Path, file: Any) -> list[float]:
    """One for each time point, on a clock of their own."""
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
    root: Element, stamps: list[float], times: list[int], check: values.CrossCheck
) -> dict[int, float]:
    """The XML has a list of offsets or a regular interval, and an attachment may have stamps."""
    offsets = (root.findtext(".//Dimensions/T/Positions/List/Offsets") or "").split()
    recorded = [values.number(offset) for offset in offsets] or [s - stamps[0] for s in stamps]
    return check.elapsed_s(
        {time: recorded[time] if 0 <= time < len(recorded) else None for time in times},
        values.number(root.findtext(".//Dimensions/T/Positions/Interval/Increment")),
    )


def _unread(path: Path, others: dict[str, set[int]], planes: int) -> SpinestreamError | None:
    """One phase or view by itself is no image of the tissue, so none is taken."""
    if not planes:
        return None
    axes = [f"{len(seen)} {OTHER_AXES[axis]}" for axis, seen in others.items() if len(seen) > 1]
    what = " and ".join(axes) or "several images"
    fix = "Process it in ZEN, or export each stack on its own. Keep this file: it is not stored."
    return SpinestreamError(path, f"It has {what} of each plane, which are not read.", fix)


def _locate(
    path: Path, shape: Sizes, count: int, slots: dict[tuple[int, int], int], spans: dict[int, Plane]
) -> LibraryStack:
    size = path.stat().st_size
    there = [at for _, at in sorted(slots.items()) if spans[at].start + spans[at].size <= size]
    if len(there) < count:
        raise UnfinishedError(path, f"It has {len(there)} of its {count} planes.")
    by_channel = np.reshape(there, (-1, shape[1])).tolist()
    return LibraryStack(path, shape, _load, by_channel, [spans[at] for at in there[: shape[1]]])


def _load(path: Path, channels: Sequence[Sequence[int]]) -> Pixels:
    with require("czifile", path).CziFile(str(path), multifile=False) as file:
        blocks = file.subblock_directory
        planes = np.array([[_decode(blocks[at]) for at in slices] for slices in channels])
    return np.moveaxis(planes, -1, 1)


def _decode(block: Any) -> Pixels:
    """(y, x, sample). This release of czifile predates Zstandard, which ZEN now uses."""
    shape, segment = block.shape[-3:], block.data_segment()
    if block.compression not in (ZSTD, ZSTD_WITH_HEADER):
        return np.asarray(segment.data(resize=False).reshape(shape))
    data = segment.data(raw=True)
    header = data[: data[0]] if block.compression == ZSTD_WITH_HEADER else b""
    plain = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :]), np.uint8)
    if header[1:3] == b"\1\1":  # all low bytes, then all high bytes
        plain = plain.reshape(2, -1).T.ravel()
    return np.asarray(plain.view(np.dtype(block.dtype).base).reshape(shape))
