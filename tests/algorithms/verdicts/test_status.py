"""Properties of the verdicts, whatever the table holds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.model.readings import LEAST_SCORE, UNSEEN, table_of
from algorithms.model.rows import join, take
from algorithms.verdicts.status import STATUSES, decide, standing_after, unknown

# A visit is: whether the place is in view, its head's score or None, and its light.
HEADS, LIGHT = st.none() | st.floats(-3, 4), st.floats(0, 1)
VISITS = st.lists(st.tuples(st.booleans(), HEADS, LIGHT), min_size=1, max_size=8)
SPINE, EMPTY = (True, 2.5, 0.3), (True, None, 0.0)


def is_reported(status):
    return np.array([STATUSES[code] not in (None, "lost", "out_of_view") for code in status])


def table(visits, noise=0.006):
    in_view, heads, light = zip(*visits, strict=True)
    score = np.array([[LEAST_SCORE if head is None else head for head in heads]])
    return replace(
        table_of([None] * len(visits), np.array([0])),
        spine=np.array([[UNSEEN if head is None else 0 for head in heads]]),
        head_score=score,
        score=score,
        light=np.array([light]),
        noise=np.full(score.shape, noise),
        in_view=np.array([in_view]),
    )


def decided(rows, marks=None, change_probability=0.1):
    count, visits = rows.spine.shape
    before, fresh_start = unknown(np.arange(count)), np.zeros(visits, bool)
    return decide(rows, before, fresh_start, change_probability, 10, marks and np.array([marks]))


def told(visits, **more):
    return [STATUSES[code] for code in decided(table(visits), **more).status[0]]


def counted(decisions):
    """For each interval of the first site: the confidence of its change, if one is counted."""
    there, in_view = is_reported(decisions.status[0]), decisions.in_view[0]
    changed = (there[1:] != there[:-1]) & in_view[1:] & in_view[:-1]
    return np.where(changed, decisions.confidence[0, 1:], np.nan)


@given(VISITS)
def test_a_track_tells_a_possible_story(visits):
    may_follow = {None: {"found", "formed"}, "lost": {"reappeared"}}
    for before, status in pairwise([None, *filter(None, told(visits))]):
        assert status in may_follow.get(before, {"observed", "lost", "out_of_view"})


@given(VISITS)
def test_nothing_is_lost_or_formed_at_a_place_that_was_out_of_view(visits):
    for t, status in enumerate(told(visits)):
        assert status != "lost" or visits[t][0]
        assert status != "formed" or (t > 0 and visits[t - 1][0])


@given(VISITS, st.floats(0.001, 0.5))
def test_a_counted_change_is_more_likely_than_not(visits, prior):
    decisions = decided(table(visits), change_probability=prior)
    assert not (counted(decisions) < 0.5).any()
    assert ((decisions.confidence >= 0) & (decisions.confidence <= 1)).all()


@pytest.mark.parametrize("seed", range(200))
def test_a_series_gives_the_same_changes_backwards(seed):
    rng = np.random.default_rng(seed)
    visits = [
        (rng.random() < 0.9, rng.choice([None, rng.uniform(-3, 4)]), rng.random() ** 3)
        for _ in range(5)
    ]
    forward, backward = (counted(decided(table(visits[::step])))[::step] for step in (1, -1))
    assert backward == pytest.approx(forward, abs=0.002, nan_ok=True)


@given(
    st.lists(st.lists(st.tuples(st.booleans(), HEADS, LIGHT), min_size=4, max_size=4), min_size=2)
)
def test_no_site_changes_the_verdict_on_another(sites):
    together, alone = decided(join([table(each) for each in sites])), decided(table(sites[0]))
    assert take(together, [0]).status.tolist() == alone.status.tolist()
    assert take(together, [0]).confidence.tolist() == alone.confidence.tolist()


@given(st.lists(st.tuples(st.floats(-3, 4), LIGHT, st.sampled_from([-1, 0, 1])), min_size=1))
def test_a_mark_holds_against_any_evidence(visits):
    marks = [mark for *_, mark in visits]
    decisions = decided(table([(True, head, light) for head, light, _ in visits]), marks)
    for mark, there in zip(marks, is_reported(decisions.status[0]), strict=True):
        assert mark in (0, 1 if there else -1)


@given(st.lists(st.booleans(), min_size=1, max_size=10))
def test_clear_evidence_is_followed(there):
    decisions = decided(table([SPINE if each else EMPTY for each in there]))
    assert is_reported(decisions.status[0]).tolist() == there


def test_the_light_decides_whether_a_missed_spine_is_lost():
    assert told([SPINE, SPINE, EMPTY]) == ["found", "observed", "lost"]
    assert told([SPINE, SPINE, (True, None, 0.3)]) == ["found", "observed", "out_of_view"]
    assert told([SPINE, SPINE, (True, -3, 0.3)]) == ["found", "observed", "observed"]


def test_a_faint_spine_seen_once_is_a_change_if_its_place_is_dark_before_and_after():
    assert told([EMPTY, (True, 1.0, 0.1), EMPTY]) == [None, "formed", "lost"]


def test_the_same_fall_of_light_says_less_in_a_noisy_picture():
    clean, noisy = (counted(decided(table([SPINE, EMPTY], noise)))[0] for noise in (0.003, 0.03))
    assert clean > noisy


def test_a_higher_prior_calls_a_doubtful_change():
    visits = [SPINE, (True, None, 0.2)]
    assert told(visits, change_probability=0.01)[1] == "out_of_view"
    assert told(visits, change_probability=0.5)[1] == "lost"


def live(visits):
    """As a linker decides them: each with the two before it, after what is settled."""
    rows, before, statuses = table(visits), unknown(np.arange(1)), []
    for t in range(len(visits)):
        start = max(t - 2, 0)
        window = take(rows, np.s_[:, start : t + 1])
        made = decide(window, before, np.zeros(t + 1 - start, bool), 0.1, 10)
        statuses[start:] = [STATUSES[code] for code in made.status[0]]
        if t >= 2:
            before = standing_after(0, window, before, made, before.track_id)
    return statuses, made


@given(st.lists(st.tuples(st.just(True), st.floats(-3, 4), LIGHT), min_size=4, max_size=9))
def test_live_has_the_chances_of_all_the_visits_so_far(visits):
    assert live(visits)[1].odds[0, -1] == pytest.approx(decided(table(visits)).odds[0, -1])


def test_a_spine_that_came_or_went_unnoticed_is_taken_up_live_but_is_no_change():
    glow, stubby = (True, None, 0.3), (True, 1.2, 0.3)
    came, went = (live([a] * 12 + [b] * 12)[0] for a, b in ((glow, stubby), (stubby, glow)))
    assert [each for each in came if each not in (None, "observed")] == ["found"]
    assert came[-5:] == ["observed"] * 5
    assert went[went.index("lost") - 1] == "out_of_view"
    assert went[-3:] == [None] * 3
