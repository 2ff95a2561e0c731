"""Measuring the heads that the detector missed, at places where the series says that one is."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from algorithms.detection.candidates import with_depth
from algorithms.detection.net import WEAKEST_SCORE
from algorithms.evidence.table import image_of
from algorithms.model.observation import Image, heads_of
from algorithms.model.time_point import TimePoint
from algorithms.volume import Floats, Integers

# In (z, y, x), so far does the light of a head reach. The net's map has no depth, so what lies
# above or below a head gets that head's score.
RIM_UM = np.array([6.0, 1.0, 1.0])


def with_missed_heads(
    time_point: TimePoint, serial: Integers, present: Integers
) -> TimePoint | None:
    """With a spine for each of these sites, if the picture shows a head there, or else None.

    The light beside another head that is `present` is taken for that one's.
    """
    readings, observation = time_point.readings, time_point.observation
    assert readings
    mapped = any(
        line.scores is not None for line in (observation.detected or observation).dendrites
    )
    shows = (readings.score >= WEAKEST_SCORE) | (not mapped)
    rows = np.flatnonzero(np.isin(readings.serial, serial) & shows)
    # The image is asked for in any case, so that a cache sees the visits in order of time.
    if not ((image := image_of(observation)) and len(rows)):
        return None
    rows = rows[np.argsort(-readings.score[rows], kind="stable")]
    heads_um = with_depth(image.fill, readings.place_um[rows].astype(float))
    taken = readings.spine[np.isin(readings.serial, present) & (readings.spine >= 0)]
    places = np.vstack([heads_of(observation)[taken], heads_um]) / RIM_UM
    kept = np.arange(len(places)) < len(taken)
    for i, near in enumerate(KDTree(places).query_ball_point(places[~kept], 1), len(taken)):
        kept[i] = not kept[near].any()
    rows, heads_um = rows[kept[len(taken) :]], heads_um[kept[len(taken) :]]
    if not len(rows):
        return None
    spine = readings.spine.copy()
    spine[rows] = len(observation.spines) + np.arange(len(rows))
    return replace(with_heads(time_point, image, heads_um), readings=replace(readings, spine=spine))


def with_heads(time_point: TimePoint, image: Image, heads_um: Floats) -> TimePoint:
    """With a spine at each place, after its own. The detector has no confidence in them."""
    observation, old = time_point.observation, time_point.retracing
    assert old
    if not len(heads_um):
        return time_point
    found = image.measure(observation, heads_um, np.zeros(len(heads_um)))
    retracing = replace(
        old,
        spines=old.spines + found,
        owner=np.append(old.owner, [spine.dendrite for spine in found]),
        along_um=np.append(old.along_um, [spine.along_um for spine in found]),
    )
    return replace(time_point, observation=retracing.of(observation), retracing=retracing)


def without_measured_heads(time_point: TimePoint) -> TimePoint:
    """As it was before `with_heads`."""
    old = time_point.retracing
    assert old
    spines = tuple(spine for spine in old.spines if spine.confidence > 0)
    count = len(old.owner) - len(old.spines) + len(spines)
    retracing = replace(old, spines=spines, owner=old.owner[:count], along_um=old.along_um[:count])
    return replace(
        time_point, observation=retracing.of(time_point.observation), retracing=retracing
    )
