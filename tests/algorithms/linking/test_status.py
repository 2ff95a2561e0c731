"""Properties of the statuses, whatever the evidence."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.linking.state import new_sites
from algorithms.linking.status import STATUSES, best_path, change_cost, judge
from algorithms.model.memory import Features, Window

EVIDENCE = st.floats(-4, 8)
VISITS = st.lists(st.tuples(st.booleans(), st.booleans(), EVIDENCE), min_size=1, max_size=10)
COST = change_cost(0.1)


def statuses_of(visits, gone=np.nan, clearance_um=np.nan):
    """Each visit is (the place is in view, it has a candidate, the evidence)."""
    in_view, detected, evidence = (np.array([column]) for column in zip(*visits, strict=True))
    zeros = np.zeros(in_view.shape)
    window = Window(
        detected - 1,
        in_view,
        evidence * in_view,
        zeros,
        zeros.astype(int),
        zeros,
        in_view,
        np.full((*zeros.shape, 2), gone),
        np.full((*zeros.shape, 2), clearance_um),
        zeros + 1,
    )
    sites = new_sites(np.array([0]), Features(*[np.zeros((1, 3))] * 5))
    judged = judge(sites, window, COST, announced=False)
    assert ((judged.confidence >= 0) & (judged.confidence <= 1)).all()
    return [STATUSES[code] for code in judged.status[0]]


@given(VISITS)
def test_a_track_tells_a_possible_story(visits):
    may_follow = {None: {"found", "formed"}, "lost": {"reappeared"}}
    for before, status in pairwise([None, *filter(None, statuses_of(visits))]):
        assert status in may_follow.get(before, {"observed", "lost", "out_of_view"})


@given(VISITS)
def test_nothing_is_claimed_of_a_place_that_is_out_of_view(visits):
    for t, status in enumerate(statuses_of(visits)):
        assert visits[t][0] or status in (None, "out_of_view")
        assert status != "formed" or (t > 0 and visits[t - 1][0])


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=10))
def test_clear_evidence_is_followed(visits):
    statuses = statuses_of([(in_view, there, 8.0 if there else -8.0) for in_view, there in visits])
    seen = [status in ("found", "formed", "observed", "reappeared") for status in statuses]
    assert seen == [in_view and there for in_view, there in visits]


@given(st.lists(EVIDENCE, min_size=1, max_size=7), st.floats(-3, 3))
def test_the_path_is_the_best_of_all(evidence, prior):
    def score(path):
        return np.dot(path, evidence) + prior * path[0] - COST * np.abs(np.diff(path)).sum()

    path = best_path(np.array([evidence]), np.array([prior]), COST)[0].astype(int)
    assert score(path) == pytest.approx(max(map(score, product((0, 1), repeat=len(evidence)))))


def test_a_doubtful_absence_is_a_loss_only_at_a_clear_place_that_the_pair_net_saw_change():
    visits = [(True, True, 5.0), (True, True, -1.6)]
    assert statuses_of(visits, gone=0.3, clearance_um=3.0) == ["found", "lost"]
    assert statuses_of(visits, gone=0.3, clearance_um=0.8) == ["found", "observed"]
    assert statuses_of(visits, gone=0.03, clearance_um=3.0) == ["found", "observed"]


def test_a_clear_spine_that_leaves_nothing_is_lost_even_beside_another():
    visits = [(True, True, 8.0), (True, False, -4.0)]
    assert statuses_of(visits, gone=0.9, clearance_um=0.7) == ["found", "lost"]
