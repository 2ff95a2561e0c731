"""Means over animals, and differences between them, with their 95 % intervals.

The animal is the unit: spines of one animal are alike, and taking them as independent makes
intervals far too narrow.
"""

import warnings
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.95


class Estimate(NamedTuple):
    value: float
    ci_low: float | None  # None where a group has one animal
    ci_high: float | None


def mean_of(values: Collection[float]) -> Estimate:
    """With Student's t interval."""
    return _estimate(float(np.mean([*values])), partial(stats.ttest_1samp, popmean=0), values)


def difference_of(ours: Collection[float], theirs: Collection[float]) -> Estimate:
    """Of their means, with Welch's interval."""
    difference = float(np.mean([*ours]) - np.mean([*theirs]))
    return _estimate(difference, partial(stats.ttest_ind, equal_var=False), ours, theirs)


def _estimate(value: float, test: Callable[..., Any], *samples: Collection[float]) -> Estimate:
    if min(map(len, samples)) < 2:
        return Estimate(value, None, None)
    with warnings.catch_warnings(action="ignore"):  # of animals that are all alike, which give NaN
        interval = test(*map(list, samples)).confidence_interval(LEVEL)
    return Estimate(value, *np.nan_to_num(interval, nan=value).tolist())
