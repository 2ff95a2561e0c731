import sys
import time as clock
from datetime import UTC, datetime, timedelta, timezone
from itertools import permutations
from pathlib import PurePosixPath
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.acquisition.ordering import in_time_order, on_one_clock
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


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot set a process's zone")
@pytest.mark.parametrize(
    ("computer", "stated"),
    [("EST5", "17:30Z"), ("EST5", "12:30-05:00"), ("JST-9", "12:30-05:00"), ("JST-9", "12:30")],
)
def test_half_an_hour_is_half_an_hour_with_or_without_zones(computer, stated):
    """The microscope is in New York, and its first file gives 12:00 without a zone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", computer)
        clock.tzset()
        first, second = on_one_clock([NOON, datetime.fromisoformat(f"2024-03-14T{stated}")])
    clock.tzset()
    assert second - first == 1800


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


WORDS = st.text("abcdefghijklmnopqrstuvwxyzäßµ", min_size=1, max_size=8)


@given(
    folders=st.lists(WORDS, max_size=3),
    field=st.builds("dend{}{}".format, WORDS, st.integers(0, 99)),
    mark=st.sampled_from(["_t", "_", "-tp", " day ", "_T", "_session_", "t"]),
    digits=st.integers(1, 5),
    ending=st.sampled_from([".tif", ".TIFF", ".ome.tif", ".png", ".nd2"]),
    times=st.lists(st.integers(0, 1500), min_size=2, max_size=6, unique=True),
)
def test_numbered_files_are_one_position_in_numerical_order(
    folders, field, mark, digits, ending, times
):
    paths = [PurePosixPath(*folders, f"{field}{mark}{t:0{digits}}{ending}") for t in times]
    names = [name_of(path, str(path), None) for path in paths]
    assert {name.position for name in names} == {"/".join([*folders, field])}
    assert [name.counter for name in names] == [(t,) for t in times]


@given(
    st.lists(st.datetimes(datetime(2000, 1, 1), datetime(2099, 1, 1)), min_size=2, max_size=6),
    st.sampled_from(["d_%Y-%m-%d.tif", "d_%Y%m%d_%H%M%S.tif", "ZSeries-%m%d%Y-%H%M-001.xml"]),
)
def test_dates_in_names_sort_by_the_calendar(times, spelling):
    paths = [time.strftime(spelling) for time in sorted(times)]
    names = [name_of(PurePosixPath(path), path, None) for path in paths]
    assert len({name.position for name in names}) == 1
    assert [name.counter for name in names] == sorted(name.counter for name in names)


@given(st.text(st.characters(exclude_characters="/\0"), min_size=1))
def test_any_name_gives_some_position(name):
    assert name_of(PurePosixPath(f"{name}.tif"), name, None).position
