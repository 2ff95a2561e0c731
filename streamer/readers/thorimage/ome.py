"""A stream saved as OME-TIFF: Image.tif lists the planes, and each scan area has files of its own.

It breaks the standard: the first image is a blank placeholder, and an image has one Pixels for each
area. All pages are laid out before the first is filled.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from xml.etree.ElementTree import Element

from streamer.readers.ome_tiff import physical_um, shape_of
from streamer.readers.pages import PageFinder, stack_of
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Scale,
    Sizes,
    UnfinishedError,
    check_height,
    check_shape,
)
from streamer.readers.tiff import read_tiff
from streamer.readers.xml import parse_xml

INDEX = "Image.tif"
AREA_TIFF = re.compile(r"Image_scan_(\d{1,6})_region_(\d{1,6})_\d{1,6}\.tif", re.IGNORECASE)
_Places = dict[tuple[int, int], tuple[str, int]]  # (c, z) -> file name and page


@dataclass(frozen=True)
class Volume:
    """One time point of one scan area."""

    shape: Sizes
    voxel_um: Scale
    files: list[str]
    locate: partial[PlaneStack]
    in_plain_ome: tuple[int, int] | None  # its image and time point for a standard reader, if any


def is_index(entry: Entry) -> bool:
    """Any stack may have this name."""
    if entry.path.name.casefold() != INDEX.casefold():
        return False
    if any(map(AREA_TIFF.fullmatch, entry.siblings)):
        return True
    return bool(entry.tiff and AREA_TIFF.search(entry.tiff.description))


def is_placeholder(path: Path) -> bool:
    """Whether it is an index, whose only page is blank."""
    if path.name.casefold() != INDEX.casefold():
        return False
    tiff = read_tiff(path)
    if not AREA_TIFF.search(tiff.description) or len(tiff.pages) != 1:
        return False
    return not stack_of(path, tiff.pages, (1, 1, tiff.first.height, tiff.first.width)).read().any()


def volumes_by_area(entry: Entry) -> dict[int, list[Volume]]:
    """Each stimulus adds a scan, whose time points follow those of the one before."""
    index = entry.path.with_name(
        next((name for name in entry.siblings if name.casefold() == INDEX.casefold()), INDEX)
    )
    document = parse_xml(index, read_tiff(index).description)
    if document.unclosed:
        raise UnfinishedError(index, f"The OME-XML of {INDEX} breaks off.")
    scans: dict[tuple[int, int], tuple[Element, int | None]] = {}  # by area and scan
    for number, image in enumerate(document.root.iterfind("Image[Pixels]")):
        for at, pixels in enumerate(image.iterfind("Pixels")):
            link = pixels.find("TiffData/UUID")
            if link is not None and (match := AREA_TIFF.fullmatch(link.get("FileName", ""))):
                # Each tile of a plate lists the same files again.
                scans.setdefault((int(match[2]), int(match[1])), (pixels, None if at else number))
    times = sum(int(pixels.attrib["SizeT"]) for pixels, _ in scans.values())
    check_shape(index, (1, 1, 1, 1), max(1, times))
    find, areas = PageFinder(index, keeps_gaps=True), defaultdict[int, list[Volume]](list)
    for (area, _), (pixels, image_number) in sorted(scans.items()):
        areas[area] += _volumes(index, pixels, image_number, find)
    return areas


def _volumes(index: Path, pixels: Element, image: int | None, find: PageFinder) -> Iterator[Volume]:
    shape, times = shape_of(pixels), int(pixels.attrib["SizeT"])
    check_shape(index, shape, max(1, times))
    listed: dict[int, _Places] = defaultdict(dict)
    for block in pixels.iterfind("TiffData[UUID]"):
        time, channel, z = (int(block.get(f"First{axis}", 0)) for axis in "TCZ")
        name = block.findall("UUID")[0].attrib["FileName"]
        listed[time][channel, z] = name, int(block.get("IFD", 0))

    def locate(places: _Places) -> PlaneStack:
        slots = product(range(shape[0]), range(shape[1]))
        pages = [find(*places[slot]) if slot in places else None for slot in slots]
        check_height(index, (page.height for page in pages if page), shape)
        return stack_of(index, pages, shape)

    # Stopping a run lowers SizeT, and leaves the list as it was planned.
    while times in listed and find(*listed[times][min(listed[times])]):
        times += 1
    for time in range(times):
        places = listed[time]
        yield Volume(
            shape,
            physical_um(pixels),
            [index.name, *sorted({name for name, _ in places.values()})],
            partial(locate, places),
            None if image is None else (image, time),
        )
