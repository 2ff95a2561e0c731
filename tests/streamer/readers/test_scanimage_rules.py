"""What ScanImage's stack manager, loggers and own reader say of the order of the pages."""

import json
import shutil
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from streamer.simulator.scanimage import ScanImageFile
from tests.streamer.readers.test_scanimage import (
    FAST,
    SERIES,
    SLOW,
    lines,
    pages_of,
    write,
    write_classic,
)
from tests.support.acquisition import Watching, assert_reads_as, found_in, refusal_in, stacks_in

OLD = {"channelsSave": "[1;2]", "stackNumSlices": 4, "acqNumFrames": 1}  # versions 4 and 5.0
FIELDS = SLOW | {"hRoiManager.mroiEnable": "true", "objectiveResolution": 2}
FIELDS |= {"hStackManager.zs": "[0 0.5 1 1.5]"}


def fast(frames, flyback, averaged, slices=4):
    return FAST | {
        "hStackManager.actualNumSlices": slices,
        "hStackManager.actualNumVolumes": 3,
        "hStackManager.framesPerSlice": frames,
        "hStackManager.numFramesPerVolume": slices * frames,
        "hStackManager.numFramesPerVolumeWithFlyback": slices * frames + flyback,
        "hScan2D.logAverageFactor": averaged,
    }


def test_flyback_frames_are_averaged_like_the_others(tmp_path):
    write(tmp_path / "a.tif", fast(2, 2, averaged=2), pages_of(SERIES, flyback=1))
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_volumes_that_averaging_puts_out_of_step_are_left_out(tmp_path):
    # 3 x 9 frames make 13 averages of 2 channels. Only the first 4 are of one slice each.
    write(tmp_path / "a.tif", fast(2, 1, averaged=2), pages_of(SERIES, flyback=1)[:26])
    sources, (refusal,) = found_in(tmp_path)
    assert_reads_as(sources, SERIES[:1])
    assert "18 pages after the first volume" in refusal.cause


def test_a_single_averaged_volume_loses_nothing_to_its_flyback(tmp_path):
    write(tmp_path / "a.tif", fast(2, 1, averaged=2), pages_of(SERIES[:1]))
    assert_reads_as(stacks_in(tmp_path), SERIES[:1])


def test_averages_over_slices_are_refused(tmp_path):
    write(tmp_path / "a.tif", fast(1, 0, averaged=2), pages_of(SERIES[:, :, :2]))
    assert "different slices" in refusal_in(tmp_path).cause


def test_a_fast_stack_of_one_slice_has_flyback_frames_too(tmp_path):
    write(tmp_path / "a.tif", fast(4, 1, averaged=1, slices=1), pages_of(SERIES, flyback=1))
    assert_reads_as(stacks_in(tmp_path), SERIES.mean(axis=2, keepdims=True).astype("f4"))


@pytest.mark.parametrize("slices", [1, 4])
def test_until_2018_the_frames_of_a_volume_are_counted_with_the_flyback(tmp_path, slices):
    settings = {"hChannels.channelSave": "[1;2]", "hStackManager.numSlices": slices}
    settings |= {"hFastZ.enable": "true", "hFastZ.numFramesPerVolume": slices + 1}
    settings |= {"hScan2D.logAverageFactor": 5}  # left over
    write(tmp_path / "a.tif", settings, pages_of(SERIES[:, :, :slices], flyback=1))
    assert_reads_as(stacks_in(tmp_path), SERIES[:, :, :slices])


@pytest.mark.parametrize(
    ("depths", "step", "uneven"),
    [("[0 0 2 2 4 4 6 6]", 2, False), ("[0 3 0 3]", 1, True), ("[7 7 7 7]", None, False)],
)
def test_depths_that_come_twice(tmp_path, depths, step, uneven):
    settings = SLOW | {"hStackManager.stackDefinition": "'arbitrary'", "hStackManager.zs": depths}
    settings |= {"hStackManager.actualStackZStepSize": 0, "hStackManager.stackZStepSize": 5}
    write(tmp_path / "a.tif", settings, pages_of(SERIES[:1]))
    (source,) = stacks_in(tmp_path)
    assert source.voxel_um[0] == step
    assert ["not evenly" in warning for warning in source.warnings] == [True] * uneven


@pytest.mark.parametrize(
    "description",
    [
        lines(OLD | {"acqNumFrames": 3, "acqNumAveragedFrames": 3}, "scanimage.SI4."),
        lines(OLD | {"acqNumFrames": 3, "acqNumAveragedFrames": 3}, "scanimage.SI5."),
        *(
            lines(
                {"hChannels.channelSave": "[1;2]", "imagingSystem": f"'{system}'"}
                | {"hStackManager.numSlices": 4, "hStackManager.framesPerSlice": 3}
                | {f"{used}.logAverageFactor": 3, f"{other}.logAverageFactor": 1},
                "scanimage.SI.",
            )
            for system, used, other in [
                ("Resonant", "hResScan", "hLinScan"),
                ("Linear", "hLinScan", "hResScan"),
            ]
        ),
    ],
    ids=["4", "5.0", "2015 resonant", "2015 linear"],
)
def test_older_names_of_the_averaging(tmp_path, description):
    write_classic(tmp_path / "a.tif", description, pages_of(SERIES))
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_a_line_scan_of_version_5_0(tmp_path):
    description = lines(OLD | {"scanAngleMultiplierSlow": 0}, "scanimage.SI5.")
    write_classic(tmp_path / "a.tif", description, pages_of(SERIES))
    assert "line scan" in refusal_in(tmp_path).cause


def test_version_4_numbers_the_files_of_a_grab_with_three_digits(tmp_path):
    settings = OLD | {"fastZEnable": "true", "fastZNumVolumes": 3, "loggingFramesPerFile": 5}
    for number in range(3):
        pages = pages_of(SERIES)[10 * number :][:10]
        name = f"a_007_00{number + 1}.tif"
        write_classic(tmp_path / name, lines(settings, "scanimage.SI4."), pages)
    assert_reads_as(stacks_in(tmp_path), SERIES)


@pytest.mark.parametrize("limit", ["Inf", 1000])
def test_a_stem_of_version_4_may_end_in_three_digits(tmp_path, limit):
    description = lines(OLD | {"loggingFramesPerFile": limit}, "scanimage.SI4.")
    write_classic(tmp_path / "mouse_123_002.tif", description, pages_of(SERIES[:1]))
    assert_reads_as(stacks_in(tmp_path), SERIES[:1])


def test_a_json_header_in_each_page(tmp_path):
    settings = {"hChannels": {"channelSave": [1, 2]}, "hStackManager": {"numSlices": 4}}
    page = '{"frameTimestamps_sec": 2, "epoch": [2016,5,15,17,2,56]}'
    description = f'{{\n"FrameHeader": {page}, "SI": {json.dumps(settings)}}}'
    write_classic(tmp_path / "a.tif", description, pages_of(SERIES[:1]))
    assert_reads_as(sources := stacks_in(tmp_path), SERIES[:1])
    assert sources[0].acquired == datetime(2016, 5, 15, 17, 2, 58)


def test_the_trigger_of_version_3_8_times_the_first_frame_alone(tmp_path):
    state = "state.acq.numberOfFrames=2\rstate.internal.triggerTimeString='3/4/2014 17:05:06'"
    write_classic(tmp_path / "a.tif", state, SERIES[:2, 0, 0])
    assert [s.acquired for s in stacks_in(tmp_path)] == [datetime(2014, 3, 4, 17, 5, 6), None]


def roi(rows, zs=0, discrete=0, widths=None):
    widths = widths or [2.4] * np.size(zs)
    fields = [{"pixelResolutionXY": [24, rows], "sizeXY": [x, rows / 10]} for x in widths]
    return {"zs": zs, "discretePlaneMode": discrete, "scanfields": fields}


def group(*rois):
    return json.dumps({"RoiGroups": {"imagingRoiGroup": {"rois": rois}}})


@pytest.mark.parametrize(
    "rois",
    [
        [roi(6, zs=0.5, discrete=1), roi(8)],
        [roi(6, zs=[1, 9]), roi(8)],
        [roi(16, zs=[0, 1.5], widths=[2.4, 4.8])],
    ],
    ids=["in one plane", "in the lower planes", "widening"],
)
def test_fields_that_differ_between_planes_are_refused(tmp_path, rois):
    write(tmp_path / "a.tif", FIELDS, pages_of(SERIES[:1]), group(*rois))
    assert "between planes" in refusal_in(tmp_path).cause


def test_a_roi_outside_the_stack_takes_no_rows(tmp_path):
    rois = group(roi(2, zs=[40, 50]), roi(6, zs=[-1, 2]), roi(8, zs=99))
    write(tmp_path / "a.tif", FIELDS, pages_of(SERIES[:1]), rois)
    assert_reads_as(stacks_in(tmp_path), [SERIES[0, :, :, :6], SERIES[0, :, :, 8:]])


@pytest.mark.parametrize("step", [1, 3])
def test_the_frame_numbers_tell_whether_several_fields_were_averaged(tmp_path, step):
    settings = FIELDS | {"hStackManager.framesPerSlice": 3, "hScan2D.logAverageFactor": 3}
    frames = SERIES[::step]  # of each slice
    file = ScanImageFile(tmp_path / "a.tif", lines(settings), group(roi(8), roi(8)))
    for at, page in enumerate(frames.transpose(2, 0, 1, 3, 4).reshape(-1, 16, 24)):
        file.append(page, f"frameNumbers = {(at // 2 + 1) * step}")
    file.close()
    mean = frames.mean(axis=0).astype("f4")
    assert_reads_as(stacks_in(tmp_path), [mean[:, :, :8], mean[:, :, 8:]])


@pytest.mark.parametrize("version", [4, 5])
@pytest.mark.parametrize(("limit", "counts"), [(20, [2, 2]), (15, [1, 2, 1])])
def test_a_file_ends_after_so_many_scanned_frames(tmp_path, version, limit, counts):
    settings = OLD | {"acqNumFrames": 10, "acqNumAveragedFrames": 10, "loggingFramesPerFile": limit}
    files = np.split(pages_of(SERIES[:1]), 2 * np.cumsum(counts[:-1]))
    for number, pages in enumerate(files, 1):
        name = f"dend_001_00{number}.tif"
        write_classic(tmp_path / name, lines(settings, f"scanimage.SI{version}."), pages)
    assert_reads_as(sources := stacks_in(tmp_path), SERIES[:1])
    assert sources[0].position == "dend"


def test_version_5_0_numbers_even_the_only_file_of_a_grab(tmp_path):
    description = lines(OLD | {"loggingFramesPerFile": 1000}, "scanimage.SI5.")
    for t in range(3):
        write_classic(tmp_path / f"dend_00{t + 1}_001.tif", description, pages_of(SERIES[t:][:1]))
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert {source.position for source in sources} == {"dend"}


def test_an_averaged_file_that_was_never_closed_hides_none_after_it(tmp_path):
    settings = SLOW | {"hStackManager.framesPerSlice": 10, "hScan2D.logAverageFactor": 10}
    header = lines(settings | {"hScan2D.logFramesPerFile": 20})
    for number, pages in enumerate(np.split(pages_of(SERIES[:1]), 2), 1):
        with closing(ScanImageFile(tmp_path / "open", header)) as file:
            for page in pages:
                file.append(page, "")
            shutil.copy(tmp_path / "open", tmp_path / f"a_00001_0000{number}.tif")
    assert_reads_as(stacks_in(tmp_path), SERIES[:1])


@pytest.mark.parametrize("logger", ["resonant", "linear"])
@pytest.mark.parametrize(("state", "reported"), [("loop", 0), ("grab", 1)])
def test_a_file_that_waits_for_the_next_acquisition_is_no_fault(tmp_path, logger, state, reported):
    header = lines(SLOW | {"acqState": f"'{state}'", "loopAcqInterval": 1800})
    write(path := tmp_path / "a_00001.tif", header, pages_of(SERIES[:1]))
    whole = path.read_bytes()
    if logger == "resonant":
        path.write_bytes(whole[:-100])  # the rest is in its buffer
    else:
        write(path, header, [])
    with Watching(tmp_path, stall_s=0.001, settle_s=0.001) as watching:
        watching.expect(0, reported)
        watching.expect(0, reported)
        with path.open("r+b") as file:
            file.write(whole)
        assert_reads_as(watching.expect(1, reported), SERIES[:1])


def test_a_loop_that_was_aborted_within_a_stack_is_reported(tmp_path):
    header = SLOW | {"acqState": "'loop'", "loopAcqInterval": 1800}
    write(tmp_path / "a_00001.tif", header, pages_of(SERIES[:1])[:7])
    with Watching(tmp_path, stall_s=0.2) as watching:
        watching.expect(0, 1)
