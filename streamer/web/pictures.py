"""The pictures that the page asks for, of one analysis of one stack."""

import threading
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from algorithms.model.observation import Observation
from algorithms.volume import DEPTH_WEIGHT, Floats, Pixels, Point
from streamer.errors import SpinestreamError
from streamer.store import previews
from streamer.store.catalogue import Catalogue
from streamer.store.images import read_window
from streamer.store.records import StoredStack
from streamer.store.tracks import decode_observation

_SMALL_PIXELS = 512
_CROP_DEPTH_UM = 1.6
_SHAFT_NEAR_UM = 6.0
_MOST_PIXELS = 2**24  # of the planes around a spine
_projecting = threading.Lock()  # one at a time leaves the cores to the analysis


@dataclass(frozen=True, eq=False)
class _Analysis:
    folder: Path
    stack: StoredStack
    encoded: bytes

    @property
    def observation(self) -> Observation:
        return decode_observation(self.encoded)

    def read(self, *window: slice) -> Pixels:
        return read_window(self.folder, self.stack.image, self.stack.channel, *window)

    def planes(self, *window: slice) -> Floats:
        if not (raw := self.read(*window)).size:
            raise SpinestreamError("Picture", "This lies outside the stack.", "Look elsewhere.")
        return previews.smoothed(raw, self.observation)


def projection(folder: Path, analysis_id: int, small: bool) -> bytes:
    analysis = _open(folder, analysis_id)
    kept = previews.preview_path(folder, analysis.stack.image, analysis.stack.labels)
    if (data := previews.read_preview(kept)) is None:
        with _projecting:
            if (data := previews.read_preview(kept)) is None:
                data = previews.projection(analysis.read, analysis.observation)
                previews.keep_preview(kept, data)
    if not small:
        return data
    picture = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)
    scale = min(1.0, _SMALL_PIXELS / max(picture.shape))
    size = [max(1, round(scale * side)) for side in picture.shape[::-1]]
    return previews.encoded(cv2.resize(picture, size, interpolation=cv2.INTER_AREA))


def overlay(folder: Path, seq: int) -> bytes:
    """Of the snapshot whose event has this `seq`."""
    if data := previews.read_preview(previews.overlay_path(folder, seq)):
        return data
    raise SpinestreamError(folder, "There is no such picture.", "Take another snapshot.")


def plane(folder: Path, analysis_id: int, z: int) -> bytes:
    analysis = _open(folder, analysis_id)
    return previews.as_png(analysis.planes(slice(z, z + 1))[0], analysis.observation.quality.signal)


def crop(folder: Path, analysis_id: int, z_um: float, rows: slice, columns: slice) -> bytes:
    analysis = _open(folder, analysis_id)
    observation = analysis.observation
    first, last = (
        int(np.clip(round((z_um + side) / observation.voxel.z_um), 0, observation.shape[0] - 1))
        for side in (-_CROP_DEPTH_UM, _CROP_DEPTH_UM)
    )
    picture = analysis.planes(slice(first, last + 1), rows, columns).max(axis=0)
    return previews.as_png(picture, observation.quality.signal)


def planes(folder: Path, analysis_id: int, window: tuple[slice, slice, slice]) -> bytes:
    """The planes of a window, one below the other, with the shaft that is there as the measure.

    So a spine looks alike in two visits, although the light fell unevenly.
    """
    analysis = _open(folder, analysis_id)
    observation = analysis.observation
    spans = [range(size)[part] for size, part in zip(observation.shape, window, strict=True)]
    if np.prod([len(span) for span in spans], dtype=float) > _MOST_PIXELS:
        raise SpinestreamError("Picture", "This is too large.", "Ask for single planes.")
    pixels = analysis.planes(*window)
    z, y, x = (observation.voxel.zyx_um * [span[len(span) // 2] for span in spans]).tolist()
    return previews.as_png(np.concatenate(pixels), _shaft_near(observation, (z, y, x)))


def _shaft_near(observation: Observation, place_um: Point) -> float:
    near = [
        each.brightness[
            np.linalg.norm((each.points_um - place_um) * DEPTH_WEIGHT, axis=1) < _SHAFT_NEAR_UM
        ]
        for each in observation.dendrites
        if each.brightness is not None
    ]
    grey = np.concatenate([[], *near])
    return float(np.median(grey)) if len(grey) else observation.quality.signal


def _open(folder: Path, analysis_id: int) -> _Analysis:
    with Catalogue(folder) as catalogue:
        if stack := catalogue.stacks.of_analysis(analysis_id):
            return _Analysis(folder, stack, catalogue.stacks.observation(stack))
    raise SpinestreamError(folder, "There is no such picture.", "Reload the page.")
