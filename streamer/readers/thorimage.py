"""ThorImage: Experiment.xml gives the plan, and the pixels are a TIFF a plane or one raw file."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import product
from pathlib import Path

from algorithms.volume import Point
from streamer.readers import values
from streamer.readers.pages import PageFinder, line_scan, stack_of
from streamer.readers.planes import Plane, PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    NotBegunError,
    Part,
    Recording,
    Scale,
    Sizes,
    UnfinishedError,
    check_shape,
)
from streamer.readers.xml import parse_xml, read_text, starts_with_element

CHANNELS = ("ChanA", "ChanB", "ChanC", "ChanD")
AREA_MODES = (0, 1)  # a square and a rectangle; the others scan a line
COARSE_BELOW_UM = 0.1  # pixelSizeUM has three decimals

SETTINGS = "Experiment.xml"
_PLANE = re.compile(r"(Chan[A-D])_(\d{1,6})_(\d{1,6})_(\d{1,6})_(\d{1,9})\.tiff?", re.IGNORECASE)
_RAW = re.compile(r"Image_(\d{1,6})_(\d{1,6})\.raw", re.IGNORECASE)
ORIGINS = {
    "sizes": "Wavelengths, LSM, and ZStage or Streaming (by CaptureMode) in Experiment.xml",
    "pixel size": "LSM in Experiment.xml",
    "z step": "ZStage stepSizeUM in Experiment.xml",
    "acquired": "Date uTime in Experiment.xml, plus the planned interval for later time points",
}
# The well and the tile, the time point, the files, and how to find the pixels in them.
_Found = tuple[tuple[int, int], int, list[str], Callable[[], PlaneStack]]
_Slot = tuple[str, int, int]  # channel, slice and repeated frame


@dataclass(frozen=True)
class Plan:
    shape: Sizes
    time_points: int
    flyback_frames: int
    frames_per_slice: int
    channel_names: tuple[str, ...]
    raw_channels: int  # in each frame of a raw file
    raw_slots: tuple[int, ...]  # which of those hold data
    voxel_um: Scale
    stage_um: Point | None
    started: datetime | None
    interval_s: float
    is_stream: bool
    is_line_scan: bool
    was_stopped: bool


def read_plan(path: Path) -> Plan:
    document = parse_xml(path, read_text(path))
    if document.unclosed:
        raise UnfinishedError(path, "Its XML breaks off.")

    def text(tag: str, name: str) -> str | None:
        element = document.root.find(f".//{tag}")
        return None if element is None else element.get(name)

    def number(tag: str, name: str, default: float = 0.0) -> float:
        value = values.number(text(tag, name))
        return default if value is None else value

    is_stream = number("CaptureMode", "mode") == 1
    has_z = number("Streaming", "zFastEnable") if is_stream else number("ZStage", "enable", 1)
    depth = int(number("ZStage", "steps", 1)) if has_z else 1
    flyback = max(0, int(number("Streaming", "flybackFrames"))) if is_stream and has_z else 0
    times, interval_s = (
        int(number("Timelapse", "timepoints", 1)),
        number("Timelapse", "intervalSec"),
    )
    if is_stream:
        times = -(-int(number("Streaming", "frames")) // max(1, depth + flyback))
        interval_s = (depth + flyback) / (number("LSM", "frameRate") or float("inf"))
    listed = {element.get("name") for element in document.root.iter("Wavelength")}
    enabled = int(number("ChannelEnable", "Set", 15))
    slots = [at for at, name in enumerate(CHANNELS) if name in listed and enabled >> at & 1]
    packed = len(slots) == 1 or number("RawData", "onlyEnabledChannels", 1)
    shape = (len(slots), depth, int(number("LSM", "pixelY")), int(number("LSM", "pixelX")))
    check_shape(path, shape, times)
    # ThorImageLS 4 writes the pixel's width and height, and leaves its size at a template value.
    size_um = number("LSM", "pixelSizeUM")
    x_um = _pixel_um(number("LSM", "pixelWidthUM") or size_um, number("LSM", "widthUM") / shape[3])
    y_um = _pixel_um(number("LSM", "pixelHeightUM"), number("LSM", "heightUM") / shape[2])
    y_um = y_um if number("LSM", "pixelHeightUM") else x_um
    is_line_scan = number("LSM", "areaMode") not in AREA_MODES
    repeats = not is_stream and number("ZStage", "zStreamMode")
    frames_per_slice = int(number("ZStage", "zStreamFrames", 1)) if repeats else 1
    check_shape(path, shape, times * frames_per_slice)
    z_um = values.step_um(text("ZStage", "stepSizeUM"), depth)
    y_mm, x_mm = (text("Sample", f"initialStageLocation{axis}") for axis in "YX")
    unix_s = number("Date", "uTime")
    return Plan(
        shape=shape,
        time_points=times,
        flyback_frames=flyback,
        frames_per_slice=frames_per_slice,
        channel_names=tuple(CHANNELS[at] for at in slots),
        raw_channels=len(slots) if packed else len(CHANNELS),
        raw_slots=tuple(range(len(slots)) if packed else slots),
        voxel_um=(z_um, None if is_line_scan else y_um, x_um),
        stage_um=values.stage_um(0, y_mm, x_mm, factor=1000),
        started=datetime.fromtimestamp(unix_s, UTC) if unix_s else None,
        interval_s=abs(interval_s),
        is_stream=is_stream,
        is_line_scan=is_line_scan,
        was_stopped=text("ExperimentStatus", "value") == "Stopped",
    )


def _pixel_um(stated_um: float, from_field_um: float) -> float | None:
    """The field's size over its pixels is the finer figure, where it agrees or stands alone."""
    if stated_um < COARSE_BELOW_UM and (not stated_um or abs(from_field_um - stated_um) < 0.001):
        stated_um = round(from_field_um, 6)
    return values.pixel_um(stated_um)


def leader_of(name: str) -> str | None:
    return SETTINGS if _PLANE.fullmatch(name) or _RAW.fullmatch(name) else None


def describe(entry: Entry) -> Recording | Path | None:
    path = entry.path
    if path.name.casefold() != SETTINGS.casefold():
        return None
    if not path.exists():
        if other := next((n for n in entry.siblings if n.casefold() == SETTINGS.casefold()), None):
            return path.with_name(other) if other != path.name else None
        raise UnfinishedError(
            path,
            f"There are ThorImage pixels, but not {SETTINGS}, which describes them.",
            "Copy the whole folder of the run. It is picked up when the XML arrives.",
        )
    if path.stat().st_size > 64 and not starts_with_element(path, "ThorImageExperiment"):
        return None
    plan = read_plan(path)
    found = [*_in_raw_files(entry, plan)] or [*_in_tiffs(entry, plan)]
    parts = [
        Part(
            (1000 * (well - 1) + tile - 1, time),
            plan.shape,
            files,
            locate,
            acquired=values.later(plan.started, time * plan.interval_s),
            stage_um=plan.stage_um,
            field_name="" if well == tile == 1 else f"well{well}tile{tile}",
        )
        for (well, tile), time, files, locate in found
    ]
    return Recording(
        path=path,
        format="thorimage",
        time_points=None if plan.was_stopped else plan.time_points,
        shape=plan.shape,
        dtype="uint16",
        voxel_um=plan.voxel_um,
        acquired=plan.started,
        parts=parts,
        origins=ORIGINS,
        channel_names=plan.channel_names,
        frames_per_slice=plan.frames_per_slice,
        named_after=path.parent,
        refusal=line_scan(path) if plan.is_line_scan else None,
        was_stopped=plan.was_stopped,
    )


def _in_tiffs(entry: Entry, plan: Plan) -> Iterator[_Found]:
    tiles: dict[tuple[int, int], dict[int, dict[_Slot, str]]] = defaultdict(dict)
    depth, repeats = plan.shape[1], plan.frames_per_slice
    for name in entry.siblings:
        if match := _PLANE.fullmatch(name):
            well, tile, z, count = map(int, match.groups()[1:])
            if plan.is_stream:  # some versions count a stream's frames in the first field
                well, count = 1, max(well, count)
            # With repeated frames, the last field counts all frames of the run.
            time, frame = divmod(count - 1, depth * repeats if repeats > 1 else 1)
            slot = match[1].casefold(), z - 1, frame % repeats
            tiles[well, tile].setdefault(time, {})[slot] = name
    find = PageFinder(entry.path)

    def locate(names: dict[_Slot, str]) -> PlaneStack:
        slots = product(map(str.casefold, plan.channel_names), range(depth), range(repeats))
        pages = [find(names[slot]) if slot in names else None for slot in slots]
        return stack_of(entry.path, pages, plan.shape)

    for place, times in sorted(tiles.items()) or [((1, 1), {})]:
        if (following := max(times, default=-1) + 1) < plan.time_points:
            times[following] = {}
        for time, names in sorted(times.items()):
            yield place, time, sorted(names.values()), partial(locate, names)


def _in_raw_files(entry: Entry, plan: Plan) -> Iterator[_Found]:
    """Channel fastest, then z with the flyback frames last, then t. There is no header."""
    _, depth, height, width = plan.shape
    size = 2 * height * width
    frame = plan.raw_channels * size
    volume = (depth + plan.flyback_frames) * frame

    def locate(path: Path, length: int, time: int) -> PlaneStack:
        if (there := length - time * volume) < depth * frame:
            error = UnfinishedError if there > 0 else NotBegunError
            raise error(path, f"It has {max(0, there) // frame} of its {depth} slices.")
        starts = (
            time * volume + z * frame + c * size for c in plan.raw_slots for z in range(depth)
        )
        return PlaneStack([Plane(path, start, size) for start in starts], plan.shape, "<u2")

    for name in sorted(entry.siblings):
        if match := _RAW.fullmatch(name):
            path = entry.path.with_name(name)
            length = path.stat().st_size
            for time in range(min(plan.time_points, length // volume + 1)):
                place = int(match[1]), int(match[2])
                yield place, time, [name], partial(locate, path, length, time)
