"""The linker of Fan et al. 2009: ICP, then the likeliest pairing that keeps spines in order."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from algorithms.linking.live import Linker
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.sites import AlignedSpines
from algorithms.model.alignment import Alignment, rigid_fit
from algorithms.model.memory import Features, Memory, SiteState
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import Skeleton, close_pairs, dot, normals
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers

LEAST_LIKELIHOOD = 1e-4
ABSENT_SHARE = 0.3  # of its likelihood is left to a spine that was not there last time

PAPER_PIXEL_UM = 0.06
Y, X, CURVATURE, AREA, DIRECTION, SIDE = range(6)
VARIANCES = np.array([0.6**2, 0.6**2, 0.02 / PAPER_PIXEL_UM**2, 20, 0.25, 0.001])
CURVE_SIGMA_UM, CURVE_POINTS = 2.0, 12

STEPS, SETTLED_UM = 30, 0.005
FIELD_UM = 30.0  # the paper's; over a wider one, tissue is not rigid from day to day
REACH_UM = 2.0  # a point farther than this from the other skeleton has no counterpart


def graph_dp_linker(settings: LinkingSettings) -> Linker:
    registrar = IcpRegistrar(settings.max_rotation_deg, settings.warp_spacing_um)
    return Linker(settings, registrar, partial(match_in_order, settings))


def match_in_order(
    settings: LinkingSettings, memory: Memory, candidates: AlignedSpines
) -> Integers:
    """The row of each candidate's site, or -1."""
    old, new, tangents = memory.features, candidates.features, candidates.tangents
    rows = np.full(len(tangents), -1)
    site, spine = close_pairs(old.head_um, new.head_um, settings.max_distance_um)
    if not len(site):
        return rows
    old_tangents = tangents[KDTree(new.foot_um * DEPTH_WEIGHT).query(old.foot_um * DEPTH_WEIGHT)[1]]
    before, after = attributes(old, old_tangents)[site], attributes(new, tangents)[spine]
    before[dot(old_tangents[site], tangents[spine]) < 0, SIDE] *= -1  # traced from its other end
    chance = likelihood(before, after)

    state = memory.sites.state[site]
    expired = memory.sites.absences[site] > settings.max_gap
    possible = (chance > LEAST_LIKELIHOOD) & ~((state == SiteState.LOST) & expired)
    chance *= old.confidence[site] * new.confidence[spine]
    chance *= np.where(state == SiteState.PRESENT, 1, ABSENT_SHARE)
    site, spine, chance = site[possible], spine[possible], chance[possible]
    for pairs in stretches(site, spine):
        onward = tangents[spine[pairs[len(pairs) // 2]]]
        sites, i = _in_order(site[pairs], old.foot_um @ onward)
        spines, j = _in_order(spine[pairs], new.foot_um @ onward)
        table = np.zeros((len(sites), len(spines)))
        table[i, j] = chance[pairs]
        for first, second in ordered_pairs(table):
            rows[spines[second]] = sites[first]
    return rows


def _in_order(members: Integers, along_um: Floats) -> tuple[Integers, Integers]:
    """The distinct members along the shaft, and the rank of each given one among them."""
    distinct, which = np.unique(members, return_inverse=True)
    order = np.argsort(along_um[distinct], kind="stable")
    return distinct[order], np.argsort(order)[which]


def attributes(features: Features, tangents: Floats) -> Floats:
    """Equation 9, a row a spine. Left and right are as seen along its tangent."""
    reach = features.head_um - features.foot_um
    return np.column_stack(
        [
            features.foot_um[:, 1:],
            curvatures(features.foot_um, tangents),
            normalised(np.pi * features.radius_um**2),
            np.arctan2(reach[:, 1], reach[:, 2]),  # equation 12, as an angle
            np.where(dot(reach, normals(tangents)) < 0, -1, 1),
        ]
    )


def curvatures(feet_um: Floats, tangents: Floats) -> Floats:
    """Equation 10, |y''| / (1 + y'^2)^1.5, of a parabola through the branch points nearby."""
    count = min(CURVE_POINTS, len(feet_um))
    apart, near = KDTree(feet_um * DEPTH_WEIGHT).query(feet_um * DEPTH_WEIGHT, range(1, count + 1))
    offsets = feet_um[near] - feet_um[:, None]
    x, y = dot(offsets, tangents[:, None]), dot(offsets, normals(tangents)[:, None])
    powers = np.stack([x, x**2 / 2], axis=1)
    weighted = powers * np.exp(-(apart[:, None] ** 2) / (2 * CURVE_SIGMA_UM**2))
    normal = weighted @ powers.mT + 0.01 * np.eye(2)  # a lone point lies on a straight line
    slope, bend = np.linalg.solve(normal, weighted @ y[..., None])[..., 0].T
    return np.asarray(np.abs(bend) / (1 + slope**2) ** 1.5)


def normalised(areas: Floats) -> Floats:
    """Equation 11: (a - a_min) / (a_max - a_min)."""
    return np.asarray((areas - areas.min()) / max(np.ptp(areas), 1e-9))


def likelihood(old: Floats, new: Floats) -> Floats:
    """Equation 15, over its value for no change: a Gaussian with a diagonal covariance."""
    change = new - old
    change[:, DIRECTION] = (change[:, DIRECTION] + np.pi) % (2 * np.pi) - np.pi
    return np.asarray(np.exp(-(change**2 / VARIANCES).sum(axis=1) / 2))


def ordered_pairs(likelihoods: Floats) -> list[tuple[int, int]]:
    """S(i, j) = max(S(i - 1, j - 1) + d(i, j), S(i - 1, j), S(i, j - 1)), traced back."""
    i, j = likelihoods.shape
    score = np.zeros((i + 1, j + 1))
    for row, gains in enumerate(likelihoods):
        best = np.maximum(score[row, :-1] + gains, score[row, 1:])
        score[row + 1, 1:] = np.maximum.accumulate(best)
    pairs = []
    while i and j:
        if score[i, j] == score[i - 1, j]:
            i -= 1
        elif score[i, j] == score[i, j - 1]:
            j -= 1
        else:
            i, j = i - 1, j - 1
            pairs.append((i, j))
    return pairs[::-1]


def stretches(old: Integers, new: Integers) -> list[Integers]:
    """The possible pairs, in groups that share no spine and so can be solved apart."""
    if not len(old):
        return []
    shifted = new + old.max() + 1
    graph = coo_array((np.ones(len(old)), (old, shifted)), shape=(shifted.max() + 1,) * 2)
    group = connected_components(graph, directed=False)[1][old]
    return [np.flatnonzero(group == number) for number in np.unique(group)]


def icp(points_um: Floats, targets_um: Floats, rigid: Alignment) -> Alignment:
    """Pair each point with the closest target, fit a rigid move to the pairs, and repeat."""
    tree = KDTree(targets_um * DEPTH_WEIGHT)
    for _ in range(STEPS):
        placed = rigid.to_reference(points_um)
        apart, closest = tree.query(placed * DEPTH_WEIGHT)
        paired = apart <= REACH_UM
        if paired.sum() < 3:
            break
        rigid = rigid_fit(points_um[paired], targets_um[closest[paired]], rigid)
        if np.abs(rigid.to_reference(points_um) - placed).max() < SETTLED_UM:
            break
    return rigid


def skeleton_points(skeleton: Skeleton) -> Floats:
    return np.vstack([skeleton.shaft.points_um, skeleton.landmarks.heads_um])


@dataclass(frozen=True)
class IcpRegistrar(Registrar):
    """The shared search stands in for the paper's three points picked by hand."""

    def _finished(
        self, source: Skeleton, extent_um: Floats, target: Skeleton, found: Alignment
    ) -> Alignment:
        points, targets = skeleton_points(source), skeleton_points(target)
        guessed, places = found.to_reference(points), np.empty_like(points)
        # Each square moves rigidly with the field around it, and the moves are blended.
        squares = points[:, 1:] // (FIELD_UM / 2)
        for square in np.unique(squares, axis=0):
            centre = (square + 0.5) * FIELD_UM / 2
            field = (np.abs(points[:, 1:] - centre) <= FIELD_UM / 2).all(axis=1)
            rigid = icp(points[field], targets, rigid_fit(points[field], guessed[field], found))
            own = (squares == square).all(axis=1)
            places[own] = rigid.to_reference(points[own])
        return self._start(points, places, extent_um, found)
