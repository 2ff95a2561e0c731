"""Polylines in micrometres, as (n, 3) arrays in (z, y, x)."""

from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from algorithms.volume import Floats, Mask, Point

_TIP_TO_HEAD_UM = 0.3


def distances_along(points: Floats) -> Floats:
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return np.concatenate([[0.0], np.cumsum(steps)])


def interpolate_rows(at: Floats, along: Floats, rows: Floats) -> Floats:
    return np.column_stack([np.interp(at, along, column) for column in rows.T])


def respaced(points: Floats, spacing_um: float) -> Floats:
    """The same line with evenly spaced points, both ends kept."""
    along = distances_along(points)
    count = max(2, round(along[-1] / spacing_um) + 1)
    return interpolate_rows(np.linspace(0, along[-1], count), along, points)


def smoothed(values: Floats, sigma_points: float) -> Floats:
    """Gaussian smoothing along the first axis that does not pull the ends inward."""
    pad = int(4 * sigma_points) + 1
    widths = [(pad, pad)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values, widths, mode="reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, sigma_points, axis=0)[pad:-pad])


def normals(points: Floats) -> Floats:
    """Unit vectors across the line that lie in the image plane."""
    _, dy, dx = np.gradient(points, axis=0).T
    heading = np.arctan2(dy, dx)
    return np.column_stack([np.zeros(len(points)), np.cos(heading), -np.sin(heading)])


def middle_of(points: Floats) -> Point:
    z, y, x = points[len(points) // 2].tolist()
    return z, y, x


def head_from_tip(tip_um: Floats, base_um: Floats) -> Floats:
    """People mark the tip and the base; the net marks the centre of the head."""
    inward = base_um - tip_um
    length = np.linalg.norm(inward, axis=-1, keepdims=True)
    return np.asarray(tip_um + inward * _TIP_TO_HEAD_UM / np.maximum(length, 2 * _TIP_TO_HEAD_UM))


def runs(mask: Mask) -> list[slice]:
    """The unbroken stretches in which it holds."""
    ends = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(map(slice, ends[::2], ends[1::2]))


def running_median(
    values: Floats, size: int, edges: Literal["symmetric", "edge"] = "symmetric"
) -> Floats:
    """Padded here, since some releases of SciPy read past the ends of a short line."""
    padded = np.pad(values, size // 2, edges)
    return np.asarray(median_filter(padded, size)[size // 2 :][: len(values)])
