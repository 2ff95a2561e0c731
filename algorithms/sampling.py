"""Reading a stack at places that lie between its voxels."""

import cv2
import numpy as np

from algorithms.volume import Floats, Integers, Mask, Pixels, Volume, VoxelSize

PLANE_THICKNESS_UM = 1.0  # finer planes are averaged to this, which pools their photons


def sample(volume: Volume, yx_um: Floats, z_um: Floats) -> Floats:
    """Interpolate n groups of points, each group at its own few depths.

    `yx_um` is (n, points, 2) and `z_um` is (n, depths); the result is (n, depths, points).
    Beyond the stack's edges, the edge is repeated.
    """
    _, height, width = volume.pixels.shape
    planes, shares = planes_around(volume, z_um)
    y, x = _in_pixels(volume, yx_um)
    (top, down), (left, right) = _cell(y, height), _cell(x, width)
    corner = planes[:, :, None] * (height * width) + (top * width + left)[:, None]
    flat = volume.pixels.reshape(-1)

    def along_row(start: int) -> Floats:
        near, far = (flat[start + on :].take(corner).astype(np.float32) for on in (0, width > 1))
        return _between(near, far, right)

    return np.asarray(shares @ _between(along_row(0), along_row(width * (height > 1)), down))


def _between(near: Floats, far: Floats, share: Floats) -> Floats:
    """In the memory of `far`, since these arrays are large."""
    far -= near
    far *= share[:, None]
    far += near
    return far


def planes_around(
    volume: Volume, z_um: Floats, thickness_um: float = PLANE_THICKNESS_UM
) -> tuple[Integers, Floats]:
    """The planes that each group needs, (n, k), and their shares in its depths, (n, depths, k)."""
    step_um, last = volume.voxel.z_um, len(volume.pixels) - 1
    reach = max(1, thickness_um / step_um)
    wanted = np.clip(z_um / step_um, 0, last)
    first = np.maximum(np.floor(wanted.min(axis=1) - reach).astype(int) + 1, 0)
    final = np.minimum(np.ceil(wanted.max(axis=1) + reach).astype(int) - 1, last)
    planes = first[:, None] + np.arange((final - first).max(initial=0) + 1)
    shares = np.maximum(1 - np.abs(wanted[..., None] - planes[:, None]) / reach, 0)
    shares *= planes[:, None] <= last
    return np.minimum(planes, last), (shares / shares.sum(axis=2, keepdims=True)).astype(np.float32)


def _cell(place_px: Floats, size: int) -> tuple[Integers, Floats]:
    """The pixel before each place, and how far the place is on the way to the next."""
    inside = np.clip(place_px, 0, size - 1)
    before = np.minimum(inside.astype(np.intp), max(size - 2, 0))
    return before, (inside - before).astype(np.float32)


def cut_out(planes: Pixels, matrix: Floats, size: tuple[int, ...]) -> Floats:
    """A picture of `size` from each plane; `matrix` takes its (column, row, 1) to their (x, y).

    Only the part that is needed is converted, since OpenCV does not take every type.
    """
    (left, right), (top, bottom) = (
        (
            min(max(int(start + min(across, 0) + min(down, 0)) - 1, 0), last),
            min(max(int(start + max(across, 0) + max(down, 0)) + 2, 0), last) + 1,
        )
        for (across, down, start), last in zip(
            (matrix * [*size, 1]).tolist(), (planes.shape[2] - 1, planes.shape[1] - 1), strict=True
        )
    )
    parts = planes[:, top:bottom, left:right].astype("f4")
    moved = matrix - [[0, 0, left], [0, 0, top]]
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return np.array(
        [cv2.warpAffine(p, moved, size, None, flags, cv2.BORDER_REPLICATE) for p in parts]
    )


def in_field(volume: Volume, yx_um: Floats) -> Mask:
    y, x = (place + 0.5 for place in _in_pixels(volume, yx_um))
    _, height, width = volume.pixels.shape
    return np.asarray((y >= 0) & (y <= height) & (x >= 0) & (x <= width))


def nearest_pixels(volume: Volume, points_um: Floats) -> Pixels:
    indices = np.rint((points_um - volume.origin_um) / volume.voxel.zyx_um).astype(int)
    z, y, x = np.moveaxis(np.clip(indices, 0, np.array(volume.pixels.shape) - 1), -1, 0)
    return np.asarray(volume.pixels[z, y, x])


def _in_pixels(volume: Volume, yx_um: Floats) -> tuple[Floats, Floats]:
    _, top, left = volume.origin_um
    return (yx_um[..., 0] - top) / volume.voxel.y_um, (yx_um[..., 1] - left) / volume.voxel.x_um


def binned(volume: Volume, finest_um: float) -> Volume:
    """Average needlessly small pixels, since sampling would skip most of their photons."""
    voxel = volume.voxel
    _, height, width = volume.pixels.shape
    factor = np.array([1, *np.clip(finest_um // voxel.zyx_um[1:], 1, [height, width])], int)
    if factor.max() == 1:
        return volume
    rows, columns = height // factor[1], width // factor[2]
    planes = [
        cv2.resize(plane.astype(np.float32), (columns, rows), interpolation=cv2.INTER_AREA)
        for plane in volume.pixels[:, : rows * factor[1], : columns * factor[2]]
    ]
    coarser = VoxelSize(*(factor * voxel.zyx_um).tolist())
    z, y, x = (volume.origin_um + (factor - 1) / 2 * voxel.zyx_um).tolist()
    return Volume(np.stack(planes), coarser, (z, y, x))
