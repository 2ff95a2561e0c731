"""What Micro-Manager's writers and its acquisition engine put in their files."""

import json
from datetime import datetime

import numpy as np
import pytest
import tifffile

from tests.support.acquisition import assert_reads_as, found_in, noise, stacks_in
from tests.support.format_writers import micromanager_stack, micromanager_summary

SERIES = noise(3, 2, 4, 16, 24)  # t, c, z, y, x
NINE = datetime.fromisoformat("2024-03-14 09:00:00+01:00")
PLANE = "img_channel000_position{:03d}_time000000000_z{:03d}.tif"


def test_positions_whose_labels_end_in_numbers(tmp_path):
    labels = ["dend", "dend_2", "dend_2_1"]
    for at, label in enumerate(labels):
        own = {"PositionIndex": at, "PositionName": label}
        data = micromanager_stack(SERIES[at : at + 1], notes=lambda *_, own=own: own)
        (tmp_path / f"a_MMStack_{label}.ome.tif").write_bytes(data)
    assert_reads_as(sources := stacks_in(tmp_path), SERIES)
    assert [source.position for source in sources] == [f"a/{label}" for label in labels]


def test_the_files_after_a_missing_one_are_read(tmp_path):
    for t, name in [(0, "a_MMStack.ome.tif"), (2, "a_MMStack_2.ome.tif")]:
        data = micromanager_stack(SERIES[t : t + 1], notes=lambda *_, t=t: {"FrameIndex": t})
        (tmp_path / name).write_bytes(data)
    assert_reads_as(found_in(tmp_path)[0], SERIES[::2])


def write_sidecar(folder):
    summary = micromanager_summary(SERIES[:1, :1]) | {"ChNames": ["Camera"]}
    (folder / "metadata.txt").write_text(json.dumps({"Summary": summary}))


def test_positions_without_labels_share_a_folder(tmp_path):
    write_sidecar(tmp_path)
    for stage, z in np.ndindex(2, 4):
        tifffile.imwrite(tmp_path / PLANE.format(stage, z), SERIES[stage, 0, z])
    assert_reads_as(stacks_in(tmp_path), SERIES[:2, :1])


def test_a_colour_camera_gives_three_channels(tmp_path):
    write_sidecar(tmp_path)
    colour = noise(4, 16, 24, 3, dtype="u1")
    for z, plane in enumerate(colour):
        tifffile.imwrite(tmp_path / PLANE.format(0, z), plane)
    assert_reads_as(sources := stacks_in(tmp_path), [np.moveaxis(colour, -1, 0)])
    assert sources[0].channel_names == ("red", "green", "blue")


@pytest.mark.parametrize(
    ("summary", "own", "warns"),
    [
        ({"Time": None}, {"Time": "2024-03-14 09:00:05 +0100"}, False),
        ({"Time": None}, {"Time": "2024-03-14 Do. 09:00:05 +0100"}, False),
        ({"StartTime": "2024-03-14"}, {"ReceivedTime": "2024-03-14 09:00:05.000 +0100"}, False),
        ({}, {"ReceivedTime": "2024-03-14 08:00:06.000 +0000"}, False),
        ({}, {"ReceivedTime": "2024-03-15 09:00:05.000 +0100"}, True),
    ],
)
def test_the_start_in_the_summary_against_the_first_image(tmp_path, summary, own, warns):
    data = micromanager_stack(SERIES[:1], summary, lambda *_: own | {"ElapsedTime-ms": 5000})
    (tmp_path / "a_MMStack.ome.tif").write_bytes(data)
    (source,) = stacks_in(tmp_path)
    assert (source.acquired - NINE).total_seconds() == 5
    assert ["its start" in warning for warning in source.warnings] == [True] * warns


def test_later_time_points_without_a_time_have_none(tmp_path):
    (tmp_path / "a_MMStack.ome.tif").write_bytes(micromanager_stack(SERIES))
    assert [source.acquired for source in stacks_in(tmp_path)] == [NINE, None, None]
