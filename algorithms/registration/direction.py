"""Whether a stack was scanned the other way in z, judged from the depths of what it shows.

Two things tell: which dendrites lie above which, and which spines rise above their shaft.
"""

import numpy as np
from scipy.spatial import KDTree

from algorithms.model.alignment import Alignment
from algorithms.model.observation import DETECTION_THRESHOLD
from algorithms.registration.skeleton import Skeleton
from algorithms.volume import Floats, Integers

_SAME_PLACE_UM = 0.7  # seen from above
_USUAL_TILT = 0.05  # of the sample between visits, in um of depth for each um across
_DEPTH_NOISE_UM = 0.7
_POINTS_A_READING = 20  # the errors of neighbouring points on a shaft are one error
_RISE_NOISE_UM = 0.6  # of a head's height over its shaft


def reversal_odds(source: Skeleton, target: Skeleton, alignment: Alignment) -> float:
    """The log odds that the depths run the other way than `alignment` has them."""
    sign = np.sign(alignment.matrix[0, 0])
    points, lines = source.shaft.points_um, target.shaft.points_um
    ours, theirs = _from_above(alignment.to_reference(points), lines)
    odds = 0.0
    if len(ours) >= _POINTS_A_READING:
        across, depth_um = points[ours, 1:], sign * points[ours, 0]
        odds = _misfit(across, lines[theirs, 0] - depth_um) - _misfit(
            across, lines[theirs, 0] + depth_um
        )

    own, known = source.landmarks, target.landmarks
    ours, theirs = _from_above(alignment.to_reference(own.heads_um), known.heads_um)
    clear = np.minimum(own.weight[ours], known.weight[theirs]) >= DETECTION_THRESHOLD
    rise = sign * (own.heads_um - own.feet_um)[ours[clear], 0]
    usual = (known.heads_um - known.feet_um)[theirs[clear], 0]
    odds += _cost((usual - rise) / _RISE_NOISE_UM) - _cost((usual + rise) / _RISE_NOISE_UM)
    return odds


def _from_above(points_um: Floats, others_um: Floats) -> tuple[Integers, Integers]:
    apart, nearest = KDTree(others_um[:, 1:]).query(points_um[:, 1:])
    return np.flatnonzero(apart <= _SAME_PLACE_UM), nearest[apart <= _SAME_PLACE_UM]


def _misfit(across_um: Floats, difference_um: Floats) -> float:
    """Minus the log likelihood that the depths differ only by a shift and a slight tilt."""
    across_um, difference_um = (
        across_um - across_um.mean(axis=0),
        difference_um - np.median(difference_um),
    )
    precision = 1 / (_DEPTH_NOISE_UM**2 * _POINTS_A_READING)
    normal = precision * across_um.T @ across_um + np.eye(2) / _USUAL_TILT**2
    tilt = np.linalg.solve(normal, precision * across_um.T @ difference_um)
    left = difference_um - across_um @ tilt
    return _cost((left - np.median(left)) / _DEPTH_NOISE_UM) / _POINTS_A_READING + float(
        tilt @ tilt / (2 * _USUAL_TILT**2)
    )


def _cost(errors: Floats) -> float:
    """Student's t with four degrees of freedom, since some pairs are of different things."""
    return float(2.5 * np.log1p(errors**2 / 4).sum())
