"""ThorImage: Experiment.xml gives the plan, and the pixels are a TIFF a plane or one raw file."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache, partial
from itertools import groupby, product
from pathlib import Path

from algorithms.volume import Point
from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.pages import PageFinder, counted, line_scan, listed, stack_of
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
from streamer.readers.tiff import read_tiff
from streamer.readers.xml import parse_xml, read_text, starts_with_element

CHANNELS = ("ChanA", "ChanB", "ChanC", "ChanD")
AREA_MODES = (0, 1)  # a square and a rectangle; the others scan a line
STREAMING, HYPERSPECTRAL = 1, 4  # capture modes
COARSE_BELOW_UM = 0.1  # pixelSizeUM has three decimals

SETTINGS = "Experiment.xml"
_PLANE = re.compile(r"(Chan[A-D])_(\d{1,6})_(\d{1,6})_(\d{1,6})_(\d{1,9})\.tiff?", re.IGNORECASE)
_RAW = re.compile(r"Image_(\d{1,6})_(\d{1,6})\.raw", re.IGNORECASE)
_ANY_RAW = re.compile(r"(Image|Stream).*\.raw", re.IGNORECASE)
_DELTA_T = re.compile(r'<Plane [^>]*\bDeltaT="([^"]*)"')
ORIGINS = {
    "sizes": "Wavelengths, LSM, and ZStage or Streaming (by CaptureMode) in Experiment.xml",
    "pixel size": "LSM in Experiment.xml",
    "z step": "ZStage stepSizeUM in Experiment.xml",
    "acquired": "Date uTime in Experiment.xml, plus DeltaT in the TIFFs or the planned interval",
}
_Slot = tuple[str, int, int]  # channel, slice and repeated frame


@dataclass(frozen=True)
class _Found:
    place: tuple[int, int]  # the well and the tile
    time: int
    files: list[str]
    locate: Callable[[], PlaneStack]
    stamp_s: float | None = None


@dataclass(frozen=True)
class Plan:
    shape: Sizes
    time_points: int
    flyback_frames: int
    frames_per_slice: int
    averaged_frames: int  # for each frame of a stream
    channel_names: tuple[str, ...]
    raw_channels: int  # in each frame of a raw file
    raw_slots: tuple[int, ...]  # which of those hold data
    voxel_um: Scale
    stage_um: Point | None
    started: datetime | None
    interval_s: float
    is_stream: bool
    refusal: SpinestreamError | None
    is_running: bool
    was_stopped: bool

    @property
    def volume_bytes(self) -> int:
        """In a raw file, with the flyback frames."""
        frames = self.shape[1] * self.frames_per_slice + self.flyback_frames
        return frames * self.raw_channels * 2 * self.shape[2] * self.shape[3]


def read_plan(path: Path, check: values.CrossCheck) -> Plan:
    document = parse_xml(path, read_text(path))
    if document.unclosed:
        raise UnfinishedError(path, "Its XML breaks off.")

    def text(tag: str, name: str) -> str | None:
        element = document.root.find(f".//{tag}")
        return None if element is None else element.get(name)

    def number(tag: str, name: str, default: float = 0.0) -> float:
        value = values.number(text(tag, name))
        return default if value is None else value

    is_stream = number("CaptureMode", "mode") == STREAMING
    has_z = number("Streaming", "zFastEnable") if is_stream else number("ZStage", "enable", 1)
    depth = int(number("ZStage", "steps", 1)) if has_z else 1
    flyback = max(0, int(number("Streaming", "flybackFrames"))) if is_stream and has_z else 0
    times, interval_s = (
        int(number("Timelapse", "timepoints", 1)),
        number("Timelapse", "intervalSec"),
    )
    averaged = 1
    if is_stream:
        if number("LSM", "averageMode") == 1 and not has_z:  # a fast z scan is never averaged
            averaged = max(1, int(number("LSM", "averageNum")))
        times = -(-int(number("Streaming", "frames")) // max(1, depth + flyback))
        interval_s = (depth + flyback) * averaged / (number("LSM", "frameRate") or float("inf"))
    named = {element.get("name") for element in document.root.iter("Wavelength")}
    enabled = int(number("ChannelEnable", "Set", 15))
    slots = [at for at, name in enumerate(CHANNELS) if name in named and enabled >> at & 1]
    packed = len(slots) == 1 or number("RawData", "onlyEnabledChannels", 1)
    shape = (len(slots), depth, int(number("LSM", "pixelY")), int(number("LSM", "pixelX")))
    check_shape(path, shape, times)
    # ThorImageLS 4 writes the pixel's width and height, and leaves its size at a template value.
    width = "pixelWidthUM" if number("LSM", "pixelWidthUM") else "pixelSizeUM"
    x_um = _pixel_um(check, number, width, "widthUM", shape[3])
    is_line_scan = number("LSM", "areaMode") not in AREA_MODES
    y_um = None if is_line_scan else x_um
    if number("LSM", "pixelHeightUM") and not is_line_scan:
        y_um = _pixel_um(check, number, "pixelHeightUM", "heightUM", shape[2])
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
        averaged_frames=averaged,
        channel_names=tuple(CHANNELS[at] for at in slots),
        raw_channels=len(slots) if packed else len(CHANNELS),
        raw_slots=tuple(range(len(slots)) if packed else slots),
        voxel_um=(z_um, y_um, x_um),
        stage_um=values.stage_um(0, y_mm, x_mm, factor=1000),
        started=datetime.fromtimestamp(unix_s, UTC) if unix_s else None,
        interval_s=abs(interval_s),
        is_stream=is_stream,
        refusal=line_scan(path) if is_line_scan else _other_mode(path, number),
        is_running=(text("ExperimentStatus", "value") or "").lower() == "started",
        was_stopped=text("ExperimentStatus", "value") == "Stopped",
    )


def _pixel_um(
    check: values.CrossCheck, number: Callable[..., float], pixel: str, field: str, count: int
) -> float | None:
    """The field's size over its pixels is the finer figure, where the two agree."""
    stated_um, from_field_um = number("LSM", pixel), round(number("LSM", field) / count, 6)
    if stated_um < COARSE_BELOW_UM and abs(from_field_um - stated_um) < 0.001:
        stated_um = from_field_um
    return check.pixel_um(
        {
            pixel: values.pixel_um(stated_um),
            f"{field} over the pixels": values.pixel_um(from_field_um),
        }
    )


def _other_mode(path: Path, number: Callable[..., float]) -> SpinestreamError | None:
    """The settings of an ordinary scan stay in the XML, but do not describe these."""
    if number("CaptureMode", "mode") == HYPERSPECTRAL:
        what = "a hyperspectral capture"
    elif number("Modality", "primaryDetectorType", 1) == 0:
        what = "a camera's recording"
    elif number("LSM", "ThreePhotonEnable") and number("LSM", "NumberOfPlanes") > 1:
        what = "a scan of several planes in each frame"
    else:
        return None
    fix = "Export each stack as OME-TIFF, or keep this folder: it is not stored."
    return SpinestreamError(path, f"It is {what}, which is not read.", fix)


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
    check = values.CrossCheck()
    plan = read_plan(path, check)
    # Repeated frames of a slice are saved as TIFFs, so a raw file beside them is not the run.
    raws = filter(_RAW.fullmatch, sorted(entry.siblings) if plan.frames_per_slice == 1 else ())
    lengths = {name: path.with_name(name).stat().st_size for name in raws}
    if max(lengths.values(), default=0) > plan.time_points * plan.volume_bytes:
        # A raw stream keeps each of the frames that are meant to be averaged.
        plan = replace(plan, frames_per_slice=plan.averaged_frames)
    found = [*_in_raw_files(path, plan, lengths)] or [*_in_tiffs(entry, plan)]
    parts = list(_parts(plan, found, check))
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
        refusal=plan.refusal,
        was_stopped=plan.was_stopped,
        left_out=_left_out(entry, plan, found, lengths),
        discarded=counted(plan.flyback_frames * bool(lengths), "flyback frame", "of each volume"),
        warnings=check.warnings,
    )


def _parts(plan: Plan, found: list[_Found], check: values.CrossCheck) -> Iterator[Part]:
    for (well, tile), group in groupby(found, lambda each: each.place):
        stacks = list(group)
        elapsed_s = check.elapsed_s({each.time: each.stamp_s for each in stacks}, plan.interval_s)
        for stack in stacks:
            yield Part(
                (1000 * (well - 1) + tile - 1, stack.time),
                plan.shape,
                stack.files,
                stack.locate,
                acquired=values.later(plan.started, elapsed_s[stack.time]),
                stage_um=plan.stage_um,
                field_name="" if well == tile == 1 else f"well{well}tile{tile}",
            )


def _left_out(entry: Entry, plan: Plan, found: list[_Found], lengths: dict[str, int]) -> str:
    planned = plan.time_points * plan.volume_bytes
    frame = plan.raw_channels * 2 * plan.shape[2] * plan.shape[3]
    beyond = sum(max(0, length - planned) // frame for length in lengths.values())
    unread = {*entry.siblings}.difference(*(stack.files for stack in found))
    tiffs, raws = (sum(bool(kind.fullmatch(n)) for n in unread) for kind in (_PLANE, _ANY_RAW))
    if plan.is_running:  # a stream goes through a raw file on its way to TIFFs
        tiffs, raws = 0 if lengths else tiffs, 0
    return listed(
        counted(beyond, "raw frame", f"beyond those that {SETTINGS} plans"),
        counted(tiffs, "TIFF", "beside the raw data" if lengths else f"that {SETTINGS} omits"),
        counted(raws, "raw file", f"that {SETTINGS} omits"),
    )


def _in_tiffs(entry: Entry, plan: Plan) -> Iterator[_Found]:
    tiles: dict[tuple[int, int], dict[int, dict[_Slot, str]]] = defaultdict(dict)
    depth, repeats = plan.shape[1], plan.frames_per_slice
    channels = [name.casefold() for name in plan.channel_names]
    for name in sorted(entry.siblings):
        if match := _PLANE.fullmatch(name):
            well, tile, z, count = map(int, match.groups()[1:])
            if plan.is_stream:  # some versions count a stream's frames in the first field
                well, count = 1, max(well, count)
            # With repeated frames, the last field counts all frames of the run.
            time, frame = divmod(count - 1, depth * repeats if repeats > 1 else 1)
            if match[1].casefold() in channels and 1 <= z <= depth:
                slot = match[1].casefold(), z - 1, frame % repeats
                tiles[well, tile].setdefault(time, {}).setdefault(slot, name)
    find = PageFinder(entry.path)

    def locate(names: dict[_Slot, str]) -> PlaneStack:
        slots = product(channels, range(depth), range(repeats))
        pages = [find(names[slot]) if slot in names else None for slot in slots]
        return stack_of(entry.path, pages, plan.shape)

    for place, times in sorted(tiles.items()) or [((1, 1), {})]:
        if (following := max(times, default=-1) + 1) < plan.time_points:
            times[following] = {}
        for time, names in sorted(times.items()):
            files, stamp_s = sorted(names.values()), None
            # A stream keeps its frame rate, and has too many files to open each.
            if not plan.is_stream and (first := names.get((channels[0], 0, 0))):
                try:
                    stamp_s = _stamp_s(entry.path.with_name(first), plan.started)
                except (FileNotFoundError, UnfinishedError):
                    del names[channels[0], 0, 0]  # so that it is not taken without its time
                except (SpinestreamError, OSError, ValueError, LookupError):
                    pass  # reported for this time point alone, when it is located
            yield _Found(place, time, files, partial(locate, names), stamp_s)


@lru_cache(maxsize=2**14)
def _stamp_s(plane: Path, run_started: datetime | None) -> float | None:
    """Seconds into the run. The run's start keeps a later run under the same name apart."""
    match = _DELTA_T.search(read_tiff(plane).description)
    return values.number(match[1]) if match else None


def _in_raw_files(settings: Path, plan: Plan, lengths: dict[str, int]) -> Iterator[_Found]:
    """Channel fastest, then repeats, z with the flyback frames last, and t. There is no header."""
    _, depth, height, width = plan.shape
    size, frames = 2 * height * width, depth * plan.frames_per_slice
    frame, volume = plan.raw_channels * size, plan.volume_bytes

    def locate(path: Path, length: int, time: int) -> PlaneStack:
        if (there := length - time * volume) < frames * frame:
            error = UnfinishedError if there > 0 else NotBegunError
            slices = max(0, there) // frame // plan.frames_per_slice
            raise error(path, f"It has {slices} of its {depth} slices.")
        starts = (
            time * volume + at * frame + c * size for c in plan.raw_slots for at in range(frames)
        )
        return PlaneStack([Plane(path, start, size) for start in starts], plan.shape, "<u2")

    for name, length in lengths.items():
        well, tile = map(int, re.findall(r"\d+", name))
        for time in range(min(plan.time_points, length // volume + 1)):
            locate_it = partial(locate, settings.with_name(name), length, time)
            yield _Found((well, tile), time, [name], locate_it)
