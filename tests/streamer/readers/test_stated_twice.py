"""A value that a file states twice is compared, and either statement will do."""

import json
from datetime import datetime

import pytest
import tifffile

from streamer.readers import registry
from streamer.readers.reader import Entry
from streamer.readers.values import CrossCheck
from tests.streamer.readers.test_scanimage import SLOW, lines, pages_of
from tests.streamer.readers.test_scanimage import write as write_scanimage
from tests.streamer.readers.test_vendor_xml import SERIES, edit, write
from tests.support import format_writers
from tests.support.acquisition import assert_reads_as, stacks_in
from tests.support.format_writers import Z_LOOP, ome_xml, write_oif
from tests.support.shared import SHARED

GREY = SERIES[:, :1].copy()
NINE = datetime(2024, 3, 14, 9)


def assert_scale(folder, voxel_um, *words):
    """With no words, there must be no warning."""
    first = stacks_in(folder)[0]
    assert first.voxel_um == pytest.approx(voxel_um)
    assert len(first.warnings) == bool(words)
    assert all(word in first.warnings[0] for word in words), first.warnings


def assert_times(folder, elapsed_s, warns):
    sources = stacks_in(folder)
    found = [(source.acquired.replace(tzinfo=None) - NINE).total_seconds() for source in sources]
    assert found == pytest.approx(elapsed_s)
    assert ["recorded times" in warning for warning in sources[0].warnings] == [True] * warns


def test_the_warning_names_both_values_the_choice_and_the_flag():
    check = CrossCheck()
    assert check.pixel_um({"a": None, "b": 0.1, "c": 0.104}) == 0.1
    assert not check.warnings
    assert check.step_um({"a": 1.0, "b": 2.0}) == check.step_um({"a": 1.0, "b": 3.0}) == 1
    assert check.warnings == (
        "The file gives its z step as 1 um (a) and as 2 um (b). 1 um is used; if that is wrong, "
        "give --z-step.",
    )


def test_a_late_start_and_a_missing_stamp_are_no_disagreement():
    check = CrossCheck()
    assert check.elapsed_s({0: 30, 1: 91, 2: None, 3: -5}, 60) == {0: 30, 1: 91, 2: 150, 3: 210}
    assert not check.warnings


@pytest.mark.real_data
def test_the_real_files_agree_with_themselves_and_leave_nothing_out():
    for module in ("nd2", "liffile"):
        pytest.importorskip(module)
    cases = json.loads((SHARED / "formats/expected.json").read_text(encoding="utf-8"))
    for path in filter(
        lambda path: path.is_file(), (SHARED / "formats" / c["path"] for c in cases)
    ):
        recording = registry.describe(Entry(path, {f.name for f in path.parent.iterdir()}, "auto"))
        assert not recording.warnings
        assert recording.refusal or not recording.left_out


@pytest.mark.parametrize(
    ("new", "size", "words"),
    [
        ("", 0.12, ()),
        ('pixelSizeUM="2.93"', 2.93, ("2.93 um", "0.12 um", "--pixel-size")),
        ('pixelSizeUM="2.93" pixelWidthUM="0.12"', 0.12, ()),
    ],
)
def test_thorimage_pixel_against_field(tmp_path, new, size, words):
    edit(write(tmp_path, "thorimage"), 'pixelSizeUM="0.12"', new)
    assert_scale(tmp_path, (1, size, size), *words)


@pytest.mark.parametrize(("interval", "warns"), [(0, False), (100, False), (60, True)])
def test_thorimage_times_are_those_of_its_tiffs(tmp_path, interval, warns):
    xml = write(tmp_path, "thorimage")
    edit(xml, r'uTime="\d+"', 'uTime="1710406800"')
    edit(xml, 'intervalSec="[^"]*"', f'intervalSec="{interval}"')
    for t, seconds in enumerate((0, 101, 203)):
        path, note = f"ChanA_0001_0001_0001_000{t + 1}.tif", f'<Plane DeltaT="{seconds}"/>'
        tifffile.imwrite(xml.with_name(path), SERIES[t, 0, 0], description=note, metadata=None)
    assert_times(tmp_path, [0, 101, 203], warns)


@pytest.mark.real_data
def test_a_real_thorimage_series_without_an_interval_has_its_times():
    first, _, third = stacks_in(SHARED / "formats/thorimage/tz_tiffs")
    # The AcquiredDate of their first planes, which is not read: 10:15:19.551 and 10:15:23.491.
    assert (third.acquired - first.acquired).total_seconds() == pytest.approx(3.94, abs=0.01)


def test_bruker_positions_against_the_set_step(tmp_path):
    xml = write(tmp_path, "bruker")
    edit(xml, '"ZAxis" value="1.0"', '"ZAxis" value="3"')
    assert_scale(tmp_path, (1, 0.12, 0.12), "1 um", "3 um", "--z-step")
    edit(xml, "positionCurrent", "other")
    assert_scale(tmp_path, (3, 0.12, 0.12))


@pytest.mark.parametrize(
    ("field", "size", "words"),
    [("[]", 0.25, ()), ("[0 0;6 0;6 4;0 4]", 0.25, ()), ("[0 0;3 0;3 2;0 2]", 0.125, ("0.25 um",))],
)
def test_scanimage_field_of_view_against_the_tags(tmp_path, field, size, words):
    header = lines(SLOW | {"hRoiManager.imagingFovUm": field})
    tags = {"resolution": (40000, 40000), "resolutionunit": "centimeter", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", pages_of(SERIES[:1]), software=header, **tags)
    assert_scale(tmp_path, (0.5, size, size), *words)


@pytest.mark.parametrize(
    ("definition", "depths", "step", "words"),
    [
        ("uniform", "[0 -0.5 -1 -1.5]", 0.5, ()),
        ("uniform", "[0 2 4 6]", 0.5, ("0.5 um", "2 um", "--z-step")),
        ("arbitrary", "[0;2;4;6]", 2, ()),
        ("arbitrary", "[0;1;2;9]", 3, ("not evenly spaced", "from 1 to 7 um")),
    ],
)
def test_scanimage_depths_against_the_step(tmp_path, definition, depths, step, words):
    stack = {"hStackManager.stackDefinition": f"'{definition}'", "hStackManager.zs": depths}
    write_scanimage(tmp_path / "a.tif", SLOW | stack, pages_of(SERIES[:1]))
    assert_scale(tmp_path, (step, 0.125, 0.25), *words)


@pytest.mark.parametrize(
    ("sizes", "voxel_um", "words"),
    [
        ("", (2, 0.25, 0.25), ()),
        ('PhysicalSizeZ="2000" PhysicalSizeZUnit="nm"', (2, 0.25, 0.25), ()),
        ('PhysicalSizeZ="1"', (1, 0.25, 0.25), ("PositionZ", "2 um", "--z-step")),
        ('PhysicalSizeX="0.1" PhysicalSizeY="0.1"', (2, 0.1, 0.1), ("0.25 um", "--pixel-size")),
    ],
)
def test_ome_sizes_against_tags_and_positions(tmp_path, sizes, voxel_um, words):
    planes = "".join(
        f'<Plane TheZ="{z}" TheC="0" TheT="0" PositionZ="{9 - 2 * z}"/>' for z in range(4)
    )
    options = {"resolution": (40000, 40000), "resolutionunit": "centimeter", "metadata": None}
    options |= {"description": ome_xml(4, sizes, planes), "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.tif", GREY[0, 0], **options)
    assert_scale(tmp_path, voxel_um, *words)


@pytest.mark.parametrize(("stamps", "elapsed_s"), [((), [0, 60, 120]), ((0, 1, 5), [0, 60, 300])])
def test_ome_plane_times_against_the_increment(tmp_path, stamps, elapsed_s):
    planes = "".join(
        f'<Plane TheT="{t}" DeltaT="{n}" DeltaTUnit="min"/>' for t, n in enumerate(stamps)
    )
    xml = ome_xml(4, 'TimeIncrement="60"', planes, times=3)
    tifffile.imwrite(tmp_path / "a.tif", GREY.reshape(-1, 16, 24), description=xml, metadata=None)
    assert_times(tmp_path, elapsed_s, warns=bool(stamps))


@pytest.mark.parametrize(
    ("own", "summary", "in_xml", "voxel_um", "words"),
    [
        (0, {}, 0.2, (0.5, 0.2, 0.2), ()),
        (0.1, {}, 0.2, (0.5, 0.1, 0.1), ("0.2 um (the OME-XML)",)),
        (0.1, {"PixelSize_um": 1}, 0.1, (0.5, 0.1, 0.1), ("1 um (the summary)",)),
        (0.1, {"z-step_um": 0}, 0.1, (0.5, 0.1, 0.1), ()),
        (0.1, {"z-step_um": 2}, 0.1, (2, 0.1, 0.1), ("0.5 um", "--z-step")),
    ],
)
def test_micromanager_notes_summary_and_xml(tmp_path, own, summary, in_xml, voxel_um, words):
    def notes(t, c, z):
        return {"PixelSizeUm": own, "ZPositionUm": 40 - z / 2}

    xml = ome_xml(4, f'PhysicalSizeX="{in_xml}"')
    data = format_writers.micromanager_stack(SERIES, summary, notes, xml)
    (tmp_path / "a_MMStack.ome.tif").write_bytes(data)
    assert_scale(tmp_path, voxel_um, *words)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("img_{t:09d}_GFP_000.tif", "FrameKey-{t}-0-0"),
        ("img_channel000_position000_time{t:09d}_z000.tif", "Metadata-Default/{name}"),
    ],
)
@pytest.mark.parametrize("intervals", [[], [0, 70000, 230000]])
def test_micromanager_planes_have_their_times_in_the_sidecar(tmp_path, name, key, intervals):
    summary = format_writers.micromanager_summary(GREY[:, :, :1])
    sidecar = {"Summary": summary | {"Interval_ms": 1000, "CustomIntervals_ms": intervals}}
    for t, seconds in enumerate((0, 70, 300)):
        tifffile.imwrite(tmp_path / name.format(t=t), GREY[t, 0, 0])
        sidecar[key.format(t=t, name=name.format(t=t))] = {"ElapsedTime-ms": 1000 * seconds}
    (tmp_path / "metadata.txt").write_text(json.dumps(sidecar))
    assert_times(tmp_path, [0, 70, 300], warns=not intervals)


@pytest.mark.parametrize(
    ("stamps", "interval", "elapsed_s", "warns"),
    [
        ((), 60, [0, 60, 120], False),
        ((5000, 5060, 5300), 0, [0, 60, 300], False),
        ((5000, 5060, 5300), 60, [0, 60, 300], True),
    ],
)
@pytest.mark.parametrize("format", ["lsm", "czi", "nd2"])
def test_stamps_against_the_interval(tmp_path, format, stamps, interval, elapsed_s, warns):
    if format == "lsm":
        data = format_writers.lsm(GREY, stamps, TimeIntervall=interval)
    elif format == "czi":
        pytest.importorskip("czifile")
        step = f"<Positions><Interval><Increment>{interval}</Increment></Interval></Positions>"
        image = f"<Dimensions><T><StartTime>2024-03-14T09:00:00Z</StartTime>{step}</T></Dimensions>"
        data = format_writers.czi(GREY, image=image, stamps=stamps)
    else:
        pytest.importorskip("nd2")
        loop = {"uiCount": 3, "dStart": 0.0, "dPeriod": 1000.0 * interval, "dDuration": 0.0}
        times_ms = [1000 * stamp + z for stamp in stamps for z in range(4)]
        data = format_writers.nd2(GREY.reshape(-1, 16, 24), [(1, loop), Z_LOOP], times_ms)
    (tmp_path / f"a.{format}").write_bytes(data)
    assert_times(tmp_path, elapsed_s, warns)
    assert_reads_as(stacks_in(tmp_path), GREY)


@pytest.mark.parametrize(
    ("stamps", "span_s", "elapsed_s"),
    [
        ([start + z for start in (0, 60, 300) for z in range(4)], 300, [0, 60, 300]),
        ([start + z for start in (0, 60, 300) for z in range(4)], 0, [0, 60, 300]),
        ([0], 300, [0, 150, 300]),
    ],
)
def test_lif_stamps_come_before_the_span_of_the_series(tmp_path, stamps, span_s, elapsed_s):
    pytest.importorskip("liffile")
    (tmp_path / "a.lif").write_bytes(format_writers.lif(GREY, stamps, span_s))
    assert_times(tmp_path, elapsed_s, warns=False)


def test_lsm_voxel_against_the_scan_information(tmp_path):
    scan = {"SampleSpacing": 0.2, "LineSpacing": 0.1, "PlaneSpacing": 2.0}
    (tmp_path / "a.lsm").write_bytes(format_writers.lsm(GREY, scan=scan, VoxelSizeX=0))
    assert_scale(tmp_path, (0.5, 0.1, 0.2), "0.5 um", "2 um (PlaneSpacing)")


@pytest.mark.parametrize(("scaled", "step", "words"), [(False, 2, ()), (True, 0.5, ("2 um",))])
def test_czi_scaling_against_the_z_increment(tmp_path, scaled, step, words):
    pytest.importorskip("czifile")
    axis = "<Z><Positions><Interval><Increment>2</Increment></Interval></Positions></Z>"
    data = format_writers.czi(GREY, image=f"<Dimensions>{axis}</Dimensions>")
    (tmp_path / "a.czi").write_bytes(data if scaled else data.replace(b"5e-07", b"00000"))
    assert_scale(tmp_path, (step, 0.1, 0.1), *words)


@pytest.mark.parametrize(
    ("changes", "voxel_um", "words"),
    [
        ({"image": ["WidthConvertValue=0,207.0"]}, (0.5, 0.1, 0.207), ()),
        (
            {"image": ["WidthConvertValue=0"], "X": ["StartPosition=0", "EndPosition=4600"]},
            (0.5, 0.1, 0.2),
            (),
        ),
        ({"Z": ["StartPosition=9000", "EndPosition=3000", "Interval=0"]}, (2, 0.1, 0.1), ()),
        ({"Z": ["StartPosition=9000", "EndPosition=3000"]}, (0.5, 0.1, 0.1), ("2 um", "--z-step")),
    ],
)
def test_olympus_steps_against_the_ranges_of_the_axes(tmp_path, changes, voxel_um, words):
    pytest.importorskip("oiffile")
    write_oif(tmp_path, *format_writers.olympus_files(GREY, changes))
    assert_scale(tmp_path, voxel_um, *words)


def test_olympus_times_without_an_interval(tmp_path):
    pytest.importorskip("oiffile")
    axis = ["StartPosition=0", "EndPosition=90000", "Interval=0"]
    write_oif(tmp_path, *format_writers.olympus_files(GREY, {"T": axis}))
    assert_times(tmp_path, [0, 45, 90], warns=False)
