"""Where each candidate sits by its shaft, and how bright that shaft and the background are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from algorithms.curves import normals, smoothed
from algorithms.detection.candidates import Candidates
from algorithms.model.observation import Dendrite
from algorithms.sampling import sample
from algorithms.volume import DEPTH_WEIGHT, Floats, Volume

NEARBY_POINTS = np.arange(-12, 13, 2)  # 3 um each way along the centre line
BACKGROUND_ACROSS_UM = np.array([-4.0, -3.0, 3.0, 4.0])
SPOT_UM = 0.15 * (np.indices((3, 3)).reshape(2, -1).T - 1)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The stretch of centre line beside each of n heads; its middle point is the nearest."""

    centres_um: Floats  # (n, points, 3)
    outward: Floats  # (n, points, 3): unit vectors across the shaft, toward the head's side
    radius_um: Floats  # (n,)
    along_um: Floats  # (n,)
    onward: Floats  # (n, 3): the way in which along_um grows

    @property
    def nearest_um(self) -> Floats:
        return self.centres_um[:, len(NEARBY_POINTS) // 2]

    @property
    def nearest_outward(self) -> Floats:
        return self.outward[:, len(NEARBY_POINTS) // 2]


def surroundings_of(candidates: Candidates, dendrites: Sequence[Dendrite]) -> Surroundings:
    count = len(candidates.heads_um)
    centres, outward = np.zeros((2, count, len(NEARBY_POINTS), 3))
    radius, along, onward = np.zeros(count), np.zeros(count), np.zeros((count, 3))
    for number in np.unique(candidates.dendrite):
        dendrite = dendrites[number]
        mine = candidates.dendrite == number
        heads, points = candidates.heads_um[mine], dendrite.points_um
        _, nearest = KDTree(points * DEPTH_WEIGHT).query(heads * DEPTH_WEIGHT)
        across = normals(smoothed(points, 2))
        side = np.where(((heads - points[nearest]) * across[nearest]).sum(axis=1) < 0, -1, 1)
        stretch = np.clip(nearest[:, None] + NEARBY_POINTS, 0, len(points) - 1)
        centres[mine], outward[mine] = points[stretch], side[:, None, None] * across[stretch]
        radius[mine], along[mine] = dendrite.radius_um[nearest], dendrite.along_um[nearest]
        onward[mine] = across[nearest][:, [0, 2, 1]] * [0, -1, 1]
    return Surroundings(centres, outward, radius, along, onward)


def spot_means(volume: Volume, centres_um: Floats) -> Floats:
    """The mean grey level of a small spot at each of an array of points."""
    flat = centres_um.reshape(-1, 3)
    spots = sample(volume, flat[:, None, 1:] + SPOT_UM, flat[:, :1])
    return np.asarray(spots.mean(axis=(1, 2)).reshape(centres_um.shape[:-1]))


def background_and_shaft(volume: Volume, around: Surroundings) -> tuple[Floats, Floats]:
    """The background's grey level beside each head, and the shaft's above that, point by point."""
    aside = BACKGROUND_ACROSS_UM[:, None] * around.outward[:, ::2, None]
    spots = spot_means(volume, around.centres_um[:, ::2, None] + aside)
    # Below the median, since some spots land on spines and specks.
    background = np.percentile(spots, 35, axis=(1, 2))
    return background, spot_means(volume, around.centres_um) - background[:, None]
