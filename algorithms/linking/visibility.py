"""Whether a stack could have shown a spine at a given place.

A place is in view if it is well inside the stack, its dendrite is traced there, and it is not in
shadow, as under a blood vessel.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from algorithms.linking.state import take
from algorithms.model.alignment import Alignment
from algorithms.model.memory import Features
from algorithms.model.observation import Observation, extent_um
from algorithms.registration.skeleton import ShaftIndex, close_pairs, inside, shaft_of
from algorithms.volume import DEPTH_WEIGHT, Floats, Mask

_TRACED_WITHIN_UM = 1.2  # a centre line this near a spine's foot is its own
_LOOSE_END_POINTS = 2  # detectors are unsure beside the end of a tracing
_JOINED_UM = 2.0  # an end this near another branch is a fork
_SHADED = 0.5  # of the light that the stretch had when the spine was seen
_SAMPLES = 3  # candidates, whose median gives the light at a place


@dataclass(frozen=True, eq=False)
class View:
    """What one stack shows of some places, one a row."""

    places_um: Floats  # (n, 3): each head in the stack's own frame
    traced: Mask  # well inside the stack, and beside a traced dendrite
    in_view: Mask  # that, and not in shadow


def view_of(
    observation: Observation,
    alignment: Alignment,
    features: Features,
    usual_light: Floats,
    margin_um: float,
) -> View:
    """`usual_light` is each place's `shaft_light` in the stacks that showed its spine."""
    places = np.concatenate([features.head_um, features.foot_um])
    heads, feet = np.split(alignment.to_stack(places), 2)
    extent = extent_um(observation)
    margin = np.minimum(margin_um, extent / 4)  # a thin stack keeps its middle half
    _, beside = _well_traced(observation).beside(feet, _TRACED_WITHIN_UM)
    traced = beside & inside(heads, extent, margin)
    lit = shaft_light(observation, heads) >= _SHADED * usual_light
    return View(heads, traced, traced & lit)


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
    """Each candidate was measured against its shaft; the brightest channel is taken as the fill."""
    heads, light = [], []
    for spine in observation.spines:
        ratios = zip(spine.brightness, spine.relative_brightness, strict=True)
        if shafts := [head / relative for head, relative in ratios if relative]:
            heads.append(spine.head_um)
            light.append(max(shafts) / observation.quality.signal)
    return KDTree(np.reshape(heads, (-1, 3)) * DEPTH_WEIGHT), np.array(light)
