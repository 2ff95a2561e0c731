"""A steady pulse, such as the heartbeat, which shears and stretches the lines at one pace.

If it keeps time with the planes, or there is only one, no plane lies apart from the next. But the
edges in the picture still lean now this way and now that, as a wave down the lines.
"""

import cv2
import numpy as np
from scipy import fft

from algorithms.preprocessing.line_motion import PIXEL_UM, coarse_view, undo_line_motion
from algorithms.volume import Floats, Pixels, VoxelSize

PERIODS_UM = (1.5, 7.0)  # a dendrite's own bends are longer
FEWEST_PERIODS = 3
SIGNIFICANCE = 22.0  # the power of the wave over that at the paces around it; chance reaches 16
LEAST_UM, MOST_UM = 0.15, 1.0
FAINT = 0.005  # of the contrast in a pixel: all steeper edges count alike, the specks' too
CLEAR = 0.15  # likewise, for its height: the noise was not moved, and must not count
SAMPLED = (16, 400, 400)  # voxels in which the pulse is sought
_FINER = 4  # than the stack resolves, the pace is told
_TRIAL_PX, _ROUNDS = 0.5, 2


def measure_pulse(planes: Pixels, voxel: VoxelSize, contrast: float) -> Floats | None:
    """(z, y, 2): the (y, x) pixels by which each line must move. None unless it plainly pulses."""
    starts = np.maximum(np.subtract(planes.shape, SAMPLED) // 2, 0)
    middle = planes[tuple(map(slice, starts, starts + SAMPLED))]
    views = np.stack([coarse_view(plane, voxel) for plane in middle])
    if _pace(views, contrast) is None:
        return None
    if middle.shape != planes.shape:
        views = np.stack([coarse_view(plane, voxel) for plane in planes])
    if (pace := _pace(views, contrast)) is None:
        return None

    def wave(z: Floats, y: Floats) -> Floats:
        return np.asarray(np.exp(2j * np.pi * (pace[0] * z[:, None] + pace[1] * y)))

    z, y = (np.arange(size, dtype=float) for size in views.shape[:2])

    def left(swing: Floats) -> Floats:
        """The wave that stays in the shear and the stretch, after moving the lines so."""
        moved = undo_line_motion(views, (wave(z, y)[..., None] * swing).real, cv2.INTER_CUBIC)
        return np.asarray(
            (_leanings(moved, CLEAR * contrast) * wave(z, y).conj()).mean(axis=(1, 2))
        )

    # Newton's method, for the height and the phase of the swing in y and in x.
    swing = np.zeros(2, complex)
    slopes = np.array([left(_TRIAL_PX * axis) - left(swing) for axis in np.eye(2)]).T / _TRIAL_PX
    for _ in range(_ROUNDS):
        swing -= np.linalg.lstsq(slopes, left(swing), rcond=0.1)[0]
    if not LEAST_UM < PIXEL_UM * np.linalg.norm(swing) < MOST_UM:
        return None
    scale = np.divide(planes.shape[1:], views.shape[1:])
    lines = (np.arange(planes.shape[1]) + 0.5) / scale[0] - 0.5
    return np.asarray((wave(z, lines)[..., None] * swing).real * scale)


def _leanings(views: Floats, faintest: float) -> Floats:
    """(2, z, y): how each line's edges are sheared, and how they are stretched."""
    found = []
    for view in views:
        down, right = np.gradient(view)
        energy = cv2.GaussianBlur(down**2 + right**2, (0, 0), 3) + np.float32(faintest) ** 2
        both = 2 * down * right, down**2 - right**2
        found.append([(each / energy).mean(axis=1) for each in both])
    leanings = np.swapaxes(found, 0, 1)
    return np.asarray(leanings - leanings.mean(axis=2, keepdims=True))


def _pace(views: Floats, contrast: float) -> tuple[float, float] | None:
    """Its cycles from one plane to the next, and from one line to the next."""
    depth, height, width = views.shape
    if min(height, width) * PIXEL_UM < FEWEST_PERIODS * PERIODS_UM[1]:
        return None
    size = (_FINER * depth if depth > 1 else 1, _FINER * height)
    power = np.abs(fft.fft2(_leanings(views, FAINT * contrast)[0], size)) ** 2
    around = cv2.blur(np.log(power + 1e-30), (20 * _FINER + 1, _FINER + 1))
    paces = fft.fftfreq(size[1])
    possible = (paces > PIXEL_UM / PERIODS_UM[1]) & (paces < PIXEL_UM / PERIODS_UM[0])
    # The mean of the logarithm of noise's power is less than that of its mean, by Euler's constant.
    excess = power / np.exp(around + np.euler_gamma) * possible
    z, y = np.unravel_index(excess.argmax(), size)
    return (float(z / size[0]), float(paces[y])) if excess[z, y] > SIGNIFICANCE else None
