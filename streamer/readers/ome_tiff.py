"""OME-TIFF: one file or a set, with the XML in every file, in one, or in a companion."""

import math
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
from streamer.readers.pages import PageFinder, begun_stack_of, counted, sibling, stack_of
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import Part, Recording, Scale, Sizes, UnfinishedError, check_shape
from streamer.readers.tiff import Tiff
from streamer.readers.xml import parse_xml, read_text

COMPANIONS = (".companion.ome", ".ome.xml")
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}
Places = dict[tuple[int, int, int], tuple[str, int]]  # (t, c, z) -> file name and page


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(COMPANIONS) else plain_tiff.leader_of(name)


def describe(entry: Entry) -> Recording | Path | None:
    if entry.path.name.lower().endswith(COMPANIONS):
        text = read_text(entry.path)
    elif entry.tiff and "<OME" in entry.tiff.description[:4096].replace("<ome:", "<"):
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
    names = [name for image in images for name, _ in _file_names(entry, root, image)]
    if not entry.tiff and root.find(".//TiffData") is None:
        return None  # metadata of something else, such as an OME-Zarr
    if entry.tiff and names and names[0] != entry.path.name and entry.path.name in names:
        return sibling(entry.path, names[0])
    return _recording(entry, root, images)


def _recording(entry: Entry, root: Element, images: list[Element]) -> Recording:
    pixels = _pixels(images[0])
    shape, times = _shape(pixels), int(pixels.attrib["SizeT"])
    check_shape(entry.path, shape, sum(int(_pixels(image).attrib["SizeT"]) for image in images))
    check_shape(entry.path, (1, sum(_plane_count(image) for image in images), 1, 1))
    find, check = PageFinder(entry.path), values.CrossCheck()
    for image in images:
        check_shape(entry.path, _shape(_pixels(image)))
    places = [_places(entry, root, image) for image in images]
    parts = [
        part
        for stage in range(len(images))
        for part in _parts(entry, images, stage, places[stage], find, check)
    ]
    names = tuple(channel.get("Name", "") for channel in pixels.findall("Channel"))
    kind = pixels.get("Type") or pixels.attrib["PixelType"]
    return Recording(
        path=entry.path,
        format="ome-tiff",
        time_points=times,
        shape=shape,
        dtype={"float": "float32", "double": "float64", "bit": "uint8"}.get(kind, kind.lower()),
        voxel_um=_voxel_um(pixels, entry.tiff, check),
        acquired=_date(images[0]),
        parts=parts,
        origins={
            "sizes": "Pixels in the OME-XML",
            "pixel size": "PhysicalSizeX and PhysicalSizeY in the OME-XML",
            "z step": "PhysicalSizeZ in the OME-XML",
            "acquired": "AcquisitionDate in the OME-XML",
        },
        channel_names=names if any(names) and len(names) == shape[0] else (),
        refusal=_folded_axis(entry.path, root),
        left_out=counted(_unlisted(entry, places, find), "page", "that its OME-XML does not list"),
        warnings=check.warnings,
    )


def _unlisted(entry: Entry, places: list[Places], find: PageFinder) -> int:
    """A set with a file for each plane is not opened file by file for this."""
    used: dict[str, set[int]] = defaultdict(set)
    for name, page in (place for own in places for place in own.values()):
        used[name].add(page)
    names = {name for name in used if len(used[name]) > 1}
    names |= {entry.path.name} if entry.tiff else set()
    return sum(len({*range(find.count(name))} - used[name]) for name in names)


def _folded_axis(path: Path, root: Element) -> SpinestreamError | None:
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
    shape, times = _shape(pixels), range(int(pixels.attrib["SizeT"]))
    voxel_um = _voxel_um(pixels, None if stage else entry.tiff, check)  # its first page's tags
    start = _date(images[stage])
    if start is None and entry.tiff:
        start = values.tag_time(entry.tiff)
    planes = {int(plane.get("TheT", 0)): plane for plane in reversed(pixels.findall("Plane"))}
    slots = list(np.ndindex(shape[0] // _samples(pixels), shape[1]))

    def locate(time: int) -> PlaneStack:
        wanted = [places.get((time, c, z)) for c, z in slots]
        pages = [find(*place) if place else None for place in wanted]
        return (stack_of if time else begun_stack_of)(entry.path, pages, shape)

    stamps_s = {time: _seconds(planes.get(time), "DeltaT") for time in times}
    elapsed_s = check.elapsed_s(stamps_s, _seconds(pixels, "TimeIncrement"))
    for time in times:
        plane = planes.get(time, Element("Plane"))
        yield Part(
            (stage, time),
            shape,
            sorted({places[time, c, z][0] for c, z in slots if (time, c, z) in places}),
            partial(locate, time),
            acquired=values.later(start, elapsed_s[time]),
            stage_um=_stage_um(planes.get(0, plane)),
            field_name=f"p{stage + 1}" if len(images) > 1 else "",
            voxel_um=voxel_um,
        )


def _places(entry: Entry, root: Element, image: Element) -> Places:
    pixels = _pixels(image)
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]  # slowest first
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in "TCZ"}
    sizes["C"] //= _samples(pixels)
    extent = [sizes[axis] for axis in order]
    total, places = _plane_count(image) // _samples(pixels), {}
    budget = 2 * total
    for name, block in _file_names(entry, root, image):
        first = int(np.ravel_multi_index([int(block.get(f"First{a}", 0)) for a in order], extent))
        count = int(block.get("PlaneCount", block.get("NumPlanes", 1 if block.get("IFD") else 0)))
        numbers = np.arange(first, min(total, first + (count or total)))
        if (budget := budget - (len(numbers) if count else 1)) < 0:
            raise ValueError("TiffData lists the same planes again and again")
        index = dict(zip(order, np.unravel_index(numbers, extent), strict=True))
        slots = zip(*(index[axis].tolist() for axis in "TCZ"), strict=True)
        for page, slot in enumerate(slots, int(block.get("IFD", 0))):
            places[slot] = name, page
    return places


def _file_names(entry: Entry, root: Element, image: Element) -> list[tuple[str, Element]]:
    """A file that has been renamed is still known by its UUID, or by being the only one."""
    blocks = _pixels(image).findall("TiffData") or [Element("TiffData")]
    alone = entry.tiff and len({link.get("FileName") for link in root.iter("UUID")}) <= 1
    names = []
    for block in blocks:
        link = block.find("UUID")
        own = link is None or alone or (entry.tiff and link.text and link.text == root.get("UUID"))
        name = entry.path.name if own or link is None else link.get("FileName", "")
        names.append((sibling(entry.path, name).name, block))
    return names


def _pixels(image: Element) -> Element:
    return image.findall("Pixels")[0]


def _shape(pixels: Element) -> Sizes:
    channels, depth, height, width = (int(pixels.attrib[f"Size{axis}"]) for axis in "CZYX")
    return channels, depth, height, width


def _voxel_um(pixels: Element, tiff: Tiff | None, check: values.CrossCheck) -> Scale:
    z, y, x = (
        (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "ZYX"
    )
    tags_um = values.tag_pixel_um(tiff) if tiff else (None, None)
    y_um, x_um = (
        check.pixel_um({f"PhysicalSize{axis}": values.pixel_um(*own), "the resolution tags": tag})
        for axis, own, tag in zip("YX", (y, x), tags_um, strict=True)
    )
    depth = _shape(pixels)[1]
    stated_um, moved_um = values.step_um(z[0], depth, z[1]), _moved_um(pixels, depth)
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


def _date(image: Element) -> datetime | None:
    """Older schemas call it AcquiredDate."""
    return values.parse_time(image.findtext("AcquisitionDate") or image.findtext("AcquiredDate"))


def _seconds(element: Element | None, name: str) -> float | None:
    if element is None or (value := values.number(element.get(name))) is None:
        return None
    return value * SECONDS.get(element.get(f"{name}Unit", ""), 1.0)


def _plane_count(image: Element) -> int:
    return math.prod(int(_pixels(image).attrib[f"Size{axis}"]) for axis in "TCZ")


def _samples(pixels: Element) -> int:
    channel = pixels.find("Channel")
    return 1 if channel is None else int(channel.get("SamplesPerPixel", 1))


def _stage_um(plane: Element) -> Point | None:
    factor = values.UM_PER_UNIT.get(plane.get("PositionXUnit", "um"), 1.0)
    return values.stage_um(*(plane.get(f"Position{axis}") for axis in "ZYX"), factor=factor)
