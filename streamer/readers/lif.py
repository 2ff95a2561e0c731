"""Leica LIF, through liffile. Each image in the file, and each of its tiles, is a position."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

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


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(".lif") else None


def describe(entry: Entry) -> Recording | None:
    path = entry.path
    if not leader_of(path.name):
        return None
    library = require("liffile", path)
    _check_header(path)
    with whole_file(path), library.LifFile(path) as file:
        images = {number: image for number, image in enumerate(file.images) if _is_stack(image)}
        if not images:
            raise SpinestreamError(
                path,
                "It holds no grey image in x and y: only line scans, spectra, colour or lifetimes.",
                "Export the stacks as OME-TIFF.",
            )
        parts = [part for number, image in images.items() for part in _parts(path, number, image)]
        others = ((n, image) for n, image in enumerate(file.images) if n not in images)
        parts += [_left_out(path, number, image, parts[0].shape) for number, image in others]
        first = next(iter(images.values()))
        return Recording(
            path=path,
            format="lif",
            time_points=first.sizes.get("T", 1),
            shape=parts[0].shape,
            dtype=first.dtype.name,
            voxel_um=_voxel_um(first),
            acquired=parts[0].acquired,
            parts=parts,
            origins={
                **dict.fromkeys(("sizes", "pixel size", "z step"), "the image's dimensions"),
                "acquired": "the image's time stamps",
            },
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


def _is_stack(image: Any) -> bool:
    return (
        not image.is_flim and tuple(image.dims[-2:]) == ("Y", "X") and {*image.dims} <= {*"TMZCYX"}
    )


def _left_out(path: Path, number: int, image: Any, shape: Sizes) -> Part:
    """An image that is no stack is refused by name, so that nobody takes it for stored."""
    what = "holds lifetimes" if image.is_flim else f"has the axes {', '.join(image.dims)}"
    cause = f"Its image {image.path} {what}, and is not read."

    def refuse() -> PlaneStack:
        raise SpinestreamError(path, cause, "Export it as OME-TIFF, or keep this file.")

    return Part((number * TILES_PER_IMAGE, 0), shape, [path.name], refuse, field_name=image.path)


def _parts(path: Path, number: int, image: Any) -> Iterator[Part]:
    sizes = {axis: image.sizes.get(axis, 1) for axis in "MTCZYX"}
    shape = (sizes["C"], sizes["Z"], sizes["Y"], sizes["X"])
    check_shape(path, shape, sizes["M"] * sizes["T"])
    order = [*image.dims[:-2], *(axis for axis in "MTCZ" if axis not in image.dims)]
    planes = np.arange(np.prod([sizes[axis] for axis in order]))
    planes = planes.reshape([sizes[a] for a in order]).transpose([order.index(a) for a in "MTCZ"])
    stamps = [] if image.timestamps is None else image.timestamps
    started = stamps[0].astype("datetime64[ms]").astype(datetime) if len(stamps) else None
    if len(stamps) == planes.size:  # one for each plane, in the order of the file
        stamps_s = (stamps[planes.min(axis=(2, 3))] - stamps[0]) / np.timedelta64(1, "s")
    else:
        stamps_s = np.zeros(planes.shape[:2])
    # The T axis holds the span that the series took and no plan, so the two are not compared.
    even_s = image.coords.get("T", np.zeros(sizes["T"]))
    elapsed_s = np.where((stamps_s > 0) & (stamps_s < values.MAX_ELAPSED_S), stamps_s, even_s)
    block, dtype = image.memory_block, image.dtype.newbyteorder("<").str
    if block.size != image.nbytes:
        raise ValueError("the pixels do not fill their block")
    for tile, time in np.ndindex(sizes["M"], sizes["T"]):
        yield Part(
            (number * TILES_PER_IMAGE + tile, time),
            shape,
            [path.name],
            partial(_locate, path, block.offset, planes[tile, time].ravel().tolist(), shape, dtype),
            acquired=values.later(started, float(elapsed_s[tile, time])),
            field_name=image.path + (f"/tile{tile + 1}" if sizes["M"] > 1 else ""),
            voxel_um=_voxel_um(image),
        )


def _locate(path: Path, start: int, numbers: list[int], shape: Sizes, dtype: str) -> PlaneStack:
    size = shape[2] * shape[3] * np.dtype(dtype).itemsize
    if start + (max(numbers) + 1) * size > path.stat().st_size:
        raise UnfinishedError(path, "It ends before this stack does.")
    return PlaneStack([Plane(path, start + at * size, size) for at in numbers], shape, dtype)


def _voxel_um(image: Any) -> Scale:
    z_m, y_m, x_m = (
        abs(places[-1] - places[0]) / max(1, len(places) - 1)
        for places in (image.coords.get(axis, [0.0]) for axis in "ZYX")
    )
    z_um = values.step_um(z_m, image.sizes.get("Z", 1), "m")
    return z_um, values.pixel_um(y_m, "m"), values.pixel_um(x_m, "m")
