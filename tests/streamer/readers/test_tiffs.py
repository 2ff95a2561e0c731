"""ImageJ, OME and plain TIFFs, pictures, and folders of planes."""

import imagecodecs
import numpy as np
import pytest
import tifffile

from streamer.acquisition.reading import read_stack
from streamer.errors import SpinestreamError
from tests.support.acquisition import (
    assert_reads_as,
    found_in,
    noise,
    refusal_in,
    stacks_in,
    write_imagej,
)

STACK = noise(5, 32, 48)
SERIES = noise(2, 3, 4, 16, 24)  # t, c, z, y, x


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"byteorder": ">"},
        {"bigtiff": True, "byteorder": ">", "compression": "zlib", "predictor": True},
        {"compression": "lzw"},
        {"tile": (16, 16)},
        {"rowsperstrip": 3},
        {"imagej": True},
        {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "ZYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "pixels",
    [
        STACK.astype("u1"),
        STACK | 0xFF00 | 0xFF * (STACK > 99).astype("u2"),
        STACK.astype("f4") - 99,
    ],
    ids=["8 bit", "saturated", "float below zero"],
)
def test_ordinary_variety_gives_the_same_pixels(tmp_path, pixels, options):
    tifffile.imwrite(tmp_path / "Maus ä 1.TIF", pixels, **options)
    assert_reads_as(stacks_in(tmp_path), [pixels[None]])


@pytest.mark.parametrize("depth", [3, 4])
def test_a_shallow_stack_that_was_saved_as_colour_planes_is_still_a_stack(tmp_path, depth):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:depth], photometric="rgb", planarconfig="separate")
    assert_reads_as(stacks_in(tmp_path), [STACK[None, :depth]])


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}], ids=str)
def test_grey_saved_as_rgb_gives_the_grey_in_each_channel(tmp_path, options):
    grey = STACK.astype("u1")
    colour = np.stack([grey] * 3, axis=-1)
    tifffile.imwrite(tmp_path / "a.tif", colour, metadata={"axes": "ZYXS"}, **options)
    assert_reads_as(stacks_in(tmp_path), [np.stack([grey] * 3)])


def test_a_signed_imagej_stack_gets_its_sign_back(tmp_path):
    signed = STACK.astype("i2") - 100
    calibration = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    write_imagej(tmp_path / "a.tif", (signed + np.int32(32768)).astype("u2"), metadata=calibration)
    assert_reads_as(stacks_in(tmp_path), [signed[None]])


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TZCYX", {"imagej": True}),
        ("ZCTYX", {"ome": True}),
        ("TCZYX", {"ome": True}),
        ("CTZYX", {}),
    ],
)
def test_each_time_point_is_a_stack(tmp_path, axes, options):
    pixels = SERIES.transpose(["TCZYX".index(axis) for axis in axes])
    options = {"metadata": {"axes": axes}, "photometric": "minisblack", **options}
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    assert_reads_as(stacks_in(tmp_path), SERIES)


def test_each_ome_image_is_a_position_with_its_own_scale(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for nm in (100, 200):
            scale = {f"PhysicalSize{a}": nm for a in "XYZ"} | {"PhysicalSizeXUnit": "nm"}
            tiff.write(STACK + nm, metadata={"axes": "ZYX", **scale, "PhysicalSizeY": nm / 1000})
    sources = stacks_in(tmp_path)
    assert [(s.position, s.voxel_um[1:]) for s in sources] == [
        ("a/p1", (0.1, 0.1)),
        ("a/p2", (0.2, 0.2)),
    ]
    assert_reads_as(sources, [STACK[None] + 100, STACK[None] + 200])


def ome_set(names):
    blocks = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">u{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    return (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image><Pixels '
        f'DimensionOrder="XYZCT" Type="uint16" SizeX="48" SizeY="32" SizeZ="{len(names)}" '
        f'SizeC="1" SizeT="1">{blocks}</Pixels></Image></OME>'
    )


@pytest.mark.parametrize("companion", [False, True])
def test_an_ome_set_waits_for_all_its_files(tmp_path, companion):
    names = [f"a_z{z}.ome.tif" for z in range(5)]
    pointer = '<OME><BinaryOnly MetadataFile="a.companion.ome"/></OME>'
    for name, plane in zip(names, STACK, strict=True):
        if name == names[-1]:
            assert refusal_in(tmp_path).incomplete
        description = pointer if companion else ome_set(names)
        tifffile.imwrite(tmp_path / name, plane, description=description, metadata=None, ome=False)
    if companion:
        assert "a.companion.ome is missing" in refusal_in(tmp_path).cause
        (tmp_path / "a.companion.ome").write_text(ome_set(names), encoding="utf-16")
    assert_reads_as(stacks_in(tmp_path), [STACK[None]])


@pytest.mark.parametrize("name", ["../b.tif", "/b.tif", "..\\b.tif", "C:b.tif"])
def test_a_name_in_metadata_cannot_lead_out_of_the_folder(tmp_path, name):
    tifffile.imwrite(tmp_path / "b.tif", STACK[0])
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.companion.ome").write_text(ome_set([name]))
    assert "outside its own folder" in refusal_in(tmp_path / "in").cause


@pytest.mark.parametrize(
    ("density", "unit", "size"),
    [(72, "inch", None), (300, "inch", None), (1, "none", None), (1e5, "centimeter", 0.1)],
)
def test_a_placeholder_scale_is_unknown(tmp_path, density, unit, size):
    tifffile.imwrite(tmp_path / "a.tif", STACK, resolution=(density, density), resolutionunit=unit)
    assert stacks_in(tmp_path)[0].voxel_um == (None, size, size)


@pytest.mark.parametrize("name", ["a.png", "a.JPG"])
def test_a_picture_is_whole_at_its_end_mark(tmp_path, name):
    encode = imagecodecs.png_encode if name == "a.png" else imagecodecs.jpeg8_encode
    data = bytes(encode(STACK[0].astype("u1")))
    (tmp_path / name).write_bytes(data[:-20])
    assert refusal_in(tmp_path).incomplete
    (tmp_path / name).write_bytes(data)
    assert_reads_as(stacks_in(tmp_path), [imagecodecs.imread(data)[None, None]])


@pytest.mark.parametrize(
    ("template", "settings"),
    [
        ("dend_t{t}_z{z}.tif", {}),
        ("dend_t00{t}_z{z:03d}_c001.png", {}),
        ("dend_t{t}/{z}.tif", {}),
        ("dend/day{t}/slice {z}.tif", {}),
        ("dend_{t}/img_{z:04d}.tif", {"numbered_planes": "z"}),
    ],
)
def test_numbered_planes_make_a_stack(tmp_path, template, settings):
    series = noise(2, 1, 11, 8, 8)
    for t, z in np.ndindex(2, 11):
        path = tmp_path / template.format(t=t, z=z + 1)
        path.parent.mkdir(exist_ok=True, parents=True)
        (imagecodecs if path.suffix == ".png" else tifffile).imwrite(path, series[t, 0, z])
    sources = stacks_in(tmp_path, **settings)
    assert {source.position for source in sources} == {"dend"}
    assert_reads_as(sources, series)


def test_a_folder_of_planes_with_a_hole_is_incomplete(tmp_path):
    for z in (0, 1, 3):
        tifffile.imwrite(tmp_path / f"z{z}.tif", STACK[z])
    assert "3 of its 4 planes" in refusal_in(tmp_path).cause


def test_clearing_away_a_folder_of_planes_does_not_leave_a_shorter_stack(tmp_path):
    for z in range(5):
        tifffile.imwrite(tmp_path / f"z{z}.tif", STACK[z])
    (source,) = stacks_in(tmp_path)
    (tmp_path / "z4.tif").unlink()
    assert found_in(tmp_path, {source.key: source.signature}) == ([], [])
    with pytest.raises(SpinestreamError, match="cannot be opened"):
        read_stack(source)


def test_other_numbers_are_time_points_and_t2_comes_before_t10(tmp_path):
    tifffile.imwrite(tmp_path / "a_t10.tif", STACK[1])
    tifffile.imwrite(tmp_path / "a_t2.tif", STACK[0])
    assert_reads_as(stacks_in(tmp_path), STACK[:2, None, None])


def test_a_whole_stack_with_z_in_its_name_is_not_a_plane(tmp_path):
    write_imagej(tmp_path / "a_z2.tif", STACK)
    assert_reads_as(stacks_in(tmp_path), [STACK[None]])
