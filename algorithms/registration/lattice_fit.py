"""The least-squares step that every fit of the warp shares."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from algorithms.model.alignment import Alignment, support
from algorithms.volume import Floats

_STRAIN = 0.12  # expected stretch of tissue between visits
_CURVATURE_PER_UM = 0.012  # expected change of that stretch over 1 um
_DEPTH_SLACK = 2.0  # how much more the warp may vary in z
_SHEAR = 0.09  # expected shift in the plane per um of depth, as from a tilt of 5 degrees
_REST = 1e-3  # keeps the system regular where nothing holds the lattice


class LatticeFit:
    """Finds the smooth lattice and the shear with depth that move points as they are pulled.

    Minimises  sum_i (d_i' W_i d_i - 2 d_i' f_i) + smoothness,  d_i being the displacement of
    point i. The normal equations are banded, since a B-spline touches only its neighbours.
    """

    def __init__(self, points_um: Floats, start: Alignment) -> None:
        lattice, spacing_um = start.lattice_um, start.spacing_um
        self._start, self._level_um = start, points_um[:, 0].mean()
        self._depths_um = points_um[:, 0] - self._level_um
        rows, columns = lattice.shape[:2]
        self._smoothness = _smoothness(rows, columns, spacing_um)
        index, weights = support(points_um, lattice, spacing_um)
        self._basis = sparse.csr_array(  # turns the flattened lattice into displacements
            (weights.ravel(), index.ravel(), np.arange(len(points_um) + 1) * 16),
            shape=(len(points_um), rows * columns),
        )
        high, low = np.tril_indices(16)
        slots = (index[:, high] - index[:, low]) * rows * columns + index[:, low]
        self._products = sparse.csc_array(
            (
                (weights[:, high] * weights[:, low]).ravel(),
                slots.ravel(),
                np.arange(len(points_um) + 1) * len(high),
            ),
            shape=(self._smoothness.size, len(points_um)),
        )

    def solve(
        self, precision: Floats, force: Floats, stiffness: float = 1.0
    ) -> tuple[Alignment, Floats]:
        """The start with the best change added, and how far that change moves each point.

        `precision` holds W as (zz, yy, xx, yx) for each point; `force` is f, in (z, y, x).
        """
        smoothness = stiffness * self._smoothness
        zz, yy, xx, yx = (self._products @ precision).T.reshape(4, *smoothness.shape)
        depth = solveh_banded(
            zz + smoothness / _DEPTH_SLACK**2, self._basis.T @ force[:, 0], lower=True
        )
        plane = np.zeros((2 * yy.shape[0], 2 * yy.shape[1]))  # y and x interleaved
        plane[::2, ::2], plane[::2, 1::2] = yy + smoothness, xx + smoothness
        plane[1::2, ::2], plane[1:-1:2, 1::2] = yx, yx[1:]
        across, shear = self._solve_plane(plane, precision[:, [[1, 3], [3, 2]]], force[:, 1:])
        change, shear = np.column_stack([depth, across]), np.append(0, shear)
        start = self._start
        alignment = Alignment(
            start.matrix + np.outer(shear, [1, 0, 0]),
            start.offset_um - shear * self._level_um,
            start.lattice_um + change.reshape(start.lattice_um.shape),
            start.spacing_um,
        )
        return alignment, self._basis @ change + np.outer(self._depths_um, shear)

    def _solve_plane(self, band: Floats, weights: Floats, force: Floats) -> tuple[Floats, Floats]:
        """The shear touches every point, so it is solved outside the band (a Schur complement)."""
        loads = np.dstack([weights * self._depths_um[:, None, None], force])
        on_lattice = (self._basis.T @ loads.reshape(-1, 6)).reshape(-1, 3)
        solved = solveh_banded(band, on_lattice, lower=True)
        left = np.tensordot(self._depths_um, loads, 1) - on_lattice[:, :2].T @ solved
        shear = np.linalg.solve(left[:, :2] + np.eye(2) / _SHEAR**2, left[:, 2])
        return (solved[:, 2] - solved[:, :2] @ shear).reshape(-1, 2), shear


@lru_cache(maxsize=16)
def _smoothness(rows: int, columns: int, spacing_um: float) -> Floats:
    """First derivatives (Li et al. 2011, eq. 4) and second ones, as a lower band matrix."""
    energy = _REST * sparse.eye_array(rows * columns)
    for order, scale_um in ((1, _STRAIN * spacing_um), (2, _CURVATURE_PER_UM * spacing_um**2)):
        down = sparse.kron(np.diff(np.eye(rows), order, axis=0), sparse.eye_array(columns))
        right = sparse.kron(sparse.eye_array(rows), np.diff(np.eye(columns), order, axis=0))
        energy = energy + (down.T @ down + right.T @ right) / scale_um**2
    band = np.zeros((3 * columns + 4, rows * columns))
    for offset in range(len(band)):
        band[offset, : rows * columns - offset] = energy.diagonal(-offset)
    return band
