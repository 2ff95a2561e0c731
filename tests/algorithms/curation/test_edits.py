import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from algorithms.curation.edits import EditError, verdicts_of_track
from algorithms.curation.tracks import BY_EDIT
from algorithms.model.time_point import counted_changes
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
        ("##..", "confirm", 2, "found observed lost! -"),
        ("####", "confirm", 2, "found observed observed! observed"),
        ("..##", "confirm", 2, "- - formed! observed"),
        ("#.##", "confirm", 2, "found lost reappeared! observed"),
        ("####", "reject", None, "- - - -"),
        ("####", "reject", 0, "- formed observed observed"),
        ("####", "reject", 2, "found observed lost! reappeared"),
        ("####", "split", 2, "found observed lost! -"),
        ("#.##", "add", 1, "found observed! observed! observed"),
        ("##..", "add", 2, "found observed observed! lost"),
        ("###.", "reject", 2, "found observed lost -"),
        (".#..", "cannot_tell", 2, "- formed out_of_view out_of_view"),
        ("..#.", "cannot_tell", 2, "- - found lost"),
        ("####", "cannot_tell", 2, "found observed observed observed"),
        ("..##", "add", 1, "- formed observed! observed"),
        ("#.##", "exclude_stack", 1, "found - observed observed"),
        ("#...", "exclude_stack", 1, "found - lost -"),
        (".###", "exclude_stack", 0, "- found observed observed"),
    ],
)
@pytest.mark.slow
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


def changes_of(desk, track=None):
    return {
        (t, v.track_id, v.status, v.reviewed)
        for t, each in enumerate(desk.time_points)
        for v in counted_changes(each)
        if track in (None, v.track_id)
    }


@pytest.mark.parametrize(
    ("story", "sure", "unsure"),
    [(".#..", 1, 2), (".##.", 3, 1), (".#..", 2, 1), ("#.##", 2, 1), ("#.##", 1, 2)],
)
def test_cannot_tell_takes_out_one_change_until_that_is_confirmed(story, sure, unsure):
    desk, track = desk_of(story)
    desk.do("confirm", sure, track)
    both = changes_of(desk, track)
    desk.do("cannot_tell", unsure, track)
    for _ in ("as it is", "re-linked"):
        assert changes_of(desk, track) == {each for each in both if each[0] == sure} != both
        desk.link(desk.observations, whole=True)
    desk.do("confirm", unsure, track)
    assert changes_of(desk, track) == {(*each[:3], True) for each in both}


def test_a_change_that_an_edit_implies_has_the_model_s_probability():
    """Without pixels, a head adds twice its log odds, and a change those of 0.1."""
    for story, confidence in (("###", 0.95), ("##?", 0.55)):
        desk, track = desk_of(story)
        desk.do("reject", 1, track)
        odds = (confidence / (1 - confidence)) ** 2 / 9
        gain = verdicts_of_track(desk.time_points, track)[2]
        assert (gain.status, gain.reviewed) == ("reappeared", False)
        assert gain.confidence == pytest.approx(odds / (1 + odds), abs=0.002)


def test_undoing_an_addition_takes_the_edits_of_that_spine_with_it():
    observations, indices = observations_of("####")
    desk = Desk(observations_of("....")[0])
    before = desk.verdicts()
    desk.add(1, observations[1].spines[indices[1]].head_um)
    for t in (2, 3):
        desk.add(t, desk.place(NEW, t), NEW)
    desk.do("confirm", 1, 1)
    desk.undo(1)
    assert [edit.id for edit in desk.edits] == [4]
    assert desk.verdicts(but={1}) == [[v for v in each if v.track_id != 1] for each in before]


def test_the_later_choice_or_exclusion_of_a_dendrite_holds():
    desk, _ = desk_of("##..")

    def lengths():
        shown = desk.time_points[2]
        own = zip(shown.dendrite_ids, shown.observation.dendrites, strict=True)
        return {number: dendrite.length_um for number, dendrite in own}

    def do(action, number, *points):
        desk.time_points = desk.linked  # all of it can be pointed at
        line = desk.linked[0].observation.dendrites[number - 1].points_um
        desk.do(action, 0, number, *([line[list(points), 1:]] if points else []))

    whole = lengths()
    for step, expected in [
        (("exclude_dendrite", 1), {2: whole[2]}),
        (("choose", 1), {1: whole[1]}),
        (("choose", 1, 20, 80), {1: 15}),
        (("choose", 1, 40, 60), {1: 5}),
        (("choose", 2), {1: 5, 2: whole[2]}),
        (("exclude_dendrite", 1), {2: whole[2]}),
        (("choose", 1, 20, 60), {1: 10, 2: whole[2]}),
    ]:
        do(*step)
        assert lengths() == pytest.approx(expected, abs=0.6)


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


def random_edit(desk, rng):
    """Makes one, asserts that it does what it says, and gives the spines that it named."""
    tracks = sorted({v.track_id for each in desk.verdicts() for v in each})
    track, other = rng.sample([*tracks[:4], *tracks[-2:]], 2)
    ours, theirs = (verdicts_of_track(desk.time_points, each) for each in (track, other))
    t, other_t = rng.randrange(5), rng.choice(list(theirs))
    action = rng.choice(["add", "join", "split", "confirm", "reject", "cannot_tell"])
    if action == "add":
        desk.add(t, desk.place(track, t), track)
    else:
        desk.do(action, t, track, *((other_t, other) if action == "join" else ()))
    was, now = ours.get(t), verdicts_of_track(desk.time_points, track).get(t)
    if action == "add":
        assert now.spine is not None
    elif action == "reject":
        assert desk.track_of(t, was.spine) is None
    elif action == "join":
        assert desk.track_of(t, was.spine) == desk.track_of(other_t, theirs[other_t].spine)
    elif action == "split":
        assert not any(v.track_id == desk.track_of(t, was.spine) for v in desk.verdicts()[t - 1])
    elif action == "cannot_tell":
        assert not (now and now.counted)
    elif was and was.counted:
        assert (now.status, now.reviewed, now.confidence) == (was.status, True, 1)
    return action, t, {track, other} if action == "join" else {track}


@pytest.mark.parametrize("seed", range(6))
def test_random_edits_do_what_they_say_and_nothing_else_and_undo_restores(seed):
    rng, (desk, _) = random.Random(seed), desk_of("#.##.")
    first = desk.verdicts()
    for _ in range(40):
        before, changes = desk.verdicts(), changes_of(desk)
        if desk.edits and rng.random() < 0.2:
            desk.undo(rng.choice(desk.edits).id)
        else:
            with suppress(EditError):
                action, t, named = random_edit(desk, rng)
                after = desk.verdicts()
                others = {v.track_id for each in before for v in each} - named
                assert told(after, others) == told(before, others)
                if action in ("confirm", "cannot_tell"):
                    assert sightings(after) == sightings(before)
                if action in ("confirm", "reject"):  # it is reviewed only where it was marked
                    marked = {mark.stack for edit in desk.edits for mark in edit.marks}
                    fresh = {at for at, *_, reviewed in changes_of(desk) - changes if reviewed}
                    assert all(at in marked and (at == t or at - 1 in marked) for at in fresh)
                if rng.random() < 0.3:
                    desk.undo(desk.edits[-1].id)
                    assert desk.verdicts() == before
        for each in desk.verdicts():
            assert len({v.track_id for v in each}) == len(each)
            spines = [v.spine for v in each if v.spine is not None]
            assert len(set(spines)) == len(spines)
    while desk.edits:
        desk.undo(rng.choice(desk.edits).id)
    assert desk.verdicts() == first


def told(verdicts, tracks):
    return [[v for v in each if v.track_id in tracks] for each in verdicts]


def sightings(verdicts):
    return [{(v.track_id, v.spine) for v in each if v.spine is not None} for each in verdicts]
