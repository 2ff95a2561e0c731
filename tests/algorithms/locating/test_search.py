"""Snapshots of simulated tissue, whose true places the simulator's view gives."""

from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile

from algorithms.locating.overlay import overlay
from algorithms.locating.pictures import chart_of
from algorithms.locating.search import KnownField, locate
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import Volume, VoxelSize
from tests.support.service import read_table
from tests.support.shared import SHARED

SHAPE = (16, 320, 320)
MIDDLE_UM = (np.array(SHAPE) - 1) * [1, 0.12, 0.12] / 2
DRIFT_UM = (1.0, -4.0, 6.0)


def tissue(seed, **settings):
    return Simulation(SimulationSettings(seed, 2, SHAPE, **settings))


def taken(simulation, t=1, **view):
    stack = simulation.stack(t, replace(simulation.view(t), **view))
    return Volume(stack.pixels[0], stack.voxel)


def plane_of(volume):
    """The one with the most light, and its number."""
    z = int(volume.pixels.sum(axis=(1, 2)).argmax())
    return replace(volume, pixels=volume.pixels[z : z + 1]), z


@pytest.fixture(scope="module")
def fields():
    return [KnownField(chart_of(taken(tissue(seed), 0))) for seed in range(4)]


@pytest.fixture(scope="module")
def later():
    return taken(tissue(2), drift_um=DRIFT_UM, rotation_deg=0)


def test_a_plane_is_placed_in_its_field_and_the_drift_leads_back(fields, later):
    plane, z = plane_of(later)
    (found,) = locate(plane, fields)
    true_um = np.array([z, *MIDDLE_UM[1:]]) - DRIFT_UM
    assert found.field == 2
    assert found.centre_um == pytest.approx(true_um, abs=1)
    assert found.drift_um == pytest.approx(MIDDLE_UM - true_um, abs=1)
    magenta, green, _ = overlay(chart_of(plane), fields[2].first, found).T.astype(float)
    assert magenta[green > 180].mean() > 120 > 3 * magenta.mean()


@pytest.mark.parametrize("turn_deg", [-8, 50, 180])
def test_any_turn_is_found_and_the_drift_is_in_the_snapshots_axes(fields, turn_deg):
    plane, _ = plane_of(taken(tissue(2), drift_um=DRIFT_UM, rotation_deg=turn_deg))
    (found,) = locate(plane, fields)
    assert np.cos(np.radians(found.rotation_deg - turn_deg)) > np.cos(np.radians(2))
    assert found.drift_um[1:] == pytest.approx(DRIFT_UM[1:], abs=1)


@pytest.mark.parametrize("way", [1, -1])
def test_a_coarse_stack_is_placed_whichever_way_it_was_scanned(fields, later, way):
    coarse = Volume(later.pixels[1:14:4, ::2, ::2][::way], VoxelSize(4, 0.24, 0.24))
    (found,) = locate(coarse, fields)
    assert found.centre_um == pytest.approx(np.array([7, *MIDDLE_UM[1:]]) - DRIFT_UM, abs=1)


@pytest.mark.parametrize(("stated_um", "zoom"), [(0.24, 1), (0.12, 2)])
def test_half_the_zoom_is_found_whether_or_not_it_is_stated(fields, stated_um, zoom):
    wide = taken(tissue(2), voxel=VoxelSize(1, 0.24, 0.24), drift_um=DRIFT_UM, rotation_deg=0)
    plane, _ = plane_of(replace(wide, voxel=VoxelSize(1, stated_um, stated_um)))
    (found,) = locate(plane, fields)
    assert (found.field, found.zoom) == (2, zoom)
    assert found.drift_um[1:] == pytest.approx(DRIFT_UM[1:], abs=1)


def test_a_negative_signal_and_missing_pixels_are_no_hindrance(fields, later):
    plane, _ = plane_of(later)
    holed = plane.pixels.astype(float)
    holed[:, :20] = np.nan
    for pixels in (~plane.pixels, holed):
        (found,) = locate(replace(plane, pixels=pixels), fields)
        assert found.drift_um[1:] == pytest.approx(DRIFT_UM[1:], abs=1)


def test_the_nearest_of_overlapping_fields_comes_first(fields, later):
    beside = KnownField(chart_of(taken(tissue(2), 0, drift_um=DRIFT_UM)))
    assert [each.field for each in locate(plane_of(later)[0], [*fields, beside])] == [4, 2]


def test_the_newest_stack_finds_what_the_first_no_longer_shows(fields, later):
    blank = chart_of(Volume(np.zeros(SHAPE), later.voxel))
    newest = chart_of(taken(tissue(2), 0, drift_um=(0, 3, 3))), lambda um: um - [0, 3, 3]
    (found,) = locate(plane_of(later)[0], [KnownField(blank, lambda: newest)])
    assert found.drift_um[1:] == pytest.approx(DRIFT_UM[1:], abs=1)


def test_it_never_guesses(fields, later):
    plane, _ = plane_of(later)
    assert not locate(plane, fields[:2])
    assert not locate(plane, [])
    for pixels in (
        plane.pixels[:, ::-1],
        plane.pixels[:, :9, :9],
        plane.pixels[:, :1, :1],
        np.zeros_like(plane.pixels),
        np.full(plane.pixels.shape, np.nan),
        np.random.default_rng(0).poisson(3, plane.pixels.shape),
    ):
        assert not locate(replace(plane, pixels=pixels), fields[2:3])


def test_specks_of_another_field_prove_nothing():
    """Planes above and below the dendrites show little else, and some specks always line up."""
    known, other = (Simulation(SimulationSettings(seed, 4)) for seed in (2, 1))
    field, stack = KnownField(chart_of(taken(known, 0))), taken(other, 3)
    for z in (1, 5, 17):
        assert not locate(replace(stack, pixels=stack.pixels[z : z + 1]), [field])


@pytest.mark.real_data
@pytest.mark.slow
def test_planes_of_a_later_real_visit_are_placed_and_axons_are_not():
    """The truth is how the spines that a person tracked have moved, near the plane's middle."""
    voxel, tips = VoxelSize(1, 0.12, 0.12), {}
    first, later = (tifffile.imread(SHARED / f"rr30a/stacks/rr30a_t{t}.tif") for t in (0, 3))
    for row in read_table(SHARED / "rr30a/spines.csv"):
        tips[row["t"], row["track_id"]] = [row["z_um"], row["tip_y_um"], row["tip_x_um"]]
    pairs = [(tip, tips["0", i]) for (t, i), tip in tips.items() if t == "3" and ("0", i) in tips]
    now_um, then_um = np.array(pairs, float).swapaxes(0, 1)
    field, right = KnownField(chart_of(Volume(first, voxel))), []
    for tip_um in now_um[::7]:
        z, (y, x) = int(tip_um[0]), np.clip(tip_um[1:] / 0.12 - 256, 0, 512).astype(int)
        middle_um = np.array([z, (y + 255.5) * 0.12, (x + 255.5) * 0.12])
        near = np.linalg.norm(now_um - middle_um, axis=1).argsort()[:20]
        true_um = middle_um + np.median((then_um - now_um)[near], axis=0)
        found = locate(Volume(later[None, z, y : y + 512, x : x + 512], voxel), [field])
        right.append(bool(found) and np.linalg.norm(found[0].centre_um - true_um) < 2)
    assert np.mean(right) >= 0.9
    for name in "abc":
        axons = np.atleast_3d(imagecodecs.imread(SHARED / f"axons/field_{name}.jpg"))[None, ..., 0]
        assert not locate(Volume(axons, VoxelSize(1, 0.147, 0.147)), [field])
