import random
from dataclasses import replace

import numpy as np
import pytest

from algorithms.curation.edits import EditError
from algorithms.curation.tracks import BY_EDIT
from algorithms.statistics.turnover import interval_rows
from tests.support.cases import observations_of
from tests.support.edits import Desk

NEW = BY_EDIT + 1


def desk_of(story, **more):
    observations, indices = observations_of(story)
    desk = Desk(observations, **more)
    first = next(t for t, index in enumerate(indices) if index is not None)
    return desk, desk.track_of(first, indices[first])


def detected_again(observation):
    """Other indices, and heads a little elsewhere."""
    spines = observation.spines[::-1]
    moved = (replace(s, head_um=tuple(np.add(s.head_um, [0.3, 0.1, -0.1]))) for s in spines)
    return replace(observation, spines=tuple(moved))


@pytest.mark.parametrize("linker", ["ilp", "graph-dp"])
@pytest.mark.parametrize(
    ("story", "action", "t", "told"),
    [
        ("##..", "confirm", 2, "found observed! lost! -"),
        ("..##", "confirm", 2, "- - formed! observed"),
        ("#.##", "confirm", 2, "found lost! reappeared! observed"),
        ("####", "reject", None, "- - - -"),
        ("####", "reject", 0, "- formed observed observed"),
        ("####", "reject", 2, "found observed lost! reappeared"),
        ("####", "split", 2, "found observed! lost! -"),
        ("#.##", "add", 1, "found! observed! observed! observed"),
        ("##..", "add", 2, "found observed! observed! lost"),
        ("..##", "add", 1, "- formed observed! observed"),
        ("#.##", "exclude_stack", 1, "found - observed observed"),
        ("#...", "exclude_stack", 1, "found - lost -"),
        (".###", "exclude_stack", 0, "- found observed observed"),
    ],
)
def test_an_edit_changes_its_track_and_no_other(story, action, t, told, linker):
    desk, track = desk_of(story, linker=linker)
    before = desk.verdicts(but={track})
    if action == "add":
        desk.add(t, desk.place(track, t), track)
    else:
        desk.do(action, *((t,) if action == "exclude_stack" else (t, track)))
    assert desk.story(track) == told
    if action != "exclude_stack":
        assert desk.verdicts(but={track, NEW}) == before
    else:  # no trace is left, but for the ids
        never = Desk([o for i, o in enumerate(desk.observations) if i != t], linker=linker)
        ours, theirs = ({replace(v, track_id=0) for v in d.verdicts()[-1]} for d in (desk, never))
        assert ours == theirs


def test_a_split_and_a_join_outlast_relinking_and_detecting_again():
    observations, indices = observations_of("####")
    desk, track = desk_of("####")
    desk.do("split", 2, track)
    assert desk.story(NEW) == "- - formed! observed"
    again = [detected_again(each) for each in observations]
    turned = [len(each.spines) - 1 - i for each, i in zip(observations, indices, strict=True)]
    desk.link(again, whole=True)
    first = desk.track_of(0, turned[0])
    assert [desk.track_of(t, i) for t, i in enumerate(turned)] == [first, first, NEW, NEW]
    desk.do("join", 0, first, 3, NEW)
    assert [desk.track_of(t, i) for t, i in enumerate(turned)] == [first] * 4


@pytest.mark.parametrize("action", ["split", "join"])
def test_a_stack_that_comes_late_cannot_undo_an_edit(action):
    observations, indices = observations_of("####")
    desk = Desk([observations[t] for t in (0, 2, 3)], stack_ids=[1, 2, 3])
    track = desk.track_of(0, indices[0])
    if action == "split":
        desk.do("split", 1, track)
    else:
        other = next(v for v in desk.time_points[1].verdicts if v.track_id != track)
        desk.do("join", 0, track, 1, other.track_id)
    desk.link(observations, stack_ids=[1, 4, 2, 3])
    first = desk.track_of(0, indices[0])
    assert desk.track_of(2, indices[2]) != first
    assert desk.track_of(1, indices[1]) is not None
    if action == "join":
        assert desk.track_of(2, other.spine) == first


def test_a_rejection_goes_on_into_new_stacks_until_the_place_is_empty():
    observations, indices = observations_of("###.#")
    desk, track = desk_of("##")
    desk.do("reject", None, track, whole_track=True)
    desk.link(observations)
    assert desk.track_of(2, indices[2]) is None
    assert desk.story(desk.track_of(4, indices[4])) == "- - - - formed"


def test_the_detectors_silence_does_not_lose_a_spine_that_it_never_saw():
    observations, indices = observations_of("####")
    desk = Desk(observations_of("....")[0])
    desk.add(1, observations[1].spines[indices[1]].head_um)
    assert desk.story(NEW) == "- found! out_of_view out_of_view"
    desk.do("confirm", 0, NEW)
    desk.do("confirm", 2, NEW)
    assert desk.story(NEW) == "- formed! lost! -"


def test_an_added_spine_takes_up_weak_candidates_and_later_detections_under_its_id():
    observations, indices = observations_of("ww.#")
    desk = Desk(observations[:2])
    desk.add(1, observations[1].spines[indices[1]].head_um)
    assert desk.story(NEW) == "found observed!"
    desk.link(observations)
    assert desk.track_of(3, indices[3]) == NEW


def test_a_confirmed_spine_stays_when_another_detector_misses_it():
    desk, track = desk_of("####")
    desk.do("confirm", 2, track)
    desk.link(observations_of("##.#")[0], whole=True)
    assert desk.story(track) == "found observed observed! observed"
    assert desk.time_points[2].observation.spines[-1].added


def test_an_excluded_dendrite_takes_its_length_and_its_spines_from_every_time_point():
    desk, _ = desk_of("##..")
    whole, parts = interval_rows(desk.time_points), []
    for dendrite_id in set(desk.time_points[0].dendrite_ids):
        desk.edits.clear()
        desk.publish()
        desk.do("exclude_dendrite", 1, dendrite_id)
        parts.append(interval_rows(desk.time_points))
    for row, a, b in zip(whole, *parts, strict=True):
        assert 0 < a.spines == row.spines - b.spines
        assert a.dendrite_length_um + b.dendrite_length_um == pytest.approx(row.dendrite_length_um)
        assert (a.lost or 0) + (b.lost or 0) == (row.lost or 0)


def test_a_track_that_a_bad_stack_broke_is_mended_by_excluding_it():
    observations, indices = observations_of("##.##")
    desk = Desk(observations, max_gap=0)
    before = [desk.track_of(t, indices[t]) for t in (0, 1, 3, 4)]
    assert before[1] != before[2]
    desk.do("exclude_stack", 2)
    assert [desk.track_of(t, indices[t]) for t in (0, 1, 3, 4)] == [before[0]] * 4
    desk.edits.clear()
    desk.publish()
    assert [desk.track_of(t, indices[t]) for t in (0, 1, 3, 4)] == before


def test_impossible_edits_are_refused():
    desk, track = desk_of("##..")
    for action, arguments, cause in [
        ("split", (0, track), "begins at"),
        ("reject", (2, track), "not present"),
        ("confirm", (0, 999), "no spine 999"),
        ("join", (0, track, 0, track % 5 + 1), "one stack"),
        ("exclude_stack", (4,), "no time point"),
        ("exclude_dendrite", (0, 99), "no dendrite"),
        ("add", (0, desk.place(track, 0), None, None), "is at this place"),
        ("add", (0, (0, -5, 0), None, None), "outside"),
    ]:
        with pytest.raises(EditError, match=cause):
            desk.do(action, *arguments)


@pytest.mark.parametrize("seed", range(4))
def test_the_newest_of_many_random_edits_always_holds(seed):
    rng, (desk, _) = random.Random(seed), desk_of("#.##.")
    for _ in range(30):
        t, other_t = rng.sample(range(5), 2)
        ours, theirs = (
            rng.choice([v for v in desk.time_points[each].verdicts if v.spine is not None][:4])
            for each in (t, other_t)
        )
        action = rng.choice(["join", "join", "split", "confirm", "reject"])
        more = (other_t, theirs.track_id) if action == "join" else ()
        try:
            desk.do(action, t, ours.track_id, *more)
        except EditError:
            continue
        track = desk.track_of(t, ours.spine)
        assert (track is None) == (action == "reject")
        if action == "join":
            assert desk.track_of(other_t, theirs.spine) == track
        if action == "split":
            assert not any(v.track_id == track for v in desk.time_points[t - 1].verdicts)
        for time_point in desk.time_points:
            spines = [v.spine for v in time_point.verdicts if v.spine is not None]
            assert len(set(spines)) == len(spines)
            assert len({v.track_id for v in time_point.verdicts}) == len(time_point.verdicts)
