"""The net's map of heads beside a dendrite, kept so that any place can be looked up later."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from algorithms.dendrites.slab import ROWS, course_of, slab_pixels
from algorithms.detection.candidates import FARTHEST_UM, shaft_distances
from algorithms.detection.detector import Heads
from algorithms.model.observation import Dendrite
from algorithms.model.readings import LEAST_SCORE, score_of
from algorithms.volume import Floats

_STEPS = 16  # of a byte, for each unit of log odds
_AROUND = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))  # a place is this unsure, in pixels


def with_scores(dendrite: Dendrite, heads: Heads) -> Dendrite:
    """The best score around each pixel, as bytes and at half the resolution."""
    if heads.confidences is None:
        return dendrite
    best = cv2.dilate(score_of(heads.confidences).astype("f4"), _AROUND)
    small = cv2.resize(best, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return replace(dendrite, scores=np.rint((small - LEAST_SCORE) * _STEPS).astype("u1"))


def scores_at(dendrites: Sequence[Dendrite], places_um: Floats) -> Floats:
    """The log odds of a head, from the nearest dendrite's map; the least where there is none."""
    scores = np.full(len(places_um), LEAST_SCORE)
    if not (len(places_um) and (mapped := [d for d in dendrites if d.scores is not None])):
        return scores
    apart = shaft_distances(places_um, mapped)
    owner = np.where(apart.min(axis=0) <= FARTHEST_UM, apart.argmin(axis=0), -1)
    for number in np.unique(owner[owner >= 0]):
        own, dendrite = owner == number, mapped[number]
        pixels = slab_pixels(*course_of(dendrite), places_um[own], ROWS)[:, :2]
        scores[own] += map_coordinates(dendrite.scores, pixels.T / 2 - 0.25, float, 1) / _STEPS
    return scores
