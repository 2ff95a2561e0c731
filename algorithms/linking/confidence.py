"""From the nets' scores to chances: that a spine is there, that it changed, that a link is right.

`python -m benchmarks.calibration` fits the weights, and checks them on labels that it left out.
"""

import math

import numpy as np
from scipy.special import expit, logit

from algorithms.model.observation import Spine
from algorithms.volume import Floats

_EVEN_HEAT = 0.28  # of the pair net, at which a spine is as likely there as not
_SLOPE = 2.0  # as in the detector's confidence
# In log odds. The pair net sees in one visit what the other suggests, so by itself it reports no
# spine. It can only keep one from being called absent.
_MOST_FROM_PAIR = -0.8
_UNCHANGED = 0.02  # of its map of the heads that have gone; under this it speaks against a change
_MOST_LASTING = 8.0  # in log odds too; enough to outweigh the odd looks of a blurred spine
_LEAST_CHANCE = 0.005  # no net is surer than this

CHANGE_WEIGHTS = np.array([1.01, 0.13, 0.66])
LINK_WEIGHTS = np.array([1.32, 0.65])


def belief(spine: Spine) -> float:
    """The detector's confidence, or more where the comparison with a neighbouring visit saw it."""
    heats = [heat for heat in spine.heat if not math.isnan(heat)]
    if not (heats and spine.weak):
        return spine.confidence
    # Without NumPy, since this is asked thousands of times for each stack.
    clipped = [min(max(heat, _LEAST_CHANCE), 1 - _LEAST_CHANCE) for heat in heats]
    mean = sum(math.log(heat / (1 - heat)) for heat in clipped) / len(clipped)
    odds = _SLOPE * (mean - math.log(_EVEN_HEAT / (1 - _EVEN_HEAT)))
    return max(spine.confidence, 1 / (1 + math.exp(-min(odds, _MOST_FROM_PAIR))))


def lasting_odds(gone: Floats) -> Floats:
    """What a link gains, in log odds, where the pair net sees the head in the other visit too."""
    return np.asarray(np.nan_to_num(np.clip(-_SLOPE * _log_odds(gone), 0, _MOST_LASTING)))


def unchanged_odds(gone: Floats) -> Floats:
    """What a gain or a loss costs more, in log odds, where the pair net sees no change."""
    odds = _log_odds(np.array(_UNCHANGED)) - _log_odds(gone)
    return np.asarray(np.nan_to_num(np.clip(odds, 0, _MOST_LASTING)))


def change_terms(by_presence: Floats, gone: Floats) -> Floats:
    """What `CHANGE_WEIGHTS` weigh: the presence model's chance of a change, and the pair net's."""
    return np.stack([np.ones_like(gone), _log_odds(by_presence), _log_odds(gone)], axis=-1)


def change_chance(by_presence: Floats, gone: Floats) -> Floats:
    """Where the pictures were not compared, the presence model's chance stands."""
    chance = expit(change_terms(by_presence, gone) @ CHANGE_WEIGHTS)
    return np.where(np.isnan(gone), by_presence, chance)


def link_terms(margin: Floats) -> Floats:
    """What `LINK_WEIGHTS` weigh: by how much a link beats the next best choice."""
    return np.stack([np.ones_like(margin), margin], axis=-1)


def link_chance(margin: Floats) -> Floats:
    return np.asarray(expit(link_terms(margin) @ LINK_WEIGHTS))


def _log_odds(chance: Floats) -> Floats:
    return np.asarray(logit(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE)))
