"""The light at a place, read from a small picture of it as a person would see it."""

from typing import NamedTuple

import cv2
import numpy as np

from algorithms.model.readings import root
from algorithms.parallel import each
from algorithms.registration.by_image import MATCHED
from algorithms.sampling import cut_out, planes_around
from algorithms.volume import Floats, Volume

_PIXEL_UM = 0.12
_HALF, _REACH = 25, 5  # pixels: of a picture, and by which it is moved to fit another
_DEPTHS_UM = np.arange(-2.0, 2.1)  # a head's depth is this unsure from visit to visit
_THICKNESS_UM = 2.0  # of the planes that are averaged at each depth, each way
_SMOOTHING_UM = 0.17
_HEAD_UM = 0.22  # the standard deviation of the spot that is read
_OWN_UM = 0.8  # nearer than this, the picture shows the spine and not its surroundings
_DARKEST, _DARK, _BRIGHT = 5, 15, 98  # percentiles of a picture
_STEEP = 95  # and of its slopes
_LEAST_OF_SHAFT = 0.5  # stands in for _BRIGHT where the shaft lies outside the picture
_BATCH = 64

_STEPS_UM = _PIXEL_UM * np.arange(-_HALF - _REACH, _HALF + _REACH + 1)
_RADIUS_UM = np.hypot(_STEPS_UM[:, None], _STEPS_UM)
# Round, so that it does not matter how the field is turned.
_DISC = _RADIUS_UM <= _HALF * _PIXEL_UM
_SURROUNDINGS = _DISC & (_RADIUS_UM > _OWN_UM)


class Light(NamedTuple):
    """One row for each place. The first four are those of `Readings`."""

    place_um: Floats
    light: Floats
    noise: Floats
    mismatch: Floats
    sharpness: Floats  # the steepness of the edges around the place, in their own heights per um


def pictures(volume: Volume, places_um: Floats, axes: Floats | None = None) -> Floats:
    """The brightest of a few smoothed planes around each place: (place, row, column).

    `axes` is the linear map from the pictures' (y, x) to the stack's, if they are to be turned.
    """
    places_um, size, depths = places_um - volume.origin_um, len(_STEPS_UM), len(_DEPTHS_UM)
    steps = (np.eye(2) if axes is None else axes)[::-1, ::-1] * _PIXEL_UM
    corners = places_um[:, :0:-1] - steps.sum(axis=1) * (_HALF + _REACH)
    planes, shares = planes_around(volume, places_um[:, :1] + _DEPTHS_UM, _THICKNESS_UM)
    seen = np.empty((len(places_um), size, size), "f4")
    for i, (first, last) in enumerate(planes[:, [0, -1]].tolist()):
        matrix = np.column_stack([steps, corners[i]]) / volume.voxel.zyx_um[:0:-1, None]
        cut = cut_out(volume.pixels[first : last + 1], matrix, (size, size))
        # One below the other, the planes are smoothed in one call.
        tall = (shares[i, :, : len(cut)] @ cut.reshape(len(cut), -1)).reshape(-1, size)
        smooth = cv2.GaussianBlur(tall, (7, 7), _SMOOTHING_UM / _PIXEL_UM)
        seen[i] = smooth.reshape(depths, size, size).max(axis=0)
    return seen


def read_light(
    volume: Volume,
    places_um: Floats,
    shaft_grey: Floats,
    like: tuple[Volume, Floats, Floats] | None = None,
) -> Light:
    """Read some places of one stack.

    Args:
        volume: Its cell fill.
        places_um: (n, 3), in its own frame.
        shaft_grey: The traced shaft's brightness beside each place.
        like: Another stack, the same places in it, and the `axes` that turn it as this one lies.
            Each place is then first moved to where the two pictures fit best.
    """

    def batch(rows: slice) -> Light:
        seen = pictures(volume, places_um[rows])
        moves, mismatch = np.zeros((len(seen), 2)), np.full(len(seen), np.nan)
        if like:
            patterns = pictures(like[0], like[1][rows], like[2])
            moves = np.array([_best_move(*both) for both in zip(seen, patterns, strict=True)])
            mismatch = _mismatch(seen, moves, patterns)
        moves_um = moves * _PIXEL_UM
        light, noise, sharpness = _measures(seen, moves_um, shaft_grey[rows])
        moved_um = places_um[rows] + np.pad(moves_um, [(0, 0), (1, 0)])
        return Light(moved_um, light, noise, mismatch, sharpness)

    parts = each(batch, (np.s_[i : i + _BATCH] for i in range(0, len(places_um), _BATCH)))
    return Light(*map(np.concatenate, zip(*parts, strict=True)))


def _best_move(picture: Floats, pattern: Floats) -> Floats:
    fits = cv2.matchTemplate(picture, pattern[_REACH:-_REACH, _REACH:-_REACH], cv2.TM_CCOEFF_NORMED)
    return np.asarray((best_fit(fits) - _REACH) * (fits.max() >= MATCHED))


def best_fit(fits: Floats) -> Floats:
    """The (row, column) of the best correlation, as a weighted mean, so that it does not jump."""
    weights = np.exp((fits - fits.max()) / 0.005)
    return np.asarray((np.indices(fits.shape) * weights).sum(axis=(1, 2)) / weights.sum())


def _measures(seen: Floats, moves_um: Floats, shaft_grey: Floats) -> tuple[Floats, Floats, Floats]:
    darkest, dark, bright = _percentiles(seen[:, _DISC], _DARKEST, _DARK, _BRIGHT)
    height = np.maximum(bright - dark, 1e-12)
    shaft = np.maximum(height, _LEAST_OF_SHAFT * shaft_grey)
    rows, columns = (
        np.exp(-((_STEPS_UM - along[:, None]) ** 2) / (2 * _HEAD_UM**2)) for along in moves_um.T
    )
    spot = (rows[:, None] @ seen @ columns[..., None]).ravel() / (rows.sum(1) * columns.sum(1))
    y, x = np.argwhere(_SURROUNDINGS)[::3].T
    down, right = seen[:, y + 1, x] - seen[:, y - 1, x], seen[:, y, x + 1] - seen[:, y, x - 1]
    steepest = np.sqrt(_percentiles(down**2 + right**2, _STEEP)[0]) / (2 * _PIXEL_UM)
    return np.maximum(spot - dark, 0) / shaft, (dark - darkest) / shaft, steepest / height


def _mismatch(seen: Floats, moves: Floats, patterns: Floats) -> Floats:
    """How far two pictures differ around the place, in the square root of their light."""
    rows, columns = np.nonzero(_SURROUNDINGS)
    down, right = np.rint(moves.T[..., None]).astype(int)
    moved = seen[np.arange(len(seen))[:, None], rows + down, columns + right]

    def levels(grey: Floats) -> Floats:
        dark, bright = _percentiles(grey, _DARK, _BRIGHT)[..., None]
        return root(np.maximum(grey - dark, 0) / np.maximum(bright - dark, 1e-12))

    return np.asarray((levels(moved) - levels(patterns[:, rows, columns])).std(axis=1))


def _percentiles(grey: Floats, *percents: int) -> Floats:
    """(percent, picture). Sorting is quicker than `np.percentile`."""
    return np.asarray(np.sort(grey)[:, np.multiply(percents, grey.shape[1]) // 100].T)
