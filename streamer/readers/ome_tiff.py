"""OME-TIFF: one file or a set, with the XML in every file, in one, or in a companion."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from algorithms.volume import Point
from streamer.errors import SpinestreamError
from streamer.readers import plain_tiff, values
from streamer.readers.pages import (
    PageFinder,
    begun_stack_of,
    counted,
    dtype_name,
    listed,
    sibling,
    stack_of,
)
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import Part, Recording, Scale, Sizes, UnfinishedError, check_shape
from streamer.readers.tiff import Tiff
from streamer.readers.xml import parse_xml, read_text

COMPANIONS = (".companion.ome", ".ome.xml")
SECONDS = {"ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "cs": 1e-2, "ds": 0.1, "s": 1.0}
SECONDS |= {"das": 10.0, "hs": 100.0, "ks": 1e3, "min": 60.0, "h": 3600.0, "d": 86400.0}
_ROOT = re.compile(r"<(\w+:)?OME")
Places = dict[tuple[int, int, int], tuple[str, int]]  # (t, c, z) -> file name and page


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(COMPANIONS) else plain_tiff.leader_of(name)


def describe(entry: Entry) -> Recording | Path | None:
    if entry.path.name.lower().endswith(COMPANIONS):
        text = read_text(entry.path)
    elif entry.tiff and _ROOT.search(entry.tiff.description[:4096]):
        text = entry.tiff.description
    else:
        return None
    document = parse_xml(entry.path, text)
    if document.unclosed:
        raise UnfinishedError(entry.path, "Its OME-XML breaks off.")
    root = document.root
    if (pointer := root.find("BinaryOnly")) is not None:
        leader = sibling(entry.path, pointer.attrib["MetadataFile"])
        if leader != entry.path and leader_of(leader.name):
            return leader
    images = [image for image in root.findall("Image") if image.find("Pixels") is not None]
    if not entry.tiff and root.find(".//TiffData") is None:
        if _embedded(root):
            raise SpinestreamError(
                entry.path,
                "Its pixels lie within the XML, where they are not read.",
                "Convert it to OME-TIFF. Keep this file: it is not stored.",
            )
        return None  # metadata of something else, such as an OME-Zarr
    _link_files(entry, root)
    names = [name for image in images for name, _ in _file_names(entry, image)]
    if entry.tiff and names and names[0] != entry.path.name and entry.path.name in names:
        return sibling(entry.path, names[0])
    return _recording(entry, root, images)


def _recording(entry: Entry, root: Element, images: list[Element]) -> Recording:
    stages = _in_tiffs(images)
    pixels = _pixels(images[stages[0]])
    shape, times = shape_of(pixels), int(pixels.attrib["SizeT"])
    check_shape(entry.path, shape, sum(int(_pixels(image).attrib["SizeT"]) for image in images))
    check_shape(entry.path, (1, sum(_plane_count(image) for image in images), 1, 1))
    find, check = PageFinder(entry.path), values.CrossCheck()
    for image in images:
        check_shape(entry.path, shape_of(_pixels(image)))
    places = [_places(entry, images[stage]) for stage in stages]
    parts = [
        part
        for stage, own in zip(stages, places, strict=True)
        for part in _parts(entry, images, stage, own, find, check)
    ]
    names, *others = {_channel_names(_pixels(images[stage])) for stage in stages}
    return Recording(
        path=entry.path,
        format="ome-tiff",
        time_points=times,
        shape=shape,
        dtype=_dtype(pixels, places[0], find),
        voxel_um=parts[0].voxel_um or (None, None, None),
        acquired=_start(entry, images[stages[0]]),
        parts=parts,
        origins={
            "sizes": "Pixels in the OME-XML",
            "pixel size": "PhysicalSizeX and PhysicalSizeY in the OME-XML",
            "z step": "PhysicalSizeZ in the OME-XML",
            "acquired": "AcquisitionDate in the OME-XML",
        },
        channel_names=() if others else names,
        refusal=folded_axis(entry.path, root),
        left_out=listed(
            counted(_unlisted(entry, places, find), "page", "that its OME-XML does not list"),
            counted(_embedded(root), "plane", "within its OME-XML"),
        ),
        warnings=check.warnings,
    )


def _in_tiffs(images: list[Element]) -> list[int]:
    """An image may be metadata alone, or have a count of 0 because it was never written."""
    counts = [[b.get("PlaneCount") for b in _pixels(image).findall("TiffData")] for image in images]
    written = [at for at, own in enumerate(counts) if {*own} - {"0"}]
    return written or [at for at, own in enumerate(counts) if own] or [0]


def _embedded(root: Element) -> int:
    return sum(bool((data.text or "").strip()) for data in root.iterfind("Image/Pixels/BinData"))


def _channel_names(pixels: Element) -> tuple[str, ...]:
    names = tuple(channel.get("Name", "") for channel in pixels.findall("Channel"))
    return names if any(names) and len(names) == shape_of(pixels)[0] else ()


def _unlisted(entry: Entry, places: list[Places], find: PageFinder) -> int:
    """A set with a file for each plane is not opened file by file for this."""
    used: dict[str, set[int]] = defaultdict(set)
    for name, page in (place for own in places for place in own.values()):
        used[name].add(page)
    names = {name for name in used if len(used[name]) > 1}
    names |= {entry.path.name} if entry.tiff else set()
    return sum(len({*range(find.count(name))} - used[name]) for name in names)


def folded_axis(path: Path, root: Element) -> SpinestreamError | None:
    """OME has five axes, and folds any other into one of them. Within C it does no harm."""
    for axis in "ZT":
        for fold in root.iter(f"ModuloAlong{axis}"):
            if len(fold.findall("Label")) > 1 or fold.get("Start") != fold.get("End"):
                return SpinestreamError(
                    path,
                    f"It has a further axis ({fold.get('Type')}) within {axis}, which is not read.",
                    "Export each stack on its own. Keep this file: it is not stored.",
                )
    return None


def _parts(
    entry: Entry,
    images: list[Element],
    stage: int,
    places: Places,
    find: PageFinder,
    check: values.CrossCheck,
) -> Iterator[Part]:
    pixels = _pixels(images[stage])
    shape, times = shape_of(pixels), range(int(pixels.attrib["SizeT"]))
    voxel_um = _voxel_um(pixels, None if stage else entry.tiff, check)  # its first page's tags
    start, dtype = _start(entry, images[stage]), _dtype(pixels, places, find)
    planes = _first_planes(pixels)
    slots = list(np.ndindex(shape[0] // _samples(pixels), shape[1]))

    def locate(time: int) -> PlaneStack:
        wanted = [places.get((time, c, z)) for c, z in slots]
        pages = [find(*place) if place else None for place in wanted]
        stated = (*shape[2:], _samples(pixels))
        if odd := next((page for page in pages if page and page.layout[:3] != stated), None):
            raise SpinestreamError(
                entry.path,
                f"A page has the rows, columns and colours {odd.layout[:3]}, but its OME-XML "
                f"gives {stated}.",
                "Export it again, so that the metadata is that of these pixels.",
            )
        return (stack_of if time else begun_stack_of)(entry.path, pages, shape)

    elapsed_s = times_s(pixels, times, check)
    for time in times:
        plane = planes.get(time, Element("Plane"))
        yield Part(
            (stage, time),
            shape,
            sorted({places[time, c, z][0] for c, z in slots if (time, c, z) in places}),
            partial(locate, time),
            acquired=values.later(start, elapsed_s[time]) if time in elapsed_s else None,
            elapsed_s=elapsed_s.get(time, elapsed_s[0]) - elapsed_s[0],
            stage_um=_stage_um(planes.get(0, plane)),
            field_name=f"p{stage + 1}" if len(images) > 1 else "",
            voxel_um=voxel_um,
            dtype=dtype,
        )


def times_s(
    pixels: Element, times: range, check: values.CrossCheck, interval_s: float | None = None
) -> dict[int, float]:
    """After the image's start, for the time points that have one. `interval_s` is a fallback."""
    planes, interval_s = _first_planes(pixels), _seconds(pixels, "TimeIncrement") or interval_s
    stamps_s = {time: _seconds(planes.get(time), "DeltaT") for time in times}
    elapsed_s = check.elapsed_s(stamps_s, interval_s)
    return {time: elapsed_s[time] for time in times if not time or stamps_s[time] or interval_s}


def _first_planes(pixels: Element) -> dict[int, Element]:
    return {int(plane.get("TheT", 0)): plane for plane in reversed(pixels.findall("Plane"))}


def _places(entry: Entry, image: Element) -> Places:
    pixels = _pixels(image)
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]  # slowest first
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in "TCZ"}
    sizes["C"] //= _samples(pixels)
    extent = [sizes[axis] for axis in order]
    total, places = _plane_count(image) // _samples(pixels), {}
    budget = 2 * total
    blocks = _file_names(entry, image)
    firsts = [
        int(np.ravel_multi_index([int(block.get(f"First{a}", 0)) for a in order], extent))
        for _, block in blocks
    ]
    bounds = [*sorted(firsts), total]
    for (name, block), first in zip(blocks, firsts, strict=True):
        count = int(block.get("PlaneCount", block.get("NumPlanes", 1 if block.get("IFD") else 0)))
        # Without a count it has all the pages of its file, so it ends where another begins.
        end = min(total, first + count) if count else bounds[bisect_right(bounds, first)]
        numbers = np.arange(first, end)
        if (budget := budget - len(numbers)) < 0:
            raise ValueError("TiffData lists the same planes again and again")
        index = dict(zip(order, np.unravel_index(numbers, extent), strict=True))
        slots = zip(*(index[axis].tolist() for axis in "TCZ"), strict=True)
        for page, slot in enumerate(slots, int(block.get("IFD", 0))):
            places[slot] = name, page
    return places


def _link_files(entry: Entry, root: Element) -> None:
    """A file that has been renamed is still known by its UUID, or by being the only one."""
    links = [(link, (link.text or "").strip()) for link in root.iterfind(".//TiffData/UUID")]
    alone = len({link.get("FileName") or uuid for link, uuid in links}) <= 1
    for link, uuid in links:
        if entry.tiff and (alone or uuid == root.get("UUID")):
            link.set("FileName", entry.path.name)
        elif not link.get("FileName"):
            raise SpinestreamError(
                entry.path,
                "Its OME-XML gives the other files of its set by UUID alone, without their names.",
                "Export it again as one file. Keep these files: they are not stored.",
            )


def _file_names(entry: Entry, image: Element) -> list[tuple[str, Element]]:
    names = []
    for block in _pixels(image).findall("TiffData") or [Element("TiffData")]:
        link = block.find("UUID")
        name = entry.path.name if link is None else link.attrib["FileName"]
        names.append((sibling(entry.path, name).name, block))
    return names


def _pixels(image: Element) -> Element:
    return image.findall("Pixels")[0]


def shape_of(pixels: Element) -> Sizes:
    channels, depth, height, width = (int(pixels.attrib[f"Size{axis}"]) for axis in "CZYX")
    return channels, depth, height, width


def _dtype(pixels: Element, places: Places, find: PageFinder) -> str:
    """The tags say how a page is decoded, so they count for more than the XML."""
    place = next(iter(places.values()), None)
    if place and find.count(place[0]) and (page := find(*place)):
        return dtype_name(page)
    kind = pixels.get("Type") or pixels.attrib["PixelType"]
    return {"float": "float32", "double": "float64", "bit": "uint8"}.get(kind, kind.lower())


def physical_um(pixels: Element) -> Scale:
    z, y, x = (
        (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "ZYX"
    )
    z_um = values.step_um(z[0], int(pixels.get("SizeZ", 1)), z[1])
    return z_um, values.pixel_um(*y), values.pixel_um(*x)


def _voxel_um(pixels: Element, tiff: Tiff | None, check: values.CrossCheck) -> Scale:
    stated_um, *sizes_um = physical_um(pixels)
    tags_um = values.tag_pixel_um(tiff) if tiff else (None, None)
    y_um, x_um = (
        check.pixel_um({f"PhysicalSize{axis}": own, "the resolution tags": tag})
        for axis, own, tag in zip("YX", sizes_um, tags_um, strict=True)
    )
    moved_um = _moved_um(pixels, shape_of(pixels)[1])
    return (
        check.step_um({"PhysicalSizeZ": stated_um, "the planes' PositionZ": moved_um}),
        y_um,
        x_um,
    )


def _moved_um(pixels: Element, depth: int) -> float | None:
    planes = {
        plane.get("TheZ"): plane
        for plane in pixels.findall("Plane")
        if plane.get("TheT", "0") == plane.get("TheC", "0") == "0"
    }
    first, last = (planes.get(str(z), Element("Plane")) for z in (0, depth - 1))
    unit = first.get("PositionZUnit", "um")
    return values.mean_step_um(first.get("PositionZ"), last.get("PositionZ"), depth, unit)


def _start(entry: Entry, image: Element) -> datetime | None:
    """Older schemas call it AcquiredDate."""
    stated = values.parse_time(image.findtext("AcquisitionDate") or image.findtext("AcquiredDate"))
    return stated or (values.tag_time(entry.tiff) if entry.tiff else None)


def _seconds(element: Element | None, name: str) -> float | None:
    if element is None or (value := values.number(element.get(name))) is None:
        return None
    unit_s = SECONDS.get(element.get(f"{name}Unit", "s"))
    return value * unit_s if unit_s else None


def _plane_count(image: Element) -> int:
    return math.prod(int(_pixels(image).attrib[f"Size{axis}"]) for axis in "TCZ")


def _samples(pixels: Element) -> int:
    channel = pixels.find("Channel")
    return 1 if channel is None else int(channel.get("SamplesPerPixel", 1))


def _stage_um(plane: Element) -> Point | None:
    """Each axis has its own unit. The default, "reference frame", is taken for micrometres."""

    def um(axis: str) -> float | None:
        value = values.number(plane.get(f"Position{axis}"))
        return value and value * values.UM_PER_UNIT.get(plane.get(f"Position{axis}Unit", ""), 1.0)

    return values.stage_um(*map(um, "ZYX"))
