"""One shape class for each track. That of a single visit is too unsteady to count by."""

from collections import defaultdict
from collections.abc import Sequence
from math import dist
from statistics import median

from algorithms.measurement.shape import shape_class
from algorithms.model.observation import ShapeClass, Spine
from algorithms.model.time_point import TimePoint
from algorithms.statistics.settings import FilopodiumSettings


def track_shapes(
    time_points: Sequence[TimePoint], settings: FilopodiumSettings
) -> dict[int, ShapeClass]:
    """By the medians of each track's sightings.

    A class that changed from visit to visit would turn every flicker into a gain and a loss, once
    filopodia are counted apart.
    """
    sightings = defaultdict(list)
    for time_point in time_points:
        for verdict in time_point.verdicts:
            if verdict.spine is not None:
                sightings[verdict.track_id].append(time_point.observation.spines[verdict.spine])
    return {track_id: _shape(own, settings) for track_id, own in sightings.items()}


def _shape(spines: Sequence[Spine], settings: FilopodiumSettings) -> ShapeClass:
    return shape_class(
        median(dist(spine.tip_um[1:], spine.base_um[1:]) for spine in spines),
        median(spine.head_width_um for spine in spines),
        median(spine.volume_um3 for spine in spines),
        settings.filopodium_length_um,
        settings.filopodium_length_over_width,
    )
