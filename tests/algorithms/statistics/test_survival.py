"""Survival and the persistent fraction, against worked cases, SciPy and planted populations."""

import numpy as np
import pytest
from scipy import optimize, stats

from algorithms.model.time_point import counted_changes
from algorithms.statistics.turnover import interval_rows
from tests.support.fates import DAY, plain, series_of, survival_of, told

SEEDS = range(25)


@pytest.mark.parametrize(
    ("stories", "expected"),
    [
        ("1100 100. 1.00 1000 1100", [1, 0.5, 0, 0]),
        ("1" + "0" * 299 + " 1." + "0" * 298 + " 11" + "0" * 298, [1, 0.5] + [0] * 298),
        ("100 11.", [1, 0.5, None]),  # only an empty place is left in view
        ("10. 10.", [1, 0, 0]),
        ("1.1 1.1", [1, 1, 1]),
        ("1.1 1.0", [1, None, 0.5]),
        ("111 1.0", [1, 0.75, 0.5]),
        ("101 111", [1, 0.5, 0.5]),
        ("01 .1", [None, None]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_worked_cases(stories, expected):
    assert survival_of(*told(stories)) == expected


def cohort(seed):
    """A generator, each spine's first visit without it, and the table of who is there."""
    rng = np.random.default_rng(seed)
    gone = rng.geometric(rng.uniform(0.05, 0.7), rng.integers(1, 80))
    return rng, gone, np.arange(rng.integers(2, 14)) < gone[:, None]


@pytest.mark.parametrize("seed", SEEDS)
def test_with_spines_that_leave_for_good_it_is_scipy_s_kaplan_meier(seed):
    rng, gone, there = cohort(seed)
    visits = np.arange(there.shape[1])
    last = rng.integers(0, len(visits), len(gone))
    last[gone.argmax()] = visits[-1]
    data = stats.CensoredData.right_censored(np.minimum(gone, last), gone > last)
    expected = stats.ecdf(data).sf.evaluate(visits)
    assert survival_of(there, visits <= last[:, None]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_with_one_later_look_at_each_spine_it_is_scipy_s_isotonic_regression(seed):
    """For such data, that regression is the exact maximum of Turnbull's likelihood."""
    rng, gone, there = cohort(seed)
    visits = np.arange(there.shape[1])
    look = rng.integers(1, len(visits), len(gone))
    looked, spines = np.unique(look, return_counts=True)
    alive = [np.mean(gone[look == t] > t) for t in looked]
    expected = optimize.isotonic_regression(alive, weights=spines, increasing=False).x
    curve = survival_of(there, (visits == 0) | (visits == look[:, None]))
    assert [curve[t] for t in looked] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_any_table_gives_shares_a_falling_curve_and_one_count_of_changes(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 25), rng.integers(1, 30)
    series = series_of(*(rng.random(shape) < rng.uniform(0.2, 1.1) for _ in range(2)))
    rows = interval_rows(series, [4 * DAY * t for t in range(len(series))])
    for row in rows:
        for value in (row.turnover, row.survival, row.persistent_fraction):
            assert value is None or 0 <= value <= 1
    for own in (rows[: len(series)], rows[len(series) :]):
        curve = [row.survival for row in own if row.survival is not None]
        assert curve == sorted(curve, reverse=True)
        assert curve[:1] in ([], [1])
    for row, time_point in zip(rows, series, strict=False):
        counted = [v.status for v in time_point.verdicts if v.counted]
        assert (row.lost or 0) == counted.count("lost")
        assert (row.gained or 0) + (row.lost or 0) == len(counted_changes(time_point))
        assert (row.spines_before or 0) == counted.count("observed") + counted.count("lost")


def steady(visits):
    """At every visit 1000 spines, of which exactly a fifth, of each age, is replaced."""
    rng, there = np.random.default_rng(0), np.zeros((1000 + 200 * visits, visits), bool)
    there[:1000, 0] = True
    for t in range(1, visits):
        alive = np.flatnonzero(there[:, t - 1])
        there[np.delete(alive, np.s_[rng.integers(5) :: 5]), t] = True
        there[800 + 200 * t : 1000 + 200 * t, t] = True
    return there


@pytest.mark.parametrize(("visits", "hidden"), [(3, 0), (5, 0), (9, 0), (9, 0.1)])
def test_the_persistent_fraction_of_a_steady_population_is_the_same_at_every_visit(visits, hidden):
    there = steady(visits)
    in_view = np.random.default_rng(1).random(there.shape) >= hidden
    rows = plain(series_of(there, in_view), [4 * DAY * t for t in range(visits)])
    planted = pytest.approx(0.8**2, abs=0.02 if hidden else 0.003)
    assert [row.persistent_fraction for row in rows] == [planted] * (visits - 2) + [None] * 2
    assert rows[0].persistent_fraction == pytest.approx(rows[2].survival, abs=0.005)


def test_after_a_missed_day_twelve_days_do_not_stand_for_eight():
    days = np.array([0, 4, 12, 16, 20])
    rows = plain(series_of(steady(6)[:, days // 4]), list(days * DAY))
    planted = pytest.approx(0.8**2, abs=0.003)
    assert [row.persistent_fraction for row in rows] == [planted] * 3 + [None] * 2


@pytest.mark.parametrize(("apart", "unknown"), [(3, 3), (7, 2), (14, 1)])
def test_visits_that_never_fall_on_day_8_give_one_persistent_fraction(apart, unknown):
    rows = plain(series_of(steady(6)), [apart * DAY * t for t in range(6)])
    planted = pytest.approx(0.8 ** (8 / apart), abs=0.003)
    assert [row.persistent_fraction for row in rows] == [planted] * (6 - unknown) + [None] * unknown


@pytest.mark.parametrize(("stories", "fraction"), [("11 11", 1), ("11 10", None)])
def test_a_month_between_visits_tells_only_if_no_spine_was_lost(stories, fraction):
    assert plain(series_of(*told(stories)), [0, 30 * DAY])[0].persistent_fraction == fraction
