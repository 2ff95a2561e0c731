"""One lossless OME-Zarr 0.4 image a stack, with its spine labels."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc

from algorithms.volume import Pixels, VoxelSize
from streamer.errors import SpinestreamError
from streamer.store.folder import flush, staged

FIRST_LABELS = "spines"
_CHUNK = (1, 4, 512, 512)  # a plane or a crop reads little, and a stack is still few files
_BLOSC = Blosc("lz4", 5, Blosc.BITSHUFFLE)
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
    labels: Callable[[], Pixels],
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
        _write_labels(path / "labels" / FIRST_LABELS, labels(), voxel)
        zarr.create_group(path / "labels", zarr_format=2, attributes={"labels": [FIRST_LABELS]})


def add_labels(folder: Path, image: str, name: str, labels: Pixels, voxel: VoxelSize) -> None:
    parent = folder / image / "labels"
    if not (parent / name).exists():
        with staged(folder, parent / name) as path:
            _write_labels(path, labels, voxel)
    names = sorted(child.name for child in parent.iterdir() if child.is_dir())
    zarr.open_group(parent, mode="r+", zarr_format=2).attrs["labels"] = list(names)


def set_scale(folder: Path, image: str, voxel: VoxelSize) -> None:
    """Of the image and of its label images."""
    for path in (folder / image, *(p for p in (folder / image / "labels").iterdir() if p.is_dir())):
        zarr.open_group(path, mode="r+", zarr_format=2).attrs["multiscales"] = _multiscales(voxel)


def read_image(folder: Path, image: str) -> tuple[Pixels, VoxelSize]:
    attributes: Any = zarr.open_group(folder / image, mode="r", zarr_format=2).attrs
    scale = attributes["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"]
    pixels = zarr.open_array(folder / image / "0", mode="r", zarr_format=2)[...]
    return np.asarray(pixels), VoxelSize(*scale[1:])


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
    try:
        return zarr.open_array(folder / image / "0", mode="r", zarr_format=2)
    except (OSError, ValueError) as error:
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
    attributes = {"multiscales": _multiscales(voxel), **more}
    group = zarr.create_group(path, zarr_format=2, attributes=attributes)
    pixels = _little_endian(pixels)
    chunk = tuple(map(min, _CHUNK, pixels.shape))
    group.create_array(
        "0",
        shape=pixels.shape,
        dtype=pixels.dtype,
        chunks=chunk,
        compressors=_BLOSC,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
    )
    _write_chunks(path / "0", pixels, chunk)


def _write_chunks(path: Path, pixels: Pixels, chunk: tuple[int, ...]) -> None:
    """As assigning to the Zarr array would, at a third of the cost. Empty chunks get no file."""
    block = np.empty(chunk, pixels.dtype)
    for index in np.ndindex(
        *(-(-size // step) for size, step in zip(pixels.shape, chunk, strict=True))
    ):
        part = pixels[tuple(np.s_[i * n : (i + 1) * n] for i, n in zip(index, chunk, strict=True))]
        if part.shape != chunk:
            block.fill(0)
        block[tuple(map(slice, part.shape))] = part
        if block.view(np.uint8).max():
            file = path.joinpath(*map(str, index))
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(_BLOSC.encode(block))


def _little_endian(pixels: Pixels) -> Pixels:
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))


def _slug(text: str) -> str:
    slug = re.sub(r"[^\w-]+", "_", text).strip("_")[-40:]
    reserved_on_windows = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)?", slug, re.IGNORECASE)
    return f"{slug}_" if reserved_on_windows else slug
