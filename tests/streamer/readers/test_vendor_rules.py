"""Rules from the vendors' own sources that a plain reading of their files gets wrong."""

from datetime import UTC, datetime

import numpy as np
import pytest
import tifffile

from streamer.acquisition.reading import read_stack
from tests.streamer.readers import test_scanimage as scanimage
from tests.streamer.readers.test_vendor_xml import SERIES, edit, write
from tests.support.acquisition import assert_reads_as, found_in, noise, refusal_in, stacks_in
from tests.support.format_writers import micromanager_stack
from tests.support.service import spinestream
from tests.support.shared import SHARED

MISREAD = SHARED / "misread"


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("folder", "count", "depth", "voxel_um"),
    [
        ("thor_pixel_width", 2, 8, (1, 0.12, 0.12)),
        ("thor_z_stream", 2, 8, (1, 0.12, 0.12)),
        ("scanimage_arbitrary_zs", 2, 6, (1, 0.125, 0.125)),
        ("bruker_atlas", 2, 5, (1, 0.12, 0.12)),
        ("lif_no_stamps", 2, 5, (1, 0.1, 0.1)),
    ],
)
def test_sizes_and_scale(folder, count, depth, voxel_um):
    stacks = stacks_in(MISREAD / folder)
    assert [read_stack(stack).shape[1] for stack in stacks] == [depth] * count
    assert stacks[0].voxel_um == pytest.approx(voxel_um)


@pytest.mark.real_data
def test_repeated_thorimage_frames_are_averaged():
    _, second = stacks_in(MISREAD / "thor_z_stream")
    names = (f"dendrite_001/ChanA_0001_0001_0002_00{frame}.tif" for frame in (28, 29, 30))
    frames = [tifffile.imread(MISREAD / "thor_z_stream" / name) for name in names]
    assert second.frames_per_slice == 3
    np.testing.assert_allclose(read_stack(second)[0, 1], np.mean(frames, axis=0), rtol=1e-6)


@pytest.mark.real_data
def test_times():
    times = [stack.acquired for stack in stacks_in(MISREAD / "czi_time_offsets")]
    assert times == [datetime(2024, 3, 1, 9, minute, tzinfo=UTC) for minute in (0, 10, 40)]
    assert [bool(s.acquired) for s in stacks_in(MISREAD / "lif_no_stamps")] == [True, False]


@pytest.mark.real_data
def test_what_is_not_read_is_named():
    assert "4 phases" in refusal_in(MISREAD / "czi_phases").cause
    (stack,), (refusal,) = found_in(MISREAD / "lif_loops")
    assert stack.position == "a/Series001"
    assert "Series002 has the axes L, Z, Y, X" in refusal.cause


@pytest.mark.real_data
@pytest.mark.parametrize("folder", ["czi_phases", "lif_loops"])
def test_a_file_with_planes_that_are_not_stored_must_be_kept(lab, folder):
    lab.add(*(MISREAD / folder).iterdir())
    assert lab.run()
    result = spinestream("verify", lab.experiment, "--incoming", lab.incoming)
    assert result.returncode == 1
    assert "Do not clear" in result.stdout


def test_micro_manager_may_state_its_pixel_size_with_each_image_under_either_name(tmp_path):
    data = micromanager_stack(noise(1, 1, 3, 16, 16))
    renamed = data.replace(b' "PixelSizeUm"', b'"PixelSize_um"')
    assert renamed != data
    (tmp_path / "a_MMStack.ome.tif").write_bytes(renamed)
    assert stacks_in(tmp_path)[0].voxel_um[1:] == (0.1, 0.1)


def test_scanimage_ignores_its_list_of_depths_under_a_sawtooth(tmp_path):
    fast = {"enable": "true", "useArbitraryZs": "true", "userZs": "[0 9]"}
    settings = {f"hFastZ.{key}": value for key, value in fast.items()}
    settings |= {"hFastZ.waveformType": "'sawtooth'", "hChannels.channelSave": "[1;2]"}
    settings |= {"hStackManager.numSlices": 4, "hStackManager.stackZStepSize": 2}
    scanimage.write(tmp_path / "a.tif", settings, scanimage.pages_of(scanimage.SERIES))
    assert_reads_as(sources := stacks_in(tmp_path), scanimage.SERIES)
    assert sources[0].voxel_um[0] == 2


@pytest.mark.parametrize("keeps_each_frame", [True, False])
def test_an_averaged_thorimage_stream(tmp_path, keeps_each_frame):
    xml = write(tmp_path, "thorimage-raw")
    edit(xml, 'frames="15"(.*)zFastEnable="1"', r'frames="3"\1zFastEnable="0"')
    edit(xml, "<LSM ", '<LSM averageMode="1" averageNum="4" frameRate="2" ')
    frames = SERIES if keeps_each_frame else SERIES[:, :, :1]
    frames.swapaxes(1, 2).tofile(xml.with_name("Image_0001_0001.raw"))
    means = frames.mean(axis=2, keepdims=True).astype("f4")
    assert_reads_as(sources := stacks_in(tmp_path), means)
    assert (sources[1].acquired - sources[0].acquired).total_seconds() == 2


def test_a_raw_file_does_not_hide_thorimage_tiffs_of_repeated_frames(tmp_path):
    xml = write(tmp_path, "thorimage", SERIES[:2, :, :1])
    edit(xml, 'steps="4"', 'steps="1" zStreamMode="1" zStreamFrames="2"')
    edit(xml, 'timepoints="3"', 'timepoints="1"')
    edit(xml, "Complete", "started")
    SERIES[2].tofile(xml.with_name("Image_0001_0001.raw"))
    assert_reads_as(stacks_in(tmp_path), [SERIES[:2, :, :1].mean(axis=0).astype("f4")])


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ('CaptureMode mode="1"', 'CaptureMode mode="4"', "hyperspectral"),
        ("<LSM ", '<Modality primaryDetectorType="0" /><LSM ', "camera"),
        ("<LSM ", '<LSM ThreePhotonEnable="1" NumberOfPlanes="2" ', "several planes"),
    ],
)
def test_other_thorimage_modes_are_refused_by_name(tmp_path, old, new, phrase):
    edit(write(tmp_path, "thorimage-raw"), old, new)
    assert phrase in refusal_in(tmp_path).cause


@pytest.mark.parametrize("order", ["czt", "zct", "tzc"])
def test_imagej_pages_in_the_order_that_the_description_gives(tmp_path, order):
    pages = SERIES.transpose([*("tcz".index(axis) for axis in order[::-1]), 3, 4])
    description = f"ImageJ=1.54\nimages=24\nchannels=2\nslices=4\nframes=3\norder={order}\n"
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pages.reshape(-1, 16, 24), description=description, metadata=None)
    with tifffile.TiffFile(path) as independent:
        assert independent.series[0].axes == f"{order[::-1].upper()}YX"
    assert_reads_as(stacks_in(tmp_path), SERIES)
