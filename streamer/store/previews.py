"""Stored pixels as PNG. A value is the square root of the brightness over the shafts', times 200.

That keeps faint spines apart in eight bits, and the page sets the contrast from it. A stack's
projection is kept in the experiment's previews/ folder.
"""

import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from algorithms.model.observation import Observation
from algorithms.parallel import each
from algorithms.preprocessing.shifts import finite
from algorithms.volume import Floats, Pixels
from streamer.store.images import short_digest

PREVIEWS = "previews"
_SHAFT_LEVEL = 200
_NEAR_UM, _NEAR_DEPTH_UM, _FAR_WEIGHT = 4.5, 2.5, 0.12
_SMOOTHING_UM = 0.08
_PLANES_AT_ONCE = 4  # as they are stored


def as_light(raw: Pixels, observation: Observation) -> Floats:
    """Stored pixels as numbers that rise with the light."""
    planes = finite(raw)
    return -planes if observation.inverted else planes


def smoothed(raw: Pixels, observation: Observation) -> Floats:
    """(z, y, x) planes, less their background."""
    planes, sigma_px = as_light(raw, observation), _SMOOTHING_UM / observation.voxel.x_um
    size = 2 * round(2 * sigma_px) + 1  # half of OpenCV's choice; the eye misses nothing
    for plane in planes:
        cv2.GaussianBlur(plane, (size, size), sigma_px, plane)
    step = max(4, min(planes.shape[1:]) // 64)
    planes -= np.percentile(planes[:, ::step, ::step], 25)
    return planes


def as_png(picture: Floats, white: float) -> bytes:
    """`white` is the shafts' brightness, if that is known."""
    white = white if white > 0 else max(float(picture.max()), 1e-9)
    return encoded(np.clip(_SHAFT_LEVEL * np.sqrt(picture.clip(0) / white), 0, 255))


def encoded(picture: Pixels) -> bytes:
    return bytes(cv2.imencode(".png", picture.astype(np.uint8))[1])


def projection(read: Callable[[slice], Pixels], observation: Observation) -> bytes:
    """The brightest value near the dendrites; what lies far from them is dimmed.

    `read` gives a range of planes of the cell fill.
    """
    depth, height, width = observation.shape
    picture, lock = np.zeros((height, width), np.float32), threading.Lock()

    def add(first: int) -> None:
        planes = smoothed(read(slice(first, first + _PLANES_AT_ONCE)), observation)
        brightest = planes.max(axis=0) * _nearness(observation, first, first + len(planes) - 1)
        with lock:
            np.maximum(picture, brightest, out=picture)

    each(add, range(0, depth, _PLANES_AT_ONCE))
    return as_png(picture, observation.quality.signal)


def _nearness(observation: Observation, first: int, last: int) -> Floats | float:
    """Of these planes. Drawn at one cell a micrometre, and enlarged."""
    if not observation.dendrites:
        return 1.0
    voxel, (_, height, width) = observation.voxel, observation.shape
    points = np.concatenate([dendrite.points_um[::4] for dendrite in observation.dendrites])
    depth_um = points[:, 0].clip(first * voxel.z_um, last * voxel.z_um)
    level = np.abs(points[:, 0] - depth_um) <= max(_NEAR_DEPTH_UM, voxel.z_um)
    if not level.any():
        return _FAR_WEIGHT
    cells = np.ceil(voxel.zyx_um[1:] * (height, width)).astype(int).clip(1, 2000)
    weight = np.full(cells, _FAR_WEIGHT, np.float32)
    for _, y, x in points[level].astype(int).tolist():
        cv2.circle(weight, (x, y), round(_NEAR_UM), 1.0, -1)
    return np.asarray(cv2.resize(cv2.GaussianBlur(weight, (0, 0), 1.0), (width, height)))


def preview_path(folder: Path, image: str, labels: str) -> Path:
    """Each analysis of an image has its own labels, and its own tracing."""
    return folder / PREVIEWS / f"{short_digest((image, labels))}.png"


def overlay_path(folder: Path, seq: int) -> Path:
    """The picture of the `snapshot.located` with this `seq`."""
    return folder / PREVIEWS / f"snapshot-{seq}.png"


def read_preview(path: Path) -> bytes | None:
    with suppress(OSError):
        if (data := path.read_bytes()).endswith(b"IEND\xaeB`\x82"):  # whole, after any power cut
            return data
    return None


def keep_preview(path: Path, data: bytes) -> None:
    """A read-only experiment has its projections made each time."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
