"""Stored pixels as PNG. A value is the square root of the brightness over the shafts', times 200.

That keeps faint spines apart in eight bits, and the page sets the contrast from it.
"""

import threading
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from algorithms.model.observation import Dendrite
from algorithms.volume import Floats, Pixels, VoxelSize
from streamer.errors import SpinestreamError
from streamer.store.catalogue import Catalogue
from streamer.store.images import open_pixels
from streamer.store.records import StoredStack
from streamer.store.tracks import decode_observation

PREVIEWS = "previews"
_SHAFT_LEVEL = 200
_SMALL_PIXELS = 512
_NEAR_UM, _NEAR_DEPTH_UM, _FAR_WEIGHT = 4.5, 3.5, 0.12
_CROP_DEPTH_UM = 1.6
_SMOOTHING_UM = 0.08
_PLANES_AT_ONCE = 4  # as they are stored
_projecting = threading.Lock()  # one at a time leaves the cores to the analysis


@dataclass(frozen=True, eq=False)
class _OpenImage:
    array: Any
    channel: int
    voxel: VoxelSize
    signal: float
    dendrites: tuple[Dendrite, ...]

    def planes(self, *window: slice) -> Floats:
        """Smoothed, and less the background."""
        planes = np.nan_to_num(
            self.array[(self.channel, *window)].astype(np.float32), posinf=0, neginf=0
        )
        if not planes.size:
            raise SpinestreamError("Picture", "This lies outside the stack.", "Look elsewhere.")
        sigma = _SMOOTHING_UM / self.voxel.x_um
        planes = np.array([cv2.GaussianBlur(plane, (0, 0), sigma) for plane in planes])
        return np.asarray(planes - np.percentile(planes[:, ::4, ::4], 25))

    def png(self, picture: Floats) -> bytes:
        white = self.signal if self.signal > 0 else max(float(picture.max()), 1e-9)
        return _encoded(np.clip(_SHAFT_LEVEL * np.sqrt(picture.clip(0) / white), 0, 255))


def projection(folder: Path, analysis_id: int, small: bool) -> bytes:
    """The brightest value near the dendrites; what lies far from them is dimmed."""
    kept = folder / PREVIEWS / f"{analysis_id}-{_stored(folder, analysis_id).checksum[:12]}.png"
    if (data := _read(kept)) is None:
        with _projecting:
            if (data := _read(kept)) is None:
                _keep(kept, data := _project(_open(folder, analysis_id)))
    if not small:
        return data
    picture = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)
    scale = min(1.0, _SMALL_PIXELS / max(picture.shape))
    size = [max(1, round(scale * side)) for side in picture.shape[::-1]]
    return _encoded(cv2.resize(picture, size, interpolation=cv2.INTER_AREA))


def plane(folder: Path, analysis_id: int, z: int) -> bytes:
    stack = _open(folder, analysis_id)
    return stack.png(stack.planes(slice(z, z + 1))[0])


def crop(folder: Path, analysis_id: int, z_um: float, rows: slice, columns: slice) -> bytes:
    stack = _open(folder, analysis_id)
    first, last = (
        int(np.clip(round((z_um + side) / stack.voxel.z_um), 0, stack.array.shape[1] - 1))
        for side in (-_CROP_DEPTH_UM, _CROP_DEPTH_UM)
    )
    return stack.png(stack.planes(slice(first, last + 1), rows, columns).max(axis=0))


def _project(stack: _OpenImage) -> bytes:
    _, depth, height, width = stack.array.shape
    picture = np.zeros((height, width), np.float32)
    for first in range(0, depth, _PLANES_AT_ONCE):
        for z, pixels in enumerate(stack.planes(slice(first, first + _PLANES_AT_ONCE)), first):
            np.maximum(picture, pixels * _nearness(stack, z, height, width), out=picture)
    return stack.png(picture)


def _nearness(stack: _OpenImage, z: int, height: int, width: int) -> Floats | float:
    """Drawn at one cell a micrometre, and enlarged."""
    if not stack.dendrites:
        return 1.0
    cells = np.ceil(stack.voxel.zyx_um[1:] * (height, width)).astype(int).clip(1, 2000)
    weight = np.full(cells, _FAR_WEIGHT, np.float32)
    points = np.concatenate([dendrite.points_um[::4] for dendrite in stack.dendrites])
    level = np.abs(points[:, 0] - z * stack.voxel.z_um) <= max(_NEAR_DEPTH_UM, stack.voxel.z_um)
    for _, y, x in points[level].astype(int).tolist():
        cv2.circle(weight, (x, y), round(_NEAR_UM), 1.0, -1)
    return np.asarray(cv2.resize(cv2.GaussianBlur(weight, (0, 0), 1.0), (width, height)))


def _stored(folder: Path, analysis_id: int) -> StoredStack:
    with Catalogue(folder) as catalogue:
        if stack := catalogue.stacks.of_analysis(analysis_id):
            return stack
    raise SpinestreamError(folder, "There is no such picture.", "Reload the page.")


def _open(folder: Path, analysis_id: int) -> _OpenImage:
    stack = _stored(folder, analysis_id)
    with Catalogue(folder) as catalogue:
        seen = decode_observation(catalogue.stacks.observation(stack))
    array = open_pixels(folder, stack.image)
    return _OpenImage(array, stack.channel, seen.voxel, seen.quality.signal, seen.dendrites)


def _encoded(picture: Pixels) -> bytes:
    return bytes(cv2.imencode(".png", picture.astype(np.uint8))[1])


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        if (data := path.read_bytes()).endswith(b"IEND\xaeB`\x82"):  # whole, after any power cut
            return data
    return None


def _keep(path: Path, data: bytes) -> None:
    """A read-only experiment has its projections made each time."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
