"""What registration sees of a stack, its centre lines and spine heads, and how to search them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from algorithms.model.alignment import Alignment
from algorithms.model.memory import SHAFT_STEP_UM, Shaft
from algorithms.model.observation import Dendrite, Observation
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Mask

FAINT = 0.4  # candidates with less confidence than this are mostly noise

_REACH_SD_UM = 0.5  # of the vector from foot to head, which tells the sides of a shaft apart


@dataclass(frozen=True, eq=False)
class Landmarks:
    heads_um: Floats  # (m, 3)
    feet_um: Floats  # (m, 3): the point of the centre line under each spine's base
    weight: Floats  # (m,): the belief that it is a spine, 0 to 1


@dataclass(frozen=True, eq=False)
class Skeleton:
    shaft: Shaft
    landmarks: Landmarks

    def turned(self, rigid: Alignment) -> "Skeleton":
        """The same skeleton after a move without a warp."""
        shaft, marks, move = self.shaft, self.landmarks, rigid.to_reference
        return Skeleton(
            Shaft(
                move(shaft.points_um), shaft.tangents @ rigid.matrix.T * rigid.zoom, shaft.branch
            ),
            Landmarks(move(marks.heads_um), move(marks.feet_um), marks.weight),
        )


class ShaftIndex:
    """The distance map of a set of centre lines, evaluated only where it is asked for."""

    def __init__(self, shaft: Shaft) -> None:
        self.shaft = shaft
        self.tree = KDTree(shaft.points_um * DEPTH_WEIGHT)

    def nearest(self, points_um: Floats) -> Integers:
        index: Integers = self.tree.query(points_um * DEPTH_WEIGHT)[1]
        return index

    def beside(self, points_um: Floats, reach_um: float) -> tuple[Integers, Mask]:
        """The nearest point of the lines, and whether it is abreast and within reach."""
        if not len(self.shaft.points_um):
            return np.zeros(len(points_um), int), np.zeros(len(points_um), bool)
        index = self.nearest(points_um)
        offset = (points_um - self.shaft.points_um[index]) * DEPTH_WEIGHT
        along = dot(offset, self.shaft.tangents[index])
        abreast = np.abs(along) <= 0.75 * SHAFT_STEP_UM
        return index, abreast & (dot(offset, offset) - along**2 <= reach_um**2)


def dot(first: Floats, second: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", first, second)
    return product


def normals(tangents: Floats) -> Floats:
    """Unit vectors across the shaft, in the image plane."""
    turned: Floats = tangents[..., [0, 2, 1]] * np.array([0, 1, -1])
    return turned


def points_at(dendrite: Dendrite, along_um: Floats) -> Floats:
    along = dendrite.along_um
    return np.column_stack([np.interp(along_um, along, axis) for axis in dendrite.points_um.T])


@lru_cache(maxsize=8)
def shaft_of(observation: Observation) -> Shaft:
    """The stack's centre lines, evenly sampled."""
    points: list[Floats] = [np.empty((0, 3))]
    steps, branch = points.copy(), [np.empty(0, int)]
    for number, dendrite in enumerate(observation.dendrites):
        length = dendrite.length_um
        if length <= 0:
            continue
        along = np.linspace(0, length, int(np.ceil(length / SHAFT_STEP_UM)) + 1)
        points.append(points_at(dendrite, along))
        steps.append(points_at(dendrite, along + 1.0) - points_at(dendrite, along - 1.0))
        branch.append(np.full(len(along), number))
    return Shaft(np.concatenate(points), in_plane(np.concatenate(steps)), np.concatenate(branch))


def in_plane(directions: Floats) -> Floats:
    """Unit vectors in the image plane; a direction along z becomes the x axis."""
    angle = np.arctan2(directions[:, 1], directions[:, 2])
    return np.column_stack([np.zeros_like(angle), np.sin(angle), np.cos(angle)])


def feet_of(observation: Observation, ahead_um: float = 0.0) -> Floats:
    """The centre line under each spine's base, or a little farther along."""
    owner = np.array([spine.dendrite for spine in observation.spines], int)
    along = np.array([spine.along_um for spine in observation.spines]) + ahead_um
    feet = np.zeros((len(owner), 3))
    for number in np.unique(owner):
        feet[owner == number] = points_at(observation.dendrites[number], along[owner == number])
    return feet


def clearest(marks: Landmarks) -> Landmarks:
    """Without the faint candidates, which are mostly noise."""
    clear = marks.weight >= FAINT
    return Landmarks(marks.heads_um[clear], marks.feet_um[clear], marks.weight[clear])


def skeleton_of(observation: Observation) -> Skeleton:
    heads = np.array([spine.head_um for spine in observation.spines], float).reshape(-1, 3)
    weight = np.array([spine.confidence for spine in observation.spines], float)
    return Skeleton(shaft_of(observation), clearest(Landmarks(heads, feet_of(observation), weight)))


def close_pairs(first_um: Floats, second_um: Floats, reach_um: float) -> tuple[Integers, Integers]:
    """Every pair within reach, z counting a third, in a fixed order."""
    pairs = KDTree(first_um * DEPTH_WEIGHT).sparse_distance_matrix(
        KDTree(second_um * DEPTH_WEIGHT), reach_um, output_type="ndarray"
    )
    order = np.lexsort((pairs["j"], pairs["i"]))
    return pairs["i"][order], pairs["j"][order]


def resemblance(source: Landmarks, target: Landmarks, i: Integers, j: Integers) -> Floats:
    """How alike two spines stand on their shafts, wherever they are: 0 to 1."""
    change = (source.heads_um - source.feet_um)[i] - (target.heads_um - target.feet_um)[j]
    change = change * DEPTH_WEIGHT
    alike: Floats = np.exp(-dot(change, change) / (2 * _REACH_SD_UM**2))
    return alike


def inside(points_um: Floats, extent_um: Floats, margin_um: Floats | float = 0.0) -> Mask:
    """Which points lie in a stack. One plane shows whatever is traced in it, at any depth."""
    within = (points_um >= margin_um) & (points_um <= extent_um - margin_um)
    return np.asarray(within[:, extent_um > 0].all(axis=1))
