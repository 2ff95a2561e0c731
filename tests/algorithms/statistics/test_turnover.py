"""The statistics of one small series, worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms.model.observation import Dendrite, Observation
from algorithms.model.time_point import TimePoint, Verdict
from algorithms.statistics.survival import track_rows
from algorithms.statistics.turnover import dendrite_rows, interval_rows
from algorithms.volume import VoxelSize
from tests.support.cases import observations_of
from tests.support.phantom import GOOD_QUALITY, make_spine

DAY = 86400.0
TIMES = [0, 4 * DAY, 5 * DAY, 8 * DAY, 12 * DAY]
STATUS = {"F": "found", "G": "formed", "o": "observed", "R": "reappeared", "L": "lost"}
STORIES = {  # the third stack is flagged; v is out of view, h is lost with its place out of view
    1: "Fo oo",
    2: "FL Ro",
    3: " G L ",
    4: "Fv L ",
    5: "   Fo",
    6: "FL hR",
}


def time_point_at(t):
    line = Dendrite(np.array([[0, 0, 0], [0, 0, 10.0]]), np.ones(2))
    spines = tuple(make_spine((0, 1, i), (0, 0, i), dendrite=i // 3) for i in range(6))
    observation = Observation((1, 9, 9), VoxelSize(1, 1, 1), (line, line), spines, GOOD_QUALITY)
    marks = {track: story[t] for track, story in STORIES.items()}
    verdicts = tuple(
        Verdict(i, STATUS.get(m, "out_of_view"), None if m in "Lv" else i - 1, (0, 0, 0), 1)
        for i, m in marks.items()
        if m not in " h"
    )
    hidden = tuple(track for track, mark in marks.items() if mark == "h")
    time_point = TimePoint(observation, None, None, None, verdicts, (7, 8), 7, 9, hidden)
    return replace(time_point, flag="blank", dendrite_ids=()) if t == 2 else time_point


SERIES = [time_point_at(t) for t in range(5)]


def column(rows, name):
    return [getattr(row, name) for row in rows]


def test_intervals_without_bridging():
    rows = [row for row in interval_rows(SERIES, TIMES) if not row.gaps_bridged]
    assert column(rows, "t") == [0, 1, 3, 4]
    assert column(rows, "previous_t") == [None, 0, 1, 3]
    assert column(rows, "interval_s") == [None, 4 * DAY, 4 * DAY, 4 * DAY]
    assert column(rows, "spines") == [4, 2, 3, 4]
    assert column(rows, "density_per_um") == [0.2, 0.1, 0.15, 0.2]
    assert column(rows, "gained") == [None, 1, 1, 0]
    assert column(rows, "lost") == [None, 2, 1, 0]
    assert column(rows, "out_of_view") == [None, 1, 0, 0]
    assert column(rows, "turnover") == [None, 3 / 5, 2 / 4, 0]
    assert column(rows, "survival")[2:] == [1 / 4, 1 / 4]  # four spines, and one survivor
    assert column(rows, "persistent") == [1, 1, 1, 1]
    assert column(rows, "transient") == [0, 1, 0, 0]


def test_bridging_removes_the_gaps():
    rows = [row for row in interval_rows(SERIES, TIMES) if row.gaps_bridged]
    assert column(rows, "spines") == [4, 4, 3, 4]
    assert column(rows, "gained") == [None, 1, 0, 0]
    assert column(rows, "lost") == [None, 0, 1, 0]
    assert column(rows, "survival")[2:] == [3 / 4, 3 / 4]
    assert column(rows, "persistent") == [3, 3, 2, 3]


def test_tracks():
    rows = track_rows(SERIES, TIMES)
    assert column(rows, "dendrite_id") == [7, 7, 7, 8, 8, 8]
    assert column(rows, "sightings") == [4, 3, 1, 1, 2, 2]
    assert column(rows, "gaps") == [0, 1, 0, 0, 0, 1]
    assert column(rows, "formed") == [False, False, True, False, False, False]
    assert column(rows, "lost") == [False, False, True, True, False, False]
    assert column(rows, "lifetime_s") == [12 * DAY, 12 * DAY, 0, 0, 4 * DAY, 12 * DAY]
    assert column(rows, "persistent") == [True, True, False, None, None, True]
    assert track_rows(SERIES, TIMES, persistent_lifetime_s=4 * DAY)[4].persistent


def test_dendrites_add_up_to_the_position():
    rows = [row for row in dendrite_rows(SERIES) if row.t == 1]
    assert [(r.dendrite_id, r.spines, r.gained, r.lost) for r in rows] == [
        (7, 2, 1, 1),
        (8, 0, 0, 1),
    ]


def test_without_times_nothing_is_persistent_or_transient():
    assert set(column(interval_rows(SERIES), "persistent")) == {None}
    assert set(column(track_rows(SERIES, [None] * 5), "persistent")) == {None}
    with pytest.raises(ValueError, match="2 acquisition times"):
        interval_rows(SERIES, [0, 1])


@pytest.mark.parametrize("time_points", [[], SERIES[2:3]])
def test_no_good_frame_gives_no_rows(time_points):
    assert interval_rows(time_points) == track_rows(time_points) == dendrite_rows(time_points) == []


def test_a_return_that_nobody_could_see_is_not_a_gain(link):
    rows = interval_rows(link(observations_of("#.u#")[0]))[:4]
    assert column(rows, "lost") == [None, 1, 0, 0]
    assert column(rows, "gained") == [None, 0, 0, 0]
