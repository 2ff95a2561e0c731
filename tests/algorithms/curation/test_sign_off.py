import random
from dataclasses import replace

import numpy as np
import pytest

from algorithms.curation.proofread import (
    automatic_on,
    proofread_only,
    scored_twice,
    signed_stretches,
)
from algorithms.curation.sign_off import Site
from algorithms.model.time_point import calls_of
from algorithms.statistics.turnover import interval_rows
from tests.support.cases import TISSUE, observations_of
from tests.support.edits import Desk
from tests.support.phantom import Visit
from tests.support.sign_off import lines_around, sign_off, site_of, sites_shown

NEW = 3_001_001


def signed(story, *answers, visits=None, second=False):
    """The person agrees about every spine but the story's, for which they give these sites."""
    observations, indices = observations_of(story)
    desk = Desk(observations[:visits])
    track = next(
        (desk.track_of(t, i) for t, i in enumerate(indices[:visits]) if i is not None), None
    )
    answer(desk, track, *answers, second=second)
    return desk, track


def answer(desk, track, *answers, second=False):
    lines = lines_around(desk)
    others = [site for i, site in sites_shown(desk.linked, lines).items() if i != track]
    sign_off(desk, lines, [*others, *map(site_of, answers)], second)


def cut(desk):
    stretches = signed_stretches(desk.linked, desk.stack_ids, desk.edits)
    return proofread_only(desk.time_points, stretches), automatic_on(desk.linked, stretches)


def changes(time_points):
    return [(r.gained, r.lost) for r in interval_rows(time_points) if r.t and not r.gaps_bridged]


def told(time_points):
    return [[(v.track_id, v.status, v.counted) for v in each.verdicts] for each in time_points]


@pytest.mark.parametrize(
    ("story", "answers", "old", "new"),
    [
        ("####", ["####"], "found! observed! observed! observed!", "- - - -"),
        ("####", [], "- - - -", "- - - -"),
        ("####", ["##.."], "found! observed! lost! -", "- - - -"),
        ("##..", ["##??"], "found! observed! out_of_view out_of_view", "- - - -"),
        ("####", ["#?.."], "found! out_of_view lost! -", "- - - -"),
        ("..##", ["??##"], "- - found! observed!", "- - - -"),
        ("#.##", ["####"], "found! observed! observed! observed!", "- - - -"),
        ("####", ["##..", "..##"], "found! observed! lost! -", "- - formed! observed!"),
        ("....", [".##."], "- - - -", "- formed! observed! lost!"),
        ("wwww", ["..##"], "- - - -", "- - formed! observed!"),
    ],
)
def test_a_sign_off_makes_its_answers_the_tracks(story, answers, old, new):
    desk, track = signed(story, *answers)
    assert (desk.story(track), desk.story(NEW)) == (old, new)
    own = sites_shown(desk.linked, lines_around(desk)).keys() | {NEW}
    assert desk.verdicts(but=own) == [
        [v for v in each.verdicts if v.track_id not in own] for each in desk.linked
    ]
    assert all(v.proofread == (v.track_id in own) for each in desk.verdicts() for v in each)
    assert not any(v.track_id in own for each in desk.time_points for v in calls_of(each))


@pytest.mark.parametrize("seed", range(4))
def test_what_was_signed_off_outlasts_any_other_detection(seed):
    rng = random.Random(seed)

    def detected():
        scores = (
            {i: rng.choice([0, 0.35, 0.9, 0.9]) for i in range(len(TISSUE.heads))} for _ in range(4)
        )
        visits = (
            Visit((0, 0.3 * t, 0), confidence=each, specks=20, seed=rng.randrange(999))
            for t, each in enumerate(scores)
        )
        return [TISSUE.observe(visit)[0] for visit in visits]

    desk = Desk(detected())
    for lines in (lines_around(desk, -8, 0), lines_around(desk, 0, 8)):
        sites = []
        for site in sites_shown(desk.time_points, lines).values():
            present = {t: at for t, at in site.present.items() if rng.random() < 0.8}
            unclear = frozenset(t for t in lines if t not in present and rng.random() < 0.3)
            sites += [Site(present, unclear)] if present else []
        sign_off(desk, lines, sites)
    before = told(cut(desk)[0])
    assert sum(map(len, before)) > 10
    for whole in (True, False):
        desk.link(detected(), whole=whole)
        assert told(cut(desk)[0]) == before
        inner = sites_shown(desk.time_points, lines_around(desk, -7, 7))
        assert all(v.proofread for each in desk.verdicts() for v in each if v.track_id in inner)


def test_a_later_visit_is_not_covered():
    desk, track = signed("###.", "###", visits=3)
    desk.link(observations_of("###.")[0])
    assert desk.story(track) == "found! observed! observed! lost"
    assert not any(v.proofread for v in desk.time_points[3].verdicts)
    proofread, _ = cut(desk)
    assert changes(proofread) == [(0, 0), (0, 0), (None, None)]
    assert not proofread[3].observation.dendrites


def test_a_rejected_speck_is_no_gain_at_the_next_visit():
    desk, track = signed("####", visits=3)
    desk.link(observations_of("####")[0])
    assert desk.story(track) == "- - - -"


def test_the_later_of_an_edit_and_a_sign_off_holds():
    desk, track = signed("####", "##??")
    desk.do("confirm", 2, track)
    assert desk.story(track) == "found! observed! lost! -"
    desk.do("reject", None, track)
    assert desk.story(track) == "- - - -"
    answer(desk, track, "####")
    assert desk.story(desk.track_of(0, observations_of("####")[1][0])).count("observed!") == 3
    desk.edits.clear()
    desk.publish()
    assert desk.story(track) == "found observed observed observed"


def test_the_cut_series_give_the_proofread_and_the_automatic_rates():
    desk, _ = signed("####", "##..")
    proofread, automatic = cut(desk)
    assert changes(proofread) == [(0, 0), (0, 1), (0, 0)]
    assert changes(automatic) == [(0, 0), (0, 0), (0, 0)]
    for each in (*proofread, *automatic):
        assert sum(d.length_um for d in each.observation.dendrites) == pytest.approx(12, abs=0.6)


def test_a_second_scorer_changes_no_track():
    desk, track = signed("####", "##..")
    assert scored_twice(desk.linked, desk.stack_ids, desk.edits) is None
    before = desk.verdicts()
    answer(desk, track, ".###", second=True)
    assert desk.verdicts() == before
    first, second = scored_twice(desk.linked, desk.stack_ids, desk.edits)
    assert changes(first) == [(0, 0), (0, 1), (0, 0)]
    assert changes(second) == [(1, 0), (0, 0), (0, 0)]


def test_a_sign_off_holds_on_the_stacks_that_are_left():
    desk, track = signed("####", "##..")
    moved = [replace(o, spines=o.spines[::-1]) for o in desk.observations[1:]]
    desk.link(moved, stack_ids=[1, 2, 3])
    assert desk.story(track) == "found! lost! -"
    assert np.all([v.proofread for each in cut(desk)[0] for v in each.verdicts])
