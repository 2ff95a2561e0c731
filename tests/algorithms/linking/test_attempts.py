"""Which stacks are attempts at one visit, and which of them is used."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.linking.best_attempt import best_attempt
from algorithms.model.attempts import Occasion, attempts_by_visit
from algorithms.registration.register import Registrar
from tests.algorithms.linking.test_robustness import BLANK, BLEACHED, DEFOCUSED, OTHER, observe
from tests.support.phantom import GOOD_QUALITY, Visit

DAY = 24 * 60
OFF_CENTRE = Visit(shift_um=(0, 12, -9))
SOFT = Visit(quality=replace(GOOD_QUALITY, sharpness=0.75 * GOOD_QUALITY.sharpness))


@pytest.mark.parametrize(
    ("minutes", "sizes"),
    [
        ([0, 4 * DAY, 4 * DAY + 5, 4 * DAY + 12, 8 * DAY], [1, 3, 1]),
        ([0, 6, DAY], [2, 1]),
        ([0, 6], [1, 1]),
        ([0, 5, 10, 60, 120], [1] * 5),
        ([0, 5, 10, 15, 20, DAY, DAY + 3], [1] * 5 + [2]),
        ([0, 5, 10, DAY, DAY + 5, DAY + 10], [1] * 6),
        ([0, 5, 10, DAY, DAY + 5, DAY + 10, 2 * DAY, 2 * DAY + 5], [1] * 8),
        ([0, 5, 10, DAY, DAY + 5, DAY + 10, 2 * DAY, 3 * DAY], [3, 3, 1, 1]),
        ([0, 5, DAY, DAY + 5], [2, 2]),
        ([0, 30, 60, DAY], [1] * 4),
        ([0, 120, DAY], [1] * 3),
        ([0, None, DAY], [1] * 3),
        ([], []),
    ],
)
def test_only_a_short_session_in_a_series_of_days_is_one_visit(minutes, sizes):
    occasions = [Occasion(None if each is None else 60.0 * each) for each in minutes]
    assert list(map(len, attempts_by_visit(occasions))) == sizes


OCCASIONS = st.builds(
    Occasion,
    st.none() | st.sampled_from([0.0, 300.0, 2000.0, 86400.0]),
    st.sampled_from([(), 0, 4]),
    st.sampled_from([(), "pre"]),
    st.booleans(),
    st.booleans(),
)


@given(st.lists(OCCASIONS, max_size=8))
def test_every_stack_is_in_one_visit_and_a_person_has_the_last_word(occasions):
    visits = attempts_by_visit(occasions)
    assert sorted(i for visit in visits for i in visit) == list(range(len(occasions)))
    assert all([i] in visits for i, each in enumerate(occasions) if each.is_visit)


@pytest.mark.parametrize(
    "bad",
    [BLANK, DEFOCUSED, BLEACHED, OTHER, OFF_CENTRE, SOFT],
    ids=["blank", "defocused", "bleached", "other field", "off centre", "soft"],
)
def test_the_good_attempt_is_used_whether_it_came_first_or_last(bad):
    (other, good, poor), _ = observe(Visit(), Visit((0, 1, 1)), bad)
    assert best_attempt([good, poor], [[other]], Registrar()) == 0
    assert best_attempt([poor, good], [[other]], Registrar()) == 1


def test_a_poor_stack_of_the_field_beats_a_fine_one_of_another():
    (other, poor, wrong), _ = observe(Visit(), SOFT, OTHER)
    assert best_attempt([poor, wrong], [[other]], Registrar()) == 0


def test_a_wrong_field_at_another_visit_is_outvoted():
    (first, second, stray, right, wrong), _ = observe(Visit(), Visit(), OTHER, Visit(), OTHER)
    assert best_attempt([right, wrong], [[first], [second], [stray]], Registrar()) == 0


def test_of_equals_the_last_is_used():
    (other, *equals), _ = observe(Visit(), Visit(), Visit())
    assert best_attempt(equals, [[other]], Registrar()) == 1
    assert best_attempt(equals, [], Registrar()) == 1
