"""Prairie View and ThorImage, which describe a folder of pixels in an XML file."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile

from algorithms.simulation.settings import SimulationSettings
from streamer.simulator.microscope import WRITERS
from streamer.simulator.writer import Session
from tests.support.acquisition import (
    Watching,
    assert_reads_as,
    found_in,
    noise,
    refusal_in,
    stacks_in,
)
from tests.support.shared import SHARED

SERIES = noise(3, 2, 4, 16, 24)
SETTINGS = SimulationSettings(shape=(4, 16, 24), channels=2, time_points=3)
START = datetime(2024, 3, 4, 23, 50)


def write(folder, format, series=SERIES, finished=True):
    writer = WRITERS[format](Session(folder, "dend", SETTINGS, START))
    for t, stack in enumerate(series):
        list(writer.write(t, stack, START + timedelta(minutes=8 * t)))
    writer.close(finished)
    return next(folder.glob("*/*.xml"))


def edit(xml, pattern, replacement):
    text, count = re.subn(pattern, replacement, xml.read_text(encoding="utf-8-sig"))
    assert count
    xml.write_text(text, encoding="utf-8")


@pytest.mark.parametrize("format", ["bruker", "thorimage", "thorimage-raw"])
def test_a_late_xml_is_waited_for(tmp_path, format):
    xml = write(tmp_path, format)
    text = xml.read_bytes()
    xml.unlink()
    assert xml.name in refusal_in(tmp_path).cause
    with Watching(tmp_path) as watching:
        watching.expect(0)
        xml.write_bytes(text)
        assert_reads_as(watching.expect(3), SERIES)


@pytest.mark.parametrize("format", ["bruker", "thorimage"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_xml_as_windows_saves_it(tmp_path, format, encoding):
    xml = write(tmp_path, format)
    text = xml.read_text(encoding="utf-8-sig").replace("0.12", "0,12")
    text = text.replace("?>", "?><!-- 5 µm, \x01 -->").replace("\n", "\r\n")
    xml.write_bytes(text.encode(encoding))
    sources = stacks_in(tmp_path)
    assert_reads_as(sources, SERIES)
    assert sources[0].voxel_um == (1, 0.12, 0.12)


@pytest.mark.parametrize("format", ["bruker", "thorimage"])
def test_a_missing_plane_holds_back_only_its_own_time_point(tmp_path, format):
    xml = write(tmp_path, format)
    next(xml.parent.glob("*Cycle00002*" if format == "bruker" else "*_0002.tif")).unlink()
    sources, (short,) = found_in(tmp_path)
    assert_reads_as(sources, SERIES[[0, 2]])
    assert "7 of its 8 planes" in short.cause


@pytest.mark.parametrize("format", ["thorimage", "thorimage-raw"])
def test_a_stopped_thorimage_run_ends_at_its_last_time_point(tmp_path, format):
    write(tmp_path, format, SERIES[:2], finished=False)
    assert_reads_as(stacks_in(tmp_path), SERIES[:2])


def test_thorimage_raw_with_room_for_the_disabled_channels(tmp_path):
    xml = write(tmp_path, "thorimage-raw")
    edit(xml, 'onlyEnabledChannels="1"', 'onlyEnabledChannels="0"')
    frames = np.zeros((3, 5, 4, 16, 24), "<u2")
    frames[:, :4, :2] = SERIES.swapaxes(1, 2)
    frames.tofile(xml.with_name("Image_0001_0001.raw"))
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_a_bruker_run_may_pass_midnight(tmp_path):
    write(tmp_path, "bruker")
    assert stacks_in(tmp_path)[2].acquired == datetime(2024, 3, 5, 0, 6)


def test_a_short_last_cycle_is_incomplete_although_the_xml_is_closed(tmp_path):
    write(tmp_path, "bruker", [*SERIES[:2], SERIES[2, :, :3]])
    sources, (short,) = found_in(tmp_path)
    assert_reads_as(sources, SERIES[:2])
    assert "3 of 4 slices" in short.cause


def test_a_single_plane_series_gives_a_stack_for_each_frame(tmp_path):
    edit(write(tmp_path, "bruker", SERIES[:1]), "ZSeries Element", "Timed Element")
    assert_reads_as(stacks_in(tmp_path), SERIES[0].swapaxes(0, 1)[:, :, None])


def test_bruker_planes_that_share_a_file(tmp_path):
    xml = write(tmp_path, "bruker", SERIES[:1])
    edit(xml, r'_0*(\d+)\.ome\.tif"', r'_000001.ome.tif" page="\1"')
    for file in xml.parent.glob("*.tif"):
        file.unlink()
    for channel, planes in enumerate(SERIES[0], 1):
        path = xml.with_name(f"{xml.stem}_Cycle00001_Ch{channel}_000001.ome.tif")
        tifffile.imwrite(path, planes, photometric="minisblack")
    assert_reads_as(stacks_in(tmp_path), SERIES[:1])


def test_unconverted_raw_data_is_named(tmp_path):
    xml = write(tmp_path, "bruker", SERIES[:1])
    for file in xml.parent.glob("*.tif"):
        file.unlink()
    xml.with_name("CYCLE_000001_RAWDATA_000001").write_bytes(b"\1" * 100)
    refusal = refusal_in(tmp_path)
    assert "RAWDATA" in refusal.cause
    assert refusal.incomplete


def test_a_bruker_file_name_cannot_lead_out_of_the_folder(tmp_path):
    edit(write(tmp_path, "bruker"), 'filename="', 'filename="../../')
    assert "outside its own folder" in refusal_in(tmp_path).cause


@pytest.mark.parametrize("format", ["bruker", "thorimage"])
def test_entities_are_not_expanded(tmp_path, format):
    edit(write(tmp_path, format), r"\?>", '?><!DOCTYPE x [<!ENTITY a "aaaa">]>')
    assert "entity" in refusal_in(tmp_path).cause


@pytest.mark.real_data
def test_the_real_thorimage_pixels_are_those_that_other_readers_find():
    folder = SHARED / "formats/thorimage"
    tiffs = tifffile.imread(sorted(folder.glob("tz_tiffs/Chan*.tif")), is_ome=False)
    series = tiffs.reshape(2, 3, 3, 128, 128).transpose(2, 0, 1, 3, 4)
    assert_reads_as(stacks_in(folder / "tz_tiffs"), series)
    raw = np.fromfile(folder / "raw_stream/Image_0001_0001.raw", "<u2")
    assert_reads_as(stacks_in(folder / "raw_stream"), raw.reshape(5, 2, 1, 256, 256))
