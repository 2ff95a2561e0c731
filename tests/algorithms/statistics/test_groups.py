"""Animals and groups, against planted counts and by simulation."""

import numpy as np
import pytest

from algorithms.model.visit import DAY_S, Schedule, Timing, Visit
from algorithms.statistics.groups import Comparison, Field, difference_rows, group_row
from algorithms.statistics.presence import Presence


def field(animal, group, present, visits=None, length_um=10.0, ratios=None, baseline=0):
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
    timings = tuple(
        Timing(Visit(number, 4 * number * DAY_S), None, baseline=t == baseline)
        for t, number in enumerate(visits or range(count))
    )
    return Field(f"{animal}/1", animal, group, presence, Schedule(timings, "day", False), ratios)


def at_day(comparison, day, measure):
    """By group: the days on which the interval starts, and the animals' values."""
    return {
        each.group: (each.interval and each.interval.start.place("day"), each.values)
        for each in comparison.samples
        if (each.visit.place("day"), each.measure) == (day, measure)
    }


def reasons(comparison, measures):
    return {each.animal: each.reason for each in comparison.left_out if each.measures == measures}


def test_an_animals_positions_are_pooled_by_their_counts():
    small, large = (
        field("m", "g", "10 01", length_um=5),
        field("m", "g", "11 " * 7 + "10", length_um=15),
    )
    first, second = Comparison([small, large]).animals
    assert (first.spines, first.density_per_um, first.turnover, first.survival) == (
        9,
        0.45,
        None,
        1,
    )
    assert (second.visit.number, second.spines_before, second.gained, second.lost) == (1, 9, 1, 2)
    assert (second.gained_fraction, second.lost_fraction, second.turnover) == (1 / 9, 2 / 9, 3 / 17)
    assert second.survival == pytest.approx(7 / 9, abs=1e-5)


def test_a_missed_visit_shifts_nothing_and_its_longer_interval_is_not_averaged_in():
    fields = [field(name, "g", "111 111 111 110") for name in "ab"]
    fields.append(field("c", "g", "11 10", visits=[0, 2]))
    comparison = Comparison(fields)
    assert comparison.animals[-1].interval.name("day") == "day 0 to day 8"
    assert at_day(comparison, 8, "lost_fraction") == {"g": (4, {"a": 0.25, "b": 0.25})}
    assert at_day(comparison, 8, "survival") == {"g": (0, {"a": 0.75, "b": 0.75, "c": 0.5})}


def test_where_most_of_a_group_missed_a_day_the_animal_that_did_not_is_compared():
    fields = [field(name, "WT", "111 111 110 100") for name in "ab"]
    fields += [field(name, "KO", "11 11 10 10", visits=[0, 2]) for name in "cde"]
    comparison = Comparison([*fields, field("f", "KO", "111 111 110 100")])
    assert at_day(comparison, 8, "turnover") == {
        "WT": (4, {"a": 0.2, "b": 0.2}),
        "KO": (4, {"f": 0.2}),
    }
    assert reasons(comparison, "changes") == dict.fromkeys(
        "cde", "It has no good stack of day 4, where the interval starts."
    )
    assert reasons(comparison, "all") == dict.fromkeys("cde", "It has no stack of this visit.")


def test_an_animal_with_a_visit_more_is_counted_over_the_interval_of_the_others():
    fields = [field(name, "g", "11 11 11 10", visits=[0, 2]) for name in "ab"]
    comparison = Comparison([*fields, field("c", "g", "111 101 110 100 010")])
    assert at_day(comparison, 8, "lost_fraction") == {"g": (0, {"a": 0.25, "b": 0.25, "c": 0.5})}


def test_survival_starts_on_one_day_in_every_group():
    fields = [field(name, "WT", "111 110") for name in "ab"]
    comparison = Comparison([*fields, field("c", "KO", "11 10", visits=[1, 2])])
    assert [*at_day(comparison, 8, "survival")] == ["WT"]
    assert "no good stack of day 0" in reasons(comparison, "survival")["c"]


def test_sizes_over_another_baseline_are_left_out_and_named():
    ratios = {"": {0: [1.0], 1: [1.5]}}
    fields = [field(name, "g", "11", ratios=ratios) for name in "ab"]
    comparison = Comparison([*fields, field("c", "g", "11", ratios=ratios, baseline=1)])
    assert at_day(comparison, 4, "size_untagged") == {"g": (None, {"a": 1.5, "b": 1.5})}
    assert reasons(comparison, "sizes") == {"c": "Its baseline is day 4, and the others' day 0."}


def test_the_intervals_are_those_of_the_textbook():
    """Densities 1 to 5 and 3, 5, 7: t(4) = 2.776, and Welch's 3.53 degrees give t = 2.928."""
    counts = {"a": [1, 2, 3, 4, 5], "b": [3, 5, 7]}
    fields = [field(f"{g}{n}", g, "1 " * n, length_um=1) for g, own in counts.items() for n in own]
    samples = [s for s in Comparison(fields).samples if s.measure == "density_per_um"]
    row = group_row(samples[0])
    assert (row.animals, row.mean, row.ci_high) == pytest.approx(
        (5, 3, 3 + 2.776 * 0.5**0.5), abs=1e-3
    )
    (difference,) = difference_rows(samples)
    assert (difference.reference, difference.difference) == ("a", 2)
    assert difference.ci_low == pytest.approx(2 - 2.928 * (2.5 / 5 + 4 / 3) ** 0.5, abs=0.01)


def test_one_animal_has_no_interval_however_many_spines():
    samples = Comparison([field("m", "g", "11 10 " * 500)]).samples
    assert {(row.ci_low, row.ci_high) for row in map(group_row, samples)} == {(None, None)}


@pytest.mark.slow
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
        samples = [s for s in Comparison(fields).samples if s.measure == "lost_fraction"]
        means += sum(
            row.ci_low <= rates[row.group] <= row.ci_high for row in map(group_row, samples)
        )
        (row,) = difference_rows(samples)
        differences += row.ci_low <= 0.1 <= row.ci_high
    assert means / (2 * studies) == pytest.approx(0.95, abs=0.025)
    assert differences / studies == pytest.approx(0.95, abs=0.025)
