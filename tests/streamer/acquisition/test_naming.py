import sys
import time as clock
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise, permutations
from pathlib import PurePosixPath
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.model.attempts import attempts_by_visit
from streamer.acquisition.member import released_origin
from streamer.acquisition.named_times import named_times, occasion_of
from streamer.acquisition.names import Origin
from streamer.acquisition.ordering import in_time_order, on_one_clock
from streamer.acquisition.settings import AcquisitionSettings

MINUTE, DAY = 60, 86400


def names_of(paths, pattern=None):
    return [Origin(str(path), str(path), pattern).name for path in paths]


def is_in_order(names):
    counters = named_times(names).counters
    return counters == sorted(set(counters))


def intervals(names, **options):
    times_s = named_times(names, **options).times_s
    return [None if None in pair else pair[1] - pair[0] for pair in pairwise(times_s)]


@pytest.mark.parametrize(
    ("path", "position"),
    [
        ("m1/dend2_t003.tif", "m1/dend2"),
        ("m1/dend2t3.ome.TIFF", "m1/dend2"),
        ("spot12.tif", "spot"),
        ("Maus ä/Tag 2 day 10.TIF", "Maus ä/Tag 2"),
        ("m1/t7.png", "m1"),
        ("000002.jpg", "default"),
        ("cell.tif", "cell"),
        ("m1_pos2.tif", "m1_pos2"),
        ("ZSeries-09092022-1241-1659.xml", "ZSeries"),
        ("dend1_2024-03-14_002.tif", "dend1"),
        ("dend1_20240314_093000.tif", "dend1"),
        ("2024-03-01/slice2/dend1_t0.tif", "2024-03-01/slice2/dend1"),
        ("P30_m1/dend1_00001.tif", "P30_m1/dend1"),
        ("dend1_week2.tif", "dend1_week"),
    ],
)
def test_a_name_that_the_release_grouped_rightly_keeps_its_position(path, position):
    assert Origin(path).name.position == Origin(path).name.released == position


@pytest.mark.parametrize(
    ("template", "times", "field", "intervals_s"),
    [
        ("Mouse3/{}/ROI1.tif", "Day0 Day4 Day12", "Mouse3/ROI1", [4 * DAY, 8 * DAY]),
        ("m3/{}/roi_1.tif", "day_1 day_10", "m3/roi_1", [9 * DAY]),
        ("Mouse3{}ROI1.tif", "Day0 Day12", "Mouse3ROI1", [12 * DAY]),
        ("{}_m12_dend1.tif", "2024-02-28 2024-03-01", "m12_dend1", [2 * DAY]),
        ("{}/dend1.tif", "2024/12/30 2025/01/02", "dend1", [3 * DAY]),
        ("{}/m1/cell1.tif", "28Dec2023 1Jan2024", "m1/cell1", [4 * DAY]),
        ("{}/m1/cell1.tif", "Dec-28-2023 Jan-01-2024", "m1/cell1", [4 * DAY]),
        ("{}_m1_fov2_00001.tif", "240301 240305", "m1_fov2", [4 * DAY]),
        ("dend1_{}.tif", "12282023 01012024 01052024", "dend1", [4 * DAY] * 2),
        ("dend1_{}.tif", "28122023 01012024 05012024", "dend1", [4 * DAY] * 2),
        ("dend1_{}.tif", "28.12.23 02.01.24", "dend1", [5 * DAY]),
        ("dend1_{}.tif", "20240314_093000 20240314_100000", "dend1", [30 * MINUTE]),
        ("m12_{}_roi1.tif", "d-4 d0 d4", "m12_roi1", [4 * DAY] * 2),
        ("dend1_{}.tif", "day-4 day-1 day2", "dend1", [3 * DAY] * 2),
        ("dend1_{}.tif", "dayminus2 day0", "dend1", [2 * DAY]),
        ("dend1-{}.tif", "day-1 day-4", "dend1", [3 * DAY]),
        ("m1/{}/fov2.tif", "P28 P35", "m1/fov2", [7 * DAY]),
        ("m1/{}/fov2.tif", "week1 week2_day1 week10", "m1/fov2", [8 * DAY, 55 * DAY]),
        ("c_{}_a.tif", "DIV14 DIV15", "c_a", [DAY]),
        ("c_{}.tif", "0h 1.5h 24h 2d", "c", [5400, 81000, DAY]),
        ("c_{}.tif", "t-10min t-5min t+5min", "c", [5 * MINUTE, 10 * MINUTE]),
        ("c_{}.tif", "pre10min 5min_pre post5min", "c", [5 * MINUTE, 10 * MINUTE]),
        ("dend1_{}.tif", "baseline post5min post30min", "dend1", [None, 25 * MINUTE]),
        ("dend1_{}.tif", "baseline1 baseline2 post1 washout", "dend1", [None] * 3),
        ("{}/roi1.tif", "baseline day1 day8", "roi1", [None, 7 * DAY]),
        ("{}/roi1.tif", "session2_pre session2_post session10_pre", "roi1", [None] * 2),
        ("sub-01/{}/roi1.tif", "ses-2 ses-10", "sub-01/roi1", [None]),
        ("m1_{}_d2.tif", "day0 day4", "m1_d2", [4 * DAY]),
        ("2024-03-01/dend1_{}.tif", "t2 t10", "dend1", [None]),
    ],
)
def test_times_are_understood_wherever_they_stand(template, times, field, intervals_s):
    names = names_of(template.format(time) for time in times.split())
    assert {name.field for name in names} == {field}
    assert is_in_order(names)
    assert intervals(names) == intervals_s


@pytest.mark.parametrize(
    "paths",
    [
        "dend1.tif dend2.tif",
        "m1/Dendrite01.tif m1/Dendrite02.tif",
        "mouse1.tif mouse2.tif",
        "Day0/cell1.tif Day0/cell2.tif",
        "Day0/ROI_1.tif Day0/ROI_2.tif",
        "M1/stack_001.tif M2/stack_001.tif",
        "Mouse_3/Day0/a.tif Mouse_4/Day0/a.tif",
        "mouse_240301/a_t0.tif mouse_240302/a_t0.tif",
        "slice1/a_t0.tif slice2/a_t0.tif",
        "basal/a_t0.tif a_t0.tif",
        "redo/a_t0.tif a_t0.tif",
        "a_uptake2_t0.tif a_up_t0.tif",
        "a_redox_t0.tif a_x_t0.tif",
    ],
)
def test_other_animals_and_fields_can_never_be_joined(paths):
    first, second = names_of(paths.split())
    assert first.field != second.field


@pytest.mark.parametrize(
    ("paths", "sizes"),
    [
        ("Day0/x_001 Day4/x_001 Day4/x_002 Day8/x_001", [1, 2, 1]),
        ("session1/x_001 session1/x_002 session2/x_001", [2, 1]),
        ("01032024/x_001 01032024/x_002 05032024/x_001", [2, 1]),
        ("baseline/x_001 baseline/x_002 day1/x_001", [2, 1]),
        ("x_20240301_0900 x_20240301_0906 x_20240305_0900", [2, 1]),
        ("x_20240301_2350 x_20240301_2355 x_20240302_0000", [1, 1, 1]),
        ("Day0/dendA Day0/dendA_retake Day0/dendA_retake2 Day4/dendA", [3, 1]),
        ("Day0/dendA Day4/dendA Day4_redo/dendA", [1, 2]),
        ("Day4/dendA Day4/retake/dendA", [2]),
        ("dendA dendARetake", [2]),
        ("dend1_take1 dend1_take2", [2]),
        ("x_t0 x_t1 x_t1_retake x_t2", [1, 2, 1]),
        ("x_001 x_001_again x_002", [2, 1]),
        ("x_t0 x_t1_retake", [1, 1]),
        ("Day0/x_001 Day0/x_002", [1, 1]),
        ("Day0/x_t0 Day0/x_t1 Day1/x_t0", [1, 1, 1]),
        ("Day0/x_pre Day0/x_post Day1/x_post", [1, 1, 1]),
        ("x_0min x_5min x_10min x_24h", [1] * 4),
    ],
)
def test_names_alone_tell_attempts_from_visits(paths, sizes):
    origins = [Origin(f"{path}.tif") for path in paths.split()]
    names = [origin.name for origin in origins]
    assert len({name.field for name in names}) == 1
    assert is_in_order(names)
    occasions = map(occasion_of, origins, named_times(names).times_s, [False] * len(names))
    assert list(map(len, attempts_by_visit(list(occasions)))) == sizes


def test_the_time_points_of_one_run_are_never_attempts():
    frames = [(0, 0), (1, 300), (0, DAY)]
    occasions = [occasion_of(Origin("d.tif", frame=n), time_s, True) for n, time_s in frames]
    assert attempts_by_visit(occasions) == [[0], [1], [2]]


def test_an_ambiguous_date_is_settled_by_a_sibling_or_a_setting_and_is_otherwise_unknown():
    names = names_of(["a_01032024.tif", "a_05032024.tif"])
    assert named_times(names).ambiguous
    assert intervals(names) == [None]
    assert intervals(names, siblings=names_of(["b_28022024.tif"])) == [4 * DAY]
    assert intervals(names, siblings=names_of(["b_02282024.tif"])) == [121 * DAY]
    assert intervals(names, date_order="dmy") == [4 * DAY]
    assert not named_times(names_of(["a_01012024.tif", "a_02022024.tif"])).ambiguous


@pytest.mark.parametrize(
    ("pattern", "position"),
    [
        (r"(?P<t>\d+)/(?P<position>dend\d)", "dend2"),
        (r"(dend\d)", "dend2"),
        (r"dend\d", "dend2"),
    ],
)
@pytest.mark.parametrize("folder", ["day", "x", ""])
def test_a_pattern_overrides_it(pattern, position, folder):
    paths = [f"{folder}{n}/dend2_00{run}.tif" for n, run in ((2, 7), (10, 1))]
    names = names_of(paths, pattern)
    assert {name.position for name in names} == {position}
    assert is_in_order(names)
    assert intervals(names) == [8 * DAY if folder == "day" else None]


def test_a_pattern_that_misses_leaves_the_name():
    assert names_of(["day10/dend2_001.tif"], "absent")[0].position == "day10/dend2"


@pytest.mark.parametrize(
    ("folder", "position"),
    [("dend2", "dend2"), ("dend2_001", "dend2"), ("Untitled003", "Untitled")],
)
def test_a_runs_folder_keeps_a_number_that_a_person_typed(folder, position):
    assert Origin(folder, is_folder=True).name.position == position


@pytest.mark.parametrize(
    ("key", "position", "path", "part", "stage", "frame"),
    [
        ("m1/a_t3.tif", "m1/a", "m1/a_t3.tif", "", "", 0),
        ("m1/a_001/Experiment.xml#p0t2", "m1/a", "m1/a_001", "", "", 2),
        ("d_00002_00001.tif", "d@x9y0z-3", "d_00002.tif", "", "@x9y0z-3", 0),
        ("a.ome.tif#p1t0", "a/p2", "a.ome.tif", "p2", "", 0),
        ("d_t3_z{z}.tif", "d", "d_t3", "", "", 0),
    ],
)
def test_the_origin_of_a_released_stack_is_found_again(key, position, path, part, stage, frame):
    origin = released_origin(key, position, None)
    assert (origin.path, origin.part, origin.stage, origin.frame) == (path, part, stage, frame)
    assert origin.name.released == position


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
    "bad",
    [
        {"rescan_s": 0},
        {"settle_s": -1},
        {"position_pattern": "("},
        {"numbered_planes": "y"},
        {"date_order": "ydm"},
        {"average_volumes": 0},
    ],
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
    names = names_of(paths)
    assert {name.position for name in names} == {"/".join([*folders, field])}
    counters = named_times(names).counters
    assert sorted(times, key=lambda t: counters[times.index(t)]) == sorted(times)


@given(
    st.lists(st.datetimes(datetime(2000, 1, 1), datetime(2099, 1, 1)), min_size=2, max_size=6),
    st.sampled_from(["d_%Y-%m-%d.tif", "d_%Y%m%d_%H%M%S.tif", "ZSeries-%m%d%Y-%H%M-001.xml"]),
)
def test_dates_in_names_sort_by_the_calendar(times, spelling):
    paths = [time.strftime(spelling) for time in sorted(times)]
    names = names_of(paths)
    assert len({name.position for name in names}) == 1
    counters = named_times(names).counters
    assert counters == sorted(counters)


@given(st.text(st.characters(exclude_characters="/\0"), min_size=1))
def test_any_name_gives_some_position(name):
    names = names_of([f"{name}.tif"])
    assert names[0].position
    assert len(named_times(names).counters) == 1


@given(
    st.lists(
        st.sampled_from([*"0129-_/.dtp ", "day", "min", "post", "2024", "1231", "9" * 30]),
        max_size=12,
    )
)
def test_nor_does_any_jumble_of_times_fail(pieces):
    names = names_of(["a" + "".join(pieces) + "1.tif", "a" + "".join(pieces[::-1]) + ".tif"])
    assert all(name.position and name.field for name in names)
    assert len(named_times(names).times_s) == 2


def test_a_cycle_in_a_derived_file_s_name_is_a_time():
    names = names_of(f"TSeries-001_Cycle{n:05}_Ch2_000001.ome_projection.tif" for n in (1, 2, 10))
    assert len({name.field for name in names}) == 1
    assert is_in_order(names)
