import gzip
import json
from datetime import datetime

import numpy as np
import pytest
import tifffile

from algorithms.preprocessing.shifts import moved
from algorithms.simulation.series import Simulation, SimulationSettings
from streamer.acquisition.reading import read_stack, steady_frames
from streamer.readers.scanimage.header import Header, layout_of
from streamer.simulator.scanimage import ScanImageFile
from tests.support.acquisition import assert_reads_as, found_in, noise, refusal_in, stacks_in
from tests.support.shared import SHARED

SERIES = noise(3, 2, 4, 16, 24, dtype="int16") - 100  # t, c, z, y, x
SLOW = {
    "hChannels.channelName": "{'GFP' 'Dodt' 'tdTomato'}",
    "hChannels.channelSave": "[1;3]",
    "hRoiManager.imagingFovUm": "[-3 -1;3 -1;3 1;-3 1]",
    "hRoiManager.linesPerFrame": 16,
    "hRoiManager.pixelsPerLine": 24,
    "hStackManager.enable": "true",
    "hStackManager.numSlices": 21,
    "hStackManager.actualNumSlices": 4,
    "hStackManager.actualStackZStepSize": -0.5,
    "hStackManager.stackMode": "'slow'",
    "hStackManager.framesPerSlice": 1,
}
FAST = SLOW | {
    "hStackManager.stackMode": "'fast'",
    "hStackManager.framesPerSlice": 100,
    "hStackManager.numFramesPerVolume": 4,
    "hStackManager.numFramesPerVolumeWithFlyback": 5,
}


def lines(settings, prefix="SI."):
    return "".join(f"{prefix}{key} = {value}\n" for key, value in settings.items())


def write(path, settings, pages, rois="{}"):
    file = ScanImageFile(path, settings if isinstance(settings, str) else lines(settings), rois)
    for page in pages:
        file.append(page, "frameTimestamps_sec = 1.5\nepoch = [2024  3 14  9 59 59.25]")
    file.close()


def pages_of(series, flyback=0):
    frames = np.concatenate([series, series[:, :, :flyback] + 7], axis=2)
    return frames.swapaxes(1, 2).reshape(-1, *series.shape[-2:])


def test_a_stack_with_interleaved_signed_channels(tmp_path):
    write(tmp_path / "dend_00001.tif", SLOW, pages_of(SERIES[:1]))
    (source,) = stacks_in(tmp_path)
    assert_reads_as([source], SERIES[:1])
    assert (source.position, source.voxel_um) == ("dend", (0.5, 0.125, 0.25))
    assert source.channel_names == ("GFP", "tdTomato")
    assert source.acquired == datetime(2024, 3, 14, 10, 0, 0, 750_000)
    with tifffile.TiffFile(source.path) as independent:
        assert independent.scanimage_metadata["FrameData"]["SI.hChannels.channelSave"] == [[1], [3]]
        np.testing.assert_array_equal(independent.pages[1].asarray(), SERIES[0, 1, 0])


@pytest.mark.parametrize("pages", [0, 5])
def test_an_aborted_grab_is_incomplete(tmp_path, pages):
    write(tmp_path / "a_00001.tif", SLOW, pages_of(SERIES)[:pages])
    assert f"{pages} of its 8 planes" in refusal_in(tmp_path).cause


def test_the_stored_frames_of_a_slice_are_averaged(tmp_path):
    settings = SLOW | {"hStackManager.framesPerSlice": 6, "hScan2D.logAverageFactor": 2}
    write(tmp_path / "a.tif", settings, SERIES.transpose(2, 0, 1, 3, 4).reshape(-1, 16, 24))
    assert_reads_as(stacks_in(tmp_path), [SERIES.mean(axis=0).astype("f4")])


def test_frames_that_moved_are_aligned_for_detection_but_stored_raw(tmp_path):
    stack = Simulation(SimulationSettings(shape=(4, 128, 128), photons=300)).stack(0).pixels[0]
    steps = [(0, 0), (5, -3), (0, 0), (-4, 6), (0, 0)]
    frames = np.stack([moved(stack, *step) for step in steps], axis=1)
    settings = SLOW | {"hStackManager.framesPerSlice": 5, "hChannels.channelSave": 1}
    write(tmp_path / "a.tif", settings, frames.reshape(-1, 128, 128))
    (source,) = stacks_in(tmp_path)
    raw = read_stack(source)
    steady, (note,) = steady_frames(source, raw, 0)
    np.testing.assert_allclose(raw[0], frames.mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(steady[0, :, 8:-8, 8:-8], stack[:, 8:-8, 8:-8])
    assert "4 slices" in note


def test_volumes_with_flyback_are_joined_across_files(tmp_path):
    pages, settings = pages_of(SERIES, flyback=1), FAST | {"hScan2D.logFramesPerFile": 7}
    for number in (0, 2):
        write(tmp_path / f"a_00003_0000{number + 1}.tif", settings, pages[14 * number :][:14])
    sources, (short,) = found_in(tmp_path)
    assert_reads_as(sources, SERIES[:1])
    assert short.incomplete
    write(tmp_path / "a_00003_00002.tif", settings, pages[14:28])
    sources = stacks_in(tmp_path)
    assert_reads_as(sources, SERIES)
    assert {source.position for source in sources} == {"a"}


def test_a_file_for_each_channel(tmp_path):
    for index, channel in enumerate((1, 3)):
        write(tmp_path / f"a_00001_chn{channel}.tif", SLOW, SERIES[0, index])
    assert_reads_as(stacks_in(tmp_path), SERIES[:1])


def test_with_the_stack_switched_off_the_frames_are_time_points(tmp_path):
    settings = SLOW | {"hStackManager.enable": "false", "hStackManager.framesPerSlice": 3}
    write(tmp_path / "a.tif", settings, pages_of(SERIES[:, :, :1]))
    assert_reads_as(stacks_in(tmp_path), SERIES[:, :, :1])


def test_a_header_in_json(tmp_path):
    stack = {"enable": True, "actualNumSlices": 4, "framesPerSlice": 1}
    header = json.dumps({"SI": {"hChannels": {"channelSave": [1, 2]}, "hStackManager": stack}})
    write(tmp_path / "a.tif", header, pages_of(SERIES[:1]))
    assert_reads_as(stacks_in(tmp_path), SERIES[:1])


def test_each_roi_is_a_position(tmp_path):
    rois = [{"scanfields": {"pixelResolutionXY": [24, n], "sizeXY": [2.4, n / 10]}} for n in (6, 8)]
    settings = SLOW | {"hRoiManager.mroiEnable": "true", "objectiveResolution": 2}
    group = json.dumps({"RoiGroups": {"imagingRoiGroup": {"rois": rois}}})
    write(tmp_path / "a.tif", settings, pages_of(SERIES[:1]), group)
    sources = stacks_in(tmp_path)
    assert [(s.position, s.voxel_um[2]) for s in sources] == [("a/roi1", 0.2), ("a/roi2", 0.2)]
    assert_reads_as(sources, [SERIES[0, :, :, :6], SERIES[0, :, :, 8:]])


def test_a_line_scan_is_refused_by_name(tmp_path):
    write(tmp_path / "a.tif", SLOW | {"hRoiManager.scanType": "'line'"}, pages_of(SERIES[:1]))
    assert "line scan" in refusal_in(tmp_path).cause


def write_classic(path, description, pages):
    with tifffile.TiffWriter(path) as tiff:
        for page in pages:
            tiff.write(page, description=description, metadata=None, resolution=(72, 72))


def test_version_5_keeps_its_header_in_each_page(tmp_path):
    settings = {
        "hChannels.channelSave": "[1;2]",
        "hStackManager.numSlices": 4,
        "hFastZ.enable": "true",
    }
    settings |= {"hFastZ.discardFlybackFrames": "true", "hFastZ.numDiscardFlybackFrames": 2}
    write_classic(tmp_path / "a.tif", lines(settings, "scanimage.SI."), pages_of(SERIES, flyback=2))
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_version_3_8(tmp_path):
    state = ["configPath='C:\\x'", "acq.numberOfChannelsSave=2", "acq.numberOfZSlices=4"]
    state += ["acq.zStepSize=-2", "acq.numberOfFrames=3", "acq.numAvgFramesSave=3"]
    state.append("internal.triggerTimeString='3/4/2014 17:05:06.500'")
    series = (SERIES[:1] + 100).astype("u2")
    write_classic(
        tmp_path / "dend2001.tif", "".join(f"state.{s}\r" for s in state), pages_of(series)
    )
    (source,) = stacks_in(tmp_path)
    assert_reads_as([source], series)
    assert (source.position, source.voxel_um) == ("dend2", (2, None, None))
    assert source.acquired == datetime(2014, 3, 4, 17, 5, 6, 500_000)


@pytest.mark.real_data
def test_the_real_2022_header_with_its_stale_stack_settings():
    case = json.loads((SHARED / "formats/expected.json").read_text(encoding="utf-8"))[0]
    folder = SHARED / "formats" / case["path"]
    text = gzip.decompress((folder / "example_metadata.txt.gz").read_bytes()).decode()
    layout = layout_of(Header(text))
    sizes = {"C": len(layout.channels), "Z": layout.slices, "Y": layout.height, "X": layout.width}
    assert {"T": None, **sizes} == case["sizes"]
    assert dict(zip("zyx", layout.voxel_um, strict=True)) == case["voxel_um"]
    page = Header((folder / "example_description0.txt").read_text(encoding="utf-8"))
    assert page.time() == datetime.fromisoformat(case["acquired"])
