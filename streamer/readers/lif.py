"""Leica LIF, through liffile. Each image in the file, and each of its tiles, is a position."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.library import require, whole_file
from streamer.readers.planes import Plane, PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Recording,
    Scale,
    Sizes,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)
from streamer.readers.xml import decode, entity_error

TILES_PER_IMAGE = 10_000  # spaces out the numbers, so that they hold when an image is added
FIRST_NAMESAKE = 100_000  # the number of the first image that has none in liffile's list


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(".lif") else None


def describe(entry: Entry) -> Recording | None:
    path = entry.path
    if not leader_of(path.name):
        return None
    library = require("liffile", path)
    _check_header(path)
    with whole_file(path), library.LifFile(path) as file:
        images, check = _images(library, file), values.CrossCheck()
        faults = {number: _fault(path, image) for number, image in images.items()}
        stacks = {number: image for number, image in images.items() if not faults[number]}
        if not stacks:
            raise _no_stack(path, [fault for fault in faults.values() if fault])
        parts = [part for n, image in stacks.items() for part in _parts(path, n, image, check)]
        parts += [
            Part(
                (number * TILES_PER_IMAGE, 0),
                parts[0].shape,
                [path.name],
                partial(_refuse, fault),
                field_name=images[number].path,
            )
            for number, fault in faults.items()
            if fault
        ]
        first = next(iter(stacks.values()))
        return Recording(
            path=path,
            format="lif",
            time_points=first.sizes.get("T", 1),
            shape=parts[0].shape,
            dtype=first.dtype.name,
            voxel_um=_voxel_um(first, check),
            acquired=parts[0].acquired,
            parts=parts,
            origins={
                **dict.fromkeys(("sizes", "pixel size", "z step"), "the image's dimensions"),
                "acquired": "the image's time stamps",
            },
            warnings=check.warnings,
        )


def _check_header(path: Path) -> None:
    """liffile would read XML of any size, and expand its entities."""
    with path.open("rb") as file:
        start = file.read(13)
        if start.startswith(b"p\0\0\0"):
            size = 2 * int.from_bytes(start[9:], "little")
            check_metadata_size(path, size)
            if "<!ENTITY" in decode(file.read(size)):
                raise entity_error(path)


def _images(library: Any, file: Any) -> dict[int, Any]:
    """By number. Of the images that share a name, the last has the name and its number.

    Releases of liffile hide or rename the others. Stored stacks are known by their numbers in its
    list, so the images that it overlooks get none of those.
    """
    elements = [(name.split("/", 1)[-1], each) for name, each in _image_elements(file.xml_element)]
    listed = {image.xml_element for image in file.images}
    listed_names = {name for name, element in elements if element in listed}
    last = {name: element for name, element in elements if name in listed_names}
    numbers = {name: number for number, name in enumerate(last)}
    namesakes: Counter[str] = Counter()
    images = {}
    for at, (name, element) in enumerate(elements):
        is_flim = element.find("Data/SingleMoleculeDetection") is not None
        kind = library.LifFlimImage if is_flim else library.LifImage
        if element is last.get(name):
            images[numbers[name]] = kind(file, element, name)
        else:
            namesakes[name] += 1
            images[FIRST_NAMESAKE + at] = kind(file, element, f"{name} ({namesakes[name]})")
    return {
        number: image
        for number, image in sorted(images.items())
        if image.xml_element.find("Memory[@Size='0']") is None  # such an entry has no plane
    }


def _image_elements(parent: Element, above: str = "") -> Iterator[tuple[str, Element]]:
    for element in parent.findall("Children/Element") or parent.findall("Element"):
        name = above + element.get("Name", "")
        kinds = ("Data/Image", "Data/SingleMoleculeDetection[@IsImage='true']")
        if any(element.find(kind) is not None for kind in kinds):
            yield name, element
        yield from _image_elements(element, f"{name}/")


def _fault(path: Path, image: Any) -> SpinestreamError | None:
    """An image that is no stack is refused by name, and does not hold back the others."""
    blocks = image.parent.memory_blocks
    try:
        if image.is_flim:
            what = "holds lifetimes"
        elif tuple(image.dims[-2:]) != ("Y", "X") or not {*image.dims} <= {*"TMZCYX"}:
            what = f"has the axes {', '.join(image.dims)}"
        elif image.xml_element.find("Memory").get("MemoryBlockID") not in blocks:
            return UnfinishedError(path, f"It ends before its image {image.path} begins.")
        elif image.memory_block.size != image.nbytes:
            what = f"has {image.memory_block.size:,} bytes where its sizes make {image.nbytes:,}"
        else:
            return None
    except (ValueError, AssertionError):  # from liffile
        what = "has channels of different pixel types, or a layout that is not known"
    cause = f"Its image {image.path} {what}, and is not read."
    return SpinestreamError(path, cause, "Export it as OME-TIFF, or keep this file.")


def _no_stack(path: Path, faults: list[SpinestreamError]) -> SpinestreamError:
    if unfinished := [fault for fault in faults if isinstance(fault, UnfinishedError)]:
        return unfinished[0]
    causes = ["It holds no grey image in x and y that can be read.", *(f.cause for f in faults[:3])]
    return SpinestreamError(path, " ".join(causes), "Export the stacks as OME-TIFF.")


def _refuse(fault: SpinestreamError) -> PlaneStack:
    raise fault


def _parts(path: Path, number: int, image: Any, check: values.CrossCheck) -> Iterator[Part]:
    sizes = {axis: image.sizes.get(axis, 1) for axis in "MTCZYX"}
    shape = (sizes["C"], sizes["Z"], sizes["Y"], sizes["X"])
    check_shape(path, shape, sizes["M"] * sizes["T"])
    order = [*image.dims[:-2], *(axis for axis in "MTCZ" if axis not in image.dims)]
    planes = np.arange(np.prod([sizes[axis] for axis in order]))
    planes = planes.reshape([sizes[a] for a in order]).transpose([order.index(a) for a in "MTCZ"])
    stamps = [] if image.timestamps is None else image.timestamps
    started = _utc(stamps[0]) if len(stamps) else None
    if len(stamps) == planes.size:  # one for each plane, in the order of the file
        stamps_s = (stamps[planes.min(axis=(2, 3))] - stamps[0]) / np.timedelta64(1, "s")
    else:
        stamps_s = np.zeros(planes.shape[:2])
    # The T axis holds the span that the series took and no plan, so the two are not compared.
    even_s = image.coords.get("T", np.zeros(sizes["T"]))
    elapsed_s = np.where((stamps_s > 0) & (stamps_s < values.MAX_ELAPSED_S), stamps_s, even_s)
    block, dtype = image.memory_block, image.dtype.newbyteorder("<").str
    voxel_um = _voxel_um(image, check)
    for tile, time in np.ndindex(sizes["M"], sizes["T"]):
        yield Part(
            (number * TILES_PER_IMAGE + tile, time),
            shape,
            [path.name],
            partial(_locate, path, block.offset, planes[tile, time].ravel().tolist(), shape, dtype),
            acquired=values.later(started, float(elapsed_s[tile, time])),
            field_name=image.path + (f"/tile{tile + 1}" if sizes["M"] > 1 else ""),
            voxel_um=voxel_um,
            dtype=image.dtype.name,
        )


def _utc(stamp: np.datetime64) -> datetime | None:
    """A stamp is a Windows FILETIME, which counts in UTC. One of 0 comes out beyond any date."""
    time = stamp.astype("datetime64[ms]").item()
    return time.replace(tzinfo=UTC) if isinstance(time, datetime) else None


def _locate(path: Path, start: int, numbers: list[int], shape: Sizes, dtype: str) -> PlaneStack:
    size = shape[2] * shape[3] * np.dtype(dtype).itemsize
    if start + (max(numbers) + 1) * size > path.stat().st_size:
        raise UnfinishedError(path, "It ends before this stack does.")
    return PlaneStack([Plane(path, start + at * size, size) for at in numbers], shape, dtype)


def _voxel_um(image: Any, check: values.CrossCheck) -> Scale:
    """From the image's dimensions, or else from the settings of the scan."""
    element, depth = image.xml_element.find("Data/Image"), image.sizes.get("Z", 1)

    def spacing(axis: str) -> float:
        places = image.coords.get(axis, [0.0])
        return float(abs(places[-1] - places[0]) / max(1, len(places) - 1))

    def setting(name: str) -> tuple[str | None, str]:
        """As LAS AF writes it: the value and its unit."""
        record = element.find(f".//ScannerSettingRecord[@Identifier='{name}']")
        return (None, "m") if record is None else (record.get("Variant"), record.get("Unit") or "m")

    y_um, x_um = (
        check.pixel_um(
            {
                "the image's dimensions": values.pixel_um(spacing(axis), "m"),
                f"dblVoxel{axis}": values.pixel_um(*setting(f"dblVoxel{axis}")),
            }
        )
        for axis in "YX"
    )
    step, unit = setting("dblStepSize")
    stated = {
        "the image's dimensions": values.step_um(spacing("Z"), depth, "m"),
        "dblStepSize": values.step_um(step, depth, unit),
    }
    scan = element.find("Attachment/ATLConfocalSettingDefinition")
    if scan is not None and scan.get("Sections") == str(depth):
        ends = scan.get("Begin"), scan.get("End")
        stated["Begin and End of the scan"] = values.mean_step_um(*ends, depth, "m")
    return check.step_um(stated), y_um, x_um
