"""Properties of our own parsers. TIFFs come from tifffile, so the truth is another program's."""

import json
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from streamer.errors import SpinestreamError
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import own_errors
from streamer.readers.recording import UnfinishedError
from streamer.readers.scanimage.header import Header, layout_of
from streamer.readers.tiff import read_tiff
from tests.support.acquisition import noise

STACKS = st.builds(
    lambda shape, dtype: noise(*shape, dtype=dtype),
    st.tuples(st.integers(1, 5), st.integers(1, 20), st.integers(1, 20)),
    st.sampled_from(["uint8", "uint16", "int16", "uint32", "float32"]),
)
FILE_OPTIONS = st.fixed_dictionaries({"bigtiff": st.booleans(), "byteorder": st.sampled_from("<>")})
PAGE_OPTIONS = st.fixed_dictionaries(
    {"compression": st.sampled_from([None, "zlib", "lzw"])},
    optional={"rowsperstrip": st.integers(1, 8), "tile": st.just((16, 16))},
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("pages") / "stack.tif"


def write_pages(path, stack, file_options, page_options):
    with tifffile.TiffWriter(path, **file_options) as file:
        for plane in stack:
            file.write(plane, metadata=None, photometric="minisblack", **page_options)
    return path.read_bytes()


def pixels_of(pages):
    shape = (1, len(pages), pages[0].height, pages[0].width)
    return PlaneStack([page.plane for page in pages], shape, pages[0].dtype).read()[0]


@given(STACKS, FILE_OPTIONS, PAGE_OPTIONS)
def test_every_page_of_a_tiff_is_found(path, stack, file_options, page_options):
    write_pages(path, stack, file_options, page_options)
    tiff = read_tiff(path)
    assert not tiff.is_cut
    np.testing.assert_array_equal(pixels_of(tiff.pages), stack, strict=True)


@given(STACKS, FILE_OPTIONS, PAGE_OPTIONS, st.data())
def test_a_tiff_cut_anywhere_gives_only_whole_pages(path, stack, file_options, page_options, data):
    whole = write_pages(path, stack, file_options, page_options)
    path.write_bytes(whole[: data.draw(st.integers(0, len(whole) - 1))])
    try:
        tiff = read_tiff(path)
    except UnfinishedError:
        return
    assert tiff.is_cut or len(tiff.pages) == len(stack)
    if tiff.pages:
        np.testing.assert_array_equal(pixels_of(tiff.pages), stack[: len(tiff.pages)])


@given(STACKS, FILE_OPTIONS, st.data())
def test_a_damaged_tiff_never_gives_a_page_beyond_its_end(path, stack, file_options, data):
    damaged = bytearray(write_pages(path, stack, file_options, {}))
    places = st.integers(0, min(len(damaged), 300) - 1)
    for place, value in data.draw(st.dictionaries(places, st.integers(0, 255), min_size=1)).items():
        damaged[place] = value
    path.write_bytes(damaged)
    pages = []
    with suppress(SpinestreamError), own_errors(path):
        pages = read_tiff(path).pages
    assert all(page.plane.start + page.plane.size <= len(damaged) for page in pages)


def as_matlab(value):
    if isinstance(value, list):
        rows = (" ".join(map(as_matlab, np.atleast_1d(row).tolist())) for row in value)
        return f"[{';'.join(rows)}]"
    return f"'{value}'" if isinstance(value, str) else json.dumps(value)


def as_lines(settings, prefix, ending):
    return ending.join(f"{prefix}{name} = {as_matlab(value)}" for name, value in settings.items())


def as_json(settings):
    nested = {}
    for name, value in settings.items():
        part, field = name.split(".")
        nested.setdefault(part, {})[field] = value
    return json.dumps({"SI": nested})


@given(
    channels=st.lists(st.integers(1, 4), min_size=1, unique=True).map(sorted),
    slices=st.integers(2, 500),
    frames=st.integers(1, 30),
    size=st.tuples(st.integers(16, 2048), st.integers(16, 2048)),
    pixel_um=st.floats(0.01, 2),
    step_um=st.floats(0.05, 10) | st.floats(-10, -0.05),
    turn=st.floats(0, 6.28),
    prefix=st.sampled_from(["SI.", "scanimage.SI.", "scanimage.SI5.", None]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.randoms(),
)
def test_a_scanimage_header_reads_alike_however_it_is_written(
    channels, slices, frames, size, pixel_um, step_um, turn, prefix, ending, order
):
    height, width = size
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [width, height] * pixel_um / 2
    turned = corners @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    settings = [
        ("hChannels.channelSave", channels),
        ("hRoiManager.imagingFovUm", turned.tolist()),
        ("hRoiManager.linesPerFrame", height),
        ("hRoiManager.pixelsPerLine", width),
        ("hStackManager.enable", True),
        ("hStackManager.actualNumSlices", slices),
        ("hStackManager.actualStackZStepSize", step_um),
        ("hStackManager.framesPerSlice", frames),
        ("hStackManager.stackMode", "slow"),
    ]
    order.shuffle(settings)
    text = as_lines(dict(settings), prefix, ending) if prefix else as_json(dict(settings))
    layout = layout_of(Header(text))
    assert layout.channels == tuple(channels)
    assert (layout.slices, layout.frames_per_slice) == (slices, frames)
    assert (layout.height, layout.width) == size
    assert layout.voxel_um == pytest.approx((abs(step_um), pixel_um, pixel_um))
