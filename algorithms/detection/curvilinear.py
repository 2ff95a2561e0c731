"""The curvilinear detector of Fan et al. 2009: spines are short lines that lead to the backbone."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, label
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from skimage.morphology import skeletonize

from algorithms.dendrites.slab import PIXEL_UM, Slab
from algorithms.detection.detector import Heads, beside_shaft, confidence_from, noise_along
from algorithms.detection.skeletons import AROUND, bridge, count_within, drawn, end_points, pieces
from algorithms.volume import Floats, Integers, Mask

SHAFT_SIGMAS_UM = np.array([0.3, 0.5])
SPINE_SIGMAS_UM = np.array([0.2, 0.28])
SHAFT_STRENGTH = 0.15
UPPER, UPPER_NOISES = 0.06, 0.5  # where the shaft's brightness is 1, plus a multiple of the noise
LOWER_SHARE = 0.7
WEAK_SHARE = 0.75  # a line that reaches only this much of the upper threshold is a weak candidate
SHORTEST_BACKBONE_UM, LINKING_UM = 4.8, 0.6
SHORTEST_LINE_UM = 0.3
FARTHEST_END_UM = 2.6
STEEPEST_APPROACH = 1.5  # the link over the shortest way to the backbone, at most
ATTACHED_UM = 0.2  # a line that comes this near the shaft's surface is a branch of the backbone
SAME_BRANCH_POINT_UM = 0.2
HEAD_UM = 0.4

OWN_PIXEL = 0.7  # a crest this near counts; at 0.5, one on the border is lost by both pixels

ALIKE = 0.1  # inner products that differ by less are taken for the same
NEIGHBOURS = 2


def detect_curvilinear(slab: Slab) -> Heads:
    image = slab.projection()
    backbone = _backbone(image)
    distance = distance_transform_edt(~backbone)
    # Beside a bright shaft the Hessian sees only the shaft, so spines are traced without it.
    standing_out = slab.without_shaft(image)
    found = ridges(standing_out, SPINE_SIGMAS_UM / PIXEL_UM)
    upper = UPPER + UPPER_NOISES * noise_along(standing_out)
    lines = centre_lines(found, LOWER_SHARE * upper, WEAK_SHARE * upper)
    lines &= distance * PIXEL_UM > slab.radius_um
    trunk = KDTree(np.argwhere(backbone))

    spines, roots = [], []
    for line in pieces(lines):
        inner = line[distance[*line.T].argmin()]
        gap_px = distance[*inner]
        if len(line) * PIXEL_UM < SHORTEST_LINE_UM or gap_px * PIXEL_UM > FARTHEST_END_UM:
            continue
        near = trunk.data[trunk.query_ball_point(inner, STEEPEST_APPROACH * gap_px)].astype(int)
        if gap_px * PIXEL_UM <= slab.radius_um[inner[1]] + ATTACHED_UM:
            end, root = inner, branch_point(near, inner)
        else:
            end, root = join(line, found.direction, near)
        strength = found.strength[*line.T]
        confidence = confidence_from(strength / upper[line[:, 1]], 1).max()
        head = _head(line, strength * distance[*line.T])
        length_px = np.linalg.norm(end - root) + np.linalg.norm(line - end, axis=1).max()
        spines.append([*head, confidence, length_px * PIXEL_UM - slab.radius_um[root[1]]])
        roots.append([root[1] * PIXEL_UM, np.sign(inner[0] - root[0])])
    table = np.reshape(spines, (-1, 4))
    keep = beside_shaft(slab, table[:, 0], table[:, 1])
    table, places = table[keep], np.reshape(roots, (-1, 2))[keep]
    # A spine is its branch point: of the lines that lead to one, the strongest stands for it.
    rivals = (cdist(places, places) <= SAME_BRANCH_POINT_UM) & (table[:, 2] > table[:, 2, None])
    return Heads(*table[~rivals.any(axis=1)].T)


def _head(line: Integers, weights: Floats) -> Floats:
    """The middle of the strongest, farthest stretch."""
    near = np.linalg.norm(line - line[weights.argmax()], axis=1) * PIXEL_UM <= HEAD_UM
    return np.asarray(np.average(line[near], 0, weights[near] ** 2))


def _backbone(image: Floats) -> Mask:
    found = ridges(image, SHAFT_SIGMAS_UM / PIXEL_UM)
    lines = centre_lines(found, SHAFT_STRENGTH / 3, SHAFT_STRENGTH)
    backbone = linked_backbone(
        lines, found.sigma_px, SHORTEST_BACKBONE_UM / PIXEL_UM, LINKING_UM / PIXEL_UM
    )
    backbone[len(backbone) // 2] |= not backbone.any()  # a stub of a dendrite
    return backbone


@dataclass(frozen=True, eq=False)
class Ridges:
    """At each pixel, for the scale that gives the greatest strength."""

    strength: Floats  # sigma^2 times the downward curvature across the line
    direction: Floats  # (row, column, 2): a unit vector along the line, of either sign
    sigma_px: Floats
    on_crest: Mask


def ridges(image: Floats, sigmas_px: Floats) -> Ridges:
    """Steger's test: the slope across the line vanishes within the pixel."""
    orders = [(1, 0), (0, 1), (2, 0), (0, 2), (1, 1)]
    y, x, yy, xx, xy = (
        np.stack([gaussian_filter(image, sigma, order) for sigma in sigmas_px]) for order in orders
    )
    curvature = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    strength = -curvature * sigmas_px[:, None, None] ** 2
    best = strength.argmax(axis=0)

    def chosen(values: Floats) -> Floats:
        return np.asarray(np.take_along_axis(values, best[None], axis=0)[0])

    heading = np.arctan2(2 * chosen(xy), chosen(xx - yy)) / 2
    down, right = np.sin(heading), np.cos(heading)
    slope = chosen(y) * right - chosen(x) * down
    on_crest = np.abs(slope) < -OWN_PIXEL * chosen(curvature)
    return Ridges(chosen(strength), np.dstack([down, right]), sigmas_px[best], on_crest)


def centre_lines(found: Ridges, lower: float | Floats, upper: float | Floats) -> Mask:
    """Hysteresis: a line starts above the upper threshold and runs on to the lower."""
    labels, _ = label(found.on_crest & (found.strength > lower), AROUND)
    started = np.unique(labels[found.strength > upper])
    return np.asarray(skeletonize(np.isin(labels, started[started > 0])))


def linked_backbone(lines: Mask, half_width_px: Floats, shortest_px: float, gap_px: float) -> Mask:
    """Two long lines are joined if their boundaries touch and the gap is short enough."""
    long = [piece for piece in pieces(lines) if len(piece) >= shortest_px]
    backbone = np.zeros_like(lines)
    for piece in long:
        backbone[*piece.T] = True
    for first, second in combinations(long, 2):
        if (
            max(first[:, 1].min() - second[:, 1].max(), second[:, 1].min() - first[:, 1].max())
            > gap_px
        ):
            continue
        apart = cdist(first, second)
        i, j = np.unravel_index(apart.argmin(), apart.shape)
        touch = half_width_px[*first[i]] + half_width_px[*second[j]] + np.sqrt(2)
        if apart[i, j] <= min(gap_px, touch):
            backbone[bridge(first[i], second[j])] = True
    return backbone


def branch_point(backbone: Integers, attached_end: Integers) -> Integers:
    """The backbone point with the most of the medial axis under a 3 x 3 template of ones.

    A tie goes to the point whose neighbours have the most.
    """
    nearest = backbone[np.linalg.norm(backbone - attached_end, axis=1).argmin()]
    axis, corner = drawn(np.vstack([backbone, np.column_stack(bridge(attached_end, nearest))]))
    own = count_within(axis)
    counts = [each[*(backbone - corner).T] for each in (count_within(own * axis), own)]
    return np.asarray(backbone[np.lexsort(counts)[-1]])


def steadied(own: Floats, neighbours: Floats) -> Floats:
    """Equation 3: an end that points across its neighbours takes their mean direction."""
    if not len(neighbours):
        return own
    mean = (neighbours * np.where(neighbours @ neighbours[0] < 0, -1, 1)[:, None]).sum(axis=0)
    mean /= np.linalg.norm(mean)
    return own if 1 - abs(own @ mean) <= ALIKE else np.asarray(mean)


def aimed_at(end: Integers, direction: Floats, backbone: Integers) -> Integers:
    """Equation 2: the backbone point with the greatest |V_p . V_b|.

    Of points that do about as well, it is the nearest.
    """
    apart = np.maximum(np.linalg.norm(backbone - end, axis=1), 1e-9)
    products = np.abs((backbone - end) @ direction) / apart
    best = np.where(products >= products.max() - ALIKE / 10, apart, np.inf).argmin()
    return np.asarray(backbone[best])


def chosen_end(smoothness: Floats, distances: Floats) -> int:
    """Equation 1: the end that goes on most smoothly; between ends alike in that, the nearest."""
    return int(np.where(smoothness >= smoothness.max() - ALIKE, distances, np.inf).argmin())


def join(line: Integers, direction: Floats, backbone: Integers) -> tuple[Integers, Integers]:
    """The end to link, and the branch point that it leads to."""
    mask, corner = drawn(line)
    ends: Integers = np.argwhere(end_points(mask)) + corner
    ends = ends if len(ends) else line  # a ring
    gaps = np.linalg.norm(ends[:, None] - backbone, axis=2).min(axis=1)
    forks = np.argwhere(mask & (count_within(mask) > 3)) + corner
    if len(forks) and len(ends) > 2:
        ends = np.delete(ends, gaps.argmax(), axis=0)  # the far end is the tip
    else:
        ends = ends[[gaps.argmin()]]
    headings = np.array([_heading(end, line, direction) for end in ends])
    aims = np.array([aimed_at(*each, backbone) for each in zip(ends, headings, strict=True)])
    smoothness = np.abs(headings @ direction[*(forks if len(forks) else ends)[0]])
    best = chosen_end(smoothness, np.linalg.norm(aims - ends, axis=1))
    return ends[best], aims[best]


def _heading(end: Integers, line: Integers, direction: Floats) -> Floats:
    nearest = line[np.argsort(np.linalg.norm(line - end, axis=1))[1 : NEIGHBOURS + 1]]
    return steadied(direction[*end], direction[*nearest.T])
