from datetime import UTC, datetime, timedelta, timezone
from itertools import permutations
from pathlib import PurePosixPath
from types import SimpleNamespace

import pytest

from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.positions import name_of
from streamer.acquisition.settings import AcquisitionSettings


@pytest.mark.parametrize(
    ("path", "position", "counter"),
    [
        ("m1/dend2_t003.tif", "m1/dend2", (3,)),
        ("m1/dend2t3.ome.TIFF", "m1/dend2", (3,)),
        ("spot12.tif", "spot", (12,)),
        ("Maus ä/Tag 2 day 10.TIF", "Maus ä/Tag 2", (10,)),
        ("m1/t7.png", "m1", (7,)),
        ("000002.jpg", "default", (2,)),
        ("cell.tif", "cell", ()),
        ("m1_pos2.tif", "m1_pos2", ()),
        ("ZSeries-09092022-1241-1659.xml", "ZSeries", (2022, 9, 9, 1241, 1659)),
        ("dend1_2024-03-14_002.tif", "dend1", (2024, 3, 14, 0, 0, 0, 2)),
        ("dend1_20240314_093000.tif", "dend1", (2024, 3, 14, 9, 30, 0, 0)),
    ],
)
def test_the_position_is_the_path_without_its_counter(path, position, counter):
    name = name_of(PurePosixPath(path), path, None)
    assert (name.position, name.counter) == (position, counter)


@pytest.mark.parametrize(
    ("pattern", "position", "counter"),
    [
        (r"day(?P<t>\d+)/(?P<position>dend\d)", "dend2", (10,)),
        (r"(dend\d)", "dend2", (10, 1)),
        (r"dend\d", "dend2", (10, 1)),
        ("absent", "day10/dend2", (1,)),
    ],
)
def test_a_pattern_overrides_it(pattern, position, counter):
    name = name_of(PurePosixPath("day10/dend2_001.tif"), "day10/dend2_001.tif", pattern)
    assert (name.position, name.counter) == (position, counter)


@pytest.mark.parametrize(
    ("folder", "position"),
    [("dend2", "dend2"), ("dend2_001", "dend2"), ("Untitled003", "Untitled")],
)
def test_a_runs_folder_keeps_a_number_that_a_person_typed(folder, position):
    assert name_of(PurePosixPath(folder), folder, None, is_run=True).position == position


NOON = datetime(2024, 3, 14, 12)


@pytest.mark.parametrize(
    "items",
    [
        [(NOON, (10,)), (NOON + timedelta(1), (2,))],
        [(NOON, (2,)), (NOON, (10,))],
        [(NOON + timedelta(1), (1,)), (None, (2,)), (NOON, (10,))],
        [
            (NOON.replace(tzinfo=timezone(timedelta(hours=9))), (3,)),
            (NOON.replace(hour=8, tzinfo=UTC), (2,)),
            (NOON + timedelta(2), (1,)),
        ],
    ],
    ids=["time", "same time", "a time missing", "mixed zones"],
)
def test_time_order_does_not_depend_on_arrival(items):
    items = [SimpleNamespace(acquired=time, counter=n, key=str(n)) for time, n in items]
    assert all(in_time_order(arrival) == items for arrival in permutations(items))


@pytest.mark.parametrize(
    "bad", [{"rescan_s": 0}, {"settle_s": -1}, {"position_pattern": "("}, {"numbered_planes": "y"}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        AcquisitionSettings(**bad)
