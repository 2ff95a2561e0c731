"""ThorImage: Experiment.xml gives the plan, and the pixels are in TIFFs or raw files."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from itertools import chain, groupby, pairwise, product
from pathlib import Path

from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.pages import PageFinder, counted, listed, stack_of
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
from streamer.readers.thorimage import ome
from streamer.readers.thorimage.plan import Plan, read_plan
from streamer.readers.tiff import read_tiff
from streamer.readers.xml import starts_with_element

SAMPLE_BYTES = 4096

SETTINGS = "Experiment.xml"
_PLANE = re.compile(r"(Chan[A-D])_(\d{1,6})_(\d{1,6})_(\d{1,6})_(\d{1,9})\.tiff?", re.IGNORECASE)
_RAW = re.compile(r"Image_(\d{1,6})_(\d{1,6})\.raw", re.IGNORECASE)
_PHASE_RAW = re.compile(r"Image_(\d{1,6})_(\d{1,6})(?:_(\d{0,9}))?\.raw", re.IGNORECASE)
_AREA_RAW = re.compile(r"Image_scan_\d{1,6}_region_(\d{1,6})\.raw", re.IGNORECASE)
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
    # The rest is for a scan area, which counts as a tile.
    area_name: str | None = None
    shape: Sizes | None = None
    voxel_um: Scale | None = None
    formerly: tuple[Path, tuple[int, int]] | None = None


def leader_of(name: str) -> str | None:
    kinds = (_PLANE, _PHASE_RAW, _AREA_RAW, ome.AREA_TIFF)
    return SETTINGS if any(kind.fullmatch(name) for kind in kinds) else None


def describe(entry: Entry) -> Recording | Path | None:
    path = entry.path
    if path.name.casefold() != SETTINGS.casefold():
        return path.with_name(SETTINGS) if ome.is_index(entry) else None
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
    if found := _in_ome_tiffs(entry, plan, has_raw=bool(lengths)):
        plan, lengths = replace(plan, time_points=found[-1].time + 1, frames_per_slice=1), {}
    elif any(map(_AREA_RAW.fullmatch, entry.siblings)) and not plan.refusal:
        found, lengths = _in_area_files(entry, plan)
        plan = plan if found else replace(plan, refusal=_areas_of_no_size(path))
    elif plan.streamed is None:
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
        shape=parts[0].shape if parts else plan.shape,
        dtype="uint16",
        voxel_um=(parts and parts[0].voxel_um) or plan.voxel_um,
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
    """The time points of each raw file, without the reserved space at its end.

    Before that end, a blank time point was taken, and must not pass for one that never began.
    """
    taken = []
    for _, group in groupby(found, lambda each: each.place):
        own = list(group)
        end = next((n for n in range(len(own), 1, -1) if _shows_light(own[n - 1])), 1)
        while end < len(own) and not _is_empty(own[end]):
            end += 1
        taken += own[:end]
    return taken


def _shows_light(time_point: _Found) -> bool:
    """By a sample of its first plane, since the reserved space may be many gigabytes."""
    try:
        plane = time_point.locate().planes[0]
    except SpinestreamError as error:
        return not isinstance(error, NotBegunError)
    with plane.path.open("rb", buffering=0) as file:
        file.seek(plane.start + plane.size // 2)
        return bool(file.read(min(SAMPLE_BYTES, plane.size // 2)).strip(b"\0"))


def _is_empty(time_point: _Found) -> bool:
    try:
        time_point.locate().proof(allow_blank=False)
    except SpinestreamError as error:  # any other is reported when it is located
        return isinstance(error, NotBegunError)
    return False


def _parts(plan: Plan, found: list[_Found], check: values.CrossCheck) -> Iterator[Part]:
    for (well, tile), group in groupby(found, lambda each: each.place):
        stacks = list(group)
        tile_name = "" if well == tile == 1 else f"well{well}tile{tile}"
        timed = {s.time: s.stamp_s for s in stacks if s.time < (plan.timed_points or math.inf)}
        elapsed_s = check.elapsed_s(timed, plan.interval_s)
        for stack in stacks:
            own_s = elapsed_s.get(stack.time, values.usable_s(stack.stamp_s) or None)
            yield Part(
                (1000 * (well - 1) + tile - 1, stack.time),
                stack.shape or plan.shape,
                stack.files,
                stack.locate,
                acquired=None if own_s is None else values.later(plan.started, own_s),
                stage_um=plan.stage_um,
                field_name=tile_name if stack.area_name is None else stack.area_name,
                voxel_um=stack.voxel_um,
                formerly=stack.formerly,
            )


def _left_out(entry: Entry, plan: Plan, found: list[_Found], lengths: dict[str, int]) -> str:
    planned = plan.time_points * plan.volume_bytes
    frame = plan.raw_channels * 2 * plan.shape[2] * plan.shape[3]
    beyond = sum(max(0, length - planned) // frame for length in lengths.values())
    if plan.streamed is not None or any(each.shape for each in found):
        beyond = 0  # such a file is read, or left out, as a whole
    unread = {*entry.siblings}.difference(*(stack.files for stack in found))
    tiffs = sum(bool(_PLANE.fullmatch(name) or ome.AREA_TIFF.fullmatch(name)) for name in unread)
    raws = sum(bool(_ANY_RAW.fullmatch(name)) for name in unread)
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


def _in_ome_tiffs(entry: Entry, plan: Plan, has_raw: bool) -> list[_Found]:
    """A stream that is compressed or averaged fills them only when it ends, from its raw file."""
    if not any(map(ome.AREA_TIFF.fullmatch, entry.siblings)):
        return []
    found, areas = [], ome.volumes_by_area(entry)
    for tile, (number, volumes) in enumerate(areas.items(), 1):
        for time, volume in enumerate(volumes):
            index = entry.path.with_name(volume.files[0])
            found.append(
                _Found(
                    (1, tile),
                    time,
                    volume.files,
                    volume.locate,
                    area_name=f"roi{number}" if len(areas) > 1 else "",
                    shape=volume.shape,
                    voxel_um=_area_voxel_um(plan, number, volume.shape, volume.voxel_um),
                    formerly=volume.in_plain_ome and (index, volume.in_plain_ome),
                )
            )
    return [] if has_raw and len(areas) == 1 and found and _is_empty(found[0]) else found


def _area_voxel_um(plan: Plan, number: int, shape: Sizes, fallback: Scale) -> Scale:
    """The OME-XML is the fallback, since it rounds the pixel size, or has a template's."""
    area = plan.areas.get(number)
    pixel_um = area.pixel_um if area and area.size == shape[2:] else (None, None)
    choices = zip((None, *pixel_um), plan.voxel_um, fallback, strict=True)
    z_um, y_um, x_um = (own or planned or other for own, planned, other in choices)
    return z_um if shape[1] > 1 else None, y_um, x_um


def _in_area_files(entry: Entry, plan: Plan) -> tuple[list[_Found], dict[str, int]]:
    """A raw file for each area of a multi-ROI stream. With them, their lengths.

    Nothing is found unless the plan has the size of every area.
    """
    found, lengths = list[_Found](), {}
    for match in filter(None, map(_AREA_RAW.fullmatch, sorted(entry.siblings))):
        number, path = int(match[1]), entry.path.with_name(match[0])
        area, length = plan.areas.get(number), path.stat().st_size
        own = area and replace(plan, shape=(*plan.shape[:2], *area.size))
        tile = sum(other <= number for other in plan.areas)
        is_repeated = any(each.place == (1, tile) for each in found)
        if not own or is_repeated or length > plan.time_points * own.volume_bytes:
            return [], {}
        lengths[path.name] = length
        found += [
            _Found(
                (1, tile),
                time,
                [path.name],
                partial(_locate_raw, path, own, length, time),
                area_name=f"roi{number}" if len(plan.areas) > 1 else "",
                shape=own.shape,
                voxel_um=_area_voxel_um(plan, number, own.shape, plan.voxel_um),
            )
            for time in range(min(plan.time_points, length // own.volume_bytes + 1))
        ]
    return found, lengths


def _areas_of_no_size(path: Path) -> SpinestreamError:
    return SpinestreamError(
        path,
        "It is a multi-ROI stream in raw files, whose sizes its TemplateScans does not give.",
        "Save such streams as OME-TIFF. Keep this folder: it is not stored.",
    )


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
