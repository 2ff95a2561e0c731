import base64
import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from algorithms.model.alignment import Alignment
from algorithms.statistics.timing import Calendar
from algorithms.statistics.turnover import interval_rows
from algorithms.statistics.visits import match_visits
from streamer import open_experiment
from streamer.export.report.clock import Clock
from streamer.export.report.pictures import changes_between
from streamer.export.report.plots import dynamics_figure
from streamer.export.report.stretches import LENGTH_UM, WIDTH_UM, spiniest_stretches
from tests.support.export import Page, time_points_of


def clock_of(times_s):
    nothing = [None] * len(times_s)
    return Clock.of(*match_visits([Calendar("", nothing, times_s, nothing)]))


@pytest.fixture(scope="module")
def time_points(undisturbed):
    return time_points_of(undisturbed)


def test_the_page_holds_its_figures_and_refers_to_nothing_outside(exported):
    tags = Page(exported / "report.html").tags
    assert all(each["href"].startswith("#") for _, each in tags if "href" in each)
    field, stretches, plots = (each["src"].split(",") for _, each in tags if "src" in each)
    for kind, data in (field, stretches):
        assert kind == "data:image/jpeg;base64"
        assert imread(io.BytesIO(base64.b64decode(data)), "jpeg").std() > 20
    assert base64.b64decode(plots[1]) == (exported / "positions/dend/dynamics.svg").read_bytes()
    assert "Turnover" in ElementTree.fromstring(base64.b64decode(plots[1])).itertext()


def test_the_page_and_the_plots_show_the_numbers_of_the_tables(undisturbed, exported, time_points):
    rows = pd.read_csv(exported / "dynamics.csv").query("not gaps_bridged")
    text = Page(exported / "report.html").text
    for row in rows[1:].itertuples():
        assert f"{row.gained:.0f} {row.lost:.0f} {row.out_of_view:.0f} {row.turnover:.3f}" in text
    figure = dynamics_figure(
        interval_rows(time_points), time_points_of(undisturbed), clock_of([None] * 5)
    )
    density, changes, turnover, survival, brightness, _ = figure.axes
    for axes, name in ((density, "density_per_um"), (turnover, "turnover"), (survival, "survival")):
        assert np.allclose(axes.lines[0].get_ydata(), rows[name], equal_nan=True)
    assert [bar.get_height() for bar in changes.patches] == [*rows.gained[1:], *-rows.lost[1:]]
    medians = pd.read_csv(exported / "spines.csv").groupby("t").relative_brightness.median()
    assert np.allclose(brightness.lines[0].get_ydata(), medians)


def test_the_marks_are_the_gains_and_losses_of_the_tables(time_points):
    rows = interval_rows(time_points)[1:5]
    marks = [changes_between(time_points, row.previous_t, row.t) for row in rows]
    assert [(len(m.gained), len(m.lost)) for m in marks] == [(r.gained, r.lost) for r in rows]
    assert sum(row.lost for row in rows)


def test_a_spine_out_of_view_is_not_marked_as_lost(time_points):
    hidden = tuple(replace(v, status="out_of_view", spine=None) for v in time_points[0].verdicts)
    series = [time_points[0], replace(time_points[1], verdicts=hidden), time_points[0]]
    assert not changes_between(series, 0, 1).lost
    assert not changes_between(series, 1, 2).gained


def test_a_stretch_shows_the_same_tissue_after_a_move(undisturbed, time_points):
    (stretch,) = spiniest_stretches(time_points[0], 1)
    pixels = open_experiment(undisturbed.experiment).image("dend", 0)[0]
    before = stretch.projection(lambda *window: pixels[window], time_points[0])
    moved = replace(time_points[0], alignment=Alignment(offset_um=np.array([0, 1.2, 2.4])))
    after = stretch.projection(lambda *window: pixels[:, 10:, 20:][window], moved)
    both = np.isfinite(before + after)
    assert both.mean() > 0.3
    assert np.allclose(before[both], after[both])
    shaft = (stretch.flat(stretch.line_um) / [WIDTH_UM, LENGTH_UM] + 0.5) * before.shape
    on_shaft = before[tuple(shaft.astype(int).T)]
    assert np.nanmedian(on_shaft) > np.nanpercentile(before, 85)


@pytest.mark.parametrize(
    ("times_s", "label"),
    [([0, 4 * 86_400], "day 4"), ([60, 660], "minute 10"), ([0, None], "t = 1"), ([5, 5], "t = 1")],
)
def test_the_time_axis_suits_the_series(times_s, label):
    assert clock_of(times_s).label(1) == label
