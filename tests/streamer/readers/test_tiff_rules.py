"""What ImageJ and tifffile put in their files, and files that hold more than one picture."""

from datetime import datetime, timedelta

import imagecodecs
import numpy as np
import pytest
import tifffile

from tests.streamer.readers.test_plane_accounting import assert_leaves_out
from tests.support.acquisition import assert_reads_as, noise, refusal_in, stacks_in

STACK = noise(5, 16, 24)
SERIES = noise(2, 1, 5, 16, 24)  # t, c, z, y, x
NINE = datetime(2024, 3, 14, 9)


def write_imagej(folder, pixels, lines, **options):
    description = "\n".join(["ImageJ=1.54f", *lines.split(), ""])
    tifffile.imwrite(folder / "a.tif", pixels, description=description, metadata=None, **options)


@pytest.mark.parametrize(
    ("unit", "density", "tag"),
    [
        (r"\u00B5m", 8, "none"),
        (r"\u03BCm", 8, "none"),
        ("um", 80_000, "centimeter"),
        ("um", 8, "centimeter"),
    ],
)
def test_imagej_micrometres(tmp_path, unit, density, tag):
    lines = f"images=5 slices=5 unit={unit} spacing=0.5"
    write_imagej(tmp_path, STACK, lines, resolution=(density, density), resolutionunit=tag)
    assert stacks_in(tmp_path)[0].voxel_um == (0.5, 0.125, 0.125)


@pytest.mark.parametrize(
    ("lines", "seconds"),
    [
        ("finterval=2", 2),
        ("finterval=2 tunit=minutes", 120),
        ("finterval=2 tunit=ms", 0.002),
        ("finterval=2 tunit=Days", 172_800),
        (r"finterval=2000 tunit=\u00B5s", 0.002),
        ("finterval=2 tunit=sessions", None),
        ("fps=2", None),
    ],
)
def test_imagej_intervals(tmp_path, lines, seconds):
    write_imagej(tmp_path, STACK[:2], f"images=2 frames=2 {lines}", datetime=NINE)
    second = seconds and NINE + timedelta(seconds=seconds)
    assert [source.acquired for source in stacks_in(tmp_path)] == [NINE, second]


def test_imagej_saves_three_channels_of_16_bits_as_one_colour_page(tmp_path):
    colour = np.moveaxis(STACK[:3], 0, -1)
    write_imagej(tmp_path, colour, "channels=3 mode=composite", photometric="rgb")
    assert_reads_as(stacks_in(tmp_path), [STACK[:3, None]])


def test_a_page_of_full_size_is_no_thumbnail(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane in [*STACK, STACK[0, ::4, ::4]]:
            tiff.write(plane, subfiletype=1, metadata=None)
    assert_reads_as(stacks_in(tmp_path), [STACK[None]])


def test_a_metamorph_stack_is_not_taken_for_its_first_plane(tmp_path):
    tag = (33629, 5, 5, (1, 1) * 5, True)
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], metadata=None, extratags=[tag])
    with (tmp_path / "a.tif").open("ab") as file:
        file.write(STACK[1:].tobytes())
    assert "MetaMorph stack of 5 planes" in refusal_in(tmp_path).cause


def test_a_last_axis_of_one_sample(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[..., None])
    assert_reads_as(stacks_in(tmp_path), [STACK[None]])


def test_pages_that_are_not_planes_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(5, 16, 24, 2), metadata={"axes": "ZYXC"})
    assert "axes are ZYXC" in refusal_in(tmp_path).cause


def test_a_named_axis_counts_beside_an_unnamed_one(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", SERIES[:, 0], metadata={"axes": "TQYX"}, datetime=NINE)
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert [source.acquired for source in sources] == [NINE, None]


def test_several_arrays_in_a_file_are_stored_with_a_warning(tmp_path):
    for stack in SERIES:
        tifffile.imwrite(tmp_path / "a.tif", stack[0], append=True)
    assert_reads_as(sources := stacks_in(tmp_path), SERIES.reshape(1, 1, 10, 16, 24))
    assert "several arrays, the first of 5 planes" in sources[0].warnings[0]
    assert_reads_as(stacks_in(tmp_path, slices_per_stack=5), SERIES)


@pytest.mark.parametrize("kind", ["png", "jpeg"])
def test_pictures_after_the_first(tmp_path, kind):
    encode = imagecodecs.png_encode if kind == "png" else imagecodecs.jpeg8_encode
    pictures = [bytes(encode(plane)) for plane in STACK[:3].astype("u1")]
    (tmp_path / f"a.{kind}").write_bytes(b"".join(pictures))
    first = imagecodecs.imread(pictures[0])
    assert_leaves_out(tmp_path, [first[None, None]], "2 further pictures")


def test_an_animation_among_numbered_planes(tmp_path):
    planes = STACK.astype("u1")
    (tmp_path / "z0.png").write_bytes(imagecodecs.png_encode(planes[0]))
    (tmp_path / "z1.png").write_bytes(imagecodecs.apng_encode(planes[1:], photometric="gray"))
    assert_leaves_out(tmp_path, [planes[None, :2]], "3 further animation frames")
