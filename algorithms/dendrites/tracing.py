"""Tracing every dendrite of a stack in 3D."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from algorithms.curves import distances_along, normals, runs
from algorithms.dendrites.branches import joined_branches
from algorithms.dendrites.centring import centred
from algorithms.dendrites.paths import centre_line_pieces
from algorithms.dendrites.screening import POSSIBLE, line_features, lit_stretch
from algorithms.dendrites.shaft_map import AS_IMAGED, Mirrors, shaft_map
from algorithms.dendrites.slab import straighten, with_brightness
from algorithms.model.observation import Dendrite
from algorithms.nets.runtime import Net
from algorithms.parallel import each
from algorithms.profiles import MEDIAN_STEP_PER_SIGMA
from algorithms.sampling import sample
from algorithms.volume import DEPTH_WEIGHT, Floats, Volume

SHORTEST_BRANCH_UM = 4.5  # a shorter one may be a long spine
SHORTEST_LONE_UM = 10.0  # a shorter one may be a row of specks ...
SHORTEST_LONE_SHARE = 0.3  # ... unless it spans this much of a small field
FORK_REACH_UM = 1.8
FORK_POINTS, LEAST_CLEAR_POINTS = 8, 14
GLOW_UM = np.array([7.0, 1.5, 1.5])
# Following a known dendrite that is too dim to be traced.
CORE_UM, ASIDE_UM = np.array([-0.2, 0.0, 0.2]), np.array([1.2, 1.5, 1.8])  # across the line
RIDGE_POINTS = 8.0  # a ridge is judged over about 2 um each way
RIDGE_OVER_NOISE = 4.0
LEAST_RIDGE_POINTS = 8


def trace_dendrites(volume: Volume, net: Net, mirrors: Mirrors = AS_IMAGED) -> tuple[Dendrite, ...]:
    """Longest first, so that a parent comes before its branches."""
    chances = shaft_map(volume, net, mirrors)
    field_um = min(np.array(volume.pixels.shape[1:]) * volume.voxel.zyx_um[1:])
    shortest_lone_um = min(SHORTEST_LONE_UM, SHORTEST_LONE_SHARE * field_um)
    lines = [lit_stretch(volume, line) for line in joined_branches(centre_line_pieces(chances))]
    lines = [line for line in lines if _seen_um(line) >= min(SHORTEST_BRANCH_UM, shortest_lone_um)]
    shafts = each(lambda line: centred(volume, line), lines)
    features = [line_features(volume, chances, *pair) for pair in zip(lines, shafts, strict=True)]
    likely = [
        one for one in features if one.chance >= POSSIBLE and one.length_um >= shortest_lone_um
    ]
    if not likely:
        return ()
    brightest = max(likely, key=lambda feature: feature.contrast)

    dendrites: list[Dendrite] = []
    for shaft, feature in zip(shafts, features, strict=True):
        if feature.is_dendrite(brightest):
            own = _own_stretch(_from_its_fork(shaft, dendrites), dendrites)
            shortest_um = shortest_lone_um if own.parent is None else SHORTEST_BRANCH_UM
            if _seen_um(own.points_um) >= shortest_um:
                dendrites.append(own)
    return tuple(dendrites)


def follow_dim(volume: Volume, expected_um: Floats) -> list[Dendrite]:
    """The stretches of a dendrite, known from other visits, that stand out here as a ridge."""
    shaft = centred(volume, expected_um)
    if len(shaft.points_um) < LEAST_RIDGE_POINTS:
        return []
    points, aside_um = shaft.points_um, np.median(shaft.radius_um) + ASIDE_UM
    across = normals(points)[:, None, 1:]
    on, *sides = (
        sample(volume, points[:, None, 1:] + offsets[:, None] * across, points[:, :1])[:, 0].mean(1)
        for offsets in (CORE_UM, aside_um, -aside_um)
    )
    # Against the brighter side, since the edge of a glow is no ridge.
    ridge = np.min([gaussian_filter1d(on - side, RIDGE_POINTS) for side in sides], axis=0)
    noise = np.median(np.abs(np.diff((on - sides[0])[::2]))) / MEDIAN_STEP_PER_SIGMA
    clear = ridge > RIDGE_OVER_NOISE * noise / np.sqrt(2 * np.sqrt(np.pi) * RIDGE_POINTS)
    parts = [_part(shaft, run) for run in runs(clear) if clear[run].sum() >= LEAST_RIDGE_POINTS]
    return [with_brightness(part, straighten(volume, part)) for part in parts]


def _seen_um(line: Floats) -> float:
    return float(distances_along(line[:, 1:])[-1])


def _part(shaft: Dendrite, which: slice) -> Dendrite:
    return Dendrite(shaft.points_um[which].copy(), shaft.radius_um[which].copy(), shaft.parent)


def _from_its_fork(shaft: Dendrite, earlier: list[Dendrite]) -> Dendrite:
    """A branch starts at its parent; a lone dendrite runs rightward or downward."""
    ends, backward = shaft.points_um[[0, -1]], _part(shaft, np.s_[::-1])
    for number, dendrite in enumerate(earlier):
        apart, _ = KDTree(dendrite.points_um * DEPTH_WEIGHT).query(ends * DEPTH_WEIGHT)
        if apart.min() <= FORK_REACH_UM:
            return replace(shaft if apart[0] <= apart[1] else backward, parent=number)
    span = (ends[1] - ends[0])[1:]
    return shaft if span[np.abs(span).argmax()] >= 0 else backward


def _own_stretch(shaft: Dendrite, earlier: list[Dendrite]) -> Dendrite:
    """Without the ends that run along an earlier dendrite, in its glow."""
    if not earlier:
        return shaft
    traced = np.concatenate([dendrite.points_um for dendrite in earlier])
    clear = np.flatnonzero(KDTree(traced / GLOW_UM).query(shaft.points_um / GLOW_UM)[0] > 1)
    if len(clear) < LEAST_CLEAR_POINTS:
        return _part(shaft, np.s_[:1])
    return _part(shaft, np.s_[max(clear[0] - FORK_POINTS, 0) : clear[-1] + FORK_POINTS + 1])
