"""What a re-link has time for: the mean of all visits, and the nets on every mirror image."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from algorithms.dendrites.slab import (
    DEPTHS_UM,
    OVERRUN,
    PIXEL_UM,
    Slab,
    course_of,
    same_tissue,
    straighten_all,
)
from algorithms.detection.candidates import (
    FARTHEST_UM,
    RESOLVED_UM,
    locate,
    shaft_distances,
    with_depth,
)
from algorithms.detection.detector import Detector
from algorithms.detection.net import EVERY_MIRRORING, WEAKEST_SCORE, NetDetector
from algorithms.detection.registry import DETECTORS
from algorithms.detection.scores import scores_at, with_scores
from algorithms.evidence.light import best_fit
from algorithms.evidence.missed import RIM_UM, with_heads
from algorithms.model.alignment import KNOT_SPACING_UM, Alignment
from algorithms.model.observation import (
    DETECTION_THRESHOLD,
    SAME_HEAD_UM,
    Dendrite,
    Image,
    Observation,
    extent_um,
    heads_of,
)
from algorithms.model.time_point import TimePoint
from algorithms.parallel import each
from algorithms.quality.image import with_light
from algorithms.registration.by_image import MATCHED
from algorithms.registration.skeleton import inside
from algorithms.volume import Floats, Integers

_BLOCK, _REACH = 27, 7  # pixels, each way: of the stretch that is matched, and of the search


class MeanPicture:
    """The tissue beside each segment, straightened in the common frame and summed over visits."""

    def __init__(self, segments: Sequence[Dendrite], ids: Sequence[int]) -> None:
        self._segments, self._ids = segments, ids
        self._planes: list[Floats | float] = [0.0] * len(segments)
        self._counts: list[Floats] = [np.zeros(1)] * len(segments)
        self._slabs: list[Slab] = []  # of any visit, for what the mean does not change

    def add(self, time_point: TimePoint, image: Image) -> None:
        self._slabs = self._seen(time_point, image)
        for i, slab in enumerate(self._slabs):
            self._planes[i] += slab.planes * slab.in_field
            self._counts[i] = self._counts[i] + slab.in_field

    def aligned(self, time_point: TimePoint, image: Image) -> Alignment:
        """The alignment of a visit that was added, corrected so that it fits the mean."""
        old = time_point.alignment
        assert old
        placed, moves = list[Floats](), list[Floats]()
        for i, slab in enumerate(self._seen(time_point, image)):
            centres, across = course_of(self._segments[i])
            columns, shifts = _shifts(slab, self._mean(i))
            along = np.gradient(centres, axis=0)[columns] * [0, 1, 1]
            placed.append(centres[columns])
            moves.append(shifts[:, :1] * PIXEL_UM * across[columns] + shifts[:, 1:] * along)
        common_um = np.concatenate(placed)
        if not len(common_um):
            return old
        uncorrected = replace(old, knots_um=np.empty((0, 3)), corrections_um=np.empty((0, 3)))
        knots_um = uncorrected.to_reference(old.to_stack(common_um))
        corrections_um = common_um + np.concatenate(moves) - knots_um
        far = KDTree(knots_um).query(old.knots_um)[0] > KNOT_SPACING_UM
        return replace(
            old,
            knots_um=np.vstack([knots_um, old.knots_um[far]]),
            corrections_um=np.vstack([corrections_um, old.corrections_um[far]]),
        )

    def heads_um(self, detector: Detector) -> Floats:
        """The spines of the mean picture, in the common frame."""

        def found(i: int) -> Floats:
            centres, across = course_of(self._segments[i])
            slab = replace(self._slabs[i], planes=self._mean(i), in_field=self._counts[i] > 0)
            slab = replace(slab, centres_um=centres, across=across)
            heads = detector(slab)
            clear = heads.confidence >= DETECTION_THRESHOLD
            return slab.places_um(heads.rows[clear], heads.columns[clear])

        heads_um = np.concatenate(each(found, range(len(self._slabs))))
        twice = KDTree(heads_um / RESOLVED_UM).query_pairs(1, output_type="ndarray")  # at a fork
        return np.delete(heads_um, twice[:, 1], axis=0)

    def _mean(self, i: int) -> Floats:
        return np.asarray(self._planes[i] / np.maximum(self._counts[i], 1), "f4")

    def _seen(self, time_point: TimePoint, image: Image) -> list[Slab]:
        """Each segment's slab; it is in the field only where this visit has traced the segment."""
        assert time_point.alignment
        observation, to_stack = time_point.observation, time_point.alignment.to_stack
        ids = np.array(time_point.dendrite_ids)

        def seen(i: int) -> Slab:
            slab = same_tissue(self._segments[i], image.fill, to_stack)
            lines = [
                observation.dendrites[j].points_um for j in np.flatnonzero(ids == self._ids[i])
            ]
            apart_um, _ = KDTree(np.vstack([np.empty((0, 3)), *lines])).query(slab.centres_um)
            return replace(slab, in_field=slab.in_field & (apart_um <= (OVERRUN + 5) * PIXEL_UM))

        return each(seen, range(len(self._segments)))


def _shifts(slab: Slab, mean: Floats) -> tuple[Integers, Floats]:
    """The columns at which a slab matches the mean, and the (row, column) by which to move it."""
    ours, theirs = (
        np.arcsinh(8 * cv2.GaussianBlur(planes[np.abs(DEPTHS_UM) <= 2].mean(axis=0), (0, 0), 1.4))
        for planes in (slab.planes, mean)
    )
    width, margin = ours.shape[1], _BLOCK + _REACH
    count = max(round((width - 2 * margin) * PIXEL_UM / KNOT_SPACING_UM) + 1, 0)
    columns, shifts = [], []
    for column in np.rint(np.linspace(margin, width - 1 - margin, count)).astype(int):
        around = np.s_[:, column - margin : column + margin + 1]
        if width > 2 * margin and slab.in_field[around][_REACH:-_REACH].all():
            block = ours[around][2 * _REACH : -2 * _REACH, _REACH:-_REACH]
            fits = cv2.matchTemplate(theirs[around][_REACH:-_REACH], block, cv2.TM_CCOEFF_NORMED)
            if fits.max() >= MATCHED:
                columns.append(column)
                shifts.append(best_fit(fits) - _REACH)
    return np.array(columns, int), np.reshape(shifts, (-1, 2))


def traced_again(observation: Observation, image: Image) -> Observation:
    """What the detector found, with a thorough tracing in place of its own."""
    detected, lines = observation.detected or observation, image.trace(thorough=True)
    lines = tuple(map(with_light, lines, straighten_all(image.fill, lines)))
    return replace(detected, dendrites=lines) if lines and detected.dendrites else detected


def thorough_detector(image: Image) -> Detector:
    detector = DETECTORS[image.settings.detector](image.model)
    if isinstance(detector, NetDetector):
        return replace(detector, mirrorings=EVERY_MIRRORING)
    return detector


def looked_at_again(
    time_point: TimePoint, image: Image, lasting_um: Floats
) -> tuple[TimePoint, Floats]:
    """The visit with the heads of a second look, and a confidence for each of its spines.

    The detector's spines keep their indices. One that the second look does not see gets NaN,
    as does one that is beside no segment, and a granule.
    `lasting_um` are the heads of the mean picture. Each gets a candidate where this visit has
    none, if the net sees a trace of one.
    """
    assert time_point.alignment
    assert time_point.retracing
    observation, detector = time_point.observation, thorough_detector(image)
    detected, segments = observation.detected or observation, observation.dendrites
    confidence = np.array([spine.confidence for spine in observation.spines], float)
    known_um, more_um = heads_of(observation), np.empty((0, 3))
    if isinstance(detector, NetDetector) and (lines := detected.dendrites):
        fill = image.as_detected(lines)
        slabs = straighten_all(fill, lines)
        found = each(detector, slabs)
        again = locate(fill, lines, slabs, found)
        apart, nearest = KDTree(known_um / RESOLVED_UM).query(again.heads_um / RESOLVED_UM)
        # A head on a stretch that is too dim for the tracing gets no second look.
        to_line, to_segment = (_apart_um(known_um, each) for each in (lines, segments))
        confidence[to_segment > to_line - SAME_HEAD_UM] = np.nan
        np.fmax.at(confidence, nearest[apart <= 1], again.confidence[apart <= 1])
        more_um = again.heads_um[apart > 1]
        confidence = np.append(confidence, again.confidence[apart > 1])
        detected = replace(detected, dendrites=tuple(map(with_scores, lines, found)))
    places_um = time_point.alignment.to_stack(lasting_um)
    places_um = places_um[inside(places_um, extent_um(observation))]
    if len(places_um):
        places_um = with_depth(image.fill, places_um)
        scores = scores_at(detected.dendrites, places_um)
        heads = KDTree(np.vstack([known_um, more_um])[np.isfinite(confidence)] / RIM_UM)
        new = (heads.query(places_um / RIM_UM)[0] > 1) & (scores >= WEAKEST_SCORE)
        more_um = np.vstack([more_um, places_um[new]])
        confidence = np.append(confidence, expit(scores[new]))
    confidence[_apart_um(np.vstack([known_um, more_um]), segments) > FARTHEST_UM] = np.nan
    for granules in (one for one in observation.spoiled if one.cause == "granule"):
        confidence[len(known_um) :][granules.holds(more_um)] = np.nan
    time_point = replace(time_point, observation=time_point.retracing.of(detected))
    return with_heads(time_point, image, more_um), confidence


def _apart_um(heads_um: Floats, lines: Sequence[Dendrite]) -> Floats:
    return np.asarray(shaft_distances(heads_um, lines).min(axis=0))
