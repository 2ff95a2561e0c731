"""What the OME-TIFF and OME-Zarr specifications allow, beyond what writers usually do."""

from datetime import datetime

import numpy as np
import pytest
import tifffile
import zarr

from streamer.readers import registry
from streamer.readers.reader import Entry
from tests.streamer.readers.test_other_formats import make_zarr
from tests.streamer.readers.test_plane_accounting import assert_leaves_out, write_pages
from tests.streamer.readers.test_stated_twice import assert_scale
from tests.support.acquisition import assert_reads_as, noise, refusal_in, stacks_in
from tests.support.format_writers import ome_xml
from tests.support.service import spinestream

GREY = noise(3, 1, 4, 16, 24)  # t, c, z, y, x
PAGES = GREY.reshape(-1, 16, 24)
SERIES = noise(2, 2, 4, 16, 24)
MIXED = [GREY[0].astype("u1"), GREY[1] + 1000, GREY[2].astype("f4") / 8 - 3]


def images(*inners):
    """Each of 4 slices."""
    bodies = (ome_xml(4, inner=inner)[len("<OME>") : -len("</OME>")] for inner in inners)
    return f"<OME>{''.join(bodies)}</OME>"


def write_mixed(path):
    scale = {f"PhysicalSize{axis}": 0.1 for axis in "XYZ"}
    with tifffile.TiffWriter(path) as tiff:
        for stack in MIXED:
            tiff.write(stack[0], photometric="minisblack", metadata={"axes": "ZYX", **scale})
    return path


def test_each_image_keeps_its_pixel_type(tmp_path):
    write_mixed(tmp_path / "a.ome.tif")
    assert_reads_as(sources := stacks_in(tmp_path), MIXED)
    assert [source.dtype for source in sources] == ["uint8", "uint16", "float32"]


def test_a_file_of_mixed_types_may_be_cleared_only_if_all_of_it_is_stored(lab, tmp_path):
    lab.add(write_mixed(tmp_path / "a.ome.tif"))
    lab.run()
    result = spinestream("verify", lab.experiment, "--incoming", lab.incoming)
    assert result.returncode == 0, result.stdout
    with tifffile.TiffWriter(lab.incoming / "b.ome.tif", ome=False) as tiff:
        for z, dtype in enumerate(["u2", "u2", "u1", "u2"]):  # within one stack
            tiff.write(PAGES[z].astype(dtype), description=ome_xml(4), metadata=None)
    result = spinestream("verify", lab.experiment, "--incoming", lab.incoming)
    assert result.returncode == 1
    assert "differ in size or type" in " ".join(result.stdout.split())


def test_the_tags_overrule_the_type_in_the_xml(tmp_path):
    write_pages(tmp_path / "a.tif", MIXED[2][0], ome_xml(4))
    assert_reads_as(stacks_in(tmp_path), MIXED[2:])


@pytest.mark.parametrize("rows", [8, 17])
def test_pages_of_another_height_than_the_xml_gives_are_not_cropped(tmp_path, rows):
    write_pages(tmp_path / "a.tif", GREY[0, 0], ome_xml(4).replace('Y="16"', f'Y="{rows}"'))
    assert f"gives ({rows}, 24, 1)" in refusal_in(tmp_path).cause


def test_colours_that_the_xml_does_not_know_are_not_dropped(tmp_path):
    colour = noise(4, 16, 24, 3, dtype="u1")
    tifffile.imwrite(tmp_path / "a.tif", colour, description=ome_xml(4), metadata=None)
    assert "(16, 24, 3)" in refusal_in(tmp_path).cause


@pytest.mark.parametrize("empty", ["<MetadataOnly/>", '<TiffData PlaneCount="0"/>'])
def test_an_image_without_pages_is_not_given_those_of_another(tmp_path, empty):
    write_pages(tmp_path / "a.tif", GREY[0, 0], images(empty, "<TiffData/>"))
    assert_reads_as(sources := stacks_in(tmp_path), GREY[:1])
    assert sources[0].position == "a/p2"


def test_planes_within_the_xml_are_named(tmp_path):
    embedded = "<BinData>AAAA</BinData>" * 4
    write_pages(
        tmp_path / "a.tif", GREY[0, 0], images('<BinData Length="0"/><TiffData/>', embedded)
    )
    assert_leaves_out(tmp_path, GREY[:1], "4 planes within its OME-XML")
    (tmp_path / "a.tif").unlink()
    (tmp_path / "a.ome.xml").write_text(images(embedded))
    assert "within the XML" in refusal_in(tmp_path).cause


def test_a_block_without_a_count_has_the_pages_of_its_own_file(tmp_path):
    block = '<TiffData FirstT="{0}"><UUID FileName="{0}.ome.tif">u{0}</UUID></TiffData>'
    xml = ome_xml(4, inner="".join(map(block.format, (2, 1, 0))), times=3)
    for t in range(3):
        write_pages(tmp_path / f"{t}.ome.tif", GREY[t, 0], xml)
    assert_reads_as(stacks_in(tmp_path), GREY)


def test_files_that_are_known_by_uuid_alone_are_not_taken_for_one(tmp_path):
    block = '<TiffData FirstZ="{0}" IFD="0"><UUID>u{0}</UUID></TiffData>'
    xml = ome_xml(4, inner="".join(map(block.format, range(4))))
    write_pages(tmp_path / "a.ome.tif", PAGES[0], xml.replace("<OME>", '<OME UUID="u0">'))
    assert "by UUID alone" in refusal_in(tmp_path).cause


def test_a_renamed_file_knows_its_uuid_amid_white_space(tmp_path):
    block = '<TiffData FirstT="{0}" PlaneCount="4"><UUID FileName="{1}">\n u{0}\n</UUID></TiffData>'
    xml = ome_xml(4, inner=block.format(0, "old.tif") + block.format(1, "b.tif"), times=2)
    (tmp_path / "b.tif").write_bytes(b"")
    write_pages(tmp_path / "a.tif", GREY[0, 0], xml.replace("<OME>", '<OME UUID="u0">'))
    recording = registry.describe(Entry(tmp_path / "a.tif", {"a.tif", "b.tif"}, "auto"))
    assert [part.files for part in recording.parts] == [["a.tif"], ["b.tif"]]


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.tf2"])
def test_any_prefix_of_the_namespace_and_each_ending(tmp_path, name):
    xml = ome_xml(4, times=3).replace("<", "<ns0:").replace("<ns0:/", "</ns0:")
    write_pages(tmp_path / name, PAGES, xml)
    assert_reads_as(sources := stacks_in(tmp_path), GREY)
    assert {source.position for source in sources} == {"a"}


@pytest.mark.parametrize(
    ("increment", "second"),
    [
        ("", None),
        ('TimeIncrement="1.8" TimeIncrementUnit="ks"', datetime(2024, 3, 14, 9, 30)),
        ('TimeIncrement="2" TimeIncrementUnit="frames"', None),
    ],
)
def test_a_later_time_point_has_its_time_or_none(tmp_path, increment, second):
    write_pages(tmp_path / "a.tif", PAGES[:8], ome_xml(4, increment, times=2))
    assert [s.acquired for s in stacks_in(tmp_path)] == [datetime(2024, 3, 14, 9), second]


def test_each_axis_of_the_stage_has_its_own_unit(tmp_path):
    place = 'PositionX="2" PositionXUnit="mm" PositionY="3" PositionZ="4000" PositionZUnit="nm"'
    write_pages(tmp_path / "a.tif", GREY[0, 0], ome_xml(4, inner=f"<TiffData/><Plane {place}/>"))
    (part,) = registry.describe(Entry(tmp_path / "a.tif", {"a.tif"}, "auto")).parts
    assert part.stage_um == (4, 3, 2000)


def test_an_image_does_not_lend_its_channel_names_to_another(tmp_path):
    inner = '<Channel Name="{}"/><TiffData IFD="{}" PlaneCount="4"/>'
    write_pages(
        tmp_path / "a.tif", PAGES[:8], images(inner.format("GFP", 0), inner.format("RFP", 4))
    )
    assert "GFP" not in stacks_in(tmp_path)[1].channel_names


def set_scale(path, steps):
    group = zarr.open_group(path)
    (pyramid,) = group.attrs["multiscales"]
    pyramid["datasets"][0]["coordinateTransformations"] = steps
    group.attrs["multiscales"] = [pyramid]


@pytest.mark.parametrize("steps", [[], [{"type": "scale", "path": "sizes"}]])
def test_a_zarr_with_units_and_no_scale_has_none(tmp_path, steps):
    make_zarr(tmp_path / "a.zarr", 2)[:] = SERIES
    set_scale(tmp_path / "a.zarr", steps)
    assert stacks_in(tmp_path)[0].voxel_um == (None, None, None)


def converted(path, xml):
    make_zarr(path / "0", 2)[:] = SERIES
    (path / "OME").mkdir()
    (path / "OME/METADATA.ome.xml").write_text(xml)


def test_the_scale_of_a_converted_zarr_against_its_xml(tmp_path):
    sizes = 'PhysicalSizeX="0.2" PhysicalSizeY="0.2" PhysicalSizeZ="0.5"'
    converted(tmp_path / "a.zarr", ome_xml(4, sizes, "<MetadataOnly/>"))
    assert_scale(tmp_path, (0.5, 0.1, 0.1), "0.2 um (the OME-XML)")
    set_scale(tmp_path / "a.zarr/0", [])
    assert_scale(tmp_path, (0.5, 0.2, 0.2))


@pytest.mark.parametrize("xml", ["", "<OME><", "<a></b>"])
def test_a_converted_zarr_does_without_its_xml(tmp_path, xml):
    converted(tmp_path / "a.zarr", xml)
    assert_scale(tmp_path, (0.5, 0.1, 0.1))


def test_lifetimes_folded_into_a_converted_zarr_are_no_slices(tmp_path):
    converted(tmp_path / "a.zarr", '<OME><ModuloAlongZ Type="lifetime" Start="0" End="1"/></OME>')
    assert "(lifetime) within Z" in refusal_in(tmp_path).cause


@pytest.mark.parametrize("version", [2, 3])
def test_whatever_else_a_zarr_holds_is_named(tmp_path, version):
    make_zarr(tmp_path / "a.zarr", version)[:] = SERIES
    group = zarr.open_group(tmp_path / "a.zarr")
    for name, shape in [("1", (8, 8)), ("x", (24,)), ("tables/cells", (3, 3))]:
        group.create_array(name, shape=shape, dtype="u2")
    assert_reads_as(stacks_in(tmp_path), SERIES)
    group.create_array("raw", shape=SERIES.shape, dtype="u2")
    make_zarr(tmp_path / "a.zarr/day2/dendrite", version)
    assert_leaves_out(tmp_path, SERIES, "1 further multiscale image, and 1 array")


def test_each_image_of_a_zarr_keeps_its_pixel_type(tmp_path):
    for number in range(2):
        make_zarr(tmp_path / f"a.zarr/{number}", 2)[:] = SERIES
    fractions = (SERIES / 4).astype("f4")
    zarr.open_group(tmp_path / "a.zarr/1").create_array("0", data=fractions, overwrite=True)
    sources = sorted(stacks_in(tmp_path), key=lambda source: source.position)
    assert_reads_as(sources, np.concatenate([SERIES, fractions]))
