"""What Experiment.xml plans: the sizes, the scale and the times of a ThorImage run."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate, chain, pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

from algorithms.volume import Point
from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.pages import line_scan
from streamer.readers.recording import (
    Scale,
    Sizes,
    UnfinishedError,
    check_shape,
)
from streamer.readers.xml import parse_xml, read_text

CHANNELS = ("ChanA", "ChanB", "ChanC", "ChanD")
AREA_MODES = (0, 1)  # a square and a rectangle; the others scan a line
Z_AND_T, STREAMING, BLEACHING, HYPERSPECTRAL = 0, 1, 3, 4  # capture modes
PHASES = ("preBleach{}", "postBleach{}1", "postBleach{}2")  # before and after the stimulus
COARSE_BELOW_UM = 0.1  # pixelSizeUM has three decimals


@dataclass(frozen=True)
class Area:
    """One rectangle of a multi-ROI scan."""

    size: tuple[int, int]  # (y, x)
    pixel_um: tuple[float | None, float | None]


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
    areas: dict[int, Area]  # by number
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
        areas=_areas(document.root),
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


def _areas(root: Element) -> dict[int, Area]:
    """LSM describes the whole field, and each area has pixels of its own."""
    areas = {}
    for area in root.iterfind("TemplateScans/ScanInfo/ScanAreas/ScanArea"):
        height, width = (int(values.number(area.get(f"Size{axis}")) or 0) for axis in "YX")
        if area.get("IsEnable", "").lower() == "true" and height > 0 and width > 0:
            y_um, x_um = (values.number(area.get(f"PhysicalSize{axis}")) or 0.0 for axis in "YX")
            pixel_um = values.pixel_um(y_um / height), values.pixel_um(x_um / width)
            areas[int(area.get("ScanAreaID", 0))] = Area((height, width), pixel_um)
    return areas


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
