"""Damaged and oversized headers get our own error, and nothing large is read on their word."""

import contextlib
import io
import struct
import tracemalloc

import numpy as np
import pytest
import tifffile

from algorithms.simulation.settings import SimulationSettings
from streamer.acquisition.reading import read_stack
from streamer.errors import SpinestreamError
from streamer.readers.recording import MAX_METADATA_BYTES
from streamer.simulator.microscope import acquire
from tests.support import format_writers
from tests.support.acquisition import assert_reads_as, found_in, noise, refusal_in

STACK = noise(5, 8, 8)


def write_sample(folder, kind):
    if kind in ("plain", "ome"):
        tifffile.imwrite(folder / "a.tif", STACK, ome=kind == "ome", metadata={"axes": "ZYX"})
    elif kind == "micro-manager":
        series = noise(1, 2, 3, 8, 8)
        (folder / "a.tif").write_bytes(format_writers.micromanager_stack(series))
    else:
        acquire(folder, SimulationSettings(shape=(3, 8, 8), time_points=1), format=kind)
    return next(folder.glob("*/*.xml"), None) or next(folder.glob("*.tif"))


KINDS = ["plain", "ome", "imagej", "scanimage", "micro-manager", "bruker", "thorimage-raw"]


@pytest.mark.parametrize("kind", KINDS)
def test_random_damage_raises_nothing_but_our_own_error(tmp_path, kind):
    path, rng = write_sample(tmp_path, kind), np.random.default_rng(0)
    whole, refused = path.read_bytes(), 0
    tracemalloc.start()
    for _ in range(40):
        data = bytearray(whole)
        for at in rng.integers(len(data), size=6):
            data[at : at + 1] = [b"\xff", b"\0", b"99999", b"-", b"\x7f"][rng.integers(5)]
        path.write_bytes(data)
        sources, refusals = found_in(tmp_path)
        refused += bool(refusals)
        for source in sources:
            with contextlib.suppress(SpinestreamError):
                assert read_stack(source).shape == source.shape
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refused
    assert peak < 100e6


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_anywhere_never_gives_wrong_pixels(tmp_path, kind):
    path = write_sample(tmp_path, kind)
    whole, expected = path.read_bytes(), read_stack(found_in(tmp_path)[0][0])
    for length in range(0, len(whole), len(whole) // 40):
        path.write_bytes(whole[:length])
        sources, refusals = found_in(tmp_path)
        assert_reads_as(sources, [expected][: len(sources)])
        assert all(refusal.incomplete for refusal in refusals)


@pytest.mark.parametrize("sizes", ["slices=999999999", "frames=999999999", "channels=70000"])
def test_sizes_beyond_the_limits_are_refused_from_the_header(tmp_path, sizes):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], description=f"ImageJ=1\n{sizes}", metadata=None)
    refusal = refusal_in(tmp_path)
    assert "beyond the limit" in refusal.cause
    assert not refusal.incomplete


def test_metadata_beyond_the_limit_is_not_read(tmp_path):
    with (tmp_path / "a.xml").open("wb") as file:
        file.write(b"<PVScan>")
        file.truncate(MAX_METADATA_BYTES + 1)
    assert "beyond the limit" in refusal_in(tmp_path).cause


def test_pages_that_run_in_a_circle(tmp_path):
    tifffile.imwrite(file := io.BytesIO(), STACK[0], metadata=None)
    data = bytearray(file.getvalue())
    struct.pack_into("<I", data, 10 + 12 * data[8], 8)
    (tmp_path / "a.tif").write_bytes(data)
    assert "circle" in refusal_in(tmp_path).cause


def test_a_file_that_is_no_image_does_not_stop_the_others(tmp_path):
    (tmp_path / "a.tif").write_text("These are my notes, saved under the wrong name.")
    tifffile.imwrite(tmp_path / "b.tif", STACK)
    sources, (refusal,) = found_in(tmp_path)
    assert [source.key for source in sources] == ["b.tif"]
    assert not refusal.incomplete
