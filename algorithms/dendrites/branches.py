"""Joining pieces of centre line into branches: straight on through junctions and short gaps."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from algorithms.curves import distances_along, respaced, smoothed
from algorithms.model.observation import POINT_SPACING_UM
from algorithms.volume import DEPTH_WEIGHT, Floats

SHORTEST_PIECE_UM = 1.8  # anything shorter is the inside of a crossing, or a stub
HEADING_OVER_POINTS = 14
LONGEST_GAP_UM = 6.0
TOUCHING_UM = 1.5
SHARPEST_TURN = np.radians(65)
SHARPEST_TURN_IN_GAP = np.radians(40)


def joined_branches(pieces: list[Floats]) -> list[Floats]:
    """Evenly spaced centre lines, longest first."""
    lines = [
        smoothed(respaced(piece, POINT_SPACING_UM), 2)
        for piece in pieces
        if distances_along(piece[:, 1:])[-1] >= SHORTEST_PIECE_UM
    ]
    if not lines:
        return []
    # End 2i is the start of line i, and end 2i + 1 its finish.
    leaving = [way for line in lines for way in (line, line[::-1])]
    partner = _pair_ends(leaving)
    branches = []
    done: set[int] = set()
    for first in range(len(leaving)):
        if first not in partner and first // 2 not in done:
            chain = [first]
            while chain[-1] ^ 1 in partner:
                chain.append(partner[chain[-1] ^ 1])
            done.update(end // 2 for end in chain)
            branches.append(respaced(np.vstack([leaving[end] for end in chain]), POINT_SPACING_UM))
    return sorted(branches, key=len, reverse=True)


def _pair_ends(leaving: list[Floats]) -> dict[int, int]:
    ends = np.array([line[0] for line in leaving]) * DEPTH_WEIGHT
    outward = np.array([(line[0] - line[:HEADING_OVER_POINTS][-1])[1:] for line in leaving])
    options = []
    for a, b in sorted(KDTree(ends).query_pairs(LONGEST_GAP_UM)):
        gap = ends[b] - ends[a]
        width = float(np.linalg.norm(gap))
        turn = _angle(outward[a], -outward[b])
        detour = max(_angle(outward[a], gap[1:]), _angle(outward[b], -gap[1:]))
        touching = width <= TOUCHING_UM
        if turn < SHARPEST_TURN and (touching or detour < SHARPEST_TURN_IN_GAP):
            options.append((turn + (0 if touching else detour) + 0.1 * width, a, b))
    partner: dict[int, int] = {}
    chains = DisjointSet(range(len(leaving) // 2))
    for _, a, b in sorted(options):
        if a not in partner and b not in partner and chains.merge(a // 2, b // 2):
            partner[a], partner[b] = b, a
    return partner


def _angle(a: Floats, b: Floats) -> float:
    return float(abs(np.arctan2(a[0] * b[1] - a[1] * b[0], a @ b)))
