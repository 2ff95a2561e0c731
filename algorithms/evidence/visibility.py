"""Whether a stack could have shown a spine at a given place.

A place is in view if it is well inside the stack, its dendrite is traced there, the shaft is not in
shadow, the picture there could be aligned, and no artefact spoils it. What is found at the place
plays no part.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from algorithms.model.observation import Observation, extent_um, heads_of
from algorithms.model.rows import take
from algorithms.model.time_point import TimePoint
from algorithms.quality.coverage import UNALIGNED_UM
from algorithms.registration.skeleton import ShaftIndex, close_pairs, feet_of, inside, shaft_of
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Mask

_TRACED_WITHIN_UM = 1.2  # a centre line this near a spine's foot is its own
_LOOSE_END_POINTS = 2  # detectors are unsure beside the end of a tracing
_JOINED_UM = 2.0  # an end this near another branch is a fork
# Of the light that the stretch had when the spine was seen. Where the light at the place is read,
# the model allows for a dim picture, so only deep shadow hides it.
SHADED = 0.5
_SAMPLES = 3  # whose median gives the light at a place


@dataclass(frozen=True, eq=False)
class Places:
    """Where spines are, or were, in the common frame. One a row."""

    head_um: Floats
    foot_um: Floats
    light: Floats  # `shaft_light` in the stacks that showed the spine
    segment: Integers  # its id; 0 if that is not known


def places_in(time_point: TimePoint) -> Places:
    """Of a good time point's own candidates."""
    assert time_point.alignment
    observation, to_reference = time_point.observation, time_point.alignment.to_reference
    heads, owner = heads_of(observation), [spine.dendrite for spine in observation.spines]
    return Places(
        to_reference(heads),
        to_reference(feet_of(observation)),
        shaft_light(observation, heads),
        np.array(time_point.dendrite_ids)[np.array(owner, int)],
    )


def in_view(
    time_point: TimePoint, places: Places, margin_um: float, shaded: float = SHADED
) -> Mask:
    assert time_point.alignment
    observation, both = time_point.observation, np.concatenate([places.head_um, places.foot_um])
    heads, feet = np.split(time_point.alignment.to_stack(both), 2)
    extent = extent_um(observation)
    margin = np.minimum(margin_um, extent / 4)  # a thin stack keeps its middle half
    lines = _well_traced(observation)
    _, beside = lines.beside(feet, _TRACED_WITHIN_UM)
    if time_point.retracing:  # a dendrite that crosses the place is not the spine's own
        ids = np.array(time_point.dendrite_ids)[lines.shaft.branch]
        foot, point = close_pairs(feet, lines.shaft.points_um, _JOINED_UM)
        own = np.bincount(foot, places.segment[foot] == ids[point], len(feet)) > 0
        beside &= own | (places.segment == 0)
    lit = shaft_light(observation, heads) >= shaded * places.light
    foot, _ = close_pairs(places.foot_um, time_point.alignment.unaligned_um, UNALIGNED_UM)
    aligned = np.bincount(foot, minlength=len(feet)) == 0
    shown = beside & inside(heads, extent, margin) & lit & aligned
    for artefact in observation.spoiled:
        if not (artefact.is_everywhere and observation.guidance.forced):
            shown &= ~artefact.holds(heads) & ~artefact.holds(feet)
    return np.asarray(shown)


@lru_cache(maxsize=8)  # asked for again at each look back
def _well_traced(observation: Observation) -> ShaftIndex:
    """The centre lines without their loose ends; an end that meets another branch is not loose."""
    shaft = shaft_of(observation)
    branch = np.pad(shaft.branch, _LOOSE_END_POINTS, constant_values=-1)
    behind, ahead = branch[: -2 * _LOOSE_END_POINTS], branch[2 * _LOOSE_END_POINTS :]
    near_end = (behind != shaft.branch) | (ahead != shaft.branch)
    i, j = close_pairs(shaft.points_um, shaft.points_um, _JOINED_UM)
    near_end[i[shaft.branch[i] != shaft.branch[j]]] = False
    return ShaftIndex(take(shaft, ~near_end))


def shaft_light(observation: Observation, places_um: Floats) -> Floats:
    """The shaft's brightness near each place, over the stack's signal; 1 if nothing tells."""
    tree, light = _samples(observation)
    if len(light) < _SAMPLES or not len(places_um):
        return np.ones(len(places_um))
    median: Floats = np.median(light[tree.query(places_um * DEPTH_WEIGHT, _SAMPLES)[1]], axis=1)
    return median


@lru_cache(maxsize=8)  # asked for again at each look back
def _samples(observation: Observation) -> tuple[KDTree, Floats]:
    """Without the shafts' own brightness, as in format 1, each candidate's shaft stands in."""
    places, light = list[ArrayLike](), list[float]()
    for dendrite in observation.dendrites:
        if dendrite.brightness is not None:
            places += list(dendrite.points_um)
            light += dendrite.brightness.tolist()
    for spine in () if light else observation.spines:
        ratios = zip(spine.brightness, spine.relative_brightness, strict=True)
        if shafts := [head / relative for head, relative in ratios if relative]:
            places.append(spine.head_um)
            light.append(max(shafts))  # the brightest channel is taken as the fill
    tree = KDTree(np.array(places).reshape(-1, 3) * DEPTH_WEIGHT)
    return tree, np.array(light) / observation.quality.signal
