"""Zeiss LSM: a TIFF with a page for each slice, and quirks that tifffile knows."""

import logging
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from algorithms.volume import Pixels
from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.library import LibraryStack, whole_file
from streamer.readers.pages import counted, line_scan
from streamer.readers.planes import Plane
from streamer.readers.reader import Entry
from streamer.readers.recording import Part, Recording, UnfinishedError, check_shape

FRAME_SCANS = (0, 3, 6)  # xyz, xyt and xyzt; the other scan types follow a line or a point
CHANNEL_TYPES = {8: "u1", 12: "<u2", 16: "<u2", 32: "<f4"}  # by bits
DAY_ZERO = datetime(1899, 12, 30)

# tifffile says so for each page of a file with two channels, and reads it rightly.
logging.getLogger("tifffile").addFilter(lambda record: "correcting LSM" not in record.getMessage())


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(".lsm") else None


def describe(entry: Entry) -> Recording | None:
    path = entry.path
    if not leader_of(path.name):
        return None
    with whole_file(path), tifffile.TiffFile(path) as tiff:
        info: Any = tiff.lsm_metadata
        channels, depth, height, width, times = (
            int(info[f"Dimension{axis}"]) for axis in ("Channels", "Z", "Y", "X", "Time")
        )
        shape = (channels, depth, height, width)
        stages = max(1, int(info.get("DimensionP", 1))) * max(1, int(info.get("DimensionM", 1)))
        check_shape(path, shape, times * stages)
        dtype = np.result_type(*_channel_types(tiff.pages.first)).name
        slices = [_spans(path, page) for page in list(tiff.pages)[::2]]  # thumbnails lie between
        size = tiff.filehandle.size

    def locate(stage: int, time: int) -> LibraryStack:
        first = (stage * times + time) * depth
        there = [
            own for own in slices[first : first + depth] if own[-1].start + own[-1].size <= size
        ]
        if len(there) < depth:
            raise UnfinishedError(path, f"It has {len(there)} of its {depth} slices.")
        return LibraryStack(path, shape, _load, range(first, first + depth), [*chain(*there)])

    scan, check = info.get("ScanInformation", {}), values.CrossCheck()
    days = scan.get("Sample0time")
    started = DAY_ZERO + timedelta(seconds=round(days * 86400, 3)) if days else None
    stamps = [float(stamp) for stamp in info.get("TimeStamps", ())]  # on a clock of their own
    elapsed_s = check.elapsed_s(
        {time: stamps[time] - stamps[0] if len(stamps) == times else None for time in range(times)},
        values.number(info.get("TimeIntervall")),
    )
    y_um, x_um = (
        check.pixel_um(
            {voxel: values.pixel_um(info[voxel], "m"), spacing: values.pixel_um(scan.get(spacing))}
        )
        for voxel, spacing in (("VoxelSizeY", "LineSpacing"), ("VoxelSizeX", "SampleSpacing"))
    )
    z_um = check.step_um(
        {
            "VoxelSizeZ": values.step_um(info["VoxelSizeZ"], depth, "m"),
            "PlaneSpacing": values.step_um(scan.get("PlaneSpacing"), depth),
        }
    )
    described = stages * times * depth
    return Recording(
        path=path,
        format="lsm",
        time_points=times,
        shape=shape,
        dtype=dtype,
        voxel_um=(z_um, y_um, x_um),
        acquired=started,
        parts=[
            Part(
                (stage, time),
                shape,
                [path.name],
                partial(locate, stage, time),
                acquired=values.later(started, elapsed_s[time]),
                elapsed_s=elapsed_s[time],
                field_name=f"p{stage + 1}" if stages > 1 else "",
            )
            for stage, time in np.ndindex(stages, times)
        ],
        origins={
            "sizes": "the Dimension fields of the LSM information",
            "pixel size": "VoxelSizeX and VoxelSizeY in the LSM information",
            "z step": "VoxelSizeZ in the LSM information",
            "acquired": "Sample0time in the scan information, plus the time stamps",
        },
        channel_names=tuple(info.get("ChannelColors", {}).get("ColorNames", ()))[:channels],
        refusal=_other_axes(path, info) if info["ScanType"] in FRAME_SCANS else line_scan(path),
        left_out=counted(len(slices) - described, "page", f"beyond the {described} of its sizes"),
        warnings=check.warnings,
    )


def _other_axes(path: Path, info: Any) -> SpinestreamError | None:
    """These follow DimensionM. Their pages would be taken for slices and time points."""
    if max(info.get("DimensionsReserved", [1])[:3]) <= 1:
        return None
    return SpinestreamError(
        path,
        "It has several rotations, phases or illuminations of each plane, which are not read.",
        "Process it in ZEN, or export each stack on its own. Keep this file: it is not stored.",
    )


def _spans(path: Path, page: Any) -> list[Plane]:
    """One for each channel."""
    return [Plane(path, *span) for span in zip(page.dataoffsets, page.databytecounts, strict=True)]


def _load(path: Path, slices: Sequence[int]) -> Pixels:
    with tifffile.TiffFile(path) as tiff:
        pages, first = [tiff.pages[2 * number] for number in slices], tiff.pages.first
        planes = [_mixed(tiff, page) if first.dtype is None else page.asarray() for page in pages]
    return np.stack([plane.reshape(-1, *plane.shape[-2:]) for plane in planes], axis=1)


def _channel_types(page: Any) -> list[np.dtype[Any]]:
    """Each channel may have a depth of its own, and tifffile then gives no type."""
    if page.dtype is not None:
        return [page.dtype]
    return [np.dtype(CHANNEL_TYPES[bits]) for bits in page.bitspersample]


def _mixed(tiff: tifffile.TiffFile, page: Any) -> Pixels:
    """(c, y, x) in a type that holds every channel's values. Each channel is one strip."""
    first, channels = tiff.pages.first, []
    size = first.imagelength, first.imagewidth
    strips = zip(_channel_types(first), page.dataoffsets, page.databytecounts, strict=True)
    for dtype, start, count in strips:
        tiff.filehandle.seek(start)
        data = tiff.filehandle.read(count)
        if first.compression != tifffile.COMPRESSION.NONE:
            data = bytes(imagecodecs.lzw_decode(data))
        plane = np.frombuffer(data, dtype, math.prod(size)).reshape(size)
        if first.predictor == tifffile.PREDICTOR.HORIZONTAL:
            plane = plane.cumsum(axis=1, dtype=dtype)
        channels.append(plane)
    return np.stack(channels)
