"""The statistics against planted fates, when the microscope shows only part of the tissue."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from algorithms.model.time_point import counted_changes
from algorithms.statistics.survival import track_rows
from algorithms.statistics.turnover import dendrite_rows
from tests.support.cases import observations_of
from tests.support.fates import DAY, plain
from tests.support.phantom import GOOD_QUALITY, Tissue, Visit

TISSUE = Tissue(seed=11, field_um=150, dendrites=6, spines_per_um=0.7)
HALF = (0, 2, 4)


def planted(alive, *visits, tissue=TISSUE):
    """`alive` is by visit and spine. Gives the observations, and the spines of the first."""
    seen = [
        tissue.observe(replace(visit, seed=t, confidence=dict.fromkeys(np.flatnonzero(~row), 0)))
        for t, (row, visit) in enumerate(zip(alive, visits, strict=True))
    ]
    return [observation for observation, _ in seen], seen[0][1]


def dying(chance, visits, tissue=TISSUE):
    survives = np.random.default_rng(0).random((visits - 1, len(tissue.heads))) > chance
    return np.logical_and.accumulate([np.ones(len(tissue.heads), bool), *survives])


def only(time_points, tracks):
    return [
        replace(
            each,
            verdicts=tuple(verdict for verdict in each.verdicts if verdict.track_id in tracks),
            hidden_lost_tracks=tuple(tracks.intersection(each.hidden_lost_tracks)),
        )
        for each in time_points
    ]


def test_a_spine_that_leaves_the_view_and_returns_is_lost_at_most_once(link):
    alive = dying(0.18, 3)
    observations, cohort = planted(alive, Visit(), Visit(untraced=HALF), Visit())
    rows = plain(link(observations))
    assert rows[2].survival == pytest.approx(alive[2, cohort].mean(), abs=0.015)
    assert rows[1].survival == pytest.approx(alive[1, cohort].mean(), abs=0.04)


def test_survival_is_unknown_while_nothing_is_in_view_and_then_goes_on(link):
    alive = dying(0.2, 3)
    observations, cohort = planted(alive, Visit(), Visit(untraced=(0,)), Visit())
    time_points = link(observations)
    own = {v.track_id for v in time_points[0].verdicts if TISSUE.owner[cohort[v.spine]] == 0}
    alone = only(time_points, own)
    truth = alive[2, [spine for spine in cohort if TISSUE.owner[spine] == 0]].mean()
    assert [row.survival for row in plain(alone)] == [1, None, pytest.approx(truth, abs=0.03)]


def test_spines_at_a_face_of_the_stack_do_not_dilute_the_loss_rate(link):
    """A thin stack, in which a third of the heads lie within a micrometre of a face."""
    tissue = Tissue(seed=12, field_um=200, dendrites=6, spines_per_um=0.7)
    for line in tissue.lines:
        line[:, 0] = 1.5
    tissue.heads[:, 0] = np.random.default_rng(1).uniform(0.2, 2.8, len(tissue.heads))
    alive = dying(0.26, 2, tissue)
    observations, cohort = planted(alive, *[Visit(planes=4, jitter_um=0.03)] * 2, tissue=tissue)
    _, row = plain(link(observations))
    assert row.spines_before < 0.7 * len(cohort)
    assert row.lost / row.spines_before == pytest.approx(1 - alive[1, cohort].mean(), abs=0.03)
    assert row.survival == pytest.approx(alive[1, cohort].mean(), abs=0.03)


def test_every_total_of_gains_and_losses_is_the_same(link):
    alive = np.random.default_rng(2).random((5, len(TISSUE.heads))) > 0.2
    visits = Visit(), Visit(untraced=HALF), Visit((0, 9, 0)), Visit(planes=16), Visit()
    time_points = link(planted(alive, *visits)[0])
    by_dendrite = dendrite_rows(time_points)
    for row, time_point in list(zip(plain(time_points), time_points, strict=True))[1:]:
        statuses = Counter(verdict.status for verdict in counted_changes(time_point))
        kept = sum(v.counted and v.status == "observed" for v in time_point.verdicts)
        assert (row.gained, row.lost) == (statuses.total() - statuses["lost"], statuses["lost"])
        assert (row.spines_before, row.spines_after) == (kept + row.lost, kept + row.gained)
        own = [(each.gained, each.lost) for each in by_dendrite if each.t == row.t]
        own = [counts for counts in own if counts != (None, None)]
        assert np.sum(own, axis=0).tolist() == [row.gained, row.lost]
    assert any(v.status == "lost" and not v.counted for v in time_points[2].verdicts)


@pytest.mark.parametrize("early_s", [0, 600, 9 * 3600])
@pytest.mark.parametrize("untraced", [(), HALF])
@pytest.mark.slow
def test_the_persistent_share_is_the_planted_one_at_any_hour(linker, early_s, untraced):
    alive = dying(0.15, 3)
    observations, cohort = planted(alive, Visit(), Visit(), Visit(untraced=untraced))
    rows = plain(linker.relink(observations), [0, 4 * DAY, 8 * DAY - early_s])
    followed = [spine for spine in cohort if TISSUE.owner[spine] not in untraced]
    assert rows[0].persistent_fraction == pytest.approx(alive[2, followed].mean(), abs=0.02)


@pytest.mark.parametrize("days", [(0, 2, 4), (0, 4, 7.2)])
def test_a_series_shorter_than_the_lifetime_cannot_tell(linker, days):
    rows = plain(linker.relink(observations_of("###")[0]), [day * DAY for day in days])
    assert {(row.persistent, row.persistent_fraction) for row in rows} == {(None, None)}


def test_with_hourly_visits_the_hour_does_count(linker):
    time_points, hours = linker.relink(observations_of("#####")[0]), [0, 1, 2, 3, 4]
    for lifetime_h, persistent in ((4, {True}), (5, {None})):
        rows = track_rows(time_points, [3600 * hour for hour in hours], 3600 * lifetime_h)
        assert {row.persistent for row in rows if row.sightings == 5} == persistent


@pytest.mark.parametrize(
    ("story", "persistent"),
    [("#" * 11, True), ("#" + "." * 9 + "#", None), ("#" + "u" * 9 + "#", None)],
)
def test_a_spine_that_is_missing_from_nine_visits_is_not_persistent(linker, story, persistent):
    observations, indices = observations_of(story)
    time_points, times_s = linker.relink(observations), [t * DAY for t in range(11)]
    (verdict,) = (v for v in time_points[0].verdicts if v.spine == indices[0])
    alone = only(time_points, {verdict.track_id})
    assert track_rows(alone, times_s)[0].persistent is persistent
    assert bool(plain(alone, times_s)[0].persistent) is bool(persistent)


def test_a_clock_that_runs_backward_gives_no_interval(linker):
    assert plain(linker.relink(observations_of("##")[0]), [DAY, 0])[1].interval_s is None


@pytest.mark.parametrize("change", ["detector", "brighter", "dimmer"])
@pytest.mark.slow
def test_losses_across_a_fresh_start_are_unknown_and_end_the_survival_curve(link, change):
    """A fifth goes in each interval. The change comes with the fifth of seven visits."""
    alive = dying(0.2, 7)
    poor = Visit(quality=replace(GOOD_QUALITY, signal=75.0, noise=30.0))
    before, after = (poor if change == each else Visit() for each in ("brighter", "dimmer"))
    observations, cohort = planted(alive, *[before] * 4, *[after] * 3)
    if change == "detector":
        observations[4:] = [replace(each, method="new") for each in observations[4:]]
    time_points = link(observations)
    assert [t for t, each in enumerate(time_points) if each.fresh_start] == [4]

    rows = plain(time_points, [4 * DAY * t for t in range(7)])
    assert [row.survival for row in rows[:4]] == pytest.approx(
        alive[:4, cohort].mean(axis=1), abs=0.03
    )
    assert [row.survival for row in rows[4:]] == [None] * 3
    assert {rows[4].gained, rows[4].lost, rows[4].turnover, rows[4].spines_before} == {None}
    by_dendrite = [row for row in dendrite_rows(time_points) if row.t == 4]
    assert {(row.gained, row.lost, row.turnover) for row in by_dendrite} == {(None, None, None)}
    lost = 1 - alive[5, cohort].sum() / alive[4, cohort].sum()
    assert rows[5].lost / rows[5].spines_before == pytest.approx(lost, abs=0.03)
    assert [t for t, row in enumerate(rows) if row.persistent_fraction is not None] == [0, 1, 4]
    lasted = alive[6, cohort].sum() / alive[4, cohort].sum()
    assert rows[4].persistent_fraction == pytest.approx(lasted, abs=0.03)


def test_a_dendrite_that_cannot_be_compared_has_unknown_gains_and_losses(link):
    observations, _ = planted(dying(0.2, 3), Visit(), Visit(untraced=HALF), Visit())
    rows = dendrite_rows(link(observations))
    traced = {row.dendrite_id for row in rows if row.t == 1}
    returned = [row for row in rows if row.t == 2 and row.dendrite_id not in traced and row.spines]
    assert len(returned) >= len(HALF)
    assert {(row.gained, row.lost) for row in returned} == {(None, None)}
