"""One lossless OME-Zarr 0.4 image a stack, with its spine labels."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.volume import Pixels, VoxelSize
from streamer.errors import SpinestreamError
from streamer.store.folder import flush, staged
from streamer.store.zarr_files import (
    ArrayFiles,
    read_attributes,
    update_attributes,
    write_array,
    write_group,
)

if TYPE_CHECKING:
    import zarr

FIRST_LABELS = "spines"
_CHUNK = (1, 4, 512, 512)  # a plane or a crop reads little, and a stack is still few files
_AXES = [{"name": "c", "type": "channel"}] + [
    {"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"
]


def checksum(pixels: Pixels) -> str:
    """SHA-256 of the type, the shape and the little-endian pixels."""
    pixels = _little_endian(pixels)
    digest = hashlib.sha256(f"{pixels.dtype.name}{list(pixels.shape)}".encode())
    digest.update(pixels.data)
    return digest.hexdigest()


def short_digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def image_path(position: str, key: str, identity: str) -> str:
    """A readable name that is legal everywhere, and differs whenever `identity` does."""
    digest = short_digest((position, key, identity))
    return f"images/{_slug(position)}/{_slug(PurePosixPath(key).name)}-{digest}.ome.zarr"


def write_image(
    folder: Path,
    image: str,
    pixels: Pixels,
    labels: Callable[[], Pixels] | None,
    voxel: VoxelSize,
    provenance: dict[str, Any],
) -> None:
    """Write (c, z, y, x) pixels and (z, y, x) labels, unless a stopped run already did.

    The labels are asked for last, so that they can be worked out while the pixels are written.
    """
    if (folder / image).exists():
        return
    with staged(folder, folder / image) as path:
        _write_multiscale(path, pixels, voxel, {"spinestream": provenance})
        flush(path)  # now, while the labels are still awaited
        if labels:
            _write_labels(path / "labels" / FIRST_LABELS, labels(), voxel)
            write_group(path / "labels", {"labels": [FIRST_LABELS]})


def add_labels(folder: Path, image: str, name: str, labels: Pixels, voxel: VoxelSize) -> None:
    parent = folder / image / "labels"
    if not (parent / name).exists():
        with staged(folder, parent / name) as path:
            _write_labels(path, labels, voxel)
    names = sorted(child.name for child in parent.iterdir() if child.is_dir())
    update_attributes(parent, {"labels": names})


def set_scale(folder: Path, image: str, voxel: VoxelSize) -> None:
    """Of the image and of its label images."""
    for path in (folder / image, *(p for p in (folder / image / "labels").iterdir() if p.is_dir())):
        update_attributes(path, {"multiscales": _multiscales(voxel)})


def read_scale(folder: Path, image: str) -> VoxelSize:
    (dataset, *_) = read_attributes(folder / image)["multiscales"][0]["datasets"]
    return VoxelSize(*dataset["coordinateTransformations"][0]["scale"][1:])


def read_image(folder: Path, image: str) -> tuple[Pixels, VoxelSize]:
    return ArrayFiles(folder / image / "0").read(), read_scale(folder, image)


def read_intact(folder: Path, image: str, expected: str) -> tuple[Pixels, VoxelSize]:
    """Checked against the checksum, since Zarr reads a missing chunk as darkness."""
    damaged = SpinestreamError(image, "The image is missing or damaged.", "Restore it from a copy.")
    try:
        pixels, voxel = read_image(folder, image)
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise damaged from error
    if checksum(pixels) != expected:
        raise damaged
    return pixels, voxel


def open_pixels(folder: Path, image: str) -> "zarr.Array[Any]":
    """(c, z, y, x), read-only, and read only when sliced."""
    import zarr  # slow to import

    try:
        return zarr.open_array(folder / image / "0", mode="r", zarr_format=2)
    except (OSError, ValueError) as error:
        cause = "The image is missing or damaged."
        raise SpinestreamError(folder / image, cause, "Restore it from a copy.") from error


def read_window(folder: Path, image: str, channel: int, *window: slice) -> Pixels:
    """The (z, y, x) pixels of one channel within the slices."""
    try:
        return np.asarray(
            ArrayFiles(folder / image / "0").read(slice(channel, channel + 1), *window)[0]
        )
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        cause = "The image is missing or damaged."
        raise SpinestreamError(folder / image, cause, "Restore it from a copy.") from error


def _write_labels(path: Path, labels: Pixels, voxel: VoxelSize) -> None:
    described = {"image-label": {"version": "0.4", "source": {"image": "../../"}}}
    _write_multiscale(path, labels[np.newaxis], voxel, described)


def _multiscales(voxel: VoxelSize) -> list[Any]:
    scale = {"type": "scale", "scale": [1.0, *voxel.zyx_um.tolist()]}
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    return [{"version": "0.4", "axes": _AXES, "datasets": datasets}]


def _write_multiscale(path: Path, pixels: Pixels, voxel: VoxelSize, more: dict[str, Any]) -> None:
    write_group(path, {"multiscales": _multiscales(voxel), **more})
    pixels = _little_endian(pixels)
    write_array(path / "0", pixels, tuple(map(min, _CHUNK, pixels.shape)), sparse=True)


def _little_endian(pixels: Pixels) -> Pixels:
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))


def _slug(text: str) -> str:
    slug = re.sub(r"[^\w-]+", "_", text).strip("_")[-40:]
    reserved_on_windows = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)?", slug, re.IGNORECASE)
    return f"{slug}_" if reserved_on_windows else slug
