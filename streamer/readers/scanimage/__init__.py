"""ScanImage TIFFs: the pages are counted against the header, across the files of one grab."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count, zip_longest
from pathlib import Path

from streamer.errors import SpinestreamError
from streamer.readers import plain_tiff, values
from streamer.readers.pages import counted, dtype_name, line_scan, listed, stack_of
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Recording,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)
from streamer.readers.scanimage.fields import Field, fields_of
from streamer.readers.scanimage.header import Header, Layout, layout_of
from streamer.readers.tiff import ARTIST, DESCRIPTION, SOFTWARE, Page, Tiff, read_tiff

STATIC_HEADER_MAGIC = 0x07030301
_NAME = re.compile(
    r"(?P<grab>.*?)(?:(?:(?<=_\d{5})(?=_\d{5})|(?<=_\d{3})(?=_\d{3}\.))_(?P<file>\d{5}|\d{3}))?"
    r"(?P<channel>_chn\d+)?(\.\w+)"
)
_IN_DESCRIPTION = re.compile(
    r'^\s*(state\.\w+\.?\w* ?=|scanimage\.SI|SI\.h)|\A\{\s*"FrameHeader"', re.MULTILINE
)
ORIGINS = {
    "sizes": "the saved channels and the stack settings in the header; the pages give T",
    "pixel size": "imagingFovUm in the header, which rests on the rig's objectiveResolution",
    "z step": "the stack settings in the header",
    "acquired": "the time in the first page's description",
}

leader_of = plain_tiff.leader_of


def describe(entry: Entry) -> Recording | Path | None:
    if not leader_of(entry.path.name) or not (texts := _header_texts(entry)):
        return None
    header = Header(texts[0])
    layout = layout_of(header)
    grab, names = _file_names(entry.path.name, header, layout)
    if names[0].format(1) != entry.path.name:
        return entry.path.with_name(names[0].format(1))
    channels = len(layout.channels)
    streams = [list(_files(entry, name, layout, channels // len(names))) for name in names]
    tiffs = {tiff.path: tiff for stream in streams for tiff in stream}
    by_stream = ([page for tiff in stream for page in tiff.pages] for stream in streams)
    pages = [page for frame in zip_longest(*by_stream) for page in frame]
    first = streams[0][0] if streams[0] else None
    height, width = first.first.layout[:2] if first else (layout.height, layout.width)
    check_shape(entry.path, (channels, layout.slices, height, width), layout.frames_per_slice)
    if header.text("acq.numberOfZSlices"):  # 3.8 adds three digits with nothing before them
        grab = re.sub(r"(?<=\d)(\d{3})$", r"_\1", grab)
    z_um, y_um, x_um = layout.voxel_um
    fields = [Field("", 0, height, (y_um, x_um))]
    if header.count("hRoiManager.mroiEnable") and first and not layout.is_line_scan:
        fields = fields_of(entry.path, header, texts[1], height, width)
    if len(fields) > 1 and _frame_step(pages[: channels + 1 : channels], tiffs) == 1:
        layout = layout_of(header, keeps_each_frame=True)  # linear scanners do not average fields
    mixed = 0
    if layout.mixes_volumes:
        whole = channels * layout.slices * layout.frames_per_slice
        mixed = len(pages) - whole - channels * layout.flyback_frames
        pages, layout = pages[:whole], replace(layout, planned_volumes=1)
    check = values.CrossCheck()
    if first:  # the tags describe the first field
        y_um, x_um = (
            check.pixel_um({"the field of view": own, "the resolution tags": tag})
            for own, tag in zip(fields[0].pixel_um, values.tag_pixel_um(first), strict=True)
        )
        fields[0] = replace(fields[0], pixel_um=(y_um, x_um))
    parts = list(_parts(entry.path, layout, fields, width, pages, tiffs))
    time_points = len(parts) // len(fields) if pages else None
    last = parts[-1].index[1]
    ends_whole = len(pages) >= channels * (
        (last + 1) * layout.frames_per_volume - layout.flyback_frames
    )
    if ends_whole and (stranded := _stranded(entry, names, tiffs)):  # or else nothing would tell
        after = (0, last + 1)
        parts.append(Part(after, parts[0].shape, [], partial(_wait_for_hole, entry.path, stranded)))
    return Recording(
        path=entry.path,
        format="scanimage",
        time_points=time_points,
        shape=parts[0].shape,
        dtype=dtype_name(first.first) if first else "int16",
        voxel_um=(z_um, *fields[0].pixel_um),
        acquired=parts[0].acquired,
        parts=parts,
        origins=ORIGINS,
        channel_names=layout.channel_names,
        frames_per_slice=layout.frames_per_slice,
        named_after=entry.path.with_name(f"{grab}.tif"),
        refusal=_refusal(entry.path, layout),
        left_out=counted(mixed, "page", "after the first volume, which averaging put out of step"),
        discarded=listed(
            counted(layout.flyback_frames, "flyback frame", "of each volume"),
            counted(height - sum(field.height for field in fields), "row", "between the fields"),
        ),
        warnings=(*check.warnings, *layout.warnings),
    )


def _refusal(path: Path, layout: Layout) -> SpinestreamError | None:
    if layout.is_line_scan:
        return line_scan(path)
    if layout.mixes_slices:
        return SpinestreamError(
            path,
            "Its pages are averages over frames of different slices.",
            "Acquire it with a number of frames a slice that logAverageFactor divides.",
        )
    return None


def _frame_step(pages: list[Page | None], tiffs: dict[Path, Tiff]) -> int | None:
    """How many frames were scanned from one of these two pages to the other."""
    numbers = [_notes(page, tiffs).count("frameNumbers") for page in pages if page]
    first, second = [*numbers, None, None][:2]
    return second - first if first and second else None


def _stranded(entry: Entry, templates: list[str], tiffs: dict[Path, Tiff]) -> int:
    """The files of a split grab that follow a hole. The next one may just have been opened."""
    stranded = 0
    for template in templates:
        if template.format(1) != template.format(2):
            following = next(
                n for n in count(1) if entry.path.with_name(template.format(n)) not in tiffs
            )
            for name in entry.siblings:
                match = _NAME.fullmatch(name)
                number = int(match["file"] or 0) if match else 0
                stranded += number > following and name == template.format(number)
    return stranded


def _wait_for_hole(path: Path, stranded: int) -> PlaneStack:
    files = counted(stranded, "later file")
    raise UnfinishedError(path, f"A file of the grab is missing or cut short, before {files}.")


def _parts(
    path: Path,
    layout: Layout,
    fields: list[Field],
    width: int,
    pages: list[Page | None],
    tiffs: dict[Path, Tiff],
) -> Iterator[Part]:
    channels = len(layout.channels)
    useful = channels * layout.slices * layout.frames_per_slice
    stride = channels * layout.frames_per_volume
    begun = -(-len(pages) // stride)

    def locate(volume: list[Page | None], field: Field) -> PlaneStack:
        volume = volume + [None] * (useful - len(volume))
        by_channel = [page for channel in range(channels) for page in volume[channel::channels]]
        try:
            stack = stack_of(path, by_channel, (channels, layout.slices, field.height, width))
        except UnfinishedError as error:
            raise _in_a_loop(error, layout, volume, tiffs) from None
        return replace(stack, first_row=field.first_row)

    first_pages = {page.plane.path: at for at, page in reversed([*enumerate(pages)]) if page}

    started = _notes(pages[0], tiffs).time() if pages and pages[0] else None
    for time in range(max(1, begun + (begun < (layout.planned_volumes or 0)))):
        volume = pages[time * stride : time * stride + useful]
        acquired = _notes(volume[0], tiffs).time() if volume and volume[0] else None
        if time and acquired == started:
            acquired = None  # 3.8 repeats the time of the trigger on every page
        file = volume[0].plane.path if volume and volume[0] else path
        time_in_file = time - first_pages.get(file, 0) // stride
        for number, field in enumerate(fields):
            yield Part(
                (number, time),
                (channels, layout.slices, field.height, width),
                sorted({page.plane.path.name for page in volume if page}),
                partial(locate, volume, field),
                acquired=acquired,
                stage_um=layout.stage_um,
                field_name=field.name,
                voxel_um=(layout.voxel_um[0], *field.pixel_um),
                formerly=None if file == path else (file, (number, time_in_file)),
            )


def _in_a_loop(
    error: UnfinishedError, layout: Layout, volume: list[Page | None], tiffs: dict[Path, Tiff]
) -> UnfinishedError:
    """Between two acquisitions, the linear logger has opened the next file. The resonant one has
    not closed the last, whose final bytes may still be in its buffer.
    """
    if layout.loop_interval_s is None:
        return error
    if all(volume[:-1]) and any(tiff.is_cut for tiff in tiffs.values()):
        cause = "Its last plane is cut short. In a loop, ScanImage may end it when the next begins."
        error = UnfinishedError(error.subject, cause) if any(volume) else error
    elif any(volume):
        return error
    error.pause_s = layout.loop_interval_s
    return error


def _header_texts(entry: Entry) -> tuple[str, str] | None:
    """The settings and the ROIs. Since 2016 they come first, and are there before any page."""
    with entry.path.open("rb") as file:
        start = file.read(32)
        if len(start) == 32 and start.startswith(b"II+\0"):
            magic, _, header_size, rois_size = struct.unpack_from("<4I", start, 16)
            if magic == STATIC_HEADER_MAGIC:
                check_metadata_size(entry.path, header_size + rois_size)
                header, rois = file.read(header_size), file.read(rois_size)
                if len(header + rois) < header_size + rois_size or header.endswith(bytes(4096)):
                    raise UnfinishedError(entry.path, "It ends within its header.")
                return _text(header), _text(rois)
    if (tiff := entry.tiff) is None:
        return None
    if tiff.texts[SOFTWARE].startswith("SI."):
        return tiff.texts[SOFTWARE], tiff.texts[ARTIST]
    is_own = _IN_DESCRIPTION.search(tiff.description) and "ImageJ=" not in tiff.description[:7]
    return (tiff.description, "") if is_own else None


def _file_names(name: str, header: Header, layout: Layout) -> tuple[str, list[str]]:
    """The grab's name, and a template for each run of files: one, or one for each channel."""
    match = _NAME.fullmatch(name)
    assert match  # it asks for nothing but a suffix
    digits = len(match["file"] or "")
    grab, number = match["grab"], f"_{{:0{digits}d}}" if digits else ""
    is_split = layout.frames_per_file or not header.text(*header.of_scanner("logFramesPerFile"))
    if digits == 3:  # version 4 numbers the files only if the grab needs several
        scanned = (layout.planned_volumes or 1) * layout.frames_per_volume * layout.averaged_frames
        limit = layout.frames_per_file or 0
        is_split = limit > 0 and (scanned > limit or not header.is_version_4)
    if number and not is_split:
        grab, number = f"{grab}_{match['file']}", ""  # never split: the stem ends in a number
    stem = grab.replace("{", "{{").replace("}", "}}") + number
    marks = [f"_chn{channel}" for channel in layout.channels] if match["channel"] else [""]
    return grab, [stem + mark + match[4] for mark in marks]


def _files(entry: Entry, template: str, layout: Layout, channels: int) -> Iterator[Tiff]:
    """In order, up to the first that is not whole: pages after a hole could not be placed."""
    for number in count(1):
        try:
            tiff = read_tiff(entry.path.with_name(template.format(number)))
        except (FileNotFoundError, UnfinishedError):
            return
        yield tiff
        is_split = template.format(1) != template.format(2)
        # A file ends after so many scanned frames, which may be within an average.
        before, after = (
            files * (layout.frames_per_file or 0) // layout.averaged_frames
            for files in (number - 1, number)
        )
        if not is_split or (tiff.is_cut and len(tiff.pages) != (after - before) * channels):
            return


def _notes(page: Page, tiffs: dict[Path, Tiff]) -> Header:
    return Header(tiffs[page.plane.path].text(page, DESCRIPTION))


def _text(data: bytes) -> str:
    return data.rstrip(b"\0").decode(errors="replace")
