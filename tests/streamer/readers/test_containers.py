"""LIF, CZI, ND2, LSM and Olympus files whose images are not all alike, or not all there."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from streamer.acquisition.ordering import on_one_clock
from streamer.store.catalogue import FILE_NAME, Catalogue
from streamer.verification import verify
from tests.support import format_writers
from tests.support.acquisition import assert_reads_as, found_in, noise, refusal_in, stacks_in
from tests.support.format_writers import Z_LOOP, czi, lif_image, lif_of, write_oif

for module in ("czifile", "liffile", "nd2", "oiffile"):
    pytest.importorskip(module)

SERIES = noise(3, 2, 4, 16, 24)
GREY = SERIES[:, :1].copy()
OTHER = noise(1, 1, 3, 20, 12, seed=1)
NINE = datetime(2024, 3, 14, 9, tzinfo=UTC)


def elapsed_s(sources):
    return [(source.acquired - sources[0].acquired).total_seconds() for source in sources]


def by_position(sources):
    return sorted(sources, key=lambda source: source.position)


def test_lif_images_of_different_pixel_types(tmp_path):
    images = [OTHER.astype("u1"), SERIES[:1], GREY[1:2].astype("f4")]
    data = lif_of(*(lif_image(pixels, name=f"s{n}") for n, pixels in enumerate(images)))
    (tmp_path / "a.lif").write_bytes(data)
    assert_reads_as(sources := by_position(stacks_in(tmp_path)), [each[0] for each in images])
    assert [source.dtype for source in sources] == ["uint8", "uint16", "float32"]


def test_lif_images_of_one_name_are_all_stored(lab):
    (lab.incoming / "a.lif").write_bytes(lif_of(*(lif_image(GREY[t : t + 1]) for t in range(3))))
    sources = by_position(stacks_in(lab.incoming))
    # The last has the name and the key under which it was always stored.
    assert [source.position for source in sources] == ["a/dend", "a/dend (1)", "a/dend (2)"]
    assert sources[0].key == "a.lif"
    assert_reads_as(sources, GREY[[2, 0, 1]])
    assert not lab.run()
    report = verify(lab.experiment, lab.incoming)
    assert (report.images, report.problems) == (3, [])


def test_a_lif_image_deep_in_folders_is_stored_and_takes_no_other_s_key(tmp_path):
    deep, plain = lif_image(GREY[:1], name="m1/day/deep"), lif_image(GREY[1:2])
    (tmp_path / "a.lif").write_bytes(lif_of(deep, plain))
    sources = sorted(stacks_in(tmp_path), key=lambda source: source.key)
    assert sources[0].key == "a.lif"
    assert_reads_as(sources, GREY[[1, 0]])


@pytest.mark.parametrize(
    ("odd", "phrase"),
    [
        (lif_image(SERIES[:1], name="odd", bits=[8, 16]), "odd has channels of different pixel"),
        ((*lif_image(OTHER, name="odd")[:2], b"\1" * 100), "odd has 100 bytes"),
    ],
    ids=["channels", "block"],
)
def test_one_odd_lif_image_does_not_hold_back_the_others(tmp_path, odd, phrase):
    (tmp_path / "a.lif").write_bytes(lif_of(odd, lif_image(GREY)))
    sources, (refusal,) = found_in(tmp_path)
    assert_reads_as(sources, GREY)
    assert phrase in refusal.cause
    assert not refusal.incomplete


def test_a_lif_image_without_pixels_is_no_loss(tmp_path):
    empty = (*lif_image(OTHER, name="empty")[:2], b"")
    (tmp_path / "a.lif").write_bytes(lif_of(empty, lif_image(GREY)))
    assert_reads_as(stacks_in(tmp_path), GREY)


def test_a_lif_that_ends_before_its_last_image(tmp_path):
    data = lif_of(lif_image(GREY), lif_image(OTHER, name="last"))
    (tmp_path / "a.lif").write_bytes(data[: -OTHER.nbytes - 30])
    _, refusals = found_in(tmp_path)
    assert all(refusal.incomplete for refusal in refusals)
    assert "before its image last" in refusals[-1].cause


def test_lif_times_are_in_utc(tmp_path):
    (tmp_path / "a.lif").write_bytes(format_writers.lif(GREY[:1], [0]))
    (source,) = stacks_in(tmp_path)
    assert source.acquired == NINE
    half_past_ten_in_paris = datetime(2024, 3, 14, 10, 30, tzinfo=timezone(timedelta(hours=1)))
    first_s, second_s = on_one_clock([source.acquired, half_past_ten_in_paris])
    assert second_s - first_s == 1800


def test_a_lif_stamp_of_zero_is_no_time(tmp_path):
    (tmp_path / "a.lif").write_bytes(format_writers.lif(GREY[:1], [-13354880400] * 4))
    assert stacks_in(tmp_path)[0].acquired is None


def test_a_lif_time_that_was_stored_without_its_zone_is_on_the_same_clock(lab):
    (lab.incoming / "a.lif").write_bytes(format_writers.lif(GREY[:1], [0]))
    lab.run()
    with closing(sqlite3.connect(lab.experiment / FILE_NAME)) as db, db:
        db.execute("UPDATE stacks SET acquired = '2024-03-14T09:00:00'")
    with Catalogue(lab.experiment) as catalogue:
        stored = *catalogue.stacks.of_source("a.lif"), *catalogue.placements.of_position("a/dend")
    assert [each.acquired for each in stored] == [NINE, NINE]


SCAN = (
    '<Attachment><ATLConfocalSettingDefinition Begin="1e-6" End="-5e-6" Sections="{}"/>'
    "</Attachment>"
)
RECORD = '<ScannerSettingRecord Identifier="{}" Unit="m" Variant="{}"/>'


@pytest.mark.parametrize(
    ("settings", "lengths", "voxel_um", "warns"),
    [
        (SCAN.format(4), True, (0.5, 0.1, 0.1), True),
        (SCAN.format(9), True, (0.5, 0.1, 0.1), False),  # the image was cut from a deeper scan
        (SCAN.format(4), False, (2, None, None), False),
        (RECORD.format("dblStepSize", 3e-6), False, (3, None, None), False),
        (RECORD.format("dblVoxelX", 2e-7), False, (None, None, 0.2), False),
    ],
)
def test_lif_dimensions_against_the_scan_settings(tmp_path, settings, lengths, voxel_um, warns):
    name, xml, pixels = lif_image(GREY[:1], settings=settings)
    xml = xml if lengths else xml.replace('Length="', 'Length="0" Was="')
    (tmp_path / "a.lif").write_bytes(lif_of((name, xml, pixels)))
    (source,) = stacks_in(tmp_path)
    assert source.voxel_um == pytest.approx(voxel_um)
    assert len(source.warnings) == warns


@pytest.mark.parametrize("depth", [1, 3, 6])
def test_czi_scenes_of_different_depth_size_and_type(lab, depth):
    other = noise(1, 2, depth, 20, 12, seed=1, dtype="uint8")
    data = czi(SERIES[:1], image=f"<SizeZ>{max(4, depth)}</SizeZ>", second_scene=other)
    (lab.incoming / "a.czi").write_bytes(data)
    assert_reads_as(sources := stacks_in(lab.incoming), [SERIES[0], other[0]])
    assert [source.voxel_um[0] for source in sources] == [0.5, 0.5 if depth > 1 else None]
    assert not lab.run()
    report = verify(lab.experiment, lab.incoming)
    assert (report.images, report.problems) == (2, [])


def test_a_czi_that_stops_before_any_scene_is_deep_enough(tmp_path):
    (tmp_path / "a.czi").write_bytes(czi(SERIES[:1], image="<SizeZ>6</SizeZ>"))
    assert "8 of its 12 planes" in refusal_in(tmp_path).cause


def test_the_levels_of_a_czi_pyramid_are_no_loss(tmp_path):
    (tmp_path / "a.czi").write_bytes(czi(SERIES, halved=lambda t, c, z: [1, 2]))
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_a_czi_channel_that_is_stored_at_another_size_is_no_pyramid(tmp_path):
    (tmp_path / "a.czi").write_bytes(czi(SERIES, halved=lambda t, c, z: [1 + c]))
    sources, (refusal,) = found_in(tmp_path)
    assert_reads_as(sources, GREY)
    assert "12 planes stored at another size" in refusal.cause
    (tmp_path / "a.czi").write_bytes(czi(SERIES, halved=lambda t, c, z: [2]))
    assert not refusal_in(tmp_path).incomplete


def test_czi_times_that_stand_only_with_the_planes(tmp_path):
    taken = [f"2024-03-14T09:{minute:02d}:00.0000000Z" for minute in (0, 10, 40)]
    (tmp_path / "a.czi").write_bytes(czi(SERIES, taken=taken))
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert (sources[0].acquired, elapsed_s(sources)) == (NINE, [0, 600, 2400])


def test_a_czi_compressed_with_lzw(tmp_path):
    (tmp_path / "a.czi").write_bytes(czi(SERIES, lzw=True))
    assert_reads_as(stacks_in(tmp_path), SERIES)


def write_nd2(folder, **options):
    time_loop = (1, {"uiCount": 3, "dStart": 0.0, "dPeriod": 60000.0, "dDuration": 0.0})
    data = format_writers.nd2(GREY.reshape(-1, 16, 24), [time_loop, Z_LOOP], **options)
    (folder / "a.nd2").write_bytes(data)


def test_an_nd2_frame_that_was_never_written_is_no_darkness(tmp_path):
    write_nd2(tmp_path, without=["ImageDataSeq|5!"])
    sources, (refusal,) = found_in(tmp_path)
    assert_reads_as(sources, GREY[[0, 2]])
    assert "3 of its 4 slices" in refusal.cause


def test_nd2_frames_beyond_the_stated_count_are_read(tmp_path):
    write_nd2(tmp_path, stated=8)
    assert_reads_as(stacks_in(tmp_path), GREY)


def test_an_nd2_without_its_table_of_times_has_those_of_its_loop(tmp_path):
    write_nd2(tmp_path, without=["CustomData|AcqTimesCache!"])
    assert_reads_as(sources := stacks_in(tmp_path), GREY)
    assert elapsed_s(sources) == [0, 60, 120]


@pytest.mark.parametrize("axis", range(3))
def test_lsm_rotations_phases_and_illuminations_are_no_slices(tmp_path, axis):
    counts = np.array([1, 1, 1] + [0] * 13)
    counts[axis] = 3
    data = format_writers.lsm(GREY, DimensionTime=1, DimensionsReserved=counts)
    (tmp_path / "a.lsm").write_bytes(data)
    assert "rotations, phases or illuminations" in refusal_in(tmp_path).cause


@pytest.mark.parametrize("format", ["oif", "oib"])
def test_olympus_times_are_those_of_the_planes(tmp_path, format):
    times = format_writers.olympus_plane_times([0, 60, 300])
    if format == "oib":
        (tmp_path / "a.oib").write_bytes(format_writers.oib(GREY, times))
    else:
        axis = ["StartPosition=0", "EndPosition=300000", "Interval=0"]
        settings, planes = format_writers.olympus_files(GREY, {"T": axis})
        write_oif(tmp_path, settings, planes | times)
    assert_reads_as(sources := stacks_in(tmp_path), GREY)
    assert elapsed_s(sources) == [0, 60, 300]


def test_an_olympus_date_among_the_settings_of_a_laser(tmp_path):
    settings, planes = format_writers.olympus_files(GREY[:1])
    text = settings.decode("utf-16-le").replace("Acquisition Parameters Common", "Laser 0")
    write_oif(tmp_path, text.encode("utf-16-le"), planes)
    assert stacks_in(tmp_path)[0].acquired == NINE.replace(tzinfo=None)


def test_olympus_planes_that_are_taller_than_stated_are_not_cropped(tmp_path):
    write_oif(tmp_path, *format_writers.olympus_files(GREY[:1], {"Y": ["MaxSize=10"]}))
    assert "16 lines, but its metadata gives 10" in refusal_in(tmp_path).cause


@pytest.mark.parametrize(("types", "lzw"), [("u1 u2", False), ("u2 u1 u2", True), ("u1 f4", False)])
def test_lsm_channels_of_mixed_depth_keep_their_values(tmp_path, types, lzw):
    scale = {"u1": 1, "u2": 16, "f4": 0.5}
    channels = [
        noise(4, 16, 24, seed=c, dtype=kind) * scale[kind] for c, kind in enumerate(types.split())
    ]
    (tmp_path / "a.lsm").write_bytes(format_writers.lsm_of_mixed_depth(channels, lzw))
    assert_reads_as(sources := stacks_in(tmp_path), [np.stack(channels)])
    assert sources[0].dtype == ("float32" if "f4" in types else "uint16")


@pytest.mark.parametrize(
    ("aspect", "warns"), [(2.0, True), (0.5, True), (1.0, False), (-1.0, False)]
)
def test_nd2_pixels_that_are_not_square_are_warned_of(tmp_path, aspect, warns):
    (tmp_path / "a.nd2").write_bytes(format_writers.nd2(SERIES[0, 0], [Z_LOOP], dAspect=aspect))
    (source,) = stacks_in(tmp_path)
    assert [f"aspect ratio of {aspect:g}" in each for each in source.warnings] == [True] * warns
