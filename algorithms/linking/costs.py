"""What a link between a site and a candidate is worth (Li et al. 2011, sections VI and VII).

Three things count: how alike the two are, whether the spine keeps its place among its lasting
neighbours, and whether the step fits the track so far.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.model.memory import Features
from algorithms.registration.skeleton import close_pairs, dot, normals
from algorithms.volume import Floats, Integers, Mask

# The cues, in um: the head along the shaft and across it, the base along the shaft relative to the
# head, the depth; and last the logarithm of the brightness.
_USUAL_SD = np.array([0.25, 0.2, 0.25, 0.6, 0.3])  # of one sighting about its site
_USUAL_SD_PAIRS = 15  # that guess weighs as much as so many measured links
_LEAST_SD = _USUAL_SD / 2
_UNRELATED_SD = np.array([0.6, 1.6, 0.9])  # of the last three cues, between neighbours
_HEADS_PER_UM2 = 0.3  # beside a shaft
_CLEAR_OF_AXIS_UM = 0.4  # a head nearer the centre line than this has no side
_SIDE_COST = 3.0
_FREEDOM = 4  # Student's t: a spine now and then moves far more than is usual
_MEDIAN_SIZE = 0.741  # of that distribution

NEIGHBOURHOOD_UM = 6.0

TAIL_PROBABILITY = 0.001
_HEAVY_TAIL = 1.4  # the standard deviation of Student's t over its scale
_PRIOR_SIGHTINGS = 4
_FLOOR_SD_UM = 0.2


@dataclass(frozen=True, eq=False)
class Comparison:
    """Pairs of features, one pair a row."""

    differences: Floats  # (n, cues)
    widen: Floats  # sqrt(1/m + 1/n), for features that are means of m and n sightings
    opposite: Floats

    def scatter(self, linked: Mask, segment: Integers) -> Floats:
        """For each pair, the spread of each cue among the links of its segment.

        Minutes and days between visits differ, and so do dendrites.
        """
        sizes = np.abs(self.differences) / self.widen[:, None]
        scatter = np.tile(_USUAL_SD, (len(sizes), 1))
        for own in (segment == number for number in np.unique(segment[linked])):
            measured, count = np.median(sizes[own & linked], axis=0), (own & linked).sum()
            scatter[own] += (
                (measured / _MEDIAN_SIZE - _USUAL_SD) * count / (count + _USUAL_SD_PAIRS)
            )
        return np.asarray(np.maximum(scatter, _LEAST_SD))

    def log_ratio(self, scatter: Floats = _USUAL_SD, cues: bool = True) -> Floats:
        """log P(difference | one spine) / P(difference | two). Without `cues`, by place alone."""
        sd = scatter * self.widen[:, None]
        tail = np.log1p(((self.differences / sd)[:, :2] ** 2).sum(axis=1) / _FREEDOM)
        area = 2 * np.pi * sd[:, 0] * sd[:, 1]
        ratio: Floats = -np.log(area * _HEADS_PER_UM2) - (_FREEDOM / 2 + 1) * tail
        if cues:
            rest, same = self.differences[:, 2:], np.minimum(sd[:, 2:], _UNRELATED_SD)
            ratio += (_log_density(rest, same) - _log_density(rest, _UNRELATED_SD)).sum(axis=1)
            ratio -= _SIDE_COST * self.opposite
        return ratio


def compare(old: Features, new: Features, widen: Floats, tangents: Floats) -> Comparison:
    step = new.head_um - old.head_um
    differences = [
        dot(step, tangents),
        dot(step, normals(tangents)),
        dot(new.foot_um - old.foot_um - step, tangents),
        step[:, 0],
        new.log_brightness - old.log_brightness,
    ]
    return Comparison(np.column_stack(differences), widen, _opposite_sides(old, new, tangents))


def _log_density(difference: Floats, sd: Floats) -> Floats:
    density: Floats = -np.log(sd) - (_FREEDOM + 1) / 2 * np.log1p((difference / sd) ** 2 / _FREEDOM)
    return density


def _opposite_sides(first: Features, second: Features, tangents: Floats) -> Floats:
    """1 where two spines stand clearly on opposite sides of the shaft, 0 on the same side."""
    sides = [
        np.clip(
            dot(features.head_um - features.foot_um, normals(tangents)) / _CLEAR_OF_AXIS_UM, -1, 1
        )
        for features in (first, second)
    ]
    opposite: Floats = np.maximum(-sides[0] * sides[1], 0)
    return opposite


def spatial_similarity(site: Integers, sites: Features, seen: Features, gate_um: float) -> Floats:
    """Li et al. 2011, eq. 8: a share of the distances, plus intersection over union.

    Not linking counts as one more candidate, at the gate, so a lone close one scores near 1.
    """
    distance = np.linalg.norm((seen.head_um - sites.head_um)[:, 1:], axis=1)
    total = np.bincount(site, distance)[site] + gate_um
    similarity: Floats = 1 - distance / total
    return similarity + disc_overlap(distance, sites.radius_um, seen.radius_um)


def disc_overlap(distance: Floats, first: Floats, second: Floats) -> Floats:
    """Intersection over union of two discs with these radii."""
    distance = np.maximum(distance, 1e-9)
    shared = np.zeros_like(distance)
    for near, far in ((first, second), (second, first)):
        cosine = (distance**2 + near**2 - far**2) / (2 * distance * near)
        angle = np.arccos(np.clip(cosine, -1, 1))
        shared += near**2 * (angle - np.sin(2 * angle) / 2)
    overlap: Floats = shared / (np.pi * (first**2 + second**2) - shared)
    return overlap


def graph_similarity(
    before_um: Floats, now_um: Floats, neighbours_before_um: Floats, neighbours_now_um: Floats
) -> Floats:
    """Eq. 12 for each pair of rows, from -1 to 0; 0 without neighbours.

    The neighbours are the spines linked between the same two times. The edges to each are
    compared one by one, where the paper compares sums in which a slide along the shaft cancels.
    """
    pair, neighbour = close_pairs(before_um, neighbours_before_um, NEIGHBOURHOOD_UM)
    old = np.linalg.norm((before_um[pair] - neighbours_before_um[neighbour])[:, 1:], axis=1)
    new = np.linalg.norm((now_um[pair] - neighbours_now_um[neighbour])[:, 1:], axis=1)
    other = (old > 0) & (new > 0)  # a spine is no neighbour of itself
    pair, old, new = pair[other], old[other], new[other]
    change = np.bincount(pair, np.abs(old - new), len(before_um))
    similarity: Floats = -change / np.maximum(np.bincount(pair, old + new, len(before_um)), 1e-9)
    return similarity


def strays(step_um: Floats, sightings: Integers, scatter_um2: Floats, usual_um: Floats) -> Mask:
    """Which steps from a track's mean a round Gaussian, fitted to the track, makes too unlikely.

    In the plane, P(distance > d) = exp(-d^2 / 2 sigma^2). A short track borrows its sigma from
    `usual_um`, the scatter of its segment's spines.
    """
    pooled = (scatter_um2 / 2 + _PRIOR_SIGHTINGS * (_HEAVY_TAIL * usual_um) ** 2) / (
        sightings - 1 + _PRIOR_SIGHTINGS
    )
    variance = np.maximum(pooled, _FLOOR_SD_UM**2) * (1 + 1 / sightings)
    tail = np.exp(-(step_um[:, 1:] ** 2).sum(axis=1) / (2 * variance))
    unlikely: Mask = tail < TAIL_PROBABILITY
    return unlikely
