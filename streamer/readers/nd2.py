"""Nikon ND2, through the nd2 package. The map of its chunks is written last."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.volume import Pixels
from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.library import LibraryStack, require, whole_file
from streamer.readers.pages import counted, line_scan
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Recording,
    Sizes,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)

DATES = ("%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%d.%m.%Y %H:%M:%S")
UNIX_JULIAN_DAY = 2440587.5
_FRAME_CHUNK = re.compile(rb"ImageDataSeq\|(\d{1,9})!")


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(".nd2") else None


def describe(entry: Entry) -> Recording | None:
    path = entry.path
    if not leader_of(path.name):
        return None
    library = require("nd2", path)
    with whole_file(path), library.ND2File(path) as file:
        sizes = file.sizes
        shape = (sizes.get("C", 1) * sizes.get("S", 1), sizes.get("Z", 1), sizes["Y"], sizes["X"])
        check_shape(path, shape, sizes.get("T", 1) * sizes.get("P", 1))
        written, is_timed = _chunks(path, file)
        count = max(file.attributes.sequenceCount, max(written, default=-1) + 1)
        frames = defaultdict(list)
        for number, loop in enumerate(file.loop_indices[:count]):
            frames[loop.get("P", 0), loop.get("T", 0)].append(number)
        starts = {at: _frame_notes(file, n[0]) if is_timed else None for at, n in frames.items()}
        first = starts[0, 0]
        julian_day = first.time.absoluteJulianDayNumber if first else 0.0
        started = _date(file.text_info.get("date"), julian_day)
        parts, check = [], values.CrossCheck()
        stamps_s: dict[int, dict[int, float | None]] = defaultdict(dict)
        for (stage, time), own in starts.items():
            ms = own.time.relativeTimeMs - first.time.relativeTimeMs if own and first else 0.0
            stamps_s[stage][time] = ms / 1000
        periods = (loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop")
        interval_s = next(periods, 0.0) / 1000
        elapsed_s = {stage: check.elapsed_s(own, interval_s) for stage, own in stamps_s.items()}
        for index, numbers in sorted(frames.items()):
            own = starts[index]
            parts.append(
                Part(
                    index,
                    shape,
                    [path.name],
                    partial(_locate, path, shape, [n for n in numbers if n in written]),
                    acquired=values.later(started, elapsed_s[index[0]][index[1]]),
                    stage_um=values.stage_um(*own.position.stagePositionUm[::-1]) if own else None,
                    field_name=f"p{index[0] + 1}" if "P" in sizes else "",
                )
            )
        channels: Any = file.metadata.channels
        calibrated = zip(file.voxel_size(), channels[0].volume.axesCalibrated, strict=True)
        x_um, y_um, z_um = (size if known else None for size, known in calibrated)
        is_line = "time" in channels[0].volume.axesInterpretation
        beyond = sum(number >= len(file.loop_indices) for number in written)
        return Recording(
            path=path,
            format="nd2",
            time_points=sizes.get("T", 1),
            shape=shape,
            dtype=file.dtype.name,
            voxel_um=(values.step_um(z_um, shape[1]), values.pixel_um(y_um), values.pixel_um(x_um)),
            acquired=started,
            parts=parts,
            origins={
                "sizes": "the experiment's loops",
                "pixel size": "the calibration",
                "z step": "the calibration",
                "acquired": "the date in the text information",
            },
            channel_names=tuple(channel.channel.name for channel in channels),
            refusal=line_scan(path) if is_line else _other_loops(path, file.experiment),
            left_out=counted(beyond, "frame", "outside the experiment's loops"),
            warnings=check.warnings + _not_square(file),
        )


def _chunks(path: Path, file: Any) -> tuple[set[int], bool]:
    """The frames that were written, and whether their times were. nd2 gives zeros for others."""
    if file.is_legacy:
        return {*range(file.attributes.sequenceCount)}, True
    with path.open("rb") as stream:
        end = stream.seek(-8, os.SEEK_END)
        start = int.from_bytes(stream.read(8), "little")
        check_metadata_size(path, end - start)
        stream.seek(start)
        names = stream.read()
    return {*map(int, _FRAME_CHUNK.findall(names))}, b"CustomData|AcqTimesCache!" in names


def _not_square(file: Any) -> tuple[str, ...]:
    """The calibration is one number. No source says whether dAspect is x over y, or y over x."""
    if file.is_legacy:
        return ()
    chunk = "ImageMetadataSeqLV|0" if file.version >= (3, 0) else "ImageMetadataSeq|0"
    picture = file.unstructured_metadata(strip_prefix=False, include={chunk}).get(chunk, {})
    aspect = values.number(picture.get("SLxPictureMetadata", picture).get("dAspect")) or 1.0
    if aspect < 0 or math.isclose(aspect, 1, rel_tol=values.AGREEMENT):
        return ()
    return (
        f"The file gives its pixels an aspect ratio of {aspect:g}, but they are measured as "
        "square, so lengths along one axis are wrong by that factor. Scan with square pixels, or "
        "save the stacks as OME-TIFF with the right width and height of a pixel.",
    )


def _frame_notes(file: Any, number: int) -> Any:
    """The frame's time and place; None if the table of times ends before it."""
    with suppress(IndexError):
        return file.frame_metadata(number).channels[0]
    return None


def _other_loops(path: Path, loops: Sequence[Any]) -> SpinestreamError | None:
    """Only one loop each over time, position and depth has a place in a series of stacks."""
    free = {"TimeLoop", "XYPosLoop", "ZStackLoop"}
    for loop in loops:
        kind = loop.type.removeprefix("NE")
        if kind not in free and loop.count > 1:
            return SpinestreamError(
                path,
                f"It has a further loop ({loop.type}) of {loop.count} steps, which is not read.",
                "Split it in NIS-Elements. Keep this file: it is not stored.",
            )
        free.discard(kind)
    return None


def _date(text: str | None, julian_day: float) -> datetime | None:
    """The text follows the PC's locale. The frame's own time, in UTC, settles day against month."""
    dates = [date for form in DATES if (date := values.parse_time(text, form))]
    if not 0 < julian_day - UNIX_JULIAN_DAY < 1e5:
        return dates[0] if dates else None
    utc = datetime(1970, 1, 1) + timedelta(julian_day - UNIX_JULIAN_DAY)
    return min(dates, key=lambda date: abs(date - utc), default=utc.replace(tzinfo=UTC))


def _locate(path: Path, shape: Sizes, frames: list[int]) -> LibraryStack:
    if len(frames) < shape[1]:
        raise UnfinishedError(path, f"It has {len(frames)} of its {shape[1]} slices.")
    return LibraryStack(path, shape, _load, frames)


def _load(path: Path, frames: Sequence[int]) -> Pixels:
    with require("nd2", path).ND2File(path) as file:
        size = (file.sizes["Y"], file.sizes["X"], file.sizes.get("S", 1))
        # A frame is a view of the mapped file, so it is copied before the file is closed.
        planes = np.stack([file.read_frame(number).reshape(-1, *size) for number in frames])
    return planes.transpose(1, 4, 0, 2, 3)
