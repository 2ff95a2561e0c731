from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from algorithms.curves import distances_along, respaced
from algorithms.dendrites.branches import joined_branches
from algorithms.dendrites.drawing import drawn_line, shafts_along
from algorithms.dendrites.slab import PIXEL_UM, straighten
from algorithms.dendrites.tracing import trace_dendrites
from algorithms.nets.runtime import load_net
from algorithms.simulation.emitters import joined, tube
from algorithms.simulation.optics import expose, focus
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import Volume

FIELD = SimulationSettings(time_points=1, shape=(12, 256, 256), dendrites=0, axons=0)


def line(*corners):
    return respaced(np.array(corners, float), 0.25)


def imaged(*tubes, **clutter):
    settings = replace(FIELD, **({"specks_per_1000_um3": 0} | clutter))
    simulation = Simulation(settings)
    view = simulation.view(0)
    light = simulation.light(0) + focus(joined(list(tubes)), view, settings)
    return Volume(expose(np.random.default_rng(0), light, settings), view.voxel)


def traced(volume):
    return trace_dendrites(volume, load_net("shafts"))


def farthest(dendrite, from_line):
    return KDTree(from_line).query(dendrite.points_um)[0].max()


@pytest.mark.parametrize("radius", [0.35, 0.6, 1.0])
def test_a_sloping_shaft_has_its_length_place_and_radius(radius):
    axis = line((2, 3, 0), (9, 25, 30.6))
    (dendrite,) = traced(imaged(tube(axis, radius)))
    assert dendrite.length_um == pytest.approx(np.linalg.norm(axis[-1] - axis[0]), rel=0.05)
    assert farthest(dendrite, axis) < 0.6
    assert np.median(dendrite.radius_um) == pytest.approx(radius, abs=0.15)


def test_a_drawn_line_finds_its_shaft_and_counts_only_where_that_shows():
    axis = line((3, 10, 4), (6, 14, 18))
    volume = imaged(tube(axis, 0.4), specks_per_1000_um3=2)
    beside = np.array([[np.nan, 10.7, 4], [np.nan, 14.7, 18]])
    found, shows = drawn_line(volume, beside)
    assert shows.all()
    assert KDTree(axis).query(found)[0].mean() < 0.4
    (part,) = shafts_along(volume, line((4, 10.5, 4), (9, 17.4, 28)))
    assert distances_along(part)[-1] == pytest.approx(distances_along(axis)[-1], abs=2)
    for aside_um in (4, 8, 12):
        assert drawn_line(volume, beside + np.array([0, aside_um, 0]))[1].mean() < 0.5


def test_a_branch_starts_on_its_parent():
    trunk, twig = line((5, 8, -2), (5, 8, 33)), line((5, 8, 12), (7, 24, 22))
    parent, child = traced(imaged(tube(trunk, 0.45), tube(twig, 0.38)))
    assert (parent.parent, child.parent) == (None, 0)
    assert np.linalg.norm(child.points_um[0] - twig[0]) < 1.5
    assert farthest(parent, trunk) < 0.6


@pytest.mark.parametrize("second_z", [4, 8])
def test_crossing_dendrites_each_run_straight_on(second_z):
    axes = line((4, 5, -2), (4, 25, 33)), line((second_z, 25, -2), (second_z, 5, 33))
    dendrites = traced(imaged(*(tube(axis, 0.45) for axis in axes)))
    assert len(dendrites) == 2
    for axis in axes:
        assert min(farthest(dendrite, axis) for dendrite in dendrites) < 1.2


def test_specks_and_axons_are_passed_over():
    axis = line((5, 15, -2), (6, 12, 33))
    (dendrite,) = traced(imaged(tube(axis, 0.45), axons=2, specks_per_1000_um3=5))
    assert farthest(dendrite, axis) < 0.6


def test_pieces_join_across_a_gap_ahead_but_not_beside():
    first = line((0, 0, 0), (0, 0, 10))
    assert len(joined_branches([first, line((0, 0, 14), (0, 0, 25))])) == 1
    assert len(joined_branches([first, line((0, 4, 11), (0, 4, 25))])) == 2


def test_a_slab_straightens_a_curved_shaft_whatever_the_gain():
    angle = np.linspace(0, np.pi / 2, 150)
    arc = np.column_stack([3 + 3 * angle, 22 * np.sin(angle), 22 * np.cos(angle)])
    volume = imaged(tube(arc, 0.45))
    (dendrite,) = traced(volume)
    slab = straighten(volume, dendrite)
    section = slab.planes[:, :, 40:-40].mean(axis=2)
    plane, row = np.unravel_index(section.argmax(), section.shape)
    assert plane == len(section) // 2
    assert abs(slab.offsets_um[row]) < PIXEL_UM
    assert section.max() == pytest.approx(1, abs=0.1)
    brighter = straighten(Volume(3 * volume.pixels + 500, volume.voxel), dendrite)
    assert np.abs(brighter.planes - slab.planes).max() < 0.01
