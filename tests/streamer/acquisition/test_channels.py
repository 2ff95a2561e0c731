import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import VoxelSize
from streamer.acquisition.channels import choose_channel
from streamer.acquisition.reading import resolve_voxel
from streamer.errors import SpinestreamError
from tests.support.acquisition import noise, stacks_in, write_imagej

VOXEL = VoxelSize(1, 0.12, 0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_dim_fill_wins_over_a_bright_marker_noise_and_transmitted_light(seed):
    settings = SimulationSettings(seed=seed, shape=(10, 192, 192), channels=2)
    fill, marker = Simulation(settings).stack(0).pixels.astype(float)
    shadow = 3000 - 0.2 * fill + noise(*fill.shape) / 10
    pixels = np.stack([20 * marker, 10.0 * noise(*fill.shape), shadow, fill, 0 * fill])
    index, why = choose_channel(pixels, (), None, VOXEL)
    assert index == 3
    assert "Channel 4" in why


@pytest.mark.parametrize("wanted", ["2", "tdTomato", " TDTOMATO "])
def test_a_channel_is_asked_for_by_number_or_name(wanted):
    assert choose_channel(noise(2, 1, 8, 8), ("GFP", "tdTomato"), wanted, VOXEL)[0] == 1


@pytest.mark.parametrize("wanted", ["0", "3", "red", ""])
def test_an_unknown_channel_is_answered_with_those_there_are(wanted):
    with pytest.raises(SpinestreamError, match=r"1 \(GFP\), 2 \(tdTomato\)"):
        choose_channel(noise(2, 1, 8, 8), ("GFP", "tdTomato"), wanted, VOXEL)


def test_settings_override_the_scale_in_the_file(tmp_path):
    write_imagej(tmp_path / "a.tif", noise(3, 8, 8))
    (source,) = stacks_in(tmp_path)
    assert resolve_voxel(source, None, None) == (VoxelSize(0.5, 0.125, 0.125), ())
    assert resolve_voxel(source, 0.1, 2) == (VoxelSize(2, 0.1, 0.1), ())


def test_a_missing_scale_names_its_flag(tmp_path):
    write_imagej(tmp_path / "a.tif", noise(3, 8, 8), metadata={"unit": "pixel"})
    (source,) = stacks_in(tmp_path)
    with pytest.raises(SpinestreamError, match="--pixel-size"):
        resolve_voxel(source, None, None)
    voxel, (warning,) = resolve_voxel(source, 0.1, None)
    assert voxel.z_um == 1
    assert "--z-step" in warning


def test_vessels_a_scale_bar_and_an_inverted_signal_do_not_sway_the_choice():
    (fill,) = Simulation(SimulationSettings(shape=(10, 256, 256))).stack(0).pixels.astype(float)
    _, y, x = np.indices(fill.shape) * 0.12
    vessel = gaussian_filter(2000.0 * (np.abs(y - 15 - 4 * np.sin(x / 9)) < 2), (0, 2, 2))
    vessel += noise(*fill.shape) / 200
    assert choose_channel(np.stack([vessel, fill]), (), None, VOXEL)[0] == 1
    assert choose_channel(-np.stack([vessel, fill]), (), None, VOXEL)[0] == 1
    colour = np.stack([0 * fill, fill / 4, 0 * fill]).clip(0, 255).astype(np.uint8)
    colour[..., -20:-14, 10:180] = 255
    assert choose_channel(colour, (), None, VOXEL)[0] == 1
