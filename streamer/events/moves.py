"""The move that brings a field back, as `stack.analysed` gives it."""

import math

import numpy as np

from algorithms.locating.stage import StageSettings
from algorithms.model.time_point import TimePoint
from algorithms.volume import Point
from streamer.store.catalogue import Catalogue

_OTHER_SCAN = 0.15  # more change of area than tissue shows
_UNKNOWN = (math.nan,) * 3


def move_of_view(time_point: TimePoint) -> Point:
    """In the image's axes; NaN where unknown. A mirrored or zoomed image has other axes."""
    report, alignment = time_point.report, time_point.alignment
    if not (report and alignment) or abs(np.linalg.det(alignment.matrix[1:, 1:]) - 1) > _OTHER_SCAN:
        return _UNKNOWN
    z, y, x = report.drift_um
    if time_point.observation.shape[0] == 1:
        return math.nan, y, x
    return -z if alignment.reversed_in_z else z, y, x


def stage_of(catalogue: Catalogue) -> StageSettings:
    """The axes of the newest `watch` or `run`."""
    return StageSettings(**catalogue.last_settings().get("stage", {}))
