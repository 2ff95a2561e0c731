"""The one model behind every gain and loss. docs/verdicts.md states it in words.

Each site is a chain of visits, at each of which its spine is there or not. A history of a site has
the log odds

    sum of presence_odds over the visits at which the spine is there
    + sum of change_odds over the intervals in which it comes or goes

A gain and a loss are one thing here, so a series gives the same chances backwards.
`python -m benchmarks.calibration` fits the weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit, softmax

from algorithms.model.readings import Readings, root
from algorithms.volume import Floats, Mask

USUAL_CHANGE_PROBABILITY = 0.1  # at which the weights were fitted
_DARK = 0.01  # of the shaft's light; added, so that the ratio of two dark places is near 1
_LEAST_NOISE, _LEAST_MISMATCH = 0.001, 0.005  # added, since no picture is perfect
_USUAL_MISMATCH = 0.1  # stands in where a place was read at its own head


class Weights(NamedTuple):
    # For a spine at one visit: so much for each unit of its score, but no less than `least`.
    score: float = 0.54
    least: float = -0.68
    # For a change between a visit that has the spine and an empty one.
    change: float = -5.08
    light_ratio: float = 0.94
    contrast: float = 0.68
    noise: float = -0.33
    seen_score: float = 0.45
    empty_score: float = -0.15


WEIGHTS = Weights()
# Without pixels there is only the detector, and a change has the log odds of its prior.
_BY_POINTS = Weights(score=2.0, least=-5.0)  # a spine seldom leaves no candidate at all


def presence_odds(readings: Readings, weights: Weights) -> Floats:
    """What each reading says for a spine, in log odds."""
    by_points, by_pixels = (
        np.maximum(each.score * readings.head_score, each.least) for each in (_BY_POINTS, weights)
    )
    return np.asarray(np.where(np.isnan(readings.light), by_points, by_pixels))


def change_odds(
    seen: Readings, empty: Readings, change_probability: float, weights: Weights
) -> Floats:
    """The log odds that a spine is in the one visit only, whichever of the two comes first."""
    mismatch = np.nan_to_num(empty.mismatch, nan=_USUAL_MISMATCH) + _LEAST_MISMATCH
    odds = (
        weights.change
        + weights.light_ratio * np.log((seen.light + _DARK) / (empty.light + _DARK))
        + weights.contrast * np.arcsinh((root(seen.light) - root(empty.light)) / mismatch)
        + weights.noise * np.log(seen.noise + empty.noise + _LEAST_NOISE)
        + weights.seen_score * seen.head_score
        + weights.empty_score * empty.score
        - logit(USUAL_CHANGE_PROBABILITY)
    )
    return np.asarray(np.nan_to_num(odds) + min(logit(change_probability), -1e-9))


class Chain(NamedTuple):
    """Log odds, each (sites, visits). A loss or a gain is in the interval that ends at a visit."""

    presence: Floats
    loss: Floats
    gain: Floats
    before: Floats  # (sites,): of a spine before the first visit


def _carried(odds: Floats, into: Floats, out_of: Floats) -> Floats:
    return np.asarray(np.logaddexp(odds, into) - np.logaddexp(odds + out_of, 0))


def odds_so_far(chain: Chain) -> Floats:
    """Of a spine before the first visit and at each, from the visits up to that one."""
    odds = np.column_stack([chain.before, chain.presence])
    for t in range(chain.presence.shape[1]):
        odds[:, t + 1] += _carried(odds[:, t], chain.gain[:, t], chain.loss[:, t])
    return odds


def step_chances(chain: Chain) -> Floats:
    """P(state before, state now): (sites, visits, 2, 2), where 1 is present."""
    presence, loss, gain, _ = chain
    before, after = odds_so_far(chain)[:, :-1], presence.copy()
    for t in reversed(range(1, presence.shape[1])):
        after[:, t - 1] += _carried(after[:, t], loss[:, t], gain[:, t])
    odds = np.stack([np.zeros_like(after), after + gain, before + loss, before + after], axis=-1)
    chances: Floats = softmax(odds, axis=-1).reshape(*presence.shape, 2, 2)
    return chances


def best_path(chain: Chain) -> Mask:
    """Viterbi's path of each site, with its state before the first visit in the first column."""
    presence, loss, gain, start = chain
    lead = np.column_stack([start, presence])  # of the best path that is present over the absent
    for t in range(presence.shape[1]):
        lead[:, t + 1] += np.maximum(lead[:, t], gain[:, t]) - np.maximum(
            lead[:, t] + loss[:, t], 0
        )
    present: Mask = lead > 0
    for t in reversed(range(presence.shape[1])):
        present[:, t] = lead[:, t] + np.where(present[:, t + 1], -gain[:, t], loss[:, t]) > 0
    return present
