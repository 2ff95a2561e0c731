"""Micro-Manager, OME-Zarr, and the formats that other libraries decode."""

import json
import shutil
import struct
import sys

import numpy as np
import pytest
import tifffile
import zarr

from tests.support import format_writers
from tests.support.acquisition import assert_reads_as, found_in, noise, refusal_in, stacks_in
from tests.support.shared import SHARED

SERIES = noise(2, 2, 4, 16, 24)


def test_a_micromanager_stack_gives_each_time_point_before_the_run_ends(tmp_path):
    (tmp_path / "dend_1").mkdir()
    path = tmp_path / "dend_1" / "dend_1_MMStack_Pos0.ome.tif"
    data = format_writers.micromanager_stack(SERIES)
    path.write_bytes(data[: len(data) * 3 // 4])
    sources, (short,) = found_in(tmp_path)
    assert_reads_as(sources, SERIES[:1])
    assert short.incomplete
    path.write_bytes(data)
    sources = stacks_in(tmp_path)
    assert_reads_as(sources, SERIES)
    assert (sources[1].position, sources[1].voxel_um) == ("dend/Pos0", (0.5, 0.1, 0.1))


@pytest.mark.parametrize(
    "template",
    ["img_{t:09d}_{name}_{z:03d}.tif", "img_channel{c:03d}_position000_time{t:09d}_z{z:03d}.tif"],
)
def test_micromanager_planes_with_an_unclosed_sidecar(tmp_path, template):
    (folder := tmp_path / "dend_1" / "Default").mkdir(parents=True)
    for t, c, z in np.ndindex(SERIES.shape[:3]):
        name = template.format(t=t, c=c, z=z, name=["GFP", "RFP"][c])
        tifffile.imwrite(folder / name, SERIES[t, c, z])
    assert "metadata.txt is missing" in refusal_in(tmp_path).cause
    summary = json.dumps(format_writers.micromanager_summary(SERIES))
    notes = '"FrameKey-0-0-0": {"PixelSizeUm": 0.1},'
    (folder / "metadata.txt").write_text(f'{{"Summary": {summary}, {notes}')
    sources = stacks_in(tmp_path)
    assert_reads_as(sources, SERIES)
    assert (sources[1].position, sources[1].voxel_um) == ("dend", (0.5, 0.1, 0.1))


def make_zarr(path, version, level="0", shape=SERIES.shape):
    axes = [{"name": "t"}, {"name": "c"}, *({"name": a, "unit": "nanometer"} for a in "zyx")]
    scale = [{"type": "scale", "scale": [1, 1, 500, 100, 100]}]
    ome = {
        "multiscales": [
            {"axes": axes, "datasets": [{"path": level, "coordinateTransformations": scale}]}
        ]
    }
    group = zarr.open_group(
        path, zarr_format=version, attributes={"ome": ome} if version == 3 else ome
    )
    return group.create_array("0", shape=shape, chunks=(1, 1, 1, *shape[3:]), dtype="u2")


@pytest.mark.parametrize("version", [2, 3])
def test_an_ome_zarr_that_is_being_filled(tmp_path, version):
    array = make_zarr(tmp_path / "a.ome.zarr", version)
    assert refusal_in(tmp_path).incomplete
    array[0], array[1, :, :2] = SERIES[0], SERIES[1, :, :2]
    (first,), (short,) = found_in(tmp_path)
    assert short.incomplete
    array[1] = SERIES[1]
    (second,) = stacks_in(tmp_path, known={first.key: first.signature})
    assert_reads_as([first, second], SERIES)
    assert (first.position, first.voxel_um) == ("a", (0.5, 0.1, 0.1))


def test_a_zarr_level_cannot_lie_outside_the_image(tmp_path):
    make_zarr(tmp_path / "a.zarr", 2, level="../../b")
    assert "outside its own folder" in refusal_in(tmp_path).cause


def test_a_pickled_zarr_is_not_decoded(tmp_path):
    make_zarr(tmp_path / "a.zarr", 2)
    path = tmp_path / "a.zarr/0/.zarray"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"filters": [{"id": "pickle"}]}))
    assert "pickle" in refusal_in(tmp_path).cause


@pytest.mark.parametrize(
    ("name", "library", "write"),
    [
        ("a.czi", "czifile", format_writers.czi),
        ("zstd.czi", "czifile", lambda series: format_writers.czi(series, zstd=True)),
        ("a.oib", "oiffile", format_writers.oib),
    ],
)
def test_a_container_is_read_once_it_is_whole(tmp_path, name, library, write):
    pytest.importorskip(library)
    data = write(SERIES)
    for short in (data[: len(data) // 2], data[: len(data) // 2].ljust(len(data), b"\0")):
        (tmp_path / name).write_bytes(short)
        sources, refusals = found_in(tmp_path)
        assert_reads_as(sources, SERIES[: len(sources)])
        assert refusals[0].incomplete
    (tmp_path / name).write_bytes(data)
    sources = stacks_in(tmp_path)
    assert_reads_as(sources, SERIES)
    assert sources[0].voxel_um == (0.5, 0.1, 0.1)


def test_entities_in_a_lif_are_not_expanded(tmp_path):
    pytest.importorskip("liffile")
    xml = '<!DOCTYPE x [<!ENTITY a "aaaa">]><x>&a;</x>'
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    (tmp_path / "a.lif").write_bytes(header + xml.encode("utf-16-le"))
    assert "entity" in refusal_in(tmp_path).cause


def test_an_oif_waits_for_its_folder(tmp_path):
    pytest.importorskip("oiffile")
    settings, planes = format_writers.olympus_files(SERIES)
    (tmp_path / "a.oif").write_bytes(settings)
    assert refusal_in(tmp_path).incomplete
    (tmp_path / "a.oif.files").mkdir()
    for name, data in planes.items():
        (tmp_path / "a.oif.files" / name).write_bytes(data)
    assert_reads_as(stacks_in(tmp_path), SERIES)


@pytest.mark.parametrize(
    ("suffix", "library"),
    [("nd2", "nd2"), ("lif", "liffile"), ("czi", "czifile"), ("oib", "oiffile")],
)
def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch, suffix, library):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / f"a.{suffix}").write_bytes(b"x" * 100)
    assert "[formats]" in refusal_in(tmp_path).fix


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("pattern", "library", "as_series"),
    [
        ("zeiss/*/*.lsm", "tifffile", lambda pixels: pixels[None, :, None]),
        ("nikon/*/*.nd2", "nd2", lambda pixels: pixels[None, None]),
        ("leica/*/*.lif", "liffile", lambda pixels: pixels.swapaxes(2, 3).reshape(8, 2, 3, 64, 64)),
        ("imagej/*/*.tif", "tifffile", lambda pixels: pixels[:, :, None]),
    ],
)
def test_a_real_file_whole_and_cut_short(tmp_path, pattern, library, as_series):
    (original,) = SHARED.glob(f"formats/{pattern}")
    series = as_series(pytest.importorskip(library).imread(original))
    path = shutil.copyfile(original, tmp_path / original.name)
    assert_reads_as(stacks_in(tmp_path), series)
    data = path.read_bytes()
    for length in (0, len(data)):
        path.write_bytes(data[: len(data) * 6 // 10].ljust(length, b"\0"))
        sources, refusals = found_in(tmp_path)
        assert refusals
        assert all(refusal.incomplete for refusal in refusals)
        assert_reads_as(sources, series[: len(sources)])
