"""Free-form deformation on distance maps (Li et al. 2011, section V-B), refined by the spines.

E = E_ssd + E_smooth + omega E_rep + E_spines is lowered by Gauss-Newton steps. Each term is a
squared distance over its variance, so the weights are lengths that can be measured.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from algorithms.model.alignment import Alignment
from algorithms.model.memory import SHAFT_STEP_UM, Shaft
from algorithms.registration.lattice_fit import LatticeFit
from algorithms.registration.skeleton import (
    Landmarks,
    ShaftIndex,
    Skeleton,
    close_pairs,
    dot,
    normals,
    resemblance,
)
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Mask

_BAND_UM = np.array([-1.0, 1.0])  # where the distance maps are compared, across the shaft
_SHAFT_SD_UM = 0.5  # generous, as neighbouring samples share their errors
_SPINE_SD_UM = 0.3
REPULSION = 5.5

_NEIGHBOURS = 8
_SHARED_UM = 6.0
_CLEARANCE_UM = 1.0
_PARALLEL = np.cos(np.radians(40))

_SLIDES_UM = np.linspace(-4, 4, 33)
_SLIDE_SD_UM = 2.0  # expected before looking
_HEAD_SD_UM = 0.5
_STRETCH_SD_UM = 6.0  # the spines about this near vote together
_BY_CHANCE = 0.15  # the affinity that a wrong slide finds

_UNPAIRED = 0.05  # the affinity at which a spine is as likely to have no partner


class Step(NamedTuple):
    stiffness: float
    shaft_blur_um: float  # about how far a shaft pulls
    spine_blur_um: float | None = None  # and a spine, if at all
    sliding: bool = False  # each stretch's spines pull together, along the shaft
    rematch: bool = False  # pair the branches again, now that they are nearer


SHAFTS = (Step(10, 2.0), Step(3, 1.0, rematch=True), Step(1, 0.6))
SHAFTS_THEN_SPINES = (
    *SHAFTS[:2],
    Step(6, 0.6, sliding=True),
    Step(3, 0.6, sliding=True),
    Step(2, 0.5, 0.7),
    Step(1, 0.5, 0.5),
    Step(1, 0.5, 0.4),
)


class BranchMatch:
    """Branches that run together for a stretch are partners.

    A branch may have several, since tracings break and join in different places at each visit.
    """

    def __init__(self, source: Shaft, target: ShaftIndex) -> None:
        """`source` is already roughly in place."""
        self._source, self._target = source, target
        _, self._own = np.unique(source.branch, return_inverse=True)
        _, self._other = np.unique(target.shaft.branch, return_inverse=True)
        j, close = target.beside(source.points_um, 3.0)
        close &= np.abs(dot(source.tangents, target.shaft.tangents[j])) > _PARALLEL
        back = ShaftIndex(source).nearest(target.shaft.points_um[j])
        mutual = close & (source.branch[back] == source.branch)
        shared = np.zeros((self._own.max() + 1, self._other.max() + 1))
        np.add.at(shared, (self._own[mutual], self._other[j[mutual]]), SHAFT_STEP_UM)
        # A short stretch counts too, unless both branches have a far better partner.
        best = np.minimum(shared.max(axis=1, keepdims=True), shared.max(axis=0))
        self._partners = (shared > 0) & (shared >= np.minimum(best / 2, _SHARED_UM))
        # Only a stretch that has its partner beside it repels; elsewhere a tracing may just differ.
        self._taken = np.zeros(len(self._other), bool)
        self._taken[j[close & self._partners[self._own, self._other[j]]]] = True
        self._clearance_um = _clearance(source)

    def neighbours(self, points_um: Floats) -> tuple[Integers, Mask, Integers, Mask]:
        """Each point's nearest partner point and nearest foreign one, and whether they exist."""
        count = min(_NEIGHBOURS, len(self._other))
        near = self._target.tree.query(points_um * DEPTH_WEIGHT, count)[1].reshape(-1, count)
        partner = self._partners[self._own[:, None], self._other[near]]
        foreign = ~partner & self._taken[near]
        turn = dot(self._source.tangents[:, None], self._target.shaft.tangents[near])
        partner &= np.abs(turn) > _PARALLEL
        rows = np.arange(len(near))
        return (
            near[rows, partner.argmax(axis=1)],
            partner.any(axis=1),
            near[rows, foreign.argmax(axis=1)],
            foreign.any(axis=1),
        )

    def intrusion(self, points_um: Floats, foreign: Integers) -> tuple[Floats, Floats]:
        """How far each point is inside the clearance of a foreign branch, and the way out.

        The sum of the squares stands for the count of Li et al. 2011, eq. 5.
        """
        offset = (points_um - self._target.shaft.points_um[foreign]) * DEPTH_WEIGHT
        across = normals(self._target.shaft.tangents[foreign])
        depth = np.maximum(self._clearance_um - np.sqrt(dot(offset, offset)), 0)
        return depth, across * np.where(dot(offset, across) < 0, -1.0, 1.0)[:, None]


def deform(
    source: Skeleton,
    target: Skeleton,
    start: Alignment,
    schedule: Sequence[Step],
    repulsion: float = REPULSION,
) -> Alignment:
    """Bend `start` to lay the source on the target; smoothness is asked of the change."""
    shaft, marks = source.shaft, source.landmarks
    band = shaft.points_um + _BAND_UM[:, None, None] * normals(shaft.tangents)
    points = np.concatenate([*band, marks.heads_um])
    fit = LatticeFit(points, start)
    alignment, origin, moved = start, start.to_reference(points), np.zeros_like(points)
    feet, split = start.to_reference(marks.feet_um), len(points) - len(marks.weight)
    placed = Shaft(
        start.to_reference(shaft.points_um),
        shaft.tangents @ start.matrix.T * start.zoom,
        shaft.branch,
    )
    lines = ShaftIndex(target.shaft)
    branches = BranchMatch(placed, lines)
    tangents = placed.tangents[ShaftIndex(placed).nearest(feet)]
    for step in schedule:
        now = origin + moved
        if step.rematch:
            centres = now[:split].reshape(band.shape).mean(axis=0)
            branches = BranchMatch(replace(placed, points_um=centres), lines)
        precision, force = np.zeros((len(points), 4)), np.zeros((len(points), 3))
        precision[:split], force[:split] = _shaft_terms(
            now[:split].reshape(band.shape), target.shaft, branches, step.shaft_blur_um, repulsion
        )
        here = Landmarks(now[split:], feet + moved[split:], marks.weight)
        precision[split:], force[split:] = _spine_terms(here, tangents, target.landmarks, step)
        # The terms ask for a step from here; the fit solves for the whole displacement.
        force += precision[:, :3] * moved
        force[:, 1:] += precision[:, 3:] * moved[:, :0:-1]
        alignment, moved = fit.solve(precision, force, step.stiffness)
    return alignment


def _shaft_terms(
    band: Floats, target: Shaft, branches: BranchMatch, blur_um: float, repulsion: float
) -> tuple[Floats, Floats]:
    """Eq. 3 on distance maps that are signed by the side of the centre line, and eq. 5."""
    centre = band.mean(axis=0)
    partner, paired, foreign, crowded = branches.neighbours(centre)
    gap = (target.points_um[partner] - centre) * DEPTH_WEIGHT
    along = dot(gap, target.tangents[partner])
    paired &= np.abs(along) <= 0.75 * SHAFT_STEP_UM
    # Far stretches are a different tracing, not a warp, so their pull fades.
    weight = paired / (1 + (dot(gap, gap) - along**2) / (2 * blur_um) ** 2) ** 2 / _SHAFT_SD_UM**2
    across = normals(target.tangents[partner])
    across *= np.where(dot(band[-1] - band[0], across) < 0, -1.0, 1.0)[:, None]
    difference = _BAND_UM[:, None] - dot(band - target.points_um[partner], across)
    precision, force = _directed(weight, across), (weight * difference)[..., None] * across
    precision[:, 0] = weight * DEPTH_WEIGHT[0] ** 2
    force[..., 0] = weight * DEPTH_WEIGHT[0] * gap[:, 0]

    depth, way_out = branches.intrusion(centre, foreign)
    push = repulsion * (crowded & (depth > 0)) / _SHAFT_SD_UM**2
    precision += _directed(push, way_out)
    force += (push * depth)[:, None] * way_out
    return np.tile(precision, (len(band), 1)), force.reshape(-1, 3)


def _directed(weight: Floats, direction: Floats) -> Floats:
    """The precision (zz, yy, xx, yx) of a pull that acts in one direction only."""
    z, y, x = direction.T
    precision: Floats = weight[:, None] * np.column_stack([z * z, y * y, x * x, y * x])
    return precision


def _spine_terms(
    source: Landmarks, tangents: Floats, target: Landmarks, step: Step
) -> tuple[Floats, Floats]:
    if step.sliding and len(tangents):
        belief, move = slide(source, tangents, target)
        weight = belief / _SPINE_SD_UM**2
        return _directed(weight, tangents), weight[:, None] * move
    if step.spine_blur_um is None:
        return np.zeros((len(tangents), 4)), np.zeros((len(tangents), 3))
    belief, move = pull(source, target, step.spine_blur_um)
    weight = belief[:, None] * (DEPTH_WEIGHT / _SPINE_SD_UM) ** 2
    return np.column_stack([weight, np.zeros(len(belief))]), weight * move


def _clearance(shaft: Shaft) -> Floats:
    """Branches that fork or cross in their own stack may come as close in the other."""
    count = min(_NEIGHBOURS, len(shaft.branch))
    distance, near = ShaftIndex(shaft).tree.query(shaft.points_um * DEPTH_WEIGHT, count)
    other = shaft.branch[near.reshape(-1, count)] != shaft.branch[:, None]
    room = np.where(other, distance.reshape(-1, count), np.inf).min(axis=1)
    clearance: Floats = np.clip(room - SHAFT_STEP_UM, 0, _CLEARANCE_UM)
    return clearance


def slide(source: Landmarks, tangents: Floats, target: Landmarks) -> tuple[Floats, Floats]:
    """For each source spine, the belief in its stretch's best slide, and that slide as a step.

    Every slide is tried, so a row of spines cannot lock on to its neighbours, as it can when
    each is drawn to the nearest.
    """
    count = len(source.weight)
    i, j = close_pairs(source.heads_um, target.heads_um, _SLIDES_UM[-1] + _HEAD_SD_UM)
    step = (target.heads_um[j] - source.heads_um[i]) * DEPTH_WEIGHT
    along = dot(step, tangents[i])
    miss = (along[:, None] - _SLIDES_UM) ** 2 + (dot(step, step) - along**2)[:, None]
    alike = resemblance(source, target, i, j) * target.weight[j]
    affinity = np.zeros((count, len(_SLIDES_UM)))
    np.maximum.at(affinity, i, alike[:, None] * np.exp(-miss / (2 * _HEAD_SD_UM**2)))
    votes = source.weight[:, None] * np.log1p(affinity / _BY_CHANCE)

    i, j = close_pairs(source.feet_um, source.feet_um, 2 * _STRETCH_SD_UM)
    apart, turn = source.feet_um[j] - source.feet_um[i], dot(tangents[i], tangents[j])
    near = np.exp(-dot(apart, apart) / (2 * _STRETCH_SD_UM**2)) * turn**4
    # A neighbour traced the other way round has its slides reversed.
    pool = sparse.coo_array((near, (i, j + count * (turn < 0))), shape=(count, 2 * count))
    pooled = pool @ np.concatenate([votes, votes[:, ::-1]])
    odds = softmax(pooled - _SLIDES_UM**2 / (2 * _SLIDE_SD_UM**2), axis=1)
    best = _SLIDES_UM[odds.argmax(axis=1)]
    belief = (odds * (np.abs(_SLIDES_UM - best[:, None]) <= _HEAD_SD_UM)).sum(axis=1)
    return belief**2 * source.weight, best[:, None] * tangents


def pull(source: Landmarks, target: Landmarks, blur_um: float) -> tuple[Floats, Floats]:
    """For each source spine, the belief that it has a partner, and the mean step to it."""
    count = len(source.weight)
    i, j = close_pairs(source.heads_um, target.heads_um, 3 * blur_um)
    step = target.heads_um[j] - source.heads_um[i]
    near = np.exp(-dot(step * DEPTH_WEIGHT, step * DEPTH_WEIGHT) / (2 * blur_um**2))
    affinity = near * resemblance(source, target, i, j) * source.weight[i] * target.weight[j]
    # A pair competes with the other pairs of both its spines.
    rivals = np.bincount(i, affinity)[i] + np.bincount(j, affinity)[j] - affinity
    share = affinity / (rivals + _UNPAIRED)
    belief = np.bincount(i, share, count).astype(float)
    total = np.column_stack([np.bincount(i, share * axis, count) for axis in step.T])
    return belief, total / np.maximum(belief, 1e-12)[:, None]
