"""From a map of shaft chances to unbranched pieces of centre line."""

from itertools import product

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from algorithms.curves import distances_along
from algorithms.dendrites.shaft_map import CoarseVolume
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers

PASSABLE = 0.12  # a path may run through voxels this likely ...
SURE = 0.45  # ... but starts and ends only on these
SHORTEST_PATH_UM = 2.5
SHAFT_REACH_UM = np.array([5.0, 1.2, 1.2])  # voxels this near a path belong to it
JOIN_REACH = 0.45  # of SHAFT_REACH_UM: a path this near an earlier one has met it


def centre_line_pieces(chances: CoarseVolume) -> list[Floats]:
    """Pieces that run between ends and junctions."""
    voxels = np.argwhere(chances.values > PASSABLE)
    chance = chances.values[tuple(voxels.T)]
    if not (chance > SURE).any():
        return []
    places = chances.places_um(voxels)
    graph = _neighbour_graph(voxels, chance, chances)
    _, component = connected_components(graph, directed=False)
    pieces = []
    for number in np.unique(component[chance > SURE]):
        members = np.flatnonzero(component == number)
        if np.linalg.norm(np.ptp(places[members, 1:], axis=0)) > SHORTEST_PATH_UM:
            paths = _cheapest_paths(graph[members][:, members], places[members], chance[members])
            pieces += [places[members[piece]] for piece in _cut_at_junctions(paths)]
    return pieces


def _neighbour_graph(voxels: Integers, chance: Floats, chances: CoarseVolume) -> csr_array:
    """Steps between touching voxels, cheap along the middle of a shaft."""
    index = np.full(np.array(chances.values.shape) + 2, -1, np.int32)
    index[tuple((voxels + 1).T)] = np.arange(len(voxels))
    toll = 1 / chance**2
    edges = []
    for step in product([-1, 0, 1], repeat=3):
        if step > (0, 0, 0):
            other = index[tuple((voxels + 1 + step).T)]
            first = np.flatnonzero(other >= 0)
            length = np.linalg.norm(step * chances.spacing_um * DEPTH_WEIGHT)
            edges.append((first, other[first], length * (toll[first] + toll[other[first]])))
    rows, columns, costs = (np.concatenate(part) for part in zip(*edges, strict=True))
    return coo_array((costs, (rows, columns)), shape=(len(voxels),) * 2).tocsr()


def _cheapest_paths(graph: csr_array, places: Floats, chance: Floats) -> list[list[int]]:
    """Grow a tree: again and again, join the farthest unexplained voxel to it."""
    sure = chance > SURE
    root = int(np.argmax(dijkstra(graph, directed=False, indices=int(chance.argmax())) * sure))
    cost, previous = dijkstra(graph, directed=False, indices=root, return_predecessors=True)
    scaled = places / SHAFT_REACH_UM
    everything = KDTree(scaled)
    unexplained = sure.copy()
    meets = np.full(len(places), -1)  # the voxel of the tree that each nearby voxel leads to
    paths: list[list[int]] = []
    while unexplained.any():
        path = [int(np.argmax(np.where(unexplained, cost, -1)))]
        while meets[path[-1]] < 0 and path[-1] != root:
            path.append(int(previous[path[-1]]))
        near = np.unique(np.concatenate(everything.query_ball_point(scaled[path], 1)))
        unexplained[near] = False
        if distances_along(places[path, 1:])[-1] >= SHORTEST_PATH_UM:
            if meets[path[-1]] >= 0:
                path[-1] = int(meets[path[-1]])
            paths.append(path)
            distance, nearest = KDTree(scaled[path]).query(scaled[near])
            close = (distance <= JOIN_REACH) & (meets[near] < 0)
            meets[near[close]] = np.array(path)[nearest[close]]
    return paths


def _cut_at_junctions(paths: list[list[int]]) -> list[list[int]]:
    junctions = {path[-1] for path in paths}
    pieces = []
    for path in paths:
        start = 0
        for index in range(1, len(path)):
            if path[index] in junctions or index == len(path) - 1:
                pieces.append(path[start : index + 1])
                start = index
    return pieces
