"""Motion within a plane, as from the heartbeat and from breathing.

The focus is deeper than a step, so still tissue lies in a plane half way between where it lies in
the planes on either side. Lines that were scanned while it moved do not. They are followed as the
best path through the shifts of all lines.
"""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from algorithms.preprocessing.shifts import detail, vertex
from algorithms.volume import Floats, Pixels, VoxelSize

PIXEL_UM = 0.24  # of the pictures that are compared
REACH = 6  # of those pixels
COARSEST_STEP_UM = 2.0
PATCH = (3, 8)  # half the lines and half the columns of a patch
PATCHES, FEWEST_MOVED = 80, 4
SAMPLED_VOXELS = 12_000_000  # in a larger stack, only some of the planes are searched
ABOVE_NOISE = 1.6  # a noisier patch seems to wobble by itself
ALIKE = 0.6  # a patch that correlates less with a neighbour is noise, or other tissue
# In still tissue, spines above and below a shaft put a few patches in a hundred this far off, for
# steps of 1 um. A stack moves if so many are.
WOBBLE_UM, MOVED_SHARE = 0.27, 0.12
ROUNDS = 3
# In units of a line's squared mismatch: for each pixel squared of a shift, and of a change in it.
SHIFT_COST, BEND_COST = 0.08, 0.6
_LAGS = np.arange(-REACH, REACH + 1)


def is_moving(planes: Pixels, voxel: VoxelSize) -> bool:
    wobbles_um = _wobbles_um(planes, voxel)
    moved = np.count_nonzero(wobbles_um > WOBBLE_UM * max(voxel.z_um, 1))
    return bool(moved >= max(FEWEST_MOVED, MOVED_SHARE * len(wobbles_um)))


def _wobbles_um(planes: Pixels, voxel: VoxelSize) -> Floats:
    """At the clearest places, how far a plane lies from between its neighbours."""
    depth, height, width = planes.shape
    half = np.ceil((np.add(PATCH, REACH) + 0.5) * PIXEL_UM / voxel.zyx_um[1:]).astype(int)
    step = np.maximum(np.rint(0.5 / voxel.zyx_um[1:]), 1).astype(int)
    if depth < 3 or voxel.z_um > COARSEST_STEP_UM or min((height, width) - 2 * half - 2 * step) < 1:
        return np.empty(0)
    inner = planes[:, half[0] : height - half[0] : step[0], half[1] : width - half[1] : step[1]]
    middles = range(1, depth - 1, min(planes.size // SAMPLED_VOXELS + 1, max(depth // 8, 1)))
    light = np.stack([_thin_light(inner[z - 1 : z + 2]) for z in middles])
    tops = light == np.stack([cv2.dilate(plane, np.ones((3, 7), "u1")) for plane in light])
    places = np.argwhere(tops & (light > 0.3 * light.max()))
    found = []
    for at, row, column in places[:: len(places) // PATCHES + 1]:
        z, (y, x) = middles[at], half + step * (row, column)
        cut = planes[z - 1 : z + 2, y - half[0] : y + half[0], x - half[1] : x + half[1]]
        views = [coarse_view(plane, voxel) for plane in cut]
        pooled = cut[1].size / views[1].size
        noise = np.diff(cut[1].astype(np.float32)).std() / np.sqrt(2 * pooled)
        if views[1].std() > ABOVE_NOISE * noise:
            found.append(_wobble_um(*views))
    return np.array([each for each in found if each is not None])


def _thin_light(three: Pixels) -> Floats:
    """What all three planes show. Not beside a cell body, whose rim curves in depth."""
    above, own, below = (cv2.blur(plane.astype(np.float32), (3, 3)) for plane in three)
    light, square = own + np.minimum(above, below), np.ones((7, 7), "u1")
    wide = cv2.morphologyEx(light, cv2.MORPH_OPEN, square)
    glow = cv2.dilate(wide, square) - np.median(wide[::4, ::4])
    return np.asarray((light - wide) * (light - wide > 2 * glow))


def coarse_view(plane: Pixels, voxel: VoxelSize) -> Floats:
    size = np.maximum(np.rint(plane.shape * voxel.zyx_um[1:] / PIXEL_UM), 1).astype(int)
    small = cv2.resize(plane.astype(np.float32), size[::-1].tolist(), interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.GaussianBlur(small - small.min(), (0, 0), 0.7))


def _wobble_um(above: Floats, own: Floats, below: Floats) -> float | None:
    patch, moves = own[REACH:-REACH, REACH:-REACH], []
    for other in (above, below):
        fits = cv2.matchTemplate(other, patch, cv2.TM_CCOEFF_NORMED)
        fits -= 0.002 * (_LAGS[:, None] ** 2 + _LAGS**2)  # along a shaft, every shift fits
        y, x = np.unravel_index(fits[1:-1, 1:-1].argmax(), (2 * REACH - 1,) * 2)
        if fits[y + 1, x + 1] < ALIKE:
            return None
        moves.append([y + vertex(*fits[y : y + 3, x + 1]), x + vertex(*fits[y + 1, x : x + 3])])
    # Only the part across the patch's edges can be told.
    off, slopes = np.mean(moves, axis=0) - (REACH - 1), np.reshape(np.gradient(patch), (2, -1))
    edges = slopes @ slopes.T
    return PIXEL_UM * float(np.sqrt(abs(off @ edges @ off) / (np.linalg.norm(edges, 2) + 1e-12)))


def measure_line_motion(planes: Pixels, voxel: VoxelSize, contrast: float) -> Floats:
    """(z, y, 2): the (y, x) pixels by which each line must move to lie as the other planes do."""
    views = np.stack([_even(coarse_view(plane, voxel), contrast) for plane in planes])
    depth, height, _ = views.shape
    placed, shifts = views.copy(), np.zeros((depth, height, 2))
    apart = np.abs(np.arange(depth)[:, None] - np.arange(depth))
    shares = np.exp(-0.5 * (apart * voxel.z_um / 1.5) ** 2) * (apart > 0)
    shares = (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)
    # Odd and even planes in turn, or each would swap places with its neighbours.
    for turn in range(2 * ROUNDS):
        some = np.s_[turn % 2 :: 2]
        templates = np.tensordot(shares[some], placed, 1)
        path = _best_paths(np.stack(list(map(_mismatches, views[some], templates))))
        shifts[some] = gaussian_filter1d(path, 1.0, axis=1)
        placed[some] = undo_line_motion(views[some], shifts[some], cv2.INTER_LINEAR)
    # The planes now lie at their mean place, but the tissue rests where most of them had it.
    shifts -= gaussian_filter1d(np.median(shifts, axis=0), 4.0, axis=0)
    scale = np.divide(planes.shape[1:], views.shape[1:])
    size = (2, planes.shape[1])
    return np.asarray(np.stack([cv2.resize(each, size) for each in shifts]) * scale)


def _even(view: Floats, contrast: float) -> Floats:
    """The same contrast wherever there is structure, so that it looks alike in and out of focus."""
    structure = detail(view, 0, 5)
    energy = cv2.GaussianBlur(structure**2, (0, 0), 5)
    return np.asarray(structure / np.sqrt(energy + np.float32(0.05 * contrast) ** 2))


def _mismatches(view: Floats, template: Floats) -> Floats:
    """(line, y lag, x lag), less what is the same at every lag."""
    padded, size = np.pad(template, REACH, "edge"), len(_LAGS)
    windows = np.lib.stride_tricks.sliding_window_view(padded, view.shape)
    energy = np.lib.stride_tricks.sliding_window_view(padded[:, REACH:-REACH] ** 2, size, 0).sum(1)
    return np.asarray(energy[..., None] - 2 * np.einsum("yx,abyx->yab", view, windows))


def _best_paths(costs: Floats) -> Floats:
    """(plane, line, 2): the lags with the least cost in all."""
    total = costs + np.float32(SHIFT_COST) * (_LAGS[:, None] ** 2 + _LAGS**2).astype(np.float32)
    bends = (BEND_COST * (_LAGS[:, None] - _LAGS) ** 2).astype(np.float32)
    for line in range(1, total.shape[1]):
        down = (total[:, line - 1, :, None] + bends[..., None]).min(axis=1)
        total[:, line] += (down[..., None] + bends).min(axis=2)
    path, penalty = np.zeros((*total.shape[:2], 2)), np.zeros_like(total[:, 0])
    for line in reversed(range(total.shape[1])):
        best = (total[:, line] + penalty).reshape(len(total), -1).argmin(axis=1)
        y, x = np.divmod(best, len(_LAGS))
        path[:, line], penalty = np.column_stack([y, x]), bends[y][:, :, None] + bends[x][:, None]
    return path - REACH


def undo_line_motion(planes: Pixels, shifts: Floats, how: int = cv2.INTER_NEAREST) -> Floats:
    """By whole pixels unless told otherwise, which leaves the noise and the saturation alone."""
    _, height, width = planes.shape
    lines, columns, moved = np.arange(height), np.arange(width, dtype=np.float32), []
    for plane, (down, right) in zip(planes, shifts.transpose(0, 2, 1), strict=True):
        source = np.interp(lines, np.maximum.accumulate(lines + down), lines).astype(np.float32)
        x = columns - np.interp(source, lines, right).astype(np.float32)[:, None]
        y = np.repeat(source[:, None], width, axis=1)
        moved.append(cv2.remap(plane.astype(np.float32), x, y, how, None, cv2.BORDER_REPLICATE))
    return np.stack(moved)
