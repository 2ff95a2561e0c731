"""From a few clicks to a dendrite's centre line."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from algorithms.curves import respaced
from algorithms.dendrites.centring import centred
from algorithms.model.observation import POINT_SPACING_UM
from algorithms.sampling import sample
from algorithms.volume import Floats, Volume

_SPOT_UM = 0.3 * (np.indices((3, 3)).reshape(2, -1).T - 1)  # a click may be this far off the shaft
_CLIMB_COST = 1.0  # in log brightness, for each um squared of depth between two points
_GIVEN_COST = 2.0  # the same, for each um squared from a depth that the person gave
_CENTRINGS = 3  # each moves the line by up to half a micrometre


def drawn_line(volume: Volume, clicks_um: Floats) -> Floats:
    """The shaft under the (z, y, x) clicks. Where z is NaN, it takes the brightest gentle way."""
    flat = respaced(clicks_um[:, 1:], POINT_SPACING_UM)
    depths_um = np.arange(len(volume.pixels)) * volume.voxel.z_um
    light = sample(volume, flat[:, None] + _SPOT_UM, np.tile(depths_um, (len(flat), 1))).mean(
        axis=2
    )
    light = gaussian_filter1d(light - np.percentile(light, 10), 2, axis=0)
    score = np.log(np.maximum(light, 0) + 0.02 * max(float(light.max()), 1e-9))
    for click in clicks_um[~np.isnan(clicks_um[:, 0])]:
        at = np.linalg.norm(flat - click[1:], axis=1).argmin()
        score[at] -= _GIVEN_COST * len(flat) * (depths_um - click[0]) ** 2
    climb = _CLIMB_COST * (depths_um[:, None] - depths_um) ** 2
    for at in range(1, len(flat)):
        score[at] += (score[at - 1] - climb).max(axis=1)
    planes = [int(score[-1].argmax())]
    for before in score[-2::-1]:
        planes.append(int((before - climb[planes[-1]]).argmax()))
    line = np.column_stack([depths_um[planes[::-1]], flat])
    for _ in range(_CENTRINGS):
        line = centred(volume, line).points_um
    return line
