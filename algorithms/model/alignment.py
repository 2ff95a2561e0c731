"""The map between a stack's own coordinates and its position's common frame.

It is a linear map, a warp and a local correction. The warp is a lattice of cubic B-splines over
(y, x) that carries a displacement in (z, y, x). The correction is tied to knots on the dendrites,
so that one branch can slide while another, above or below it, stays.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from algorithms.volume import Floats, Integers

KNOT_SPACING_UM = 3.0
_KNOT_REACH_UM = 2.5  # the standard deviation of a knot's weight
_FAR_FROM_KNOTS = np.exp(-((9.0 / _KNOT_REACH_UM) ** 2) / 2)  # the correction fades out at 9 um
_LEAST_EXPONENT = -60.0  # as good as nothing; `exp` is slow where it underflows
_KNOT_STEPS = 3
_INVERSE_STEPS = 30
_INVERSE_TOLERANCE_UM = 1e-4

_MAX_CELLS = 40  # a wider field gets a coarser lattice, which bounds the time of a fit
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False)
class Alignment:
    """reference = corrected(matrix @ point + offset + warp(point)). The defaults change nothing.

    Both maps take one (z, y, x) point or an (n, 3) array, in um, and return the same shape.
    """

    matrix: Floats = field(default_factory=lambda: np.eye(3))
    offset_um: Floats = field(default_factory=lambda: np.zeros(3))
    lattice_um: Floats = field(default_factory=lambda: np.zeros((4, 4, 3)))  # (rows, columns, 3)
    spacing_um: float = 1.0
    knots_um: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # before the correction
    corrections_um: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    # (n, 3), in the common frame: where the picture could not be matched to the stack before.
    unaligned_um: Floats = field(default_factory=lambda: np.zeros((0, 3)))

    def to_reference(self, points_um: ArrayLike) -> Floats:
        points = np.asarray(points_um, dtype=float).reshape(-1, 3)
        moved: Floats = points @ self.matrix.T + self.offset_um + self._warp(points)
        moved += self._correction(moved, self.knots_um)
        return moved.reshape(np.shape(points_um))

    def to_stack(self, points_um: ArrayLike) -> Floats:
        """Inverts by fixed-point iteration, which converges because the warp is gentle."""
        inverse = np.linalg.inv(self.matrix).T
        common = np.asarray(points_um, dtype=float).reshape(-1, 3)
        target = common - self._correction(common, self.knots_um + self.corrections_um)
        for _ in range(_KNOT_STEPS):
            target = common - self._correction(target, self.knots_um)
        target -= self.offset_um
        points: Floats = target @ inverse
        for _ in range(_INVERSE_STEPS):
            previous, points = points, (target - self._warp(points)) @ inverse
            if np.abs(points - previous).max(initial=0) < _INVERSE_TOLERANCE_UM:
                break
        return points.reshape(np.shape(points_um))

    @property
    def reversed_in_z(self) -> bool:
        """The stack was scanned the other way in depth than its field's first."""
        return bool(self.matrix[0, 0] < 0)

    @property
    def mirrored(self) -> bool:
        """The picture is the mirror image of its field's first."""
        return bool(np.linalg.det(self.matrix[1:, 1:]) < 0)

    @property
    def zoom(self) -> float:
        """How much larger the tissue looks than in its field's first, by the stated pixel sizes."""
        return round(float(abs(np.linalg.det(self.matrix[1:, 1:])) ** -0.5), 9)

    def after_reversal(self, depth_um: float) -> "Alignment":
        """The map of the same stack with its planes, `depth_um` from first to last, reversed."""
        offset_um = self.offset_um + depth_um * self.matrix[:, 0]
        return replace(self, matrix=self.matrix * [-1, 1, 1], offset_um=offset_um)

    @property
    def unaligned_length_um(self) -> float:
        return len(self.unaligned_um) * KNOT_SPACING_UM

    @property
    def rotation_deg(self) -> float:
        """The turn that takes the stack to the reference, from the x axis toward the y axis."""
        return float(np.degrees(np.arctan2(self.matrix[1, 2], self.matrix[2, 2])))

    def _correction(self, points: Floats, knots_um: Floats) -> Floats:
        if not len(knots_um):
            return np.zeros_like(points)
        exponents = cdist(points, knots_um, "sqeuclidean") / (-2 * _KNOT_REACH_UM**2)
        weights = np.exp(np.maximum(exponents, _LEAST_EXPONENT))
        total = weights.sum(axis=1, keepdims=True) + _FAR_FROM_KNOTS
        return np.asarray(weights @ self.corrections_um / total)

    def _warp(self, points: Floats) -> Floats:
        if not self.lattice_um.any():
            return np.zeros_like(points)
        index, weights = support(points, self.lattice_um, self.spacing_um)
        warp: Floats = (weights[:, None] @ self.lattice_um.reshape(-1, 3).take(index, 0))[:, 0]
        return warp


def reversed_in_z(points_um: Floats, depth_um: float) -> Floats:
    return np.asarray(points_um * [-1, 1, 1] + [depth_um, 0, 0])


def rotation(angle_rad: float) -> Floats:
    """A turn about the optical axis, from the x axis toward the y axis."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])


def view(zoom: float = 1.0, mirrored: bool = False) -> Alignment:
    """The map that undoes a zoom and a mirroring."""
    return Alignment(np.diag([1, (-1 if mirrored else 1) / zoom, 1 / zoom]))


def rigid_fit(points_um: Floats, targets_um: Floats, like: Alignment | None = None) -> Alignment:
    """The turn about the optical axis and the shift that best take the points to the targets.

    They are first zoomed and mirrored as by `like`.
    """
    first = view(like.zoom, like.mirrored).matrix if like else np.eye(3)
    points_um = points_um @ first
    centre, target_centre = points_um.mean(axis=0), targets_um.mean(axis=0)
    (_, y, x), (_, to_y, to_x) = (points_um - centre).T, (targets_um - target_centre).T
    matrix = rotation(np.arctan2(x @ to_y - y @ to_x, x @ to_x + y @ to_y))
    return Alignment(matrix @ first, target_centre - matrix @ centre)


def empty_lattice(extent_um: Floats, spacing_um: float) -> tuple[Floats, float]:
    """Control points at rest over a stack of this (z, y, x) extent, and their spacing."""
    spacing_um = max(spacing_um, float(extent_um[1:].max()) / _MAX_CELLS)
    rows, columns = np.maximum(np.ceil(extent_um[1:] / spacing_um), 1).astype(int) + 3
    return np.zeros((rows, columns, 3)), spacing_um


def support(points_um: Floats, lattice: Floats, spacing_um: float) -> tuple[Integers, Floats]:
    """The 16 control points of each point, in rising order, and B_k(u) B_l(v) for each.

    This is eq. 2 of Li et al. 2011. Beyond the lattice the displacement stays that of its edge.
    """
    cells = np.array(lattice.shape[:2]) - 3
    place = np.clip(points_um[:, 1:] / spacing_um, 0, cells)
    cell = np.minimum(place.astype(int), cells - 1)
    powers = np.vander((place - cell).ravel(), 4, increasing=True)
    weights = (powers @ _CUBIC).reshape(-1, 2, 4)
    block = (np.arange(4)[:, None] * lattice.shape[1] + np.arange(4)).ravel()
    index = (cell[:, 0] * lattice.shape[1] + cell[:, 1])[:, None] + block
    return index, (weights[:, 0, :, None] * weights[:, 1, None, :]).reshape(-1, 16)
