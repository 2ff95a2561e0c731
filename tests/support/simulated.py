"""Comparing an observation with the simulator's truth."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from skimage.draw import polygon2mask

from algorithms.model.observation import Observation, Spine
from algorithms.model.time_point import TimePoint
from algorithms.simulation.optics import splat
from algorithms.simulation.series import SimulationSettings, Truth
from algorithms.simulation.truth import TrueSpine

MATCH_UM = np.array([3.0, 0.6, 0.6])
GRID_UM, GRID_PIXELS = 0.04, 200


def reported(observation: Observation) -> list[Spine]:
    return [spine for spine in observation.spines if not spine.weak]


def pair_points(ours: ArrayLike, theirs: ArrayLike, reach_um: ArrayLike) -> list[tuple[int, int]]:
    """As many one-to-one pairs within reach as can be made."""
    apart = cdist(*(np.reshape(points, (-1, 3)) / reach_um for points in (ours, theirs)))
    pairs = zip(*linear_sum_assignment(np.where(apart <= 1, apart, 1e6)), strict=True)
    return [(i, j) for i, j in pairs if apart[i, j] <= 1]


def matched(observation: Observation, truth: Truth) -> list[tuple[Spine, TrueSpine]]:
    """Reported spines paired with the true ones whose heads are near theirs."""
    found = reported(observation)
    heads = ([spine.head_um for spine in some] for some in (found, truth.spines))
    return [(found[i], truth.spines[j]) for i, j in pair_points(*heads, MATCH_UM)]


def pooled_f1(stacks: list[tuple[Observation, Truth]]) -> float:
    hits = sum(len(matched(*stack)) for stack in stacks)
    return 2 * hits / sum(len(reported(seen)) + len(truth.spines) for seen, truth in stacks)


def f1(observation: Observation, truth: Truth) -> float:
    return pooled_f1([(observation, truth)])


def dice(found: Spine, true: TrueSpine, truth: Truth, settings: SimulationSettings) -> float:
    """The true outline is where the spine alone, blurred by the optics but free of noise, is at
    least half as bright as its peak, outside the shaft."""
    corner = np.array(true.head_um[1:]) - GRID_UM * GRID_PIXELS / 2
    shape = (GRID_PIXELS, GRID_PIXELS)
    places = (true.emitters[:, 1:3] - corner) / GRID_UM
    alone = splat(places, true.emitters[:, 3], shape, settings.psf_xy_um / GRID_UM)
    expected = alone >= alone.max() / 2

    shaft = [seen.dendrite for seen in truth.dendrites if seen.number == true.dendrite]
    if shaft:
        centres = np.vstack([stretch.points_um[:, 1:] for stretch in shaft])
        radii = np.concatenate([stretch.radius_um for stretch in shaft])
        distance, nearest = KDTree(centres).query(corner + np.argwhere(expected) * GRID_UM)
        expected[expected] = distance > radii[nearest]

    drawn = polygon2mask(shape, (found.outline_um - corner) / GRID_UM)
    return 2 * (drawn & expected).sum() / (drawn.sum() + expected.sum())


def length_ratio(observation: Observation, truth: Truth) -> float:
    """Traced over true length of dendrite."""
    traced = sum(dendrite.length_um for dendrite in observation.dendrites)
    return traced / sum(seen.dendrite.length_um for seen in truth.dendrites)


def link_counts(time_points: Iterable[TimePoint], truths: Iterable[Truth]) -> Counter:
    """Between correctly found spines: the right links, and all those made plus all those due."""
    identities = []
    for time_point, truth in zip(time_points, truths, strict=True):
        seen = [verdict for verdict in time_point.verdicts if verdict.spine is not None]
        heads = [each.place_um for each in seen], [spine.head_um for spine in truth.spines]
        pairs = pair_points(*heads, MATCH_UM)
        identities.append({seen[i].track_id: truth.spines[j].track_id for i, j in pairs})
    counts = Counter()
    for before, after in pairwise(identities):
        made = before.keys() & after.keys()
        counts["right"] += sum(before[track] == after[track] for track in made)
        counts["all"] += len(made) + len(set(before.values()) & set(after.values()))
    return counts
