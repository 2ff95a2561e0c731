"""Micro-Manager, as a stack file for each position or as a file for each plane.

Its OME-XML comes only when the run ends, so the summary and each image's own notes come first.
"""

import json
import re
import struct
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from streamer.errors import SpinestreamError
from streamer.readers import plain_tiff, values
from streamer.readers.pages import PageFinder, colour_names, counted, dtype_name, stack_of
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Proof,
    Recording,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)
from streamer.readers.tiff import DESCRIPTION, Page, read_tiff
from streamer.readers.xml import decode, parse_xml, read_text

SIDECAR = "metadata.txt"
SUMMARY_MAGIC, NDTIFF_MAGIC, IMAGE_NOTES_TAG = 2355492, 483729, 51123
_PLANE_2 = re.compile(
    r"img_channel(?P<c>\d+)_position(?P<stage>\d+)_time(?P<t>\d+)_z(?P<z>\d+)\.tif", re.I
)
_PLANE_1 = re.compile(r"img_(?P<t>\d{9})_(?P<c>.*)_(?P<z>\d{3,})\.tif", re.I)
_STACK = re.compile(r"(?P<run>.*?)_?MMStack_?(?P<field>.*?)(\.ome)?\.tif", re.I)
_NUMBERED = re.compile(r"_\d+(?=\.ome\.tif$)")
_WEEKDAY = re.compile(r"(?<=\d) [^\d\s]+(?= \d)")
_NOTES = re.compile(r'"(?:FrameKey-|Metadata-(?:[^"]*/)?)([^"/]*)"\s*:\s*')
_OME_PIXELS = re.compile(r"<Pixels\b[^>]*>")
BLANK = "NULL"  # the notes of the pages that fill up a time point that was cut short
TIMES = ("%Y-%m-%d %H:%M:%S.%f %z", "%Y-%m-%d %H:%M:%S %z")
START_SLACK_S = 60.0  # an image may wait in a buffer before its time is noted
Notes = dict[str, Any]


@dataclass(frozen=True)
class _Image:
    file: str
    page: Callable[[], Page | None]
    notes: Callable[[], Notes]


@dataclass
class _Images:
    # By (position, t), then (c, z).
    stacks: dict[tuple[int, int], dict[tuple[int, int], _Image]]
    total: int = 0  # with those that have no place, or whose place a later one took
    blank: int = 0
    ome_pixel_um: float | None = None

    def add(self, stage: int, time: int, c: int, z: int, image: _Image) -> None:
        self.stacks.setdefault((stage, time), {})[c, z] = image
        self.total += 1


def leader_of(name: str) -> str | None:
    is_own = name == SIDECAR or _PLANE_2.fullmatch(name) or _PLANE_1.fullmatch(name)
    return SIDECAR if is_own else None


def describe(entry: Entry) -> Recording | Path | None:
    if entry.path.name == SIDECAR:
        return _describe_planes(entry)
    if plain_tiff.leader_of(entry.path.name) and (summary := _stack_summary(entry.path)):
        if (first := _first_file(entry.path.name, entry.siblings)) != entry.path.name:
            return entry.path.with_name(first)
        return _describe_stack(entry, summary)
    return None


def _first_file(name: str, siblings: Collection[str]) -> str:
    """A run goes on in numbered files of 4 GB. A position's label may end in a number too."""
    while (shorter := _NUMBERED.sub("", name)) != name and shorter in siblings:
        name = shorter
    return name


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


def _describe_stack(entry: Entry, summary: Notes) -> Recording:
    path, images = entry.path, _Images({})
    names = {name for name in entry.siblings if _first_file(name, entry.siblings) == path.name}
    for name in sorted({path.name, *names}, key=lambda name: (len(name), name)):
        try:
            tiff = read_tiff(path.with_name(name))
            for page in tiff.pages:
                text = tiff.text(page, IMAGE_NOTES_TAG).strip()
                if text == BLANK:
                    images.blank += 1
                    continue
                if not text:  # the last page's notes may be yet to come
                    images.total += page is not tiff.pages[-1]
                    continue
                notes = json.loads(text)
                stage, time, c, z = (
                    int(notes.get(f"{axis}Index", notes.get(axis, 0)))
                    for axis in ("Position", "Frame", "Channel", "Slice")
                )
                image = _Image(name, partial(lambda page: page, page), notes.copy)
                images.add(stage, time, c, z, image)
            if name == path.name:
                # ImageJ's description stands after the OME-XML, under the same tag.
                ome = tiff.text(tiff.first, DESCRIPTION, earliest=True)
                images.ome_pixel_um = _ome_pixel_um(path, ome)
        except (EOFError, UnfinishedError):  # an image's notes follow its pixels
            continue
    match = _STACK.fullmatch(path.name)
    run, field = (match["run"], match["field"]) if match else (path.name, "")
    named_after = path.parent if run in ("", path.parent.name) else path.with_name(run)
    return _recording(path, summary, images, named_after, field)


def _ome_pixel_um(path: Path, xml: str) -> float | None:
    if not (match := _OME_PIXELS.search(xml)):
        return None
    pixels = parse_xml(path, match[0]).root
    return values.pixel_um(pixels.get("PhysicalSizeX"), pixels.get("PhysicalSizeXUnit", "um"))


def _describe_planes(entry: Entry) -> Recording | None:
    text, reader = read_text(entry.path), json.JSONDecoder()
    planes = [m for n in entry.siblings if (m := _PLANE_2.fullmatch(n) or _PLANE_1.fullmatch(n))]
    start = re.search(r'"Summary"\s*:\s*', text)
    if not start and not planes:
        return None
    try:
        summary = reader.raw_decode(text, start.end() if start else len(text))[0]
    except ValueError:
        raise UnfinishedError(entry.path, f"Its {SIDECAR} breaks off.") from None
    offsets = {match[1]: match.end() for match in _NOTES.finditer(text)}

    def notes(*keys: str) -> Notes:
        """Version 2 files them by the plane's name, and version 1 by its indices."""
        with suppress(ValueError, StopIteration):
            return dict(reader.raw_decode(text, next(offsets[k] for k in keys if k in offsets))[0])
        return {}

    if offsets and not notes(next(iter(offsets))):
        raise UnfinishedError(entry.path, f"Its {SIDECAR} breaks off.")
    names, find = list(summary.get("ChNames") or []), PageFinder(entry.path)
    if not {*names} & {match["c"] for match in planes} and len(names) < 2:
        names = []  # a lone channel goes by any name
    images = _Images({})
    for match in sorted(planes, key=lambda match: match[0]):
        if match.re is _PLANE_1 and match["c"] not in names:
            names.append(match["c"])
        c = int(match["c"]) if match.re is _PLANE_2 else names.index(match["c"])
        time, z = int(match["t"]), int(match["z"])
        own = partial(notes, match[0], f"{time}-{c}-{z}")
        stage = int(match.groupdict().get("stage", 0))
        images.add(stage, time, c, z, _Image(match[0], partial(find, match[0]), own))
    folder = entry.path.parent
    if re.search(r"^Default$|Pos[\d_]+$", folder.name):
        return _recording(entry.path, summary, images, folder.parent, folder.name)
    return _recording(entry.path, summary, images, folder, "")


def _recording(path: Path, summary: Notes, images: _Images, run: Path, field: str) -> Recording:
    channels, depth, times = (
        int(summary.get(key) or summary.get("IntendedDimensions", {}).get(axis) or 1)
        for key, axis in (("Channels", "channel"), ("Slices", "z"), ("Frames", "time"))
    )
    stacks, check = images.stacks, values.CrossCheck()
    first = next((image for slots in stacks.values() for image in slots.values()), None)
    page, notes = (first.page(), first.notes()) if first else (None, {})
    height, width = page.layout[:2] if page else (summary.get("Height"), summary.get("Width"))
    if not (height and width):
        raise UnfinishedError(path, "It holds no whole plane so far.")
    samples = page.samples if page else 1
    shape = (channels * samples, depth, int(height), int(width))
    check_shape(path, shape)
    started, start_warnings = _started(summary, notes)
    placed = sum(0 <= c < channels and 0 <= z < depth for own in stacks.values() for c, z in own)
    stages = sorted({stage for stage, _ in stacks}) or [0]
    if (following := max((time for _, time in stacks), default=-1) + 1) < times:
        stacks[stages[0], following] = {}

    def locate(slots: dict[tuple[int, int], _Image]) -> PlaneStack:
        wanted = (slots.get((c, z)) for c in range(channels) for z in range(depth))
        return stack_of(path, [image.page() if image else None for image in wanted], shape)

    starts = {at: slots[min(slots)].notes() if slots else {} for at, slots in stacks.items()}
    stamps_s: dict[int, dict[int, float]] = {stage: {} for stage in stages}
    for (stage, time), own in sorted(starts.items()):
        stamps_s[stage][time] = (values.number(own.get("ElapsedTime-ms")) or 0.0) / 1000
    # With a list of intervals, the single one is left over from another run.
    interval_ms = 0 if summary.get("CustomIntervals_ms") else summary.get("Interval_ms")
    interval_s = (values.number(interval_ms) or 0.0) / 1000
    elapsed_s = {stage: check.elapsed_s(stamps_s[stage], interval_s) for stage in stages}
    parts = []
    for (stage, time), slots in sorted(stacks.items()):
        own = starts[stage, time]
        name = field if len(stages) == 1 else str(own.get("PositionName") or f"p{stage + 1}")
        is_timed = not time or stamps_s[stage][time] or interval_s
        parts.append(
            Part(
                (stages.index(stage), time),
                shape,
                sorted({image.file for image in slots.values()}),
                partial(locate, slots),
                Proof.UNSTATED if notes and not own else Proof.WHOLE,  # its time is yet to come
                acquired=values.later(started, elapsed_s[stage][time]) if is_timed else None,
                stage_um=values.stage_um(*(own.get(f"{axis}PositionUm") for axis in "ZYX")),
                field_name="" if name == "Default" else name,
            )
        )
    pixel_um = check.pixel_um(
        {
            "the first image's notes": _pixel_um(notes),
            "the summary": _pixel_um(summary),
            "the OME-XML": images.ome_pixel_um,
        }
    )
    z_um = check.step_um(
        {
            "the summary": values.step_um(summary.get("z-step_um"), depth),
            "the images' ZPositionUm": _moved_um(stacks[min(stacks)] if stacks else {}, depth),
        }
    )
    channel_names = tuple(map(str, summary.get("ChNames") or ()))
    if samples > 1:
        channel_names = colour_names(samples) if channels == 1 else ()
    return Recording(
        path=path,
        format="micro-manager",
        time_points=times,
        shape=shape,
        dtype=dtype_name(page) if page else "uint16",
        voxel_um=(z_um, pixel_um, pixel_um),
        acquired=started,
        parts=parts,
        origins={
            "sizes": "the summary",
            "pixel size": "the first image's notes, or else the summary or the OME-XML",
            "z step": "the summary, or else the images' ZPositionUm",
            "acquired": "the summary or the first image's notes, plus each image's ElapsedTime-ms",
        },
        channel_names=channel_names,
        named_after=run,
        left_out=counted(
            images.total - placed, "image", "for which its summary has no channel or slice"
        ),
        discarded=counted(images.blank, "blank filler page"),
        warnings=(*check.warnings, *start_warnings),
    )


def _started(summary: Notes, notes: Notes) -> tuple[datetime | None, tuple[str, ...]]:
    """With its warning. A summary may give no time, or the day alone."""
    text = str(summary.get("StartTime") or summary.get("Time") or "")
    stated, taken = _time(text), _time(str(notes.get("ReceivedTime") or notes.get("Time") or ""))
    elapsed_s = (values.number(notes.get("ElapsedTime-ms")) or 0.0) / 1000
    derived = values.later(taken, -elapsed_s) if 0 <= elapsed_s < values.MAX_ELAPSED_S else None
    if not (stated and ":" in text):
        return derived or stated, ()
    if derived and abs(derived.timestamp() - stated.timestamp()) > START_SLACK_S:
        return stated, (
            f"The file puts its start at {stated} by its summary, but at {derived} by its first "
            "image. The summary is used.",
        )
    return stated, ()


def _time(text: str) -> datetime | None:
    return values.parse_time(_WEEKDAY.sub("", text), *TIMES)


def _pixel_um(notes: Notes) -> float | None:
    return values.pixel_um(notes.get("PixelSizeUm")) or values.pixel_um(notes.get("PixelSize_um"))


def _moved_um(slots: dict[tuple[int, int], _Image], depth: int) -> float | None:
    if (0, 0) not in slots or (0, depth - 1) not in slots:
        return None
    first, last = (slots[0, z].notes().get("ZPositionUm") for z in (0, depth - 1))
    return values.mean_step_um(first, last, depth)
