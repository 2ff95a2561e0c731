"""A snapshot laid over the stack in which it was found, for a person to check."""

import cv2
import numpy as np

from algorithms.dendrites.shaft_map import PIXEL_UM
from algorithms.locating.pictures import Chart
from algorithms.locating.search import Location
from algorithms.model.alignment import rotation
from algorithms.volume import Floats, Pixels

_DEPTH_UM = 3.0  # each way, since the tissue tilts
_LONGEST_PX = 900
_FRAME = 110
_WHITE = 220  # full white glares in a dark room


def alone(snapshot: Chart) -> Pixels:
    """(y, x, 3), in green."""
    return np.asarray(_grey(snapshot.light)[..., None] * np.array([0, 1, 0], np.uint8))


def overlay(snapshot: Chart, stack: Chart, location: Location) -> Pixels:
    """(y, x, 3) in the snapshot's axes: it is green, the stack magenta, and both together white."""
    depths_um = stack.origin_um[0] + np.arange(len(stack.light)) * stack.step_um
    apart_um = np.abs(depths_um - location.centre_um[0])
    near = apart_um <= max(snapshot.middle_um[0] + _DEPTH_UM, apart_um.min())
    pictures = [_grey(snapshot.light), _grey(stack.light[near])]
    # From each picture's (column, row) to (x, y) pixels from the snapshot's middle.
    turns = [np.eye(2), rotation(np.radians(location.rotation_deg))[:0:-1, :0:-1]]
    middles = [np.zeros(2), location.drift_um[:0:-1] / PIXEL_UM]
    halves = [(np.array(picture.shape[::-1]) - 1) / 2 for picture in pictures]
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    frames = [square * h @ t.T + m for h, t, m in zip(halves, turns, middles, strict=True)]
    first, last = np.vstack(frames).min(axis=0) - 2, np.vstack(frames).max(axis=0) + 2
    scale = _LONGEST_PX / (last - first).max()
    size = np.ceil(scale * (last - first)).astype(int).tolist()
    layers = []
    for picture, turn, middle, half, frame in zip(
        pictures, turns, middles, halves, frames, strict=True
    ):
        matrix: Floats = scale * np.column_stack([turn, middle - turn @ half - first])
        layers.append(cv2.warpAffine(picture, matrix, size))
        corners = np.rint(scale * (frame - first)).astype(np.int32)
        cv2.polylines(layers[-1], [corners], True, _FRAME, 2, cv2.LINE_AA)
    return np.dstack([layers[1], layers[0], layers[1]])


def _grey(planes: Pixels) -> Pixels:
    picture = planes.max(axis=0).astype(np.float32)
    black, white = np.percentile(picture, [50, 99.8])
    return np.asarray(_WHITE * ((picture - black) / max(white - black, 1)).clip(0, 1), np.uint8)
