"""Micro-Manager, as a stack file for each position or as a file for each plane.

Its OME-XML comes only when the run ends, so the summary and each image's own notes are used.
"""

import json
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from streamer.errors import SpinestreamError
from streamer.readers import plain_tiff, values
from streamer.readers.pages import PageFinder, dtype_name, stack_of
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Recording,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)
from streamer.readers.tiff import Page, read_tiff
from streamer.readers.xml import decode, read_text

SIDECAR = "metadata.txt"
SUMMARY_MAGIC, NDTIFF_MAGIC, IMAGE_NOTES_TAG = 2355492, 483729, 51123
_PLANE_2 = re.compile(r"img_channel(?P<c>\d+)_position\d+_time(?P<t>\d+)_z(?P<z>\d+)\.tif", re.I)
_PLANE_1 = re.compile(r"img_(?P<t>\d{9})_(?P<c>.*)_(?P<z>\d{3,})\.tif", re.I)
_STACK = re.compile(r"(?P<run>.*?)_?MMStack_?(?P<field>.*?)(\.ome)?\.tif", re.I)
_FIRST_NOTES = re.compile(r'"(?:FrameKey|Metadata)-[^"]*"\s*:\s*')
TIMES = ("%Y-%m-%d %H:%M:%S.%f %z", "%Y-%m-%d %H:%M:%S %z")
Notes = dict[str, Any]


@dataclass(frozen=True)
class _Image:
    file: str
    page: Callable[[], Page | None]
    notes: Notes


_Images = dict[tuple[int, int], dict[tuple[int, int], _Image]]  # (position, t), then (c, z)


def leader_of(name: str) -> str | None:
    is_own = name == SIDECAR or _PLANE_2.fullmatch(name) or _PLANE_1.fullmatch(name)
    return SIDECAR if is_own else None


def describe(entry: Entry) -> Recording | Path | None:
    if entry.path.name == SIDECAR:
        return _describe_planes(entry)
    if plain_tiff.leader_of(entry.path.name) and (summary := _stack_summary(entry.path)):
        first = re.sub(r"_\d+(?=\.ome\.tif$)", "", entry.path.name)  # files of 4 GB follow it
        if first != entry.path.name and first in entry.siblings:
            return entry.path.with_name(first)
        return _describe_stack(entry.path, summary)
    return None


def _stack_summary(path: Path) -> Notes | None:
    with path.open("rb") as file:
        start = file.read(40).ljust(40, b"\0")
        kind, *_, magic, size = struct.unpack_from(">8I" if b"M" in start[:1] else "<8I", start, 8)
        if kind == NDTIFF_MAGIC:
            raise SpinestreamError(
                path, "It is NDTiff, which is not read.", "Save as an image stack file."
            )
        if magic != SUMMARY_MAGIC:
            return None
        check_metadata_size(path, size)
        if len(text := file.read(size)) < size:
            raise UnfinishedError(path, "It ends within its header.")
    return dict(json.loads(decode(text).rstrip("\0")))


def _describe_stack(path: Path, summary: Notes) -> Recording:
    images: _Images = {}
    for number in count():
        name = path.name.replace(".ome.tif", f"_{number}.ome.tif") if number else path.name
        if number and (name == path.name or not path.with_name(name).exists()):
            break
        try:
            tiff = read_tiff(path.with_name(name))
            for page in tiff.pages:
                if not (text := tiff.text(page, IMAGE_NOTES_TAG)):
                    break
                notes = json.loads(text)
                stage, time, c, z = (
                    int(notes.get(f"{axis}Index", notes.get(axis, 0)))
                    for axis in ("Position", "Frame", "Channel", "Slice")
                )
                image = _Image(name, partial(lambda page: page, page), notes)
                images.setdefault((stage, time), {})[c, z] = image
        except (EOFError, UnfinishedError):  # an image's notes follow its pixels
            break
    match = _STACK.fullmatch(path.name)
    run, field = (match["run"], match["field"]) if match else (path.name, "")
    named_after = path.parent if run in ("", path.parent.name) else path.with_name(run)
    return _recording(path, summary, images, named_after, field)


def _describe_planes(entry: Entry) -> Recording | None:
    text, reader = read_text(entry.path), json.JSONDecoder()
    planes = [m for n in entry.siblings if (m := _PLANE_2.fullmatch(n) or _PLANE_1.fullmatch(n))]
    start = re.search(r'"Summary"\s*:\s*', text)
    if not start and not planes:
        return None
    try:
        summary = reader.raw_decode(text, start.end() if start else len(text))[0]
        first = _FIRST_NOTES.search(text)
        notes = reader.raw_decode(text, first.end())[0] if first else {}
    except ValueError:
        raise UnfinishedError(entry.path, f"Its {SIDECAR} breaks off.") from None
    names, find = summary.get("ChNames") or [], PageFinder(entry.path)
    images: _Images = {}
    for match in planes:
        channel = int(match["c"]) if match.re is _PLANE_2 else 0
        if match.re is _PLANE_1 and match["c"] in names:
            channel = names.index(match["c"])
        image = _Image(match[0], partial(find, match[0]), {**notes, "ElapsedTime-ms": None})
        images.setdefault((0, int(match["t"])), {})[channel, int(match["z"])] = image
    folder = entry.path.parent
    if re.search(r"^Default$|Pos[\d_]+$", folder.name):
        return _recording(entry.path, summary, images, folder.parent, folder.name)
    return _recording(entry.path, summary, images, folder, "")


def _recording(path: Path, summary: Notes, images: _Images, run: Path, field: str) -> Recording:
    channels, depth, times = (
        int(summary.get(key) or summary.get("IntendedDimensions", {}).get(axis) or 1)
        for key, axis in (("Channels", "channel"), ("Slices", "z"), ("Frames", "time"))
    )
    first = next((image for slots in images.values() for image in slots.values()), None)
    page, notes = (first.page(), first.notes) if first else (None, {})
    height, width = page.layout[:2] if page else (summary.get("Height"), summary.get("Width"))
    if not (height and width):
        raise UnfinishedError(path, "It holds no whole plane so far.")
    shape = (channels, depth, int(height), int(width))
    check_shape(path, shape)
    started = values.parse_time(summary.get("StartTime") or summary.get("Time"), *TIMES)
    stages = sorted({stage for stage, _ in images}) or [0]
    if (following := max((time for _, time in images), default=-1) + 1) < times:
        images[stages[0], following] = {}

    def locate(slots: dict[tuple[int, int], _Image]) -> PlaneStack:
        wanted = (slots.get((c, z)) for c in range(channels) for z in range(depth))
        return stack_of(path, [image.page() if image else None for image in wanted], shape)

    parts = []
    for (stage, time), slots in sorted(images.items()):
        own = slots[min(slots)].notes if slots else {}
        elapsed_ms = own.get("ElapsedTime-ms") or time * float(summary.get("Interval_ms") or 0)
        name = field if len(stages) == 1 else str(own.get("PositionName") or f"p{stage + 1}")
        parts.append(
            Part(
                (stages.index(stage), time),
                shape,
                sorted({image.file for image in slots.values()}),
                partial(locate, slots),
                acquired=values.later(started, float(elapsed_ms) / 1000),
                stage_um=values.stage_um(*(own.get(f"{axis}PositionUm") for axis in "ZYX")),
                field_name="" if name == "Default" else name,
            )
        )
    stated = (each.get(key) for each in (notes, summary) for key in ("PixelSizeUm", "PixelSize_um"))
    pixel_um = next(filter(None, map(values.pixel_um, stated)), None)
    return Recording(
        path=path,
        format="micro-manager",
        time_points=times,
        shape=shape,
        dtype=dtype_name(page) if page else "uint16",
        voxel_um=(values.step_um(summary.get("z-step_um"), depth), pixel_um, pixel_um),
        acquired=started,
        parts=parts,
        origins=dict.fromkeys(("sizes", "pixel size", "z step", "acquired"), "the summary"),
        channel_names=tuple(map(str, summary.get("ChNames") or ())),
        named_after=run,
    )
