"""ScanImage's header, as `key = value` lines or JSON, and what it says of the pages' order."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from algorithms.volume import Point
from streamer.readers import values
from streamer.readers.recording import Scale

_LINE = re.compile(r"^[ \t]*(?:scanimage\.)?(?:SI\d?\.|state\.)?([\w.]+) *= *(.*)$", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*(?:e[-+]?\d+)?|\.\d+|inf)|true|false", re.IGNORECASE)


class Header:
    """Each getter takes a setting's names, newest version first, and uses the first it finds."""

    def __init__(self, text: str) -> None:
        self.is_version_4 = "scanimage.SI4." in text
        if text.lstrip().startswith("{"):
            settings = json.JSONDecoder().raw_decode(text.lstrip())[0]
            self._settings = dict(_flatten(settings.get("SI", settings)))
            self._settings.update(_flatten(settings.get("FrameHeader", {})))
        else:
            self._settings = dict(_LINE.findall(text.replace("\r", "\n")))

    def text(self, *names: str) -> str:
        return next((self._settings[name] for name in names if name in self._settings), "").strip()

    def numbers(self, *names: str) -> list[float]:
        words = _NUMBER.findall(self.text(*names).lower())
        return [float({"true": 1, "false": 0}.get(word, word)) for word in words]

    def count(self, *names: str) -> int | None:
        """None for a setting that is absent, empty or Inf."""
        first = (found[0] for name in names if (found := self.numbers(name)))
        value = next(first, math.inf)
        return int(value) if math.isfinite(value) else None

    def of_scanner(self, name: str) -> tuple[str, str]:
        """The names of a setting of the scanner in use. 2015 lists both kinds of scanner."""
        kind = "hLinScan" if "linear" in self.text("imagingSystem").lower() else "hResScan"
        return f"hScan2D.{name}", f"{kind}.{name}"

    def time(self) -> datetime | None:
        """Of the page that this is the description of."""
        if len(epoch := self.numbers("epoch")) == 6 and epoch[0] >= 1900:
            year, month, day, hour, minute = map(int, epoch[:5])
            elapsed_s = sum(self.numbers("frameTimestamps_sec")[:1])
            return datetime(year, month, day, hour, minute) + timedelta(0, epoch[5] + elapsed_s)
        text = self.text("internal.triggerTimeString").strip("'")
        return values.parse_time(text, "%m/%d/%Y %H:%M:%S.%f", "%m/%d/%Y %H:%M:%S")


@dataclass(frozen=True)
class Layout:
    """Pages run, fastest first: channel, frame, slice; then flyback frames; then the volume."""

    channels: tuple[int, ...]  # from 1
    channel_names: tuple[str, ...]
    frames_per_slice: int  # as stored
    slices: int
    flyback_frames: int  # as stored
    mixes_slices: bool  # in each page, by averaging
    mixes_volumes: bool  # likewise, from the second volume on
    planned_volumes: int | None  # frames, for a single plane
    averaged_frames: int  # scanned for each that is stored
    frames_per_file: int | None  # as scanned
    loop_interval_s: float | None  # None outside a loop
    height: int
    width: int
    voxel_um: Scale
    stage_um: Point | None
    is_line_scan: bool
    warnings: tuple[str, ...]

    @property
    def frames_per_volume(self) -> int:
        return self.slices * self.frames_per_slice + self.flyback_frames


def layout_of(header: Header, keeps_each_frame: bool = False) -> Layout:
    """The header counts scanned frames. They are averaged as they come, flyback and all."""
    channels = _saved_channels(header)
    names = re.findall(r"['\"]([^'\"]*)['\"]", header.text("hChannels.channelName"))
    slices = _slices(header)
    older = ("acq.numAvgFramesSave", "acqNumAveragedFrames")
    averaged = header.count(*header.of_scanner("logAverageFactor"), *older) or 1
    averaged = 1 if keeps_each_frame else averaged
    frames = header.count("hStackManager.framesPerSlice", "acq.numberOfFrames", "acqNumFrames")
    if header.count("acq.averaging") and not header.text("acq.numAvgFramesSave"):
        averaged = frames or 1  # before 3.8, averaging took all frames or none
    fast, flyback = _flyback(header, slices)
    in_volumes = slices > 1 or flyback > 0
    if fast and in_volumes:  # framesPerSlice may be left over from a slow stack
        per_volume = header.count("hStackManager.numFramesPerVolume")
        frames = (per_volume or slices) // slices
        averaged = averaged if per_volume else 1  # until 2018, a fast stack is not averaged
    stored_frames = max(1, frames // averaged) if frames else None
    volumes = header.count("hStackManager.actualNumVolumes")
    if fast and not header.text("hStackManager.actualNumVolumes"):
        volumes = header.count("hFastZ.numVolumes", "fastZNumVolumes")
    height = header.count("hRoiManager.linesPerFrame", "acq.linesPerFrame", "linesPerFrame") or 0
    width = header.count("hRoiManager.pixelsPerLine", "acq.pixelsPerLine", "pixelsPerLine") or 0
    z_um, warnings = _z_step_um(header, slices)
    slow_axis = header.numbers(
        *(f"{owner}scanAngleMultiplierSlow" for owner in ("hRoiManager.", "acq.", ""))
    )
    return Layout(
        channels=channels,
        channel_names=tuple(
            names[n - 1] if 0 < n <= len(names) else f"Channel {n}" for n in channels
        ),
        frames_per_slice=(stored_frames or 1) if in_volumes else 1,
        slices=slices,
        flyback_frames=flyback // averaged,
        mixes_slices=fast and in_volumes and (frames or 0) % averaged > 0,
        mixes_volumes=flyback % averaged > 0,
        planned_volumes=volumes if in_volumes else stored_frames,
        averaged_frames=averaged,
        frames_per_file=header.count(
            *header.of_scanner("logFramesPerFile"), "loggingFramesPerFile"
        ),
        loop_interval_s=(header.count("loopAcqInterval", "loopRepeatPeriod") or 0)
        if "loop" in header.text("acqState")
        else None,
        height=height,
        width=width,
        voxel_um=(z_um, *_pixel_um(header, height, width)),
        stage_um=_stage_um(header),
        is_line_scan="line" in header.text("hRoiManager.scanType") or slow_axis == [0],
        warnings=warnings,
    )


def _saved_channels(header: Header) -> tuple[int, ...]:
    if saved := header.numbers("hChannels.channelSave", "channelsSave"):
        return tuple(map(int, saved))
    flagged = tuple(n for n in range(1, 5) if header.count(f"acq.savingChannel{n}"))
    count = min(header.count("acq.numberOfChannelsSave") or len(flagged) or 1, 1024)
    return flagged if len(flagged) == count else tuple(range(1, count + 1))


def _slices(header: Header) -> int:
    if header.count("hStackManager.enable") == 0:
        return 1  # numSlices keeps its last value
    if _has_user_zs(header) and (depths := header.numbers("hFastZ.userZs", "hStackManager.zs")):
        return len(depths)  # numSlices is stale then
    names = ("hStackManager.actualNumSlices", "hStackManager.numSlices")
    return header.count(*names, "acq.numberOfZSlices", "stackNumSlices") or 1


def _has_user_zs(header: Header) -> bool:
    """The switch stays on under a sawtooth, which ignores it."""
    steps = "step" in (header.text("hFastZ.waveformType") or "step")
    return bool(steps and header.count("hFastZ.enable") and header.count("hFastZ.useArbitraryZs"))


def _flyback(header: Header, slices: int) -> tuple[bool, int]:
    """Whether this is a fast volume scan, and the frames that follow each volume."""
    mode = header.text("hStackManager.stackMode")
    fast = "fast" in mode if mode else bool(header.count("hFastZ.enable", "fastZEnable"))
    total = header.count("hStackManager.numFramesPerVolumeWithFlyback")
    useful = header.count("hStackManager.numFramesPerVolume")
    if total and useful:
        return fast, max(0, total - useful)
    if fast and (scanned := header.count("hFastZ.numFramesPerVolume") or 0) >= slices:
        return fast, scanned - slices  # under this name, the count has the flyback in it
    if slices == 1:
        return fast, 0  # the switch and the count may be left over
    if fast and header.count("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames"):
        count = header.count("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")
        return fast, max(0, count or 0)
    return fast, 0


def _z_step_um(header: Header, slices: int) -> tuple[float | None, tuple[str, ...]]:
    """With its warnings. The set step is stale where the depths are listed one by one."""
    depths = header.numbers("hStackManager.zs")
    repeats, rest = divmod(len(depths), slices)  # a depth is listed for each of its frames
    depths = depths[::repeats] if repeats and not rest and slices > 1 else []
    from_zs = values.mean_step_um(depths[0], depths[-1], slices) if depths else None
    actual, wanted = (
        values.step_um(sum(header.numbers(*names)[:1]), slices)
        for names in (
            ["hStackManager.actualStackZStepSize"],
            ["hStackManager.stackZStepSize", "acq.zStepSize", "stackZStepSize"],
        )
    )
    definition = header.text("hStackManager.stackDefinition")
    stated = {"actualStackZStepSize": actual, "zs": from_zs}
    if depths and (_has_user_zs(header) or "arbitrary" in definition):
        stated = {"zs": from_zs or actual}
    elif not (actual or (from_zs and "bounded" in definition)):
        stated["stackZStepSize"] = wanted
    check = values.CrossCheck()
    z_um = check.step_um(stated)
    steps = [after - before for before, after in pairwise(depths)]
    if z_um and steps and not math.isclose(min(steps), max(steps), rel_tol=values.AGREEMENT):
        uneven = (
            f"The slices are not evenly spaced: the steps run from {min(steps):g} to "
            f"{max(steps):g} um. They are measured as if {z_um:g} um apart."
        )
        return z_um, (*check.warnings, uneven)
    return z_um, check.warnings


def _pixel_um(header: Header, height: int, width: int) -> tuple[float | None, float | None]:
    """The corners go round the field from the top left, so this holds for a rotated one too."""
    corners = header.numbers("hRoiManager.imagingFovUm")
    if not corners and (per_degree := header.numbers("objectiveResolution")):
        corners = [value * per_degree[0] for value in header.numbers("hRoiManager.imagingFovDeg")]
    if len(corners) != 8 or not (height and width):
        return None, None
    across, down = math.dist(corners[0:2], corners[2:4]), math.dist(corners[2:4], corners[4:6])
    return values.pixel_um(down / height), values.pixel_um(across / width)


def _stage_um(header: Header) -> Point | None:
    place = header.numbers("hMotors.samplePosition", "hMotors.motorPosition", "motorPosition")
    place = place or [n for axis in "XYZ" for n in header.numbers(f"motor.abs{axis}Position")]
    return values.stage_um(place[2], place[1], place[0]) if len(place) >= 3 else None


def _flatten(settings: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False)
