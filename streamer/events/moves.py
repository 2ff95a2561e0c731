"""The move that brings a field back, as `stack.analysed` gives it."""

import math

from algorithms.locating.stage import StageSettings
from algorithms.model.alignment import Alignment
from algorithms.model.time_point import TimePoint
from algorithms.volume import Point
from streamer.store.catalogue import Catalogue

_OTHER_ZOOM = 0.05
_UNKNOWN = (math.nan,) * 3


def is_usual_scan(alignment: Alignment) -> bool:
    """A mirrored or zoomed image has other axes than those that the settings describe."""
    return not alignment.mirrored and abs(alignment.zoom - 1) < _OTHER_ZOOM


def move_of_view(time_point: TimePoint) -> Point:
    """In the image's axes; NaN where unknown."""
    report, alignment = time_point.report, time_point.alignment
    if not (report and alignment) or not is_usual_scan(alignment):
        return _UNKNOWN
    z, y, x = report.drift_um
    if time_point.observation.shape[0] == 1:
        return math.nan, y, x
    return -z if alignment.reversed_in_z else z, y, x


def stage_of(catalogue: Catalogue) -> StageSettings:
    """The axes of the newest `watch` or `run`."""
    return StageSettings(**catalogue.last_settings().get("stage", {}))
