"""ThorImage's streams as OME-TIFF, and those of several scan areas."""

from datetime import UTC, datetime

import numpy as np
import pytest

from tests.streamer.readers.test_capture_modes import elapsed_s
from tests.support.acquisition import (
    Watching,
    assert_reads_as,
    found_in,
    noise,
    refusal_in,
    stacks_in,
    write_imagej,
)
from tests.support.thorimage_stream import Stream

SERIES = noise(3, 2, 4, 16, 24)
OTHER = noise(3, 2, 4, 8, 32, seed=1)


def of(sources, position):
    return [source for source in sources if source.position == position]


def test_a_stream_is_one_position_with_its_times(tmp_path):
    Stream(tmp_path / "dend_001", {0: SERIES}).finish()
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert {(s.position, s.voxel_um, s.channel_names) for s in sources} == {
        ("dend", (1, 0.12, 0.12), ("ChanA", "ChanB"))
    }
    assert sources[0].acquired == datetime(2024, 3, 14, 9, tzinfo=UTC)
    assert elapsed_s(sources) == [0, 5, 10]


def test_each_time_point_is_offered_while_later_pages_are_still_empty(tmp_path):
    with Watching(tmp_path, settle_s=3600) as watching:
        stream = Stream(tmp_path / "dend_001", {0: SERIES})
        for t in range(3):
            stream.fill(t, slice(3))
            watching.expect(t)
            stream.fill(t, slice(3, 4))
            watching.expect(t + 1)
        stream.describe("Complete")
        assert_reads_as(watching.expect(3), SERIES)


def test_a_compressed_stream_is_read_from_its_raw_file_until_its_pages_are_filled(tmp_path):
    stream = Stream(tmp_path / "dend_001", {0: SERIES})
    raw = stream.folder / "Image_0001_0001.raw"
    np.concatenate([SERIES, SERIES[:, :, :1]], axis=2).swapaxes(1, 2).tofile(raw)
    with Watching(tmp_path) as watching:
        assert_reads_as(watching.expect(3), SERIES)
        stream.fill(0)
        watching.expect(3)
        raw.unlink()
        stream.finish()
        watching.expect(3)


@pytest.mark.parametrize("slices", [0, 2])
def test_a_stopped_stream_lacks_only_what_it_had_begun(tmp_path, slices):
    stream = Stream(tmp_path / "dend_001", {0: SERIES})
    stream.fill(0)
    stream.fill(1, slice(slices))
    stream.index(stated_times=1)
    stream.describe("Stopped")
    sources, refusals = found_in(tmp_path)
    assert_reads_as(sources, SERIES[:1])
    assert [refusal.cause for refusal in refusals] == ["It has 4 of its 8 planes."] * bool(slices)


def test_the_scans_of_several_stimuli_follow_each_other(tmp_path):
    Stream(tmp_path / "dend_001", {0: SERIES}, scans=3).finish()
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert elapsed_s(sources) == [0, None, None]


@pytest.mark.parametrize("raw", [False, True])
def test_each_area_is_a_position_with_its_own_pixels(tmp_path, raw):
    areas = {1: SERIES, 3: OTHER}
    stream = Stream(tmp_path / "dend_001", areas, 2.93, area_pixel_um={1: 0.1, 3: 0.2}).finish()
    if raw:
        save_as_raw(stream, areas)
    sources = stacks_in(tmp_path)
    for position, series, pixel_um in (("dend/roi1", SERIES, 0.1), ("dend/roi3", OTHER, 0.2)):
        assert_reads_as(own := of(sources, position), series)
        assert own[0].voxel_um == pytest.approx((1, pixel_um, pixel_um))
        assert elapsed_s(own) == [0, 5, 10]


def save_as_raw(stream, areas):
    for path in stream.folder.glob("*.tif"):
        path.unlink()
    for number, series in areas.items():
        frames = np.concatenate([series, series[:, :, :1]], axis=2).swapaxes(1, 2)
        frames.tofile(stream.folder / f"Image_scan_1_region_{number}.raw")


def test_raw_areas_of_unknown_size_are_refused_for_good(tmp_path):
    areas = {1: SERIES, 3: OTHER}
    save_as_raw(Stream(tmp_path / "dend_001", areas, area_pixel_um={1: 0.1}).finish(), areas)
    refusal = refusal_in(tmp_path)
    assert ("multi-ROI" in refusal.cause, refusal.incomplete) == (True, False)
    assert refusal.position == "dend"


@pytest.mark.parametrize("name", ["Experiment.xml", "Image.tif"])
def test_a_file_that_is_copied_late_is_waited_for(tmp_path, name):
    path = Stream(tmp_path / "dend_001", {0: SERIES}).finish().folder / name
    data = path.read_bytes()
    path.unlink()
    assert name in refusal_in(tmp_path).cause
    with Watching(tmp_path) as watching:
        watching.expect(0)
        path.write_bytes(data)
        assert_reads_as(watching.expect(3), SERIES)


def test_pages_that_the_index_does_not_list_are_named(tmp_path):
    folder = Stream(tmp_path / "dend_001", {0: SERIES}).finish().folder
    write_imagej(folder / "Image_scan_7_region_0_0.tif", SERIES[0, 0])
    sources, (refusal,) = found_in(tmp_path)
    assert (len(sources), "1 TIFF" in refusal.cause) == (3, True)


def test_any_other_stack_may_be_called_image(tmp_path):
    write_imagej(tmp_path / "dend" / "Image.tif", SERIES[0, 0])
    assert_reads_as(stacks_in(tmp_path), SERIES[:1, :1])
