"""Bruker Prairie View: the XML lists every plane, and a stack is whole when its TIFFs are."""

import math
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from algorithms.volume import Point
from streamer.readers import values
from streamer.readers.pages import PageFinder, begun_stack_of, counted, line_scan, listed, sibling
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    NotBegunError,
    Part,
    Recording,
    Sizes,
    UnfinishedError,
    check_height,
    check_shape,
)
from streamer.readers.xml import Document, parse_xml, read_text, starts_with_element

DAY_S = 86400
DATES = ("%m/%d/%Y %I:%M:%S %p", "%m/%d/%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%d.%m.%Y %H:%M:%S")

_PLANE = re.compile(r"(.+)_Cycle\d+_(?:.+_)?Ch\d+_\d+(?:\.ome)?\.tiff?", re.IGNORECASE)
_RAW = re.compile(r"CYCLE_\d+_RAWDATA_\d+", re.IGNORECASE)
SAME_PLACE_UM = 5.0
ORIGINS = {
    "sizes": "the Sequence, Frame and File elements of the XML",
    "pixel size": "micronsPerPixel in the XML",
    "z step": "the frames' positionCurrent in the XML, or else micronsPerPixel",
    "acquired": "the PVScan date and the Sequence time in the XML",
}


@dataclass(frozen=True)
class Frame:
    files: dict[str, tuple[str, int]]  # by channel name: the file, and the page from 0
    state: Mapping[str, str]  # under the keys of version 4, such as micronsPerPixel_XAxis
    clock_s: float  # runs on across sequences

    @property
    def stage_um(self) -> Point | None:
        return values.stage_um(*(self.state.get(f"positionCurrent_{a}Axis") for a in "ZYX"))

    @property
    def focus_um(self) -> float | None:
        """Kept apart from `stage_um`, by which stored experiments know their positions."""
        stage_um = self.stage_um
        return values.number(self.state.get("focus", stage_um and stage_um[0]))


@dataclass(frozen=True)
class Sequence:
    kind: str
    frames: list[Frame]
    started: datetime | None
    is_closed: bool
    alternates: bool  # every other stack is taken from the bottom up


def read_sequences(document: Document, file_name: str) -> Iterator[Sequence]:
    root = document.root
    date, state = run_date(root, file_name), run_state(root)
    first_clock_s = None
    for element in root.findall("Sequence"):
        shared = state | run_state(element)
        whole = (frame for frame in element.findall("Frame") if frame not in document.unclosed)
        frames = [_frame(frame, shared) for frame in whole]
        if not frames:
            continue
        if first_clock_s is None:
            first_clock_s = frames[0].clock_s
        roughly = values.later(date, frames[0].clock_s - first_clock_s)
        yield Sequence(
            kind=element.get("type", ""),
            frames=frames,
            started=_at_time_of_day(roughly, element.get("time", "")),
            is_closed=element not in document.unclosed,
            alternates=element.get("bidirectionalZ", "").lower() == "true",
        )


def run_date(root: Element, file_name: str) -> datetime | None:
    """The date follows the PC's locale. The one in the run's name settles day against month."""
    dates = [date for form in DATES if (date := values.parse_time(root.get("date"), form))]
    return max(dates, key=lambda date: f"{date:%m%d%Y}" in file_name, default=None)


def run_state(parent: Element) -> dict[str, str]:
    state = {}
    for setting in parent.iterfind("PVStateShard/*"):
        key = setting.get("key", "")
        state[key] = setting.get("value", "")
        for axis in setting:
            # The focus may be the sum of a motor and a piezo.
            devices = [values.number(device.get("value")) or 0.0 for device in axis]
            state[f"{key}_{axis.get('index')}"] = axis.get("value") or str(sum(devices))
    # Before 5.2 a comma lies between the devices, unless the PC has it for its decimal point.
    focus = state.get("positionCurrent_ZAxis", "")
    if "," in focus and any(re.search(r"\d\.\d", value) for value in state.values()):
        devices = [values.number(device) or 0.0 for device in focus.split(",")]
        state["focus"] = str(sum(devices))
    return state


def _frame(element: Element, shared: dict[str, str]) -> Frame:
    files: dict[str, tuple[str, int]] = {}
    for number, file in enumerate(element.findall("File"), 1):
        name = file.get("channelName") or f"Ch{file.get('channel')}"
        name += f" ({number})" if name in files else ""  # the names are the user's
        files[name] = file.attrib["filename"], int(file.get("page", 1)) - 1
    clock_s = values.number(element.get("absoluteTime")) or 0.0
    return Frame(files, ChainMap(run_state(element), shared), clock_s)


def _at_time_of_day(roughly: datetime | None, text: str) -> datetime | None:
    """The nearest moment with this time of day, so that a run may pass midnight."""
    match = re.fullmatch(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", text.strip())
    if roughly is None or match is None:
        return roughly
    seconds = 3600 * int(match[1]) + 60 * int(match[2]) + (values.number(match[3]) or 0.0)
    midnight = roughly.replace(hour=0, minute=0, second=0, microsecond=0)
    days = round(((roughly - midnight).total_seconds() - seconds) / DAY_S)
    return midnight + timedelta(days, round(seconds, 3))


@dataclass(frozen=True)
class _Planes:
    frames: list[Frame]
    acquired: datetime | None
    short: str = ""  # why the XML does not list all of it


def leader_of(name: str) -> str | None:
    if match := _PLANE.fullmatch(name):
        return f"{match[1]}.xml"
    return name if name.lower().endswith(".xml") or _RAW.fullmatch(name) else None


def describe(entry: Entry) -> Recording | Path | None:
    path = entry.path
    if _RAW.fullmatch(path.name) or (path.suffix == ".xml" and not path.exists()):
        return _find_xml(entry)
    if path.suffix.lower() != ".xml" or not starts_with_element(path, "PVScan"):
        return None
    document = parse_xml(path, read_text(path))
    sequences = list(read_sequences(document, path.name))
    if not sequences:
        raise NotBegunError(path, "Its XML lists no frame so far.")
    images = [sequence for sequence in sequences if not _is_line_scan(sequence)]
    find, unconverted = PageFinder(path), any(map(_RAW.fullmatch, entry.siblings))
    stacks, check = list(_stacks(images or sequences)), values.CrossCheck()
    parts = [
        _part(path, time, stack, find, unconverted, check) for time, stack in enumerate(stacks)
    ]
    in_other_channels = sum(
        len(frame.files.keys() - stack.frames[0].files)
        for stack in stacks
        for frame in stack.frames
    )
    z_um, y_um, x_um = parts[0].voxel_um or (None, None, None)
    return Recording(
        path=path,
        format="bruker",
        time_points=len(parts),
        shape=parts[0].shape,
        dtype="uint16",
        voxel_um=(z_um, y_um if images else None, x_um),
        acquired=parts[0].acquired,
        parts=parts,
        origins=ORIGINS,
        channel_names=tuple((images or sequences)[0].frames[0].files),
        named_after=path.parent if path.parent.name == path.stem else path,
        refusal=None if images else line_scan(path),
        left_out=listed(
            counted(len(sequences) - len(images), "line or point scan"),
            counted(in_other_channels, "plane", "in a channel that the stack's first frame lacks"),
            # While the run goes on, the XML may lag behind its TIFFs.
            "" if document.unclosed else _unlisted(entry, sequences, find),
        ),
        warnings=check.warnings,
    )


def _unlisted(entry: Entry, sequences: list[Sequence], find: PageFinder) -> str:
    frames = (frame for sequence in sequences for frame in sequence.frames)
    places = {place for frame in frames for place in frame.files.values()}
    names = {name.removeprefix("./") for name, _ in places}
    own = {name for name in entry.siblings if leader_of(name) == entry.path.name}
    pages = {
        (name, number)
        for name in {name for name, page in places if page}  # only these are opened here
        for number in range(find.count(name))
    }
    return listed(
        counted(len(own - names - {entry.path.name}), "TIFF", "that its XML does not list"),
        counted(len(pages - places), "page", "that its XML does not list"),
    )


def _find_xml(entry: Entry) -> Path | None:
    """For a plane whose XML has been renamed or has not come, and for raw data."""
    for name in sorted(name for name in entry.siblings if name.lower().endswith(".xml")):
        other = entry.path.with_name(name)
        is_free = other.stem == entry.path.stem or not _has_planes(entry, other.stem)
        if other != entry.path and is_free and starts_with_element(other, "PVScan"):
            return other
    if _RAW.fullmatch(entry.path.name):
        raise _unconverted(entry.path)
    if _has_planes(entry, entry.path.stem):
        raise UnfinishedError(
            entry.path,
            f"There are Prairie View planes, but not {entry.path.name}, which describes them.",
            "Copy the whole folder of the run. It is picked up when the XML arrives.",
        )
    return None


def _has_planes(entry: Entry, run: str) -> bool:
    return any(name.startswith(f"{run}_Cycle") for name in entry.siblings)


def _is_line_scan(sequence: Sequence) -> bool:
    return re.search(r"line ?scan|point ?scan", sequence.kind, re.IGNORECASE) is not None


def _is_stack(sequence: Sequence) -> bool:
    """Others than a ZSeries step through depth too, such as the tiles of an AtlasVolume."""
    kind = sequence.kind.lower()
    moves = _travel_um(sequence.frames) != 0 and "timed" not in kind
    return "zseries" in kind or "volume" in kind or moves


def _stacks(sequences: list[Sequence]) -> Iterator[_Planes]:
    for number, sequence in enumerate(sequences):
        frames, started = sequence.frames, sequence.started
        if not _is_stack(sequence):
            for frame in frames:
                yield _Planes([frame], values.later(started, frame.clock_s - frames[0].clock_s))
            continue
        short = "" if sequence.is_closed else f"Its XML breaks off after {len(frames)} slices."
        if sequence is sequences[-1]:  # a run that is stopped closes its XML all the same
            earlier = [other for other in sequences[:-1] if _same_place(other, sequence)]
            if earlier and len(frames) < (usual := len(earlier[-1].frames)):
                short = f"It stops after {len(frames)} of {usual} slices."
        upwards = sequence.alternates and number % 2 == 1
        if travel := _travel_um(frames) * _travel_um(sequences[0].frames):
            upwards = sequence.alternates and travel < 0
        yield _Planes(frames[::-1] if upwards else frames, started, short)


def _part(
    path: Path,
    time: int,
    stack: _Planes,
    find: PageFinder,
    unconverted: bool,
    check: values.CrossCheck,
) -> Part:
    frames, state = stack.frames, stack.frames[0].state
    shape = (len(frames[0].files), len(frames), *_size(path, frames[0], find))
    check_shape(path, shape)
    places = [frame.files.get(channel) for channel in frames[0].files for frame in frames]
    files = sorted({sibling(path, place[0]).name for place in places if place})
    moved_um = values.step_um(round(_travel_um(frames) / max(1, len(frames) - 1), 6), len(frames))
    set_um = values.step_um(state.get("micronsPerPixel_ZAxis"), len(frames))
    if set_um and moved_um and math.isclose(moved_um, set_um, rel_tol=values.AGREEMENT):
        moved_um = set_um  # the positions read back from the motor are coarser
    z_um = check.step_um({"the frames' positions": moved_um, "micronsPerPixel": set_um})
    y_um, x_um = (values.pixel_um(state.get(f"micronsPerPixel_{axis}Axis")) for axis in "YX")
    return Part(
        (0, time),
        shape,
        files,
        partial(_locate, path, stack, places, shape, find, unconverted),
        acquired=stack.acquired,
        stage_um=frames[0].stage_um,
        voxel_um=(z_um, y_um, x_um),
    )


def _size(path: Path, frame: Frame, find: PageFinder) -> tuple[int, int]:
    if "linesPerFrame" in frame.state and "pixelsPerLine" in frame.state:
        return int(frame.state["linesPerFrame"]), int(frame.state["pixelsPerLine"])
    if page := next((find(*place) for place in frame.files.values()), None):
        return page.height, page.width
    raise UnfinishedError(path, "Its XML gives no frame size, and the frame's TIFF is not there.")


def _locate(
    path: Path,
    stack: _Planes,
    places: list[tuple[str, int] | None],
    shape: Sizes,
    find: PageFinder,
    unconverted: bool,
) -> PlaneStack:
    if stack.short and not unconverted:
        raise UnfinishedError(path, stack.short)
    pages = [find(*place) if place else None for place in places]
    if unconverted and (stack.short or not all(pages)):
        raise _unconverted(path)
    check_height(path, (page.height for page in pages if page), shape)
    return begun_stack_of(path, pages, shape)


def _unconverted(path: Path) -> UnfinishedError:
    return UnfinishedError(
        path,
        "Its pixels are still Bruker RAWDATA, which Prairie View has not converted to TIFF.",
        "Convert them with the Image-Block Ripping Utility, or have Prairie View convert raw "
        "files after acquisition. The TIFFs are then picked up.",
    )


def _travel_um(frames: list[Frame]) -> float:
    first, last = frames[0].focus_um, frames[-1].focus_um
    return 0.0 if first is None or last is None else last - first


def _same_place(one: Sequence, other: Sequence) -> bool:
    here, there = (sequence.frames[0].stage_um or (0, 0, 0) for sequence in (one, other))
    return one.kind == other.kind and math.dist(here[1:], there[1:]) < SAME_PLACE_UM
