"""Every plane of a file is in a stack, or is named."""

import json

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

from tests.streamer.readers.test_other_formats import make_zarr
from tests.streamer.readers.test_scanimage import FAST, pages_of
from tests.streamer.readers.test_scanimage import write as write_scanimage
from tests.streamer.readers.test_vendor_xml import SERIES, edit, write
from tests.support import format_writers
from tests.support.acquisition import assert_reads_as, found_in, noise, refusal_in, stacks_in
from tests.support.format_writers import Z_LOOP, ome_xml, write_oif

GREY = SERIES[:, :1].copy()


def assert_leaves_out(folder, stored, phrase):
    sources, (refusal,) = found_in(folder)
    assert_reads_as(sources, stored)
    assert phrase in refusal.cause
    assert not refusal.incomplete


def write_pages(path, pages, description):
    options = {"metadata": None, "ome": False, "photometric": "minisblack"}
    tifffile.imwrite(path, pages, description=description, **options)


@pytest.mark.parametrize(
    ("description", "phrase"),
    [
        ("ImageJ=1.54\nimages=4\nslices=4\n", "8 pages beyond the 4"),
        (ome_xml(4), "8 pages that its OME-XML does not list"),
    ],
    ids=["imagej", "ome"],
)
def test_pages_beyond_the_description(tmp_path, description, phrase):
    write_pages(tmp_path / "a.tif", GREY.reshape(-1, 16, 24), description)
    assert_leaves_out(tmp_path, GREY[:1], phrase)


def test_imagej_planes_without_tags_beyond_the_description(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, GREY[:, 0], imagej=True, truncate=True, metadata={"axes": "TZYX"})
    path.write_bytes(path.read_bytes().replace(b"frames=3", b"frames=2"))
    assert_leaves_out(tmp_path, GREY[:2], "4 pages beyond the 8")


def test_further_pages_in_another_file_of_an_ome_set(tmp_path):
    block = '<TiffData PlaneCount="4"><UUID FileName="b.ome.tif">b</UUID></TiffData>'
    (tmp_path / "a.companion.ome").write_text(ome_xml(4, inner=block))
    pointer = '<OME><BinaryOnly MetadataFile="a.companion.ome"/></OME>'
    write_pages(tmp_path / "b.ome.tif", GREY.reshape(-1, 16, 24)[:5], pointer)
    assert_leaves_out(tmp_path, GREY[:1], "1 page that")


def test_lifetimes_folded_into_an_ome_axis_are_no_slices(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", noise(5, 6, 8, 8), metadata={"axes": "ZHYX"})
    assert "further axis (lifetime) within Z" in refusal_in(tmp_path).cause


def test_further_images_in_a_zarr(tmp_path):
    series = noise(2, 2, 4, 16, 24)
    make_zarr(tmp_path / "a.zarr", 2)[:] = series
    group = zarr.open_group(tmp_path / "a.zarr")
    (first,) = group.attrs["multiscales"]
    group.attrs["multiscales"] = [first, first | {"name": "another pyramid"}]
    make_zarr(tmp_path / "a.zarr/labels/spines", 2)
    assert_reads_as(stacks_in(tmp_path), series)
    group.attrs["multiscales"] = [first, first | {"datasets": [{"path": "other"}]}]
    make_zarr(tmp_path / "a.zarr/overview", 2)
    assert_leaves_out(tmp_path, series, "2 further multiscale images")


def test_zarr_images_after_a_hole_in_their_numbers_are_read(tmp_path):
    for number in (0, 2):
        make_zarr(tmp_path / f"a.zarr/{number}", 2)[:] = noise(2, 2, 4, 16, 24, seed=number)
    assert {source.position for source in stacks_in(tmp_path)} == {"a/p1", "a/p3"}


@pytest.mark.parametrize(
    ("summary", "stored", "count"),
    [({"Channels": 1}, SERIES[:, :1], 12), ({"Slices": 3}, SERIES[:, :, :3], 6)],
    ids=["second camera", "slices"],
)
def test_micromanager_images_beyond_the_summary(tmp_path, summary, stored, count):
    (tmp_path / "a_MMStack.ome.tif").write_bytes(format_writers.micromanager_stack(SERIES, summary))
    assert_leaves_out(tmp_path, stored, f"{count} images")


def test_micromanager_images_that_share_a_place(tmp_path):
    data = format_writers.micromanager_stack(
        SERIES, {"Channels": 1}, lambda *_: {"ChannelIndex": 0}
    )
    (tmp_path / "a_MMStack.ome.tif").write_bytes(data)
    assert_leaves_out(tmp_path, SERIES[:, 1:], "12 images")


def test_micromanager_filler_pages_are_no_damage(tmp_path):
    (tmp_path / "a_MMStack.ome.tif").write_bytes(
        format_writers.micromanager_stack(SERIES, blanks=2)
    )
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert sources[0].discarded == "2 blank filler pages"


def test_a_micromanager_channel_of_another_name_does_not_replace_the_first(tmp_path):
    for c, name in enumerate(["GFP", "Second"]):
        for z in range(4):
            tifffile.imwrite(tmp_path / f"img_000000000_{name}_{z:03d}.tif", SERIES[0, c, z])
    summary = format_writers.micromanager_summary(GREY[:1]) | {"ChNames": ["GFP"]}
    (tmp_path / "metadata.txt").write_text(json.dumps({"Summary": summary}))
    assert_leaves_out(tmp_path, GREY[:1], "4 images")


def test_a_line_scan_among_bruker_stacks(tmp_path):
    edit(write(tmp_path, "bruker"), '"TSeries ZSeries Element" cycle="2"', '"Linescan" cycle="2"')
    assert_leaves_out(tmp_path, SERIES[[0, 2]], "1 line or point scan")


def test_a_bruker_channel_that_begins_within_a_stack(tmp_path):
    xml = write(tmp_path, "bruker", SERIES[:1])
    edit(xml, r"<File [^>]*Ch2_000001[^>]*>", "")
    next(xml.parent.glob("*Ch2_000001*")).unlink()
    assert_leaves_out(tmp_path, GREY[:1], "3 planes in a channel")


def test_bruker_channels_of_one_name_are_both_read(tmp_path):
    edit(write(tmp_path, "bruker"), r'channelName="Ch\d"', 'channelName="PMT"')
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_bruker_tiffs_count_as_unlisted_only_once_the_xml_is_closed(tmp_path):
    xml = write(tmp_path, "bruker", SERIES[:1], finished=False)
    tifffile.imwrite(xml.with_name(f"{xml.stem}_Cycle00002_Ch1_000001.ome.tif"), SERIES[1, 0, 0])
    assert_reads_as(stacks_in(tmp_path), SERIES[:1])
    edit(xml, r"\Z", "</PVScan>")
    assert_leaves_out(tmp_path, SERIES[:1], "1 TIFF that its XML does not list")


def test_a_bruker_file_with_more_pages_than_are_listed(tmp_path):
    xml = write(tmp_path, "bruker", GREY[:1])
    edit(xml, r'_0*(\d+)\.ome\.tif"', r'_000001.ome.tif" page="\1"')
    first, *others = sorted(xml.parent.glob("*.tif"))
    for file in others:
        file.unlink()
    write_pages(first, GREY.reshape(-1, 16, 24)[:6], "")
    assert_leaves_out(tmp_path, GREY[:1], "2 pages that")


@pytest.mark.parametrize(
    ("old", "new", "stored", "count"),
    [('steps="4"', 'steps="3"', SERIES[:, :, :3], 6), ('Set="3"', 'Set="1"', GREY, 12)],
    ids=["slices", "channels"],
)
def test_thorimage_tiffs_outside_the_plan(tmp_path, old, new, stored, count):
    edit(write(tmp_path, "thorimage"), old, new)
    assert_leaves_out(tmp_path, stored, f"{count} TIFFs")


def test_a_thorimage_raw_file_longer_than_the_plan(tmp_path):
    xml = write(tmp_path, "thorimage-raw")
    assert stacks_in(tmp_path)[0].discarded == "1 flyback frame of each volume"
    edit(xml, 'frames="15"', 'frames="10"')
    assert_leaves_out(tmp_path, SERIES[:2], "5 raw frames beyond")


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("ChanA_0001_0001_0001_0001.tif", "1 TIFF beside the raw data"),
        ("Image_dFLIMHisto_0001_0001.raw", "1 raw file"),
    ],
)
def test_other_thorimage_files_count_once_the_run_has_ended(tmp_path, name, phrase):
    xml = write(tmp_path, "thorimage-raw")
    tifffile.imwrite(xml.with_name(name), SERIES[0, 0, 0])
    assert_leaves_out(tmp_path, SERIES, phrase)
    edit(xml, "Complete", "started")
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_scanimage_files_after_a_hole_between_two_volumes(tmp_path):
    series, settings = SERIES.astype("i2"), FAST | {"hScan2D.logFramesPerFile": 5}
    for t in (0, 2):
        pages = pages_of(series[t : t + 1], flyback=1)
        write_scanimage(tmp_path / f"a_00001_0000{t + 1}.tif", settings, pages)
    (first,), (hole,) = found_in(tmp_path)
    assert first.discarded == "1 flyback frame of each volume"
    assert hole.incomplete
    assert "1 later file" in hole.cause
    write_scanimage(tmp_path / "a_00001_00002.tif", settings, pages_of(series[1:2], flyback=1))
    assert_reads_as(stacks_in(tmp_path), series)


def test_lsm_pages_beyond_its_sizes(tmp_path):
    (tmp_path / "a.lsm").write_bytes(format_writers.lsm(GREY, DimensionTime=2))
    assert_leaves_out(tmp_path, GREY[:2], "4 pages beyond the 8")


def test_nd2_frames_outside_its_loops(tmp_path):
    pytest.importorskip("nd2")
    (tmp_path / "a.nd2").write_bytes(format_writers.nd2(GREY.reshape(-1, 16, 24), [Z_LOOP]))
    assert_leaves_out(tmp_path, GREY[:1], "8 frames outside")


@pytest.mark.parametrize(
    ("loops", "picture", "phrase"),
    [
        ([(7, {"uiCount": 3}), Z_LOOP], {}, "(CustomLoop) of 3 steps"),
        ([(4, {"uiCount": 3}), Z_LOOP], {}, "(ZStackLoop) of 4 steps"),
        ([Z_LOOP], {"ePictureYAxis": 2}, "line scan"),
    ],
)
def test_an_nd2_that_is_no_series_of_stacks(tmp_path, loops, picture, phrase):
    pytest.importorskip("nd2")
    (tmp_path / "a.nd2").write_bytes(format_writers.nd2(GREY.reshape(-1, 16, 24), loops, **picture))
    assert phrase in refusal_in(tmp_path).cause


def test_czi_planes_in_another_file(tmp_path):
    pytest.importorskip("czifile")
    (tmp_path / "a.czi").write_bytes(format_writers.czi(SERIES, elsewhere=[2]))
    assert_leaves_out(tmp_path, SERIES[:2], "8 planes in the document's other files")


def test_czi_scenes_may_differ_in_size(tmp_path):
    pytest.importorskip("czifile")
    other = noise(1, 2, 4, 20, 12, seed=1)
    (tmp_path / "a.czi").write_bytes(format_writers.czi(SERIES[:1], second_scene=other))
    assert_reads_as(stacks_in(tmp_path), [SERIES[0], other[0]])


def test_olympus_planes_outside_the_settings(tmp_path):
    pytest.importorskip("oiffile")
    settings, planes = format_writers.olympus_files(SERIES, {"T": ["MaxSize=2"]})
    plane = planes["s_C001Z001T001.tif"]
    write_oif(tmp_path, settings, planes | {"s_C001A002.tif": plane, "s_C001-R001.tif": plane})
    assert_leaves_out(tmp_path, SERIES[:2], "9 planes outside")
    assert found_in(tmp_path)[0][0].discarded == "1 reference image"


def test_an_olympus_lambda_scan_is_refused_by_name(tmp_path):
    pytest.importorskip("oiffile")
    settings, planes = format_writers.olympus_files(SERIES, {"T": ["MaxSize=0"]})
    write_oif(tmp_path, settings, {name.replace("T", "L"): data for name, data in planes.items()})
    refusal = refusal_in(tmp_path)
    assert "wavelength" in refusal.cause
    assert not refusal.incomplete


def test_an_animated_png(tmp_path):
    frames = noise(3, 16, 24, dtype="uint8")
    (tmp_path / "a.png").write_bytes(imagecodecs.apng_encode(frames, photometric="gray"))
    assert_leaves_out(tmp_path, frames[:1, np.newaxis, np.newaxis], "2 further animation frames")
