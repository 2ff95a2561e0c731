"""Cohorts, fates, clustering and shapes, each on a planted effect and on a planted null."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms.statistics.clustering import cluster_rows
from algorithms.statistics.cohorts import cohort_rows
from algorithms.statistics.fates import fate_rows
from algorithms.statistics.groups import Comparison
from algorithms.statistics.layout import Arbor
from algorithms.statistics.settings import FilopodiumSettings
from algorithms.statistics.shapes import track_shapes
from algorithms.statistics.sizes import distances_from_tagged
from tests.support.fates import ALONG_X, field_of, tissue_of, told


def lives(born, stays, visits, seed=0):
    """Each spine is there from the visit `born`, and `stays` to each next one by that chance."""
    gone = born + np.random.default_rng(seed).geometric(1 - np.asarray(stays), len(born))
    return (born[:, None] <= np.arange(visits)) & (np.arange(visits) < gone[:, None])


def animal(there, along_um=None, **more):
    along_um = np.zeros(len(there)) if along_um is None else along_um
    return Comparison([field_of(tissue_of(there, along_um, **more))])


@pytest.mark.parametrize("new_stays", [0.4, 0.9])
def test_new_spines_survive_as_planted_beside_the_old_also_when_some_are_hidden(new_stays):
    born = np.repeat([0, 1], 700)
    there = lives(born, np.where(born, new_stays, 0.9), 4)
    in_view = np.ones(there.shape, bool)
    in_view[::3, 2] = False
    rows = cohort_rows(animal(there, in_view=in_view))
    rows = [row for row in rows if row.interval.name("day") == "day 0 to day 4"]
    for cohort, stays, count in (
        ("new", new_stays, 700),
        ("pre-existing", 0.9, there[:700, 1].sum()),
    ):
        own = [row for row in rows if row.cohort == cohort]
        assert [row.survival for row in own] == pytest.approx([1, stays, stays**2], abs=0.04)
        assert {row.spines for row in own} == {count}


def test_a_spine_that_came_into_view_is_in_no_cohort_and_positions_are_pooled():
    first = field_of(tissue_of(told("010 .10 111")[0], [1, 2, 3], told("010 .10 111")[1]))
    second = field_of(tissue_of(told("011 011 011")[0], [1, 2, 3]), position="2")
    rows = [row for row in cohort_rows(Comparison([first, second])) if row.interval.end.number == 1]
    assert [(row.cohort, row.spines, row.survival) for row in rows if row.visit.number == 2] == [
        ("new", 4, 0.75),
        ("pre-existing", 1, 1),
    ]


@pytest.mark.parametrize("decides", ["size", "ch2"])
def test_survival_rises_with_what_was_planted_and_not_with_the_other(decides):
    rng = np.random.default_rng(0)
    light = dict(zip(("size", "ch2"), rng.uniform(0.01, 1, (2, 2000)), strict=True))
    there = lives(np.zeros(2000, int), np.where(light[decides] > 0.5, 0.9, 0.5), 2)
    rows = fate_rows(
        animal(
            there,
            brightness=lambda row, t: (50 * light["size"][row], 50 * light["ch2"][row]),
            relative_brightness=lambda row, t: (light["size"][row], None),  # no marker in a shaft
        )
    )
    later = [row for row in rows if row.visit.number == 1]
    assert {row.spines for row in later} == {500}
    for name in light:
        planted = [0.5, 0.5, 0.9, 0.9] if name == decides else [0.7] * 4
        survived = [row.survival for row in later if row.ranked_by == name]
        assert survived == pytest.approx(planted, abs=0.06)


def test_a_saturated_head_is_among_the_largest_and_three_spines_have_no_quartiles():
    def quartiles(stories):
        sized = {
            "relative_brightness": lambda row, t: (row + 1,),
            "saturated": lambda row, t: row > 2,
        }
        rows = fate_rows(animal(told(stories)[0], **sized))
        return [row.survival for row in rows if row.visit.number]

    assert quartiles("10 10 10 11") == [0, 0, 0, 1]
    assert quartiles("10 10 11") == [None] * 4


def new_at(along_um, **more):
    (row,) = cluster_rows(animal(np.tile([False, True], (len(along_um), 1)), along_um, **more))
    return row


def test_pairs_of_new_spines_are_clustered_and_chance_is_that_of_geometry():
    row = new_at([10, 14.5, 50, 52, 80, 86])
    assert (row.new_spines, row.clustered) == (6, 4)
    assert row.clustered_chance == pytest.approx(1 - (1 - 0.1 + 0.05**2) ** 5, abs=0.04)
    assert new_at([10, 14.5, 50, 52, 80, 86]) == row
    assert new_at([10, 11, 40, 42, 60, 61, 80, 83]).clustered_p < 0.05


def test_new_spines_at_random_in_the_half_that_is_in_view_are_not_clustered():
    """One segment is at a face for half its length, and the other gains nothing."""
    rng, rows = np.random.default_rng(0), []
    lines = {1: ALONG_X, 2: ((0, 50, 0), (0, 50, 100))}
    old = np.arange(1, 100, 2.0)
    there = np.array([[True, True]] * 50 + [[False, True]] * 6)
    in_view = np.ones(there.shape, bool)
    in_view[25:50, 1] = False
    for _ in range(40):
        along_um = [*old, *rng.uniform(0, 50, 6)]
        rows += cluster_rows(animal(there, along_um, in_view=in_view, lines=lines))
    excess = [row.clustered_fraction - row.clustered_chance for row in rows]
    assert np.mean(excess) == pytest.approx(0, abs=0.07)
    assert np.mean([row.clustered_chance for row in rows]) > 0.6  # over all the dendrite, 0.22
    assert sum(row.clustered_p < 0.05 for row in rows) <= 4


FORKED = {1: ALONG_X, 2: ((0, 0, 50), (0, 40, 50)), 3: ((0, 4, 0), (0, 4, 30))}


def test_distances_go_through_a_fork_and_not_across_to_a_dendrite_beside():
    assert new_at([48, 2], segment=[1, 2], lines=FORKED).clustered == 2
    assert new_at([46, 3], segment=[1, 2], lines=FORKED).clustered == 0
    assert new_at([10, 10], segment=[1, 3], lines=FORKED).clustered == 0

    series = tissue_of(np.ones((4, 2), bool), [40, 43.2, 7, 30], True, [1, 1, 2, 3], FORKED)
    first, *rest = series[0].verdicts
    series[0] = replace(series[0], verdicts=(replace(first, tag="a"), *rest))
    distances_um = distances_from_tagged(series, Arbor.of(series))
    assert distances_um == pytest.approx({1: 0, 2: 3.2, 3: 17}, abs=0.01)


@pytest.mark.parametrize(("aside_um", "reformed"), [(0.5, 4), (8, 1)])
def test_spines_that_form_where_others_were_lost(aside_um, reformed):
    lost = np.array([10, 30, 50])
    there = told("100 100 110 001 001 001 101")[0]
    *_, row = cluster_rows(animal(there, [*lost, *(lost + aside_um), 90]))
    assert (row.new_spines, row.reformed) == (4, reformed)
    assert row.reformed_chance == pytest.approx(4 * 2.5 / 100, abs=0.02)
    assert (row.reformed_p < 0.01) == (reformed == 4)


def test_a_track_s_class_is_that_of_most_of_its_visits_by_criteria_that_can_be_set():
    lengths_um = [[3, 1, 3], [1, 3, 1]]
    series = tissue_of(
        np.ones((2, 3), bool),
        [0, 0],
        length_um=lambda row, t: lengths_um[row][t],
        head_width_um=lambda row, t: 0.5,
        volume_um3=lambda row, t: (0.1, 0.4)[row],
    )
    assert track_shapes(series, FilopodiumSettings()) == {1: "filopodium", 2: "mushroom"}
    for stricter in ({"filopodium_length_um": 3.5}, {"filopodium_length_over_width": 7}):
        assert track_shapes(series, FilopodiumSettings(**stricter))[1] == "thin"
