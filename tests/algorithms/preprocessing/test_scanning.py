import imagecodecs
import numpy as np
import pytest
import tifffile
from scipy import ndimage

from algorithms.preprocessing.motion import measure_frame_motion, measure_plane_motion
from algorithms.preprocessing.scanning import correct_channels
from algorithms.preprocessing.shifts import moved, moved_back
from algorithms.simulation.series import Simulation, SimulationSettings
from tests.support.acquisition import noise
from tests.support.shared import SHARED


def simulated(**settings):
    return Simulation(SimulationSettings(shape=(16, 256, 256), **settings)).stack(0).pixels


@pytest.fixture(scope="module")
def channels():
    return simulated(channels=2)


def with_line_shift(pixels, shift):
    pixels = pixels.copy()
    pixels[..., 1::2, :] = moved(pixels[..., 1::2, :], 0, shift)
    return pixels


def assert_left_alone(pixels):
    channels = pixels[np.newaxis]
    corrected, notes = correct_channels(channels, 0)
    assert notes == ()
    assert corrected is channels


@pytest.mark.parametrize(("seed", "photons"), [(1, 60), (2, 5), (3, 500)])
def test_a_clean_stack_is_left_alone(seed, photons):
    assert_left_alone(simulated(seed=seed, photons=photons, dendrites=seed)[0])


@pytest.mark.parametrize(
    "pixels",
    [noise(5, 64, 64), np.zeros((5, 64, 64)), np.full((4, 64, 64), np.nan), noise(1, 3, 3)],
    ids=["noise", "blank", "not a number", "tiny"],
)
def test_so_is_one_with_nothing_in_it(pixels):
    assert_left_alone(pixels)


@pytest.mark.parametrize("slant_px", [3, 8, 20])
def test_a_dendrite_that_dives_at_a_slant_is_not_motion(slant_px):
    along = np.linspace(0, 1, 4000)
    z, y, x = 8 + (along - 0.5) * 220 / slant_px, 40 + 150 * along, 30 + 170 * along
    dye, _ = np.histogramdd((z, y, x), [np.arange(size + 1) for size in (16, 256, 256)])
    light = ndimage.gaussian_filter(dye, (0.9, 3, 3))
    assert_left_alone(np.random.default_rng(0).poisson(2 + 200 * light / light.max()))


@pytest.mark.parametrize("shift", [-7, -2, 1, 4])
def test_a_line_shift_is_undone_in_every_channel_about_the_mean_place(channels, shift):
    corrected, (note,) = correct_channels(with_line_shift(channels, shift), 0)
    expected = moved(channels, 0, int(shift / 2))
    np.testing.assert_array_equal(corrected[..., 8:-8], expected[..., 8:-8])
    assert f"{abs(shift)} px" in note


@pytest.mark.parametrize("planes", [slice(8, 9), slice(10, None)], ids=["jolt", "step"])
def test_planes_that_moved_go_back_and_the_others_stay(channels, planes):
    shaken = channels.copy()
    shaken[:, planes] = moved(channels[:, planes], 4, -6)
    corrected, notes = correct_channels(shaken, 0)
    inner = np.s_[:, :14, 8:-8, 8:-8]  # the last planes hold nothing to measure by
    np.testing.assert_array_equal(corrected[inner], channels[inner])
    assert len(notes) == 1


def test_frames_are_measured_against_each_other_despite_noise():
    light = Simulation(SimulationSettings(shape=(1, 192, 192))).light(0)[0]
    rng = np.random.default_rng(0)
    offsets = np.array([(0, 0), (3, -2), (0, 0), (-5, 4), (0, 0), (1, 7), (0, 0)])
    still = rng.poisson(1 + 15 * light / light.max(), (7, 192, 192))
    assert not measure_frame_motion(still).any()
    assert np.abs(measure_frame_motion(moved_back(still, -offsets)) - offsets).max() <= 1


@pytest.mark.real_data
@pytest.mark.parametrize("t", range(4))
def test_a_real_stack_is_left_alone_until_it_is_shaken(t):
    pixels = tifffile.imread(SHARED / f"rr30a/stacks/rr30a_t{t}.tif")
    assert_left_alone(pixels)
    offsets = np.rint(np.random.default_rng(t).normal(0, 3, (len(pixels), 2))).astype(int)
    left = measure_plane_motion(moved_back(pixels, -offsets)) - offsets
    assert np.sqrt(np.mean(np.diff(left, axis=0) ** 2)) < 1  # it was 4.2


@pytest.mark.real_data
def test_real_planes_are_left_alone():
    for path in sorted(SHARED.glob("planes/images/*.jpg"))[::10]:
        assert_left_alone(np.atleast_3d(imagecodecs.imread(path))[None, :, :, 0])
