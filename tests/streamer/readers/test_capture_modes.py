"""ThorImage's other capture modes, as ThorImageLS writes them, and older Prairie View XML."""

import re

import numpy as np
import pytest
import tifffile

from streamer.verification import verify
from tests.streamer.readers.test_vendor_xml import SERIES, edit, write
from tests.support.acquisition import assert_reads_as, found_in, noise, refusal_in, stacks_in

FRAMES = noise(6, 2, 1, 16, 24)  # two before the stimulus, then three, then one


def bleaching_run(folder, streams, status="Complete"):
    """The settings of the last z series stay in the XML."""
    xml = write(folder, "thorimage", [])
    phases = 'preBleachFrames="2" postBleachFrames1="3" postBleachFrames2="1" '
    phases += 'preBleachInterval="10" postBleachInterval1="10" postBleachInterval2="10" '
    phases += 'preBleachStream="{}" postBleachStream1="{}" postBleachStream2="{}"'.format(*streams)
    edit(xml, '<CaptureMode mode="0"', f'<Photobleaching {phases} /><CaptureMode mode="3"')
    edit(xml, "<LSM ", '<LSM frameRate="2" averageMode="1" averageNum="4" ')
    edit(xml, "Complete", status)
    return xml


def write_tiff(xml, t, delta_s=0, stack=None, well=1):
    for c, z in np.ndindex((stack := FRAMES[t] if stack is None else stack).shape[:2]):
        path = xml.with_name(f"Chan{'AB'[c]}_{well:04d}_0001_{z + 1:04d}_{t + 1:04d}.tif")
        note = f'<Plane DeltaT="{delta_s}"/>'
        tifffile.imwrite(path, stack[c, z], description=note, metadata=None)


def write_raw(xml, number, frames):
    """A file with a number has room for all four channels."""
    room = np.zeros((len(frames), 2 if number == "" else 4, 1, 16, 24), "<u2")
    room[:, :2] = frames
    room.tofile(xml.with_name(f"Image_0001_0001_{number}.raw"))


def elapsed_s(sources):
    return [s.acquired and (s.acquired - sources[0].acquired).total_seconds() for s in sources]


def test_a_bleaching_run_is_single_planes_at_their_recorded_times(lab):
    xml, times_s = bleaching_run(lab.incoming, (0, 0, 0)), [0, 10, 75, 85, 95, 100]
    for t, seconds in enumerate(times_s):
        write_tiff(xml, t, seconds)
    assert_reads_as(sources := stacks_in(lab.incoming), FRAMES)
    assert (elapsed_s(sources), sources[0].warnings) == (times_s, ())
    assert not lab.run()
    report = verify(lab.experiment, lab.incoming)
    assert (report.images, report.problems) == (6, [])


@pytest.mark.parametrize("number", ["0001", "", None], ids=["raw", "compact raw", "converted"])
def test_a_streamed_bleaching_run_has_no_times_after_its_stimulus(lab, number):
    xml = bleaching_run(lab.incoming, (1, 1, 1))
    if number is None:
        for t in range(6):
            write_tiff(xml, t)
    else:
        write_raw(xml, number, FRAMES)
    assert_reads_as(sources := stacks_in(lab.incoming), FRAMES)
    assert elapsed_s(sources) == [0, 0.5, None, None, None, None]
    assert "no time" in sources[0].warnings[0]
    assert not lab.run()
    assert not verify(lab.experiment, lab.incoming).problems
    with_t = sorted((event["t"], event["source"]) for event in lab.events("stack.analysed"))
    assert list(dict(with_t).values()) == [source.key for source in sources]


def test_a_stopped_bleaching_run_keeps_a_file_for_each_streamed_phase(tmp_path):
    xml = bleaching_run(tmp_path, (0, 1, 1), "Stopped")
    write_tiff(xml, 0)
    write_tiff(xml, 1, 10)
    write_raw(xml, "0003", FRAMES[2:4])
    assert_reads_as(stacks_in(tmp_path), FRAMES[:4])


@pytest.mark.parametrize(
    ("status", "frames", "phrase"),
    [
        ("started", FRAMES, "when the run ends"),
        ("Complete", FRAMES[:4], "12,288 of its 18,432 bytes"),
        ("Complete", FRAMES[[0] * 7], "1 raw file"),
    ],
)
def test_a_bleaching_file_that_cannot_be_placed_is_named(tmp_path, status, frames, phrase):
    write_raw(bleaching_run(tmp_path, (1, 1, 1), status), "0001", frames)
    sources, refusals = found_in(tmp_path)
    assert not sources
    assert any(phrase in refusal.cause for refusal in refusals)


@pytest.mark.parametrize("limit", [5, 5000])
def test_a_stream_that_follows_a_stimulus_is_as_long_as_its_file(tmp_path, limit):
    xml = write(tmp_path, "thorimage-raw")
    edit(xml, 'frames="15"', f'frames="{limit}" storageMode="1"')
    edit(xml, "<LSM ", '<LSM frameRate="2" ')
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert elapsed_s(sources) == [0, None, None]


def test_the_tiffs_of_such_a_stream_have_the_pauses_in_their_times(tmp_path):
    xml = write(tmp_path, "thorimage", [])
    edit(xml, 'CaptureMode mode="0"', 'CaptureMode mode="1"')
    edit(xml, "<Streaming ", '<Streaming storageMode="1" ')
    for t, seconds in enumerate((0, 0.5, 60)):
        write_tiff(xml, t, seconds)
    assert_reads_as(sources := stacks_in(tmp_path), FRAMES[:3])
    assert elapsed_s(sources) == [0, 0.5, 60]


def test_the_wells_of_a_stream_are_no_time_points(tmp_path):
    xml = write(tmp_path, "thorimage", [])
    edit(xml, 'CaptureMode mode="0"', 'CaptureMode mode="1"')
    edit(xml, 'frames="12"', 'frames="3"')
    for well, t in np.ndindex(2, 3):
        write_tiff(xml, t, stack=FRAMES[3 * well + t], well=well + 1)
    assert_reads_as(sorted(stacks_in(tmp_path), key=lambda source: source.position), FRAMES)


def test_blank_frames_within_a_stopped_stream_do_not_hide_those_after_them(tmp_path):
    xml = write(tmp_path, "thorimage-raw", finished=False)
    edit(xml, 'frames="15"(.*)zFastEnable="1"', r'frames="99"\1zFastEnable="0"')
    frames = FRAMES.copy()
    frames[1:5] = 0
    frames.tofile(xml.with_name("Image_0001_0001.raw"))
    assert "are zero" in found_in(tmp_path)[1][0].cause
    assert_reads_as(stacks_in(tmp_path, allow_blank_planes=True), frames)


@pytest.mark.parametrize("reserved", [0, 1, 2, 9])
def test_nor_do_they_in_a_tile_whose_neighbour_was_cut_short(tmp_path, reserved):
    xml = write(tmp_path, "thorimage-raw", finished=False)
    edit(xml, 'frames="15"(.*)zFastEnable="1"', r'frames="99"\1zFastEnable="0"')
    frames = FRAMES.copy()
    frames[1:5] = 0
    frames.tofile(xml.with_name("Image_0001_0001.raw"))
    unfilled = np.zeros_like(FRAMES[[0] * reserved])
    np.concatenate([frames[4:], FRAMES[:2], unfilled]).tofile(xml.with_name("Image_0001_0002.raw"))
    sources, refusals = found_in(tmp_path)
    assert [refusal.key[-4:] for refusal in refusals] == ["p0t1", "p1t0"]
    assert sum(source.position.endswith("tile2") for source in sources) == 3


def test_a_sequential_capture_has_the_channels_of_all_its_steps(tmp_path):
    xml = write(tmp_path, "thorimage")
    step = '<LightPathSequenceStep><LSM channel="{}" /></LightPathSequenceStep>'
    steps = f'<CaptureSequence enable="1">{step.format(1)}{step.format(2)}</CaptureSequence>'
    edit(xml, "<ExperimentStatus", f"{steps}<ExperimentStatus")
    edit(xml, 'Set="3"', 'Set="1"')
    assert_reads_as(stacks_in(tmp_path), SERIES)


@pytest.mark.parametrize(("places", "warns"), [((0, 2, 4, 6), False), ((0, 1, 2, 6), True)])
def test_depths_from_a_file_replace_the_set_step(tmp_path, places, warns):
    xml = write(tmp_path, "thorimage")
    items = "".join(f"<item>{place}</item>" for place in places)
    listed = f'<PosList>{items}</PosList><ZStage zFileEnable="1" zFilePosScale="0.001" '
    edit(xml, "<ZStage ", listed)
    source = stacks_in(tmp_path)[0]
    assert (source.voxel_um[0], len(source.warnings)) == (2, warns)


def test_a_capture_mode_that_is_not_known_is_refused(tmp_path):
    edit(write(tmp_path, "thorimage"), 'CaptureMode mode="0"', 'CaptureMode mode="2"')
    assert "mode 2" in refusal_in(tmp_path).cause


@pytest.mark.parametrize(
    ("format", "size"), [("thorimage", 'pixelY="'), ("bruker", 'linesPerFrame" value="')]
)
def test_planes_that_are_taller_than_stated_are_not_cropped(tmp_path, format, size):
    edit(write(tmp_path, format, SERIES[:1], finished=False), f"{size}16", f"{size}10")
    assert "16 lines, but its metadata gives 10" in refusal_in(tmp_path).cause


def test_a_bruker_frame_without_a_size_has_that_of_its_tiff(tmp_path):
    edit(write(tmp_path, "bruker"), "linesPerFrame|pixelsPerLine", "other")
    assert_reads_as(stacks_in(tmp_path), SERIES)


@pytest.mark.parametrize(
    ("pixel", "focus", "step_um"),
    [("0.1", "-9,{}.5", 2), ("0.1", "-9,{}", 2), ("0,1", "{},5", 2)],
    ids=["motor and piezo", "whole numbers", "decimal comma"],
)
def test_the_focus_of_older_prairie_view_may_list_two_devices(tmp_path, pixel, focus, step_um):
    xml, depths = write(tmp_path, "bruker", SERIES[:1]), iter(range(60, 99, 2))

    def keys(_):
        state = {"positionCurrent_XAxis": 0, "positionCurrent_YAxis": 0}
        state |= {"positionCurrent_ZAxis": focus.format(next(depths))}
        state |= {"micronsPerPixel_XAxis": pixel}
        return "".join(f'<Key key="{key}" value="{value}" />' for key, value in state.items())

    edit(xml, re.compile('<PVStateValue key="positionCurrent">.*?</PVStateValue>'), keys)
    edit(xml, '"ZAxis" value="1.0"', '"Other" value="1.0"')
    assert stacks_in(tmp_path)[0].voxel_um[0] == step_um
