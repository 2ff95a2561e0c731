"""Nothing changes in the tissue, so whatever the microscope does, nothing is gained or lost."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from algorithms.linking.live import link_in_order
from algorithms.model.time_point import counted_changes
from tests.support.phantom import GOOD_QUALITY, Tissue, Visit

TISSUE = Tissue(seed=7, field_um=45)
OTHER, THIRD = Tissue(seed=8, field_um=45), Tissue(seed=9, field_um=45)
MOST_MISSED = {spine: 0 for spine in range(400) if spine % 3}
BLANK = Visit(untraced=(0, 1, 2))
DEFOCUSED = Visit(quality=replace(GOOD_QUALITY, sharpness=0.2), confidence=MOST_MISSED)
BLEACHED = Visit(quality=replace(GOOD_QUALITY, signal=15, noise=4), confidence=MOST_MISSED)


def observe(*visits):
    """A visit is to TISSUE, and a tissue stands for a plain visit to it."""
    seen = [
        each.observe(Visit(seed=t))
        if isinstance(each, Tissue)
        else TISSUE.observe(replace(each, seed=t))
        for t, each in enumerate(visits)
    ]
    return [observation for observation, _ in seen], [truth for _, truth in seen]


def counts(time_point):
    return Counter(verdict.status for verdict in time_point.verdicts)


def assert_no_change(time_points, truths=None):
    assert not {"lost", "formed", "reappeared"} & {
        v.status for f in time_points for v in f.verdicts
    }
    if truths:
        pairs = {
            (verdict.track_id, truth[verdict.spine])
            for time_point, truth in zip(time_points, truths, strict=True)
            for verdict in time_point.verdicts
            if verdict.spine is not None
        }
        assert len(pairs) == len(dict(pairs)) == len({spine for _, spine in pairs}) > 20


@pytest.mark.parametrize(
    "visit",
    [
        Visit(shift_um=(0, 15, -15)),
        Visit(shift_um=(-10, 0, 0)),
        Visit(shift_um=(10, -15, 0), turn_deg=10, warp_um=0.8),
        Visit(shear=0.2),
        Visit(zoom=2),
        Visit(zoom=0.7),
        Visit(planes=16),
        Visit(untraced=(1,)),
        Visit(broken=True, specks=30),
    ],
    ids=["drift", "z", "all at once", "tilt", "zoom in", "zoom out", "depth", "untraced", "broken"],
)
@pytest.mark.slow
def test_a_changed_view_changes_no_spine(visit, link):
    observations, truths = observe(Visit(), visit, Visit())
    time_points = link(observations)
    assert [time_point.flag for time_point in time_points] == [None] * 3
    assert_no_change(time_points, truths)
    assert counts(time_points[1])["out_of_view"] == len(set(truths[0]) - set(truths[1]))
    assert counts(time_points[1])["found"] == len(set(truths[1]) - set(truths[0]) - {-1})


def test_single_planes(link):
    observations, truths = observe(*(Visit((0, 4 * t, -t), 3 * t, 0.5, planes=1) for t in range(3)))
    assert_no_change(link(observations), truths)


@pytest.mark.parametrize(
    ("bad", "flag"),
    [(BLANK, "blank"), (DEFOCUSED, "defocused"), (BLEACHED, "bleached"), (OTHER, "other_field")],
)
def test_a_bad_stack_is_flagged_and_linked_across(bad, flag, link):
    observations, truths = observe(Visit(), Visit(), bad, Visit((1, 2, 3)))
    time_points = link(observations)
    assert [time_point.flag for time_point in time_points] == [None, None, flag, None]
    assert (time_points[2].verdicts, time_points[2].alignment, time_points[2].report) == (
        (),
        None,
        None,
    )
    assert_no_change(time_points, truths)


@pytest.mark.parametrize(
    ("bad", "flag"), [(BLANK, "blank"), (DEFOCUSED, "defocused"), (BLEACHED, "bleached")]
)
def test_a_bad_first_stack_causes_no_wave_of_gains(bad, flag, link):
    observations, truths = observe(bad, Visit(), Visit())
    time_points = link(observations)
    assert [time_point.flag for time_point in time_points] == [flag, None, None]
    assert_no_change(time_points, truths)


def test_a_dimmer_stack_that_shows_its_spines_is_good(link):
    dim = Visit(quality=replace(GOOD_QUALITY, signal=25, noise=5))
    time_points = link(observe(Visit(), dim)[0])
    assert time_points[1].report.relative_signal == 0.25


def test_a_blurred_and_dim_stack_is_flagged_although_most_spines_still_show(linker):
    blurred = Visit(quality=replace(GOOD_QUALITY, sharpness=0.21, signal=37, noise=6))
    assert link_in_order(linker, observe(Visit(), blurred)[0])[1].flag == "defocused"


def test_a_lasting_fall_in_power_becomes_the_new_normal(link):
    observations, _ = observe(*[Visit()] * 3, *[BLEACHED] * 4)
    time_points = link(observations)
    assert [each.flag for each in time_points] == [None] * 7
    assert not [v for each in time_points for v in counted_changes(each)]


def test_a_change_of_detector_is_no_gain_and_no_loss(link):
    halves = ({spine: 0 for spine in range(400) if spine % 4 == rest} for rest in (0, 1))
    old, new = (Visit(confidence=missed) for missed in halves)
    observations, _ = observe(old, old, new, new, replace(new, confidence=MOST_MISSED))
    time_points = link([*observations[:2], *(replace(o, method="new") for o in observations[2:])])
    assert not [v for each in time_points[:4] for v in counted_changes(each)]
    assert sum(v.status == "lost" for v in counted_changes(time_points[4])) > 10


def test_a_stack_turned_by_half_a_circle_is_linked_and_so_is_the_next(link):
    observations, truths = observe(Visit(), Visit(), Visit(turn_deg=180), Visit())
    time_points = link(observations)
    assert [each.flag for each in time_points] == [None, None, None, None]
    assert_no_change(time_points, truths)


def test_real_mass_loss_in_a_good_stack_is_reported(link):
    observations, truths = observe(Visit(), Visit(confidence=MOST_MISSED))
    assert counts(link(observations)[1])["lost"] > 0.8 * (len(truths[0]) - len(truths[1]))


def test_a_first_stack_of_another_field_does_not_spoil_the_rest(link):
    observations, truths = observe(OTHER, Visit(), Visit(), Visit())
    time_points = link(observations)
    assert_no_change(time_points)
    assert counts(time_points[3])["observed"] > 50
    assert [each.flag for each in time_points] == ["other_field", None, None, None]
    assert counts(time_points[1]) == {"found": len(truths[1])}


@pytest.mark.slow
def test_a_first_stack_that_was_taken_for_wrong_returns_with_its_field(link):
    observations, truths = observe(TISSUE, OTHER, OTHER, TISSUE)
    time_points = link(observations)
    assert time_points[0].flag is time_points[3].flag is None
    assert_no_change(time_points[::3], truths[::3])


@pytest.mark.slow
def test_a_field_that_changes_for_good_is_followed_and_the_old_one_is_remembered(link):
    observations, truths = observe(TISSUE, TISSUE, OTHER, BLANK, OTHER, OTHER, TISSUE)
    time_points = link(observations)
    assert [time_point.flag for time_point in time_points] == [None] * 3 + ["blank"] + [None] * 3
    assert_no_change(time_points)
    assert counts(time_points[2]) == {"found": len(truths[2]), "out_of_view": len(truths[0])}
    assert_no_change([*time_points[:2], time_points[6]], [*truths[:2], truths[6]])
    assert set(time_points[2].dendrite_ids).isdisjoint(time_points[0].dendrite_ids)


def test_strangers_that_differ_are_not_adopted(linker):
    time_points = link_in_order(linker, observe(TISSUE, TISSUE, OTHER, THIRD, OTHER, TISSUE)[0])
    assert [time_point.flag for time_point in time_points] == [None] * 2 + ["other_field"] * 3 + [
        None
    ]


def test_series_without_spines_or_without_anything(link):
    bare = Visit(confidence=dict.fromkeys(range(400), 0))
    time_points = link(observe(bare, bare)[0])
    assert [(time_point.flag, time_point.verdicts) for time_point in time_points] == [
        (None, ())
    ] * 2
    assert [time_point.flag for time_point in link(observe(BLANK, BLANK)[0])] == ["blank"] * 2
    assert link([]) == []


def test_dendrites_keep_their_ids_when_the_tracing_breaks_and_is_renumbered(link):
    observations, truths = observe(Visit(untraced=(0,)), Visit(broken=True), Visit())
    pairs = {
        (time_point.dendrite_ids[spine.dendrite], TISSUE.owner[number])
        for time_point, truth in zip(link(observations), truths, strict=True)
        for spine, number in zip(time_point.observation.spines, truth, strict=True)
        if TISSUE.owner[number]
    }
    assert sorted(pairs) == [(1, 1), (2, 2)]


def test_the_rig_is_told_what_to_correct(linker):
    time_points = link_in_order(
        linker, observe(Visit(), Visit((1, 2, 2)), Visit((4, -9, 12), -6))[0]
    )
    report = time_points[2].report
    assert time_points[0].report.drift_um == pytest.approx((0, 0, 0))
    assert time_points[0].report.dendrite_out_of_view == 0
    assert report.drift_um == pytest.approx((4, -9, 12), abs=0.3)
    assert report.rotation_deg == pytest.approx(-6, abs=0.3)
    assert 0.2 < report.dendrite_out_of_view < 0.6


@pytest.mark.slow
def test_200_time_points_do_not_creep_and_the_memory_does_not_grow(linker):
    """One straight dendrite is the worst case: only its spines hold it in place."""
    tissue = Tissue(seed=2, field_um=30, dendrites=1, straight=True)
    rng = np.random.default_rng(0)
    visits = [Visit()] + [
        Visit(tuple(rng.normal(0, 1, 3)), rng.normal(0, 2), 0.3, specks=4, seed=t)
        for t in range(1, 200)
    ]
    observations, truths = zip(*map(tissue.observe, visits), strict=True)
    time_points = link_in_order(linker, observations)
    heads = tissue.heads[truths[0]]
    error = time_points[-1].alignment.to_reference(tissue.place(heads, visits[-1])) - heads
    assert np.linalg.norm(error[:, 1:], axis=1).mean() < 0.2
    assert not any(time_point.flag for time_point in time_points)
    assert sum(counts(time_point)["lost"] for time_point in time_points) == 0
    assert len(time_points[-1].memory.sites.serial) < 1.5 * len(time_points[10].memory.sites.serial)
