"""Imperfect studies, against the visits that were planted in them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.model.visit import DAY_S, MINUTE_S, UNITS_S, Stimulus
from algorithms.statistics.timing import Calendar
from algorithms.statistics.visits import match_visits


def calendar(animal="m", *, clock=(), named=(), count=0, plan=(), unit=DAY_S, flags=None, **more):
    """Times are in `unit`, and `flags` are by time point."""
    count = count or len(clock or named)

    def seconds(times):
        return [None if time is None else time * unit for time in times] or [None] * count

    flags = [(flags or {}).get(t) for t in range(count)]
    plan_s = [time * unit for time in plan]
    return Calendar(animal, flags, seconds(clock), seconds(named), plan_s=plan_s, **more)


def session(*clock, **more):
    return calendar(clock=clock, unit=MINUTE_S, **more)


def places(*calendars):
    return [
        [each.visit and round(each.visit.place(own.unit), 3) for each in own.timings]
        for own in match_visits(calendars)
    ]


def actual(schedule):
    return [time_s / UNITS_S[schedule.unit] for time_s in schedule.times_s]


def test_visits_go_by_the_day_whatever_the_hour_or_the_date():
    study = [
        calendar("a", clock=[100.7, 104.4, 108.8]),
        calendar("b", clock=[200.4, 208.6]),
        calendar("a", clock=[104.5, 108.9]),
    ]
    assert places(*study) == [[0, 4, 8], [0, 8], [4, 8]]
    assert actual(match_visits(study)[0]) == pytest.approx([0, 3.7, 8.1])


def test_a_stated_day_anchors_the_clock_and_a_position_without_one_follows_the_others():
    study = [calendar("a", clock=[96.1, 100, 103.9], stated_s={1: 0}), calendar("b", count=2)]
    assert places(*study) == [[-4, 0, 4], [-4, 0]]
    assert "Nothing gives the time of t=0, t=1" in match_visits(study)[1].notes[0]


def test_without_days_visits_go_by_their_number():
    study = [calendar("a", count=3), calendar("b", count=2)]
    assert (places(*study), match_visits(study)[0].unit) == ([[0, 1, 2], [0, 1]], "visit")


@pytest.mark.parametrize(
    ("times", "days"),
    [
        ({"named": [0, 8, 12]}, [0, 8, 12]),
        ({"named": [4, 8, 12]}, [4, 8, 12]),
        ({"named": [30, 38, 42]}, [0, 8, 12]),  # ages
        ({"named": [0, 9]}, [0, 8]),
        ({"named": [0, 1, 2, 3]}, [0, 4, 8, 12]),  # the names count the sessions
        ({"named": [0, 4, 8, 12, 20]}, [0, 4, 8, 12, 20]),
        ({"clock": [50.6, 58.4, 62.5]}, [0, 8, 12]),
        ({"clock": [50.6, 54.5, 54.51, 62.5], "flags": {1: "superseded"}}, [0, 4, 4, 12]),
        ({"clock": [50.6, 54.5, 54.51, 62.5], "flags": {1: "excluded"}}, [0, 4, 4, 12]),
        ({"clock": [7, 7.0001, 7.0002, 7.0003]}, [0, 4, 8, 12]),  # when they were converted
        ({"count": 5, "flags": {1: "superseded"}}, [0, 4, 4, 8, 12]),
        ({"count": 4, "flags": {1: "blank"}}, [0, 4, 8, 12]),
    ],
)
def test_a_stack_takes_the_planned_day_that_it_belongs_to(times, days):
    assert places(calendar(plan=[0, 4, 8, 12], **times)) == [days]


def test_attempts_on_the_first_day_are_not_taken_for_the_later_days():
    new = calendar("a", clock=[5, 5.005, 5.01], plan=[0, 4, 8])
    old = calendar("b", clock=[1, 5, 9], plan=[0, 4, 8])
    assert places(new, old) == [[0, None, None], [0, 4, 8]]
    assert "Its clock shows far less time" in match_visits([new])[0].notes[0]


def test_it_is_said_where_nothing_tells_which_planned_visit_was_missed():
    (schedule,) = match_visits([calendar(plan=[0, 4, 8, 12], count=3)])
    assert "3 of 4 planned visits" in schedule.notes[0]


@pytest.mark.parametrize(
    "mistyped",
    [
        {"plan": [0, 40, 8, 12], "count": 4},
        {"plan": [0, 40, 8, 12], "named": [0, 4, 8, 12]},
        {"stated_s": {1: 40 * DAY_S}, "named": [0, 4, 8, 12]},
        {"named": [0, 40, 8, 12], "clock": [1, 5, 9, 13]},
    ],
)
def test_one_mistyped_day_is_named_and_shifts_nobody(mistyped):
    study = [
        calendar("a", named=[0, 4, 8, 12]),
        calendar("b", named=[0, 8, 12]),
        calendar("c", **mistyped),
    ]
    assert places(*study) == [[0, 4, 8, 12], [0, 8, 12], [0, 4, 8, 12]]
    assert "Day 40 is out of order" in match_visits(study)[2].notes[0]


def test_day_9_counts_as_day_8_and_day_10_does_not():
    days = ([0, 4, 9, 12], [0, 4, 8, 12], [0, 4, 8, 12], [0, 4, 10])
    study = [calendar(str(n), named=own) for n, own in enumerate(days)]
    assert places(*study) == [[0, 4, 8, 12]] * 3 + [[0, 4, 10]]
    late = match_visits(study)[0]
    assert (actual(late), late.notes) == (days[0], ("Its stack of day 9 counts as day 8.",))


def test_a_second_stack_of_a_day_makes_no_second_visit_unless_most_have_one():
    twice, once = calendar("a", clock=[0, 4, 4.2, 8]), calendar("b", clock=[0, 4, 8])
    assert places(twice, once, once) == [[0, 4, None, 8], [0, 4, 8], [0, 4, 8]]
    assert places(twice, twice, once) == [[0, 4, 4.2, 8], [0, 4, 4.2, 8], [0, 4, 8]]


@pytest.mark.parametrize(
    "planned", [range(0, 45, 5), range(0, 18, 2), [0, 5, 10, 11, 12, 15, 20, 30, 40]]
)
@pytest.mark.parametrize("seed", range(5))
def test_three_sessions_that_run_late_have_nine_visits(planned, seed):
    rng = np.random.default_rng(seed)
    late = np.sort(rng.uniform(0, 1.7, (3, 9)))
    schedules = match_visits([session(*(600 * n + own + planned)) for n, own in enumerate(late)])
    assert [[each.visit.number for each in own.timings] for own in schedules] == [[*range(9)]] * 3


def test_a_stack_that_a_session_missed_shifts_no_other():
    assert places(session(0, 5, 10.2, 30), session(600, 605.5, 631)) == [
        [0, 5, 10.2, 30],
        [0, 5, 30],
    ]


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({"stimulus": Stimulus(after=1)}, {"stimulus": Stimulus(after=2)}),
        ({"stimulus": Stimulus(at_s=600)}, {"stimulus": Stimulus(at_s=900)}),
        ({"stimulus": Stimulus(1, clock_s=600)}, {"stimulus": Stimulus(2, clock_s=6900)}),
        ({"baseline": {0, 1}}, {"baseline": {0, 1, 2}}),
        ({"named_baseline": [0, 1]}, {"named_baseline": [0, 1, 2]}),
        (
            {"stimulus": Stimulus(after=1), "plan": [-15, -10, -5, 0, 5]},
            {"plan": [-15, -10, -5, 0, 5]},
        ),
    ],
)
def test_series_with_baselines_of_different_lengths_meet_at_the_stimulus(short, long):
    study = [session(0, 5, 10, 15, **short), session(100, 105, 110, 115, 120, **long)]
    assert places(*study) == [[-10, -5, 0, 5], [-15, -10, -5, 0, 5]]
    schedules = match_visits(study)
    assert [own.baseline for own in schedules] == [[0, 1], [0, 1, 2]]
    assert all(own.from_stimulus and own.unit == "minute" and not own.notes for own in schedules)


def test_minutes_in_names_count_from_the_stimulus_already():
    named = {"named": [None, None, 2, 10], "named_baseline": [0, 1]}
    assert places(session(0, 5, 9, 17, **named)) == [[-7, -2, 2, 10]]
    assert places(calendar(unit=MINUTE_S, **named)) == [[None, None, 2, 10]]


def test_without_times_visits_are_numbered_from_the_stimulus():
    study = [calendar(count=3, stimulus=Stimulus(0)), calendar(count=4, stimulus=Stimulus(1))]
    assert places(*study) == [[1, 2, 3], [0, 1, 2, 3]]


def test_a_baseline_is_never_paired_with_a_peak_however_close():
    early, late = (Stimulus(1, clock_s=minute * MINUTE_S) for minute in (5.1, 9.9))
    first, second = places(session(0, 5, 10, stimulus=early), session(0, 5, 10, stimulus=late))
    assert max(first[1], second[1]) < 0 < min(first[2], second[2])


def test_a_series_without_a_stimulus_is_not_mixed_with_those_that_have_one():
    _, bare = match_visits([session(0, 5, 10, stimulus=Stimulus(0)), session(0, 5, 10)])
    assert all(not each.visit and "stimulus" in each.left_out for each in bare.timings)


def test_a_baseline_in_a_series_of_days_moves_no_day():
    assert places(calendar(clock=[3, 7, 11], baseline={0})) == [[0, 4, 8]]
    assert places(calendar(count=3, plan=[0, 4, 8], baseline={0})) == [[0, 4, 8]]


@pytest.mark.parametrize(
    ("given", "flags", "baseline", "words"),
    [
        ({0}, {0: "blank"}, [], "no baseline: t=0 is blank"),
        ({7}, {}, [], "no baseline: t=7 does not exist"),
        ({0, 1}, {0: "defocused"}, [1], "shorter than it should be: t=0 is defocused"),
        ((), {0: "blank"}, [1], "first visit is flagged"),
    ],
)
def test_a_baseline_that_cannot_be_had_is_not_replaced_in_silence(given, flags, baseline, words):
    (schedule,) = match_visits([calendar(named=[0, 4, 8], baseline=given, flags=flags)])
    assert schedule.baseline == baseline
    assert words in schedule.baseline_note


def test_the_retake_of_a_baseline_is_the_baseline():
    (own,) = match_visits([calendar(named=[0, 0, 4], baseline={0}, flags={0: "superseded"})])
    assert (own.baseline, own.baseline_note) == ([1], None)


_TIMES = st.none() | st.sampled_from([-4, 0, 0.001, 0.004, 0.2, 1, 4, 8, 9, 40])
_STACKS = st.lists(st.tuples(_TIMES, _TIMES, st.sampled_from([None, None, "blank", "superseded"])))


@st.composite
def any_calendar(draw):
    stacks = draw(_STACKS)[:6]
    clock = iter(sorted(time for time, _, _ in stacks if time is not None))
    return calendar(
        draw(st.sampled_from("ab")),
        clock=[None if time is None else next(clock) for time, _, _ in stacks],
        named=[named for _, named, _ in stacks],
        flags={t: flag for t, (_, _, flag) in enumerate(stacks)},
        plan=draw(st.lists(_TIMES.filter(lambda time: time is not None), max_size=4)),
        baseline=draw(st.sets(st.integers(0, 6), max_size=2)),
        stimulus=draw(
            st.sampled_from([None, None, Stimulus(1), Stimulus(at_s=60), Stimulus(0, clock_s=9)])
        ),
    )


@given(st.lists(any_calendar(), max_size=4))
def test_whatever_is_typed_a_good_stack_has_a_visit_of_its_own_in_order_or_a_reason(calendars):
    for own, schedule in zip(calendars, match_visits(calendars), strict=True):
        good = [each for each, flag in zip(schedule.timings, own.flags, strict=True) if not flag]
        assert all(bool(each.visit) != bool(each.left_out) for each in good)
        numbers = [each.visit.number for each in good if each.visit]
        assert numbers == sorted({*numbers})
