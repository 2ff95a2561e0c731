"""ThorImage: Experiment.xml gives the plan, and the pixels are a TIFF a plane or one raw file."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache, partial
from itertools import accumulate, chain, groupby, pairwise, product
from pathlib import Path
from xml.etree.ElementTree import Element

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
    check_height,
    check_shape,
)
from streamer.readers.tiff import read_tiff
from streamer.readers.xml import parse_xml, read_text, starts_with_element

CHANNELS = ("ChanA", "ChanB", "ChanC", "ChanD")
AREA_MODES = (0, 1)  # a square and a rectangle; the others scan a line
Z_AND_T, STREAMING, BLEACHING, HYPERSPECTRAL = 0, 1, 3, 4  # capture modes
PHASES = ("preBleach{}", "postBleach{}1", "postBleach{}2")  # before and after the stimulus
COARSE_BELOW_UM = 0.1  # pixelSizeUM has three decimals

SETTINGS = "Experiment.xml"
_PLANE = re.compile(r"(Chan[A-D])_(\d{1,6})_(\d{1,6})_(\d{1,6})_(\d{1,9})\.tiff?", re.IGNORECASE)
_RAW = re.compile(r"Image_(\d{1,6})_(\d{1,6})\.raw", re.IGNORECASE)
_PHASE_RAW = re.compile(r"Image_(\d{1,6})_(\d{1,6})(?:_(\d{0,9}))?\.raw", re.IGNORECASE)
_ANY_RAW = re.compile(r"(Image|Stream).*\.raw", re.IGNORECASE)
_DELTA_T = re.compile(r'<Plane [^>]*\bDeltaT="([^"]*)"')
ORIGINS = {
    "sizes": "Wavelengths, LSM, and ZStage or Streaming (by CaptureMode) in Experiment.xml",
    "pixel size": "LSM in Experiment.xml",
    "z step": "ZStage stepSizeUM in Experiment.xml",
    "acquired": "Date uTime in Experiment.xml, plus DeltaT in the TIFFs or the planned interval",
}
UNTIMED = (
    "ThorImage did not record when some frames of a run with a stimulus were taken, "
    "so they keep their order but have no time."
)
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
    is_packed: bool  # a raw file has no room for the disabled channels
    voxel_um: Scale
    stage_um: Point | None
    started: datetime | None
    interval_s: float
    timed_points: int | None  # the interval holds for this many, if a stimulus then breaks it
    is_stream: bool
    is_open_ended: bool  # a stream that is saved for as long as a stimulus lasts
    streamed: tuple[int, ...] | None  # in a bleaching run, the time points that go to raw files
    refusal: SpinestreamError | None
    is_running: bool
    was_stopped: bool

    @property
    def raw_channels(self) -> int:
        """In each frame of a raw file."""
        return self.shape[0] if self.is_packed or self.shape[0] == 1 else len(CHANNELS)

    @property
    def raw_slots(self) -> list[int]:
        """Which of those hold data."""
        if self.raw_channels == self.shape[0]:
            return list(range(self.raw_channels))
        return [CHANNELS.index(name) for name in self.channel_names]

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

    mode = number("CaptureMode", "mode")
    is_stream = mode == STREAMING
    has_z = number("Streaming", "zFastEnable") if is_stream else number("ZStage", "enable", 1)
    depth = int(number("ZStage", "steps", 1)) if has_z and mode != BLEACHING else 1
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
    timed_points, streamed = None, None
    if is_open_ended := is_stream and number("Streaming", "storageMode") == 1:
        times, timed_points, averaged = 1, 1, 1  # its raw file is averaged as it is written
    elif mode == BLEACHING:
        times, timed_points, interval_s, streamed = _phases(path, number)
    slots = _channel_slots(document.root)
    shape = (len(slots), depth, int(number("LSM", "pixelY")), int(number("LSM", "pixelX")))
    check_shape(path, shape, times)
    # ThorImageLS 4 writes the pixel's width and height, and leaves its size at a template value.
    width = "pixelWidthUM" if number("LSM", "pixelWidthUM") else "pixelSizeUM"
    x_um = _pixel_um(check, number, width, "widthUM", shape[3])
    is_line_scan = number("LSM", "areaMode") not in AREA_MODES
    y_um = None if is_line_scan else x_um
    if number("LSM", "pixelHeightUM") and not is_line_scan:
        y_um = _pixel_um(check, number, "pixelHeightUM", "heightUM", shape[2])
    repeats = mode == Z_AND_T and number("ZStage", "zStreamMode")
    frames_per_slice = int(number("ZStage", "zStreamFrames", 1)) if repeats else 1
    check_shape(path, shape, times * frames_per_slice)
    z_um = values.step_um(text("ZStage", "stepSizeUM"), depth)
    if mode == Z_AND_T and number("ZStage", "zFileEnable"):  # the step is then stale
        z_um = _listed_step_um(document.root, number("ZStage", "zFilePosScale", 1), depth, check)
    y_mm, x_mm = (text("Sample", f"initialStageLocation{axis}") for axis in "YX")
    unix_s = number("Date", "uTime")
    return Plan(
        shape=shape,
        time_points=times,
        flyback_frames=flyback,
        frames_per_slice=frames_per_slice,
        averaged_frames=averaged,
        channel_names=tuple(CHANNELS[at] for at in slots),
        is_packed=bool(number("RawData", "onlyEnabledChannels", 1)),
        voxel_um=(z_um, y_um, x_um),
        stage_um=values.stage_um(0, y_mm, x_mm, factor=1000),
        started=datetime.fromtimestamp(unix_s, UTC) if unix_s else None,
        interval_s=abs(interval_s),
        timed_points=timed_points,
        is_stream=is_stream,
        is_open_ended=is_open_ended,
        streamed=streamed,
        refusal=line_scan(path) if is_line_scan else _other_mode(path, number),
        is_running=(text("ExperimentStatus", "value") or "").lower() == "started",
        was_stopped=text("ExperimentStatus", "value") == "Stopped",
    )


def _phases(path: Path, number: Callable[..., float]) -> tuple[int, int, float, tuple[int, ...]]:
    """Of a bleaching run: all frames, those of its first phase, their interval, those streamed."""
    counts, streams, intervals_s = (
        [number("Photobleaching", phase.format(name)) for phase in PHASES]
        for name in ("Frames", "Stream", "Interval")
    )
    starts = [0, *accumulate(max(0, int(count)) for count in counts)]
    check_shape(path, (1, 1, 1, 1), starts[-1])
    streamed = (range(starts[at], starts[at + 1]) for at in range(len(PHASES)) if streams[at])
    first = next(at for at in range(len(PHASES)) if starts[at + 1])
    frame_s = 1 / (number("LSM", "frameRate") or float("inf"))
    interval_s = frame_s if streams[first] else max(intervals_s[first], frame_s)
    return starts[-1], starts[first + 1], interval_s, tuple(chain(*streamed))


def _channel_slots(root: Element) -> list[int]:
    """In a sequential capture, each step has channels of its own."""
    enabled = 0
    for step in root.iterfind("CaptureSequence[@enable='1']/LightPathSequenceStep/LSM"):
        enabled |= int(step.get("channel", 0))
    if enabled:
        return [at for at in range(len(CHANNELS)) if enabled >> at & 1]
    named = {element.get("name") for element in root.iter("Wavelength")}
    switches = root.find(".//ChannelEnable")
    enabled = 15 if switches is None else int(switches.get("Set", 15))
    return [at for at, name in enumerate(CHANNELS) if name in named and enabled >> at & 1]


def _listed_step_um(
    root: Element, mm_per_unit: float, depth: int, check: values.CrossCheck
) -> float | None:
    places = [values.number(item.text) or 0.0 for item in root.iterfind("PosList/item")]
    if len(places) != depth or depth < 2:
        return None
    places_um = [1000 * mm_per_unit * place for place in places]
    mean_um = values.mean_step_um(places_um[0], places_um[-1], depth)
    steps_um = [abs(after - before) for before, after in pairwise(places_um)]
    odd_um = max(steps_um, key=lambda step_um: abs(step_um - (mean_um or 0.0)))
    return check.step_um({"the mean in PosList": mean_um, "one step in PosList": odd_um})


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
    elif (mode := number("CaptureMode", "mode")) not in (Z_AND_T, STREAMING, BLEACHING):
        what = f"a capture in mode {mode:g}"
    elif number("Modality", "primaryDetectorType", 1) == 0:
        what = "a camera's recording"
    elif number("LSM", "ThreePhotonEnable") and number("LSM", "NumberOfPlanes") > 1:
        what = "a scan of several planes in each frame"
    else:
        return None
    fix = "Export each stack as OME-TIFF, or keep this folder: it is not stored."
    return SpinestreamError(path, f"It is {what}, which is not read.", fix)


def leader_of(name: str) -> str | None:
    return SETTINGS if _PLANE.fullmatch(name) or _PHASE_RAW.fullmatch(name) else None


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
    pattern = _RAW if plan.streamed is None else _PHASE_RAW
    # Repeated frames of a slice are saved as TIFFs, so a raw file beside them is not the run.
    raws = filter(pattern.fullmatch, sorted(entry.siblings) if plan.frames_per_slice == 1 else ())
    lengths = {name: path.with_name(name).stat().st_size for name in raws}
    plan = _as_written(path, plan, max(lengths.values(), default=0))
    if plan.streamed is None:
        found = [*_in_raw_files(path, plan, lengths)] or [*_in_tiffs(entry, plan)]
    else:  # of a streamed phase, the TIFFs beside a raw file are previews
        both = chain(_in_tiffs(entry, plan), _in_phase_files(path, plan, lengths))
        by_place = {(each.place, each.time): each for each in both}
        found = [by_place[place] for place in sorted(by_place)]
    begun = _cut_at_the_stop(found) if plan.was_stopped and lengths else []
    parts = list(_parts(plan, begun or found, check))
    untimed = plan.started and not all(part.acquired for part in parts)
    return Recording(
        path=path,
        format="thorimage",
        time_points=None if plan.was_stopped or plan.is_open_ended else plan.time_points,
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
        was_stopped=plan.was_stopped and not begun,
        left_out=_left_out(entry, plan, found, lengths),
        discarded=counted(plan.flyback_frames * bool(lengths), "flyback frame", "of each volume"),
        warnings=check.warnings + ((UNTIMED,) if untimed else ()),
    )


def _as_written(path: Path, plan: Plan, raw_bytes: int) -> Plan:
    """What the length of the raw file tells, and the XML does not."""
    if plan.is_open_ended:
        times = max(1, -(-raw_bytes // plan.volume_bytes))
        check_shape(path, plan.shape, times)
        return replace(plan, time_points=times)
    if raw_bytes > plan.time_points * plan.volume_bytes:
        # A raw stream keeps each of the frames that are meant to be averaged.
        return replace(plan, frames_per_slice=plan.averaged_frames)
    return plan


def _cut_at_the_stop(found: list[_Found]) -> list[_Found]:
    """The time points of a raw file that ends in data; none if it ends in reserved space.

    Before such an end, a blank time point was taken, and must not pass for one that never began.
    """
    for count in (len(found), len(found) - 1):  # the very last may lie beyond the end of the file
        try:
            if count > 0:
                found[count - 1].locate().proof(allow_blank=False)
        except NotBegunError:
            continue
        except SpinestreamError:
            pass  # it has begun, and is reported when it is located
        return found[:count] if len({each.place for each in found}) == 1 else []
    return []


def _parts(plan: Plan, found: list[_Found], check: values.CrossCheck) -> Iterator[Part]:
    for (well, tile), group in groupby(found, lambda each: each.place):
        stacks = list(group)
        timed = {s.time: s.stamp_s for s in stacks if s.time < (plan.timed_points or math.inf)}
        elapsed_s = check.elapsed_s(timed, plan.interval_s)
        for stack in stacks:
            own_s = elapsed_s.get(stack.time, values.usable_s(stack.stamp_s) or None)
            yield Part(
                (1000 * (well - 1) + tile - 1, stack.time),
                plan.shape,
                stack.files,
                stack.locate,
                acquired=None if own_s is None else values.later(plan.started, own_s),
                stage_um=plan.stage_um,
                field_name="" if well == tile == 1 else f"well{well}tile{tile}",
            )


def _left_out(entry: Entry, plan: Plan, found: list[_Found], lengths: dict[str, int]) -> str:
    planned = plan.time_points * plan.volume_bytes
    frame = plan.raw_channels * 2 * plan.shape[2] * plan.shape[3]
    beyond = sum(max(0, length - planned) // frame for length in lengths.values())
    beyond = beyond if plan.streamed is None else 0  # such a file is left out as a whole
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
    matches = [*filter(None, map(_PLANE.fullmatch, sorted(entry.siblings)))]
    # Some streams count their frames in the first field, which is otherwise the well.
    by_first = plan.is_stream and plan.time_points > 1 and all(int(m[5]) == 1 for m in matches)
    for match in matches:
        well, tile, z, count = map(int, match.groups()[1:])
        if by_first:
            well, count = 1, well
        # With repeated frames, the last field counts all frames of the run.
        time, frame = divmod(count - 1, depth * repeats if repeats > 1 else 1)
        if match[1].casefold() in channels and 1 <= z <= depth:
            slot = match[1].casefold(), z - 1, frame % repeats
            tiles[well, tile].setdefault(time, {}).setdefault(slot, match[0])
    find = PageFinder(entry.path)

    def locate(names: dict[_Slot, str]) -> PlaneStack:
        slots = product(channels, range(depth), range(repeats))
        pages = [find(names[slot]) if slot in names else None for slot in slots]
        check_height(entry.path, (page.height for page in pages if page), plan.shape)
        return stack_of(entry.path, pages, plan.shape)

    for place, times in sorted(tiles.items()) or [((1, 1), {})]:
        if (following := max(times, default=-1) + 1) < plan.time_points:
            times[following] = {}
        for time, names in sorted(times.items()):
            files, stamp_s = sorted(names.values()), None
            # A stream keeps its frame rate, and has too many files to open each.
            is_steady = plan.is_stream and not plan.is_open_ended
            if not is_steady and (first := names.get((channels[0], 0, 0))):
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
    for name, length in lengths.items():
        well, tile = map(int, re.findall(r"\d+", name))
        path, volumes = settings.with_name(name), length // plan.volume_bytes
        for time in range(min(plan.time_points, volumes + 1)):
            yield _Found((well, tile), time, [name], partial(_locate_raw, path, plan, length, time))


def _in_phase_files(settings: Path, plan: Plan, lengths: dict[str, int]) -> Iterator[_Found]:
    """Each streamed phase of a bleaching run has a file that ends in its first frame's number.

    At the end they are joined into one, which has no number if it omits the disabled channels.
    """
    files: dict[tuple[int, int], dict[int, re.Match[str]]] = defaultdict(dict)
    for match in filter(None, map(_PHASE_RAW.fullmatch, lengths)):
        files[int(match[1]), int(match[2])][int(match[3] or 1) - 1] = match
    for place, by_start in files.items():
        for start, end in pairwise([*sorted(by_start), plan.time_points]):
            name, number = by_start[start].group(0, 3)
            own = plan if number is None else replace(plan, is_packed=not number)
            times = [time for time in plan.streamed or () if start <= time < end]
            path, length = settings.with_name(name), lengths[name]
            planned = len(times) * own.volume_bytes
            if times and (plan.is_running or (length < planned and not plan.was_stopped)):
                yield _Found(place, times[0], [name], partial(_wait, path, plan, length, planned))
            elif length <= planned and length % own.volume_bytes == 0:
                for at, time in enumerate(times[: length // own.volume_bytes]):
                    yield _Found(place, time, [name], partial(_locate_raw, path, own, length, at))


def _wait(path: Path, plan: Plan, length: int, planned: int) -> PlaneStack:
    if plan.is_running:
        raise NotBegunError(path, "It is joined or converted when the run ends.")
    raise UnfinishedError(path, f"It has {length:,} of its {planned:,} bytes.")


def _locate_raw(path: Path, plan: Plan, length: int, volume: int) -> PlaneStack:
    """Channel fastest, then repeats, z with the flyback frames last, and t. There is no header."""
    _, depth, height, width = plan.shape
    size, frames = 2 * height * width, depth * plan.frames_per_slice
    frame, first = plan.raw_channels * size, volume * plan.volume_bytes
    if (there := length - first) < frames * frame:
        error = UnfinishedError if there > 0 else NotBegunError
        slices = max(0, there) // frame // plan.frames_per_slice
        raise error(path, f"It has {slices} of its {depth} slices.")
    starts = (first + at * frame + c * size for c in plan.raw_slots for at in range(frames))
    return PlaneStack([Plane(path, start, size) for start in starts], plan.shape, "<u2")
