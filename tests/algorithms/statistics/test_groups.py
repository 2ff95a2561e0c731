"""Animals and groups, against planted counts and by simulation."""

import numpy as np
import pytest

from algorithms.statistics.groups import Field, animal_rows, difference_rows, group_row, samples_of
from algorithms.statistics.presence import Presence
from algorithms.statistics.visits import Calendar, match_visits


def field(animal, group, present, visits=None, length_um=10.0, ratios=None):
    """`present` has a row for each spine, as an array or as text such as "110"."""
    present = np.array(
        [[c == "1" for c in row] for row in present.split()]
        if isinstance(present, str)
        else present
    )
    count = present.shape[1]
    presence = Presence(
        track_ids=list(range(len(present))),
        t=list(range(count)),
        times_s=np.full(count, np.nan),
        present=present,
        in_view=np.ones_like(present),
        fresh_start=np.zeros(count, bool),
        dendrite=np.ones(present.shape, int),
        lengths_um=[{1: length_um}] * count,
    )
    return Field(animal, group, presence, visits or range(count), ratios or {})


def test_an_animals_positions_are_pooled_by_their_counts():
    small, large = (
        field("m", "g", "10 01", length_um=5),
        field("m", "g", "11 " * 7 + "10", length_um=15),
    )
    first, second = animal_rows([small, large], [0, 4])
    assert (first.spines, first.density_per_um, first.turnover, first.survival) == (
        9,
        0.45,
        None,
        1,
    )
    assert (second.day, second.spines_before, second.gained, second.lost) == (4, 9, 1, 2)
    assert (second.gained_fraction, second.lost_fraction, second.turnover) == (1 / 9, 2 / 9, 3 / 17)
    assert second.survival == pytest.approx(7 / 9, abs=1e-5)


def test_a_missed_visit_shifts_nothing_and_its_longer_interval_is_not_averaged_in():
    fields = [field(name, "g", "111 111 111 110") for name in "ab"]
    fields.append(field("c", "g", "11 10", visits=[0, 2]))
    rows = animal_rows(fields, [0, 4, 8])
    assert [(row.day, row.previous_t) for row in rows if row.animal == "c"] == [(0, None), (8, 0)]
    last = {s.measure: s.values for s in samples_of(rows) if s.day == 8}
    assert last["lost_fraction"] == {"a": 0.25, "b": 0.25}
    assert last["survival"] == {"a": 0.75, "b": 0.75, "c": 0.5}


def test_the_intervals_are_those_of_the_textbook():
    """Densities 1 to 5 and 3, 5, 7: t(4) = 2.776, and Welch's 3.53 degrees give t = 2.928."""
    counts = {"a": [1, 2, 3, 4, 5], "b": [3, 5, 7]}
    fields = [field(f"{g}{n}", g, "1 " * n, length_um=1) for g, own in counts.items() for n in own]
    samples = [s for s in samples_of(animal_rows(fields, [0])) if s.measure == "density_per_um"]
    row = group_row(samples[0])
    assert (row.animals, row.mean, row.ci_high) == pytest.approx(
        (5, 3, 3 + 2.776 * 0.5**0.5), abs=1e-3
    )
    (difference,) = difference_rows(samples)
    assert (difference.reference, difference.difference) == ("a", 2)
    assert difference.ci_low == pytest.approx(2 - 2.928 * (2.5 / 5 + 4 / 3) ** 0.5, abs=0.01)


def test_one_animal_has_no_interval_however_many_spines():
    rows = animal_rows([field("m", "g", "11 10 " * 500)], [0, 4])
    assert {(row.ci_low, row.ci_high) for row in map(group_row, samples_of(rows))} == {(None, None)}


def test_with_five_animals_a_group_an_interval_covers_the_truth_95_times_in_100():
    """Animals differ among themselves, so an interval over spines would cover far less."""
    rng, rates, studies = np.random.default_rng(0), {"a": 0.1, "b": 0.2}, 600
    means = differences = 0
    for _ in range(studies):
        fields = []
        for group, rate in rates.items():
            for animal in range(5):
                own = rng.beta(60 * rate, 60 * (1 - rate))
                for count in rng.integers(40, 160, 2):
                    present = np.column_stack([np.ones(count, bool), rng.random(count) >= own])
                    fields.append(field(f"{group}{animal}", group, present))
        samples = [
            s for s in samples_of(animal_rows(fields, [0, 4])) if s.measure == "lost_fraction"
        ]
        means += sum(
            row.ci_low <= rates[row.group] <= row.ci_high for row in map(group_row, samples)
        )
        (row,) = difference_rows(samples)
        differences += row.ci_low <= 0.1 <= row.ci_high
    assert means / (2 * studies) == pytest.approx(0.95, abs=0.025)
    assert differences / studies == pytest.approx(0.95, abs=0.025)


def by_clock(animal, *days):
    return Calendar(animal, [None] * len(days), days)


def test_visits_go_by_the_day_whatever_the_hour_or_the_date():
    visits = match_visits(
        [
            by_clock("a", 100.7, 104.4, 108.8),
            by_clock("b", 200.4, 208.6),
            by_clock("a", 104.5, 108.9),
        ]
    )
    assert (visits.days, visits.of_stacks) == ([0, 4, 8], [[0, 1, 2], [0, 2], [1, 2]])


def test_a_stated_day_anchors_the_clock_and_a_position_without_one_follows_the_others():
    visits = match_visits(
        [Calendar("a", [None, 0, None], [96.1, 100, 103.9]), Calendar("b", [None] * 2, [None] * 2)]
    )
    assert (visits.days, visits.of_stacks) == ([-4, 0, 4], [[0, 1, 2], [0, 1]])


def test_minutes_are_matched_although_no_two_sessions_keep_the_same():
    minutes = [(0, 5, 10.2, 30), (600, 605.5, 631)]
    visits = match_visits([by_clock("a", *np.divide(each, 1440)) for each in minutes])
    assert visits.of_stacks == [[0, 1, 2, 3], [0, 1, 3]]


def test_without_days_visits_go_by_their_number():
    visits = match_visits([by_clock("a", None, None, None), by_clock("b", None, None)])
    assert (visits.days, visits.of_stacks) == ([None] * 3, [[0, 1, 2], [0, 1]])
