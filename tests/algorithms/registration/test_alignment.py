import numpy as np
import pytest

from algorithms.model.alignment import Alignment, empty_lattice, rigid_fit, rotation
from algorithms.registration.lattice_fit import LatticeFit

EXTENT = np.array([20.0, 48.0, 64.0])
POINTS = np.random.default_rng(0).uniform(0, EXTENT, (400, 3))


def test_a_control_point_moves_the_knots_around_it_by_one_four_one():
    lattice, spacing = empty_lattice(EXTENT, 8.0)
    lattice[2, 3, 0] = 36
    knots = [(0, y, x) for y in (0, 8, 16) for x in (8, 16, 24)]
    lifted = Alignment(lattice_um=lattice, spacing_um=spacing).to_reference(knots)[:, 0]
    assert lifted == pytest.approx(np.outer([1, 4, 1], [1, 4, 1]).ravel())


def test_to_stack_undoes_to_reference_inside_and_beyond_the_lattice():
    lattice, spacing = empty_lattice(EXTENT, 8.0)
    lattice = np.random.default_rng(1).normal(0, 1, lattice.shape)
    alignment = Alignment(rotation(0.2), np.array([3.0, -20, 7]), lattice, spacing)
    points = np.concatenate([POINTS, 3 * POINTS - 60])
    assert alignment.to_stack(alignment.to_reference(points)) == pytest.approx(points, abs=1e-3)


@pytest.mark.parametrize("points", [(1.0, 2.0, 3.0), np.ones((2, 3)), np.empty((0, 3))])
def test_maps_keep_the_shape_of_their_argument(points):
    alignment = Alignment(lattice_um=np.ones((4, 4, 3)))
    assert alignment.to_reference(points) == pytest.approx(np.add(points, 1))
    assert alignment.to_stack(points) == pytest.approx(np.subtract(points, 1))


def test_rigid_fit_finds_the_turn_from_x_toward_y():
    assert rotation(np.pi / 2) @ [0, 0, 1] == pytest.approx([0, 1, 0])
    fit = rigid_fit(POINTS, POINTS @ rotation(np.radians(7)).T + [1, 2, 3])
    assert fit.rotation_deg == pytest.approx(7)
    assert fit.offset_um == pytest.approx([1, 2, 3])


def test_lattice_fit_recovers_a_warp_and_a_shear_from_pulls_in_one_direction_each():
    lattice, spacing = empty_lattice(EXTENT, 16.0)
    rng = np.random.default_rng(2)
    sheared = np.array([[1, 0, 0], [0.05, 1, 0], [-0.03, 0, 1]])
    truth = Alignment(sheared, np.zeros(3), rng.normal(0, 1, lattice.shape), spacing)
    warp = truth.to_reference(POINTS) - POINTS
    angle = rng.uniform(0, 7, len(POINTS))
    y, x = np.sin(angle), np.cos(angle)
    felt = y * warp[:, 1] + x * warp[:, 2]
    precision = np.column_stack([1 + 0 * y, y * y, x * x, y * x])
    fit = LatticeFit(POINTS, Alignment(lattice_um=lattice, spacing_um=spacing))
    force = np.column_stack([warp[:, 0], felt * y, felt * x])
    alignment, moved = fit.solve(1e6 * precision, 1e6 * force)
    assert alignment.to_reference(POINTS) == pytest.approx(POINTS + moved)
    assert moved == pytest.approx(warp, abs=0.05)
