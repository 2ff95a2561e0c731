"""A stack that comes as one file for each channel, or for each plane."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tests.support.acquisition import assert_reads_as, noise, stacks_in, write_imagej


def tissue(seed):
    return gaussian_filter(noise(3, 64, 64, seed=seed), (0, 1.5, 1.5))


@pytest.mark.parametrize(
    ("template", "labels"),
    [
        ("m1_t{t}_ch{c}.tif", "12"),
        ("m1_Ch{c}_t{t}.tif", "23"),
        ("m1_t{t}_channel_0{c}.tif", "01"),
        ("Chan{c}_m1_t{t}.tif", "AB"),
        ("Ch{c}/m1_t{t}.tif", "12"),
        ("C{c}-m1_t{t}.tif", "12"),
        ("m1_t{t}_{c}.tif", ["green", "red"]),
    ],
)
def test_the_files_of_its_channels_are_one_stack(tmp_path, template, labels):
    series = np.array([[tissue(t), tissue(t) // 2] for t in range(2)])
    for t, c in np.ndindex(2, 2):
        write_imagej(tmp_path / template.format(t=t, c=labels[c]), series[t, c])
    sources = stacks_in(tmp_path)
    assert_reads_as(sources, series)
    assert {source.position for source in sources} == {"m1"}


def test_two_cells_are_not_two_channels(tmp_path):
    for cell in (1, 2):
        write_imagej(tmp_path / f"m1_c{cell}_t0.tif", tissue(cell))
    assert {source.position for source in stacks_in(tmp_path)} == {"m1_c1", "m1_c2"}


def test_the_only_channel_keeps_its_name_until_another_comes(tmp_path):
    write_imagej(tmp_path / "m1_ch1_t0.tif", tissue(0))
    (alone,) = stacks_in(tmp_path)
    assert (alone.key, alone.position) == ("m1_ch1_t0.tif", "m1_ch1")
    write_imagej(tmp_path / "m1_ch2_t0.tif", tissue(1))
    (both,) = stacks_in(tmp_path, known={alone.key: alone.signature})
    assert both.shape[0] == 2
    assert alone.key in both.replaces


@pytest.mark.parametrize("word", ["layer", "section_", "Z", "plane-"])
def test_numbered_planes_are_slices_whatever_else_is_numbered(tmp_path, word):
    pixels = noise(1, 1, 3, 8, 8)
    for z, plane in enumerate(pixels[0, 0], 1):
        write_imagej(tmp_path / f"slice2_tp1_{word}{z:02}.tif", plane, "YX")
    assert_reads_as(stacks_in(tmp_path), pixels)
